"""A regenerated cell, and the rule that gives it a verdict."""

import csv
import tomllib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

PRINTED = Path(__file__).parent / "printed"
ERRATA = Path(__file__).parent / "errata.toml"
MATCHES, WITHIN, DIFFERS = VERDICTS = ("matches", "within", "differs")

Key = tuple[str, str, str]  # table, row, column


class Second(NamedTuple):
    """An independent computation of our value, and how closely it must agree."""

    route: str
    compute: Callable[[], float]
    tolerance: float


@dataclass(frozen=True)
class Cell:
    table: str
    row: str
    column: str
    ours: float
    second: Second | None = None
    allowed: tuple[float, float] | None = None  # what the paper's stated accuracy makes of our value
    slip: "Cell | None" = None  # this cell, recomputed with the paper's mistake
    remark: str = ""

    @property
    def key(self) -> Key:
        return self.table, self.row, self.column


@dataclass
class Paper:
    title: str
    notes: dict[str, str]  # by table
    cells: Iterable[Cell]
    figures: dict[str, Callable[[Any], None]] = field(default_factory=dict)  # each draws on a Figure


def around(value: float, accuracy: float) -> tuple[float, float]:
    return value - accuracy, value + accuracy


def carried(
    function: Callable[[float], float], value: float, accuracy: float, turning: Iterable[float]
) -> tuple[float, float]:
    """The range of a column derived from value +- accuracy. It is monotone between the `turning` points."""
    low, high = around(value, accuracy)
    found = [function(point) for point in (low, high, *turning) if low <= point <= high]
    return min(found), max(found)


def verdict(cell: Cell, printed: str) -> str:
    half_unit = 0.5 * 10.0 ** int(Decimal(printed).as_tuple().exponent) * (1 + 1e-9)
    if abs(cell.ours - float(printed)) <= half_unit:
        return MATCHES
    if cell.allowed and cell.allowed[0] - half_unit <= float(printed) <= cell.allowed[1] + half_unit:
        return WITHIN
    return DIFFERS


def printed_values(paper: str) -> dict[Key, str]:
    with open(PRINTED / f"{paper}.csv", newline="", encoding="utf-8") as stream:
        return {(row["table"], row["row"], row["column"]): row["printed"] for row in csv.DictReader(stream)}


def printed_inputs(paper: str) -> dict[str, Any]:
    return tomllib.loads((PRINTED / "inputs.toml").read_text(encoding="utf-8"))[paper]


def declared(paper: str) -> dict[Key, str]:
    """The cause of each declared difference."""
    entries = tomllib.loads(ERRATA.read_text(encoding="utf-8")).get(paper, [])
    return {
        (entry["table"], row, column): " ".join(entry["cause"].split())
        for entry in entries
        for row in entry["rows"]
        for column in entry["columns"]
    }


@dataclass(frozen=True)
class Judged:
    cell: Cell
    printed: str
    verdict: str
    cause: str | None
    second: float | None


def judge(paper: str, cells: Iterable[Cell]) -> tuple[list[Judged], list[str]]:
    """Every cell with its verdict, and what `--check` objects to."""
    printed, causes = printed_values(paper), declared(paper)
    judged, problems = [], []
    for cell in cells:
        text, name = printed.pop(cell.key), f"{paper}, {', '.join(cell.key)}"
        found, cause = verdict(cell, text), causes.pop(cell.key, None)
        second = cell.second.compute() if cell.second and found == DIFFERS else None
        judged.append(Judged(cell, text, found, cause, second))
        if found != DIFFERS:
            if cause is not None:
                problems.append(f"{name}: declared in errata.toml, but the difference has gone")
            continue
        if cause is None:
            problems.append(f"{name}: undeclared difference, printed {text}, ours {cell.ours:.6g}")
        if cell.second is None or second is None:
            problems.append(f"{name}: the difference has no second computation")
        elif not abs(second - cell.ours) <= cell.second.tolerance < abs(second - float(text)):
            problems.append(f"{name}: {cell.second.route} gives {second:.8g}, which does not back our {cell.ours:.8g}")
        if cell.slip and verdict(cell.slip, text) == DIFFERS:
            problems.append(f"{name}: the paper's slip gives {cell.slip.ours:.6g}, not the printed {text}")
    problems += [f"{paper}, {', '.join(key)}: printed, but not regenerated" for key in printed]
    problems += [f"{paper}, {', '.join(key)}: declared in errata.toml, but there is no such cell" for key in causes]
    return judged, problems
