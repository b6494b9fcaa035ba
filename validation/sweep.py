"""The fast path against the oracle, for every public function of a form."""

import math
import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import TypeVar
from unittest import mock

import mpmath
import numpy as np
from tqdm import tqdm

import qfsym
from qfsym.comparison.families import FAMILIES, Case
from qfsym.forms.matrix.form import MatrixForm
from qfsym.foundation.engines import ENGINES, current_engine
from qfsym.foundation.parallel import starmap
from qfsym.foundation.text import markdown_table
from qfsym.foundation.types import Mp, Values
from qfsym.laws.ladder import Ladder

ORACLE_DPS = 17
QUANTILE_TOLERANCE = 1e-10
GRADIENT_TOLERANCE = 1e-9
# Bands of -log10 of the smaller tail. Each form gets a random point of each, in both tails.
BANDS = {
    "to 0.1": (0.31, 1),
    "to 1e-3": (1, 3),
    "to 1e-10": (3, 10),
    "to 1e-50": (10, 50),
    "to 1e-300": (50, 300),
    "beyond": (300, 5000),
}
_Result = TypeVar("_Result")
_KOTZ_TERMS = 300  # where a series this short will do, it is the second route

Record = tuple[str, str, str, str, float]  # engine, family, band, function, error
Row = dict[str, Values]  # a point: its x, its band, and its true logarithms by kind


@dataclass
class Findings:
    records: list[Record] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)

    def absorb(self, other: "Findings") -> None:
        self.records += other.records
        self.failures += other.failures
        self.counts += other.counts


