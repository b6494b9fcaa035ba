"""SKAT and SKAT-O: tests of a set of variants, from their score statistics."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sized
from concurrent.futures import Executor
from typing import Literal, TypeAlias

import numpy as np

from qfsym.forms.matrix.arguments import covariance_matrix, mean_vector, symmetric_part
from qfsym.forms.matrix.semidefinite import EMPTY_ROW, BeyondRepair, Semidefinite
from qfsym.forms.roundoff import ARITHMETIC
from qfsym.forms.scan import side_by_side
from qfsym.foundation import terminal
from qfsym.foundation.containers import Alignment, Labels, labels_of
from qfsym.foundation.errors import ConvergenceError, collecting_warnings, warn
from qfsym.foundation.inputs import EPS, Numbers, one_of
from qfsym.foundation.isolation import isolated
from qfsym.foundation.parallel import starmap
from qfsym.foundation.text import from_logarithm
from qfsym.foundation.types import FloatArray, IntArray, RealsLike
from qfsym.stats.optimal_skat import skat_result
from qfsym.stats.results import ScanResult, SkatResult

# The most genes and matrix entries in one task: enough work to be worth sending to a worker, in bounded memory.
_TASK_GENES, _TASK_ENTRIES = 32, 1 << 17
_NOTABLE = 0.01  # a p-value below this is checked for scores that cannot happen
_THINNEST = 1e-6  # an eigenvalue of the correlations below this adds nothing to a possible score
# A score below this share of the largest standard deviation is round-off.
# It is ten times the root of a variance that is round-off.
_ROUNDOFF_SCORE = 1e-6

_Gene: TypeAlias = tuple[str, object, object, object]  # its name, score, cov and weights


@isolated
def skat(
    score: RealsLike, cov: RealsLike, weights: RealsLike | None = None, rho: RealsLike = 0, clip: bool = False
) -> SkatResult:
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
    clip : bool
        Set the negative eigenvalues of `cov` to 0, however large they are. Pairwise-complete correlations have such.

    Returns
    -------
    SkatResult

    Warns
    -----
    AccuracyWarning
        If a variant without variance has a score that is not round-off. Such variants are always left out. Also if a
        p-value below 0.01 owes a factor of ten to a part of the scores that `cov` rules out.

    See Also
    --------
    skat_scan

    Notes
    -----
    The p-value of SKAT-O is one integral of exact tails. See :doc:`/docs/theory/skat`.

    References
    ----------
    M. C. Wu and others (2011). American Journal of Human Genetics 89, 82-93.

    S. Lee, M. C. Wu and X. Lin (2012). Biostatistics 13, 762-775.

    Examples
    --------
    >>> result = qfsym.stats.skat([9.0, 7.5, 8.0], 0.7 * np.eye(3) + 0.3, rho=[0, 0.25, 0.5, 1])
    >>> print(f"{result.pvalue:.4e}", f"{result.pvalues.min():.4e}")
    6.0152e-29 4.9576e-29
    """
    return _test(score, cov, weights, _checked_rhos(rho), clip)


@isolated
def skat_scan(
    scores: Iterable[RealsLike],
    covs: Iterable[RealsLike],
    weights: Iterable[RealsLike] | None = None,
    rho: RealsLike = 0,
    clip: bool = False,
    nan_policy: Literal["raise", "propagate"] = "raise",
    executor: Executor | None = None,
    progress: bool | None = None,
) -> ScanResult:
    """`skat` for one gene after another (Wu and others 2011; Lee, Wu and Lin 2012).

    Only a few genes are in memory at a time, so the arguments may be generators that read files.

    Parameters
    ----------
    scores, covs, weights : iterable
        With an entry for each gene, as in `skat`. Dicts are matched by their keys.
    rho, clip
        As in `skat`, for all genes.
    nan_policy : {"raise", "propagate"}
        With "propagate", a gene that is not valid gives NaN instead of an error.
    executor : concurrent.futures.Executor, optional
        It shares out the genes, and does not change the results.
    progress : bool, optional
        Whether a long scan shows its progress on standard error. By default it does on a terminal.

    Returns
    -------
    ScanResult

    See Also
    --------
    skat, qfsym.QuadFormBatch.from_matrices

    References
    ----------
    M. C. Wu and others (2011). American Journal of Human Genetics 89, 82-93.

    S. Lee, M. C. Wu and X. Lin (2012). Biostatistics 13, 762-775.

    Examples
    --------
    >>> scores, covs = [[1, 1], [3, 4], [np.nan]], [np.eye(2), np.eye(2), [1]]
    >>> qfsym.stats.skat_scan(scores, covs, nan_policy="propagate").logpvalue.round(6)
    array([ -1. , -12.5,   nan])
    """
    keep_bad = one_of(nan_policy, "nan_policy", ("raise", "propagate")) == "propagate"
    rhos, labels, found = _checked_rhos(rho), labels_of(scores), [np.empty((0, 2))]
    groups = _in_groups(side_by_side(scores=scores, covs=covs, weights=weights), labels)
    with terminal.progress("genes", len(scores) if isinstance(scores, Sized) else None, progress, counts=True) as bar:
        for part in starmap(_test_each, ((group, rhos, clip, keep_bad) for group in groups), executor):
            found.append(part)
            bar.update(len(part))
    statistics, logs = np.concatenate(found).T
    return ScanResult(statistics, np.exp(logs), logs)


