"""SKAT and SKAT-O: tests of a set of variants, from their score statistics."""

import math
from itertools import combinations

import numpy as np
from scipy import special
from scipy.integrate import tanhsinh

from qfsym.distributions.batch import QuadFormBatch
from qfsym.distributions.quadform import QuadForm
from qfsym.forms.matrix.arguments import covariance_matrix, mean_vector
from qfsym.forms.matrix.semidefinite import Semidefinite
from qfsym.forms.roundoff import ARITHMETIC
from qfsym.foundation.containers import Alignment
from qfsym.foundation.errors import warn
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import FloatArray, RealsLike
from qfsym.stats.results import SkatResult

_TOLERANCE = 1e-9  # of the integral, well inside the promised 1e-6
_LONGEST_PIECE = 4.0  # in standard deviations of the burden, so that no peak falls between the first nodes
_MOST_PIECES = 200


@isolated
def skat(score: RealsLike, cov: RealsLike, weights: RealsLike | None = None, rho: RealsLike = 0) -> SkatResult:
    r"""The sequence kernel association test, and for several `rho` its optimal version, SKAT-O.

    With :math:`Z` the weighted scores, :math:`Q_\rho = (1 - \rho) Z^T Z + \rho (\sum_j Z_j)^2`. For several
    :math:`\rho` the p-value is the exact probability that the smallest of their p-values is as small as the one seen,
    to 1e-6 of itself at any depth.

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

    Examples
    --------
    >>> result = qfsym.stats.skat([9.0, 7.5, 8.0], 0.7 * np.eye(3) + 0.3, rho=[0, 0.25, 0.5, 1])
    >>> print(f"{result.pvalue:.4e}", f"{result.pvalues.min():.4e}")
    6.0152e-29 4.9576e-29
    """
    alignment = Alignment()
    scores = Numbers.vector(score, "score", alignment).finite("score").floats
    if scores.ndim > 1 or not scores.size:
        raise ValueError(f"score must have one value for each variant, not shape {scores.shape}")
    factor = Semidefinite(covariance_matrix(cov, scores.size, alignment), "cov").factor
    scales = mean_vector(1 if weights is None else weights, scores.size, alignment, "weights").floats
    given = Numbers.vector(rho, "rho")
    rhos = given.require((given.floats >= 0) & (given.floats <= 1), "rho", "between 0 and 1").floats.ravel()
    if not rhos.size:
        raise ValueError("rho must hold at least one value")

    z, factor = scales * scores, scales[:, None] * factor
    statistics = (1 - rhos) * (z @ z) + rhos * z.sum() ** 2
    # The test does not depend on the unit, in which nothing below may overflow.
    unit = abs(factor).max(initial=0)
    if not unit and z.any():
        raise ValueError("cov is zero wherever the weights are not, so these scores cannot happen")
    factor, unit = factor / (unit or 1), unit or 1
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
