"""The Durbin-Watson test."""

import math

import numpy as np

from qfsym.distributions.quadform import QuadForm
from qfsym.forms.computed import ComputedForm
from qfsym.forms.matrix.spectrum import SOLVER
from qfsym.foundation.containers import Alignment
from qfsym.foundation.inputs import EPS, one_of
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import RealsLike
from qfsym.laws.methods import Method
from qfsym.stats.data import exact_design, observations
from qfsym.stats.residuals import residual_basis
from qfsym.stats.results import TestResult

MAX_OBSERVATIONS = 20_000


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
        How the tail is computed. Its options follow as keywords.

    Returns
    -------
    TestResult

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
    if len(y) > MAX_OBSERVATIONS:
        raise ValueError(
            f"y has {len(y)} values; the exact test needs all eigenvalues, and stops at {MAX_OBSERVATIONS}"
        )
    basis = residual_basis(columns)
    if not basis.shape[1]:
        raise ValueError(f"X has rank {len(y)}, as many as y has values, so no residual degrees of freedom are left")
    y = y / (abs(y).max() or 1)
    residuals = basis @ (basis.T @ y)
    if np.linalg.norm(residuals) <= 16 * len(y) * EPS * np.linalg.norm(y):
        raise ValueError("X fits y exactly, so the residuals are only round-off")
    statistic = float(np.sum(np.diff(residuals) ** 2) / np.sum(residuals**2))

    differences = np.diff(basis, axis=0)
    eigenvalues = np.linalg.eigvalsh(differences.T @ differences)
    if np.ptp(eigenvalues) <= 16 * len(y) * EPS:  # the statistic is a constant, and shows nothing
        return TestResult(statistic, 1.0, 0.0)
    # Forming the matrix and solving it each leave a share of its norm, which is at most 4.
    form = QuadForm._of(ComputedForm.of_eigenvalues(eigenvalues - statistic, 2 * SOLVER * 4)).using(method, **options)
    if alternative == "two-sided":
        log_p = min(0.0, math.log(2) + min(form.logcdf(0), form.logsf(0)))
    else:
        log_p = form.logcdf(0) if alternative == "greater" else form.logsf(0)
    return TestResult(statistic, math.exp(log_p), float(log_p))
