"""Errors against tail depth, as `compare` and `atlas` draw them."""

import math
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from qfsym.comparison.sides import NOISE
from qfsym.foundation.errors import import_extra
from qfsym.foundation.types import FloatArray, Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

_LINEAR = 0.01  # the range about 0 in which a signed axis is not logarithmic
_LARGEST = 1e250  # the largest error that a logarithmic axis has room for
_MARKS = {0.01: "1%", math.log(10): "10 times", 100 * math.log(10): "$10^{100}$ times"}
_COLOURS = [*(f"C{i}" for i in range(10)), "black", "navy", "darkred", "teal"]
DEPTH = r"tail depth, $-\log_{10} p$"
# Dashes and markers tell the curves apart when a figure is printed in grey.
_DASHES = ["-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5))]
_MARKERS = "os^vD+x<>p*1h2"
_DODGE = 0.012  # the offset between the markers of neighbouring methods, as a share of the depth


def new_figure(width: float, height: float) -> "Figure":
    return import_extra("matplotlib.figure", "plot").Figure(figsize=(width, height), layout="constrained")


def figure_of(ax: "Axes | None", width: float, height: float) -> "Figure":
    return new_figure(width, height) if ax is None else cast("Figure", ax.figure)


def add_legend(figure: "Figure", ax: "Axes | None", place: Values, columns: int = 1) -> None:
    if ax is not None:
        ax.legend(frameon=False, fontsize="small", handlelength=3.5)
    else:
        entries = figure.axes[0].get_legend_handles_labels()
        figure.legend(*entries, loc=place, ncols=columns, frameon=False, handlelength=3.5)


def saved(figure: "Figure", path: str | os.PathLike[str] | None, dpi: int = 90) -> "Figure":
    if path is not None:
        figure.savefig(path, dpi=dpi)
    return figure


def draw_method(axes: "Axes", index: int, count: int, label: str, depths: Values, errors: Values, signed: bool) -> None:
    """Draw one method's errors, shifted a little from the last method's so that equal curves stay visible."""
    errors = np.asarray(errors, dtype=float)
    is_roundoff = abs(errors) <= NOISE * np.maximum(np.multiply(depths, math.log(10)), 1)
    errors = np.where(is_roundoff, np.nan, errors)
    if is_roundoff.size and is_roundoff.all():  # the legend would name a curve that is nowhere to be seen
        label += " (only round-off)"
    axes.plot(
        np.asarray(depths) * (1 + _DODGE) ** (index - (count - 1) / 2),
        np.where(np.isinf(errors), errors, np.clip(errors, -_LARGEST, _LARGEST)),
        label=label.replace("$", r"\$"),
        color=_COLOURS[index % len(_COLOURS)],
        marker=_MARKERS[index % len(_MARKERS)],
        markerfacecolor="none",
        markersize=5,
        linewidth=1.2,
        linestyle=_DASHES[index % len(_DASHES)],
    )


def draw_table(
    axes: "Axes", errors: FloatArray, rows: Sequence[str], columns: Sequence[str], as_text: Callable[[float], str]
) -> None:
    """Draw the errors as a shaded table: white up to 1%, and darkest from a factor of about 20,000 on."""
    shades = np.clip(np.log10(np.maximum(errors, _LINEAR) / _LINEAR) / 3, 0, 1)
    axes.imshow(shades, cmap="Reds", vmin=0, vmax=1, aspect="auto")
    for (row, column), error in np.ndenumerate(errors):
        colour = "white" if shades[row, column] > 0.6 else "black"
        axes.text(column, row, as_text(error), ha="center", va="center", fontsize="small", color=colour)
    axes.set_xticks(range(len(columns)), columns, rotation=40, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(rows)), rows)


def finish_axes(panels: Sequence["Axes"], signed: bool) -> None:
    """Scale and label panels that share their vertical axis. Infinite errors are drawn in a band beyond the rest."""
    for axes in panels:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    panels[0].set_ylabel("error, log(answer / truth)" if signed else "error, |log(answer / truth)|")
    lines = [line for axes in panels for line in axes.lines]
    heights = np.concatenate([[], *(np.asarray(line.get_ydata()) for line in lines)])
    (_scale_with_signs if signed else _scale_by_size)(panels, lines, heights)


def _scale_with_signs(panels: Sequence["Axes"], lines: Sequence["Line2D"], heights: FloatArray) -> None:
    band = 3 * abs(heights[np.isfinite(heights)]).max(initial=_LINEAR)
    half_band = (band / _LINEAR * 10) ** 0.1 if np.isinf(heights).any() else 1
    for line in lines:
        line.set_ydata(np.clip(line.get_ydata(), -band * half_band, band * half_band))
    for axes in panels:
        axes.set_yscale("symlog", linthresh=_LINEAR)
        axes.set_ylim(-band * half_band**2, band * half_band**2)
        axes.yaxis.get_major_locator().set_params(numticks=8)  # type: ignore[call-arg]
        axes.axhline(0, color="0.3", linewidth=0.8, zorder=1)
        for sign in (-1, 1):
            axes.axhspan(sign * band, sign * band * half_band**2, color="0.92", zorder=0)
    marks = {band / 3: "too large", -band / 3: "too small"}
    marks |= {-band * half_band: "0 or negative"} if half_band > 1 else {}
    for level, words in marks.items():
        panels[-1].annotate(words, (1.02, level), xycoords=("axes fraction", "data"), va="center", fontsize="small")


def _scale_by_size(panels: Sequence["Axes"], lines: Sequence["Line2D"], heights: FloatArray) -> None:
    finite = heights[np.isfinite(heights)]
    low, high = min(finite.min(initial=1), 1e-3) / 3, max(finite.max(initial=0), 10) * 3
    marks = {level: name for level, name in _MARKS.items() if level < high}
    stride = 1 + int(math.log10(high / low) / 7)
    ticks = [10.0**power for power in range(-18, 252) if power % stride == 0 and low < 10.0**power < high]
    band, half_band = high, (high / low) ** 0.05
    if np.isinf(heights).any():
        marks[band * half_band], high = "0, negative or none", band * half_band**2
        for line in lines:
            line.set_ydata(np.minimum(line.get_ydata(), band * half_band))
    for axes in panels:
        axes.set(yscale="log", ylim=(low, high), yticks=ticks)
        axes.yaxis.minorticks_off()
        if high > band:
            axes.axhspan(band, high, color="0.92", zorder=0)
        for level in marks:
            if level < band:
                axes.axhline(level, color="0.5", linewidth=0.6, linestyle=":", zorder=1)
    in_words = panels[-1].secondary_yaxis("right")
    in_words.set_ticks(list(marks), list(marks.values()), fontsize="small")
    in_words.yaxis.minorticks_off()
