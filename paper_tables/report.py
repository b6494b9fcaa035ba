"""The report, as Markdown with figures, LaTeX and CSV."""

import csv
import math
from collections import Counter, defaultdict
from decimal import Decimal
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from paper_tables.cells import Paper
from paper_tables.verdicts import INPUT, STATUSES, UNDETERMINED, VERDICTS, Cause, Judged
from qfsym.auditing.rule import DIFFERS, WITHIN
from qfsym.foundation.table import Table
from qfsym.foundation.text import latex_text

_RULE = """\
The rule is that of `qfsym.audit`. **matches**: ours rounds to the printed digits. **within**: the paper's own
stated accuracy covers the gap. **differs**: neither. A cell is **undetermined** instead of within if that accuracy
leaves a range of over a factor of two. A printed number that we start from is an input, and not counted.

Each differing or undetermined cell is declared in `paper_tables/errata.toml`, with its printed value and its cause.
A cause is **demonstrated** only if code that makes that slip gives the printed digits. A second computation backs our
value in every cell that differs. `--check` fails if any of this does not hold.

Written by `python -m paper_tables --out DIR`, which also writes CSV and LaTeX."""
_KEY = (
    "The tables show the printed values. An unmarked one matches ours, ~ marks one within the paper's accuracy, "
    "? an undetermined one, and bold one that differs. A number in brackets points to the note beneath."
)
_MARKS = {WITHIN: " ~", UNDETERMINED: " ?", INPUT: " (input)"}
_ROWS_IN_A_STRIP = 25  # a long table of one column is set in strips, side by side


def _like_printed(value: float, printed: str) -> str:
    decimals = -int(Decimal(printed).as_tuple().exponent)
    return f"{value:.{decimals + 1 if decimals else 0}f}" if math.isfinite(value) else "infinity"


def _grid(cells: list[Judged], causes: list[Cause]) -> Table:
    rows, columns = (list(dict.fromkeys(getattr(c.cell, part) for c in cells)) for part in ("row", "column"))
    height = len(rows) if len(columns) > 1 or len(rows) % _ROWS_IN_A_STRIP else _ROWS_IN_A_STRIP
    header = ["", *columns] * (len(rows) // height)
    body, marked = [[""] * len(header) for _ in range(height)], set()
    for found in cells:
        strip, line = divmod(rows.index(found.cell.row), height)
        start, note = strip * (1 + len(columns)), f" [{causes.index(found.cause) + 1}]" if found.cause else ""
        place = start + 1 + columns.index(found.cell.column)
        body[line][start], body[line][place] = found.cell.row, found.printed + _MARKS.get(found.verdict, "") + note
        marked |= {(line, place - 1)} if found.verdict == DIFFERS else set()
    return Table._listing([header, *body], marked)


def _explanation(cells: list[Judged]) -> Table:
    """Of the cells that share a cause, without the columns that none of them fills."""
    rows = [
        [
            "cell",
            "printed",
            "ours",
            "second computation",
            "range that the paper's accuracy allows",
            "with the slip",
            "remark",
        ]
    ]
    for found in cells:
        cell, show = found.cell, partial(_like_printed, printed=found.printed)
        rows.append(
            [
                f"{cell.row}, {cell.column}",
                found.printed,
                show(cell.ours),
                f"{show(second)} by {cell.second.route}"
                if cell.second and (second := found.second) is not None
                else "",
                " to ".join(map(show, cell.allowed)) if cell.allowed and found.verdict == UNDETERMINED else "",
                f"{show(cell.slip.value)} ({found.slip_verdict})" if cell.slip else "",
                cell.remark,
            ]
        )
    filled = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return Table._listing(list(zip(*filled, strict=True)))


def _longtable(table: Table) -> str:
    return rf"{{\footnotesize {table._plain_latex(is_long=True)}}}"


def write_paper(name: str, paper: Paper, cells: list[Judged], out: Path) -> None:
    findings = "\n".join(f"- {finding}" for finding in paper.findings)
    markdown = [f"# {paper.title}", paper.citation, "## Findings", findings, _KEY]
    latex = ["% Needs the package longtable.", *map(latex_text, [paper.citation, *paper.findings, _KEY])]
    tables = defaultdict(list)
    for found in cells:
        tables[found.cell.table].append(found)
    for title, own in sorted(tables.items()):
        causes = list(dict.fromkeys(found.cause for found in own if found.cause))
        grid = _grid(own, causes)
        markdown += [f"## {title}", paper.notes.get(title, ""), grid._markdown()]
        latex += [rf"\subsection*{{{latex_text(title)}}}", latex_text(paper.notes.get(title, ""))]
        latex.append(_longtable(grid))
        for number, cause in enumerate(causes, start=1):
            heading, table = f"[{number}] Cause {cause.status}.", _explanation([f for f in own if f.cause == cause])
            markdown += [f"**{heading}** {cause.text}", table._markdown()]
            latex += [latex_text(f"{heading} {cause.text}"), _longtable(table)]
    for title, (caption, draw) in paper.figures.items():
        figure, file = Figure(figsize=(6.5, 4.2), layout="constrained"), f"{name}_{title.lower().replace(' ', '_')}.png"
        draw(figure)
        figure.savefig(out / file, dpi=100)
        markdown += [f"## {title}", f"![{title}]({file})", caption]
    (out / f"{name}.md").write_text("\n\n".join(filter(None, markdown)) + "\n", encoding="utf-8")
    (out / f"{name}.tex").write_text("\n\n".join(filter(None, latex)) + "\n", encoding="utf-8")
    _write_csv(cells, out / f"{name}.csv")


def _write_csv(cells: list[Judged], path: Path) -> None:
    with open(path, "w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        names = "table row column printed ours verdict second with_slip cause remark status low high"
        writer.writerow(names.split())
        for found in cells:
            cell, cause = found.cell, found.cause
            values = [found.printed, cell.ours, found.verdict, found.second, cell.slip and cell.slip.value]
            writer.writerow(
                [
                    *cell.key,
                    *values,
                    cause and cause.text,
                    cell.remark,
                    cause and cause.status,
                    *(cell.allowed or ("", "")),
                ]
            )


def summary(results: dict[str, tuple[Paper, list[Judged]]]) -> str:
    rows = []
    for name, (paper, cells) in results.items():
        verdicts = Counter(found.verdict for found in cells)
        statuses = Counter(found.cause.status for found in cells if found.cause and found.verdict == DIFFERS)
        counts = [len(cells) - verdicts[INPUT], *(verdicts[verdict] for verdict in VERDICTS)]
        rows.append([f"[{paper.title}]({name}.md)", *map(str, counts), " / ".join(str(statuses[s]) for s in STATUSES)])
    return Table._listing([["paper", "cells", *VERDICTS, f"their causes: {' / '.join(STATUSES)}"], *rows])._markdown()


def write_summary(results: dict[str, tuple[Paper, list[Judged]]], out: Path) -> None:
    purpose = "We recomputed the tables of these papers, and count here how many cells agree. Each paper has its page."
    text = f"# The published tables, regenerated\n\n{purpose}\n\n{summary(results)}\n\n{_RULE}\n"
    (out / "README.md").write_text(text, encoding="utf-8")
