"""The Durbin-Watson test."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy import linalg

from qfsym.distributions.base import Distribution
from qfsym.distributions.quadform import QuadForm
from qfsym.forms.base import Form
from qfsym.forms.computed import ComputedForm
from qfsym.forms.determinant import DeterminantForm
from qfsym.forms.matrix.spectrum import SOLVER
from qfsym.foundation.containers import MAX_DENSE_SIZE, Alignment
from qfsym.foundation.inputs import EPS, one_of
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import FloatArray, RealsLike
from qfsym.laws.methods import Method
from qfsym.stats.cosines import ResidualCgf
from qfsym.stats.data import exact_design, observations
from qfsym.stats.design import column_span
from qfsym.stats.ratios import diagonal_ratio, takes_the_ratio
from qfsym.stats.results import TestResult

# Determinants are quicker than eigenvalues from this many observations, in all and for each regressor.
_FEWEST_OBSERVATIONS, _PER_REGRESSOR = 400, 40
# The limit for determinants. The columns' pairwise products then take a gigabyte at a million observations.
_MOST_REGRESSORS = 100


@isolated
def durbin_watson(
    y: RealsLike, X: RealsLike, alternative: str = "greater", method: Method = "exact", **options: object
) -> TestResult:
    """Test the errors of a regression for first-order autocorrelation, with the exact p-value.

    Parameters
    ----------
    y : array_like
        The response, in the order of time.
    X : array_like
        The full design matrix, with its column of ones if there is an intercept. It may be rank deficient.
    alternative : {"greater", "less", "two-sided"}
        "greater" is positive autocorrelation.
    method : str or Approximation
        How the tail is computed. Its options follow as keywords, such as the ``of`` of `Ratio.using`.

    Returns
    -------
    TestResult

    See Also
    --------
    qfsym.Ratio

    Notes
    -----
    The exact test needs no eigenvalues, and takes a time of n log n. See :doc:`/docs/theory/determinants`.

    References
    ----------
    J. Durbin and G. S. Watson (1950). Biometrika 37, 409-428.

    Examples
    --------
    >>> x = np.arange(30.0)
    >>> y = np.sin(x / 3) + np.cos(x**2)
    >>> print(f"{qfsym.stats.durbin_watson(y, np.column_stack([np.ones(30), x])).pvalue:.4f}")
    0.0020
    """
    one_of(alternative, "alternative", ("greater", "less", "two-sided"))
    alignment = Alignment()
    y = observations(y, "y", alignment)
    columns = exact_design(X, "X", len(y), "y", alignment)
    if len(y) > MAX_DENSE_SIZE and columns.shape[1] > _MOST_REGRESSORS:
        raise ValueError(f"above {MAX_DENSE_SIZE:,} observations, X may have at most {_MOST_REGRESSORS} columns")
    span = column_span(columns)
    if span.shape[1] == len(y):
        raise ValueError(f"X has rank {len(y)}, as many as y has values, so no residual degrees of freedom are left")
    y = y / (abs(y).max() or 1)
    residuals = y - span @ (span.T @ y)
    residuals -= span @ (span.T @ residuals)
    if np.linalg.norm(residuals) <= 16 * min(len(y), MAX_DENSE_SIZE) * EPS * np.linalg.norm(y):
        raise ValueError("X fits y exactly, so the residuals are only round-off")
    statistic = float(np.sum(np.diff(residuals) ** 2) / np.sum(residuals**2))

    dense = partial(_by_eigenvalues, span, statistic)
    null: Form
    of_the_ratio = takes_the_ratio(options)
    is_long = len(y) >= max(_FEWEST_OBSERVATIONS, _PER_REGRESSOR * span.shape[1]) and span.shape[1] <= _MOST_REGRESSORS
    if len(y) > MAX_DENSE_SIZE or (method == "exact" and is_long):
        null = DeterminantForm.indefinite(ResidualCgf(span, statistic), len(y), dense)
    elif np.ptp((null := dense()).weighted.weights.floats) <= 16 * len(y) * EPS:
        return TestResult(statistic, 1.0, 0.0)  # the statistic is constant, so it is no evidence
    law: Distribution
    if of_the_ratio:
        values = null.weighted.weights.floats + statistic
        law, point = diagonal_ratio(values, np.ones(len(values)), method, options), statistic
    else:
        law, point = QuadForm._of(null).using(method, **options), 0.0
    if alternative == "two-sided":
        log_p = min(0.0, math.log(2) + min(law.logcdf(point), law.logsf(point)))
    else:
        log_p = law.logcdf(point) if alternative == "greater" else law.logsf(point)
    return TestResult(statistic, math.exp(log_p), float(log_p))


def _by_eigenvalues(span: FloatArray, statistic: float) -> ComputedForm:
    basis = linalg.qr(span)[0][:, span.shape[1] :] if span.size else np.eye(len(span))
    differences = np.diff(basis, axis=0)
    # Forming the matrix and finding its eigenvalues each err by SOLVER times its norm, which is at most 4.
    return ComputedForm.of_eigenvalues(np.linalg.eigvalsh(differences.T @ differences) - statistic, 2 * SOLVER * 4)
