"""From a distribution to the table that a paper prints."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from decimal import Decimal
from itertools import groupby, product

import numpy as np

from qfsym.auditing.rows import OPTION_NAMES, Given
from qfsym.auditing.truth import FormOfRow, by_its_method, decimal_context, form_of, function_of, in_doubles, rounded
from qfsym.distributions.base import Distribution
from qfsym.files.notation import Notation
from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.inputs import exact_number, whole_number
from qfsym.foundation.isolation import isolated
from qfsym.foundation.parallel import starmap
from qfsym.foundation.table import Table
from qfsym.foundation.terminal import new_bar
from qfsym.foundation.types import Exact, Values
from qfsym.laws.methods import name_of

_OF_THE_METHOD = ("method", "of", "options", *OPTION_NAMES)
_ROLES = ("x", "function", *_OF_THE_METHOD)
_DEFAULT_DIGITS, _MOST_DIGITS = 4, 500
# The oracle's extra digits, tried in turn. A value that is still on a rounding tie is taken to be that tie.
_SPARE_DIGITS = (8, 40, 120)
_CELLS_A_TASK = 16  # the most cells in one task, so that an executor has several to share out
_PATIENCE = 1  # seconds before the progress is shown


@isolated
def table(
    form: Distribution | FormOfRow,
    rows: Mapping[str, Iterable[object]],
    columns: Mapping[str, Iterable[object]] | None = None,
    *,
    decimals: int | None = None,
    digits: int | None = None,
    executor: Executor | None = None,
    **fixed: object,
) -> Table:
    """A table of probabilities or critical values, in which every digit is correctly rounded.

    It is `audit` without the printed numbers. The names ``x``, ``function``, ``method`` and a method's options mean
    what they do there, wherever they stand. A float among the values of ``x`` means the decimal that it prints as.

    Parameters
    ----------
    form : QuadForm, Ratio or callable
        The distribution, or a function that makes it from a dict of a cell's names and values. If that returns None,
        the cell stays empty.
    rows, columns : dict
        They map names to lists of values, from the outermost level. Each combination of values is a cell.
    decimals, digits : int, optional
        The places after the point, or else the significant digits. The default is 4 digits.
    executor : concurrent.futures.Executor, optional
        It shares out the cells.
    **fixed
        The names whose value is the same in every cell.

    Returns
    -------
    Table

    See Also
    --------
    Table, audit

    Notes
    -----
    A double serves where its error cannot change a digit, and the oracle is asked otherwise (Ziv 1991).
    :doc:`/docs/tables` has more examples.

    Examples
    --------
    >>> chi_square = lambda row: qfsym.QuadForm([1], row["df"])
    >>> qfsym.table(chi_square, {"df": [1, 10]}, {"x": [0.05, 0.001]}, function="isf", decimals=3)
    df  x = 0.05  x = 0.001
     1     3.841     10.828
    10    18.307     29.588
    """
    if not (isinstance(form, Distribution) or callable(form)):
        raise TypeError(f"form must be a QuadForm, a Ratio or a function of a row, not {type(form).__name__}")
    if decimals is not None and digits is not None:
        raise TypeError("give either decimals or digits, not both")
    style = (
        (None, whole_number(_DEFAULT_DIGITS if digits is None else digits, "digits", 1, _MOST_DIGITS))
        if decimals is None
        else (whole_number(decimals, "decimals", 0, _MOST_DIGITS), None)
    )
    down, across = _levels(rows, "rows"), _levels(columns or {}, "columns")
    names = [*down, *across, *fixed]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise ValueError(f"{', '.join(sorted(repeated))} may stand only once among rows, columns and the keywords")
    if "x" not in names:
        raise ValueError(
            "a table needs x: the point, or for a quantile the probability. Give it in rows, in columns or as x="
        )
    labels, headings = list(product(*down.values())), list(product(*across.values()))
    values = [
        dict(zip(names, (*label, *heading, *fixed.values()), strict=True)) for label in labels for heading in headings
    ]
    texts, order = [""] * len(values), list[list[int]]()

    def tasks() -> Iterator[tuple[object, ...]]:
        for places, distribution, function in _shares(form, values, _CELLS_A_TASK if executor else len(values)):
            order.append(places)
            yield distribution, function, [_point(values[k]["x"]) for k in places], *style, _place(values[places[0]])

    with new_bar(None, True, desc="table", total=len(values), leave=False, unit=" cells", delay=_PATIENCE) as bar:
        for number, found in enumerate(starmap(_cells, tasks(), executor)):
            for place, text in zip(order[number], found, strict=True):
                texts[place] = text
            bar.update(len(found))
    cells = [texts[start : start + len(headings)] for start in range(0, len(texts), len(headings))]
    return Table(
        cells,
        [tuple(map(_label, label)) for label in labels],
        [tuple(map(_label, heading)) or ("printed",) for heading in headings],
        list(down),
        list(across) or [""],
        fixed={name: _label(value) for name, value in fixed.items()},
    )


def _levels(given: object, name: str) -> dict[str, list[object]]:
    if not isinstance(given, Mapping):
        raise TypeError(f"{name} must be a dict that maps names to lists of values, not {type(given).__name__}")
    levels = {
        str(key): [_plain(value) for value in values]
        if isinstance(values, Iterable) and not isinstance(values, str)
        else [values]
        for key, values in given.items()
    }
    if empty := [key for key, values in levels.items() if not values]:
        raise ValueError(f"{name} has no values of {empty[0]}")
    return levels


def _plain(value: object) -> object:
    """A float that is a rounding away from a short decimal, as from `np.arange(0, 1, 0.1)`, is that decimal."""
    if isinstance(value, float | np.floating):
        short = float(f"{float(str(value)):.12g}")
        return short if abs(short - float(str(value))) <= 4 * np.spacing(abs(short)) else float(str(value))
    return int(value) if isinstance(value, np.integer) else value


def _label(value: Values) -> object:
    if isinstance(value, Mapping):  # of options
        return " ".join(f"{name}={each}" for name, each in value.items())
    return name_of(value) if callable(value) or hasattr(value, "_kernel") else value


def _point(x: object) -> Exact:
    return exact_number(str(x) if isinstance(x, float | np.floating) else x, "x")


def _place(values: Mapping[str, object]) -> str:
    return "the cell " + ", ".join(f"{name}={_label(value)}" for name, value in values.items())


class _Watched(Mapping[str, Values]):
    """A cell's values, with a record of which of them the user's function reads."""

    def __init__(self, values: Mapping[str, Values]) -> None:
        self._values, self.read = values, set[str]()

    def __getitem__(self, name: str) -> Values:
        self.read.add(name)
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def _shares(
    form: Distribution | FormOfRow, values: list[dict[str, Values]], most: int
) -> Iterator[tuple[list[int], Distribution | None, str]]:
    """Groups of up to `most` cells that share a distribution and a function. Each form is built only once."""

    def key(place: int, names: Iterable[str]) -> tuple[int, ...]:
        return tuple(id(values[place].get(name)) for name in names)  # the cells share their levels' own objects

    others = [name for name in values[0] if name not in _ROLES]
    groups: dict[tuple[int, ...], list[int]] = {}
    for place in range(len(values)):
        groups.setdefault(key(place, others), []).append(place)
    notation = Notation.detect([], [], "\t", ".")
    for places in groups.values():
        while places:
            watched = _Watched(values[places[0]])
            try:
                found = (
                    form if isinstance(form, Distribution) else form_of(Given("", {}, notation, by_name=watched), form)
                )
                read = sorted(watched.read)
                own = [place for place in places if key(place, read) == key(places[0], read)]
                places = [place for place in places if key(place, read) != key(own[0], read)]
                own.sort(key=lambda place: key(place, _ROLES[1:]))
                for _, group in groupby(own, lambda place: key(place, _ROLES[1:])):
                    row = Given("", values[(members := list(group))[0]], notation)
                    distribution = found and by_its_method(row, found)
                    for start in range(0, len(members), most):
                        yield members[start : start + most], distribution, function_of(row)
            except (ValueError, TypeError) as error:
                raise type(error)(f"{_place(watched._values)}: {error}") from None


def _cells(
    form: Distribution | None, function: str, points: list[Exact], decimals: int | None, digits: int | None, place: str
) -> list[str]:
    if form is None:
        return [""] * len(points)

    def decided(value: Decimal, error: Decimal) -> str | None:
        wide = decimal_context(3 * _MOST_DIGITS)
        low, high = (rounded(end, decimals, digits) for end in (wide.subtract(value, error), wide.add(value, error)))
        return low if low == high else None

    def by_the_oracle(x: Exact, size: int) -> str:
        for spare in _SPARE_DIGITS:
            dps = (digits or max(size + (decimals or 0), 1)) + spare
            if not (value := Decimal(str(getattr(form, function)(x, dps=dps)))).is_finite() or not value:
                break
            if text := decided(value, Decimal(2).scaleb(value.adjusted() + 1 - dps, decimal_context(2))):
                return text
            size = value.adjusted() + 1
        return rounded(decimal_context(dps - 2).plus(value), decimals, digits)

    try:
        return [
            (near and decided(*map(Decimal, near))) or by_the_oracle(x, Decimal(near[0]).adjusted() + 1 if near else 0)
            for x, near in zip(points, in_doubles(form, function, points), strict=True)
        ]
    except (ValueError, TypeError, ConvergenceError) as error:
        raise type(error)(f"{place}, or one beside it: {error}") from None
