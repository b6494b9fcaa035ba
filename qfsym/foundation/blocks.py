"""Work on many points in blocks, so that the arrays in between stay small."""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from qfsym.foundation.fallback import Estimate
from qfsym.foundation.types import Doubles, FloatArray

_Found = TypeVar("_Found")  # an array with a row for each point, a tuple of them, or an `Estimate`


def in_blocks(function: Callable[..., _Found], most: float, first: Doubles, *others: FloatArray) -> _Found:
    """Compute function(first, *others) in blocks of at most `most` rows, and join the results. A scalar is one row."""
    if first.ndim == 0 or first.shape[0] <= max(most, 1):
        return function(first, *others)
    count = np.ceil(first.shape[0] / max(most, 1))
    found = list(map(function, *(np.array_split(rows, int(count)) for rows in (first, *others))))
    if isinstance(found[0], Estimate):
        parts = (np.broadcast_arrays(each.error, each.depth) for each in cast(list[Estimate], found))
        values = np.concatenate([each.value for each in cast(list[Estimate], found)])
        return cast(_Found, Estimate(values, *np.concatenate(list(parts), axis=1)))
    columns = tuple(map(np.concatenate, zip(*found, strict=True))) if isinstance(found[0], tuple) else None
    return cast(_Found, columns or np.concatenate(cast(list[FloatArray], found)))
