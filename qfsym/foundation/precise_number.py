"""The numbers that a call with `dps=` returns, and how they print."""

import re
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal, localcontext
from typing import Literal, TypeAlias

import mpmath
from mpmath import libmp

from qfsym.foundation.precision import digits_in, mp, to_mp, working
from qfsym.foundation.types import Exact, Mp

Direction: TypeAlias = Literal["down", "up"]

_ROUNDING = {None: ROUND_HALF_EVEN, "down": ROUND_FLOOR, "up": ROUND_CEILING}
_SPECIFICATION = re.compile(
    r"(?P<padding>.?[<>^])?(?P<sign>[-+ ]?)(?P<all_digits>#?)(?P<zeros>0?)(?P<width>\d*)(?P<grouping>[,_]?)"
    r"(?:\.(?P<places>\d+))?(?P<style>[eEfFgG%]?)"
)


class PreciseNumber(mpmath.mpf):
    """An `mpmath.mpf` that prints with the digits it was computed to, whatever `mpmath.mp.dps` is.

    It takes the formats of a float. A proven bound is rounded outwards, so that it holds as printed.
    Arithmetic gives a plain `mpf` at `mpmath.mp.dps` digits, so set that first.

    Examples
    --------
    >>> third = qfsym.QuadForm([1, -3]).sf(0, dps=25)
    >>> third
    mpf('0.3333333333333333333333333')
    >>> f"{third:.20e}"
    '3.33333333333333333333e-01'
    """

    __slots__ = ("_direction", "_dps")
    _dps: int
    _direction: Direction | None

    def __str__(self) -> str:
        return str(libmp.to_str(self._mpf_, self._dps, strip_zeros=False))

    def __repr__(self) -> str:
        return f"mpf('{self}')"

    def __format__(self, specification: str) -> str:
        parts = _SPECIFICATION.fullmatch(specification)
        if parts is None:
            raise ValueError(f"{specification!r} is not a format for a number")
        if not mp.isfinite(self):
            return format(float(self), specification)
        digits = self._digits(parts["style"].lower(), parts["places"], parts["grouping"], bool(parts["all_digits"]))
        sign = "-" if digits.startswith("-") else parts["sign"].strip("-")
        digits, width = digits.removeprefix("-"), int(parts["width"] or 0)
        text = sign + (digits.rjust(width - len(sign), "0") if parts["zeros"] and not parts["padding"] else digits)
        return format(text.upper() if parts["style"].isupper() else text, f"{parts['padding'] or '>'}{width or ''}")

    def _digits(self, style: str, places: str | None, grouping: str, all_digits: bool) -> str:
        if not style and places is None:
            return str(self)
        # The exponent is kept separately, because it can be too large even for a Decimal.
        mantissa, _, power = str(self).partition("e")
        value, exponent, count = Decimal(mantissa), int(power or 0), int(places or 6)
        context = Context(len(mantissa) + count + 5, _ROUNDING[self._direction], MIN_EMIN, MAX_EMAX)
        with localcontext(context):

            def fixed(decimals: int, ending: str = "f") -> str:
                shifted = value.scaleb(max(exponent, -decimals - len(mantissa) - 5))
                return f"{shifted:{grouping and ','}.{decimals}{ending}}".replace(",", grouping)

            if style in ("f", "%"):
                return fixed(count, style)
            decimals = count if style == "e" else max(count, 1) - 1
            mantissa, _, power = f"{value:.{decimals}e}".partition("e")
            size = exponent + int(power) if value else 0
            text, ending = mantissa, f"e{size:+03d}"
            if style != "e" and -4 <= size <= decimals:
                text, ending = fixed(decimals - size), ""
        if style != "e" and not all_digits and "." in text:
            text = text.rstrip("0").removesuffix(".")
        return text + ending

    def __reduce__(self) -> tuple[object, ...]:
        return _precise_number, (tuple(map(int, self._mpf_)), self._dps, self._direction)


def _precise_number(parts: tuple[int, ...], dps: int, direction: Direction | None = None) -> PreciseNumber:
    number = object.__new__(PreciseNumber)
    number._mpf_, number._dps, number._direction = (parts[0], libmp.MPZ(parts[1]), *parts[2:]), dps, direction
    return number


def publish(value: Mp | Exact, dps: int, direction: Direction | None = None) -> PreciseNumber:
    """Turn a result into the `PreciseNumber` that users get."""
    with working(dps + 10):
        return _precise_number(to_mp(value)._mpf_, dps, direction)


def publish_bound(value: Mp, dps: int, direction: Direction) -> PreciseNumber:
    """Round a bound outwards to `dps` decimal digits, so that it still holds as printed."""
    if value in (0, 1):
        return publish(value, dps)
    outward = 1 if direction == "up" else -1
    with working(2 * dps + 30 + digits_in(mp.mag(value))):
        unit = mp.mpf(10) ** (int(mp.floor(mp.log10(value))) - dps + 1)
        return publish(min((mp.nint(value / unit) + outward) * unit, mp.one), dps, direction)
