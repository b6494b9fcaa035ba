"""Adjusted densities and their convolution in doubles, by quadrature in logarithms.

The closed forms cancel too much for doubles: 1F1 by a factor like exp(z), and the mixtures of an adjusted base by up to
1e10. The integrands here do not cancel, and have no poles at integer shapes.
"""

from typing import Literal, TypeAlias

import numpy as np
from scipy import special

from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import Array, FloatArray
from qfsym.generated import numpy_kernels as kernels
from qfsym.laws.approx.provost.quadrature import Hump, integrate, locate
from qfsym.laws.approx.provost.side import Side

# The join is the point where both parts are at their lower ends. A point lies on one part's side of it, and that part
# is asked for its density, for its tail away from the join, or for the tail towards it.
Part: TypeAlias = Literal["density", "away", "towards"]


class DoubleSide:
    """One part in doubles, as functions of log z for its standard variable z.

    A value that may be negative is returned as the pair (logarithm, factor), which means factor * exp(logarithm).
    """

    def __init__(self, side: Side) -> None:
        self.shape, self.power = float(side.shape), float(side.power)
        self.log_spread = np.log(float(side.spread))
        self.expansion = [float(value) for value in side.expansion]
        self.recurrence = [(float(a), float(b)) for a, b in side.recurrence]
        self.log_mode = np.log(self.shape) / self.power  # the mode of the density of log z
        self.log_median = np.log(max(special.gammaincinv(self.shape, 0.5), 1e-300)) / self.power
        self.roundoff = EPS * (10 + 2 * self.shape * abs(np.log(self.shape)))
        # Where the log of the base density has fallen by this much, the polynomial cannot make up for it.
        self.depth = 45 + 6 * len(self.recurrence) * max(1, 1 / self.power)

    def base(self, log_z: FloatArray) -> FloatArray:
        """The log of the base density of log z."""
        return kernels.gengamma_log_density(log_z, self.shape, self.power) + log_z

    def density(self, log_z: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The density of log z."""
        z = np.exp(log_z)
        previous, current, total, last_b = np.zeros_like(z), np.ones_like(z), np.ones_like(z), 0.0
        for (a, b), coefficient in zip(self.recurrence, self.expansion[1:], strict=True):
            previous, current, last_b = current, ((z - a) * current - last_b * previous) / b, b
            total += coefficient * current
        return self.base(log_z), total

    def envelope(self, log_z: FloatArray, part: Part) -> FloatArray:
        if part == "density":
            return self.base(log_z) - log_z
        return self.base((np.maximum if part == "away" else np.minimum)(log_z, self.log_mode))

    def value(self, log_z: Array, part: Part) -> tuple[Array, Array]:
        """The density of z, or one of its tails."""
        if part == "density":
            logarithm, factor = self.density(log_z)
            return logarithm - log_z, factor
        # The smaller tail is found by quadrature, and the larger as its complement.
        flat = log_z.ravel()
        outward = np.where(flat > self.log_median, 1, -1)[:, None]
        hump = locate(lambda t: self.base(flat[:, None] + outward * np.exp(t)) + t, len(flat), self.depth)

        def integrand(t: FloatArray) -> tuple[FloatArray, FloatArray]:
            logarithm, factor = self.density(flat[:, None] + outward * np.exp(t))
            return logarithm + t, factor

        logarithm, factor, _ = integrate(integrand, hump)
        # So far out the integrand is too steep to resolve, and the factor no longer shows in the logarithm.
        factor[logarithm < -1e12] = 1
        logarithm[np.isnan(logarithm)] = -np.inf
        wanted = (outward[:, 0] > 0) == (part == "away")
        rest = 1 - np.where(logarithm < -800, 0, factor * np.exp(logarithm))
        return np.where(wanted, logarithm, 0).reshape(log_z.shape), np.where(wanted, factor, rest).reshape(log_z.shape)


def log_near_variable(near: DoubleSide, far: DoubleSide, y: float, t: FloatArray) -> FloatArray:
    """log z of the near part, when log z of the far part is t and their difference is y."""
    return np.logaddexp(np.log(y), t + far.log_spread) - near.log_spread


def locate_convolution(near: DoubleSide, far: DoubleSide, y: float, part: Part, extra_depth: float = 0) -> Hump:
    def envelope(t: FloatArray) -> FloatArray:
        return far.base(t) + near.envelope(log_near_variable(near, far, y, t), part)

    return locate(envelope, 1, max(near.depth, far.depth) + extra_depth)


def log_value(near: DoubleSide, far: DoubleSide | None, y: float, part: Part) -> tuple[complex, float]:
    """The log density or log tail at the distance y from the join, and its absolute error."""
    if far is None:
        logarithms, factors = near.value(np.log([y]) - near.log_spread, part)
        sizes, roundoff = np.maximum(abs(factors), part == "density"), near.roundoff
    else:

        def integrand(t: FloatArray) -> tuple[FloatArray, FloatArray]:
            first, second = far.density(t), near.value(log_near_variable(near, far, y, t), part)
            return first[0] + second[0], first[1] * second[1]

        logarithms, factors, sizes = integrate(integrand, locate_convolution(near, far, y, part))
        roundoff = near.roundoff + far.roundoff
    value = logarithms[0] + np.emath.log(factors[0]) - (near.log_spread if part == "density" else 0)
    return value, roundoff * sizes[0] / abs(factors[0]) if np.isfinite(value) else np.inf
