"""The result of `compare`, and the ways to show it."""

import math
import os
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, product
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from qfsym.comparison import drawing, sides
from qfsym.foundation.errors import import_extra
from qfsym.foundation.inputs import one_of, whole_number
from qfsym.foundation.isolation import isolated
from qfsym.foundation.table import Table
from qfsym.foundation.text import delivered, from_logarithm

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

QUANTILES = ("isf", "ppf")
Ranges: TypeAlias = dict[str, tuple[tuple[float, float], ...]]  # for each tail, pairs of depths

_HEADER = ["method", "upper, 1%", "upper, 10%", "lower, 1%", "lower, 10%", "worst absolute error"]
_LEGEND = "The tail probabilities between which the relative error stays within 1% and 10%"
_OF_WHAT = {"pdf": " of the density", "isf": " of a quantile's true level", "ppf": " of a quantile's true level"}

# The digits that a method in doubles can be trusted to, and the logarithm of a double near overflow.
_MOST_DIGITS, _LARGEST_FIXED = 10, 700
# A range's width is the quotient of its two depths, as in the plots. This is added to both, so that 0 is allowed.
_SHALLOW = 0.5
_SIDES_HEADER = ["method", "tail", "furthest below", "furthest above", "verdict"]
_SIDES_LEGEND = "The signed error, log(answer / truth), and its x"


@dataclass(frozen=True)
class Point:
    """One method at one x. The errors are those of the probability of `tail`, or of the density.

    For a quantile, x is the exact one, and the method's value is the true level of its own `quantile`.
    """

    method: str
    tail: str
    x: float
    log_exact: float
    log_value: float
    absolute_error: float
    relative_error: float
    warned: bool
    log_p: float | None = None  # the tail's log probability, when the density is compared
    quantile: float | None = None

    @property
    def sign(self) -> float:
        """The sign of the method's value, since some approximations give negative probabilities."""
        return -1.0 if math.isnan(self.log_value) and self.relative_error > 1 else 1.0

    @property
    def log_size(self) -> float:
        """The logarithm of the absolute value of the method's answer."""
        return self.log_value if self.sign > 0 else self.log_exact + math.log(self.relative_error - 1)

    @property
    def depth(self) -> float:
        """-log10 of the true probability."""
        return -(self.log_exact if self.log_p is None else self.log_p) / math.log(10)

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
    """How deep a method holds: for each tail the depth -log10 p, or None if it fails at the first point."""

    method: str
    within_1_percent: dict[str, float | None]
    within_10_percent: dict[str, float | None]
    note: str
    worst_absolute_error: float | None = None
    # The points at which the method is furthest below and above the truth, which may lie between those asked for.
    extremes: tuple[Point, ...] = ()
    ranges_within_1_percent: Ranges | None = None  # None in an older pickle
    ranges_within_10_percent: Ranges | None = None

    def holds_between(self, tail: str, percent: int) -> str:
        """The widest range of probabilities over which the error stays within `percent`, in words."""
        depths, ranges = (
            (self.within_1_percent, self.ranges_within_1_percent)
            if percent == 1
            else (self.within_10_percent, self.ranges_within_10_percent)
        )
        if tail not in depths:
            return "-"
        if ranges is None:
            return "not at first" if (depth := depths[tail]) is None else f"to {_probability(depth)}"
        if not ranges[tail]:
            return "never"
        first, last = map(_probability, max(ranges[tail], key=lambda ends: (ends[1] + _SHALLOW) / (ends[0] + _SHALLOW)))
        return (f"at {first}" if first == last else f"{first} to {last}") + " +" * (len(ranges[tail]) > 1)


