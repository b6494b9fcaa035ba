import warnings

import numpy as np
import pytest
from scipy import stats

from paper_tables import independent
from qfsym import AccuracyWarning, NotApplicableError, QuadForm

POSITIVE = QuadForm([0.6, 0.3, 0.1], [1, 2, 3])
NONCENTRAL = QuadForm([0.5, 0.4, 0.1], [1, 2, 1], [1, 0.6, 0.8])
INDEFINITE = QuadForm([-0.6, 0.3, 0.1], [2, 1, 3], [0, 2, 0])
ANY_SIGN = [
    ("saddlepoint", {}),
    ("lugannani-rice", {}),
    ("lugannani-rice", {"order": 2}),
    ("liu", {}),
    ("liu", {"match": "kurtosis"}),
    ("pearson", {}),
    ("provost", {}),
    ("provost", {"base": "gamma", "degree": 4}),
]
ONE_SIGN = [("kotz", {}), ("satterthwaite", {}), ("wood", {}), ("lindsay-pilla-basak", {"p": 2})]
CASES = [(POSITIVE, *m) for m in [*ANY_SIGN, *ONE_SIGN, ("provost", {"base": "gengamma", "degree": 6})]] + [
    (INDEFINITE, *m) for m in ANY_SIGN
]


def terms(form):
    return form.weights, form.df, form.nc


@pytest.mark.parametrize("form, method, options", CASES)
def test_doubles_equal_the_same_method_at_40_digits(form, method, options):
    law = form.using(method, **options)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the approximate")
        for name, x in (("logcdf", form.ppf(0.05)), ("logpdf", form.mean()), ("logsf", 1200)):
            np.testing.assert_allclose(
                getattr(law, name)(x), float(getattr(law, name)(x, dps=40)), rtol=1e-10, atol=1e-10
            )


@pytest.mark.parametrize("form, method, options", CASES)
def test_whole_interface(form, method, options):
    law = form.using(method, **options)
    assert law.sf(law.isf([0.7, 0.01])) == pytest.approx([0.7, 0.01], rel=1e-10)
    assert [law.mean(), law.var()] == pytest.approx([form.mean(), form.var()], rel=1e-12)
    assert law.sf([np.nan, np.inf, -np.inf])[1:].tolist() == [0, 1]
    assert law.support()[0] < form.mean() < law.support()[1]
    assert law.rvs((1, 2), rng=0).shape == (1, 2)
    assert law.method == method


@pytest.mark.parametrize("method, options", [*ANY_SIGN, *ONE_SIGN])
def test_negating_and_shifting_a_form_flips_every_method(method, options):
    flipped = QuadForm(-POSITIVE.weights, POSITIVE.df, shift=2).using(method, **options)
    assert flipped.cdf(-2) == pytest.approx(POSITIVE.using(method, **options).sf(4), rel=1e-11)


@pytest.mark.parametrize("x", [0.5, 5])
def test_textbook_formulas(x):
    for form in (NONCENTRAL, INDEFINITE):
        assert form.sf(x, method="saddlepoint") == pytest.approx(independent.saddlepoint_sf(terms(form), x), rel=1e-10)
        assert form.sf(x, method="pearson") == pytest.approx(independent.pearson_sf(terms(form), x), rel=1e-11)
    assert NONCENTRAL.sf(x, method="liu") == pytest.approx(independent.liu_sf(terms(NONCENTRAL), x), rel=1e-11)


def test_next_to_the_end_of_a_fits_support():
    pearson = INDEFINITE.using("pearson")  # by hand, 6 - chi2(30) / 5
    assert pearson.support()[1] == pytest.approx(6, rel=1e-14)
    assert pearson.sf(6 - 2**-10) == pytest.approx(stats.chi2.cdf(5 * 2**-10, 30), rel=1e-9)


def test_liu_is_exact_for_equal_weights_and_is_pearson_for_central_forms():
    x = np.array([1e-30, 3, 200])
    np.testing.assert_allclose(
        QuadForm([0.7] * 3, 1, [1, 0, 4]).cdf(x, method="liu"), stats.ncx2.cdf(x / 0.7, 3, 5), rtol=1e-12
    )
    assert POSITIVE.using("liu").params == POSITIVE.using("pearson").params


@pytest.mark.parametrize(
    "form, method, options, orders",
    [
        (NONCENTRAL, "liu", {}, [3, 4]),
        (POSITIVE, "liu", {"match": "kurtosis"}, [4]),
        (INDEFINITE, "pearson", {}, [3]),
        (POSITIVE, "wood", {}, [3]),
        (NONCENTRAL, "lindsay-pilla-basak", {}, range(3, 9)),
        (INDEFINITE, "provost", {"base": "gengamma"}, [3]),
        (INDEFINITE, "provost", {"degree": 25}, [3, 25]),
    ],
)
def test_fits_match_the_cumulants_they_claim(form, method, options, orders):
    law = form.using(method, **options)
    assert [law.cumulant(k) for k in orders] == pytest.approx([form.cumulant(k) for k in orders], rel=1e-12)


def test_wood_is_the_f_distribution_of_its_params():
    law = POSITIVE.using("wood")
    fit = stats.betaprime(law.params["shape"], law.params["second_shape"], scale=law.params["scale"])
    assert fit.moment(3) == pytest.approx(POSITIVE.moment(3))
    assert [law.sf(9), law.pdf(9)] == pytest.approx([fit.sf(9), fit.pdf(9)], rel=1e-11)


