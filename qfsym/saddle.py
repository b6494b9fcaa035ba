"""The saddlepoint, for many points or forms at once, at either precision.

Everything is kept in units of the saddlepoint c, which near the finite end of a support can be
1e260: the fields that end in `_t` are multiplied by it.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from qfsym.arithmetic import DOUBLE, Arithmetic, anywhere, column, everywhere, larger, smaller, where
from qfsym.inputs import Array
from qfsym.terms import Terms

_MAX_STEPS = 200


@dataclass(slots=True)
class Saddle:
    """The form sign * Q at the point c > 0 of its CGF's domain, for the threshold sign * x."""

    sign: Any
    point: Any
    x_t: Any
    drift: Any  # c x, less the shift that tilting gives the normal term
    sigma_t: Any
    curvature: Any  # c^2 K''(c)
    clearance: Any  # the distance from c to the nearest singularity, 0 included, over c
    gaps: Array  # 1 - 2 weight c
    tilted_t: Array
    df: Array
    nc: Array | None

    def take(self, rows: Any) -> "Saddle":
        """The saddles of some points. A boolean scalar turns a single point into one row."""
        chosen: dict[str, Any] = {}
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None or (field.name in ("df", "nc") and value.ndim == 1):
                chosen[field.name] = value
            else:
                chosen[field.name] = np.asarray(value)[rows]
        return Saddle(**chosen)

    def exponent(self, arithmetic: Arithmetic = DOUBLE) -> tuple[Any, Any]:
        """K(c) - c x, and the size of the numbers that cancelled in it."""
        kernels = arithmetic.kernels
        weight_t = self.tilted_t * self.gaps
        parts = kernels.central_cgf(weight_t, self.gaps, self.df)
        if self.nc is not None:
            parts = parts + kernels.noncentral_cgf(weight_t, self.gaps, self.nc)
        value = np.add.reduce(parts, -1) + kernels.normal_exponent(1, self.sigma_t, self.x_t)
        return value, np.add.reduce(abs(parts), -1) + abs(self.x_t)


def find_saddle(
    terms: Terms, x: Any, sign: Any, pole: int = 1, tolerance: Any = 0.5, arithmetic: Arithmetic = DOUBLE
) -> Saddle:
    """Minimise K(c) - c x - pole log(c) for sign * Q and sign * x, to `tolerance` of its width.

    At the minimum the pushes up (positive weights, the normal term, a negative x) balance the pushes
    down. The logarithm of their ratio is nearly linear in the logarithm of the odds of c, from the
    mean to either end, so Newton's method on it crosses hundreds of decades in a step.
    """
    kernels = arithmetic.kernels
    weights, x = terms.weights * column(sign), x * sign
    top = where(sign > 0, terms.highest, terms.depth)
    below_top = column(top) - weights
    rising = (weights > 0).astype(weights.dtype)
    falling = 1 - rising
    x_up, x_down = larger(-x, 0), larger(x, 0)
    noise = 4 * arithmetic.eps()

    score = (x - sign * terms.mean) / terms.std  # the start solves the normal case
    odds = larger((score + arithmetic.sqrt(score * score + 4 * pole)) / 2, noise**2) / terms.std
    low, high = 0 * odds, np.inf * odds
    for _ in range(_MAX_STEPS):
        point, top_gap = kernels.point_at_odds(odds, top)
        gaps = kernels.gap_at_odds(column(odds), column(top), below_top)
        tilted_t = kernels.tilted_weight(weights * column(point), gaps)
        slopes, curvatures = kernels.central_slopes(tilted_t, terms.df)
        if terms.nc is not None:
            more_slopes, more_curvatures = kernels.noncentral_slopes(tilted_t, gaps, terms.nc)
            slopes, curvatures = slopes + more_slopes, curvatures + more_curvatures
        normal_slope, normal_curvature = kernels.normal_slopes(terms.sigma * point)
        up = np.vecdot(slopes, rising) + normal_slope + x_up * point
        down = pole - np.vecdot(slopes, falling) + x_down * point
        up_curvature = np.vecdot(curvatures, rising) + normal_curvature
        down_curvature = np.vecdot(curvatures, falling) + pole

        imbalance = arithmetic.log(up / down)
        width = arithmetic.sqrt(up_curvature + down_curvature)
        # Written with `>` so that a NaN stops: the caller's error estimate will reject it.
        moving = (
            (abs(imbalance) > noise)
            & (width > noise)
            & ((abs(up - down) > tolerance * width) | (abs(imbalance) > tolerance))
        )
        if not anywhere(moving):
            break
        low, high = where(imbalance < 0, odds, low), where(imbalance < 0, high, odds)
        step = -imbalance / (top_gap * (up_curvature / up + down_curvature / down))
        limit = 3 + 2 * abs(imbalance)  # the ratio has plateaus where the weights' scales differ
        proposed = odds * arithmetic.exp(smaller(larger(step, -limit), limit))
        inside = (low <= proposed) & (proposed <= high)
        if not everywhere(inside):
            proposed = where(inside, proposed, arithmetic.sqrt(low) * arithmetic.sqrt(high))
        # Rounding in the sums can exceed `noise`; then the odds stop changing instead.
        moving = moving & (abs(proposed - odds) > noise * odds) & (high - low > noise * odds)
        if not anywhere(moving):
            break
        odds = where(moving, proposed, odds)

    return Saddle(
        sign,
        point,
        x * point,
        x * point - normal_slope,
        terms.sigma * point,
        up_curvature + down_curvature - pole,
        1 / larger((1 - top_gap) / top_gap, 1),
        gaps,
        tilted_t,
        terms.df,
        terms.nc,
    )
