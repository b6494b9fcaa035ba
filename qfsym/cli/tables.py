"""Tables with named columns: find the header and the delimiter, then stream the rows."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

from qfsym.cli.decoding import notice
from qfsym.cli.notation import Notation

DELIMITERS = (";", "\t", ",", "|", " ")
_HEADER_WITHIN = 100
_SAMPLE_ROWS = 500
_ALIASES = {
    "weight": "weights", "lambda": "weights", "dof": "df", "degreesoffreedom": "df",
    "ncp": "nc", "noncentrality": "nc", "delta": "nc",
}  # fmt: skip
_PARAMETERS = ("df", "nc", "sigma", "shift")

csv.field_size_limit(2**31 - 1)  # a cell may hold a hundred thousand weights


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]
    problem: str | None = None


def split(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line.rstrip("\n")
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _column_name(cell: str) -> str:
    name = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", cell).casefold())
    return _ALIASES.get(name, name)


def find_header(lines: Sequence[str], required: Sequence[str]) -> tuple[int, str] | None:
    """The index of the line that names the required columns, and its delimiter."""
    for index, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in DELIMITERS:
            names = [_column_name(cell) for cell in split(line[:10_000], delimiter)]
            # Split at spaces, a title such as "Gene weights" would pass for a header.
            titled = delimiter == " " and len(required) == 1 and set(names) - {"", *required, *_PARAMETERS}
            if set(required) <= set(names) and not titled:
                return index, delimiter
    return None


def _records(lines: Iterable[str], delimiter: str, first: int) -> Iterator[tuple[int, str, list[str]]]:
    """(line number, text, cells). A quote that never closes costs its own line and no other."""
    numbered = enumerate(lines, start=first)
    ahead: list[tuple[int, str]] = []
    while (current := ahead.pop(0) if ahead else next(numbered, None)) is not None:
        number, text = current
        if text.count('"') % 2 and re.search(f'(^|{re.escape(delimiter)}) *"', text):
            ahead += islice(numbered, max(0, 20 - len(ahead)))
            closing = next((i for i, (_, later) in enumerate(ahead) if '"' in later), None)
            if closing is not None and re.match(f'[^"]*"({re.escape(delimiter)}|$)', ahead[closing][1]):
                text += "".join(later for _, later in ahead[: closing + 1])
                del ahead[: closing + 1]
        cells = split(text, delimiter)
        if any(cell.strip() for cell in cells) and not (text.startswith("#") and len(cells) == 1):
            yield number, text, cells


class Table:
    def __init__(
        self, lines: Iterator[str], path: str, required: Sequence[str], optional: Sequence[str], decimal: str | None
    ) -> None:
        start = list(islice(lines, _HEADER_WITHIN))
        found = find_header(start, required)
        if found is None:
            first = next((line.strip() for line in start if line.strip()), None)
            cause = (
                "is empty"
                if first is None
                else f"has no header with the columns {', '.join(required)}; it starts {first[:80]!r}"
            )
            raise ValueError(f"{path} {cause}")
        index, delimiter = found
        header = split(start[index], delimiter)
        self._names = [_column_name(cell) for cell in header]
        while not self._names[-1]:
            self._names.pop()
        self._wanted = self._check_columns(header, path, [*required, *optional])

        if len(header) == 1:  # the header shows no delimiter, so only row names can bring one
            following = next((line for line in start[index + 1 :] if line.strip()), "")
            after_name = re.match(r'"[^"]*"([,; \t])\S|\d+([\t ])\S', following)
            delimiter = (after_name[1] or after_name[2]) if after_name else ";"
        records = _records(chain(start[index + 1 :], lines), delimiter, index + 2)
        sample = list(islice(records, _SAMPLE_ROWS))
        self._skip = int(_has_row_names(sample, len(header)))
        self._records = chain(sample, records)
        cells = (cell for record in sample for name, cell in self._row(*record).cells.items() if name != "id")
        self.notation = Notation.detect(cells, delimiter, decimal)

    def _check_columns(self, header: list[str], path: str, known: list[str]) -> dict[str, int]:
        for name in known:
            if self._names.count(name) > 1:
                raise ValueError(f"{path} has the column {name} more than once")
        for name in set(_PARAMETERS).intersection(self._names).difference(known):
            raise ValueError(
                f"{path} has a column {name}, which would change the result but is not read from this file"
            )
        ignored = [cell.strip() for cell, name in zip(header, self._names, strict=False) if name and name not in known]
        if ignored:
            notice(f"{path}: ignoring the columns {', '.join(ignored)}")
        return {name: self._names.index(name) for name in known if name in self._names}

    def _row(self, line: int, text: str, cells: list[str]) -> Row:
        cells, width = cells[self._skip :], len(self._names)
        if text.count('"') % 2 and any(cell.count(",") + cell.count(";") + cell.count("\t") for cell in cells[-1:]):
            return Row(line, {}, "a quotation mark is not closed")
        if len(cells) < width or any(cell.strip() for cell in cells[width:]):
            return Row(line, {}, f"there are {len(cells)} cells but the header has {width}")
        return Row(line, {name: cells[index].strip() for name, index in self._wanted.items()})

    def __iter__(self) -> Iterator[Row]:
        probe, position = next(reversed(self._wanted.items()))
        for line, text, cells in self._records:
            # Files that were joined repeat their header.
            repeated = (
                position < len(cells) and cells[position][:1].isalpha() and _column_name(cells[position]) == probe
            )
            if not repeated:
                yield self._row(line, text, cells)


def _has_row_names(sample: list[tuple[int, str, list[str]]], width: int) -> bool:
    """R writes a name before each row and none in the header. The names are quoted, or count up."""
    longer = [(text, cells) for _, text, cells in sample if len(cells) == width + 1 and cells[-1].strip()]
    if 2 * len(longer) <= len(sample):
        return False
    names = [cells[0].strip() for _, cells in longer]
    counting = all(map(str.isdigit, names)) and sorted(set(map(int, names))) == list(map(int, names))
    return all(text.startswith('"') for text, _ in longer) or (counting and names[0] == "1")
