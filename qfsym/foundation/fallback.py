"""The one meaning of error, and the one way to fall back.

Each point goes from evaluator to evaluator, the cheapest first, until a `Tolerance` accepts its `Estimate`.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qfsym.foundation.errors import ConvergenceError, warn
from qfsym.foundation.types import FloatArray, Values

Rows: TypeAlias = NDArray[np.intp] | slice  # which of the points

_TRUSTED = 0.5  # an error is only estimated, so it must be within this share of the tolerance
_SMALL_MISS = 1e-3  # up to this error a result has digits that a user may be content with


class Estimate(NamedTuple):
    """A logarithm and its absolute error, at one point or at each of many.

    A tail next to 1 hides its error, so for the larger tail `error` and `depth` are those of the smaller one. A value
    that is no logarithm, such as a tail mean, has its relative error, which is the absolute error of its logarithm.
    """

    value: Values
    error: Values
    depth: Values = 1.0  # the larger of 1 and the logarithm's size. The rounding of any double grows with it
    cause: str = ""  # why it is no better, for a warning

    @classmethod
    def exact(cls, value: Values) -> "Estimate":
        return cls(value, np.zeros(np.shape(value)[:1]))

    @classmethod
    def unknown(cls, count: int, shape: tuple[int, ...] = ()) -> "Estimate":
        return cls(np.full((count, *shape), np.nan), np.full(count, np.inf), np.ones(count))

    def plus(self, error: Values) -> "Estimate":
        return Estimate(self.value, self.error + error, self.depth, self.cause)

    def only(self, is_known: Values) -> "Estimate":
        """With no value at the other points."""
        return Estimate(np.where(is_known, self.value, np.nan), np.where(is_known, self.error, np.inf), *self[2:])

    def put(self, rows: Values, other: "Estimate") -> "Estimate":
        """With the other's entries at these rows. It writes into the arrays, such as those of `unknown`."""
        values = self.value.astype(np.result_type(self.value, other.value), copy=False)
        values[rows], self.error[rows], self.depth[rows] = other[:3]
        return Estimate(values, self.error, self.depth, other.cause or self.cause)

    def take(self, rows: Values) -> "Estimate":
        value, error, depth = (part[rows] if np.ndim(part) else part for part in self[:3])
        return Estimate(value, error, depth, self.cause)


class Tolerance(NamedTuple):
    """The error that a logarithm may have, as docs/accuracy.md measures it. Nothing else judges an error."""

    relative: Values  # to the depth; one for all points, or one for each
    absolute: float = 0.0  # that is allowed at any depth, as for an operator's standard error

    def allowed(self, depth: Values) -> Values:
        return np.maximum(self.relative * depth, self.absolute) if self.absolute else self.relative * depth

    def accepts(self, found: Estimate) -> Values:
        """Whether there is no need to try further."""
        return (found.error <= _TRUSTED * self.allowed(found.depth)) & (found.error < np.inf)

    def is_met(self, found: Estimate) -> Values:
        return (found.error <= self.allowed(found.depth)) & (found.error < np.inf)

    def at_least(self, other: "Tolerance") -> "Tolerance":
        return Tolerance(max(self.relative, other.relative), max(self.absolute, other.absolute))


# The promises of docs/accuracy.md: for weights, and for matrices, ratios, many df and approximations.
TIGHT, LOOSE = Tolerance(1e-12), Tolerance(1e-10)

Evaluator: TypeAlias = Callable[[Rows], Estimate | None]  # None if it applies to none of those points


def evaluate(
    evaluators: Iterable[Evaluator], count: int, tolerance: Tolerance, shape: tuple[int, ...] = ()
) -> Estimate:
    """For each point the value, of this shape, with the least error. No evaluator is started before it is needed."""
    best, rows = Estimate.unknown(count, shape), np.arange(count)
    for evaluator in evaluators if count else ():
        if (found := evaluator(rows if len(rows) < count else slice(None))) is None:
            continue
        if len(rows) == count and tolerance.accepts(found).all():
            return found
        has_a_value = (found.value == found.value).reshape(len(rows), -1).all(axis=1) | (found.error == 0)
        better = has_a_value & ~(found.error / found.depth > best.error[rows] / best.depth[rows])
        best = best.put(rows[better], found.take(better))
        if not len(rows := np.flatnonzero(~tolerance.accepts(best))):
            break
    return best


def one_by_one(function: Callable[[int], Values], count: int, shape: tuple[int, ...] = ()) -> Evaluator:
    """From a function of one point's index, which gives an `Estimate` or a right value, or raises ConvergenceError."""

    def evaluator(rows: Rows) -> Estimate:
        indices = np.arange(count)[rows].tolist()
        found = Estimate.unknown(len(indices), shape)
        for place, index in enumerate(indices):
            try:
                result = function(index)
            except ConvergenceError as problem:
                result = Estimate(np.nan, np.inf, 1.0, str(problem))
            found = found.put(place, result if isinstance(result, Estimate) else Estimate(np.asarray(result), 0.0))
        return found

    return evaluator


def warn_of_misses(
    name: str, points: FloatArray, found: Estimate, tolerance: Tolerance, has_rtol: bool = False
) -> None:
    """Once for the whole call, of its worst point. `has_rtol` says that the method takes that option."""
    if not len(missed := np.flatnonzero(~tolerance.is_met(found))):
        return
    errors = np.nan_to_num(found.error / found.depth, nan=np.inf, posinf=np.inf)
    worst = missed[errors[missed].argmax()]
    error, value = errors[worst], found.value[worst]
    if not np.all(value == value):
        verdict = "has no value"
    else:
        verdict = "may be inaccurate" + (f", with an error of about {error:.1e}" if error < 1 else " in every digit")
    others = f". In all, {len(missed):,} of the {len(points):,} points are affected" * (len(missed) > 1)
    advice = ""
    if has_rtol and error <= _SMALL_MISS and not tolerance.absolute:
        advice = f". If that is enough, give method='exact', rtol={10 ** np.ceil(np.log10(error / _TRUSTED)):.0e}"
    warn(f"{name}({points[worst]:.6g}) {verdict}: {found.cause or 'doubles do not resolve it'}{others}{advice}")
