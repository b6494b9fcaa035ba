"""The distribution of first - second + shift, for fitted parts of which one may be missing."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property, partial

import numpy as np

from qfsym.cgf.parameters import Parameters, moments_from_cumulants
from qfsym.cgf.tails import log_outside, other_side
from qfsym.forms.base import Form
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.fallback import Estimate, Evaluator, one_by_one
from qfsym.foundation.inputs import Numbers, one_of, whole_number
from qfsym.foundation.precision import DOUBLE_DPS, converge, mp, to_float, to_fraction, working
from qfsym.foundation.types import Exact, Kind, Mp, Params
from qfsym.laws.approx.fitted import FIT_DIGITS
from qfsym.laws.approx.provost import double, precise
from qfsym.laws.approx.provost.double import DoubleSide, Part
from qfsym.laws.approx.provost.side import BASES, MAX_DEGREE, Side, fit_side
from qfsym.laws.base import Law, PointwiseLaw, to_double
from qfsym.laws.exact import ExactLaw

_SAFETY = 2.5  # the quadrature's error is only estimated, so it is multiplied by this


@dataclass(frozen=True)
class Difference:
    first: Side | None
    second: Side | None
    shift: Fraction

    @property
    def join(self) -> Fraction:
        """The point at which both parts are at their lower ends. The closed forms change there, or the support ends."""
        return self.shift + sum(sign * side.location for sign, side in self.signed_sides())

    def signed_sides(self) -> list[tuple[int, Side]]:
        return [(sign, side) for sign, side in ((1, self.first), (-1, self.second)) if side]

    def support(self) -> tuple[Exact, Exact]:
        return -math.inf if self.second else self.join, math.inf if self.first else self.join

    def is_above(self, x: Fraction) -> bool:
        return x >= self.join and self.first is not None


def checked_options(base: object, degree: object) -> tuple[str, int]:
    return one_of(base, "base", BASES), whole_number(degree, "degree", 0, MAX_DEGREE)


def provost(form: Form, base: str = "pearson", degree: int = 0) -> Law:
    if form.weighted.sigma:
        raise NotApplicableError(
            "provost splits a form into two definite parts, which a normal term does not allow; "
            "use method='exact' or 'saddlepoint'"
        )
    if not all(getattr(part, "has_definite_parts", True) for _, part in form.summands):
        raise NotApplicableError(
            "provost splits a form into two definite parts, and those of this series diverge; use method='exact'"
        )
    return DifferenceLaw(partial(_fit_parts, form, *checked_options(base, degree)))


def _fit_parts(form: Form, base: str, degree: int, digits: int | None) -> Difference:
    parameters = form.parameters(digits + 3 * degree) if digits else form.weighted.exact
    sides = []
    for sign in (1, -1):
        part = Parameters.of((sign * w, df, nc) for w, df, nc in parameters.triples() if sign * w > 0)
        moments = moments_from_cumulants(part.cumulants(max(3, degree)))
        sides.append(fit_side(moments, base, degree) if part.weights else None)
    return Difference(sides[0], sides[1], parameters.shift)


def _part(kind: Kind, above: bool) -> Part:
    return "density" if kind == "pdf" else "away" if above == (kind == "sf") else "towards"


class DifferenceLaw(PointwiseLaw):
    """The law of a fitted `Difference`. `fit(digits)` works as it does for `FittedLaw`."""

    def __init__(self, fit: Callable[[int | None], Difference]) -> None:
        self._fit, self._fitted = fit, cache(lambda digits: working(digits or FIT_DIGITS)(fit)(digits))
        self.fitted = self._fitted(None)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self._fit,)  # the fits hold numbers of the private context, which do not pickle

    def params(self) -> Params:
        names = {1: "positive", -1: "negative"}
        return {names[sign]: side.params() for sign, side in self.fitted.signed_sides()}

    def support(self, dps: int | None) -> tuple[Exact, Exact]:
        return self._fitted(dps and dps + 10).support()

    def cumulants(self, order: int, dps: int | None) -> list[Fraction]:
        fitted = self._fitted(dps and dps + FIT_DIGITS)
        total = [fitted.shift, *[Fraction(0)] * (order - 1)]
        with working((dps or 0) + FIT_DIGITS):
            for sign, side in fitted.signed_sides():
                for k, value in enumerate(side.cumulants(order)):
                    total[k] += sign ** (k + 1) * value
        return total

    @cached_property
    def _mean(self) -> Fraction:
        return self.cumulants(1, None)[0]

    @cached_property
    def _as_form(self) -> ExactLaw | None:
        """The exact law of the fit if its bases are unadjusted gammas, for then it is itself a quadratic form."""
        sides = self.fitted.signed_sides()
        if any(side.power != 1 or side.recurrence for _, side in sides):
            return None
        gammas = [(sign * to_fraction(s.spread), to_fraction(s.shape)) for sign, s in sides]
        return ExactLaw(WeightedForm.of(Parameters.of_gammas(gammas, self.fitted.join)))

    def evaluators(self, kind: Kind, points: Numbers) -> Iterator[Evaluator]:
        if (as_form := self._as_form) is not None:
            yield lambda rows: as_form.estimates(kind, points.take(rows))
            return
        count, exact = len(points.floats), points.exact()
        yield one_by_one(lambda index: self._in_doubles(kind, exact[index]), count)
        yield one_by_one(lambda index: to_double(self.log_precise(kind, exact[index], DOUBLE_DPS)), count)

    @np.errstate(all="ignore")
    def _in_doubles(self, kind: Kind, x: Fraction) -> Estimate:
        fitted = self.fitted
        low, high = fitted.support()
        if x < low or x > high or (x in (low, high) and kind != "pdf"):
            return Estimate(float(log_outside(kind, x >= high)), 0.0)
        if x == fitted.join and kind == "pdf":  # the density may be singular there
            return Estimate(math.nan, math.inf)
        above = fitted.is_above(x)
        near, far = (
            DoubleSide(side) if side else None for side in (fitted.first, fitted.second)[:: 1 if above else -1]
        )
        assert near is not None
        smaller: Kind = "pdf" if kind == "pdf" else "sf" if x >= self._mean else "cdf"
        value, error = double.log_value(near, far, to_float(abs(x - fitted.join)), _part(smaller, above))
        depth, tail = max(1, abs(value)), np.exp(value).real
        if smaller != kind:
            value = np.log1p(-tail) if tail <= 1 else np.emath.log(1 - tail)
        return Estimate(value, _SAFETY * error, depth)

    def log_precise(self, kind: Kind, x: Fraction, dps: int) -> Mp:
        def compute(digits: int) -> Mp:
            fitted = self._fitted(digits)
            low, high = fitted.support()
            if x < low or x > high or (x in (low, high) and kind != "pdf"):
                return mp.mpf(float(log_outside(kind, x >= high)))
            above = fitted.is_above(x)
            near, far = (fitted.first, fitted.second)[:: 1 if above else -1]
            assert near is not None
            direct = kind == "pdf" or (x >= self._mean) == (kind == "sf")
            part = _part(kind if direct else other_side(kind), above)
            value = precise.value(near, far, abs(x - fitted.join), part)
            return mp.log(value) if direct else mp.log1p(-value)

        return converge(compute, dps)
