"""P(ratio <= r) = P(x'(A - r B)x <= 0), by any method for a single form."""

import math
from contextlib import suppress
from fractions import Fraction
from typing import cast

import numpy as np

from qfsym.cgf.parameters import cumulants_from_moments
from qfsym.cgf.tails import log_outside
from qfsym.forms.matrix.form import QUICK_SIZE, MatrixForm
from qfsym.forms.matrix.precise_reduction import MAX_PRECISE_SIZE
from qfsym.forms.pencil import Pencil
from qfsym.forms.roundoff import ARITHMETIC
from qfsym.foundation.errors import ConvergenceError, collecting_warnings, warn
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.precision import DOUBLE_DPS, converge, mp, rational_sqrt, to_float, to_fraction, to_mp
from qfsym.foundation.types import Array, Exact, Kind, Mp, Options, Params, Values
from qfsym.laws.base import Law, to_double
from qfsym.laws.methods import Method, check_method, make_law
from qfsym.laws.ratio.density import log_density_in_doubles, refined_log_density
from qfsym.laws.ratio.moments import ratio_moments

_ORIGIN = Numbers(np.array(0.0))
_DENSITY_TOLERANCE = 2e-11
_TOO_CLOSE = "the point is within the matrices' round-off of an end of the support; give them as integers or strings"


