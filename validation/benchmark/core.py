"""What the shared core costs beside a plain call: gradients, types of x, dominant eigenvalues and expectations."""

import numpy as np
from scipy import sparse

from qfsym import QuadForm, Ratio
from validation.benchmark.timing import Rows, pair, race, worst


def gradients() -> Rows:
    form = QuadForm([3, 2, 1])
    x = form.rvs(2000, 0)
    times = race({"`logpdf`": lambda: form.logpdf(x), "`logpdf_grad`": lambda: form.logpdf_grad(x)["weights"]}, 7)
    truths = form.logpdf(x[:5], dps=20), form.logpdf_grad(x[:5], dps=20)["weights"]
    errors = [
        worst(np.ravel(found[:5]), np.ravel(true)) for (_, found), true in zip(times.values(), truths, strict=True)
    ]
    return pair("2,000 points of 3 weights", times, errors)


def types_of_x(count: int = 1000) -> Rows:
    root = np.random.default_rng(0).normal(size=(20, 20))
    form, points = QuadForm.from_matrix(root @ root.T), {"a float": 500.0, "an int": 500, "a float32": np.float32(500)}
    times = race({name: lambda x=x: [form.sf(x) for _ in range(count)] for name, x in points.items()}, 7)  # type: ignore[misc]
    errors = [worst(values, [form.sf(500, dps=20)]) for _, values in times.values()]
    return pair(f"{count:,} tails of a 20 by 20 matrix", times, errors)


def dominant_eigenvalues(size: int = 50_000) -> Rows:
    """The autoregression of docs/tails.md, and the same with one of its products raised far above the rest."""
    neighbours = sparse.diags_array([0.5, 0.5], offsets=[-1, 1], shape=(size, size))
    precision, cosines = sparse.eye_array(size) - 0.6 * neighbours, np.cos(np.pi * np.arange(1, size + 1) / (size + 1))
    weights, large = cosines / (1 - 0.6 * cosines), [3000.0, 2000.0, 1000.0]
    spiked = sparse.block_diag([neighbours, np.diag(large)]), sparse.block_diag([precision, np.eye(3)])
    true = QuadForm(weights), QuadForm(np.append(weights, large))
    x = 25_000, true[1].isf(true[0].sf(25_000))
    times = race(
        {
            "evenly spread eigenvalues": lambda: QuadForm.from_matrix(neighbours, precision=precision).sf(x[0]),
            "three that dominate": lambda: QuadForm.from_matrix(spiked[0], precision=spiked[1]).sf(x[1]),
        }
    )
    errors = [worst([found], [form.sf(at)]) for (_, found), form, at in zip(times.values(), true, x, strict=True)]
    return pair(f"a sparse tail, n = {size:,}", times, errors)


def expectations() -> Rows:
    ratios = {
        "an F(1, 3)": lambda: QuadForm([3]) / QuadForm([1], 3),
        "a noncentral 2 by 2": lambda: Ratio([[2, 1], [1, -1]], [[2, 0.5], [0.5, 1]], mean=[1, 0.5]),
    }
    rows = []
    for name, make in ratios.items():
        times = race({"`mean`": lambda m=make: m().mean(), "`expect`": lambda m=make: m().expect(lambda r: r)})  # type: ignore[misc]
        rows += pair(f"the mean of {name}", times, ["", worst([times["`expect`"][1]], [make().mean(dps=20)])])
    return rows
