"""The pair of a ratio of two independent forms, of which the second is positive."""

import math
from contextlib import suppress
from fractions import Fraction
from functools import cached_property

import numpy as np

from qfsym.forms.base import Form
from qfsym.forms.combination import combine
from qfsym.forms.definite import definite
from qfsym.forms.differences import CommonAxes, Differences
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.types import Exact, Values


def support_of(form: Form, dps: int | None = None) -> tuple[Exact, Exact]:
    return (form if dps is None else form.parameters(dps + 10)).support()


class Quotient:
    matrix_size = math.inf

    def __init__(self, numerator: Form, denominator: Form) -> None:
        self.numerator, self.denominator, self.given_denominator = numerator, denominator, denominator
        with suppress(NotApplicableError):  # negative weights that are only round-off are dropped, as in a ratio's B
            self.denominator = definite(denominator, "a denominator")[0]
        low, high = support_of(self.denominator)
        if low == high == 0:
            raise ZeroDivisionError("a form cannot be divided by zero")
        if low < 0:
            advice = "; change the sign of both forms" * (high <= 0)
            raise ValueError(f"the denominator must be positive, but it reaches {float(low):.3g}{advice}")

    def stored(self) -> dict[str, Values]:
        return {"numerator": self.numerator.stored(), "denominator": self.given_denominator.stored()}

    def source(self) -> str:
        return f"({self.numerator.source()} / {self.given_denominator.source()})"

    @cached_property
    def differences(self) -> Differences | None:
        """The forms Q1 - r Q2 for many r at once. Two plain lists of weights have common axes, and others give None."""
        forms = self.numerator, self.denominator
        if any(
            form.matrix_size or form.weighted.shift or form.weighted.sigma or not form.weighted.in_range
            for form in forms
        ):
            return None
        top, bottom = (form.weighted.terms for form in forms)
        diagonals = np.append(top.weights, 0 * bottom.weights), np.append(0 * top.weights, bottom.weights)
        nc = np.append(top.noncentralities(), bottom.noncentralities())
        return Differences(CommonAxes(*diagonals, np.append(top.df, bottom.df), nc if nc.any() else None))

    def at(self, ratio: Fraction) -> Form:
        return combine([(Fraction(1), self.numerator), (-ratio, self.denominator)], Fraction(0))

    def support(self, dps: int | None) -> tuple[Exact, Exact]:
        (low, high), (least, most) = support_of(self.numerator, dps), support_of(self.denominator, dps)
        return _divided(low, least if low < 0 else most), _divided(high, least if high > 0 else most)


def _divided(top: Exact, bottom: Exact) -> Exact:
    if not top or bottom == math.inf:
        return Fraction(0)
    return top / bottom if bottom else math.inf if top > 0 else -math.inf
