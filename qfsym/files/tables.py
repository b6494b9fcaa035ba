"""Tables with named columns: their records, and the cells of each by role."""

import io
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import TypeAlias, TypeVar

from qfsym.files.decoding import Saved, lines_of
from qfsym.files.header import (
    DELIMITERS,
    HEADER_WITHIN,
    LIST_ROLES,
    Header,
    Roles,
    assign,
    column_name,
    find_header,
    split,
)
from qfsym.files.notation import JOIN, NOT_STORED, UNSTORED, Notation, is_empty, looks_numeric, tokens
from qfsym.foundation.terminal import notice

Record: TypeAlias = tuple[int, str]  # a row's first line, and its text

_Item = TypeVar("_Item")
_NUMERIC = ("x", "sigma", *LIST_ROLES)
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 500, 1 << 22
_ROW_NAMES = re.compile(r"|X(\.\d+)?|Unnamed: 0")  # their heading as R and pandas write it, and once those have read it
_QUOTED_LINES, _QUOTED_LIST_LINES = 20, 100_000  # that one cell may span. NumPy wraps a printed list at 75 characters
_LIST_LINE = re.compile(r"[\s\d.,eE+-]*")


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]
    problem: str | None = None
    in_order: Sequence[str] = ()  # every cell, as under the header


def blocks(items: Iterable[_Item], size: Callable[[_Item], int], most: int, room: int) -> Iterator[list[_Item]]:
    """The items in blocks of limited length. A block also ends as soon as the items' sizes fill its room."""
    block, used = list[_Item](), 0
    for item in items:
        block.append(item)
        used += size(item)
        if used >= room or len(block) == most:
            yield block
            block, used = [], 0
    if block:
        yield block


def _records(lines: Iterable[str], delimiter: str, first: int) -> Iterator[Record]:
    """The table's records, which may span lines. A quotation that never closes spoils only its own line."""
    numbered = enumerate(lines, start=first)
    ahead: deque[Record] = deque()
    while (current := ahead.popleft() if ahead else next(numbered, None)) is not None:
        number, text = current
        if '"' in text and text.count('"') % 2 and re.search(f'(^|{re.escape(delimiter)}) *"', text):
            parts, count = [text], 0
            while count < _QUOTED_LIST_LINES:
                if count == len(ahead):
                    ahead.extend(islice(numbered, 1))
                if count == len(ahead) or (count >= _QUOTED_LINES and not _continues_a_list(ahead[count][1])):
                    break
                parts.append(later := ahead[count][1])
                count += 1
                if '"' in later and not re.match(f'[^"]*"({re.escape(delimiter)}|$)', later):
                    break
                if later.count('"') % 2:
                    text = "".join(parts)
                    for _ in range(count):
                        ahead.popleft()
                    break
        yield number, text


def _continues_a_list(line: str) -> bool:
    return '"' in line or bool(_LIST_LINE.fullmatch(line))


@dataclass(frozen=True)
class Layout:
    """How to find the cells of a record."""

    delimiter: str
    skip: int  # 1 if each row starts with a name that the header lacks
    width: int
    columns: dict[str, list[int]]
    wide: frozenset[str]
    probe: tuple[int, str]  # a column and its name, by which a repeated header is known

    def row(self, line: int, text: str) -> Row | None:
        """The row in a record, or None for an empty line, a comment, or a header repeated in files that were joined."""
        cells = split(text, self.delimiter)
        is_missing = text.strip() == '""'  # as pandas writes one in a table of one column
        if not (is_missing or any(cell.strip() for cell in cells)) or self._is_comment(text, cells):
            return None
        position, name = self.probe
        if position < len(cells) and not cells[position][:1].isdigit() and column_name(cells[position]) == name:
            return None
        cells = cells[self.skip :]
        known = {role: cells[index].strip() for role, (index, *_) in self.columns.items() if index < len(cells)}
        named = {"id": known["id"]} if "id" in known else {}
        if text.count('"') % 2 and any(cell.count(",") + cell.count(";") + cell.count("\t") for cell in cells[-1:]):
            return Row(line, named, "a quotation mark is not closed")
        if len(cells) < self.width or any(cell.strip() for cell in cells[self.width :]):
            return Row(line, named, f"there are {len(cells)} cells but the header has {self.width}")
        if known.get("id") == UNSTORED:
            return Row(line, {}, f"id {NOT_STORED}")
        return Row(line, known | self.joined(cells) if self.wide else known, None, cells)

    def _is_comment(self, text: str, cells: list[str]) -> bool:
        return text.startswith("#") and (len(cells) == 1 or (self.delimiter == " " and cells[0] == "#"))

    def joined(self, cells: list[str]) -> dict[str, str]:
        """The lists of a wide row. An empty weight is padding, and takes its df and nc along."""
        columns = self.columns["weights"]
        used = [k for k, index in enumerate(columns) if (cell := cells[index]) and not _is_padding(cell)]
        return {role: joined_list([cells[self.columns[role][k]] for k in used], role) for role in self.wide}


