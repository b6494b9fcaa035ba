"""A form given by its Fredholm determinant: "From a Fredholm determinant" in docs/theory/series.md.

Neither its zeros nor a branch of its logarithm are needed. Its Taylor coefficients give the power sums of the weights,
and the Gauss rule of a series turns those into a short list of terms.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cache, cached_property, lru_cache
from itertools import accumulate, repeat
from operator import add, mul, sub

import numpy as np
import sympy as sp
from mpmath.libmp import NoConvergence
from sympy.core.function import AppliedUndef

from qfsym.cgf.gauss import NotPositive, gauss_rule, moment_digits
from qfsym.cgf.parameters import Parameters, cumulants_from_moments, cumulants_from_sums
from qfsym.forms.base import Form, Surrogate
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.errors import ConvergenceError, NotApplicableError
from qfsym.foundation.fallback import LOOSE, TIGHT, Tolerance
from qfsym.foundation.inputs import finite_scalar
from qfsym.foundation.literals import literal
from qfsym.foundation.precision import DOUBLE_DPS, digits_in, mp, rounded_up_digits, to_fraction, to_mp, working
from qfsym.foundation.types import Exact, Mp, Values
from qfsym.symbolic.printer import MPMATH, compile_source, print_expression

# The numbers of nodes that are tried in doubles.
# For the law of Cramer and von Mises, the last is enough for a lower tail of 1e-40, but not for one of 1e-100.
_NODES = (16, 30, 56, 100)
_MOST_NODES = 240  # the longest rule for `dps`, which takes minutes to build
# The digits by which each node lowers the rule's error, as measured at 100 nodes for weights like 1 / j^2.
_DIGITS_A_NODE = 13
_CRUDER_SHARE = 0.75  # the rule that checks another has this share of its nodes and of its digits
_SCALES = 100  # the first zero is sought within so many decades on either side of 1
_CANCELLING = 8  # D may be 0 / 0 at the origin up to this order, and each order cancels more digits there
# The radius of Cauchy's circle, in units of the first zero.
# It is not a whole number, so that no other zero is likely to lie on the circle.
_RADIUS = 2.3
_MANY_DF = 30  # with more df, the first 32 terms sum to about the 1000 df at which the tighter tolerance ends
_TOO_DEEP = "the point is too deep in the tail for the Gauss rule of this determinant"
_NOT_ENTIRE = "D must be analytic everywhere, but it has a pole or a branch point"


def _fourier_sums(values: list[Mp], roots: list[Mp]) -> list[Mp]:
    """The sums of (G5) by the fast Fourier transform, which mpmath lacks. `roots` are exp(-2 pi i l / N) for l < N."""
    if len(values) == 1:
        return values
    return _interleaved_sums(_fourier_sums(values[::2], roots[::2]), _fourier_sums(values[1::2], roots[::2]), roots)


def _interleaved_sums(even: list[Mp], odd: list[Mp], roots: list[Mp]) -> list[Mp]:
    """The Fourier sums over all points, from those over the even and the odd points (Cooley and Tukey, 1965)."""
    turned = list(map(mul, odd, roots))
    return [*map(add, even, turned), *map(sub, even, turned)]


def _newton_sums(coefficients: Sequence[Values]) -> list[Values]:
    """The power sums (G6) from D's Taylor coefficients. They follow from log D, as cumulants do from moments."""
    derivatives = [math.factorial(k) * coefficient for k, coefficient in enumerate(coefficients)]
    return [-value / math.factorial(k) for k, value in enumerate(cumulants_from_moments(derivatives))]


