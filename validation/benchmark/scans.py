"""Many small forms: in memory, and from file to file."""

import csv
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType

import numpy as np

from qfsym import QuadForm, QuadFormBatch, use_engine
from qfsym.cli.scan import parsing
from qfsym.cli.scan.run import Source, open_tasks
from qfsym.files.decoding import AS_USUAL
from qfsym.foundation.engines import ENGINES
from qfsym.foundation.types import Values
from validation.benchmark.timing import CHECKED, Davies, Rows, pair, race, spectrum, worst

SCAN_FORMS, FILE_ROWS = 20_000, 200_000
_GX2_FORMS, _QUANTILE_FORMS = 200, 2000
_DAVIES = "Davies, `acc=1e-6`"
_PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def scan(count: int) -> tuple[list[np.ndarray], np.ndarray]:
    rng = np.random.default_rng(0)
    forms = [spectrum(rng, length) for length in np.clip(np.exp(rng.normal(3, 1, count)), 2, 500).astype(int)]
    return forms, np.array([weights @ rng.chisquare(1, len(weights)) for weights in forms])


def _by_engine(name: str, work: Callable[[], Values]) -> dict[str, Callable[[], Values]]:
    def on(engine: str) -> Callable[[], Values]:
        def run() -> Values:
            with use_engine(engine):
                return work()

        return run

    return {f"{name}, {engine}": on(engine) for engine in ENGINES}


def _each(workload: str, times: dict[str, tuple[float, Values]], truth: Values) -> Rows:
    each = {name: (seconds / len(values), values) for name, (seconds, values) in times.items()}
    return pair(workload, each, [worst(values, truth) for _, values in each.values()])


def gene_scan(qf: Davies, gx2: ModuleType) -> Rows:
    forms, x = scan(SCAN_FORMS)
    pairs = list(zip(forms, x, strict=True))
    times = race(
        {_DAVIES: lambda: [qf(point, weights, acc=1e-6)[0] for weights, point in pairs]}
        | _by_engine("one `QuadFormBatch`", lambda: QuadFormBatch(forms).sf(x))
        | _by_engine("one `QuadForm` at a time", lambda: [QuadForm(weights).sf(point) for weights, point in pairs]),
        4,
    )
    times |= race(
        {
            "Davies, `acc=1e-9`": lambda: [qf(point, weights, acc=1e-9)[0] for weights, point in pairs[:2000]],
            "gx2": lambda: [
                np.squeeze(gx2.cdf(point, w, np.ones(len(w)), np.zeros(len(w)), 0, 0, side="upper"))
                for w, point in pairs[:_GX2_FORMS]
            ],
        },
        1,
    )
    return _each(
        "gene scan, a form", times, [QuadForm(weights).sf(point, dps=20) for weights, point in pairs[:CHECKED]]
    )


def signed_scan(qf: Davies) -> Rows:
    rng, sizes = np.random.default_rng(4), scan(SCAN_FORMS // 4)[0]
    forms, nc = [w * rng.choice([-1, 1], len(w)) for w in sizes], [rng.exponential(1, len(w)) for w in sizes]
    cases = [(w, c, w @ rng.noncentral_chisquare(1, c)) for w, c in zip(forms, nc, strict=True)]
    x = np.array([point for _, _, point in cases])
    times = race(
        {_DAVIES: lambda: [qf(point, w, noncentrality=c, acc=1e-6)[0] for w, c, point in cases]}
        | _by_engine("one `QuadFormBatch`", lambda: QuadFormBatch(forms, nc=nc).sf(x))
    )
    return _each(
        "signed noncentral scan, a form",
        times,
        [QuadForm(w, nc=c).sf(point, dps=20) for w, c, point in cases[:CHECKED]],
    )


def quantiles() -> Rows:
    forms = scan(_QUANTILE_FORMS)[0]
    pairs = list(zip(forms, QuadFormBatch(forms).isf(1e-6), strict=True))
    tails = _by_engine("`sf`", lambda: [QuadForm(weights).sf(point) for weights, point in pairs])
    inverses = _by_engine("`isf`", lambda: [QuadForm(weights).isf(1e-6) for weights in forms])
    rows = []
    for tail, inverse in zip(tails.items(), inverses.items(), strict=True):
        times = {name: (seconds / len(forms), v) for name, (seconds, v) in race(dict([tail, inverse])).items()}
        truth = [QuadForm(w).sf(point, dps=20) for w, point in zip(forms[:CHECKED], times[inverse[0]][1], strict=False)]
        rows += pair("one form, at p = 1e-6", times, [worst(times[tail[0]][1], truth), worst([1e-6] * CHECKED, truth)])
    return rows


def _peak_megabytes(table: Path, out: Path) -> float:
    command = [sys.executable, "-m", "qfsym", "batch", str(table), "-o", str(out), "--engine", "numba"]
    return int(subprocess.run([sys.executable, "-c", _PEAK, *command], check=True, capture_output=True).stdout) / 1024


def _read_plainly(table: Path) -> None:
    with open(table) as lines:
        next(lines)
        for line in lines:
            _, x, weights = line.split(",")
            float(x), np.array(weights.split(), dtype=float)


def _read(table: Path) -> None:
    with ExitStack() as stack:
        for task in open_tasks(stack, Source(str(table), AS_USUAL, {}, False), "exact", {}):
            parsing.parse_records(task.records, task.layout, task.notation)


def files(qf: Davies) -> tuple[Rows, Rows]:
    """Rows for the table of speeds, and for that of scaling."""
    forms, x = scan(FILE_ROWS)
    pairs = list(zip(forms, x.tolist(), strict=True))
    body = "".join(f"g{i},{point!r},{' '.join(map(repr, w.tolist()))}\n" for i, (w, point) in enumerate(pairs))
    with tempfile.TemporaryDirectory() as folder:
        table, out = Path(folder, "genes.csv"), Path(folder, "p.csv")
        table.write_text("id,x,weights\n" + body)
        command = "`qfsym batch --engine numba`"
        times = race(
            {
                _DAVIES: lambda: [qf(point, w, acc=1e-6)[0] for w, point in pairs],
                command: lambda: _peak_megabytes(table, out),
            }
        )
        with open(out) as lines:
            ours = [float(row["p"]) for row in csv.DictReader(lines)]
        truth = [QuadForm(weights).sf(point, dps=20) for weights, point in pairs[:CHECKED]]
        speed = pair(
            "200,000 genes, ours from file to file", times, [worst(times[_DAVIES][1], truth), worst(ours, truth)]
        )
        reading = race({"`split` and NumPy": lambda: _read_plainly(table), "`qfsym batch`": lambda: _read(table)})
        speed += pair("reading that file", reading, ["", ""])
        with open(table, "a") as longer:
            longer.writelines([body] * 9)
        small, large = times[command][1], _peak_megabytes(table, out)
    return speed, [
        ["memory of `qfsym batch`, 200,000 rows", f"{small:.0f} MB", f"{large:.0f} MB", f"{large / small:.2f}"]
    ]
