"""The SymPy expressions of a series: their checks, their values, and their sums where those close."""

import functools
from collections.abc import Callable
from fractions import Fraction
from typing import TypeAlias

import sympy as sp

from qfsym.forms.series.turns import last_turn, parts_of
from qfsym.foundation.inputs import exact_number
from qfsym.foundation.precision import digits_in, mp, working
from qfsym.foundation.types import Mp, Values

Term: TypeAlias = tuple[Mp, Mp, Mp]  # weight, df, nc

_NAMES = ("weight", "df", "nc")
# The periods of signs that are tried: the usual ones of (-1)^j and of sin(pi j / k).
_PERIODS = (1, 2, 3, 4, 5, 6, 8, 10, 12)
_MOST_EXTRA_DIGITS = 1000  # a limit on the work for a term that cancels, as large as the largest `dps`
_SIMPLE_DEGREE = 24  # above this degree, partial fractions take longer than summing numerically
_n = sp.Symbol("n", integer=True, positive=True)


def _expression(value: Values, name: str, index: sp.Symbol) -> sp.Expr:
    if not isinstance(value, sp.Expr):
        if callable(value) or (isinstance(value, str) and index.name in value):
            raise TypeError(f"{name} must be a SymPy expression in {index}, not {type(value).__name__}")
        value = sp.sympify(exact_number(value, name))
    if others := {symbol for symbol in value.free_symbols if symbol.name != index.name}:
        raise ValueError(f"{name} may depend only on {index}, but it has {', '.join(sorted(map(str, others)))}")
    exact = {number: sp.Rational(number) for number in value.atoms(sp.Float)}
    return value.xreplace(exact | dict.fromkeys(value.free_symbols, index)).replace(
        lambda part: part.is_Pow and part.base.is_number and part.base.is_negative and part.exp.has(index),
        lambda power: sp.S.NegativeOne**power.exp * abs(power.base) ** power.exp,
    )


def _is_smooth(expression: sp.Expr) -> bool:
    """Whether the expression is defined between the integers, and does not oscillate for ever."""
    if any(part.has(_n) for part in expression.atoms(sp.floor, sp.ceiling, sp.Mod, sp.KroneckerDelta)):
        return False
    if any(power.base.is_negative and power.exp.has(_n) for power in expression.atoms(sp.Pow)):
        return False
    angles = (wave.args[0] for wave in expression.atoms(sp.sin, sp.cos, sp.tan, sp.cot) if wave.has(_n))
    return all(abs(angle.evalf(subs={_n: 1e60}) - angle.evalf(subs={_n: 1e30})) < 1 for angle in angles)


def _expanded_inside(expression: sp.Expr) -> sp.Expr:
    """Expand the arguments of periodic functions, so that cos(pi (2 n + 1)) and floor((2 n + 1) / 2) evaluate."""
    waves = sp.sin | sp.cos | sp.tan | sp.cot | sp.floor | sp.ceiling
    return expression.replace(
        lambda part: isinstance(part, waves), lambda part: part.func(sp.expand(part.args[0]))
    ).replace(lambda part: part.is_Pow and part.base == -1, _sign)


def _sign(power: sp.Expr) -> sp.Expr:
    """Simplify (-1)^p(n) to a constant if all but the constant term of p are even, as in (4 n + 1) (4 n + 2) / 2."""
    constant, rest = sp.expand(sp.expand_func(power.exp)).as_independent(_n, as_Add=True)
    return sp.S.NegativeOne**constant if all(term.is_even for term in sp.Add.make_args(rest)) else power


@functools.cache
def _private_namespace() -> dict[str, object]:
    return {name: getattr(mp, name) for name in dir(mp) if not name.startswith("_")}


def _function(variable: sp.Symbol, expressions: list[sp.Expr]) -> Callable[[Mp], list[Mp]]:
    return sp.lambdify(variable, expressions, [dict(_private_namespace()), "mpmath"])


