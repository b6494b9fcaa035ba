"""Rewrites a user's upper tail so that the tail, its complement and its density can all be computed accurately."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial

import sympy as sp
from sympy.codegen.cfunctions import expm1
from sympy.core.function import ArgumentIndexError

from qfsym.foundation.precision import mp, working
from qfsym.foundation.types import FloatArray, Mp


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


class ncx2_sf(sp.Function):
    r"""The upper tail of a noncentral chi-square variable, ``ncx2_sf(x, df, nc)``, which is 1 below 0.

    In an `Approximation` it is accurate at any depth and any precision. It can be differentiated in `x` and `nc`.

    References
    ----------
    Johnson, N. L., Kotz, S. and Balakrishnan, N. (1995). Continuous Univariate Distributions, volume 2, chapter 29.

    Examples
    --------
    >>> qfsym.symbolic.ncx2_sf(10, 2, 3).evalf(10)
    0.1125232783
    """

    nargs = 3

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        """The derivative in the first or the third argument, for SymPy's `diff`.

        Examples
        --------
        >>> qfsym.symbolic.ncx2_sf(10, 2, 3).fdiff(1)
        -ncx2_pdf(10, 2, 3)
        """
        x, df, nc = self.args
        if argindex == 2:
            raise ArgumentIndexError(self, argindex)
        return -ncx2_pdf(x, df, nc) if argindex == 1 else ncx2_pdf(x, df + 2, nc)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return _poisson_mixture(self, prec, lambda shape, z: mp.gammainc(shape, max(z, 0), regularized=True))

    @staticmethod
    def _imp_(x: FloatArray, df: FloatArray, nc: FloatArray) -> FloatArray:
        """The numerical function that `lambdify` calls."""
        from scipy import stats  # slow to import

        return stats.ncx2.sf(x, df, nc)


class ncx2_cdf(sp.Function):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        if argindex == 2:
            raise ArgumentIndexError(self, argindex)
        return -ncx2_sf(*self.args).fdiff(argindex)


class ncx2_pdf(sp.Function):
    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return _poisson_mixture(
            self, prec, lambda shape, z: z > 0 and z ** (shape - 1) / mp.exp(z) / mp.gamma(shape) / 2
        )


def _poisson_mixture(function: sp.Function, prec: int, central: Callable[[Mp, Mp], Mp]) -> sp.Expr | None:
    """A noncentral chi-square function as a Poisson mixture of `central` ones.

    The sum ends beyond the Poisson mode, once the terms are falling and too small to change it.
    """
    if not all(argument.is_number and argument.is_real for argument in function.args):
        return None
    with working(prec / 3 + 10):
        z, shape, rate = (mp.convert(argument.evalf(mp.dps)) / 2 for argument in function.args)
        total, last, chance = mp.zero, mp.zero, mp.exp(-rate)
        for count in itertools.count(1):
            term = chance * central(shape + count - 1, z)
            total, chance = total + term, chance * rate / count
            if count > rate and term <= min(last, total * mp.eps):
                break
            last = term
        return sp.Float._new(total._mpf_, prec)


class erfc(sp.Function):
    """The complementary error function. SymPy's own rewrites erfc(-u) as 2 - erfc(u), which loses digits."""

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        u = sp.Dummy()
        return sp.erfc(u).diff(u).subs(u, self.args[0])


class rounded(sp.Function):
    """Marks a value whose rounding may matter."""


class product(sp.Function):
    """Marks factors whose partial products may underflow."""


class _Linear(sp.Function):
    """The real part, imaginary part or conjugate.

    SymPy's own would simplify away, since it takes each step for real.
    """


class real_part(_Linear):
    pass


class imaginary_part(_Linear):
    pass


class conjugate(_Linear):
    pass


def slope_in_the_plane(function: sp.Expr, change: sp.Expr) -> sp.Expr | None:
    """The derivative of Abs, re, im or conjugate, from that of its complex argument. None for any other function."""
    z = function.args[0]
    if isinstance(function, sp.Abs):
        return real_part(conjugate(sp.sign(z)) * change)
    return function.func(change) if isinstance(function, _Linear) else None


def _beta(a: sp.Expr, b: sp.Expr, z: sp.Expr) -> sp.Expr:
    return z if z in (0, 1) else beta_cdf(a, b, z)


