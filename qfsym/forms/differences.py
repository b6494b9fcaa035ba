"""The central forms x'(A - r B)x for many r at once, in doubles: "Ratios" in docs/theory/matrices.md."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qfsym.forms.matrix.perturbation import Norms, Perturbation
from qfsym.forms.matrix.spectrum import SOLVER, eigenvalues
from qfsym.forms.matrix.whitening import Whitened, norm
from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import FloatArray

_COMMUTE = 1e-13  # of |A| |B|. It only saves a vain attempt: the residuals of (M12) decide the error


@dataclass(frozen=True)
class CommonAxes:
    """(M12): both diagonals, and the norms of what is off them."""

    top: FloatArray
    bottom: FloatArray
    top_error: float
    bottom_error: float

    def centre_and_spread(self) -> tuple[float, float]:
        """Of the ratio, by the delta method."""
        centre = float(self.top.sum() / self.bottom.sum())
        return centre, math.sqrt(2) * norm(self.top - centre * self.bottom) / float(self.bottom.sum()) or 1.0


def _diagonal(matrix: FloatArray, vectors: FloatArray) -> tuple[FloatArray, float]:
    moved = matrix @ vectors
    values = np.vecdot(vectors.T, moved.T) / np.vecdot(vectors.T, vectors.T)
    return values, norm(moved - vectors * values) + SOLVER * float(abs(values).max())


class Differences:
    def __init__(self, top: Whitened, bottom: Whitened) -> None:
        self.top, self.bottom = top, bottom

    @property
    def has_tried_common_axes(self) -> bool:
        return "common_axes" in self.__dict__

    @cached_property
    def common_axes(self) -> CommonAxes | None:
        top, bottom = self.top.matrix, self.bottom.matrix
        probe = np.cos(np.arange(len(top)) ** 2)
        sizes = norm(top), norm(bottom)
        if not norm(top @ (bottom @ probe) - bottom @ (top @ probe)) <= _COMMUTE * sizes[0] * sizes[1] < math.inf:
            return None
        # The irrational factor keeps different pairs of eigenvalues from tying in the sum.
        vectors = np.linalg.eigh(top / (sizes[0] or 1) + math.e * (bottom / sizes[1]))[1]
        (a, a_error), (b, b_error) = _diagonal(top, vectors), _diagonal(bottom, vectors)
        return CommonAxes(a, b, a_error, b_error)

    def _perturbation(self, r: FloatArray, of_the_solver: FloatArray) -> Perturbation:
        norms = Norms(*(a + abs(r) * b for a, b in zip(self.top.norms, self.bottom.norms, strict=True)))
        cov, by_factor = self.top.normal.cov, Perturbation()
        if cov is not None and cov.is_truncated:
            by_factor = Perturbation.of_covariance(norms, 2 * EPS + max(cov.remainder, EPS))
        elif cov is not None:
            by_factor = cov.perturbation(norms, cov.backward_error)
        return by_factor.plus((of_the_solver + 2 * EPS * norms.matrix)[:, None])

    def on_common_axes(self, r: FloatArray) -> tuple[FloatArray, Perturbation]:
        """A row of weights for each r."""
        axes = self.common_axes
        assert axes is not None
        return axes.top - r[:, None] * axes.bottom, self._perturbation(r, axes.top_error + abs(r) * axes.bottom_error)

    def on_their_own_axes(self, r: FloatArray) -> tuple[FloatArray, Perturbation]:
        weights = np.array([eigenvalues(self.top.matrix - each * self.bottom.matrix) for each in r.tolist()])
        return weights, self._perturbation(r, SOLVER * abs(weights).max(axis=1))
