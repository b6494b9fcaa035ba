"""A user's upper tail, rewritten so that it, its complement and its density can be computed."""

from collections.abc import Callable

import sympy as sp
from sympy.core.function import ArgumentIndexError

from qfsym.foundation.types import Kind


def _gamma_density(shape: sp.Expr, z: sp.Expr) -> sp.Expr:
    return sp.Piecewise((sp.exp((shape - 1) * sp.log(z) - z - sp.loggamma(shape)), z > 0), (0, True))


class gamma_sf(sp.Function):
    """The upper tail of a gamma variable: unlike uppergamma / gamma it does not overflow, and it is 1 below 0."""

    def fdiff(self, argindex: int = 2) -> sp.Expr:
        if argindex != 2:
            raise ArgumentIndexError(self, argindex)
        return -_gamma_density(*self.args)


class gamma_cdf(sp.Function):
    def fdiff(self, argindex: int = 2) -> sp.Expr:
        return -gamma_sf(*self.args).fdiff(argindex)


class beta_cdf(sp.Function):
    def fdiff(self, argindex: int = 3) -> sp.Expr:
        a, b, z = self.args
        if argindex != 3:
            raise ArgumentIndexError(self, argindex)
        logarithm = (a - 1) * sp.log(z) + (b - 1) * sp.log(1 - z) + sp.loggamma(a + b) - sp.loggamma(a) - sp.loggamma(b)
        return sp.Piecewise((sp.exp(logarithm), (z > 0) & (z < 1)), (0, True))


class erfc(sp.Function):
    """SymPy's own turns erfc(-u) into 2 - erfc(u), which cancels."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        u = sp.Dummy()
        return sp.erfc(u).diff(u).subs(u, self.args[0])


class rounded(sp.Function):
    """Marks a value whose rounding may matter."""


def _in_distribution_functions(formula: sp.Expr) -> sp.Expr:
    for function, rewritten in (
        (sp.uppergamma, lambda a, z: gamma_sf(a, z) * sp.gamma(a)),
        (sp.lowergamma, lambda a, z: gamma_cdf(a, z) * sp.gamma(a)),
        (sp.betainc_regularized, lambda a, b, low, high: _beta(a, b, high) - _beta(a, b, low)),
        (sp.betainc, lambda a, b, low, high: (_beta(a, b, high) - _beta(a, b, low)) * sp.beta(a, b)),
        (sp.beta, lambda a, b: sp.gamma(a) * sp.gamma(b) / sp.gamma(a + b)),
        (sp.erf, lambda u: 1 - erfc(u)),
        (sp.erfc, erfc),
    ):
        formula = formula.replace(function, rewritten)
    return formula


def _beta(a: sp.Expr, b: sp.Expr, z: sp.Expr) -> sp.Expr:
    return z if z in (0, 1) else beta_cdf(a, b, z)


_COMPLEMENTS: dict[type, Callable[..., sp.Expr]] = {
    gamma_sf: lambda a, z: 1 - gamma_cdf(a, z),
    gamma_cdf: lambda a, z: 1 - gamma_sf(a, z),
    beta_cdf: lambda a, b, z: 1 - beta_cdf(b, a, 1 - z),
    erfc: lambda u: 2 - erfc(-u),
}


def _without_a_constant(formula: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """A small tail must not be 1 less a large one. Complement a distribution function if that cancels the constant."""
    if isinstance(formula, sp.Piecewise):
        return sp.Piecewise(*((_without_a_constant(piece, x), condition) for piece, condition in formula.args))
    functions = sorted((f for f in formula.atoms(*_COMPLEMENTS) if f.has(x)), key=sp.default_sort_key)
    for function in functions:
        for candidate in (formula, formula.xreplace({function: _COMPLEMENTS[type(function)](*function.args)})):
            hidden = {part: sp.Dummy() for part in candidate.atoms(sp.Function, sp.Pow)}
            opened = sp.expand_mul(candidate.xreplace(hidden)).xreplace({v: k for k, v in hidden.items()})
            if opened.as_independent(x, as_Add=True)[0] == 0:
                constant = candidate.as_independent(x, as_Add=True)[0]
                return opened if constant != 0 else candidate
    return formula


def _as_pieces(kink: sp.Expr) -> sp.Expr:
    if isinstance(kink, sp.Heaviside):
        return sp.Piecewise((0, kink.args[0] < 0), (1, kink.args[0] > 0), (kink.args[1], True))
    first, rest = kink.args[0], kink.func(*kink.args[1:])
    rest = _as_pieces(rest) if len(kink.args) > 2 else rest
    return sp.Piecewise((first, first <= rest if isinstance(kink, sp.Min) else first >= rest), (rest, True))


def tail_formulas(sf: sp.Expr, x: sp.Symbol) -> dict[Kind, sp.Expr]:
    # As pieces, 1 - Min(1, u) is exactly 0 where it should be, and the density needs no step function.
    kinks = sp.Min | sp.Max | sp.Heaviside
    upper = _in_distribution_functions(sf).replace(lambda part: isinstance(part, kinks) and part.has(x), _as_pieces)
    sides = {kind: _without_a_constant(sp.piecewise_fold(e), x) for kind, e in (("sf", upper), ("cdf", 1 - upper))}
    return {"sf": sides["sf"], "cdf": sides["cdf"], "pdf": -sides["sf"].diff(x).replace(sp.DiracDelta, lambda *_: 0)}


def with_roundings(formula: sp.Expr) -> sp.Expr:
    """Only a sum or a function can enlarge a relative error, so their arguments and their results are marked."""

    def mark(part: sp.Expr) -> sp.Expr:
        return part if part.is_Integer or isinstance(part, rounded) else rounded(part)

    def walk(part: sp.Expr) -> sp.Expr:
        if isinstance(part, sp.Piecewise):
            return sp.Piecewise(*((walk(piece), condition) for piece, condition in part.args))
        if not part.args or not isinstance(part, sp.Expr):
            return part
        inner = [walk(argument) for argument in part.args]
        if part.is_Mul:
            return sp.Mul(*inner)
        if part.is_Pow and part.exp.is_Rational:
            return mark(mark(inner[0]) ** part.exp)
        whole = part.func(*(mark(argument) if isinstance(argument, sp.Expr) else argument for argument in inner))
        return whole if part.is_Add else mark(whole)

    return walk(formula)
