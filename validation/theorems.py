"""The results that are theorems about this one CGF, and so do not follow when it is changed.

Each has the identity on which it rests. docs/architecture.md names them, and a test checks each.
"""

from collections.abc import Callable

import sympy as sp

from qfsym.symbolic.form import NORMAL, TERM, df, log_normal_mean, nc, shift, sigma, t, weight


def _is_zero(expr: sp.Expr) -> bool:
    return bool(sp.simplify(expr) == 0)


def _the_remainder_of_the_proof() -> bool:
    """Steps 2 to 4 of the bound in docs/theory/proofs.md take the CGF apart in this way."""
    g = 1 - 2 * weight * t
    return _is_zero(TERM + df / 2 * sp.log(g) - nc / 2 * (1 / g - 1)) and _is_zero(NORMAL.diff(t, 2) - sigma**2)


def _a_term_is_a_normal_square() -> bool:
    """Whatever works on the normal vector itself, and not on its terms, needs this."""
    z = sp.Dummy("z", real=True)
    square, line = (log_normal_mean(t * q, z) for q in (weight * (z + sp.sqrt(nc)) ** 2, sigma * z + shift))
    return _is_zero(TERM.subs(df, 1) - square) and _is_zero(NORMAL - line)


IDENTITIES: dict[str, Callable[[], bool]] = {
    "the remainder of the proof": _the_remainder_of_the_proof,
    "draws, and what tilts the normal vector": _a_term_is_a_normal_square,
}
