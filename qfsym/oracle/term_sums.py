"""The CGF of many terms at many complex points, at arbitrary precision.

Logarithms are costly, so terms of equal df share one: that of the product of their gaps, which is evaluated as a few
polynomials. The small terms of a long form are replaced by one power series.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, cached_property

import numpy as np

from qfsym.foundation.precision import mp, to_mp
from qfsym.foundation.types import Array, FloatArray, Mp, ObjectArray, Values
from qfsym.oracle.fields import Field, imaginary_part, kernels

_GROUP = 16  # the gaps in one polynomial; by the next line, so many cost about 7 digits
# In an expanded product, a gap 1 + a is rounded like 1 + |a|.
# At 45 degrees that is up to 2.6 times as large, or 10^0.42.
_DIGITS_LOST_A_GAP = 0.42
_SERIES_BITS = 4  # a term counts as small if each order of its series gains at least so many bits
_WORTH_COLLAPSING = 4 * _GROUP  # fewer small terms are not worth the cost of building their series


def guard_digits(count: int) -> int:
    return math.floor(_DIGITS_LOST_A_GAP * min(count, _GROUP))


def _log_size(value: Mp) -> float:
    _, mantissa, exponent, _ = to_mp(value)._mpf_
    return math.log(int(mantissa)) + exponent * math.log(2)


class TermSums:
    """The CGF of the terms (weight, df, nc), which are given as mpmath numbers."""

    def __init__(self, terms: Sequence[tuple[Mp, Mp, Mp]], field: Field) -> None:
        self._field = field
        sized = sorted(((_log_size(2 * term[0]), term) for term in terms if term[0]), key=lambda pair: -pair[0])
        self._log_sizes = np.array([size for size, _ in sized])  # log |2 weight|, largest first
        self._signs = np.array([1.0 if term[0] > 0 else -1.0 for _, term in sized])
        self._given_df = [term[1] for _, term in sized]
        self._noncentral = [index for index, (_, term) in enumerate(sized) if term[2]]
        self._weights, self._df, self._nc = field.real(np.array([t for _, t in sized], dtype=object).reshape(-1, 3)).T
        self._product_of_gaps = cache(self._multiplied_out)

    def __call__(self, z: Array, log_radii: FloatArray, angles: FloatArray) -> Values:
        """The CGF at the points z, which are also given in polar form in doubles.

        Its phase is continuous for Im z > 0.
        """
        count = len(self._weights)
        kept = int(np.sum(self._log_sizes + log_radii.max() > -_SERIES_BITS * math.log(2)))
        kept = -(-kept // _GROUP) * _GROUP
        kept = kept if count - kept >= _WORTH_COLLAPSING else count
        total = self._field.polynomial(self._series[kept // _GROUP])(z) if kept < count else 0
        by_df = defaultdict(list)
        for index in range(kept):
            by_df[self._given_df[index]].append(index)
        for members in by_df.values():
            factor = kernels.central_from_log_gap(1, self._df[members[0]])
            total = self._log_product_of_gaps(members, z, log_radii, angles) * factor + total
        for index in self._noncentral:
            if index < kept:
                total = kernels.noncentral_term(z, self._weights[index], self._nc[index]) + total
        return total

    def _log_product_of_gaps(
        self, members: list[int], z: ObjectArray, log_radii: FloatArray, angles: FloatArray
    ) -> ObjectArray:
        field = self._field
        groups = (tuple(members[start : start + _GROUP]) for start in range(0, len(members), _GROUP))
        logarithms = field.log(math.prod(self._product_of_gaps(group)(z) for group in groups))
        if len(members) == 1:
            return logarithms
        # The logarithm of a product has lost its whole turns.
        # Adding the gaps' phases in doubles is enough to count them.
        steps = -self._signs[members, None] * np.exp(np.clip(self._log_sizes[members, None] + log_radii, -600, 600))
        phases = np.angle(1 + steps * np.exp(1j * angles)).sum(axis=0)
        turns = np.rint((phases - imaginary_part(logarithms).astype(float)) / (2 * np.pi)).astype(int)
        return logarithms + turns.astype(object) * field.complex(0, field.real(2 * mp.pi))

    def _multiplied_out(self, members: tuple[int, ...]) -> Callable[[Array], Array]:
        coefficients = [self._field.real(1)]
        for index in members:
            slope = self._weights[index] * (kernels.term_gap(1, 1) - 1)  # the gap is linear in the weight
            coefficients = [a + slope * b for a, b in zip([*coefficients, 0], [0, *coefficients], strict=True)]
        return self._field.polynomial(coefficients)

    @cached_property
    def _series(self) -> list[list[Values]]:
        """The Taylor coefficients of the CGF of all terms from a given one on, for the first term of each group."""
        starts, real = np.arange(0, len(self._weights), _GROUP), self._field.real
        powers, columns = [self._df, self._nc][: 1 + bool(self._noncentral)], [real(np.zeros(len(starts)))]
        for order in range(1, mp.prec // _SERIES_BITS + 3):
            powers = [values * self._weights for values in powers]
            sums = [np.add.accumulate(np.add.reduceat(values, starts)[::-1])[::-1] for values in powers]
            columns.append(kernels.series_coefficient(order, sums[0], sums[1] if self._noncentral else 0))
        return np.array(columns).T.tolist()
