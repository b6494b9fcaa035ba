"""The integrand's exponent K(c + z) - K(c) - z x along a path, for one saddle or a row of saddles.

A tilted quadratic form is again a quadratic form, so this is the CGF of the terms (I3). The sum over the terms is
nearly all of the work, and it has two shortcuts. Terms of equal df share one logarithm, and the small terms of a long
form are replaced by a few cumulants.
"""

import numpy as np

from qfsym.cgf.arithmetic import anywhere, column
from qfsym.cgf.saddle import Saddle
from qfsym.fast.paths import Path
from qfsym.foundation.types import Array, ComplexArray, Doubles, FloatArray
from qfsym.generated import numpy_kernels as kernels

# So many gaps are multiplied before a logarithm is taken. One gap turns by under 0.1 from node to node, so their
# product turns by under pi, and its phase can be followed.
_GROUP = 30
_PRODUCT_REACH = 16  # beyond this u, such a product can overflow
_PRODUCT_DF = 4  # the largest df that uses such products, since df multiplies their rounding error
_PIECE_ELEMENTS = 1 << 16  # terms times nodes: a megabyte of complex numbers, which stays in the cache
_LONG = 2000  # from so many terms on, it is quicker to sum the small ones through their cumulants
# A term is small if |2 weight node| stays below this radius. Its Taylor series of this order is then exact in doubles.
_SERIES_RADIUS, _SERIES_ORDER = 1 / 8, 19


def exponent(saddle: Saddle, unit: Doubles, path: Path, common_df: float | None) -> Array:
    """The exponent at z = c * unit * nodes, with a continuous phase."""
    if common_df is not None and (common_df > _PRODUCT_DF or path.reach > _PRODUCT_REACH):
        common_df = None
    weights = saddle.tilted_t * column(unit)
    nc = None if saddle.nc is None else kernels.tilted_nc(saddle.nc, saddle.gaps)
    if anywhere(saddle.sigma_t != 0):
        total = kernels.normal_exponent(path.nodes, column(saddle.sigma_t * unit), column(saddle.decay_rate * unit))
    else:  # without a normal term, this part is linear in the node
        total = column(kernels.normal_exponent(unit, 0, saddle.decay_rate)) * path.nodes
    if saddle.slopes_t is not None:
        slopes = kernels.tilted_slope(saddle.slopes_t, saddle.gaps) * column(unit)
        for term in np.flatnonzero(slopes.reshape(-1, slopes.shape[-1]).any(axis=0)):
            gaps = kernels.term_gap(path.nodes, weights[..., term, None])
            total = total + kernels.sloped_cgf(slopes[..., term, None] * path.nodes, gaps)
    count, elements = weights.shape[-1], weights.size * path.nodes.size
    if not count:
        return total
    if elements <= _PIECE_ELEMENTS:
        return total + _sum_terms(weights, saddle.df, nc, path, common_df)

    # Work through pieces that stay in the cache: several rows, or part of one row.
    rows, weights = total.reshape(-1, path.nodes.size), weights.reshape(-1, count)
    df = np.broadcast_to(saddle.df, weights.shape)
    nc = None if nc is None else nc.reshape(weights.shape)
    height = _PIECE_ELEMENTS // (count * path.nodes.size)
    for row in range(0, len(rows), height or 1):
        piece = np.s_[row : row + height] if height else row
        summation = _sum_terms if height else _sum_long_row
        rows[piece] += summation(weights[piece], df[piece], None if nc is None else nc[piece], path, common_df)
    return total


def _sum_long_row(
    weights: FloatArray, df: FloatArray, nc: FloatArray | None, path: Path, common_df: float | None
) -> ComplexArray:
    total = np.zeros_like(path.nodes)
    if len(weights) > _LONG:
        farthest = abs(path.nodes[-1])
        small = abs(weights) < _SERIES_RADIUS / kernels.as_gamma(farthest, 1)[1]
        total += _sum_by_cumulants(
            weights[small] * farthest, df[small], None if nc is None else nc[small], path.nodes / farthest
        )
        weights, df, nc = weights[~small], df[~small], None if nc is None else nc[~small]
    width = max(1, _PIECE_ELEMENTS // path.nodes.size)
    for start in range(0, len(weights), width):
        piece = np.s_[start : start + width]
        total += _sum_terms(weights[piece], df[piece], None if nc is None else nc[piece], path, common_df)
    return total


def _pairwise_dot(first: FloatArray, second: FloatArray) -> float:
    return float(np.sum(first * second))


def _sum_by_cumulants(weights: FloatArray, df: FloatArray, nc: FloatArray | None, nodes: Array) -> Array:
    coefficients, powers = [0.0], np.ones_like(weights)
    for order in range(1, _SERIES_ORDER + 1):
        powers *= weights
        # The first two sums nearly cancel against x, and only a pairwise sum keeps millions of terms accurate.
        total = np.dot if order > 2 else _pairwise_dot
        coefficients.append(
            kernels.series_coefficient(order, total(df, powers), 0 if nc is None else total(nc, powers))
        )
    return np.polynomial.polynomial.polyval(nodes, coefficients)


def _sum_terms(
    weights: FloatArray, df: FloatArray, nc: FloatArray | None, path: Path, common_df: float | None
) -> ComplexArray:
    nodes = path.nodes
    if common_df is None:
        real, imag = kernels.central_polar(nodes.real, nodes.imag, weights[..., None], df[..., None])
        total = np.add.reduce(real, -2) + 1j * np.add.reduce(imag, -2)
    else:
        total = _sum_log_gaps(weights, path) * kernels.central_from_log_gap(1, common_df)
    if nc is not None:
        total += np.add.reduce(kernels.noncentral_term(nodes, weights[..., None], nc[..., None]), -2)
    return total


def _sum_log_gaps(weights: FloatArray, path: Path) -> ComplexArray:
    *rows, count = weights.shape
    groups = -(-count // _GROUP)
    # The gap is linear in the weight, so one real matrix product gives all of them.
    factors = np.zeros((-(-count // groups) * groups, *rows, 2))
    factors[..., 0] = 1
    factors[:count, ..., 1] = weights.T
    gaps = factors.reshape(-1, 2).dot(path.gap_line).view(complex)
    axes = (groups, *rows) if groups > 1 else rows
    products = np.multiply.reduce(gaps.reshape(-1, *axes, path.nodes.size))

    logarithms = np.empty(products.shape, complex)
    np.log(abs(products), logarithms.real)
    phases = np.arctan2(products.imag, products.real, logarithms.imag)
    turns = np.rint((phases[..., :-1] - phases[..., 1:]) * (0.5 / np.pi))
    if groups > 1:
        logarithms, turns = np.add.reduce(logarithms), np.add.reduce(turns)
    if np.count_nonzero(turns):
        logarithms.imag[..., 1:] += np.add.accumulate(turns, -1) * (2 * np.pi)
    return logarithms
