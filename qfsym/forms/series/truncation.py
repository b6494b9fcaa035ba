"""Finite lists of terms that stand for a series.

By (G3) of docs/theory/series.md, a Gauss rule for the later terms is again a list of terms, with fractional df.
"""

from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise

import numpy as np

from qfsym.cgf.gauss import gauss_rule, moment_digits
from qfsym.forms.series import summation
from qfsym.forms.series.expressions import Expressions, Term
from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.precision import mp, working
from qfsym.foundation.types import Mp, ObjectArray
from qfsym.generated import mpmath_kernels

# At most so many terms are kept as they are; further ones are taken in blocks, each as long as all before it.
MOST_KEPT = 8192
# The cruder list has this share of the nodes, and keeps up to so many fewer terms. It must be worse by enough for the
# difference to show its error, and not by so much that a good list is rejected.
_CRUDER_SHARE, _FEWER_KEPT = 0.8, 32
# A block's sums are the difference of two tails. One below this share of them is lost in their guard digits.
_LEAST_SHARE = 1e-5
_MOST_ADDED = 200_000  # the most terms that are added one by one while waiting for them to become smooth


def _mean(terms: list[Term]) -> Mp:
    return mp.fsum(mpmath_kernels.term_mean(*term) for term in terms)


@dataclass(frozen=True)
class Cut:
    """A truncation that resolves the terms before `reach`, with `nodes` nodes for each block beyond the kept terms."""

    reach: int
    nodes: int

    def digits(self, wanted: int) -> int:
        """The digits to which the moments must be matched. In a block they shrink faster than the error does."""
        return wanted if self.reach <= MOST_KEPT else 3 * self.nodes // 2


class Truncator:
    """Truncates one series at one precision. Its power sums have the axes (sign of the weight, df or nc, order)."""

    def __init__(self, series: Expressions, digits: int, nodes: int, lowest_order: int) -> None:
        """A `lowest_order` of 2 is for a series whose mean converges only because its signs alternate."""
        self._series, self._lowest, self._orders = series, lowest_order, 2 * nodes
        self._sum_digits = moment_digits(digits, nodes)
        self.working_digits = self._sum_digits + summation.guard_digits(self._sum_digits)
        self._columns = 1 if series.is_central else 2
        self._terms: list[Term] = []
        self.tail = cache(working(self.working_digits)(self._tail))
        # A cut shares its blocks with the cruder list and with every later cut.
        self._rule = cache(partial(gauss_rule, digits=digits))

    def first(self, count: int) -> list[Term]:
        with working(self.working_digits):
            self._terms += map(self._series.term, range(len(self._terms), count))
        return self._terms[:count]

    def _powers(self, term: Term) -> ObjectArray:
        size = abs(term[0])
        rows = np.full((self._columns, self._orders), size, dtype=object)
        rows[:, 0] = [amount * size**self._lowest for amount in term[1 : 1 + self._columns]]
        return np.multiply.accumulate(rows, axis=1)

    def _sums_of(self, terms: list[Term]) -> tuple[ObjectArray, Mp]:
        """The power sums of these terms, and their mean."""
        sums = np.full((2, self._columns, self._orders), mp.zero, dtype=object)
        for term in terms:
            sums[int(term[0] < 0)] += self._powers(term)
        return sums, _mean(terms)

    def _tail(self, start: int) -> tuple[ObjectArray, Mp]:
        """The power sums and the mean of all terms from number `start` on."""
        period, number = self._series.period, start
        sums, mean = self._sums_of([])
        rounds = max(-(-max(start, self._series.smooth_from) // period), 3 * self._sum_digits)
        while rounds * period - start <= _MOST_ADDED:
            more, more_mean = self._sums_of([self._series.term(k) for k in range(number, rounds * period)])
            sums, mean, number = sums + more, mean + more_mean, rounds * period
            try:
                rest, rest_mean = self._smooth_tail(rounds, sums)
            except summation.NotYetSmooth:
                rounds *= 3
            else:
                return sums + rest, mean + rest_mean
        raise ConvergenceError(f"the series cannot be summed: its terms are not yet smooth after the first {number}")

    def _smooth_tail(self, rounds: int, beside: ObjectArray) -> tuple[ObjectArray, Mp]:
        series, sums = self._series, 0 * beside
        for residue in range(series.period):
            negative = series.between(mp.mpf(rounds), residue)[0] < 0

            def powers(n: Mp, residue: int = residue, negative: bool = negative) -> ObjectArray:
                term = series.between(n, residue)
                if term[0] and (term[0] < 0) != negative:
                    raise summation.NotYetSmooth
                return self._powers(term).T

            found = summation.sum_from(powers, rounds, self._sum_digits, beside[int(negative)].T)
            sums[int(negative)] += found.T
        if self._lowest == 1:
            central, noncentral = [*(sums[0, :, 0] - sums[1, :, 0]), mp.zero][:2]
            return sums, mpmath_kernels.term_mean(1, central, noncentral)

        def mean_of_a_period(n: Mp) -> ObjectArray:
            with working(mp.dps + min(mp.mag(n), 3000) // 3):  # the terms of one period cancel
                terms = [series.between(n, residue) for residue in range(series.period)]
                return np.array([_mean(terms)], dtype=object)

        spread = np.array([mp.sqrt((sums + beside)[..., 0].sum())], dtype=object)
        return sums, summation.sum_from(mean_of_a_period, rounds, self._sum_digits, spread)[0]

    def _as_terms(self, sums: ObjectArray, nodes: int, is_cruder: bool) -> list[Term]:
        terms = []
        for negative, column in np.ndindex(sums.shape[:2]):
            moments = tuple(sums[negative, column, : 2 * nodes])
            rule = self._rule(moments)
            if is_cruder and len(rule) > 1:
                rule = self._rule(moments[: 2 * int(_CRUDER_SHARE * len(rule))])
            for node, mass in (pair for pair in rule if pair[0] > 0):
                amount = mass / node**self._lowest
                weight = -node if negative else node
                terms.append((weight, mp.zero, amount) if column else (weight, amount, mp.zero))
        return terms

    def terms(self, cut: Cut, is_cruder: bool = False) -> tuple[list[Term], Mp]:
        """The list of terms at this cut, and the shift that gives it the series's mean.

        A cruder list keeps fewer terms and has fewer nodes.
        """
        fewer_kept = min(cut.reach // 4 + 1, _FEWER_KEPT) if is_cruder else 0
        starts = [min(cut.reach, MOST_KEPT)]
        while starts[-1] < cut.reach:
            starts.append(2 * starts[-1])
        kept, tails = self.first(starts[0]), [self.tail(start) for start in starts]
        with working(self.working_digits):
            given_up, given_up_mean = self._sums_of(kept[len(kept) - fewer_kept :])
            sums = [tails[0][0] + given_up]
            for far, _ in tails[1:]:  # a block that is too small to show in the difference of two tails joins the next
                if np.all(sums[-1] - far >= _LEAST_SHARE * far):
                    sums.append(far)
            blocks = [*(near - far for near, far in pairwise(sums)), sums[-1]]
            rest = [term for block in blocks for term in self._as_terms(block, cut.nodes, is_cruder)]
            missing = tails[0][1] + given_up_mean - _mean(rest)
        return [*kept[: len(kept) - fewer_kept], *rest], missing if self._lowest > 1 else mp.zero
