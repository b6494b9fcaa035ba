"""The result of `atlas`, and the ways to show it."""

from __future__ import annotations

import math
import os
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfsym.comparison import drawing, sides
from qfsym.comparison.entries import UNRESOLVED
from qfsym.foundation.errors import import_extra
from qfsym.foundation.inputs import one_of
from qfsym.foundation.isolation import isolated
from qfsym.foundation.table import Table
from qfsym.foundation.types import FloatArray

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DEPTHS = (0.5, 1, 2, 3, 5, 8, 12, 20, 50, 100, 300)  # -log10 p
_LEGEND = """\
The error is |log(answer / truth)|: the relative error if it is small, and 2.3 for a factor of ten either way.
It is inf for an answer of 0 or less, or none at all, and - where no form has an answer."""
_OF_THE_SIGNS = "The least and the greatest are of the signed error log(answer / truth), over the answers."
_MOST_ROWS = 28  # the most rows of the printed summary, so that it fits on a screen
_STATISTICS = ("median", "worst", "least", "greatest")
_NO_SIGNS = "this atlas was stored without the signs of its errors; make it again to have them"


class Worst(NamedTuple):
    error: float
    family: str
    number: int  # the form's position among all forms
    form: str  # Python code that builds the form
    x: float
    tail: str
    depth: float


