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
from qfsym.cgf.terms import Terms
from qfsym.fast import engine, grid
from qfsym.forms.base import Form, Places, Surrogate
from qfsym.forms.weighted import ShiftedTerms
from qfsym.foundation.blocks import in_blocks
from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.fallback import LOOSE, Estimate, Rows, Tolerance, evaluate, one_by_one, warn_of_misses
from qfsym.foundation.inputs import TINY, Numbers
from qfsym.foundation.precision import DOUBLE_DPS, log_complement, mp, rational_sqrt, to_float
from qfsym.foundation.types import Array, ComplexArray, Doubles, Exact, FloatArray, Kind, Mp, Params, Values
from qfsym.oracle.sides import edge_value

_BLOCK_ELEMENTS = 1 << 17
_UNDERFLOW = -800


class Law(ABC):
    """Logarithms are complex only where an approximation has gone negative."""

    _asked: Tolerance | None = None
    noise = 0.0  # of a logarithm, below which a search for a quantile would only spend costly values

    @abstractmethod
    def log_values(self, kind: Kind, points: Numbers) -> Values:
        """In double precision, with the shape of `points`."""

    @abstractmethod
    def log_precise(self, kind: Kind, x: Fraction, dps: int) -> Mp:
        """With `dps` correct digits, both as it is and after exponentiation."""

    def estimates(self, kind: Kind, points: Numbers) -> Estimate:
        """`log_values` of a row of points, with their errors in place of a warning, if the law estimates those."""
        return Estimate.exact(self.log_values(kind, points))

    @property
    def promised(self) -> Tolerance:
        return LOOSE

    @property
    def tolerance(self) -> Tolerance:
        return self._asked or self.promised

    def within(self, tolerance: Tolerance) -> "Law":
        """The same law, content with this error: for `rtol`, and for points that have little weight in a sum."""
        if tolerance == self.tolerance:
            return self
        other = copy.copy(self)
        other._asked, other.noise = tolerance, max(self.noise, tolerance.relative / 100)
        return other

    def for_exponentials(self) -> "Law":
        """The same law, but free to be inaccurate in logarithms whose exponentials underflow."""
        return self

    def quick_log_value(self, kind: Kind, x: float) -> float | None:
        """`log_values` at one double, if the law has a shorter way there. That is the commonest call."""
        return None

    def quick_quantiles(self, side: Kind, log_p: FloatArray | float) -> Values:
        """Those that the law finds without a bracketing search, and NaN for the others."""
        return np.nan * log_p

    def log_resolved(self, kind: Kind, x: Fraction, dps: int) -> Mp:
        """`log_precise`, but a tail that has rounded to 1 is found from the other."""
        value = self.log_precise(kind, x, dps)
        if value != 0 or kind == "pdf":
            return value
        return log_complement(self.log_precise(other_side(kind), x, dps), dps)

    @abstractmethod
    def support(self, dps: int | None) -> tuple[Exact, Exact]: ...

    @abstractmethod
    def cumulants(self, order: int, dps: int | None) -> list[Fraction]:
        """Cumulants 1 to `order`, good to `dps` digits or to a double's."""

    def moment(self, order: int, dps: int | None) -> Fraction:
        return to_digits(moments_from_cumulants, self.cumulants(order, dps), (dps or DOUBLE_DPS) + 5)[-1]

    def sample(self, count: int, rng: np.random.Generator) -> Array | None:
        """Draws, or None to have them made from the quantile function."""
        return None

    def tail_mean(self, side: Kind, x: Exact, dps: int | None) -> Fraction | float | None:
        """The mean given that tail, or None to have it found by quadrature."""
        return None

    def tail_means(self, side: Kind, x: Numbers) -> Array | None:
        """`tail_mean` in doubles for a row of points, if the law takes them at once."""
        return None

    def range_to_search(self) -> tuple[Exact, Exact]:
        """The support, or more where its ends are costly."""
        return self.support(None)

    def centre_and_spread(self) -> tuple[Fraction, Fraction]:
        """Where a search for a quantile starts, and its first step."""
        mean, variance = self.cumulants(2, None)
        return mean, rational_sqrt(variance, DOUBLE_DPS)

    def params(self) -> Params:
        return {}


def to_double(value: Mp) -> float | complex:
    return complex(value) if mp.im(value) else float(mp.re(value))


class WholeLineLaw(Law):
    """Of a user's rule, which holds for any x. Its moments are those of the form."""

    form: Form

    def support(self, dps: int | None) -> tuple[Exact, Exact]:
        return -math.inf, math.inf

    def cumulants(self, order: int, dps: int | None) -> list[Fraction]:
        return self.form.cumulants(order, dps)


