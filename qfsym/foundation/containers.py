"""The containers that people hold their numbers in, and the labels that come with them. pandas is never imported."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, ValuesView
from dataclasses import dataclass
from typing import TypeAlias, TypeGuard

import numpy as np

from qfsym.foundation.errors import warn
from qfsym.foundation.types import Array, IntArray, Values

Labels: TypeAlias = list[Hashable]

MAX_DENSE_SIZE = 20_000  # such a matrix takes 3.2 GB


@dataclass(frozen=True)
class Labelled:
    """An array with labels. It has the few attributes of a pandas object that this module reads."""

    values: Array
    axes: list[Labels]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def to_numpy(self) -> Array:
        return self.values


def is_keyed(values: object) -> TypeGuard[Mapping[Hashable, Values]]:
    """Whether `values` is a dict of labelled entries. SciPy's `dok_array` is a dict too, but it means a matrix."""
    return isinstance(values, Mapping) and not hasattr(values, "toarray")


def unwrapped(values: object, name: str) -> object:
    """The same numbers, in a container that `np.array` reads as the user means it."""
    if is_keyed(values):
        return list(values.values())
    if isinstance(values, Iterator | ValuesView):
        return list(values)
    if isinstance(values, set | frozenset):
        raise TypeError(f"{name} must have an order, which a set has not; give a list")
    if isinstance(values, np.ma.MaskedArray):
        return np.ma.filled(values if values.dtype.kind in "fc" else values.astype(float), np.nan)
    if hasattr(values, "to_numpy"):
        array = np.asarray(values.to_numpy())
        if array.dtype == object and hasattr(values, "isna"):  # pandas's NA is not a number to NumPy
            return np.where(values.isna(), np.nan, array)
        return array
    if hasattr(values, "toarray") and hasattr(values, "shape"):
        if np.prod(values.shape, dtype=float) > MAX_DENSE_SIZE**2:
            raise ValueError(
                f"{name} is a sparse matrix of shape {values.shape}, too large to make dense; "
                "use QuadForm.from_operator or QuadForm.from_factor"
            )
        return values.toarray()
    if hasattr(values, "tolist") and hasattr(values, "rows") and not hasattr(values, "dtype"):
        return values.tolist()  # a SymPy or mpmath matrix
    return values


def entries(values: Iterable[object]) -> list[object] | Array:
    """The rows of a table, or the items of any other container. Each may itself be an array."""
    listed = unwrapped(values, "a list of arrays")
    if isinstance(listed, np.ndarray):
        return np.asarray(listed)
    assert isinstance(listed, Iterable)
    return listed if isinstance(listed, list) else list(listed)


def labels_of(values: object, axis: int = 0) -> Labels | None:
    """The keys of a dict, or the index or columns of a pandas object."""
    if is_keyed(values):
        return None if axis else list(values)
    axes = getattr(values, "axes", None)
    return list(axes[axis]) if isinstance(axes, list) and axis < len(axes) else None


def vector_labels(values: object) -> Labels | None:
    """The labels along a vector, which may be a table of one row."""
    shape: tuple[int, ...] = getattr(values, "shape", ())
    return labels_of(values, int(len(shape) == 2 and shape[0] == 1 < shape[1]))


def _mismatch(first_name: str, first: Labels, second_name: str, second: Labels) -> str:
    def some(labels: Labels) -> str:
        return ", ".join(map(repr, labels[:3])) + (f" and {len(labels) - 3} more" if len(labels) > 3 else "")

    in_first, in_second = set(first), set(second)
    alone = {
        first_name: [a for a in first if a not in in_second],
        second_name: [b for b in second if b not in in_first],
    }
    causes = [f"only {name} has {some(labels)}" for name, labels in alone.items() if labels] or ["some are repeated"]
    if moved := [a for a, b in zip(first, second, strict=True) if a != b and a in in_second]:
        causes.append(f"shared labels are out of line, such as {moved[0]!r}, and so are paired wrongly")
    return (
        f"{first_name} and {second_name} have different labels, so they are matched by position: {'; '.join(causes)}. "
        "Give them the same labels, or pass plain arrays"
    )


class Alignment:
    """Puts several labelled arguments into one order, which is that of the first argument that has labels."""

    def __init__(self) -> None:
        self._known: list[tuple[str, Labels]] = []

    @property
    def labels(self) -> Labels | None:
        return self._known[0][1] if self._known else None

    def order(self, labels: Labels | None, name: str) -> IntArray | None:
        """The indices that bring an argument with these labels into the common order, or None if it stays as it is."""
        if labels is None:
            return None
        for _, known in self._known:
            if known == labels:
                return None
            if len(known) == len(labels) == len(set(labels)) and set(known) == set(labels):
                places = {label: place for place, label in enumerate(labels)}
                return np.array([places[label] for label in known])
        for other, known in self._known:
            if len(known) == len(labels) and list(range(len(labels))) not in (known, labels):
                warn(_mismatch(other, known, name, labels))
                break
        self._known.append((name, labels))
        return None

    def copy(self) -> "Alignment":
        other = Alignment()
        other._known = list(self._known)
        return other