def _points(case: Case, form: qfsym.QuadForm) -> list[float]:
    rng = case.rng(1)
    levels = [-math.log(10) * np.exp(rng.uniform(*np.log(list(BANDS.values())).T)) for _ in range(2)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        points = [*form.ilogsf(levels[0]), *form.ilogcdf(levels[1]), form.mean()]
    # The shift is where an indefinite form's integrand decays slowest.
    points += [form.shift, form.shift + form.std() * rng.choice([-1, 1]) * 10 ** rng.uniform(-12, -3)]
    low, high = form.support()
    return [float(x) for x in dict.fromkeys(points) if low < x < high]


def _error(value: float, true: Mp, is_density: bool) -> float:
    """Of a logarithm. The larger tail's is minus the smaller tail, so it needs relative accuracy."""
    if mpmath.isinf(true):
        return 0.0 if value == true else math.inf
    tiny = not is_density and -1e-3 < true < -1e-300
    error = float(abs(value - true) / (abs(true) * abs(mpmath.log(-true)) if tiny else max(1, abs(true))))
    return math.inf if math.isnan(error) else error


def _quantile_error(value: float, x: float, log_tail: Mp, log_density: Mp) -> float:
    """That of the log probability which it gives, beyond the spacing of doubles."""
    miss = max(0, abs(value - x) - 2 * np.spacing(abs(x))) if value == value else math.inf
    return float(miss * mpmath.exp(log_density - log_tail) / max(1, abs(log_tail)))


class _Checker:
    def __init__(self, case: Case) -> None:
        self.case, self.form, self.findings = case, case.form(), Findings()
        self.tolerance = case.tolerance()

    def note(self, band: str, function: str, error: float, tolerance: float, call: str) -> None:
        self.findings.records.append((current_engine(), self.case.family, band, function, error))
        if not error <= tolerance:
            self.findings.failures.append(
                f"{self.case.source()}.{call}  # error {error:.1e}, promised {tolerance:.0e}, by {current_engine()}"
            )

    def truth(self, x: float) -> Row:
        form = self.form
        truth = {kind: getattr(form, f"log{kind}")(x, dps=ORACLE_DPS) for kind in ("sf", "cdf", "pdf")}
        side = min(("sf", "cdf"), key=truth.__getitem__)
        depth = float(-truth[side] / math.log(10))
        band = next((name for name, (_, end) in BANDS.items() if depth <= end), "beyond")
        self.second_routes(x, side, truth)
        self.findings.counts.update(["points"])
        return truth | {"band": band, "x": x, "side": side}

    def alone(self, row: Row) -> None:
        form, band, x = self.form, row["band"], row["x"]
        truth = {kind: row[kind] for kind in ("sf", "cdf", "pdf")}
        with mock.patch.object(Ladder, "by_oracle", autospec=True, side_effect=Ladder.by_oracle) as fell_back:
            for kind, true in truth.items():
                self.note(
                    band,
                    f"log{kind}",
                    _error(getattr(form, f"log{kind}")(x), true, kind == "pdf"),
                    self.tolerance,
                    f"log{kind}({x!r})",
                )
        self.findings.counts.update(
            {f"fell back from {current_engine()}": fell_back.called and mpmath.isfinite(truth["pdf"])}
        )
        for kind, true in truth.items():
            if abs(true) < 690:
                error = abs(getattr(form, kind)(x) / mpmath.exp(true) - 1) / max(1, abs(true))
                self.note(band, kind, float(error), self.tolerance, f"{kind}({x!r})")
        if mpmath.isfinite(truth["pdf"]):
            self.quantiles(band, x, row["side"], truth)

    def quantiles(self, band: str, x: float, side: str, truth: Row) -> None:
        level = truth[side]
        calls = {f"ilog{side}": float(level)} | (
            {"isf" if side == "sf" else "ppf": float(mpmath.exp(level))} if level > -690 else {}
        )
        for name, argument in calls.items():
            error = _quantile_error(getattr(self.form, name)(argument), x, level, truth["pdf"])
            self.note(band, name, error, QUANTILE_TOLERANCE, f"{name}({argument!r})")

    def second_routes(self, x: float, side: str, truth: Row) -> None:
        form, routes = self.form, {}
        sizes = abs(form.weights)
        short = max(abs(x - form.shift), 60 * sizes.max() + abs(form.mean() - form.shift)) < _KOTZ_TERMS * sizes.min()
        if short and np.isfinite(form.support()).any():
            routes["kotz"] = getattr(form, f"log{side}")(x, dps=ORACLE_DPS, method="kotz")
        if x == form.mean() and len(sizes) <= 10 and self.case.index % 5 == 0:
            routes["imhof"] = getattr(form, f"log{side}")(x, dps=ORACLE_DPS, method="imhof")
        if self.case.index % 3 == 0:
            with mock.patch.dict(os.environ, QFSYM_ORACLE="mpmath"):
                routes["mpmath"] = getattr(form, f"log{side}")(x, dps=ORACLE_DPS)
        # A proof is of the entries as they stand, so it knows of no repair of their round-off.
        if not (isinstance(form._form, MatrixForm) and form._form.structure.is_repaired):
            routes["proof"] = mpmath.log(getattr(form, f"{side}_bounds")(x, dps=ORACLE_DPS)[0])
        self.findings.counts.update([*routes, *(["two routes"] if routes.keys() - {"mpmath"} else [])])
        for name, value in routes.items():
            if abs(value - truth[side]) > 10.0 ** (1 - ORACLE_DPS) * max(1, abs(value)):
                self.findings.failures.append(
                    f"{self.case.source()}.log{side}({x!r}, dps={ORACLE_DPS})  # {name} gives {value}"
                )

    def together(self, rows: list[Row]) -> None:
        """The same points as an array, inside a long grid, and as a batch."""
        form, x = self.form, np.array([row["x"] for row in rows])
        results = {"logsf, array": form.logsf(x)}
        if self.case.index % 4 == 0:
            filler = np.linspace(np.sort(x)[len(x) // 4], np.sort(x)[-2], 3000)
            results["logsf, grid"] = form.logsf(np.append(x, filler))
        if not form.shift and self.case.family != "matrix":
            weights, df, nc = ([values] * len(x) for values in (form.weights, form.df, form.nc))
            batch = qfsym.QuadFormBatch(weights, df, nc, form.sigma)
            results["logsf, batch"] = batch.logsf(x)
            for row, value in zip(rows, batch.logpdf(x), strict=True):
                error = _error(value, row["pdf"], True)
                self.note(row["band"], "logpdf, batch", error, self.tolerance, f"logpdf({row['x']!r})  # in a batch")
            for side, name in (("sf", "isf"), ("cdf", "ppf")):
                levels = [float(mpmath.exp(row[side])) for row in rows]
                for row, level, value in zip(rows, levels, getattr(batch, name)(levels), strict=True):
                    if row["side"] == side and level > 1e-300 and mpmath.isfinite(row["pdf"]):
                        error = _quantile_error(value, row["x"], row[side], row["pdf"])
                        self.note(
                            row["band"], f"{name}, batch", error, QUANTILE_TOLERANCE, f"{name}({level!r})  # in a batch"
                        )
        for name, values in results.items():
            for row, value in zip(rows, values, strict=False):
                self.note(
                    row["band"], name, _error(value, row["sf"], False), self.tolerance, f"logsf({row['x']!r})  # {name}"
                )

    def moments(self) -> None:
        form = self.form
        for name, order in (("mean", ()), ("var", ()), ("std", ()), ("cumulant", (4,)), ("moment", (4,))):
            true = getattr(form, name)(*order, dps=30)
            if 1e-300 < abs(true) < 1e300:
                size = max(abs(true), form.std()) if name == "mean" else abs(true)
                self.note(
                    "",
                    name,
                    float(abs(getattr(form, name)(*order) - true) / size),
                    self.tolerance,
                    f"{name}({', '.join(map(str, order))})",
                )

    def gradient(self, row: Row) -> None:
        gradients: list[Row] = [dict(self.form.logsf_grad(row["x"])), dict(self.form.logsf_grad(row["x"], dps=12))]
        fast, true = (np.hstack(list(gradient.values())).tolist() for gradient in gradients)
        error = max(float(abs(a / b - 1)) for a, b in zip(fast, true, strict=True) if 1e-300 < abs(b) < 1e300)
        self.note(row["band"], "logsf_grad", error, GRADIENT_TOLERANCE, f"logsf_grad({row['x']!r})")


def check_case(case: Case) -> Findings:
    checker = _Checker(case)

    def attempt(step: Callable[..., _Result], *arguments: object) -> _Result | None:
        try:
            return step(*arguments)
        except (ArithmeticError, ValueError, Warning) as error:
            checker.findings.failures.append(
                f"{case.source()}  # {step.__name__}{str(arguments)[:40]} raised {error!r}"
            )
            return None

    with warnings.catch_warnings(), mpmath.workdps(40):
        warnings.simplefilter("error")
        rows = [row for x in attempt(_points, case, checker.form) or [] if (row := attempt(checker.truth, x))]
        attempt(checker.moments)
        for engine in ENGINES if rows else ():
            with qfsym.use_engine(engine):
                for row in rows:
                    attempt(checker.alone, row)
                attempt(checker.together, rows)
        if rows and case.index % 4 == 1 and len(checker.form.weights) <= 6 and case.family != "matrix":
            attempt(checker.gradient, rows[case.index // 4 % min(5, len(rows))])
    return checker.findings


def run(forms_per_family: int, executor: Executor | None = None, families: Iterable[str] = FAMILIES) -> Findings:
    """The findings are the same with any executor of processes. (Warning filters rule out threads.)"""
    # A matrix costs the oracle several times as much as another form.
    cases = [(Case(name, i),) for i in range(forms_per_family) for name in families if name != "matrix" or i % 2 == 0]
    findings = Findings()
    for found in tqdm(starmap(check_case, cases, executor), "forms", len(cases), disable=None):
        findings.absorb(found)
        for failure in found.failures:
            tqdm.write(f"FAIL {failure}")
    if idle := set(ENGINES) - {record[0] for record in findings.records}:
        findings.failures.append(f"no value came from the engine {idle.pop()}")
    return findings


def report(findings: Findings) -> str:
    cells: dict[tuple[str, str], list[float]] = defaultdict(list)
    for engine, family, band, function, error in findings.records:
        cells[engine, function].append(error)
        if function in ("logsf", "logcdf", "logpdf"):
            cells[family, band].append(error)

    def summary(errors: list[float]) -> str:
        return f"{max(errors):.0e} ({np.median(errors):.0e})" if errors else "-"

    families = dict.fromkeys(record[1] for record in findings.records)
    by_family = [[family, *(summary(cells[family, band]) for band in BANDS)] for family in families]
    by_function = [
        [f"`{name}`", str(max(len(cells[e, name]) for e in ENGINES)), *(summary(cells[e, name]) for e in ENGINES)]
        for name in dict.fromkeys(record[3] for record in findings.records)
    ]
    counts = findings.counts
    return f"""## The fast path against the oracle

Both engines were tried on seeded hard forms, at {counts["points"]:,} points from the centre to the far tails.
They missed a promised tolerance {len(findings.failures)} times.
[The manual](../../docs/accuracy.md) defines the error and the tolerances.
The NumPy engine fell back on the oracle at {counts["fell back from numpy"]} of the points,
and the Numba engine at {counts["fell back from numba"]}.

The first table has the worst error of `logsf`, `logcdf` and `logpdf` by either engine, and the median in brackets.
Its rows are the families of forms, and its columns give the size of the smaller tail.

{markdown_table(["family", *BANDS], by_family)}

The second table has the same errors over all the forms, for each function and each way of calling it.

{markdown_table(["function", "values", *(f"{engine}: worst (median)" for engine in ENGINES)], by_function)}

The true values are the oracle's contour integral at {ORACLE_DPS} digits.
The oracle could be wrong too, so at {counts["two routes"]:,} points a second route had to agree with it:

- the proven bounds at {counts["proof"]:,} points, for every form whose round-off is not repaired;
- the Kotz series at {counts["kotz"]:,}, where it needs under about {_KOTZ_TERMS} terms;
- Imhof's integral at {counts["imhof"]:,}, at the mean of every fifth form of up to ten terms.

The oracle ran on python-flint. At {counts["mpmath"]:,} points it ran on mpmath alone as well, and gave the same digits.
"""
