"""The default method: the contour integral in doubles, and the oracle where doubles fall short."""

from fractions import Fraction
from functools import partial

import numpy as np

from qfsym.cgf.arithmetic import where
from qfsym.cgf.parameters import Parameters
from qfsym.fast import engine, grid
from qfsym.forms.base import Form, Surrogate
from qfsym.forms.weighted import ShiftedTerms, WeightedForm
from qfsym.foundation.blocks import in_blocks
from qfsym.foundation.fallback import TIGHT, Estimate, Tolerance
from qfsym.foundation.inputs import EPS, TINY, Numbers, finite_scalar
from qfsym.foundation.isolation import isolated
from qfsym.foundation.precision import to_float
from qfsym.foundation.types import Doubles, FloatArray, Kind, Mp, Params, Values
from qfsym.laws.base import FormLaw, Law
from qfsym.laws.ladder import Ladder
from qfsym.laws.tail_mean import tail_means
from qfsym.oracle import contour as precise_contour
from qfsym.oracle.sides import log_value

_QUANTILE_ELEMENTS = 1 << 14  # points times terms in one search, so that its arrays stay in the cache
_RESOLVED = 1e-13  # a quantile is kept only if the rounding of the origin is below this share of it


def asked_tolerance(rtol: object = None) -> Tolerance | None:
    if rtol is None:
        return None
    if not TIGHT.relative <= (value := float(finite_scalar(rtol, "rtol"))) < 1:
        raise ValueError(f"rtol must be at least {TIGHT.relative:g} and below 1, not {rtol}; for more digits use dps=")
    return Tolerance(value)


def exact(form: Form, rtol: object = None) -> Law:
    law, asked = ExactLaw(form), asked_tolerance(rtol)
    return law if asked is None else law.within(asked._replace(absolute=form.tolerance.absolute))


class ExactLaw(FormLaw):
    takes_slopes = is_exact = True

    @property
    def noise(self) -> float:
        return max(super().noise, self.form.has_own_evaluator * self.tolerance.relative / 10)

    def params(self) -> Params:
        return {"rtol": self._asked.relative} if self._asked else {}

    @property
    def promised(self) -> Tolerance:
        return self.form.tolerance

    def quick_log_value(self, kind: Kind, x: float) -> float | None:
        form = self.form.at_hand
        if form is None or (plain := form.plain) is None:
            return None
        if (entries := engine.compiled_entries()) is not None:
            found = Estimate(*entries.one(*plain, x, engine.ASK[kind]))
        elif (found := self._quickly_by_numpy(form, kind, x)) is None:  # type: ignore[assignment]
            return None
        found = found if form is self.form else found.plus(self.form.error_at_hand(kind, x))
        return found.value if self.tolerance.accepts(found) else None

    @np.errstate(all="ignore")
    def _quickly_by_numpy(self, form: WeightedForm, kind: Kind, x: float) -> Estimate | None:
        terms = form.terms
        low, high = terms.bounds()
        if not (form.in_range and form.centred is None and low < x < high and abs(x) > TINY):
            return None
        return engine.log_values(terms, np.float64(x), kind)

    def estimate(self, shifted: ShiftedTerms, kind: Kind, offsets: Doubles) -> Estimate:
        return (grid if offsets.ndim else engine).log_values(shifted.terms, offsets, kind)

    def quick_quantiles(self, side: Kind, log_p: FloatArray | float) -> Values:
        if self.form.has_own_evaluator:  # Halley's method needs the weights
            return np.nan * log_p
        form = self.form.at_hand if type(log_p) is float else None
        if form is not None and form.plain and (entries := engine.compiled_entries()) is not None:
            found = Estimate(*entries.one(*form.plain, log_p, engine.ASK[engine.INVERSE[side]]))
            if self.tolerance.accepts(found.plus(self.form.error_at_hand(side, found.value))):
                return found.value
        return self._by_halley(side, log_p)

    @isolated
    def _by_halley(self, side: Kind, log_p: Values) -> Doubles:
        ladder, roots = self.ladder, np.full(np.shape(log_p), np.nan)
        for surrogate, shifted in ladder.stand_ins(takes_slopes=True):
            missing = np.isnan(roots)
            if shifted.terms.std:
                roots[missing] = _solved(
                    ladder, surrogate, shifted, side, log_p[missing] if roots.ndim else np.float64(log_p)
                )
            # Only a series's later surrogates are worth their cost. The bracketing search finds the other roots.
            if surrogate.cruder is None or not np.isnan(roots).any():
                break
        return roots[()]

    def tail_means(self, side: Kind, x: Numbers, dps: int | None) -> Values:
        return tail_means(self.ladder, side, x, dps)

    def precise(self, form: Parameters, kind: Kind, x: Fraction, dps: int) -> Mp:
        return log_value(precise_contour.log_upper, form, kind, x, dps)

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self.form.sample(count, rng)


def _solved(ladder: Ladder, surrogate: Surrogate, shifted: ShiftedTerms, side: Kind, log_p: Doubles) -> Doubles:
    """The quantiles that these weights resolve, and NaN for the others."""
    most = _QUANTILE_ELEMENTS / max(64, shifted.terms.weights.size)
    found, origin = in_blocks(partial(engine.solve, shifted.terms, side), most, log_p), to_float(shifted.origin)
    offsets = np.float64(found.value)
    good = (shifted.low < offsets) & (offsets < shifted.high) & (EPS * abs(origin) <= _RESOLVED * abs(offsets + origin))
    if not surrogate.is_exact and np.any(good):
        usable, allowed = where(good, offsets, shifted.terms.mean), ladder.tolerance.allowed(found.depth)
        found = found.plus(ladder.surrogate_error(surrogate, shifted, side, usable, allowed))
    return where(good & ladder.tolerance.accepts(found), offsets + origin, np.nan)
