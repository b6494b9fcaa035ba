"""Estimated weights, and the standard error that they give a log probability."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qfsym.cgf.arithmetic import column
from qfsym.cgf.saddle import Saddle
from qfsym.cgf.terms import Terms
from qfsym.fast.means import Contour, Factors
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
        saddle = Contour(terms, x).saddle
        point, (weights, df) = saddle.sign * saddle.point, self.terms
        changes = self._changes(point)
        for row in np.flatnonzero(np.isfinite(changes).all(axis=0)) if integrate and self.nodes.size else ():
            # (G7). An error needs few digits, so the first path serves.
            changes[:, row] = Contour(terms, x[row]).means(self._along, False, False, target=np.inf).value
        gaps = np.maximum(kernels.term_gap(column(point), weights), TINY)
        rounding = self.noise * abs(point) * np.linalg.norm(df / gaps, axis=1)
        found = np.nan_to_num([np.hypot(changes[0], rounding), np.linalg.norm(changes[1:], axis=0)], nan=np.inf)
        return found[0], found[1]

    def _along(self, saddle: Saddle, offsets: ComplexArray) -> Factors:
        return Factors(self._changes(saddle.sign * saddle.point * (1 + offsets[0])))
