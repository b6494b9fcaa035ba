"""The compiled twin of `fast.contour`, for one point.

The path is extended by a stretch of nodes at a time, until the integrand is negligible.
"""

import math

import numpy as np

from qfsym.cgf.tails import ASK, CLEARLY_SMALLER
from qfsym.fast import paths
from qfsym.fast.compiled import elementary
from qfsym.fast.compiled.integrand import (
    IMAG,
    NODE_IMAG,
    NODE_REAL,
    PRODUCT_IMAG,
    PRODUCT_REAL,
    REACH,
    REAL,
    ROWS,
    TURNS,
    WIDTH,
    fill_exponent,
    list_factors,
)
from qfsym.fast.compiled.saddle import PRODUCT_DF, Summary, find_saddle, terms_cgf
from qfsym.fast.contour import ALIASED, NEGLIGIBLE, SLOW_END, TARGET, WIDTHS
from qfsym.foundation.compiler import compiled, inlined, summing
from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import FloatArray
from qfsym.generated import numba_kernels as kernels

SF, PDF, ISF, PPF = (ASK[name] for name in ("sf", "pdf", "isf", "ppf"))

_PATH = paths.hyperbola(1, 1, int(REACH / paths.STEP))
_NODE_REAL, _NODE_IMAG, _WEIGHT_REAL, _WEIGHT_IMAG = (
    np.ascontiguousarray(part) for values in (_PATH.nodes, _PATH.weights) for part in (values.real, values.imag)
)
_COARSE = np.ascontiguousarray(_PATH.rules[:, 1])
_NODES = len(_PATH.nodes)
# The nodes in each stretch after the first. They are few, because the first stretch is sized to be enough.
_FURTHER = 16
_MOST_TERMS = 450_000  # with more terms, the rounding of a plain sum over them would exceed 1e-10
_RANGE = 1e140  # a standard deviation within this factor of 1 can be squared without overflow or underflow


@inlined
def work_size(terms: int) -> int:
    """The length of the work array: the rows of `integrand`, then the gaps, the tilted weights and the factors."""
    return ROWS * WIDTH + (2 + PRODUCT_DF) * terms + 4


@compiled
def _exponentiate(work: FloatArray, count: int, first: int, turns: float, unit: float, density: bool) -> float:
    """Turn the exponent in `work` into the terms of the trapezoid rule, and return the phase's whole turns so far.

    The terms overwrite the rows PRODUCT_REAL and PRODUCT_IMAG, and their sizes overwrite the row TURNS.
    """
    for k in range(count):
        turns += work[TURNS * WIDTH + k]
        work[TURNS * WIDTH + k] = turns
    for k in range(count):
        work[IMAG * WIDTH + k] += kernels.central_from_log_gap(2 * math.pi * work[TURNS * WIDTH + k], 1.0)
        work[PRODUCT_REAL * WIDTH + k], work[PRODUCT_IMAG * WIDTH + k] = elementary.cos_sin(work[IMAG * WIDTH + k])
    for k in range(count):
        work[REAL * WIDTH + k] = elementary.exp(work[REAL * WIDTH + k])
    step_real, step_imag, unit = _WEIGHT_REAL[first:], _WEIGHT_IMAG[first:], 0.0 if density else unit
    for k in range(count):
        a, b = 1 + unit * work[NODE_REAL * WIDTH + k], unit * work[NODE_IMAG * WIDTH + k]  # s / c
        size = work[REAL * WIDTH + k] / (a * a + b * b)
        c, d = size * (step_real[k] * a + step_imag[k] * b), size * (step_imag[k] * a - step_real[k] * b)
        cos, sin = work[PRODUCT_REAL * WIDTH + k], work[PRODUCT_IMAG * WIDTH + k]
        work[PRODUCT_REAL * WIDTH + k], work[PRODUCT_IMAG * WIDTH + k] = cos * c - sin * d, cos * d + sin * c
        work[TURNS * WIDTH + k] = math.sqrt(c * c + d * d)
    return turns


@summing
def _sums(work: FloatArray, count: int, first: int) -> tuple[float, float, float, float]:
    """Four sums over a stretch: the fine rule, the coarse rule, the terms' sizes, and the sizes of aliased terms.

    The first node is left out, because the stretch before has counted it.
    """
    fine = coarse = size = aliased = 0.0
    rule = _COARSE[first:]
    for k in range(count - 1):
        value, here = work[PRODUCT_IMAG * WIDTH + k + 1], work[TURNS * WIDTH + k + 1]
        fine, coarse, size = fine + value, coarse + rule[k + 1] * value, size + here
        aliased += here if abs(work[IMAG * WIDTH + k + 1] - work[IMAG * WIDTH + k]) > ALIASED else 0.0
    return fine, coarse, size, aliased


@summing
def _moments(work: FloatArray, count: int, unit: float) -> tuple[float, float]:
    """The fine rule with the further factors s / c - 1 and its square, which give a quantile's slopes."""
    first = second = 0.0
    for k in range(count - 1):
        a, b = unit * work[NODE_REAL * WIDTH + k + 1], unit * work[NODE_IMAG * WIDTH + k + 1]
        real, imag = work[PRODUCT_REAL * WIDTH + k + 1], work[PRODUCT_IMAG * WIDTH + k + 1]
        first, second = first + real * b + imag * a, second + 2 * real * a * b + imag * (a * a - b * b)
    return first, second


