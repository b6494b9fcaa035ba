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
    """An operator's estimated spectrum. Pickles hold these fields, so their names must not change."""

    eigenvalues: FloatArray
    nodes: FloatArray  # with `df`, a Gauss rule that stands for all the other eigenvalues
    df: FloatArray
    # The jackknife's changes of `df`, a row for each probe; their effects add in squares to the variance.
    sampling: FloatArray
    cruder_nodes: FloatArray  # the same rule from half as many steps of Lanczos's method
    cruder_df: FloatArray
    noise: float  # the error of an eigenvalue

    @cached_property
    def terms(self) -> tuple[FloatArray, FloatArray]:
        """The weights and their df."""
        return np.append(self.eigenvalues, self.nodes), np.append(np.ones(len(self.eigenvalues)), self.df)

    def _changes(self, s: FloatArray | ComplexArray) -> Array:
        """The changes of K at the points s.

        The first row is the rule's own error, and the others are the jackknife's.
        """

        def per_df(nodes: FloatArray) -> FloatArray | ComplexArray:
            return kernels.central_from_log_gap(np.log(kernels.term_gap(s, nodes[:, None])), 1)

        own = per_df(self.nodes)
        return np.vstack([self.df @ own - self.cruder_df @ per_df(self.cruder_nodes), self.sampling @ own])

    @np.errstate(all="ignore")
    def errors(self, terms: Terms, x: FloatArray, integrate: bool = True) -> tuple[FloatArray, FloatArray]:
        """The systematic and the random error of the log tail at each x, on its side of the mean.

        `terms` may belong to a sum that this form is part of. Without `integrate`, the changes of K are taken at the
        saddlepoint alone, which is right to within a small factor.
        """
        saddle = Contour(terms, x).saddle
        point, (weights, df) = saddle.sign * saddle.point, self.terms
        changes = self._changes(point)
        for row in np.flatnonzero(np.isfinite(changes).all(axis=0)) if integrate and self.nodes.size else ():
            # This is (G10). An error needs few digits, so the first path is good enough.
            changes[:, row] = Contour(terms, x[row]).means(self._along, False, False, target=np.inf).value
        gaps = np.maximum(kernels.term_gap(column(point), weights), TINY)
        rounding = self.noise * abs(point) * np.linalg.norm(df / gaps, axis=1)
        found = np.nan_to_num([np.hypot(changes[0], rounding), np.linalg.norm(changes[1:], axis=0)], nan=np.inf)
        return found[0], found[1]

    def _along(self, saddle: Saddle, offsets: ComplexArray) -> Factors:
        return Factors(self._changes(saddle.sign * saddle.point * (1 + offsets[0])))
