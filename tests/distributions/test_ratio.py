from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from qfsym import AccuracyWarning, NotApplicableError, QuadForm, Ratio
from qfsym.laws.base import Law
from qfsym.laws.ratio.law import RatioLaw

ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]
TOP = ROTATION[:, :3] @ ROTATION[:, :3].T
BETA = Ratio(TOP, np.eye(8))
NONCENTRAL_F = Ratio(TOP / 3, (np.eye(8) - TOP) / 5, 2 * ROTATION[:, 0])
GENERAL = Ratio([[1, 2, 0], [0, -1, 1], [1, 0, 3]], [[2, 1, 0], [1, 2, 0], [0, 0, 1]], [1, 0, -1], np.eye(3) + 0.5)


@pytest.mark.parametrize("ratio, law", [(BETA, stats.beta(1.5, 2.5)), (NONCENTRAL_F, stats.ncf(3, 5, 4))])
def test_beta_and_f_equal_scipys(ratio, law):
    p = np.array([1e-5, 0.3, 0.9, 0.99999])
    x = law.ppf(p)
    for name in ("cdf", "sf", "pdf"):
        np.testing.assert_allclose(getattr(ratio, name)(x), getattr(law, name)(x), rtol=1e-10)
    np.testing.assert_allclose(ratio.ppf(p[1:3]), x[1:3], rtol=1e-10)
    assert [ratio.mean(), ratio.var(), ratio.moment(2)] == pytest.approx(
        [law.mean(), law.var(), law.moment(2)], rel=1e-11
    )
    assert ratio.support() == pytest.approx(law.support(), abs=1e-14)


def test_high_precision(digits):
    ratio = Ratio(np.diag([1, 1, 0, 0, 0]), np.eye(5, dtype=int))
    rest = mpmath.mpf(7) / 10
    digits(ratio.sf("0.3", dps=30), rest**1.5, 30)
    digits(ratio.pdf("0.3", dps=16), 1.5 * mpmath.sqrt(rest), 16)
    digits(ratio.moment(2, dps=30), mpmath.mpf(8) / 35, 30)
    digits(Ratio(np.diag([1, 0, 0, 0]), np.diag([0, 1, 1, 1]), [2, 0, 0, 0]).mean(dps=25), 5, 25)


def test_general_ratio_is_consistent():
    assert stats.kstest(GENERAL.rvs(400, rng=1), GENERAL.cdf).pvalue > 1e-3
    assert integrate.fixed_quad(GENERAL.pdf, 1, 1.4, n=12)[0] == pytest.approx(
        GENERAL.cdf(1.4) - GENERAL.cdf(1), rel=1e-9
    )
    draws = GENERAL.rvs(400_000, rng=2)
    assert [GENERAL.mean(), GENERAL.var()] == pytest.approx([draws.mean(), draws.var()], rel=0.01)
    assert GENERAL.support() == pytest.approx((draws.min(), draws.max()), abs=0.01)


def test_cauchy_has_no_mean_and_f_no_third_moment():
    cauchy = Ratio([[0, 1], [0, 0]], [[0, 0], [0, 1]])
    assert [cauchy.cdf(2), cauchy.pdf(2), cauchy.isf(1e-4)] == pytest.approx(
        [stats.cauchy.cdf(2), stats.cauchy.pdf(2), stats.cauchy.isf(1e-4)]
    )
    with pytest.raises(ValueError, match="does not exist"):
        cauchy.mean()
    with pytest.raises(ValueError, match=r"below 2\.5"):
        NONCENTRAL_F.moment(3)


def test_a_mean_outside_the_range_of_cov():
    ratio = Ratio(np.diag([1.0, 0]), np.eye(2), [0, 1], np.diag([1, 0]))  # z^2 / (z^2 + 1)
    assert ratio.mean() == pytest.approx(1 - np.sqrt(2 * np.pi * np.e) * stats.norm.sf(1))
    assert ratio.cdf(0.5) == pytest.approx(stats.chi2.cdf(1, 1))


@pytest.mark.parametrize("method", ["saddlepoint", "liu", "provost", "davies"])
def test_methods_act_on_the_difference_and_have_its_slope_as_density(method):
    law = BETA.using(method)
    assert law.cdf(0.3) == pytest.approx(QuadForm([0.7, -0.3], [3, 5]).cdf(0, method=method), rel=1e-10)
    assert law.pdf(0.3) == pytest.approx((law.cdf(0.30001) - law.cdf(0.29999)) / 2e-5, rel=1e-6)


@pytest.mark.parametrize("base", ["gamma", "gengamma", "pearson"])
def test_the_moments_method_matches_moments(base):
    law = BETA.using("moments", base=base, degree=5)
    assert law.moment(5) == pytest.approx(stats.beta.moment(5, 1.5, 2.5), rel=1e-10)
    assert law.cdf(0.4) == pytest.approx(BETA.cdf(0.4), abs=0.06)


def test_next_to_an_end_of_the_support(digits):
    plain = Ratio(np.diag([1.0, 0, 0]), np.eye(3))  # the square of a uniform variable
    assert plain.sf(1 - 2**-53) == pytest.approx(2**-54, rel=1e-10, abs=0)
    digits(plain.cdf("1e-400", dps=15), mpmath.mpf("1e-200"), 15)
    with pytest.warns(AccuracyWarning, match="round-off"):
        BETA.cdf(1e-20)


