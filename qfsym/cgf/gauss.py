"""Gauss's rule for a positive measure, from its recurrence or its moments. See docs/theory/series.md."""

from collections.abc import Sequence

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE, PRECISE, Arithmetic
from qfsym.foundation.precision import mp, working
from qfsym.foundation.types import Array, Mp, RealArray


def golub_welsch(jacobi: RealArray, total: RealArray, arithmetic: Arithmetic = DOUBLE) -> tuple[Array, Array]:
    """(G2): the nodes and the masses, for one Jacobi matrix or a stack of them."""
    nodes, vectors = arithmetic.eigh(jacobi)
    return nodes, total * vectors[..., 0, :] ** 2


def moment_digits(digits: int, nodes: int) -> int:
    """Each node enlarges the moments' errors fourfold."""
    return digits + 8 + (2 * nodes) // 3


class NotPositive(ValueError):
    """The moments are not those of a positive measure."""


def gauss_rule(moments: Sequence[Mp], digits: int, node_digits: int | None = None) -> list[tuple[Mp, Mp]]:
    """Nodes and masses with these 2 n moments, from order 0, of a positive measure, by (G1).

    There are fewer than n where fewer already match them all to `digits`. The recurrence loses many digits and the
    eigenvalues few, so those may be found to fewer, `node_digits`. With them the moments are also checked.
    """
    if not moments[0]:
        return []
    # Close to the largest point. Moments of odd order may cancel.
    unit = (
        mp.sqrt(abs(moments[-2] / moments[-4]))
        if len(moments) > 2 and moments[-2]
        else abs(moments[1] / moments[0]) or 1
    )
    row = [moment / moments[0] / unit**k for k, moment in enumerate(moments)]
    before, diagonal, squares = [mp.zero] * len(row), [row[1]], [mp.zero]
    for k in range(1, len(moments) // 2):
        row, before = [row[i + 1] - diagonal[-1] * row[i] - squares[-1] * before[i] for i in range(len(row) - 1)], row
        if not row[k] > mp.mpf(10) ** -digits:  # the squared norm of the orthogonal polynomial: the rule's error
            # If it is 0 and the measure is positive, the polynomial is orthogonal to every later power too.
            if node_digits and (
                row[k] < -(mp.mpf(10) ** -digits) or max(map(abs, row[k:])) > mp.mpf(10) ** (-digits // 3)
            ):
                raise NotPositive
            break
        squares.append(row[k] / before[k - 1])
        diagonal.append(row[k + 1] / row[k] - before[k] / before[k - 1])
    with working(node_digits or mp.dps):
        beside = np.diag(np.array([mp.sqrt(square) for square in squares[1:]], dtype=object), 1)
        jacobi = np.diag(np.array(diagonal, dtype=object)) + beside + beside.T
        rule = golub_welsch(jacobi, np.array(moments[:1]), PRECISE)
    return [(node * unit, mass) for node, mass in zip(*rule, strict=True)]
