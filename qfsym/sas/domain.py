"""The domain of a CGF given as a formula: the connected region around 0.

That region is convex, so theta is in it if the ray from 0 to theta meets no singularity. Beyond one, a formula
can be real and convex again, but it is no longer the CGF.
"""

from collections.abc import Callable, Sequence

import numpy as np

from qfsym.foundation.types import BoolArray, FloatArray, Values

# The fractions of the ray at which we evaluate a barrier that is not a polynomial.
_LADDER = 2.0 ** -np.arange(0, 24, 0.5)
_NEARLY_REAL = 1e-3  # rounding splits a multiple root into complex ones


def columns(function: Callable[..., Values], arguments: FloatArray) -> FloatArray:
    """Evaluate a compiled kernel on each row of `arguments`.

    A complex result lies outside the domain, and becomes NaN.
    """
    results = function(*arguments.T)[:-1]
    table = np.empty((len(results), len(arguments)))
    for row, result in zip(table, results, strict=True):
        row[:] = np.where(result.imag == 0, result.real, np.nan) if np.iscomplexobj(result) else result
    return table.T


def reachable(
    theta: FloatArray, others: Callable[..., Values] | None, polynomials: Sequence[Callable[..., Values]]
) -> BoolArray:
    """Which rows of theta can be reached from 0 without crossing a barrier of `symbolic.families.compile_barriers`."""
    inside = np.ones(len(theta), dtype=bool)
    for polynomial in polynomials:
        inside &= _has_no_root_on_the_ray(columns(polynomial, theta))
    if others is not None:
        for fraction in _LADDER:
            inside &= (columns(others, fraction * theta) > 0).all(axis=1)
    return inside


def _has_no_root_on_the_ray(coefficients: FloatArray) -> BoolArray:
    """For each row of coefficients, whether 1 + c_1 s + c_2 s^2 + ... has no root with 0 < s <= 1."""
    degree = coefficients.shape[1]
    clear = 1 + coefficients.sum(axis=1) > 0
    unsure = clear & (1 + np.minimum(coefficients, 0).sum(axis=1) <= 0) & np.isfinite(coefficients).all(axis=1)
    if unsure.any():
        companions = np.tile(np.eye(degree, k=-1), (unsure.sum(), 1, 1))
        companions[:, 0] = -coefficients[unsure]
        inverse_roots = np.linalg.eigvals(companions)
        on_ray = (inverse_roots.real >= 1) & (abs(inverse_roots.imag) <= _NEARLY_REAL * inverse_roots.real)
        clear[unsure] = ~on_ray.any(axis=1)
    return clear
