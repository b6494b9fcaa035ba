"""Formulas in the CGF, in the extreme terms and in unknowns, against built-in methods and closed forms."""

import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import optimize, stats

from qfsym import AccuracyWarning, NotApplicableError, QuadForm, QuadFormBatch, Ratio
from qfsym.symbolic import Approximation, GenericForm, ncx2_sf

x, p, a, b, u = sp.symbols("x p a b u")
form = GenericForm()
k1, k2, k3, k4 = map(form.cumulant, (1, 2, 3, 4))


def normal_tail(z):
    return sp.erfc(z / sp.sqrt(2)) / 2


def saddlepoint_tails(s):
    w, v = sp.sign(s) * sp.sqrt(2 * (s * x - form.cgf(s))), s * sp.sqrt(form.cgf(s, 2))
    density = sp.exp(-(w**2) / 2) / sp.sqrt(2 * sp.pi)
    return normal_tail(w + sp.log(v / w) / w), normal_tail(w) + density * (1 / v - 1 / w)


def liu_tail():
    c1, c2, c3, c4 = k1, k2 / 2, k3 / 8, k4 / 48
    s1, s2 = c3 / sp.sqrt(c2) ** 3, c4 / c2**2
    root = sp.sqrt(sp.Max(s1**2 - s2, 0))
    scale = 1 / (s1 - root)
    nc = root * scale**3
    return ncx2_sf((x - c1) / sp.sqrt(c2) * scale + scale**2 - nc, scale**2 - 2 * nc, nc)


R_STAR, LUGANNANI_RICE = (Approximation("own", tail, x) for tail in saddlepoint_tails(form.saddlepoint(x)))
SOLVED = Approximation("solved", saddlepoint_tails(u)[0], x, solve={u: (sp.Eq(form.cgf(u, 1), x), 0)})
LIU = Approximation("own", liu_tail(), x)
PAIRS = [(R_STAR, "saddlepoint"), (SOLVED, "saddlepoint"), (LUGANNANI_RICE, "lugannani-rice"), (LIU, "liu")]
FORMS = [
    QuadForm([2, 1]),
    QuadForm([1, 1, 1]),
    QuadForm([0.6, 0.3, 0.1], [1, 2, 3], [9, 0, 1]),
    QuadForm([3, -1], [2, 6], sigma=0.5, shift=-7),
    QuadForm.from_matrix([[2, 1], [1, 5]], mean=[1, 0.5]),
]


@pytest.mark.parametrize("Q", FORMS, ids=repr)
@pytest.mark.parametrize(("own", "name"), PAIRS, ids=["r*", "solved", "lugannani-rice", "liu"])
def test_they_equal_the_built_in_methods(own, name, Q):
    points = np.concatenate([Q.mean() + np.array([0, 1e-14, -1e-7, 1e-3]), Q.isf([0.1, 1e-200]), Q.ppf([0.2])])
    for function in ("sf", "cdf"):
        found, right = (getattr(Q, function)(points, method=method) for method in (own, name))
        assert found == pytest.approx(right, rel=1e-9, abs=0)
    assert Q.logsf(1e4, method=own) == pytest.approx(Q.logsf(1e4, method=name), rel=1e-11)


@pytest.mark.parametrize("own", [R_STAR, SOLVED])
def test_the_whole_interface(own, digits):
    Q = QuadForm([2, 1])
    mine, built_in = pickle.loads(pickle.dumps(Q.using(own))), Q.using("saddlepoint")
    for point in (3, 50):
        digits(mine.sf(point, dps=30), built_in.sf(point, dps=35), 29)
        with mpmath.workdps(60):
            step = mpmath.mpf(10) ** -15
            slope = (built_in.sf(point - step, dps=50) - built_in.sf(point + step, dps=50)) / (2 * step)
        assert mine.pdf(point) == pytest.approx(float(slope), rel=1e-10, abs=0)
    assert mine.logcdf([1e-100, -1]) == pytest.approx([built_in.logcdf(1e-100), -np.inf], rel=1e-11)
    assert mine.isf(1e-30) == pytest.approx(built_in.isf(1e-30), rel=1e-10)
    ratio, batch = Ratio(np.diag([9, 1, 1, 1]), np.eye(4)), QuadFormBatch([[2, 1], [5, -1]])
    assert ratio.sf([3, 8.9], method=own) == pytest.approx(ratio.sf([3, 8.9], method="saddlepoint"), rel=1e-9)
    assert batch.logsf(40, method=own) == pytest.approx(batch.logsf(40, method="saddlepoint"), rel=1e-10)


def test_a_series():
    j = sp.Symbol("j")
    Q = QuadForm.from_series(1 / (j * sp.pi) ** 2, j)
    assert Q.logcdf([1e-3, 0.5], method=R_STAR) == pytest.approx(Q.logcdf([1e-3, 0.5], method="saddlepoint"), rel=1e-10)