class FormLaw(Law):
    """A law with the support and moments of a form, which estimates its own error.

    A point goes through the form's surrogates until its error is small enough, and failing that to the oracle.
    """

    takes_slopes = False  # whether `estimate` understands terms that have `slopes`

    _floor = -math.inf  # of the logarithms that matter

    def __init__(self, form: Form) -> None:
        self.form = form

    @property
    def promised(self) -> Tolerance:
        return self.form.tolerance.at_least(LOOSE)

    def for_exponentials(self) -> Law:
        if not self.form.is_series:
            return self
        other = copy.copy(self)
        other._floor = _UNDERFLOW
        return other

    @abstractmethod
    def estimate(self, shifted: ShiftedTerms, kind: Kind, offsets: Values) -> Estimate:
        """At points inside the support, measured from the terms' origin."""

    @abstractmethod
    def precise(self, form: Parameters, kind: Kind, x: Fraction, dps: int) -> Mp:
        """`log_precise` for exact parameters."""

    def surrogates(self) -> Iterator[Surrogate]:
        return self.form.surrogates()

    def log_precise(self, kind: Kind, x: Fraction, dps: int) -> Mp:
        return self.form.precisely(lambda form: self.precise(form, kind, x, dps), dps)

    def support(self, dps: int | None) -> tuple[Exact, Exact]:
        return self.form.support() if dps is None else self.form.parameters(dps + 10).support()

    def cumulants(self, order: int, dps: int | None) -> list[Fraction]:
        return self.form.cumulants(order, dps)

    def log_values(self, kind: Kind, points: Numbers) -> Values:
        if points.shape:
            return self._many(kind, points.reshaped(-1)).reshape(points.shape)
        # One point that the first attempt settles is the common call, and is quicker in scalars.
        surrogate = next(self.surrogates())
        weighted = surrogate.weighted
        shifted = (self.takes_slopes and weighted.centred) or weighted.uncentred
        offset = offsets_from(points, shifted.origin)
        if (
            (weighted.in_range or shifted.terms.slopes is not None)
            and shifted.low < offset < shifted.high
            and abs(offset) > TINY
        ):
            if self.tolerance.accepts(found := self._checked(surrogate, shifted, kind, offset)):
                return found.value
        return self._many(kind, points.reshaped(1))[0]

    def _checked(self, surrogate: Surrogate, shifted: ShiftedTerms, kind: Kind, offsets: Doubles) -> Estimate:
        found = self.estimate(shifted, kind, offsets)
        return found.plus(self.surrogate_error(surrogate, shifted, kind, offsets, found.depth))

    def surrogate_error(
        self, surrogate: Surrogate, shifted: ShiftedTerms, kind: Kind, offsets: Values, depth: Values
    ) -> Values:
        from_shift = offsets + to_float(shifted.origin - surrogate.weighted.shift)
        error: Values = 0.0
        if surrogate.error is not None:
            of_block, most = surrogate.error, _BLOCK_ELEMENTS / (1 + shifted.terms.weights.size)
            allowed = self.tolerance.allowed(depth) + 0 * offsets
            error = in_blocks(
                lambda x, moved, a: of_block(Places(shifted.terms, x, moved, kind, a)),
                most,
                offsets,
                from_shift,
                allowed,
            )
        if surrogate.cruder is not None:
            cruder = surrogate.cruder.centred or surrogate.cruder.uncentred
            moved = offsets + to_float(shifted.origin - cruder.origin)
            inside = (cruder.low < moved) & (moved < cruder.high)
            log_values = (grid if np.ndim(offsets) else engine).log_values
            own, own_error, *_ = log_values(shifted.terms, offsets, kind)
            other, other_error, *_ = log_values(cruder.terms, np.where(inside, moved, cruder.terms.mean)[()], kind)
            # What rounding explains is no sign of a truncation's error.
            rounding = np.minimum(own_error + other_error, shifted.terms.tolerance().allowed(depth))
            apart = np.where(inside, np.maximum(_apart(own, other, kind) - rounding, 0), np.inf)
            # Truncation only makes a light tail heavier, so one that underflows here does so in truth.
            error = error + np.where((own < self._floor) | ((own == 0) & (kind != "pdf")), 0, apart)[()]
        return error

    def _many(self, kind: Kind, points: Numbers) -> FloatArray | ComplexArray:
        found = self.estimates(kind, points)
        warn_of_misses(kind, points.floats, found, self.tolerance)
        return found.value

    def estimates(self, kind: Kind, points: Numbers) -> Estimate:
        count = len(points.floats)
        oracle = one_by_one(lambda index: to_double(self.by_oracle(kind, Fraction(points.exact_at(index)))), count)
        in_doubles = (
            partial(attempt, surrogate, kind, points)
            for surrogate in self.surrogates()
            for attempt in (self._centred_values, self._uncentred_values)
        )
        return evaluate(chain([partial(at_infinity, kind, points)], in_doubles, [oracle]), count, self.tolerance)

    def _inside(
        self, surrogate: Surrogate, shifted: ShiftedTerms, kind: Kind, offsets: Array, inside: Array
    ) -> Estimate:
        found = Estimate.unknown(len(offsets))
        return found.put(inside, self._checked(surrogate, shifted, kind, offsets[inside])) if inside.any() else found

    def _centred_values(
        self, surrogate: Surrogate, kind: Kind, points: Numbers, rows: Rows
    ) -> tuple[Array, Array] | None:
        shifted = surrogate.weighted.centred if self.takes_slopes else None
        if shifted is None:
            return None
        offsets = offsets_from(points.take(rows), shifted.origin)
        return self._inside(surrogate, shifted, kind, offsets, (shifted.low < offsets) & (offsets < shifted.high))

    def _uncentred_values(
        self, surrogate: Surrogate, kind: Kind, points: Numbers, rows: Rows
    ) -> tuple[Array, FloatArray] | None:
        if not surrogate.weighted.in_range:
            return None
        shifted, points = surrogate.weighted.uncentred, points.take(rows)
        offsets = offsets_from(points, shifted.origin)
        # Doubles cannot place these points, or the density may be singular there.
        unsure = np.isinf(offsets)
        for index in np.flatnonzero(abs(offsets) < TINY).tolist():
            unsure[index] = points.exact_at(index) != shifted.origin or (
                kind == "pdf" and _singular_at_shift(shifted.terms)
            )
        inside = (shifted.low < offsets) & (offsets < shifted.high)
        values, errors, depths, _ = self._inside(surrogate, shifted, kind, offsets, inside & ~unsure)
        outside = ~inside & ~unsure
        values[outside] = log_outside(kind, offsets[outside] >= shifted.high)
        errors[outside & (abs(offsets) >= surrogate.margin)] = 0
        return Estimate(values, errors, depths)

    def by_oracle(self, kind: Kind, x: Fraction) -> Mp:
        form = self.form
        try:
            form.check_affordable()
        except ConvergenceError:
            # What is too long or too large may still need no integral, or have weights that are good enough.
            surrogate = next(self.surrogates())
            weighted = surrogate.weighted
            offset = np.float64(to_float(x - weighted.shift))
            if edge_value(weighted.exact, kind, x, DOUBLE_DPS) is None:
                if surrogate.cruder or (
                    surrogate.error
                    and not LOOSE.accepts(Estimate(0, surrogate.error(Places(weighted.terms, offset, offset, kind, 0))))
                ):
                    raise
                weighted.check_affordable()
            elif abs(offset) < surrogate.margin:
                raise
            form = weighted
        return form.precisely(lambda parameters: self.precise(parameters, kind, x, DOUBLE_DPS), DOUBLE_DPS)


