"""Reducing many matrix forms. Only their weights and the bounds on their errors are kept."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import repeat
from typing import TypeAlias

import numpy as np

from qfsym.forms.computed import ComputedForm
from qfsym.forms.matrix import stack
from qfsym.forms.matrix.arguments import square_matrix
from qfsym.forms.matrix.form import MatrixForm
from qfsym.forms.matrix.spectrum import eigenvalues
from qfsym.forms.ragged import Ragged
from qfsym.forms.roundoff import ARITHMETIC
from qfsym.foundation.containers import Labels, is_keyed, labels_of, unwrapped
from qfsym.foundation.errors import collecting_warnings, warn
from qfsym.foundation.fallback import LOOSE
from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import FloatArray, IntArray, Kind, Values

# The first attempt keeps a form only if its `Bound.for_each_coordinate` is below these: the first for a matrix alone,
# and the second with a mean or a covariance. With more, (M8) would fail at ordinary points.
_BARE, _WHITENED = 1e-13, 1e-12
# Matrices of one size wait until they have so many entries in all, and are then reduced together.
_STACK_ELEMENTS = 1 << 14
_GRADED = 1e-4  # a weight below this share of the largest may need its own error, which only the full reduction gives
_END = object()

_Item: TypeAlias = tuple[FloatArray, FloatArray | None, FloatArray | None]  # a matrix, a mean and a covariance


@dataclass
class Bounds:
    """The error bounds of a batch's forms.

    A form that the first attempt has kept has the bound (M8). Any other is in `apart`, with the estimates (M4) to (M7).
    """

    errors: FloatArray
    sizes: IntArray
    cov_errors: FloatArray
    apart: dict[int, ComputedForm]

    def form(self, forms: Ragged, index: int) -> ComputedForm:
        if index in self.apart:
            return self.apart[index]
        terms, errors = forms.form(index).terms, (self.errors[index], self.sizes[index])
        return ComputedForm.of_eigenvalues(terms.weights, *errors, terms.nc, self.cov_errors[index])

    def doubtful(self, forms: Ragged, x: FloatArray, kind: Kind) -> dict[int, ComputedForm]:
        """The forms whose bound (M8) exceeds the tolerance at their point."""
        if not forms.weights.size:
            return self.apart

        def of_each(function: np.ufunc, values: FloatArray) -> FloatArray:
            return function.reduceat(np.append(values, 0), forms.starts)  # the 0 is for an empty form at the end

        weights, nc = forms.weights, of_each(np.add, forms.nc) if forms.nc.ndim else 0.0
        ends = np.maximum(of_each(np.maximum, weights), 0), np.maximum(-of_each(np.minimum, weights), 0)
        bound = stack.Bound(
            self.errors, self.cov_errors, self.sizes, nc, of_each(np.add, weights * (1 + forms.nc)), *ends
        )
        with np.errstate(all="ignore"):
            is_missed = (bound.at(x, kind) > LOOSE.relative / 4) & (forms.lengths > 0) & np.isfinite(x)
        return self.apart | {index: self.form(forms, index) for index in np.flatnonzero(is_missed).tolist()}

    def repeated(self, count: int) -> "Bounds":
        apart = {index * count + k: form for index, form in self.apart.items() for k in range(count)}
        return Bounds(self.errors.repeat(count), self.sizes.repeat(count), self.cov_errors.repeat(count), apart)

    def stored(self) -> dict[str, Values]:
        apart = {index: form.stored() for index, form in self.apart.items()}
        return {"errors": self.errors, "sizes": self.sizes, "cov_errors": self.cov_errors, "apart": apart}

    @classmethod
    def restored(
        cls,
        errors: FloatArray,
        sizes: IntArray,
        apart: dict[int, dict[str, Values]],
        cov_errors: FloatArray | None = None,
    ) -> "Bounds":
        forms = {index: ComputedForm.restored(**form) for index, form in apart.items()}
        return cls(errors, sizes, 0 * errors if cov_errors is None else cov_errors, forms)


def side_by_side(**arguments: object) -> Iterator[tuple[object, ...]]:
    """Yield a tuple with one item of each argument, as `zip` does.

    An argument of None gives None each time, and a labelled argument follows the labels of the first.
    """
    names, labels = list(arguments), labels_of(next(iter(arguments.values())))
    columns = [_items(values, name, labels, name == names[0]) for name, values in arguments.items()]
    for count, first in enumerate(columns[0]):
        row = first, *(next(column, _END) for column in columns[1:])
        for name, item in zip(names, row, strict=True):
            if item is _END:
                raise ValueError(f"{name} ends after {count} entries, before {names[0]} does")
        yield row
    for name, column in zip(names[1:], columns[1:], strict=True):
        if arguments[name] is not None and next(column, _END) is not _END:
            raise ValueError(f"{name} has more entries than {names[0]}")


def _items(values: Values, name: str, labels: Labels | None, is_required: bool) -> Iterator[object]:
    if values is None and not is_required:
        return repeat(None)
    if isinstance(values, str | set | frozenset) or not isinstance(values, Iterable):
        raise TypeError(f"{name} must be a list or another iterable with one entry for each form, not {values!r:.40}")
    own, values = labels_of(values), unwrapped(values, name) if hasattr(values, "toarray") else values
    if hasattr(values, "columns"):  # each row of a table is an item
        listed = [row for _, row in values.iterrows()] if hasattr(values, "iterrows") else list(np.asarray(values))
        values = listed if own is None or len(set(own)) < len(own) else dict(zip(own, listed, strict=True))
    if (
        own is None
        or labels is None
        or own == labels
        or (list(range(len(own))) in (own, labels) and set(own) != set(labels))
    ):
        return iter(values.values() if is_keyed(values) else values)
    if set(own) != set(labels) or len(set(own)) < len(own):
        raise ValueError(f"{name} must have the same labels as the other arguments, or none")
    return (values[label] for label in labels)


def _plain_item(matrix: object, mean: object, cov: object) -> _Item | None:
    """Copies of the arguments if they are plain arrays of doubles or integers of the right shapes, and else None."""
    if mean is cov is None:
        parsed = square_matrix(matrix, "A")
        return (parsed.floats, None, None) if parsed.roundoff <= EPS else None
    arrays = []
    for values in (matrix, mean, cov):
        array = np.array(values) if type(values) in (np.ndarray, list, tuple) else None
        if values is not None and (array is None or not (array.dtype == float or array.dtype.kind == "i")):
            return None
        arrays.append(array)
    first, means, covs = arrays
    covs = np.diag(covs) if covs is not None and covs.ndim == 1 else covs
    if first is None or first.shape != first.shape[:1] * 2 or not first.size or not first.ndim:
        return None
    fits = (means is None or means.shape == first.shape[:1]) and (covs is None or covs.shape == first.shape)
    return (first, means, covs) if fits else None


def _nullities(matrices: FloatArray) -> IntArray:
    """How many eigenvalues of each matrix are round-off by (M9), however its variables are scaled.

    A matrix of whole numbers has no round-off, so only its rows of zeros count.
    """
    sizes = abs(matrices).max(axis=-1)
    scales = np.sqrt(np.where(sizes > 0, abs(matrices.diagonal(0, -2, -1)) + EPS**2 * sizes, 1))
    values = abs(eigenvalues(matrices / scales[..., None] / scales[:, None]))
    rounded = np.sum(values <= ARITHMETIC, axis=1)
    return np.where((matrices == np.rint(matrices)).all(axis=(1, 2)), np.sum(sizes == 0, axis=1), rounded)


class _Scan:
    """Collects the terms of many forms.

    Matrices of one size wait for each other, so as to share each call of LAPACK.
    """

    def __init__(self, keep_bad: bool) -> None:
        self.keep_bad, self.apart, self.bad, self.said = keep_bad, dict[int, ComputedForm](), list[int](), list[str]()
        self._waiting: dict[tuple[int, bool, bool], tuple[list[int], list[_Item]]] = {}
        self._done: list[tuple[IntArray, stack.Reduced, IntArray]] = []

    def add(self, index: int, arguments: tuple[object, ...]) -> None:
        try:
            item = _plain_item(*arguments)
        except (TypeError, ValueError):
            item = None
        if item is None:
            return self._alone(index, *arguments)
        indices, items = self._waiting.setdefault(key := (len(item[0]), item[1] is None, item[2] is None), ([], []))
        indices.append(index)
        items.append(item)
        return self._flush(key) if len(items) * item[0].size >= _STACK_ELEMENTS else None

    def _flush(self, key: tuple[int, bool, bool]) -> None:
        indices, items = self._waiting.pop(key)
        columns = (None if each[0] is None else np.array(each, float) for each in zip(*items, strict=True))
        self.add_stack(np.array(indices), *columns)  # type: ignore[arg-type]

    def add_stack(self, indices: IntArray, *arrays: FloatArray) -> None:
        """Reduce a stack of matrices.

        `arrays` holds them, their means and their covariances; the last two may be None.
        """
        matrices, means, covs = arrays
        matrices = matrices / 2 + matrices.swapaxes(1, 2) / 2
        is_finite = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
        found = stack.reduced(
            matrices if is_finite.all() else np.where(is_finite[:, None, None], matrices, 0), means, covs
        )
        bound, sizes = found.bound(), np.full(len(indices), matrices.shape[1])
        is_kept = is_finite & (bound.for_each_coordinate <= (_BARE if means is covs is None else _WHITENED))
        if not (means is covs is None):
            magnitudes, kept = abs(found.weights), np.count_nonzero(found.weights, axis=1)
            is_graded = np.where(magnitudes > 0, magnitudes, np.inf).min(axis=1) < _GRADED * magnitudes.max(axis=1)
            is_kept &= ~(is_graded & ((matrices == 0).any(axis=(1, 2)) | (kept < sizes)))
            # Setting an eigenvalue to 0 is a repair, and no error, if it is the round-off of a singular matrix.
            if (rows := is_kept & (kept < sizes)).any():
                is_kept[rows] = _nullities(matrices[rows]) == (sizes - kept)[rows]
            sizes = kept
        found.weights[~is_kept] = 0
        self._done.append((indices, found, sizes))
        for row in np.flatnonzero(~is_kept).tolist():
            self._alone(int(indices[row]), *(None if each is None else each[row] for each in arrays))

    def _alone(self, index: int, *arguments: object) -> None:
        with collecting_warnings() as messages:
            try:
                form = MatrixForm.of(arguments[0], arguments[1], arguments[2], None, 0)
                found = form.reduction
                bound = (found.uncertainty, found.margin) if form.weighted is found.weighted else (None,)
                self.apart[index] = ComputedForm(form.weighted, *bound)
            except (TypeError, ValueError) as error:
                if not self.keep_bad:
                    raise (TypeError if isinstance(error, TypeError) else ValueError)(
                        f"form {index}: {error}"
                    ) from None
                self.bad.append(index)
        self.said += [f"form {index}: {message}" for message in messages]

    def result(self, count: int) -> tuple[Ragged, Bounds]:
        for key in list(self._waiting):
            self._flush(key)
        lengths, sizes = np.zeros((2, count), dtype=np.intp)
        for indices, found, _ in self._done:
            lengths[indices] = np.count_nonzero(found.weights, axis=1)
        starts, (weights, nc), (errors, cov_errors) = (
            np.cumsum(lengths) - lengths,
            np.zeros((2, lengths.sum())),
            np.zeros((2, count)),
        )
        for indices, found, own_sizes in self._done:
            is_term = found.weights != 0
            places = (starts[indices, None] + np.cumsum(is_term, axis=1) - 1)[is_term]
            weights[places], nc[places] = (
                found.weights[is_term],
                0 if found.centres is None else found.centres[is_term] ** 2,
            )
            errors[indices], cov_errors[indices], sizes[indices] = found.error, found.cov_error, own_sizes
        errors[lengths == 0] = cov_errors[lengths == 0] = sizes[lengths == 0] = 0
        forms = Ragged.of_flat(lengths, weights, np.array(1.0), nc if nc.any() else np.array(0.0), np.array(0.0))
        forms.keep_bad, forms.bad[self.bad] = self.keep_bad, True
        return forms, Bounds(errors, sizes, cov_errors, self.apart)


def _are_stacks(matrices: Values, means: Values, covs: Values) -> bool:
    if not all(each is None or (type(each) is np.ndarray and each.dtype == float) for each in (matrices, means, covs)):
        return False
    shape: tuple[int, ...] = getattr(matrices, "shape", ())
    is_square = len(shape) == 3 and shape[1] == shape[2] > 0
    return is_square and (means is None or means.shape == shape[:2]) and (covs is None or covs.shape == shape)


def _is_one_matrix(matrices: Values) -> bool:
    if isinstance(matrices, list | tuple):
        return len(matrices) > 0 and all(
            isinstance(row, list | tuple | np.ndarray) and len(row) == len(matrices) and np.isscalar(row[0])
            for row in matrices
        )
    return len(getattr(matrices, "shape", ())) == 2 and getattr(matrices, "dtype", float) != np.dtype(object)


def reduce_all(matrices: Values, means: Values, covs: Values, keep_bad: bool) -> tuple[Ragged, Bounds]:
    """Reduce all the forms of a batch, without keeping any matrix once it has been reduced."""
    scan, count, labels = _Scan(keep_bad), 0, labels_of(matrices)
    given, shared = {"matrices": matrices, "means": means, "covs": covs}, None
    if _is_one_matrix(matrices):
        if not (given := {name: each for name, each in given.items() if each is not None and name != "matrices"}):
            raise ValueError("matrices is one matrix, which needs means or covs; for one form use QuadForm.from_matrix")
        leading = next(iter(given.values()))
        labels, shared, matrices = labels_of(leading), matrices, None
        if type(leading) is np.ndarray and labels_of(shared) is None and (one := _plain_item(shared, None, None)):
            matrices = np.broadcast_to(one[0], (len(leading), *one[0].shape))
    if _are_stacks(matrices, means, covs):
        count, step = len(matrices), 1 + 4 * _STACK_ELEMENTS // matrices.shape[1] ** 2
        for rows in (np.arange(start, min(start + step, count)) for start in range(0, count, step)):
            scan.add_stack(rows, *(None if each is None else each[rows] for each in (matrices, means, covs)))  # type: ignore[arg-type]
    else:
        for count, row in enumerate(side_by_side(**given), start=1):
            item = dict(zip(given, row, strict=True))
            scan.add(count - 1, (item.get("matrices", shared), item.get("means"), item.get("covs")))
    forms, bounds = scan.result(count)
    for message in scan.said:
        warn(message)
    forms.alignment.order(labels, "matrices")
    return forms, bounds
