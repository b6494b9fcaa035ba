"""Eigenvalues and Cholesky factors to any number of bits, in fixed-point arithmetic."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.integer_matrices import Rationals, largest_bits, product, rank, shifted, to_floats
from qfsym.foundation.precision import regaining_digits
from qfsym.foundation.types import BoolArray, IntArray, ObjectArray

_GUARD_BITS = 56  # these absorb the 16 bits of `_ROUNDING`, with 40 to spare
# The products of one sweep may be off by so many units of the last place, which the guard bits absorb.
_ROUNDING = 1 << 16
# Eigenvalues closer than this share of their range form a cluster.
# Doubles separate any others with ten digits to spare.
_APART = 1e-6
_MAX_BITS = 40_000  # a limit on the work, at twelve times the bits of the largest `dps`


def eigh(matrix: Rationals, bits: int, known: Rationals | None = None) -> tuple[Rationals, Rationals]:
    """The ascending eigenvalues and the eigenvectors of a symmetric matrix.

    They are exact for a matrix that differs from it by 2^-bits of its norm. `known` may hold the vectors from a call
    with other bits, which only shortens the refinement.
    """
    bits += _GUARD_BITS
    fixed = matrix.rounded(bits)
    start = None if known is None else (known.integers * known.unit.numerator << bits) // known.unit.denominator
    values, vectors = _diagonalise(fixed.integers, bits, start)
    order = np.argsort(values, kind="stable")
    return Rationals(values[order], fixed.unit), Rationals(vectors[:, order], Fraction(1, 1 << bits))


def _diagonalise(matrix: ObjectArray, bits: int, start: ObjectArray | None = None) -> tuple[ObjectArray, ObjectArray]:
    """Diagonalise a matrix of integers.

    Doubles sort its eigenvalues into clusters, and the clusters are separated precisely.
    Each cluster, less its mean, is then a smaller problem of the same kind.
    """
    identity = np.eye(len(matrix), dtype=int).astype(object)
    diagonal = matrix.diagonal().copy()
    if largest_bits(matrix - identity * diagonal) <= _GUARD_BITS - 10:
        return diagonal, identity << bits
    mean = diagonal.sum() // len(matrix)
    matrix = matrix - identity * mean
    double = to_floats(matrix, largest_bits(matrix))
    double_values, double_vectors = np.linalg.eigh(double)
    clusters = np.append(0, np.cumsum(np.diff(double_values) > _APART * np.ptp(double_values)))
    # If the matrix is nearly a multiple of the identity, an earlier call's vectors reflect only that call's rounding.
    # So they are checked before they are used.
    known = double_vectors if start is None else to_floats(start, bits)
    if start is None or abs(double @ known - known * double_values).max() > _APART**2 * np.ptp(double_values):
        start = shifted(np.ldexp(double_vectors, 60).astype(np.int64).astype(object), bits - 60)
    blocks, vectors = _separate(matrix, start, clusters[:, None] != clusters, bits)
    values = blocks.diagonal().copy()
    for cluster in np.flatnonzero(np.bincount(clusters) > 1):
        members = np.flatnonzero(clusters == cluster)
        values[members], turn = _diagonalise(blocks[np.ix_(members, members)], bits)
        vectors[:, members] = product(vectors[:, members], turn, bits)
    return values + mean, vectors


def _separate(
    matrix: ObjectArray, vectors: ObjectArray, apart: BoolArray, bits: int
) -> tuple[ObjectArray, ObjectArray]:
    """Refine the vectors by Ogita and Aishima's method, and return the rotated matrix and the vectors.

    The vectors become orthonormal, and the rotated matrix becomes 0 wherever `apart` is true.
    """
    identity = np.eye(len(matrix), dtype=int).astype(object) << bits
    for _ in range(bits // 16):
        defect = identity - product(vectors.T, vectors, bits)
        rotated = product(vectors.T, product(matrix, vectors, bits), bits)
        values = rotated.diagonal()
        # What the rotated matrix becomes, to first order, once the vectors are made orthonormal.
        rotated = (rotated + rotated.T + ((defect * (values + values[:, None])) >> bits)) >> 1
        coupled = apart & (abs(rotated) > _ROUNDING)
        if not coupled.any() and abs(defect).max() <= _ROUNDING:
            return rotated, vectors
        values = rotated.diagonal()
        correction = defect >> 1
        correction[coupled] += (rotated[coupled] << bits) // (values - values[:, None])[coupled]
        vectors = vectors + product(vectors, correction, bits)
    raise ConvergenceError("the refinement of the eigenvectors did not settle")


def _as_correlations(cov: Rationals, bits: int) -> tuple[ObjectArray, IntArray]:
    """Scale `cov` by powers of 2 so that its diagonal is near 2^bits.

    The results are the integers and the exponents e, with cov[i, j] = integers[i, j] 2^(e[i] + e[j] - bits).
    """
    numerator, denominator = cov.unit.numerator, cov.unit.denominator
    lengths = [(value * numerator).bit_length() - denominator.bit_length() for value in cov.integers.diagonal()]
    exponents = np.array(lengths) // 2
    scaled = cov.scaled(bits - exponents - exponents[:, None])
    return scaled.integers * scaled.unit.numerator // scaled.unit.denominator, exponents


def spanning_rows(cov: Rationals) -> tuple[int, ...] | None:
    """The rows that span a semidefinite matrix, as pivots for `cholesky`, or None if it is not semidefinite."""
    count, bits = rank(cov.integers), 256
    while bits < _MAX_BITS:
        rest, rows, pivots = _as_correlations(cov, bits)[0], list(range(len(cov.integers))), list[int]()
        resolved = 1 << bits // 2
        while len(pivots) < count:
            index = int(rest.diagonal().argmax())
            variance = rest[index, index]
            if rest.diagonal().min() < -resolved or abs(rest[index]).max() > 2 * variance + resolved:
                return None
            if variance <= resolved:
                break
            pivots.append(rows.pop(index))
            column, rest = np.delete(rest[index], index), np.delete(np.delete(rest, index, 0), index, 1)
            rest = rest - (np.outer(column, (column << bits) // variance) >> bits)
        else:
            return tuple(pivots)
        if abs(rest).max() > 4 * resolved:
            return None
        bits *= 2
    raise ConvergenceError("a matrix is too nearly singular to tell whether it is semidefinite")


def cholesky(cov: Rationals, pivots: Sequence[int], bits: int) -> Rationals:
    """Cholesky's factor, with a column for each pivot. Each row is right to `bits`, relative to its own size."""
    if not pivots:
        return Rationals(np.zeros((len(cov.integers), 0), dtype=object))
    places = 2 * (bits // 2 + _GUARD_BITS)
    while places < _MAX_BITS:
        scaled, exponents = _as_correlations(cov, places)
        factor = np.zeros((len(scaled), len(pivots)), dtype=object)
        for k, pivot in enumerate(pivots):
            column = scaled[pivot] - (factor[:, :k].dot(factor[pivot, :k]) >> places)
            if column[pivot] >> (bits + 16) <= 0:  # too much of this variance has cancelled
                break
            factor[:, k] = (column << places) // math.isqrt(column[pivot] << places)
        else:
            return Rationals(factor).scaled(exponents[:, None] - places)
        places *= 2
    raise ConvergenceError("cov is too nearly singular for these digits")


def inverse_factor(matrix: Rationals, bits: int) -> Rationals:
    """A factor L of the inverse of a positive definite matrix. Each row is right to `bits`, relative to its size."""
    size = len(matrix.integers)

    def attempt(all_bits: int) -> tuple[Rationals, float]:
        root = cholesky(matrix, range(size), all_bits)
        places = 2 * largest_bits(root.integers)
        inverse = np.eye(size, dtype=int).astype(object) << places
        for i, row in enumerate(root.integers):
            inverse[i, : i + 1] = (inverse[i, : i + 1] - row[:i].dot(inverse[:i, : i + 1])) // row[i]
        # The inverse magnifies the errors of the rows by this much.
        growth = max(largest_bits(inverse[:, j]) + largest_bits(root.integers[j]) for j in range(size)) - places
        return Rationals(inverse.T, 1 / (root.unit * (1 << places))), 2 * growth

    return regaining_digits(attempt, bits + _GUARD_BITS // 2, bits + _GUARD_BITS, _MAX_BITS, "the inverse of precision")
