"""One form that is large in some way: many points, many weights, or a matrix."""

import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

from qfsym import QuadForm, QuadFormBatch
from qfsym.foundation.types import Values
from validation.benchmark.scans import scan
from validation.benchmark.timing import CHECKED, Davies, Rows, duration, pair, race, spectrum, worst
from validation.genotypes import leading_eigenvalues_and_one_more, simulated_genotypes

_LEVELS = [0.5, 0.1, 1e-2, 1e-4, 1e-8, 1e-16, 1e-30, 1e-100]


def grid() -> Rows:
    weights = spectrum(np.random.default_rng(1), 20)
    form, peer_form = QuadForm(weights), QuadForm([1], 20, 1)
    x, y = (np.linspace(q.mean(), q.isf(1e-100), 100_000) for q in (form, peer_form))
    times = race(
        {"`scipy.stats.ncx2.sf`": lambda: stats.ncx2.sf(y, 20, 1), "`QuadForm`": lambda: QuadForm(weights).sf(x)}, 5
    )
    every = len(x) // CHECKED
    truths = [peer_form.sf(y[::every], dps=20), form.sf(x[::every], dps=20)]
    return pair(
        "100,000 points of one form",
        times,
        [worst(v[::every], t) for (_, v), t in zip(times.values(), truths, strict=True)],
    )


def long_form(qf: Davies) -> Rows:
    weights = spectrum(np.random.default_rng(2), 100_000)
    x = weights.sum() + np.arange(4) * np.sqrt(2 * weights @ weights)
    times = race(
        {
            "Davies, `acc=1e-6`": lambda: [qf(point, weights, acc=1e-6)[0] for point in x],
            "Davies, `acc=1e-9`": lambda: [qf(point, weights, acc=1e-9)[0] for point in x],
            "`QuadForm`": lambda: [QuadForm(weights).sf(point) for point in x],
        }
    )
    truth = QuadForm(weights).sf(x, method="imhof", atol=1e-13)
    return pair("100,000 weights, four x", times, [worst(values, truth) for _, values in times.values()])


def peak(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def matrix() -> Rows:
    factor = np.random.default_rng(5).normal(size=(2000, 2000))
    square, x = factor @ factor.T / 2000, 2300.0
    copies = peak(lambda: QuadForm.from_matrix(square).sf(x)) / square.nbytes + 1  # LAPACK's own is not traced
    ours = f"`from_matrix` and `sf`, in {copies:.1f} copies"
    times = race(
        {
            "`numpy.linalg.eigvalsh`": lambda: np.linalg.eigvalsh(square),
            ours: lambda: QuadForm.from_matrix(square).sf(x),
        }
    )
    truth = QuadForm(np.linalg.svd(factor, compute_uv=False) ** 2 / 2000).sf(x, dps=20)
    return pair("a central matrix of size 2000", times, ["", worst([times[ours][1]], [truth])])


def value_at_risk() -> Rows:
    rng = np.random.default_rng(6)
    gammas, deltas = rng.normal(size=30), rng.normal(size=30)
    cases = {"ordinary gammas": gammas, "one gamma of 1e-30": np.append(gammas[:-1], 1e-30)}
    forms = {name: partial(QuadForm.from_matrix, np.diag(values), linear=deltas) for name, values in cases.items()}
    times = race({name: partial(lambda make: make().ppf(0.01), make) for name, make in forms.items()}, 20)
    errors = [worst([forms[name]().cdf(x, dps=20)], [0.01]) for name, (_, x) in times.items()]
    return pair("`ppf(0.01)` of 30 options", times, errors)


def genotypes() -> tuple[Rows, Rows]:
    """Rows for the table of speeds, and for that of scaling."""
    small, large = (simulated_genotypes(5000, variants, np.random.default_rng(7)) for variants in (4000, 40_000))
    estimate = partial(QuadForm.from_factor, rtol=1e-4, rng=0)
    dense, ours = "dense `eigvalsh` of G'G", "`from_factor`, `rtol=1e-4`"
    times = race({dense: lambda: np.linalg.eigvalsh((small.T @ small).toarray()), ours: partial(estimate, small)})
    exact = QuadForm(times[dense][1].clip(0))
    x = exact.isf(_LEVELS)
    workload = "5000 by 4000 genotypes"
    speed = pair(workload, times, ["", worst(times[ours][1].sf(x), _LEVELS)])
    speed.append(
        [
            workload,
            "100 eigenvalues and one chi-square",
            "",
            worst(leading_eigenvalues_and_one_more(exact).sf(x), _LEVELS),
            "",
        ]
    )
    seconds = times[ours][0], race({"": partial(estimate, large)}, 2)[""][0]
    peaks = [peak(partial(estimate, matrix)) / 1e6 for matrix in (small, large)]
    return speed, [
        ["`from_factor`, 4000 variants", *map(duration, seconds), f"{seconds[1] / seconds[0]:.1f}"],
        ["its memory", *(f"{size:.0f} MB" for size in peaks), f"{peaks[1] / peaks[0]:.1f}"],
    ]


def scaling() -> Rows:
    forms, x = scan(1_000_000)
    rng = np.random.default_rng(3)
    short, weights = spectrum(rng, 20), rng.permutation(spectrum(rng, 1_000_000))
    ends = QuadForm(short).mean(), QuadForm(short).isf(1e-100)
    workloads: dict[str, Callable[[int], Values]] = {
        "forms": lambda n: QuadFormBatch(forms[:n]).sf(x[:n]),
        "weights": lambda n: QuadForm(weights[:n]).sf(1.01 * weights[:n].sum()),
        "points": lambda n: QuadForm(short).sf(np.linspace(*ends, n)),
    }
    rows = []
    for name, work in workloads.items():
        (small, _), (large, _) = race({str(n): partial(work, n) for n in (100_000, 1_000_000)}).values()
        rows.append([f"100,000 {name}", duration(small), duration(large), f"{large / small:.1f}"])
    return [
        *rows,
        [
            "memory of those forms, beyond the input",
            "",
            f"{peak(lambda: QuadFormBatch(forms).sf(x)) / 1e6:.0f} MB",
            "",
        ],
    ]
