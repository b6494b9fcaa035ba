"""Evaluate each method beside the oracle."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from qfsym.cgf.tails import TAILS
from qfsym.comparison.entries import UNRESOLVED, Entries, Evaluator, answers, distribution_of, evaluator, labelled
from qfsym.comparison.result import QUANTILES, Comparison, Point, Ranges, Verdict, worst_violation
from qfsym.comparison.sides import CLAIMS
from qfsym.comparison.survey import true_tails
from qfsym.distributions.base import Distribution
from qfsym.distributions.ratio import Ratio
from qfsym.foundation.errors import ConvergenceError, NotApplicableError, collecting_warnings
from qfsym.foundation.inputs import Numbers, one_of
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import FloatArray, RealsLike, Values
from qfsym.laws.methods import METHODS

_DEPTHS = (math.log10(2), 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 30, 50, 75, 100)
FUNCTIONS = ("sf", "cdf", "pdf", *QUANTILES)
_LOGARITHMS = {"upper": "logsf", "lower": "logcdf"}
_ORACLE_DPS = 20  # a few digits more than a double holds, so that the reference adds no error
# Between the points of the bulk an error can be several times as large, so it is sampled at these probabilities too.
_BETWEEN = np.concatenate([[3e-4, 3e-3], np.linspace(0.02, 0.48, 24), [0.005, 0.015, 0.03]])
_ZOOMS, _ZOOM_POINTS, _PEAKS = 5, 6, 2  # each zoom narrows a peak's place by 3.5
_NOISE = 1e-9  # an absolute error below this may be the reference's own, and has no peak


@isolated
def compare(
    Q: Distribution,
    x: RealsLike | None = None,
    methods: Entries | None = None,
    *,
    p: RealsLike | None = None,
    function: str | None = None,
) -> Comparison:
    """The error of each method at each point, against the oracle.

    Parameters
    ----------
    Q : QuadForm or Ratio
        The variable.
    x : array_like, optional
        By default from the median to probabilities of 1e-100 in both tails.
    methods : list or dict, optional
        By default all. An entry is a name, an `Approximation`, a pair ``(name, options)``, a distribution such as
        ``Q.using("liu")``, or your own function ``f(x)`` or ``f(Q, x)`` for the upper tail. A dict labels them.
    p : array_like, optional
        In place of `x`: the points by their exact upper tails, or for "cdf" and "ppf" by their lower ones.
    function : {"sf", "cdf", "pdf", "isf", "ppf"}, optional
        What is compared. The default is the smaller tail at each point. A quantile is judged by the level that a test
        with that critical value really has.

    Returns
    -------
    Comparison

    See Also
    --------
    atlas, worst_case, Comparison

    Notes
    -----
    :doc:`/docs/methods` says how to read the result.

    Examples
    --------
    >>> result = qfsym.compare(qfsym.QuadForm([0.6, 0.3, 0.1]), [5, 100], ["liu", "saddlepoint"])
    >>> [f"{point.relative_error:.2f}" for point in result.points]
    ['0.01', '1.00', '0.03', '0.14']
    """
    if not isinstance(Q, Distribution):
        raise TypeError(f"Q must be a QuadForm or a Ratio, not {type(Q).__name__}")
    exact = Q.using("exact")
    entries = labelled([*METHODS, *["moments"] * isinstance(Q, Ratio)] if methods is None else methods, exact)
    if function is not None:
        one_of(function, "function", FUNCTIONS)
    if x is not None and p is not None:
        raise TypeError("give the points either as x or as p, not both")
    references, is_searched = _references(exact, x, p, function), x is None and p is None and function in (None, *TAILS)
    with collecting_warnings():
        between = np.unique([exact.isf(_BETWEEN), exact.ppf(_BETWEEN)]) if is_searched else np.empty(0)
        bulk = [each for each in _truths(exact, between) if each[0] in _tails_of(function)]
    points, verdicts = [], []
    for label, entry in entries.items():
        try:
            if function in QUANTILES:
                every, note = _measure_quantiles(label, exact, distribution_of(exact, entry), references)
                found, worst = (
                    every,
                    max((each.absolute_error for each in every if each.absolute_error >= 0), default=None),
                )
            else:
                evaluate = evaluator(exact, entry, function == "pdf")
                found, note = _measure(label, evaluate, references)
                every = found + _sampled(label, evaluate, bulk)
                worst = _worst_absolute_error(exact, evaluate, every, zooms=_ZOOMS * is_searched)
        except NotApplicableError as error:
            verdicts.append(Verdict(label, {}, {}, str(error)))
            continue
        points += found
        extremes = (worst_violation(every, claim, tail) for claim in CLAIMS for tail in ("upper", "lower"))
        depths = _depths(found, every, 0.01), _depths(found, every, 0.1)
        ranges = _ranges(found, every, 0.01), _ranges(found, every, 0.1)
        verdicts.append(Verdict(label, *depths, note, worst, tuple(filter(None, extremes)), *ranges))
    reference = f"the oracle at {_ORACLE_DPS} digits" if exact._oracle_is_quick() else "the exact method in doubles"
    return Comparison(repr(exact), reference, tuple(points), tuple(verdicts), function)


class _Reference(NamedTuple):
    tail: str
    x: float
    log_p: float
    log_density: float | None = None  # set when the density is compared


def _tails_of(function: str | None) -> tuple[str, ...]:
    return ("upper", "lower") if function in (None, "pdf") else ("lower",) if function in ("cdf", "ppf") else ("upper",)


def _truly(exact: Distribution, name: str, x: float) -> float:
    options: dict[str, Values] = {"dps": _ORACLE_DPS} if exact._oracle_is_quick() else {}
    return float(getattr(exact, name)(x, **options))


def _references(exact: Distribution, x: object, p: object, function: str | None) -> list[_Reference]:
    """The points to compare at, with their true values. Each tail is ordered from the centre outwards."""
    tails = _tails_of(function)
    if x is None and p is None:
        levels = -math.log(10) * np.array(_DEPTHS)
        with collecting_warnings():
            found = ((tail, true_tails(exact, TAILS[tail == "lower"], levels)[0]) for tail in tails)
            places = [(tail, v) for tail, points in found for v in points[~np.isnan(points)]]
    else:
        if p is not None:
            given = Numbers.of(p, "p")
            given.require((given.exact() > 0) & (given.exact() < 1), "p", "above 0 and below 1")
            x = (exact.ppf if tails == ("lower",) else exact.isf)(given.exact())
        values = Numbers.of(x, "x").finite("x").floats.ravel()
        places = [(tails[-1] if len(tails) == 1 or exact.sf(v) > 0.5 else "upper", v) for v in values]
    references = [
        _Reference(
            tail,
            float(v),
            _truly(exact, _LOGARITHMS[tail], v),
            _truly(exact, "logpdf", v) if function == "pdf" else None,
        )
        for tail, v in dict.fromkeys(places)
    ]
    return sorted(references, key=lambda reference: (reference.tail == "lower", -reference.log_p))


def _truths(exact: Distribution, x: FloatArray) -> list[tuple[str, float, float]]:
    """(tail, x, the true log probability) of the smaller tails, in doubles."""
    upper = exact.logsf(x)
    logs = np.where(upper > -math.log(2), np.log(-np.expm1(upper)), upper)
    return list(zip(np.where(upper > -math.log(2), "lower", "upper").tolist(), x.tolist(), logs.tolist(), strict=True))


def _sampled(label: str, evaluate: Evaluator, references: list[tuple[str, float, float]]) -> list[Point]:
    """A method's errors at many points, from one call for each tail. Warnings are not recorded."""
    points = []
    for tail, kind in zip(("upper", "lower"), TAILS, strict=True):
        x, truth = np.array([each[1:] for each in references if each[0] == tail]).reshape(-1, 2).T
        with collecting_warnings():
            logs, unresolved = answers(evaluate, kind, x, truth, [])
        points += [_point(label, tail, x[i], truth[i], complex(logs[i]), False) for i in np.flatnonzero(~unresolved)]
    return points


