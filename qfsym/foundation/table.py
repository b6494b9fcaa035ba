"""One table for all that the project prints: as text, in a notebook, as CSV, as a pandas frame and in LaTeX."""

from __future__ import annotations

import csv
import html
import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from qfsym.foundation.errors import import_extra
from qfsym.foundation.text import delivered, latex_text, spreadsheet_text

if TYPE_CHECKING:
    import pandas

_NUMBER = re.compile(r"([-+<>]?(?:\d+\.?\d*|\.\d+))(?:[eE]([-+]?\d+))?(%?)")


class Table:
    """Cells of text under several levels of headings, beside several levels of row labels.

    `qfsym.table` makes one, and so does ``table()`` of a `Comparison`, an `Atlas` and an `Audit`. It prints as aligned
    text, and its LaTeX follows the booktabs rules of Fear (2005).

    Parameters
    ----------
    cells : list of lists of str
        The body.
    rows, columns : list of tuple
        For each row its labels, and for each column its headings, from the outermost level.
    row_names, column_names : tuple of str
        The names of the levels. A level of headings may have the name "".
    marked : set of (int, int), optional
        The row and column of each cell that is to stand out.
    fixed : dict, optional
        What is the same in every cell. The CSV has a column for each, so that `audit` can read it.

    Attributes
    ----------
    cells, rows, columns, row_names, column_names, marked, fixed
        As they were given.

    See Also
    --------
    table, audit

    Examples
    --------
    >>> qfsym.table(lambda row: qfsym.QuadForm([1], row["df"]), {"df": [1, 2]}, {"x": [1, 2000]}, digits=3).cells
    [['0.317', '9.05e-437'], ['0.607', '5.08e-435']]
    """

    def __init__(
        self,
        cells: Iterable[Iterable[str]],
        rows: Iterable[Sequence[object]],
        columns: Iterable[Sequence[object]],
        row_names: Sequence[str],
        column_names: Sequence[str] = ("",),
        marked: Iterable[tuple[int, int]] = (),
        fixed: Mapping[str, object] | None = None,
    ) -> None:
        self.cells, self.rows, self.columns = list(map(list, cells)), list(map(tuple, rows)), list(map(tuple, columns))
        self.row_names, self.column_names = tuple(row_names), tuple(column_names)
        self.marked, self.fixed = frozenset(marked), dict(fixed or {})
        sides = (self.rows, self.row_names), (self.columns, self.column_names), (self.cells, self.columns)
        if len(self.cells) != len(self.rows) or any(len(each) != len(names) for side, names in sides for each in side):
            raise ValueError("a table needs a cell for each row and column, and a label or heading for each level")

    @classmethod
    def _listing(cls, rows: Sequence[Sequence[object]], marked: Iterable[tuple[int, int]] = ()) -> Table:
        """Make a table from a header and the rows beneath it. The first entry of each row is its label."""
        (name, *headings), *body = ([str(entry) for entry in row] for row in rows)
        return cls([row[1:] for row in body], [row[:1] for row in body], [(h,) for h in headings], [name], [""], marked)

    def _heading(self, column: int, level: int) -> str:
        name, value = self.column_names[level], self.columns[column][level]
        return f"{name} = {value}" if name else str(value)

    def _spans(self, level: int) -> Iterator[tuple[str, int]]:
        """Yield each heading of this level, with the number of columns that it spans."""
        is_last = level == len(self.column_names) - 1
        for _, group in groupby(range(len(self.columns)), lambda j: j if is_last else self.columns[j][: level + 1]):
            members = list(group)
            yield self._heading(members[0], level), len(members)

    def _header(self) -> list[list[tuple[str, int]]]:
        """The lines of the header, as (text, span) pairs. The last line also has the names of the row labels."""
        lines = [list(self._spans(level)) for level in range(len(self.column_names))]
        return [[(name * (line is lines[-1]), 1) for name in self.row_names] + line for line in lines]

    def _labels(self) -> Iterator[list[str]]:
        """Yield the labels of each row, leaving blank an outer label that the row above has already."""
        last = len(self.row_names) - 1
        for above, row in zip([(), *self.rows], self.rows, strict=False):
            yield ["" if k < last and above[: k + 1] == row[: k + 1] else str(label) for k, label in enumerate(row)]

    def _alignments(self) -> str:
        """Words stand to the left, and numbers to the right."""
        levels = range(len(self.row_names))
        are_numbers = (self.rows and all(_NUMBER.fullmatch(str(row[k])) for row in self.rows) for k in levels)
        return "".join("r" if each else "l" for each in are_numbers) + "r" * len(self.columns)

    def _body(self, mark: str) -> Iterator[list[tuple[str, str]]]:
        """Yield each row as (text, template) pairs. The template is `mark` for a marked cell."""
        for i, (labels, cells) in enumerate(zip(self._labels(), self.cells, strict=True)):
            marks = (mark if (i, j) in self.marked else "{}" for j in range(len(cells)))
            yield [(label, "{}") for label in labels] + list(zip(cells, marks, strict=True))

    def __str__(self) -> str:
        *spanning, last = self._header()
        lines = [[text for text, _ in last], *([mark.format(text) for text, mark in row] for row in self._body("*{}"))]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        upper = []
        for is_measured in (False, True):  # the first pass only widens the columns under long headings
            for line in spanning:
                start, parts = 0, []
                for text, count in line:
                    room = sum(widths[start : start + count]) + 2 * (count - 1)
                    widths[start + count - 1] += max(len(text) - room, 0)
                    parts.append(
                        f" {text} ".center(room, "-")
                        if text and room > len(text) + 3 and count > 1
                        else text.rjust(room)
                    )
                    start += count
                upper += ["  ".join(parts)] * is_measured
        pads = [str.ljust if side == "l" else str.rjust for side in self._alignments()]
        lower = (
            "  ".join(pad(text, width) for pad, text, width in zip(pads, line, widths, strict=True)) for line in lines
        )
        return "\n".join(line.rstrip() for line in (*upper, *lower))

    __repr__ = __str__

    def _repr_html_(self, caption: str = "") -> str:
        head = (
            "".join(f"<th{f' colspan={count}' * (count > 1)}>{html.escape(text)}</th>" for text, count in line)
            for line in self._header()
        )
        body = (
            "".join(f"<td>{mark.format(html.escape(text))}</td>" for text, mark in row)
            for row in self._body("<b>{}</b>")
        )
        lines = "".join(f"<tr>{line}</tr>" for line in (*head, *body))
        return f"<table><caption>{html.escape(caption)}</caption>{lines}</table>"

    def _markdown(self) -> str:
        header = [*self.row_names, *(self._flat_heading(j) for j in range(len(self.columns)))]
        body = ([_with_its_mark(text, mark) for text, mark in row] for row in self._body("**{}**"))
        return "\n".join(f"| {' | '.join(line)} |" for line in [header, ["---"] * len(header), *body])

    def _flat_heading(self, column: int) -> str:
        return ", ".join(filter(None, (self._heading(column, level) for level in range(len(self.column_names)))))

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table as CSV, with one line of headings and every label. It is also written to `path` if one is given.

        Examples
        --------
        >>> print(qfsym.table(qfsym.QuadForm([1, 1]), {"x": [2, 4]}, decimals=3, function="cdf").to_csv())
        x,function,printed
        2,cdf,0.632
        4,cdf,0.865
        """
        header = [*self.row_names, *self.fixed, *(self._flat_heading(j) for j in range(len(self.columns)))]
        body = [[*labels, *self.fixed.values(), *cells] for labels, cells in zip(self.rows, self.cells, strict=True)]
        writer = csv.writer(stream := io.StringIO(), lineterminator="\n")
        for line in (header, *(list(map(str, row)) for row in body)):
            writer.writerow(text if _is_a_number(text) else spreadsheet_text(text) for text in line)
        return delivered(stream.getvalue(), path)

    def to_frame(self) -> pandas.DataFrame:
        """The table as a pandas frame with the same levels. Its cells stay text, and ``astype(float)`` gives numbers.

        Examples
        --------
        >>> qfsym.table(qfsym.QuadForm([1, 1]), {"x": [2, 4]}, decimals=3).to_frame().loc[4].item()
        '0.135'
        """
        pd = import_extra("pandas", "tables")

        def axis(labels: list[tuple[object, ...]], names: tuple[str, ...]) -> pandas.Index:
            if len(names) == 1:
                return pd.Index([label for (label,) in labels], name=names[0] or None)
            return pd.MultiIndex.from_tuples(labels, names=[name or None for name in names]) if names else None

        return pd.DataFrame(self.cells, axis(self.rows, self.row_names), axis(self.columns, self.column_names))

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        r"""The table as a LaTeX tabular for the package booktabs. It is also written to `path` if one is given.

        Examples
        --------
        >>> print(qfsym.table(qfsym.QuadForm([1, 1]), {"x": [2000]}, digits=3).to_latex())
        \begin{tabular}{rr}
        \toprule
        x & printed \\
        \midrule
        2000 & $5.08 \times 10^{-435}$ \\
        \bottomrule
        \end{tabular}
        """
        lines = [rf"\begin{{tabular}}{{{self._alignments()}}}", r"\toprule"]
        *spanning, last = self._header()
        for line in spanning:
            entries, rules, start = [], [], 1
            for text, count in line:
                entries.append(rf"\multicolumn{{{count}}}{{c}}{{{_typeset(text)}}}" if text or count > 1 else "")
                rules += [rf"\cmidrule(lr){{{start}-{start + count - 1}}}"] * bool(text and count > 1)
                start += count
            lines += [_latex_row(entries), *filter(None, [" ".join(rules)])]
        lines += [_latex_row(_typeset(text) for text, _ in last), r"\midrule"]
        for i, row in enumerate(self._body(r"{{\bfseries\boldmath {}}}")):
            starts_a_group = i and len(self.row_names) > 1 and self.rows[i][0] != self.rows[i - 1][0]
            lines += [r"\addlinespace"] * bool(starts_a_group and len(self.rows) > len({each[0] for each in self.rows}))
            lines.append(_latex_row(mark.format(_typeset(text)) for text, mark in row))
        return delivered("\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""]), path)

    def _plain_latex(self, is_long: bool = False) -> str:
        """The table as a tabular that needs no package, or as a longtable, with plain rules and plain numbers."""
        header = _latex_row(latex_text(text) for text, _ in self._header()[-1])
        body = [
            _latex_row(_with_its_mark(latex_text(t), mark) for t, mark in row) for row in self._body(r"\textbf{{{}}}")
        ]
        kind, columns = "longtable" if is_long else "tabular", "l" + "r" * (len(self.row_names) + len(self.columns) - 1)
        top = [rf"\begin{{{kind}}}{{{columns}}}", r"\hline", header, r"\hline" + r" \endhead" * is_long]
        return "\n".join([*top, *body, r"\hline", rf"\end{{{kind}}}", ""])


def _is_a_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text)) or text == "-inf"


def _with_its_mark(text: str, mark: str) -> str:
    """Mark the number at the start of the text, and leave a note after it plain."""
    number, space, note = text.partition(" ")
    return mark.format(number) + space + note


def _latex_row(entries: Iterable[str]) -> str:
    line = " & ".join(entries) + r" \\"
    # LaTeX would read these as arguments of the command before.
    return "{}" * line.lstrip().startswith(("[", "*", "(")) + line


def _typeset(text: str) -> str:
    """A number gets its minus sign and its power of ten. Any other text stays as it is."""
    name, equals, value = text.rpartition(" = ")
    if value in ("inf", "-inf", "+inf"):
        return latex_text(name + equals) + f"${value[:-3]}\\infty$"
    if not (number := _NUMBER.fullmatch(value)) or not (number[2] or value[0] in "-+<>"):
        return latex_text(text)
    digits, power = number[1], f"10^{{{int(number[2])}}}" if number[2] else ""
    shown = power if power and digits == "1" else digits + r" \times " * bool(power) + power
    return latex_text(name + equals) + f"${shown}$" + latex_text(number[3])
