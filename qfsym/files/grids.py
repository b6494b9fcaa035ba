"""A vector or a matrix in a text file: its numbers without their titles, and its labels.

The rules are those of docs/cli.md, under "Matrices":

1. The delimiter is the first that parts the numbers.
2. Lines of words at the top are titles, and the last of them is the header.
3. The first column holds labels if it has no numbers, if the header leaves it unnamed or calls it an id, or if it
   repeats the header or the matrix's labels.
4. A first row of numbers is the header if it repeats the first column or the matrix's labels, if it is one too many for
   a square, or if it counts from 0 as pandas does.
5. `--labels` overrules 3 and 4. A note names it where a rectangle's labels could be data, or its data labels.
6. A triangle is half of a symmetric matrix only with `--symmetric`.
"""

import re
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from qfsym.files.header import DELIMITERS, folded, split
from qfsym.files.notation import Notation, is_empty, looks_numeric
from qfsym.foundation.terminal import notice
from qfsym.foundation.types import RealArray

_Rows: TypeAlias = list[tuple[int, list[str]]]  # line numbers and cells
_Parted: TypeAlias = tuple[_Rows, list[str] | None, list[str] | None]  # the numbers, and the rows' and columns' labels

LABELS = ("none", "header", "index", "both")
_MISSING = re.compile(r"\W*(na|nan|n/a|inf|infinity|null|none|true|false)\W*|#[A-Z].*[!?]", re.IGNORECASE)
_LABEL = re.compile(r"[^\W\d]{2}|^\W*[a-df-km-np-z]\d*\W*$|^\W*\[,?\d+,?\]\W*$", re.IGNORECASE)
_ID = re.compile(r"[fi]?id|index|unnamed0|(sample|subject|individual|person)(id)?")
_PLINK = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]  # the columns before the genotypes of a .raw file
_PLAIN_ROW = re.compile(r"[-+.\deE ]*", re.ASCII)
_TITLE_LINES = 10
_TOO_LONG_FOR_CHANCE = 4  # a shorter count such as 0, 1, 2 may be genotypes


@dataclass
class Grid:
    numbers: RealArray  # as strings with a decimal point
    rows: list[str] | None
    columns: list[str] | None


