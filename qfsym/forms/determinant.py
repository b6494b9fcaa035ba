"""A form that is known by its CGF, and has weights only if it is small enough to diagonalise."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cached_property

from qfsym.cgf.parameters import Parameters
from qfsym.cgf.protocol import Cgf
from qfsym.fast.vertical import VerticalLines
from qfsym.forms.base import Form, Surrogate
from qfsym.foundation.containers import MAX_DENSE_SIZE
from qfsym.foundation.errors import NotApplicableError


def too_large(size: int) -> NotApplicableError:
    return NotApplicableError(
        f"this needs all eigenvalues, which are not found above size {MAX_DENSE_SIZE:,}. At size {size:,} there are "
        "only the results that determinants give: tails and quantiles by the exact method, in double precision, and "
        "a form's density, mean, variance and cgf"
    )


class DeterminantForm(Form):
    """const plus the variable of this CGF."""

    def __init__(self, cgf: Cgf, size: int, dense: Callable[[], Form], const: Fraction = Fraction(0)) -> None:
        self.cgf, self.lines, self.size, self._dense, self.const = cgf, VerticalLines(cgf), size, dense, const

    @cached_property
    def dense(self) -> Form:
        if self.size > MAX_DENSE_SIZE:
            raise too_large(self.size)
        return self._dense()

    @cached_property
    def signs(self) -> tuple[bool, bool]:
        """Whether it has weights below 0 and above 0, beyond round-off: only those end the domain."""
        below, above = (self.cgf.at(sign * 1e13 / self.cgf.std)[0].real == float("inf") for sign in (-1, 1))
        return below, above

    @classmethod
    def indefinite(cls, cgf: Cgf, size: int, dense: Callable[[], Form]) -> "DeterminantForm":
        """One that is known to have weights of both signs."""
        self = cls(cgf, size, dense)
        self.signs = True, True
        return self

    def surrogates(self) -> Iterator[Surrogate]:
        return self.dense.surrogates()

    @cached_property
    def principal(self) -> Surrogate:
        return self.dense.principal

    def parameters(self, digits: int) -> Parameters:
        return self.dense.parameters(digits)

    def check_affordable(self) -> None:
        self.dense.check_affordable()

    def cumulants(self, order: int, digits: int | None) -> list[Fraction]:
        if digits or order > 2:
            return self.dense.cumulants(order, digits)
        return [Fraction(self.cgf.mean) + self.const, Fraction(self.cgf.std) ** 2][:order]
