"""Gauss's rule for a positive measure, from its recurrence or its moments. See docs/theory/series.md."""

from collections.abc import Sequence

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE, PRECISE, Arithmetic
from qfsym.foundation.precision import mp, working
from qfsym.foundation.types import Array, Mp, RealArray


def golub_welsch(jacobi: RealArray, total: RealArray, arithmetic: Arithmetic = DOUBLE) -> tuple[Array, Array]:
    """The nodes and masses of Gauss's rule by (G2), for one Jacobi matrix or a stack of them."""
    nodes, vectors = arithmetic.eigh(jacobi)
    return nodes, total * vectors[..., 0, :] ** 2


def moment_digits(digits: int, nodes: int) -> int:
    """The digits that the moments need for a rule of `digits`, since each node enlarges their errors fourfold."""
    return digits + 8 + (2 * nodes) // 3


class NotPositive(ValueError):
    """The moments are not those of a positive measure."""


def gauss_rule(moments: Sequence[Mp], digits: int, node_digits: int | None = None) -> list[tuple[Mp, Mp]]:
    """Gauss's rule, as (node, mass) pairs, for the positive measure with the moments of order 0 to 2 n - 1, by (G1).

    The rule has n nodes, or fewer if fewer already match all the moments to `digits`. The recurrence loses many digits
    but the eigenvalues lose few, so they may be computed to the lower precision `node_digits`. If that is given,
    moments that no positive measure has raise `NotPositive`.
    """
    if not moments[0]:
        return []
    # The unit is about the size of the largest node.
    # It comes from even moments where possible, since odd ones may cancel.
    unit = (
        mp.sqrt(abs(moments[-2] / moments[-4]))
        if len(moments) > 2 and moments[-2]
        else abs(moments[1] / moments[0]) or 1
    )
    row = [moment / moments[0] / unit**k for k, moment in enumerate(moments)]
    before, diagonal, squares = [mp.zero] * len(row), [row[1]], [mp.zero]
    for k in range(1, len(moments) // 2):
        row, before = [row[i + 1] - diagonal[-1] * row[i] - squares[-1] * before[i] for i in range(len(row) - 1)], row
        # row[k] is the squared norm of the k-th orthogonal polynomial, which is the error of the rule with k nodes.
        if not row[k] > mp.mpf(10) ** -digits:
            # For a positive measure, a polynomial of norm 0 must also be orthogonal to every higher power.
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
