"""P(top / bottom <= r) = P(top - r bottom <= 0), by any method for a single form."""

from abc import abstractmethod
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from typing import cast

import numpy as np

from qfsym.cgf.tails import log_outside
from qfsym.forms.base import Form
from qfsym.forms.differences import Differences
from qfsym.foundation.fallback import Estimate, Evaluator, evaluate, one_by_one
from qfsym.foundation.inputs import EPS, Numbers
from qfsym.foundation.precision import DOUBLE_DPS, mp, rational_sqrt
from qfsym.foundation.types import FloatArray, Kind, Mp, Options, Params, Values
from qfsym.laws import slopes
from qfsym.laws.base import Law, PointwiseLaw, to_double
from qfsym.laws.exact import asked_tolerance
from qfsym.laws.methods import Method, check_method, make_law
from qfsym.laws.ratio import rows as batched

ORIGIN = Numbers(np.array(0.0))
_WORTH_THE_AXES = 4  # finding common axes costs about as much as the eigenvalues for so many tails
# A root in the body takes about ten steps. One that takes more is next to an end, where the general search is quicker.
_QUICK_STEPS = 20
_DENSITY_DPS = 12  # the digits of a density from the oracle: two more than the tolerance


class FractionLaw(PointwiseLaw):
    """What the laws of a ratio of matrix forms and of a quotient of independent forms share."""

    def __init__(self, top: Form, bottom: Form, method: Method, options: Options) -> None:
        check_method(method, options)
        self.top, self.bottom, self.method, self.options = top, bottom, method, options
        if method == "exact":
            self._asked, self.has_rtol = asked_tolerance(**options), True
        else:  # if the method does not apply, say so now and not at the first point
            self.name = self._law_of(self._at(self.centre_and_spread()[0])).name

    @abstractmethod
    def _at(self, ratio: Fraction, like: Form | None = None) -> Form:
        """The form top - ratio * bottom.

        `like` is such a form at a point nearby, whose treatment of round-off it follows.
        """

    @abstractmethod
    def _difference(self, ratio: Fraction, dps: int | None) -> Form | None:
        """As `_at`, but None if `ratio` is not inside the support."""

    @abstractmethod
    def _has_pole(self, ratio: Fraction) -> bool:
        """Whether the exact density is infinite at this point inside the support."""

    @property
    @abstractmethod
    def oracle_is_affordable(self) -> bool:
        """Whether a density may fall back on the oracle without the user's asking for digits."""

    @property
    def _differences(self) -> Differences | None:
        return None

    def _at_once(self, kind: Kind, points: Numbers) -> Iterator[Evaluator]:
        """The evaluators that take many points together."""
        if (differences := self._differences) is not None:
            axes = differences.common_axes if kind == "pdf" or len(points.floats) >= _WORTH_THE_AXES else None
            if axes or kind != "pdf":
                r = np.where(points.beyond_doubles(), np.nan, points.floats)
                yield lambda rows: batched.log_values(differences, r[rows], kind)

    def quick_quantiles(self, side: Kind, log_p: FloatArray | float) -> Values:
        """Solve for all quantiles together, if the forms have common axes. There a tail costs little."""
        from scipy.optimize.elementwise import find_root  # slow to import

        if (differences := self._differences) is None or (axes := differences.common_axes) is None:
            return np.nan * log_p
        centre, spread = axes.centre_and_spread()

        def excess(steps: FloatArray, target: FloatArray) -> FloatArray:
            r = np.ravel(centre + spread * steps)
            values = batched.log_values(differences, r, side, check=False)[0]
            values = np.where(np.isnan(values), log_outside(side, r > centre), values)
            return np.maximum(np.reshape(values, np.shape(steps)), 4 * target - 1e3) - target

        # Bracket the quantile of a normal variable, with room on both sides. The general search finds any root outside.
        reach = (1 if side == "sf" else -1) * (2 + 2 * np.sqrt(-2 * log_p))
        ends = np.minimum(reach, -np.sign(reach)), np.maximum(reach, -np.sign(reach))
        tolerances = {"xatol": EPS * abs(centre) / spread, "xrtol": EPS, "fatol": 2 * EPS}
        found = find_root(excess, ends, args=(log_p,), tolerances=tolerances, maxiter=_QUICK_STEPS)
        roots = np.ravel(np.where(found.success, centre + spread * found.x, np.nan))
        # The search resolves r only to the rounding of the centre, which is not enough next to an end at 0.
        at_roots = batched.log_values(differences, roots, side)
        is_good = self.tolerance.accepts(at_roots.plus(abs(at_roots.value - np.ravel(log_p))))
        return np.reshape(np.where(is_good, roots, np.nan), np.shape(log_p))

    def _densities(self, form: Form, ratio: Fraction) -> Iterator[Estimate]:
        """Yield estimates of the log density in doubles, the cheapest first."""
        side, reach = slopes.smaller_side(ratio, *self.centre_and_spread(), self.range_to_search())
        value, error = slopes.log_density(
            lambda r: self._law_of(self._at(r)).log_values(side, ORIGIN), side, ratio, reach
        )
        yield Estimate(value, error, max(1, abs(value)))

    def params(self) -> Params:
        return cast(Params, dict(self.options))

    def _law_of(self, form: Form) -> Law:
        return make_law(form, self.method, self.options)

    @cached_property
    def _centre(self) -> Fraction:
        return self.top.cumulants(1, None)[0] / self.bottom.cumulants(1, None)[0]

    @cached_property
    def _spread(self) -> Fraction:
        variance = self._at(self._centre).cumulants(2, None)[1]
        return rational_sqrt(variance, DOUBLE_DPS) / self.bottom.cumulants(1, None)[0]

    def centre_and_spread(self) -> tuple[Fraction, Fraction]:
        """The ratio's mean and standard deviation by the delta method, because the true ones need not exist."""
        return self._centre, self._spread

    def evaluators(self, kind: Kind, points: Numbers) -> Iterator[Evaluator]:
        yield from self._at_once(kind, points)
        yield one_by_one(lambda index: self._alone(kind, Fraction(points.exact_at(index))), len(points.floats))

    def _outside(self, kind: Kind, ratio: Fraction) -> float:
        low, high = self.range_to_search()
        return float(log_outside(kind, ratio >= high if low == high else ratio > self._centre))

    def _alone(self, kind: Kind, ratio: Fraction) -> Estimate:
        if (form := self._difference(ratio, None)) is None:
            return Estimate(self._outside(kind, ratio), 0.0)
        if kind != "pdf":
            law = self._law_of(form)
            return law.within(law.tolerance.at_least(self.tolerance)).estimates(kind, ORIGIN.reshaped(1)).take(0)

        def attempts() -> Iterator[Evaluator]:
            for found in self._densities(form, ratio):
                yield one_by_one(lambda _, found=found: found, 1)  # type: ignore[misc]
            if self.oracle_is_affordable:
                yield one_by_one(lambda _: to_double(self.log_precise(kind, ratio, _DENSITY_DPS)), 1)

        return evaluate(attempts(), 1, self.tolerance).take(0)

    def log_precise(self, kind: Kind, x: Fraction, dps: int) -> Mp:
        form = self._difference(x, dps + 10)
        if form is None:
            return mp.mpf(self._outside(kind, x))
        if kind != "pdf":
            return self._law_of(form).log_precise(kind, Fraction(0), dps)
        if self.is_by_an_exact_method and self._has_pole(x):
            return mp.inf
        side, reach = slopes.smaller_side(x, *self.centre_and_spread(), self.support(dps + 10))

        def log_tail(ratio: Fraction, digits: int) -> Mp:
            return self._law_of(self._at(ratio, form)).log_precise(side, Fraction(0), digits)

        return slopes.precise_log_density(log_tail, side, x, reach, dps)

    @property
    def is_by_an_exact_method(self) -> bool:
        return self.method in ("exact", "imhof", "davies")
