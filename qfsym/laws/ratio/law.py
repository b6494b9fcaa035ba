"""The law of x'Ax / x'Bx."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from typing import cast

import numpy as np

from qfsym.cgf.parameters import cumulants_from_moments
from qfsym.cgf.tails import log_outside
from qfsym.forms.base import Form
from qfsym.forms.differences import Differences
from qfsym.forms.matrix.form import QUICK_SIZE, MatrixForm
from qfsym.forms.matrix.precise_reduction import MAX_PRECISE_SIZE
from qfsym.forms.pencil import Pencil
from qfsym.forms.roundoff import ARITHMETIC
from qfsym.foundation.errors import ConvergenceError, warn
from qfsym.foundation.fallback import Estimate, Evaluator, Rows
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.precision import DOUBLE_DPS, to_float
from qfsym.foundation.types import Exact, FloatArray, Kind, Options
from qfsym.laws.methods import Method
from qfsym.laws.ratio.base import FractionLaw
from qfsym.laws.ratio.density import has_pole, log_density_in_doubles, refined_log_density
from qfsym.laws.ratio.moments import ratio_moments, real_moment

_TOO_CLOSE = "the point is within the matrices' round-off of an end of the support; give them as integers or strings"
# A point is clearly outside by this share of the ends' size, since doubles place well-conditioned ends to 1e-12.
_CLEARLY_OUTSIDE = 1e-6


class RatioLaw(FractionLaw):
    def __init__(self, pencil: Pencil, method: Method, options: Options) -> None:
        self.pencil = pencil
        super().__init__(pencil.numerator, pencil.denominator, method, options)

    def _at(self, ratio: Fraction, like: Form | None = None) -> Form:
        return self.pencil.at(ratio, like is None or cast(MatrixForm, like).may_repair, in_range=like is not None)

    @property
    def _differences(self) -> Differences | None:
        return self.pencil.differences if self.method == "exact" else None

    def support(self, dps: int | None) -> tuple[Exact, Exact]:
        return self.pencil.support(dps)

    def range_to_search(self) -> tuple[Exact, Exact]:
        return self.pencil.geometry.outer_ends

    @property
    def oracle_is_affordable(self) -> bool:
        return self.pencil.matrix_size <= QUICK_SIZE

    def moment(self, order: int, dps: int | None) -> Fraction:
        return ratio_moments(self.pencil, order, dps and dps + 10)[-1]

    def real_moment(self, order: Fraction, dps: int | None) -> Fraction:
        return real_moment(self.pencil, order, dps)

    def cumulants(self, order: int, dps: int | None) -> list[Fraction]:
        # Turning moments into cumulants cancels a factor of mean / std with each order.
        centre, spread = self.centre_and_spread()
        lost = math.ceil(order * math.log10(1 + to_float(abs(centre) / spread))) if spread and order > 1 else 0
        if dps is None and lost > 4 and self.pencil.matrix_size <= QUICK_SIZE // 3:
            dps = DOUBLE_DPS
        if dps is None and lost > 4:
            # Moments about the centre do not cancel, and the shift changes only the first cumulant.
            shifted = Pencil(Numbers(self.pencil.at(centre).matrix), self.pencil.bottom, self.pencil.normal)
            first, *rest = cumulants_from_moments(ratio_moments(shifted, order, None))
            return [first + centre, *rest]
        return cumulants_from_moments(ratio_moments(self.pencil, order, dps and dps + lost + order + 10))

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray | None:
        if self.method != "exact":
            return None
        normal, draws = self.pencil.normal, np.empty(count)
        step = max(1, (1 << 20) // normal.size)
        for start in range(0, count, step):
            x = normal.sample(min(step, count - start), rng)
            top, bottom = (np.vecdot(x @ form.matrix, x) for form in (self.pencil.numerator, self.pencil.denominator))
            draws[start : start + step] = top / bottom
        return draws

    def _at_once(self, kind: Kind, points: Numbers) -> Iterator[Evaluator]:
        yield from super()._at_once(kind, points)
        if self._differences is None:
            return
        yield partial(self._clearly_outside, kind, points.floats)

    def _clearly_outside(self, kind: Kind, points: FloatArray, rows: Rows) -> Estimate | None:
        r = points[rows]
        if len(r) == 1 or self.pencil.is_ill_conditioned:  # for one point, trying it is quicker than finding the ends
            return None
        low, high = map(to_float, self.range_to_search())
        margin = _CLEARLY_OUTSIDE * max(abs(end) for end in (low, high, to_float(self._spread)) if math.isfinite(end))
        is_outside = (r < low - margin) | (r > high + margin)
        return Estimate.exact(log_outside(kind, r > high)).only(is_outside)

    def _densities(self, form: Form, ratio: Fraction) -> Iterator[Estimate]:
        if not self.is_by_an_exact_method:
            yield from super()._densities(form, ratio)
            return
        difference = cast(MatrixForm, form)
        yield log_density_in_doubles(difference, self.pencil.denominator)
        if self.pencil.normal.size <= MAX_PRECISE_SIZE:
            yield refined_log_density(difference, self.pencil.denominator)

    def _has_pole(self, ratio: Fraction) -> bool:
        form = self._difference(ratio, None)
        return form is not None and has_pole(form, self.pencil.denominator)

    def _difference(self, ratio: Fraction, dps: int | None) -> MatrixForm | None:
        """x'(A - ratio B)x, or None if `ratio` is not inside the support."""
        form = self.pencil.at(ratio, in_range=True)
        # A repair changes the probabilities next to an end of the support, and far out in the ratio's tail 0 lies next
        # to one. So the repaired form is used only to find the ends.
        is_repaired = form.is_rounded and form.reduction.is_repair
        literal = self.pencil.at(ratio, may_repair=False, in_range=True) if is_repaired else form
        # The exact method can read the support off the form, while an approximation needs the ratio's own ends.
        if self.method == "exact":
            lowest, highest = form.weighted.support() if dps is None else form.parameters(dps).support()
            if lowest < 0 < highest:
                return literal
            if not is_repaired and (dps or not form.reduction.is_doubtful):
                return None
        if not self.pencil.contains(ratio, dps):
            return None
        at_zero = 0 in self.range_to_search() and abs(ratio) <= ARITHMETIC * self.centre_and_spread()[1]
        if is_repaired and at_zero:  # that end was itself made by a repair
            if dps:
                raise ConvergenceError(_TOO_CLOSE)
            warn(f"the result at {to_float(ratio):.17g} is not resolved: {_TOO_CLOSE}")
        return literal
