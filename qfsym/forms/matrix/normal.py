"""The normal vector of a matrix form."""

import functools
from typing import Protocol

import numpy as np

from qfsym.forms.matrix.arguments import covariance_matrix, mean_vector, rows_of_variables, symmetric_part
from qfsym.forms.matrix.factors import Factor, Precision
from qfsym.forms.matrix.perturbation import Norms, Perturbation
from qfsym.forms.matrix.semidefinite import Semidefinite
from qfsym.foundation.containers import Alignment
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.integer_matrices import Rationals
from qfsym.foundation.types import Array, FloatArray


class Covariance(Protocol):
    """The covariance L L' of x, however it was given."""

    name: str  # the name of the argument that gave it
    given: Numbers
    factor: FloatArray  # L
    scales: FloatArray  # the standard deviations
    is_diagonal: bool
    backward_error: float  # the error eta of (M5) that computing L has made
    remainder: float  # the largest correlation that L leaves out
    is_truncated: bool  # whether the exact entries may span directions that L lacks

    @property
    def is_nonsingular(self) -> bool:
        """Whether the covariance is surely nonsingular."""

    @property
    def condition(self) -> float:
        """The condition number kappa of (M6)."""

    def perturbation(self, norms: Norms, eta: float) -> Perturbation:
        """The perturbation of a form with these norms, if the given entries change by eta times their scale."""

    def rationals(self, digits: int | None = None) -> Rationals:
        """The covariance in fractions. It is exact, unless `digits` are given and rounding to those is quicker."""

    def span(self) -> Rationals | None:
        """Exact columns that span the covariance's range, or None if it has full rank."""

    def precise_factor(self, bits: int, as_in_doubles: bool = False) -> Rationals:
        """L to so many bits. With `as_in_doubles`, it has only the directions that `factor` has."""


class Normal:
    """The normal vector x = mean + factor z, for a standard normal z."""

    is_computed = False  # whether its numbers were computed in doubles, so that they cannot give more digits

    def __init__(
        self,
        size: int,
        mean: object,
        cov: object,
        alignment: Alignment | None = None,
        factor: object = None,
        precision: object = None,
        checks_later: bool = False,
    ) -> None:
        """With `checks_later`, a `cov` is factorised and repaired only when that is needed."""
        if sum(given is not None for given in (cov, factor, precision)) > 1:
            raise TypeError("cov, factor and precision are three ways to give one covariance; give only one")
        alignment = alignment or Alignment()
        self.size = size
        self.mean = mean_vector(mean, size, alignment)
        self.has_mean = mean is not None and bool(self.mean.floats.any())
        self.given_cov = None if cov is None else covariance_matrix(cov, size, alignment)
        if factor is not None:
            self.cov = Factor(rows_of_variables(factor, "factor", size, alignment))
        elif precision is not None:
            self.cov = Precision(covariance_matrix(precision, size, alignment, "precision"))
        elif self.given_cov is not None and not checks_later:
            self.cov = Semidefinite(self.given_cov, "cov")
        self.has_factor = factor is not None or precision is not None

    @functools.cached_property
    def cov(self) -> Covariance | None:
        return None if self.given_cov is None else Semidefinite(self.given_cov, "cov")

    @property
    def factor(self) -> FloatArray | None:
        """The factor, or None if it is the identity."""
        return None if self.cov is None else self.cov.factor

    @property
    def rank(self) -> int:
        """The length of z."""
        return self.size if self.cov is None else self.cov.factor.shape[1]

    @property
    def is_nonsingular(self) -> bool:
        return self.cov is None or self.cov.is_nonsingular

    @property
    def roundoff(self) -> float:
        """The spacing of the narrowest floating-point type that the mean or the covariance was given in."""
        given = self.cov.given if self.has_factor and self.cov else self.given_cov
        return max(self.mean.roundoff * self.has_mean, given.roundoff if given else 0.0)

    @property
    def is_rounded(self) -> bool:
        """Whether the mean or the covariance was given in floating point."""
        return bool(self.roundoff)

    def project(self, values: FloatArray, absolute: bool = False) -> FloatArray:
        """The product factor' values. With `absolute` it uses the factor's absolute values, to bound the rounding."""
        if self.cov is None:
            return values
        if self.cov.is_diagonal:
            return (values.T * self.cov.scales).T[self.cov.scales > 0]
        return (abs(self.cov.factor) if absolute else self.cov.factor).T @ values

    def whiten(self, matrix: FloatArray) -> FloatArray:
        """factor' matrix factor."""
        return symmetric_part(self.project(self.project(matrix).T))

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        z = rng.standard_normal((count, self.rank))
        return self.mean.floats + (z if self.factor is None else z @ self.factor.T)

    def stored(self) -> dict[str, Array | None]:
        given = {} if self.cov is None else {self.cov.name: self.cov.given.stored()}
        return {"mean": self.mean.stored(), "cov": None} | given


@functools.lru_cache(maxsize=1024)
def standard_normal(size: int) -> Normal:
    """A shared standard normal vector. A scan builds a form every few microseconds, and cannot afford one for each."""
    return Normal(size, None, None)
