"""The mean of a form given one of its tails.

The tail beyond x, as seen from the mean, has the mean excess E |Q - x| as the quotient of two integrals along one
path. The other tail follows from the overall mean, by a sum in which nothing cancels.
"""

import math
from fractions import Fraction

import numpy as np

from qfsym.cgf.parameters import Parameters
from qfsym.cgf.saddle import Saddle, find_saddle
from qfsym.fast import contour
from qfsym.forms.base import View
from qfsym.foundation.errors import ConvergenceError, warn
from qfsym.foundation.fallback import TRUSTED
from qfsym.foundation.inputs import EPS, TINY
from qfsym.foundation.precision import DOUBLE_DPS, MAX_DPS, digits_in, mp, to_float, to_fraction, to_mp, working
from qfsym.foundation.types import Array, Exact, Kind, Mp
from qfsym.generated import numpy_kernels as kernels
from qfsym.laws.base import FormLaw
from qfsym.oracle.contour import log_excess, log_upper
from qfsym.oracle.sides import log_value

_MOST_BITS = 10**7  # of a fraction's denominator


def tail_mean(law: FormLaw, side: Kind, x: Exact, dps: int | None) -> Fraction | float:
    """NaN for a tail that cannot happen."""
    low, high = law.support(dps)
    if x != x or (x >= high if side == "sf" else x < low or (x == low < high)):
        return math.nan
    if not low < x < high:
        return law.cumulants(1, dps)[0]
    if dps is not None:
        return _precisely(law, side, Fraction(x), dps)
    best = math.nan, math.inf
    for view in law.views():
        value, error, in_the_view = _in_doubles(law, view, side, Fraction(x))
        if error + in_the_view <= TRUSTED:
            return value
        best = min(best, (value, error + in_the_view), key=lambda pair: pair[1])
        if in_the_view <= TRUSTED:  # no further view would help
            break
    try:
        law.form.check_affordable()
        return _precisely(law, side, Fraction(x), DOUBLE_DPS, may_underflow=True)
    except ConvergenceError as problem:
        if not best[1] <= 1:
            warn(f"tail_mean({to_float(x):.6g}) may be inaccurate: {problem}")
        return best[0]


def _excess_factor(saddle: Saddle, offsets: Array) -> Array:
    return kernels.excess_factor(offsets + 1.0)


@np.errstate(all="ignore")
def _in_doubles(law: FormLaw, view: View, side: Kind, x: Fraction) -> tuple[float, float, float]:
    """The value, its own error and the view's, in tolerances."""
    frame = view.weighted.centred or view.weighted.frame
    terms, offset = frame.terms, np.float64(to_float(x - frame.origin))
    usable = view.weighted.centred or view.weighted.in_range
    if not (usable and frame.low < offset < frame.high and (abs(offset) > TINY or x == frame.origin)):
        return math.nan, math.inf, 0.0
    sign = 1.0 if offset >= terms.mean else -1.0
    saddle = find_saddle(terms, offset, sign)
    (tail, tail_error), (moment, error) = (
        contour.integrate(saddle, factor, terms.common_df) for factor in (contour.tail_factor, _excess_factor)
    )
    distance, error, anchor = moment / tail / saddle.point, error + tail_error, to_float(x)
    if (sign > 0) != (side == "sf"):
        height, cancelled = saddle.exponent(common_df=terms.common_df)
        odds = 1 / np.expm1(-height - np.log(tail))
        distance, sign = odds * (distance + abs(offset - terms.mean)), -sign
        error, anchor = (error + EPS * cancelled) * (1 + odds), to_float(frame.origin + Fraction(terms.mean))
        error += EPS * np.vecdot(abs(terms.weights), terms.df + terms.noncentralities()) / max(distance, abs(anchor))
    value = anchor + sign * distance
    share = max(distance / abs(value), 1.0 if (offset >= terms.mean) != (side == "sf") else 0.0)
    own = (error * share + EPS * abs(anchor / value)) / terms.tolerance()
    in_the_view = 0.0 if view.is_exact else law.view_error(view, frame, side, offset) * max(1, min(share, 1e3))
    return float(value), float(own) if own >= 0 else math.inf, float(in_the_view)


def _precisely(law: FormLaw, side: Kind, x: Fraction, dps: int, may_underflow: bool = False) -> Fraction:
    direction, digits = 1 if side == "sf" else -1, dps + 5
    while digits < dps + MAX_DPS:
        mean = law.cumulants(1, digits)[0]
        is_far_side = direction * (x - mean) < 0

        def log_distance(form: Parameters, digits: int = digits, is_far_side: bool = is_far_side) -> Mp:
            return _log_distance(form, x, -direction if is_far_side else direction, is_far_side, digits)

        logarithm = law.form.precisely(log_distance, digits)
        with working(digits + 10 + digits_in(logarithm)):
            distance = mp.exp(logarithm)
            value = to_mp(mean if is_far_side else x) + direction * distance
            lost = digits_in(distance / value) if value else digits
            if digits - lost >= dps + 2:
                if mp.mag(value) < -_MOST_BITS:
                    if may_underflow:
                        return Fraction(0)
                    raise ConvergenceError("the tail's mean is too close to 0 to be written")
                return to_fraction(value)
        digits += lost + 3
    raise ConvergenceError("the tail's mean cancels beyond the working precision")


def _log_distance(form: Parameters, x: Fraction, sign: int, is_far_side: bool, digits: int) -> Mp:
    """Of the answer from x, or for the far side from the mean. `sign` is the near side's."""
    moment = log_excess(form if sign > 0 else form.negated(), sign * (x - form.shift), digits + 3)
    near, far = (
        log_value(log_upper, form, kind, x, digits + 3) for kind in (("sf", "cdf") if sign > 0 else ("cdf", "sf"))
    )
    with working(digits + 10 + digits_in(near)):
        if not is_far_side:
            return moment - near
        return near - far + mp.log(mp.exp(moment - near) + to_mp(abs(x - form.cumulants(1)[0])))
