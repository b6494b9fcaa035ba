"""The exact method in doubles: the inversion integral through the saddlepoint, by the trapezoid rule on a hyperbola.

The same code serves one point, many points of one form, and one point for each of many forms. If the first path is not
accurate enough, others are tried. The equations are those of docs/theory/inversion.md.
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

# A function that integrates along one path. It returns each point's integral and an estimate of its relative error.
Sums: TypeAlias = Callable[[Saddle, Doubles, Path], tuple[Values, Values]]

NEGLIGIBLE = 1e-16  # a term this small beside the one at the saddle does not show in a double
# A phase that advances by 2 pi from node to node is invisible to both rules, so a node counts as
# aliased from about 0.9 of that.
ALIASED = 5.6
TARGET = 1e-13  # the error to aim for: a tenth of the tolerance, because the error is only estimated
WIDTHS = 1.5  # the path's scale in widths of the saddle, chosen so that the fewest nodes reach the target
# If the decay rate and the normal term are below this, in the path's unit, they end the integrand only far out.
SLOW_END = 1e-2
# The last step of a quantile's search goes unchecked, so its slope must come from an integral at least this accurate.
_STEERS = 1e-9


def tail_factor(offsets: Array) -> ComplexArray:
    """The factor c / s that turns a density's integrand into a tail's. `offsets` is s / c - 1."""
    return np.reciprocal(offsets + 1.0)


def path_unit(saddle: Saddle) -> Values:
    """The path's scale (I8), divided by c. It follows the saddle's width, unless a singularity is nearer.

    The scale is negative where the integrand decays to the left. That mirrors the path, which by conjugate symmetry
    does not change the imaginary part of the integral.
    """
    size = WIDTHS * smaller(1 / np.sqrt(saddle.curvature + 1), saddle.radius)
    return where(saddle.decay_rate < 0, -size, size)


def rounding_error(saddle: Saddle, unit: Doubles) -> Values:
    """The integrand's relative rounding error, the last part of (I9). Its exponent sums large terms that may cancel."""
    return EPS * (2 + abs(saddle.x_t * unit) + math.sqrt(saddle.tilted_t.shape[-1]))


def weighted_sum(
    factor: Callable[[Array], Array] | None, common_df: float | None, saddle: Saddle, unit: Values, path: Path
) -> tuple[Values, Values, ComplexArray]:
    """Integrate along one path, and return the integral, an estimate of its relative error, and the terms of its sum.

    The integral is the imaginary part over pi, in units of c exp(K(c) - c x).
    Its integrand is the density's times `factor`, which is a function of s / c - 1.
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
    """Sum the imaginary parts of `values`, and estimate the relative error by (I9). Negligible values are set to 0."""
    sizes = abs(values)
    # The path may turn vertical at the first negligible node, and on a vertical line the integrand never grows.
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
    """Each point's integral and error, on the first path that meets the target, or else on the best path."""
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
    """The log of the tail (I2) of sign * Q, or of the density, and an estimate of its absolute error."""
    height, cancelled = saddle.exponent(common_df=common_df)
    value = height + np.log(integral)
    if density:
        log_point = np.log(saddle.point)
        value, cancelled = value + log_point, cancelled + abs(log_point)
        if saddle.nc is not None:
            error = where(may_hide_a_spike(saddle), np.inf, error)
    return value, where(abs(value) < np.inf, error + EPS * cancelled, np.inf)


def may_hide_a_spike(saddle: Saddle) -> Values:
    """Whether a density's integrand may become negligible, which ends the path, and then grow again.

    Noncentrality lowers the integrand by exp(-nc / 2) and no further. Beyond that dip it still adds up if the terms
    that matter there have under 2 df, and neither x nor a normal term makes it decay. Such a point goes to the oracle.
    """
    unit = path_unit(saddle)
    sizes, nc = abs(saddle.tilted_t * column(unit)), kernels.tilted_nc(saddle.nc, saddle.gaps)
    nothing_ends_it = (abs(saddle.decay_rate * unit) < SLOW_END) & (abs(saddle.sigma_t * unit) < SLOW_END)
    few_df = np.vecdot(sizes > 1e-3, saddle.df) < 2  # smaller terms have no effect within the first path
    # With a total nc under 30 the dip is too shallow to end the path. With one over 1600 it is deeper than any double.
    dips = (np.add.reduce(nc, -1) > 30) & (np.vecdot(sizes > 1e-4, nc) < 1600)
    return nothing_ends_it & few_df & dips


@dataclass(slots=True)
class Hyperbolas:
    """A list of weights as an `Invertible`. Its CGF is analytic off the real axis, so the path may bend."""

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
    """Integrate the other tail where this one came out near 1.

    With very few df, the mean can be far from the median.
    """
    sign, value, error = np.array(sign), np.array(value), np.array(error)
    rows = value >= CLEARLY_SMALLER
    if rows.any():
        sign[rows] *= -1
        value[rows], error[rows] = cgf.take(rows).log_integral(np.asarray(x)[rows], sign[rows], False)
    return sign[()], value[()], error[()]


@np.errstate(all="ignore")
def log_slopes(terms: Terms, x: Doubles, side: Kind) -> tuple[Estimate, Doubles, Doubles]:
    """The log tail g(x), with g' and g'' / g' from the same nodes.

    The two derivatives have no error estimate, because they only steer the search for a quantile.
    """
    sign = where(x >= terms.mean, 1.0, -1.0)
    saddle = find_saddle(terms, x, sign)
    unit = path_unit(saddle)
    path = first_path(abs(saddle.decay_rate * unit), saddle.tilted_t.shape[-1])
    integral, error, parts = weighted_sum(tail_factor, terms.common_df, saddle, unit, path)
    # Each derivative in x brings down a factor -s, so these are the mean of s / c - 1 and of its square.
    total = row_sum(parts).imag
    first, second = parts.dot(path.nodes).imag * unit / total, parts.dot(path.nodes**2).imag * unit**2 / total
    if not everywhere(error <= TARGET):
        # A path that failed for the tail cannot be trusted for its slopes either. There the density is integrated
        # separately, which is enough for a step of Newton's method.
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
