"""Every generated kernel against its twins and against the SymPy expression that it was printed from."""

import importlib
import math
from collections.abc import Callable
from fractions import Fraction

import flint
import mpmath
import numpy as np
import sympy as sp

from qfsym.foundation.precision import mp, to_mp, working
from qfsym.foundation.text import markdown_table
from qfsym.foundation.types import Mp
from qfsym.symbolic.kernels import all_kernels
from qfsym.symbolic.printer import Kernel

# The points are random, so a formula may cancel a few digits there.
TOLERANCES = {"numpy": 1e-10, "numba": 1e-10, "mpmath": 1e-30, "flint": 1e-10, "rational": 1e-30}
_CONVERT: dict[str, Callable[[Fraction], object]] = {
    "numpy": np.float64,
    "numba": float,
    "mpmath": to_mp,
    "flint": lambda value: flint.acb(float(value)),
    "rational": Fraction,
}


def _draw(symbol: sp.Symbol, rng: np.random.Generator) -> Fraction | int:
    if symbol.is_integer:
        return int(rng.integers(3, 7) if symbol.is_positive else rng.integers(0, 3))
    return Fraction(rng.uniform(0.1, 0.6) * (1 if symbol.is_nonnegative else rng.choice([1, 1, -1])))


def _errors(kernel: Kernel, samples: int) -> dict[str, float]:
    rng, worst, found = (np.random.default_rng(0), {backend.name: 0.0 for backend in kernel.backends}, 0)
    for _ in range(100 * samples):
        values = [_draw(symbol, rng) for symbol in kernel.arguments]
        point = {
            symbol: sp.Integer(v) if isinstance(v, int) else sp.Float(float(v), 50)
            for symbol, v in zip(kernel.arguments, values, strict=True)
        }
        expected = [sp.sympify(result).xreplace(point).evalf(45) for result in kernel.results]
        if not all(value.is_real for value in expected):
            continue  # outside the formula's domain
        for name in worst:
            function = getattr(importlib.import_module(f"qfsym.generated.{name}_kernels"), kernel.name)
            with working(45):
                results = function(*(v if isinstance(v, int) else _CONVERT[name](v) for v in values))
                for result, true in zip(results if isinstance(results, tuple) else [results], expected, strict=True):
                    error = float(abs(_as_number(result) / mp.mpf(str(true)) - 1))
                    worst[name] = max(worst[name], math.inf if math.isnan(error) else error)
        found += 1
        if found == samples:
            return worst
    raise ValueError(f"no point in the domain of {kernel.name} was found")


def _as_number(result: object) -> Mp:
    if isinstance(result, flint.acb):
        return mp.convert(complex(result))
    return to_mp(result) if isinstance(result, Fraction) else mp.convert(result)


def run(samples: int) -> tuple[str, list[str]]:
    """The report's section, and the failures."""
    with mpmath.workdps(15):
        errors = {kernel.name: _errors(kernel, samples) for kernel in all_kernels()}
    failures = [
        f"qfsym.generated.{backend}_kernels.{name}  # differs from its SymPy source by {error:.1e}"
        for name, found in errors.items()
        for backend, error in found.items()
        if not error <= TOLERANCES[backend]
    ]
    rows = []
    for backend, tolerance in TOLERANCES.items():
        own = {name: found[backend] for name, found in errors.items() if backend in found}
        worst = max(own, key=own.__getitem__)
        rows.append([backend, str(len(own)), f"{own[worst]:.0e}", f"`{worst}`", f"{tolerance:.0e}"])
    section = f"""## The generated kernels

Each of the {len(errors)} formulas is printed as code for several kinds of number, and the printing could go wrong.
So each printed kernel is compared with its SymPy source at 45 digits, at {samples} random points.
The mpmath kernels work at 45 digits, and those for python-flint's balls at a double's precision.

{markdown_table(["printed for", "kernels", "worst relative error", "worst kernel", "allowed"], rows)}
"""
    return section, failures
