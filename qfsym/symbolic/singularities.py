"""Finds the poles and branch points that bound the region around 0 in which a formula is analytic."""

from collections.abc import Iterator, Sequence

import sympy as sp

_ZEROS_ARE_POLES = {sp.tan: sp.cos, sp.sec: sp.cos, sp.cot: sp.sin, sp.csc: sp.sin, sp.coth: sp.sinh, sp.csch: sp.sinh}


def barriers(expr: sp.Expr, symbols: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """Expressions that are positive at 0, and vanish where `expr` has a pole or a branch point."""
    origin = dict.fromkeys(symbols, sp.S.Zero)
    found: dict[sp.Expr, None] = {}
    for candidate in _vanishing(expr, origin):
        at_origin = candidate.xreplace(origin)
        if candidate.free_symbols and at_origin.is_real and at_origin != 0:
            found[candidate / at_origin] = None
    return list(found)


def _vanishing(expr: sp.Expr, origin: dict[sp.Symbol, sp.Expr]) -> Iterator[sp.Expr]:
    if isinstance(expr, sp.Piecewise):  # its author has said which branch holds where
        return
    if isinstance(expr, sp.log) or (expr.is_Pow and not (expr.exp.is_Integer and expr.exp >= 0)):
        yield from _factors(expr.args[0])
    elif type(expr) in _ZEROS_ARE_POLES:
        yield _ZEROS_ARE_POLES[type(expr)](expr.args[0])
    elif isinstance(expr, sp.zeta):
        yield expr.args[0] - 1
    elif isinstance(expr, sp.gamma | sp.loggamma | sp.polygamma | sp.factorial | sp.beta):
        for argument in expr.args:
            yield from _between_poles(argument + int(isinstance(expr, sp.factorial)), origin)
    for argument in expr.args:
        yield from _vanishing(argument, origin)


def _factors(expr: sp.Expr) -> Iterator[sp.Expr]:
    """The factors of an expression.

    A square or a product can pass through 0 without changing sign, so we watch each factor.
    """
    expr = sp.factor(expr) if expr.is_Add and not expr.is_polynomial() else expr
    if expr.is_Mul:
        for factor in expr.args:
            yield from _factors(factor)
    elif expr.is_Pow or isinstance(expr, sp.Abs):
        yield from _factors(expr.args[0])
    else:
        yield expr


def _between_poles(argument: sp.Expr, origin: dict[sp.Symbol, sp.Expr]) -> list[sp.Expr]:
    """Barriers that keep the argument of a gamma function between the same two of its poles 0, -1, -2, ..."""
    start = argument.xreplace(origin)
    if not argument.free_symbols or not start.is_real:
        return []
    return [argument] if start > 0 else [argument - sp.floor(start), argument - sp.ceiling(start)]


def along_ray(polynomial: sp.Expr, symbols: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """The coefficients of s, s^2, ... in polynomial(s * symbols)."""
    by_degree = [sp.S.Zero] * (sp.total_degree(polynomial, *symbols) + 1)
    for powers, coefficient in sp.Poly(polynomial, *symbols).terms():
        by_degree[sum(powers)] += coefficient * sp.Mul(*map(sp.Pow, symbols, powers))
    return by_degree[1:]
