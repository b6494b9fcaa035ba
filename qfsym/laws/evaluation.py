"""From a law's logarithms to what users get: values or quantiles, as doubles or as precise numbers."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from fractions import Fraction

import numpy as np

from qfsym.cgf.tails import log_outside, other_side
from qfsym.foundation.errors import ConvergenceError, warn
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.parallel import starmap
from qfsym.foundation.precise_number import PreciseNumber, publish
from qfsym.foundation.precision import (
    DOUBLE_DPS,
    MAX_DPS,
    MAX_LOG_DIGITS,
    check_dps,
    digits_in,
    is_only_a_logarithm,
    log_complement,
    mp,
    outward,
    to_float,
    to_mp,
    working,
)
from qfsym.foundation.types import Array, ComplexArray, Exact, FloatArray, Kind, Mp, Values
from qfsym.laws.base import Law
from qfsym.laws.quantiles import double_quantiles, precise_quantile


def values_at(law: Law, kind: Kind, log: bool, points: Numbers, dps: int | None, executor: Executor | None) -> Values:
    if dps is not None:
        return pointwise(_precise_value, (law, kind, log, check_dps(dps)), points, executor)
    values = (law if log else law.for_exponentials()).log_values(kind, points)
    if isinstance(values, float) and -700 < values <= 0:  # nothing to check, and no underflow
        return np.float64(values) if log else np.exp(values)
    return from_logarithms(np.asarray(values), kind, log)


def quantiles_at(
    law: Law, side: Kind, log: bool, levels: Numbers, dps: int | None, executor: Executor | None
) -> Values:
    if dps is not None:
        return pointwise(_precise_inverse, (law, side, log, check_dps(dps)), levels, executor)
    quantiles = np.full(levels.shape, np.nan)
    for kind, log_p, chosen in smaller_tails(levels, side, log):
        if (at_the_end := chosen & (log_p == -np.inf)).any():
            quantiles[at_the_end] = outward(*law.support(None))[kind == "sf"]
        solvable = chosen & (log_p > -np.inf)
        if solvable.any():
            quantiles[solvable] = double_quantiles(law, kind, log_p[solvable])
    return quantiles[()]


def smaller_tails(levels: Numbers, side: Kind, log: bool) -> Iterator[tuple[Kind, FloatArray, Array]]:
    """Yield each tail, its log probabilities, and where it is the smaller tail. A quantile is solved on that one."""
    given, other = _log_sides(levels, log)
    yield side, given, given <= other
    yield other_side(side), other, other < given


def from_logarithms(values: FloatArray | ComplexArray, kind: Kind, log: bool) -> Values:
    """Turn a law's logarithms into results, and warn if one is negative or a probability above 1."""
    negative = values.imag != 0
    if negative.any() or (kind != "pdf" and (values.real > 0).any()):
        _warn_impossible(kind)
    with np.errstate(over="ignore", under="ignore"):
        if log:
            return np.where(negative, np.nan, values.real)[()]
        return (np.where(negative, -1, 1) * np.exp(values.real))[()]


def _warn_impossible(kind: Kind) -> None:
    what = "density is negative" if kind == "pdf" else "probability is negative or above 1"
    warn(f"the approximate {what} here; use method='exact'")


def optional_dps(dps: int | None) -> int | None:
    return None if dps is None else check_dps(dps)


def summary_of(value: Exact, dps: int | None) -> np.float64 | PreciseNumber:
    return np.float64(to_float(value)) if dps is None else publish(value, check_dps(dps))


def pointwise(
    function: Callable[..., PreciseNumber], common: tuple[object, ...], points: Numbers, executor: Executor | None
) -> Values:
    results = np.empty(points.floats.size, dtype=object)
    results[:] = list(starmap(function, ((*common, x) for x in points.exact().flat), executor))
    return results.reshape(points.shape)[()]


def _precise_value(law: Law, kind: Kind, log: bool, dps: int, x: Exact) -> PreciseNumber:
    if isinstance(x, Fraction):
        value = (law.log_resolved if log else law.log_precise)(kind, x, dps + 1)
    else:
        value = math.nan if math.isnan(x) else float(log_outside(kind, x > 0))
    # The logarithm of a tail next to 1 is minus the other tail, so its exponent may be too long as well.
    is_next_to_one = log and value == 0 and kind != "pdf" and isinstance(x, Fraction)
    if is_only_a_logarithm(
        law.log_precise(other_side(kind), Fraction(x), dps) if is_next_to_one else 0 if log else value
    ):
        raise ConvergenceError(
            f"the result's exponent has over {MAX_LOG_DIGITS} digits, which is the limit; "
            "ask for the logarithm of the smaller tail"
        )
    with working(dps + 10 + (0 if log else digits_in(value))):
        value = mp.convert(value)
        negative = mp.im(value) != 0
        if negative or (kind != "pdf" and value > 0):
            _warn_impossible(kind)
        if log:
            return publish(mp.nan if negative else mp.re(value), dps)
        return publish(mp.exp(mp.re(value)) * (-1 if negative else 1), dps)


def _precise_log_sides(level: Exact, log: bool, dps: int) -> tuple[Mp, Mp]:
    """log p and log(1 - p); NaN if the level is not a probability."""
    with working(dps + 20):
        if not (level <= 0 if log else 0 <= level <= 1):
            return mp.nan, mp.nan
        if not log:
            return mp.log(to_mp(level)), mp.log(to_mp(1 - level))
        return to_mp(level), log_complement(to_mp(level), dps + 10)


def _log_sides(levels: Numbers, log: bool) -> tuple[FloatArray, FloatArray]:
    if levels.fractions is not None:
        pairs = [_precise_log_sides(level, log, DOUBLE_DPS) for level in levels.fractions.flat]
        given, other = np.array(pairs, dtype=float).T
        return given.reshape(levels.shape), other.reshape(levels.shape)
    with np.errstate(all="ignore"):
        if log:
            return levels.floats, np.asarray(np.log(-np.expm1(levels.floats)))
        return np.asarray(np.log(levels.floats)), np.asarray(np.log1p(-levels.floats))


def _precise_inverse(law: Law, side: Kind, log: bool, dps: int, level: Exact) -> PreciseNumber:
    # An ill-conditioned quantile needs more digits of its probability than it returns.
    # One near 0 needs up to MAX_DPS more.
    log_p, other = _precise_log_sides(level, log, 4 * dps + 100 + MAX_DPS)
    if mp.isnan(log_p):
        return publish(math.nan, dps)
    if other < log_p:
        side, log_p = other_side(side), other
    if log_p == mp.ninf:
        return publish(law.support(dps)[side == "sf"], dps)
    written = digits_in(level.numerator) if isinstance(level, Fraction) else 0
    return publish(precise_quantile(law, side, log_p, dps, level_digits=written), dps)
