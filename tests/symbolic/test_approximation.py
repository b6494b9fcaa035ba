"""A user's formula, as a method like any other."""

import math
import pickle
from concurrent.futures import ProcessPoolExecutor

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import stats

from qfsym import AccuracyWarning, QuadForm, QuadFormBatch, Ratio, compare, symbolic

x, t, c, nu, m, k1, k2, k3 = sp.symbols("x t c nu m k1 k2 k3")
(FIT,) = symbolic.match_cumulants(-nu / 2 * sp.log(1 - 2 * c * t) + m * t, t, [c, nu, m], [k1, k2, k3])
SPELLINGS = {
    "upper": sp.uppergamma(nu / 2, (x - m) / (2 * c)) / sp.gamma(nu / 2),
    "one less lower": 1 - sp.lowergamma(nu / 2, (x - m) / (2 * c)) / sp.gamma(nu / 2),
}
PEARSON = symbolic.Approximation("mine", SPELLINGS["upper"].subs(FIT), x, [k1, k2, k3])
Z = (x - k1) / sp.sqrt(k2)
FORM = QuadForm([0.6, 0.3, 0.1], [1, 2, 3], [0.5, 0, 1])


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("form", [FORM, QuadForm([2, 1], 5000), QuadForm([3e200, 1e200])])
def test_pearson_by_a_user_equals_the_built_in_one(spelling, form):
    own, built_in = (
        form.using(symbolic.Approximation("mine", SPELLINGS[spelling].subs(FIT), x, [k1, k2, k3])),
        form.using("pearson"),
    )
    points = np.append(built_in.isf([0.1, 1e-200]), built_in.ppf(1e-3))
    for name in ("sf", "cdf", "pdf", "logsf", "logcdf"):
        assert getattr(own, name)(points) == pytest.approx(getattr(built_in, name)(points), rel=1e-10, abs=0)
    assert own.isf(1e-200) == pytest.approx(points[1], rel=1e-12)


def test_depth_digits_and_the_support(digits):
    own, built_in = FORM.using(PEARSON), FORM.using("pearson")
    assert (own.logsf(1e5), own.logpdf(1e5)) == pytest.approx((built_in.logsf(1e5), built_in.logpdf(1e5)), rel=1e-12)
    for name, argument in (("sf", 3000), ("pdf", 1), ("logcdf", 300), ("isf", "1e-30")):
        digits(getattr(own, name)(argument, dps=40), getattr(built_in, name)(argument, dps=45), 39)
    assert (own.sf(-5), own.cdf(-5), own.pdf(-5), own.sf(np.inf)) == (1, 0, 0, 0)


@pytest.mark.parametrize(
    "formula",
    [1 - (1 + sp.erf(Z / sp.sqrt(2))) / 2, sp.erfc(Z / sp.sqrt(2)) / 2 + (sp.cosh(Z) ** 2 - sp.sinh(Z) ** 2 - 1)],
    ids=["one less the cdf", "plus a zero that cancels"],
)
def test_cancellation_is_noticed(formula):
    form, points = (
        QuadForm([], sigma=1).using(symbolic.Approximation("normal", formula, x, [k1, k2])),
        np.array([-30, -6, 0, 1, 6, 45]),
    )
    assert form.logsf(points) == pytest.approx(stats.norm.logsf(points), rel=1e-10, abs=0)
    assert form.logpdf(points) == pytest.approx(stats.norm.logpdf(points), rel=1e-10)


def test_other_functions_and_pieces(digits):
    form = QuadForm([1], 2)
    pieces = symbolic.Approximation(
        "pieces", sp.Piecewise((1, x <= 0), (sp.E ** (-sp.sqrt(x) / k1) * 1.0, True)), x, [k1]
    )
    assert form.sf([-1, 0, 16], method=pieces) == pytest.approx([1, 1, math.exp(-2)], rel=1e-14)
    digits(form.cdf("1e-80", dps=30, method=pieces), -mpmath.expm1(-mpmath.mpf("1e-40") / 2), 29)
    f = symbolic.Approximation("F", sp.betainc_regularized(k1, k2, x / (1 + x), 1), x, [k1, k2])
    assert form.logsf([0.5, 1e100], method=f) == pytest.approx(
        stats.betaprime.logsf(0.5, 2, 4) * np.array([1, 0]) + [0, math.log(5) - 400 * math.log(10)], rel=1e-10
    )
    assert form.pdf(3, method=f) == pytest.approx(stats.betaprime.pdf(3, 2, 4), rel=1e-10)


