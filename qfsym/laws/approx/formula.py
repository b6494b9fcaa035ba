"""The law of a user's formula.

The formula is evaluated several times, with each value that was rounded moved at random by a few roundings. How far
the results spread is its error, whether that comes from cancellation, underflow or a steep function.
"""

import math
from fractions import Fraction
from functools import partial
from typing import Protocol, runtime_checkable

import numpy as np
from mpmath.libmp import NoConvergence

from qfsym.cgf.parameters import Parameters
from qfsym.cgf.tails import other_side
from qfsym.forms.base import Form
from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.fallback import OneByOne, Rows, evaluate
from qfsym.foundation.inputs import EPS, TINY, Numbers
from qfsym.foundation.precision import DOUBLE_DPS, digits_in, mp, to_float, to_fraction, to_mp, working
from qfsym.foundation.types import Array, Exact, FloatArray, Kind, Mp, Values
from qfsym.laws.base import Law, at_infinity, to_double
from qfsym.oracle.contour import log_upper
from qfsym.oracle.sides import log_value

_TOLERANCE = 2e-11
_TRIALS = 4  # all of them fall short of the true error thirtyfold once in a million
_ROUNDINGS = 8  # that each move is worth, since SciPy's functions err by a few
_MOST_DIGITS = 6000
_LARGE_SHAPE = 500  # beyond it mpmath's series may not converge, and the oracle is as quick
_BLOCK = 1 << 13


@runtime_checkable
class Formula(Protocol):
    """A `symbolic.Approximation`, recognised without importing SymPy."""

    name: str

    @property
    def order(self) -> int: ...

    def _kernel(self, kind: Kind, precise: bool) -> Values: ...


@np.errstate(all="ignore")
def double_values(
    formula: Formula, kind: Kind, x: Array, cumulants: Values, roundoff: float = 0.0
) -> tuple[Array, Array]:
    """Logarithms, and which of them are good. A cumulant is one number, or one for each point."""
    rng = np.random.default_rng(0)

    def rounded(value: Values) -> Values:
        moves = np.append(0, rng.standard_normal(_TRIALS))[:, None]
        # An overflow becomes NaN here, before a division can hide it.
        return value + moves * (abs(value) + TINY) * max(_ROUNDINGS * EPS, roundoff)

    def tried(side: Kind) -> tuple[Array, Array]:
        trials = np.broadcast_to(rounded(formula._kernel(side, False)(rounded, x, *cumulants)), (_TRIALS + 1, len(x)))
        return np.where(trials[0].imag == 0, trials[0].real, np.nan), abs(trials - trials[0]).max(axis=0)

    values, errors = tried(kind)
    logs = np.emath.log(values)
    if kind != "pdf" and (larger := values > 0.5).any():
        others, other_errors = tried(other_side(kind))
        values, errors = np.where(larger, others, values), np.where(larger, other_errors, errors)
        logs = np.where(larger, np.log1p(-others), logs)
    return logs, (errors <= _TOLERANCE * abs(values) * np.maximum(abs(np.log(abs(values))), 1)) & (values != 0)


def _gamma_tail(shape: Mp, z: Mp, kind: Kind) -> Mp:
    shape, z = mp.convert(shape), mp.convert(z)
    if mp.im(shape) or mp.im(z) or not shape > 0:
        return mp.nan
    if z <= 0:
        return mp.mpf(kind == "sf")
    if shape < _LARGE_SHAPE:
        return mp.gammainc(shape, *((z, mp.inf) if kind == "sf" else (0, z)), regularized=True)
    form = Parameters.of([(Fraction(1, 2), 2 * to_fraction(shape), 0)])
    return mp.exp(log_value(log_upper, form, kind, to_fraction(z), mp.dps))


def _beta_tail(a: Mp, b: Mp, z: Mp) -> Mp:
    a, b, z = map(mp.convert, (a, b, z))
    if any(map(mp.im, (a, b, z))) or not (a > 0 and b > 0):
        return mp.nan
    if not 0 < z < 1:
        return mp.mpf(z > 0)
    if a + b < _LARGE_SHAPE:
        return mp.betainc(a, b, 0, z, regularized=True)
    form = Parameters.of([(1 - to_fraction(z), 2 * to_fraction(a), 0), (-to_fraction(z), 2 * to_fraction(b), 0)])
    return mp.exp(log_value(log_upper, form, "cdf", Fraction(0), mp.dps))


def _erfc(u: Mp) -> Mp:
    # mpmath's own converts its argument to a float.
    if mp.im(u) or abs(u) < 1e6:
        return mp.erfc(u)
    return _gamma_tail(0.5, u * u, "sf") if u > 0 else mp.mpf(2)


