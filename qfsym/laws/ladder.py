"""Evaluating a function of a form, with ever more careful steps until each point is accurate enough.

The steps, or ladder, are the form's surrogates and then the oracle. This module also handles their origins, the support
and the warning, so a `Quantity` needs to give only its values. docs/architecture.md follows one call.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from qfsym.cgf.tails import UNDERFLOW
from qfsym.cgf.terms import Terms
from qfsym.fast import engine, grid
from qfsym.forms.base import Form, Places, Surrogate
from qfsym.forms.weighted import ShiftedTerms
from qfsym.foundation.blocks import in_blocks
from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.fallback import Estimate, Evaluator, Rows, Tolerance, evaluate, one_by_one, warn_of_misses
from qfsym.foundation.inputs import TINY, Numbers, offsets_from
from qfsym.foundation.precision import DOUBLE_DPS, to_float
from qfsym.foundation.types import BoolArray, Doubles, FloatArray, Kind, Values
from qfsym.oracle.sides import edge_value

_BLOCK_ELEMENTS = 1 << 17  # points times terms, so that a block's arrays stay in the cache


class Quantity(ABC):
    """A tail, a density, a tail mean or a gradient."""

    name: str  # its name in a warning
    kind: Kind  # the tail or density on which a surrogate's error is measured
    shape: tuple[int, ...] = ()  # the shape of its value at one point
    # Whether it is the logarithm of `kind` itself, so that a form's own evaluator can give it.
    is_exact_logarithm = False
    takes_slopes = False  # whether `in_doubles` understands terms that have `slopes`

    @abstractmethod
    def in_doubles(self, shifted: ShiftedTerms, offsets: Values) -> Estimate:
        """The value in doubles, at points inside the support that are measured from the terms' origin."""

    @abstractmethod
    def precisely(self, form: Form, x: Fraction) -> Values:
        """The value by the oracle, to the digits of a double, at any finite point. It may raise ConvergenceError."""

    @abstractmethod
    def outside(self, above: BoolArray) -> Values:
        """The value at points `above` the support, or else below it."""

    def is_singular_at_shift(self, terms: Terms) -> bool:
        return self.kind == "pdf" and not terms.sigma and terms.df @ (terms.weights != 0) <= 2.001

    def sensitivity(self, shifted: ShiftedTerms, offsets: Values, found: Estimate) -> Values:
        """The factor by which an error in the logarithm of `kind` carries over into this quantity."""
        return 1.0


