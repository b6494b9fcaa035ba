import math
import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import stats as reference

from qfsym import AccuracyWarning, QuadForm
from qfsym.stats import skat

RHO = np.array([0, 0.01, 0.04, 0.09, 0.25, 0.5, 1])


def thresholds(cov, rhos, log_p):
    """From the eigenvalues of the product, and not of the rotated form."""
    ones = np.ones_like(cov)
    spectra = (np.linalg.eigvals(((1 - r) * np.eye(len(cov)) + r * ones) @ cov).real for r in rhos)
    return np.array([QuadForm(values[values > 1e-10]).ilogsf(log_p) for values in spectra])


def test_against_simulation_near_one_percent():
    rng = np.random.default_rng(0)
    factor, weights = rng.normal(size=(8, 6)) + 0.4, rng.uniform(0.5, 3, 8)  # singular
    result = skat(factor @ [2.4, -0.3, 2.1, 1.5, 1, 0.9], factor @ factor.T, weights, RHO)
    factor = weights[:, None] * factor
    levels, hits, draws = thresholds(factor @ factor.T, RHO, result.logpvalues.min()), 0, 4_000_000
    for _ in range(8):
        z = rng.normal(size=(draws // 8, 6)) @ factor.T
        hits += (np.outer((z**2).sum(1), 1 - RHO) + np.outer(z.sum(1) ** 2, RHO) > levels).any(axis=1).sum()
    assert 0.002 < result.pvalue < 0.05
    assert result.pvalue > 1.2 * result.statistic
    assert abs(hits - draws * result.pvalue) < 3.5 * math.sqrt(hits)


@pytest.mark.parametrize(("common", "apart", "depth"), [(11.1, 1, 60), (3, 12.2, 60), (1, 1, 1), (60, 9, 1800)])
def test_against_the_integral_for_equal_correlations(common, apart, depth):
    size, r = 5, 0.3
    cov = (1 - r) * np.eye(size) + r
    result = skat(common + apart * np.array([1, -1, 0.5, -0.5, 0]) * 1.2, cov, rho=RHO)
    assert -result.logpvalue / math.log(10) == pytest.approx(depth, rel=0.25, abs=1)
    # Q = a u^2 + b chi2(size - 1), for each rho.
    a, b = (1 + (size - 1) * r) * (1 - RHO + RHO * size), (1 - r) * (1 - RHO[:-1])
    q = thresholds(cov, RHO, result.logpvalues.min())
    end = math.sqrt(min(q / a))

    def integrand(u):
        half = max(0, min((q[:-1] - a[:-1] * float(u) ** 2) / b) / 2)
        return mpmath.exp(-u * u / 2 - half - result.logpvalue) * (1 + half) * mpmath.sqrt(2 / mpmath.pi)

    crossings = [(q[i] / b[i] - q[k] / b[k]) / (a[i] / b[i] - a[k] / b[k]) for i in range(len(b)) for k in range(i)]
    breaks = sorted({*np.linspace(0, end, 40), *(math.sqrt(c) for c in crossings if 0 < c < end**2)})
    certain = 2 * mpmath.ncdf(-end) / mpmath.exp(result.logpvalue)
    assert mpmath.quad(integrand, breaks, maxdegree=4) + certain == pytest.approx(1, rel=1e-7)


@pytest.mark.parametrize(
    ("arguments", "true"),
    [
        (([3.0], [[4.0]], [7], RHO), reference.chi2.sf(9 / 4, 1)),
        ((3.0, 4.0, None, RHO), reference.chi2.sf(9 / 4, 1)),
        (([1, 2], [[1, 0.5], [0.5, 1]], None, 1), reference.chi2.sf(3, 1)),
        (([2, 2], np.ones((2, 2)), None, RHO), reference.chi2.sf(4, 1)),
        (([2, -2], [[1, -1], [-1, 1]], None, RHO), reference.chi2.sf(4, 1)),
        (([2, 2, 0], [1, 1, 0]), math.exp(-4)),
        (([2e-100, 2e-100], np.eye(2) * 1e-200, 1e-20), math.exp(-4)),
        (([0, 0], np.eye(2), None, RHO), 1),
        (([0, 0], np.zeros((2, 2)), None, RHO), 1),
    ],
)
def test_cases_with_a_closed_form(arguments, true):
    statistic, pvalue = result = pickle.loads(pickle.dumps(skat(*arguments)))
    assert (pvalue, result.logpvalue) == pytest.approx((true, math.log(true)), rel=1e-8)
    assert statistic == (result.statistics[0] if len(result.rho) == 1 else result.pvalues.min())


def test_rounded_labelled_and_nearly_singular():
    rng = np.random.default_rng(1)
    data = rng.normal(size=(12, 30)) + rng.normal(size=(12, 1))
    cov, names = np.corrcoef(data.T), [f"rs{k}" for k in range(30)]
    score = 2 * np.linalg.cholesky(cov + 1e-12 * np.eye(30)) @ rng.normal(size=30)
    true = skat(score, cov, rho=RHO).pvalue
    assert skat(
        pd.Series(score, names), pd.DataFrame(cov, names, names).iloc[::-1, ::-1], rho=RHO
    ).pvalue == pytest.approx(true, rel=1e-7)
    assert skat(score, cov.astype(np.float32), rho=RHO).pvalue == pytest.approx(true, rel=1e-4)
    with pytest.warns(AccuracyWarning, match="repair"):
        assert skat(score, cov.round(3), rho=RHO).pvalue == pytest.approx(true, rel=0.02)
    twins = np.full((3, 3), 1 - 1e-9) + 1e-9 * np.eye(3)
    assert skat([4, 4, 4], twins, [1, 2, 5], RHO).pvalue == pytest.approx(reference.chi2.sf(16, 1), rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, np.nan], np.eye(2)), "score"),
        (([1, 1], np.eye(3)), "cov"),
        (([1], [1], None, 2), "rho"),
        (([1, 1], 1, [1]), "weights"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        skat(*arguments)


@pytest.mark.parametrize("variance", [0, 1e-29, -1e-15])
@pytest.mark.parametrize("rho", [0, [0, 0.5, 1]])
def test_a_variant_without_variance_is_left_out(variance, rho):
    without, cov = skat([0.5, 0.3], np.eye(2), rho=rho).pvalue, np.diag([1, 1, variance])
    assert skat([0.5, 0.3, 1e-13], cov, [1, 1, 25], rho).pvalue == pytest.approx(without, rel=1e-9, abs=0)
    with pytest.warns(AccuracyWarning, match="variant 'c' has no variance"):
        assert skat({"a": 0.5, "b": 0.3, "c": 6}, cov, rho=rho).pvalue == pytest.approx(without, rel=1e-9, abs=0)
    if variance <= 0:
        assert skat([3e-13], [[variance]], rho=rho).pvalue == 1


def test_a_minute_variance_that_the_weights_restore_is_kept():
    assert skat([1, 3e-10], [1, 1e-20], [1, 1e10]).logpvalue == pytest.approx(-5, rel=1e-9, abs=0)


@pytest.mark.parametrize("kind", [float, np.float32])
def test_scores_outside_the_range_of_cov_warn(kind):
    twins = np.array([[1, 1, 0.3], [1, 1, 0.3], [0.3, 0.3, 1]], kind)
    assert skat([5, 5, 1], twins).pvalue < 1e-5
    with pytest.warns(AccuracyWarning, match="outside the range"):
        skat([5, -5, 1], twins)  # a flipped allele


@pytest.mark.filterwarnings("ignore:variant .* has no variance")
def test_a_null_scan_with_monomorphic_variants_is_uniform():
    """Some are monomorphic in the sample, and some only in the covariance, as in a reference panel."""
    rng, people, pvalues = np.random.default_rng(0), 400, []
    covariates = np.linalg.qr(np.column_stack([np.ones(people), rng.normal(size=(people, 2))]))[0]
    for _ in range(1000):
        count = rng.integers(3, 15)
        genotypes = rng.binomial(2, np.append(0.2, 10 ** rng.uniform(-3.5, -1, count - 1)), (people, count)) * 1.0
        genotypes[:, 1] = 2 if rng.random() < 0.2 else genotypes[:, 1]
        weights = reference.beta.pdf(np.minimum(genotypes.mean(0), 2 - genotypes.mean(0)) / 2, 1, 25)
        adjusted = genotypes - covariates @ (covariates.T @ genotypes)
        scores, cov = adjusted.T @ rng.normal(size=people), adjusted.T @ adjusted
        if rng.random() < 0.2:
            cov[-1] = cov[:, -1] = 0
        pvalues.append(skat(scores, cov, weights).pvalue)
    assert reference.kstest(pvalues, "uniform").pvalue > 0.01 and min(pvalues) > 2.5e-6
