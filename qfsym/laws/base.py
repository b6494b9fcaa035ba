"""A law is one method applied to one form. It answers in logarithms; `Distribution` does the rest."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from itertools import chain

import numpy as np

from qfsym.cgf.parameters import Parameters, moments_from_cumulants, to_digits
from qfsym.cgf.tails import log_outside, other_side
from qfsym.forms.base import Form
from qfsym.forms.weighted import ShiftedTerms
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.fallback import LOOSE, Estimate, Evaluator, Tolerance, evaluate, warn_of_misses
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.precision import DOUBLE_DPS, log_complement, mp, rational_sqrt
from qfsym.foundation.types import Array, BoolArray, Exact, FloatArray, Kind, Mp, Params, Values
from qfsym.laws.ladder import Ladder, Quantity, at_infinity


class Law(ABC):
    """One method applied to one form. A logarithm is complex only where an approximation has gone negative."""

    name = ""  # stands before the function's name in a warning
    is_exact = False  # whether it is the method "exact" on one form
    _asked: Tolerance | None = None

    @abstractmethod
    def log_values(self, kind: Kind, points: Numbers) -> Values:
        """The log tails or densities in doubles, with the shape of `points`."""

    @abstractmethod
    def log_precise(self, kind: Kind, x: Fraction, dps: int) -> Mp:
        """The log tail or density, such that both it and its exponential have `dps` correct digits."""

    def estimates(self, kind: Kind, points: Numbers) -> Estimate:
        """As `log_values` for a row of points, but without a warning. Any estimated errors are returned."""
        return Estimate.exact(self.log_values(kind, points))

    @property
    def promised(self) -> Tolerance:
        return LOOSE

    @property
    def tolerance(self) -> Tolerance:
        return self._asked or self.promised

    def within(self, tolerance: Tolerance) -> "Law":
        """The same law with another tolerance. It serves `rtol`, and points that have little weight in a sum."""
        if tolerance == self.tolerance:
            return self
        other = copy.copy(self)
        other._asked = tolerance
        return other

    @property
    def noise(self) -> float:
        """The noise in a logarithm.

        A search for a quantile stops there, since more steps would only waste costly values.
        """
        return self._asked.relative / 100 if self._asked else 0.0

    def for_exponentials(self) -> "Law":
        """The same law for a caller that only exponentiates. It may be inaccurate where the exponential underflows."""
        return self

    def quick_log_value(self, kind: Kind, x: float) -> float | None:
        """A shortcut for the commonest call, `log_values` at one double. It returns None if the law has none."""
        return None

    def quick_quantiles(self, side: Kind, log_p: FloatArray | float) -> Values:
        """The quantiles that the law can find without a bracketing search, and NaN for the others."""
        return np.nan * log_p

    def own_quantile(self, side: Kind, log_p: Mp, dps: int) -> Mp | None:
        """The quantile to `dps` digits if the law is defined by its quantiles, and otherwise None."""
        return None

    def log_resolved(self, kind: Kind, x: Fraction, dps: int) -> Mp:
        """As `log_precise`, but a tail that has rounded to 1 is found from the other tail."""
        value = self.log_precise(kind, x, dps)
        if value != 0 or kind == "pdf":
            return value
        return log_complement(self.log_precise(other_side(kind), x, dps), dps)

    @abstractmethod
    def support(self, dps: int | None) -> tuple[Exact, Exact]: ...

    @abstractmethod
    def cumulants(self, order: int, dps: int | None) -> list[Fraction]:
        """The cumulants of order 1 to `order`, right to `dps` digits, or without those to a double's."""

    def moment(self, order: int, dps: int | None) -> Fraction:
        return to_digits(moments_from_cumulants, self.cumulants(order, dps), (dps or DOUBLE_DPS) + 5)[-1]

    def real_moment(self, order: Fraction, dps: int | None) -> Fraction:
        """A moment of fractional or negative order. Only the exact laws of a ratio have those."""
        raise NotApplicableError("this method has only moments of whole order; call .using('exact') first")

    def sample(self, count: int, rng: np.random.Generator) -> Array | None:
        """Random draws, or None if they are to be made from the quantile function."""
        return None

    def tail_means(self, side: Kind, x: Numbers, dps: int | None) -> Values:
        """The means given that tail, as users get them, or None if they are to be found by quadrature."""
        return None

    def range_to_search(self) -> tuple[Exact, Exact]:
        """An interval that contains the support. It may be wider if the ends are costly to find."""
        return self.support(None)

    def centre_and_spread(self) -> tuple[Fraction, Fraction]:
        """The point at which a search for a quantile starts, and the length of its first step."""
        mean, variance = self.cumulants(2, None)
        return mean, rational_sqrt(variance, DOUBLE_DPS)

    def params(self) -> Params:
        return {}


