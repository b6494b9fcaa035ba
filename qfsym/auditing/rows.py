"""The rows of a table to audit, from a file or from Python."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Context, Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qfsym.files.decoding import AS_USUAL, Saved, is_a_zip, open_bytes
from qfsym.files.header import LIST_ROLES, Header, Roles, assign, heading_value, role_of
from qfsym.files.notation import Notation, is_empty, looks_numeric, tokens
from qfsym.files.tables import open_table
from qfsym.foundation.containers import entries
from qfsym.foundation.precision import to_float
from qfsym.foundation.types import Values
from qfsym.laws.methods import METHODS, options_of

OPTION_NAMES = tuple(dict.fromkeys(name for method in METHODS for name in options_of(method)))
REQUIRED = ("x", "weights", "printed")
FORM_ROLES = (*LIST_ROLES, "sigma")
OPTIONAL = ("id", "df", "nc", "sigma", "function", "method", "tolerance", "of", "options", *OPTION_NAMES)
_AS_SHOWN = ("printed", "tolerance")  # these columns are read as a spreadsheet displays them
_NO_ENTRY = {*"-\N{EN DASH}\N{EM DASH}.…*", "--", "..", "..."}  # marks for an empty cell in the body of a two-way table
_DITTO_MARKS = {*'"\N{DITTO MARK}″“”„»', "''", ",,", '-"-', "do.", "ditto", "idem"}


class Layout(NamedTuple):
    """Where a printed number stood."""

    line: str
    labels: dict[str, str]  # the other cells of its line, by their headings
    headings: list[str]  # the headings of all the printed columns
    column: int  # this number's position among those columns


@dataclass(frozen=True)
class Given:
    place: str  # how a message names the row
    cells: dict[str, Values]  # by role, without the empty ones
    notation: Notation  # how the cells that are text write numbers
    problem: str | None = None
    by_name: Mapping[str, object] = field(default_factory=dict)  # what a user's `form` gets
    label: str = ""  # the name of a row that has no id
    layout: Layout | None = None

    def numbers(self, role: str) -> Values:
        cell = self.cells[role]
        if not isinstance(cell, str):
            return cell
        if role == "x" and cell.endswith("%"):
            return str(Decimal(self.notation.number(cell[:-1], role)).scaleb(-2, Context(prec=len(cell))))
        found = self.notation.numbers(cell, role) if role in LIST_ROLES else [self.notation.number(cell, role)]
        return found[0] if len(found) == 1 else found

    def text(self, role: str) -> str:
        """A cell's text, with any decimal comma turned into a point."""
        text = str(self.cells[role]).strip()
        return text.replace(",", ".") if self.notation.mark == "," or text.lstrip("<> -").startswith("0,") else text


@dataclass(frozen=True)
class Arrangement:
    """How a table is set out."""

    has_own_form: bool = False
    across: str | None = None
    fill_down: bool = False
    words: tuple[str, ...] = ()  # the column headings, if they are words instead of numbers

    @classmethod
    def of(cls, has_own_form: bool, across: object, fill_down: bool) -> "Arrangement":
        if isinstance(across, str | None):
            return cls(has_own_form, across, fill_down)
        if not isinstance(across, Mapping) or len(across) != 1:
            raise TypeError(
                'across must be the name of what the headings are values of, or as in {"bound": ["dL", "dU"]}'
            )
        ((name, words),) = across.items()
        return cls(has_own_form, name, fill_down, (words,) if isinstance(words, str) else tuple(map(str, words)))

    def roles(self, named: Mapping[str, str] | None = None) -> Roles:
        absent = {*FORM_ROLES} if self.has_own_form else set()
        if self.across is not None and role_of(self.across) not in {*REQUIRED[:2], *OPTIONAL} and not self.has_own_form:
            raise ValueError(f"across must be x, df, nc or another column's role, or go with form; not {self.across!r}")
        absent.add(role_of(self.across or "") if role_of(self.across or "") != "printed" else "")
        required, optional = ([role for role in roles if role not in absent] for roles in (REQUIRED, OPTIONAL))
        return Roles(required, optional, named or {}, not self.has_own_form, self.across, self.has_own_form, self.words)


