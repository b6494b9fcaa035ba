"""The span of a regression's design, which may be rank deficient or ill-conditioned."""

import numpy as np

from qfsym.forms.matrix.whitening import norm
from qfsym.foundation.errors import warn
from qfsym.foundation.inputs import EPS, Numbers
from qfsym.foundation.integer_matrices import Rationals, rank
from qfsym.foundation.types import FloatArray

_WELL_CONDITIONED = 1e3  # Up to this condition number, doubles give the columns' span to 1e-13.
# Beyond this condition number, a column that seems to depend on the others may only be lost in their rounding.
_DOUBTFUL = 1e6
# We warn if rounding can turn the span by more than this: the first for doubles, the second for narrower types.
_LAST_BITS = (1e-6, 1e-2)
_ADVICE = "centre and scale each variable before taking powers or products, or give whole numbers"


def _axes(columns: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The SVD of columns of unit length, so that nothing depends on units. The last factor includes the scaling."""
    lengths = np.array([norm(column) or 1 for column in columns.T])
    axes, sizes, turn = np.linalg.svd(columns / lengths, full_matrices=False)
    return axes, sizes, turn.T / lengths[:, None]


def _exact_span(columns: Rationals) -> FloatArray:
    """An orthonormal basis for exact columns, however ill-conditioned they are.

    Each round recombines the columns in exact arithmetic, which keeps their span and improves their condition.
    """
    count = rank(columns.integers)
    while True:
        axes, sizes, turn = _axes(columns.floats())
        if sizes[0] <= _WELL_CONDITIONED * sizes[count - 1]:
            return axes[:, :count]
        columns = columns @ Rationals.of(turn)


def column_span(X: Numbers) -> FloatArray:
    """Orthonormal columns that span those of X."""
    if not (used := X.floats.any(axis=0)).all():
        X = X.reordered(np.flatnonzero(used), 1)
    if not X.floats.size:
        return X.floats
    axes, sizes, _ = _axes(X.floats)
    return axes if sizes[0] <= _WELL_CONDITIONED * sizes[-1] else _ill_conditioned_span(X)


def _ill_conditioned_span(X: Numbers) -> FloatArray:
    """An orthonormal basis for an ill-conditioned design.

    Columns of whole numbers are exact, so their span is found first. The other columns are then projected off it.
    """
    whole = (X.floats == np.rint(X.floats)) & (abs(X.floats) * X.roundoff < 1)
    is_exact = whole.all(axis=0) | (X.roundoff == 0)
    if X.fractions is not None:  # large integers beside floats
        is_exact |= (whole | (X.fractions != X.floats)).all(axis=0)
    known, condition = np.zeros((X.shape[0], 0)), 1.0
    if is_exact.any():
        exact = X.reordered(np.flatnonzero(is_exact), 1)
        known = _exact_span(exact.rationals())
        condition = 1 / max(_axes(exact.floats)[1][known.shape[1] - 1], EPS)
    if is_exact.all():
        return known
    rest = X.floats[:, ~is_exact] / np.hypot.reduce(X.floats[:, ~is_exact], axis=0)
    for _ in range(2):  # twice is enough (Kahan and Parlett)
        rest = rest - known @ (known.T @ rest)
    axes, sizes, _ = np.linalg.svd(rest, full_matrices=False)
    kept = sizes > max(max(X.shape) * EPS, X.roundoff) * np.sqrt(X.shape[1])
    thinnest = sizes[kept].min(initial=1)
    if not kept.all() and max(condition, 1 / thinnest) > _DOUBTFUL and known.shape[1] + kept.sum() < X.shape[0]:
        warn(f"X is so ill-conditioned that its rank is not evident, and a column was left out; {_ADVICE}")
    elif X.roundoff / thinnest > _LAST_BITS[X.roundoff > EPS]:
        warn(f"the last bits of X move its columns' span by about {X.roundoff / thinnest:.0e}; {_ADVICE}")
    return np.hstack([known, axes[:, kept]])