class Expressions:
    """The weight, df and nc of a series. For each residue, term number `period` * n + residue is smooth in n.

    The terms are numbered from 0.
    """

    def __init__(self, weight: object, index: object, df: object, nc: object, start: int) -> None:
        if not isinstance(index, sp.Symbol):
            raise TypeError(f"index must be a SymPy symbol, not {type(index).__name__}")
        # SymPy joins (-1)^j 2^-j into one power again if it knows that j is whole.
        index = sp.Symbol(index.name) if index.is_integer else index
        self.index, self.start = index, start
        self.parts = [_expression(value, name, index) for value, name in zip((weight, df, nc), _NAMES, strict=True)]
        for self.period in _PERIODS:
            self._classes = [
                [_expanded_inside(part.subs(index, self.period * _n + start + residue)) for part in self.parts]
                for residue in range(self.period)
            ]
            if all(_is_smooth(part) for parts in self._classes for part in parts):
                break
        else:
            raise ValueError(
                f"the terms oscillate without a period of at most {_PERIODS[-1]}, so their sum cannot be found "
                "accurately; pass the first of them to QuadForm"
            )
        self._whole = _function(index, self.parts)
        self._smooth = [_function(_n, parts) for parts in self._classes]
        sums = (part for part in sp.Tuple(*self.parts).atoms(sp.Add) if part.has(index))
        self._may_cancel = not all(part.is_rational_function(index) for part in sums)
        self.is_central = self.parts[2] == 0
        pieces = parts_of((part for parts in self._classes for part in parts), _n)
        self.smooth_from = self.period * last_turn([_function(_n, [piece]) for piece in pieces])

    def term(self, number: int) -> Term:
        index, digits = self.start + number, mp.dps
        found = self._checked(self._whole, mp.mpf(index), index)
        # A difference such as zeta(j) - 1 can cancel any number of digits.
        while self._may_cancel and digits < _MOST_EXTRA_DIGITS:
            digits *= 2
            with working(digits):
                before, found = found, self._checked(self._whole, mp.mpf(index), index)
            if found[0] and all(abs(a - b) <= mp.eps * abs(a) for a, b in zip(found, before, strict=True)):
                break
        return found

    def between(self, n: Mp, residue: int) -> Term:
        return self._checked(self._smooth[residue], n, self.period * n + self.start + residue)

    def _checked(self, function: Callable[[Mp], list[Mp]], argument: Mp, index: Mp) -> Term:
        # Differences such as 1 / j - 1 / (j + 1) or 1 - cos(1 / j) cancel some powers of the index.
        try:
            with working(mp.dps + 5 + min(3 * digits_in(mp.mpf(index)), _MOST_EXTRA_DIGITS)):
                values = [mp.convert(value) for value in function(argument)]
        except (ZeroDivisionError, ValueError):
            values = [mp.nan] * 3
        except (NameError, TypeError) as error:
            raise ValueError(f"mpmath cannot evaluate the series at every real {self.index}: {error}") from None
        weight, df, nc = values
        if not all(isinstance(value, mp.mpf) and mp.isfinite(value) for value in values):
            problem = "is not a finite real number" + ("; start= sets the first index" if index == self.start else "")
        elif nc < 0 or df < 0 or (weight and nc and not df):
            problem = "has a negative nc" if nc < 0 else "has a df that is not positive"
        else:
            return weight if df else df, df, nc  # a central term of no df is 0
        raise ValueError(f"the term at {self.index} = {mp.nstr(index, 8)} {problem}")

    @functools.lru_cache(maxsize=256)  # noqa: B019  (a few small expressions)
    def closed_sum(self, column: int, order: int) -> Fraction | sp.Expr | None:
        """The sum of df * weight^order (column 1) or nc * weight^order (column 2), or None if SymPy would be slow."""
        index = sp.Dummy("index", integer=True, positive=self.start > 0 or None)
        summand = (self.parts[column] * self.parts[0] ** order).subs(self.index, index)
        factor, varying = sp.factor_terms(summand).as_independent(index, as_Add=False)
        ratio = sp.powsimp(varying.subs(index, index + 1) / varying) if varying.has(index) else sp.S.One
        is_power = varying.is_Pow and varying.base == index and varying.exp.is_Integer
        is_simple = varying.is_rational_function(index) and _splits(sp.denom(sp.together(varying)), index)
        if not (summand == 0 or is_power or is_simple or ratio.is_Rational):
            return None
        if summand == 0:
            return Fraction(0)
        total = factor * (_by_fractions if is_simple and not is_power else sp.summation)(
            varying, (index, self.start, sp.oo)
        )
        if total.has(sp.Sum, sp.hyper, sp.Piecewise) or not total.is_finite or not total.is_real:
            return None
        return Fraction(int(total.p), int(total.q)) if total.is_Rational else total


def _by_fractions(summand: sp.Expr, limits: tuple[sp.Symbol, int, sp.Expr]) -> sp.Expr:
    """Sum a rational function by partial fractions. SymPy's own summation takes half a minute at degree ten."""
    index, start, _ = limits
    total = sp.S.Zero
    for fraction in sp.Add.make_args(sp.apart(summand, index)):
        above, below = sp.fraction(sp.factor(fraction))
        ((root, power),) = sp.roots(below, index).items()
        series = -sp.digamma(start - root) if power == 1 else sp.expand_func(sp.zeta(power, start - root))
        total += above / sp.LC(below, index) * series
    return sp.expand(total)


def _splits(polynomial: sp.Expr, index: sp.Symbol) -> bool:
    """Whether the polynomial splits into a few linear factors with rational roots."""
    whole = sp.Poly(polynomial, index)
    if whole.degree() > _SIMPLE_DEGREE or not (whole.domain.is_ZZ or whole.domain.is_QQ):
        return False
    return all(factor.degree() == 1 for factor, _ in whole.factor_list()[1])
