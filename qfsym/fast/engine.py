"""The exact method by the chosen engine. NumPy takes over wherever the compiled one's error is too large."""

import functools
import importlib
from collections.abc import Callable
from types import ModuleType

import numpy as np

from qfsym.cgf.arithmetic import where
from qfsym.cgf.tails import ASK
from qfsym.cgf.terms import TOLERANCE, Terms
from qfsym.fast import contour, quantiles
from qfsym.foundation.engines import current_engine
from qfsym.foundation.fallback import TRUSTED, evaluate
from qfsym.foundation.types import Doubles, FloatArray, IntArray, Kind, Values

INVERSE = {"sf": "isf", "cdf": "ppf"}
_CENTRAL = np.zeros(1)


@functools.cache
def _entries() -> ModuleType:
    return importlib.import_module("qfsym.fast.compiled.entries")


def compiled_entries() -> ModuleType | None:
    """`compiled.entries`, if that is the engine."""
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
    """`entries.many`, with arrays of the one type that it is compiled for."""
    if not weights.size:
        return np.full((2, len(x)), np.inf)
    doubles = [
        np.require(values, float, ["C", "A", "W"]).reshape(-1)
        for values in (weights, df, nc, np.broadcast_to(sigma, len(x)), x)
    ]
    places = [np.require(values, np.intp, ["C", "A", "W"]) for values in (starts, lengths)]
    return _entries().many(*doubles[:4], *places, doubles[4], ask)


def _compiled(terms: Terms, x: Values, ask: int) -> Values:
    """None if it is not the engine."""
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


def _by_numpy(terms: Terms, x: Doubles, kind: Kind) -> tuple[FloatArray | float, FloatArray | float]:
    value, error = contour.log_values(terms, x, kind)
    # Most single calls meet the stricter of the two tolerances, and need not ask which applies.
    strict = type(x) is not np.ndarray and error < TRUSTED * TOLERANCE
    return value, error / (TOLERANCE if strict else terms.tolerance())


def _quantiles_by_numpy(terms: Terms, log_p: Doubles, side: Kind) -> tuple[FloatArray | float, FloatArray | float]:
    roots = quantiles.solve(terms, side, log_p)
    return roots, 0 * roots  # NaN, and so too large, where it has found none


def _by_either(
    by_numpy: Callable[[Terms, Values, Kind], tuple[Values, Values]], terms: Terms, given: Values, kind: Kind, ask: int
) -> tuple[Values, Values]:
    found = _compiled(terms, given, ask)
    if found is None or (type(given) is not np.ndarray and not found[1] <= TRUSTED):
        return by_numpy(terms, given, kind)
    if type(given) is not np.ndarray:
        return found
    return evaluate([lambda rows: tuple(found), lambda rows: by_numpy(terms.take(rows), given[rows], kind)], len(given))


def log_values(terms: Terms, x: Values, kind: Kind) -> tuple[Values, Values]:
    """Logarithms at points inside the support, and their errors in tolerances."""
    return _by_either(_by_numpy, terms, x, kind, ASK[kind])


def solve(terms: Terms, side: Kind, log_p: Doubles) -> FloatArray | float:
    """As `quantiles.solve`."""
    roots, errors = _by_either(_quantiles_by_numpy, terms, log_p, side, ASK[INVERSE[side]])
    return where(errors <= TRUSTED, roots, np.nan)
