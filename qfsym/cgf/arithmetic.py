"""Two kinds of array, so that an algorithm is written once and runs at either precision.

`DOUBLE` works on NumPy floats. `PRECISE` works on object arrays of mpmath numbers, at the precision
of the enclosing `working` block.
"""

import inspect
import typing
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType, SimpleNamespace
from typing import TypeAlias

import numpy as np
from numpy import ndarray
from scipy import special

from qfsym.foundation import decompositions
from qfsym.foundation.inputs import EPS
from qfsym.foundation.integer_matrices import Rationals
from qfsym.foundation.precision import mp, to_fraction, to_mp
from qfsym.foundation.types import Array, BoolArray, Mp, ObjectArray, RealArray, Values
from qfsym.generated import mpmath_kernels, numpy_kernels

Kernels: TypeAlias = ModuleType | SimpleNamespace  # the generated functions, as attributes

_ZERO, _ONES = np.float64(0), np.ones(128)  # a row of up to 128 is also what NumPy sums without pairing


@dataclass(frozen=True)
class Arithmetic:
    kernels: Kernels
    array: Callable[[Values], Values]
    eps: Callable[[], Values]
    pi: Callable[[], Values]
    exp: Callable[[Values], Values]
    expm1: Callable[[Values], Values]
    log: Callable[[Values], Values]
    log1p: Callable[[Values], Values]
    logaddexp: Values  # a ufunc, because callers use its `reduce` and `accumulate`
    sqrt: Callable[[Values], Values]
    sin: Callable[[Values], Values]
    cos: Callable[[Values], Values]
    erfc: Callable[[Values], Values]
    log_ndtr: Callable[[Values], Values]
    mills_ratio: Callable[[Values], Values]  # Phi(-x) / phi(x)
    eigh: Callable[[Values], Values]

    def __reduce__(self) -> str:
        # A pickle holds only the name, because lambdas cannot be sent to another process.
        return "DOUBLE" if self is DOUBLE else "PRECISE"


def _elementwise(function: Callable[..., Values]) -> Values:
    signature = inspect.signature(function)
    returns = signature.return_annotation
    results = len(typing.get_args(returns)) if typing.get_origin(returns) is tuple else 1
    return np.frompyfunc(function, len(signature.parameters), results)


def _upper_normal(x: Mp) -> Mp:
    # mpmath's erfc converts its argument to a float; the incomplete gamma function does not.
    return mp.ncdf(-x) if x < 1e6 else mp.gammainc(0.5, x * x / 2, regularized=True) / 2


def _precise_eigh(matrix: ObjectArray) -> tuple[ObjectArray, ObjectArray]:
    if not matrix.size:
        return np.empty(0, dtype=object), matrix
    exact = np.frompyfunc(lambda value: to_fraction(mp.mpf(value)), 1, 1)(matrix)
    values, vectors = decompositions.eigh(Rationals.of(exact).symmetric_part(), mp.prec)
    return to_precise(values), to_precise(vectors)


def to_precise(values: Rationals) -> Array:
    """Exact numbers as an array of mpmath numbers, rounded to the working precision."""
    return np.frompyfunc(mp.mpf, 1, 1)(values.integers) * to_mp(values.unit)


DOUBLE = Arithmetic(
    kernels=numpy_kernels,
    array=lambda values: np.asarray(values, dtype=float)[()],
    eps=lambda: EPS,
    pi=lambda: np.pi,
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "sqrt", "sin", "cos")},
    log1p=special.log1p,  # unlike NumPy's, it is accurate for complex numbers
    logaddexp=np.logaddexp,
    erfc=special.erfc,
    log_ndtr=special.log_ndtr,
    mills_ratio=lambda x: np.sqrt(np.pi / 2) * special.erfcx(x / np.sqrt(2)),
    eigh=np.linalg.eigh,
)

PRECISE = Arithmetic(
    kernels=SimpleNamespace(
        **{name: _elementwise(function) for name, function in inspect.getmembers(mpmath_kernels, inspect.isfunction)}
    ),
    array=np.frompyfunc(to_mp, 1, 1),
    eps=lambda: +mp.eps,
    pi=lambda: +mp.pi,
    **{
        name: np.frompyfunc(getattr(mp, name), 1, 1)
        for name in ("exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "erfc")
    },
    logaddexp=np.frompyfunc(lambda a, b: mp.log(mp.exp(a) + mp.exp(b)), 2, 1),
    log_ndtr=np.frompyfunc(lambda x: mp.log1p(-_upper_normal(x)) if x > 0 else mp.log(_upper_normal(-x)), 1, 1),
    mills_ratio=np.frompyfunc(lambda x: _upper_normal(x) / mp.npdf(x), 1, 1),
    eigh=_precise_eigh,
)


# NumPy's functions are slow on scalars and short rows, and a single point is the commonest call.
# So the helpers below take a shortcut for those.


def where(condition: Values, yes: Values, no: Values) -> Values:
    if type(condition) is ndarray:
        return np.where(condition, yes, no)
    return yes if condition else no


def larger(a: Values, b: Values) -> Values:
    return np.maximum(a, b) if type(a) is ndarray else (b if b > a else a)


def smaller(a: Values, b: Values) -> Values:
    return np.minimum(a, b) if type(a) is ndarray else (b if b < a else a)


def everywhere(condition: Values) -> bool:
    return bool(condition.all() if type(condition) is ndarray else condition)


def anywhere(condition: Values) -> bool:
    return bool(condition.any() if type(condition) is ndarray else condition)


def column(values: Values) -> Values:
    """Add a last axis to one value for each point, so that it broadcasts against terms or nodes."""
    return values[..., None] if type(values) is ndarray else values


def row_sum(values: Values) -> Values:
    """The sum over the last axis.

    A dot product is quicker on short rows, but long rows need NumPy's pairwise sum to stay accurate.
    """
    count = values.shape[-1]
    return values.dot(_ONES[:count]) if 0 < count <= len(_ONES) else np.add.reduce(values, -1)


def row_range(values: RealArray) -> tuple[Values, Values]:
    """The minimum and the maximum along the last axis, with 0 counted among the values."""
    if values.ndim == 1 and values.size and not values.dtype.hasobject:
        return smaller(values[values.argmin()], _ZERO), larger(values[values.argmax()], _ZERO)
    return np.minimum.reduce(values, -1, initial=0), np.maximum.reduce(values, -1, initial=0)


def from_first(condition: BoolArray) -> Values:
    """An index that selects the last axis from the first place where the condition holds to the end."""
    if condition.ndim > 1:
        return np.logical_or.accumulate(condition, -1)
    first = condition.argmax()
    return slice(first if condition[first] else len(condition), None)
