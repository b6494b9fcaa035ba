"""The exact method by the chosen engine. NumPy takes over wherever the compiled one's error is too large."""

import functools
import importlib
from collections.abc import Callable
from types import ModuleType

import numpy as np

from qfsym.cgf.tails import ASK
from qfsym.cgf.terms import Terms
from qfsym.fast import contour, quantiles
from qfsym.foundation.engines import current_engine
from qfsym.foundation.fallback import Estimate, evaluate
from qfsym.foundation.types import Doubles, FloatArray, IntArray, Kind, Values

INVERSE = {"sf": "isf", "cdf": "ppf"}
_CENTRAL = np.zeros(1)


@functools.cache
def _entries() -> ModuleType:
    return importlib.import_module("qfsym.fast.compiled.entries")


def compiled_entries() -> ModuleType | None:
    """The module of compiled functions, or None if the engine is NumPy."""
    return _entries() if current_engine() == "numba" else None


def end_to_end(
    weights: FloatArray,
    df: FloatArray,
    nc: FloatArray,
    sigma: FloatArray | float,
    starts: IntArray,
    lengths: IntArray,
    x: FloatArray,
    ask: int,
) -> FloatArray:
    """Call `entries.many` on forms that are stored end to end, in the array types that it is compiled for."""
    if not weights.size:
        return np.array(Estimate.unknown(len(x))[:3])
    doubles = [
        np.require(values, float, ["C", "A", "W"]).reshape(-1)
        for values in (weights, df, nc, np.broadcast_to(sigma, len(x)), x)
    ]
    places = [np.require(values, np.intp, ["C", "A", "W"]) for values in (starts, lengths)]
    return _entries().many(*doubles[:4], *places, doubles[4], ask)


def _compiled(terms: Terms, x: Values, ask: int) -> Values:
    """The compiled engine's answer, or None if that engine is not chosen or cannot take the form."""
    entries = compiled_entries()
    if entries is None or terms.slopes is not None:
        return None
    nc = _CENTRAL if terms.nc is None else terms.nc
    if type(x) is not np.ndarray:
        return entries.one(terms.weights, terms.df, nc, float(terms.sigma), x, ask)
    width = terms.weights.shape[-1]
    starts = np.arange(len(x)) * (width if terms.weights.ndim == 2 else 0)
    df = np.broadcast_to(terms.df, terms.weights.shape)
    return end_to_end(terms.weights, df, nc, terms.sigma, starts, np.full(len(x), width), x, ask)


def _by_either(by_numpy: Callable[[Terms, Values], Estimate], terms: Terms, given: Values, ask: int) -> Estimate:
    if (compiled := _compiled(terms, given, ask)) is None:
        return by_numpy(terms, given)
    found, tolerance = Estimate(*compiled), terms.tolerance()
    if type(given) is not np.ndarray:
        return found if tolerance.accepts(found) else by_numpy(terms, given)
    return evaluate([lambda _: found, lambda rows: by_numpy(terms.take(rows), given[rows])], len(given), tolerance)


def log_values(terms: Terms, x: Values, kind: Kind) -> Estimate:
    """The log tail or log density at points inside the support."""
    return _by_either(lambda chosen, points: contour.log_values(chosen, points, kind), terms, x, ASK[kind])


def solve(terms: Terms, side: Kind, log_p: Doubles) -> Estimate:
    """The quantiles of `quantiles.solve`, by the chosen engine."""
    return _by_either(lambda chosen, levels: quantiles.solve(chosen, side, levels), terms, log_p, ASK[INVERSE[side]])
