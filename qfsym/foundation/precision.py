"""Arbitrary precision without touching mpmath's global state."""

import math
import operator
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import SupportsIndex, TypeVar, cast

import mpmath
import numpy as np
from mpmath import libmp

from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.types import Exact, Mp, Mpf

MAX_DPS = 1000  # a chosen limit on the time of a call, which docs/accuracy.md states
# To exponentiate a logarithm takes as many more working digits as it has before its point.
# If it has more than these, only the logarithm is given.
MAX_LOG_DIGITS = 1200
DOUBLE_DPS = 17  # digits that determine a double

_Result = TypeVar("_Result")


class _Context(mpmath.MPContext):
    def npconvert(self, x: object) -> Mp:
        # `mpf * array` comes here first. mpmath's own error message formats the whole array, which is slow.
        if isinstance(x, np.ndarray):
            raise TypeError("an array is not a number")
        return super().npconvert(x)

    def __reduce__(self) -> str:
        return "mp"


mp = _Context()
# A context makes its own classes. Unless they can be found by name, Dask pickles them by value, and loading that
# overwrites them with a broken copy.
for _name in ("mpf", "mpc", "constant"):
    getattr(mp, _name).__module__, getattr(mp, _name).__qualname__ = __name__, f"mp.{_name}"

# One lock serves the shared context and mpmath's caches of constants, which are not thread safe.
# mpmath holds the GIL anyway, so threads lose nothing by taking turns.
_lock = threading.RLock()


def _renew_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@contextmanager
def working(digits: float) -> Iterator[None]:
    """Compute with `mp` at this many digits. All use of `mp` happens inside such a block."""
    with _lock, mp.workdps(math.ceil(digits)):
        yield


def check_dps(dps: object) -> int:
    if not isinstance(dps, SupportsIndex):
        raise TypeError(f"dps must be a whole number, not {dps!r}")
    digits = operator.index(dps)
    if not 1 <= digits <= MAX_DPS:
        raise ValueError(f"dps must be between 1 and {MAX_DPS}, not {digits}")
    return digits


def to_mp(value: Fraction | Mp) -> Mpf:
    if isinstance(value, Fraction):
        return mp.mpf(value.numerator) / value.denominator
    return mp.mpf(value)


def to_fraction(value: Mp) -> Fraction:
    """The exact value of a finite mpmath number."""
    numerator, denominator = libmp.to_rational(cast(Mpf, value)._mpf_)
    return Fraction(int(numerator), int(denominator))


def to_float(value: Fraction | float) -> float:
    """The nearest double, or an infinity if the value is beyond their range."""
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def outward(low: Exact, high: Exact) -> tuple[float, float]:
    """The nearest doubles that enclose both ends. A single point is rounded to nearest."""
    below, above = to_float(low), to_float(high)
    if low == high:
        return below, above
    return (
        math.nextafter(below, -math.inf) if below > low else below,
        math.nextafter(above, math.inf) if above < high else above,
    )


def digits_in(value: Mp) -> int:
    """The number of decimal digits before the point. A subtraction can cancel so many."""
    return max(0, math.ceil(mp.mag(value) * 0.30103)) if value and mp.isfinite(value) else 0


def is_only_a_logarithm(value: Mp) -> bool:
    """Whether this logarithm is too large to be exponentiated."""
    return digits_in(value) > MAX_LOG_DIGITS


def log_complement(log_p: Mp, dps: int) -> Mp:
    """log(1 - p) from log(p)."""
    if is_only_a_logarithm(log_p):
        return mp.zero
    with working(dps + 10 + digits_in(log_p)):
        return mp.log1p(-mp.exp(log_p)) if mp.re(log_p) < -1 else mp.log(-mp.expm1(log_p))


def converge(compute: Callable[[int], Mp], dps: int, logarithm: bool = True) -> Mp:
    """Call compute(digits) with more and more digits, until two results agree to `dps` digits.

    A logarithm must be right both as a number and after exponentiation. Two results of 0 agree even if both have only
    rounded to 0. So the logarithm of a tail goes through `Law.log_resolved`, which checks such a result.
    """
    digits, previous = dps + 10, None
    for step in (10, 20, 50, 100, 200, 400, 800, 0):
        with working(digits):
            value = compute(digits)
            logarithm = logarithm and not is_only_a_logarithm(value)
            size = min(1, abs(value)) if logarithm else abs(value)
            if previous is not None and (value == previous or abs(value - previous) <= size * mp.mpf(10) ** -(dps + 1)):
                return value
            digits = max(digits, dps + 10 + (digits_in(value) if logarithm else 0)) + step
        previous = value
    raise ConvergenceError(f"the result had not settled to {dps} digits at {digits} working digits")


def regaining_digits(
    attempt: Callable[[int], tuple[_Result, float]], wanted: int, first: int, most: int, what: str
) -> _Result:
    """Call attempt(digits) with more and more digits, until `wanted` are left after cancellation.

    The attempt returns its result and the number of digits that it lost.
    If it lost them all, it cannot tell how many more it needs, so they are doubled.
    """
    digits = first
    while digits <= most:
        result, lost = attempt(digits)
        if digits - lost >= wanted:
            return result
        digits = max(digits + 3, first + math.ceil(lost) + 1, 2 * digits * (lost > digits - 2))
    raise ConvergenceError(f"{what} cancels beyond the working precision")


def rational_sqrt(value: Fraction, digits: int) -> Fraction:
    scale = 10 ** (digits + 5)
    return Fraction(math.isqrt(value.numerator * value.denominator * scale**2), value.denominator * scale)


def rounded_up_digits(digits: int) -> int:
    """Round up to a multiple of ten, so that calls for nearly the same digits share what is cached."""
    return -(-digits // 10) * 10
