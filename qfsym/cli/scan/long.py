"""A table with one row for each weight: the rows of an id become one form."""

from array import array
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from qfsym.files.header import LIST_ROLES, folded
from qfsym.files.notation import is_empty
from qfsym.files.tables import Row, Table, joined_list
from qfsym.foundation.inputs import exact_number
from qfsym.foundation.terminal import notice

_RECENT_IDS = 100_000  # among which another spelling of an id is looked for, so that memory stays flat


def _id_of(row: Row, path: str) -> str:
    if not row.cells.get("id"):
        raise ValueError(f"{path}, line {row.line}: {row.problem or 'id is empty'}, so some form may lack a weight")
    return row.cells["id"]


def ids_are_adjacent(table: Table) -> bool:
    """Whether each id's rows stand together.

    This reads the whole table, and keeps eight bytes for each run of an id.
    """
    runs = array("q", (hash(name) for name, _ in groupby(_id_of(row, table.path) for row in table)))
    hashes = np.frombuffer(runs, dtype=np.int64)
    hashes.sort()
    return not (hashes[1:] == hashes[:-1]).any()


def gathered(table: Table, adjacent: bool) -> Iterator[Row]:
    """A row for each id, in the order of first appearance. Unless they are `adjacent`, all rows are held at once."""
    groups: Iterable[list[Row]]
    if adjacent:
        groups = (list(rows) for _, rows in groupby(table, lambda row: _id_of(row, table.path)))
    else:
        by_id: dict[str, list[Row]] = {}
        for row in table:
            by_id.setdefault(_id_of(row, table.path), []).append(row)
        groups = by_id.values()
    return _noting_split_forms((_merged(rows, table) for rows in groups), table.path)


def _noting_split_forms(forms: Iterable[Row], path: str) -> Iterator[Row]:
    """Warn of ids that look alike and have the same statistic, since they are probably one gene spelled in two ways."""
    recent = OrderedDict[tuple[str, str | None], str]()
    for form in forms:
        name = form.cells["id"]
        if (other := recent.setdefault((folded(name), form.cells.get("x")), name)) != name:
            notice(
                f"{path}, line {form.line}: {name!a} and {other!a} have the same x, and each is answered as a form of "
                "its own. If they are one form, spell its id one way"
            )
        if len(recent) > _RECENT_IDS:
            recent.popitem(last=False)
        yield form


def _merged(rows: list[Row], table: Table) -> Row:
    cells = {"id": rows[0].cells["id"]}
    for row in rows:
        if row.problem:
            return Row(row.line, cells, row.problem)
    for role in rows[0].cells.keys() - {"id"}:
        column = [row.cells[role] for row in rows]
        if role in LIST_ROLES:
            cells[role] = joined_list(column, role)
            continue
        values = [cell for cell in dict.fromkeys(column) if not is_empty(cell)]
        try:
            differ = len(values) > 1 and len({exact_number(table.notation.number(v, role), role) for v in values}) > 1
        except ValueError as error:
            return Row(rows[0].line, cells, str(error))
        if differ:
            return Row(rows[0].line, cells, f"its rows have different values of {role}: {values[0]} and {values[1]}")
        cells[role] = values[0] if values else ""
    return Row(rows[0].line, cells)
