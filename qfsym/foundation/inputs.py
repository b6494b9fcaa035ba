"""Numbers as users give them, kept exact beside their nearest doubles."""

import math
import numbers
import operator
import re
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Protocol, SupportsIndex, TypeVar, cast, runtime_checkable

import numpy as np

from qfsym.foundation.containers import Alignment, unwrapped, vector_labels
from qfsym.foundation.integer_matrices import Rationals
from qfsym.foundation.precision import MAX_DPS, to_float, to_fraction
from qfsym.foundation.types import Array, ComplexArray, Exact, FloatArray, IntArray, Mp, Mpf, ObjectArray, Seed, Values

TINY = float(np.finfo(float).tiny)
EPS = float(np.finfo(float).eps)
_DOUBLE = np.dtype(float)
_Choice = TypeVar("_Choice")
# Floats with at most so many significant bits count as exact. A rounded double has so few only once in 1e10.
_PLAIN_BITS = 20
_MAX_EXPONENT = 100_000  # a fraction writes out every digit, so a larger exponent would stall each operation
_EXPONENT = re.compile(r"[eE]([-+]?\d+)$")


def exact_number(value: object, name: str) -> Exact:
    """The exact value of one number.

    A float means its binary value, and a string or other number means what it says.
    """
    if isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be a real number, not the boolean {value}")
    if isinstance(value, float | np.floating):
        return Fraction(*value.as_integer_ratio()) if np.isfinite(value) else float(value)
    if isinstance(value, complex | np.complexfloating):
        return exact_number(_real_part(np.asarray(value), name)[()], name)
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if isinstance(value, str | Decimal):
        return _parse(str(value), name)
    if isinstance(value, _SympyExpression):
        return _from_sympy(value, name)
    if hasattr(value, "_mpf_"):
        # mpmath's constants are callable, and take their precision when they are used.
        number = cast(Mpf, value(dps=MAX_DPS + 200) if callable(value) and hasattr(value, "func") else value)
        return to_fraction(number) if number._mpf_[1] or number == 0 else float(number)
    raise TypeError(f"{name} must be a real number, not {type(value).__name__} ({value!r})")


@runtime_checkable
class _SympyExpression(Protocol):
    """A SymPy expression, recognised by its attributes so that SymPy need not be imported."""

    is_number: bool
    is_finite: bool | None
    is_extended_real: bool | None
    is_Float: bool

    def evalf(self, digits: int) -> Mp: ...

    def __float__(self) -> float: ...


def _from_sympy(value: _SympyExpression, name: str) -> Exact:
    if not value.is_number:
        raise TypeError(f"{name} must be a real number, not {value}; for formulas in symbols use qfsym.symbolic")
    if value.is_extended_real is False:
        raise TypeError(f"{name} must be a real number, not {value}")
    if not value.is_finite:
        return float(value)
    return to_fraction(cast(Mpf, value) if value.is_Float else value.evalf(MAX_DPS + 200))


def _real_part(values: ComplexArray, name: str) -> FloatArray:
    imaginary = values.imag != 0
    if imaginary.any():
        advice = "if that is round-off, pass its .real"
        if name in ("A", "B") or name.startswith("matrices["):
            advice = "for a real x only its real part counts, so pass its .real"
        if name in ("A", "B", "mean", "cov"):
            advice += ", and for a complex x use from_hermitian"
        raise TypeError(f"{name} must be a real number, but it holds {values[imaginary][0]}; {advice}")
    return values.real


def _parse(text: str, name: str) -> Exact:
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return float(text)
    exponent = _EXPONENT.search(text)
    if exponent and abs(int(exponent[1])) > _MAX_EXPONENT:
        raise ValueError(f"{name} has an exponent beyond {_MAX_EXPONENT}: {text!r}")
    try:
        return Fraction(text)
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"{name} must be a number such as 0.6 or 1/3, not {text!r}") from None


