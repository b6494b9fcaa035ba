"""Evaluate each method beside the oracle."""

import math

import numpy as np

from qfsym.comparison.entries import Entries, Evaluator, evaluator, labelled
from qfsym.comparison.result import Comparison, Point, Verdict
from qfsym.distributions.base import Distribution
from qfsym.distributions.ratio import Ratio
from qfsym.foundation.errors import ConvergenceError, NotApplicableError, collecting_warnings
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import RealsLike, Values
from qfsym.laws.methods import METHODS

_DEPTHS = (math.log10(2), 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 30, 50, 75, 100)
_ORACLE_DPS = 20


@isolated
def compare(Q: Distribution, x: RealsLike | None = None, methods: Entries | None = None) -> Comparison:
    """The error of each method in the smaller tail at each x, against the oracle.

    Parameters
    ----------
    Q : QuadForm or Ratio
        The variable.
    x : array_like, optional
        By default from the median to probabilities of 1e-100 in both tails.
    methods : list or dict, optional
        By default all. An entry is a name, an `Approximation`, a pair ``(name, options)``, a distribution such as
        ``Q.using("liu")``, or your own function ``f(x)`` or ``f(Q, x)`` for the upper tail. A dict labels them.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> result = qfsym.compare(qfsym.QuadForm([0.6, 0.3, 0.1]), [5, 100], ["liu", "saddlepoint"])
    >>> [f"{point.relative_error:.2f}" for point in result.points]
    ['0.01', '1.00', '0.03', '0.14']
    """
    if not isinstance(Q, Distribution):
        raise TypeError(f"Q must be a QuadForm or a Ratio, not {type(Q).__name__}")
    exact = Q.using("exact")
    entries = labelled([*METHODS, *["moments"] * isinstance(Q, Ratio)] if methods is None else methods)
    references = _references(exact, x)
    points, verdicts = [], []
    for label, entry in entries.items():
        try:
            evaluate = evaluator(exact, entry)
        except NotApplicableError as error:
            verdicts.append(Verdict(label, {}, {}, str(error)))
            continue
        found, note = _measure(label, evaluate, references)
        points += found
        verdicts.append(Verdict(label, _depths(found, 0.01), _depths(found, 0.1), note))
    reference = f"the oracle at {_ORACLE_DPS} digits" if exact._oracle_is_quick() else "the exact method in doubles"
    return Comparison(repr(exact), reference, tuple(points), tuple(verdicts))


def _references(exact: Distribution, x: object) -> list[tuple[str, float, float]]:
    """(tail, x, the true log probability), each tail from the centre outwards."""
    if x is None:
        levels = -math.log(10) * np.array(_DEPTHS)
        with collecting_warnings():
            places = [("upper", v) for v in exact.ilogsf(levels)] + [("lower", v) for v in exact.ilogcdf(levels)]
    else:
        values = Numbers.of(x, "x").finite("x").floats.ravel()
        places = [("upper" if exact.sf(v) <= 0.5 else "lower", v) for v in values]
    options: dict[str, Values] = {"dps": _ORACLE_DPS} if exact._oracle_is_quick() else {}
    references = []
    for tail, value in dict.fromkeys(places):
        log_p = float((exact.logsf if tail == "upper" else exact.logcdf)(value, **options))
        if log_p > -math.inf or x is not None:  # a deep quantile can round to the end of the support
            references.append((tail, float(value), log_p))
    return sorted(references, key=lambda reference: (reference[0] == "lower", -reference[2]))


def _measure(label: str, evaluate: Evaluator, references: list[tuple[str, float, float]]) -> tuple[list[Point], str]:
    points, notes = [], []
    for tail, x, log_exact in references:
        with collecting_warnings() as messages, np.errstate(all="ignore"):
            try:
                value = complex(evaluate("sf" if tail == "upper" else "cdf", np.array(x)))
            except (NotApplicableError, ConvergenceError) as error:
                value = complex(math.nan)
                notes.append(str(error))
            change = value.real - log_exact if value.real != log_exact else 0.0
            relative = float(-1 - np.exp(change) if value.imag else np.expm1(change))
            absolute = np.exp(log_exact) * relative if abs(relative) < 1e300 else np.exp(value.real) * np.sign(relative)
        log_value = math.nan if value.imag else value.real
        points.append(Point(label, tail, x, log_exact, log_value, abs(float(absolute)), abs(relative), bool(messages)))
    if any(point.warned for point in points):
        notes.append("warns at some points")
    return points, "; ".join(dict.fromkeys(notes))


def _depths(points: list[Point], tolerance: float) -> dict[str, float | None]:
    """For each tail, -log10 p of the last point before the error first exceeds the tolerance."""
    depths: dict[str, float | None] = {}
    failed = set()
    for point in points:
        depths.setdefault(point.tail, None)
        if not point.relative_error <= tolerance:
            failed.add(point.tail)
        if point.tail not in failed and math.isfinite(point.depth):
            depths[point.tail] = point.depth
    return depths