@dataclass
class _Reader:
    """Turns each row of cells under a header into the numbers to audit."""

    header: Header
    notation: Notation
    arrangement: Arrangement
    lists: Callable[[list[Values]], Mapping[str, Values]]  # collects the lists of a row that has a column for each term
    above: Sequence[Values] = ()

    def _filled(self, cells: Sequence[Values]) -> list[Values] | None:
        """The row with its ditto marks filled in from above, or None if there is no row above.

        With `fill_down`, empty cells are filled too, except printed ones: an empty printed cell has nothing to audit.
        """
        filled = list(cells)
        for index, cell in enumerate(cells):
            if isinstance(cell, str) and cell.strip().lower() in _DITTO_MARKS:
                if index >= len(self.above):
                    return None
                filled[index] = self.above[index]
            elif self.arrangement.fill_down and _is_missing(cell) and index < len(self.above):
                filled[index] = cell if index in self.header.columns["printed"] else self.above[index]
        self.above = filled
        return filled

    def _plain(self, cell: object) -> object:
        """The cell as an int or a float if it is a numeral, and otherwise as it is."""
        if isinstance(cell, str):
            cell, number = cell.strip(), cell.strip().removesuffix("%")
            if len(tokens(number)) != 1 or not looks_numeric(number):
                return cell
            try:
                exact = Fraction(self.notation.number(number, "a cell")) / (100 if number != cell else 1)
            except (ValueError, ZeroDivisionError):
                return cell
            return int(exact) if exact.denominator == 1 else to_float(exact)
        return int(cell) if isinstance(cell, float | np.floating) and float(cell).is_integer() else cell

    def read(self, place: str, given: Sequence[Values]) -> Iterator[Given]:
        header, across = self.header, self.arrangement.across
        if (row := self._filled(given)) is None:
            yield Given(place, {}, self.notation, "a ditto mark has no cell above it")
            return
        firsts = {role: row[indices[0]] for role, indices in header.columns.items()}
        cells = {role: cell.strip() if isinstance(cell, str) else cell for role, cell in firsts.items()}
        cells |= self.lists(row) if header.wide else {}
        # A heading such as "tolerance (%)" stands for a percent sign in each cell.
        in_percent = [role for role in (*_AS_SHOWN, "x") if role in cells and "%" in header.names(role)]
        named = [i for i, name in enumerate(header.cells) if name.strip() and i not in header.columns["printed"]]
        present = {header.cells[i].strip(): row[i] for i in named if not _is_missing(row[i])}
        by_name = {name: self._plain(cell) for name, cell in present.items() if self.arrangement.has_own_form}
        label = [f"{name}={by_name[name]}" for name in header.ignored() if name in by_name]
        labels = {header.cells[i].strip(): "" if _is_missing(row[i]) else str(row[i]).strip() for i in named}
        headings = [header.cells[index].strip() for index in header.columns["printed"]]
        for column_number, index in enumerate(header.columns["printed"]):
            own, heading = cells | {"printed": row[index]}, dict[str, object]()
            if across is not None:
                if _is_missing(row[index]) or str(row[index]).strip() in _NO_ENTRY:
                    continue
                own[role_of(across)] = value = heading_value(header.cells[index], across, self.arrangement.words)
                heading = {across: self._plain(value)}
            own = {role: cell for role, cell in own.items() if not _is_missing(cell)}
            for role in own.keys() & set(in_percent) - ({"printed"} if across else set()):
                own[role] = f"{str(own[role]).strip().removesuffix('%')}%"
            column = [f"{name}={value}" for name, value in heading.items()]
            if "id" in own and role_of(across or "x") != "x":
                own["id"] = f"{own['id']}, {column[0]}"
            where = ", ".join([place, *column])
            names = ", ".join([*label, *column] if label else [place.rpartition(", ")[2], *column])
            yield Given(
                where,
                own,
                self.notation,
                None,
                by_name | heading,
                names,
                Layout(place, labels, headings, column_number),
            )


