"""What an error means, and how a point falls back on a more careful method.

Each point goes from one evaluator to the next, the cheapest first, until a `Tolerance` accepts its `Estimate`.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qfsym.foundation.errors import ConvergenceError, warn
from qfsym.foundation.types import FloatArray, Values

Rows: TypeAlias = NDArray[np.intp] | slice  # selects some of the points

# An error is only estimated, so no further evaluator is tried only if it is within this share of the tolerance.
_TRUSTED = 0.5
_SMALL_MISS = 1e-3  # up to this error a result still has useful digits, so the warning suggests `rtol`


class Estimate(NamedTuple):
    """A logarithm and its absolute error, at one point or at each of many.

    The logarithm of a tail next to 1 says little about its error, so for the larger tail `error` and `depth` are those
    of the smaller one. For a value that is not a logarithm, such as a tail mean, `error` is the relative error.
    """

    value: Values
    error: Values
    # The size of the logarithm, but at least 1. A double's rounding grows with it, and so does the tolerance.
    depth: Values = 1.0
    cause: str = ""  # why the error is not smaller, in words for a warning

    @classmethod
    def exact(cls, value: Values) -> "Estimate":
        return cls(value, np.zeros(np.shape(value)[:1]))

    @classmethod
    def unknown(cls, count: int, shape: tuple[int, ...] = ()) -> "Estimate":
        return cls(np.full((count, *shape), np.nan), np.full(count, np.inf), np.ones(count))

    def plus(self, error: Values) -> "Estimate":
        return Estimate(self.value, self.error + error, self.depth, self.cause)

    def only(self, is_known: Values) -> "Estimate":
        """The same estimate, with NaN and an infinite error wherever `is_known` is false."""
        return Estimate(np.where(is_known, self.value, np.nan), np.where(is_known, self.error, np.inf), *self[2:])

    def put(self, rows: Values, other: "Estimate") -> "Estimate":
        """Copy the other estimate into these rows. This writes into the arrays, so use it on those of `unknown`."""
        values = self.value.astype(np.result_type(self.value, other.value), copy=False)
        values[rows], self.error[rows], self.depth[rows] = other[:3]
        return Estimate(values, self.error, self.depth, other.cause or self.cause)

    def take(self, rows: Values) -> "Estimate":
        value, error, depth = (part[rows] if np.ndim(part) else part for part in self[:3])
        return Estimate(value, error, depth, self.cause)


class Tolerance(NamedTuple):
    """The error that a logarithm may have, as docs/accuracy.md measures it. Every error is judged by this class."""

    relative: Values  # is multiplied by the depth; one number for all points, or one for each
    absolute: float = 0.0  # is allowed at any depth, as an operator's standard error is

    def allowed(self, depth: Values) -> Values:
        return np.maximum(self.relative * depth, self.absolute) if self.absolute else self.relative * depth

    def accepts(self, found: Estimate) -> Values:
        """Whether each point is so well within the tolerance that no further evaluator need be tried."""
        return (found.error <= _TRUSTED * self.allowed(found.depth)) & (found.error < np.inf)

    def is_met(self, found: Estimate) -> Values:
        return (found.error <= self.allowed(found.depth)) & (found.error < np.inf)

    def at_least(self, other: "Tolerance") -> "Tolerance":
        return Tolerance(max(self.relative, other.relative), max(self.absolute, other.absolute))


# The tolerances that docs/accuracy.md promises.
# The tight one is for lists of weights, and the loose one for matrices, ratios, many df and approximations.
TIGHT, LOOSE = Tolerance(1e-12), Tolerance(1e-10)

Evaluator: TypeAlias = Callable[[Rows], Estimate | None]  # it returns None if it applies to none of those points


def evaluate(
    evaluators: Iterable[Evaluator], count: int, tolerance: Tolerance, shape: tuple[int, ...] = ()
) -> Estimate:
    """Try the evaluators in turn, and keep for each point the value with the least error.

    Each evaluator gets only the points that are not yet accepted, and is not started if there are none.
    """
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
    """Make an evaluator from a function of one point's index.

    The function returns an `Estimate`, or a value that is right, or raises ConvergenceError.
    """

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
    """Warn once for the whole call, and name its worst point. `has_rtol` says that the method has that option."""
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
