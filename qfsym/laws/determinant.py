"""The exact method for a form that is known by its CGF. Eigenvalues are the fallback."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from qfsym.cgf.tails import log_outside
from qfsym.fast.contour import invert
from qfsym.forms.base import Form
from qfsym.forms.determinant import DeterminantForm
from qfsym.foundation import terminal
from qfsym.foundation.containers import MAX_DENSE_SIZE
from qfsym.foundation.fallback import LOOSE, Estimate, Evaluator, Rows, evaluate
from qfsym.foundation.inputs import Numbers, offsets_from
from qfsym.foundation.types import Array, Exact, FloatArray, Kind, Values
from qfsym.laws.base import Law, PointwiseLaw
from qfsym.laws.exact import ExactLaw
from qfsym.laws.ladder import at_infinity


class DeterminantLaw(ExactLaw):
    form: DeterminantForm
    name = ""
    noise = LOOSE.relative / 10

    def support(self, dps: int | None) -> tuple[Exact, Exact]:
        if dps is not None:
            return super().support(dps)
        below, above = self.form.signs
        return -math.inf if below else self.form.const, math.inf if above else self.form.const

    quick_quantiles = Law.quick_quantiles  # Halley's method needs the weights

    def log_values(self, kind: Kind, points: Numbers) -> Values:
        return PointwiseLaw.log_values(self, kind, points)  # type: ignore[arg-type]

    def estimates(self, kind: Kind, points: Numbers) -> Estimate:
        form, flat = self.form, points.reshaped(-1)

        def by_determinants(rows: Rows) -> tuple[FloatArray, FloatArray]:
            x, is_above = offsets_from(flat.take(rows), form.const), bool(form.cgf.mean < 0)
            values, errors = np.full(len(x), log_outside(kind, is_above)), np.zeros(len(x))
            # Only a tail that lies beyond 0, as seen from the mean, can be outside the support.
            is_beyond = (x >= 0 if is_above else x <= 0) & ((x != 0) | (kind != "pdf"))
            inside = ~(is_beyond & (is_beyond.any() and not form.signs[is_above]))
            depths = np.ones(len(x))
            if inside.any():
                with terminal.progress("determinants", counts=True) as bar:
                    values[inside], errors[inside], depths[inside], _ = invert(
                        replace(form.lines, on_node=bar.update), x[inside], kind
                    )
            return Estimate(values, errors, depths)

        def by_eigenvalues(rows: Rows) -> tuple[Array, Array] | None:
            if form.size > MAX_DENSE_SIZE:
                return None
            values = ExactLaw(form.dense).log_values(kind, flat.take(rows))
            return Estimate.exact(values)

        evaluators: list[Evaluator] = [
            partial(at_infinity, partial(log_outside, kind), flat),
            by_determinants,
            by_eigenvalues,
        ]
        return evaluate(evaluators, len(flat.floats), self.tolerance)


def exact_law(form: Form) -> ExactLaw:
    return DeterminantLaw(form) if isinstance(form, DeterminantForm) else ExactLaw(form)