class FredholmForm(Form):
    """The sum of chi2(df) / z_j over the zeros z_j of D."""

    is_series, roundoff, cumulant_roundoff = True, 0.0, 0.0

    def __init__(self, determinant: object, variable: object, df: object) -> None:
        if not isinstance(determinant, sp.Expr) or not isinstance(variable, sp.Symbol):
            raise TypeError("from_determinant takes a SymPy expression D, and then its symbol z")
        if others := (determinant.free_symbols - {variable}) | determinant.atoms(AppliedUndef):
            raise ValueError(f"D may have no symbol but {variable}, and it has {', '.join(sorted(map(str, others)))}")
        self.determinant, self.variable, self.df = determinant, variable, finite_scalar(df, "df")
        if self.df <= 0:
            raise ValueError(f"df must be positive, not {df}")
        # Floats are replaced by their exact binary values. z is renamed below, because the user's assumptions on it,
        # such as being positive, do not hold on a circle.
        self._exact = determinant.xreplace({number: sp.Rational(number) for number in determinant.atoms(sp.Float)})
        try:
            code = print_expression(self._exact.xreplace({variable: sp.Symbol("z")}), MPMATH)
        except NotImplementedError as error:
            raise ValueError(f"D cannot be evaluated, because mpmath has no {error}") from None
        self._function = compile_source(f"def D(z): return {code}", "D", MPMATH)
        self._sums, self._rule, self._surrogate = cache(self._power_sums), cache(self._terms), cache(self._in_doubles)
        self._radius, self._is_exhausted = self._first_radius(), False
        # On a circle far inside the first zero the higher power sums are lost, so the radius is improved.
        for _ in range(3):
            sums = self._power_sums(8, 40)
            with working(20):
                self._radius = _RADIUS * (sums[-3] / sums[-1]) ** 0.5 if sums[-1] > 0 < sums[-3] else self._radius
        self._surrogate(_NODES[0])

    def _at(self, z: Mp) -> Mp:
        try:
            return mp.convert(self._function(z))
        except (ZeroDivisionError, TypeError, ValueError, NoConvergence):
            raise ValueError(_NOT_ENTIRE) from None

    def _first_radius(self) -> Mp:
        """A radius at which D has changed by about half. It lies inside the first zero, or not far beyond it."""
        with working(2 * _CANCELLING * _SCALES + 100):
            nearer, origin = (self._at(mp.mpc(1, 1) / 10 ** (_SCALES + more)) for more in (40, 20))
            if not abs(nearer) > abs(origin) / 2:
                raise ValueError("D(0) must not be 0, for the weights are the reciprocals of D's zeros")
            if not abs(nearer) < 2 * abs(origin):
                raise ValueError(_NOT_ENTIRE + " at 0")
        for power in range(-_SCALES, _SCALES, 4):
            with working(30 + _CANCELLING * max(-power, 0)):
                radius = mp.mpf(10) ** power
                if abs(self._at(mp.mpc(4, 3) * radius) / origin - 1) > 1e-9:
                    break
        else:
            raise ValueError(f"D must have a zero between 1e-{_SCALES} and 1e{_SCALES} in size")
        with working(60 + _CANCELLING * max(-power, 0)):
            radius /= 10**4
            for _ in range(80):
                if max(abs(self._at(mp.mpc(side, 1) * radius) / origin - 1) for side in (-1, 1)) > 0.5:
                    break
                radius *= 2
            return radius / 2

    def _coefficients(self, count: int, digits: int) -> list[Mp]:
        """The Taylor coefficients of D(radius z) / D(0) up to order `count`, by (G5), at the working precision."""
        # The nodes are turned off the real axis, where a square root in D has its branch cut.
        size, turn = 16, mp.expjpi(mp.mpf(1) / 64)
        roots = [mp.expjpi(mp.mpf(-2 * j) / size) for j in range(size)]
        sums = _fourier_sums([self._at(self._radius * turn * root.conjugate()) for root in roots], roots)
        while True:
            # The last coefficients also hold those of 1 / z, 1 / z^2 and so on, which a singularity
            # inside the circle would make large.
            aliased = max(map(abs, sums[-6:])) / abs(sums[0])
            if size > count + 6 and aliased < mp.mpf(10) ** -digits:
                break
            if size > 6 * digits + 2 * count:  # an entire function's coefficients fall faster than any power
                raise ValueError(_NOT_ENTIRE)
            half_step = mp.expjpi(mp.mpf(-1) / size)
            between = [root * half_step for root in roots]
            more = _fourier_sums([self._at(self._radius * turn * root.conjugate()) for root in between], roots)
            size, roots = 2 * size, [root for pair in zip(roots, between, strict=True) for root in pair]
            sums = _interleaved_sums(sums, more, roots)
        turns = accumulate(repeat(turn.conjugate(), count), mul, initial=1 / sums[0])
        found = list(map(mul, sums, turns))
        if max(abs(mp.im(value)) for value in found) > mp.mpf(10) ** (5 - digits):
            raise ValueError("D must have only real zeros, but its Taylor coefficients are not real")
        return [mp.re(value) for value in found]

    def _power_sums(self, count: int, digits: int) -> list[Mp]:
        """The power sums of the weights from order 1, by (G6).

        Each is right to `digits` of the largest weight's power.
        """
        with working(30):
            largest = max(abs(self._at(self._radius * mp.expjpi(mp.mpf(j + 0.5) / 4))) for j in range(4))
            spare = 2 * digits_in(largest / abs(self._at(self._radius * mp.mpc(1, 1) / 50))) + count // 2 + 10
        with working(digits + 2 * spare + 10):
            sums = _newton_sums(self._coefficients(count, digits + spare))
            return [value / self._radius**k for k, value in enumerate(sums, start=1)]

    @cached_property
    def _changes_sign(self) -> dict[int, bool]:
        """Whether D changes sign on each side of 0.

        That reveals a weight that is too small for a rule to have found.
        """
        with working(60):
            origin = self._at(self._radius * mp.mpf(1e-3))
            values = {side: [self._at(mp.mpc(side * self._radius * 3.1**k)) for k in range(20)] for side in (-1, 1)}
            return {side: any(mp.re(value / origin) < 0 for value in found) for side, found in values.items()}

    def _terms(self, nodes: int, wanted: int, is_cruder: bool) -> tuple[Parameters, int]:
        """The terms (G7) of a Gauss rule, right to `wanted` digits, and the number of nodes that the rule has."""
        digits, share = max(_DIGITS_A_NODE * nodes, 2 * wanted), _CRUDER_SHARE if is_cruder else 1
        sums, count = self._sums(2 * nodes + 1, moment_digits(digits, nodes)), 2 * int(share * nodes / 2)
        with working(moment_digits(digits, nodes)):
            negligible = mp.mpf(10) ** -(wanted + 10) / self._radius
            if not sums[1] > negligible**2:
                raise ValueError("D must have real zeros, but it has none, or some that are not real")
            # If the weights have one sign, the rule for the masses w keeps the end of the support at 0.
            # Weights of both signs need the masses w^2.
            for lowest in (1, 2):
                sign = mp.sign(sums[0]) if lowest == 1 else 1
                moments = [sign * value for value in sums[lowest - 1 :][: 2 * count]]
                try:
                    rule = gauss_rule(moments, int(share * digits), wanted + 20 + nodes // 4)
                except NotPositive:
                    continue
                if lowest == 2 or (rule and all(sign * node > negligible for node, _ in rule)):
                    break
            else:
                raise ValueError(
                    "D must have only real zeros and no pole, but its power sums are not those of such zeros"
                )
            df = to_mp(self.df)
            terms = [(node, df * sign * mass / node**lowest) for node, mass in rule if abs(node) > negligible]
            sigma = mp.sqrt(2 * df * mp.fsum(mass for node, mass in rule if abs(node) <= negligible))
            shift = df * sums[0] - mp.fdot(terms)
            with working(wanted + 20):
                listed = [(to_fraction(+weight), to_fraction(+size), Fraction(0)) for weight, size in terms]
                rest = to_fraction(+sigma), to_fraction(+shift if lowest == 2 and abs(shift) > negligible else mp.zero)
        return Parameters.of(listed, *rest), len(rule)

    def _in_doubles(self, nodes: int) -> Surrogate:
        (own, count), (cruder, fewer) = (self._rule(nodes, DOUBLE_DPS + 3, is_cruder) for is_cruder in (False, True))
        weighted, rougher = (
            WeightedForm.unchecked(np.array(p.weights, float), np.array(p.df, float), 0, p.sigma, p.shift)
            for p in (own, cruder)
        )
        found, rough = (
            np.array([each.terms.weights, each.terms.df / float(self.df)]).T for each in (weighted, rougher)
        )
        for weight, count_of_zeros in found:
            # A node on which both rules agree is a true zero of D, so its multiplicity must be a whole number.
            is_settled = (abs(rough / [weight, count_of_zeros] - 1) < 1e-7).all(axis=1).any()
            if is_settled and abs(math.remainder(count_of_zeros, 1)) > 1e-5 * count_of_zeros:
                raise ValueError(f"{_NOT_ENTIRE} at {1 / weight:.6g}")
        if count == fewer:  # more digits found no more nodes, so these are all the zeros
            return Surrogate(weighted)
        is_open = own.shift or self._changes_sign[-1 if own.weights[0] > 0 else 1]
        return Surrogate(weighted, margin=math.inf if is_open else 0.0, cruder=rougher)

    def surrogates(self) -> Iterator[Surrogate]:
        for nodes in _NODES:
            yield (surrogate := self._surrogate(nodes))
            if surrogate.is_exact:
                return
        self._is_exhausted = True

    @property
    def tolerance(self) -> Tolerance:
        return TIGHT if self.df <= _MANY_DF else LOOSE

    @property
    def has_definite_parts(self) -> bool:
        return not self.weighted.shift

    def support(self) -> tuple[Exact, Exact]:
        return (-math.inf, math.inf) if self.principal.margin else self.weighted.support()

    def check_affordable(self) -> None:
        if self._is_exhausted:
            raise ConvergenceError(_TOO_DEEP)

    def parameters(self, digits: int) -> Parameters:
        return self._rule(min(2 * (digits // 5) + _NODES[0], _MOST_NODES), rounded_up_digits(digits), False)[0]

    def precisely(self, compute: Callable[[Parameters], Mp], dps: int) -> Mp:
        digits, nodes = rounded_up_digits(dps + 12), next((each for each in _NODES if 2 * each > dps), _NODES[-1])
        while nodes <= _MOST_NODES:
            value, cruder = (compute(self._rule(nodes, digits, is_cruder)[0]) for is_cruder in (False, True))
            with working(digits + digits_in(value)):
                # A list with a shift has an end of its own, and the true form may go on beyond that.
                is_beyond = value in (0, mp.ninf) and self.principal.margin
                if not is_beyond and (
                    value == cruder or abs(value - cruder) <= min(1, abs(value)) * mp.mpf(10) ** -dps
                ):
                    # The terms' rounding error is multiplied by the size of the logarithm, so a large
                    # one needs more digits.
                    more = rounded_up_digits(dps + 5 + digits_in(value))
                    return value if more <= digits else compute(self._rule(nodes, more, False)[0])
            if is_beyond and nodes >= _NODES[-1]:  # a longer rule might reach the point, but not resolve it
                break
            nodes = next((each for each in _NODES if each > nodes), 3 * nodes // 2)
        raise ConvergenceError(_TOO_DEEP)

    def cumulants(self, order: int, digits: int | None) -> list[Fraction]:
        wanted = rounded_up_digits((digits or DOUBLE_DPS) + 25)
        sums = self._sums(max(order, 2), wanted)[:order]
        with working(wanted):  # a sum that cancels to its last digits is taken as 0, as a symmetric form's is
            sums = [
                v if abs(v) * self._radius**k > mp.mpf(10) ** (10 - wanted) else mp.zero for k, v in enumerate(sums, 1)
            ]
        return cumulants_from_sums([[self.df * to_fraction(v), Fraction(0)] for v in sums], Fraction(0), Fraction(0))

    def exact_cumulant(self, order: int) -> sp.Expr:
        """The cumulant from SymPy's series of D.

        The series is in the root of z, since most determinants are written so.
        """
        root, numeric = sp.Dummy(positive=True), self.cumulants(order, 30)[-1]
        try:
            series = sp.expand(sp.series(self._exact.subs(self.variable, root**2), root, 0, 2 * order + 1).removeO())
        except (NotImplementedError, sp.PoleError):
            series = sp.nan
        # As polynomials in their constants, such as pi, the sums stay expanded. Nested ones would grow exponentially.
        coefficients = [series.coeff(root, 2 * k) / series.coeff(root, 0) for k in range(order + 1)]
        sums = _newton_sums(sp.sring(coefficients, field=True)[1])
        factor = cumulants_from_sums([[self.df, Fraction(0)]] * order, Fraction(0), Fraction(0))[-1]
        found = factor * sp.expand(sums[-1].as_expr())
        if not (found.is_finite and abs(found - numeric).evalf(40) <= abs(numeric) / 10**25):
            raise NotApplicableError("SymPy finds no series of this determinant; the form's own cumulant takes dps")
        return found

    def __reduce__(self) -> tuple[Callable[..., "FredholmForm"], tuple[object, ...]]:
        return _rebuilt, tuple(self.stored().values())

    def latex(self) -> str:
        return rf"\sum_j \chi^2_{{{self.df}}} / z_j \text{{ over the zeros of }} {sp.latex(self.determinant)}"

    def stored(self) -> dict[str, Values]:
        return {"determinant": self.determinant, "variable": self.variable, "df": self.df}

    def source(self) -> str:
        df = f", df={literal(self.df)}" * (self.df != 1)
        return f"QuadForm.from_determinant({self.determinant}, {self.variable}{df})"


@lru_cache(maxsize=8)
def _rebuilt(*arguments: object) -> FredholmForm:
    """Rebuild a form once in each worker, however many tasks bring it. Its compiled function cannot be pickled."""
    return FredholmForm(*arguments)