def _probability(depth: float) -> str:
    return from_logarithm(-depth * math.log(10), 2, strip=True)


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
        ``warned``. For a quantile, ``x`` is the exact one, ``quantile`` the method's, and ``log_value`` its true level.
    verdicts : tuple
        For each method, the depths ``within_1_percent`` and ``within_10_percent`` by tail, a ``note``, and
        ``worst_absolute_error``, which without `x` is searched for between the points too. Those depths are where the
        method first fails. ``ranges_within_1_percent`` and ``ranges_within_10_percent`` have all stretches that hold.
    function : str or None
        What was compared.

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
    function: str | None = None

    @property
    def _legend(self) -> str:
        more = any(
            len(each) > 1
            for v in self.verdicts
            for r in (v.ranges_within_1_percent, v.ranges_within_10_percent)
            for each in (r or {}).values()
        )
        return (
            _LEGEND.replace(" stays", _OF_WHAT.get(self.function or "", "") + " stays") + " (+: also elsewhere)" * more
        )

    def _summary(self) -> list[list[str]]:
        rows = []
        for verdict in self.verdicts:
            cells = [verdict.method, *(verdict.holds_between(tail, size) for tail in sides.TAILS for size in (1, 10))]
            errors = [
                p.absolute_error for p in self.points if p.method == verdict.method and not math.isnan(p.absolute_error)
            ]
            errors += [verdict.worst_absolute_error] if verdict.worst_absolute_error else []
            rows.append([*cells, f"{max(errors):.1e}" if errors else "does not apply"])
        return rows

    def counterexample(self, method: str, claim: str = "above", tail: str = "upper") -> Point | None:
        """The point at which a method most clearly fails to be a bound, or None if it never fails.

        The `claim` is "above" for an upper bound, and "below" for a lower one.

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

    def _sides(self) -> Table:
        rows = []
        for method, tail in dict.fromkeys((p.method, p.tail) for p in self.points if not math.isnan(p.signed_error)):
            below, above = (self.counterexample(method, claim, tail) for claim in sides.CLAIMS)
            places = [f"{p.signed_error:+.2g} at {p.x:.6g}" if p else "-" for p in (below, above)]
            rows.append([method, tail, *places, sides.in_words(bool(below), bool(above))])
        return Table._listing([_SIDES_HEADER, *rows])

    def __str__(self) -> str:
        notes = [
            textwrap.fill(
                v.note if v.note.startswith(v.method) else f"{v.method}: {v.note}", 100, subsequent_indent="    "
            )
            for v in self.verdicts
            if v.note
        ]
        title = f"{textwrap.shorten(self.subject, 200)}\n{self._legend},\nagainst {self.reference}:"
        tables = [title, str(Table._listing([_HEADER, *self._summary()])), f"{_SIDES_LEGEND}:", str(self._sides())]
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
        return str(Table._listing([header, *rows]))

    def _repr_html_(self) -> str:
        rows = [[*cells, verdict.note] for cells, verdict in zip(self._summary(), self.verdicts, strict=True)]
        summary = Table._listing([[*_HEADER, "note"], *rows])._repr_html_(f"{self._legend}, against {self.reference}")
        return summary + self._sides()._repr_html_(_SIDES_LEGEND)

    def table(self, digits: int = 4, *, decimals: int | None = None, error: str = "relative") -> Table:
        """The table of a paper: for each point the exact value, and each method's value with its signed error.

        A quantile also has the level that a test with that critical value really has.

        Parameters
        ----------
        digits, decimals : int
            The significant digits of the values, up to 10, or else their places after the point.
        error : {"relative", "absolute"}
            The error is value / exact - 1, or value - exact. An absolute one takes `decimals` too.

        Examples
        --------
        >>> qfsym.compare(qfsym.QuadForm([2, 1]), p=[0.05, 1e-8], methods=["liu"]).table(3)
                          ---- liu -----
              x    exact    value  error
        9.25657   0.0500   0.0514  0.028
        67.0888  1.00e-8  3.63e-9  -0.64
        """
        is_relative, is_quantile = (
            one_of(error, "error", ("relative", "absolute")) == "relative",
            self.function in QUANTILES,
        )
        digits = whole_number(digits, "digits", 1, _MOST_DIGITS)
        places = None if decimals is None else whole_number(decimals, "decimals", 0, _MOST_DIGITS)

        def shown(log_size: float, sign: float = 1.0) -> str:
            if places is not None and log_size < _LARGEST_FIXED:
                return f"{sign * math.exp(log_size):.{places}f}"
            return "-" * bool(sign < 0) + from_logarithm(log_size, digits)

        def plain(value: float) -> str:
            return shown(math.log(abs(value)) if value else -math.inf, value and math.copysign(1, value))

        def cells(point: Point) -> list[str]:
            if point.quantile is not None:
                values, miss = [plain(point.quantile)], point.quantile - point.x
                miss = (miss / abs(point.x) if point.x else math.nan) if is_relative else miss
            else:
                values, miss = (
                    [shown(point.log_size, point.sign)],
                    point.relative_error if is_relative else point.absolute_error,
                )
                miss = math.copysign(miss, point.signed_error)
            values.append(f"{miss:.2g}" if is_relative or places is None else f"{miss:.{places}f}")
            return values + [from_logarithm(point.log_value, 3)] * is_quantile

        methods, parts = (
            list(dict.fromkeys(p.method for p in self.points)),
            ["value", "error", *["level"] * is_quantile],
        )
        by_place: dict[tuple[str, float], dict[str, Point]] = {}
        for point in sorted(self.points, key=lambda p: p.x):
            by_place.setdefault((point.tail, point.x), {})[point.method] = point
        has_both = self.function is None and any(p.tail == "lower" for p in self.points)
        labels, body = [], []
        for (tail, x), found in by_place.items():
            first = next(iter(found.values()))
            label = from_logarithm(first.log_exact, 6, strip=True) if is_quantile else f"{x:.6g}"
            labels.append([tail, label] if has_both else [label])
            answers = (cells(found[method]) if method in found else [""] * len(parts) for method in methods)
            body.append([plain(x) if is_quantile else shown(first.log_exact), *chain(*answers)])
        names = ["tail"] * has_both + ["p" if is_quantile else "x"]
        return Table(body, labels, [("", "exact"), *product(methods, parts)], names, ["", ""])

    def to_frame(self) -> "pandas.DataFrame":
        """A pandas frame with a row for each method and point, and plain values beside their logarithms.

        ``exact`` and ``value`` are those of the function that was compared. For a quantile, ``level`` is the true
        probability beyond ``value``, and the logarithms and errors are those of that probability.

        Examples
        --------
        >>> qfsym.compare(qfsym.QuadForm([1, 1]), 2, ["liu"]).to_frame()[["exact", "value"]].round(4).values
        array([[0.3679, 0.3679]])
        """
        names = ["log_exact", "log_value", "absolute_error", "relative_error", "signed_error", "warned"]
        pd, records = import_extra("pandas", "tables"), []
        for point in self.points:
            exact, value = np.exp(point.log_exact), point.sign * np.exp(point.log_size)
            own = {"exact": exact, "value": value}
            own = own if point.quantile is None else {"exact": point.x, "value": point.quantile, "level": value}
            place = {"method": point.method, "tail": point.tail, "x": point.x, "p": np.power(10.0, -point.depth)}
            records.append(place | own | {name: getattr(point, name) for name in names})
        return pd.DataFrame(records)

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
            label = verdict.method
            points = [p for p in self.points if p.method == verdict.method]
            for p in points:
                note = verdict.note if math.isnan(p.relative_error) else "warned" if p.warned else ""
                probabilities = (from_logarithm(value, 13) for value in (p.log_exact, p.log_value))
                errors = p.absolute_error, p.relative_error
                rows.append([label, p.tail, p.x, *probabilities, *errors, note, p.signed_error])
            if not points:
                rows.append([label, *[""] * 6, verdict.note, ""])
        return Table._listing(rows).to_csv(path)

    def to_latex(self, path: str | os.PathLike[str] | None = None, *, signed: bool = False) -> str:
        """The summary, or with `signed` its table of signs, as a LaTeX tabular, also written to `path` if given.

        Examples
        --------
        >>> result = qfsym.compare(qfsym.QuadForm([2, 1]), 20, ["liu"])
        >>> print(result.to_latex())
        \\begin{tabular}...
        """
        return delivered(
            (self._sides() if signed else Table._listing([_HEADER, *self._summary()]))._plain_latex(), path
        )

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        signed: bool = False,
        ax: "Axes | None" = None,
        tail: str | None = None,
    ) -> "Figure":
        """Each method's error against tail depth, as a Matplotlib figure, also saved to `path` if one is given.

        An answer that is ten times too small stands as high as one that is ten times too large, unless `signed`. An
        error that may be round-off is not drawn. `tail` chooses "upper" or "lower", and `ax` takes one tail.

        Examples
        --------
        >>> figure = qfsym.compare(qfsym.QuadForm([2, 1]), [5, 50], ["liu"]).plot()
        >>> figure.axes[0].get_title()
        'upper tail'
        """
        methods = list(dict.fromkeys(p.method for p in self.points))
        tails = sides.chosen(tail, [each for each in sides.TAILS if any(p.tail == each for p in self.points)], ax)
        figure = drawing.figure_of(ax, 2 + 4.2 * len(tails), 3.8)
        panels = [ax] if ax else list(figure.subplots(1, len(tails), sharey=True, squeeze=False)[0])
        for axes, side in zip(panels, tails, strict=True):
            for index, method in enumerate(methods):
                points = [p for p in self.points if (p.method, p.tail) == (method, side) and 0 < p.depth < math.inf]
                errors = [p.signed_error if signed else p.log_error for p in points]
                drawing.draw_method(axes, index, len(methods), method, [p.depth for p in points], errors, signed)
            axes.set(title=axes.get_title() or f"{side} tail", xlabel=drawing.DEPTH)
        drawing.finish_axes(panels, signed)
        if self.points:
            drawing.add_legend(figure, ax, "outside right center")
        return drawing.saved(figure, path, 150)
