"""Truncated power series in one or several variables, whatever the kind of their coefficients."""

import numpy as np

from qfsym.foundation.types import Array


def exponential(logarithm: Array, variables: int = 1) -> Array:
    """The exponential of a series that has no constant term, by (C2). The first axes index the variables' powers.

    From a cumulant generating function, it gives the moments divided by their factorials.
    """
    orders = np.indices(logarithm.shape[:variables]).sum(axis=0).astype(logarithm.dtype)
    slopes, series = (logarithm.T * orders.T).T, logarithm.copy()
    for order in np.ndindex(orders.shape):
        lower = series[tuple(slice(k, None, -1) for k in order)]
        products = slopes[tuple(slice(k + 1) for k in order)] * lower
        series[order] = products.sum(axis=tuple(range(variables))) / sum(order) if any(order) else logarithm[order] + 1
    return series