def _is_padding(cell: str) -> bool:
    return not cell[-1].isdigit() and (is_empty(cell) or cell.strip().lower() == "nan")


def joined_list(cells: list[str], role: str) -> str:
    """One cell for numbers that each had their own. An empty df or nc has its default."""
    if role != "weights":
        cells = [("1" if role == "df" else "0") if is_empty(cell) else cell for cell in cells]
    return JOIN.join([*cells, ""])


class Table:
    def __init__(self, lines: Iterator[str], path: str, roles: Roles, decimal: str | None, lists: bool) -> None:
        """With `lists`, a cell of weights, df or nc may hold several numbers."""
        start = next(blocks(lines, len, HEADER_WITHIN, _SAMPLE_CHARACTERS), [])
        self.path, self.header = path, _header_of(start, path, roles)
        header, body = self.header, start[self.header.index + 1 :]
        delimiter = _delimiter_of(header, start[header.index], body)
        records = _records(chain(body, lines), delimiter, header.index + 2)
        sample = next(blocks(records, lambda record: len(record[1]), _SAMPLE_ROWS, _SAMPLE_CHARACTERS), [])
        self.records = chain(sample, records)

        split_sample = [(text, cells) for _, text in sample if any(cells := split(text, delimiter))]
        skip = int(_has_row_names(split_sample, len(header.cells)))
        if header.wide and any(
            _holds_a_list(cell)
            for _, cells in split_sample
            for cell in cells[skip + header.columns["weights"][0] :][:1]
        ):
            roles = replace(roles, may_be_wide=False)
            header = _header_of(start, path, roles)
        self._notes: list[str] = []
        self.header = header = self._with_row_names(header, roles, [cells for _, cells in split_sample], skip, lists)
        if not set(roles.required) <= set(header.columns):
            raise _no_header(start, path, roles)
        inserted = skip if header.columns.get("id") == [0] and not header.cells[0] and skip else 0
        width = max(index + 1 for index, cell in enumerate(header.cells) if column_name(cell))
        position = next(header.columns[role][0] for role in ("x", "weights", "printed") if role in header.columns)
        probe, skip = (position - inserted, column_name(header.cells[position])), skip - inserted
        self.layout = Layout(delimiter, skip, width, header.columns, frozenset(header.wide), probe)

        rows = [row for record in sample if (row := self.layout.row(*record))]
        numeric: dict[bool, list[str]] = {True: [], False: []}
        for role, cell in (item for row in rows for item in row.cells.items() if item[0] in _NUMERIC):
            numeric[lists and role in LIST_ROLES and role not in header.wide] += cell.split(JOIN)
        if roles.across or roles.reads_all:
            others = (row.in_order[i] for row in rows if row.in_order for i in header.others())
            numeric[False] += filter(looks_numeric, chain(header.cells, others))
        self.notation = Notation.detect(numeric[False], numeric[True], delimiter, decimal)

    def _with_row_names(self, header: Header, roles: Roles, rows: list[list[str]], skip: int, lists: bool) -> Header:
        """Row names are no x, although R calls their column X. They are the ids, if there are no others."""

        def assigned(cells: list[str]) -> Header:
            return assign(Header(header.index, header.delimiter, cells, {}, set()), roles)

        names = [cells[0].strip() for cells in rows if not cells[0].startswith("#")]
        if not (names and all(names) and (skip or _ROW_NAMES.fullmatch(header.cells[0].strip()))):
            return header
        for index in header.columns.get("x", []) if "x" not in roles.named else []:
            column = [cells[skip + index].strip() for cells in rows if skip + index < len(cells)]
            other = assigned([*header.cells[:index], "", *header.cells[index + 1 :]])
            are_names = _increase(column) or not any(map(looks_numeric, column))
            if header.cells[index].strip() == "X" and are_names and "x" in other.columns and not other.problem:
                self._notes.append(f"X is read as row names, and {other.names('x')} as x. If not, give --column x=X")
                header = other
        # In a long table the rows of a form share their id, which mere row names never do.
        if (
            "id" in header.columns
            or "id" not in (*roles.required, *roles.optional)
            or (not lists and len(set(names)) == len(names))
        ):
            return header
        if skip or not any(0 in indices for indices in header.columns.values()):
            header = assigned([""] * skip + header.cells)
            header.columns["id"] = [0]
        return header

    def explain(self, reads_all: bool = False) -> None:
        """Say where the reading may not be the one that was meant."""
        header, path = self.header, self.path
        for note in self._notes:
            notice(f"{path}: {note}")
        if not reads_all and (ignored := header.ignored()):
            notice(f"{path}: ignoring the columns {', '.join(ignored)}")
        if "df" in header.columns and column_name(header.names("df")) == "h":
            notice(f"{path}: the column {header.names('df')} is read as df, as in CompQuadForm")
        weights = [header.cells[index].strip() for index in header.columns.get("weights", ())]
        if len(weights) > 1 and not re.fullmatch(r"\D{2,}\d+", weights[0]):
            notice(f"{path}: the columns {weights[0]} to {weights[-1]} are read as one list of weights")
        if self.notation.doubt:
            notice(
                f"{path}: {self.notation.doubt} is read as one number. If its comma parts two numbers, "
                + ("put a space after it" if "." in self.notation.doubt else "give --decimal .")
            )

    def __iter__(self) -> Iterator[Row]:
        return (row for record in self.records if (row := self.layout.row(*record)))