@np.errstate(all="ignore")
def _apart(first: Values, second: Values, kind: Kind) -> FloatArray:
    """The error of one logarithm if the other is right, measured on the smaller tail."""
    if kind != "pdf":
        first, second = (np.where(first.real > -math.log(2), np.log(-np.expm1(v)), v) for v in (first, second))
    return np.where(first == second, 0, abs(first - second))


def _singular_at_shift(terms: Terms) -> bool:
    return not terms.sigma and terms.df @ (terms.weights != 0) <= 2.001


def at_infinity(kind: Kind, points: Numbers, rows: Rows) -> Estimate | None:
    """The evaluator of the points that are infinite or NaN."""
    x, is_finite = points.floats[rows], (np.isfinite(points.floats) | points.beyond_doubles())[rows]
    if is_finite.all():
        return None
    return Estimate.exact(np.where(np.isnan(x), np.nan, log_outside(kind, x > 0))).only(~is_finite)


def offsets_from(points: Numbers, shift: Fraction) -> Values:
    """x - shift, rounded only once."""
    if not shift:
        return points.floats[()]
    rounded = to_float(shift)
    if points.fractions is None and math.isfinite(rounded):
        with np.errstate(over="ignore"):
            return (points.floats - rounded) - float(shift - Fraction(rounded))
    exact = [to_float(x - shift) if isinstance(x, Fraction) else x for x in points.exact().flat]
    return np.array(exact).reshape(points.shape)[()]
