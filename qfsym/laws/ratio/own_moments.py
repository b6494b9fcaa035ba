"""A user's method on the ratio itself, as `of="ratio"` asks, instead of on the form of A - r B."""

from collections.abc import Iterator
from fractions import Fraction

from qfsym.forms.base import Form, Surrogate
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.types import Exact
from qfsym.laws.approx.formula import FormulaLaw
from qfsym.laws.approx.function import FunctionLaw
from qfsym.laws.approx.trials import Formula
from qfsym.laws.base import Law
from qfsym.laws.methods import Method, name_of


class _Moments(Form):
    """A ratio dressed as a form, of which it has only the moments and the support."""

    def __init__(self, exact: Law) -> None:
        self._exact = exact

    def surrogates(self) -> Iterator[Surrogate]:
        raise NotApplicableError("a ratio has no weights")

    def cumulants(self, order: int, digits: int | None) -> list[Fraction]:
        return self._exact.cumulants(order, digits)

    def centre_and_spread(self) -> tuple[Fraction, Fraction]:
        return self._exact.centre_and_spread()

    def support(self) -> tuple[Exact, Exact]:
        return self._exact.support(None)


def of_the_ratio(ratio: object, exact: Law, method: Method) -> Law:
    """The law of a user's method on the ratio itself. A function gets `ratio`, whose exact law is `exact`."""
    if isinstance(method, str):
        raise NotApplicableError(f"of='ratio' is for your own formula or function, not for {method!r}; see 'moments'")
    if not isinstance(method, Formula):
        return FunctionLaw(_Moments(exact), method, name_of(method), ratio)
    if method._uses_cgf or method._term_parameters:
        raise NotApplicableError(f"{method.name} needs a CGF or weights, which a ratio has not; give of='difference'")
    return FormulaLaw(_Moments(exact), method)
