"""The parameters of many forms, stored end to end, and cut into padded blocks for NumPy."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from qfsym.cgf.terms import MANY_DF
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.containers import Alignment, entries, labels_of
from qfsym.foundation.errors import warn
from qfsym.foundation.fallback import LOOSE, TIGHT, Tolerance
from qfsym.foundation.types import Array, BoolArray, FloatArray, IntArray, Values

# This and the next limit a block, so that its arrays stay in the cache.
_BLOCK_FORMS = 384
_BLOCK_ELEMENTS = 1 << 15
_PADDING = 1.2  # a block's longest form over its shortest, so that at most a sixth of the work is on padding


@dataclass
class Block:
    indices: IntArray
    weights: FloatArray
    df: FloatArray  # one row that all forms share, or a row for each
    nc: FloatArray | None
    sigma: FloatArray
    exact: dict[int, WeightedForm]  # the forms whose parameters are not doubles, by their row

    def form(self, row: int) -> WeightedForm:
        if row in self.exact:
            return self.exact[row]
        df = self.df[row] if self.df.ndim == 2 else self.df
        return WeightedForm(self.weights[row], df, 0 if self.nc is None else self.nc[row], self.sigma[row])


def _is_single(value: object) -> bool:
    return isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0


def _is_plain(values: Array) -> bool:
    return values.dtype.kind in "fiu" and values.itemsize <= 8


def _is_a_bare_row(given: object, listed: Values) -> bool:
    """Whether the argument is a flat list without labels, so that nothing says which axis it runs along."""
    if _is_single(given) or labels_of(given) is not None or getattr(given, "ndim", 1) != 1:
        return False
    return all(map(_is_single, listed))


def _holds_labels(values: object) -> bool:
    return isinstance(values, list | np.ndarray) and len(values) > 0 and labels_of(values[0]) is not None


def _end_to_end(forms: list[WeightedForm]) -> tuple[Array, FloatArray, FloatArray, FloatArray, FloatArray]:
    """The forms' lengths, and their weights, df, nc and sigma in one array each."""
    terms = [form.terms for form in forms]
    columns = [(each.weights, each.df, each.noncentralities()) for each in terms]
    weights, df, nc = (np.concatenate([np.empty(0), *(row[k] for row in columns)]) for k in range(3))
    lengths = np.array([len(each.weights) for each in terms], dtype=np.intp)
    return lengths, weights, df, nc, np.array([each.sigma for each in terms], dtype=float)


def _exact_forms(forms: list[WeightedForm]) -> dict[int, WeightedForm]:
    """The forms whose parameters are not doubles, by their index."""

    def is_exact(form: WeightedForm) -> bool:
        parts = (form.weights, form.df, form.nc)
        return any(part.fractions is not None for part in parts) or form.sigma != form.terms.sigma

    return {index: form for index, form in enumerate(forms) if is_exact(form)}


