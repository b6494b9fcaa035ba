"""The paths of the inversion integral, in units of the saddle's width, and the order to try them in."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qfsym.foundation.types import Array, FloatArray
from qfsym.generated import numpy_kernels as kernels

# The integrand is analytic within about pi / 8 of the path, so the rule errs by exp(-2 pi (pi / 8) / STEP) = 5e-16.
STEP = 0.07
# The path leans this far from the vertical. It is half of pi / 4, beyond which a normal term's integrand grows.
ANGLE = np.pi / 8
# A path ends where decay * exp(u) reaches this. There the exponent is -36, since Re(node) is sin(ANGLE) exp(u) / 2.
DECAY_NEEDED = 190
SLOWEST_DECAY = 0.1  # below this rate, the weights make the integrand negligible before exp(-s x) does
FEWEST_NODES = 48  # the nodes that the integrand of a normal variable needs
REMAINDER_LENGTH = 10  # the error estimate takes the integrand as constant for this much of u beyond the last node
# In a form of so many terms, the mean of the small ones cancels most of the decay of exp(-s x).
# So the path is made long enough for this slower rate.
_MANY_TERMS, _DECAY_OF_MANY = 500, 0.7

# The paths to try after the first, as (bend, subdivisions of the step, reach). A bend of 1 leans to the side on which
# exp(-s x) decays. Many small weights act as a shift, and can make the other side the right one.
_RETRIES = (
    (1, 1, 8),
    (-1, 1, 8),
    (1, 1, 16),
    (1, 2, 48),
    (-1, 2, 24),
    (1, 2, 330),
    (0.5, 4, 24),
    (-0.5, 4, 24),
    (0, 8, 24),
    (0.25, 16, 48),
    (-0.25, 16, 24),
    (0, 48, 12),
)


@dataclass(frozen=True, slots=True)
class Path:
    """The hyperbola (I7), as the nodes sin(a) (cosh u - 1) + i cos(a) sinh u for u from 0 to `reach`."""

    direction: int
    reach: float
    nodes: Array
    weights: Array  # the step times the derivative
    rules: Array  # a column for the fine rule, on every node, and one for the coarse rule, on every second
    gap_line: Array  # [1, weight] times this is a weight's gap at each node, as pairs of reals


@functools.lru_cache(maxsize=128)
def hyperbola(bend: float, subdivisions: float, count: int) -> Path:
    step, angle = STEP / subdivisions, abs(bend) * ANGLE
    u = step * np.arange(count)
    nodes = 2 * np.sin(angle) * np.sinh(u / 2) ** 2 + 1j * np.cos(angle) * np.sinh(u)
    weights = step * (np.sin(angle) * np.sinh(u) + 1j * np.cos(angle) * np.cosh(u))
    weights[0] /= 2
    at_zero = kernels.term_gap(nodes, 0)
    gap_line = np.array([at_zero, kernels.term_gap(nodes, 1) - at_zero]).view(float)
    rules = np.stack([np.ones(count), 2.0 * (np.arange(count) % 2 == 0)], axis=1)
    return Path(-1 if bend < 0 else 1, float(u[-1]), nodes, weights, rules, gap_line)


def first_path(decay: FloatArray | float, terms: int) -> Path:
    """The shortest path on which both a normal integrand and exp(-decay * Re(node)) become negligible."""
    slowest = np.quantile(decay, 0.1) if isinstance(decay, np.ndarray) else decay
    if terms > _MANY_TERMS:
        slowest = min(slowest, _DECAY_OF_MANY)
    reach = math.log(2 + DECAY_NEEDED / (slowest if slowest > SLOWEST_DECAY else SLOWEST_DECAY))
    return hyperbola(1, 1, max(FEWEST_NODES, 4 * int(reach / STEP / 4) + 4))


def retry_paths() -> Iterator[Path]:
    for bend, subdivisions, reach in _RETRIES:
        yield hyperbola(bend, subdivisions, int(reach * subdivisions / STEP))
