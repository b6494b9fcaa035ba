"""The compiled twin of `cgf.saddle`, for one point. Here df and nc have an entry for each weight."""

import math
from typing import NamedTuple

from qfsym.cgf.saddle import BASE_STEP, SADDLE_TOLERANCE
from qfsym.foundation.compiler import compiled, inlined, summing
from qfsym.foundation.types import FloatArray
from qfsym.generated import numba_kernels as kernels

_MAX_STEPS = 40  # Most searches take under five steps. One that fails gives NaN, and NumPy then takes over.
_SAFE = 1e100  # a product of two numbers within this factor of 1 keeps all its digits
# A term with a whole df up to this is treated as that many terms of one df. The limit is that of `fast.integrand`.
PRODUCT_DF = 4


class Summary(NamedTuple):
    highest: float  # the largest weight, or 0 if none is positive
    depth: float  # the size of the most negative weight, or 0 if none is negative
    mean: float
    std: float
    is_central: bool
    is_plain: bool  # every df is 1


@summing
def summarise(weights: FloatArray, df: FloatArray, nc: FloatArray, sigma: float) -> Summary:
    highest = depth = first = second = first_nc = second_nc = all_nc = odd_df = 0.0
    for j in range(len(weights)):
        highest = weights[j] if weights[j] > highest else highest
        depth = -weights[j] if -weights[j] > depth else depth
    for j in range(len(weights)):
        weight = weights[j]
        first, second = first + df[j] * weight, second + df[j] * weight * weight
        first_nc, second_nc = first_nc + nc[j] * weight, second_nc + nc[j] * weight * weight
        all_nc, odd_df = all_nc + nc[j], odd_df + abs(df[j] - 1)
    mean, variance = kernels.two_cumulants_from_sums(first, second, first_nc, second_nc)
    return Summary(
        highest, depth, mean, math.sqrt(variance + kernels.normal_slopes(sigma)[1]), all_nc == 0, odd_df == 0
    )


@summing
def _tilt(
    weights: FloatArray,
    df: FloatArray,
    nc: FloatArray,
    sign: float,
    top: float,
    mapped: float,
    gaps: FloatArray,
    tilted_t: FloatArray,
) -> tuple[float, float, float, float]:
    """Fill `gaps` and `tilted_t`, and return c K' and c^2 K'' of the positive terms, then of the negative terms."""
    up = up_curvature = down = down_curvature = 0.0
    for j in range(len(weights)):
        gaps[j], tilted_t[j], slope, curvature = _tilted_term(sign * weights[j], df[j], nc[j], top, mapped)
        up, up_curvature = up + (slope if slope > 0 else 0.0), up_curvature + (curvature if slope > 0 else 0.0)
        down, down_curvature = down - (0.0 if slope > 0 else slope), down_curvature + (0.0 if slope > 0 else curvature)
    return up, up_curvature, down, down_curvature


@inlined
def _tilted_term(weight: float, df: float, nc: float, top: float, mapped: float) -> tuple[float, float, float, float]:
    gap = kernels.gap_at_mapped(mapped, top, top - weight)
    tilted_t = kernels.tilted_weight(weight * kernels.unmapped_point(mapped, top)[0], gap)
    central, noncentral = df * tilted_t, kernels.tilted_nc(nc, gap) * tilted_t
    slope, curvature = kernels.two_cumulants_from_sums(central, central * tilted_t, noncentral, noncentral * tilted_t)
    return gap, tilted_t, slope, curvature


@compiled
def find_saddle(
    weights: FloatArray,
    df: FloatArray,
    nc: FloatArray,
    sigma: float,
    form: Summary,
    x: float,
    sign: float,
    gaps: FloatArray,
    tilted_t: FloatArray,
) -> tuple[float, float, float]:
    """Return the saddlepoint c of sign * Q, c^2 K''(c), and the distance to the nearest singularity over c."""
    x, mean, top = sign * x, sign * form.mean, form.highest if sign > 0 else form.depth
    bounded = top == 0 and sigma == 0
    share = x / mean if bounded else 1.0
    score = (x - mean) / form.std - (form.std / mean if bounded else 0.0)
    mapped = (score + math.sqrt(score * score + 4 * share)) / (2 * share * form.std)
    low, high = 0.0, math.inf
    for _ in range(_MAX_STEPS):
        point, top_gap = kernels.unmapped_point(mapped, top)
        up, up_curvature, down, down_curvature = _tilt(weights, df, nc, sign, top, mapped, gaps, tilted_t)
        normal_slope, normal_curvature = kernels.normal_slopes(sigma * point)
        up, up_curvature = up + normal_slope + max(-x, 0.0) * point, up_curvature + normal_curvature
        down, down_curvature = down + 1 + max(x, 0.0) * point, down_curvature + 1
        imbalance = math.log(up / down)
        if (
            abs(up - down) <= SADDLE_TOLERANCE * math.sqrt(up_curvature + down_curvature)
            and abs(imbalance) <= SADDLE_TOLERANCE
        ):
            return point, up_curvature + down_curvature - 1, 1 / max((1 - top_gap) / top_gap, 1.0)
        low, high = (mapped, high) if imbalance < 0 else (low, mapped)
        step, limit = (
            -imbalance / (top_gap * (up_curvature / up + down_curvature / down)),
            BASE_STEP + 2 * abs(imbalance),
        )
        mapped *= math.exp(min(max(step, -limit), limit))
        mapped = mapped if low <= mapped <= high else math.sqrt(low) * math.sqrt(high)
    return math.nan, math.nan, math.nan


@inlined
def is_repeated(df: float) -> bool:
    return df <= PRODUCT_DF and df == math.floor(df)


@compiled
def terms_cgf(
    df: FloatArray, nc: FloatArray, form: Summary, gaps: FloatArray, tilted_t: FloatArray
) -> tuple[float, float]:
    """The terms' part of K(c), and the total size of the numbers that were summed for it."""
    total = cancelled = 0.0
    product = 1.0
    for j in range(len(df)):
        if is_repeated(df[j]) and 1 / _SAFE < gaps[j] < _SAFE:
            for _ in range(int(df[j])):
                product *= gaps[j]
                if not 1 / _SAFE < product < _SAFE:
                    part, product = kernels.central_from_log_gap(math.log(product), 1.0), 1.0
                    total, cancelled = total + part, cancelled + abs(part)
            cancelled += df[j] / 2
        else:
            part = kernels.central_cgf(tilted_t[j] * gaps[j], gaps[j], df[j])
            total, cancelled = total + part, cancelled + abs(part)
    for j in range(0 if form.is_central else len(df)):
        part = kernels.noncentral_cgf(tilted_t[j] * gaps[j], gaps[j], nc[j])
        total, cancelled = total + part, cancelled + abs(part)
    part = kernels.central_from_log_gap(math.log(product), 1.0)
    return total + part, cancelled + abs(part)
