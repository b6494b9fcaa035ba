"""Forms from Fredholm determinants, against series, lists of weights and closed forms."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp

from qfsym import AccuracyWarning, ConvergenceError, QuadForm, symbolic
from validation.symmetry import without_integrals_in_doubles

z, j = sp.symbols("z j")
r = sp.sqrt(z)
KPSS = 12 * (2 - r * sp.sin(r) - 2 * sp.cos(r)) / z**2
SAME = {
    "Cramer and von Mises": (sp.sin(r) / r, 1 / (j * sp.pi) ** 2, 1),
    "Anderson and Darling": (sp.cos(sp.pi * sp.sqrt(1 + 4 * z) / 2) / z, 1 / (j * (j + 1)), 1),
    "repeated zeros": ((sp.sin(r / 2) / r) ** 2, 1 / (2 * j * sp.pi) ** 2, 2),
    "Bessel's function": (sp.besselj(sp.S.Half, r) / sp.sqrt(r), 1 / (j * sp.pi) ** 2, 1),
}


def test_kpss_with_a_trend():
    form = pickle.loads(pickle.dumps(QuadForm.from_determinant(KPSS, z)))
    assert str(form.isf("0.05", dps=20)) == "0.14789049109406445951"
    assert [symbolic.cumulant(k, 2 * form + 1) for k in (1, 2)] == [sp.Rational(17, 15), sp.Rational(44, 6300)]


def test_dickey_and_fullers_limit():
    root = sp.sqrt(-8 * z)
    form = QuadForm.from_determinant(sp.cos(root) + z * sp.sin(root) / (2 * root), z) + 0.5
    assert str(form.sf(0, dps=15)) == "0.0505761815872744"
    assert form.sf(0) == pytest.approx(0.0505761815872744, rel=1e-12)


@pytest.mark.parametrize("name", SAME)
def test_it_is_the_series(name):
    D, weight, df = SAME[name]
    form, series = QuadForm.from_determinant(D, z), QuadForm.from_series(weight, j, df)
    upper, lower = [0.3, 1e-200], [0.3, 1e-20]
    assert form.sf(series.isf(upper)) == pytest.approx(upper, rel=1e-10, abs=0)
    assert form.cdf([-1, 0, *series.ppf(lower)]) == pytest.approx([0, 0, *lower], rel=1e-10, abs=0)
    assert form.stats("mvs") == pytest.approx(series.stats("mvs"), rel=1e-14)


def test_fifty_digits_by_the_closed_form():
    watson = QuadForm.from_determinant(sp.sin(r / 2) / r, z, df=2)
    with mpmath.workdps(70):
        for x in ("0.03", "2"):
            true = 1 - mpmath.jtheta(4, 0, mpmath.exp(-2 * mpmath.pi**2 * mpmath.mpf(x)))
            assert abs(watson.sf(x, dps=50) / true - 1) < 1e-49


def test_a_lower_tail_that_needs_the_longest_rule():
    watson, x = QuadForm.from_determinant(sp.sin(r / 2) / r, z, df=2), 7e-4
    true = np.log(2 / (np.pi * x)) / 2 - 1 / (8 * x)  # the theta series's later terms are below 1e-600 of its first
    assert watson.logcdf(x) == pytest.approx(true, rel=1e-12, abs=0)


def test_an_exact_cumulant_of_high_order_with_irrational_zeros():
    form, k = QuadForm.from_determinant(sp.cos(r) * (1 - z / sp.pi) * (1 - z / sp.E), z), 18
    power_sum = sp.pi**-k + sp.exp(-k) + (4**k - 1) * sp.zeta(2 * k) / sp.pi ** (2 * k)
    assert sp.expand(symbolic.cumulant(k, form) - 2 ** (k - 1) * sp.factorial(k - 1) * power_sum) == 0


def test_zeros_of_both_signs_give_the_logistic_law():
    form, x = QuadForm.from_determinant(sp.sin(sp.pi * z / 2) / z, z, df=2), np.array([-40, -1, 0, 3])
    assert form.logsf(x) == pytest.approx(-np.logaddexp(0, x), rel=1e-12, abs=0)
    assert form.mean() == 0


@pytest.mark.parametrize("weights", [[2], [2, 2, -3], [-1, -1e-9], [1e-30, 3e-30], [1e40]])
def test_finitely_many_zeros(weights):
    form, true = QuadForm.from_determinant(sp.prod(1 - w * z for w in weights), z, "3/2"), QuadForm(weights, 1.5)
    x = [true.ppf(1e-30), true.isf(1e-30)]
    assert form.support() == true.support()
    assert form.logpdf(x) == pytest.approx(true.logpdf(x), rel=1e-12)


def test_it_is_an_ordinary_form():
    form, series = QuadForm.from_determinant(sp.sin(r) / r, z), QuadForm.from_series(1 / (j * sp.pi) ** 2, j)
    for use in (lambda q: 2 * q - QuadForm([1]), lambda q: q / QuadForm([1], 5), lambda q: q.using("saddlepoint")):
        assert use(form).sf(0.2) == pytest.approx(use(series).sf(0.2), rel=1e-10)
    assert "from_determinant(sin(sqrt(z))/sqrt(z), z)" in repr(form)
    assert symbolic.cumulant(1, QuadForm.from_determinant(sp.sin(sp.pi * r) / r, z)) == sp.pi**2 / 6


def test_a_tail_too_deep_for_the_rule_warns(monkeypatch):
    monkeypatch.setattr("qfsym.forms.fredholm._NODES", (16,))
    with pytest.warns(AccuracyWarning, match="too deep"):
        QuadForm.from_determinant(sp.cos(r), z).logcdf(1e-3)


@pytest.mark.parametrize(
    ("D", "cause"),
    [
        (sp.sin(z), r"D\(0\) must not be 0"),
        (1 - j * z, "no symbol but z"),
        (sp.cos(r) / (1 - z / 3), "pole"),
        (sp.cos(r) / (1 + z / 500), "pole"),
        (sp.cos(r) / z, "pole"),
        (sp.sqrt(sp.cos(r)), "branch point"),
        (sp.cos(r) * sp.sqrt(1 - z / 100), "branch point"),
        (1 - r, "branch point"),
        (1 + z**2, "not real"),
        (1 - z**4, "real zeros"),
        (sp.cos(r) * (1 + z**2 / 900), "only real zeros"),
        (1 - sp.I * z, "not real"),
        (sp.exp(z), "has none"),
        (sp.S.One + 0 * z, "must have a zero"),
    ],
    ids=str,
)
def test_refusals(D, cause):
    with pytest.raises(ValueError, match=cause):
        QuadForm.from_determinant(D, z)


def test_a_mode_is_refused_where_the_density_has_no_value():
    with without_integrals_in_doubles(), pytest.raises(ConvergenceError, match="no value at the mean"):
        QuadForm.from_determinant(sp.sin(r) / r, z).mode()
