"""Saddlepoint approximations, in forms that stay regular at the mean.

With s the saddlepoint, v = s sqrt(K''(s)) and w = sign(s) sqrt(2 (s K'(s) - K(s))). The textbook
formulas divide by v and w, which vanish at the mean. Expanding K(0) = 0 around s gives

    w^2 = v^2 (1 + v e),    e = -rho3 / 3 + rho4 v / 12 + rest v^2,

with rho3 and rho4 the standardised cumulants at s. In terms of e the poles cancel exactly.
"""

import sympy as sp

from qfsym.symbolic.form import TERM, TERM_DERIVATIVE, df, nc, order, t, weight

v, w, rho3, rho4, rest, excess = sp.symbols("v w rho3 rho4 rest excess", real=True)
root = sp.Symbol("root", positive=True)  # w / v
exponent, curvature = sp.symbols("exponent curvature", real=True)

SERIES_TERMS = 26  # in doubles the series then serves up to |2 weight| = eps^(1/26) = 1/4


def taylor_term(k: int, size: sp.Expr) -> sp.Expr:
    """The k-th term of s K'(s) - K(s) expanded around s, where size = s^k K^(k)(s)."""
    return (-1) ** k * size / sp.factorial(k)


def _tilted_term(k: int) -> sp.Expr:
    """One term's share of `taylor_term`; weight and nc are the tilted ones, weight times s."""
    return taylor_term(k, TERM_DERIVATIVE.subs({order: k, t: 0}))


# One term's share of w^2 / 2 beyond the fourth order, over weight^5: as a series, and directly.
REST_SERIES = sp.Add(
    *(
        parameter
        * sp.horner(
            sp.Add(*(_tilted_term(5 + k).diff(parameter) for k in range(SERIES_TERMS))).expand() / weight**5, weight
        )
        for parameter in (df, nc)
    )
)
LEADING_TERMS = sp.Add(*(sp.factor(_tilted_term(k)) for k in (2, 3, 4)))
LEGENDRE_TERM = t * TERM.diff(t) - TERM

EXCESS = sp.expand(2 * (taylor_term(3, rho3 * v**3) + taylor_term(4, rho4 * v**4)) / v**3 + rest * v**2)

# Barndorff-Nielsen's tail is Phi(-r*). Lugannani and Rice's is Phi(-w) + phi(w) * correction.
R_STAR = w + sp.log(v / w) / w
FIRST_CORRECTION = 1 / v - 1 / w
SECOND_CORRECTION = (rho4 / 8 - 5 * rho3**2 / 24) / v - 1 / v**3 - rho3 / (2 * v**2) + 1 / w**3

# Daniels's density, from exponent = K(s) - s x and curvature = K''(s).
LOG_DENSITY = exponent - sp.log(2 * sp.pi * curvature) / 2


def _regular_first() -> sp.Expr:
    return sp.factor(FIRST_CORRECTION.subs(w, v * root).subs(v, (root**2 - 1) / excess))


def _regular_second() -> sp.Expr:
    """The second correction without its poles at the mean.

    We split root^-3 into its quadratic Taylor polynomial in v e, whose poles cancel those of the rest, and a remainder.
    """
    step = sp.Dummy("step")
    taylor = sp.series((1 + step) ** sp.Rational(-3, 2), step, 0, 3).removeO()
    remainder = sp.factor((root**-3 - taylor.subs(step, root**2 - 1)) / (root**2 - 1) ** 3)
    polynomial = SECOND_CORRECTION.subs(w**-3, taylor.subs(step, v * EXCESS) / v**3)
    return sp.horner(sp.expand(polynomial), v) + excess**3 * remainder


ROOT = sp.sqrt(1 + v * excess)
REGULAR_FIRST_CORRECTION = _regular_first()
REGULAR_SECOND_CORRECTION = _regular_second()
REGULAR_R_STAR = sp.expand_log(R_STAR.subs(w, v * root).subs(root, ROOT), force=True)
R_STAR_AT_MEAN = sp.limit(REGULAR_R_STAR, v, 0)
