"""Derivatives at many points, as the dicts that users get."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from qfsym.distributions.signatures import Result
from qfsym.forms.base import Form
from qfsym.forms.determinant import DeterminantForm
from qfsym.forms.matrix.form import MatrixForm
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.inputs import Numbers, one_of
from qfsym.foundation.precise_number import publish
from qfsym.foundation.types import Array, Kind
from qfsym.laws.derivatives import MATRIX_ARGUMENTS, MatrixGradients, gradient_in_terms, hessian_in_terms

Names: TypeAlias = str | Iterable[str]

_MOST_TERMS = 1000  # of a Hessian, which then has nine million entries


def _stacked(found: Sequence[Array], points: Numbers, shape: tuple[int, ...], dps: int | None) -> Array:
    values = np.array(found, dtype=float if dps is None else object).reshape((*points.shape, *shape))
    return values if dps is None else np.asarray(np.frompyfunc(lambda value: publish(value, dps), 1, 1)(values), object)


def _places(count: int) -> dict[str, int | slice]:
    weights, df, nc = (slice(2 + k * count, 2 + (k + 1) * count) for k in range(3))
    return {"x": 0, "weights": weights, "df": df, "nc": nc, "sigma": 1}


def term_gradients(form: WeightedForm, points: Numbers, kind: Kind, dps: int | None) -> dict[str, Result]:
    count = form.weights.floats.size
    rows = _stacked([gradient_in_terms(form, x, kind, dps) for x in points.exact().flat], points, (2 + 3 * count,), dps)
    return {name: rows[..., place][()] for name, place in _places(count).items()}


def term_hessians(form: WeightedForm, points: Numbers, dps: int | None) -> dict[tuple[str, str], Result]:
    if (count := form.weights.floats.size) > _MOST_TERMS:
        raise ValueError(f"logsf_hess takes at most {_MOST_TERMS:,} terms, not {count:,}")
    whole = _stacked([hessian_in_terms(form, x, dps) for x in points.exact().flat], points, (2 + 3 * count,) * 2, dps)
    places = _places(count).items()
    return {(first, second): whole[..., i, j][()] for first, i in places for second, j in places}


def matrix_gradients(form: Form, points: Numbers, kind: Kind, names: list[str], dps: int | None) -> dict[str, Result]:
    form = form.dense if isinstance(form, DeterminantForm) else form
    if not isinstance(form, MatrixForm):
        raise NotApplicableError(f"wrt={names} needs a form that is straight from from_matrix, and no sum or multiple")
    names, gradients = [one_of(name, "wrt", ("x", *MATRIX_ARGUMENTS)) for name in names], MatrixGradients(form, dps)
    found = [gradients.at(x, kind, names) for x in points.exact().flat]
    shapes = [(form.normal.size,) * MATRIX_ARGUMENTS.get(name, 0) for name in names]
    return {name: _stacked([row[k] for row in found], points, shapes[k], dps)[()] for k, name in enumerate(names)}
