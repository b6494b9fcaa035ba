"""R's CompQuadForm. Each function gives the upper tail of sum_j lambda_[j] chi2(h[j], delta[j])."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from qfsym.compat.arguments import form_of
from qfsym.distributions.quadform import QuadForm
from qfsym.foundation.docstrings import filled
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import Doubles, RealLike, RealsLike

_ARGUMENTS = """
    q : number or array_like
        The points.
    lambda_, h, delta : array_like
        The weights, their degrees of freedom and their noncentralities.
"""


@dataclass(frozen=True)
class _Fields:
    Qq: Doubles

    def __getitem__(self, name: str) -> Doubles | int | tuple[float, ...]:
        return vars(self)[name]


@dataclass(frozen=True)
class DaviesResult(_Fields):
    ifault: int = 0  # a fault is an exception or a warning here
    trace: tuple[float, ...] = (0.0,) * 7  # the seven counters of Davies's algorithm, which does not run


@dataclass(frozen=True)
class ImhofResult(_Fields):
    abserr: Doubles


@dataclass(frozen=True)
class FarebrotherResult(_Fields):
    dnsty: Doubles
    ifault: int = 0


def _form(lambda_: RealsLike, h: RealsLike, delta: RealsLike, sigma: RealLike = 0) -> QuadForm:
    return form_of(("lambda_", "h", "delta"), lambda_, h, delta, sigma)


@isolated
@filled(arguments=_ARGUMENTS)
def davies(
    q: RealsLike,
    lambda_: RealsLike,
    h: RealsLike = 1,
    delta: RealsLike = 0,
    sigma: RealLike = 0,
    lim: int = 10_000,
    acc: float = 1e-4,
) -> DaviesResult:
    """The exact upper tail, in the field ``Qq``. ``ifault`` and ``trace`` are zeros.

    Parameters
    ----------
    {arguments}
    sigma : number
        The standard deviation of a normal term.
    lim, acc : number
        They have no effect.

    See Also
    --------
    qfsym.QuadForm

    Examples
    --------
    >>> print(f"{qfsym.compat.davies(6, [0.5, 0.4, 0.1], [1, 2, 1], [1, 0.6, 0.8]).Qq:.6f}")
    0.031109
    """
    return DaviesResult(_form(lambda_, h, delta, sigma).sf(q))


@isolated
@filled(arguments=_ARGUMENTS)
def imhof(
    q: RealsLike,
    lambda_: RealsLike,
    h: RealsLike = 1,
    delta: RealsLike = 0,
    epsabs: float = 1e-6,
    epsrel: float = 1e-6,
    limit: int = 10_000,
) -> ImhofResult:
    """The exact upper tail in ``Qq``, and in ``abserr`` the error that the exact method promises.

    Parameters
    ----------
    {arguments}
    epsabs, epsrel, limit : number
        They have no effect.

    See Also
    --------
    qfsym.QuadForm

    Examples
    --------
    >>> print(f"{qfsym.compat.imhof(6, [0.5, 0.4, 0.1], [1, 2, 1], [1, 0.6, 0.8]).Qq:.6f}")
    0.031109
    """
    form = _form(lambda_, h, delta)
    tail = form.sf(q)
    return ImhofResult(tail, form._form.tolerance.relative * np.maximum(tail, special.entr(tail)))


@isolated
@filled(arguments=_ARGUMENTS)
def farebrother(
    q: RealsLike,
    lambda_: RealsLike,
    h: RealsLike = 1,
    delta: RealsLike = 0,
    maxit: int = 100_000,
    eps: float = 1e-10,
    mode: float = 1,
) -> FarebrotherResult:
    """The exact upper tail in ``Qq``, and the density in ``dnsty``. ``ifault`` is 0.

    Parameters
    ----------
    {arguments}
    maxit, eps, mode : number
        They have no effect.

    See Also
    --------
    qfsym.QuadForm

    Examples
    --------
    >>> print(f"{qfsym.compat.farebrother(6, [0.5, 0.4, 0.1], [1, 2, 1], [1, 0.6, 0.8]).Qq:.6f}")
    0.031109
    """
    form = _form(lambda_, h, delta)
    return FarebrotherResult(form.sf(q), form.pdf(q))


@isolated
@filled(arguments=_ARGUMENTS)
def liu(q: RealsLike, lambda_: RealsLike, h: RealsLike = 1, delta: RealsLike = 0) -> Doubles:
    """The upper tail by Liu, Tang and Zhang's approximation.

    Parameters
    ----------
    {arguments}

    See Also
    --------
    qfsym.QuadForm

    References
    ----------
    H. Liu, Y. Tang and H. H. Zhang (2009). Computational Statistics and Data Analysis 53, 853-856.

    Examples
    --------
    >>> print(f"{qfsym.compat.liu(6, [0.5, 0.4, 0.1], [1, 2, 1], [1, 0.6, 0.8]):.6f}")
    0.031079
    """
    return _form(lambda_, h, delta).sf(q, method="liu")
