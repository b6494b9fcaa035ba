"""Newton's method for the unknowns of a user's formula, at many points at once and at either precision."""

from collections.abc import Callable

import numpy as np

from qfsym.foundation.types import Array, Values

_MOST_STEPS = 2500  # towards a finite end a step only doubles the saddlepoint, and doubles span 2,100 doublings
_LEAST_DAMPING = 2.0**-100


def correction(inverse: Array, residuals: Array) -> Array:
    return -(inverse * residuals).sum(axis=1)


def find_roots(system: Callable[[Array], tuple[Array, Array]], start: Array, epsilon: Values) -> Array:
    """The unknowns are on the first axis. `system` gives their residuals and inverse Jacobian, or NaN where undefined.

    A step is halved until it passes Deuflhard's (2004, section 3.3) test (F3). The caller judges where it has ended.
    """
    roots, (residuals, inverse) = start, system(start)
    step, damping = correction(inverse, residuals), np.ones(start.shape[1:])
    for _ in range(_MOST_STEPS):
        moving = (abs(damping * step) > epsilon * abs(roots)).any(axis=0) & (damping > _LEAST_DAMPING)
        if not moving.any():
            break
        tried = np.where(moving, roots + damping * step, roots)
        residuals, new_inverse = system(tried)
        remaining = abs(correction(inverse, residuals)).sum(axis=0)
        is_better = moving & (remaining < (1 - damping / 4) * abs(step).sum(axis=0))
        roots, inverse = np.where(is_better, tried, roots), np.where(is_better, new_inverse, inverse)
        step = np.where(is_better, correction(inverse, residuals), step)
        damping = np.where(is_better, np.minimum(4 * damping, 1), damping / 2)
    return roots
