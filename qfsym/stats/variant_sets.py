"""SKAT and SKAT-O: tests of a set of variants, from their score statistics."""

import math
from itertools import combinations

import numpy as np
from scipy import special
from scipy.integrate import tanhsinh

from qfsym.distributions.batch import QuadFormBatch
from qfsym.distributions.quadform import QuadForm
from qfsym.forms.matrix.arguments import covariance_matrix, mean_vector
from qfsym.forms.matrix.semidefinite import EMPTY_ROW, Semidefinite
from qfsym.forms.roundoff import ARITHMETIC
from qfsym.foundation.containers import Alignment, Labels
from qfsym.foundation.errors import warn
from qfsym.foundation.inputs import EPS, Numbers
from qfsym.foundation.isolation import isolated
from qfsym.foundation.text import from_logarithm
from qfsym.foundation.types import Array, FloatArray, RealsLike
from qfsym.stats.results import SkatResult

_TOLERANCE = 1e-9  # of the integral, well inside the promised 1e-6
_LONGEST_PIECE = 4.0  # in standard deviations of the burden, so that no peak falls between the first nodes
_MOST_PIECES = 200
_NOTABLE = 0.01  # a p-value below this is checked for scores that cannot happen
_THINNEST = 1e-6  # an eigenvalue of the correlations below this adds nothing to a possible score
_ROUNDOFF_SCORE = 1e-6  # of the largest standard deviation: ten times that of a variance that is round-off


@isolated
def skat(score: RealsLike, cov: RealsLike, weights: RealsLike | None = None, rho: RealsLike = 0) -> SkatResult:
    r"""The sequence kernel association test, and for several `rho` its optimal version, SKAT-O.

    With :math:`Z` the weighted scores, :math:`Q_\rho = (1 - \rho) Z^T Z + \rho (\sum_j Z_j)^2`. For several
    :math:`\rho` the p-value is the exact probability that the smallest of their p-values is as small as the one seen,
    to 1e-6 of itself at any depth.

    The p-value is exact for normal scores. Those of rare variants with an unbalanced binary trait are far from normal,
    and there it can be too small by orders of magnitude.

    Parameters
    ----------
    score : array_like
        The score of each variant, normal with mean 0 under the null hypothesis.
    cov : array_like
        Their covariance, which may be singular or rounded, or their variances.
    weights : number or array_like, optional
        They multiply the scores. The default is 1.
    rho : number or array_like
        Between 0, which is SKAT, and 1, which is the burden test.

    Returns
    -------
    SkatResult

    Warns
    -----
    AccuracyWarning
        If a variant without variance has a score that is not round-off. Such variants are always left out. Also if a
        p-value below 0.01 owes a factor of ten to a part of the scores that `cov` rules out.

    Examples
    --------
    >>> result = qfsym.stats.skat([9.0, 7.5, 8.0], 0.7 * np.eye(3) + 0.3, rho=[0, 0.25, 0.5, 1])
    >>> print(f"{result.pvalue:.4e}", f"{result.pvalues.min():.4e}")
    6.0152e-29 4.9576e-29
    """
    alignment = Alignment()
    scores = Numbers.vector(score, "score", alignment).finite("score").floats
    scores = np.atleast_1d(scores)
    if scores.ndim > 1 or not scores.size:
        raise ValueError(f"score must have one value for each variant, not shape {scores.shape}")
    covariance = covariance_matrix(cov, scores.size, alignment)
    scales = mean_vector(1 if weights is None else weights, scores.size, alignment, "weights").floats
    given = Numbers.vector(rho, "rho")
    rhos = given.require((given.floats >= 0) & (given.floats <= 1), "rho", "between 0 and 1").floats.ravel()
    if not rhos.size:
        raise ValueError("rho must hold at least one value")

    kept = _with_variance(scores, covariance, scales, alignment.labels)
    if not len(kept):
        return _result(np.zeros(1), np.zeros((1, 1)), rhos)
    null = Semidefinite(covariance.reordered(kept, 0).reordered(kept, 1), "cov")
    scores, scales = scores[kept], scales[kept]
    factor = scales[:, None] * null.factor
    result = _result(scales * scores, factor, rhos)
    if result.pvalue < _NOTABLE and (possible := _within_range(scores, null)) is not None:
        log_p = _result(scales * possible, factor, rhos).logpvalue
        if abs(log_p - result.logpvalue) > math.log(10):
            warn(
                f"the scores have a part outside the range of cov, which cannot happen under the null hypothesis; "
                f"without it p is {from_logarithm(log_p, 2)}, not {from_logarithm(result.logpvalue, 2)}. "
                "Check that the scores and cov are of the same sample, order and alleles"
            )
    return result


