"""Many matrix forms, of which only the weights and their bound are kept."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import repeat

import numpy as np

from qfsym.forms.computed import ComputedForm
from qfsym.forms.matrix.arguments import square_matrix, symmetric_part
from qfsym.forms.matrix.form import MatrixForm, plain_eigenvalues
from qfsym.forms.matrix.perturbation import Perturbation, outwards
from qfsym.forms.ragged import Ragged
from qfsym.foundation.containers import Labels, is_keyed, labels_of, unwrapped
from qfsym.foundation.errors import collecting_warnings, warn
from qfsym.foundation.fallback import LOOSE
from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import FloatArray, IntArray, Kind, Values

_PLAIN = 1e-13  # of the largest weight: with a larger error, (M8) would fail at ordinary points
_END = object()


@dataclass
class Bounds:
    """Of a batch's forms. Central ones have an epsilon_M, and the others stand apart with all of (M4) to (M7)."""

    errors: FloatArray
    sizes: IntArray
    apart: dict[int, ComputedForm] = field(default_factory=dict)

    def doubtful(self, forms: Ragged, x: FloatArray, kind: Kind) -> dict[int, ComputedForm]:
        """The forms whose bound (M8) exceeds the tolerance at their point."""
        if not forms.weights.size:
            return self.apart
        starts, weights = forms.starts, np.append(forms.weights, 0)  # for an empty form at the end
        mean, highest, lowest = (each.reduceat(weights, starts) for each in (np.add, np.maximum, np.minimum))
        top, outward = outwards(mean, np.maximum(highest, 0), np.maximum(-lowest, 0), x)
        with np.errstate(all="ignore"):
            bound = Perturbation(self.errors).bound(top, outward, self.sizes, kind)
        missed = np.flatnonzero((bound > LOOSE.relative / 4) & (forms.lengths > 0) & np.isfinite(x)).tolist()
        return self.apart | {
            i: ComputedForm.of_eigenvalues(forms.form(i).weights.floats, self.errors[i], self.sizes[i]) for i in missed
        }

    def stored(self) -> dict[str, Values]:
        return {"errors": self.errors, "sizes": self.sizes, "apart": {i: f.stored() for i, f in self.apart.items()}}

    @classmethod
    def restored(cls, errors: FloatArray, sizes: IntArray, apart: dict[int, dict[str, Values]]) -> "Bounds":
        return cls(errors, sizes, {index: ComputedForm.restored(**form) for index, form in apart.items()})


def side_by_side(**arguments: object) -> Iterator[tuple[object, ...]]:
    """An item of each argument at a time. None serves every item, and labelled ones follow the first's labels."""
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
    if hasattr(values, "columns"):  # a table has a row for each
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


def _reduced(matrix: object, mean: object, cov: object) -> tuple[FloatArray, float, int] | ComputedForm:
    if mean is None and cov is None:
        parsed = square_matrix(matrix, "A")
        if parsed.roundoff <= EPS:
            values, weights, error = plain_eigenvalues(symmetric_part(parsed.floats), parsed.roundoff)
            if error <= _PLAIN * max(values.item(-1), -values.item(0)) and (len(weights) or not error):
                return weights, error, len(values)
    form = MatrixForm.of(matrix, mean, cov, None, 0)
    if form.principal.weighted is not form.reduction.weighted:
        return ComputedForm(form.weighted, None)
    return ComputedForm(form.weighted, form.reduction.uncertainty, form.reduction.margin)


def reduce_all(matrices: object, means: object, covs: object, keep_bad: bool) -> tuple[Ragged, Bounds]:
    """No matrix is kept once it has been reduced."""
    rows: list[tuple[FloatArray, float, int]] = []
    apart, bad, nothing = {}, [], (np.empty(0), 0.0, 0)
    said: list[str] = []
    with collecting_warnings() as messages:
        for index, arguments in enumerate(side_by_side(matrices=matrices, means=means, covs=covs)):
            before = len(messages)  # the iterable's own
            try:
                found = _reduced(*arguments)
            except (TypeError, ValueError) as error:
                if not keep_bad:
                    raise (TypeError if isinstance(error, TypeError) else ValueError)(
                        f"form {index}: {error}"
                    ) from None
                bad.append(index)
                found = nothing
            if isinstance(found, ComputedForm):
                apart[index], found = found, nothing
            rows.append(found)
            if messages:
                said += messages[:before] + [f"form {index}: {message}" for message in messages[before:]]
                messages.clear()
    for message in said:
        warn(message)
    weights, errors, sizes = zip(*rows, strict=True) if rows else ((), (), ())
    lengths = np.array(list(map(len, weights)), dtype=np.intp)
    forms = Ragged.of_flat(
        lengths, np.concatenate([np.empty(0), *weights]), np.array(1.0), np.array(0.0), np.array(0.0)
    )
    forms.keep_bad, forms.bad[bad] = keep_bad, True
    forms.alignment.order(labels_of(matrices), "matrices")
    return forms, Bounds(np.array(errors), np.array(sizes, dtype=np.intp), apart)
