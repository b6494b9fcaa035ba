"""Forms that are too large for eigenvalues."""

from functools import partial

import numpy as np
from scipy import sparse

from qfsym import QuadForm, stats
from validation.benchmark.large import peak
from validation.benchmark.timing import Rows, duration, pair, race, worst


def durbin_watson() -> tuple[Rows, Rows]:
    """Rows for the table of speeds, and for that of scaling."""
    rng, size = np.random.default_rng(10), 1_000_000
    X, y = np.column_stack([np.ones(size), np.arange(size), rng.normal(size=(size, 2))]), rng.normal(size=size)
    small, large = (partial(stats.durbin_watson, y[:count], X[:count]) for count in (size // 10, size))
    times = race({"`numpy.linalg.lstsq`": lambda: np.linalg.lstsq(X, y), "`durbin_watson`": large})
    seconds, peaks = (race({"": small})[""][0], times["`durbin_watson`"][0]), (peak(small) / 1e6, peak(large) / 1e6)
    return pair("a million observations, 4 regressors", times, ["", ""]), [
        ["`durbin_watson`, 100,000 observations", *map(duration, seconds), f"{seconds[1] / seconds[0]:.1f}"],
        ["its memory", *(f"{size:.0f} MB" for size in peaks), f"{peaks[1] / peaks[0]:.1f}"],
    ]


def lattice(side: int = 150) -> Rows:
    """Neighbours' products in a conditional autoregression, whose eigenvalues are sums of cosines."""
    path = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(side, side))
    neighbours, cosines = sparse.kronsum(path, path), 2 * np.cos(np.pi * np.arange(1, side + 1) / (side + 1))
    values, precision = np.add.outer(cosines, cosines).ravel(), sparse.eye_array(side**2) - 0.24 * neighbours
    x = QuadForm(values / (1 - 0.24 * values)).isf(1e-40)

    def tail() -> list[float]:
        return [float(QuadForm.from_matrix(neighbours, precision=precision).sf(x))]

    seconds, found = race({"": tail}, 2)[""]
    return [
        [
            f"a lattice of {side} by {side}, p = 1e-40",
            "sparse `from_matrix`",
            duration(seconds),
            worst(found, [1e-40]),
            "",
        ]
    ]