def _with_variance(scores: FloatArray, cov: Numbers, scales: FloatArray, labels: Labels | None) -> Array:
    """The variants to keep. One has no variance if its whole row is round-off, before and after weighting."""
    variances, sizes = cov.floats.diagonal(), abs(scales) / (abs(scales).max() or 1)
    largest = max(variances.max(), 0)
    if variances.min() > ARITHMETIC * largest:
        return np.arange(len(scores))
    # With no positive variance there is no scale, and round-off is judged beside the unit of a score, 1.
    rows = abs(cov.floats).max(axis=1)
    is_zero = (variances <= 0) & (rows <= EMPTY_ROW[cov.roundoff > EPS] * (largest or 1))
    weighted = sizes**2 * variances
    is_minute = (variances <= ARITHMETIC * largest) & (variances > 0) & (weighted <= ARITHMETIC * weighted.max())
    absent = is_zero | is_minute
    level = _ROUNDOFF_SCORE * (math.sqrt(largest) or 1)
    if len(scored := np.flatnonzero(absent & (abs(scores) > level) & (scales != 0))):
        name, more = repr(labels[scored[0]]) if labels else scored[0], len(scored) - 1
        warn(
            f"variant {name} has no variance but the score {scores[scored[0]]:.3g}, which cannot happen under the null "
            f"hypothesis; it is left out{f', and so are {more} more' if more else ''}"
        )
    return np.flatnonzero(~absent)


def _within_range(scores: FloatArray, null: Semidefinite) -> FloatArray | None:
    """The scores' projection on the range of their covariance, as correlations; None if that is everything."""
    scales = np.where(null.scales > 0, null.scales, 1)
    axes, sizes, _ = np.linalg.svd(null.factor / scales[:, None], full_matrices=False)
    axes = axes[:, sizes**2 > max(_THINNEST, -2 * null.removed, len(scores) * null.roundoff)]
    return None if axes.shape[1] == len(scores) else scales * (axes @ (axes.T @ (scores / scales)))


def _result(z: FloatArray, factor: FloatArray, rhos: FloatArray) -> SkatResult:
    """For the weighted scores z, whose covariance is factor @ factor.T."""
    statistics = (1 - rhos) * (z @ z) + rhos * z.sum() ** 2
    # The test does not depend on the unit, in which nothing below may overflow.
    unit = abs(factor).max(initial=0) or 1
    factor = factor / unit
    burden = factor.sum(axis=0)
    if np.linalg.norm(burden) <= math.sqrt(ARITHMETIC) * np.linalg.norm(factor):  # the scores sum to a constant
        burden = 0 * burden
    gram = factor.T @ factor
    forms = [QuadForm(_positive(np.linalg.eigvalsh((1 - r) * gram + r * np.outer(burden, burden)))) for r in rhos]
    logs = np.array([q.logsf(x / unit**2) if q.weights.size else 0.0 for q, x in zip(forms, statistics, strict=True)])
    log_p = float(logs.min())
    if len(set(rhos)) > 1 and burden.any() and -math.inf < log_p < 0:
        thresholds = np.array([form.ilogsf(log_p) for form in forms])
        union = _log_union(factor, burden, rhos, thresholds, log_p)
        log_p = min(max(union, log_p), log_p + math.log(len(rhos)), 0.0)  # rounding aside, it lies between these
    statistic = statistics[0] if len(rhos) == 1 else math.exp(logs.min())
    return SkatResult(float(statistic), math.exp(log_p), log_p, rhos, statistics, np.exp(logs), logs)


