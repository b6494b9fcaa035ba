"""Factorising and repairing a matrix that must be positive semidefinite, such as a covariance or a ratio's B."""

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from qfsym.forms.matrix.arguments import symmetric_part
from qfsym.forms.matrix.perturbation import Norms, Perturbation
from qfsym.forms.roundoff import ARITHMETIC
from qfsym.foundation import decompositions
from qfsym.foundation.errors import warn
from qfsym.foundation.inputs import EPS, Numbers
from qfsym.foundation.integer_matrices import Rationals
from qfsym.foundation.types import Array, FloatArray

# How far a repair may move an entry, as a share of sqrt(c_ii c_jj): without a warning, and at most.
# Both are promised in docs/accuracy.md.
_SILENT_REPAIR, _LARGEST_REPAIR = 1e-6, 0.01
# A row whose entries are below this share of the largest may be a row of zeros, since computing an inverse leaves so
# much round-off. The first share is for doubles, and the second for narrower types.
EMPTY_ROW = (2e-10, 1e-4)
# A factorisation in doubles can leave so large a remainder even if the matrix is exactly semidefinite.
_UNRESOLVED = 1e-12


class BeyondRepair(ValueError):
    """The argument `name` is too far from semidefinite. Its repair would move entries by `moved`."""

    moved, name = np.inf, "cov"


class Semidefinite:
    """The symmetric part of the given matrix if that is semidefinite, and otherwise its repair, factor @ factor.T.

    Everything is judged on the scale of correlations, so that a small variance is not mistaken for round-off. A matrix
    that stands only in x'Bx need not be `symmetric`.
    """

    def __init__(self, given: Numbers, name: str, symmetric: bool = True) -> None:
        self.name, self.given, self.roundoff = name, given, given.roundoff
        self.floats = symmetric_part(given.floats)
        variances = self.floats.diagonal()
        self.is_diagonal = linalg.bandwidth(given.floats) == (0, 0) and bool((variances >= 0).all())
        self.scales = np.sqrt(np.maximum(variances, 0))
        self._target = given.floats if symmetric else self.floats  # what a repair must stay close to
        # `removed` is the lowest eigenvalue of the correlations before a repair.
        self.repaired, self.removed = False, 0.0
        self.remainder, self.condition = 0.0, 1.0
        if self.is_diagonal:
            self.pivots = np.flatnonzero(variances)
            self.factor: FloatArray = np.diag(self.scales)[:, self.pivots]
        else:
            self._factorise()
            if self.floats is not self._target or self.remainder > _UNRESOLVED:
                self._repair(name)
        # A diagonal factor has no error but its rounding, and neither has one that defines the repaired matrix.
        self.backward_error = 0.0 if self.is_diagonal or self.repaired else 2 * EPS
        self.is_nonsingular = self.factor.shape[1] == len(variances)
        self.is_truncated = bool(self.backward_error) and not self.is_nonsingular

    def perturbation(self, norms: Norms, eta: float) -> Perturbation:
        keeps_its_range = self.is_diagonal or self.is_nonsingular or eta == self.backward_error
        return Perturbation.of_covariance(norms, eta, self.condition if keeps_its_range else np.inf)

    @cached_property
    def sizes(self) -> FloatArray:
        """Sizes such that `floats` is within EPS times them of `rationals`, which may be the product of the factor."""
        if self.is_diagonal or (self.is_nonsingular and not self.repaired):
            return abs(self.floats)
        if self.repaired:
            return abs(self.factor) @ abs(self.factor).T
        return abs(self.floats) + abs(self.floats - self.factor @ self.factor.T) / EPS

    def _factorise(self) -> None:
        """Factorise by Cholesky's method with pivoting, which finds the rank without eigenvalues."""
        scales = np.where(self.scales > 0, self.scales, 1)
        with np.errstate(over="ignore"):
            scaled = np.clip(self.floats / scales / scales[:, None], -2, 2)
        triangle, order, rank, _ = lapack.dpstrf(scaled, tol=max(ARITHMETIC, len(scaled) * EPS), lower=1)
        factor = np.zeros((len(scaled), rank))
        factor[order - 1] = np.tril(triangle)[:, :rank]
        self.factor, self.pivots = factor * self.scales[:, None], order[:rank] - 1
        self.condition = triangle[rank - 1, rank - 1] ** -2 if rank else 1.0
        rest = order[rank:] - 1
        if self.floats[self.scales == 0].any():
            self.remainder = np.inf
        elif len(rest):
            self.remainder = float(abs(scaled[np.ix_(rest, rest)] - factor[rest] @ factor[rest].T).max())

    def _repair(self, name: str) -> None:
        given = self._target
        if self.floats is not given and _is_a_triangle(given, self.scales):
            raise refusal(given, name, np.inf)
        largest = abs(given).max()
        # A row that is all round-off, like a dummy variable's in a projection, has no scale of its own.
        noise = EMPTY_ROW[self.roundoff > EPS] * largest
        empty = abs(self.floats).max(axis=1) <= noise
        choices = [self.scales] if self.scales.all() or not given[self.scales == 0].any() else []
        if empty.any():
            choices.append(np.where(empty, np.sqrt(largest), self.scales))
        indefinite, best = self.remainder > _UNRESOLVED, np.inf
        if not indefinite and _largest_move(given, self.floats, self.scales) <= _SILENT_REPAIR:
            return
        for scales in choices:
            factor, lowest = _without_negative_part(self.floats, scales) if indefinite else (self.factor, 0.0)
            moved = _largest_move(given, factor @ factor.T, scales)
            if moved < best:
                best, self.factor, self.removed = moved, factor, lowest
            if best <= _SILENT_REPAIR:
                break
        if not best <= _LARGEST_REPAIR:
            raise refusal(given, name, best)
        if best > _SILENT_REPAIR:
            fault = "positive semidefinite" if indefinite else "symmetric"
            warn(f"{name} is not quite {fault}; its repair moved entries by up to {best:.1e} of their scale")
        if indefinite:
            self.repaired, self.remainder, self.floats = True, 0.0, self.factor @ self.factor.T

    @cached_property
    def _symmetric(self) -> Rationals:
        return self.given.rationals().symmetric_part()

    @cached_property
    def exact_pivots(self) -> tuple[int, ...] | None:
        """The rows that span the given matrix exactly, or None if the factor has replaced that matrix."""
        if self.repaired:
            return None
        if self.is_diagonal or len(self.pivots) == len(self.floats):
            return tuple(self.pivots.tolist())
        return decompositions.spanning_rows(self._symmetric)

    def rationals(self, digits: int | None = None) -> Rationals:
        if self.exact_pivots is not None:
            return self._symmetric
        return Rationals.of(self.factor) @ Rationals.of(self.factor).T

    def span(self) -> Rationals | None:
        if self.exact_pivots is None:
            return None if self.is_nonsingular else Rationals.of(self.factor)
        pivots = list(self.exact_pivots)
        return None if len(pivots) == len(self.floats) else Rationals(self._symmetric.integers[:, pivots])

    def precise_factor(self, bits: int, as_in_doubles: bool = False) -> Rationals:
        if self.exact_pivots is None:
            return Rationals.of(self.factor)
        pivots = self.pivots.tolist() if as_in_doubles else self.exact_pivots
        return decompositions.cholesky(self._symmetric, pivots, bits)


