"""Quantiles of any law, by solving for the logarithm of the smaller tail."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from qfsym.foundation.errors import ConvergenceError, collecting_warnings, warn
from qfsym.foundation.inputs import EPS, TINY, Numbers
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
from qfsym.foundation.types import Array, BoolArray, FloatArray, IntArray, Kind, Mp
from qfsym.laws.base import Law

_LARGEST = float(np.finfo(float).max)
_HALVINGS = 60  # enough to narrow a bracket to the last bit of its width


def double_quantiles(law: Law, side: Kind, log_p: FloatArray) -> FloatArray:
    """The x at which the log of `side` is log_p, for finite log_p of at most log(1/2)."""
    roots = np.array(law.quick_quantiles(side, log_p if log_p.size > 1 else log_p.item()), ndmin=1)
    if (missing := np.isnan(roots)).any():
        roots[missing] = _by_bracketing(law, side, log_p[missing])
    return roots


def _by_bracketing(law: Law, side: Kind, log_p: FloatArray) -> FloatArray:
    from scipy.optimize.elementwise import find_root  # slow to import

    direction = 1 if side == "sf" else -1
    # Work with y = direction * x, in which the tail falls towards `end`.
    start, end = (direction * to_float(value) for value in law.range_to_search()[::direction])
    centre, spread = law.centre_and_spread()
    if not spread:
        return np.full(log_p.shape, to_float(centre))
    if not TINY < to_float(spread) < _LARGEST / 1e3 or abs(to_float(centre)) > _LARGEST / 1e3:
        return np.array([float(precise_quantile(law, side, to_mp(p), DOUBLE_DPS, False)) for p in log_p])

    is_undefined: list[bool] = []

    def excess(y: Array, target: Array) -> Array:
        values = law.log_values(side, Numbers(direction * np.asarray(y)))
        is_undefined.append(bool(np.isnan(values).any()))
        # An approximation that has gone negative is beyond the root.
        values = np.where(values.imag == 0, values.real, -np.inf)
        return np.maximum(values, 4 * target - 1e3) - target

    # Warnings about the points tried do not matter, only those about the answers.
    with collecting_warnings() as on_the_way:
        inner, outer = _bracket(excess, log_p, direction * float(centre), float(spread), start, end)
        if any(is_undefined):
            inner, outer = _where_defined(excess, log_p, inner, outer)
        roots = outer.copy()
        open_ = (inner != outer) & ~np.isnan(outer)
        if open_.any():
            ends = np.minimum(inner, outer)[open_], np.maximum(inner, outer)[open_]
            tolerances = {"xatol": 0, "xrtol": EPS, "fatol": 2 * EPS + law.noise}
            found = find_root(excess, ends, args=(log_p[open_],), tolerances=tolerances, maxiter=300)
            roots[open_] = np.where(found.status == -1, ends[0], found.x)
    inside = (start < roots) & (roots < end)
    if inside.any():
        excess(roots[inside], log_p[inside])  # lets the law warn about the points it returns
    if np.isnan(roots).any():
        level, because = math.exp(log_p[np.isnan(roots)][0]), "".join(f", since {each}" for each in on_the_way[-1:])
        warn(f"{law.name}quantile for a tail of {level:.6g} was not found: the tail is undefined near it{because}")
    return direction * roots + 0.0


def _where_defined(
    excess: Callable[[Array, Array], Array], log_p: FloatArray, inner: FloatArray, outer: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Narrow each bracket whose outer end is undefined, as an approximation may be. Without a root it becomes NaN."""
    rows = np.flatnonzero(inner != outer)
    rows = rows[np.isnan(excess(outer[rows], log_p[rows]))] if len(rows) else rows
    for row in rows:
        target, near, far = log_p[row : row + 1], inner[row : row + 1].copy(), outer[row : row + 1].copy()
        is_above, outer[row] = excess(near, target) > 0, np.nan
        for _ in range(_HALVINGS):
            middle = near / 2 + far / 2
            if np.isnan(value := excess(middle, target)):
                far = middle
            elif (value > 0) == is_above:
                near = middle
            else:
                inner[row], outer[row] = near[0], middle[0]
                break
    return inner, outer