@dataclass(slots=True)
class Ladder:
    form: Form
    tolerance: Tolerance
    surrogates: Iterable[Surrogate] | None = None  # if given, these are used in place of the form's own
    may_underflow: bool = False  # whether only the exponential of a logarithm is wanted
    has_rtol: bool = False

    def values(self, quantity: Quantity, points: Numbers) -> Values:
        """The quantity's values, with the shape of the points. One warning covers all that miss the tolerance."""
        if (
            not (points.shape or self.form.has_own_evaluator)
            and (found := self._at_one_point(quantity, points)) is not None
        ):
            return found.value
        found = self.estimates(quantity, flat := points.reshaped(-1))
        warn_of_misses(quantity.name, flat.floats, found, self.tolerance, self.has_rtol)
        return found.value.reshape(points.shape + quantity.shape)[()]

    def estimates(self, quantity: Quantity, points: Numbers) -> Estimate:
        """The quantity's values and their errors, for a row of points."""
        count = len(points.floats)

        def evaluators() -> Iterator[Evaluator]:
            yield partial(at_infinity, quantity.outside, points, shape=quantity.shape)
            if quantity.is_exact_logarithm and self.form.has_own_evaluator:
                yield lambda rows: self.form.log_values(quantity.kind, points.take(rows), self.tolerance)
                if not self.form.falls_back_on_weights:
                    return
            for surrogate, shifted in self.stand_ins(quantity.takes_slopes):
                yield partial(self._by_weights, quantity, surrogate, shifted, points)
            yield one_by_one(lambda i: self.by_oracle(quantity, Fraction(points.exact_at(i))), count, quantity.shape)

        return evaluate(evaluators(), count, self.tolerance, quantity.shape)

    def stand_ins(self, takes_slopes: bool) -> Iterator[tuple[Surrogate, ShiftedTerms]]:
        """Yield each surrogate with each origin from which doubles can measure the points, the cheapest first."""
        for surrogate in self.surrogates or self.form.surrogates():
            if takes_slopes and (centred := surrogate.weighted.centred):
                yield surrogate, centred
            if surrogate.weighted.in_range:
                yield surrogate, surrogate.weighted.uncentred

    def _at_one_point(self, quantity: Quantity, point: Numbers) -> Estimate | None:
        """Try the first surrogate in scalars, which are quicker than arrays of one. Return None unless it is enough."""
        for surrogate, shifted in self.stand_ins(quantity.takes_slopes):
            offset = offsets_from(point, shifted.origin)
            if not (shifted.low < offset < shifted.high and abs(offset) > TINY):
                return None
            found = self._checked(quantity, surrogate, shifted, offset)
            return found if self.tolerance.accepts(found) else None
        return None

    def _by_weights(
        self, quantity: Quantity, surrogate: Surrogate, shifted: ShiftedTerms, points: Numbers, rows: Rows
    ) -> Estimate:
        points = points.take(rows)
        offsets = offsets_from(points, shifted.origin)
        # Mark the points that doubles cannot place, or at which the density may be singular.
        unsure = np.isinf(offsets)
        for index in np.flatnonzero(abs(offsets) < TINY).tolist() if shifted.terms.slopes is None else ():
            unsure[index] = quantity.is_singular_at_shift(shifted.terms) or points.exact_at(index) != shifted.origin
        inside = (shifted.low < offsets) & (offsets < shifted.high)
        if (inside & ~unsure).all():
            return self._checked(quantity, surrogate, shifted, offsets)
        found = Estimate.unknown(len(offsets), quantity.shape)
        if (usable := inside & ~unsure).any():
            found = found.put(usable, self._checked(quantity, surrogate, shifted, offsets[usable]))
        # Centred terms do not reach the end of the support, so they cannot tell what is outside.
        if shifted.terms.slopes is None and (outside := ~inside & ~unsure).any():
            errors = np.where(abs(offsets[outside]) >= surrogate.margin, 0.0, np.inf)
            found = found.put(outside, Estimate(quantity.outside(offsets[outside] >= shifted.high), errors))
        return found

    def _checked(self, quantity: Quantity, surrogate: Surrogate, shifted: ShiftedTerms, offsets: Doubles) -> Estimate:
        """The value in doubles, with the error of the surrogate itself added."""
        found = quantity.in_doubles(shifted, offsets)
        if surrogate.is_exact:
            return found
        sensitivity = quantity.sensitivity(shifted, offsets, found)
        allowed = self.tolerance.allowed(found.depth) / sensitivity
        return found.plus(sensitivity * self.surrogate_error(surrogate, shifted, quantity.kind, offsets, allowed))

    def surrogate_error(
        self, surrogate: Surrogate, shifted: ShiftedTerms, kind: Kind, offsets: Values, allowed: Values
    ) -> Values:
        """The absolute error that the surrogate causes in the logarithm of `kind`."""
        error: Values = 0.0
        if (of_places := surrogate.error) is not None:
            from_shift = offsets + to_float(shifted.origin - surrogate.weighted.shift)
            error = in_blocks(
                lambda x, moved, limit: of_places(Places(shifted.terms, x, moved, kind, limit)),
                _BLOCK_ELEMENTS / (1 + shifted.terms.weights.size),
                offsets,
                from_shift,
                allowed + 0 * offsets,
            )
        if surrogate.cruder is not None:
            error = error + self._truncation_error(
                shifted, surrogate.cruder.centred or surrogate.cruder.uncentred, kind, offsets
            )
        return error

    def _truncation_error(self, shifted: ShiftedTerms, cruder: ShiftedTerms, kind: Kind, offsets: Values) -> Values:
        """How far two lists of weights for one series disagree."""
        moved = offsets + to_float(shifted.origin - cruder.origin)
        inside = (cruder.low < moved) & (moved < cruder.high)
        log_values = (grid if np.ndim(offsets) else engine).log_values
        own = log_values(shifted.terms, offsets, kind)
        other = log_values(cruder.terms, np.where(inside, moved, cruder.terms.mean)[()], kind)
        # A difference that rounding explains is no sign of an error of truncation.
        rounding = np.minimum(own.error + other.error, shifted.terms.tolerance().allowed(own.depth))
        apart = np.where(inside, np.maximum(_apart(own.value, other.value, kind) - rounding, 0), np.inf)
        # Truncation only makes a light tail heavier. So if the truncated tail underflows, the true one does too.
        underflows = (self.may_underflow & (own.value < -UNDERFLOW)) | ((own.value == 0) & (kind != "pdf"))
        return np.where(underflows, 0, apart)[()]

    def by_oracle(self, quantity: Quantity, x: Fraction) -> Values:
        form = self.form
        try:
            form.check_affordable()
        except ConvergenceError:
            # Even a form that is too large for the oracle may need no integral here, or have weights
            # that are good enough.
            surrogate = next(iter(self.surrogates or form.surrogates()))
            form = weighted = surrogate.weighted
            offset = np.float64(to_float(x - weighted.shift))
            if edge_value(weighted.exact, quantity.kind, x, DOUBLE_DPS) is None:
                places = Places(weighted.terms, offset, offset, quantity.kind, self.tolerance.allowed(1.0))
                if surrogate.cruder or (
                    surrogate.error and not self.tolerance.accepts(Estimate(np.nan, surrogate.error(places)))
                ):
                    raise
                weighted.check_affordable()
            elif abs(offset) < surrogate.margin:
                raise
        return quantity.precisely(form, x)


def at_infinity(
    outside: Callable[[BoolArray], Values], points: Numbers, rows: Rows, shape: tuple[int, ...] = ()
) -> Estimate | None:
    """The evaluator of the points that are infinite or NaN."""
    x, is_finite = points.floats[rows], (np.isfinite(points.floats) | points.beyond_doubles())[rows]
    if is_finite.all():
        return None
    found = Estimate.unknown(len(x), shape).put(np.isnan(x), Estimate(np.nan, 0.0))
    return found.put(infinite := ~is_finite & ~np.isnan(x), Estimate(outside(x[infinite] > 0), 0.0))


@np.errstate(all="ignore")
def _apart(first: Values, second: Values, kind: Kind) -> FloatArray:
    """The error of one logarithm if the other is right, measured on the smaller tail."""
    if kind != "pdf":
        first, second = (np.where(first.real > -np.log(2), np.log(-np.expm1(v)), v) for v in (first, second))
    return np.where(first == second, 0, abs(first - second))
