"""Removing weights whose sign is wrong only by round-off, for the methods that need weights of one sign."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cached_property

import numpy as np

from qfsym.cgf.parameters import Parameters
from qfsym.forms.base import Form, Surrogate
from qfsym.forms.roundoff import (
    WRONG_SIGN_ROUNDINGS,
    allowed_perturbation,
    main_sign,
    moved_by_dropping,
    wrong_sign_level,
)
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.fallback import Tolerance
from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import Mp


def definite(form: Form, method: str) -> tuple[Form, int]:
    """Return the form with weights of one sign, and that sign, or raise NotApplicableError in the method's name."""
    low, high = form.weighted.support()
    if low == -np.inf and high == np.inf:
        terms, roundoff = form.weighted.terms, max(form.roundoff, EPS)
        level = wrong_sign_level(terms.weights, WRONG_SIGN_ROUNDINGS * roundoff * max(terms.highest, terms.depth))
        if level and not form.is_series and not form.weighted.sigma and form.weighted.in_range:
            small = abs(terms.weights) <= level
            moved = moved_by_dropping(terms.weights[small], (terms.df + terms.noncentralities())[small])
            if moved <= allowed_perturbation(roundoff) * terms.std:
                return _WithoutSmallWeights(form, Fraction(level)), main_sign(terms.weights)
        reason = "has a normal term" if form.weighted.sigma else "has weights of both signs"
        raise NotApplicableError(
            f"{method} needs a definite form, but this one {reason}; use method='exact' or 'saddlepoint'"
        )
    return form, 1 if high == np.inf else -1


def definite_cumulants(form: Form, sign: int, order: int, digits: int | None) -> tuple[list[Fraction], Fraction]:
    """The cumulants of sign * (Q - shift), and the shift. Without `digits` they have double precision."""
    if digits is None:
        shift, cumulants = form.weighted.shift, form.weighted.cumulants(order, None)
    else:
        parameters = form.parameters(digits)
        shift, cumulants = parameters.shift, parameters.cumulants(order)
    cumulants[0] -= shift
    return [sign**k * value for k, value in enumerate(cumulants, start=1)], shift


class _WithoutSmallWeights(Form):
    def __init__(self, form: Form, level: Fraction) -> None:
        self._form, self._level = form, level
        self.const, self.roundoff, self.is_estimate = form.const, form.roundoff, form.is_estimate

    @property
    def cumulant_roundoff(self) -> float:
        return self._form.cumulant_roundoff

    @property
    def tolerance(self) -> Tolerance:
        return self._form.tolerance

    def check_affordable(self) -> None:
        self._form.check_affordable()

    def _trimmed(self, form: Parameters) -> Parameters:
        return Parameters.of((term for term in form.triples() if abs(term[0]) > self._level), 0, form.shift)

    @cached_property
    def principal(self) -> Surrogate:
        return Surrogate(WeightedForm.of(self._trimmed(self._form.weighted.exact)))

    def surrogates(self) -> Iterator[Surrogate]:
        yield self.principal

    def precisely(self, compute: Callable[[Parameters], Mp], dps: int) -> Mp:
        return self._form.precisely(lambda form: compute(self._trimmed(form)), dps)

    def parameters(self, digits: int) -> Parameters:
        return self._trimmed(self._form.parameters(digits))
