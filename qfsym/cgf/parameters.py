"""A form's exact parameters, and its cumulants and moments."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from qfsym.cgf.arithmetic import PRECISE
from qfsym.cgf.terms import Terms
from qfsym.foundation.precision import mp, to_fraction, to_mp, working
from qfsym.foundation.types import Exact, Mp, Values
from qfsym.generated import rational_kernels

MAX_ORDER = 200  # the highest moment or cumulant that may be asked for, which limits the time of the recursion
_EXACT_ORDER = 24  # above this order, exact fractions are too slow, because their denominators multiply


@dataclass(frozen=True)
class Parameters:
    """A form whose parameters are exact fractions. Its weights are distinct and not zero."""

    weights: tuple[Fraction, ...]
    df: tuple[Fraction, ...]
    nc: tuple[Fraction, ...]
    sigma: Fraction = Fraction(0)
    shift: Fraction = Fraction(0)

    @classmethod
    def of(cls, terms: Iterable[Sequence[Values]], sigma: Values = 0, shift: Values = 0) -> "Parameters":
        """Build a form from (weight, df, nc) triples, merging equal weights and dropping zero weights."""
        merged: dict[Fraction, tuple[Fraction, Fraction]] = {}
        for weight, df, nc in terms:
            if weight:
                total_df, total_nc = merged.get(weight, (0, 0))
                merged[Fraction(weight)] = (total_df + Fraction(df), total_nc + Fraction(nc))
        dfs, ncs = zip(*merged.values(), strict=True) if merged else ((), ())
        return cls(tuple(merged), dfs, ncs, Fraction(sigma), Fraction(shift))

    @classmethod
    def of_gammas(cls, gammas: Iterable[tuple[Fraction, Fraction]], shift: Fraction = Fraction(0)) -> "Parameters":
        """Build the sum of independent gamma variables from (scale, shape) pairs. A scale may be negative."""
        return cls.of(
            (
                (scale / rational_kernels.as_gamma(1, 1)[1], rational_kernels.gamma_df(shape), 0)
                for scale, shape in gammas
            ),
            0,
            shift,
        )

    def triples(self) -> Iterable[tuple[Fraction, Fraction, Fraction]]:
        return zip(self.weights, self.df, self.nc, strict=True)

    def negated(self) -> "Parameters":
        return Parameters(tuple(-w for w in self.weights), self.df, self.nc, self.sigma, -self.shift)

    def support(self) -> tuple[Exact, Exact]:
        low = -math.inf if self.sigma or any(w < 0 for w in self.weights) else self.shift
        high = math.inf if self.sigma or any(w > 0 for w in self.weights) else self.shift
        return low, high

    def cumulants(self, order: int) -> list[Fraction]:
        sums = [
            tuple(
                sum((size * w**k for w, size in zip(self.weights, sizes, strict=True) if size), _ZERO)
                for sizes in (self.df, self.nc)
            )
            for k in range(1, order + 1)
        ]
        return cumulants_from_sums(sums, self.sigma, self.shift)

    def terms(self) -> Terms:
        """The parameters as arrays of mpmath numbers, at the working precision."""
        # NumPy cannot sum an empty array of objects, so a purely normal form gets a term of weight 0.
        columns = (self.weights, self.df, self.nc) if self.weights else ([0], [1], [0])
        weights, df, nc = (PRECISE.array(np.array(values, dtype=object)) for values in columns)
        return Terms.of(weights, df, nc if any(self.nc) else None, to_mp(self.sigma), None, PRECISE)


_ZERO = Fraction(0)


def cumulants_from_sums(sums: Sequence[Sequence[Fraction]], sigma: Fraction, shift: Fraction) -> list[Fraction]:
    """The cumulants of order 1, 2, ..., from the pairs (sum of df * weight^k, sum of nc * weight^k)."""
    normal = [*rational_kernels.normal_cumulants(sigma, shift), *[0] * len(sums)]
    return [rational_kernels.cumulant_from_sums(k, *pair) + normal[k - 1] for k, pair in enumerate(sums, start=1)]


def to_digits(
    recursion: Callable[[Sequence[Values]], list[Values]], exact: Sequence[Fraction], digits: int
) -> list[Fraction]:
    """Run `moments_from_cumulants` or its inverse, with results that are right to `digits`.

    At high orders exact fractions take minutes.
    There the recursion runs in mpmath, with more and more digits until two runs agree.
    """
    if len(exact) <= _EXACT_ORDER:
        return list(map(Fraction, recursion(exact)))
    previous: list[Mp] = []
    for extra in (10, 30, 100, 300, 1000, 3000):
        with working(digits + extra):
            found = list(map(mp.mpf, recursion(list(map(to_mp, exact)))))
            if previous and all(abs(a - b) * 10**digits <= abs(a) for a, b in zip(found, previous, strict=True)):
                return list(map(to_fraction, found))
        previous = found
    # A result that cancels to exactly 0 never agrees, so it needs fractions.
    return list(map(Fraction, recursion(exact)))


def moments_from_cumulants(cumulants: Sequence[Values]) -> list[Values]:
    """Raw moments 0, 1, ..., n from cumulants 1, ..., n, in the cumulants' own arithmetic."""
    moments: list[Values] = [1]
    for k in range(1, len(cumulants) + 1):
        moments.append(sum(rational_kernels.moment_term(k, i, moments[i], cumulants[k - i - 1]) for i in range(k)))
    return moments


def cumulants_from_moments(moments: Sequence[Values]) -> list[Values]:
    """The inverse of `moments_from_cumulants`: the same recursion, solved for its first term."""
    cumulants: list[Values] = []
    for k in range(1, len(moments)):
        known = (rational_kernels.moment_term(k, i, moments[i], cumulants[k - i - 1]) for i in range(1, k))
        cumulants.append(moments[k] - sum(known))
    return cumulants
