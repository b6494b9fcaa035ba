"""Gauss and Legendre's rule with the proven error (P1) of docs/theory/proofs.md, after Johansson (2018).

python-flint's `acb.integral` does the same job, but it carries on with a wrong value when its callback raises an
exception, as on Ctrl-C.
"""

import math
from collections.abc import Callable
from types import ModuleType

from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.precision import mp
from qfsym.foundation.types import Ball, ComplexBall

_ELLIPSES = (2, 4, 16, 256)  # the values of rho in (P1) that are tried, from a thin ellipse to a wide one
_MOST_PIECES = 20_000  # a limit on the work for one side of the polyline, so that a hopeless proof does not hang
# A sum whose radius exceeds the tolerance by this factor has lost its digits to rounding, and is tried once more.
_ROUNDING_SHARE = 2**10
_rules: dict[tuple[int, int], list[tuple[Ball, Ball]]] = {}


def enclosed_integral(
    flint: ModuleType,
    function: Callable[[ComplexBall], ComplexBall],
    start: ComplexBall,
    end: ComplexBall,
    tolerance: Ball,
) -> ComplexBall:
    """Enclose the integral along a straight line. On a ball where it is not analytic, `function` must not be finite."""
    total, pending = flint.acb(0), [(start, end)]
    for _ in range(_MOST_PIECES):
        flint.ctx.prec = mp.prec  # in case another thread has lowered it
        start, end = pending.pop()
        centre, half = (start + end) / 2, (end - start) / 2
        piece = _piece(flint, function, centre, half, tolerance)
        if piece is None:
            pending += [(start, centre), (centre, end)]
            continue
        total += piece
        if not pending:
            return total
    raise ConvergenceError("no proof: the integrand cannot be enclosed along the path")


def _piece(
    flint: ModuleType,
    function: Callable[[ComplexBall], ComplexBall],
    centre: ComplexBall,
    half: ComplexBall,
    tolerance: Ball,
) -> "ComplexBall | None":
    """Enclose the integral over one piece, or return None if the piece must be halved."""
    arb, acb = flint.arb, flint.acb
    by_range = 2 * half * function(centre + half * arb(0, 1))
    if by_range.is_finite() and by_range.rad() < tolerance:
        return by_range
    count, error = _fewest_nodes(flint, function, centre, half, tolerance)
    if count > mp.prec // 2 + 10:
        return None
    for _ in range(2):
        flint.ctx.prec = mp.prec
        total = half * sum((weight * function(centre + half * node) for node, weight in _rule(flint, count)), acb(0))
        if total.rad() < _ROUNDING_SHARE * tolerance:
            break
    return total + acb(arb(0, error), arb(0, error))


def _fewest_nodes(
    flint: ModuleType,
    function: Callable[[ComplexBall], ComplexBall],
    centre: ComplexBall,
    half: ComplexBall,
    tolerance: Ball,
) -> tuple[int, Ball]:
    """The fewest nodes for which (P1) meets the tolerance on one of the ellipses, and that bound."""
    arb, best = flint.arb, (mp.prec + 100, flint.arb("inf"))
    for rho in map(arb, _ELLIPSES):
        box = flint.acb(arb(0, ((rho + 1 / rho) / 2).upper()), arb(0, ((rho - 1 / rho) / 2).upper()))
        size = (half * function(centre + half * box)).abs_upper()
        if not size.is_finite():
            break
        one_node = 64 * size / (15 * (rho**2 - 1))
        needed = 1 + float((one_node / tolerance).max(arb(1)).log() / (2 * rho.log()))
        if not needed < best[0]:
            break
        count = 4 * math.ceil(needed / 4)  # rounded up, so that few different rules have to be computed
        best = count, (one_node / rho ** (2 * count - 2)).upper()
    return best


def _rule(flint: ModuleType, count: int) -> list[tuple[Ball, Ball]]:
    """The nodes and weights of the rule on [-1, 1], as balls."""
    if (count, mp.prec) in _rules:
        return _rules[count, mp.prec]
    rule = [flint.arb.legendre_p_root(count, k, weight=True) for k in range(count // 2)]
    rule += [(-node, weight) for node, weight in rule]
    # Keep it only if no other thread has lowered the precision.
    if all(ball.rel_accuracy_bits() > mp.prec - 32 for pair in rule for ball in pair):
        if len(_rules) > 256:
            _rules.clear()
        _rules[count, mp.prec] = rule
    return rule
