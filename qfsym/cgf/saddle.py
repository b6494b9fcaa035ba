"""The search for the saddlepoint, for many points or forms at once and at either precision.

Near a finite end of the support the saddlepoint c can be as large as 1e260. To avoid overflow, the fields whose names
end in `_t` are stored multiplied by c. The equations are those of docs/theory/inversion.md.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE, Arithmetic, anywhere, column, everywhere, larger, row_sum, smaller, where
from qfsym.cgf.terms import Terms, mean_and_variance
from qfsym.foundation.types import Array, FloatArray, Mp, Values

# The search may stop this many widths from the saddlepoint.
# Any point gives the same integral, and one so near is hardly more costly.
SADDLE_TOLERANCE = 0.5
# A step in log(mapped) is at most this plus twice the imbalance. A longer one could cross a plateau and overshoot.
BASE_STEP = 3
# A step is also at most BASE_STEP plus the imbalance plus this, so that one of 250 decades does not overflow.
_OVERSHOOT = 30
_MAX_STEPS = 200  # This leaves 100 bisections, enough to narrow 600 decades down to the spacing of doubles.
_PATIENCE = 12  # After so many steps, every second step is a bisection. Most searches take under five.
# Up to this total df, plain logarithms of the gaps serve. With more, the rounding of gaps near 1 would add up.
_FEW_DF = 100


@dataclass(slots=True)
class Saddle:
    """What the integral needs of the form sign * Q at a point c > 0 of its CGF's domain, for the tail at sign * x."""

    sign: Values
    point: Values
    x_t: Values
    decay_rate: Values  # c x, less the shift that tilting gives the normal term
    sigma_t: Values
    curvature: Values  # c^2 K''(c)
    radius: Values  # the distance from c to the nearest singularity, including the pole at 0, divided by c
    gaps: Array  # 1 - 2 weight c
    tilted_t: Array
    df: Array
    nc: Array | None
    slopes_t: FloatArray | None = None  # `Terms.slopes` times c, without the tilt

    def take(self, rows: Values) -> "Saddle":
        """The saddles of the points `rows`. For a single point, `rows=True` gives a row of length one."""
        chosen: dict[str, Values] = {}
        for field in fields(self):
            value = getattr(self, field.name)
            if value is None or (field.name in ("df", "nc") and value.ndim == 1):
                chosen[field.name] = value
            else:
                chosen[field.name] = np.asarray(value)[rows]
        return Saddle(**chosen)

    def exponent(self, arithmetic: Arithmetic = DOUBLE, common_df: float | None = None) -> tuple[Values, Values]:
        """K(c) - c x, and the total size of the numbers that were summed for it, which sets its rounding error."""
        kernels, count = arithmetic.kernels, self.gaps.shape[-1]
        rest = kernels.normal_exponent(1, self.sigma_t, self.x_t)
        if self.slopes_t is not None:
            rest = rest + row_sum(kernels.sloped_cgf(self.slopes_t, self.gaps))
        if common_df is not None and self.nc is None and common_df * count <= _FEW_DF:
            logs, scale = arithmetic.log(self.gaps), kernels.central_from_log_gap(1, common_df)
            cancelled = abs(scale) * (row_sum(abs(logs)) + 2 * count)
            return scale * row_sum(logs) + rest, cancelled + abs(self.x_t)
        weight_t = self.tilted_t * self.gaps
        parts = kernels.central_cgf(weight_t, self.gaps, self.df)
        if self.nc is not None:
            parts = parts + kernels.noncentral_cgf(weight_t, self.gaps, self.nc)
        return row_sum(parts) + rest, row_sum(abs(parts)) + abs(self.x_t)


def _mapped_start(terms: Terms, x: Values, sign: Values, top: Values, pole: int, arithmetic: Arithmetic) -> Values:
    """A first guess of the mapped point (I5).

    It is the saddlepoint of a normal variable with the same mean and variance, or of a gamma variable
    if the support ends on this side.
    """
    mean, floor = sign * terms.mean, (4 * arithmetic.eps()) ** 2
    bounded = (larger(top, terms.sigma) == 0) & (terms.slopes is None)
    room = where(bounded, -mean, np.inf)  # the distance from the mean to the end
    share = larger(where(bounded, -x / room, 1), floor)  # the share of that distance that lies beyond x
    score = (x - mean) / terms.std + pole * terms.std / room
    return larger((score + arithmetic.sqrt(score * score + 4 * pole * share)) / (2 * share), floor) / terms.std


class Balance(NamedTuple):
    """The saddlepoint's equation (I4), written as c K'(c) - c x - pole = up - down with two positive sides.

    The two curvatures are the matching parts of c^2 K''(c) + pole.
    """

    up: Values  # infinite outside the domain
    down: Values
    up_curvature: Values
    down_curvature: Values
    top_gap: Values  # d log(c) / d log(mapped)


