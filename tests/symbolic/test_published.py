"""Formulas from the literature, each entered from its mathematics and held against a plain evaluation in mpmath."""

import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import qfsym
from qfsym import AccuracyWarning, NotApplicableError, QuadForm, Ratio
from qfsym.symbolic import Approximation, GenericForm

x, p = sp.symbols("x p")
k, form = sp.symbols("k1:5"), GenericForm()
WEIGHTS = [0.6, 0.3, 0.1]
Q = QuadForm(WEIGHTS)
K1, K2, K3, K4 = (mp.mpf(Q.cumulant(order)) for order in (1, 2, 3, 4))
DURBIN_WATSON = Ratio(np.diag(4 * np.sin(np.pi * np.arange(1, 13) / 30) ** 2), np.eye(12))


def cgf(s):
    return -sum(mp.log(1 - 2 * s * w) for w in WEIGHTS) / 2


def near(value, rel=1e-10):
    return pytest.approx(float(value), rel=rel, abs=0)


def wood_booth_butler():
    """A saddlepoint on a gamma base (1993), with the shape that matches the tilted skewness."""
    s = form.saddlepoint(x)
    shape = 4 * form.cgf(s, 2) ** 3 / form.cgf(s, 3) ** 2
    level = -sp.exp(-1 - (s * x - form.cgf(s)) / shape)
    z = -shape * sp.Piecewise((sp.LambertW(level, -1), s > 0), (sp.LambertW(level), True))
    density = sp.exp((shape - 1) * sp.log(z) - z - sp.loggamma(shape))
    correction = z / (sp.sqrt(shape) * s * sp.sqrt(form.cgf(s, 2))) - z / (z - shape)
    return Approximation("Wood-Booth-Butler", sp.uppergamma(shape, z) / sp.gamma(shape) + density * correction, x)


def plain_wood_booth_butler(point):
    s = mp.findroot(lambda t: mp.diff(cgf, t) - point, (-50, 0.833), solver="illinois", maxsteps=500)
    second, third = mp.diff(cgf, s, 2), mp.diff(cgf, s, 3)
    shape = 4 * second**3 / third**2
    z = mp.findroot(
        lambda z: z - shape - shape * mp.log(z / shape) - (s * point - cgf(s)),
        (shape, 1e3) if s > 0 else (1e-3, shape),
        solver="illinois",
        maxsteps=500,
    )
    density, tilt = z ** (shape - 1) * mp.exp(-z) / mp.gamma(shape), 1 - shape / z
    u = s * mp.sqrt(second) / (z / mp.sqrt(shape))
    return mp.gammainc(shape, z, regularized=True) + density * (1 / u - 1 / tilt)


def laguerre_series():
    """Tiku's (1965) series about a gamma law, to its term in the third cumulant."""
    shape, z = k[0] ** 2 / k[1], x * k[0] / k[1]
    excess = k[2] * (k[0] / k[1]) ** 3 - 2 * shape
    term = excess * sp.exp(shape * sp.log(z) - z - sp.loggamma(shape + 3)) * sp.assoc_laguerre(2, shape, z) / 3
    return Approximation("Laguerre", sp.uppergamma(shape, z) / sp.gamma(shape) + term, x, k[:3])


def plain_laguerre_series(point):
    """By integrating its density, whose coefficient comes from the moments."""
    shape, rate = K1**2 / K2, K1 / K2
    moments = [1, K1, K2 + K1**2, K3 + 3 * K2 * K1 + K1**3]
    mean = sum((-rate) ** j * mp.binomial(shape + 2, 3 - j) * moments[j] / mp.factorial(j) for j in range(4))
    coefficient = mean * 6 / mp.gamma(shape + 3)
    return mp.quad(
        lambda z: z ** (shape - 1) * mp.exp(-z) * (1 / mp.gamma(shape) + coefficient * mp.laguerre(3, shape - 1, z)),
        [rate * point, rate * point + 10, mp.inf],
    )


def beta_fit():
    """Durbin and Watson's (1951) beta law on (0, 4), in the ratio's own mean and variance."""
    total = k[0] * (4 - k[0]) / k[1] - 1
    return Approximation("beta", sp.betainc_regularized(total * k[0] / 4, total * (1 - k[0] / 4), x / 4, 1), x, k[:2])


def plain_beta_fit(values, point):
    mean, size = np.mean(values), len(values)
    total = mean * (4 - mean) / (2 * np.sum((values - mean) ** 2) / (size * (size + 2))) - 1
    return mp.betainc(total * mean / 4, total * (1 - mean / 4), point / 4, 1, regularized=True)


def wilson_hilferty():
    """The quantile of their (1931) cube root, for Satterthwaite's degrees of freedom."""
    spread = k[1] / (9 * k[0] ** 2)
    quantile = k[0] * (1 - spread + sp.sqrt(2 * spread) * sp.erfcinv(2 * p)) ** 3
    return Approximation.from_quantile("Wilson-Hilferty", quantile, p, k[:2])