@dataclass(frozen=True)
class GridReader:
    path: str
    decimal: str | None
    square: bool
    symmetric: bool = False
    known: frozenset[str] = frozenset()  # the labels of the form's matrix
    labels: str | None = None  # one of LABELS
    is_rectangle: bool = False  # neither a square nor a vector, so its shape says nothing about labels

    def read(self, lines: list[str]) -> Grid:
        # In one column, a cell that was emptied is written as a pair of quotation marks.
        numbered = [
            (n, line)
            for n, line in enumerate(lines, start=1)
            if (line.strip(',;|" \t\n') or line.strip() == '""') and not re.match("#(?![A-Z])", line)
        ]
        if not numbered:
            raise ValueError(f"{self.path} is empty")
        delimiter = self._delimiter([line for _, line in numbered])
        rows = [(n, [cell.strip() for cell in split(line, delimiter)]) for n, line in numbered]
        rows, names, columns = (self.square and not self.labels and _labelled_both_ways(rows)) or self._without_labels(
            rows
        )
        if self.square:
            rows = self._filled(rows)
        sample = [cell for _, cells in rows[:500] for cell in cells[: 20_000 // min(len(rows), 500)]]
        notation, width, grid = Notation.detect(sample, [], delimiter, self.decimal), len(rows[0][1]), []
        for line, cells in rows:
            try:
                if len(cells) != width:
                    raise ValueError(f"there are {len(cells)} cells but the first row has {width}")
                is_plain = notation.is_plain and _is_plain(cells)
                grid.append(cells if is_plain else [notation.number(c, f"column {j}") for j, c in enumerate(cells, 1)])
            except ValueError as error:
                raise ValueError(f"{self.path}, line {line}: {error}") from None
        return Grid(np.array(grid, dtype=object), names, columns if columns and len(columns) == width else None)

    def _without_labels(self, rows: _Rows) -> _Parted:
        rows, heading = self._without_titles(rows)
        if self.labels in ("header", "both") and not heading:
            rows, heading = rows[1:], rows[0][1]
        if not rows:
            raise ValueError(f"{self.path} has no numbers")
        if self.symmetric and not any(cells[-1] for _, cells in rows):
            rows = [(n, cells[: len(rows) + 1]) for n, cells in rows]
        while not any(cells[-1] for _, cells in rows) and len(rows[0][1]) > 1:
            rows = [(n, cells[:-1]) for n, cells in rows]
        names, width = None, max(len(cells) for _, cells in rows)
        if count := self._label_columns(rows, heading, width):
            rows, width, names = [(n, cells[count:]) for n, cells in rows], width - count, [c[0] for _, c in rows]
            heading = heading[count:] if len(heading) > width else heading
        if self.labels is None and self._starts_with_a_header(rows, width, bool(heading)):
            rows, heading, names = rows[1:], rows[0][1], names and names[1:]
        return rows, names, heading or None

    def _without_titles(self, rows: _Rows) -> tuple[_Rows, list[str]]:
        """Remove the titles, by rule 2. Returns the remaining lines and the header."""
        heading: list[str] = []
        while rows and (self._is_heading(rows[0][1], first=not heading) or (heading and rows[0][1] == [""])):
            (line, heading), rows = rows[0], rows[1:]
            if not self.square and len(heading) == 1 and len(heading[0]) > 3:
                notice(f"{self.path}: line {line}, {heading[0][:40]!r}, is taken for a title")
        return rows, heading

    def _label_columns(self, rows: _Rows, heading: list[str], width: int) -> int:
        """The number of columns that hold labels, by rules 3 and 5."""
        if self.labels is not None:
            return int(self.labels in ("index", "both"))
        if heading[: len(_PLINK)] == _PLINK:
            return len(_PLINK)
        first = [cells[0] for _, cells in rows]
        is_unnamed = bool(heading) and (not heading[0] or (len(heading) == width - 1 and _counts(first)))
        is_an_id = bool(heading and _ID.fullmatch(folded(heading[0]))) and not (self.square and len(rows) == width)
        has_no_numbers = not any(looks_numeric(cell) or _MISSING.fullmatch(cell) for cell in first)
        if width > 1 and (is_unnamed or is_an_id or has_no_numbers or (width == 2 and set(first) == self.known)):
            return 1
        if self.is_rectangle and all(map(str.isdigit, first)) and len(set(first)) == len(first) >= _TOO_LONG_FOR_CHANCE:
            self._doubt("its first column, of different whole numbers, is read as data", "index")
        return 0

    def _starts_with_a_header(self, rows: _Rows, width: int, has_words_above: bool) -> bool:
        """Whether the first row is a header, by rules 4 and 5."""
        first, below = rows[0][1], [cells for _, cells in rows[1:]]
        if self.square:
            return len(below) == width and _could_be_labels(first, below)
        if not self.is_rectangle or has_words_above or not below or width < 2:
            return False
        if _counts(first) and first[0] == "0" and width >= _TOO_LONG_FOR_CHANCE:
            self._doubt("its first row, which counts from 0, is read as a header", "none")
            return True
        if _counts(first) or (all(map(str.isdigit, first)) and len(set(first)) == width >= _TOO_LONG_FOR_CHANCE):
            self._doubt("its first row, of different whole numbers, is read as data", "header")
        return False

    def _doubt(self, reading: str, other: str) -> None:
        notice(f"{self.path}: {reading}. If that is wrong, give --labels {other}")

    def _is_heading(self, cells: list[str], first: bool) -> bool:
        return _is_heading(cells, first) or (len(cells) > 1 and set(cells) - {""} == self.known)

    def _filled(self, rows: _Rows) -> _Rows:
        """A triangle with zeros in the cells that it leaves out, by rule 6."""
        size, filled = len(rows), [[not is_empty(cell) for cell in cells] for _, cells in rows]
        lower = all(all(row[: i + 1]) and len(row) > i and not any(row[i + 1 :]) for i, row in enumerate(filled))
        upper = all(sum(row) == size - i and all(row[i - size :]) for i, row in enumerate(filled))
        if size == 1 or not (lower or upper):
            return rows
        if not self.symmetric:
            raise ValueError(
                f"{self.path} holds only a triangle; if it is half of a symmetric matrix, give --symmetric"
            )
        return [
            (n, cells[: i + 1] + ["0"] * (size - i - 1) if lower else ["0"] * i + cells[i - size :])
            for i, (n, cells) in enumerate(rows)
        ]

    def _delimiter(self, lines: list[str]) -> str:
        """The file's delimiter, by rule 1."""
        body = [line.strip() for line in lines if re.search(r"\d", line) and not _LABEL.search(line)] or [
            lines[-1].strip()
        ]
        # In one column, "0,6" is a decimal comma: a weight of 0 with 6 df would be pointless.
        column = all(re.fullmatch(r'"?[-+]?\d+(,\d+)?([eE][-+]?\d+)?"?', line) for line in body) and len(body) > 1
        if not self.square and column and any(re.match(r'"?-?0,|.*,0\d', line) for line in body):
            return ";"
        last = max(body, key=len) if self.square else body[-1]  # a triangle's last row may be one number
        for delimiter in DELIMITERS:
            if len(split(last, delimiter)) > 1 and not (delimiter == "," and self.decimal == ","):
                return delimiter
        return ";" if self.decimal == "," or '"' not in last else ","


def _is_plain(cells: list[str]) -> bool:
    try:
        np.array(cells, dtype=float)
    except ValueError:
        return False
    return bool(_PLAIN_ROW.fullmatch(" ".join(cells)))


def _labelled_both_ways(rows: _Rows) -> _Parted | None:
    """Rules 3 and 4. A header that names the same variables as the first column, whatever those names look like."""
    for start, (_, header) in enumerate(rows[:_TITLE_LINES]):
        body = rows[start + 1 :]
        header, names = header[: max(len(body), len(header) - (not header[-1]))], [cells[0] for _, cells in body]
        corner, columns = header[: -len(body)], header[-len(body) :]
        is_wide_enough = len(body) > 1 and max(len(cells) for _, cells in body) > len(body)
        # Where the first entry of a symmetric matrix is missing, its first row repeats its first column too.
        is_data = any(map(looks_numeric, corner)) or any(map(_MISSING.fullmatch, corner))
        if corner and all(map(looks_numeric, columns)):
            is_data |= (start > 0 and len(rows[start - 1][1]) == len(header)) or not all(map(str.isdigit, columns))
        if is_wide_enough and len(corner) <= 1 and not is_data and sorted(columns) == sorted(set(names)):
            return (
                [(n, cells[1 : len(body) + 1] if not any(cells[len(body) + 1 :]) else cells[1:]) for n, cells in body],
                names,
                columns,
            )
    return None


def _could_be_labels(cells: list[str], below: list[list[str]]) -> bool:
    """Whether the extra row above a square could be labels.

    That is so if it counts as pandas numbers its columns, or if the matrix below it is symmetric.
    """
    if _counts(cells) or not any(looks_numeric(cell) or _MISSING.fullmatch(cell) for cell in cells):
        return True
    is_symmetric = below == [list(column) for column in zip(*below, strict=False)]
    return all(map(str.isdigit, cells)) and len(set(cells)) == len(cells) > 1 and is_symmetric


def _is_heading(cells: list[str], first: bool) -> bool:
    """Whether a line is a title in words. A line that could be a mistyped or missing number is not one."""
    filled = [cell for cell in cells if cell]
    has_numbers = any(map(looks_numeric, filled)) or all(map(_MISSING.fullmatch, filled))
    if len(cells) > 1 and not cells[0] and (_counts(cells[1:]) or not has_numbers):
        return True
    if not filled or (len(cells) <= 2 and re.search(r"(^|[^\w.])[-+]?\d*[.,]\d+\W*$", " ".join(cells))):
        return False
    words = all(
        _LABEL.search(cell) and not _MISSING.fullmatch(cell) and not re.match(r"[-+]?[.,]?\d", cell) for cell in filled
    )
    return words or (
        len(cells) > 1 and first and not any(re.search(r"\d", cell) or _MISSING.fullmatch(cell) for cell in filled)
    )


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))