def _worst_absolute_error(exact: Distribution, evaluate: Evaluator, points: list[Point], zooms: int) -> float | None:
    """The largest absolute error. Its peaks may be kinks, so we sample ever more finely around the highest."""
    errors = {point.x: point.absolute_error for point in points if not math.isnan(point.absolute_error)}
    for _ in range(zooms if max(errors.values(), default=0) > _NOISE else 0):
        x, heights = np.array(sorted(errors.items())).T
        padded, last = np.pad(heights, 1), len(x) - 1
        peaks = np.flatnonzero((heights >= padded[:-2]) & (heights >= padded[2:]))
        around = [(x[max(i - 1, 0)], x[min(i + 1, last)]) for i in peaks[np.argsort(-heights[peaks])[:_PEAKS]]]
        with collecting_warnings():
            finer = _truths(exact, np.concatenate([np.linspace(*ends, _ZOOM_POINTS + 2)[1:-1] for ends in around]))
        errors |= {p.x: p.absolute_error for p in _sampled("", evaluate, finer) if not math.isnan(p.absolute_error)}
    return max(errors.values(), default=None)


def _point(label: str, tail: str, x: float, log_exact: float, value: complex, warned: bool) -> Point:
    change = value.real - log_exact if value.real != log_exact else 0.0
    relative = float(-1 - np.exp(change) if value.imag else np.expm1(change))
    absolute = np.exp(log_exact) * relative if abs(relative) < 1e300 else np.exp(value.real) * np.sign(relative)
    log_value = math.nan if value.imag else value.real
    return Point(label, tail, float(x), float(log_exact), log_value, abs(float(absolute)), abs(relative), warned)