class Ragged:
    """Many forms of different lengths. With `keep_bad`, an invalid form is marked in `bad` and has no terms."""

    def __init__(self, weights: object, df: object, nc: object, sigma: object, keep_bad: bool = False) -> None:
        if _is_single(weights) or not isinstance(weights, Iterable):
            raise TypeError(f"weights must be a list with one array for each form, not {type(weights).__name__}")
        self.alignment, terms = Alignment(), Alignment()
        self.alignment.order(labels_of(weights), "weights")
        terms.order(labels_of(weights, 1), "the columns of weights")
        forms = entries(weights)
        self.count, self.keep_bad = len(forms), keep_bad
        given = {name: self._per_form(v, name, terms) for name, v in (("df", df), ("nc", nc), ("sigma", sigma))}
        WeightedForm([1.0], **{name: value for name, value in given.items() if _is_single(value)})

        if getattr(forms, "shape", None) == (self.count,) * 2:
            for name, given_values in (("df", df), ("nc", nc)):
                if _is_a_bare_row(given_values, given[name]) and len(set(map(str, given[name]))) > 1:
                    warn(
                        f"weights is square, and {name} is taken as one for each form, where NumPy would take one for "
                        f"each term. To choose, pass {name}[:, None], or np.broadcast_to({name}, weights.shape)"
                    )
        self.exact: dict[int, WeightedForm] = {}
        self.bad = np.zeros(self.count, dtype=bool)
        try:
            valid = not any(map(_holds_labels, given.values())) and self._from_plain_numbers(forms, **given)
        except (TypeError, ValueError):
            valid = False
        if not valid:
            self._form_by_form(forms, given)
        self.starts = np.cumsum(self.lengths) - self.lengths

    @classmethod
    def of_flat(
        cls, lengths: IntArray, weights: FloatArray, df: FloatArray, nc: FloatArray, sigma: FloatArray
    ) -> "Ragged":
        """Build from valid numbers that are already end to end. A single df, nc or sigma serves all forms."""
        self = object.__new__(cls)
        self.count, self.keep_bad, self.alignment, self.exact = len(lengths), False, Alignment(), {}
        self.lengths, self.starts, self.bad = lengths, np.cumsum(lengths) - lengths, np.zeros(len(lengths), dtype=bool)
        self.weights, self.df, self.nc, self.sigma = weights, df, nc, np.broadcast_to(sigma, len(lengths))
        return self

    @classmethod
    def of_forms(cls, forms: list[WeightedForm]) -> "Ragged":
        self = cls.of_flat(*_end_to_end(forms))
        self.exact = _exact_forms(forms)
        return self

    def form(self, index: int) -> WeightedForm:
        if index in self.exact:
            return self.exact[index]
        terms = np.s_[self.starts[index] : self.starts[index] + self.lengths[index]]
        df, nc = (values[terms] if values.ndim else values for values in (self.df, self.nc))
        return WeightedForm(self.weights[terms], df, nc, self.sigma[index])

    def repeated(self, count: int) -> "Ragged":
        """The same forms, each repeated `count` times in a row."""
        owners = np.repeat(np.arange(self.count), count)
        lengths = self.lengths[owners]
        places = np.repeat(self.starts[owners] - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
        weights, df, nc = (values[places] if values.ndim else values for values in (self.weights, self.df, self.nc))
        other = self.of_flat(lengths, weights, df, nc, self.sigma[owners])
        other.keep_bad, other.bad = self.keep_bad, self.bad[owners]
        other.exact = {index * count + k: form for index, form in self.exact.items() for k in range(count)}
        return other

    def _per_form(self, values: object, name: str, terms: Alignment) -> Values:
        if _is_single(values) or not isinstance(values, Iterable):
            return values
        listed = entries(values)
        if len(listed) != self.count:
            raise ValueError(
                f"{name} has {len(listed)} entries but there are {self.count} forms; "
                "give one for each form, or a single number"
            )
        if isinstance(listed, np.ndarray) and listed.shape[1:] == (1,):
            listed = listed[:, 0]
        elif (columns := terms.order(labels_of(values, 1), f"those of {name}")) is not None:
            listed = np.asarray(listed)[:, columns]
        order = self.alignment.order(labels_of(values), name)
        return listed if order is None else [listed[index] for index in order]

    def _from_plain_numbers(self, forms: Values, df: Values, nc: Values, sigma: Values) -> bool:
        """Read plain arrays quickly, without a Python step for each form. Return False on anything unusual."""
        self.lengths = np.fromiter(map(len, forms), dtype=np.intp, count=self.count)
        columns = [np.concatenate(forms), self._per_term(df), self._per_term(nc), np.array(sigma)]
        if not all(map(_is_plain, columns)) or columns[0].ndim != 1 or columns[3].ndim > 1:
            return False
        self.weights, self.df, self.nc, sigma = (column.astype(float, copy=False) for column in columns)
        self.sigma = np.broadcast_to(sigma, self.count)
        ends = [(column.min(initial=1), column.max(initial=1)) for column in (self.weights, self.df, self.nc, sigma)]
        if np.isfinite(ends).all() and ends[1][0] > 0 and ends[2][0] >= 0 and ends[3][0] >= 0:
            return True
        if not self.keep_bad or not self.df.all():  # `WeightedForm` knows when a term of no df may be dropped
            return False
        self._drop_bad_terms()
        return True

    def _drop_bad_terms(self) -> None:
        good = np.isfinite(self.weights) & (self.df > 0) & (self.df < np.inf) & (self.nc >= 0) & (self.nc < np.inf)
        owners = np.repeat(np.arange(self.count), self.lengths)
        self.bad = ~((self.sigma >= 0) & (self.sigma < np.inf))
        self.bad[owners[~good]] = True
        kept = ~self.bad[owners]
        self.weights, self.df, self.nc = (v[kept] if v.ndim else v for v in (self.weights, self.df, self.nc))
        self.lengths, self.sigma = np.where(self.bad, 0, self.lengths), np.where(self.bad, 0, self.sigma)

    def _per_term(self, values: Values) -> Array:
        if _is_single(values):
            return np.array(values)
        if _is_single(values[0]):
            return np.repeat(np.array(values).reshape(self.count), self.lengths)
        if list(map(len, values)) != self.lengths.tolist():
            raise ValueError("lengths differ")
        return np.concatenate(values).reshape(self.lengths.sum())

    def _form_by_form(self, forms: Values, given: dict[str, Values]) -> None:
        parsed = []
        for index, weights in enumerate(forms):
            try:
                if _is_single(weights):
                    raise ValueError(f"weights must be an array for each form, not the single value {weights!r}")
                form = WeightedForm(weights, **{k: v if _is_single(v) else v[index] for k, v in given.items()})
            except (TypeError, ValueError) as error:
                if not self.keep_bad:
                    raise type(error)(f"form {index}: {error}") from None
                self.bad[index], form = True, WeightedForm([])
            parsed.append(form)
        self.lengths, self.weights, self.df, self.nc, self.sigma = _end_to_end(parsed)
        self.exact = _exact_forms(parsed)

    def tolerance(self) -> Tolerance:
        """As `Terms.tolerance`, for each form."""
        sizes = self.df + self.nc
        totals = sizes * self.lengths if sizes.ndim == 0 else np.add.reduceat(np.append(sizes, 0), self.starts)
        return Tolerance(np.where(totals > MANY_DF, LOOSE.relative, TIGHT.relative))

    def pieces(self, size: int) -> Iterator[tuple[slice, tuple[Array, ...]]]:
        """Yield `size` consecutive forms at a time, as their weights, df, nc, sigma, starts and lengths."""
        for first in range(0, self.count, size):
            rows = np.s_[first : first + size]
            starts, lengths = self.starts[rows], self.lengths[rows]
            terms = np.s_[starts[0] : starts[-1] + lengths[-1]]
            columns = (values[terms] if values.ndim else values for values in (self.weights, self.df, self.nc))
            yield rows, (*columns, self.sigma[rows], starts - starts[0], lengths)

    def blocks(self, chosen: BoolArray) -> Iterator[Block]:
        """Yield the chosen forms in blocks. Forms of about the same length go together, so that little is padding."""
        order = np.flatnonzero(chosen)
        order = order[np.argsort(self.lengths[order], kind="stable")]
        lengths, start = self.lengths[order], 0
        while start < len(order):
            widest = int(_PADDING * lengths[start]) + 1
            most = max(1, min(_BLOCK_FORMS, _BLOCK_ELEMENTS // widest))
            stop = start + int(np.searchsorted(lengths[start : start + most], widest, side="right"))
            yield self._block(order[start:stop])
            start = stop

    def _block(self, indices: IntArray) -> Block:
        lengths = self.lengths[indices]
        positions = np.arange(lengths[-1])
        real = positions < lengths[:, None]
        # The padding has the weight 0 and the last term's df, so that a df which all terms share is still shared.
        places = self.starts[indices, None] + np.minimum(positions, lengths[:, None] - 1)
        df = self.df[places] if self.df.ndim else np.full(len(positions), self.df)
        nc = self.nc[places] if self.nc.ndim else np.full(places.shape, self.nc)
        exact = {row: self.exact[i] for row, i in enumerate(indices.tolist()) if i in self.exact} if self.exact else {}
        weights = np.where(real, self.weights[places], 0)
        return Block(indices, weights, df, nc if nc.any() else None, self.sigma[indices], exact)

    def stored(self) -> dict[str, Values]:
        """Arguments from which the same batch is made again."""
        arguments: dict[str, Values] = {"sigma": np.where(self.bad, np.nan, self.sigma).tolist()}
        for name, values in (("weights", self.weights), ("df", self.df), ("nc", self.nc)):
            arguments[name] = np.split(values, self.starts[1:])[: self.count] if values.ndim else float(values)
        for index, form in self.exact.items():
            arguments["sigma"][index] = form.sigma
            for name in ("weights", "df", "nc"):
                arguments[name][index] = getattr(form, name).stored()
        return arguments | ({"nan_policy": "propagate"} if self.keep_bad else {})
