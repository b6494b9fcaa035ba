"""What a type checker sees of the public methods: doubles without `dps`, precise numbers with it."""

# A string is one number here, although it is iterable.
# mypy: disable-error-code="overload-overlap"

from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Generic, Literal, Protocol, TypeAlias, TypedDict, TypeVar, cast, overload

import numpy as np

from qfsym.foundation.precise_number import PreciseNumber
from qfsym.foundation.types import Doubles, FloatArray, ObjectArray, RealLike, RealsLike, Seed

Scalar: TypeAlias = float | str | Fraction | Decimal | np.floating | np.integer | PreciseNumber
Number: TypeAlias = np.float64 | PreciseNumber
Result: TypeAlias = Number | FloatArray | ObjectArray
_Signature = TypeVar("_Signature")


class typed(Generic[_Signature]):
    """`@typed[AtPoints].method` gives a method those overloads, and changes nothing when the program runs."""

    @staticmethod
    def method(function: Callable[..., object]) -> _Signature:
        return cast(_Signature, function)


class AtPoints(Protocol):
    @overload
    def __call__(self, x: Scalar, *, dps: None = None, **keywords: object) -> np.float64: ...

    @overload
    def __call__(self, x: Iterable[object], *, dps: None = None, **keywords: object) -> FloatArray: ...

    @overload
    def __call__(self, x: Scalar, *, dps: int, **keywords: object) -> PreciseNumber: ...

    @overload
    def __call__(self, x: Iterable[object], *, dps: int, **keywords: object) -> ObjectArray: ...

    @overload
    def __call__(self, x: RealsLike, *, dps: None = None, **keywords: object) -> Doubles: ...

    @overload
    def __call__(self, x: RealsLike, *, dps: int | None = None, **keywords: object) -> Result: ...


class AtLevels(Protocol):
    @overload
    def __call__(self, p: Scalar, *, dps: None = None, **keywords: object) -> np.float64: ...

    @overload
    def __call__(self, p: Iterable[object], *, dps: None = None, **keywords: object) -> FloatArray: ...

    @overload
    def __call__(self, p: Scalar, *, dps: int, **keywords: object) -> PreciseNumber: ...

    @overload
    def __call__(self, p: Iterable[object], *, dps: int, **keywords: object) -> ObjectArray: ...

    @overload
    def __call__(self, p: RealsLike, *, dps: None = None, **keywords: object) -> Doubles: ...

    @overload
    def __call__(self, p: RealsLike, *, dps: int | None = None, **keywords: object) -> Result: ...
    @overload
    def __call__(self, *, q: RealsLike, dps: None = None, **keywords: object) -> Doubles: ...
    @overload
    def __call__(self, *, q: RealsLike, dps: int, **keywords: object) -> Result: ...


class AtLogLevels(Protocol):
    @overload
    def __call__(self, logp: Scalar, *, dps: None = None, **keywords: object) -> np.float64: ...

    @overload
    def __call__(self, logp: Iterable[object], *, dps: None = None, **keywords: object) -> FloatArray: ...

    @overload
    def __call__(self, logp: Scalar, *, dps: int, **keywords: object) -> PreciseNumber: ...

    @overload
    def __call__(self, logp: Iterable[object], *, dps: int, **keywords: object) -> ObjectArray: ...

    @overload
    def __call__(self, logp: RealsLike, *, dps: None = None, **keywords: object) -> Doubles: ...

    @overload
    def __call__(self, logp: RealsLike, *, dps: int | None = None, **keywords: object) -> Result: ...


class Summary(Protocol):
    @overload
    def __call__(self, *, dps: None = None) -> np.float64: ...

    @overload
    def __call__(self, *, dps: int) -> PreciseNumber: ...


class OfOrder(Protocol):
    @overload
    def __call__(self, k: int, *, dps: None = None) -> np.float64: ...

    @overload
    def __call__(self, k: int, *, dps: int) -> PreciseNumber: ...


