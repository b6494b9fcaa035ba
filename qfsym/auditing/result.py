"""The result of `audit`, and the ways to show it."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, NamedTuple, SupportsIndex, overload

from qfsym.auditing.rows import Layout
from qfsym.auditing.rule import MATCHES, VERDICTS
from qfsym.foundation.errors import import_extra
from qfsym.foundation.precise_number import PreciseNumber
from qfsym.foundation.table import Table
from qfsym.foundation.text import delivered

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Finding:
    id: str
    function: str
    method: str
    x: str
    printed: str
    true: PreciseNumber
    verdict: str
    note: str

    def __getitem__(self, name: str) -> object:
        return getattr(self, name)


class Judged(NamedTuple):
    finding: Finding
    layout: Layout | None
    corrected: str  # the true value, with the digits that were printed


_COLUMNS = [field.name for field in fields(Finding)]


class Audit(tuple[Finding, ...]):
    """The result of `audit`: a tuple with a finding for each row, which prints as a table.

    A finding has the fields ``id``, ``function``, ``method``, ``x``, ``printed``, ``true``, ``verdict`` and ``note``.
    A field's name also indexes its column, and ``pandas.DataFrame(result)`` makes a frame.

    See Also
    --------
    audit

    Examples
    --------
    >>> result = qfsym.audit({"x": [2, 4], "weights": "1 1", "printed": ["0.368", "0.136"]})
    >>> result["verdict"], result[1].true
    (['matches', 'differs'], mpf('0.135335'))
    """

    # For each finding, the fields of its `Layout` followed by the true digits.
    _places: Sequence[tuple[str, dict[str, str], list[str], int, str]] = ()

    @classmethod
    def _of(cls, judged: Iterable[Judged]) -> "Audit":
        listed = list(judged)
        self = cls(each.finding for each in listed)
        self._places = [(*each.layout, each.corrected) for each in listed if each.layout]
        return self

    @overload
    def __getitem__(self, key: SupportsIndex) -> Finding: ...

    @overload
    def __getitem__(self, key: slice) -> tuple[Finding, ...]: ...

    @overload
    def __getitem__(self, key: str) -> list[object]: ...

    def __getitem__(self, key: SupportsIndex | slice | str) -> Finding | tuple[Finding, ...] | list[object]:
        return [finding[key] for finding in self] if isinstance(key, str) else super().__getitem__(key)

    def _listed(self, every_column: bool = False) -> Table:
        shown = [name for name in _COLUMNS if every_column or name != "note" or any(self["note"])]
        return Table._listing([shown, *([finding[name] for name in shown] for finding in self)])

    def __str__(self) -> str:
        counts = Counter(self["verdict"])
        return f"{self._listed()}\n\n{', '.join(f'{verdict}: {counts[verdict]}' for verdict in VERDICTS)}"

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self._listed()._repr_html_()

    def table(self) -> Table:
        """The table in the layout that it came in, with the true digits. The cells that differ are marked.

        Examples
        --------
        >>> printed = {"weights": ["1 1", "2 2"], "2": ["0.368", "0.607"], "4": ["0.153", "0.368"]}
        >>> qfsym.audit(printed, across="x").table()
        weights      2       4
        1 1      0.368  *0.135
        2 2      0.607   0.368
        """
        if len(self._places) < len(self):
            raise ValueError("this audit was stored without its table's layout; make it again to have that")
        lines = {line: labels for line, labels, *_ in self._places}
        headings = self._places[0][2] if self._places else []
        cells, marked = {line: [""] * len(headings) for line in lines}, set()
        rows = {line: number for number, line in enumerate(lines)}
        for finding, (line, _, _, column, corrected) in zip(self, self._places, strict=True):
            cells[line][column] = corrected
            marked |= {(rows[line], column)} if finding.verdict != MATCHES else set()
        names = list(next(iter(lines.values()), {}))
        labels = [list(each.values()) for each in lines.values()]
        return Table(cells.values(), labels, [(heading,) for heading in headings], names, [""], marked)

    def to_frame(self) -> "pandas.DataFrame":
        """The findings as a pandas frame, with a row for each.

        Examples
        --------
        >>> qfsym.audit([{"x": 2, "weights": [1, 1], "printed": "0.368"}]).to_frame()["verdict"].item()
        'matches'
        """
        return import_extra("pandas", "tables").DataFrame({name: self[name] for name in _COLUMNS})

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The findings as CSV, also written to `path` if one is given.

        Examples
        --------
        >>> result = qfsym.audit([{"id": "a", "x": 2, "weights": [1, 1], "printed": "0.368"}])
        >>> print(result.to_csv())
        id,function,method,x,printed,true,verdict,note
        a,sf,exact,2,0.368,0.367879,matches,
        """
        return self._listed(True).to_csv(path)

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        """The findings as a LaTeX tabular, also written to `path` if one is given.

        Examples
        --------
        >>> result = qfsym.audit([{"id": "a", "x": 2, "weights": [1, 1], "printed": "0.368"}])
        >>> print(result.to_latex())
        \\begin{tabular}...
        """
        return delivered(self._listed()._plain_latex(), path)
