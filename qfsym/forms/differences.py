"""The forms x'(A - r B)x for many r at once, in doubles: "Ratios" in docs/theory/matrices.md."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from qfsym.cgf.terms import Terms
from qfsym.forms.matrix.perturbation import Norms, Perturbation
from qfsym.forms.matrix.spectrum import SOLVER
from qfsym.forms.matrix.stack import diagonalised
from qfsym.forms.matrix.whitening import Whitened, norm
from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import FloatArray

# A and B are taken to commute within this share of |A| |B|.
# That only saves a hopeless attempt, since the residuals of (M12) decide the error.
_COMMUTE = 1e-13


@dataclass(frozen=True)
class CommonAxes:
    """The diagonals of A and B on their common eigenvectors, and the norms of the residuals. See (M12)."""

    top: FloatArray
    bottom: FloatArray
    df: FloatArray
    nc: FloatArray | None
    top_error: float = 0.0
    bottom_error: float = 0.0

    def centre_and_spread(self) -> tuple[float, float]:
        """The ratio's mean and standard deviation, by the delta method."""
        means = self.df if self.nc is None else self.df + self.nc
        centre, size = float(self.top @ means / (self.bottom @ means)), float(self.bottom @ means)
        return centre, math.sqrt(2) * norm((self.top - centre * self.bottom) * np.sqrt(means)) / size or 1.0


class Differences:
    """The forms a A - b B for a row of pairs (a, b), where A and B are exact lists of weights on common axes."""

    has_tried_common_axes = True

    def __init__(self, axes: CommonAxes) -> None:
        self.common_axes: CommonAxes | None = axes

    @property
    def size(self) -> int:
        assert self.common_axes is not None
        return len(self.common_axes.top)

    def _perturbation(self, a: FloatArray, b: FloatArray, of_the_solver: FloatArray) -> Perturbation:
        return Perturbation(0 * of_the_solver[:, None])

    def at(self, a: FloatArray, b: FloatArray) -> tuple[Terms, Perturbation]:
        axes = self.common_axes
        assert axes is not None
        weights = a[:, None] * axes.top - b[:, None] * axes.bottom
        nc = None if axes.nc is None else np.broadcast_to(axes.nc, weights.shape)
        terms = Terms.of(weights, axes.df, nc, 0 * a, float(axes.df[0]) if np.ptp(axes.df) == 0 else None)
        return terms, self._perturbation(a, b, a * axes.top_error + abs(b) * axes.bottom_error)


def _diagonal(matrix: FloatArray, vectors: FloatArray) -> tuple[FloatArray, float]:
    moved = matrix @ vectors
    values = np.vecdot(vectors.T, moved.T) / np.vecdot(vectors.T, vectors.T)
    return values, norm(moved - vectors * values) + SOLVER * float(abs(values).max())


class OfMatrices(Differences):
    """The forms a A - b B of two matrices. Each is diagonalised by itself, unless common axes have been found."""

    def __init__(self, top: Whitened, bottom: Whitened) -> None:
        self.top, self.bottom, normal = top, bottom, top.normal
        self._mean = normal.mean.floats if normal.has_mean else None  # this becomes the mean of z, where x = factor z
        if self._mean is not None and normal.factor is not None:
            self._mean = np.linalg.solve(normal.factor, self._mean)
        self._is_diagonal = (normal.cov is None or normal.cov.is_diagonal) and not any(
            any(linalg.bandwidth(form.given)) for form in (top, bottom)
        )

    @property
    def size(self) -> int:
        return len(self.top.matrix)

    @property
    def has_tried_common_axes(self) -> bool:  # type: ignore[override]
        return self._is_diagonal or "common_axes" in self.__dict__

    @cached_property
    def common_axes(self) -> CommonAxes | None:  # type: ignore[override]
        top, bottom, mean, df = self.top.matrix, self.bottom.matrix, self._mean, np.ones(self.size)
        if self._is_diagonal:
            return CommonAxes(top.diagonal(), bottom.diagonal(), df, None if mean is None else mean**2)
        probe = np.cos(np.arange(len(top)) ** 2)
        sizes = norm(top), norm(bottom)
        if not norm(top @ (bottom @ probe) - bottom @ (top @ probe)) <= _COMMUTE * sizes[0] * sizes[1] < math.inf:
            return None
        # The irrational factor keeps different pairs of eigenvalues from tying in the sum.
        vectors = np.linalg.eigh(top / (sizes[0] or 1) + math.e * (bottom / sizes[1]))[1]
        (a, a_error), (b, b_error) = _diagonal(top, vectors), _diagonal(bottom, vectors)
        return CommonAxes(a, b, df, None if mean is None else (mean @ vectors) ** 2, a_error, b_error)

    def _perturbation(self, a: FloatArray, b: FloatArray, of_the_solver: FloatArray) -> Perturbation:
        top, bottom, cov = self.top, self.bottom, self.top.normal.cov
        if self._is_diagonal:  # then each weight has no error but its own rounding
            return Perturbation(
                2 * EPS * (np.outer(a, top.diagonal_sizes()) + np.outer(abs(b), bottom.diagonal_sizes()))
            )
        norms = Norms(*(a * first + abs(b) * second for first, second in zip(top.norms, bottom.norms, strict=True)))
        by_factor, roundings = Perturbation(), 2.0
        if cov is not None and cov.is_truncated:
            by_factor = Perturbation.of_covariance(norms, 2 * EPS + max(cov.remainder, EPS))
        elif cov is not None:
            by_factor = cov.perturbation(norms, cov.backward_error)
            roundings += 0 if self._mean is None else math.sqrt(cov.condition)  # as in `stack.reduced`
        return by_factor.plus((of_the_solver + roundings * EPS * norms.matrix)[:, None])

    def at(self, a: FloatArray, b: FloatArray) -> tuple[Terms, Perturbation]:
        if self.has_tried_common_axes and self.common_axes:
            return super().at(a, b)
        matrices = a[:, None, None] * self.top.matrix - b[:, None, None] * self.bottom.matrix
        found = diagonalised(matrices, self._mean)
        return found.terms(), self._perturbation(a, b, found.error)
