"""Integrals over u > 0 of a function with one peak, which may be narrow, far out or beyond the range of doubles."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE, Arithmetic
from qfsym.foundation.types import Array, FloatArray, Values

_LADDER = 2.0 ** np.arange(-18, 18)  # the distances from a peak at which its width and its ends are sought


@dataclass(frozen=True)
class Hump:
    """Where each row's integrand lies in t = log u = centre + width * sinh(v), for v in `span`."""

    centre: Array
    width: FloatArray
    span: tuple[float, float]


def locate(envelope: Callable[[Array], Array], rows: int, depth: float) -> Hump:
    """Find each integrand's peak and width. `envelope` gives its rough logarithm at t, with a row for each integral."""

    def heights(t: FloatArray) -> FloatArray:
        return np.nan_to_num(envelope(t), nan=-np.inf, neginf=-np.inf)

    centre, half = np.zeros((rows, 1)), 800.0
    while half > 1e-5:
        grid = centre + half * np.linspace(-1, 1, 17)
        centre = np.take_along_axis(grid, heights(grid).argmax(axis=1)[:, None], axis=1)
        half /= 8
    drops = [heights(centre) - heights(centre + side * _LADDER) for side in (-1, 1)]

    def distance(drop: FloatArray, level: float) -> FloatArray:
        return _LADDER[np.minimum((drop < level).sum(axis=1), len(_LADDER) - 1)][:, None]

    width = np.minimum(*(distance(drop, 0.5) for drop in drops))
    left, right = (np.arcsinh(distance(drop, depth) / width).max() for drop in drops)
    return Hump(centre, width, (-left, right))


def integrate(
    integrand: Callable[[Array], tuple[Array, Array]], hump: Hump, arithmetic: Arithmetic = DOUBLE
) -> tuple[Array, Array, Array]:
    """Integrate factor * exp(logarithm) over t by the trapezoid rule. `integrand` gives (logarithm, factor).

    The results are the same pair for the integral, and the integral of the absolute value on the factor's scale. The
    factor is NaN where the rule did not converge.
    """
    ar = arithmetic
    centre, width = ar.array(hump.centre), ar.array(hump.width)
    height = integrand(centre)[0]
    # Halving the step squares the rule's error, so two sums need to agree only to a little over half the digits. They
    # cannot agree better than the rounding of the logarithm allows.
    goal = ar.eps() ** 0.6 + 10 * ar.eps() * abs(height[:, 0])
    total: Values = 0
    size: Values = 0
    for level in range(3, 12):
        step = 2.0**-level
        index = np.arange(np.floor(hump.span[0] / step), np.ceil(hump.span[1] / step) + 1)
        growth = ar.exp(ar.array(step * (index if level == 3 else index[index % 2 == 1])))
        logarithm, factor = integrand(centre + width * (growth - 1 / growth) / 2)
        scaled = ar.exp(logarithm - height)
        values = np.where(scaled == 0, 0, scaled * factor) * width * (growth + 1 / growth) * (step / 2)
        previous, total, size = (total, total / 2 + values.sum(axis=1), size / 2 + abs(values).sum(axis=1))
        unsettled = (abs(total - previous) > goal * size).astype(bool)
        if level > 3 and not unsettled.any():
            break
    return height[:, 0], np.where(unsettled, np.nan, total), size
