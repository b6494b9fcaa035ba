"""Quotients of independent forms, and ratios in complex variables."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import stats

from qfsym import QuadForm, Ratio


def test_fractional_df_give_an_f_distribution(digits):
    ratio, true = QuadForm(["2/5"], df=2.5, nc=3) / QuadForm(["1/9"], df=9), stats.ncf(2.5, 9, 3)
    r = np.array([-1, 1e-3, 1, 8, 300])
    assert pickle.loads(pickle.dumps(ratio)).sf(r) == pytest.approx(true.sf(r), rel=1e-10, abs=0)
    assert ratio.pdf(r) == pytest.approx(true.pdf(r), rel=1e-9, abs=0)
    assert [ratio.isf(1e-8), *ratio.stats("mvs")] == pytest.approx([true.isf(1e-8), *true.stats("mvs")], rel=1e-9)
    assert stats.kstest(ratio.rvs(2000, rng=0), true.cdf).pvalue > 0.01
    digits(ratio.mean(dps=30), mpmath.mpf(99) / 35, 30)
    with pytest.raises(ValueError, match="does not exist"):
        ratio.moment(5)


def test_a_normal_numerator_and_shifts():
    assert (QuadForm([], sigma=1) / (QuadForm([]) + 2)).sf(1) == pytest.approx(stats.norm.sf(2))
    bounded = (QuadForm([-1], df=2) + 3) / (QuadForm([1], df=2) + 2)
    assert bounded.support() == (-np.inf, 1.5)
    assert bounded.mean() == pytest.approx(float(mpmath.e * mpmath.e1(1) / 2), rel=1e-13)
    assert (QuadForm([1, -1]) / QuadForm([1], df=3)).pdf(0) == np.inf


def test_matrices_and_series_as_parts():
    centred = QuadForm.from_matrix(np.eye(4) - 1 / 4)
    assert (centred / centred).sf(5) == pytest.approx(stats.f.sf(5, 3, 3), rel=1e-10)
    j = sp.Symbol("j")
    ratio = QuadForm([1], df=2) / QuadForm.from_series(1 / (j * sp.pi) ** 2, j, df=2)
    assert ratio.support() == (0, np.inf)
    assert ratio.sf(9) == pytest.approx(3 / np.sinh(3), rel=1e-10)  # the denominator's Laplace transform


def test_refusals():
    with pytest.raises(ValueError, match="must be positive"):
        QuadForm([1]) / QuadForm([1, -1])
    with pytest.raises(ZeroDivisionError):
        QuadForm([1]) / QuadForm([0])
    with pytest.raises(ValueError, match=r"B must be positive semidefinite.*conj"):
        Ratio.from_hermitian(np.eye(2), [[1, 2j], [-2j, 1]])


def test_a_complex_ratio_is_a_beta_variable():
    steering = np.exp(1j * np.arange(4)) / 2
    ratio = Ratio.from_hermitian(np.outer(steering, steering.conj()), np.eye(4), cov=3)
    assert ratio.sf([0.1, 0.99]) == pytest.approx([0.9**3, 0.01**3], rel=1e-9, abs=0)


@pytest.mark.parametrize(("scale", "shift"), [(10, -1), (-0.5, 3), (4, 0)])
@pytest.mark.parametrize(
    "beta", [Ratio(np.diag([1, 1, 0, 0, 0, 0]), np.eye(6)), Ratio(np.diag([1, 1, 0, 0, 0, 0]), np.eye(6)) * 3 / 3]
)
def test_a_ratio_scaled_and_shifted(beta, scale, shift):
    moved = pickle.loads(pickle.dumps(np.float64(scale) * beta + shift))
    true = stats.beta(1, 2, shift, scale) if scale > 0 else stats.beta(2, 1, shift + scale, -scale)
    x = true.ppf([0.01, 0.9])
    for name in ("sf", "cdf", "logpdf"):
        assert getattr(moved, name)(x) == pytest.approx(getattr(true, name)(x), rel=1e-10)
        assert float(getattr(moved, name)(x[0], dps=20)) == pytest.approx(getattr(true, name)(x[0]), rel=1e-10)
    assert moved.ppf([0.01, 0.9]) == pytest.approx(x, rel=1e-10)
    assert [*moved.stats("mvs"), moved.moment(2)] == pytest.approx([*true.stats("mvs"), true.moment(2)], rel=1e-12)
    assert moved.support() == true.support()
    assert moved.sf([-np.inf, np.inf]).tolist() == [1, 0]
    assert moved.rvs(2000, 0).mean() == pytest.approx(true.mean(), abs=0.1 * true.std())
    own = "sf" if scale > 0 else "cdf"
    by_saddlepoint = getattr(beta.using("saddlepoint"), own)((x[0] - shift) / scale)
    assert moved.using("saddlepoint").sf(x[0]) == pytest.approx(by_saddlepoint, rel=1e-9)


def test_what_a_ratio_cannot_be_combined_with():
    ratio = QuadForm([1], 4) / QuadForm([1], 6)
    assert (4 * ratio).moment(0.5) == pytest.approx(2 * ratio.moment(0.5), rel=1e-14)
    assert repr(1 - ratio / 2).startswith("-0.5 * (QuadForm(")
    with pytest.raises(ValueError, match="use expect"):
        (ratio + 1).moment(0.5)
    with pytest.raises(ValueError, match="multiplied by 0"):
        0 * ratio
    with pytest.raises(TypeError, match="only with numbers"):
        ratio + ratio
