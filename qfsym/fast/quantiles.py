"""Quantiles by Halley's method on the logarithm of a tail, for one probability or a row of them.

A quantile that does not converge is NaN, and the bracketing search of `laws.quantiles` then finds it. The compiled
engine shares the three small functions, so they use only NumPy's arithmetic.
"""

import numpy as np

from qfsym.cgf.arithmetic import anywhere, larger, where
from qfsym.cgf.terms import Terms
from qfsym.fast import contour
from qfsym.foundation.fallback import Estimate
from qfsym.foundation.inputs import TINY
from qfsym.foundation.types import Kind, Values

MAX_STEPS = 12  # Each step triples the digits, so a root that needs more steps is left to the bracketing search.
STEERS = 1e-6  # a log tail with a larger relative error says too little about where the root is
_CLOSE = 1e-6  # once the log tail is this close to its target, the last step may go unchecked
_SETTLED = 1e-13  # that step must be expected to come this close, which is the integral's own target
_LONGEST_LOG_STEP = 300.0  # the longest step in log x, so that its exponential and the square of that are still doubles


def starts(mean: Values, std: Values, top: Values, log_p: Values) -> tuple[Values, Values]:
    """Two first guesses of an upper quantile: one for a tail without an end, and one for a tail that ends at 0.

    The first blends a normal quantile into that of the largest weight's term. The second is a gamma variable's.
    """
    depth = -2 * np.minimum(log_p + np.log(2), 0.0)
    z = np.sqrt(depth - np.log1p(depth))  # the normal quantile, within an eighth
    shape = (mean / std) ** 2
    log_share = np.maximum(-z / np.sqrt(shape) - (z * z + 1) / (3 * shape), -_LONGEST_LOG_STEP)
    return mean + z * np.maximum(std - top, 0.3 * std) + top * z * z, mean * np.exp(log_share)


def halley_step(miss: Values, slope: Values, bend: Values) -> Values:
    """Halley's step (I11). `bend` is the second derivative over the first, and is limited as it misleads far away."""
    step = -miss / slope
    return step / np.minimum(np.maximum(1 + step * bend / 2, 0.5), 2.0)


def is_settled(miss: Values, last_miss: Values) -> Values:
    """Whether the step just taken may go unchecked.

    The slopes have no error estimate, so the gain of the step before predicts its gain.
    """
    return (miss <= _SETTLED) | ((miss <= _CLOSE) & (miss * miss <= _SETTLED * last_miss))


@np.errstate(all="ignore")
def solve(terms: Terms, side: Kind, log_p: Values) -> Estimate:
    """The x at which the tail `side` has the logarithm log_p, which must be finite and at most log(1/2).

    x is measured from the terms' origin. The estimate's error is that of the log tail at x.
    """
    direction, top = (1, terms.highest) if side == "sf" else (-1, terms.depth)
    bounded, depth = larger(top, terms.sigma) == 0, larger(-log_p, 1.0)
    far, near = starts(direction * terms.mean, terms.std, top, log_p)
    x, last_miss = direction * where(bounded, near, far), 0 * log_p
    roots, errors, rows = np.nan * x, np.inf + 0 * log_p, np.arange(len(x)) if np.ndim(x) else None
    for _ in range(MAX_STEPS):
        (value, error, size, _), slope, bend = contour.log_slopes(terms, x, side)
        moved = x + halley_step(value - log_p, slope, bend)
        if anywhere(bounded):  # towards a finite end, the log tail is nearly linear in log |x|
            moved = where(bounded, x * np.exp(halley_step(value - log_p, slope * x, bend * x + 1)), moved)
        x, miss = moved, abs(value - log_p) / larger(-log_p, 1.0)
        good = (error <= STEERS * size) & (abs(x) > TINY) & (abs(x) < np.inf) & (direction * slope < 0)
        settled = good & is_settled(miss, last_miss)
        if rows is None:
            if settled or not good:
                return Estimate(x, error, depth) if settled else Estimate(np.float64(np.nan), np.inf)
        else:
            roots[rows[settled]], errors[rows[settled]] = x[settled], error[settled]
            if not (going := good & ~settled).any():
                break
            rows, x, miss, log_p, terms = rows[going], x[going], miss[going], log_p[going], terms.take(going)
            bounded = bounded[going] if np.ndim(bounded) else bounded
        last_miss = miss
    return Estimate(roots, errors, depth)