def bernstein():
    """The bound for a sub-gamma variable: Boucheron, Lugosi and Massart (2013), section 2.4."""
    scale = 2 * sp.Max(form.weight(1), -form.weight(-1))
    u = scale * (x - k[0]) / k[1]
    tail = sp.Piecewise((sp.exp(-k[1] / scale**2 * (1 + u - sp.sqrt(1 + 2 * u))), x > k[0]), (1, True))
    return Approximation("Bernstein", tail, x, k[:2])


def plain_bernstein(point):
    """Chernoff's bound on the CGF v t^2 / (2 (1 - c t))."""

    def exponent(t):
        return K2 * t**2 / (2 * (1 - 1.2 * t)) - t * (point - K1)

    return (
        1 if point < K1 else mp.exp(exponent(mp.findroot(lambda t: mp.diff(exponent, t), (0, 0.83), solver="bisect")))
    )


def solomon_stephens():
    v, r, g = *sp.symbols("v r"), sp.gamma
    tail = sp.uppergamma(v, (x * g(v + r) / (k[0] * g(v))) ** (1 / r)) / g(v)
    second = g(v) * g(v + 2 * r) / g(v + r) ** 2 - 1 - k[1] / k[0] ** 2
    third = g(v) ** 2 * g(v + 3 * r) / g(v + r) ** 3 - 1 - 3 * k[1] / k[0] ** 2 - k[2] / k[0] ** 3
    return Approximation("Solomon-Stephens", tail, x, k[:3], solve={v: (second, k[0] ** 2 / k[1]), r: (third, 1)})


def plain_wilson_hilferty(point):
    spread = K2 / (9 * K1**2)
    return mp.ncdf((1 - spread - mp.cbrt(point / K1)) / mp.sqrt(spread))


PLAIN = {
    wood_booth_butler: plain_wood_booth_butler,
    laguerre_series: plain_laguerre_series,
    wilson_hilferty: plain_wilson_hilferty,
    bernstein: plain_bernstein,
}


@pytest.mark.parametrize("make", PLAIN)
def test_on_both_sides_of_the_mean(make):
    method = pickle.loads(pickle.dumps(make()))
    with mp.workdps(30):
        for point in (0.3, 3, 25):
            assert Q.sf(point, method=method) == near(PLAIN[make](point))
    found = qfsym.atlas([method], families=["few terms", "indefinite"], count=1, depths=[1, 8])
    assert np.isfinite(found.errors[0, 0, 0]).all()


def test_a_formula_in_a_ratios_own_moments():
    values, method = np.diag(DURBIN_WATSON._forms.top.floats), beta_fit()
    for point in (0.4, 1.1, 3):
        right = plain_beta_fit(values, point)
        assert pickle.loads(pickle.dumps(DURBIN_WATSON.using(method, of="ratio"))).sf(point) == near(right)
        assert ((DURBIN_WATSON / 2).using(method, of="ratio") * 1).sf(point / 2) == near(
            plain_beta_fit(values / 2, point / 2)
        )
    row = {"x": 1.1, "method": method, "of": "ratio", "printed": f"{float(plain_beta_fit(values, 1.1)):.6f}"}
    assert qfsym.audit([row], form=lambda _: DURBIN_WATSON)["verdict"] == ["matches"]
    found = qfsym.atlas([(method, {"of": "ratio"})], [DURBIN_WATSON], depths=[1])
    assert found.errors.max() < 0.1


def test_the_tests_take_a_ratios_own_moments():
    y, method = np.sin(np.arange(15.0) ** 2), beta_fit()
    found = qfsym.stats.durbin_watson(y, np.ones((15, 1)), "less", method, of="ratio")
    assert found.pvalue == near(plain_beta_fit(4 * np.sin(np.pi * np.arange(1, 15) / 30) ** 2, found.statistic))

    def exactly(ratio, r):
        return ratio.sf(r)

    for test, arguments in (
        (qfsym.stats.no_effect, (range(15), y, 2)),
        (qfsym.stats.no_effect_power, (range(15), y, 1, 2)),
    ):
        own, true = test(*arguments, method=exactly, of="ratio"), test(*arguments)
        assert getattr(own, "pvalue", own) == near(getattr(true, "pvalue", true), 1e-8)


def test_the_two_readings_of_a_function():
    def normal(variable, point):
        return stats.norm.sf(point, variable.mean(), variable.std())

    with pytest.warns(UserWarning, match="of='difference' or of='ratio'") as said:
        assert DURBIN_WATSON.sf(1, method=normal) == DURBIN_WATSON.sf(1, method=normal, of="difference")
    assert [each.category for each in said] == [UserWarning]
    assert DURBIN_WATSON.sf(1, method=normal, of="ratio") == near(normal(DURBIN_WATSON, 1))
    with pytest.raises(NotApplicableError, match="a ratio has not"):
        DURBIN_WATSON.using(bernstein(), of="ratio")