def _is_a_triangle(matrix: Array, scales: FloatArray) -> bool:
    """Whether each pair of variables has its entry on one side only, in whatever order the variables stand."""
    filled = (matrix != 0) & ~np.eye(len(matrix), dtype=bool)
    return not (filled & filled.T).any() and _largest_move(matrix, matrix.conj().T, scales) > 2 * _SILENT_REPAIR


def refusal(matrix: Array, name: str, moved: float) -> BeyondRepair:
    """The error for a matrix that cannot be repaired, with a line of code that would force it. It may be complex."""
    adjoint, transposed = matrix.conj().T, ".conj().T" if np.iscomplexobj(matrix) else ".T"
    scales = np.sqrt(np.maximum(matrix.diagonal().real, 0))
    is_a_triangle = _is_a_triangle(matrix, scales)
    if is_a_triangle or _largest_move(matrix, adjoint, scales) > 2 * _LARGEST_REPAIR:
        skew = np.nan_to_num(abs(matrix - adjoint) / np.outer(scales, scales))
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        both = f"{name} + {name}{transposed}"
        error = BeyondRepair(
            f"{name} must be {'symmetric' if transposed == '.T' else 'Hermitian'}, but "
            f"{'it holds only one triangle: ' * is_a_triangle}{name}[{i}, {j}] is {matrix[i, j]} and {name}[{j}, {i}] "
            f"is {matrix[j, i]}. To repair it: {name} = "
            + (f"{both} - np.diag(np.diag({name}))" if is_a_triangle else f"({both}) / 2")
        )
    else:
        size = f", and a repair would move entries by {moved:.2g} of their scale" if moved < np.inf else ""
        error = BeyondRepair(
            f"{name} must be positive semidefinite, but it has the eigenvalue "
            f"{np.linalg.eigvalsh(matrix / 2 + adjoint / 2)[0]:.3g}{size}. To repair it all the same: "
            f"w, V = np.linalg.eigh({name}); {name} = (V * w.clip(0)) @ V{transposed}"
        )
    error.moved, error.name = moved, name
    return error


def _without_negative_part(matrix: FloatArray, scales: FloatArray) -> tuple[FloatArray, float]:
    """The factor of the nearest semidefinite matrix, and the lowest eigenvalue, on the scale of correlations."""
    divisors = np.where(scales > 0, scales, 1)
    values, vectors = np.linalg.eigh(matrix / divisors / divisors[:, None])
    kept = values > max(ARITHMETIC * values[-1], min(-2 * values[0], _UNRESOLVED))
    return vectors[:, kept] * np.sqrt(values[kept]) * scales[:, None], float(values[0])


def _largest_move(before: Array, after: Array, scales: FloatArray) -> float:
    with np.errstate(all="ignore"):
        return float(np.where(before == after, 0, abs(after - before) / scales / scales[:, None]).max())
