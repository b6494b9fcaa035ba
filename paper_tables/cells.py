"""A regenerated cell, and the paper that it belongs to."""

import csv
import tomllib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from qfsym import QuadForm, Ratio, audit
from qfsym.foundation.types import Values

PRINTED = Path(__file__).parent / "printed"

Key = tuple[str, str, str]  # table, row, column


class Second(NamedTuple):
    """An independent computation of our value, and how closely it must agree."""

    route: str
    compute: Callable[[], float]
    tolerance: float


class Slip(NamedTuple):
    """A cell recomputed as the paper seems to have done it, and what the paper's accuracy makes of that."""

    value: float
    allowed: tuple[float, float] | None = None


@dataclass(frozen=True)
class Cell:
    table: str
    row: str
    column: str
    ours: float
    second: Second | None = None
    allowed: tuple[float, float] | None = None  # what the paper's stated accuracy makes of our value
    slip: Slip | None = None
    remark: str = ""
    is_input: bool = False  # our computation starts from it, so it proves nothing
    draws: int = 0  # of our simulation

    @property
    def key(self) -> Key:
        return self.table, self.row, self.column


class Drawing(NamedTuple):
    caption: str
    draw: Callable[[Figure], None]


@dataclass
class Paper:
    title: str
    citation: str
    findings: list[str]
    notes: dict[str, str]  # by table
    cells: Iterable[Cell]
    figures: dict[str, Drawing] = field(default_factory=dict)


def true_value(law: QuadForm | Ratio, function: str, x: float | str, printed: str, method: str | None = None) -> float:
    """By `qfsym.audit`, for a cell that is one value of a distribution."""
    row = {"function": function, "x": x, "printed": printed, "method": method}
    return float(audit([row], form=lambda _: law)[0].true)


def around(value: float, accuracy: float) -> tuple[float, float]:
    return value - accuracy, value + accuracy


def carried(
    function: Callable[[float], float], value: float, accuracy: float, turning: Iterable[float]
) -> tuple[float, float]:
    """The range of a column derived from value +- accuracy. It is monotone between the `turning` points."""
    low, high = around(value, accuracy)
    found = [function(point) for point in (low, high, *turning) if low <= point <= high]
    return min(found), max(found)


def printed_values(paper: str) -> dict[Key, str]:
    with open(PRINTED / f"{paper}.csv", newline="", encoding="utf-8") as stream:
        return {(row["table"], row["row"], row["column"]): row["printed"] for row in csv.DictReader(stream)}


def printed_inputs(paper: str) -> dict[str, Values]:
    return tomllib.loads((PRINTED / "inputs.toml").read_text(encoding="utf-8"))[paper]