def to_double(value: Mp) -> float | complex:
    return complex(value) if mp.im(value) else float(mp.re(value))


class WholeLineLaw(Law):
    """The law of a user's rule, which may be asked about any x. Its moments are those of the form."""

    form: Form

    def support(self, dps: int | None) -> tuple[Exact, Exact]:
        return -math.inf, math.inf

    def cumulants(self, order: int, dps: int | None) -> list[Fraction]:
        return self.form.cumulants(order, dps)

    def centre_and_spread(self) -> tuple[Fraction, Fraction]:
        return self.form.centre_and_spread()


class FormLaw(Law):
    """A law with the support and the moments of a form.

    A subclass gives a value in doubles and a precise one, and the `Ladder` chooses between them.
    """

    takes_slopes = False  # whether `estimate` understands terms that have `slopes`

    _may_underflow = False

    def __init__(self, form: Form) -> None:
        self.form = form

    @property
    def promised(self) -> Tolerance:
        return self.form.tolerance.at_least(LOOSE)

    def for_exponentials(self) -> Law:
        if not self.form.is_series:
            return self
        other = copy.copy(self)
        other._may_underflow = True
        return other

    @abstractmethod
    def estimate(self, shifted: ShiftedTerms, kind: Kind, offsets: Values) -> Estimate:
        """The logarithm in doubles, at points inside the support that are measured from the terms' origin."""

    @abstractmethod
    def precise(self, form: Parameters, kind: Kind, x: Fraction, dps: int) -> Mp:
        """`log_precise` for exact parameters."""

    @property
    def ladder(self) -> Ladder:
        return Ladder(self.form, self.tolerance, None, self._may_underflow, self.is_exact)

    def log_values(self, kind: Kind, points: Numbers) -> Values:
        return self.ladder.values(_Logarithm(self, kind), points)

    def estimates(self, kind: Kind, points: Numbers) -> Estimate:
        return self.ladder.estimates(_Logarithm(self, kind), points)

    def log_precise(self, kind: Kind, x: Fraction, dps: int) -> Mp:
        return self.form.precisely(lambda form: self.precise(form, kind, x, dps), dps)

    def support(self, dps: int | None) -> tuple[Exact, Exact]:
        return self.form.support() if dps is None else self.form.parameters(dps + 10).support()

    def cumulants(self, order: int, dps: int | None) -> list[Fraction]:
        return self.form.cumulants(order, dps)

    def centre_and_spread(self) -> tuple[Fraction, Fraction]:
        return self.form.centre_and_spread()


class _Logarithm(Quantity):
    """The logarithm of a tail or of the density."""

    def __init__(self, law: FormLaw, kind: Kind) -> None:
        self.law, self.kind, self.name, self.takes_slopes = law, kind, law.name + kind, law.takes_slopes
        self.is_exact_logarithm = law.is_exact

    def in_doubles(self, shifted: ShiftedTerms, offsets: Values) -> Estimate:
        return self.law.estimate(shifted, self.kind, offsets)

    def precisely(self, form: Form, x: Fraction) -> float | complex:
        return to_double(form.precisely(lambda known: self.law.precise(known, self.kind, x, DOUBLE_DPS), DOUBLE_DPS))

    def outside(self, above: BoolArray) -> FloatArray:
        return log_outside(self.kind, above)


class PointwiseLaw(Law):
    """A law that has its own evaluators in place of a form's surrogates. It warns of a miss as the ladder does."""

    has_rtol = False

    @abstractmethod
    def evaluators(self, kind: Kind, points: Numbers) -> Iterator[Evaluator]:
        """Yield the evaluators for a row of points, the cheapest first. They are asked only about finite points."""

    def estimates(self, kind: Kind, points: Numbers) -> Estimate:
        first: Evaluator = partial(at_infinity, partial(log_outside, kind), points)
        return evaluate(chain([first], self.evaluators(kind, points)), len(points.floats), self.tolerance)

    def log_values(self, kind: Kind, points: Numbers) -> Values:
        found = self.estimates(kind, flat := points.reshaped(-1))
        warn_of_misses(self.name + kind, flat.floats, found, self.tolerance, self.has_rtol)
        return (found.value if found.value.imag.any() else found.value.real).reshape(points.shape)[()]
