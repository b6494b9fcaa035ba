"""Which forms have proven bounds."""

import math
from fractions import Fraction

from qfsym.forms.base import Form
from qfsym.forms.combination import merged
from qfsym.forms.matrix.form import MatrixForm
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.types import Ball
from qfsym.oracle.algebraic import MAX_PROVEN_SIZE, enclose
from qfsym.oracle.enclosure import Enclosed, ball


def enclosure_of(form: Form) -> Enclosed:
    if form.matrix_size == math.inf:
        what = "an infinite series" if form.is_series else "an estimate" if form.is_estimate else "this form"
        raise NotApplicableError(f"bounds are proven only for a finite list of weights or a matrix, not for {what}")
    if len(form.summands) == 1:
        return _of_one(form)
    parts = [(coefficient, _of_one(part)) for coefficient, part in form.summands]

    def balls() -> tuple[list[tuple[Ball, Ball, Ball]], Ball]:
        found = [(ball(coefficient), *part.balls()) for coefficient, part in parts]
        terms = [(c * weight, df, nc) for c, own, _ in found for weight, df, nc in own]
        return terms, sum(((c * sigma) ** 2 for c, _, sigma in found), ball(Fraction(0))).sqrt()

    return Enclosed(merged((coefficient, part.near) for coefficient, part in parts), balls)


def _of_one(form: Form) -> Enclosed:
    if not form.matrix_size:
        return Enclosed.of(form.weighted.exact)
    assert isinstance(form, MatrixForm)
    if form.normal.size > MAX_PROVEN_SIZE:
        raise NotApplicableError(
            f"bounds are proven for a matrix of size at most {MAX_PROVEN_SIZE}, not {form.normal.size}; use dps="
        )
    exact = form.exact
    return enclose(exact.matrix, exact.gradient, exact.constant, None if exact.cov is None else exact.cov.rationals())
