"""The pseudolikelihood ratio test of no effect in nonparametric regression, and its power."""

from __future__ import annotations

import math

import numpy as np
from scipy import linalg, optimize

from qfsym.distributions.quadform import QuadForm
from qfsym.forms.computed import ComputedForm
from qfsym.forms.matrix.spectrum import SOLVER
from qfsym.foundation.containers import Alignment, labels_of
from qfsym.foundation.docstrings import filled
from qfsym.foundation.inputs import EPS, Numbers, finite_scalar
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import Array, FloatArray, RealLike, RealsLike
from qfsym.laws.methods import Method
from qfsym.stats.data import design, observations, varying_sample
from qfsym.stats.ratios import diagonal_ratio, takes_the_ratio
from qfsym.stats.results import TestResult

_SMOOTHER = """
    x : array_like
        One covariate, or a column for each.
    bandwidth : number or array_like
        The H of the kernel ``exp(-|H^-1 (x_j - x_i)|^2 / 2)``, on the scale of a standard deviation: a number,
        one for each covariate, or a matrix.
"""


def _in_bandwidths(x: Array, bandwidth: Numbers) -> Array:
    width, size = Numbers.of(bandwidth, "bandwidth").finite("bandwidth"), x.shape[1]
    if width.shape in ((), (size,)):
        return x / width.positive("bandwidth").floats
    if width.shape != (size, size):
        raise ValueError(
            f"bandwidth must be a number, {size} numbers or a {size} by {size} matrix, not of shape {width.shape}"
        )
    matrix = width.floats
    if not np.allclose(matrix, matrix.T, rtol=1e-10, atol=0) or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise ValueError("bandwidth must be a symmetric positive definite matrix")
    return np.linalg.solve(matrix, x.T).T


@isolated
@filled(smoother=_SMOOTHER)
def local_linear_smoother(x: RealsLike, bandwidth: RealsLike, at: RealsLike | None = None) -> FloatArray:
    """The matrix S for which ``S @ y`` is the local linear fit.

    Parameters
    ----------
    {smoother}
    at : array_like, optional
        Where to fit. By default at `x`.

    See Also
    --------
    no_effect

    Examples
    --------
    >>> (qfsym.stats.local_linear_smoother([0, 1, 3], 1, at=[2]) @ [0, 2, 6]).round(9)    # a line stays one
    array([4.])
    """
    covariates = Alignment()
    covariates.order(labels_of(x, 1), "x")
    x = design(x, "x")
    at = x if at is None else Numbers(design(at, "at")).reordered(covariates.order(labels_of(at, 1), "at"), 1).floats
    widths = Numbers.vector(bandwidth, "bandwidth", covariates)
    if at.shape[1] != x.shape[1]:
        raise ValueError(f"at must have {x.shape[1]} columns like x, not {at.shape[1]}")
    centre = x.mean(axis=0)
    points, rows = _in_bandwidths(x - centre, widths), []
    for target in _in_bandwidths(at - centre, widths):
        offsets = points - target
        distances = np.sum(offsets**2, axis=1)
        weights = np.exp((distances.min() - distances) / 2)
        weights /= weights.sum()
        # We centre at the weighted mean, where the level and the slopes are fitted separately and nothing cancels.
        mean = weights @ offsets
        centred = np.sqrt(weights)[:, None] * (offsets - mean)
        scales = np.linalg.norm(centred, axis=0)
        scales[scales == 0] = 1
        rows.append(weights - (mean / scales) @ np.linalg.pinv(centred / scales, 1e-12) * np.sqrt(weights))
    return np.array(rows)


def _residual_spectrum(
    x: RealsLike, bandwidth: RealsLike, count: int, partner: str, alignment: Alignment
) -> tuple[FloatArray, FloatArray]:
    """The shares and the orthonormal contrasts z for which RSS0 = sum(z^2) and RSS1 = sum(shares * z^2)."""
    covariates = Alignment()
    covariates.order(labels_of(x, 1), "x")
    x, widths = design(x, "x", count, partner, alignment), Numbers.vector(bandwidth, "bandwidth", covariates)
    if count < x.shape[1] + 3:
        raise ValueError(
            f"{partner} is too short: {x.shape[1]} covariates need {x.shape[1] + 3} observations, not {count}"
        )
    if not np.ptp(x, axis=0).any():
        raise ValueError("x is constant, so it can have no effect to test")
    contrasts = linalg.null_space(np.ones((1, count)))
    _, singular, turn = np.linalg.svd(
        contrasts - local_linear_smoother(x, widths.stored()) @ contrasts, full_matrices=False
    )
    if singular[0] < 1e6 * EPS:
        raise ValueError("bandwidth is so small that the smoother passes through every point")
    return singular**2, turn @ contrasts.T


