"""Estimated weights, and the standard error that they give a log probability."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qfsym.cgf.arithmetic import column, where
from qfsym.cgf.saddle import Saddle, find_saddle
from qfsym.cgf.terms import Terms
from qfsym.fast import contour
from qfsym.foundation.inputs import TINY
from qfsym.foundation.types import Array, ComplexArray, FloatArray
from qfsym.generated import numpy_kernels as kernels


@dataclass(frozen=True)
class Estimate:
    """Pickles hold these fields."""

    eigenvalues: FloatArray
    nodes: FloatArray  # with `df`, they stand for all other eigenvalues
    df: FloatArray
    sampling: FloatArray  # rows of changes of df, whose effects add in squares to the variance between probes
    cruder_nodes: FloatArray  # the same from half as many steps of Lanczos's method
    cruder_df: FloatArray
    noise: float  # the error of an eigenvalue

    @cached_property
    def terms(self) -> tuple[FloatArray, FloatArray]:
        """The weights and their df."""
        return np.append(self.eigenvalues, self.nodes), np.append(np.ones(len(self.eigenvalues)), self.df)

    def _changes(self, s: FloatArray | ComplexArray) -> Array:
        """Of K at the points s, along a new first axis: the rule's error, and then the rows of `sampling`."""

        def per_df(nodes: FloatArray) -> FloatArray | ComplexArray:
            return kernels.central_from_log_gap(np.log(kernels.term_gap(s, nodes[:, None])), 1)

        own = per_df(self.nodes)
        return np.vstack([self.df @ own - self.cruder_df @ per_df(self.cruder_nodes), self.sampling @ own])

    @np.errstate(all="ignore")
    def errors(self, terms: Terms, x: FloatArray, integrate: bool = True) -> tuple[FloatArray, FloatArray]:
        """For the tail beyond each x as seen from the mean: the systematic error, and the standard error.

        `terms` may be of a form that this one is part of. Without `integrate` the changes of K are taken at the
        saddlepoint alone, which is right to a small factor.
        """
        sign = where(x >= terms.mean, 1.0, -1.0)
        saddle = find_saddle(terms, x, sign)
        point, (weights, df) = sign * saddle.point, self.terms
        changes = self._changes(point)
        for row in np.flatnonzero(np.isfinite(changes).all(axis=0)) if integrate and self.nodes.size else ():
            changes[:, row] = self._mean_on_the_path(find_saddle(terms, x[row], sign[row]), terms.common_df)
        gaps = np.maximum(kernels.term_gap(column(point), weights), TINY)
        rounding = self.noise * abs(point) * np.linalg.norm(df / gaps, axis=1)
        found = np.nan_to_num([np.hypot(changes[0], rounding), np.linalg.norm(changes[1:], axis=0)], nan=np.inf)
        return found[0], found[1]

    def _mean_on_the_path(self, saddle: Saddle, common_df: float | None) -> FloatArray:
        """(G7): the mean of each change of K under the inversion integrand."""
        offsets, parts = contour.tail_parts(saddle, common_df)
        return (self._changes(saddle.sign * saddle.point * (1 + offsets)) @ parts).imag / parts.sum().imag