def from_file(
    path: str, arrangement: Arrangement, saved: Saved = AS_USUAL, columns: Mapping[str, str] | None = None
) -> Iterator[Given]:
    roles = arrangement.roles(columns)
    with open_bytes(path) as stream:
        shown = {}
        if is_a_zip(stream):
            with open_table(stream, path, replace(saved, as_shown=True), roles, lists=True) as table:
                shown = {row.line: row.in_order for row in table}
            stream.seek(0)
        with open_table(stream, path, saved, roles, lists=True) as table:
            table.explain(roles.reads_all)
            reader = _Reader(table.header, table.notation, arrangement, table.layout.joined)
            formatted = {index for role in _AS_SHOWN for index in table.header.columns.get(role, ())}
            for row in table:
                place, displayed = f"{path}, line {row.line}", shown.get(row.line) or row.in_order
                if row.problem:
                    yield Given(place, dict(row.cells), table.notation, row.problem)
                    continue
                cells = [displayed[i] if i in formatted else cell for i, cell in enumerate(row.in_order)]
                yield from reader.read(place, cells)


def _is_missing(cell: object) -> bool:
    if isinstance(cell, str):
        return is_empty(cell.strip())
    return (
        cell is None or type(cell).__name__ == "NAType" or (isinstance(cell, float | np.floating) and math.isnan(cell))
    )


def _records(table: Values) -> list[Mapping[object, object]]:
    if hasattr(table, "columns"):
        table = {name: table[name] for name in table.columns}
    if isinstance(table, Mapping):
        # One number or word serves every row. A column keeps its own type, so that a float32 prints as it was read.
        columns = {name: entries(c) for name, c in table.items() if isinstance(c, Iterable) and not isinstance(c, str)}
        if len(lengths := set(map(len, columns.values()))) > 1:
            raise ValueError(
                f"the columns of the table have different lengths, {sorted(lengths)}; "
                "for one row, give a list of one dict"
            )
        return [
            {**table, **{name: column[i] for name, column in columns.items()}} for i in range(max(lengths, default=1))
        ]
    records = list(table) if isinstance(table, Iterable) else [table]
    if not all(isinstance(record, Mapping) for record in records):
        raise TypeError("table must be a DataFrame, a dict of columns, a list of dicts or the path of a file")
    return records


def from_python(table: Values, arrangement: Arrangement) -> Iterator[Given]:
    if isinstance(table, str | os.PathLike):
        yield from from_file(os.fspath(table), arrangement)
        return
    roles = arrangement.roles()
    if (roles.across or roles.reads_all) and hasattr(table, "reset_index"):  # a named index heads the rows
        table = table.reset_index([name for name in table.index.names if name and name not in table.columns])
    if not (records := _records(table)):
        return
    names = list(dict.fromkeys(name for record in records for name in record))
    header = assign(Header(0, "", list(map(str, names)), {}, set()), roles)
    if header.problem:
        raise ValueError(f"the table {header.problem}")
    if missing := [role for role in roles.required if role not in header.columns]:
        if missing == ["printed"] and roles.across:
            wanted = " or ".join(roles.words) or "a number"
            raise ValueError(f"the table has no heading that is {wanted}, for a value of {roles.across}")
        raise ValueError(f"the table has no column {missing[0]}; it needs {', '.join(roles.required)}")

    def lists(row: list[Values]) -> dict[str, Values]:
        used = [k for k, index in enumerate(header.columns["weights"]) if not _is_missing(row[index])]
        return {role: [row[header.columns[role][k]] for k in used] for role in header.wide}

    reader = _Reader(header, Notation.detect([], [], "\t", "."), arrangement, lists)
    for number, record in enumerate(records):
        yield from reader.read(f"row {number}", [record.get(name) for name in names])