def solve_balance(
    balance: Callable[[Values], Balance],
    mapped: Values,
    tolerance: Mp = SADDLE_TOLERANCE,
    arithmetic: Arithmetic = DOUBLE,
) -> None:
    """Solve up = down by Newton's method (I6), to `tolerance` times the saddle's width.

    Nothing is returned, because the caller keeps what its last call of `balance` computed, and that call is at the
    root. The search runs in the mapped point (I5), where one step can cross hundreds of decades.
    """
    noise = 4 * arithmetic.eps()
    low, high = 0 * mapped, np.inf * mapped
    for count in range(_MAX_STEPS):
        up, down, up_curvature, down_curvature, top_gap = balance(mapped)
        # This point is outside a domain whose end is not known, so go back by bisection.
        if type(up) is float and up == np.inf:
            high, mapped = mapped, (low + mapped) / 2
            continue
        imbalance = arithmetic.log(up / down)
        width = arithmetic.sqrt(up_curvature + down_curvature)
        # The tests use `>` so that a NaN stops the search. The caller's error estimate then rejects that point.
        moving = (
            (abs(imbalance) > noise)
            & (width > noise)
            & ((abs(up - down) > tolerance * width) | (abs(imbalance) > tolerance))
        )
        if not anywhere(moving):
            break
        low, high = where(imbalance < 0, mapped, low), where(imbalance < 0, high, mapped)
        step = -imbalance / (top_gap * (up_curvature / up + down_curvature / down))
        # Weights of very different sizes give up / down plateaus, on which Newton's step is far too long.
        limit = BASE_STEP + smaller(2 * abs(imbalance), abs(imbalance) + _OVERSHOOT)
        proposed = mapped * arithmetic.exp(smaller(larger(step, -limit), limit))
        inside = (low <= proposed) & (proposed <= high)
        if count >= _PATIENCE and count % 2:  # beside a huge noncentrality, Newton's steps can cycle in the bracket
            inside = inside & ((low == 0) | (high == np.inf))
        if not everywhere(inside):
            proposed = where(inside, proposed, arithmetic.sqrt(low) * arithmetic.sqrt(high))
        # Rounding in the sums can exceed `noise`, so the search also ends when the point stops changing.
        moving = moving & (abs(proposed - mapped) > noise * mapped) & (high - low > noise * mapped)
        if not anywhere(moving):
            break
        mapped = where(moving, proposed, mapped)


def find_saddle(
    terms: Terms,
    x: Values,
    sign: Values,
    pole: int = 1,
    tolerance: Mp = SADDLE_TOLERANCE,
    arithmetic: Arithmetic = DOUBLE,
) -> Saddle:
    """Find the c that minimises K(c) - c x - pole log(c) for sign * Q and sign * x, to `tolerance` of its width.

    At the minimum the positive parts of the derivative balance the negative parts.
    The positive ones come from positive weights, the normal term and a negative x.
    """
    kernels = arithmetic.kernels
    weights, x = terms.weights * column(sign), x * sign
    top = where(sign > 0, terms.highest, terms.depth)
    below_top = column(top) - weights
    both_signs, upward = anywhere(smaller(terms.highest, terms.depth) > 0), where(top > 0, 1, 0)
    x_up, x_down = larger(-x, 0), larger(x, 0)
    last: tuple[Values, ...] = ()

    def balance(mapped: Values) -> Balance:
        nonlocal last
        point, top_gap = kernels.unmapped_point(mapped, top)
        gaps = kernels.gap_at_mapped(column(mapped), column(top), below_top)
        tilted_t = kernels.tilted_weight(weights * column(point), gaps)
        # t K'(t) and t^2 K''(t) are the mean and the variance of t times the tilted form.
        nc = None if terms.nc is None else kernels.tilted_nc(terms.nc, gaps)
        if both_signs:
            rising = mean_and_variance(np.maximum(tilted_t, 0), terms.df, nc, kernels)
            falling = mean_and_variance(np.minimum(tilted_t, 0), terms.df, nc, kernels)
        else:
            slope, curvature = mean_and_variance(tilted_t, terms.df, nc, kernels)
            rising = slope * upward, curvature * upward
            falling = slope - rising[0], curvature - rising[1]
        normal_slope, normal_curvature = kernels.normal_slopes(terms.sigma * point)
        slopes_t = None if terms.slopes is None else terms.slopes * column(point)
        if slopes_t is not None:  # like the normal term, a slope adds to `up` whatever the sign of its weight
            more_slope, more_curvature = map(row_sum, kernels.sloped_derivatives(slopes_t, gaps))
            normal_slope, normal_curvature = normal_slope + more_slope, normal_curvature + more_curvature
        up, up_curvature = rising[0] + normal_slope + x_up * point, rising[1] + normal_curvature
        down, down_curvature = pole - falling[0] + x_down * point, falling[1] + pole
        last = point, top_gap, gaps, tilted_t, slopes_t, normal_slope, up_curvature + down_curvature - pole
        return Balance(up, down, up_curvature, down_curvature, top_gap)

    solve_balance(balance, _mapped_start(terms, x, sign, top, pole, arithmetic), tolerance, arithmetic)
    point, top_gap, gaps, tilted_t, slopes_t, normal_slope, curvature = last
    return Saddle(
        sign,
        point,
        x * point,
        x * point - normal_slope,
        terms.sigma * point,
        curvature,
        1 / larger((1 - top_gap) / top_gap, 1),
        gaps,
        tilted_t,
        terms.df,
        terms.nc,
        slopes_t,
    )