@pytest.mark.parametrize("method", ["wood", "lindsay-pilla-basak", "satterthwaite"])
def test_a_gamma_variable_is_fitted_exactly(method):
    assert QuadForm([2, 2], 1.5).sf(30, method=method) == pytest.approx(stats.chi2.sf(15, 3), rel=1e-12)


@pytest.mark.parametrize("weights", [[1, -1], [1, -1, 1e-9]])
def test_zero_skewness_gives_the_normal_limit(weights):
    for method in ("pearson", "liu"):
        assert QuadForm(weights).sf(1, method=method) == pytest.approx(stats.norm.sf(0.5), rel=1e-8)


def test_saddlepoint_limits_at_the_mean_and_smoothness_around_it():
    k2, k3, k4, k5 = (INDEFINITE.cumulant(k) for k in range(2, 6))
    rho3, rho4, rho5 = k3 / k2**1.5, k4 / k2**2, k5 / k2**2.5
    first = 0.5 - rho3 / 6 / np.sqrt(2 * np.pi)
    second = first + (rho5 / 40 - 5 * rho3 * rho4 / 48 + 35 * rho3**3 / 432) / np.sqrt(2 * np.pi)
    offsets = np.array([0, *np.outer([-1, 1], np.geomspace(1e-15, 1e-3, 13)).ravel()])
    for (method, options), limit in zip(ANY_SIGN, [stats.norm.sf(rho3 / 6), first, second], strict=False):
        values = INDEFINITE.using(method, **options).sf(INDEFINITE.mean() + offsets)
        curve = np.polynomial.Polynomial.fit(offsets, values, 4)
        assert abs(curve(offsets) - values).max() < 1e-14
        assert values[0] == pytest.approx(limit, rel=1e-13)


@pytest.mark.parametrize("method", ["imhof", "davies"])
@pytest.mark.parametrize("atol", [1e-4, 1e-12])
@pytest.mark.parametrize(
    "form, x",
    [
        (QuadForm([1]), 0.01),
        (INDEFINITE, -1),
        (QuadForm([1, -2]), 0),
        (QuadForm([1, -2], 0.4), 1e-6),
        (QuadForm([1, 1e-4], [1, 1e5]), 14),
        (QuadForm([1], 1, 2, 0.01), 3),
    ],
)
def test_real_axis_methods_honour_atol(method, atol, form, x):
    assert form.sf(x, method=method, atol=atol) == pytest.approx(form.sf(x), rel=0, abs=atol)


@pytest.mark.parametrize("method", ["imhof", "davies"])
def test_real_axis_methods_warn_below_their_own_error(method, digits):
    with pytest.warns(AccuracyWarning, match="smaller than its own error"):
        POSITIVE.sf(60, method=method)
    assert INDEFINITE.pdf(1, method=method) == pytest.approx(INDEFINITE.pdf(1), abs=1e-12)
    digits(QuadForm([1], 2).sf(40, dps=20, method=method), QuadForm([1], 2).sf(40, dps=25), 20)


def test_kotz_is_relatively_accurate_for_any_valid_beta():
    for beta in (None, 0.04):
        assert NONCENTRAL.logsf(300, method="kotz", beta=beta) == pytest.approx(NONCENTRAL.logsf(300), rel=1e-12)
    with pytest.raises(ValueError, match="beta"):
        NONCENTRAL.using("kotz", beta=0.2)
    with pytest.raises(NotApplicableError, match="exact"):
        QuadForm([1, 1e-9]).sf(3, method="kotz")


@pytest.mark.parametrize("method, options", ONE_SIGN)
def test_a_method_that_does_not_apply_names_one_that_does(method, options):
    with pytest.raises(NotApplicableError, match=r"both signs.*'exact'"):
        INDEFINITE.using(method, **options)


@pytest.mark.parametrize("base", ["gamma", "pearson", "gengamma"])
def test_adjusted_convolution_equals_the_hankel_system(base):
    weights = np.array([2.1, 1.9, 1.1, 0.5, -0.3, -0.9, -1.4])
    ours = QuadForm(weights).cdf(0, method="provost", base=base, degree=6)
    assert ours == pytest.approx(independent.adjusted_cdf_at_zero(weights, base, 6), abs=1e-9)


def test_generalised_gamma_convolution_at_high_precision():
    law = QuadForm([2, 1, -1, -0.4]).using("provost", base="gengamma", degree=4)
    assert law.sf(5) == pytest.approx(float(law.sf(5, dps=15)), rel=1e-10)


@pytest.mark.parametrize("x", [-400, 0, 3, 900])
def test_convolution_at_integer_shapes_and_large_arguments(x):
    """Each part is an exponential, which every base and degree fits exactly."""
    law = QuadForm([2, -1], 2).using("provost", base="gamma", degree=3)
    expected = np.log(1 / 6) + (x / 2 if x < 0 else -x / 4)
    assert [law.logpdf(x), float(law.logpdf(x, dps=20))] == pytest.approx([expected] * 2, rel=1e-12)
    assert float(law.sf(abs(x), dps=20)) == pytest.approx(2 / 3 * np.exp(-abs(x) / 4), rel=1e-13, abs=0)


def test_a_negative_density_is_reported():
    law = POSITIVE.using("provost", base="gamma", degree=6)
    low, high = law.params["positive"]["negative_on"][0]
    assert law.pdf(0.99 * low) > 0
    with pytest.warns(AccuracyWarning, match="negative"):
        assert law.pdf(min(1.01 * low, (low + high) / 2)) < 0
