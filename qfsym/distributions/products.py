"""Moments of products and ratios of several forms."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

from qfsym.cgf.parameters import MAX_ORDER
from qfsym.distributions.signatures import Number
from qfsym.forms.matrix.arguments import square_matrix
from qfsym.forms.matrix.normal import Normal
from qfsym.forms.matrix.semidefinite import Semidefinite
from qfsym.forms.pencil import exact_if_plain
from qfsym.foundation.containers import Alignment, entries
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.isolation import isolated
from qfsym.foundation.types import RealsLike
from qfsym.laws.evaluation import optional_dps, summary_of
from qfsym.laws.moments.mixed import MOST_INTEGRALS, mixed_moments
from qfsym.laws.moments.product import Product


@isolated
def mixed_moment(
    matrices: Iterable[RealsLike],
    powers: RealsLike,
    mean: RealsLike | None = None,
    cov: RealsLike | None = None,
    dps: int | None = None,
) -> Number:
    r"""The moment :math:`E \prod_i (x^T A_i x)^{p_i}` of a normal vector :math:`x`, for real powers.

    Parameters
    ----------
    matrices : list of array_like
        Square matrices of one size. One whose power is negative or fractional must be positive semidefinite.
    powers : list of number
        One for each, up to 200 in size. At most three may be negative or fractional.
    mean, cov : array_like, optional
        As in `QuadForm.from_matrix`.
    dps : int, optional
        The number of correct digits. At most one power may then be negative or fractional.

    Returns
    -------
    float or PreciseNumber

    Raises
    ------
    ValueError
        If the moment does not exist. The message names the condition.

    See Also
    --------
    Ratio.moment, symbolic.mixed_moment

    Notes
    -----
    Without `dps`, the relative error is 1e-10. If several powers are negative or fractional, or the size is above 40,
    the error is instead 1e-10 times the mean of the product's absolute value.

    References
    ----------
    Bao, Y. and Kan, R. (2013). On the moments of ratios of quadratic forms in normal random variables. Journal of
    Multivariate Analysis 117, 229-245.

    Examples
    --------
    >>> A = np.diag([1, 2, 3, 4])
    >>> print(f"{qfsym.mixed_moment([np.eye(4), A, np.linalg.inv(A)], [2, -1, -1]):.7f}")
    0.8416553
    """
    digits, alignment = optional_dps(dps), Alignment()
    listed, exponents = entries(matrices), Numbers.vector(powers, "powers", None).finite("powers").reshaped(-1)
    if not len(listed) or len(listed) != len(exponents.floats):
        raise ValueError(f"give one power for each matrix, not {len(exponents.floats)} for {len(listed)}")
    exponents.require(abs(exponents.floats) <= MAX_ORDER, "powers", f"between {-MAX_ORDER} and {MAX_ORDER}")
    given: list[tuple[str, Numbers, Fraction]] = []
    for index, (matrix, power) in enumerate(zip(listed, exponents.exact(), strict=True)):
        name, size = f"matrices[{index}]", given[0][1].shape[0] if given else None
        given.append((name, exact_if_plain(square_matrix(matrix, name, size, alignment)), Fraction(power)))
    normal = Normal(given[0][1].shape[0], mean, cov, alignment)
    if not (given := [each for each in given if each[2]]):
        return summary_of(Fraction(1), dps)
    names, row = [name for name, _, _ in given], [power for _, _, power in given]
    if (count := sum(map(_needs_an_integral, row))) > MOST_INTEGRALS:
        raise ValueError(f"at most {MOST_INTEGRALS} powers may be negative or fractional, not {count}")
    checked = [Semidefinite(A, name, symmetric=False) if _needs_an_integral(p) else A for name, A, p in given]
    product = Product(checked, normal, names)
    for index in sorted(product.integrated, key=row.__getitem__):
        if not any(product.rank_and_floor([index])):
            if row[index] < 0:
                raise ValueError(f"the moment does not exist: the form of {names[index]} is always 0")
            return summary_of(Fraction(0), dps)
    return summary_of(mixed_moments(product, [row], digits)[0], dps)


def _needs_an_integral(power: Fraction) -> bool:
    return power < 0 or power.denominator > 1