@compiled
def _integrate(
    work: FloatArray,
    tilted_t: FloatArray,
    gaps: FloatArray,
    df: FloatArray,
    nc: FloatArray,
    form: Summary,
    unit: float,
    sigma_t: float,
    decay_rate: float,
    ask: int,
) -> tuple[float, float, float, float, float]:
    """Integrate along the path, and return the fine rule's sum and four numbers that are divided by it.

    They are its error apart from rounding, the total size of its terms, and the two sums of `_moments`.
    """
    factors = work[ROWS * WIDTH + 2 * len(df) :]
    factors = factors[: list_factors(tilted_t, df, form, unit, factors)]
    reach = math.log(2 + paths.DECAY_NEEDED / max(abs(decay_rate * unit), paths.SLOWEST_DECAY))
    first, count = 0, min(WIDTH, max(paths.FEWEST_NODES, 8 * int(reach / paths.STEP / 8 + 0.5)))
    fine = size = _WEIGHT_IMAG[0]  # at the saddle the integrand is 1
    coarse, floor = 2 * fine, NEGLIGIBLE * paths.STEP * fine
    turns = aliased = slope = bend = 0.0
    while first + count <= _NODES:
        real, imag = _NODE_REAL[first:], _NODE_IMAG[first:]
        for k in range(count):
            work[NODE_REAL * WIDTH + k], work[NODE_IMAG * WIDTH + k] = real[k], imag[k]
        fill_exponent(work, count, factors, tilted_t, gaps, df, nc, form, unit, sigma_t * unit, decay_rate * unit)
        turns = _exponentiate(work, count, first, turns, unit, ask == PDF)
        # The path may turn vertical at the first negligible node, and on a vertical line the integrand never grows.
        used = 0
        while used < count and not work[TURNS * WIDTH + used] <= floor:
            used += 1
        sums = _sums(work, used, first)
        fine, coarse, size, aliased = fine + sums[0], coarse + sums[1], size + sums[2], aliased + sums[3]
        if ask in (ISF, PPF):
            moments = _moments(work, used, unit)
            slope, bend = slope + moments[0], bend + moments[1]
        if used < count:
            return (
                fine,
                ((fine - coarse) ** 2 / size + aliased) / abs(fine),
                size / abs(fine),
                slope / fine,
                bend / fine,
            )
        first, count = first + count - 1, _FURTHER  # stretches share a node, which keeps the phase continuous
    return math.nan, math.inf, math.inf, math.nan, math.nan


@compiled
def log_value(
    weights: FloatArray,
    df: FloatArray,
    nc: FloatArray,
    sigma: float,
    form: Summary,
    x: float,
    ask: int,
    work: FloatArray,
) -> tuple[float, float, float, float, float]:
    """The value, error and depth of an `Estimate`, followed by the two slopes that a quantile's search needs.

    The slopes are those of `contour.log_slopes`.
    """
    unknown, count = (math.nan, math.inf, 1.0, math.nan, math.nan), len(weights)
    sign = 1.0 if x >= form.mean else -1.0
    unbounded = sigma > 0 or (form.highest if sign > 0 else form.depth) > 0
    inside = abs(x) < math.inf and (unbounded or sign * x < -1 / _RANGE**2)
    if not (inside and 1 / _RANGE < form.std < _RANGE and count < _MOST_TERMS):
        return unknown

    gaps, tilted_t = work[ROWS * WIDTH : ROWS * WIDTH + count], work[ROWS * WIDTH + count : ROWS * WIDTH + 2 * count]
    point, curvature, radius = find_saddle(weights, df, nc, sigma, form, x, sign, gaps, tilted_t)
    x_t, sigma_t = sign * x * point, sigma * point
    decay_rate = x_t - kernels.normal_slopes(sigma_t)[0]
    unit = math.copysign(WIDTHS * min(1 / math.sqrt(curvature + 1), radius), decay_rate)
    may_hide_a_spike = (
        ask == PDF and not form.is_central and max(abs(decay_rate * unit), abs(sigma_t * unit)) < SLOW_END
    )
    if may_hide_a_spike or not (abs(unit) > 0 and curvature < math.inf):
        return unknown
    fine, error, size, first, second = _integrate(work, tilted_t, gaps, df, nc, form, unit, sigma_t, decay_rate, ask)

    height, cancelled = terms_cgf(df, nc, form, gaps, tilted_t)
    value = height + kernels.normal_exponent(1.0, sigma_t, x_t) + math.log(fine * abs(unit) / math.pi)
    cancelled += abs(x_t) + size * (4 + abs(x_t * unit) * math.sqrt(1 + count / 8) + count / 4)  # (I10)
    if ask == PDF:
        value, cancelled = value + math.log(point), cancelled + abs(math.log(point))
    if not (error <= TARGET and abs(value) < math.inf and (ask == PDF or value < CLEARLY_SMALLER)):
        return unknown
    error, depth = error + EPS * cancelled, max(abs(value), 1.0)
    slope, bend = -sign * point * (1 + first), sign * point * (first * first - second) / (1 + first)
    if ask != PDF and (sign > 0) != (ask in (SF, ISF)):
        other = math.log1p(-math.exp(value))
        other_slope = -slope * math.exp(value - other)
        return other, error, depth, other_slope, bend + slope - other_slope
    return value, error, depth, slope, bend
