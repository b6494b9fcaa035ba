"""R's survey. Both functions give the lower tail by default, for Q = sum_j a[j] chi2(df[j])."""

from __future__ import annotations

import math

import numpy as np

from qfsym.compat.arguments import form_of, matched
from qfsym.distributions.quadform import QuadForm
from qfsym.foundation.docstrings import filled
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import Doubles, RealsLike
from qfsym.generated import numpy_kernels

_METHODS = {"satterthwaite": "exact", "integration": "exact", "saddlepoint": "saddlepoint"}
_ARGUMENTS = """
    x : number or array_like
        The points.
    df, a : array_like
        The degrees of freedom and the weights of Q.
    lower_tail : bool
        False asks for the upper tail.
    method : {"satterthwaite", "integration", "saddlepoint"}
        Or the start of one of these. "integration" is exact.
"""


def _form(df: RealsLike, a: RealsLike, method: str) -> QuadForm:
    """Q, or Satterthwaite's chi-square in its place, which survey fits to weights of any sign."""
    form = form_of(("a", "df", "nc"), a, df)
    if method != "satterthwaite":
        return form
    if form.mean() == 0:
        raise NotApplicableError("satterthwaite has no fit to a form with mean 0; use method='integration'")
    return QuadForm(*numpy_kernels.satterthwaite(form.mean(), form.var()))


@isolated
@filled(arguments=_ARGUMENTS)
def pchisqsum(
    x: RealsLike, df: RealsLike, a: RealsLike, lower_tail: bool = True, method: str = "satterthwaite"
) -> Doubles:
    r""":math:`P(Q \le x)` for a weighted sum of chi-squares.

    Parameters
    ----------
    {arguments}

    See Also
    --------
    qfsym.QuadForm

    Examples
    --------
    >>> print(f"{qfsym.compat.pchisqsum(2, [1, 1], [1, 1], method='int'):.6f}")
    0.632121
    """
    method = matched(method, "method", _METHODS)
    form = _form(df, a, method).using(_METHODS[method])
    return form.cdf(x) if lower_tail else form.sf(x)


@isolated
@filled(arguments=_ARGUMENTS)
def pFsum(
    x: RealsLike,
    df: RealsLike,
    a: RealsLike,
    ddf: float = math.inf,
    lower_tail: bool = True,
    method: str = "saddlepoint",
) -> Doubles:
    r""":math:`P(Q / (\chi^2_d / d) \le x)`, for an independent denominator.

    Parameters
    ----------
    {arguments}
    ddf : number
        The denominator's degrees of freedom.

    See Also
    --------
    qfsym.QuadForm

    Examples
    --------
    >>> print(f"{qfsym.compat.pFsum(1, 3, 1 / 3, ddf=3, method='int'):.6f}")
    0.500000
    """
    if not ddf > 0:
        raise ValueError(f"ddf must be positive, not {ddf}")
    method = matched(method, "method", _METHODS)
    if ddf == math.inf:
        return pchisqsum(x, df, a, lower_tail, method)
    form, points = _form(df, a, method), Numbers.of(x, "x").floats

    def tail(point: float) -> float:
        if not math.isfinite(point):
            return form.cdf(point) if lower_tail else form.sf(point)
        difference = QuadForm([*form.weights, -point / ddf], [*form.df, ddf]).using(_METHODS[method])
        return difference.cdf(0) if lower_tail else difference.sf(0)

    return np.reshape([tail(point) for point in points.flat], points.shape)[()]
