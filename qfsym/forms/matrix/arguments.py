"""Reading the matrices and vectors that users give, and checking their shapes, their range and their labels."""

import math

import numpy as np
from scipy import linalg

from qfsym.foundation.containers import Alignment, labels_of, vector_labels
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.types import Array, FloatArray


def square_matrix(values: object, name: str, size: int | None = None, alignment: Alignment | None = None) -> Numbers:
    matrix = Numbers.of(values, name)
    shape = matrix.shape
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"{name} must be a square matrix, not of shape {shape}")
    if size not in (None, shape[0]):
        raise ValueError(f"{name} must be {size} by {size} like the form, not of shape {shape}")
    _within_doubles(matrix, name)
    if type(values) is np.ndarray:
        return matrix
    rows, columns = labels_of(values, 0), labels_of(values, 1)
    if rows is None and columns is None:
        return matrix
    # Rows and columns are the same variables, however a file or a table happened to label each.
    if rows is not None and columns is not None and set(map(str, rows)) == set(map(str, columns)):
        own = Alignment()
        own.order(list(map(str, rows)), f"the rows of {name}")
        matrix = matrix.reordered(own.order(list(map(str, columns)), "its columns"), 1)
    elif rows is None or rows == list(range(len(rows))):
        rows = columns
    order = alignment.order(rows, name) if alignment else None
    return matrix.reordered(order, 0).reordered(order, 1)


def vector(values: object, name: str, size: int, alignment: Alignment | None = None) -> Numbers:
    if values is None:
        return Numbers(np.zeros(size), None, 0.0)
    numbers = Numbers.of(values, name)
    if numbers.shape not in ((size,), (size, 1), (1, size)):
        raise ValueError(f"{name} must have {size} entries like the form, not shape {numbers.shape}")
    numbers = numbers.reshaped(size).reordered(alignment.order(vector_labels(values), name) if alignment else None)
    return _within_doubles(numbers, name)


def mean_vector(values: object, size: int, alignment: Alignment | None = None, name: str = "mean") -> Numbers:
    """Read a vector, for which one number may stand in every coordinate."""
    if values is not None and not isinstance(values, Numbers) and vector_labels(values) is None:
        values = Numbers.of(values, name)
    if isinstance(values, Numbers) and not values.shape:
        values = values.take(np.zeros(size, dtype=int))
    return vector(values, name, size, alignment)


def rows_of_variables(values: object, name: str, size: int, alignment: Alignment) -> Numbers:
    matrix = Numbers.of(values, name)
    if len(matrix.shape) != 2 or matrix.shape[0] != size or not matrix.shape[1]:
        hint = "; for standard deviations give their squares as cov" * (len(matrix.shape) < 2)
        raise ValueError(f"{name} must be a matrix with {size} rows like the form, not of shape {matrix.shape}{hint}")
    return _within_doubles(matrix, name).reordered(alignment.order(labels_of(values), name))


def covariance_matrix(values: object, size: int, alignment: Alignment | None = None, name: str = "cov") -> Numbers:
    """Read a covariance. A vector holds the variances of independent coordinates, and one number their common one."""
    numbers = Numbers.of(values, name)
    labelled = values if vector_labels(values) is not None else numbers
    if len(numbers.shape) > 2 or (len(numbers.shape) == 2 and 1 not in numbers.shape):
        return square_matrix(labelled, name, size, alignment)
    variances = vector(labelled if numbers.shape else numbers.take(np.zeros(size, dtype=int)), name, size, alignment)
    fractions = None if variances.fractions is None else np.diag(variances.fractions)
    return Numbers(np.diag(variances.floats), fractions, variances.roundoff)


def _within_doubles(numbers: Numbers, name: str) -> Numbers:
    if not math.isfinite(np.vdot(numbers.floats, numbers.floats)):  # the quickest test that all are finite
        numbers.finite(name)
    if numbers.fractions is not None:
        numbers.require(~numbers.beyond_doubles(), name, "in the range of a double")
    return numbers


def _is_symmetric(matrix: FloatArray) -> bool:
    # SciPy's test needs no copy, but takes longer to start than a small matrix takes to compare.
    return linalg.issymmetric(matrix) if matrix.size > 10_000 else matrix.tobytes() == matrix.T.tobytes()


def symmetric_part(matrix: Array) -> Array:
    """(matrix + matrix') / 2. If the matrix is symmetric already, it is returned itself and not copied."""
    if matrix.dtype == float and _is_symmetric(matrix):
        return matrix
    half = matrix / 2
    return half + half.T
