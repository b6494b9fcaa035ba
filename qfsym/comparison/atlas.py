"""The result of `atlas`, and the ways to show it."""

import csv
import io
import math
import os
import textwrap
import warnings
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qfsym.comparison import drawing
from qfsym.comparison.entries import UNRESOLVED
from qfsym.foundation.inputs import one_of
from qfsym.foundation.isolation import isolated
from qfsym.foundation.text import aligned, delivered, spreadsheet_text
from qfsym.foundation.types import FloatArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEPTHS = (0.5, 1, 2, 3, 5, 8, 12, 20, 50, 100, 300)  # -log10 p
_TAILS = ("upper", "lower")
_LEGEND = """\
The error is |log(answer / truth)|: the relative error if it is small, and 2.3 for a factor of ten either way.
It is inf for an answer of 0 or less, or none at all, and - where no form has an answer."""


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

    def _chosen(self, method: str, family: str | None, missing: float = math.inf) -> FloatArray:
        """Its errors, with NaN for the forms of other families. Failing on a form must not improve its score."""
        index = self.methods.index(one_of(method, "method", self.methods))
        asked = ~np.isnan(self.x) if self.unresolved is None else ~np.isnan(self.x) & ~self.unresolved[:, index]
        if family is not None:
            asked &= (np.array(self.families) == one_of(family, "family", dict.fromkeys(self.families)))[:, None, None]
        errors = np.where(asked, self.errors[:, index], np.nan)
        return np.where(asked & np.isnan(errors) & ~np.isnan(errors).all(), missing, errors)

    def summary(self, method: str, family: str | None = None) -> tuple[FloatArray, FloatArray]:
        """The median and the worst error of a method, each by tail and depth.

        Examples
        --------
        >>> found = qfsym.atlas(["liu"], [qfsym.QuadForm([2, 1]), qfsym.QuadForm([9, 1])])
        >>> found.summary("liu")[1][0, :4].round(2)
        array([0.02, 0.02, 0.01, 0.09])
        """
        errors = self._chosen(method, family)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # for a depth without answers
            return np.nanmedian(errors, axis=0), np.nanmax(errors, axis=0)

    def worst(self, method: str, family: str | None = None, tail: str = "upper", depth: float | None = None) -> Worst:
        """Where a method does worst, at one depth or at any.

        The result has the fields ``error``, ``family``, ``number``, ``form``, ``x``, ``tail`` and ``depth``.

        Examples
        --------
        >>> found = qfsym.atlas(["liu"], [qfsym.QuadForm([2, 1]), qfsym.QuadForm([9, 1])])
        >>> print(found.worst("liu", depth=8).form)
        qfsym.QuadForm([2, 1])
        """
        side = _TAILS.index(one_of(tail, "tail", _TAILS))
        errors = self._chosen(method, family)[:, side]
        if depth is not None:
            errors = np.where(np.array(self.depths) == one_of(depth, "depth", self.depths), errors, np.nan)
        if np.isnan(errors).all():
            raise ValueError(f"{method} has no answer there")
        place, number = map(int, np.unravel_index(np.nanargmax(errors.T), errors.T.shape))
        x = float(self.x[number, side, place])
        return Worst(
            float(errors[number, place]), self.families[number], number, self.forms[number], x, tail, self.depths[place]
        )

    def _table(self, family: str | None) -> str:
        rows = [["-log10 p", *(f"{depth:g}" for depth in self.depths)]]
        for method in self.methods:
            for side, tail in enumerate(_TAILS):
                for name, values in zip(("median", "worst"), self.summary(method, family), strict=True):
                    rows.append([f"{method}, {tail}, {name}", *map(_short, values[side])])
        return aligned(rows)

    def _worst_forms(self, family: str | None) -> str:
        lines = []
        for method in self.methods:
            errors = self._chosen(method, family, np.nan)
            answered = int((~np.isnan(errors)).any(axis=(1, 2)).sum())
            is_coarse = self.unresolved is not None and self.unresolved[:, self.methods.index(method)].any()
            lines.append(f"# {method} answers on {answered} forms" + f"; {UNRESOLVED}" * bool(is_coarse))
            for side, (tail, function) in enumerate(zip(_TAILS, ("logsf", "logcdf"), strict=True)):
                if not np.isnan(errors[:, side]).all():
                    at = self.worst(method, family, tail)
                    lines.append(f"{at.form}.{function}({at.x!r})  # {at.family}, form {at.number}: {_short(at.error)}")
        return "\n".join(lines)

    def __str__(self) -> str:
        title = f"{len(self.forms)} forms: {', '.join(dict.fromkeys(self.families))}"
        return "\n\n".join(
            [textwrap.fill(title, 110), _LEGEND, self._table(None), f"The worst forms:\n{self._worst_forms(None)}"]
        )

    __repr__ = __str__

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
        blocks = (f"{name}\n{self._table(name)}\n{self._worst_forms(name)}" for name in dict.fromkeys(self.families))
        return "\n\n".join([_LEGEND, *blocks])

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """A row for each method, family, tail and depth, also written to `path` if one is given.

        Examples
        --------
        >>> found = qfsym.atlas(["liu"], [qfsym.QuadForm([2, 1]), qfsym.QuadForm([9, 1])])
        >>> print(found.to_csv())
        method,family,tail,depth,forms,median,worst,worst_form,worst_x
        liu,your forms,upper,0.5,2,...
        """
        stream = io.StringIO()
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(["method", "family", "tail", "depth", "forms", "median", "worst", "worst_form", "worst_x"])
        for method, family in product(self.methods, dict.fromkeys(self.families)):
            counts, medians = np.sum(~np.isnan(self._chosen(method, family)), axis=0), self.summary(method, family)[0]
            for side, place in np.ndindex(counts.shape):
                row = [*map(spreadsheet_text, (method, family)), _TAILS[side], self.depths[place], counts[side, place]]
                if counts[side, place]:
                    at = self.worst(method, family, _TAILS[side], self.depths[place])
                    writer.writerow([*row, medians[side, place], at.error, at.form, at.x])
                else:
                    writer.writerow([*row, *[""] * 4])
        return delivered(stream.getvalue(), path)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """A row of panels for each family, as a Matplotlib figure, also saved to `path` if one is given.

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
            summaries = [self.summary(method, family) for method in self.methods]
            for axes, (side, which) in zip(row, np.ndindex(2, 2), strict=True):
                for index, method in enumerate(self.methods):
                    drawing.draw_method(
                        axes, index, len(self.methods), method, self.depths, summaries[index][which][side]
                    )
                axes.set_title(f"{family}: {_TAILS[side]}, {('median', 'worst')[which]}", fontsize="medium")
            drawing.finish_axes(list(row))
            row[0].set_ylabel(drawing.ERROR_LABEL, fontsize="small")
        figure.supxlabel(r"tail depth, $-\log_{10} p$", fontsize="medium")
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
        if path is not None:
            figure.savefig(path, dpi=90)
        return figure