@isolated
@filled(smoother=_SMOOTHER)
def no_effect(
    x: RealsLike, y: RealsLike, bandwidth: RealsLike, method: Method = "exact", **options: object
) -> TestResult:
    """Test a constant mean against a smooth function of x, by the statistic (RSS0 - RSS1) / RSS1.

    Parameters
    ----------
    {smoother}
    y : array_like
        The response.
    method : str or Approximation
        How the tail is computed. Its options follow as keywords.

    Returns
    -------
    TestResult

    See Also
    --------
    no_effect_power, local_linear_smoother

    Notes
    -----
    The p-value is exact for independent normal errors.

    References
    ----------
    A. Azzalini, A. W. Bowman and W. Hardle (1989). Biometrika 76, 1-11.

    Examples
    --------
    >>> x = np.arange(30.0)
    >>> y = np.sin(x / 3) + np.cos(x**2)
    >>> print(f"{qfsym.stats.no_effect(x, y, 3).pvalue:.4f}")
    0.0235
    """
    alignment = Alignment()
    y = varying_sample(y, "y", alignment)
    shares, contrasts = _residual_spectrum(x, bandwidth, len(y), "y", alignment)
    z = contrasts @ ((y - y.mean()) / np.ptp(y))
    if shares @ z**2 <= (16 * len(y) * EPS) ** 2 * (z @ z):
        raise ValueError("the smoother fits y exactly, so the residuals are only round-off")
    quotient = float(z @ z / (shares @ z**2))
    # A share is the square of a singular value, which is off by SOLVER times the largest.
    form = ComputedForm.of_eigenvalues(1 - quotient * shares, 2 * SOLVER * quotient * np.sqrt(shares * shares[0]) + EPS)
    if takes_the_ratio(options):
        log_p = float(diagonal_ratio(1 - shares, shares, method, options).logsf(quotient - 1))
    else:
        log_p = float(QuadForm._of(form).using(method, **options).logsf(0))
    return TestResult(quotient - 1, math.exp(log_p), log_p)


@isolated
@filled(smoother=_SMOOTHER)
def no_effect_power(
    x: RealsLike,
    mean: RealsLike,
    sigma: RealLike,
    bandwidth: RealsLike,
    level: float = 0.05,
    method: Method = "exact",
    **options: object,
) -> float:
    """The exact probability that `no_effect` rejects, for independent normal errors.

    Parameters
    ----------
    {smoother}
    mean : array_like
        The true mean at each observation.
    sigma : number
        The errors' standard deviation.
    level : float
        The test's level of significance.
    method : str or Approximation
        That by which the test finds its critical value.

    See Also
    --------
    no_effect

    References
    ----------
    A. Azzalini, A. W. Bowman and W. Hardle (1989). Biometrika 76, 1-11.

    Examples
    --------
    >>> x = np.arange(30.0)
    >>> print(f"{qfsym.stats.no_effect_power(x, np.sin(x / 3), 1, 3):.3f}")
    0.661
    """
    alignment = Alignment()
    mean, spread, size = (
        observations(mean, "mean", alignment),
        float(finite_scalar(sigma, "sigma")),
        float(finite_scalar(level, "level")),
    )
    if spread <= 0:
        raise ValueError(f"sigma must be positive, not {sigma}")
    if not 0 < size < 1:
        raise ValueError(f"level must be between 0 and 1, not {level}")
    shares, contrasts = _residual_spectrum(x, bandwidth, len(mean), "mean", alignment)

    def excess(share: float) -> float:  # the test rejects when RSS1 / RSS0 is below the critical share
        return QuadForm(share - shares).using(method, **options).sf(0) - size

    margin = 1e-9 * np.ptp(shares)
    if takes_the_ratio(options):
        critical = 1 / (1 + diagonal_ratio(1 - shares, shares, method, options).isf(size))
    else:
        critical = optimize.brentq(excess, shares.min() + margin, shares.max() - margin, xtol=1e-300, rtol=1e-14)
    return float(QuadForm(critical - shares, nc=(contrasts @ (mean - mean.mean()) / spread) ** 2).sf(0))