def test_refusals():
    with pytest.raises(ValueError, match="B must be positive semidefinite"):
        Ratio(np.eye(2), np.diag([1, -1]))
    with pytest.raises(ValueError, match="B must not be zero"):
        Ratio(np.eye(2), np.zeros((2, 2)))
    with pytest.raises(ValueError, match="B must not be zero on"):
        Ratio(np.eye(2), np.diag([1, 0]), cov=np.diag([0, 1]))
    with pytest.raises(NotApplicableError):
        BETA.using("kotz")
    with pytest.raises(NotApplicableError, match="Ratio only"):
        QuadForm([1]).using("moments")


def test_a_quantile_near_the_centre_is_found_without_visiting_a_distant_end(monkeypatch):
    """So far out, a ratio's eigenvalues need the oracle, at seconds a point."""
    visited, original = [], RatioLaw.log_values
    monkeypatch.setattr(RatioLaw, "quick_quantiles", Law.quick_quantiles)
    monkeypatch.setattr(
        RatioLaw, "log_values", lambda law, kind, x: visited.extend(x.floats.flat) or original(law, kind, x)
    )
    ratio = Ratio(np.diag([1.0] * 4 + [0] * 8), np.diag([1e-13] * 4 + [1] * 8))
    assert ratio.support()[1] == pytest.approx(1e13)
    assert ratio.isf(0.05) == pytest.approx(stats.f.isf(0.05, 4, 8) / 2, rel=1e-10)
    assert max(visited) < 100


@pytest.mark.parametrize("inverse, sign", [("isf", 1), ("ppf", -1)])
def test_a_precise_quantile_is_found_however_distant_the_end(inverse, sign):
    """Up to 1e-40 this is B / (1 - B) for B of Beta(2, 4), and P(B > u) = (1 - u)^4 (1 + 4 u)."""
    ratio = Ratio(np.diag([sign] * 4 + [0] * 8), np.diag([Fraction(1, 10**40)] * 4 + [1] * 8))
    assert abs(getattr(ratio, inverse)(Fraction(11, 243), dps=20) - 2 * sign) < 2e-20


def test_a_precise_quantile_next_to_an_inexact_end_has_the_digits_of_that_end():
    with mpmath.workdps(30):
        assert abs(Ratio([[1, 1], [1, 0]], [[1, 0], [0, 1]]).ilogsf(-2000, dps=20) - mpmath.phi) < 1e-20
        # The cumulants are 8, 60 and 1072, and a fitted gamma law starts at k1 - 2 k2^2 / k3.
        assert abs(QuadForm([1, 2, 5]).using("pearson").ilogcdf(-2000, dps=20) - mpmath.mpf(86) / 67) < 1e-20


@pytest.mark.parametrize("size", [12, 150])
def test_a_grid_on_common_axes_is_an_f_distribution(size):
    """Each matrix is a multiple of its own projection, turned so that it is full and rounded."""
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    top, bottom = turn[:, :5] @ turn[:, :5].T / 5, turn[:, 5:-1] @ turn[:, 5:-1].T / (size - 6)
    ratio, true = Ratio(top, bottom), stats.f(5, size - 6)
    r = np.append(true.isf(np.geomspace(0.999, 1e-12, 20)), [-1, np.inf])
    assert ratio.logsf(r) == pytest.approx(true.logsf(r), rel=1e-10, abs=1e-10)
    assert ratio.logpdf(r[:-1]) == pytest.approx(true.logpdf(r[:-1]), rel=1e-10, abs=1e-10)
    assert true.sf(ratio.isf([0.7, 0.05, 1e-9])) == pytest.approx([0.7, 0.05, 1e-9], rel=1e-9, abs=0)


def test_the_density_has_a_pole_only_where_the_denominator_does_not_vanish():
    assert Ratio(np.diag([1, 2, 3]), np.eye(3)).pdf([2, 4]).tolist() == [np.inf, 0]
    assert Ratio(np.diag([1, 2, 3]), np.eye(3)).pdf(2, dps=20) == np.inf
    assert Ratio(np.diag([1, 3]), np.eye(2)).pdf(2) == pytest.approx(1 / np.pi, rel=1e-10)  # the arcsine law


def test_a_heavy_tail_out_to_the_largest_doubles():
    ratio = Ratio(np.diag([1, 0]), np.diag([0, 1]))  # the square of a Cauchy variable
    assert ratio.isf(1e-150) == pytest.approx((2 / np.pi / 1e-150) ** 2, rel=1e-8)
    assert ratio.logpdf(1e300) == pytest.approx(-np.log(np.pi) - 1.5 * np.log(1e300), rel=1e-10)


def test_expectations_from_tails_agree_with_the_moments():
    rng = np.random.default_rng(0)
    top, root = rng.normal(size=(2, 5, 5))
    ratio = Ratio(top, root @ root.T + np.eye(5))
    assert ratio.expect(lambda r: r**2) == pytest.approx(ratio.moment(2), rel=1e-9)
    beta = Ratio(np.diag([1, 1, 0, 0, 0, 0]), np.eye(6))  # beyond x its density falls in a straight line to 0
    assert beta.tail_mean(0.7) == pytest.approx(0.8, rel=1e-9)
