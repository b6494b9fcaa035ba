"""The law of a * R + b, from that of R."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from qfsym.cgf.tails import other_side
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.fallback import Estimate, Evaluator, Rows, Tolerance
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.precision import DOUBLE_DPS, digits_in, mp, to_float, to_fraction, to_mp, working
from qfsym.foundation.types import Array, Exact, Kind, Mp, Params
from qfsym.laws.base import Law, PointwiseLaw

_SPARE_DIGITS = 20  # extra digits, because the sum with the shift may cancel


class AffineLaw(PointwiseLaw):
    def __init__(self, law: Law, scale: Fraction, shift: Fraction) -> None:
        self._law, self._scale, self._shift, self.name = law, scale, shift, law.name

    @property
    def promised(self) -> Tolerance:
        return self._law.tolerance

    @property
    def noise(self) -> float:
        return max(super().noise, self._law.noise)

    def _own_kind(self, kind: Kind) -> Kind:
        return kind if kind == "pdf" or self._scale > 0 else other_side(kind)

    def _log_jacobian(self, kind: Kind, dps: int) -> Mp:
        with working(dps + 10):
            return -mp.log(to_mp(abs(self._scale))) * (kind == "pdf")

    def evaluators(self, kind: Kind, points: Numbers) -> Iterator[Evaluator]:
        def by_the_law(rows: Rows) -> Estimate:
            ratios = Numbers.of((points.take(rows).exact() - self._shift) / self._scale, "x")
            found = self._law.within(self.tolerance).estimates(self._own_kind(kind), ratios)
            return found._replace(value=found.value + float(self._log_jacobian(kind, DOUBLE_DPS)))

        yield by_the_law

    def log_precise(self, kind: Kind, x: Fraction, dps: int) -> Mp:
        value = self._law.log_precise(self._own_kind(kind), (x - self._shift) / self._scale, dps + 5 * (kind == "pdf"))
        with working(dps + 15 + digits_in(value)):
            return value + self._log_jacobian(kind, dps + 5)

    def _moved(self, ends: tuple[Exact, Exact]) -> tuple[Exact, Exact]:
        low, high = sorted(
            end * self._scale + self._shift if isinstance(end, Fraction) else end * (1 if self._scale > 0 else -1)
            for end in ends
        )
        return low, high

    def support(self, dps: int | None) -> tuple[Exact, Exact]:
        return self._moved(self._law.support(dps and dps + _SPARE_DIGITS))

    def range_to_search(self) -> tuple[Exact, Exact]:
        return self._moved(self._law.range_to_search())

    def centre_and_spread(self) -> tuple[Fraction, Fraction]:
        centre, spread = self._law.centre_and_spread()
        return centre * self._scale + self._shift, spread * abs(self._scale)

    def cumulants(self, order: int, dps: int | None) -> list[Fraction]:
        own = self._law.cumulants(order, dps and dps + _SPARE_DIGITS)
        return [value * self._scale**k + self._shift * (k == 1) for k, value in enumerate(own, start=1)]

    def moment(self, order: int, dps: int | None) -> Fraction:
        return super().moment(order, dps) if self._shift else self._law.moment(order, dps) * self._scale**order

    def real_moment(self, order: Fraction, dps: int | None) -> Fraction:
        if self._shift or (self._scale < 0 and order.denominator > 1):
            raise NotApplicableError("a shifted or negated ratio has moments only of whole order; use expect")
        with working((dps or DOUBLE_DPS) + 10):
            return self._law.real_moment(order, dps) * to_fraction(to_mp(self._scale) ** to_mp(order))

    def sample(self, count: int, rng: np.random.Generator) -> Array | None:
        draws = self._law.sample(count, rng)
        return None if draws is None else draws * to_float(self._scale) + to_float(self._shift)

    def params(self) -> Params:
        return self._law.params()
