"""Matrices as users hold them: a scan of correlation matrices, and the ratios of regression and time series."""

from collections.abc import Callable

import numpy as np
from scipy import signal, stats

from qfsym import QuadForm, QuadFormBatch, Ratio, mixed_moment, use_engine
from qfsym.foundation.types import FloatArray, Values
from qfsym.stats import skat_scan
from validation.benchmark.timing import CHECKED, Davies, Rows, pair, race, spectrum, worst

RHO = [0, 0.01, 0.04, 0.09, 0.25, 0.5, 1]


def genes(count: int) -> tuple[list[FloatArray], list[FloatArray]]:
    """Null scores, and the correlations of an AR(1) in a panel of 200, which are singular for a large gene."""
    rng, scores, matrices = np.random.default_rng(8), [], []
    for size in np.exp(rng.normal(3, 1, count)).clip(2, 500).astype(int):
        panel = signal.lfilter([1], [1, -0.9], rng.normal(size=(size + 50, 200)), axis=0)[50:]
        matrices.append(np.corrcoef(panel))
        scores.append(stats.zscore(panel, axis=1) @ rng.normal(size=200) / np.sqrt(200))
    return scores, matrices


def _by(engine: Values, work: Callable[[], Values]) -> Callable[[], Values]:
    def run() -> Values:
        with use_engine(engine):
            return work()

    return run


def ld_scan(qf: Davies, count: int = 1000) -> Rows:
    scores, matrices = genes(count)
    x = [float(score @ score) for score in scores]

    def by_davies() -> list[float]:
        return [
            qf(point, np.linalg.eigvalsh(R)[::-1].copy(), acc=1e-6)[0] for R, point in zip(matrices, x, strict=True)
        ]

    def one_at_a_time() -> list[Values]:
        return [QuadForm.from_matrix(R).sf(point) for R, point in zip(matrices, x, strict=True)]

    peer, optimal = "`eigvalsh` and Davies, `acc=1e-6`", "`skat_scan`, Numba"
    times = race(
        {
            peer: by_davies,
            "`from_matrix`, NumPy": _by("numpy", one_at_a_time),
            "`from_matrix`, Numba": _by("numba", one_at_a_time),
            "`from_matrices`, Numba": _by("numba", lambda: QuadFormBatch.from_matrices(matrices).sf(x)),
            optimal: _by("numba", lambda: skat_scan(scores, matrices, rho=RHO).pvalue),
        }
    )
    truth = [QuadForm(np.linalg.svdvals(R)).sf(point, dps=20) for R, point in zip(matrices[:CHECKED], x, strict=False)]
    seven = {"7 times the same": (len(RHO) * times[peer][0], None), optimal: times.pop(optimal)}
    return [
        *pair(f"LD scan of {count:,} genes", times, [worst(values, truth) for _, values in times.values()]),
        *pair("SKAT-O of them, 7 values of rho", seven, ["", ""]),
    ]


def ratios() -> Rows:
    size = 800
    design = np.column_stack([np.ones(size), np.arange(size), np.random.default_rng(9).normal(size=size)])
    axes = np.linalg.qr(design, mode="complete")[0]
    projection = np.eye(size) - axes[:, :3] @ axes[:, :3].T
    differences, r = np.diff(projection, axis=0), np.linspace(1.6, 2.4, 100)
    top = differences.T @ differences

    def residual_ratio() -> tuple[Values, ...]:
        ratio = Ratio(top, projection)
        return ratio.sf(r), ratio.pdf(r), ratio.ppf(0.05)

    times = race({"one `eigh`": lambda: np.linalg.eigh(top), "`Ratio`": residual_ratio})
    values = np.linalg.svdvals(np.diff(axes[:, 3:], axis=0)) ** 2
    truth = [QuadForm(values - point).sf(0, dps=20) for point in r[::33]]
    workload = "residual ratio, n = 800: 100 tails, 100 densities, a quantile"
    return [*pair(workload, times, ["", worst(times["`Ratio`"][1][0][::33], truth)]), *_dickey_fuller(250, -14 / 250)]


def _dickey_fuller(size: int, point: float) -> Rows:
    lag, walk = np.eye(size, k=-1), np.tril(np.ones((size, size)))
    centred = lag - lag.mean(axis=0)
    top, bottom, cov = centred.T @ (np.eye(size) - lag), centred.T @ centred, walk @ walk.T
    whitened = walk.T @ ((top + top.T) / 2 - point * bottom) @ walk
    times = race(
        {
            "one `eigh`": lambda: np.linalg.eigh(whitened),
            "`Ratio`, `factor=`": lambda: [Ratio(top, bottom, factor=walk).cdf(point)],
            "`Ratio`, `cov=`": lambda: [Ratio(top, bottom, cov=cov).cdf(point)],
        },
        7,
    )
    truth = [QuadForm(np.linalg.eigvalsh(whitened)).cdf(0, dps=20)]
    return pair("Dickey-Fuller, n = 250", times, ["", *(worst(values, truth) for _, values in [*times.values()][1:])])


def ratio_moment(size: int = 200) -> Rows:
    rng = np.random.default_rng(11)
    root, mean = rng.normal(size=(size, 2 * size)), rng.normal(size=size)
    top, bottom = rng.normal(size=(size, size)), root @ root.T
    times = race(
        {
            "one `eigh`": lambda: np.linalg.eigh(bottom),
            "`Ratio.moment(2)`": lambda: Ratio(top, bottom, mean).moment(2),
            "`mixed_moment`": lambda: mixed_moment([top, bottom], [2, -2], mean),
        },
        5,
    )
    return pair(f"a noncentral ratio's second moment, n = {size}", times, ["", "", ""])


def tail_means() -> Rows:
    form = QuadForm(spectrum(np.random.default_rng(1), 20))
    x = np.linspace(form.ppf(0.01), form.isf(1e-20), 10_000)
    times = race({"`sf`": lambda: form.sf(x), "`tail_mean`": lambda: form.tail_mean(x)}, 7)
    truths = form.sf(x[::500], dps=20), form.tail_mean(x[::500], dps=20)
    errors = [worst(values[::500], truth) for (_, values), truth in zip(times.values(), truths, strict=True)]
    return pair("a grid of 10,000 points", times, errors)
