"""The verdict of each cell, by the rule of `qfsym.audit`, and what `--check` objects to."""

import functools
import tomllib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

from paper_tables.cells import Cell, Key
from qfsym.auditing.rule import DIFFERS, MATCHES, WITHIN, Printed
from qfsym.foundation.inputs import one_of

ERRATA = Path(__file__).parent / "errata.toml"
UNDETERMINED, INPUT = "undetermined", "input"
VERDICTS = (MATCHES, WITHIN, UNDETERMINED, DIFFERS)
DEMONSTRATED = "demonstrated"
STATUSES = (DEMONSTRATED, "suspected", "unknown")
_WIDEST = 2  # a range whose ends are further apart than this factor does not fix a value's first digit


@dataclass(frozen=True)
class Cause:
    status: str
    text: str
    slip_within: bool  # the slip gives the printed value to the paper's accuracy, though not its digits


@dataclass(frozen=True)
class Judged:
    cell: Cell
    printed: str
    verdict: str
    cause: Cause | None

    @property
    def second(self) -> float | None:
        return self.cell.second.compute() if self.cell.second and self.verdict == DIFFERS else None

    @property
    def slip_verdict(self) -> str | None:
        return self.cell.slip and Printed.of(self.printed).verdict(*self.cell.slip)


def verdict(cell: Cell, printed: str) -> str:
    found = Printed.of(printed).verdict(cell.ours, cell.allowed)
    if cell.is_input:
        return INPUT if found == MATCHES else DIFFERS
    if found == WITHIN and cell.allowed and max(map(abs, cell.allowed)) > _WIDEST * min(map(abs, cell.allowed)):
        return UNDETERMINED
    return found


def declared(paper: str) -> dict[Key, tuple[str, Cause]]:
    """The printed value that each declaration is about, and its cause."""
    found: dict[Key, tuple[str, Cause]] = {}
    for entry in tomllib.loads(ERRATA.read_text(encoding="utf-8")).get(paper, []):
        cause = Cause(
            one_of(entry["status"], "status", STATUSES),
            " ".join(entry["cause"].split()),
            entry.get("slip_within", False),
        )
        found |= {(table, row, column): (printed, cause) for table, row, column, printed in entry["cells"]}
    return found


def remembering(cells: Iterable[Cell]) -> list[Cell]:
    """With second computations that run only once."""
    return [replace(c, second=c.second and c.second._replace(compute=functools.cache(c.second.compute))) for c in cells]


def judge(
    cells: Iterable[Cell], printed: dict[Key, str], declarations: dict[Key, tuple[str, Cause]]
) -> tuple[list[Judged], list[str]]:
    """The cells with their verdicts, in the order in which they are printed, and the objections."""
    by_key, judged, problems = {cell.key: cell for cell in cells}, [], []
    for key in dict.fromkeys([*printed, *by_key, *declarations]):
        if key not in printed or key not in by_key:
            problems.append(f"{', '.join(key)}: it is not both printed and regenerated")
            continue
        about, cause = declarations.get(key, (None, None))
        judged.append(Judged(by_key[key], printed[key], verdict(by_key[key], printed[key]), cause))
        problems += [f"{', '.join(key)}: {problem}" for problem in _objections(judged[-1], about)]
    return judged, problems


def _objections(found: Judged, about: str | None) -> Iterator[str]:
    cell, cause = found.cell, found.cause
    if found.verdict not in (DIFFERS, UNDETERMINED):
        if cause is not None:
            yield "declared in errata.toml, but the difference has gone"
        return
    if cause is None or about != found.printed:
        yield f"undeclared difference, printed {found.printed}, ours {cell.ours:.6g}"
        return
    if (cause.status == DEMONSTRATED) != (found.slip_verdict == MATCHES):
        yield f"its cause is declared {cause.status}, but the verdict of its slip is {found.slip_verdict}"
    if cause.slip_within != (found.slip_verdict == WITHIN):
        yield f"slip_within is {cause.slip_within}, but the slip's verdict is {found.slip_verdict}"
    if found.verdict == DIFFERS:
        if cell.second is None or (second := found.second) is None:
            yield "the difference has no second computation"
        elif not abs(second - cell.ours) <= cell.second.tolerance < abs(second - float(found.printed)):
            yield f"{cell.second.route} gives {second:.8g}, which does not back our {cell.ours:.8g}"


def _alterations(found: Judged) -> list[str]:
    """The nearest values on each side that the cell's verdict does not cover, and an absurd one."""
    printed = Decimal(found.printed)
    unit = Decimal(1).scaleb(int(printed.as_tuple().exponent))
    low = high = printed
    if found.cause is None and found.cell.allowed:
        low, high = (Decimal(min(max(end, -1e7), 1e7)).quantize(unit) for end in found.cell.allowed)
    return [f"{value:f}" for value in (min(low, printed) - unit, max(high, printed) + unit, Decimal("999999.9"))]


def unnoticed_alterations(judged: Iterable[Judged]) -> list[str]:
    """A check that cannot fail shows nothing. So each cell, and the status of its cause, is altered in turn."""
    problems = []
    for found in judged:
        key = found.cell.key
        trials = [(text, found.cause) for text in _alterations(found)]
        if found.cause:
            status = "suspected" if found.cause.status == DEMONSTRATED else DEMONSTRATED
            trials.append((found.printed, replace(found.cause, status=status)))
        for text, cause in trials:
            if not judge([found.cell], {key: text}, {key: (found.printed, cause)} if cause else {})[1]:
                problems.append(f"{', '.join(key)}: an alteration to {text} would go unnoticed")
    return problems