class RatioLaw(Law):
    def __init__(self, pencil: Pencil, method: Method, options: Options) -> None:
        check_method(method, options)
        self.pencil, self.method, self.options = pencil, method, options
        if method != "exact":  # say now, not at the first point, if it does not apply
            self._at(self.centre_and_spread()[0])

    def params(self) -> Params:
        return cast(Params, dict(self.options))

    def _at(self, ratio: Fraction, may_repair: bool = True) -> Law:
        return make_law(self.pencil.at(ratio, may_repair), self.method, self.options)

    def support(self, dps: int | None) -> tuple[Exact, Exact]:
        return self.pencil.support(dps)

    def centre_and_spread(self) -> tuple[Fraction, Fraction]:
        """By the delta method, because the moments themselves need not exist."""
        top, bottom = (form.cumulants(1, None)[0] for form in (self.pencil.numerator, self.pencil.denominator))
        variance = self.pencil.at(top / bottom).cumulants(2, None)[1]
        return top / bottom, rational_sqrt(variance, DOUBLE_DPS) / bottom

    def moment(self, order: int, dps: int | None) -> Fraction:
        return ratio_moments(self.pencil, order, dps and dps + 10)[-1]

    def cumulants(self, order: int, dps: int | None) -> list[Fraction]:
        # Cumulants cancel in the moments, by a factor of mean / std for each order.
        centre, spread = self.centre_and_spread()
        lost = math.ceil(order * math.log10(1 + to_float(abs(centre) / spread))) if spread and order > 1 else 0
        if dps is None and lost > 4 and self.pencil.normal.size <= QUICK_SIZE // 3:
            dps = DOUBLE_DPS
        if dps is None and lost > 4:
            # About the centre nothing cancels, and cumulants beyond the first do not notice.
            shifted = Pencil(Numbers(self.pencil.at(centre).matrix), self.pencil.bottom, self.pencil.normal)
            first, *rest = cumulants_from_moments(ratio_moments(shifted, order, None))
            return [first + centre, *rest]
        return cumulants_from_moments(ratio_moments(self.pencil, order, dps and dps + lost + order + 10))

    def sample(self, count: int, rng: np.random.Generator) -> Array | None:
        if self.method != "exact":
            return None
        normal, draws = self.pencil.normal, np.empty(count)
        step = max(1, (1 << 20) // normal.size)
        for start in range(0, count, step):
            x = normal.sample(min(step, count - start), rng)
            top, bottom = (np.vecdot(x @ form.matrix, x) for form in (self.pencil.numerator, self.pencil.denominator))
            draws[start : start + step] = top / bottom
        return draws

    def log_values(self, kind: Kind, points: Numbers) -> Values:
        return np.array([self._double_value(kind, r) for r in points.exact().flat]).reshape(points.shape)

    def _difference(self, ratio: Fraction, dps: int | None) -> MatrixForm | None:
        """x'(A - ratio B)x, or None if `ratio` is not inside the support."""
        form = self.pencil.at(ratio)
        # A guess moves what lies next to an end, as 0 does here far out in a tail. So it only helps to find the ends.
        is_repaired = form.is_rounded and form.reduction.is_repair
        literal = self.pencil.at(ratio, may_repair=False) if is_repaired else form
        if self.method == "exact":  # it knows the support by itself; an approximation must be told
            lowest, highest = form.weighted.support() if dps is None else form.parameters(dps).support()
            if lowest < 0 < highest:
                return literal
            if not is_repaired and (dps or not form.reduction.is_doubtful):
                return None
        low, high = self.support(dps)
        if not low < ratio < high:
            return None
        at_zero = 0 in (low, high) and abs(ratio) <= ARITHMETIC * self.centre_and_spread()[1]
        if is_repaired and at_zero:  # that end is itself a guess
            if dps:
                raise ConvergenceError(_TOO_CLOSE)
            warn(f"the result at {to_float(ratio):.17g} is not resolved: {_TOO_CLOSE}")
        return literal

    def _outside(self, kind: Kind, ratio: Exact) -> float:
        if ratio != ratio:
            return math.nan
        low, high = self.support(None)
        return float(log_outside(kind, ratio >= high if low == high else ratio > self.centre_and_spread()[0]))

    def _double_value(self, kind: Kind, ratio: Exact) -> complex:
        form = self._difference(ratio, None) if isinstance(ratio, Fraction) else None
        if form is None or not isinstance(ratio, Fraction):
            return self._outside(kind, ratio)
        if kind != "pdf":
            return make_law(form, self.method, self.options).log_values(kind, _ORIGIN)
        size, value = self.pencil.normal.size, complex(math.nan)
        if self.method in ("exact", "imhof", "davies"):
            value, error = log_density_in_doubles(form, self.pencil.denominator)
            if not error <= _DENSITY_TOLERANCE and size <= MAX_PRECISE_SIZE:
                value, error = refined_log_density(form, self.pencil.denominator)
        else:
            with np.errstate(all="ignore"):
                value, error = self._slope(ratio)
            error /= max(1, abs(value))
        if error <= _DENSITY_TOLERANCE:
            return value
        if size <= QUICK_SIZE:
            with suppress(ConvergenceError):
                return to_double(self.log_precise(kind, ratio, 12))
        if not error <= 5 * _DENSITY_TOLERANCE:
            warn(f"pdf({to_float(ratio):.6g}) has a relative error of about {error:.0e}")
        return value

    def _smaller_side(self, ratio: Fraction, dps: int | None) -> tuple[Kind, Fraction]:
        """The smaller tail at `ratio`, and a distance over which it is smooth."""
        centre, spread = self.centre_and_spread()
        ends = [abs(ratio - end) for end in self.support(dps) if isinstance(end, Fraction)]
        return "sf" if ratio >= centre else "cdf", min([max(spread, abs(ratio - centre)), *ends])

    def _slope(self, ratio: Fraction) -> tuple[complex, float]:
        """An approximation's density is the derivative of its own distribution function."""
        from scipy.differentiate import derivative  # slow to import

        side, reach = self._smaller_side(ratio, None)

        def log_tail(steps: Array) -> Array:
            points = [ratio + Fraction(step) * reach for step in steps.flat]
            return np.array([self._at(r).log_values(side, _ORIGIN) for r in points]).real.reshape(steps.shape)

        with collecting_warnings():
            found = derivative(log_tail, 0.0, initial_step=0.05, maxiter=5, tolerances={"rtol": 1e-12})
        here = self._at(ratio).log_values(side, _ORIGIN)
        if here == -np.inf:
            return -np.inf, 0.0
        value = here + np.emath.log((found.df if side == "cdf" else -found.df) / to_float(reach))
        return value, float(found.error / abs(found.df))

    def log_precise(self, kind: Kind, x: Fraction, dps: int) -> Mp:
        form = self._difference(x, dps + 10)
        if form is None:
            return mp.mpf(self._outside(kind, x))
        if kind != "pdf":
            return make_law(form, self.method, self.options).log_precise(kind, Fraction(0), dps)
        side, reach = self._smaller_side(x, dps + 10)

        def difference(digits: int) -> Mp:
            # A central difference has the error step^2, and cancels the digits of the step.
            step = to_fraction(mp.ldexp(1, mp.mag(to_mp(reach)) - int(1.67 * digits)))
            below, above = (
                self._at(x + sign * step, form.may_repair).log_precise(side, Fraction(0), 3 * digits // 2)
                for sign in (-1, 1)
            )
            if below == above:
                return mp.ninf
            change = mp.expm1(mp.fsub(above, below, exact=True)) * (1 if side == "cdf" else -1)
            return below + mp.log(change / to_mp(2 * step))

        return converge(difference, dps)
