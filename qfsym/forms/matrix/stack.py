"""The first attempt at x'Ax, for one matrix or a stack of them. See "The first attempt" in docs/theory/matrices.md.

It takes plain eigenvalues and bounds the effect of their error.
A point that it does not resolve goes on to `reduction.py`.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from qfsym.cgf.arithmetic import anywhere, column, larger, smaller, where
from qfsym.cgf.terms import Terms
from qfsym.forms.matrix.perturbation import Perturbation, outwards, rate_and_variances
from qfsym.forms.matrix.spectrum import SOLVER, eigenpairs, eigenvalues
from qfsym.forms.roundoff import WRONG_SIGN_ROUNDINGS
from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import Doubles, FloatArray, Kind, Values

# The largest asymmetry of the correlations that is ignored here; `Semidefinite` repairs or reports a larger one.
_ASYMMETRY = 1e-10
_NONCENTRAL_FACTOR = 4  # the factor by which a mean can enlarge the bound (M8)


class Bound(NamedTuple):
    """The numbers of a form that the bound (M8) needs. For many forms they are arrays."""

    error: Values  # epsilon_M of (M4)
    cov_error: Values  # eta kappa of (M6)
    size: Values
    nc: Values  # the sum of the noncentralities
    mean: Values
    highest: Values  # the largest weight, or 0 if none is positive
    depth: Values  # the size of the most negative weight, or 0 if none is negative

    def at(self, x: Values, kind: Kind) -> Values:
        """The bound on the absolute error of the log tail or density at x."""
        top, outward = outwards(self.mean, self.highest, self.depth, x)
        rate, variances = rate_and_variances(top, outward, self.size + self.nc, kind)
        return (rate * self.error + self.cov_error) * variances * where(self.nc > 0, _NONCENTRAL_FACTOR, 1)

    @property
    def for_each_coordinate(self) -> Values:
        """The size of the bound in the body of the distribution, divided by the number of coordinates."""
        return (self.error / larger(self.highest, self.depth) + self.cov_error) * (1 + self.nc / self.size)


@dataclass(slots=True)
class Reduced:
    """The forms sum_j weights[j] (z_j + centres[j])^2, with the coordinates on the last axis."""

    weights: FloatArray
    centres: FloatArray | None
    error: Values  # epsilon_M of (M4)
    cov_error: Values = 0.0

    def terms(self) -> Terms:
        nc = None if self.centres is None else self.centres**2
        return Terms.of(self.weights, np.ones(self.weights.shape[-1]), nc, 0 * self.error, 1.0)

    def bound(self) -> Bound:
        weights, size = self.weights, self.weights.shape[-1]
        if weights.ndim == 1 and self.centres is None:  # Python's floats are quicker
            ends = max(weights.item(-1), 0.0), max(-weights.item(0), 0.0)
            return Bound(float(self.error), float(self.cov_error), size, 0.0, sum(weights.tolist()), *ends)
        nc = 0 * weights if self.centres is None else self.centres**2
        ends = larger(weights.T[-1], 0.0), larger(-weights.T[0], 0.0)
        return Bound(self.error, self.cov_error, size, nc.sum(axis=-1), np.vecdot(weights, 1 + nc), *ends)

    def perturbation(self) -> Perturbation:
        return Perturbation.of_relative_covariance(self.cov_error).plus(column(self.error))


def from_eigenvalues(
    values: FloatArray, centres: FloatArray | None = None, error: Values = 0.0, roundoff: float = EPS
) -> Reduced:
    """The reduced form from ascending eigenvalues, whose matrix already had the error `error`.

    `roundoff` is the spacing of the type of the matrix's entries. In a form of one sign, every eigenvalue that a repair
    might drop is set to 0 and counted as an error. So the answers of this attempt hold whether or not the form is
    repaired.
    """
    lowest, highest = (values.item(0), values.item(-1)) if values.ndim == 1 else (values[:, 0], values[:, -1])
    largest = larger(highest, -lowest)
    error = error + SOLVER * largest
    # No sum in (M9) exceeds the Frobenius norm, and a repair drops eigenvalues of up to twice its level.
    level = 2 * WRONG_SIGN_ROUNDINGS * max(roundoff, EPS) * math.sqrt(values.shape[-1]) * largest
    if not anywhere(may_lose := (lowest <= level) & (smaller(highest, -lowest) <= level)):
        return Reduced(values, centres, error)
    lost = values * (abs(values) <= column(level * may_lose))
    return Reduced(values - lost, centres, error + abs(lost).max(axis=-1))


def diagonalised(matrices: FloatArray, means: FloatArray | None, error: Values = 0.0, roundoff: float = EPS) -> Reduced:
    """Reduce the forms of symmetric matrices in independent normal coordinates of variance 1, with these means."""
    if means is None:
        return from_eigenvalues(eigenvalues(matrices), None, error, roundoff)
    values, vectors = eigenpairs(matrices)
    return from_eigenvalues(values, (means[..., None, :] @ vectors)[..., 0, :], error, roundoff)


def _factors(correlations: FloatArray) -> tuple[FloatArray, FloatArray, Values]:
    """Cholesky's factors, their inverses, and whether they exist. One that does not is replaced by the identity."""
    if correlations.ndim == 2:
        factor, failed = lapack.dpotrf(correlations, lower=1)
        factor = np.eye(len(factor)) if failed else factor
        return factor, lapack.dtrtri(factor, lower=1)[0], not failed
    try:
        factors = np.linalg.cholesky(correlations).astype(float, copy=False)
    except np.linalg.LinAlgError:  # NumPy does not say which matrix failed
        found, inverses, exist = map(np.array, zip(*map(_factors, correlations), strict=True))
        return found, inverses, exist
    return factors, np.linalg.inv(factors), True


def _square_sums(matrices: FloatArray) -> Doubles:
    flat = matrices.reshape(*matrices.shape[:-2], -1)
    return np.vecdot(flat, flat)


@np.errstate(all="ignore")
def reduced(matrices: FloatArray, means: FloatArray | None, covs: FloatArray | None) -> Reduced:
    """Reduce the forms of symmetric, finite matrices.

    The error is infinite unless the covariance is plainly definite.
    """
    if covs is None:
        return diagonalised(matrices, means)
    scales = np.sqrt(covs.diagonal(0, -2, -1))
    products = scales[..., None] * scales[..., None, :]
    correlations, scaled = covs / products, matrices * products
    skew, size = correlations - correlations.swapaxes(-1, -2), np.sqrt(_square_sums(scaled))
    # Outside this range, squares overflow or underflow.
    is_sound = (_square_sums(skew) <= _ASYMMETRY**2) & (size > 1e-150) & (size < 1e150)
    if anywhere(~is_sound):
        correlations[~is_sound], skew[~is_sound], scaled[~is_sound] = np.eye(covs.shape[-1]), 0, 0
    factors, inverses, exist = _factors(correlations - skew / 2)
    # One over the smallest variance of a coordinate given the others.
    condition = (inverses * inverses).sum(axis=-2).max(axis=-1)
    whitened, centres = factors.swapaxes(-1, -2) @ scaled @ factors, None
    if means is not None:
        centres = (inverses @ (means / scales)[..., None])[..., 0]
    # An error of the centres has the same effect as one of the matrix, so it is added to that.
    error = 2 * EPS * size * (1 if means is None else 1 + np.sqrt(condition) / 2)
    found = diagonalised(whitened, centres, where(is_sound & exist, error, np.inf))
    found.cov_error = 2 * EPS * condition
    return found
