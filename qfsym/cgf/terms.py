"""A form as arrays and without its shift, which is how the numerical methods take it."""

from dataclasses import dataclass

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE, Arithmetic, Kernels, column, larger, row_range, row_sum, where
from qfsym.foundation.fallback import LOOSE, TIGHT, Tolerance
from qfsym.foundation.types import Array, FloatArray, RealArray, Values

# If df and nc sum to more than this, K(c) and c x are large and cancel, so the looser tolerance applies.
MANY_DF = 1000


def _two_power_sums(sizes: Array, weights: Array) -> tuple[Values, Values]:
    products = sizes * weights
    return row_sum(products), row_sum(products * weights)


def mean_and_variance(
    weights: RealArray, df: RealArray, nc: RealArray | None, kernels: Kernels
) -> tuple[Values, Values]:
    """The mean and the variance of a sum of chi-square terms."""
    noncentral = (0, 0) if nc is None else _two_power_sums(nc, weights)
    return kernels.two_cumulants_from_sums(*_two_power_sums(df, weights), *noncentral)


@dataclass(slots=True)
class Terms:
    """The form sum_j weights[j] chi2(df[j], nc[j]) + sigma N(0, 1), with its terms along the last axis.

    If the arrays have two axes, each row is a form, padded with zero weights. The other fields are then arrays too.
    """

    weights: Array
    df: Array
    nc: Array | None  # None when every term is central
    sigma: Values
    common_df: float | None  # the df that every term has, if there is one
    highest: Values  # the largest weight, or 0 if none is positive
    depth: Values  # the size of the most negative weight, or 0 if none is negative
    mean: Values
    std: Values
    # A term with a slope is weight z^2 + 2 slope z. That is a term of huge nc, without the constant that would cancel.
    slopes: FloatArray | None = None

    @classmethod
    def of(
        cls,
        weights: Array,
        df: Array,
        nc: Array | None,
        sigma: Values,
        common_df: float | None = None,
        arithmetic: Arithmetic = DOUBLE,
        slopes: Array | None = None,
    ) -> "Terms":
        lowest, highest = row_range(weights)
        depth = -lowest
        # Measuring in units of the largest weight keeps the squares from overflowing.
        unit = larger(larger(highest, depth), sigma)
        unit = unit if slopes is None else larger(unit, slopes.max(-1))
        unit = where(unit > 0, unit, 1)
        mean, variance = mean_and_variance(weights / column(unit), df, nc, arithmetic.kernels)
        if slopes is not None:
            variance = variance + row_sum(arithmetic.kernels.sloped_derivatives(slopes / column(unit), 1)[1])
        std = arithmetic.sqrt(variance + arithmetic.kernels.normal_slopes(sigma / unit)[1])
        return cls(weights, df, nc, sigma, common_df, highest, depth, unit * mean, unit * std, slopes)

    def take(self, rows: Values) -> "Terms":
        """The forms that belong to the points `rows`. A single form serves every point."""
        if self.weights.ndim == 1:
            return self
        return Terms(
            self.weights[rows],
            self.df[rows] if self.df.ndim == 2 else self.df,
            None if self.nc is None else self.nc[rows],
            self.sigma[rows],
            self.common_df,
            self.highest[rows],
            self.depth[rows],
            self.mean[rows],
            self.std[rows],
        )

    def bounds(self) -> tuple[Values, Values]:
        """The ends of the support."""
        down, up = larger(self.depth, self.sigma), larger(self.highest, self.sigma)
        return where(down > 0, -np.inf, 0.0), where(up > 0, np.inf, 0.0)

    def noncentralities(self) -> Array:
        return np.zeros_like(self.weights) if self.nc is None else self.nc

    def tolerance(self) -> Tolerance:
        sizes = self.df if self.nc is None else self.df + self.nc
        is_large = (np.vecdot(self.weights != 0, sizes) > MANY_DF) | (self.slopes is not None)
        return Tolerance(where(is_large, LOOSE.relative, TIGHT.relative))
