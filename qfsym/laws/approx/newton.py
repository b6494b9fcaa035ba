"""Newton's method for the unknowns of a user's formula, at many points at once and at either precision."""

from collections.abc import Callable

import numpy as np

from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.types import Array, BoolArray, Values

_MOST_STEPS = 2500  # towards a finite end a step only doubles the saddlepoint, and doubles span 2,100 doublings
_MOST_REJECTIONS = 60  # the most rejected steps inside the domain, which limits the time of a search that has no root
_LEAST_DAMPING = 2.0**-100  # a step that has been halved a hundred times and still fails ends the search
# The longest step on a branch, as a share of 1 + |u|.
# Cornish and Fisher's expansions turn back over longer stretches, so no step jumps a turn.
_BRANCH_STEP = 0.25


class NoRoot(ConvergenceError):
    """Newton's method has stalled at `place`. `is_final` says that rounding cannot be the cause."""

    def __init__(self, place: Array | None = None, is_final: bool = True, on_a_branch: bool = False) -> None:
        super().__init__(
            "its quantiles turn back, or end, before this point" if on_a_branch else "its equations have no root"
        )
        self.place, self.is_final = place, is_final


def correction(inverse: Array, residuals: Array) -> Array:
    return -(inverse * residuals).sum(axis=1)


def find_roots(
    system: Callable[[Array], tuple[Array, Array]], start: Array, epsilon: Values, on_a_branch: bool = False
) -> tuple[Array, BoolArray]:
    """Return where the search ends, and whether it gave up inside the domain. The caller must judge that place.

    The unknowns are on the first axis. `system` gives their residuals and the inverse Jacobian, or NaN where those are
    undefined. A step is halved until it passes Deuflhard's (2004, section 3.3) test (F3). With `on_a_branch`, a single
    unknown stays on the stretch around its start on which the residual rises.
    """
    roots, (residuals, inverse) = start, system(start)
    step, damping = correction(inverse, residuals), np.ones(start.shape[1:])
    rejections = np.zeros(start.shape[1:], dtype=int)
    for _ in range(_MOST_STEPS):
        if on_a_branch:
            longest = _BRANCH_STEP * (1 + abs(roots[0]))
            damping = np.where(damping * abs(step[0]) > longest, longest / np.maximum(abs(step[0]), longest), damping)
        moving = (abs(damping * step) > epsilon * abs(roots)).any(axis=0) & (rejections < _MOST_REJECTIONS)
        if not (moving := moving & ((damping > _LEAST_DAMPING) | on_a_branch)).any():
            break
        tried = np.where(moving, roots + damping * step, roots)
        residuals, new_inverse = system(tried)
        remaining = abs(correction(inverse, residuals)).sum(axis=0)
        is_better = moving & (remaining < (1 - damping / 4) * abs(step).sum(axis=0))
        if on_a_branch:  # a short step along a rising stretch is progress, even if it hardly changes the residual
            is_short = (damping < 1) & (correction(inverse, residuals)[0] * step[0] > 0)
            is_better = (is_better | (moving & is_short)) & (new_inverse[0, 0] > 0)
        rejections += moving & ~is_better & (remaining + abs(new_inverse).sum(axis=(0, 1)) < np.inf)
        roots, inverse = np.where(is_better, tried, roots), np.where(is_better, new_inverse, inverse)
        step = np.where(is_better, correction(inverse, residuals), step)
        damping = np.where(is_better, np.minimum(4 * damping, 1), damping / 2)
    return roots, rejections >= _MOST_REJECTIONS
