"""The inversion integral with one more factor, such as a derivative of K: (C10) of docs/theory/calculus.md."""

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

_MOST_ELEMENTS = 3e7  # of points, factors and nodes together: half a gigabyte
_NEAR_NODES = 12  # that span the saddle's width


class Factors(NamedTuple):
    """Functions of s, on the axes (points, functions, nodes). Each of `left` is also multiplied by each of `right`."""

    rows: Array
    left: Array | None = None
    right: Array | None = None


# From the saddles of sign * Q, and s / c - 1 on the axes (points, 1, nodes). One point has no first axis.
FactorsAt: TypeAlias = Callable[[Saddle, Array], Factors]


class Contour:
    """Through the saddlepoint of each x, on its side of the mean: that tail is the upper one of `saddle.sign` * Q."""

    def __init__(self, terms: Terms, x: Doubles) -> None:
        self._common_df, self._count = terms.common_df, 0
        self.saddle = find_saddle(terms, x, where(x >= terms.mean, 1.0, -1.0))

    def log_density(self, factor: FactorsAt) -> Estimate:
        """With one positive factor in its integrand. The integral may converge where the density's own does not."""

        def sums(saddle: Saddle, unit: Doubles, path: Path) -> tuple[Values, Values]:
            def weight(offsets: Array) -> Array:
                return factor(saddle, offsets[..., None, :]).rows[..., 0, :]

            return contour.weighted_sum(weight, self._common_df, saddle, unit, path)[:2]

        value, error = contour.logarithm(self.saddle, *contour.integrate(self.saddle, sums), self._common_df, True)
        return Estimate(value, error, larger(abs(value), 1.0))

    def means(
        self, factors: FactorsAt, of_density: bool, is_relative: bool = True, target: float = contour.TARGET
    ) -> Estimate:
        """Of the rows and then the products, under the integrand of the tail or the density, with their worst error.

        The error is relative to each mean, or for means that may be 0, to the size of each integrand.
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
        # A factor may be 0 at the saddlepoint. With its own size added, its error is measured against that size.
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
