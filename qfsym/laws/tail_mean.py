"""The mean of a form given one of its tails.

For the tail on x's side of the mean, the mean excess E |Q - x| is the quotient of two integrals along one path. The
other tail's mean then follows from the overall mean, by a sum in which nothing cancels.
"""

import math
from fractions import Fraction

import numpy as np

from qfsym.cgf.arithmetic import anywhere, larger, where
from qfsym.cgf.parameters import Parameters
from qfsym.cgf.saddle import Saddle
from qfsym.cgf.terms import Terms
from qfsym.fast import engine, grid
from qfsym.fast.means import Contour, Factors
from qfsym.forms.base import Form
from qfsym.forms.matrix.perturbation import saddlepoint_and_depth
from qfsym.forms.weighted import ShiftedTerms
from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.fallback import Estimate
from qfsym.foundation.inputs import EPS, Numbers
from qfsym.foundation.precise_number import publish
from qfsym.foundation.precision import (
    DOUBLE_DPS,
    MAX_DPS,
    digits_in,
    mp,
    regaining_digits,
    to_float,
    to_fraction,
    to_mp,
    working,
)
from qfsym.foundation.types import BoolArray, ComplexArray, Doubles, Exact, FloatArray, Kind, Mp, Values
from qfsym.generated import numpy_kernels as kernels
from qfsym.laws.evaluation import pointwise
from qfsym.laws.ladder import Ladder, Quantity
from qfsym.oracle.contour import log_excess, log_upper
from qfsym.oracle.sides import log_value

_MOST_CANCELLED = 1e3  # a mean that cancels by more than this is next to 0, so its error is taken as absolute
_MOST_BITS = 10**7  # a mean below 2 to minus this power would need too long a fraction


def tail_means(ladder: Ladder, side: Kind, x: Numbers, dps: int | None) -> Values:
    """The mean given the tail at each x, or NaN for a tail that has the probability 0."""
    if dps is None:
        return np.asarray(ladder.values(_TailMean(ladder.form, side), x), float)[()]
    return pointwise(lambda point: publish(_precisely(ladder.form, side, point, dps), dps), (), x, None)


class _TailMean(Quantity):
    name, takes_slopes = "tail_mean", True

    def __init__(self, form: Form, side: Kind) -> None:
        self.form, self.kind = form, side

    @np.errstate(all="ignore")
    def in_doubles(self, shifted: ShiftedTerms, offsets: Values) -> Estimate:
        terms, side, is_array = shifted.terms, self.kind, bool(np.ndim(offsets))
        excess = (
            grid.log_values(terms, offsets, "pdf", _log_mean_excess) if is_array else _log_mean_excess(terms, offsets)
        )
        distance, error, anchor = terms.std * np.exp(excess.value), excess.error, offsets
        if anywhere(is_far_side := (offsets >= terms.mean) != (side == "sf")):
            tail, tail_error = np.zeros(np.shape(offsets)), np.zeros(np.shape(offsets))
            found = (
                grid.log_values(terms, offsets[is_far_side], side)
                if is_array
                else engine.log_values(terms, offsets, side)
            )
            tail[is_far_side], tail_error[is_far_side] = found[:2]
            odds = np.expm1(-tail)
            distance = where(is_far_side, odds * (distance + abs(offsets - terms.mean)), distance)
            error = where(is_far_side, (error + tail_error) * (1 + odds), error)
            anchor = where(is_far_side, terms.mean, offsets)
        origin = to_float(shifted.origin)
        value = origin + anchor + (distance if side == "sf" else -distance)
        summed = np.vecdot(abs(terms.weights), terms.df + terms.noncentralities())  # the size of the mean's parts
        return Estimate(
            value, (error * distance + EPS * (abs(origin) + abs(anchor) + is_far_side * summed)) / abs(value)
        )

    def sensitivity(self, shifted: ShiftedTerms, offsets: Values, found: Estimate) -> Values:
        """The excess has the same relative error as the log tail.

        If it cancels against x, the mean has a larger one.
        """
        is_far_side = (offsets >= shifted.terms.mean) != (self.kind == "sf")
        anchor = to_float(shifted.origin) + where(is_far_side, shifted.terms.mean, offsets)
        return (
            np.clip(abs(1 - anchor / found.value), 1, _MOST_CANCELLED)
            / saddlepoint_and_depth(shifted.terms, offsets)[1]
        )

    def precisely(self, form: Form, x: Fraction) -> float:
        return to_float(_precisely(form, self.kind, x, DOUBLE_DPS, may_underflow=True))

    def outside(self, above: BoolArray) -> FloatArray:
        return np.where(above == (self.kind == "sf"), np.nan, to_float(self.form.cumulants(1, None)[0]))


def _log_mean_excess(terms: Terms, x: Doubles, _: Kind = "pdf") -> Estimate:
    """The log of the mean excess over x, in standard deviations, for the tail on x's side of the mean."""

    def factor(saddle: Saddle, offsets: ComplexArray) -> Factors:
        return Factors(kernels.excess_factor(offsets + 1.0) * (offsets + 1.0))

    contour = Contour(terms, x)
    found = contour.means(factor, of_density=False)
    value = np.log(found.value[..., 0] / (contour.saddle.point * terms.std))
    return Estimate(value, found.error + EPS, larger(abs(value), 1))


def _precisely(form: Form, side: Kind, x: Exact, dps: int, may_underflow: bool = False) -> Exact:
    low, high = form.parameters(dps + 10).support()
    if x != x or (x >= high if side == "sf" else x < low or (x == low < high)):
        return math.nan
    if not low < x < high:
        return form.cumulants(1, dps)[0]
    direction, point = 1 if side == "sf" else -1, Fraction(x)

    def attempt(digits: int) -> tuple[Mp, float]:
        mean = form.cumulants(1, digits)[0]
        is_far_side = direction * (point - mean) < 0
        near = -direction if is_far_side else direction
        logarithm = form.precisely(lambda known: _log_distance(known, point, near, is_far_side, digits), digits)
        with working(digits + 10 + digits_in(logarithm)):
            distance = mp.exp(logarithm)
            value = to_mp(mean if is_far_side else point) + direction * distance
            return value, digits_in(distance / value) if value else digits

    value = regaining_digits(attempt, dps + 2, dps + 5, dps + MAX_DPS, "the tail's mean")
    if mp.mag(value) >= -_MOST_BITS:
        return to_fraction(value)
    if may_underflow:
        return Fraction(0)
    raise ConvergenceError("the tail's mean is too close to 0 to be written")


def _log_distance(form: Parameters, x: Fraction, sign: int, is_far_side: bool, digits: int) -> Mp:
    """The log of the tail mean's distance from x, or for the larger tail from the mean.

    `sign` is the smaller tail's.
    """
    moment = log_excess(form if sign > 0 else form.negated(), sign * (x - form.shift), digits + 3)
    near, far = (
        log_value(log_upper, form, kind, x, digits + 3) for kind in (("sf", "cdf") if sign > 0 else ("cdf", "sf"))
    )
    with working(digits + 10 + digits_in(near)):
        if not is_far_side:
            return moment - near
        return near - far + mp.log(mp.exp(moment - near) + to_mp(abs(x - form.cumulants(1)[0])))
