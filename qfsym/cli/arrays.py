"""The files of the single-form commands: a form's terms, a vector or a matrix."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qfsym.cli.decoding import notice, open_lines
from qfsym.cli.notation import Notation, looks_numeric
from qfsym.cli.tables import DELIMITERS, Table, find_header, split
from qfsym.forms.weighted import WeightedForm

_MISSING = re.compile(r"\W*(na|nan|n/a|inf|infinity|null|none|true|false)\W*|#[A-Z].*[!?]", re.IGNORECASE)
_LABEL = re.compile(r"[^\W\d]{2}|^\W*[a-df-km-np-z]\d*\W*$|^\W*\[,?\d+,?\]\W*$", re.IGNORECASE)
_DOUBLE_DIGITS = 15


@dataclass(frozen=True)
class Reader:
    encoding: str | None
    decimal: str | None

    def form(self, path: str) -> dict[str, Any]:
        """Weights, df and nc from named columns, or weights from a bare column."""
        lines = [] if _is_npy(path) else self._lines(path)
        if find_header(lines, ["weights"]) is None:
            return {"weights": self._vector(path, lines, "; name its columns weight, df, nc")}
        table = Table(iter(lines), path, ["weights"], ["df", "nc"], self.decimal)
        terms: dict[str, list[Any]] = {}
        for row in table:
            try:
                if row.problem:
                    raise ValueError(row.problem)
                defaults = {"weights": "", "df": "1", "nc": "0"}
                term = {name: table.notation.number(cell or defaults[name], name) for name, cell in row.cells.items()}
                WeightedForm(**term)
            except ValueError as error:
                raise ValueError(f"{path}, line {row.line}: {error}") from None
            for name, value in term.items():
                terms.setdefault(name, []).append(value)
        if not terms:
            raise ValueError(f"{path} has a header but no rows")
        return terms

    def vector(self, path: str) -> Any:
        return _as_saved(self._vector(path, [] if _is_npy(path) else self._lines(path), ""))

    def matrix(self, path: str) -> Any:
        return _load_npy(path) if _is_npy(path) else _as_saved(self._grid(path, self._lines(path), square=True))

    def _lines(self, path: str) -> list[str]:
        with open_lines(path, self.encoding) as lines:
            return list(lines)

    def _vector(self, path: str, lines: list[str], hint: str) -> Any:
        grid = _load_npy(path) if _is_npy(path) else self._grid(path, lines, square=False)
        if grid.ndim > 1 and grid.size != max(grid.shape):
            commas = "; if its commas are decimal marks, give --decimal ," if grid.shape[1] == 2 else ""
            raise ValueError(f"{path} must be one column of numbers, but it has {grid.shape[1]} columns{hint}{commas}")
        return grid.ravel()

    def _grid(self, path: str, lines: list[str], square: bool) -> Any:
        """Numbers without their titles, headers and row names, as strings with a decimal point."""
        # In one column, a cell that was emptied is written as a pair of quotation marks.
        numbered = [
            (n, line)
            for n, line in enumerate(lines, start=1)
            if (line.strip(',;|" \t\n') or line.strip() == '""') and not re.match("#(?![A-Z])", line)
        ]
        if not numbered:
            raise ValueError(f"{path} is empty")
        delimiter = self._delimiter([line for _, line in numbered], square)
        rows = [(n, [cell.strip() for cell in split(line, delimiter)]) for n, line in numbered]
        heading: list[str] = []
        while rows and (_is_heading(rows[0][1], first=not heading) or (heading and rows[0][1] == [""])):
            line, heading = rows.pop(0)
            if not square and len(heading) == 1 and len(heading[0]) > 3:
                notice(f"{path}: line {line}, {heading[0][:40]!r}, is taken for a title")
        if not rows:
            raise ValueError(f"{path} has no numbers")
        while not any(cells[-1] for _, cells in rows):
            rows = [(n, cells[:-1]) for n, cells in rows]

        width = len(rows[0][1])
        unnamed_first = (
            bool(heading)
            and width > 1
            and (not heading[0] or (len(heading) == width - 1 and _counts([c[0] for _, c in rows])))
        )
        if unnamed_first or (
            width > 1 and not any(looks_numeric(cells[0]) or _MISSING.fullmatch(cells[0]) for _, cells in rows)
        ):
            rows, width = [(n, cells[1:]) for n, cells in rows], width - 1
        if square and len(rows) == width + 1 and _counts(rows[0][1]):  # pandas numbers its columns
            rows = rows[1:]
        notation = Notation.detect((cell for _, cells in rows[:500] for cell in cells), delimiter, self.decimal)
        grid = []
        for line, cells in rows:
            try:
                if len(cells) != width:
                    raise ValueError(f"there are {len(cells)} cells but the first row has {width}")
                grid.append([notation.number(cell, f"column {j}") for j, cell in enumerate(cells, start=1)])
            except ValueError as error:
                raise ValueError(f"{path}, line {line}: {error}") from None
        return np.array(grid, dtype=object)

    def _delimiter(self, lines: list[str], square: bool) -> str:
        body = [line.strip() for line in lines if re.search(r"\d", line) and not _LABEL.search(line)] or [
            lines[-1].strip()
        ]
        # In one column, "0,6" is a decimal comma: a weight of 0 with 6 df would be pointless.
        column = all(re.fullmatch(r'"?[-+]?\d+(,\d+)?([eE][-+]?\d+)?"?', line) for line in body) and len(body) > 1
        if not square and column and any(re.match(r'"?-?0,|.*,0\d', line) for line in body):
            return ";"
        for delimiter in DELIMITERS:
            if len(split(body[-1], delimiter)) > 1 and not (delimiter == "," and self.decimal == ","):
                return delimiter
        return ";" if self.decimal == "," or '"' not in body[-1] else ","


def _is_heading(cells: list[str], first: bool) -> bool:
    """A line of words. One that could be a mistyped or missing number is not skipped."""
    filled = [cell for cell in cells if cell]
    if len(cells) > 1 and not cells[0] and (_counts(cells[1:]) or not any(map(looks_numeric, filled))):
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


def _as_saved(numbers: Any) -> Any:
    """Decimals of full length were printed from doubles, and carry their round-off."""
    if numbers.dtype != object or any("/" in text for text in numbers.flat):
        return numbers
    longest = max(len(re.sub(r"[eE].*|\D", "", text).lstrip("0")) for text in numbers.flat)
    return numbers.astype(float) if _DOUBLE_DIGITS <= longest <= _DOUBLE_DIGITS + 5 else numbers


def _is_npy(path: str) -> bool:
    if path == "-" or not Path(path).is_file():
        return False
    with open(path, "rb") as stream:
        return stream.read(6) == b"\x93NUMPY"


def _load_npy(path: str) -> Any:
    try:
        return np.load(path, allow_pickle=False)
    except ValueError as error:
        cause = (
            "holds Python objects, a pickle, which can run code and is never read"
            if "pickle" in str(error)
            else f"is damaged: {error}"
        )
        raise ValueError(f"{path} {cause}") from None
