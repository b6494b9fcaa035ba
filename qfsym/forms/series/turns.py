"""Finding the last abrupt turn in the terms of a series. An integral over the index could step over such a turn.

In the whole expression, a spike can hide under a larger summand between any two nodes. It cannot hide in the
subexpression that causes it. There it is a sharp extremum or a zero, which even a coarse grid shows.
"""

import math
from collections.abc import Callable, Iterable
from itertools import combinations

import numpy as np
import sympy as sp

from qfsym.foundation.precision import mp, working
from qfsym.foundation.types import Mp

_GRID = np.unique(np.round(1.1 ** np.arange(240)))  # from 1 to 8e9
_ABRUPT = 0.5  # a turn is abrupt if the logarithm's second difference exceeds this; a simple zero gives log 3 or more
# The search ends at a logarithm of this size, because a tower of powers cannot be evaluated much further.
_LARGEST_LOG = 1e15
_DIGITS = 80  # differences may cancel several powers of the index


def parts_of(expressions: Iterable[sp.Expr], index: sp.Symbol) -> list[sp.Expr]:
    """Every subexpression that depends on the index, and the differences whose signs choose between branches."""
    whole = sp.Tuple(*expressions)
    choices = (choice.args for choice in whole.atoms(sp.Min, sp.Max, sp.Rel))
    parts = whole.atoms(sp.Expr) | {a - b for sides in choices for a, b in combinations(sides, 2)}
    bound = set().union(*(part.atoms(sp.Expr) - {part} for part in whole.atoms(sp.Sum, sp.Product, sp.Integral)))
    return [part for part in parts - bound if part.free_symbols == {index}]


def last_turn(parts: list[Callable[[Mp], list[Mp]]]) -> int:
    """A whole number just beyond the last abrupt turn in the size of any of these functions, or 0."""
    rows: list[list[float]] = []
    with working(_DIGITS):
        for point in _GRID:
            rows.append([_log_size(part, mp.mpf(point)) for part in parts])
            if any(_LARGEST_LOG < abs(size) < math.inf for size in rows[-1]):
                break
    with np.errstate(invalid="ignore"):
        slopes = np.diff(np.array(rows).reshape(len(rows), -1), axis=0)
        before, after = slopes[:-1], slopes[1:]
        turns = ((before * after <= 0) & (abs(after - before) > _ABRUPT)).any(axis=1)
    return int(_GRID[np.flatnonzero(turns)[-1] + 2]) + 1 if turns.any() else 0


def _log_size(part: Callable[[Mp], list[Mp]], point: Mp) -> float:
    try:
        return float(mp.log(abs(part(point)[0])))
    except (ZeroDivisionError, ValueError):
        return math.inf  # a pole
    except (NameError, TypeError):
        return math.nan  # the error is reported when the terms themselves are evaluated