def _short(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.2g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def _to_paste(at: Worst, sign: str = "") -> str:
    function = "logsf" if at.tail == "upper" else "logcdf"
    return f"{at.form}.{function}({at.x!r})  # {at.family}, form {at.number}: {sign}{_short(at.error)}"


@isolated
@dataclass(frozen=True, repr=False, eq=False)
class Atlas:
    """The result of `atlas`. It prints as a summary over all families.

    Attributes
    ----------
    methods : tuple of str
        Their labels.
    families, forms : tuple of str
        For each form its family, and Python that makes it.
    x : ndarray
        The points, by form, tail (upper, lower) and depth. NaN where no double lies so deep.
    errors : ndarray
        ``|log(answer / truth)|`` by form, method, tail and depth. NaN where there is no answer.
    depths : tuple of float
        ``-log10`` of the true probability.
    unresolved : ndarray or None
        Like `errors`: where a function's floats are too coarse for the tail, so that nothing was measured.
    signed_errors : ndarray or None
        Like `errors`: ``log(answer / truth)``, which is -inf for an answer of 0 or less. None if it was stored without.

    See Also
    --------
    atlas

    Examples
    --------
    >>> qfsym.atlas(["liu", "wood"], families=["near ties"], count=3).errors.shape
    (3, 2, 2, 11)
    """

    methods: tuple[str, ...]
    families: tuple[str, ...]
    forms: tuple[str, ...]
    x: FloatArray
    errors: FloatArray
    depths: tuple[float, ...] = DEPTHS
    unresolved: NDArray[np.bool_] | None = None
    signed_errors: FloatArray | None = None

    def _chosen(self, method: str, family: str | None, missing: float = math.inf) -> FloatArray:
        """A method's errors, with NaN for the forms of other families.

        Failing on a form must not improve a method's score, so a form without an answer gets the error `missing`.
        """
        index = self.methods.index(one_of(method, "method", self.methods))
        asked = ~np.isnan(self.x) if self.unresolved is None else ~np.isnan(self.x) & ~self.unresolved[:, index]
        if family is not None:
            asked &= (np.array(self.families) == one_of(family, "family", dict.fromkeys(self.families)))[:, None, None]
        errors = np.where(asked, self.errors[:, index], np.nan)
        return np.where(asked & np.isnan(errors) & ~np.isnan(errors).all(), missing, errors)

    def _signed(self, method: str, family: str | None) -> FloatArray:
        """A method's signed errors, with NaN where it has no answer."""
        if self.signed_errors is None:
            raise ValueError(_NO_SIGNS)
        is_missing = np.isnan(self._chosen(method, family, np.nan))
        return np.where(is_missing, np.nan, self.signed_errors[:, self.methods.index(method)])

    def summary(self, method: str, family: str | None = None, *, signed: bool = False) -> tuple[FloatArray, FloatArray]:
        """The median and the worst error of a method, each by tail and depth.

        With `signed`, they are the least and the greatest ``log(answer / truth)`` of its answers.

        Examples
        --------
        >>> found = qfsym.atlas(["liu"], [qfsym.QuadForm([2, 1]), qfsym.QuadForm([9, 1])])
        >>> found.summary("liu")[1][0, :4].round(2)
        array([0.02, 0.02, 0.01, 0.09])
        """
        errors = self._signed(method, family) if signed else self._chosen(method, family)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # for a depth without answers
            return np.nanmin(errors, axis=0) if signed else np.nanmedian(errors, axis=0), np.nanmax(errors, axis=0)

    def worst(self, method: str, family: str | None = None, tail: str = "upper", depth: float | None = None) -> Worst:
        """Where a method does worst, at one depth or at any.

        The result has the fields ``error``, ``family``, ``number``, ``form``, ``x``, ``tail`` and ``depth``.

        Examples
        --------
        >>> found = qfsym.atlas(["liu"], [qfsym.QuadForm([2, 1]), qfsym.QuadForm([9, 1])])
        >>> print(found.worst("liu", depth=8).form)
        qfsym.QuadForm([2, 1])
        """
        side = sides.TAILS.index(one_of(tail, "tail", sides.TAILS))
        errors = self._chosen(method, family)[:, side]
        if depth is not None:
            errors = np.where(np.array(self.depths) == one_of(depth, "depth", self.depths), errors, np.nan)
        if np.isnan(errors).all():
            raise ValueError(f"{method} has no answer there")
        return self._largest(errors, side)

    def counterexample(
        self, method: str, claim: str = "above", tail: str = "upper", family: str | None = None
    ) -> Worst | None:
        """The point at which a method most clearly fails to be a bound, or None if it never fails.

        The `claim` is "above" for an upper bound, and "below" for a lower one.

        Examples
        --------
        >>> found = qfsym.atlas(["liu"], [qfsym.QuadForm([2, 1]), qfsym.QuadForm([9, 1])])
        >>> found.counterexample("liu").depth
        300
        """
        side = sides.TAILS.index(one_of(tail, "tail", sides.TAILS))
        if np.isnan(errors := self._signed(method, family)[:, side]).all():
            raise ValueError(f"{method} has no answer there")
        found = sides.violations(claim, errors, math.log(10) * np.array(self.depths))
        return None if np.isnan(found).all() else self._largest(found, side)

    def _largest(self, errors: FloatArray, side: int) -> Worst:
        tail = sides.TAILS[side]
        place, number = map(int, np.unravel_index(np.nanargmax(errors.T), errors.T.shape))
        x = float(self.x[number, side, place])
        return Worst(
            float(errors[number, place]), self.families[number], number, self.forms[number], x, tail, self.depths[place]
        )

    def _statistics(self, method: str, family: str | None) -> dict[str, FloatArray]:
        signed = () if self.signed_errors is None else self.summary(method, family, signed=True)
        return dict(zip(_STATISTICS, (*self.summary(method, family), *signed), strict=False))

    def _sides(self, family: str | None) -> str:
        if self.signed_errors is None:
            return f"# {_NO_SIGNS}"
        lines = []
        for method, (side, tail) in product(self.methods, enumerate(sides.TAILS)):
            if count := np.sum(~np.isnan(self._signed(method, family)[:, side])):
                below, above = (self.counterexample(method, claim, tail, family) for claim in sides.CLAIMS)
                lines.append(f"# {method}, {tail}: {sides.in_words(bool(below), bool(above))}, at {count} points")
                if below and above:
                    lines += [_to_paste(below, "-"), _to_paste(above, "+")]
        return "\n".join(lines)

    def table(self, family: str | None = None, statistics: Sequence[str] = ("median", "worst")) -> Table:
        """The errors of each method in each tail, by depth, over one family or all.

        `statistics` may also have "least" and "greatest", of the signed error.

        Examples
        --------
        >>> found = qfsym.atlas(["liu"], [qfsym.QuadForm([2, 1]), qfsym.QuadForm([9, 1])], depths=[2, 8])
        >>> found.table(statistics=["worst"]).cells[0]
        ['0.013', '1']
        """
        chosen, labels, cells = [one_of(name, "a statistic", _STATISTICS) for name in statistics], [], []
        for method, (side, tail) in product(self.methods, enumerate(sides.TAILS)):
            found = self._statistics(method, family)
            for name in (name for name in chosen if name in found):
                labels.append((method, tail, name))
                cells.append(list(map(_short, found[name][side])))
        headings = [("-log10 p", f"{depth:g}") for depth in self.depths]
        return Table(cells, labels, headings, ["method", "tail", "error"], ["", ""])

    def _worst_forms(self, family: str | None) -> str:
        lines = []
        for method in self.methods:
            errors = self._chosen(method, family, np.nan)
            answered = int((~np.isnan(errors)).any(axis=(1, 2)).sum())
            is_coarse = self.unresolved is not None and self.unresolved[:, self.methods.index(method)].any()
            lines.append(f"# {method} answers on {answered} forms" + f"; {UNRESOLVED}" * bool(is_coarse))
            for side, tail in enumerate(sides.TAILS):
                if not np.isnan(errors[:, side]).all():
                    lines.append(_to_paste(self.worst(method, family, tail)))
        return "\n".join(lines)

    def __str__(self) -> str:
        title = f"{len(self.forms)} forms: {', '.join(dict.fromkeys(self.families))}"
        table = self.table() if 4 * len(self.methods) <= _MOST_ROWS else self.table(statistics=["worst"])
        more = "details() has each family, the sides of the truth, and the worst forms as Python to paste."
        return "\n\n".join([textwrap.shorten(title, 110), _LEGEND, str(table), more])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.table()._repr_html_(_LEGEND)

    def details(self) -> str:
        """The errors, the sides of the truth and the worst forms: of each family, and then of all together.

        Examples
        --------
        >>> found = qfsym.atlas(["liu"], [qfsym.QuadForm([2, 1]), qfsym.QuadForm([9, 1])])
        >>> print(found.details())
        The error is ...
        your forms
        ...
        """
        names: list[str | None] = list(dict.fromkeys(self.families))
        blocks = (
            f"{name or 'all families'}\n{self.table(name, _STATISTICS)}\n{self._sides(name)}\n{self._worst_forms(name)}"
            for name in names + [None] * (len(names) > 1)
        )
        return "\n\n".join([f"{_LEGEND}\n{_OF_THE_SIGNS}", *blocks])

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """A row for each method, family, tail and depth, also written to `path` if one is given.

        Examples
        --------
        >>> found = qfsym.atlas(["liu"], [qfsym.QuadForm([2, 1]), qfsym.QuadForm([9, 1])])
        >>> print(found.to_csv())
        method,family,tail,depth,forms,median,worst,worst_form,worst_x,least,greatest
        liu,your forms,upper,0.5,2,...
        """
        return Table._listing(self._records("")).to_csv(path)

    def to_frame(self) -> pandas.DataFrame:
        """The rows of `to_csv` as a pandas frame.

        Examples
        --------
        >>> qfsym.atlas(["liu"], [qfsym.QuadForm([2, 1])], depths=[2, 8]).to_frame().shape
        (4, 11)
        """
        header, *rows = self._records(math.nan)
        return import_extra("pandas", "tables").DataFrame(rows, columns=header)

    def _records(self, missing: object) -> list[list[object]]:
        header = ["method", "family", "tail", "depth", "forms", *_STATISTICS[:2], "worst_form", "worst_x"]
        rows: list[list[object]] = [[*header, *_STATISTICS[2:]]]
        for method, family in product(self.methods, dict.fromkeys(self.families)):
            counts, found = np.sum(~np.isnan(self._chosen(method, family)), axis=0), self._statistics(method, family)
            for side, place in np.ndindex(counts.shape):
                row = [
                    method,
                    family,
                    sides.TAILS[side],
                    self.depths[place],
                    counts[side, place],
                ]
                if counts[side, place]:
                    at = self.worst(method, family, sides.TAILS[side], self.depths[place])
                    values = [found[name][side, place] if name in found else missing for name in _STATISTICS]
                    rows.append([*row, *values[:2], at.form, at.x, *values[2:]])
                else:
                    rows.append([*row, *[missing] * 6])
        return rows

    def plot_overview(self, path: str | os.PathLike[str] | None = None, depth: float = 8) -> Figure:
        """The worst error of each method in each family at one depth, as a coloured table for each tail.

        A form on which a method has no answer is left out. The figure is also saved to `path` if one is given.

        Examples
        --------
        >>> found = qfsym.atlas(["liu"], [qfsym.QuadForm([2, 1]), qfsym.QuadForm([9, 1])])
        >>> found.plot_overview().axes[0].texts[0].get_text()
        '1'
        """
        place, names = self.depths.index(one_of(depth, "depth", self.depths)), list(dict.fromkeys(self.families))
        errors = [[self._chosen(method, name, np.nan)[..., place] for method in self.methods] for name in names]
        worst = np.array([[np.fmax.reduce(cell) for cell in row] for row in errors])
        figure = drawing.new_figure(2.5 + 1.2 * len(self.methods), 2.4 + 0.3 * len(names))
        for side, axes in enumerate(figure.subplots(1, 2, sharey=True)):
            drawing.draw_table(axes, worst[..., side], names, self.methods, _short)
            axes.set_title(f"{sides.TAILS[side]} tail")
        figure.suptitle(f"The worst |log(answer / truth)| at p = $10^{{-{depth:g}}}$")
        return drawing.saved(figure, path)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        signed: bool = False,
        ax: Axes | None = None,
        tail: str | None = None,
    ) -> Figure:
        """A row of panels with the `summary` of each family, as a Matplotlib figure, also saved to `path` if given.

        `tail` chooses "upper" or "lower". Your own `ax` gets one panel: the worst error over all families in one tail,
        or with `signed` the least and the greatest.

        Examples
        --------
        >>> found = qfsym.atlas(["liu"], [qfsym.QuadForm([2, 1]), qfsym.QuadForm([9, 1])])
        >>> len(found.plot().axes)
        4
        """
        tails, count = sides.chosen(tail, sides.TAILS, ax), len(self.methods)
        names: list[str | None] = [None] if ax else list(dict.fromkeys(self.families))
        figure = drawing.figure_of(ax, 1 + 6 * len(tails), 1.3 + 2.5 * len(names))
        grid = (
            [[ax, ax]] if ax else figure.subplots(len(names), 2 * len(tails), sharey="row", sharex=True, squeeze=False)
        )
        for row, family in zip(grid, names, strict=True):
            summaries = [self.summary(method, family, signed=signed) for method in self.methods]
            for axes, (side, which) in zip(row, product(tails, range(2)), strict=True):
                for index, method in enumerate(self.methods) if which or signed or not ax else ():
                    errors, label = summaries[index][which][sides.TAILS.index(side)], method if which or not ax else ""
                    drawing.draw_method(axes, index, count, label, self.depths, errors, signed)
                if not ax:
                    axes.set_title(f"{family}: {side}, {_STATISTICS[2 * signed + which]}", fontsize="medium")
            drawing.finish_axes([ax] if ax else list(row), signed)
        if ax:
            ax.set(title=ax.get_title() or f"{tails[0]} tail", xlabel=drawing.DEPTH)
        else:
            figure.supxlabel(drawing.DEPTH, fontsize="medium")
        drawing.add_legend(figure, ax, "outside upper center", 2 * len(tails) + 1)
        return drawing.saved(figure, path)
