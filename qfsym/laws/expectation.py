"""Expectations under any law, as integrals over the probability instead of over x.

In the depth y = -log(tail), each half of the distribution gives the integral of f(quantile) exp(-y) from log 2 upwards.
That integral is the same at any scale of the form, and does not see a singularity of the density. docs/accuracy.md says
how narrow a feature of f it finds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.polynomial import chebyshev

from qfsym.cgf.tails import TAILS
from qfsym.foundation.errors import collecting_warnings, warn
from qfsym.foundation.inputs import TINY, Numbers
from qfsym.foundation.precision import to_float
from qfsym.foundation.types import FloatArray
from qfsym.laws.base import Law
from qfsym.laws.quantile_curve import QuantileCurve, QuantilePiece

Function: TypeAlias = Callable[[FloatArray], FloatArray]

_TOLERANCE = 1e-10  # a tenth of the 1e-9 that `expect` promises, because the error is only estimated
_DEPTH = 704  # the integral ends this far beyond its smallest depth, where exp(-y) is about to underflow
_DECAY_LENGTH = 40  # the error estimate takes the integrand as constant for this much of y beyond the last node
# Clenshaw and Curtis's rule has nodes at the ends of a cell, so no step can hide between two cells. They are moved
# inwards a little, because the function may be infinite at a bound or at the median.
_DEGREE = 16
_NODES = chebyshev.chebpts2(_DEGREE + 1) * (1 - 2.0**-44)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_WEIGHTS = chebyshev.chebval(1, chebyshev.chebint(_TO_COEFFICIENTS, lbnd=-1))
# The width of a cell and the error of the quantile curve, both in y, while narrow features are sought. The widest gap
# between nodes is 0.098 of a cell. With the curve's error it stays below the promised 0.02.
_SEARCH_CELL, _SEARCH_ERROR = 0.18, 1e-3
_LADDER_POINTS = 256  # the points at which growth of the function is sought; growth is not narrow, so few are enough
_LENIENT_DEPTH = 8  # from this far beyond the smallest depth, the weight is 3e-4, so the tails may have a larger error
# Limits on the work: the cells in one piece of the curve, and the times that one tail's pieces are halved.
_MOST_CELLS, _MOST_PIECES = 20_000, 150


@dataclass
class _Sums:
    """The integrals of f exp(-y) and of its absolute value, their error, and the largest |f| that was seen."""

    total: float = 0.0
    size: float = 0.0
    error: float = 0.0
    largest: float = 0.0

    def add(self, other: "_Sums") -> None:
        self.total, self.size, self.error = self.total + other.total, self.size + other.size, self.error + other.error
        self.largest = max(self.largest, other.largest)


class _Half:
    """The integral over one tail, taken a stretch of depths at a time. Its weights are in units of exp(-nearest)."""

    def __init__(self, curve: QuantileCurve, start: float, stop: float, nearest: float) -> None:
        self.curve, self.depth, self.nearest = curve, start, nearest
        self.stop, self.is_bounded = min(stop, nearest + _DEPTH), stop <= nearest + _DEPTH
        self.beyond = math.inf  # an estimate of the integral of |f| beyond `depth`
        self._start, self._x, self._pieces = start, math.nan, 0
        curve.lenient_from = nearest + _LENIENT_DEPTH

    def advance(self, function: Function, sums: _Sums, search: bool) -> None:
        is_settled = self.beyond <= _TOLERANCE / 100 * sums.size
        # Further out, only a function that grows can matter, and a coarse search is enough to see growth.
        closely = search and not sums.largest * math.exp(self.nearest - self.depth) < _TOLERANCE / 10 * sums.size
        if is_settled and not closely and not (search and self._may_grow(function, sums)):
            self.stop = self.depth
            return
        stop = min(self.stop, self.depth + max(1, self.depth - self._start))
        found, self.beyond = self._stretch(_or_nan(function) if is_settled else function, stop, sums, closely)
        if is_settled and not math.isfinite(found.size):
            # A function may overflow far from where it matters. So go only half as far, and judge the rest from there.
            self.stop = (self.depth + stop) / 2 if stop - self.depth > 1 else self.depth
            self.beyond, self.is_bounded = 0.0, False
            return
        # Values that have no weight must not set the scale for a feature.
        if found.size <= _TOLERANCE / 100 * sums.size:
            found.largest = 0.0
        sums.add(found)
        self.depth = stop if math.isfinite(found.size) else self.stop

    def _may_grow(self, function: Function, sums: _Sums) -> bool:
        largest = abs(_or_nan(function)(self.curve.ladder(self._x, self.stop, _LADDER_POINTS))).max()
        return not largest * math.exp(self.nearest - self.depth) <= _TOLERANCE / 100 * sums.size

    def _stretch(self, function: Function, stop: float, known: _Sums, closely: bool) -> tuple[_Sums, float]:
        """The sums from the current depth to `stop`, and the new value of `beyond`."""
        sums, pending, last = _Sums(), [(self.depth, stop)], 0.0
        while pending:
            piece = self.curve.piece(*pending.pop())
            may_split = self._pieces < _MOST_PIECES and piece.stop - piece.start > 1e-13 * piece.stop
            if not (may_split and closely and piece.is_resolved and piece.error > _SEARCH_ERROR):
                found, depths, values = self._by_cells(function, piece, known.size + sums.size, closely)
                weights = np.exp(self.nearest - depths)
                # Integrating by parts shows that an error of the depth matters only where the function changes.
                misplaced = piece.error * float(abs(np.diff(values)) @ weights[:-1])
                if not (may_split and misplaced > _TOLERANCE / 8 * (known.size + sums.size + found.size)):
                    found.error += misplaced
                    sums.add(found)
                    self._x, last = self.curve.clipped(piece(depths[-1:])).item(), abs(values[-1]) * weights[-1]
                    continue
                self.curve.lenient_from = max(self.curve.lenient_from, piece.stop)  # these depths do have weight
            middle, self._pieces = (piece.start + piece.stop) / 2, self._pieces + 1
            pending += [(middle, piece.stop), (piece.start, middle)]
        return sums, _DECAY_LENGTH * last

    def _by_cells(
        self, function: Function, piece: QuantilePiece, known_size: float, closely: bool
    ) -> tuple[_Sums, FloatArray, FloatArray]:
        """Integrate over one piece, halving each cell whose error is too large.

        Also return the first depths and values.
        """
        count = math.ceil((piece.stop - piece.start) / (_SEARCH_CELL if closely else 4))
        edges = np.linspace(piece.start, piece.stop, count + 1)
        starts, stops, sums, first = edges[:-1], edges[1:], _Sums(), None
        while len(starts):
            halves = (stops - starts) / 2
            depths = starts[:, None] + halves[:, None] * (_NODES + 1)
            values = function(self.curve.clipped(piece(depths.ravel()))).reshape(depths.shape)
            first = first or (depths.ravel(), values.ravel())
            terms = values * np.exp(self.nearest - depths) * halves[:, None]
            totals, sizes = terms @ _WEIGHTS, abs(terms) @ _WEIGHTS
            errors = abs(terms @ _TO_COEFFICIENTS[-4:].T).sum(axis=1)
            # A smooth cell must be accurate relative to its own size.
            # Cells with a step or a kink share the tolerance of the whole.
            allowed = _TOLERANCE / 8 * (sizes + (known_size + sums.size + sizes.sum()) / 16)
            split = (errors > allowed) & (halves > np.spacing(stops)) & (count < _MOST_CELLS)
            done = ~split
            sums.add(_Sums(totals[done].sum(), sizes[done].sum(), errors[done].sum(), abs(values).max()))
            middles = (starts + halves)[split]
            starts, stops = np.append(starts[split], middles), np.append(middles, stops[split])
            count += len(starts)
        assert first is not None
        return sums, *first


def _or_nan(function: Function) -> Function:
    def tolerant(x: FloatArray) -> FloatArray:
        try:
            return function(x)
        # The module math raises these for an overflow, or an argument out of range.
        except (ArithmeticError, ValueError):
            return np.full(len(x), np.nan)

    return tolerant


def expectation(law: Law, function: Function, low: float, high: float, conditional: bool, search: bool) -> float:
    """The integral of function(x) between low and high, divided by their probability if `conditional`.

    Pass `search=False` if the function is known to be smooth and to grow slowly.
    """
    first, last = map(to_float, law.support(None))
    if first == last:
        return float(function(np.array([first]))[0]) if low <= first <= high else math.nan if conditional else 0.0
    ranges = {}
    for kind, (inner, outer) in zip(TAILS, [(low, high), (high, low)], strict=True):
        start, stop = np.maximum(-law.log_values(kind, Numbers(np.array([inner, outer]))).real, math.log(2))
        if start < stop:
            ranges[kind] = float(start), float(stop)
    if not ranges:
        return math.nan if conditional else 0.0
    nearest, sums = min(start for start, _ in ranges.values()), _Sums()
    halves = [_Half(QuantileCurve(law, kind, low, high), *ends, nearest) for kind, ends in ranges.items()]
    while unfinished := [half for half in halves if half.depth < half.stop]:
        min(unfinished, key=lambda half: half.depth).advance(function, sums, search)
    error = sums.error + sum(half.beyond for half in halves if not half.is_bounded)
    if not error <= 10 * _TOLERANCE * sums.size < math.inf:
        share = np.float64(error) / sums.size
        warn(f"the expectation did not settle, and may not exist: its error is about {share:.0e} of its size")
    mass = sum(-math.exp(nearest - start) * math.expm1(start - stop) for start, stop in ranges.values())
    return float(sums.total / mass if conditional else sums.total * math.exp(-nearest))


def entropy(law: Law) -> float:
    """The entropy, -E log density."""
    low, high = law.support(None)
    if low == high:
        return -math.inf
    spread = math.log(to_float(law.centre_and_spread()[1]))  # this is taken out, so that the integrand is of order one

    def surprise(x: FloatArray) -> FloatArray:
        values = -law.log_values("pdf", Numbers(x)).real - spread
        return np.where(np.isfinite(values), values, 0.0)  # a quantile that has rounded to an end

    for kind, end, inward in zip(TAILS, (high, low), (-math.inf, math.inf), strict=True):
        if math.isfinite(end):
            nearest = np.nextafter(float(end), inward) if end else math.copysign(TINY, inward)
            # Approach the end from afar, because a series needs more and more terms close to it.
            distances = np.copysign(math.exp(spread) * 0.25 ** np.array([1, 2, 4, 8, 16]), inward)
            for x in [*(float(end) + distances), nearest]:
                with collecting_warnings():
                    lost = np.exp(law.for_exponentials().log_values(kind, Numbers(np.array(x))).real)
                if lost <= _TOLERANCE and x != float(end):
                    break
            else:
                warn(f"the entropy may be inaccurate: a probability of {lost:.0e} lies within rounding of the end")
    return expectation(law, surprise, -math.inf, math.inf, conditional=False, search=False) + spread
