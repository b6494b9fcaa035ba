"""The ways in which users name the methods to be measured."""

import textwrap
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np

from qfsym.distributions.base import Distribution
from qfsym.distributions.ratio import Ratio
from qfsym.foundation.errors import ConvergenceError, NotApplicableError
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.types import Array, BoolArray, ComplexArray, FloatArray, Kind, Options, Values
from qfsym.laws.approx.function import log_tail
from qfsym.laws.approx.trials import Formula
from qfsym.laws.methods import Method, name_of, takes

Entry: TypeAlias = Method | tuple[Method, Options] | Distribution | Callable[..., object]
Entries: TypeAlias = Entry | Iterable[Entry] | Mapping[str, Entry]
# An evaluator takes the tail, x and the true logarithms. It returns the method's logarithms, which are complex for a
# negative probability. It also marks the values lost in the rounding of a user's result, which say nothing about the
# method.
Evaluator: TypeAlias = Callable[[Kind, Array, Array], tuple[Array, Array]]
UNRESOLVED = "its floats do not resolve the far tails, which are left out; return an mpmath number with enough digits"


def labelled(methods: Values, subject: Distribution | None = None) -> dict[str, Entry]:
    """A label for each entry. A distribution of the subject is labelled by its method, and any other by its repr."""
    if isinstance(methods, Mapping):
        return {str(label): entry for label, entry in methods.items()}
    if isinstance(methods, str | Distribution | Formula) or callable(methods):
        methods = [methods]
    entries: dict[str, Entry] = {}
    for entry in methods:
        name, options = entry if isinstance(entry, tuple) else (entry, {})
        if isinstance(entry, Distribution):
            name, options = entry.method, entry._options
        label = name_of(name)
        label += f"({', '.join(f'{k}={v}' for k, v in options.items())})" if options else ""
        if isinstance(entry, Distribution) and not (subject and entry._is_the_variable_of(subject)):
            label = textwrap.shorten(repr(entry), 60)
        entries[label if label not in entries else f"{label} {len(entries) + 1}"] = entry
    return entries


def evaluator(exact: Distribution, entry: Entry, is_a_density: bool = False) -> Evaluator:
    if is_a_density or not callable(entry):
        law = distribution_of(exact, entry)._law
        return lambda kind, x, truth: (
            law.log_values("pdf" if is_a_density else kind, Numbers.of(x, "x")),
            np.zeros(x.shape, dtype=bool),
        )
    function = entry if takes(entry, 1) else partial(entry, exact)

    def evaluate(kind: Kind, x: FloatArray, truth: FloatArray) -> tuple[Array, BoolArray]:
        logs, floors = np.array([log_tail(function, kind, point) for point in x.tolist()]).T
        return logs, np.maximum(logs.real, truth) < floors.real

    return evaluate


def distribution_of(exact: Distribution, entry: Entry) -> Distribution:
    """The entry as a whole distribution. A plain function needs this to have a density and quantiles."""
    if isinstance(entry, Distribution):
        return entry
    if isinstance(entry, str | tuple | Formula):
        name, options = entry if isinstance(entry, tuple) else (entry, {})
        return exact.using(name, **options)
    if not callable(entry):
        raise TypeError(f"methods must hold names, (name, options) pairs or functions, not {entry!r}")
    function = partial(_of_x_alone, entry) if takes(entry, 1) else entry
    return exact.using(function, of="ratio") if isinstance(exact, Ratio) else exact.using(function)


def _of_x_alone(function: Callable[..., object], _: Distribution, x: object) -> object:
    return function(x)


def answers(
    evaluate: Evaluator, kind: Kind, x: FloatArray, truth: FloatArray, notes: list[str]
) -> tuple[FloatArray | ComplexArray, BoolArray]:
    """The result of `evaluate`, with NaN where the method has no answer. The reasons are added to `notes`."""
    try:
        return evaluate(kind, x, truth) if x.size else (x, np.zeros(0, dtype=bool))
    except (NotApplicableError, ConvergenceError) as error:
        if x.size == 1:
            notes.append(str(error))
            return np.full(1, np.nan), np.zeros(1, dtype=bool)
    logs, unresolved = zip(*(answers(evaluate, kind, x[[i]], truth[[i]], notes) for i in range(x.size)), strict=True)
    return np.concatenate(logs), np.concatenate(unresolved)