def _bracket(
    excess: Callable[[Array, Array], Array], log_p: FloatArray, centre: float, spread: float, start: float, end: float
) -> tuple[FloatArray, FloatArray]:
    """Two points around each root, whose distances from an anchor are within a factor of 4.

    The candidates are numbered. They double their distance from the centre, and from halfway to a finite end they halve
    their distance from that end. Doubling the number and then bisecting it reaches any double in about twenty steps.
    """
    outward = excess(np.full(log_p.shape, centre), log_p) > 0
    limit, heading = np.where(outward, end, start), np.where(outward, 1, -1)
    doublings = np.maximum(np.frexp(limit / 2 - centre / 2)[1] - math.frexp(spread)[1] - 1, 0)

    def rung(k: IntArray, rows: BoolArray) -> FloatArray:
        with np.errstate(all="ignore"):
            towards = limit[rows] + np.ldexp(centre - limit[rows], doublings[rows] - k)
            away = np.clip(centre + heading[rows] * (np.ldexp(spread, k) - spread), -_LARGEST, _LARGEST)
        return np.where(np.isfinite(limit[rows]) & (k > doublings[rows]), towards, away)

    near, far = np.zeros(log_p.shape, dtype=int), np.full(log_p.shape, -1)
    last = 4400
    while (rows := np.where(far < 0, near < last, far - near > 1)).any():
        trial = np.where(far < 0, np.minimum(2 * near + 1, last), (near + far) // 2)[rows]
        points = rung(trial, rows)
        at_limit = abs(points - limit[rows]) < TINY  # subnormal distances count as the end itself
        passed = at_limit.copy()
        found = excess(points[~at_limit], log_p[rows][~at_limit])
        passed[~at_limit] = ((found > 0) != outward[rows][~at_limit]) | np.isnan(found)
        near[rows], far[rows] = (np.where(passed, near[rows], trial), np.where(passed, trial, far[rows]))

    everything = np.ones(log_p.shape, dtype=bool)
    inner, outer = rung(near, everything), rung(far, everything)
    unreachable = (far < 0) | (abs(outer - limit) < TINY)
    return np.where(unreachable, limit, inner), np.where(unreachable, limit, outer)


def precise_quantile(law: Law, side: Kind, log_p: Mp, dps: int, use_doubles: bool = True, level_digits: int = 0) -> Mp:
    """One quantile with `dps` correct digits.

    `level_digits` is the number of digits that its probability was given in.
    """
    if (own := law.own_quantile(side, log_p, dps + 2)) is not None:
        return own
    centre, spread = law.centre_and_spread()
    low, high = law.support(dps + 10)
    if low == high:
        with working(dps + 10):
            return to_mp(low)
    estimate = math.nan
    if use_doubles and log_p > -_LARGEST:
        with collecting_warnings():
            estimate = double_quantiles(law, side, np.array([float(log_p)]))[0]
    # Next to a finite end the logarithm of the distance to it is the well-behaved variable.
    ends = [end for end in (low, high) if isinstance(end, Fraction)]
    anchor = min(ends, key=lambda end: abs(end - centre)) if ends else None
    outer = high if side == "sf" else low
    if isinstance(outer, Fraction):
        anchor = outer
        clear_of_it = abs(estimate - to_float(outer)) > 1e-10 * abs(to_float(outer))
        if outer and not clear_of_it and _rounds_to(law, side, log_p, dps, outer):
            with working(dps + 10):
                return to_mp(outer)
    start = centre
    # If doubles cannot tell the quantile from the centre, their rounded value may lie far in a tail, and is no start.
    if low < estimate < high and abs(Fraction(estimate) - centre) > 8 * math.ulp(estimate):
        start = Fraction(estimate)
    if anchor is not None and abs(start - anchor) < TINY and abs(centre - anchor) > TINY:
        start = centre

    def attempt(digits: int) -> tuple[Mp, float]:
        nonlocal start
        x, lost = _solve(law, side, log_p, digits, start, max(spread, abs(start - centre)), anchor)
        if lost >= digits - 2 and low < 0 < high:  # not even the sign is known
            # No precision can prove that a quantile is 0.
            # But only an input with many digits can bring one very close to 0.
            depth = dps + 50 + min(max(level_digits, digits_in(centre.denominator)), MAX_DPS)
            with working(depth + 10):
                miss = abs(law.log_precise(side, Fraction(0), depth + 2) - log_p)
                if miss < mp.mpf(10) ** -depth:
                    return mp.zero, 0  # such as the median of a symmetric form
                lost = max(lost, digits_in(1 / miss))
        if digits - lost < dps + 2 and low < to_fraction(x) < high:
            start = to_fraction(x)
        return x, lost

    return regaining_digits(attempt, dps + 2, max(dps, DOUBLE_DPS) + 5, 4 * dps + 2 * MAX_DPS, "the quantile")


def _rounds_to(law: Law, side: Kind, log_p: Mp, dps: int, end: Fraction) -> bool:
    """Whether the quantile agrees with `end` to `dps` digits. An irrational end is too inexact for a closer search."""
    try:
        tails = [law.log_precise(side, end * (1 + Fraction(sign, 10 ** (dps + 3))), dps) for sign in (-1, 1)]
    except ConvergenceError:  # the quantile itself may be further in, where the law is resolved
        return False
    with working(dps + 10 + digits_in(log_p)):
        return not any(map(mp.im, tails)) and min(map(mp.re, tails)) < log_p < max(map(mp.re, tails))


def _solve(
    law: Law, side: Kind, log_p: Mp, digits: int, start: Fraction, reach: Fraction, anchor: Fraction | None
) -> tuple[Mp, int]:
    """Find the root by secants inside a growing bracket. Also return the digits that its conditioning costs.

    The tail changes over a distance of about `reach`, which may be a minute part of the way to the anchor or to 0.
    """
    with working(20):
        remoteness = to_mp(1 if anchor is None else max(Fraction(1), abs(start - anchor) / reach))
        spare = 10 + digits_in(log_p) + max(digits_in(remoteness), digits_in(to_mp(start / reach)))
    with working(digits + spare):
        facing = 1 if anchor is None or start > anchor else -1
        rising = facing * (1 if side == "cdf" else -1)

        def place(y: Mp) -> Fraction:
            if anchor is None:
                return start + to_fraction(y) * reach
            if y < -1e7:
                raise ConvergenceError("the quantile is within exp(-1e7) of the end of the support")
            return anchor + facing * to_fraction(mp.exp(y))

        def excess(y: Mp) -> Mp:
            value = law.log_precise(side, place(y), digits)
            return rising * ((mp.ninf if mp.im(value) else mp.re(value)) - log_p)

        y = mp.zero if anchor is None else mp.log(to_mp(abs(start - anchor)))
        value, below, above = excess(y), mp.ninf, mp.inf
        step = -mp.sign(value) * mp.mpf(1e-12) * max(1, abs(y)) / remoteness
        slope = mp.one
        for _ in range(400):
            if value == 0 or (anchor is None and y == 0 and start == 0 and abs(value) < mp.mpf(10) ** -digits):
                break
            below, above = (y, above) if value < 0 else (below, y)
            if not below < y + step < above:
                step = (below + above) / 2 - y
            if y + step == y:
                raise ConvergenceError("the distribution function jumps over the quantile's probability")
            new_value = excess(y + step)
            if mp.isfinite(new_value - value) and (new_value - value) / step > 0:
                slope = (new_value - value) / step
                # Outwards, the log tail can fall exponentially in y, so the step's growth is limited.
                following = min(-new_value / slope, 2 * abs(step) + 3) if anchor is not None else -new_value / slope
            else:
                following = -mp.sign(new_value) * 4 * abs(step)
            y, value, step = y + step, new_value, following
            if abs(value) < mp.mpf(10) ** (1 - digits):
                break
        else:
            raise ConvergenceError("the quantile's iteration did not settle")
        x = to_mp(place(y))
        moved = (to_mp(reach) if anchor is None else mp.exp(y)) / slope
        return x, (digits_in(moved / x) + 1 if x else digits)
