"""A form given by an infinite series. How many terms are kept depends on the point."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache, cached_property, lru_cache

import numpy as np
import sympy as sp

from qfsym.cgf.parameters import Parameters, cumulants_from_sums
from qfsym.cgf.terms import MANY_DF
from qfsym.forms.base import Form, Surrogate
from qfsym.forms.series.expressions import Expressions, Term
from qfsym.forms.series.summation import Diverges
from qfsym.forms.series.truncation import MOST_KEPT, Cut, Truncator
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.fallback import LOOSE, TIGHT, Tolerance
from qfsym.foundation.inputs import whole_number
from qfsym.foundation.literals import call_text
from qfsym.foundation.precision import DOUBLE_DPS, MAX_DPS, digits_in, mp, rounded_up_digits, to_fraction, working
from qfsym.foundation.types import Mp, ObjectArray, Values

# The first cut keeps so many terms, which leaves weights like 1 / j^2 below a thousandth of the first. Each later cut
# keeps four times as many, so that five cuts reach `MOST_KEPT`.
_FEWEST_KEPT, _GROWTH = 32, 4
# Beyond the kept terms, at most so many blocks of doubling length are resolved, which reaches 3e13 terms.
_FURTHEST_DOUBLINGS = 32
_DECADES = 12  # the weights of the first cut span at most so many decades, and each later cut doubles that
_DIGITS_A_NODE = 3  # the digits that each node of Gauss's rule gains, if its terms are small along the whole path
_DOUBLE_DIGITS = DOUBLE_DPS + 3  # three more than a double has, so that a rule's own error does not show
_TOO_DEEP = "the point is too deep in the tail for the terms of the series that can be resolved"


class SeriesForm(Form):
    is_series, roundoff, cumulant_roundoff = True, 0.0, 0.0

    def __init__(self, weight: object, index: object, df: object, nc: object, start: object) -> None:
        self.series = Expressions(weight, index, df, nc, whole_number(start, "start", -(10**9), 10**9))
        self._truncator = cache(lambda digits, nodes: Truncator(self.series, digits, nodes, self._lowest_order))
        self._surrogates: dict[Cut, Surrogate] = {}
        self._lowest_order = 1
        if self.series.smooth_from > MOST_KEPT:
            beyond = self.series.start + 2 * self.series.smooth_from
            raise ValueError(
                f"the terms turn abruptly after the first {MOST_KEPT}, so they cannot be summed as a smooth function; "
                f"give those before {beyond} to QuadForm, and add the series with start={beyond}"
            )
        try:
            self._first_surrogate()
        except Diverges as error:
            if not self._converges_by_its_signs():
                raise ValueError(
                    "the series has no distribution here: its mean or its variance diverges, or converges too slowly"
                ) from error
        if not self.weighted.in_range:
            raise ValueError(
                "the first terms of the series must be in the range of a double; scale its weights, or leave out "
                "those that do not matter with start="
            )

    @cached_property
    def tolerance(self) -> Tolerance:
        """The tolerance of the first terms. A Gauss rule's many df do not loosen it, since their weights are minute."""
        first = self._truncator(_DOUBLE_DIGITS, next(self._cuts(_DOUBLE_DIGITS)).nodes).first(_FEWEST_KEPT)
        return LOOSE if sum(float(df) + float(nc) for _, df, nc in first) > MANY_DF else TIGHT

    def __reduce__(self) -> tuple[Callable[..., "SeriesForm"], tuple[object, ...]]:
        return _rebuilt, tuple(self.stored().values())

    def latex(self) -> str:
        series = self.series
        weight, df, nc = map(sp.latex, series.parts)
        term = rf"\left({weight}\right) \chi^2_{{{df}}}" + ("" if series.is_central else rf"\left({nc}\right)")
        return rf"\sum_{{{sp.latex(series.index)} = {series.start}}}^\infty {term}"

    def stored(self) -> dict[str, Values]:
        weight, df, nc = self.series.parts
        return {"weight": weight, "index": self.series.index, "df": df, "nc": nc, "start": self.series.start}

    def source(self) -> str:
        return call_text("QuadForm.from_series", self.stored(), as_formulas=True)

    def _converges_by_its_signs(self) -> bool:
        self._lowest_order = 2
        self._truncator.cache_clear()
        try:
            return self.series.period > 1 and bool(self._first_surrogate())
        except Diverges:
            return False

    @property
    def has_definite_parts(self) -> bool:
        """Whether the positive terms and the negative terms each converge by themselves."""
        return self._lowest_order == 1

    def _cuts(self, digits: int) -> Iterator[Cut]:
        """Yield truncations of the series.

        Each resolves smaller weights than the last, as a deeper light tail needs.
        """
        nodes, most, decades, reach = digits // _DIGITS_A_NODE + 3, _FEWEST_KEPT, _DECADES, 0
        most = min(max(most, 5 * self.series.smooth_from // 4), MOST_KEPT)
        truncator = self._truncator(digits, nodes)
        while reach < MOST_KEPT:
            with working(10):
                sizes = [mp.mag(term[0]) if term[0] else -math.inf for term in truncator.first(most)]
            # Weights that fall fast would underflow long before `most` terms are reached, so their
            # range is limited too.
            level = max(sizes) - decades * math.log2(10)
            reach = min(most, 2 + max(number for number, size in enumerate(sizes) if size >= level))
            yield Cut(reach, nodes)
            if decades > 8 * MAX_DPS:
                return
            most, decades = min(_GROWTH * most, MOST_KEPT, 4 * _GROWTH * reach), 2 * decades
        doublings = 4
        while doublings <= _FURTHEST_DOUBLINGS:
            # The weights of a block are not small along the path, so there each node gains only one digit.
            yield Cut(
                MOST_KEPT << doublings, digits if digits == _DOUBLE_DIGITS else 5 * (digits + 4 + doublings // 3) // 4
            )
            doublings *= 2

    def _pair(self, cut: Cut, digits: int) -> list[tuple[list[Term], Mp]]:
        """The terms and the shift at this cut, and at a cruder one."""
        truncator = self._truncator(cut.digits(digits), cut.nodes)
        return [truncator.terms(cut), truncator.terms(cut, is_cruder=True)]

    def _surrogate(self, cut: Cut) -> Surrogate:
        if cut not in self._surrogates:
            weighted, cruder = (_in_doubles(*each) for each in self._pair(cut, _DOUBLE_DIGITS))
            self._surrogates[cut] = Surrogate(weighted, cruder=cruder)
        return self._surrogates[cut]

    def _first_surrogate(self) -> Surrogate:
        return self._surrogate(next(self._cuts(_DOUBLE_DIGITS)))

    @cached_property
    def principal(self) -> Surrogate:
        return self._first_surrogate()

    def surrogates(self) -> Iterator[Surrogate]:
        for cut in self._cuts(_DOUBLE_DIGITS):
            surrogate = self._surrogate(cut)
            if not surrogate.weighted.in_range:
                return
            yield surrogate

    def precisely(self, compute: Callable[[Parameters], Mp], dps: int) -> Mp:
        digits = rounded_up_digits(max(dps + 8, _DOUBLE_DIGITS + 1))
        for cut in self._cuts(digits):
            value, cruder = (compute(_exactly(*each)) for each in self._pair(cut, digits))
            with working(digits + digits_in(value)):
                if value == cruder or abs(value - cruder) <= min(1, abs(value)) * mp.mpf(10) ** -dps:
                    # The comparison cannot see the rounding that both lists share.
                    # A large logarithm multiplies it, and so needs more digits.
                    needed = rounded_up_digits(dps + 5 + digits_in(value))
                    return value if needed <= digits else compute(_exactly(*self._pair(cut, needed)[0]))
        raise ConvergenceError(_TOO_DEEP)

    def check_affordable(self) -> None:
        if any(cut.reach >= MOST_KEPT << _FURTHEST_DOUBLINGS for cut in self._surrogates):
            raise ConvergenceError(_TOO_DEEP)

    def parameters(self, digits: int) -> Parameters:
        digits = rounded_up_digits(digits)
        cut = Cut(next(self._cuts(digits)).reach, digits // 2)
        return _exactly(*self._truncator(digits, cut.nodes).terms(cut))

    def cumulants(self, order: int, digits: int | None) -> list[Fraction]:
        wanted = rounded_up_digits((digits or DOUBLE_DPS) + 25)
        truncator = self._truncator(wanted, order // 2 + 1)
        numeric: Values = None
        sums = []
        for k in range(1, order + 1):
            closed = [self.series.closed_sum(column, k) for column in (1, 2)]
            if None in closed:
                numeric = truncator.tail(0) if numeric is None else numeric
                sums.append(_power_sums(numeric[0], numeric[1], k, self._lowest_order))
            else:
                sums.append(
                    [c if isinstance(c, Fraction) else to_fraction(c.evalf(wanted)) for c in closed if c is not None]
                )
        return cumulants_from_sums(sums, Fraction(0), Fraction(0))


@lru_cache(maxsize=8)
def _rebuilt(*arguments: object) -> SeriesForm:
    """Rebuild a form once in each worker, however many tasks bring it. Its compiled functions cannot be pickled."""
    return SeriesForm(*arguments)


def _power_sums(sums: ObjectArray, mean: Mp, order: int, lowest_order: int) -> list[Fraction]:
    if order == 1:  # df and nc count alike in the mean
        return [to_fraction(mean), Fraction(0)]
    positive, negative = sums[..., order - lowest_order]
    found = [to_fraction(a) + (-1) ** order * to_fraction(b) for a, b in zip(positive, negative, strict=True)]
    return [*found, Fraction(0)][:2]


def _exactly(terms: list[Term], shift: Mp) -> Parameters:
    return Parameters.of((list(map(to_fraction, term)) for term in terms), 0, to_fraction(shift))


def _in_doubles(terms: list[Term], shift: Mp) -> WeightedForm:
    weights, df, nc = np.array([term for term in terms if term[0]], dtype=float).reshape(-1, 3).T
    if not (abs(weights) > 1e-300).all() or not np.isfinite([weights, df, nc]).all():
        return WeightedForm.of(_exactly(terms, shift))
    return WeightedForm.unchecked(weights, df, nc, Fraction(0), to_fraction(shift))
