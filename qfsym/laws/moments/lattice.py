"""The trapezoid rule (C6) in up to three dimensions, using only the nodes at which the integrand matters."""

from collections.abc import Callable
from itertools import product

import numpy as np

from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.types import Array, FloatArray, IntArray, Mp

_FIRST_STEP = 1.0  # half of this step meets the tolerance on small central forms, and a quarter on most others
_MOST_HALVINGS = 9  # each halving squares the error, so an integral that needs more is not converging
_REACH = 1 << 19  # the limit on a node's index, so that three of them fit in one 64-bit key


def _neighbours(indices: IntArray) -> IntArray:
    units = np.eye(indices.shape[1], dtype=int)
    return (indices[:, None] + np.vstack([units, -units])).reshape(-1, indices.shape[1])


def _keys(indices: IntArray) -> IntArray:
    return (indices + _REACH) @ (2 * _REACH) ** np.arange(indices.shape[1])


def integrate(
    integrand: Callable[[FloatArray], Array],
    dimension: int,
    negligible: Mp,
    settled: Mp,
    most_nodes: int,
    most_halvings: int = _MOST_HALVINGS,
) -> Array:
    """Integrate over u. `integrand` maps rows of u to an array (nodes, 3, results) of values, sizes and errors.

    Nodes are added around each one whose size is above `negligible` times the total, until none is left. The step is
    halved until that changes the values by at most `settled` times the sizes.
    """
    indices = np.zeros((1, dimension), dtype=int)
    values, previous = integrand(indices * _FIRST_STEP), None
    if not dimension:
        return values[0]
    for level in range(most_halvings):
        step, total = _FIRST_STEP / 2**level, values.sum(axis=0)
        counts = ~(values[:, 1] < negligible * total[1]).all(axis=1)
        halves = np.array(list(product((0, 1), repeat=dimension)))
        wanted = (indices[counts, None] + halves).reshape(-1, dimension)
        known = set(_keys(indices).tolist())
        found, places = [values], [indices]
        wanted = np.vstack([wanted, _neighbours(indices[counts])])
        while True:
            keys, first = np.unique(_keys(wanted), return_index=True)
            if not len(new := wanted[first[[key not in known for key in keys.tolist()]]]):
                break
            known.update(keys.tolist())
            if len(known) > most_nodes:
                raise ConvergenceError(
                    f"the moment needs over {most_nodes:,} nodes, the limit for its size and powers. Its matrices are "
                    "ill-conditioned, or it is close to not existing"
                )
            found, places = [*found, integrand(new * step)], [*places, new]
            total = total + found[-1].sum(axis=0)
            wanted = _neighbours(new[(found[-1][:, 1] > negligible * total[1]).any(axis=1)])
        total = total * step**dimension
        if (total != total).any():  # the caller deals with a NaN
            return total
        if previous is not None and not (abs(total[0] - previous) > settled * total[1] + total[2]).any():
            return total
        values, indices, previous = np.concatenate(found), 2 * np.concatenate(places), total[0]
    raise ConvergenceError("the integral for the moment did not settle")
