import mpmath
import pytest
import sympy as sp
from scipy import integrate, stats

from qfsym import symbolic
from qfsym.symbolic import saddlepoint

PARAMETERS = ("3.3", "2.4", "1.5", "0.7", "0.4", "-0.2")
FIRST, SECOND = stats.chi2(3.3, 0.4, 1.5), stats.chi2(2.4, -0.2, 0.7)


def convolve(first, second, q):
    start = max(-0.2, 0.4 - q)
    return integrate.quad(lambda y: first(q + y) * second(y), start, 80, epsabs=1e-13, epsrel=1e-12, limit=200)[0]


@pytest.mark.parametrize("form", ["U", "1F1"])
@pytest.mark.parametrize("q", ["-1.4", "0.6", "2.6"])
def test_density_equals_quadrature(q, form):
    value = symbolic.pearson_difference_pdf(q, *PARAMETERS, form=form).evalf(20)
    assert float(value) == pytest.approx(convolve(FIRST.pdf, SECOND.pdf, float(q)), rel=1e-10)


@pytest.mark.parametrize("q, form", [("-1.4", "series"), ("2.6", "series"), ("2.6", "integral")])
def test_distribution_function_equals_quadrature(q, form):
    value = symbolic.pearson_difference_cdf(q, *PARAMETERS, form=form).evalf(12)
    assert float(value) == pytest.approx(convolve(FIRST.cdf, SECOND.pdf, float(q)), rel=1e-10)


def test_symbolic_point_gives_both_branches():
    q = sp.Symbol("q", real=True)
    density = symbolic.pearson_difference_pdf(q, *PARAMETERS)
    for point in (-1.5, 2.5):
        assert float(density.subs(q, point).evalf()) == pytest.approx(convolve(FIRST.pdf, SECOND.pdf, point))


def test_adjusted_bases_equal_quadrature():
    first, second = (("3.3", "1.5", "0.4", ["0.5", "0.1"]), ("2.4", "0.7", "-0.2", ["1", "-0.2", "0.05"]))

    def one(x):
        return FIRST.pdf(x) * (0.5 + 0.1 * x)

    def two(x):
        return SECOND.pdf(x) * (1 - 0.2 * x + 0.05 * x**2)

    assert float(symbolic.adjusted_difference_pdf(2, first, second).evalf()) == pytest.approx(convolve(one, two, 2))
    lower, upper = (symbolic.adjusted_difference_cdf(q, first, second).evalf(10) for q in (1, 2))
    between = integrate.fixed_quad(lambda points: [convolve(one, two, q) for q in points], 1, 2, n=8)[0]
    assert float(upper - lower) == pytest.approx(between, rel=1e-7)


def test_tricomi_u_evaluates():
    assert float(symbolic.TricomiU(1, 1, 2).evalf()) == pytest.approx(float(mpmath.exp(2) * mpmath.e1(2)))


def test_regular_saddlepoint_forms_are_the_textbook_ones():
    s = saddlepoint
    point = {s.v: sp.Rational(1, 3), s.rho3: sp.Rational(4, 5), s.rho4: 2, s.rest: sp.Rational(-1, 7)}
    point[s.excess] = s.EXCESS.subs(point)
    point[s.root] = s.ROOT.subs(point)
    point[s.w] = point[s.v] * point[s.root]
    for regular, textbook in [
        (s.REGULAR_R_STAR, s.R_STAR),
        (s.REGULAR_FIRST_CORRECTION, s.FIRST_CORRECTION),
        (s.REGULAR_SECOND_CORRECTION, s.SECOND_CORRECTION),
    ]:
        assert abs(regular.subs(point).evalf(40) - textbook.subs(point).evalf(40)) < 1e-35
