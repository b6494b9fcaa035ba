"""The names of the kinds of number that pass between the layers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, SupportsFloat, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from flint import acb, arb


class Mpf(ABC):
    """A number of the private context `precision.mp`. mpmath ships no types."""

    _mpf_: tuple[int, int, int, int]

    @abstractmethod
    def __add__(self, other: "Mp") -> "Mpf": ...
    @abstractmethod
    def __neg__(self) -> "Mp": ...
    @abstractmethod
    def __lt__(self, other: "Mp") -> bool: ...
    @abstractmethod
    def __float__(self) -> float: ...

    __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = __truediv__ = __rtruediv__ = __pow__ = __rpow__ = __add__
    __pos__ = __abs__ = __neg__
    __le__ = __gt__ = __ge__ = __lt__


Mp: TypeAlias = Mpf | float  # mpmath takes Python's numbers too
Ball: TypeAlias = "arb"
ComplexBall: TypeAlias = "acb"

# The next two are for code that runs on several kinds of number.
# NumPy's types cannot say "whichever kind came in", so they contain an Any.
Array: TypeAlias = NDArray[Any]  # of doubles, unless the code also runs on exact or precise numbers
Values: TypeAlias = Any  # a scalar for one point or an array for many, at either precision

FloatArray: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
IntArray: TypeAlias = NDArray[np.intp]
BoolArray: TypeAlias = NDArray[np.bool_]
ObjectArray: TypeAlias = NDArray[np.object_]  # of Python's integers, Fractions or precise numbers
RealArray: TypeAlias = NDArray[np.float64 | np.object_]  # at either precision
Doubles: TypeAlias = np.float64 | FloatArray  # a scalar for one point, or an array for many
Exact: TypeAlias = Fraction | float  # a float only for NaN and the infinities
Kind: TypeAlias = Literal["sf", "cdf", "pdf"]
Options: TypeAlias = Mapping[str, object]  # a method's options, as the user wrote them
# What a method has fitted.
Params: TypeAlias = Mapping[str, "float | str | list[float] | list[tuple[float, float]] | Params"]

# What users give. A string, Decimal, Fraction, mpf or SymPy number means what it says.
RealLike: TypeAlias = SupportsFloat | str
RealsLike: TypeAlias = RealLike | Iterable[object]  # also an array, Series, DataFrame, dict or sparse matrix
Seed: TypeAlias = int | Sequence[int] | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None
