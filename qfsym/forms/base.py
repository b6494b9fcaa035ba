"""The interface through which every method sees a form. docs/architecture.md says how to add a new kind."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qfsym.cgf.parameters import Parameters
from qfsym.cgf.terms import Terms
from qfsym.foundation.errors import ConvergenceError, NotApplicableError
from qfsym.foundation.fallback import LOOSE, Estimate, Tolerance
from qfsym.foundation.inputs import EPS, Numbers
from qfsym.foundation.precision import DOUBLE_DPS, converge, rational_sqrt
from qfsym.foundation.types import Exact, FloatArray, Kind, Mp, Values

if TYPE_CHECKING:
    from qfsym.forms.weighted import WeightedForm


@dataclass(slots=True)
class Places:
    """The points at which a surrogate's error is wanted."""

    terms: Terms  # the terms of the whole form, which may be a sum that the surrogate is only part of
    offsets: Values  # the points, measured from the origin of those terms
    from_shift: Values
    kind: Kind
    # The error that the tolerance allows. If a quick bound is well within it, no finer estimate is needed.
    allowed: Values


@dataclass(frozen=True)
class Surrogate:
    """A list of weights in doubles that stands in for a form, with the means to estimate the error of doing so."""

    weighted: "WeightedForm"
    error: Callable[[Places], Values] | None = None  # gives the absolute error of a log tail or density
    margin: float = 0.0  # how far the form may reach beyond an end of these weights' support
    # A cruder list for the same form; the difference between their results is the error.
    cruder: "WeightedForm | None" = None
    cgf_error: Callable[[FloatArray], FloatArray] | None = None  # gives the absolute error of K(t)

    @property
    def is_exact(self) -> bool:
        return self.error is None and self.cruder is None


class Form(ABC):
    """A quadratic form, however it was given.

    A subclass needs only `surrogates`.
    If it also has `parameters` and `check_affordable`, it has `dps=` and can fall back on the oracle.
    """

    is_series = False  # whether it has infinitely many terms, so that its weights only stand in for them
    is_estimate = False  # whether its weights have a random error
    has_own_evaluator = False  # whether `log_values` and `cgf_values` are tried before any weights
    falls_back_on_weights = True  # whether a point that those two miss may be computed from the weights
    # The size of the largest matrix behind its exact parameters: 0 for a list, and infinite without exact entries.
    matrix_size: float = math.inf
    const = Fraction(0)  # the constant that the user added
    roundoff = EPS  # the spacing of the floating-point type that its numbers came in, or 0 for exact types

    @property
    def tolerance(self) -> Tolerance:
        """The tolerance that the exact method promises for this form."""
        return LOOSE

    @property
    def summands(self) -> "Sequence[tuple[Fraction, Form]]":
        """The independent forms of which it is the sum, with their coefficients."""
        return [(Fraction(1), self)]

    @property
    def dense(self) -> "Form":
        """The same form in a representation that has weights. Only a form that is known by its determinants differs."""
        return self

    @property
    def has_exact_entries(self) -> bool:
        """Whether none of its matrices shows round-off."""
        return not self.matrix_size

    @property
    def is_repaired(self) -> bool:
        """Whether round-off was repaired, so that its probabilities are not quite those of the entries as given."""
        return False

    @abstractmethod
    def surrogates(self) -> Iterator[Surrogate]:
        """Yield lists of weights in doubles with their errors, the cheapest first."""

    @cached_property
    def principal(self) -> Surrogate:
        """The surrogate to use where one list of weights must serve all points."""
        return next(self.surrogates())

    @property
    def weighted(self) -> "WeightedForm":
        return self.principal.weighted

    @property
    def at_hand(self) -> "WeightedForm | None":
        """Weights that are cheaper than the first surrogate, or None.

        They serve the commonest call, a tail at one double.
        """
        return None

    def error_at_hand(self, kind: Kind, x: float) -> float:
        """The absolute error that the weights `at_hand` cause in the logarithm at x."""
        return 0.0

    def log_values(self, kind: Kind, points: Numbers, tolerance: Tolerance) -> Estimate | None:
        """The log tails or densities at finite points, without any weights. It is called if `has_own_evaluator`."""
        return None

    def cgf_values(self, t: FloatArray) -> tuple[FloatArray, FloatArray] | None:
        """K(t) and its absolute error, without any weights. It is called if `has_own_evaluator`."""
        return None

    def centre_and_spread(self) -> tuple[Fraction, Fraction]:
        """The mean and the standard deviation, which need not be accurate."""
        mean, variance = self.cumulants(2, None)
        return mean, rational_sqrt(variance, DOUBLE_DPS)

    def support(self) -> tuple[Exact, Exact]:
        """The ends of the support. An end that is not known exactly is moved slightly outwards."""
        return self.weighted.support()

    def parameters(self, digits: int) -> Parameters:
        """The parameters as fractions, either exact or right to `digits`."""
        raise NotApplicableError("the weights of this form are known only in double precision, so it has no dps")

    def check_affordable(self) -> None:
        """Raise ConvergenceError if the oracle cannot answer, or would take too long for a call that did not ask."""
        raise ConvergenceError("it depends on eigenvalues that double precision does not resolve")

    def precisely(self, compute: Callable[[Parameters], Mp], dps: int) -> Mp:
        """The logarithm compute(parameters), from parameters that are precise enough to give it `dps` digits."""
        return converge(lambda digits: compute(self.parameters(digits)), dps)

    @property
    def cumulant_roundoff(self) -> float:
        """The relative error of the cumulants when they need not be exact."""
        return 8 * EPS

    def cumulants(self, order: int, digits: int | None) -> list[Fraction]:
        """The cumulants of order 1 to `order`. They are right to `digits`, or without those to `cumulant_roundoff`."""
        return self.parameters(digits + 20).cumulants(order) if digits else self.weighted.cumulants(order, None)

    def exact_cumulant(self, order: int) -> Values:
        """The cumulant as a fraction or a SymPy number, or None if it cannot be had without exact weights."""
        return None

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self.weighted.sample(count, rng)

    def standard_error(self, terms: Terms, x: FloatArray) -> FloatArray | float:
        """What this form adds to the standard error of the log tail at x, in a sum that has these terms.

        It is called only if `is_estimate`.
        """
        return 0.0

    def latex(self) -> str | None:
        """LaTeX for a form that its weights would not describe, and otherwise None."""
        return None

    def stored(self) -> dict[str, Values]:
        """What a pickle holds. For a kind that users can make, that is its constructor's arguments and no internals."""
        return {"form": self}

    def source(self) -> str:
        """The call that makes this form, for its repr."""
        return f"QuadForm(<{len(self.weighted.weights.floats)} terms>)"
