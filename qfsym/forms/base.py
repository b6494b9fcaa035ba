"""What every method sees of a form. docs/architecture.md has the recipe for a new kind."""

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

    terms: Terms  # of the whole form, which may be a sum that the surrogate is part of
    offsets: Values  # from the origin of those terms
    from_shift: Values
    kind: Kind
    allowed: Values  # the error that the tolerance allows. A quick bound serves if it is well within that


@dataclass(frozen=True)
class Surrogate:
    """Weights that stand for a form, and how well."""

    weighted: "WeightedForm"
    error: Callable[[Places], Values] | None = None  # the absolute error of a log tail or density
    margin: float = 0.0  # how far the form may reach beyond an end of these weights' support
    cruder: "WeightedForm | None" = None  # cruder weights for the same form, whose disagreement is the error
    cgf_error: Callable[[FloatArray], FloatArray] | None = None  # t -> the absolute error of K(t)

    @property
    def is_exact(self) -> bool:
        return self.error is None and self.cruder is None


class Form(ABC):
    """Only `surrogates` is required. With `parameters` and `check_affordable` too, a form has `dps=` and the oracle."""

    is_series = False  # whether it has infinitely many terms, for which its weights only stand in
    is_estimate = False  # whether its weights have a random error
    has_own_evaluator = False  # whether `log_values` and `cgf_values` come before any weights
    falls_back_on_weights = True  # whether a point that those miss may go on to the weights unasked
    matrix_size: float = (
        math.inf
    )  # that its exact parameters take: 0 for a list, and infinite if it has no exact entries
    const = Fraction(0)  # that the user added
    roundoff = EPS  # of the floating-point type that its numbers came in; 0 for exact types

    @property
    def tolerance(self) -> Tolerance:
        """That the exact method promises for it."""
        return LOOSE

    @property
    def summands(self) -> "Sequence[tuple[Fraction, Form]]":
        """The independent forms of which it is the sum, with their coefficients."""
        return [(Fraction(1), self)]

    @property
    def dense(self) -> "Form":
        """The same form, held so that it has weights."""
        return self

    @property
    def has_exact_entries(self) -> bool:
        """Whether no matrix of it shows round-off."""
        return not self.matrix_size

    @property
    def is_repaired(self) -> bool:
        """Whether its probabilities are those of other entries than were given."""
        return False

    @abstractmethod
    def surrogates(self) -> Iterator[Surrogate]:
        """Weights in doubles with their error, the cheapest first."""

    @cached_property
    def principal(self) -> Surrogate:
        """The surrogate for whatever needs one list of weights for all points."""
        return next(self.surrogates())

    @property
    def weighted(self) -> "WeightedForm":
        return self.principal.weighted

    @property
    def at_hand(self) -> "WeightedForm | None":
        """Weights that cost less than the first surrogate, for the commonest call: one tail at one double."""
        return None

    def error_at_hand(self, kind: Kind, x: float) -> float:
        """The absolute error that those weights give the logarithm at x."""
        return 0.0

    def log_values(self, kind: Kind, points: Numbers, tolerance: Tolerance) -> Estimate | None:
        """With `has_own_evaluator`: log tails or densities at finite points, without any weights."""
        return None

    def cgf_values(self, t: FloatArray) -> tuple[FloatArray, FloatArray] | None:
        """Likewise of K(t), with its absolute error."""
        return None

    def centre_and_spread(self) -> tuple[Fraction, Fraction]:
        """The mean and the standard deviation, which need not be accurate."""
        mean, variance = self.cumulants(2, None)
        return mean, rational_sqrt(variance, DOUBLE_DPS)

    def support(self) -> tuple[Exact, Exact]:
        """Its ends, or points just beyond those that are not known exactly."""
        return self.weighted.support()

    def parameters(self, digits: int) -> Parameters:
        """Exact, or good to `digits`."""
        raise NotApplicableError("the weights of this form are known only in double precision, so it has no dps")

    def check_affordable(self) -> None:
        """Raise ConvergenceError if the oracle cannot answer, or would take too long for a call that did not ask."""
        raise ConvergenceError("it depends on eigenvalues that double precision does not resolve")

    def precisely(self, compute: Callable[[Parameters], Mp], dps: int) -> Mp:
        """The logarithm compute(parameters), from parameters that are good enough for `dps`."""
        return converge(lambda digits: compute(self.parameters(digits)), dps)

    @property
    def cumulant_roundoff(self) -> float:
        """The relative error of the cumulants when they need not be exact."""
        return 8 * EPS

    def cumulants(self, order: int, digits: int | None) -> list[Fraction]:
        """Cumulants 1 to `order`: exact or good to `digits`, or without those good to `cumulant_roundoff`."""
        return self.parameters(digits + 20).cumulants(order) if digits else self.weighted.cumulants(order, None)

    def exact_cumulant(self, order: int) -> Values:
        """As a fraction or in SymPy's numbers, where that can be had without exact weights. Otherwise None."""
        return None

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self.weighted.sample(count, rng)

    def standard_error(self, terms: Terms, x: FloatArray) -> FloatArray | float:
        """With `is_estimate`: what it adds to that of the log tail beyond x, in a sum that has these terms."""
        return 0.0

    def latex(self) -> str | None:
        """For a form that its weights do not show."""
        return None

    def stored(self) -> dict[str, Values]:
        """What a pickle holds. A kind that users can make gives its constructor's arguments, and no internals."""
        return {"form": self}

    def source(self) -> str:
        """For a repr: the call that makes it."""
        return f"QuadForm(<{len(self.weighted.weights.floats)} terms>)"
