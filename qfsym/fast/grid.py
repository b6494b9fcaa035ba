"""Many points of one form. They are taken in blocks, and on a long grid the logarithm is interpolated."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from qfsym.cgf.tails import CLEARLY_SMALLER
from qfsym.cgf.terms import Terms
from qfsym.fast import engine
from qfsym.foundation.blocks import in_blocks
from qfsym.foundation.fallback import Estimate, Tolerance
from qfsym.foundation.inputs import TINY
from qfsym.foundation.types import Array, Doubles, FloatArray, Kind

_BLOCK_POINTS = 256  # These two limits keep the arrays of a block in the cache.
_BLOCK_ELEMENTS = 1 << 17
_NODES_A_POINT = 64  # the length of an ordinary path, at each node of which every function is held in memory
_DEGREE = 24  # at this degree, a smooth logarithm reaches a double's accuracy over a decade of x
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_WORTH_INTERPOLATING = 8 * _DEGREE  # with so many points in an interval, a fit that fails wastes little time
_CHUNK = 8192  # the points at which the fit is evaluated together, so that they stay in the cache


@dataclass(frozen=True)
class _Axis:
    """The variable in which an interval is interpolated.

    Next to an end of the support at 0, a tail is a power of x, so it is smooth in log x. Elsewhere the variable is x.
    """

    start: np.float64  # the end that is nearer to 0
    end: np.float64
    is_logarithmic: bool

    def _distance(self, x: Doubles) -> Doubles:
        return np.log1p((x - self.start) / self.start) if self.is_logarithmic else x - self.start

    def nodes(self) -> FloatArray:
        steps = self._distance(self.end) * (_NODES + 1) / 2
        nodes = self.start + (self.start * np.expm1(steps) if self.is_logarithmic else steps)
        return np.clip(nodes, min(self.start, self.end), max(self.start, self.end))

    def scaled(self, x: FloatArray) -> Doubles:
        return 2 * (self._distance(x) / self._distance(self.end)) - 1


def log_values(
    terms: Terms,
    x: Array,
    kind: Kind,
    at_points: Callable[[Terms, Array, Kind], Estimate] | None = None,
    shape: tuple[int, ...] = (),
    tolerance: Tolerance | None = None,
) -> Estimate:
    """The log tail or log density at many points inside the support.

    To interpolate another function, give it as `at_points`. With the kind "pdf" it may be any logarithm that is smooth
    except at 0 and at the mean. With a `shape` it returns a row of values for each point, which are not logarithms, and
    their worst relative error.
    """
    step = max(1, min(_BLOCK_POINTS, _BLOCK_ELEMENTS // max(1, len(terms.weights), _NODES_A_POINT * sum(shape))))

    def directly(points: Array, side: Kind) -> Estimate:
        return in_blocks(lambda block: (at_points or engine.log_values)(terms, block, side), step, points)

    if 0 < len(x) < 2 * _WORTH_INTERPOLATING:
        return directly(x, kind)

    order = np.argsort(x)
    ordered = x[order]
    values, (errors, depths) = np.empty((len(x), *shape)), np.empty((2, len(x)))
    # The grid is cut at the mean, where the smaller tail changes sides, and at 0, where the density need not be smooth.
    cuts = sorted({0, len(x), *np.searchsorted(ordered, [0, terms.mean]).tolist()})
    pending = list(pairwise(cuts))
    while pending:
        start, stop = pending.pop()
        points, places = ordered[start:stop], order[start:stop]
        if len(points) < _WORTH_INTERPOLATING or points[0] == points[-1]:
            distinct, repeats = np.unique(points, return_inverse=True)
            values[places], errors[places], depths[places], _ = directly(distinct, kind).take(repeats)
            continue
        side: Kind = "pdf" if kind == "pdf" else "sf" if points[0] >= terms.mean else "cdf"
        near, far = sorted(points[[0, -1]], key=abs)
        axis = _Axis(near, far, terms.slopes is None and 0 in terms.bounds() and abs(far) * TINY < abs(near))
        fit = _fit(axis.nodes(), side, directly, tolerance or terms.tolerance())
        if fit is None:
            middle = (start + stop) // 2
            pending += [(start, middle), (middle, stop)]
            continue
        coefficients, errors[places] = fit
        for first in range(0, len(points), _CHUNK):
            chunk = np.s_[first : first + _CHUNK]
            found = chebyshev.chebval(axis.scaled(points[chunk]), coefficients).T
            values[places[chunk]] = found if side == kind else np.log1p(-np.exp(found))
            depths[places[chunk]] = 1 if shape else np.maximum(abs(found), 1)
    return Estimate(values, errors, depths)


def _fit(
    nodes: FloatArray, side: Kind, directly: Callable[[Array, Kind], Estimate], tolerance: Tolerance
) -> tuple[FloatArray, float] | None:
    """The Chebyshev coefficients of the logarithm and their error, or None if the fit misses the tolerance."""
    values, errors, depths, _ = directly(nodes, side)
    if not np.isfinite(values).all() or (side != "pdf" and values.max() > CLEARLY_SMALLER):
        return None
    coefficients = _TO_COEFFICIENTS @ values
    least_depth = 1 if values.min() < 0 < values.max() else np.min(depths)
    remainder = abs(coefficients[-4:]).sum(axis=0)
    # The error is relative to each function's smallest size, or to its smaller extreme if it changes sign.
    if values.ndim > 1:
        remainder = remainder / np.maximum(np.minimum(abs(values.min(axis=0)), abs(values.max(axis=0))), TINY)
    # Interpolation at these nodes enlarges the nodes' errors by a factor below 3.
    error = 3 * errors.max() + 4 * remainder.max()
    # A fifth of the tolerance is left for the error of the weights, which is added later.
    return (coefficients, error) if tolerance.accepts(Estimate(values, error / 0.8, least_depth)) else None
