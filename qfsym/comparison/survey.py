"""Measure methods on many forms."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import suppress

import numpy as np

from qfsym.cgf.tails import TAILS
from qfsym.comparison.atlas import DEPTHS, Atlas
from qfsym.comparison.entries import Entries, Entry, Evaluator, answers, evaluator, labelled
from qfsym.comparison.families import FAMILIES, Case
from qfsym.distributions.base import Distribution
from qfsym.foundation.errors import NotApplicableError, collecting_warnings
from qfsym.foundation.inputs import Numbers, one_of, whole_number
from qfsym.foundation.isolation import isolated
from qfsym.foundation.parallel import starmap
from qfsym.foundation.terminal import new_bar
from qfsym.foundation.types import BoolArray, FloatArray, Kind, Values

_APPROXIMATIONS = ("saddlepoint", "lugannani-rice", "liu", "pearson", "satterthwaite", "wood")
_AT_THE_DEPTH = 0.01  # a quantile that misses its depth by more than this share was rounded to an end


@isolated
def atlas(
    methods: Entries | None = None,
    forms: Iterable[Distribution] | Mapping[str, Iterable[Distribution]] | None = None,
    *,
    families: Iterable[str] | None = None,
    count: int = 100,
    depths: Iterable[float] | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Atlas:
    """The median and the worst error of each method over many forms, from p = 0.3 to 1e-300 in both tails.

    The truth is the exact method in doubles, so errors below about 1e-12 of a logarithm mean nothing. Where a method
    answers on some forms only, it has an infinite error on the others.

    Parameters
    ----------
    methods : list or dict, optional
        As in `compare`, where a function is ``f(Q, x)``. By default the saddlepoint methods and the simple fits.
    forms : list of QuadForm or Ratio, or a dict of such lists, optional
        Your own, instead of the seeded ones. The keys of a dict name their families.
    families : list of str, optional
        Only these of the seeded families, which the manual lists.
    count : int
        The seeded forms of each family.
    depths : list of float, optional
        The points of each tail, as ``-log10 p``. By default there are 11, from 0.5 to 300.
    executor : concurrent.futures.Executor, optional
        It shares out the forms.
    progress : bool, optional
        Whether to show a progress bar. By default it is shown on a terminal and in a notebook.

    Returns
    -------
    Atlas

    See Also
    --------
    compare, worst_case, Atlas

    Notes
    -----
    The forms are seeded, so a result can be repeated. :doc:`/docs/methods` lists the families.

    Examples
    --------
    >>> found = qfsym.atlas(["liu", "saddlepoint"], families=["few terms"], count=10)
    >>> [found.worst(method, depth=8).error < 0.2 for method in found.methods]
    [False, True]
    """
    entries = labelled(_APPROXIMATIONS if methods is None else methods)
    if not entries or any(isinstance(entry, Distribution) for entry in entries.values()):
        raise TypeError("methods must hold names, Approximations, (name, options) pairs or functions f(Q, x)")
    subjects = _seeded(families, whole_number(count, "count", 1, 10**6)) if forms is None else _own(forms, families)
    chosen = DEPTHS if depths is None else _checked_depths(depths)
    tasks = [(subject, list(entries.values()), chosen) for _, subject in subjects]
    results = starmap(_measured, tasks, executor)
    bar = new_bar(progress, True, iterable=results, desc="atlas", total=len(tasks), leave=False, unit=" forms")
    x, errors, unresolved = zip(*bar, strict=True)
    sources = [subject.source() if isinstance(subject, Case) else f"qfsym.{subject!r}" for _, subject in subjects]
    names = tuple(family for family, _ in subjects)
    signed = np.array(errors)
    return Atlas(tuple(entries), names, tuple(sources), np.array(x), abs(signed), chosen, np.array(unresolved), signed)


def _checked_depths(depths: object) -> tuple[float, ...]:
    given = Numbers.of(depths, "depths").finite("depths").positive("depths").floats
    if not given.size:
        raise ValueError("depths must hold at least one")
    return tuple(int(depth) if depth.is_integer() else depth for depth in np.unique(given).tolist())


def _seeded(families: Iterable[str] | None, count: int) -> list[tuple[str, Case | Distribution]]:
    names = FAMILIES if families is None else [families] if isinstance(families, str) else list(families)
    if not names:
        raise ValueError("families must name at least one")
    return [(one_of(name, "a family", FAMILIES), Case(name, index)) for name in names for index in range(count)]


def _own(forms: Values, families: object) -> list[tuple[str, Case | Distribution]]:
    if families is not None:
        raise TypeError("families chooses among the seeded forms, so it does not go with forms")
    groups = forms if isinstance(forms, Mapping) else {"your forms": forms}
    listed = [
        (str(name), form)
        for name, group in groups.items()
        for form in ([group] if isinstance(group, Distribution) else group)
    ]
    if not listed or not all(isinstance(form, Distribution) for _, form in listed):
        raise TypeError("forms must hold at least one QuadForm or Ratio, and nothing else")
    return [(name, form.using("exact")) for name, form in listed]


def true_tails(form: Distribution, kind: Kind, levels: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The points with these log probabilities, or NaN where no double has one, and their own log probabilities."""
    x = form.ilogsf(levels) if kind == "sf" else form.ilogcdf(levels)
    truth = form._law.log_values(kind, Numbers(x))
    return np.where(abs(truth / levels - 1) < _AT_THE_DEPTH, x, np.nan), truth


def signed_errors(evaluate: Evaluator, kind: Kind, x: FloatArray, truth: FloatArray) -> tuple[FloatArray, BoolArray]:
    """log(answer / truth), or NaN where there is no answer; and where a function's floats are too coarse."""
    errors, unresolved, usable = np.full(len(x), np.nan), np.zeros(len(x), dtype=bool), ~np.isnan(x)
    values, unresolved[usable] = answers(evaluate, kind, x[usable], truth[usable], [])
    errors[usable] = np.where((values.imag == 0) | np.isnan(values), values.real - truth[usable], -np.inf)
    return np.where(unresolved, np.nan, errors), unresolved


def _measured(
    subject: Case | Distribution, entries: list[Entry], depths: tuple[float, ...]
) -> tuple[FloatArray, FloatArray, BoolArray]:
    """Measure one form. Returns x by tail and depth, and for each method its errors and its unresolved points."""
    form, levels = subject.form() if isinstance(subject, Case) else subject, -math.log(10) * np.array(depths)
    errors = np.full((len(entries), len(TAILS), len(depths)), np.nan)
    unresolved = np.zeros(errors.shape, dtype=bool)
    with collecting_warnings(), np.errstate(all="ignore"):
        x, truth = np.array([true_tails(form, kind, levels) for kind in TAILS]).swapaxes(0, 1)
        for row, lost, entry in zip(errors, unresolved, entries, strict=True):
            with suppress(NotApplicableError):
                evaluate = evaluator(form, entry)
                for tail, kind in enumerate(TAILS):
                    row[tail], lost[tail] = signed_errors(evaluate, kind, x[tail], truth[tail])
    return x, errors, unresolved
