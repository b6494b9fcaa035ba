"""Ball-arithmetic kernels, generated from qfsym/symbolic/kernels.py. Do not edit.

Regenerate with `python -m qfsym.symbolic.generate`.
"""

from qfsym.foundation.types import Ball, ComplexBall


def term_gap(t: ComplexBall, weight: Ball) -> ComplexBall:
    """The argument of the CGF's logarithm."""
    return -2*t*weight + 1


def term_cgf(t: ComplexBall, weight: Ball, df: Ball, nc: Ball) -> ComplexBall:
    """One term's K(t), for complex t."""
    c0 = -2*t*weight + 1
    return -df*(c0).log(analytic=True)/2 + nc*t*weight/c0


def term_cgf_slope(t: ComplexBall, weight: Ball, df: Ball, nc: Ball) -> ComplexBall:
    """One term's K'(t), for complex t."""
    c0 = 2*t
    c1 = -c0*weight + 1
    c2 = weight/c1
    return c0*nc*weight**2/c1**2 + c2*df + c2*nc


def term_cgf_curvature(t: ComplexBall, weight: Ball, df: Ball, nc: Ball) -> ComplexBall:
    """One term's K''(t), for complex t."""
    c0 = t*weight
    c1 = 2*c0 - 1
    return 2*weight**2*(-4*c0*nc/c1 + df + 2*nc)/c1**2


def normal_derivatives(t: ComplexBall, sigma: Ball, x: Ball) -> tuple[ComplexBall, Ball]:
    """The first two derivatives of the normal term's K(t) - t x."""
    c0 = sigma**2
    return c0*t - x, c0


def noncentral_term(t: ComplexBall, weight: Ball, nc: Ball) -> ComplexBall:
    """The noncentral part of K(t), for complex t."""
    c0 = t*weight
    return c0*nc/(1 - 2*c0)


def normal_exponent(t: ComplexBall, sigma: Ball, x: Ball) -> ComplexBall:
    """The normal term's part of K(t), less t x."""
    return t*(sigma**2*t/2 - x)
