"""What every exact route shares: the ends of the support, and one tail from the other."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import TypeAlias

from qfsym.cgf.parameters import Parameters
from qfsym.cgf.tails import CLEARLY_SMALLER
from qfsym.foundation.precision import log_complement, mp, to_mp, working
from qfsym.foundation.types import Kind, Mp
from qfsym.generated import mpmath_kernels, rational_kernels

# A route takes (form, x - shift, density, dps). It returns log P(Q > x) or the log density, within 10^-dps.
Route: TypeAlias = Callable[[Parameters, Fraction, bool, int], Mp]


def edge_value(form: Parameters, kind: Kind, x: Fraction, dps: int) -> Mp | None:
    """The logarithm at a point that needs no integral, such as one outside the support. Elsewhere it is None."""
    low, high = form.support()
    if kind != "pdf":
        if low < x < high:
            return None
        return mp.zero if (x >= high) == (kind == "cdf") else mp.ninf
    if x < low or x > high:
        return mp.ninf
    if x != form.shift or form.sigma:
        return None
    # At the shift the density behaves like |x|^(shape - 1), or like -log|x| between two signs.
    shape, _ = rational_kernels.as_gamma(1, Fraction(sum(form.df)))
    if low == -math.inf and high == math.inf:
        return mp.inf if shape <= 1 else None
    if shape != 1:
        return mp.inf if shape < 1 else mp.ninf
    with working(2 * dps + 20):
        return mp.fsum(mpmath_kernels.edge_constant(*map(to_mp, (abs(w), df, nc))) for w, df, nc in form.triples())


def log_value(route: Route, form: Parameters, kind: Kind, x: Fraction, dps: int) -> Mp:
    """The log tail or log density by `route`, such that both it and its exponential have `dps` correct digits."""
    edge = edge_value(form, kind, x, dps)
    if edge is not None:
        return edge
    offset = x - form.shift
    sides = {"sf": (form, offset), "cdf": (form.negated(), -offset)}
    near, far = ("sf", "cdf") if x >= form.cumulants(1)[0] else ("cdf", "sf")
    if kind == "pdf":
        value = route(*sides[near], True, dps + 1)
        # A logarithm near 0 needs more decimal places to have `dps` digits.
        # If it is 0 to all of those, it is taken as 0.
        for extra in (10, dps + 20):
            if abs(value) > 0.1 if extra == 10 else abs(value) > 1e-9:
                return value
            value = route(*sides[near], True, dps + extra)
        return value if mp.mag(value) > -3.33 * (dps + 15) else mp.zero
    value = route(*sides[near], False, dps + 1)
    if value > CLEARLY_SMALLER:  # with very few df, most of the mass can lie on one side of the mean
        near, value = far, route(*sides[far], False, dps + 1)
    return value if near == kind else log_complement(value, dps)
