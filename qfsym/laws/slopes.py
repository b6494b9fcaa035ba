"""The density of a law that has only tails, as their derivative."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from qfsym.foundation.errors import collecting_warnings
from qfsym.foundation.precision import converge, mp, to_float, to_fraction, to_mp
from qfsym.foundation.types import Exact, FloatArray, Kind, Mp


def smaller_side(x: Fraction, centre: Fraction, spread: Fraction, ends: tuple[Exact, Exact]) -> tuple[Kind, Fraction]:
    """The smaller tail at x, and a distance over which it is smooth."""
    distances = [abs(x - end) for end in ends if isinstance(end, Fraction) and end != x]
    return "sf" if x >= centre else "cdf", min([max(spread, abs(x - centre)), *distances])


@np.errstate(all="ignore")
def log_density(
    log_tail: Callable[[Fraction], complex], side: Kind, x: Fraction, reach: Fraction
) -> tuple[complex, float]:
    """The log density as the slope of the tail, in doubles, with its absolute error."""
    from scipy.differentiate import derivative  # slow to import

    def along(steps: FloatArray) -> FloatArray:
        return np.array([log_tail(x + Fraction(step) * reach) for step in steps.flat]).real.reshape(steps.shape)

    if (here := log_tail(x)) == -np.inf:
        return -np.inf, 0.0
    with collecting_warnings():
        found = derivative(along, 0.0, initial_step=0.05, maxiter=5, tolerances={"rtol": 1e-12})
    value = here + np.emath.log((found.df if side == "cdf" else -found.df) / to_float(reach))
    return value, float(found.error / abs(found.df))


def precise_log_density(
    log_tail: Callable[[Fraction, int], Mp], side: Kind, x: Fraction, reach: Fraction, dps: int
) -> Mp:
    def difference(digits: int) -> Mp:
        # A central difference has the error step^2, and cancels the digits of the step.
        step = to_fraction(mp.ldexp(1, mp.mag(to_mp(reach)) - int(1.67 * digits)))
        below, above = (log_tail(x + sign * step, 3 * digits // 2) for sign in (-1, 1))
        if below == above:
            return mp.ninf
        change = mp.expm1(mp.fsub(above, below, exact=True)) * (1 if side == "cdf" else -1)
        return below + mp.log(change / to_mp(2 * step))

    return converge(difference, dps)