def test_the_extreme_terms(digits):
    top = Approximation("top", ncx2_sf(x / form.weight(1), form.df(1), form.nc(1)), x)
    Q = QuadForm([1, "1/3", 0, 1, -2], [1, 5, 1, 2, 1], [1, 0, 0, 3, 0])
    assert Q.sf([9, 90], method=top) == pytest.approx(stats.ncx2.sf([9, 90], 3, 4), rel=1e-10, abs=0)
    assert QuadForm.from_matrix(np.eye(7) - 1 / 7).pdf(9, method=top) == pytest.approx(stats.chi2.pdf(9, 6), rel=1e-10)
    others = Approximation("others", sp.exp(x * form.weight(2) / form.weight(-1)), x)
    digits(Q.sf(6, dps=30, method=others), mpmath.exp(-1), 29)
    with pytest.raises(NotApplicableError, match="2 distinct weights"):
        QuadForm([1, 1]).using(others)
    with pytest.raises(ValueError, match="counts from 1"):
        form.weight(0)


def test_coupled_unknowns_and_one_in_a_shape():
    Q = QuadForm([3, 2, 1])
    equations = {a: (sp.Eq(a * b, k1), 1), b: (sp.Eq(2 * a**2 * b, k2), 1)}
    own = Approximation("two cumulants", ncx2_sf(x / a, b, 0), x, solve=equations)
    batch = QuadFormBatch([[3, 2, 1], [1, 9]])
    assert batch.logsf(500, method=own) == pytest.approx(batch.logsf(500, method="satterthwaite"), rel=1e-10)
    poisson = Q.using(Approximation("shape", sp.lowergamma(x, k1) / sp.gamma(x), x))
    slope = mpmath.diff(lambda shape: mpmath.gammainc(shape, 0, 6, regularized=True), 5)
    assert poisson.pdf(5) == pytest.approx(-float(slope), rel=1e-10)


def test_from_quantile(digits):
    Q, z = QuadForm([1], df=10), sp.sqrt(2) * sp.erfinv(1 - 2 * p)
    normal = Q.using(Approximation.from_quantile("normal", k1 + z * sp.sqrt(k2), p))
    points, right = np.array([-60, 3, 10, 25, 300]), stats.norm(10, math.sqrt(20))
    for name in ("logsf", "logcdf", "logpdf"):
        assert getattr(normal, name)(points) == pytest.approx(getattr(right, name)(points), rel=1e-10, abs=0)
    assert pickle.loads(pickle.dumps(normal)).isf(1e-100) == pytest.approx(right.isf(1e-100), rel=1e-10)
    quantile = k1 + sp.sqrt(-2 * k2 * sp.log(p)) - 2 * form.weight(1) * sp.log(p)
    bound = Q.using(Approximation.from_quantile("Laurent-Massart", quantile, p))
    assert bound.logsf([5, 10, 50, 2210]) == pytest.approx([0, 0, -10, -1000], rel=1e-10)
    digits(bound.sf(50, dps=30), mpmath.exp(-10), 29)


def test_a_removable_singularity_and_a_pole():
    Q = QuadForm([1])
    assert Q.sf(1, method=Approximation("removable", (x - k1) / (sp.exp(x - k1) - 1) / 2, x)) == pytest.approx(0.5)
    with pytest.warns(AccuracyWarning, match="cannot be evaluated"):
        assert math.isnan(Q.sf(1, method=Approximation("pole", 1 / (x - k1), x)))
    with pytest.warns(AccuracyWarning, match="no root"):
        assert math.isnan(Q.sf(1, method=Approximation("no root", sp.exp(-u), x, solve={u: (u**2 + x, 2)})))


def test_a_bound_that_is_capped_at_the_mean():
    s, Q = sp.Max(form.saddlepoint(x), 0), QuadForm([1], 2)
    for tail in (sp.exp(form.cgf(s) - s * x), sp.exp(form.cgf(s)) * sp.exp(-s * x)):
        found = Q.cdf([1, 2, 20], method=Approximation("Chernoff", tail, x))
        assert found == pytest.approx([0, 0, 1 - 10 * math.exp(-9)], rel=1e-12, abs=0)


def test_the_source_takes_what_it_cannot_compute():
    namespace = {}
    exec(SOLVED.source, namespace)

    def cgf(s, order):
        return [-math.log(1 - 2 * s), 2 / (1 - 2 * s), 4 / (1 - 2 * s) ** 2][order]

    s = optimize.brentq(lambda s: namespace["residuals"](9, s, cgf, None), 0, 0.49)
    assert namespace["sf"](9, s, cgf, None) == pytest.approx(QuadForm([1], 2).sf(9, method="saddlepoint"), rel=1e-9)


def test_ncx2_sf_as_a_sympy_function():
    tail = ncx2_sf(x, 3, a)
    found = [float(expr.subs({x: 200, a: 4})) for expr in (tail, -tail.diff(x), tail.diff(a))]
    right = [stats.ncx2.sf(200, 3, 4), stats.ncx2.pdf(200, 3, 4), stats.ncx2.pdf(200, 5, 4)]
    assert found == pytest.approx(right, rel=1e-11, abs=0)
    assert sp.lambdify([x, a], tail)(200, 4) == pytest.approx(right[0], rel=1e-12, abs=0)
