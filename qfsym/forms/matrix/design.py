"""The arguments of `from_squares`: checked, aligned by their labels, and turned from complex into real."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from qfsym.forms.matrix.arguments import covariance_matrix, mean_vector, rows_of_variables
from qfsym.forms.matrix.hermitian import assembled, real_and_imaginary, real_matrix
from qfsym.foundation.containers import Alignment, labels_of
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.types import FloatArray, Values

# The most entries of G for which products are exact; with so many, one takes about a second.
MOST_EXACT_ENTRIES = 1 << 20
_ONE, _HALF = Fraction(1), Fraction(1, 2)


@dataclass
class Design:
    """The vector y = matrix x - target, for a real normal x whose covariance is given in the way that `name` says."""

    matrix: Values  # `Numbers`, or a large sparse array
    heights: list[int]  # the rows of each matrix that is stacked in it, such as G and H
    target: Numbers
    mean: Numbers
    name: str  # "variances", "cov", "factor", "precision" or "operator"
    covariance: Values  # `Numbers`, or for an operator the function that multiplies columns by it

    @property
    def floats(self) -> Values:
        return self.matrix.floats if isinstance(self.matrix, Numbers) else self.matrix


def _is_large_and_sparse(values: Values) -> bool:
    return hasattr(values, "nnz") and np.prod(values.shape, dtype=float) > MOST_EXACT_ENTRIES


def _matrix_parts(values: Values, name: str, variables: Alignment) -> tuple[Values, Values]:
    if _is_large_and_sparse(values):
        from scipy import sparse  # slow to import

        whole = sparse.csr_array(values.reshape(-1, values.shape[-1]), dtype=np.result_type(values.dtype, float))
        Numbers(abs(whole.data)).finite(f"the stored entries of {name}")
        return whole.real, whole.imag
    real, imaginary = (Numbers.of(part, name, booleans=True).finite(name) for part in real_and_imaginary(values, name))
    if len(real.shape) not in (1, 2) or not real.floats.size:
        raise ValueError(f"{name} must be a matrix with a column for each variable, not of shape {real.shape}")
    order = variables.order(labels_of(values, len(real.shape) - 1), f"the columns of {name}")
    first, second = (part.reshaped(-1, real.shape[-1]).reordered(order, 1) for part in (real, imaginary))
    return first, second


def _floats(part: Values) -> Values:
    return part.floats if isinstance(part, Numbers) else part


def _stacked(rows: list[list[tuple[Fraction, Values]]]) -> Values:
    if all(isinstance(part, Numbers) for row in rows for _, part in row):
        return assembled(rows)
    from scipy import sparse

    blocks = [[sparse.csr_array(float(c) * _floats(part)) for c, part in row] for row in rows]
    return sparse.block_array(blocks, format="csr")


def _vector(values: object, name: str, size: int, alignment: Alignment) -> tuple[Numbers, Numbers]:
    real, imaginary = (mean_vector(part, size, alignment, name) for part in real_and_imaginary(values, name))
    return real, imaginary


def _joined(*parts: Numbers) -> Numbers:
    return assembled([[(_ONE, part) for part in parts]]).reshaped(-1)


def _real_only(parts: tuple[Numbers, Numbers], name: str) -> Numbers:
    if parts[1].floats.any():
        raise TypeError(f"{name} must be real for a real x; for a complex x give circular=True")
    return parts[0]


def _product_with(operator: Values, size: int, circular: bool) -> Values:
    if operator.shape != (size, size):
        raise ValueError(f"cov must be {size} by {size}, like the columns of G, not of shape {operator.shape}")

    def times(columns: FloatArray) -> FloatArray:
        if not circular:
            return Numbers.of(operator @ columns, "the products of cov").finite("the products of cov").floats
        found = operator @ (columns[:size] + 1j * columns[size:]) / 2
        return Numbers(np.vstack([found.real, found.imag])).finite("the products of cov").floats

    return times


def _covariance(given: dict[str, Values], size: int, variables: Alignment, circular: bool) -> tuple[str, Values]:
    if len(given := {name: values for name, values in given.items() if values is not None} or {"cov": 1}) > 1:
        raise TypeError("cov, factor and precision are three ways to give one covariance; give only one")
    ((name, values),) = given.items()
    if name == "cov" and (hasattr(values, "matvec") or _is_large_and_sparse(values)):
        return "operator", _product_with(values, size, circular)
    parts = real_and_imaginary(values, name)
    if name == "cov" and (len(shape := Numbers.of(parts[0], name).shape) < 2 or (1 in shape and size > 1)):
        variances = _real_only(_vector(values, name, size, variables), name).nonnegative("the variances in cov")
        return "variances", assembled([[(_HALF, variances)] * 2]).reshaped(-1) if circular else variances
    if name == "factor":
        real, imaginary = (rows_of_variables(part, name, size, variables) for part in parts)
    else:
        real, imaginary = (covariance_matrix(part, size, variables, name) for part in parts)
    if not circular:
        return name, _real_only((real, imaginary), name)
    # The real and imaginary parts each have half the variance, which [L / 2, L / 2] gives without a square root.
    if name == "factor":
        return name, assembled([[(_HALF, real_matrix(real, imaginary, _ONE))] * 2])
    return name, real_matrix(real, imaginary, _HALF if name == "cov" else Fraction(2))


def design_of(
    matrices: dict[str, Values], target: object, mean: object, circular: bool, **covariance: Values
) -> Design:
    variables, rows, heights, size = Alignment(), [], [], 0
    targets: list[Numbers] = []
    for name, values in matrices.items():
        real, imaginary = _matrix_parts(values, name, variables)
        if size not in (0, real.shape[1]):
            raise ValueError(f"{name} must have {size} columns like G, not shape {real.shape}")
        (height, size), own = real.shape, Alignment()
        own.order(labels_of(values) if getattr(values, "ndim", 2) == 2 else None, f"the rows of {name}")
        aim = _vector(target, "target", height, own)
        is_complex = circular or aim[1].floats.any() or abs(_floats(imaginary)).max()
        both = [[(_ONE, real), (-_ONE, imaginary)], [(_ONE, imaginary), (_ONE, real)]]
        rows += both if circular else [[(_ONE, part)] for part in (real, imaginary)[: 1 + bool(is_complex)]]
        targets += aim[: 1 + bool(is_complex)]
        heights.append(height * (1 + bool(is_complex)))
    means = _vector(0 if mean is None else mean, "mean", size, variables)
    centre = _joined(*means) if circular else _real_only(means, "mean")
    return Design(
        _stacked(rows), heights, _joined(*targets), centre, *_covariance(covariance, size, variables, circular)
    )
