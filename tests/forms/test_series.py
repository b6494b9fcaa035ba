"""Infinite series against the classical series of their distribution functions."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp

from qfsym import AccuracyWarning, NotApplicableError, QuadForm, compare, symbolic
from qfsym.forms.series import form as series_form

j = sp.Symbol("j")
WATSON = QuadForm.from_series(1 / (2 * j * sp.pi) ** 2, j, df=2)
CRAMER = QuadForm.from_series(1 / (j * sp.pi) ** 2, j)


def watson_logsf(x):
    terms = ((-1) ** (k - 1) * mpmath.exp(-2 * (k * mpmath.pi) ** 2 * x) for k in range(1, 40))
    return mpmath.log(2 * mpmath.fsum(terms))


def watson_logcdf(x):
    x = mpmath.mpf(x)
    terms = (mpmath.exp(-((2 * k - 1) ** 2) / (8 * x)) for k in range(1, 20))
    return mpmath.log(mpmath.sqrt(2 / (mpmath.pi * x)) * mpmath.fsum(terms))


def cramer_cdf(x):
    """Anderson and Darling (1952), equation 4.35."""
    x, total = mpmath.mpf(x), 0
    for k in range(25):
        z = (4 * k + 1) ** 2 / (16 * x)
        total += (
            (-1) ** k * mpmath.binomial(-0.5, k) * mpmath.sqrt(4 * k + 1) * mpmath.exp(-z) * mpmath.besselk(0.25, z)
        )
    return total / (mpmath.pi * mpmath.sqrt(x))


def test_watson_in_doubles_from_1e_300_to_1e_1000(digits):
    lower, upper = np.geomspace(1.79e-4, 0.08, 25), np.geomspace(0.08, 117, 25)
    assert watson_logcdf(lower[0]) < -300 * np.log(10) and watson_logsf(upper[-1]) < -1000 * np.log(10)
    for values, true in (
        (WATSON.logcdf(lower), map(watson_logcdf, lower)),
        (WATSON.logsf(upper), map(watson_logsf, upper)),
    ):
        for value, expected in zip(values, true, strict=True):
            digits(value, expected, 13)
    digits(WATSON.cdf(lower[0]), mpmath.exp(watson_logcdf(lower[0])), 12)


def test_watson_to_fifty_digits(digits):
    digits(WATSON.sf(117, dps=50), mpmath.exp(watson_logsf(117)), 49)
    digits(WATSON.cdf(1.79e-4, dps=50), mpmath.exp(watson_logcdf(1.79e-4)), 49)


def test_blocks_reach_beyond_the_kept_terms_and_the_last_one_warns(digits, monkeypatch):
    monkeypatch.setattr(series_form, "_FURTHEST_DOUBLINGS", 4)
    form = QuadForm.from_series(1 / (2 * j * sp.pi) ** 2, j, df=2)
    digits(form.logcdf(2e-6), watson_logcdf(2e-6), 12)
    with pytest.warns(AccuracyWarning, match="too deep"):
        form.logcdf(1e-8)
    assert (form.cdf(1e-200), form.sf(1e-200), form.pdf(0)) == (0, 1, 0)


@pytest.mark.parametrize("x", [0.001, 0.05, 0.46136, 3])
def test_cramer_von_mises_against_its_bessel_series(x, digits):
    digits(CRAMER.cdf(x), cramer_cdf(x), 12)
    digits(CRAMER.cdf(x, dps=25), cramer_cdf(x), 24)


def test_signs_and_noncentrality():
    # With two df, the weights +-1 / (2 k) pair up into Laplace variables, whose sum is logistic.
    logistic = QuadForm.from_series((-1) ** j / (2 * sp.ceiling(j / 2)), j, df=2)
    x = np.array([-800, -3, 0.5, 40])
    assert logistic.logsf(x) == pytest.approx(-np.logaddexp(0, x), rel=1e-12)
    assert logistic.entropy() == pytest.approx(2, rel=1e-8)
    with pytest.raises(NotApplicableError, match="diverge"):
        logistic.using("provost")
    k = np.arange(120)
    listed = QuadForm((-0.5) ** k, k + 1, 3 / (k + 1))
    series = QuadForm.from_series((-0.5) ** j, j, df=j + 1, nc=3 / (j + 1), start=0)
    assert series.logcdf(x) == pytest.approx(listed.logcdf(x), rel=1e-12)


def test_cumulants(digits):
    assert CRAMER.stats("mv") == (1 / 6, 1 / 45)
    digits(QuadForm.from_series(1 / (j * (j + 1)), j).var(dps=60), 2 * (mpmath.pi**2 - 9) / 3, 59)
    digits(QuadForm.from_series(1 / (2 * j - 1) ** 2, j).var(dps=40), mpmath.pi**4 / 48, 39)
    digits(QuadForm.from_series(sp.log(j) / j**1.5, j).mean(dps=30), -mpmath.zeta(1.5, derivative=1), 29)


def test_the_whole_interface():
    assert CRAMER.isf([0.05, 0.001]) == pytest.approx([0.46136, 1.16786], abs=1e-5)  # as published
    assert WATSON.ilogcdf(float(watson_logcdf(0.001))) == pytest.approx(0.001, rel=1e-12)
    assert WATSON.tail_mean(50) == pytest.approx(50 + 1 / (2 * np.pi**2), rel=1e-13)
    assert CRAMER.using("satterthwaite").params["df"] == pytest.approx(2.5)
    assert CRAMER.rvs(20_000, rng=0).mean() == pytest.approx(1 / 6, abs=0.004)
    verdicts = {verdict.method: verdict for verdict in compare(WATSON, [0.001, 0.2, 3]).verdicts}
    assert [name for name, verdict in verdicts.items() if not verdict.within_10_percent] == ["kotz"]
    assert None not in verdicts["saddlepoint"].within_10_percent.values()
    assert pickle.loads(pickle.dumps(2 * CRAMER + 1)).sf(2) == pytest.approx(CRAMER.sf(0.5), rel=1e-13)


@pytest.mark.parametrize(
    "call",
    [
        lambda q: q.weights,
        lambda q: q.sf_bounds(1),
        lambda q: q.logsf_grad(1),
        lambda q: q.using("kotz"),
        lambda q: symbolic.cumulant(2, q),
    ],
)
def test_what_needs_a_list_says_so(call):
    with pytest.raises(NotApplicableError, match="finite list"):
        call(CRAMER)


@pytest.mark.parametrize(
    ("weight", "options", "cause"),
    [
        (1 / j, {}, "diverges"),
        (1 / (j * sp.log(j)), {"start": 2}, "diverges"),
        ((-1) ** j / sp.sqrt(j), {}, "diverges"),
        (2**j, {}, "diverges"),
        (1 / j**2, {"nc": j}, "diverges"),
        (1 / j**2, {"start": 0}, "j = 0"),
        (1 / j**2, {"df": 5 - j}, "df"),
        (sp.sin(j) / j**2, {}, "oscillate"),
        (sp.Symbol("a") / j**2, {}, "only on j"),
    ],
)
def test_refusals(weight, options, cause):
    with pytest.raises(ValueError, match=cause):
        QuadForm.from_series(weight, j, **options)


def test_a_weight_that_cancels():
    with mpmath.workdps(400):
        listed = QuadForm([mpmath.zeta(k) - 1 for k in range(2, 400)])
    assert QuadForm.from_series(sp.zeta(j) - 1, j, start=2).logcdf(1e-70) == pytest.approx(
        listed.logcdf(1e-70), rel=1e-12
    )


@pytest.mark.parametrize(
    "spike",
    [
        sp.exp(-((j - 3000) ** 2) / 50),
        sp.exp(-(10**5) * (sp.log(j) - 7) ** 2),
        sp.Piecewise((1, abs(j - 2500) < 5), (0, True)),
    ],
    ids=["normal", "lognormal", "box"],
)
def test_a_late_spike_under_a_slow_series_is_counted(spike):
    index = np.arange(1.0, 10**6)
    weights = 1 / index**2 + sp.lambdify(j, spike)(index)
    listed = QuadForm(weights, shift=1 / (index[-1] + 0.5))
    assert QuadForm.from_series(1 / j**2 + spike, j).sf(20) == pytest.approx(listed.sf(20), rel=1e-12, abs=0)


def test_a_spike_beyond_the_kept_terms_is_refused_and_the_advice_works():
    weight = 1 / (1 + (j - 20_000) ** 2)
    with pytest.raises(ValueError, match=r"turn abruptly.*start=(\d+)") as refusal:
        QuadForm.from_series(weight, j)
    start = int(str(refusal.value).rpartition("=")[2])
    weights = 1 / (1 + (np.arange(1.0, 10**6) - 20_000) ** 2)
    joined = QuadForm(weights[: start - 1]) + QuadForm.from_series(weight, j, start=start)
    assert joined.sf(5) == pytest.approx(QuadForm(weights, shift=1 / 979_999.5).sf(5), rel=1e-12, abs=0)


@pytest.mark.parametrize("j", [sp.Symbol("j"), sp.Symbol("j", integer=True, positive=True)])
@pytest.mark.parametrize(
    "sign",
    [
        lambda j: (-1) ** j,
        lambda j: (-1) ** (j * (j + 1) / 2),
        lambda j: (-1) ** sp.floor(j / 2),
        lambda j: (-1) ** sp.binomial(j, 2),
    ],
)
def test_signs_that_repeat(j, sign):
    listed = QuadForm([sign(sp.Integer(k)) / 2**k for k in range(1, 80)])
    assert QuadForm.from_series(sign(j) * 2**-j, j).sf(9) == pytest.approx(listed.sf(9), rel=1e-11, abs=0)
