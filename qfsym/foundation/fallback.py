"""The one way to fall back: each point goes from evaluator to evaluator, cheapest first, until its error is small.

Errors are multiples of the promised tolerance.
"""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from qfsym.foundation.errors import ConvergenceError, warn
from qfsym.foundation.types import Array, FloatArray

Rows: TypeAlias = NDArray[np.intp] | slice  # which of the points
# Their values and errors, or None if it does not apply to any of them.
Evaluator: TypeAlias = Callable[[Rows], tuple[Array, FloatArray] | None]

TRUSTED = 0.5  # an error is only estimated, so it must be within this share of the tolerance


def evaluate(evaluators: Iterable[Evaluator], count: int, accepted: float = TRUSTED) -> tuple[Array, FloatArray]:
    """For each point the value with the least error, and that error. No evaluator is started before it is needed."""
    values, errors, rows = np.full(count, np.nan), np.full(count, np.inf), np.arange(count)
    for evaluator in evaluators if count else ():
        if (found := evaluator(rows if len(rows) < count else slice(None))) is None:
            continue
        if len(rows) == count and (found[1] <= accepted).all():
            return found
        better = ~(found[1] > errors[rows]) & (~np.isnan(found[0]) | (found[1] <= accepted))
        values = values.astype(np.result_type(values, found[0]), copy=False)
        values[rows[better]], errors[rows[better]] = found[0][better], found[1][better]
        if not len(rows := np.flatnonzero(~(errors <= accepted))):
            break
    return values, errors


class OneByOne:
    """An evaluator from a function of one point's index, which is either right or raises ConvergenceError."""

    def __init__(self, function: Callable[[int], complex], count: int) -> None:
        self._function, self._indices = function, np.arange(count)
        self._problems: dict[int, str] = {}

    def __call__(self, rows: Rows) -> tuple[FloatArray, FloatArray]:
        values, errors = np.array([self._at(index) for index in self._indices[rows].tolist()]).T
        return values, errors.real

    def _at(self, index: int) -> tuple[complex, float]:
        try:
            return self._function(index), 0.0
        except ConvergenceError as problem:
            self._problems[index] = str(problem)
            return np.nan, np.inf

    def warn_of_misses(self, name: str, points: FloatArray, errors: FloatArray) -> None:
        """Where it failed, and no earlier evaluator came within the tolerance."""
        for index, problem in self._problems.items():
            if not errors[index] <= 1:
                warn(f"{name}({points[index]:.6g}) may be inaccurate: {problem}")
