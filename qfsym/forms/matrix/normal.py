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
    """The covariance L L', however it was given."""

    name: str  # of the argument
    given: Numbers
    factor: FloatArray  # L
    scales: FloatArray  # the standard deviations
    is_diagonal: bool
    backward_error: float  # the eta of finding L
    remainder: float  # the largest correlation that L leaves out
    is_truncated: bool  # whether the exact entries may have directions that L has not

    @property
    def is_nonsingular(self) -> bool:
        """False where that is in doubt."""

    @property
    def condition(self) -> float:
        """kappa."""

    def perturbation(self, norms: Norms, eta: float) -> Perturbation:
        """That of changing what was given by eta of its scale."""

    def rationals(self, digits: int | None = None) -> Rationals:
        """The covariance: exactly, or to at least so many digits where that is quicker."""

    def span(self) -> Rationals | None:
        """Exact columns that span its range, or None if that is everything."""

    def precise_factor(self, bits: int, as_in_doubles: bool = False) -> Rationals:
        """With `as_in_doubles` it has only the directions that `factor` has."""


class Normal:
    """x = mean + factor z, with z standard normal."""

    is_computed = False  # whether its numbers are products in doubles, so that no more digits can be had from them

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
        """None for the identity."""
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
        """Of the narrowest floating-point type that it was given in."""
        given = self.cov.given if self.has_factor and self.cov else self.given_cov
        return max(self.mean.roundoff * self.has_mean, given.roundoff if given else 0.0)

    @property
    def is_rounded(self) -> bool:
        """Whether it was given in floating point."""
        return bool(self.roundoff)

    def project(self, values: FloatArray, absolute: bool = False) -> FloatArray:
        """factor' values; with `absolute`, the bound that scales its rounding."""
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
    """A scan builds a form every few microseconds, so its forms share these."""
    return Normal(size, None, None)
