"""What a perturbation of a form does to a log probability. The equations are those of docs/theory/matrices.md."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qfsym.cgf.arithmetic import column, larger, smaller, where
from qfsym.cgf.saddle import find_saddle
from qfsym.cgf.terms import Terms
from qfsym.foundation.inputs import EPS, TINY
from qfsym.foundation.types import Doubles, FloatArray, Kind, Values
from qfsym.generated import numpy_kernels as kernels


class Norms(NamedTuple):
    """The norms of a form that (M5) and (M10) use. For the forms A - r B they are arrays, with an entry for each r."""

    matrix: Values  # |D S D|
    mixed: Values  # |D S diag(mean)|
    mean: Values  # |diag(mean) S diag(mean)|
    slope: Values  # |D A L|
    gradient: Values  # |D gamma|


def _length(values: FloatArray) -> Values:
    return np.hypot.reduce(values, axis=-1, initial=0)


@dataclass(frozen=True, slots=True)
class Perturbation:
    """The sizes of the errors in a form's matrix, gradient, constant and covariance.

    The first two fields broadcast against the coordinates, on the last axis. The others broadcast against the points.
    """

    matrix: Values = 0.0  # this and the next two are the epsilons of (M4)
    gradient: Values = 0.0
    constant: Values = 0.0
    cov_matrix: FloatArray | float = 0.0  # this and the next two are the norms of (M5), times eta or its root
    cov_slope: FloatArray | float = 0.0
    cov_gradient: FloatArray | float = 0.0
    cov_relative: float = np.inf  # eta kappa of (M6)

    @classmethod
    def of_covariance(cls, norms: Norms, eta: float, condition: float = np.inf) -> "Perturbation":
        root = eta**0.5
        return cls(
            0.0, 0.0, 0.0, eta * norms.matrix, root * norms.slope, root * norms.gradient, eta and eta * condition
        )

    @classmethod
    def of_relative_covariance(cls, error: Values) -> "Perturbation":
        """A perturbation of the covariance of which only eta kappa of (M6) is known."""
        return cls(cov_matrix=np.inf, cov_relative=error) if np.any(error) else cls()

    def plus(
        self, matrix: FloatArray | float = 0.0, gradient: FloatArray | float = 0.0, constant: float = 0.0
    ) -> "Perturbation":
        cov = self.cov_matrix, self.cov_slope, self.cov_gradient, self.cov_relative
        return Perturbation(self.matrix + matrix, self.gradient + gradient, self.constant + constant, *cov)

    def _by_covariance(self, rate: Values, largest: Values, furthest: Values, mean_square: Values) -> Doubles:
        """The smaller of (M5) and (M6), from the largest tilted variance and the largest distance of one from 1."""
        reach = np.sqrt(largest + mean_square)
        direct = rate * self.cov_matrix + 2 * (rate * (self.cov_slope * reach + self.cov_gradient)) ** 2
        return np.fmin(direct, self.cov_relative * (furthest + mean_square))

    def effect(
        self, point: Doubles, weights: FloatArray, slopes: FloatArray, centres: FloatArray | None = None
    ) -> Values:
        """The error of a log probability at this saddlepoint, by (M4) to (M6). Give `centres` if the shift is exact."""
        tilt, rate = column(point), abs(point)
        means, variances = kernels.tilted_normal(tilt, slopes, np.maximum(kernels.term_gap(tilt, weights), EPS))
        if centres is None:
            moved, gradient = means, self.gradient
            rest = rate * self.constant + 2 * (rate * _length(gradient * np.sqrt(variances))) ** 2
        else:
            roots = np.sqrt(self.matrix)
            moved, gradient, rest = centres * variances, self.gradient + roots * column(_length(roots * centres)), 0.0
        of_matrix = _length(self.matrix * variances) + np.sum(self.matrix * moved**2, axis=-1)
        extremes = variances.max(axis=-1, initial=0), abs(1 - variances).max(axis=-1, initial=0)
        by_covariance = self._by_covariance(rate, *extremes, np.sum(means**2, axis=-1))
        return rate * (of_matrix + 2 * _length(gradient * moved)) + rest + by_covariance

    def bound(self, top: FloatArray | float, x: FloatArray | float, size: Values, kind: Kind) -> FloatArray | float:
        """A bound on `effect` for a central form, by (M8). `top` is the largest weight on the side of the tail at x."""
        rate, variances = rate_and_variances(top, x, size, kind)
        by_matrix = rate * (self.matrix * variances + self.constant)
        if isinstance(self.cov_matrix, float) and not self.cov_matrix:
            return by_matrix
        return by_matrix + self._by_covariance(rate, variances, variances, 0.0)


def rate_and_variances(top: Values, x: Values, size: Values, kind: Kind) -> tuple[Values, Values]:
    """The bounds of (M8) on the saddlepoint and on the sum of the tilted variances."""
    rate = smaller(0.5 / larger(top, TINY), where(x < 0, size / 2 + 1, np.inf) / larger(abs(x), TINY))
    if kind == "pdf":  # the density may be singular at 0
        rate = larger(rate, 1 / larger(abs(x), TINY))
    return rate, size + 2 + 2 * rate * larger(x, 0.0)


def saddlepoint_and_depth(terms: Terms, x: Doubles, at_least: bool = True) -> tuple[Values, Values]:
    """The saddlepoint c of the tail at x, with its sign, and the depth: the size of the log tail, but at least 1.

    With `at_least` the depth is Chernoff's, which is a lower bound. Otherwise it is Laplace's approximation.
    """
    sign = where(x >= terms.mean, 1.0, -1.0)
    saddle = find_saddle(terms, x, sign)
    exponent = saddle.exponent()[0]
    logarithm = exponent if at_least else kernels.daniels_log_density(exponent, saddle.curvature + 1)
    return sign * saddle.point, larger(abs(logarithm), 1)


def outwards(mean: Doubles, highest: Doubles, depth: Doubles, x: Doubles) -> tuple[Doubles, Doubles]:
    """The first two arguments of `bound`. Below the mean they are those of -Q, whose upper tail is Q's lower one."""
    return where(x >= mean, highest, depth), where(x >= mean, x, -x)
