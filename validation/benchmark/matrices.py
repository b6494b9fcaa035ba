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


def with_means_and_covariances(qf: Davies, size: int, engine: str, count: int = 1000) -> Rows:
    rng = np.random.default_rng(size)
    roots, factors = rng.normal(size=(count, size, size)), rng.normal(size=(count, size, 2 * size))
    matrices, covs = (each @ each.swapaxes(1, 2) / size for each in (roots, factors))
    means, df = rng.normal(size=(count, size)), np.ones(size, np.int32)
    x = 3 * (np.einsum("kij,kij->k", matrices, covs) + np.einsum("ki,kij,kj->k", means, matrices, means))
    forms = list(zip(matrices, means, covs, x.tolist(), strict=True))

    def by_davies(A: FloatArray, mean: FloatArray, cov: FloatArray, point: float) -> float:
        factor = np.linalg.cholesky(cov)
        weights, axes = np.linalg.eigh(factor.T @ A @ factor)
        return qf(point, weights[::-1].copy(), df, (np.linalg.solve(factor, mean) @ axes)[::-1] ** 2, acc=1e-6)[0]

    name = {"numpy": "NumPy", "numba": "Numba"}[engine]
    times = race(
        {
            "Cholesky, `eigh` and Davies, `acc=1e-6`": lambda: [by_davies(*form) for form in forms],
            f"`from_matrix`, {name}": _by(engine, lambda: [QuadForm.from_matrix(*f[:3]).sf(f[3]) for f in forms]),
            f"`from_matrices`, {name}": _by(engine, lambda: QuadFormBatch.from_matrices(matrices, means, covs).sf(x)),
        }
    )
    truth = [QuadForm.from_matrix(*form[:3]).sf(form[3], dps=20) for form in forms[: CHECKED // 3]]
    errors = [worst(values, truth) for _, values in times.values()]
    return pair(f"{count:,} of size {size}, with means and covariances", times, errors)


def noncentral_ratio(size: int = 30) -> Rows:
    rng = np.random.default_rng(12)
    top, root, mean = rng.normal(size=(size, size)), rng.normal(size=(size, 2 * size)), rng.normal(size=size)
    top, bottom, r = top + top.T, root @ root.T / size, np.linspace(-3, 3, 100)

    def by_hand(point: float) -> Values:
        weights, axes = np.linalg.eigh(top - point * bottom)
        return QuadForm(weights, nc=(mean @ axes) ** 2).sf(0.0)

    times = race(
        {
            "a loop of `eigh` and `QuadForm`": lambda: list(map(by_hand, r)),
            "`Ratio`": lambda: Ratio(top, bottom, mean).sf(r),
        },
        7,
    )
    truth = Ratio(top, bottom, mean).sf(r[::33], dps=20)
    return pair(
        f"100 tails of a noncentral ratio, n = {size}", times, [worst(v[::33], truth) for _, v in times.values()]
    )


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