def test_an_impossible_value_warns():
    edgeworth = sp.erfc(Z / sp.sqrt(2)) / 2 + sp.exp(-(Z**2) / 2) / sp.sqrt(2 * sp.pi) * k3 / k2**1.5 * (Z**2 - 1) / 6
    with pytest.warns(AccuracyWarning, match="negative"):
        assert FORM.cdf(-3, method=symbolic.Approximation("edgeworth", edgeworth, x, [k1, k2, k3])) < 0
    with pytest.warns(AccuracyWarning, match="not a real number"):
        assert math.isnan(FORM.sf(-3, method=symbolic.Approximation("root", sp.exp(-sp.sqrt(x)), x)))


def test_batches_ratios_compare_and_other_processes():
    batch = QuadFormBatch([[2, 1], [5, 1, -1], [0]], nc=1)
    with ProcessPoolExecutor(1) as pool:
        found = batch.logsf([9, 1e4, -1], method=PEARSON, executor=pool)
    assert found == pytest.approx(batch.logsf([9, 1e4, -1], method="pearson"), rel=1e-10)
    ratio = Ratio(np.diag([9.0, 1, 1, 1]), np.eye(4))
    assert ratio.sf(3, method=PEARSON) == pytest.approx(ratio.sf(3, method="pearson"), rel=1e-10)
    own, built_in = compare(FORM, [30], [PEARSON, "pearson"]).points
    assert (own.method, own.relative_error) == ("mine", pytest.approx(built_in.relative_error))
    assert pickle.loads(pickle.dumps(FORM.using(PEARSON))).sf(9) == FORM.sf(9, method=PEARSON)


def test_the_source_stands_alone():
    namespace = {}
    exec(PEARSON.source, namespace)
    assert "qfsym" not in PEARSON.source
    found = namespace["sf"](np.array([3.0, 300]), *map(FORM.cumulant, (1, 2, 3)))
    assert found == pytest.approx(FORM.sf([3, 300], method="pearson"), rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        (sp.exp(-x / c), "has c"),
        (k1 / 2, "does not depend"),
        (sp.Integral(sp.exp(-(t**t)), (t, x, sp.oo)), "no code"),
        (sp.Function("f")(x), "has f"),
    ],
)
def test_refusals(formula, cause):
    with pytest.raises(ValueError, match=cause):
        symbolic.Approximation("bad", formula, x, [k1])


def test_matching_any_family():
    mean, shape, width = sp.symbols("mean shape width", positive=True)
    inverse_gaussian = shape / mean * (1 - sp.sqrt(1 - 2 * mean**2 * t / shape))
    assert symbolic.match_cumulants(inverse_gaussian, t, [mean, shape], [2, "1/2"]) == [{mean: 2, shape: 16}]
    uniform = sp.log(sp.sinh(width * t) / (width * t))
    assert symbolic.match_cumulants(uniform, t, [width], [None, 3]) == [{width: 3}]


@pytest.mark.parametrize(
    "cap",
    [
        lambda u: sp.Min(1, u),
        lambda u: 1 - sp.Max(0, 1 - u),
        lambda u: sp.Min(1, u, 3 * u),
        lambda u: 1 + (u - 1) * sp.Heaviside(1 - u),
    ],
)
def test_a_capped_bound(cap):
    form = QuadForm([1]).using(symbolic.Approximation("capped", cap(2 * sp.exp(-x / (2 * k1))), x, [k1]))
    found = [form.isf(0.05), form.ppf(0.1), form.sf(1), form.pdf(4), form.logsf(4000)]
    assert found == pytest.approx(
        [2 * math.log(40), -2 * math.log(0.45), 1, math.exp(-2), math.log(2) - 2000], rel=1e-9
    )
    assert (form.cdf(1), form.pdf(1)) == (0, 0)


def test_a_quantile_beside_where_the_formula_is_not_real():
    form = QuadForm([1]).using(symbolic.Approximation("root", sp.exp(-sp.sqrt(x) - sp.Rational(1, 100)), x))
    assert form.ppf(0.02) == pytest.approx((math.log(0.98) + 0.01) ** 2, rel=1e-9, abs=0)
    with pytest.warns(AccuracyWarning, match="not found"):
        assert math.isnan(form.ppf(0.001))


def test_large_shapes_and_functions_that_were_not_measured():
    form, point = QuadForm([1], df=10**8), 10**8 - 65_000
    own = symbolic.Approximation("own", sp.uppergamma(k1**2 / k2, x * k1 / k2) / sp.gamma(k1**2 / k2), x, [k1, k2])
    assert form.logcdf(point, method=own) == pytest.approx(float(form.logcdf(point, dps=20)), rel=1e-10)
    beta = symbolic.Approximation("beta", sp.betainc_regularized(k1, 1, x, 1), x, [k1])
    assert form.logcdf(1 - 2.0**-20, method=beta) == pytest.approx(1e8 * math.log1p(-(2.0**-20)), rel=1e-10)
    bessel = symbolic.Approximation("product", x * sp.besselk(1, x), x)
    assert form.sf(3, method=bessel) == pytest.approx(float(3 * mpmath.besselk(1, 3)), rel=1e-10)