class FormulaLaw(Law):
    """Its moments are those of the form."""

    def __init__(self, form: Form, formula: Formula) -> None:
        self.form, self.formula = form, formula
        self._cumulants: dict[int | None, list[Fraction]] = {}

    def support(self, dps: int | None) -> tuple[Exact, Exact]:
        return -math.inf, math.inf

    def cumulants(self, order: int, dps: int | None) -> list[Fraction]:
        return self.form.cumulants(order, dps)

    def _own_cumulants(self, digits: int | None) -> list[Fraction]:
        if digits not in self._cumulants:
            self._cumulants[digits] = self.form.cumulants(self.formula.order, digits) if self.formula.order else []
        return self._cumulants[digits]

    def log_values(self, kind: Kind, points: Numbers) -> Values:
        flat, count = points.reshaped(-1), points.floats.size
        precise = OneByOne(lambda index: self._in_mpmath(kind, Fraction(flat.exact_at(index))), count)
        values, errors = evaluate(
            [partial(at_infinity, kind, flat), partial(self._in_doubles, kind, flat), precise], count
        )
        precise.warn_of_misses(f"{self.formula.name}'s {kind}", flat.floats, errors)
        return (values if values.imag.any() else values.real).reshape(points.shape)[()]

    def _in_doubles(self, kind: Kind, points: Numbers, rows: Rows) -> tuple[Array, FloatArray] | None:
        exact = self._own_cumulants(None)
        given, points = [np.float64(to_float(value)) for value in exact], points.take(rows)
        if any(value and abs(double) < TINY for double, value in zip(given, exact, strict=True)):
            return None
        blocks = np.array_split(points.floats, 1 + len(points.floats) // _BLOCK)
        found = [double_values(self.formula, kind, x, given, self.form.cumulant_roundoff) for x in blocks]
        logs, good = map(np.concatenate, zip(*found, strict=True))
        good &= ~points.beyond_doubles()
        return np.where(good, logs, np.nan), np.where(good, 0.0, np.inf)

    def _in_mpmath(self, kind: Kind, x: Fraction) -> complex:
        """With the cumulants as doubles know them, where more digits of those would take long or do not exist."""
        try:
            self.form.check_affordable()
        except ConvergenceError:
            return to_double(self._logarithm(kind, x, DOUBLE_DPS - 5, exact=False))
        return to_double(self._logarithm(kind, x, DOUBLE_DPS - 5, exact=True))

    def log_precise(self, kind: Kind, x: Fraction, dps: int) -> Mp:
        return self._logarithm(kind, x, dps, True)

    def _logarithm(self, kind: Kind, x: Fraction, dps: int, exact: bool) -> Mp:
        value = self._value(kind, x, dps + 2, exact)
        with working(dps + 20 + digits_in(mp.mpf(mp.mag(value) if value else 0))):
            if kind != "pdf" and value > 0.5:
                return mp.log1p(-self._value(other_side(kind), x, dps + 2, exact))
            if kind == "pdf" and value and abs(abs(value) - 1) < 0.1:  # a logarithm near 0 needs more digits
                value = self._value(kind, x, 2 * dps + 20, exact)
            return mp.log(value)

    def _value(self, kind: Kind, x: Fraction, dps: int, exact: bool) -> Mp:
        kernel, digits, rng = self.formula._kernel(kind, True), -(-(dps + 10) // 10) * 10, np.random.default_rng(0)
        while digits <= _MOST_DIGITS:
            with working(digits):
                arguments = [to_mp(value) for value in (x, *self._own_cumulants(digits if exact else None))]
                size = mp.eps * 1000
                try:
                    value, *others = (
                        mp.convert(
                            kernel(
                                _gamma_tail,
                                _beta_tail,
                                _erfc,
                                lambda v, s=s: v * (1 + s * rng.standard_normal()),
                                *arguments,
                            )
                        )
                        for s in (0, size, size)
                    )
                except (ZeroDivisionError, TypeError, ValueError, NoConvergence) as error:
                    raise ConvergenceError(f"the formula cannot be evaluated there ({error or 'a pole'})") from None
                spread = max(abs(other - value) for other in others)
                if not mp.isfinite(spread) or abs(mp.im(value)) > 100 * spread:
                    raise ConvergenceError("the formula is not a real number there")
                if spread <= abs(value) * mp.mpf(10) ** -dps:
                    return mp.re(value)
                lost = digits - (digits_in(value / spread) if abs(value) > 100 * spread else -digits)
            digits = -(-min(dps + lost + 10, 2 * digits + dps) // 10) * 10 + 10
        raise ConvergenceError(f"the formula cancels beyond {_MOST_DIGITS} digits")