def _positive(eigenvalues: FloatArray) -> FloatArray:
    return eigenvalues[eigenvalues > ARITHMETIC * eigenvalues.max(initial=0)]


def _log_union(
    factor: FloatArray, burden: FloatArray, rhos: FloatArray, thresholds: FloatArray, log_each: float
) -> float:
    """log P(Q_rho > its threshold, for some rho).

    Given the standardised burden u, Z = u * loadings + noise, and Z'Z is a noncentral form plus a multiple of u^2.
    """
    variance = burden @ burden
    direction = burden / math.sqrt(variance)
    loadings = factor @ direction
    axes, sizes, _ = np.linalg.svd(factor - np.outer(loadings, direction), full_matrices=False)
    kept = sizes**2 > ARITHMETIC * max(sizes.max() ** 2, loadings @ loadings)
    along = axes[:, kept].T @ loadings
    weights, nc, fixed = sizes[kept] ** 2, (along / sizes[kept]) ** 2, np.sum((loadings - axes[:, kept] @ along) ** 2)

    # Each rho rejects where the noncentral form exceeds a line in u^2, and for certain where that line is negative.
    end = math.sqrt(np.min(thresholds / (rhos * variance + (1 - rhos) * fixed)))
    certain, mixed = math.log(2) + special.log_ndtr(-end), rhos < 1
    if not weights.size:
        return float(certain)
    heights, slopes = thresholds[mixed] / (1 - rhos[mixed]), rhos[mixed] * variance / (1 - rhos[mixed]) + fixed

    def log_integrand(u: FloatArray) -> FloatArray:
        squares = u.reshape(-1, 1) ** 2
        batch = QuadFormBatch(np.broadcast_to(weights, (u.size, len(weights))), nc=squares * nc)
        tails = batch.logsf(np.min(heights - slopes * squares, axis=1)).reshape(u.shape)
        return tails - u**2 / 2 + math.log(2 / math.pi) / 2

    pieces = np.linspace(0, end, 2 + min(int(end / _LONGEST_PIECE), _MOST_PIECES))
    corners = _corners(heights, slopes, along @ along)
    breaks = np.unique(np.append(pieces, corners[corners < end]))
    breaks = breaks[np.append(np.diff(breaks) > 1e-12 * end, True)]
    found = tanhsinh(
        log_integrand,
        breaks[:-1],
        breaks[1:],
        log=True,
        minlevel=3,
        rtol=math.log(_TOLERANCE),
        atol=log_each + math.log(_TOLERANCE),
    )
    total = float(special.logsumexp([certain, *found.integral.real]))
    if not special.logsumexp(found.error.real) - total < math.log(1e3 * _TOLERANCE):
        warn("the integral of SKAT-O did not settle, so the p-value may have fewer than 6 correct digits")
    return total


def _corners(heights: FloatArray, slopes: FloatArray, centre_slope: float) -> FloatArray:
    """The u at which the lowest line changes, and at which it passes the noncentral form's centre."""
    with np.errstate(all="ignore"):
        squares = np.array(
            [(heights[i] - heights[j]) / (slopes[i] - slopes[j]) for i, j in combinations(range(len(heights)), 2)]
        )
        lines = heights - slopes * squares[:, None]
        lowest_two = np.sort(lines, axis=1)[:, :2]
        on_the_envelope = np.ptp(lowest_two, axis=1) <= 1e-9 * heights.max()
    return np.sqrt(np.append(squares[on_the_envelope & (squares > 0)], np.min(heights / (slopes + centre_slope))))
