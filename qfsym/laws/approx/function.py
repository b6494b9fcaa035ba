"""The law of a user's plain function for the upper tail, as far as the numbers that it returns resolve it."""

import copy
import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import ClassVar, TypeAlias

import mpmath
import numpy as np

from qfsym.cgf.tails import log_outside
from qfsym.forms.base import Form
from qfsym.foundation.errors import ConvergenceError, NotApplicableError, warn
from qfsym.foundation.inputs import TINY, Numbers
from qfsym.foundation.precise_number import PreciseNumber
from qfsym.foundation.precision import DOUBLE_DPS, converge, mp, to_float, to_mp, working
from qfsym.foundation.types import Kind, Mp, Mpf, Values
from qfsym.laws import slopes
from qfsym.laws.base import Law, WholeLineLaw, to_double
from qfsym.laws.quantiles import double_quantiles

Function: TypeAlias = Callable[..., object]  # f(Q, x)

# 1 - f counts as a measured lower tail only if it is this many roundings large, which leaves it six digits.
_RESOLVED = 1e6
_DOUBLE_BITS = 53
_LOWER_TAIL_DIGITS = (60, 400, 2000)  # the extra digits with which 1 - f is tried in turn
_SLOPE_TOLERANCE = 1e-6  # the error above which a numerical density warns, as docs/approximation.md states
_ADVICE = "return an mpmath number with enough digits"


class _BeyondItsDigits(ConvergenceError):
    """The lower tail is 0 to all the function's digits, and so may be 0 or only very small."""


def _number(result: object) -> tuple[Mpf, Mpf, Mpf]:
    """A function's result as its exact value, its relative spacing, and the smallest normal number of its type."""
    if np.asarray(result).size != 1 or result is None:
        raise TypeError(f"a function that is used as a method must return one probability, not {result!r:.60}")
    value = np.asarray(result).flat[0]
    if hasattr(value, "evalf"):  # a SymPy number
        value = value if value.is_Float else value.evalf(max(60, mpmath.mp.dps))
    if not hasattr(value, "_mpf_"):
        limits = np.finfo(value.dtype if isinstance(value, np.floating) else float)
        spacing = max(float(limits.epsneg), 2.0**-_DOUBLE_BITS)
        return mp.mpf(float(value)), mp.mpf(spacing), mp.mpf(max(float(limits.tiny), TINY))
    # An mpf does not remember its precision. A short one may be exact, or may have been rounded at mpmath's default.
    bits = value._dps * math.log2(10) if isinstance(value, PreciseNumber) else max(value._mpf_[3], _DOUBLE_BITS)
    return mp.make_mpf(value._mpf_), mp.mpf(2) ** -bits, mp.zero


def log_tail(function: Callable[[float], object], kind: Kind, x: float) -> tuple[complex, float]:
    """The log tail, which is complex if the tail is negative, and the log of the smallest tail that can be resolved."""
    result = function(x)
    with working(DOUBLE_DPS + 5):
        upper, spacing, least = _number(result)
        value, floor = (upper, least) if kind == "sf" else (1 - upper, _RESOLVED * spacing)
        return to_double(mp.log(value)), float(mp.log(min(floor, 1e-3)))


