"""Exact rational kernels, generated from qfsym/symbolic/kernels.py. Do not edit.

Regenerate with `python -m qfsym.symbolic.generate`.
"""

import math

from qfsym.foundation.types import Values


def term_gap(t: Values, weight: Values) -> Values:
    """The argument of the CGF's logarithm."""
    return -2*t*weight + 1


def as_gamma(weight: Values, df: Values) -> tuple[Values, Values]:
    """The shape and the scale of a central term, which is a gamma variable."""
    return df/2, 2*weight


def gamma_df(shape: Values) -> Values:
    """The df of a central term of this shape."""
    return 2*shape


def cumulant_from_sums(order: Values, central_sum: Values, noncentral_sum: Values) -> Values:
    """The terms' cumulant, from sum(df weight^order) and sum(nc weight^order) or their traces."""
    c0 = order - 1
    return 2**c0*(central_sum + noncentral_sum*order)*math.factorial(c0)


def term_mean(weight: Values, df: Values, nc: Values) -> Values:
    """One term's K'(0)."""
    return weight*(df + nc)


def normal_cumulants(sigma: Values, shift: Values) -> tuple[Values, Values]:
    """The two cumulants of sigma N(0, 1) + shift."""
    return shift, sigma**2


def moment_term(
    order: Values, index: Values, lower_moment: Values, matching_cumulant: Values
) -> Values:
    """A term of moment(order): moment(index) and cumulant(order - index), for index < order."""
    return lower_moment*matching_cumulant*math.comb(order - 1, index)