def _measure(label: str, evaluate: Evaluator, references: list[_Reference]) -> tuple[list[Point], str]:
    points, notes = [], list[str]()
    for tail, x, log_p, log_density in references:
        log_exact = log_p if log_density is None else log_density
        with collecting_warnings() as messages:
            logs, unresolved = answers(evaluate, TAILS[tail == "lower"], np.array([x]), np.array([log_exact]), notes)
        if unresolved[0]:
            notes.append(UNRESOLVED)
        else:
            point = _point(label, tail, x, log_exact, complex(logs[0]), bool(messages))
            points.append(point if log_density is None else replace(point, log_p=log_p))
    return _with_notes(points, notes)


def _measure_quantiles(
    label: str, exact: Distribution, method: Distribution, references: list[_Reference]
) -> tuple[list[Point], str]:
    points, notes = [], list[str]()
    for tail, x, log_p, _ in references:
        with collecting_warnings() as messages:
            try:
                quantile = float((method.ilogsf if tail == "upper" else method.ilogcdf)(log_p))
            except (NotApplicableError, ConvergenceError) as error:
                quantile = math.nan
                notes.append(str(error))
        level = _truly(exact, _LOGARITHMS[tail], quantile)
        points.append(replace(_point(label, tail, x, log_p, complex(level), bool(messages)), quantile=quantile))
    return _with_notes(points, notes)


def _with_notes(points: list[Point], notes: list[str]) -> tuple[list[Point], str]:
    if any(point.warned for point in points):
        notes.append("warns at some points")
    return points, "; ".join(dict.fromkeys(notes))


def _depths(points: list[Point], every: list[Point], tolerance: float) -> dict[str, float | None]:
    """For each tail, -log10 p of the last of the points before the error first exceeds the tolerance anywhere."""
    depths: dict[str, float | None] = {}
    for tail in dict.fromkeys(point.tail for point in points):
        failure = min(
            (p.depth for p in every if p.tail == tail and not p.relative_error <= tolerance), default=math.inf
        )
        depths[tail] = max((p.depth for p in points if p.tail == tail and p.depth < failure), default=None)
    return depths


def _ranges(points: list[Point], every: list[Point], tolerance: float) -> Ranges:
    """For each tail, the stretches of depth between points over which the error stays within the tolerance."""
    ranges: Ranges = {}
    for tail in dict.fromkeys(point.tail for point in points):
        own, shown = sorted((p for p in every if p.tail == tail), key=lambda p: p.depth), set(map(id, points))
        runs = (run for holds, run in groupby(own, lambda p: p.relative_error <= tolerance) if holds)
        stretches = ([p.depth for p in run if id(p) in shown] for run in runs)
        ranges[tail] = tuple((depths[0], depths[-1]) for depths in stretches if depths)
    return ranges
