"""The inversion integral with one more factor, such as a derivative of K. See (C10) in docs/theory/calculus.md."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from qfsym.cgf.arithmetic import column, larger, where
from qfsym.cgf.saddle import Saddle, find_saddle
from qfsym.cgf.terms import Terms
from qfsym.fast import contour
from qfsym.fast.integrand import exponent
from qfsym.fast.paths import Path
from qfsym.foundation.fallback import Estimate
from qfsym.foundation.types import Array, Doubles, Values

_MOST_ELEMENTS = 3e7  # the limit on points times factors times nodes, which is half a gigabyte
_NEAR_NODES = 12  # the first nodes of a path, which span about the saddle's width


class Factors(NamedTuple):
    """The functions of s whose means are wanted, on the axes (points, functions, nodes).

    They are `rows`, and the product of each function in `left` with each in `right`.
    """

    rows: Array
    left: Array | None = None
    right: Array | None = None


# A function that gives the factors. It takes the saddles of sign * Q, and s / c - 1 on the axes (points, 1, nodes).
# For a single point the first axis is absent.
FactorsAt: TypeAlias = Callable[[Saddle, Array], Factors]


class Contour:
    """The path through the saddlepoint of each x.

    It integrates the tail on x's side of the mean, as the upper tail of `saddle.sign` * Q.
    """

    def __init__(self, terms: Terms, x: Doubles) -> None:
        self._common_df, self._count = terms.common_df, 0
        self.saddle = find_saddle(terms, x, where(x >= terms.mean, 1.0, -1.0))

    def log_density(self, factor: FactorsAt) -> Estimate:
        """The log of the density's integral with one more positive factor.

        It may converge where the density does not.
        """

        def sums(saddle: Saddle, unit: Doubles, path: Path) -> tuple[Values, Values]:
            def weight(offsets: Array) -> Array:
                return factor(saddle, offsets[..., None, :]).rows[..., 0, :]

            return contour.weighted_sum(weight, self._common_df, saddle, unit, path)[:2]

        value, error = contour.logarithm(self.saddle, *contour.integrate(self.saddle, sums), self._common_df, True)
        return Estimate(value, error, larger(abs(value), 1.0))

    def means(
        self, factors: FactorsAt, of_density: bool, is_relative: bool = True, target: float = contour.TARGET
    ) -> Estimate:
        """The mean of each factor under the integrand of the tail or of the density, and the worst of their errors.

        The means of `rows` come first, and then those of the products. An error is relative to its mean. For means that
        may be 0, `is_relative=False` makes it relative to the size of the integrand.
        """

        def sums(saddle: Saddle, unit: Doubles, path: Path) -> tuple[Values, Values]:
            if np.size(unit) * self._count * len(path.nodes) > _MOST_ELEMENTS:
                return np.nan, np.full(np.shape(unit), np.inf)
            offsets, logarithms = column(unit) * path.nodes, exponent(saddle, unit, path, self._common_df)
            weights = np.exp(logarithms) * path.weights * (1 if of_density else contour.tail_factor(offsets))
            found = factors(saddle, offsets[..., None, :])
            return self._sums(found, logarithms, weights, path, contour.rounding_error(saddle, unit), is_relative)

        values, error = contour.integrate(self.saddle, sums, target)
        if self.saddle.nc is not None:
            error = where(contour.may_hide_a_spike(self.saddle), np.inf, error)
        return Estimate(values, error)

    def _sums(
        self, found: Factors, logarithms: Array, weights: Array, path: Path, rounding: Doubles, is_relative: bool
    ) -> tuple[Array, Doubles]:
        rows, left, right = found
        checked = [rows]
        if left is not None and right is not None:
            # No other product decays more slowly than the slowest of these, so they show the errors of all.
            checked.append(left[..., np.arange(right.shape[-2]) % left.shape[-2], :] * right)
        factors = np.concatenate([*checked, np.ones_like(rows[..., :1, :])], axis=-2)
        # A factor may be 0 at the saddlepoint, where the sum takes its scale.
        # So its typical size is added to it here, and subtracted again from the mean.
        added = np.copysign(abs(factors[..., :_NEAR_NODES]).max(axis=-1), factors[..., 0].real) * (not is_relative)
        values, self._count = (factors + added[..., None]) * weights[..., None, :], factors.shape[-2]
        is_zero = values[..., 0] == 0
        sums, errors = contour.trapezoid(logarithms[..., None, :], values, path, column(rounding))
        if not is_relative:
            errors[..., :-1] *= abs(sums[..., :-1]) / abs(values[..., :-1, :]).sum(axis=-1)
        total = sums[..., -1:] / (1 + added[..., -1:])
        means = (sums / total - added)[..., : rows.shape[-2]]
        if left is not None and right is not None:
            used = values.any(axis=-2, keepdims=True)
            products = np.where(used, left * weights[..., None, :], 0) @ np.where(used, right, 0).swapaxes(-1, -2)
            means = np.concatenate([means, products.imag.reshape(*total.shape[:-1], -1) / total], axis=-1)
        return means, np.where(is_zero, 0, errors)[..., :-1].max(axis=-1) + errors[..., -1]
