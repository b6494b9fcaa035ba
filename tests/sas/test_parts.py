import numpy as np
import pytest
import sympy as sp
from scipy import stats

from qfsym import AccuracyWarning, sas


def normal(size):
    """Its saddlepoint density is exact."""
    t = sp.symbols(f"t:{size}")
    return sas.Family(sum(each**2 for each in t) / 2, t)


@pytest.mark.parametrize(
    ("size", "event", "toward", "true"),
    [
        (1, lambda u: abs(u[:, 0]) > 12, [12], 2 * stats.norm.sf(12)),
        (1, lambda u: abs(u[:, 0]) > 12, [12, -12], 2 * stats.norm.sf(12)),
        (1, lambda u: (u[:, 0] > 12) | (u[:, 0] < -10), 12, stats.norm.sf(10)),  # the wrong part was named
        (1, lambda u: (u[:, 0] > 12) | (abs(u[:, 0] + 12.2) < 0.2), 12, 2 * stats.norm.sf(12) - stats.norm.sf(12.4)),
        (3, lambda u: abs(u).max(1) > 9, [9, 0, 0], 6 * stats.norm.sf(9)),
        (2, lambda u: u.max(1) > 9, [[9, 0], [0, 9]], 2 * stats.norm.sf(9)),
        (2, lambda u: (u**2).sum(1) > 100, [10, 0], np.exp(-50)),
        (10, lambda u: abs(u.sum(1)) > 30, [3] * 10, 2 * stats.norm.sf(30 / np.sqrt(10))),
    ],
)
def test_every_part_counts(size, event, toward, true):
    found = sas.probability(normal(size), event, rtol=0.03, toward=toward, rng=1)
    assert found.converged and abs(found.value - true) < 4 * found.stderr


def test_too_many_parts_warn():
    with pytest.warns(AccuracyWarning, match="parts"):
        found = sas.probability(normal(8), lambda u: (u**2).sum(1) > 200, rtol=0.5, toward=[5] * 8, rng=1)
    assert not found.converged