def test_equations_without_a_root_warn_once_and_are_tried_once(monkeypatch):
    law = QuadForm([0.0381, 0.0808, 0.509], df=[1, 2, 1], nc=[22.4, 26.5, 0.426]).using(solomon_stephens())
    with pytest.warns(
        AccuracyWarning, match=r"Solomon-Stephens's sf\(6.5\) has no value: its equations have no root"
    ) as said:
        assert np.isnan(law.sf([6.5, 7, 8])).all()
    assert len(said) == 1
    monkeypatch.setattr("qfsym.laws.approx.trials.find_roots", None)
    with pytest.warns(AccuracyWarning, match="no root"):
        assert np.isnan([law.sf(3), law.isf(0.1), *law.params.values()]).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_a_quantile_that_turns_back(sign):
    z, skewness, kurtosis = sp.sqrt(2) * sp.erfcinv(2 * p), k[2] / sp.sqrt(k[1]) ** 3, k[3] / k[1] ** 2
    expansion = z + skewness * (z**2 - 1) / 6 + kurtosis * (z**3 - 3 * z) / 24 - skewness**2 * (2 * z**3 - 5 * z) / 36
    quantile = k[0] + sp.sqrt(k[1]) * expansion
    law = (sign * Q).using(Approximation.from_quantile("Cornish-Fisher", quantile, p, k))
    short, long = (law.ppf, law.isf)[::sign]
    for level in ("1/100", "999/1000"):  # the second lies beyond the turn
        numbers = dict(zip(k, (K1, K2, K3, K4), strict=True))
        right = sign * quantile.subs(sp.erfcinv(2 * p), special.erfcinv(2 * float(sp.Rational(level)))).subs(numbers)
        assert [long(level), float(long(level, dps=20))] == [near(right, 1e-9)] * 2
    assert (law.cdf, law.sf)[sign < 0](short(0.2)) == near(0.2, 1e-9)
    with pytest.warns(AccuracyWarning, match="turn back"):
        assert np.isnan(law.sf(sign * np.array([0.01, 0.1]))).all()


@pytest.mark.parametrize(
    "tail",
    [
        sp.exp(-sp.LambertW(x)),
        sp.hyper([1], [3], -x),
        sp.expint(2, x),
        2 * sp.airyai(x),
        x * sp.besselk(1, x),
        sp.re(1 / (x + sp.I)) / 2,
    ],
    ids=str,
)
def test_any_function_that_mpmath_has(tail):
    law = Q.using(Approximation("f", tail, x))
    with mp.workdps(30):
        plain = sp.lambdify(x, tail, "mpmath")
        assert [law.sf(2), law.pdf(2)] == [near(mp.re(plain(mp.mpf(2)))), near(-mp.re(mp.diff(plain, 2)))]


def test_the_cgf_off_the_real_axis():
    law = Q.using(Approximation("modulus", sp.Abs(sp.exp(form.cgf(sp.I * x))), x))
    for dps in (None, 20):
        assert float(law.sf(3, dps=dps)) == near(abs(mp.exp(cgf(3j))))
        assert float(law.pdf(3, dps=dps)) == near(-mp.diff(lambda t: abs(mp.exp(cgf(1j * t))), 3))


def test_what_cannot_be_evaluated_is_refused_at_once():
    with pytest.raises(ValueError, match=r"mpmath has no mathieuc$"):
        Approximation("f", sp.mathieuc(1, 2, x), x)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_a_density_at_any_scale(scale):
    quantile = k[0] + sp.sqrt(-2 * k[1] * sp.log(p)) - 2 * form.weight(1) * sp.log(p)
    method = Approximation.from_quantile("Laurent-Massart", quantile, p, k[:2])
    assert (scale * Q).pdf(200 * scale, method=method) * scale == near(Q.pdf(200, method=method, dps=20), 1e-9)


def test_what_an_author_reports():
    method = solomon_stephens()
    assert QuadForm([3], 5).using(method).params == {"v": near(2.5), "r": near(1)}
    s = form.saddlepoint(x)
    assert sp.latex(form.cgf(s, 2) / form.cumulant(2) ** 2) == r"\frac{K''\left(\hat{s}\right)}{{\kappa_{2}}^{2}}"
    q, mean, rate = sp.symbols("q mu lambda")
    namespace = {}
    exec(
        Approximation("exponential", sp.exp(-rate * q), q, [mean], solve={rate: (rate * mean - 1, 1)}).source, namespace
    )
    assert namespace["sf"](q=2, mu=4, lambda_=0.25) == near(np.exp(-0.5))
    assert "mu: the cumulant of order 1" in namespace["sf"].__doc__
