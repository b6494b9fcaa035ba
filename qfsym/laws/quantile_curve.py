"""A quantile as a smooth function of the depth y = -log(tail), interpolated so that it costs nothing to evaluate."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from qfsym.foundation.errors import collecting_warnings
from qfsym.foundation.inputs import EPS, TINY
from qfsym.foundation.precision import to_float
from qfsym.foundation.types import FloatArray, Kind
from qfsym.laws.base import Law
from qfsym.laws.quantiles import double_quantiles

_DEGREE = 20  # log y on an interval over which y doubles converges like 5.8^-degree
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_QUANTILE_NOISE = 2e-13  # of the depth
_LARGEST = 1e307


@dataclass(frozen=True)
class QuantilePiece:
    """Between two depths, log |x - anchor| less its first value is a Chebyshev series."""

    start: float
    stop: float
    anchor: float
    first: float  # x at `start`
    coefficients: FloatArray
    error: float  # of the depth to which each x belongs, beyond rounding

    def __call__(self, depths: FloatArray) -> FloatArray:
        logs = chebyshev.chebval(2 * (depths - self.start) / (self.stop - self.start) - 1, self.coefficients)
        distance = self.first - self.anchor
        return np.where(logs > -0.5, self.first + distance * np.expm1(logs), self.anchor + distance * np.exp(logs))


class QuantileCurve:
    """Of one tail. Its x are kept between `low` and `high`, and strictly inside the support."""

    def __init__(self, law: Law, kind: Kind, low: float, high: float) -> None:
        self._law, self._kind = law, kind
        first, last = map(to_float, law.support(None))
        self._low = max(low, -_LARGEST, np.nextafter(first, math.inf) if first else TINY)
        self._high = min(high, _LARGEST, np.nextafter(last, -math.inf) if last else -TINY)
        self._direction, self._end = (1, last) if kind == "sf" else (-1, first)
        self._centre, self._spread = (0.0, 0.0) if math.isfinite(self._end) else map(to_float, law.centre_and_spread())

    def clipped(self, x: FloatArray) -> FloatArray:
        return np.clip(x, self._low, self._high)

    def quantiles(self, depths: FloatArray) -> FloatArray:
        with collecting_warnings():  # about points so far out that they have no weight
            return self.clipped(double_quantiles(self._law, self._kind, -depths))

    def _anchor(self, x: float) -> float:
        """The end of the support, or else a point behind the centre. Distances from it are taken on a log scale."""
        if not self._spread:
            return self._end
        behind = min(self._direction * x, self._direction * self._centre)
        return self._direction * (behind - max(self._spread, math.ulp(behind)))

    def piece(self, start: float, stop: float) -> QuantilePiece:
        x = self.quantiles(start + (stop - start) * (_NODES + 1) / 2)
        anchor = self._anchor(x[0])
        steps = (x - x[0]) / (x[0] - anchor)
        logs = np.where(steps > -0.5, np.log1p(steps), np.log(abs(x - anchor)) - np.log(abs(x[0] - anchor)))
        coefficients = _TO_COEFFICIENTS @ logs
        unresolved = abs(coefficients[-3:]).sum() - 8 * EPS * np.min(abs(x / (x - anchor)))
        error = unresolved * (stop - start) / abs(logs[-1]) - _QUANTILE_NOISE * stop if logs[-1] else 0.0
        return QuantilePiece(start, stop, anchor, x[0], coefficients, max(error, 0.0))

    def ladder(self, x: float, depth: float, count: int) -> FloatArray:
        """Points from x to the end of the support, or else to this depth, spaced geometrically."""
        last = self.quantiles(np.array([depth])) if self._spread else self.clipped(np.array([self._end]))
        anchor = self._anchor(x)
        logs = np.linspace(np.log(abs(x - anchor)), np.log(abs(last[0] - anchor)), count)
        return self.clipped(anchor + np.sign(x - anchor) * np.exp(logs))
