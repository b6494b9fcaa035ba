"""K(c + z) - K(c) - z x along a path, for one saddle or a row of saddles.

Tilting keeps a quadratic form a quadratic form, so this is the CGF of the tilted terms.
"""

from typing import Any

import numpy as np

from qfsym.arithmetic import column
from qfsym.generated import numpy_kernels as kernels
from qfsym.inputs import Array
from qfsym.saddle import Saddle

# A gap turns by under 0.15 from one node to the next, so a product of this many turns by under pi.
_GROUP = 16
_CACHE_ELEMENTS = 24_000


def exponent(saddle: Saddle, unit: Any, nodes: Array, common_df: float | None) -> Array:
    """The exponent at z = c * unit * nodes, with a continuous phase.

    With `common_df`, gaps are multiplied in groups, and a group takes one logarithm. The caller
    passes it only where such products cannot overflow.
    """
    weights = saddle.tilted_t * column(unit)
    nc = None if saddle.nc is None else kernels.tilted_nc(saddle.nc, saddle.gaps)
    total = kernels.normal_exponent(
        nodes, column(saddle.sigma_t * unit), column(drift(saddle) * unit)
    )
    count = weights.shape[-1]
    if weights.size * nodes.size <= _CACHE_ELEMENTS:
        return total + _sum_terms(weights, saddle.df, nc, nodes, common_df) if count else total

    # Work through pieces that stay in the cache: several rows, or part of one row.
    rows = total.reshape(-1, nodes.size)
    weights = weights.reshape(-1, count)
    df = np.broadcast_to(saddle.df, weights.shape)
    nc = None if nc is None else nc.reshape(weights.shape)
    width = min(count, _GROUP * max(1, _CACHE_ELEMENTS // (_GROUP * nodes.size)))
    height = max(1, _CACHE_ELEMENTS // (width * nodes.size))
    for row in range(0, len(rows), height):
        for term in range(0, count, width):
            piece = np.s_[row : row + height, term : term + width]
            rows[piece[0]] += _sum_terms(
                weights[piece], df[piece], None if nc is None else nc[piece], nodes, common_df
            )
    return total


def drift(saddle: Saddle) -> Any:
    """c x, less the shift that tilting gives the normal term."""
    return saddle.x_t - kernels.normal_slopes(saddle.sigma_t)[0]


def _sum_terms(
    weights: Array, df: Array, nc: Array | None, nodes: Array, common_df: float | None
) -> Array:
    if common_df is None:
        real, imag = kernels.central_polar(nodes.real, nodes.imag, weights[..., None], df[..., None])
        total = np.add.reduce(real, -2) + 1j * np.add.reduce(imag, -2)
    else:
        total = kernels.central_from_log_gap(_sum_log_gaps(weights, nodes), common_df)
    if nc is not None:
        total += np.add.reduce(kernels.noncentral_term(nodes, weights[..., None], nc[..., None]), -2)
    return total


def _sum_log_gaps(weights: Array, nodes: Array) -> Array:
    *rows, count = weights.shape
    groups = -(-count // _GROUP)
    padded = np.zeros((*rows, -(-count // groups) * groups))
    padded[..., :count] = weights
    # The gap is linear in the weight, so one real matrix product gives all of them.
    factors = np.ones((padded.size, 2))
    factors[:, 1] = padded.T.reshape(-1)
    line = np.empty((2, nodes.size), dtype=complex)
    line[0] = kernels.term_gap(0, 0)
    line[1] = kernels.term_gap(nodes, 1) - line[0]
    gaps = (factors @ line.view(float)).view(complex).reshape(-1, groups, *rows, nodes.size)
    products = np.multiply.reduce(gaps, 0)

    real, imag = products.real, products.imag
    phases = np.arctan2(imag, real)
    turns = np.add.reduce(np.rint((phases[..., :-1] - phases[..., 1:]) * (0.5 / np.pi)), 0)
    total = np.empty(phases.shape[1:], dtype=complex)
    total.real = 0.5 * np.add.reduce(np.log(real * real + imag * imag), 0)
    total.imag = np.add.reduce(phases, 0)
    total.imag[..., 1:] += 2 * np.pi * np.add.accumulate(turns, -1)
    return total
