"""The CGF of Durbin and Watson's form without its eigenvalues: (D3) and (D4) of docs/theory/determinants.md."""

import cmath
import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import FloatArray
from qfsym.generated import numpy_kernels as kernels

# A singularity 4 blocks from a block leaves interpolation at 12 nodes an error of 18^-12 = 1e-15.
_NODES, _CLEAR_BLOCKS = chebyshev.chebpts1(12), 4


class ResidualCgf:
    """The CGF of e'(D - statistic) e, where e'De sums the squared differences of the residuals e.

    The residuals are those of a regression on the orthonormal columns of `span`.
    """

    def __init__(self, span: FloatArray, statistic: float) -> None:
        self.size, self.count = span.shape
        self._statistic, self._columns = statistic, fft.dct(span.T, norm="ortho", axis=1)
        self._pairs = np.tril_indices(self.count)
        self._block = max(2 * len(_NODES), math.isqrt(self.size) // 2)
        self._short = self._condensed()
        weights, df, products = self._short
        first, second = (self._matrix(products @ weights**k) for k in (1, 2))
        self.mean = float(df @ weights - np.trace(first))
        self.std = math.sqrt(2 * (df @ weights**2 - 2 * np.trace(second) + np.sum(first**2)))

    def _weights(self, places: FloatArray) -> FloatArray:
        return 4 * np.sin(np.pi / (2 * self.size) * places) ** 2 - self._statistic

    def _in_full(self, places: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The weights of these cosines, their df, and each product of two columns."""
        columns = self._columns[:, places.astype(int)]
        return self._weights(places), np.ones(len(places)), columns[self._pairs[0]] * columns[self._pairs[1]]

    def _condensed(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """What `_in_full` gives, shortened by (D4): the cosines at both ends, and interpolation nodes
        for each block between.
        """
        block, start = self._block, min(2 * _CLEAR_BLOCKS * self._block, self.size)
        blocks = max(0, (self.size - 2 * start) // block)
        stop = start + blocks * block
        ends = self._in_full(np.r_[:start, stop : self.size].astype(float))
        degree = len(_NODES) - 1
        lagrange = chebyshev.chebvander(np.linspace(-1, 1, block), degree) @ np.linalg.inv(
            chebyshev.chebvander(_NODES, degree)
        )
        places = start + block * np.arange(blocks)[:, None] + (block - 1) * (_NODES + 1) / 2
        inner = self._columns[:, start:stop]
        products = [(inner[i] * inner[j]).reshape(blocks, block) @ lagrange for i, j in zip(*self._pairs, strict=True)]
        return (
            np.append(ends[0], self._weights(places)),
            np.append(ends[1], np.tile(lagrange.sum(axis=0), blocks)),
            np.hstack([ends[2], np.reshape(products, (len(products), places.size))]),
        )

    def _matrix(self, entries: FloatArray) -> FloatArray:
        matrix = np.zeros((self.count, self.count), entries.dtype)
        matrix[self._pairs] = matrix[self._pairs[::-1]] = entries
        return matrix

    def _is_clear(self, s: complex) -> bool:
        """Whether interpolation is safe at s: the place where a gap vanishes must be far enough from every block."""
        place = 2 * self.size / math.pi * cmath.asin(cmath.sqrt(self._statistic + 0.5 / s) / 2)
        margin = _CLEAR_BLOCKS * self._block
        return abs(place.imag) >= margin or not margin < place.real < self.size - margin

    def at(self, s: complex) -> tuple[complex, float]:
        weights, df, products = self._short
        if not (is_clear := self._is_clear(s)):
            weights, df = self._weights(np.arange(self.size, dtype=float)), np.ones(self.size)
        gaps = kernels.term_gap(s if s.imag else s.real, weights)
        inverses = 1 / gaps

        def between_the_columns(diagonal: FloatArray) -> FloatArray:
            return self._matrix(products @ diagonal) if is_clear else self._columns * diagonal @ self._columns.T

        if s.imag:
            roots = np.linalg.eigvals(between_the_columns(inverses.real) + 1j * between_the_columns(inverses.imag))
            total = complex(df @ np.log(abs(gaps)), df @ np.angle(gaps)) + np.log(roots).sum()
            return kernels.central_from_log_gap(total, 1), 0.0
        values = np.linalg.eigvalsh(between_the_columns(inverses))
        if np.count_nonzero(gaps <= 0) != np.count_nonzero(values < 0):  # the residuals have a gap below 0
            return math.inf, 0.0
        logs, sizes = np.log(abs(gaps)), abs(values)
        summed = np.linalg.norm(df * (1 + abs(inverses))) + np.linalg.norm(df * logs) + 4 * abs(s) * abs(df @ inverses)
        rounding = EPS * (summed + np.trace(between_the_columns(abs(inverses))) * (1 / sizes).sum())
        return kernels.central_from_log_gap(df @ logs + np.log(sizes).sum(), 1), float(rounding)
