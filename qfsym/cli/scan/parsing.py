"""From a block of a table to the arrays of its forms: a clean block at once, any other row by row."""

import csv
import re
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from qfsym.cli.scan.numerals import doubles_of
from qfsym.files.header import LIST_ROLES
from qfsym.files.notation import UNSTORED, Notation, is_empty
from qfsym.files.tables import Layout, Record, Row
from qfsym.forms.ragged import Ragged
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.inputs import TINY, Numbers, exact_number
from qfsym.foundation.types import Array, FloatArray, IntArray

Columns: TypeAlias = dict[str, list[str]]

_DEFAULTS = {"df": "1", "nc": "0", "sigma": "0"}
_FEW_ROWS = 32  # a block that is not clean is halved down to this size, so that one odd row costs little
_PLAIN_BYTES = b"0123456789.eE+- "
_MAY_UNDERFLOW = re.compile(r"[eE]-0*[1-9]\d\d|0{100}")


@dataclass
class Forms:
    lines: list[int]
    ids: list[str]
    x: Numbers
    terms: Ragged


@dataclass
class Parsed:
    forms: list[Forms] = field(default_factory=list)
    errors: list[tuple[int, str, str]] = field(default_factory=list)  # line, id, cause

    def __add__(self, other: "Parsed") -> "Parsed":
        return Parsed(self.forms + other.forms, self.errors + other.errors)


def parse_at_once(records: list[Record], layout: Layout, notation: Notation) -> Parsed | None:
    """The forms of a whole block, parsed at once, or None if any record is not clean."""
    columns = _columns_of(records, layout)
    forms = columns and _clean_forms([line for line, _ in records], columns, notation)
    return Parsed([forms]) if forms else None


def parse_records(records: list[Record], layout: Layout, notation: Notation) -> Parsed:
    if parsed := parse_at_once(records, layout, notation):
        return parsed
    if len(records) > _FEW_ROWS:
        middle = len(records) // 2
        return parse_records(records[:middle], layout, notation) + parse_records(records[middle:], layout, notation)
    return parse_one_by_one([row for record in records if (row := layout.row(*record))], notation)


def parse_rows(rows: list[Row], notation: Notation) -> Parsed:
    if rows and not any(row.problem for row in rows):
        columns = {role: [row.cells[role] for row in rows] for role in rows[0].cells}
        if forms := _clean_forms([row.line for row in rows], columns, notation):
            return Parsed([forms])
    return parse_one_by_one(rows, notation)


def _columns_of(records: list[Record], layout: Layout) -> Columns | None:
    """The block's columns, or None unless every record has exactly the header's cells."""
    texts, width = [text for _, text in records], layout.skip + layout.width
    if layout.delimiter == " " or any('"' in text for text in texts):
        if any(text.count('"') % 2 for text in texts):
            return None
        try:
            rows = list(
                csv.reader(
                    map(str.strip if layout.delimiter == " " else str, texts),
                    delimiter=layout.delimiter,
                    skipinitialspace=True,
                    strict=True,
                )
            )
        except csv.Error:
            return None
    else:
        # The last cell is often the long one, and searching it is far quicker than splitting it.
        rows = [text.split(layout.delimiter, width - 1) for text in texts]
        if any(layout.delimiter in row[-1] for row in rows):
            return None
    if len(rows) != len(texts) or set(map(len, rows)) != {width}:
        return None
    if any(text[0] == "#" for text in texts):
        return None
    single = {role: layout.skip + index for role, (index, *_) in layout.columns.items() if role not in layout.wide}
    columns = {role: [row[index].strip() for row in rows] for role, index in single.items()}
    if layout.wide:
        joined = [layout.joined([*row[layout.skip : -1], row[-1].rstrip("\n")]) for row in rows]
        columns |= {role: [cells[role] for cells in joined] for role in layout.wide}
    return columns


