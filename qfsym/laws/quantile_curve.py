"""A quantile as a smooth function of the depth y = -log(tail), interpolated so that it costs nothing to evaluate."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev

from qfsym.foundation.errors import collecting_warnings
from qfsym.foundation.fallback import Tolerance
from qfsym.foundation.inputs import EPS, TINY, Numbers
from qfsym.foundation.precision import to_float
from qfsym.foundation.types import FloatArray, Kind
from qfsym.laws.base import Law
from qfsym.laws.quantiles import double_quantiles

_DEGREE = 20  # the fit of log y, on an interval over which y doubles, converges like 5.8^-degree
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_QUANTILE_NOISE = 2e-13  # a quantile's depth has up to this relative error, so a smaller error of the fit is only noise
_LARGEST = 1e307  # close to the largest double, but so that the difference of two is still finite
_ROUGH = Tolerance(1e-10, 1e-3)  # a depth with this tolerance is good enough to search for a narrow feature
_DISTINCT = 1e-13  # within this share of x from the anchor, rounding moves the nodes too far for an interpolation
# The steps and the relative error allowed for the depth at the end of a piece; the interpolation corrects it.
_SECANT_STEPS, _SETTLED = 8, 1e-10
# Newton's method starts within 1e-2, from linear interpolation, so this many steps reach a double's digits.
_NEWTON_STEPS = 5


@dataclass(frozen=True)
class QuantilePiece:
    """The quantile between two depths, as a Chebyshev series for log |x - anchor| minus its first value."""

    start: float
    stop: float
    anchor: float
    first: float  # x at `start`
    coefficients: FloatArray
    error: float  # the error of the depth that each x stands for, apart from rounding

    @property
    def is_resolved(self) -> bool:
        """Whether the piece is clear of the last few thousand doubles before an end.

        Within those the tail is a power of the distance, and no feature can be narrower than the doubles.
        """
        return abs(self.first - self.anchor) > 10 * _DISTINCT * abs(self.first)

    def __call__(self, depths: FloatArray) -> FloatArray:
        logs = chebyshev.chebval(2 * (depths - self.start) / (self.stop - self.start) - 1, self.coefficients)
        distance = self.first - self.anchor
        return np.where(logs > -0.5, self.first + distance * np.expm1(logs), self.anchor + distance * np.exp(logs))


class QuantileCurve:
    """The quantiles of one tail. They are kept between `low` and `high`, and strictly inside the support."""

    def __init__(self, law: Law, kind: Kind, low: float, high: float) -> None:
        self._law, self._kind = law, kind
        # From this depth on, a rough tail is accepted. A piece's `error` includes what that costs.
        self.lenient_from = math.inf
        self._approximately = cache(self._quantile)
        self._quick_until = math.inf  # the depth from which on the law's own quantiles have failed
        self._solved: dict[float, float] = {}  # x by its depth
        first, last = map(to_float, law.support(None))
        self._low = max(low, -_LARGEST, np.nextafter(first, math.inf) if first else TINY)
        self._high = min(high, _LARGEST, np.nextafter(last, -math.inf) if last else -TINY)
        self._direction, self._end = (1, last) if kind == "sf" else (-1, first)
        self._centre, self._spread = (0.0, 0.0) if math.isfinite(self._end) else map(to_float, law.centre_and_spread())

    def clipped(self, x: FloatArray) -> FloatArray:
        return np.clip(x, self._low, self._high)

    def _law_at(self, depth: float) -> Law:
        return self._law.within(self._law.tolerance.at_least(_ROUGH)) if depth >= self.lenient_from else self._law

    @cached_property
    def _last_depth(self) -> float:
        """The depth of the last double inside the support.

        Every deeper quantile is that double, and needs no search.
        """
        if self._spread or not self._end:
            return math.inf
        with collecting_warnings():
            last = Numbers(self.clipped(np.array([self._end])))
            return -float(self._law_at(math.inf).log_values(self._kind, last).real[0])

    def _nodes(self, depths: FloatArray) -> tuple[FloatArray, float]:
        """The quantiles, and the error of their depths."""
        with collecting_warnings():  # warnings here would be about points so far out that they have no weight
            if depths[0] < self._quick_until:
                x = self._law.quick_quantiles(self._kind, -depths)
                if not np.isnan(x).any():
                    self._solved |= {depths[0]: x[0], depths[-1]: x[-1]}
                    return self.clipped(x), 0.0
                self._quick_until = depths[0]
            law = self._law_at(depths[0])
            first, last = (self._approximately(depth, law is self._law) for depth in (depths[0], depths[-1]))
            if first == last:
                return np.full(len(depths), first), 0.0
            found = self._by_inverse_interpolation(law, depths, first, last)
            if found is None and law is not self._law:  # assume a power law, as holds next to an end
                anchor = self._anchor(first)
                found = anchor + np.geomspace(first - anchor, last - anchor, len(depths)), depths[-1] - depths[0]
            x, error = found or (double_quantiles(self._law, self._kind, -depths), 0.0)
        return self.clipped(x), error

    def _quantile(self, depth: float, is_strict: bool) -> float:
        if not is_strict and depth >= self._last_depth:
            return self.clipped(np.array(self._end)).item()
        law = self._law if is_strict else self._law_at(math.inf)
        with collecting_warnings():
            found = self._by_secants(law, depth) or double_quantiles(law, self._kind, np.array([-depth])).item()
        self._solved[depth] = self.clipped(np.array(found)).item()
        return self._solved[depth]

    @np.errstate(all="ignore")
    def _by_secants(self, law: Law, depth: float) -> float | None:
        """Find a quantile by secants from the two nearest known ones, or return None.

        The depth is nearly linear in log |x - anchor|, so a few tails are enough.
        """
        nearest = sorted(self._solved.items(), key=lambda pair: abs(pair[0] - depth))[:2]
        if len(nearest) < 2:
            return None
        (y, x), (other_y, other_x) = np.array(nearest)
        anchor = self._anchor(self._solved[min(self._solved)])
        for _ in range(_SECANT_STEPS):
            step = np.log((x - anchor) / (other_x - anchor)) * (depth - y) / (y - other_y)
            other_y, other_x, x = y, x, anchor + (x - anchor) * np.exp(step)
            if not self._low < x < self._high:
                return None
            found = law.estimates(self._kind, Numbers(np.array([x])))
            y, rounding = -found.value.real[0], 4 * EPS * abs(x / (x - anchor))
            if abs(y - depth) <= _SETTLED * depth + 2 * found.error[0] + rounding < 1:
                return float(x)
        return None

    def _by_inverse_interpolation(
        self, law: Law, depths: FloatArray, first: float, last: float
    ) -> tuple[FloatArray, float] | None:
        """Find the quantiles by interpolating the tail.

        That takes one tail for each node, where a search takes thirty.
        """
        anchor = self._anchor(first)
        if not abs(last - anchor) > _DISTINCT * abs(last) or {first, last} & {self._low, self._high}:
            return None
        span = math.log(abs(last - anchor)) - math.log(abs(first - anchor))

        def x_at(t: FloatArray) -> FloatArray:
            return anchor + (first - anchor) * np.exp(span * (t + 1) / 2)

        tails = law.estimates(self._kind, Numbers(x_at(_NODES)))
        found, beyond_the_promise = -tails.value.real, np.where(self._law.tolerance.is_met(tails), 0, tails.error).max()
        if not (np.isfinite(found).all() and (np.diff(found) > 0).all()):
            return None
        series, t = _TO_COEFFICIENTS @ found, np.interp(depths, found, _NODES)
        for _ in range(_NEWTON_STEPS):
            step = (chebyshev.chebval(t, series) - depths) / chebyshev.chebval(t, chebyshev.chebder(series))
            t = np.clip(t - step, -1.01, 1.01)
        error = abs(series[-3:]).sum() + abs(chebyshev.chebval(t, series) - depths).max()
        return x_at(t), max(error - _QUANTILE_NOISE * depths[-1], 0.0) + beyond_the_promise

    def _anchor(self, x: float) -> float:
        """The origin of the log scale: the end of the support, or else a point behind the centre."""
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
        last = self.clipped(np.array([self._approximately(depth, False) if self._spread else self._end]))
        anchor = self._anchor(x)
        logs = np.linspace(np.log(abs(x - anchor)), np.log(abs(last[0] - anchor)), count)
        return self.clipped(anchor + np.sign(x - anchor) * np.exp(logs))
