import numpy as np
import pytest
import scipy.stats
from scipy.stats import f, f_oneway

import qfsym
from paper_tables.data import aircraft
from paper_tables.independent import GammaData
from qfsym import stats

RNG = np.random.default_rng(4)
NORMAL = [RNG.normal(0.5 * i, 1 + 0.4 * i, n) for i, n in enumerate((5, 8, 6))]
GAMMA = [RNG.gamma(2 + 2 * i, 1, n) for i, n in enumerate((9, 7, 12))]


def agrees(result, expected, bias=0.0):
    assert result.converged
    assert abs(result.pvalue - expected) <= 4 * result.stderr + bias


def test_equal_means_is_the_f_test():
    result, expected = stats.equal_means(NORMAL, 0.02, 1), f_oneway(*NORMAL)
    agrees(result, expected.pvalue)
    assert result.estimates["F"] == pytest.approx(expected.statistic)
    assert result.statistic == pytest.approx(19 * np.log1p(expected.statistic * 2 / 16))


def test_equal_variances_of_two_equal_samples_is_the_two_sided_f_test():
    samples = [NORMAL[1], np.random.default_rng(5).normal(0, 2, 8)]
    quotient = samples[0].var() / samples[1].var()
    expected = 2 * f.cdf(min(quotient, 1 / quotient), 7, 7)
    agrees(stats.equal_variances(samples, 0.02, 1), expected)
    assert stats.equal_variances(samples, method="lugannani-rice").pvalue == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("likelihood", ["conditional", "full"])
def test_exponentiality_against_brute_force(likelihood):
    ours, brute = (
        stats.gamma_exponentiality(aircraft(), 0.04, 1, likelihood=likelihood, method=m)
        for m in ("importance", "brute-force")
    )
    agrees(ours, brute.pvalue, 3 * brute.stderr)
    assert ours.statistic == pytest.approx(GammaData.of(aircraft()).exponentiality(likelihood), rel=1e-9)


@pytest.mark.parametrize("test", ["equal_shapes", "equal_scales"])
def test_homogeneity_against_a_bootstrap(test):
    observed = GammaData.of(GAMMA)
    result, expected = (getattr(stats, f"gamma_{test}")(GAMMA, 0.03, 1), observed.bootstrap(test, 20_000))
    agrees(result, expected, 4 * np.sqrt(result.pvalue / 20_000))
    assert (result.statistic, result.estimates["null_shape"]) == pytest.approx(getattr(observed, test)(), rel=1e-6)


def test_averages_and_summaries():
    averages = np.random.default_rng(6).gamma(20, 0.15, 6)
    summary = stats.GammaSummary(6, averages.sum(), np.log(averages).sum())
    first, second = (stats.gamma_equal_scales([GAMMA[0], s], 0.1, 1, averages_of=[1, 10]) for s in (averages, summary))
    assert tuple(first) == pytest.approx(tuple(second), rel=1e-6)
    assert first.statistic == pytest.approx(GammaData.of([GAMMA[0], averages], np.array([1, 10])).equal_scales()[0])


def test_samples_of_two_and_huge_shapes():
    samples = [[1.0, 1.3], [2.0, 9.0]]
    brute = stats.gamma_exponentiality(samples, 0.02, 1, method="brute-force")
    agrees(stats.gamma_exponentiality(samples, 0.02, 1), brute.pvalue, 0.02)
    # With a huge shape the gamma is normal, and equal shapes are equal variances.
    samples = [sample - sample.mean() for sample in NORMAL]
    shapes = stats.gamma_equal_shapes([1e4 + sample for sample in samples], 0.05, 1).estimates["shapes"]
    assert shapes == pytest.approx([1e8 / sample.var(ddof=1) for sample in samples], rel=1e-3)


@pytest.mark.parametrize("test", [stats.gamma_exponentiality, stats.gamma_equal_shapes, stats.gamma_equal_scales])
@pytest.mark.parametrize(
    "sample, message", [([1, 0, 2], "positive"), ([2, 2, 2], "constant"), ([1], "too short"), ([1, np.nan], "finite")]
)
def test_bad_samples(test, sample, message):
    with pytest.raises(ValueError, match=rf"samples\[1\].*{message}"):
        test([[1, 2, 3], sample])


def test_one_sample_has_nothing_to_compare():
    with pytest.raises(ValueError, match="at least 2"):
        stats.equal_means([[1, 2, 3]])


@pytest.mark.parametrize("size", [10, 1000, 10**6])
@pytest.mark.parametrize("groups", [2, 5])
def test_lugannani_rice_where_the_variances_nearly_agree(size, groups):
    base = np.random.default_rng(0).normal(size=size)
    for apart in (1e-12, 1e-6, 1e-3, 0.3, 3):
        samples = [base * (1 + apart * k / np.sqrt(size)) for k in range(groups)]
        statistic = qfsym.stats.equal_variances(samples, method="lugannani-rice")
        # With equal sizes Bartlett's statistic is a multiple of ours.
        expected = scipy.stats.chi2.sf(
            statistic.statistic * (1 - 1 / size) / (1 + (groups + 1) / (3 * groups * (size - 1))), groups - 1
        )
        assert statistic.pvalue == pytest.approx(expected, rel=0.05, abs=0)


@pytest.mark.parametrize("scale", [1e-170, 1e160, 1e306])
@pytest.mark.parametrize("test", ["equal_means", "equal_variances", "gamma_equal_scales", "gamma_exponentiality"])
def test_the_unit_does_not_matter(test, scale):
    samples, run = [np.array([1.0, 2, 4, 3, 9]), np.array([10.0, 5, 12, 7, 21])], getattr(qfsym.stats, test)
    scaled, plain = run([scale * sample for sample in samples], 0.2, 1), run(samples, 0.2, 1)
    assert scaled.statistic == pytest.approx(plain.statistic, rel=1e-9, abs=0)
    assert scaled.pvalue == pytest.approx(plain.pvalue, rel=0.3, abs=0)


@pytest.mark.filterwarnings("ignore::qfsym.AccuracyWarning")
@pytest.mark.parametrize("test", ["equal_means", "equal_variances", "gamma_equal_shapes", "gamma_exponentiality"])
def test_a_p_value_that_underflows_is_zero(test):
    rng = np.random.default_rng(0)
    samples = [rng.gamma(3, size=1000), rng.gamma(300, size=1000)]
    assert getattr(qfsym.stats, test)(samples, rng=1, max_draws=20_000).pvalue < 1e-300
