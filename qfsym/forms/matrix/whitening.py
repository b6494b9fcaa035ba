"""A matrix form in standard normal coordinates, (M1) of docs/theory/matrices.md, and the round-off of getting there."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from qfsym.forms.matrix.arguments import symmetric_part
from qfsym.forms.matrix.normal import Normal
from qfsym.forms.matrix.perturbation import Norms, Perturbation
from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import Array, FloatArray

_ROWS_AT_ONCE = 64  # a few rows at a time, so that no copy of the whole matrix is made


def norm(values: Array) -> float:
    """The root of the sum of squares, which BLAS keeps from overflowing."""
    return float(blas.dnrm2(values.ravel(order="K"))) if values.size else 0.0


class Whitened:
    """The form z' matrix z + 2 gradient' z + constant of a standard normal z.

    If the given matrix is a sum, `sizes` is the theory's S: for each entry, the size of the numbers
    that were added to give it.
    """

    def __init__(self, given: FloatArray, sizes: FloatArray | None, normal: Normal, linear: FloatArray) -> None:
        self.given, self._summed, self.normal = given, sizes, normal
        self.projected = normal.project(given)  # L'A
        self.matrix = given if normal.cov is None else symmetric_part(normal.project(self.projected.T))
        mean, has_mean = normal.mean.floats, normal.has_mean
        self.is_central = not (has_mean or linear.any())
        self.gamma = given @ mean + linear / 2 if has_mean else linear / 2
        self.gradient = normal.project(self.gamma)
        self.constant = float(mean @ (self.gamma + linear / 2))
        gamma_sizes = abs(linear) / 2 + (self.given_sizes @ abs(mean) if has_mean else 0)
        self.gradient_sizes = self.gradient if self.is_central else normal.project(gamma_sizes, absolute=True)
        self.constant_size = float(abs(mean) @ (gamma_sizes + abs(linear) / 2))
        self.constant_error = EPS * norm(mean * (gamma_sizes + abs(linear) / 2))

    @property
    def given_sizes(self) -> FloatArray:
        return abs(self.given) if self._summed is None else self._summed

    @cached_property
    def sizes(self) -> FloatArray:
        """The matrix |L|' S |L| of (M9)."""
        project = self.normal.project
        return project(project(self.given_sizes, absolute=True).T, absolute=True)

    def diagonal_sizes(self) -> FloatArray:
        """The diagonal of `sizes`, for independent coordinates."""
        diagonal = abs(self.given.diagonal()) if self._summed is None else self._summed.diagonal()
        cov = self.normal.cov
        return diagonal if cov is None else (diagonal * cov.scales**2)[cov.scales > 0]

    @cached_property
    def largest_size(self) -> float:
        """A bound on the spectral norm of `sizes`, without forming it."""
        factor = self.normal.factor
        if factor is None:
            source = self.given if self._summed is None else self._summed
            starts = range(0, len(source), _ROWS_AT_ONCE)
            return max(float(abs(source[start : start + _ROWS_AT_ONCE]).sum(axis=1).max()) for start in starts)
        return float((abs(factor).T @ (self.given_sizes @ abs(factor).sum(axis=1))).max(initial=0))

    @cached_property
    def norms(self) -> Norms:
        return self.norms_of(self.given if self._summed is None else self._summed)

    def norms_of(self, sizes: FloatArray) -> Norms:
        """The form's norms, with `sizes` in the place of S."""
        cov, mean = self.normal.cov, self.normal.mean.floats
        left = sizes if cov is None else sizes * cov.scales[:, None]
        mixed, of_mean = (norm(left * mean), norm(sizes * mean * mean[:, None])) if self.normal.has_mean else (0.0, 0.0)
        if cov is None:
            return Norms(norm(sizes), mixed, of_mean, 0.0, 0.0)
        slope = norm(self.projected * cov.scales)
        return Norms(norm(left * cov.scales), mixed, of_mean, slope, norm(self.gamma * cov.scales))

    @property
    def matrix_error(self) -> float:
        """The error epsilon_M that computing `matrix` has made."""
        return 0.0 if self.normal.cov is None and self._summed is None else 2 * EPS * self.norms.matrix

    @cached_property
    def std(self) -> float:
        return math.hypot(math.sqrt(2) * norm(self.matrix), 2 * norm(self.gradient))

    @property
    def by_factorising(self) -> Perturbation:
        """The perturbation that the round-off in L causes."""
        cov = self.normal.cov
        return Perturbation() if cov is None else cov.perturbation(self.norms, cov.backward_error)

    @property
    def error(self) -> float:
        """How far all the rounding moves the form, in the body of its distribution."""
        if not self.std:
            return self.matrix_error + self.constant_error
        rounding = self.by_factorising.plus(self.matrix_error, 0.0, self.constant_error)
        by_gradient = EPS * norm(self.gradient_sizes)
        return self.std * self.in_the_body(rounding, 1 / self.std) + by_gradient

    def in_the_body(self, perturbation: Perturbation, point: float) -> float:
        """The perturbation's effect at a saddlepoint of the order of 1 / std.

        This needs no eigenvalues, because one weight of the size of the matrix's norm stands for them all.
        """
        weights = np.zeros(len(self.gradient))
        weights[:1] = -min(norm(self.matrix), 1 / point)
        return float(perturbation.effect(np.float64(point), weights, self.gradient))
