"""Gauss's rule for a positive measure, from its recurrence or its moments. See docs/theory/series.md."""

from collections.abc import Sequence

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE, PRECISE, Arithmetic
from qfsym.foundation.precision import mp
from qfsym.foundation.types import Array, Mp, RealArray


def golub_welsch(jacobi: RealArray, total: RealArray, arithmetic: Arithmetic = DOUBLE) -> tuple[Array, Array]:
    """(G2): the nodes and the masses, for one Jacobi matrix or a stack of them."""
    nodes, vectors = arithmetic.eigh(jacobi)
    return nodes, total * vectors[..., 0, :] ** 2


def moment_digits(digits: int, nodes: int) -> int:
    """Each node enlarges the moments' errors fourfold."""
    return digits + 8 + (2 * nodes) // 3


def gauss_rule(moments: Sequence[Mp], digits: int) -> list[tuple[Mp, Mp]]:
    """Nodes and masses with these 2 n moments, from order 0, of a measure on the positive numbers, by (G1).

    There are fewer than n where fewer already match them all to `digits`.
    """
    if not moments[0]:
        return []
    unit = moments[-1] / moments[-2]  # close to the largest point
    row = [moment / moments[0] / unit**k for k, moment in enumerate(moments)]
    before, diagonal, squares = [mp.zero] * len(row), [row[1]], [mp.zero]
    for k in range(1, len(moments) // 2):
        row, before = [row[i + 1] - diagonal[-1] * row[i] - squares[-1] * before[i] for i in range(len(row) - 1)], row
        if not row[k] > mp.mpf(10) ** -digits:  # the squared norm of the orthogonal polynomial: the rule's error
            break
        squares.append(row[k] / before[k - 1])
        diagonal.append(row[k + 1] / row[k] - before[k] / before[k - 1])
    beside = np.diag(np.array([mp.sqrt(square) for square in squares[1:]], dtype=object), 1)
    rule = golub_welsch(np.diag(np.array(diagonal, dtype=object)) + beside + beside.T, np.array(moments[:1]), PRECISE)
    return [(node * unit, mass) for node, mass in zip(*rule, strict=True) if node > 0]