class Moment(Protocol):
    @overload
    def __call__(self, k: int = ..., *, order: int = ..., dps: None = None) -> np.float64: ...
    @overload
    def __call__(self, k: int = ..., *, order: int = ..., dps: int) -> PreciseNumber: ...


class RealMoment(Protocol):
    @overload
    def __call__(self, k: RealLike = ..., *, order: RealLike = ..., dps: None = None) -> np.float64: ...
    @overload
    def __call__(self, k: RealLike = ..., *, order: RealLike = ..., dps: int) -> PreciseNumber: ...


class Ends(Protocol):
    @overload
    def __call__(self, *, dps: None = None) -> tuple[np.float64, np.float64]: ...

    @overload
    def __call__(self, *, dps: int) -> tuple[PreciseNumber, PreciseNumber]: ...


class Interval(Protocol):
    @overload
    def __call__(self, confidence: Scalar, *, dps: None = None) -> tuple[np.float64, np.float64]: ...

    @overload
    def __call__(self, confidence: Iterable[object], *, dps: None = None) -> tuple[FloatArray, FloatArray]: ...

    @overload
    def __call__(self, confidence: Scalar, *, dps: int) -> tuple[PreciseNumber, PreciseNumber]: ...

    @overload
    def __call__(self, confidence: Iterable[object], *, dps: int) -> tuple[ObjectArray, ObjectArray]: ...


class Bounds(Protocol):
    @overload
    def __call__(self, x: Scalar, dps: int = 30) -> tuple[PreciseNumber, PreciseNumber]: ...

    @overload
    def __call__(self, x: Iterable[object], dps: int = 30) -> tuple[ObjectArray, ObjectArray]: ...


class Draws(Protocol):
    @overload
    def __call__(self, size: None = None, rng: Seed = None, *, random_state: Seed = None) -> np.float64: ...

    @overload
    def __call__(self, size: int | tuple[int, ...], rng: Seed = None, *, random_state: Seed = None) -> FloatArray: ...


Side: TypeAlias = Literal["upper", "lower"]


class TailMean(Protocol):
    @overload
    def __call__(self, x: Scalar, side: Side = "upper", *, dps: None = None) -> np.float64: ...

    @overload
    def __call__(self, x: Iterable[object], side: Side = "upper", *, dps: None = None) -> FloatArray: ...

    @overload
    def __call__(self, x: Scalar, side: Side = "upper", *, dps: int) -> PreciseNumber: ...

    @overload
    def __call__(self, x: Iterable[object], side: Side = "upper", *, dps: int) -> ObjectArray: ...


class StandardErrors(Protocol):
    @overload
    def __call__(self, x: Scalar) -> np.float64: ...

    @overload
    def __call__(self, x: Iterable[object]) -> FloatArray: ...


_One = TypeVar("_One")
_Many = TypeVar("_Many")


class Gradient(TypedDict, Generic[_One, _Many]):
    x: _One
    weights: _Many
    df: _Many
    nc: _Many
    sigma: _One


class Gradients(Protocol):
    @overload
    def __call__(self, x: Scalar, *, dps: None = None) -> Gradient[np.float64, FloatArray]: ...

    @overload
    def __call__(self, x: Iterable[object], *, dps: None = None) -> Gradient[FloatArray, FloatArray]: ...

    @overload
    def __call__(self, x: Scalar, *, dps: int) -> Gradient[PreciseNumber, ObjectArray]: ...

    @overload
    def __call__(self, x: Iterable[object], *, dps: int) -> Gradient[ObjectArray, ObjectArray]: ...

    @overload
    def __call__(self, x: RealsLike, wrt: str | Iterable[str], *, dps: None = None) -> dict[str, FloatArray]: ...

    @overload
    def __call__(self, x: RealsLike, wrt: str | Iterable[str], *, dps: int) -> dict[str, ObjectArray]: ...
