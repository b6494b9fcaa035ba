"""The eigenvalues of a whitened matrix in doubles, with their errors, and which of them are round-off by (M9)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from qfsym.forms.matrix.whitening import Whitened
from qfsym.forms.roundoff import ARITHMETIC, WRONG_SIGN_ROUNDINGS, wrong_sign_level
from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import Array, BoolArray, FloatArray

# LAPACK's error in an eigenvalue, as a share of the largest one (Golub and Van Loan 2013, section 8.3).
SOLVER = 4 * EPS
UNRESOLVED = 4  # an eigenvalue within this many times its error may be 0
_NARROW_BAND = 32  # a matrix that is this many times as large as its bandwidth is quicker to reduce as a band
_SMALL = 64  # below this size, calling LAPACK directly saves a noticeable share of the time


@dataclass(frozen=True)
class Spectrum:
    values: FloatArray
    vectors: FloatArray | None  # None unless they were needed
    errors: FloatArray
    unresolved: BoolArray  # which values the arithmetic of doubles cannot tell from 0
    # Which values the rounding of the entries explains; None unless the others have one sign.
    roundoff: BoolArray | None
    determined: bool  # whether the entries determine a value that doubles do not resolve, which forbids a repair

    def verdicts(self) -> list[object]:
        return [self.unresolved.tolist(), None if self.roundoff is None else self.roundoff.tolist(), self.determined]


def eigenvalues(matrix: FloatArray) -> Array:
    """The ascending eigenvalues of a symmetric matrix or a stack of them, by the quickest routine for its shape."""
    size = matrix.shape[-1]
    if matrix.ndim > 2:
        return np.linalg.eigvalsh(matrix) if size < _SMALL else np.array([eigenvalues(each) for each in matrix])
    if 0 < size < _SMALL:
        values, _, failed = lapack.dsyev(matrix.T, 0)
        if failed:
            raise ConvergenceError("the eigenvalues of the matrix were not found")
        return values
    if not size or matrix[0, -1] or (width := max(linalg.bandwidth(matrix))) * _NARROW_BAND > size:
        return np.linalg.eigvalsh(matrix)
    return linalg.eigvals_banded([np.pad(matrix.diagonal(k), (k, 0)) for k in range(width, -1, -1)])


def eigenpairs(matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    if matrix.ndim > 2 or len(matrix) >= _SMALL:
        return np.linalg.eigh(matrix)
    values, vectors, failed = lapack.dsyev(matrix.T)
    if failed:
        raise ConvergenceError("the eigenvalues of the matrix were not found")
    return values, vectors


def spectrum_of(form: Whitened, roundoff: float, with_vectors: bool, known: FloatArray | None = None) -> Spectrum:
    """Diagonalise the form, and judge its eigenvalues. They may be `known` already.

    `roundoff` is the spacing of the floating-point type of the matrix's entries.
    """
    matrix, cov = form.matrix, form.normal.cov
    if (cov is None or cov.is_diagonal) and not (matrix.size and any(linalg.bandwidth(matrix))):
        values, sizes = matrix.diagonal().copy(), form.diagonal_sizes()
        vectors = np.eye(len(values)) if with_vectors else None
        return _judged(values, vectors, 2 * EPS * sizes, sizes, sizes, roundoff)
    if not with_vectors:
        values = eigenvalues(matrix) if known is None else known
        errors = np.full(len(values), SOLVER * abs(values).max(initial=0) + form.matrix_error)
        # The sum in (M9) lies between two bounds, whatever the eigenvector.
        # If both give the same verdicts, the eigenvectors are not needed.
        least = float(abs(matrix.diagonal()).min()) if cov is None else 0.0
        low, high = (_judged(values, None, errors, size, size, roundoff) for size in (least, form.largest_size))
        needs_directions = form.normal.has_factor and low.roundoff is not None and low.roundoff.any()
        if low.verdicts() == high.verdicts() and not needs_directions:
            return low
    # A coordinate that is coupled to no other is exactly an eigenvector.
    coupled = np.count_nonzero(form.sizes, axis=1) > (form.sizes.diagonal() != 0)
    values, vectors, block = matrix.diagonal().copy(), np.eye(len(matrix)), np.ix_(coupled, coupled)
    values[coupled], vectors[block] = np.linalg.eigh(matrix[block])
    sizes = np.sum(abs(vectors) * (form.sizes @ abs(vectors)), axis=0)
    errors = np.where(coupled, SOLVER * abs(values[coupled]).max(initial=0) + form.matrix_error, 2 * EPS * sizes)
    # A row may be nothing but round-off, as a dummy variable's row in a projection is.
    # That round-off has the size of the largest entries.
    largest = form.sizes.max(initial=0)
    empty = coupled & (form.sizes.max(axis=1, initial=0) <= WRONG_SIGN_ROUNDINGS * max(roundoff, EPS) * largest)
    found = _judged(values, vectors, errors, sizes, sizes + largest * (empty @ vectors**2), roundoff)
    if found.roundoff is not None and found.roundoff.any() and (form.normal.has_factor or cov is None):
        return replace(found, determined=found.determined or _entries_determine(form, found, sizes, roundoff))
    return found


def _entries_determine(form: Whitened, found: Spectrum, sizes: FloatArray, roundoff: float) -> bool:
    """Whether the entries determine an eigenvalue that seems to be round-off. This is condition 4 of a repair.

    The eigenvalue is taken again as x'Ax along its direction x = L v. Rounding the factor or the eigenvector only moves
    x, which changes a small x'Ax only to the second order.
    """
    assert found.vectors is not None and found.roundoff is not None
    directions, given = found.vectors[:, found.roundoff], form.given_sizes
    directions = directions if form.normal.factor is None else form.normal.factor @ directions
    quotients = np.sum(directions * (form.given @ directions), axis=0)
    of_the_matrix = np.sum(abs(directions) * (given @ abs(directions)), axis=0)
    # A row of tiny entries may be true data. It counts as round-off only if some quotient has the opposite sign to the
    # largest eigenvalue, which cannot happen in a semidefinite matrix without round-off.
    if (quotients * found.values[abs(found.values).argmax()] < 0).any():
        empty = given.max(axis=1) <= WRONG_SIGN_ROUNDINGS * max(roundoff, EPS) * given.max()
        of_the_matrix += given.max() * ((empty & given.any(axis=1)) @ directions**2)
    second_order = ARITHMETIC**2 * sizes[found.roundoff]
    return bool((abs(quotients) > WRONG_SIGN_ROUNDINGS * max(roundoff, EPS) * of_the_matrix + second_order).any())


def _judged(
    values: FloatArray,
    vectors: FloatArray | None,
    errors: FloatArray,
    sizes: FloatArray | float,
    wrong_sign_sizes: FloatArray | float,
    roundoff: float,
) -> Spectrum:
    """Sort out which eigenvalues are unresolved, and which are round-off. `sizes` are the sums in (M9)."""
    magnitudes = abs(values)

    def up_to(levels: FloatArray | float) -> BoolArray:
        """Mark the values that are within their own level, and all that are smaller than such a level."""
        return magnitudes <= np.max(levels * (np.maximum(magnitudes, errors / UNRESOLVED) <= levels), initial=0)

    explained = up_to(ARITHMETIC * sizes)
    unresolved = explained | (magnitudes <= UNRESOLVED * errors)
    rounded = explained if roundoff <= ARITHMETIC else explained | up_to(roundoff * sizes)
    plausible = np.where(rounded, np.inf, WRONG_SIGN_ROUNDINGS * max(roundoff, EPS) * wrong_sign_sizes)
    level = wrong_sign_level(values, plausible)
    dropped = None if level is None else rounded | (magnitudes <= level)
    determined = unresolved & ~explained if dropped is None else unresolved & ~explained & ~dropped
    return Spectrum(values, vectors, errors, unresolved, dropped, bool(determined.any()))
