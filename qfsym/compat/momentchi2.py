"""momentchi2. Each function gives the lower tail of sum_j coeff[j] chi2(1)."""

from qfsym.distributions.quadform import QuadForm
from qfsym.forms.roundoff import WRONG_SIGN_ROUNDINGS
from qfsym.foundation.docstrings import filled
from qfsym.foundation.inputs import EPS, Numbers
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import Doubles, RealsLike

_ARGUMENTS = """
    coeff : array_like
        The weights of chi-squares of one degree of freedom. None may be negative.
    x : number or array_like
        The points.
"""


def _cdf(coeff: RealsLike, x: RealsLike, method: str, **options: object) -> Doubles:
    weights = Numbers.vector(coeff, "coeff").finite("coeff")
    roundoff = WRONG_SIGN_ROUNDINGS * max(weights.roundoff, EPS) * weights.floats.max(initial=0)
    weights.require(weights.floats >= -roundoff, "coeff", "zero or positive")
    return QuadForm(weights.stored()).using(method, **options).cdf(x)


@isolated
@filled(arguments=_ARGUMENTS)
def hbe(coeff: RealsLike, x: RealsLike) -> Doubles:
    """The lower tail by Hall, Buckley and Eagleson's approximation, which is Pearson's.

    Parameters
    ----------
    {arguments}

    See Also
    --------
    qfsym.QuadForm

    References
    ----------
    E. S. Pearson (1959). Biometrika 46, 364.

    Examples
    --------
    >>> print(f"{qfsym.compat.hbe([1.5, 1.5, 0.5, 0.5], 10.203):.4f}")
    0.9491
    """
    return _cdf(coeff, x, "pearson")


@isolated
@filled(arguments=_ARGUMENTS)
def sw(coeff: RealsLike, x: RealsLike) -> Doubles:
    """The lower tail by Satterthwaite and Welch's approximation.

    Parameters
    ----------
    {arguments}

    See Also
    --------
    qfsym.QuadForm

    References
    ----------
    F. E. Satterthwaite (1946). Biometrics Bulletin 2, 110-114.

    Examples
    --------
    >>> print(f"{qfsym.compat.sw([1.5, 1.5, 0.5, 0.5], 10.203):.4f}")
    0.9501
    """
    return _cdf(coeff, x, "satterthwaite")


@isolated
@filled(arguments=_ARGUMENTS)
def wf(coeff: RealsLike, x: RealsLike) -> Doubles:
    """The lower tail by Wood's F approximation.

    Parameters
    ----------
    {arguments}

    See Also
    --------
    qfsym.QuadForm

    References
    ----------
    A. T. A. Wood (1989). Communications in Statistics: Simulation and Computation 18, 1439-1456.

    Examples
    --------
    >>> print(f"{qfsym.compat.wf([1.5, 1.5, 0.5, 0.5], 10.203):.4f}")
    0.9511
    """
    return _cdf(coeff, x, "wood")


@isolated
@filled(arguments=_ARGUMENTS)
def lpb4(coeff: RealsLike, x: RealsLike, p: int = 4) -> Doubles:
    """The lower tail by Lindsay, Pilla and Basak's mixture of gammas.

    Parameters
    ----------
    {arguments}
    p : int
        The number of gammas.

    See Also
    --------
    qfsym.QuadForm

    References
    ----------
    B. G. Lindsay, R. S. Pilla and P. Basak (2000). Annals of the Institute of Statistical Mathematics 52, 215-230.

    Examples
    --------
    >>> print(f"{qfsym.compat.lpb4([1.5, 1.5, 0.5, 0.5], 10.203):.4f}")
    0.9500
    """
    return _cdf(coeff, x, "lindsay-pilla-basak", p=p)
