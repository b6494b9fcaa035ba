"""z* A z for a circular complex normal z, as the real form in (Re z, Im z)."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import TypeVar

import numpy as np

from qfsym.forms.matrix.arguments import covariance_matrix, mean_vector, square_matrix
from qfsym.forms.matrix.form import MatrixForm
from qfsym.forms.matrix.semidefinite import BeyondRepair, refusal
from qfsym.foundation.containers import Alignment, Labelled, labels_of, unwrapped
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.types import Values

Built = TypeVar("Built")

# An asymmetry of over this share of the largest entry is refused, since rounding to float32 cannot explain it.
_SKEW = 1e-5


def _split(value: Values) -> tuple[object, object]:
    if hasattr(value, "as_real_imag"):  # a SymPy number
        return value.as_real_imag()
    if isinstance(value, str) and value.rstrip(") ").endswith(("j", "i")):
        raise TypeError(f"write the complex number {value!r} as a Python complex, or exactly with SymPy's I")
    return getattr(value, "real", value), getattr(value, "imag", 0)


def real_and_imaginary(values: object, name: str) -> tuple[object, object]:
    """The real and the imaginary part, with the labels of the whole."""
    held = unwrapped(values, name)
    array = np.asarray(held)
    parts = (
        (array.real, array.imag) if array.dtype.kind in "fiuc" else np.frompyfunc(_split, 1, 2)(np.array(held, object))
    )
    axes = [labels for axis in range(array.ndim) if (labels := labels_of(values, axis)) is not None]
    return (Labelled(parts[0], axes), Labelled(parts[1], axes)) if axes else (parts[0], parts[1])


def assembled(blocks: list[list[tuple[Fraction, Numbers]]]) -> Numbers:
    """Assemble a block matrix. Each block is multiplied by 1, 2 or 1/2 of either sign, which is exact in doubles."""
    floats = np.block([[float(c) * part.floats for c, part in row] for row in blocks])
    parts = [part for row in blocks for _, part in row]
    exact = None
    if any(part.fractions is not None for part in parts):
        exact = np.block([[c * part.exact() for c, part in row] for row in blocks])
    # Half of a float16 number may not be a float16 number, so the result counts as float32.
    return Numbers(floats, exact, min(max(part.roundoff for part in parts), float(np.finfo(np.float32).eps)))


def real_matrix(real: Numbers, imaginary: Numbers, factor: Fraction) -> Numbers:
    return assembled([[(factor, real), (-factor, imaginary)], [(factor, imaginary), (factor, real)]])


def _hermitian(matrix: object, name: str, size: int | None, alignment: Alignment) -> Numbers:
    real, imaginary = (square_matrix(part, name, size, alignment) for part in real_and_imaginary(matrix, name))
    whole = real.floats + 1j * imaginary.floats
    skew = abs(whole - whole.conj().T)
    if skew.max() > _SKEW * abs(whole).max():
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise ValueError(
            f"{name} must be Hermitian, but {name}[{i}, {j}] is {whole[i, j]} and {name}[{j}, {i}] is {whole[j, i]}. "
            f"For the real part of z* {name} z, pass ({name} + {name}.conj().T) / 2"
        )
    return real_matrix(real, imaginary, Fraction(1))


def in_real_terms(build: Callable[..., Built], matrices: dict[str, object], mean: object, cov: object) -> Built:
    """Call build(*matrices, mean, cov) with the real equivalents of the arguments, which have twice the size."""
    alignment, one, size, real = Alignment(), Fraction(1), 0, []
    for name, matrix in matrices.items():
        real.append(_hermitian(matrix, name, size or None, alignment))
        size = real[0].shape[0] // 2
    means = None
    if mean is not None:
        means = assembled(
            [[(one, mean_vector(part, size, alignment)) for part in real_and_imaginary(mean, "mean")]]
        ).reshaped(-1)
    covariances = [
        covariance_matrix(part, size, alignment) for part in real_and_imaginary(1 if cov is None else cov, "cov")
    ]
    halved = real_matrix(covariances[0], covariances[1], one / 2)
    try:
        return build(*real, means, halved)
    except BeyondRepair as error:  # its message is about the real matrix, which the user has never seen
        doubled = 2 * halved.floats if error.name == "cov" else real[-1].floats
        raise refusal(doubled[:size, :size] + 1j * doubled[size:, :size], error.name, error.moved) from None


def real_form(matrix: object, mean: object, cov: object) -> MatrixForm:
    return in_real_terms(partial(MatrixForm.of, linear=None, const=0), {"A": matrix}, mean, cov)