def _clean_column(given: list[str], notation: Notation) -> tuple[FloatArray, IntArray] | None:
    """The numbers end to end and how many each cell has, if they are all plain and all in the range of doubles."""
    if (cells := notation.spaced(given)) is None:
        return None
    text = " ".join(cells)
    if not all(cells) or not text.isascii() or (data := text.encode()).translate(None, _PLAIN_BYTES):
        return None
    characters = np.frombuffer(data + b"  ", np.uint8)
    spaces = np.flatnonzero(characters[:-2] == ord(" "))
    after_zero = characters[spaces[characters[spaces + 1] == ord("0")] + 2]
    if ((after_zero >= ord("0")) & (after_zero <= ord("9"))).any():  # the space before 012 may mark thousands
        return None
    try:
        values = doubles_of(data, spaces)
    except ValueError:
        return None
    sizes = abs(values)
    if sizes.max() == np.inf or (sizes.min() < TINY and _MAY_UNDERFLOW.search(text)):
        return None
    ends = np.cumsum(np.fromiter(map(len, cells), np.intp, len(cells)) + 1)
    return values, np.diff(np.searchsorted(np.append(spaces, len(data)), ends), prepend=0)


def _clean_forms(lines: list[int], columns: Columns, notation: Notation) -> Forms | None:
    found: dict[str, tuple[FloatArray, Array]] = {}
    if UNSTORED in columns["id"]:
        return None
    for role in ("x", "weights", *_DEFAULTS):
        if role in columns:
            cells = columns[role]
            if role in _DEFAULTS:
                cells = [_DEFAULTS[role] if is_empty(cell) else cell for cell in cells]
            if (column := _clean_column(cells, notation)) is None:
                return None
            found[role] = column
    weights, lengths = found["weights"]
    flat = {role: np.array(float(default)) for role, default in _DEFAULTS.items()}
    for role, (values, counts) in found.items():
        if role not in LIST_ROLES and len(values) != len(lines):
            return None
        if role in ("df", "nc"):
            if ((counts != 1) & (counts != lengths)).any():
                return None
            values = np.repeat(values, np.repeat(lengths // counts, counts))
        flat[role] = values
    if flat["df"].min() <= 0 or flat["nc"].min() < 0 or flat["sigma"].min() < 0:
        return None
    return Forms(
        lines,
        columns["id"],
        Numbers(flat["x"]),
        Ragged.of_flat(lengths, weights, flat["df"], flat["nc"], flat["sigma"]),
    )


def _doubles(texts: list[str]) -> FloatArray | list[str]:
    """Doubles where they hold the numbers to full precision, else the exact text."""
    try:
        values = np.array(texts, dtype=float)
    except ValueError:
        return texts
    odd = np.flatnonzero(~((abs(values) >= TINY) & (abs(values) < np.inf)))
    return texts if any(re.match(r"[^eE]*[1-9]", texts[i]) for i in odd) else values


def texts_of(row: Row, notation: Notation) -> dict[str, list[str]]:
    """The numbers of a row by role, with the defaults for what is empty."""
    if row.problem:
        raise ValueError(row.problem)
    found = {role: notation.numbers(row.cells.get(role, ""), role) for role in LIST_ROLES}
    if not found["weights"]:
        raise ValueError("weights is empty")
    sigma = row.cells.get("sigma", "")
    found["sigma"] = [] if is_empty(sigma) else [notation.number(sigma, "sigma")]
    return {role: texts or [_DEFAULTS[role]] for role, texts in found.items()} | {
        "x": [notation.number(row.cells["x"], "x")]
    }


def parse_one_by_one(rows: list[Row], notation: Notation) -> Parsed:
    parsed, good, forms, points = Parsed(), list[Row](), list[WeightedForm](), list[object]()
    for row in rows:
        try:
            given = {role: _doubles(texts) for role, texts in texts_of(row, notation).items()}
            weights, x = given.pop("weights"), given.pop("x")
            forms.append(WeightedForm(weights, **{k: v[0] if len(v) == 1 else v for k, v in given.items()}))
            points.append(exact_number(x[0], "x"))
            good.append(row)
        except ValueError as error:
            del forms[len(good) :]
            parsed.errors.append((row.line, row.cells.get("id", ""), str(error)))
    if good:
        ids = [row.cells["id"] for row in good]
        parsed.forms.append(Forms([row.line for row in good], ids, Numbers.of(points, "x"), Ragged.of_forms(forms)))
    return parsed
