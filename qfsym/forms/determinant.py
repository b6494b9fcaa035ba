"""A form that is known by the values of its CGF. It has weights only if it is small enough to diagonalise."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from qfsym.cgf.parameters import Parameters
from qfsym.cgf.protocol import Cgf
from qfsym.cgf.tails import log_outside
from qfsym.fast.contour import invert
from qfsym.fast.node_by_node import NodeByNode
from qfsym.forms.base import Form, Surrogate
from qfsym.foundation import terminal
from qfsym.foundation.containers import MAX_DENSE_SIZE
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.fallback import Estimate, Tolerance
from qfsym.foundation.inputs import Numbers, offsets_from
from qfsym.foundation.precision import to_float
from qfsym.foundation.types import Exact, FloatArray, Kind

# Up to this size a point may fall back on eigenvalues, which then take seconds and under a gigabyte.
_UNASKED_SIZE = 3000


def too_large(size: int) -> NotApplicableError:
    return NotApplicableError(
        f"this needs all eigenvalues, which are not found above size {MAX_DENSE_SIZE:,}. At size {size:,} there are "
        "only the results that determinants give: tails and quantiles by the exact method, in double precision, and "
        "a form's density, mean, variance and cgf"
    )


class DeterminantForm(Form):
    """The variable that has this CGF, plus `const`."""

    has_own_evaluator = True

    def __init__(self, cgf: Cgf, size: int, dense: Callable[[], Form], const: Fraction = Fraction(0)) -> None:
        self.cgf, self._nodes, self.size, self._dense, self.const = cgf, NodeByNode(cgf), size, dense, const
        self.falls_back_on_weights = size <= _UNASKED_SIZE

    @cached_property
    def dense(self) -> Form:
        if self.size > MAX_DENSE_SIZE:
            raise too_large(self.size)
        return self._dense()

    @cached_property
    def signs(self) -> tuple[bool, bool]:
        """Whether there are negative weights and positive weights beyond round-off.

        Each ends the domain on its side.
        """
        below, above = (self.cgf.at(sign * 1e13 / self.cgf.std)[0].real == float("inf") for sign in (-1, 1))
        return below, above

    @classmethod
    def indefinite(cls, cgf: Cgf, size: int, dense: Callable[[], Form]) -> "DeterminantForm":
        """Make a form that is known to have weights of both signs."""
        self = cls(cgf, size, dense)
        self.signs = True, True
        return self

    def support(self) -> tuple[Exact, Exact]:
        below, above = self.signs
        return -math.inf if below else self.const, math.inf if above else self.const

    def centre_and_spread(self) -> tuple[Fraction, Fraction]:
        return Fraction(self.cgf.mean) + self.const, Fraction(self.cgf.std)

    def log_values(self, kind: Kind, points: Numbers, tolerance: Tolerance) -> Estimate:
        x, is_above = offsets_from(points, self.const), bool(self.cgf.mean < 0)
        found = Estimate(np.full(len(x), log_outside(kind, is_above)), np.zeros(len(x)), np.ones(len(x)))
        # Only a tail that lies beyond 0, as seen from the mean, can be outside the support.
        is_beyond = (x >= 0 if is_above else x <= 0) & ((x != 0) | (kind != "pdf"))
        if (inside := ~(is_beyond & (is_beyond.any() and not self.signs[is_above]))).any():
            with terminal.progress("determinants", counts=True) as bar:
                nodes = replace(self._nodes, tolerance=tolerance, on_node=bar.update)
                found = found.put(inside, invert(nodes, x[inside], kind))
        return found._replace(cause="rounding limits the determinants of this model")

    def cgf_values(self, t: FloatArray) -> tuple[FloatArray, FloatArray]:
        values, errors = np.array([self.cgf.at(point) if point else (0, 0) for point in t.tolist()]).T.real
        return values + t * to_float(self.const), errors

    def latex(self) -> str:
        return r"x^T A x\ (\text{sparse})"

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
