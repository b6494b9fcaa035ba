"""The result of `compare`, and the ways to show it."""

import math
import os
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from qfsym.comparison import drawing, sides
from qfsym.foundation.inputs import one_of
from qfsym.foundation.isolation import isolated
from qfsym.foundation.text import (
    aligned,
    csv_table,
    delivered,
    from_logarithm,
    html_table,
    latex_table,
    spreadsheet_text,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADER = ["method", "upper, 1%", "upper, 10%", "lower, 1%", "lower, 10%", "worst absolute error"]
_LEGEND = "The smallest tail probability down to which the relative error stays within 1% and 10%"

_SIDES_HEADER = ["method", "tail", "furthest below", "furthest above", "verdict"]
_SIDES_LEGEND = "The signed error, log(answer / truth), and its x"


@dataclass(frozen=True)
class Point:
    """One method at one x. The errors are those of the probability of `tail`."""

    method: str
    tail: str
    x: float
    log_exact: float
    log_value: float
    absolute_error: float
    relative_error: float
    warned: bool

    @property
    def depth(self) -> float:
        """-log10 of the true probability."""
        return -self.log_exact / math.log(10)

    @property
    def log_error(self) -> float:
        """|log(value / truth)|: the relative error if that is small, and infinite for a value of 0 or less."""
        return abs(self.signed_error)

    @property
    def signed_error(self) -> float:
        """log(value / truth): positive where the method is conservative, and -inf for a value of 0 or less."""
        if math.isnan(self.log_value):
            return math.nan if math.isnan(self.relative_error) else -math.inf
        return 0.0 if self.log_value == self.log_exact else self.log_value - self.log_exact


def worst_violation(points: Iterable[Point], claim: str, tail: str) -> Point | None:
    chosen = [point for point in points if point.tail == tail]
    errors, truths = np.array([(point.signed_error, point.log_exact) for point in chosen]).reshape(-1, 2).T
    found = sides.violations(claim, errors, truths)
    return None if np.isnan(found).all() else chosen[np.nanargmax(found)]


@dataclass(frozen=True)
class Verdict:
    """For each tail, the depth -log10 p to which a method holds; None if not even at the first point."""

    method: str
    within_1_percent: dict[str, float | None]
    within_10_percent: dict[str, float | None]
    note: str
    worst_absolute_error: float | None = None
    extremes: tuple[Point, ...] = ()  # where it is furthest below and above the truth, also between the points


@isolated
@dataclass(frozen=True, repr=False)
class Comparison:
    """The result of `compare`. It prints as a summary.

    Attributes
    ----------
    subject, reference : str
        The variable, and what gave the truth.
    points : tuple
        Each method at each x, with the fields ``method``, ``tail``, ``x``, ``depth``, ``log_exact``, ``log_value``,
        ``absolute_error``, ``relative_error``, ``signed_error`` (log(value / truth)), its size ``log_error``, and
        ``warned``.
    verdicts : tuple
        For each method, the depths ``within_1_percent`` and ``within_10_percent`` by tail, a ``note``, and
        ``worst_absolute_error``, which without `x` is searched for between the points too.

    See Also
    --------
    compare

    Examples
    --------
    >>> result = qfsym.compare(qfsym.QuadForm([2, 1]), 20, ["liu"])
    >>> print(f"{result.points[0].relative_error:.3f}")
    0.041
    """

    subject: str
    reference: str
    points: tuple[Point, ...]
    verdicts: tuple[Verdict, ...]

    def _summary(self) -> list[list[str]]:
        rows = []
        for verdict in self.verdicts:
            cells = [verdict.method]
            for tail in sides.TAILS:
                for depths in (verdict.within_1_percent, verdict.within_10_percent):
                    depth = depths.get(tail)
                    missing = "never" if tail in depths else "-"
                    cells.append(missing if depth is None else from_logarithm(-depth * math.log(10), 2, strip=True))
            errors = [
                p.absolute_error for p in self.points if p.method == verdict.method and not math.isnan(p.absolute_error)
            ]
            errors += [verdict.worst_absolute_error] if verdict.worst_absolute_error else []
            rows.append([*cells, f"{max(errors):.1e}" if errors else "does not apply"])
        return rows

    def counterexample(self, method: str, claim: str = "above", tail: str = "upper") -> Point | None:
        """Where a method is furthest from being an upper bound ("above") or a lower one ("below"), or None if it held.

        Examples
        --------
        >>> result = qfsym.compare(qfsym.QuadForm([2, 1]), [5, 50], ["liu"])
        >>> point = result.counterexample("liu")
        >>> print(point.x, point.signed_error < 0)
        50.0 True
        """
        verdicts = {verdict.method: verdict for verdict in self.verdicts}
        extremes = verdicts[one_of(method, "method", verdicts)].extremes
        if not any((p.method, p.tail) == (method, tail) and not math.isnan(p.signed_error) for p in self.points):
            raise ValueError(f"{method} has no answer in the {one_of(tail, 'tail', sides.TAILS)} tail")
        return worst_violation([*(p for p in self.points if p.method == method), *extremes], claim, tail)

    def _sides(self) -> list[list[str]]:
        rows = []
        for method, tail in dict.fromkeys((p.method, p.tail) for p in self.points if not math.isnan(p.signed_error)):
            below, above = (self.counterexample(method, claim, tail) for claim in sides.CLAIMS)
            places = [f"{p.signed_error:+.2g} at {p.x:.6g}" if p else "-" for p in (below, above)]
            rows.append([method, tail, *places, sides.in_words(bool(below), bool(above))])
        return [_SIDES_HEADER, *rows]

    def __str__(self) -> str:
        notes = [
            textwrap.fill(
                v.note if v.note.startswith(v.method) else f"{v.method}: {v.note}", 100, subsequent_indent="    "
            )
            for v in self.verdicts
            if v.note
        ]
        title = f"{textwrap.shorten(self.subject, 200)}\n{_LEGEND},\nagainst {self.reference}:"
        tables = [title, aligned([_HEADER, *self._summary()]), f"{_SIDES_LEGEND}:", aligned(self._sides())]
        return "\n\n".join(filter(None, [*tables, "\n".join(notes)]))

    __repr__ = __str__

    def details(self) -> str:
        """Every point, as a table for a terminal.

        Examples
        --------
        >>> result = qfsym.compare(qfsym.QuadForm([2, 1]), 20, ["liu"])
        >>> print(result.details())
        method   tail   x ...
        liu     upper  20 ...
        """
        rows = [
            [
                p.method,
                p.tail,
                f"{p.x:.8g}",
                from_logarithm(p.log_exact, 6),
                from_logarithm(p.log_value, 6),
                f"{p.absolute_error:.1e}",
                f"{p.relative_error:.1e}",
                f"{p.signed_error:+.1e}",
            ]
            for p in self.points
        ]
        header = ["method", "tail", "x", "exact", "value", "absolute error", "relative error", "signed error"]
        return aligned([header, *rows])

    def _repr_html_(self) -> str:
        rows = [[*cells, verdict.note] for cells, verdict in zip(self._summary(), self.verdicts, strict=True)]
        summary = html_table([[*_HEADER, "note"], *rows], f"{_LEGEND}, against {self.reference}")
        return summary + html_table(self._sides(), _SIDES_LEGEND)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """Every point as CSV, also written to `path` if one is given.

        Examples
        --------
        >>> result = qfsym.compare(qfsym.QuadForm([2, 1]), 20, ["liu"])
        >>> print(result.to_csv())
        method,tail,x,exact,value,absolute_error,relative_error,note,signed_error
        liu,upper,20.0,...
        """
        rows: list[list[object]] = [
            ["method", "tail", "x", "exact", "value", "absolute_error", "relative_error", "note", "signed_error"]
        ]
        for verdict in self.verdicts:
            label = spreadsheet_text(verdict.method)
            points = [p for p in self.points if p.method == verdict.method]
            for p in points:
                note = verdict.note if math.isnan(p.relative_error) else "warned" if p.warned else ""
                probabilities = (from_logarithm(value, 13) for value in (p.log_exact, p.log_value))
                errors = p.absolute_error, p.relative_error
                rows.append([label, p.tail, p.x, *probabilities, *errors, note, p.signed_error])
            if not points:
                rows.append([label, *[""] * 6, verdict.note, ""])
        return delivered(csv_table(rows), path)

    def to_latex(self, path: str | os.PathLike[str] | None = None, *, signed: bool = False) -> str:
        """The summary, or with `signed` its table of signs, as a LaTeX tabular, also written to `path` if given.

        Examples
        --------
        >>> result = qfsym.compare(qfsym.QuadForm([2, 1]), 20, ["liu"])
        >>> print(result.to_latex())
        \\begin{tabular}...
        """
        return delivered(latex_table(self._sides() if signed else [_HEADER, *self._summary()]), path)

    def plot(self, path: str | os.PathLike[str] | None = None, *, signed: bool = False) -> "Figure":
        """Each method's error against tail depth, as a Matplotlib figure, also saved to `path` if one is given.

        An answer that is ten times too small stands as high as one that is ten times too large, unless `signed`.

        Examples
        --------
        >>> figure = qfsym.compare(qfsym.QuadForm([2, 1]), [5, 50], ["liu"]).plot()
        >>> figure.axes[0].get_title()
        'upper tail'
        """
        figure, methods = drawing.new_figure(11, 4.6), list(dict.fromkeys(p.method for p in self.points))
        tails = [tail for tail in sides.TAILS if any(p.tail == tail for p in self.points)] or ["upper"]
        panels = figure.subplots(1, len(tails), sharey=True, squeeze=False)[0]
        for axes, tail in zip(panels, tails, strict=True):
            for index, method in enumerate(methods):
                points = [p for p in self.points if (p.method, p.tail) == (method, tail) and math.isfinite(p.depth)]
                errors = [p.signed_error if signed else p.log_error for p in points]
                drawing.draw_method(axes, index, len(methods), method, [p.depth for p in points], errors, signed)
            axes.set(title=f"{tail} tail", xlabel=r"tail depth, $-\log_{10} p$")
        drawing.finish_axes(list(panels), signed)
        if self.points:
            figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
        figure.suptitle(textwrap.shorten(self.subject, 110), fontsize="medium")
        return drawing.saved(figure, path, 120)
