"""The result of `atlas`, and the ways to show it."""

from __future__ import annotations

import math
import os
import textwrap
import warnings
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfsym.comparison import drawing, sides
from qfsym.comparison.entries import UNRESOLVED
from qfsym.foundation.inputs import one_of
from qfsym.foundation.isolation import isolated
from qfsym.foundation.text import aligned, csv_table, delivered, html_table, spreadsheet_text
from qfsym.foundation.types import FloatArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEPTHS = (0.5, 1, 2, 3, 5, 8, 12, 20, 50, 100, 300)  # -log10 p
_LEGEND = """\
The error is |log(answer / truth)|: the relative error if it is small, and 2.3 for a factor of ten either way.
It is inf for an answer of 0 or less, or none at all, and - where no form has an answer.
The least and the greatest are of the signed error log(answer / truth), over the answers."""
_STATISTICS = ("median", "worst", "least", "greatest")
_NO_SIGNS = "this atlas was stored without the signs of its errors; make it again to have them"


class Worst(NamedTuple):
    error: float
    family: str
    number: int  # of the form, among all
    form: str  # Python that makes it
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
        """Its errors, with NaN for the forms of other families. Failing on a form must not improve its score."""
        index = self.methods.index(one_of(method, "method", self.methods))
        asked = ~np.isnan(self.x) if self.unresolved is None else ~np.isnan(self.x) & ~self.unresolved[:, index]
        if family is not None:
            asked &= (np.array(self.families) == one_of(family, "family", dict.fromkeys(self.families)))[:, None, None]
        errors = np.where(asked, self.errors[:, index], np.nan)
        return np.where(asked & np.isnan(errors) & ~np.isnan(errors).all(), missing, errors)

    def _signed(self, method: str, family: str | None) -> FloatArray:
        """Its signed errors, with NaN where it has no answer."""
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
        """Where a method is furthest from being an upper bound ("above") or a lower one ("below"), or None if it held.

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

    def _rows(self, family: str | None) -> list[list[str]]:
        rows = [["-log10 p", *(f"{depth:g}" for depth in self.depths)]]
        for method in self.methods:
            for side, tail in enumerate(sides.TAILS):
                for name, values in self._statistics(method, family).items():
                    rows.append([f"{method}, {tail}, {name}", *map(_short, values[side])])
        return rows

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
        forms = f"The sides:\n{self._sides(None)}", f"The worst forms:\n{self._worst_forms(None)}"
        return "\n\n".join([textwrap.fill(title, 110), _LEGEND, aligned(self._rows(None)), *forms])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return html_table(self._rows(None), _LEGEND)

    def details(self) -> str:
        """The summary of each family by itself.

        Examples
        --------
        >>> found = qfsym.atlas(["liu"], [qfsym.QuadForm([2, 1]), qfsym.QuadForm([9, 1])])
        >>> print(found.details())
        The error is ...
        your forms
        -log10 p ...
        """
        blocks = (
            "\n".join([name, aligned(self._rows(name)), self._sides(name), self._worst_forms(name)])
            for name in dict.fromkeys(self.families)
        )
        return "\n\n".join([_LEGEND, *blocks])

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """A row for each method, family, tail and depth, also written to `path` if one is given.

        Examples
        --------
        >>> found = qfsym.atlas(["liu"], [qfsym.QuadForm([2, 1]), qfsym.QuadForm([9, 1])])
        >>> print(found.to_csv())
        method,family,tail,depth,forms,median,worst,worst_form,worst_x,least,greatest
        liu,your forms,upper,0.5,2,...
        """
        header = ["method", "family", "tail", "depth", "forms", *_STATISTICS[:2], "worst_form", "worst_x"]
        rows: list[list[object]] = [[*header, *_STATISTICS[2:]]]
        for method, family in product(self.methods, dict.fromkeys(self.families)):
            counts, found = np.sum(~np.isnan(self._chosen(method, family)), axis=0), self._statistics(method, family)
            for side, place in np.ndindex(counts.shape):
                row = [
                    *map(spreadsheet_text, (method, family)),
                    sides.TAILS[side],
                    self.depths[place],
                    counts[side, place],
                ]
                if counts[side, place]:
                    at = self.worst(method, family, sides.TAILS[side], self.depths[place])
                    values = [found[name][side, place] if name in found else "" for name in _STATISTICS]
                    rows.append([*row, *values[:2], at.form, at.x, *values[2:]])
                else:
                    rows.append([*row, *[""] * 6])
        return delivered(csv_table(rows), path)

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

    def plot(self, path: str | os.PathLike[str] | None = None, *, signed: bool = False) -> Figure:
        """A row of panels with the `summary` of each family, as a Matplotlib figure, also saved to `path` if given.

        Examples
        --------
        >>> found = qfsym.atlas(["liu"], [qfsym.QuadForm([2, 1]), qfsym.QuadForm([9, 1])])
        >>> len(found.plot().axes)
        4
        """
        names = list(dict.fromkeys(self.families))
        figure = drawing.new_figure(13, 1.3 + 2.5 * len(names))
        for row, family in zip(
            figure.subplots(len(names), 4, sharey="row", sharex=True, squeeze=False), names, strict=True
        ):
            summaries = [self.summary(method, family, signed=signed) for method in self.methods]
            for axes, (side, which) in zip(row, np.ndindex(2, 2), strict=True):
                for index, method in enumerate(self.methods):
                    drawing.draw_method(
                        axes, index, len(self.methods), method, self.depths, summaries[index][which][side], signed
                    )
                axes.set_title(f"{family}: {sides.TAILS[side]}, {_STATISTICS[2 * signed + which]}", fontsize="medium")
            drawing.finish_axes(list(row), signed)
        figure.supxlabel(r"tail depth, $-\log_{10} p$", fontsize="medium")
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
        return drawing.saved(figure, path)