def _with_ditto_marks(line: str) -> str:
    """A line whose quotation marks each fill a cell has them for "as above"."""
    parts = "[,;\t|]" if re.search("[,;\t|]", line) else " "
    marked, count = re.subn(rf'(^|{parts}) *"(?= *({parts}|$))', "\\1\N{DITTO MARK}", line)
    return marked if count == line.count('"') else line


@contextmanager
def open_table(stream: io.BufferedReader, path: str, saved: Saved, roles: Roles, lists: bool) -> Iterator[Table]:
    with lines_of(stream, path, saved, lambda top: _found(top, roles) is not None) as lines:
        yield Table(
            map(_with_ditto_marks, lines) if "printed" in roles.required else lines, path, roles, saved.decimal, lists
        )


def _found(start: list[str], roles: Roles) -> Header | None:
    """Failing a header with ids, one without, whose rows may have names."""
    others = [role for role in roles.required if role != "id"]
    return find_header(start, roles) or find_header(start, replace(roles, required=others))


def _no_header(start: list[str], path: str, roles: Roles) -> ValueError:
    first = next((line.strip() for line in start if line.strip()), None)
    if first is None:
        return ValueError(f"{path} is empty")
    names = {"printed": f"numbers for {roles.across}"} if roles.across else {}
    wanted = ", ".join({**names, **roles.named}.get(role, role) for role in roles.required)
    return ValueError(
        f"{path} has no header with the columns {wanted}; it starts {first[:80]!r}. "
        "If they have other names, give --column ROLE=NAME"
    )


def _header_of(start: list[str], path: str, roles: Roles) -> Header:
    header = _found(start, roles)
    if header is None:
        raise _no_header(start, path, roles)
    if header.problem:
        raise ValueError(f"{path} {header.problem}")
    return header


def _delimiter_of(header: Header, line: str, body: list[str]) -> str:
    following = next((line for line in body if line.strip() and not line.startswith("#")), "")
    if len(header.cells) == 1:  # the header shows no delimiter, so only row names can bring one
        after_name = re.match(r'"[^"]*"([,; \t])\S|\d+([\t ])\S', following)
        return (after_name[1] or after_name[2]) if after_name else ";"
    if line.startswith("#"):  # a header that is a comment was typed, and need not have the rows' delimiter
        fitting = (d for d in (header.delimiter, *DELIMITERS) if len(split(following, d)) == len(header.cells))
        return next(fitting, header.delimiter)
    return header.delimiter


def _holds_a_list(cell: str) -> bool:
    return len(tokens(cell)) > 1 or cell.count(",") > 1 or cell.rstrip().endswith(("]", ")")) or ";" in cell


def _has_row_names(sample: list[tuple[str, list[str]]], width: int) -> bool:
    """R writes a name before each row and none in the header. The names are quoted, or count up."""
    sample = [(text, cells) for text, cells in sample if not text.startswith("#")]
    longer = [(text, cells) for text, cells in sample if len(cells) == width + 1 and cells[-1].strip()]
    if 2 * len(longer) <= len(sample):
        return False
    names = [cells[0].strip() for _, cells in longer]
    return all(text.startswith('"') for text, _ in longer) or (_increase(names) and names[0] == "1")


def _increase(cells: list[str]) -> bool:
    """Whether the values are whole numbers that increase."""
    are_whole = all(re.fullmatch(r"\d{1,18}", cell) for cell in cells)
    return are_whole and sorted(set(map(int, cells))) == list(map(int, cells))