def _in_groups(genes: Iterator[tuple[object, ...]], labels: Labels | None) -> Iterator[list[_Gene]]:
    group: list[_Gene] = []
    entries = 0
    for index, (score, cov, weights) in enumerate(genes):
        # We copy the arrays, because a file reader may reuse them for the next gene.
        score, cov, weights = (each.copy() if isinstance(each, np.ndarray) else each for each in (score, cov, weights))
        group.append((f"gene {labels[index] if labels else index!r}", score, cov, weights))
        entries += len(score) ** 2 if isinstance(score, Sized) and getattr(score, "shape", None) != () else 1
        if len(group) == _TASK_GENES or entries >= _TASK_ENTRIES:
            yield group
            group, entries = [], 0
    if group:
        yield group


def _test_each(genes: list[_Gene], rhos: FloatArray, clip: bool, keep_bad: bool) -> FloatArray:
    """Test each gene, and return a row for each with its statistic and its log p-value."""
    found = np.full((len(genes), 2), np.nan)
    for row, (name, score, cov, weights) in zip(found, genes, strict=True):
        with collecting_warnings() as messages:
            try:
                result = _test(score, cov, weights, rhos, clip)
                row[:] = result.statistic, result.logpvalue
            except (TypeError, ValueError, ConvergenceError) as error:
                if not keep_bad:
                    raise type(error)(f"{name}: {error}") from None
        for message in messages:
            warn(f"{name}: {message}")
    return found


def _checked_rhos(rho: RealsLike) -> FloatArray:
    given = Numbers.vector(rho, "rho")
    rhos = given.require((given.floats >= 0) & (given.floats <= 1), "rho", "between 0 and 1").floats.ravel()
    if not rhos.size:
        raise ValueError("rho must hold at least one value")
    return rhos


def _null_covariance(cov: Numbers, clip: bool) -> Semidefinite:
    if clip:
        values, vectors = np.linalg.eigh(symmetric_part(cov.floats))
        # Only the symmetric part changes, so `Semidefinite` still checks any asymmetry.
        if values[0] < -ARITHMETIC * values[-1]:
            cov = Numbers(cov.floats - (vectors * np.minimum(values, 0)) @ vectors.T, None, cov.roundoff)
    try:
        return Semidefinite(cov, "cov")
    except BeyondRepair as error:
        if "semidefinite" not in str(error):
            raise
        raise ValueError(f"{error}. Or pass clip=True, which does that") from None


def _test(score: object, cov: object, weights: object, rhos: FloatArray, clip: bool) -> SkatResult:
    alignment = Alignment()
    scores = Numbers.vector(score, "score", alignment).finite("score").floats
    scores = np.atleast_1d(scores)
    if scores.ndim > 1 or not scores.size:
        raise ValueError(f"score must have one value for each variant, not shape {scores.shape}")
    covariance = covariance_matrix(cov, scores.size, alignment)
    scales = mean_vector(1 if weights is None else weights, scores.size, alignment, "weights").floats

    kept = _with_variance(scores, covariance, scales, alignment.labels)
    if not len(kept):
        return skat_result(np.zeros(1), np.zeros((1, 1)), rhos)
    order = None if len(kept) == len(scores) else kept
    null = _null_covariance(covariance.reordered(order, 0).reordered(order, 1), clip)
    scores, scales = scores[kept], scales[kept]
    factor = scales[:, None] * null.factor
    result = skat_result(scales * scores, factor, rhos)
    if result.pvalue < _NOTABLE and (possible := _within_range(scores, null)) is not None:
        log_p = skat_result(scales * possible, factor, rhos).logpvalue
        if abs(log_p - result.logpvalue) > math.log(10):
            warn(
                f"the scores have a part outside the range of cov, which cannot happen under the null hypothesis; "
                f"without it p is {from_logarithm(log_p, 2)}, not {from_logarithm(result.logpvalue, 2)}. "
                "Check that the scores and cov are of the same sample, order and alleles"
            )
    return result


def _with_variance(scores: FloatArray, cov: Numbers, scales: FloatArray, labels: Labels | None) -> IntArray:
    """The indices of the variants that have variance, judged both before and after weighting.

    The others are left out.
    """
    variances, sizes = cov.floats.diagonal(), abs(scales) / (abs(scales).max() or 1)
    largest = max(variances.max(), 0)
    if variances.min() > ARITHMETIC * largest:
        return np.arange(len(scores))
    # If no variance is positive, the matrix gives no scale, and we judge round-off against a score of 1.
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
    """Project the scores on the range of their covariance, on the scale of correlations. None if it has full rank."""
    scales = np.where(null.scales > 0, null.scales, 1)
    axes, sizes, _ = np.linalg.svd(null.factor / scales[:, None], full_matrices=False)
    axes = axes[:, sizes**2 > max(_THINNEST, -2 * null.removed, len(scores) * null.roundoff)]
    return None if axes.shape[1] == len(scores) else scales * (axes @ (axes.T @ (scores / scales)))
