"""The mean of a form given one of its tails.

The tail beyond x, as seen from the mean, has the mean excess E |Q - x| as the quotient of two integrals along one
path. The other tail follows from the overall mean, by a sum in which nothing cancels.
"""

import math
from fractions import Fraction

import numpy as np

from qfsym.cgf.arithmetic import anywhere, larger, where
from qfsym.cgf.parameters import Parameters
from qfsym.cgf.saddle import Saddle, find_saddle
from qfsym.cgf.terms import Terms
from qfsym.fast import contour, engine, grid
from qfsym.forms.base import Surrogate
from qfsym.forms.weighted import ShiftedTerms
from qfsym.foundation.errors import ConvergenceError, warn
from qfsym.foundation.fallback import Estimate, Rows, evaluate
from qfsym.foundation.inputs import EPS, TINY, Numbers
from qfsym.foundation.precision import DOUBLE_DPS, MAX_DPS, digits_in, mp, to_float, to_fraction, to_mp, working
from qfsym.foundation.types import ComplexArray, Doubles, Exact, FloatArray, Kind, Mp, Values
from qfsym.generated import numpy_kernels as kernels
from qfsym.laws.base import FormLaw, offsets_from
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
    for surrogate in law.surrogates():
        value, error, in_the_surrogate = _in_doubles(law, surrogate, side, Fraction(x))
        if law.tolerance.accepts(Estimate(value, error + in_the_surrogate)):
            return value
        best = min(best, (value, error + in_the_surrogate), key=lambda pair: pair[1])
        if law.tolerance.accepts(Estimate(value, in_the_surrogate)):  # no further surrogate would help
            break
    try:
        law.form.check_affordable()
        return _precisely(law, side, Fraction(x), DOUBLE_DPS, may_underflow=True)
    except ConvergenceError as problem:
        if not law.tolerance.is_met(Estimate(*best)):
            warn(f"tail_mean({to_float(x):.6g}) may be inaccurate: {problem}")
        return best[0]


@np.errstate(all="ignore")
def tail_means(law: FormLaw, side: Kind, x: Numbers) -> FloatArray:
    """In doubles, for a row of points."""

    def at_once(_: Rows) -> tuple[FloatArray, FloatArray]:
        surrogate = next(law.surrogates())
        shifted = surrogate.weighted.centred or surrogate.weighted.uncentred
        offsets, (values, errors) = offsets_from(x, shifted.origin), np.full((2, len(x.floats)), np.nan)
        inside = (shifted.low < offsets) & (offsets < shifted.high) & (abs(offsets) > TINY)
        if inside.any() and (surrogate.weighted.centred or surrogate.weighted.in_range):
            values[inside], own, in_the_surrogate = _from_excess(
                law, surrogate, shifted, side, offsets[inside], x.floats[inside]
            )
            errors[inside] = own + in_the_surrogate
        return Estimate(values, errors)

    def one_by_one(rows: Rows) -> tuple[FloatArray, FloatArray]:
        values = np.array([to_float(tail_mean(law, side, point, None)) for point in x.take(rows).exact()])
        return Estimate.exact(values)

    return evaluate([at_once, one_by_one] if len(x.floats) > 1 else [one_by_one], len(x.floats), law.tolerance).value


def _excess_factor(saddle: Saddle, offsets: ComplexArray) -> ComplexArray:
    return kernels.excess_factor(offsets + 1.0)


@np.errstate(all="ignore")
def _in_doubles(law: FormLaw, surrogate: Surrogate, side: Kind, x: Fraction) -> tuple[float, float, float]:
    """The value, its own error and the surrogate's, in tolerances."""
    shifted = surrogate.weighted.centred or surrogate.weighted.uncentred
    offset = np.float64(to_float(x - shifted.origin))
    usable = surrogate.weighted.centred or surrogate.weighted.in_range
    if not (usable and shifted.low < offset < shifted.high and (abs(offset) > TINY or x == shifted.origin)):
        return math.nan, math.inf, 0.0
    value, own, in_the_surrogate = _from_excess(law, surrogate, shifted, side, offset, to_float(x))
    return float(value), float(own) if own >= 0 else math.inf, float(in_the_surrogate)


def _log_mean_excess(terms: Terms, x: Doubles, _: Kind = "pdf") -> tuple[Values, Values]:
    """Of the tail beyond x, in standard deviations, with its error in tolerances."""
    saddle = find_saddle(terms, x, where(x >= terms.mean, 1.0, -1.0))
    (tail, tail_error), (moment, error) = (
        contour.integrate(saddle, factor, terms.common_df) for factor in (contour.tail_factor, _excess_factor)
    )
    value = np.log(moment / tail / (saddle.point * terms.std))
    return Estimate(value, error + tail_error + EPS, larger(abs(value), 1))


def _from_excess(
    law: FormLaw, surrogate: Surrogate, shifted: ShiftedTerms, side: Kind, offsets: Values, x: FloatArray | float
) -> tuple[FloatArray | float, ...]:
    """`_in_doubles` at points between the ends of these terms."""
    terms, is_array = shifted.terms, bool(np.ndim(offsets))
    direction = 1 if side == "sf" else -1
    logs, error, *_ = (
        grid.log_values(terms, offsets, "pdf", _log_mean_excess) if is_array else _log_mean_excess(terms, offsets)
    )
    distance, error = terms.std * np.exp(logs), error
    is_far_side, anchor = (offsets >= terms.mean) != (side == "sf"), x
    if anywhere(is_far_side):
        wanted, of_the_tail = np.zeros(np.shape(offsets)), np.zeros(np.shape(offsets))
        found = (
            grid.log_values(terms, offsets[is_far_side], side) if is_array else engine.log_values(terms, offsets, side)
        )
        wanted[is_far_side], of_the_tail[is_far_side] = found[:2]
        odds, mean = np.expm1(-wanted), to_float(shifted.origin + Fraction(terms.mean))
        far = odds * (distance + abs(offsets - terms.mean))
        # The tail's error is a share of the logarithm of the other tail, whose size the odds give.
        far_error = (error + of_the_tail) * (1 + odds)
        distance, error = where(is_far_side, far, distance), where(is_far_side, far_error, error)
        anchor = where(is_far_side, mean, x)
    value = anchor + direction * distance
    share = distance / abs(value)
    summed = np.vecdot(abs(terms.weights), terms.df + terms.noncentralities())  # the size of what makes up the mean
    own = error * share + EPS * (abs(anchor) + is_far_side * summed) / abs(value)
    in_the_surrogate = (
        0.0
        if surrogate.is_exact
        else law.surrogate_error(surrogate, shifted, side, offsets, 1.0) * np.clip(share, 1, 1e3)
    )
    return value, own, in_the_surrogate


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
