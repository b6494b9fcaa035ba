"""Checks of the data that the tests are given."""

from collections.abc import Iterable

import numpy as np

from qfsym.foundation.containers import Alignment, entries, is_keyed, labels_of
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.types import FloatArray


def observations(values: object, name: str, alignment: Alignment | None = None) -> FloatArray:
    numbers = Numbers.of(values, name, booleans=True).finite(name)
    if len(numbers.shape) != 1 and numbers.shape[1:] != (1,):
        raise ValueError(f"{name} must be one-dimensional, not of shape {numbers.shape}")
    return numbers.reordered(alignment.order(labels_of(values), name) if alignment else None).floats.ravel()


def design(
    values: object, name: str, rows: int | None = None, partner: str = "", alignment: Alignment | None = None
) -> FloatArray:
    return exact_design(values, name, rows, partner, alignment).floats


def exact_design(values: object, name: str, rows: int | None, partner: str, alignment: Alignment | None) -> Numbers:
    """A matrix with a row for each observation. A single column may be one-dimensional, and a dict holds columns."""
    if is_keyed(values) and any(np.ndim(column) for column in values.values()):
        alignment = alignment or Alignment()
        columns = [
            observations(column, f"{name}[{key!r}]", alignment) if np.ndim(column) else Numbers.of(column, name).floats
            for key, column in values.items()
        ]
        values = np.column_stack(np.broadcast_arrays(*columns))
    numbers = Numbers.of(values, name, booleans=True).finite(name)
    if len(numbers.shape) not in (1, 2) or rows not in (None, numbers.shape[0]):
        count = "observation" if rows is None else f"of the {rows} values of {partner}"
        raise ValueError(f"{name} must have a row for each {count}, not shape {numbers.shape}")
    numbers = numbers.reordered(alignment.order(labels_of(values), name) if alignment else None)
    return numbers.reshaped(numbers.shape[0], 1) if len(numbers.shape) == 1 else numbers


def sample_list(samples: object, fewest: int) -> list[object]:
    """The items of a list or dict, the columns of a table, or the groups of a pandas groupby."""
    if isinstance(samples, str) or not isinstance(samples, Iterable):
        raise TypeError(f"samples must be a list of samples, not {type(samples).__name__}")
    if hasattr(samples, "ngroups"):
        listed = [group for _, group in samples]
    elif hasattr(samples, "columns"):
        listed = list(np.asarray(entries(samples)).T)
    else:
        listed = list(entries(samples))
    if len(listed) < fewest:
        raise ValueError(f"samples must hold at least {fewest}, not {len(listed)}")
    return listed


def varying_sample(values: object, name: str, alignment: Alignment | None = None) -> FloatArray:
    sample = observations(values, name, alignment)
    if len(sample) < 2:
        raise ValueError(f"{name} is too short: it needs at least 2 observations, not {len(sample)}")
    if sample.min() == sample.max():
        raise ValueError(f"{name} is constant, so its spread cannot be estimated")
    return sample
