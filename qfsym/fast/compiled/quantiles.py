"""The compiled twin of `fast.quantiles`, for one probability."""

import math

from qfsym.fast import quantiles
from qfsym.fast.compiled.contour import ISF, PPF, log_value
from qfsym.fast.compiled.saddle import summarise
from qfsym.fast.quantiles import MAX_STEPS, STEERS
from qfsym.foundation.compiler import compiled, inlined
from qfsym.foundation.inputs import TINY
from qfsym.foundation.types import FloatArray

_starts, _halley_step = inlined(quantiles.starts), inlined(quantiles.halley_step)
_is_settled = inlined(quantiles.is_settled)


@compiled
def answer(
    weights: FloatArray, df: FloatArray, nc: FloatArray, sigma: float, given: float, ask: int, work: FloatArray
) -> tuple[float, float, float]:
    """The value, error and depth of an `Estimate`.

    `ask` says whether `given` is a point, whose log tail or density is wanted, or a log probability, whose quantile is.
    """
    form, is_quantile = summarise(weights, df, nc, sigma), ask in (ISF, PPF)
    direction, top = (1.0, form.highest) if ask == ISF else (-1.0, form.depth)
    x, bounded, last_miss = given, max(top, sigma) == 0, 0.0
    if is_quantile:
        far, near = _starts(direction * form.mean, form.std, top, given)
        x = direction * (near if bounded else far)
    for _ in range(MAX_STEPS):
        value, error, depth, slope, bend = log_value(weights, df, nc, sigma, form, x, ask, work)
        if not is_quantile:
            return value, error, depth
        if bounded:
            x *= math.exp(_halley_step(value - given, slope * x, bend * x + 1))
        else:
            x += _halley_step(value - given, slope, bend)
        miss = abs(value - given) / max(-given, 1.0)
        if not (error <= STEERS * depth and TINY < abs(x) < math.inf and direction * slope < 0):
            break
        if _is_settled(miss, last_miss):
            return x, error, depth
        last_miss = miss
    return math.nan, math.inf, 1.0
