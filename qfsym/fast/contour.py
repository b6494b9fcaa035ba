"""The inversion integral through the saddlepoint, by the trapezoid rule on a hyperbola.

This is the exact method in double precision, and has the only retries. It serves a single point
(scalars), many points of one form and one point each of many forms (rows). The equations are
those of docs/theory/inversion.md.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from qfsym.cgf.arithmetic import anywhere, column, everywhere, from_first, larger, row_sum, smaller, where
from qfsym.cgf.protocol import Invertible
from qfsym.cgf.saddle import Saddle, find_saddle
from qfsym.cgf.tails import CLEARLY_SMALLER, orient
from qfsym.cgf.terms import Terms
from qfsym.fast.integrand import exponent
from qfsym.fast.paths import REMAINDER_LENGTH, STEP, Path, first_path, retry_paths
from qfsym.foundation.fallback import Estimate
from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import Array, ComplexArray, Doubles, FloatArray, Kind, Values
from qfsym.generated import numpy_kernels as kernels

# On one path with its unit: the integrals of some points, and for each point an estimate of the relative error.
Sums: TypeAlias = Callable[[Saddle, Doubles, Path], tuple[Values, Values]]

NEGLIGIBLE = 1e-16  # beside the integrand at the saddle
ALIASED = 5.6  # a phase that advances by 2 pi a node is invisible to every trapezoid rule
TARGET = 1e-13  # a tenth of the tolerance, because the error is only estimated
WIDTHS = 1.5  # of the saddle in the path's unit, for which the fewest nodes reach the target
SLOW_END = 1e-2  # a decay rate or normal term below this, in the path's unit, ends the integrand only far out
_STEERS = 1e-9  # an integral this good gives a slope for the last step of a search, which goes unchecked


def tail_factor(offsets: Array) -> ComplexArray:
    """c / s, from s / c - 1."""
    return np.reciprocal(offsets + 1.0)


def path_unit(saddle: Saddle) -> Values:
    """(I8), the path's scale over c: the saddle's width, unless a singularity is nearer.

    It is negative where the integrand decays to the left. That mirrors the path, which by
    conjugate symmetry leaves the imaginary part of the integral as it is.
    """
    size = WIDTHS * smaller(1 / np.sqrt(saddle.curvature + 1), saddle.radius)
    return where(saddle.decay_rate < 0, -size, size)


def rounding_error(saddle: Saddle, unit: Doubles) -> Values:
    """Of the integrand, whose exponent is a sum of many terms that may be large and cancel."""
    return EPS * (2 + abs(saddle.x_t * unit) + math.sqrt(saddle.tilted_t.shape[-1]))


def weighted_sum(
    factor: Callable[[Array], Array] | None, common_df: float | None, saddle: Saddle, unit: Values, path: Path
) -> tuple[Values, Values, ComplexArray]:
    """Im integral / pi in units of c exp(K(c) - c x), an estimate of its relative error, and the terms of its sum.

    `factor` multiplies the density's integrand, and is a function of s / c - 1.
    """
    logarithms = exponent(saddle, unit, path, common_df)
    values = np.exp(logarithms) * path.weights
    if factor is not None:
        values *= factor(column(unit) * path.nodes)
    total, error = trapezoid(logarithms, values, path, rounding_error(saddle, unit))
    return total * abs(unit) / np.pi, error, values


def _plain_sums(density: bool, common_df: float | None) -> Sums:
    return lambda saddle, unit, path: weighted_sum(None if density else tail_factor, common_df, saddle, unit, path)[:2]


def trapezoid(
    logarithms: ComplexArray, values: ComplexArray, path: Path, rounding: FloatArray | float
) -> tuple[Values, Values]:
    """The sum of the imaginary parts of the terms `values`, and its relative error (I9). Negligible terms become 0."""
    sizes = abs(values)
    # Where the integrand is negligible the path may turn vertical, and there it never grows again.
    beyond = from_first(sizes <= NEGLIGIBLE * STEP * sizes[..., :1])
    sizes[beyond] = values[beyond] = 0
    sums = values.imag.dot(path.rules).T
    fine, coarse = sums[0].T, sums[1].T

    phases = logarithms.imag
    aliased = np.vecdot(sizes[..., 1:], abs(phases[..., 1:] - phases[..., :-1]) > ALIASED)
    cut_short = sizes.T[-1].T * (REMAINDER_LENGTH * len(path.nodes) / path.reach)
    total_size = row_sum(sizes)
    # Halving the step squares the error, relative to the size of the integrand.
    discretisation = (fine - coarse) ** 2 / total_size
    error = discretisation + aliased + cut_short + rounding * total_size
    return fine, error / abs(fine)


def integrate(saddle: Saddle, sums: Sums, target: float = TARGET) -> tuple[Values, Values]:
    """The integral on the first path that is good enough for each point, or else the best one."""
    unit = path_unit(saddle)
    value, error = sums(saddle, unit, first_path(abs(saddle.decay_rate * unit), saddle.tilted_t.shape[-1]))
    return (value, error) if everywhere(error <= target) else _retry(saddle, unit, sums, value, error, target)


def _retry(
    saddle: Saddle, unit: Doubles, sums: Sums, value: Doubles, error: Doubles, target: float = TARGET
) -> tuple[Doubles, Doubles]:
    goal = target + 8 * rounding_error(saddle, unit)  # no path removes the rounding

    value, error, unit = np.array(value), np.where(error >= 0, error, np.inf), np.asarray(unit)
    for path in retry_paths():
        rows = (error > goal) & np.isfinite(unit)
        if not rows.any():
            break
        new_value, new_error = sums(saddle.take(rows), unit[rows] * path.direction, path)
        better = new_error < error[rows]
        value[rows] = np.where(better, np.transpose(new_value), value[rows].T).T
        error[rows] = np.where(better, new_error, error[rows])
    return value[()], error[()]


def logarithm(
    saddle: Saddle, integral: Doubles, error: Doubles, common_df: float | None, density: bool
) -> tuple[Values, Values]:
    """The log of (I2) for sign * Q, or of a density, and an estimate of its absolute error."""
    height, cancelled = saddle.exponent(common_df=common_df)
    value = height + np.log(integral)
    if density:
        log_point = np.log(saddle.point)
        value, cancelled = value + log_point, cancelled + abs(log_point)
        if saddle.nc is not None:
            error = where(may_hide_a_spike(saddle), np.inf, error)
    return value, where(abs(value) < np.inf, error + EPS * cancelled, np.inf)


def may_hide_a_spike(saddle: Saddle) -> Values:
    """Whether a density's integrand may fall to nothing, which ends the path, and then grow again.

    Noncentrality lowers it by exp(-nc / 2) and no further. If the terms then in play have under 2 df, and neither x
    nor a normal term ends it, what lies beyond that dip still adds up. Such a point goes to the oracle.
    """
    unit = path_unit(saddle)
    sizes, nc = abs(saddle.tilted_t * column(unit)), kernels.tilted_nc(saddle.nc, saddle.gaps)
    nothing_ends_it = (abs(saddle.decay_rate * unit) < SLOW_END) & (abs(saddle.sigma_t * unit) < SLOW_END)
    few_df = np.vecdot(sizes > 1e-3, saddle.df) < 2  # of the terms that come into play on the first path
    # Under 30, the dip is too shallow to end the path; over 1600, no double climbs out of it.
    dips = (np.add.reduce(nc, -1) > 30) & (np.vecdot(sizes > 1e-4, nc) < 1600)
    return nothing_ends_it & few_df & dips


@dataclass(slots=True)
class Hyperbolas:
    """Weights as an `Invertible`: their CGF is analytic off the real axis, so the path may bend."""

    terms: Terms
    mean: Values

    def take(self, rows: Values) -> "Hyperbolas":
        terms = self.terms.take(rows)
        return Hyperbolas(terms, terms.mean)

    def log_integral(self, x: Doubles, sign: FloatArray | float, density: bool) -> tuple[Values, Values]:
        saddle, common_df = find_saddle(self.terms, x, sign), self.terms.common_df
        return logarithm(saddle, *integrate(saddle, _plain_sums(density, common_df)), common_df, density)


def log_values(terms: Terms, x: Values, kind: Kind) -> Estimate:
    return invert(Hyperbolas(terms, terms.mean), x, kind)


@np.errstate(all="ignore")
def invert(cgf: Invertible, x: Doubles, kind: Kind) -> Estimate:
    """A log probability or density at points inside the support."""
    sign = where(x >= cgf.mean, 1.0, -1.0)
    value, error = cgf.log_integral(x, sign, kind == "pdf")
    if kind != "pdf" and not everywhere(value < CLEARLY_SMALLER):
        sign, value, error = _take_smaller_side(cgf, x, sign, value, error)
    return Estimate(value if kind == "pdf" else orient(value, sign, kind), error, larger(abs(value), 1.0))


def _take_smaller_side(
    cgf: Invertible, x: Doubles, sign: FloatArray | float, value: Doubles, error: FloatArray | float
) -> tuple[Doubles, ...]:
    """With very few df, most of the mass can lie on one side of the mean."""
    sign, value, error = np.array(sign), np.array(value), np.array(error)
    rows = value >= CLEARLY_SMALLER
    if rows.any():
        sign[rows] *= -1
        value[rows], error[rows] = cgf.take(rows).log_integral(np.asarray(x)[rows], sign[rows], False)
    return sign[()], value[()], error[()]


@np.errstate(all="ignore")
def log_slopes(terms: Terms, x: Doubles, side: Kind) -> tuple[Estimate, Doubles, Doubles]:
    """`log_values` of a tail g(x), then g' and g'' / g' from the same nodes. Those two only steer a search."""
    sign = where(x >= terms.mean, 1.0, -1.0)
    saddle = find_saddle(terms, x, sign)
    unit = path_unit(saddle)
    path = first_path(abs(saddle.decay_rate * unit), saddle.tilted_t.shape[-1])
    integral, error, parts = weighted_sum(tail_factor, terms.common_df, saddle, unit, path)
    # Each derivative in x brings down a factor -s, so these are the mean of s / c - 1 and of its square.
    total = row_sum(parts).imag
    first, second = parts.dot(path.nodes).imag * unit / total, parts.dot(path.nodes**2).imag * unit**2 / total
    if not everywhere(error <= TARGET):
        # Nodes that miss the tail say nothing of its slopes. The density then gets its own, for a Newton step.
        missed = ~(error <= _STEERS)
        integral, error = _retry(saddle, unit, _plain_sums(False, terms.common_df), integral, error)
        if anywhere(missed):
            density, doubt = integrate(saddle, _plain_sums(True, terms.common_df))
            first = where(missed, where(doubt <= _STEERS, density / integral - 1, np.nan), first)
            second = where(missed, first**2, second)
    height, cancelled = saddle.exponent(common_df=terms.common_df)
    value, point = height + np.log(integral), sign * saddle.point
    error = where(value < CLEARLY_SMALLER, error + EPS * cancelled, np.inf)
    slope, bend = -point * (1 + first), point * (first**2 - second) / (1 + first)
    wanted = orient(value, sign, side)
    wanted_slope = where((sign > 0) == (side == "sf"), slope, -slope * np.exp(value - wanted))
    return Estimate(wanted, error, larger(abs(value), 1.0)), wanted_slope, bend + slope - wanted_slope