@dataclass(slots=True)
class Numbers:
    """An array of real numbers."""

    floats: Array
    fractions: Array | None = None  # the exact values, or None if the doubles are exact
    roundoff: float = EPS  # the spacing of the floating-point type that they came in, or 0 for an exact type

    @classmethod
    def of(cls, values: object, name: str, booleans: bool = False) -> "Numbers":
        """Read numbers from any container.

        All input goes through here. With `booleans`, True and False count as 1 and 0.
        """
        if isinstance(values, float) or (type(values) is np.ndarray and values.dtype == float):
            return cls(np.array(values))
        if isinstance(values, Numbers):
            return values
        values = unwrapped(values, name)
        try:
            array = np.array(values)
        except ValueError:
            raise ValueError(f"{name} must be a rectangular array of numbers") from None
        if array.dtype.kind == "c":
            array = _real_part(array, name).copy()
        if booleans and array.dtype.kind in "bO":
            plain = [int(value) if isinstance(value, bool | np.bool_) else value for value in array.flat]
            return cls.of(plain, name).reshaped(*array.shape)
        if array.dtype == np.float64:
            return cls(array)
        if array.dtype.kind == "f" and array.itemsize < 8:
            return cls(array.astype(float), None, float(np.finfo(array.dtype).eps))
        if array.dtype.kind in "iu" and (array.size == 0 or abs(array.astype(float)).max() < 2**53):
            return cls(array.astype(float), None, 0.0)
        # NumPy turns floats into text when they stand beside strings, so start again.
        return cls._of_objects(array if array.dtype.kind == "f" else np.array(values, object), name)

    @classmethod
    def _of_objects(cls, objects: ObjectArray, name: str) -> "Numbers":
        exact = [exact_number(value, name) for value in objects.flat]
        floats = [to_float(value) for value in exact]
        same = all(a == b or math.isnan(b) for a, b in zip(exact, floats, strict=True))
        rounded = any(isinstance(v, float | np.floating) and v % 1 > 0 for v in objects.flat)
        return cls(
            np.array(floats, dtype=float).reshape(objects.shape),
            None if same else np.array(exact, dtype=object).reshape(objects.shape),
            EPS if rounded else 0.0,
        )

    @classmethod
    def vector(cls, values: object, name: str, alignment: Alignment | None = None) -> "Numbers":
        """As `of`, but flatten a single column, and sort the entries into the order of the alignment's labels."""
        if type(values) is np.ndarray and values.ndim == 1 and values.dtype is _DOUBLE:
            return cls(values.copy())
        found = cls.of(values, name)
        if found.shape[1:] == (1,):
            found = found.reshaped(-1)
        order = alignment.order(vector_labels(values), name) if alignment and len(found.shape) == 1 else None
        return found if order is None else found.reordered(order)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.floats.shape

    def exact(self) -> Array:
        """The exact values, as an array of objects."""
        if self.fractions is not None:
            return self.fractions
        values = [Fraction(v) if math.isfinite(v) else v for v in self.floats.ravel().tolist()]
        return np.array(values, dtype=object).reshape(self.shape)

    def exact_at(self, index: int) -> Exact:
        source = self.floats if self.fractions is None else self.fractions
        return exact_number(source.flat[index], "value")

    def take(self, indices: Array | int | slice) -> "Numbers":
        if isinstance(indices, slice) and indices == slice(None) and self.floats.ndim == 1:
            return self
        fractions = None if self.fractions is None else np.asarray(self.fractions.flat[indices], dtype=object)
        return Numbers(np.asarray(self.floats.flat[indices]), fractions, self.roundoff)

    def reordered(self, order: IntArray | None, axis: int = 0) -> "Numbers":
        if order is None:
            return self
        fractions = None if self.fractions is None else self.fractions.take(order, axis)
        return Numbers(self.floats.take(order, axis), fractions, self.roundoff)

    def rationals(self) -> Rationals:
        return Rationals.of(self.floats if self.fractions is None else self.fractions)

    def reshaped(self, *shape: int) -> "Numbers":
        fractions = None if self.fractions is None else self.fractions.reshape(shape)
        return Numbers(self.floats.reshape(shape), fractions, self.roundoff)

    def stored(self) -> Array:
        """A plain array from which `of` makes these numbers again."""
        if self.fractions is None and self.roundoff:
            single = np.float32 if self.roundoff < 1e-6 else np.float16
            return self.floats if self.roundoff == EPS else self.floats.astype(single)
        if self.roundoff:
            return np.where(self.fractions == self.floats, self.floats, self.exact())
        return self.exact()

    def is_exact(self) -> bool:
        """Whether the numbers show no round-off, being of an exact type or short floats such as 2.0 and 0.25."""
        if not self.roundoff:
            return True
        scaled = np.ldexp(self.floats, _PLAIN_BITS - math.frexp(abs(self.floats).max(initial=0))[1])
        return self.fractions is None and self.roundoff <= EPS and np.array_equal(scaled, np.rint(scaled))

    def beyond_doubles(self) -> Array:
        """Where the double has overflowed, or has lost digits to underflow."""
        if self.fractions is None:
            return np.zeros(self.shape, dtype=bool)
        size = abs(self.floats)
        return ((size < TINY) | (size == np.inf)) & (self.fractions != self.floats)

    def require(self, holds: Array, name: str, requirement: str) -> "Numbers":
        """Raise a ValueError that names the first offending entry, unless `holds` is true everywhere."""
        if not np.all(holds):
            index = np.unravel_index(np.argmin(holds), self.shape)
            place = f"{name}[{', '.join(map(str, index))}]" if index else "it"
            raise ValueError(f"{name} must be {requirement}, but {place} is {self.floats[index]}")
        return self

    def finite(self, name: str) -> "Numbers":
        finite = np.isfinite(self.floats)
        return self.require(finite if self.fractions is None else finite | self.beyond_doubles(), name, "finite")

    def positive(self, name: str) -> "Numbers":
        return self.finite(name).require(self._signed() > 0, name, "positive")

    def nonnegative(self, name: str) -> "Numbers":
        return self.finite(name).require(self._signed() >= 0, name, "zero or positive")

    def _signed(self) -> Array:
        return self.floats if self.fractions is None else self.fractions