class FunctionLaw(WholeLineLaw):
    # Turns a form into the function's argument Q; a higher layer sets it.
    public_form: ClassVar[Callable[[Form], object]]
    _is_searching = _may_underflow = False

    def __init__(self, form: Form, function: Function, name: str, subject: object = None) -> None:
        """The function's first argument is `subject` if that is given, and otherwise the form."""
        self.form, self._label, self.name = form, name, f"{name}'s "
        self._function = partial(function, subject or type(self).public_form(form))

    def for_exponentials(self) -> Law:
        other = copy.copy(self)
        other._may_underflow = True
        return other

    def log_values(self, kind: Kind, points: Numbers) -> Values:
        return np.array([self._at(kind, x) for x in points.floats.ravel().tolist()]).reshape(points.shape)[()]

    def quick_quantiles(self, side: Kind, log_p: Values) -> Values:
        """Search for the quantiles, and then check only the roots. On its way, a search may meet undefined values."""
        if self._is_searching:
            return np.nan * log_p
        searching = copy.copy(self)
        searching._is_searching = True
        roots = double_quantiles(searching, side, np.ravel(log_p))
        self.log_values(side, Numbers(roots))
        return roots.reshape(np.shape(log_p))[()]

    def _at(self, kind: Kind, x: float) -> complex:
        if not math.isfinite(x):
            return x if math.isnan(x) else float(log_outside(kind, x > 0))
        if kind == "pdf":
            return self._density(Fraction(x))
        try:
            value, floor = log_tail(self._function, kind, x)
        except (ArithmeticError, ValueError):
            if self._is_searching:
                return math.nan
            raise
        if not value.real < floor + math.log(_RESOLVED) * (kind == "cdf"):
            return value
        if self._returns_mpmath(x):
            try:
                return to_double(self._precise_tail(kind, Fraction(x), DOUBLE_DPS - 5))
            except _BeyondItsDigits:
                if self._may_underflow or self._is_searching:
                    return -math.inf
                raise
            except ConvergenceError:
                pass
        low, high = self.form.support()
        if value.real >= floor or self._is_searching or not low < x < high:
            return value
        raise NotApplicableError(f"the floats of {self._label} do not resolve {kind}({x:.6g}); {_ADVICE}")

    def _returns_mpmath(self, x: float) -> bool:
        with working(DOUBLE_DPS):
            return not _number(self._function(x))[2]

    def _density(self, x: Fraction) -> complex:
        side, reach = slopes.smaller_side(x, *self.centre_and_spread(), self.form.support())
        value, error = slopes.log_density(lambda at: self._at(side, to_float(at)), side, x, reach)
        if not error <= _SLOPE_TOLERANCE:
            warn(f"pdf({to_float(x):.6g}) is the slope of {self._label}, with a relative error of about {error:.0e}")
        return value

    def log_precise(self, kind: Kind, x: Fraction, dps: int) -> Mp:
        if not self._returns_mpmath(to_float(x)):
            raise NotApplicableError(f"{self._label} returns a float, so it has no dps; {_ADVICE}")
        if kind != "pdf":
            return self._precise_tail(kind, x, dps)
        side, reach = slopes.smaller_side(x, *self.centre_and_spread(), self.form.support())
        return slopes.precise_log_density(partial(self._precise_tail, side), side, x, reach, dps)

    def _precise_tail(self, kind: Kind, x: Fraction, dps: int) -> Mp:
        """The log tail to `dps` digits.

        The function is called with `mpmath.mp.dps` higher and higher, which is then restored.
        """

        def logarithm(digits: int) -> Mp:
            for more in (0, *_LOWER_TAIL_DIGITS):
                with working(digits + more), mpmath.workdps(digits + more):
                    result = self._function(mpmath.mp.make_mpf(to_mp(x)._mpf_))
                    upper, spacing, least = _number(result)
                    # The result has the precision that was set only if it has grown with the setting,
                    # or is as short as 0.25.
                    follows = (
                        not (least or isinstance(result, PreciseNumber)) and not 24 < upper._mpf_[3] <= _DOUBLE_BITS
                    )
                    error, value = upper * (mp.eps if follows else spacing), upper if kind == "sf" else 1 - upper
                    smaller = min(abs(upper), abs(1 - upper))
                    if upper == 1 and more == _LOWER_TAIL_DIGITS[-1]:
                        if kind == "cdf" and x > self.form.support()[0]:
                            raise _BeyondItsDigits(
                                f"{self._label} is 1 to {more} digits at {to_float(x):.6g}, so its lower tail is not "
                                "known there; an Approximation derives that tail without a subtraction"
                            )
                        return mp.log(value)
                    if not abs(error) * 10**dps > smaller:
                        return mp.log(value)
                    if not follows:
                        break
            raise ConvergenceError(
                f"{self._label} does not resolve {kind}({to_float(x):.6g}) to {dps} digits; {_ADVICE}"
            )

        return converge(logarithm, dps)
