"""The result of `audit`, and the ways to show it."""

import os
from collections import Counter
from dataclasses import dataclass, fields
from typing import SupportsIndex, overload

from qfsym.auditing.rule import VERDICTS
from qfsym.foundation.precise_number import PreciseNumber
from qfsym.foundation.text import aligned, csv_table, delivered, html_table, latex_table, spreadsheet_text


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

    @overload
    def __getitem__(self, key: SupportsIndex) -> Finding: ...

    @overload
    def __getitem__(self, key: slice) -> tuple[Finding, ...]: ...

    @overload
    def __getitem__(self, key: str) -> list[object]: ...

    def __getitem__(self, key: SupportsIndex | slice | str) -> Finding | tuple[Finding, ...] | list[object]:
        return [finding[key] for finding in self] if isinstance(key, str) else super().__getitem__(key)

    def _rows(self, every_column: bool = False) -> list[list[str]]:
        shown = [name for name in _COLUMNS if every_column or name != "note" or any(self["note"])]
        return [shown, *([str(finding[name]) for name in shown] for finding in self)]

    def __str__(self) -> str:
        counts = Counter(self["verdict"])
        return f"{aligned(self._rows())}\n\n{', '.join(f'{verdict}: {counts[verdict]}' for verdict in VERDICTS)}"

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return html_table(self._rows())

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """As CSV, also written to `path` if one is given.

        Examples
        --------
        >>> result = qfsym.audit([{"id": "a", "x": 2, "weights": [1, 1], "printed": "0.368"}])
        >>> print(result.to_csv())
        id,function,method,x,printed,true,verdict,note
        a,sf,exact,2,0.368,0.367879,matches,
        """
        return delivered(csv_table([spreadsheet_text(name), *rest] for name, *rest in self._rows(True)), path)

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        """As a LaTeX tabular, also written to `path` if one is given.

        Examples
        --------
        >>> result = qfsym.audit([{"id": "a", "x": 2, "weights": [1, 1], "printed": "0.368"}])
        >>> print(result.to_latex())
        \\begin{tabular}...
        """
        return delivered(latex_table(self._rows()), path)
