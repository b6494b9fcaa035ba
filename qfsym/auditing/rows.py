"""The rows of a table to audit, from a file or from Python."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Context, Decimal

import numpy as np

from qfsym.files.decoding import AS_USUAL, Saved, is_a_zip, open_bytes
from qfsym.files.header import LIST_ROLES, Header, Roles, assign
from qfsym.files.notation import Notation, is_empty
from qfsym.files.tables import open_table
from qfsym.foundation.containers import entries
from qfsym.foundation.types import Values
from qfsym.laws.methods import METHODS, options_of

OPTION_NAMES = tuple(dict.fromkeys(name for method in METHODS for name in options_of(method)))
REQUIRED = ("x", "weights", "printed")
OPTIONAL = ("id", "df", "nc", "sigma", "function", "method", "tolerance", "options", *OPTION_NAMES)
_AS_SHOWN = ("printed", "tolerance")  # of these, a spreadsheet's format counts


@dataclass(frozen=True)
class Given:
    place: str  # how a message names the row
    cells: dict[str, Values]  # by role, without the empty ones
    notation: Notation  # of the cells that are text
    problem: str | None = None

    def numbers(self, role: str) -> Values:
        cell = self.cells[role]
        if not isinstance(cell, str):
            return cell
        if role == "x" and cell.endswith("%"):
            return str(Decimal(self.notation.number(cell[:-1], role)).scaleb(-2, Context(prec=len(cell))))
        found = self.notation.numbers(cell, role) if role in LIST_ROLES else [self.notation.number(cell, role)]
        return found[0] if len(found) == 1 else found

    def text(self, role: str) -> str:
        """With a decimal point."""
        text = str(self.cells[role]).strip()
        return text.replace(",", ".") if self.notation.mark == "," or text.lstrip("<> -").startswith("0,") else text


def _in_percent(cells: dict[str, Values], header: Header) -> dict[str, Values]:
    """A heading such as "tolerance (%)" stands for a sign in each cell."""
    marked = [role for role in (*_AS_SHOWN, "x") if role in cells and "%" in header.names(role)]
    return cells | {role: f"{str(cells[role]).strip().removesuffix('%')}%" for role in marked}


def from_file(path: str, saved: Saved = AS_USUAL, columns: Mapping[str, str] | None = None) -> Iterator[Given]:
    roles = Roles(REQUIRED, OPTIONAL, columns or {}, may_be_wide=True)
    with open_bytes(path) as stream:
        shown = {}
        if is_a_zip(stream):
            with open_table(stream, path, replace(saved, as_shown=True), roles, lists=True) as table:
                shown = {row.line: {r: row.cells[r] for r in _AS_SHOWN if r in row.cells} for row in table}
            stream.seek(0)
        with open_table(stream, path, saved, roles, lists=True) as table:
            table.explain()
            for row in table:
                cells = {
                    role: cell for role, cell in (row.cells | shown.get(row.line, {})).items() if not is_empty(cell)
                }
                yield Given(f"{path}, line {row.line}", _in_percent(cells, table.header), table.notation, row.problem)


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


def from_python(table: object) -> Iterator[Given]:
    if isinstance(table, str | os.PathLike):
        yield from from_file(os.fspath(table))
        return
    records, notation = _records(table), Notation.detect([], [], "\t", ".")
    names = list(dict.fromkeys(name for record in records for name in record))
    header = assign(Header(0, "", list(map(str, names)), {}, set()), Roles(REQUIRED, OPTIONAL, may_be_wide=True))
    if header.problem:
        raise ValueError(f"the table {header.problem}")
    if records and (missing := [role for role in REQUIRED if role not in header.columns]):
        raise ValueError(f"the table has no column {missing[0]}; it needs {', '.join(REQUIRED)}")
    for number, record in enumerate(records):
        cells = {role: [record.get(names[index]) for index in indices] for role, indices in header.columns.items()}
        used = [k for k, cell in enumerate(cells["weights"]) if not _is_missing(cell)]
        found = {role: [row[k] for k in used] if role in header.wide else row[0] for role, row in cells.items()}
        present = {role: cell for role, cell in found.items() if not _is_missing(cell)}
        yield Given(f"row {number}", _in_percent(present, header), notation)
