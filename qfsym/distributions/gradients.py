"""Derivatives at many points, as the dicts that users get."""

import math
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from qfsym.distributions.signatures import Result
from qfsym.forms.base import Form
from qfsym.forms.matrix.form import MatrixForm
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.inputs import Numbers, one_of
from qfsym.foundation.precise_number import publish
from qfsym.foundation.types import Array, Kind
from qfsym.laws.derivatives import MATRIX_ARGUMENTS, TermGradient, gradients_in_matrices, hessian_in_terms
from qfsym.laws.gradient import TOLERANCE
from qfsym.laws.ladder import Ladder

Names: TypeAlias = str | Iterable[str]

_MOST_TERMS = 1000  # the limit for a Hessian, which then has nine million entries


def _stacked(found: Sequence[Array] | Array, points: Numbers, shape: tuple[int, ...], dps: int | None) -> Array:
    values = np.asarray(found, dtype=float if dps is None else object).reshape((*points.shape, *shape))
    return values if dps is None else np.asarray(np.frompyfunc(lambda value: publish(value, dps), 1, 1)(values), object)


def _places(count: int) -> dict[str, int | slice]:
    weights, df, nc = (slice(2 + k * count, 2 + (k + 1) * count) for k in range(3))
    return {"x": 0, "weights": weights, "df": df, "nc": nc, "sigma": 1}


def term_gradients(form: WeightedForm, points: Numbers, kind: Kind, dps: int | None) -> dict[str, Result]:
    count, gradient = form.weights.floats.size, TermGradient(form, kind)
    if dps is None:
        rows = Ladder(gradient.form, TOLERANCE).values(gradient, points)
    else:
        rows = _stacked([gradient.precisely(form, x, dps) for x in points.exact().flat], points, gradient.shape, dps)
    return {name: rows[..., place][()] for name, place in _places(count).items()}


def term_hessians(form: WeightedForm, points: Numbers, dps: int | None) -> dict[tuple[str, str], Result]:
    if (count := form.weights.floats.size) > _MOST_TERMS:
        raise ValueError(f"logsf_hess takes at most {_MOST_TERMS:,} terms, not {count:,}")
    whole = _stacked([hessian_in_terms(form, x, dps) for x in points.exact().flat], points, (2 + 3 * count,) * 2, dps)
    places = _places(count).items()
    return {(first, second): whole[..., i, j][()] for first, i in places for second, j in places}


def matrix_gradients(form: Form, points: Numbers, kind: Kind, names: list[str], dps: int | None) -> dict[str, Result]:
    if not isinstance(form := form.dense, MatrixForm) or type(form) is not MatrixForm:  # a sum of squares has no A
        raise NotApplicableError(f"wrt={names} needs a form that is straight from from_matrix, and no sum or multiple")
    names = [one_of(name, "wrt", ("x", *MATRIX_ARGUMENTS)) for name in names]
    shapes = [(form.normal.size,) * MATRIX_ARGUMENTS.get(name, 0) for name in names]
    found = gradients_in_matrices(form, points.reshaped(-1), kind, names, dps)
    parts = np.split(found, np.cumsum(list(map(math.prod, shapes)))[:-1], axis=1)
    return {
        name: _stacked(part, points, shape, dps)[()] for name, part, shape in zip(names, parts, shapes, strict=True)
    }