def _complete_beta(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return sp.gamma(a) * sp.gamma(b) / sp.gamma(a + b)


def _extreme(is_before: Callable[[sp.Expr, sp.Expr], sp.Basic], first: sp.Expr, *others: sp.Expr) -> sp.Expr:
    rest = _extreme(is_before, *others) if len(others) > 1 else others[0]
    return sp.Piecewise((first, is_before(first, rest)), (rest, True))


# As pieces, 1 - Min(1, u) is exactly 0 where it should be, and the density needs no step function.
_REWRITTEN: dict[type, Callable[..., sp.Expr]] = {
    sp.uppergamma: lambda a, z: gamma_sf(a, z) * sp.gamma(a),
    sp.lowergamma: lambda a, z: gamma_cdf(a, z) * sp.gamma(a),
    sp.betainc_regularized: lambda a, b, low, high: _beta(a, b, high) - _beta(a, b, low),
    sp.betainc: lambda a, b, low, high: (_beta(a, b, high) - _beta(a, b, low)) * _complete_beta(a, b),
    sp.beta: _complete_beta,
    sp.erf: lambda u: 1 - erfc(u),
    sp.erfc: erfc,
    sp.re: real_part,
    sp.im: imaginary_part,
    sp.conjugate: conjugate,
    sp.arg: lambda z: imaginary_part(sp.log(z)),
    sp.Min: partial(_extreme, sp.Le),
    sp.Max: partial(_extreme, sp.Ge),
    sp.Heaviside: lambda u, at_zero: sp.Piecewise((0, u < 0), (1, u > 0), (at_zero, True)),
}


def rewritten(function: type, arguments: Sequence[sp.Basic]) -> sp.Expr:
    """function(*arguments), with incomplete gamma and beta functions as tails, and Min, Max and steps as pieces."""
    return _REWRITTEN.get(function, function)(*arguments)


_COMPLEMENTS: dict[type, Callable[..., sp.Expr]] = {
    gamma_sf: lambda a, z: 1 - gamma_cdf(a, z),
    gamma_cdf: lambda a, z: 1 - gamma_sf(a, z),
    beta_cdf: lambda a, b, z: 1 - beta_cdf(b, a, 1 - z),
    ncx2_sf: lambda x, df, nc: 1 - ncx2_cdf(x, df, nc),
    erfc: lambda u: 2 - erfc(-u),
}


def without_a_constant(formula: sp.Expr, varying: set[sp.Symbol]) -> sp.Expr:
    """Rewrite a tail so that it has no constant term, because 1 minus a value near 1 loses its digits.

    A distribution function is replaced by 1 minus its complement wherever that cancels the constant.
    """
    if isinstance(formula, sp.Piecewise):
        return sp.Piecewise(*((without_a_constant(piece, varying), condition) for piece, condition in formula.args))
    if all(isinstance(factor, sp.exp) for factor in sp.Mul.make_args(1 - formula)):
        return -expm1(sp.Add(*(factor.args[0] for factor in sp.Mul.make_args(1 - formula))))

    def opened(part: sp.Expr) -> list[sp.Expr]:
        """The terms of `part`, multiplied out only where they contain a distribution function."""
        if not (part.is_Add or part.is_Mul) or not part.has(*_COMPLEMENTS):
            return [part]
        inner = [opened(argument) for argument in part.args]
        return [*itertools.chain(*inner)] if part.is_Add else [sp.Mul(*row) for row in itertools.product(*inner)]

    functions = sorted((f for f in formula.atoms(*_COMPLEMENTS) if f.free_symbols & varying), key=sp.default_sort_key)
    for function in functions:
        for candidate in (formula, formula.xreplace({function: _COMPLEMENTS[type(function)](*function.args)})):
            terms = sp.Add(*opened(candidate))
            if all(term.free_symbols & varying for term in sp.Add.make_args(terms)):
                return terms
    return formula


def with_roundings(formula: sp.Expr) -> sp.Expr:
    """Mark the arguments and results of sums and functions, since only those can enlarge a relative error."""

    def mark(part: sp.Expr) -> sp.Expr:
        return part if part.is_Integer or isinstance(part, rounded) else rounded(part)

    def walk(part: sp.Expr) -> sp.Expr:
        if isinstance(part, sp.Piecewise):
            return sp.Piecewise(*((walk(piece), condition) for piece, condition in part.args))
        if not part.args or not isinstance(part, sp.Expr):
            return part
        inner = [walk(argument) for argument in part.args]
        if part.is_Mul:
            return product(*inner) if sum(not each.is_number for each in inner) > 1 else sp.Mul(*inner)
        if part.is_Pow and part.exp.is_Rational:
            return mark(mark(inner[0]) ** part.exp)
        whole = part.func(*(mark(argument) if isinstance(argument, sp.Expr) else argument for argument in inner))
        return whole if part.is_Add else mark(whole)

    return walk(formula)