def offsets_from(points: Numbers, shift: Fraction) -> Values:
    """x - shift, rounded only once."""
    if not shift:
        return points.floats[()]
    rounded = to_float(shift)
    if points.fractions is None and math.isfinite(rounded):
        with np.errstate(over="ignore"):
            return (points.floats - rounded) - float(shift - Fraction(rounded))
    exact = [to_float(x - shift) if isinstance(x, Fraction) else x for x in points.exact().flat]
    return np.array(exact).reshape(points.shape)[()]


def as_one_double(value: object) -> float | None:
    """The value as a float if it is one number that a double holds exactly, and otherwise None."""
    if isinstance(value, float):
        return value
    is_small_integer = (type(value) is int or isinstance(value, np.integer)) and -(2**53) <= value <= 2**53
    return float(value) if is_small_integer or isinstance(value, np.float32 | np.float16) else None  # type: ignore[arg-type]


def finite_scalar(value: object, name: str) -> Fraction:
    parsed = Numbers.of(value, name).finite(name)
    if parsed.shape:
        raise ValueError(f"{name} must be a single number, not an array of shape {parsed.shape}")
    return Fraction(parsed.exact_at(0))


def whole_number(value: object, name: str, lowest: int, highest: int) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if not isinstance(value, SupportsIndex):
        kind = ValueError if isinstance(value, numbers.Real) else TypeError
        raise kind(f"{name} must be a whole number, not {value!r}")
    number = operator.index(value)
    if not lowest <= number <= highest:
        raise ValueError(f"{name} must be between {lowest} and {highest}, not {number}")
    return number


def one_of(value: object, name: str, choices: Collection[_Choice]) -> _Choice:
    if value not in list(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return cast(_Choice, value)


def generator_from(seed: Seed) -> np.random.Generator:
    if isinstance(seed, np.random.RandomState):  # NumPy before 2.2 does not take one
        return np.random.default_rng(seed.randint(2**31, size=4))
    return np.random.default_rng(seed)
