import numpy as np
import pytest

from paper_tables.data import reef
from qfsym import AccuracyWarning, Ratio, stats

INDEX = np.arange(1, 21)
DESIGN, RESPONSE = (np.column_stack([INDEX**0, INDEX, np.cos(INDEX)]), np.sin(INDEX) + np.cos(INDEX**2))


def test_durbin_watson_against_lmtest():
    statistic, pvalue = stats.durbin_watson(RESPONSE, DESIGN)
    assert (statistic, pvalue) == pytest.approx((1.1282136039626, 0.00758200467258433), rel=1e-10)
    assert stats.durbin_watson(RESPONSE, DESIGN, "less").pvalue == pytest.approx(1 - pvalue)
    assert stats.durbin_watson(RESPONSE, DESIGN, "two-sided").pvalue == pytest.approx(2 * min(pvalue, 1 - pvalue))


def test_durbin_watson_ignores_units_and_redundant_columns():
    design = np.column_stack([DESIGN * [1, 1e12, 1e-12], DESIGN @ [1, 2, 3], 0 * INDEX])
    assert tuple(stats.durbin_watson(RESPONSE, design)) == pytest.approx(tuple(stats.durbin_watson(RESPONSE, DESIGN)))


def test_durbin_watson_deep_in_the_tail_of_a_long_series():
    y = np.cumsum(np.random.default_rng(0).normal(size=900))
    result = stats.durbin_watson(y, np.ones(900))
    eigenvalues = 2 - 2 * np.cos(np.pi * np.arange(1, 900) / 900)  # known in closed form for a mean
    expected = Ratio(np.diag(eigenvalues), np.eye(899)).logcdf(result.statistic)
    assert result.logpvalue == pytest.approx(expected, rel=1e-10)
    assert result.logpvalue < -800


@pytest.mark.parametrize(
    "y, design, message",
    [
        ([1, 2], np.eye(2), "no residual degrees"),
        (INDEX * 2.0, DESIGN, "fits y exactly"),
        ([1, 2, 3], DESIGN, "X must have a row"),
        ([1, np.nan, 3], [1, 1, 1], "y must be finite"),
    ],
)
def test_durbin_watson_refusals(y, design, message):
    with pytest.raises(ValueError, match=message):
        stats.durbin_watson(y, design)


def test_no_effect_against_kuonens_table():
    assert stats.no_effect(*reef(), 5).pvalue == pytest.approx(0.0633, abs=1e-4)
    assert stats.no_effect(*reef(), 5, "pearson").pvalue == pytest.approx(0.0633 * 1.07737, abs=1e-4)


def test_smoother_is_weighted_least_squares_with_a_bandwidth_matrix():
    x, bandwidth = DESIGN[:, 1:], np.array([[4, 0.5], [0.5, 1]])
    roots = np.exp(-np.sum(np.linalg.solve(bandwidth, (x - x[3]).T) ** 2, axis=0) / 4)
    fit = np.linalg.lstsq(roots[:, None] * np.column_stack([INDEX**0, x - x[3]]), roots * RESPONSE)[0]
    assert stats.local_linear_smoother(x, bandwidth)[3] @ RESPONSE == pytest.approx(fit[0])
    assert stats.no_effect(x, RESPONSE, [4, 1]).pvalue == pytest.approx(
        stats.no_effect(x, RESPONSE, np.diag([4, 1])).pvalue
    )


def test_a_huge_bandwidth_gives_the_f_test_and_its_power():
    from scipy.stats import f, linregress, ncf

    assert stats.no_effect(INDEX, RESPONSE, 1e7).pvalue == pytest.approx(linregress(INDEX, RESPONSE).pvalue)
    power = ncf.sf(f.isf(0.05, 1, 18), 1, 18, 20 * np.var(0.1 * INDEX) / 4)
    assert stats.no_effect_power(INDEX, 0.1 * INDEX, 2, 1e7) == pytest.approx(power)


@pytest.mark.parametrize(
    "x, bandwidth, message",
    [
        (INDEX, 0, "bandwidth must be positive"),
        (INDEX**0, 1, "x is constant"),
        (INDEX, 1e-3, "so small"),
        (DESIGN[:, 1:], [[1, 2], [2, 1]], "positive definite"),
    ],
)
def test_no_effect_refusals(x, bandwidth, message):
    with pytest.raises(ValueError, match=message):
        stats.no_effect(x, RESPONSE, bandwidth)


def test_durbin_watson_depends_only_on_the_span_of_the_design():
    i = np.arange(30)
    y, t = (i - 15) ** 2 / 20 + np.cos(i**2), 1_700_000_000 + i
    right = stats.durbin_watson(y, np.vander(i / 15 - 1, 3)).pvalue
    assert stats.durbin_watson(y, np.vander(t, 3)).pvalue == pytest.approx(right, rel=1e-10)
    assert stats.durbin_watson(y, np.column_stack([np.vander(t, 3), 2 * t])).pvalue == pytest.approx(right, rel=1e-10)
    beside = [stats.durbin_watson(y, np.column_stack([np.vander(time, 2), np.sin(i)])).pvalue for time in (i, t * 1000)]
    assert beside[1] == pytest.approx(beside[0], rel=1e-10, abs=0)
    with pytest.warns(AccuracyWarning, match="rank is not evident"):
        stats.durbin_watson(y, np.vander(t * 1.0, 3))
    with pytest.warns(AccuracyWarning, match="last bits of X"):
        stats.durbin_watson(y, np.vander(2e5 + i / 7, 3))
