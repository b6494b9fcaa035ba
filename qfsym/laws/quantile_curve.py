"""A quantile as a smooth function of the depth y = -log(tail), interpolated so that it costs nothing to evaluate."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from qfsym.foundation.errors import collecting_warnings
from qfsym.foundation.inputs import EPS, TINY, Numbers
from qfsym.foundation.precision import to_float
from qfsym.foundation.types import FloatArray, Kind
from qfsym.laws.base import Law
from qfsym.laws.quantiles import double_quantiles

_DEGREE = 20  # log y on an interval over which y doubles converges like 5.8^-degree
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_QUANTILE_NOISE = 2e-13  # of the depth
_LARGEST = 1e307
_LOOSEST = 1e7  # tolerances, which leaves a depth three digits
_WEIGHTLESS = 18  # in depth: with those before `lenient_from`, a weight below 1e-11
_DISTINCT = 1e-13  # of x: nearer than this to the anchor, rounding moves the nodes in x too far
_NEWTON_STEPS = 5  # from linear interpolation, which is within 1e-2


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
        # The depth from which on errors may grow as the root of the weight falls. `error` owns up to them.
        self.lenient_from = math.inf
        self._approximately = cache(self._quantile)
        first, last = map(to_float, law.support(None))
        self._low = max(low, -_LARGEST, np.nextafter(first, math.inf) if first else TINY)
        self._high = min(high, _LARGEST, np.nextafter(last, -math.inf) if last else -TINY)
        self._direction, self._end = (1, last) if kind == "sf" else (-1, first)
        self._centre, self._spread = (0.0, 0.0) if math.isfinite(self._end) else map(to_float, law.centre_and_spread())

    def clipped(self, x: FloatArray) -> FloatArray:
        return np.clip(x, self._low, self._high)

    def _law_at(self, depth: float) -> Law:
        growth = math.exp(min(max(depth - self.lenient_from, 0) / 2, math.log(_LOOSEST)))
        return self._law.within(self._law.tolerance._replace(relative=self._law.tolerance.relative * growth))

    def _nodes(self, depths: FloatArray) -> tuple[FloatArray, float]:
        """The quantiles, and the error of their depths."""
        with collecting_warnings():  # about points so far out that they have no weight
            x = self._law.quick_quantiles(self._kind, -depths)
            if not np.isnan(x).any():
                return self.clipped(x), 0.0
            law = self._law_at(depths[0])
            slack = (law.tolerance.relative - self._law.tolerance.relative) / 2 * depths[-1]
            first, last = self._approximately(depths[0]), self._approximately(depths[-1])
            if first == last:
                return np.full(len(depths), first), 0.0
            found = self._by_inverse_interpolation(law, depths, first, last)
            if found is None and depths[0] > self.lenient_from + _WEIGHTLESS:  # a power law, as next to an end
                anchor = self._anchor(first)
                found = anchor + np.geomspace(first - anchor, last - anchor, len(depths)), depths[-1] - depths[0]
            x, error = found or (double_quantiles(law, self._kind, -depths), 0.0)
        return self.clipped(x), error + slack

    def _quantile(self, depth: float) -> float:
        with collecting_warnings():
            found = double_quantiles(self._law_at(depth), self._kind, np.array([-depth]))
        return self.clipped(found).item()

    def _by_inverse_interpolation(
        self, law: Law, depths: FloatArray, first: float, last: float
    ) -> tuple[FloatArray, float] | None:
        """One tail for each node, where a search for each would take thirty."""
        anchor = self._anchor(first)
        if not abs(last - anchor) > _DISTINCT * abs(last) or {first, last} & {self._low, self._high}:
            return None
        span = math.log(abs(last - anchor)) - math.log(abs(first - anchor))

        def x_at(t: FloatArray) -> FloatArray:
            return anchor + (first - anchor) * np.exp(span * (t + 1) / 2)

        found = -law.log_values(self._kind, Numbers(x_at(_NODES))).real
        if not (np.isfinite(found).all() and (np.diff(found) > 0).all()):
            return None
        series, t = _TO_COEFFICIENTS @ found, np.interp(depths, found, _NODES)
        for _ in range(_NEWTON_STEPS):
            step = (chebyshev.chebval(t, series) - depths) / chebyshev.chebval(t, chebyshev.chebder(series))
            t = np.clip(t - step, -1.01, 1.01)
        error = abs(series[-3:]).sum() + abs(chebyshev.chebval(t, series) - depths).max()
        return x_at(t), max(error - _QUANTILE_NOISE * depths[-1], 0.0)

    def _anchor(self, x: float) -> float:
        """The end of the support, or else a point behind the centre. Distances from it are taken on a log scale."""
        if not self._spread:
            return self._end
        behind = min(self._direction * x, self._direction * self._centre)
        return self._direction * (behind - max(self._spread, math.ulp(behind)))

    def piece(self, start: float, stop: float) -> QuantilePiece:
        x, of_the_nodes = self._nodes(np.append(start + (stop - start) * (_NODES[:-1] + 1) / 2, stop))
        anchor = self._anchor(x[0])
        steps = (x - x[0]) / (x[0] - anchor)
        logs = np.where(steps > -0.5, np.log1p(steps), np.log(abs(x - anchor)) - np.log(abs(x[0] - anchor)))
        coefficients = _TO_COEFFICIENTS @ logs
        unresolved = abs(coefficients[-3:]).sum() - 8 * EPS * np.min(abs(x / (x - anchor)))
        error = unresolved * (stop - start) / abs(logs[-1]) - _QUANTILE_NOISE * stop if logs[-1] else 0.0
        return QuantilePiece(start, stop, anchor, x[0], coefficients, max(error, 0.0) + of_the_nodes)

    def ladder(self, x: float, depth: float, count: int) -> FloatArray:
        """Points from x to the end of the support, or else to this depth, spaced geometrically."""
        last = self.clipped(np.array([self._approximately(depth) if self._spread else self._end]))
        anchor = self._anchor(x)
        logs = np.linspace(np.log(abs(x - anchor)), np.log(abs(last[0] - anchor)), count)
        return self.clipped(anchor + np.sign(x - anchor) * np.exp(logs))
