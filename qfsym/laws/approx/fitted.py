"""Laws that are small quadratic forms, or mixtures of them, fitted to a form's cumulants."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import numpy as np

from qfsym.cgf.parameters import Parameters, cumulants_from_moments, moments_from_cumulants, to_digits
from qfsym.cgf.tails import CLEARLY_SMALLER, other_side
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.precision import DOUBLE_DPS, converge, log_complement, mp, to_mp, working
from qfsym.foundation.types import Doubles, Exact, FloatArray, Kind, Mp, Params, Values
from qfsym.laws.base import Law
from qfsym.laws.exact import ExactLaw
from qfsym.oracle.contour import log_upper
from qfsym.oracle.sides import log_value

FIT_DIGITS = 40  # the digits to which a fit is computed for use in doubles, with room for its formulas to cancel

Mixture: TypeAlias = list[tuple[Fraction, Parameters]]


class FittedLaw(Law):
    """A mixture of small quadratic forms, which the exact method evaluates at any depth.

    `fit(digits)` returns the mixture and the parameters to show. It works at the current precision, from cumulants that
    are right to `digits`, or to a double's digits if that is None.
    """

    def __init__(self, fit: Callable[[int | None], tuple[Mixture, Params]]) -> None:
        self._fit = fit
        with working(FIT_DIGITS):
            self._mixture, self._params = fit(None)

    @cached_property
    def _components(self) -> list[ExactLaw]:
        return [ExactLaw(WeightedForm.of(form)) for _, form in self._mixture]

    def _precise_mixture(self, dps: int | None) -> Mixture:
        if dps is None:
            return self._mixture
        with working(dps + FIT_DIGITS):
            return self._fit(dps + FIT_DIGITS)[0]

    def params(self) -> Params:
        return dict(self._params)

    def log_values(self, kind: Kind, points: Numbers) -> Values:
        if len(self._mixture) == 1:
            return self._components[0].log_values(kind, points)

        def mixed(side: Kind) -> Doubles:
            pairs = zip(self._mixture, self._components, strict=True)
            logs = [np.log(float(share)) + law.log_values(side, points) for (share, _), law in pairs]
            return np.logaddexp.reduce(logs)

        with np.errstate(all="ignore"):
            values = mixed(kind)
            if kind == "pdf" or not (values > CLEARLY_SMALLER).any():
                return values
            return np.where(values > CLEARLY_SMALLER, np.log1p(-np.exp(mixed(other_side(kind)))), values)

    def log_precise(self, kind: Kind, x: Fraction, dps: int) -> Mp:
        def compute(digits: int) -> Mp:
            mixture = self._fit(digits)[0]

            def mixed(side: Kind) -> Mp:
                logs = [(share, log_value(log_upper, form, side, x, dps + 3)) for share, form in mixture]
                if len(logs) == 1:
                    return logs[0][1]
                return mp.log(mp.fsum(to_mp(share) * mp.exp(value) for share, value in logs))

            value = mixed(kind)
            if kind == "pdf" or len(mixture) == 1 or value < CLEARLY_SMALLER:
                return value
            return log_complement(mixed(other_side(kind)), digits)

        return converge(compute, dps)

    def support(self, dps: int | None) -> tuple[Exact, Exact]:
        return self._precise_mixture(dps)[0][1].support()

    def cumulants(self, order: int, dps: int | None) -> list[Fraction]:
        mixture = self._precise_mixture(dps)
        if len(mixture) == 1:
            return mixture[0][1].cumulants(order)

        def mixed(values: Sequence[Values]) -> list[Values]:
            """The mixture's cumulants. `values` holds the shares, and then the cumulants of each component."""
            starts = range(len(mixture), len(values), order)
            moments = np.array([moments_from_cumulants(values[start : start + order]) for start in starts], object)
            return cumulants_from_moments(np.dot(np.array(values[: len(mixture)], object), moments).tolist())

        given = [share for share, _ in mixture] + [value for _, form in mixture for value in form.cumulants(order)]
        return to_digits(mixed, given, (dps or DOUBLE_DPS) + 5)

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        counts = rng.multinomial(count, [float(share) for share, _ in self._mixture])
        draws = [law.sample(n, rng) for n, law in zip(counts, self._components, strict=True)]
        return rng.permutation(np.concatenate(draws))
