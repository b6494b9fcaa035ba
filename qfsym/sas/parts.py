"""The parts of a rare event that `toward` does not name.

Another part matters only if it is about as likely, so it reaches nearly as close to the mode. In the signed roots of
the deviance, the event is tried on spheres around the mode. From each of many hits a random search walks inwards while
it stays in the event, and ends at the most likely point of some part.
"""

from dataclasses import dataclass

import numpy as np

from qfsym.foundation.types import FloatArray
from qfsym.sas.charts import RootChart
from qfsym.sas.conditional import Conditional
from qfsym.sas.importance import Function, weighted_draws
from qfsym.sas.newton import State
from qfsym.sas.proposal import Elliptical

_MATTERS = 16  # A part whose deviance is larger by 16 is exp(-8) times as likely, and can be neglected.
# Points further apart than this belong to different parts.
# Along a flat boundary, all that matters lies within sqrt(_MATTERS) of the most likely point.
_APART = 5
# The smallest and largest sphere that are searched, in multiples of the named point's distance.
# In ten dimensions, a half space covers a sixth of the largest.
_RADII = (1, 3)
_TRIES, _WALKERS, _OFFSPRING = 4000, 96, 3  # chosen sizes. `is_complete` says whether they sufficed
MOST_PARTS = 32  # a chosen cap, because each part costs pilot samples. More parts give a warning


@dataclass(frozen=True)
class Parts:
    points: list[State]  # the most likely point of each part that was found
    is_complete: bool  # whether every part was found several times, so that few can have been missed


def other_parts(conditional: Conditional, function: Function, named: list[State], deviance: float) -> Parts:
    """Search for parts of the event besides the `named` points. `deviance` is the smallest deviance among those."""
    rng = np.random.default_rng(0)  # a generator of its own, so that the search does not change the estimate's draws
    radius, size = np.sqrt(deviance) + 1, len(conditional.free)
    chart = RootChart(conditional, 120 + (_RADII[1] * radius) ** 2, 6.5 + _RADII[1] * radius)
    mode = Elliptical(*chart.normal_approximation(conditional.mode), np.inf)

    def deviances(z: FloatArray) -> FloatArray:
        """The deviance at each point, or infinity for a point outside the event."""
        found = np.full(len(z), np.inf)
        draws, kept, _ = weighted_draws(chart, mode.centre + z @ mode.factor.T)
        if kept.any():
            found[kept] = np.where(function(draws) != 0, draws.deviance, np.inf)
        return found

    z = rng.standard_normal((_TRIES, size))
    z *= ((radius - 1 + (_RADII[1] * radius - radius + 1) * rng.random(_TRIES) ** 2) / np.hypot.reduce(z, 1))[:, None]
    values = deviances(z)
    # We start from the nearest hits, and from others at random, so that no one part crowds out the rest.
    hits = np.argsort(values)[: np.isfinite(values).sum()]
    chosen = np.append(hits[: _WALKERS // 3], rng.permutation(hits[_WALKERS // 3 :])[: 2 * _WALKERS // 3])
    z, values, steps = z[chosen], values[chosen], np.full(len(chosen), radius / 4)
    for _ in range((20 + 8 * size) * bool(len(z))):
        lengths = np.hypot.reduce(z, 1)
        tried = z + rng.standard_normal((_OFFSPRING, *z.shape)) * (steps / np.sqrt(size))[:, None]
        shorter = lengths - steps * rng.random(tried.shape[:2]) / np.sqrt(size)
        tried *= (shorter / np.hypot.reduce(tried, 2))[..., None]
        found = deviances(tried.reshape(-1, size)).reshape(_OFFSPRING, -1)
        best, rows = found.argmin(axis=0), np.arange(len(z))
        better = found[best, rows] < values
        z[better], values[better] = tried[best, rows][better], found[best, rows][better]
        steps = np.minimum(steps * np.where(better, 1.3, 0.8), radius)

    known = [(chart.normal_approximation(state)[0] - mode.centre) @ mode.whitener for state in named]
    centres, visits = [np.zeros(size), *known], [_WALKERS] * (1 + len(known))
    for index in np.argsort(values)[: np.sum(values < deviance + _MATTERS)]:
        distances = np.hypot.reduce(np.array(centres) - z[index], 1)
        # The draws around the mode cover a part only if it is not rare.
        distances[0] *= 2
        if distances.min() <= _APART:
            visits[distances.argmin()] += 1
        else:
            centres, visits = [*centres, z[index]], [*visits, 1]
    new = np.array(centres[1 + len(known) :]).reshape(-1, size)
    u = chart.draws(mode.centre + new[:MOST_PARTS] @ mode.factor.T).u if len(new) else new
    # By Good and Turing, the parts that were found once tell how many were not found at all.
    return Parts([conditional.at_point(row, "a part") for row in u], len(new) <= MOST_PARTS and visits.count(1) < 2)
