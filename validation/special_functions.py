"""Each of SciPy's functions that the generator prints, against mpmath or the oracle, over all that it is used for."""

import math
from collections.abc import Callable

import mpmath
import numpy as np
import sympy as sp
from scipy import special

from qfsym import QuadForm
from qfsym.foundation.text import markdown_table
from qfsym.foundation.types import Mp
from qfsym.symbolic import tail_formulas
from qfsym.symbolic.approximation import DOUBLES, LARGEST_SHAPE
from qfsym.symbolic.printer import Kernel, compile_kernel

# Of a tail's logarithm as docs/accuracy.md measures it; or else relative, over 1 plus the condition number.
TOLERANCE = 1e-12
_a, _b, _z = sp.symbols("a b z", real=True)
_OF_ONE_ARGUMENT: dict[sp.Expr, tuple[Callable[[Mp], Mp], float]] = {
    tail_formulas.erfc(_z): (mpmath.erfc, 26),
    sp.erfcinv(_z): (lambda z: mpmath.findroot(lambda u: mpmath.log(mpmath.erfc(u) / z), special.erfcinv(float(z))), 2),
    sp.gamma(_z): (mpmath.gamma, 170),
    sp.factorial(_z): (mpmath.factorial, 169),
    sp.loggamma(_z): (mpmath.loggamma, 1e300),
    sp.polygamma(0, _z): (lambda z: mpmath.psi(0, z), 1e300),
    sp.polygamma(1, _z): (lambda z: mpmath.psi(1, z), 1e150),
}


def _printed(formula: sp.Expr) -> Callable[..., float]:
    return compile_kernel(Kernel("f", "", [_a, _b, _z], [formula]), DOUBLES)


def _of_one_argument(formula: sp.Expr, count: int, rng: np.random.Generator) -> list[float]:
    (true, reach), printed, errors = _OF_ONE_ARGUMENT[formula], _printed(formula), []
    sizes = np.append(10 ** rng.uniform(-100, math.log10(reach), count), rng.uniform(0, min(reach, 170), count))
    for z in (sizes * np.where(sizes < 1e3, rng.choice([1, 1, -1], len(sizes)), 1)).tolist():
        if math.isfinite(value := printed(0, 0, z)):  # the rest goes to mpmath
            exact, moved = true(mpmath.mpf(z)), true(z * (1 + mpmath.mpf(10) ** -20))
            errors.append(float(abs(value - exact) / (abs(exact) + abs(moved - exact) * 1e20)))
    return errors


def _of_a_tail(formula: sp.Expr, count: int, rng: np.random.Generator) -> list[float]:
    printed, errors = _printed(formula), []
    for _ in range(count):
        (a, b), level = 10 ** rng.uniform(-3, math.log10(LARGEST_SHAPE) + 1, 2), math.exp(-(10 ** rng.uniform(-1, 2.8)))
        if isinstance(formula, tail_formulas.beta_cdf):
            z = special.betaincinv(a, b, level)
            form, x = (
                QuadForm([1 - sp.Rational(z), -z] if 0 < z < 1 else [1], 2 * np.array([a, b])[: 1 + (0 < z < 1)]),
                0,
            )
        else:
            z = (special.gammainccinv if isinstance(formula, tail_formulas.gamma_sf) else special.gammaincinv)(a, level)
            form, x = QuadForm([0.5], 2 * a), z
        if 1e-300 < z != 1 and (value := printed(a, b, z)) == value:
            true = float((form.logsf if isinstance(formula, tail_formulas.gamma_sf) else form.logcdf)(x, dps=16))
            if value > 1e-300 or true > -690:
                errors.append(abs(np.log(value) - true) / max(1, -true))
    return errors


def run(count: int) -> tuple[str, list[str]]:
    """The report's section, and the failures."""
    rng = np.random.default_rng(0)
    tails = tail_formulas.gamma_sf(_a, _z), tail_formulas.gamma_cdf(_a, _z), tail_formulas.beta_cdf(_a, _b, _z)
    with mpmath.workdps(45), np.errstate(all="ignore"):
        errors = {formula: _of_one_argument(formula, count, rng) for formula in _OF_ONE_ARGUMENT}
        errors |= {formula: _of_a_tail(formula, count, rng) for formula in tails}
    rows = [[f"`{formula}`", str(len(found)), f"{max(found):.0e}"] for formula, found in errors.items()]
    section = f"""## SciPy's functions

A user's formula is evaluated in doubles only with the SciPy functions below, because only those have been measured.
Each is compared with mpmath at random arguments, over the whole range in which qfsym uses it.
For a tail the error is that of its logarithm. For any other function it is the relative error, divided by 1 plus the
condition number. Up to {TOLERANCE:.0e} is allowed.

{markdown_table(["function", "points", "worst error"], rows)}
"""
    return section, [
        f"{formula} errs by {max(found):.1e}" for formula, found in errors.items() if max(found) > TOLERANCE
    ]
