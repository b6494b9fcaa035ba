"""Matrix forms and ratios as people hold them, against the same numbers taken as fractions.

The truth shares no reduction with qfsym: it comes from mpmath's own eigenvalues at 120 digits.
"""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from fractions import Fraction
from typing import cast

import mpmath
import numpy as np
from tqdm import tqdm

import qfsym
from qfsym.forms.matrix.form import MatrixForm
from qfsym.forms.matrix.last_bits import NEXT_TO_AN_END
from qfsym.forms.matrix.normal import Covariance
from qfsym.forms.matrix.semidefinite import Semidefinite
from qfsym.forms.pencil import Pencil
from qfsym.forms.roundoff import CLOSENESS
from qfsym.foundation.engines import ENGINES
from qfsym.foundation.errors import collecting_warnings
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.parallel import starmap
from qfsym.foundation.text import markdown_table
from qfsym.foundation.types import Array

Rng = np.random.Generator
STORAGE = ("float64", "float64", "float32", "float16", "rounded")
LEVELS = (1e-30, 1e-8, 1e-3, 0.3)  # each in both tails
_OF_RATIOS = ("ratios by factor", "ratios by precision", "commuting ratios")
ROUTES = (
    "factor",
    "precision",
    "from_matrices",
    "large means",
    *_OF_RATIOS,
    "designs",
    "spread factors",
    "large constants",
    "sums of squares",
)
_DIGITS = 120
FORMS, RATIOS = 3000, 500
_MOST_WARNED = 0.02  # of all of them. A small sample cannot tell whether a share is on this side of it
_ROUNDED_END = "rounded end"  # the rules demand these warnings, and the deepest points here are made to draw them
_SLOW = 0.05  # seconds for a point


def _symmetric(rng: Rng, size: int, definite: bool) -> Array:
    """With a condition number up to 1e13, and in a third of cases of low rank."""
    decades = rng.uniform(0, 13)
    values = 10 ** -rng.permutation(np.append([0, decades], rng.uniform(0, decades, size - 2)))
    if rng.random() < 0.15:
        values = np.ones(size)  # with a low rank, a projection
    if rng.random() < 1 / 3:
        values[values.argsort()[: rng.integers(1, size)]] = 0
    rotation = np.linalg.qr(rng.normal(size=(size, size)))[0]
    matrix = rotation * (values if definite else values * rng.choice([-1, 1], size)) @ rotation.T
    return (matrix + matrix.T) / 2


def _stored(rng: Rng, values: Array, storage: str) -> Array:
    return values.round(int(rng.integers(3, 9))) if storage == "rounded" else values.astype(storage)


def arguments(index: int, is_ratio: bool) -> tuple[str, dict[str, Array]]:
    """How the numbers are stored, and the arguments of the constructor."""
    rng, storage = np.random.default_rng([index, is_ratio]), STORAGE[index % len(STORAGE)]
    size = int(rng.integers(2, 9) if rng.random() < 0.95 else rng.integers(9, 21))
    decades = {"float64": 6, "float32": 4}.get(storage, 0.5) * (rng.random() < 0.4)
    scales = 10 ** rng.uniform(-decades, decades, size)
    in_units = np.outer(scales, scales) ** -float(rng.random() < 0.5)
    given = {"A": _symmetric(rng, size, definite=rng.random() < 0.5) * in_units}
    if is_ratio:
        given["B"] = _symmetric(rng, size, definite=True) * in_units
    if rng.random() < 0.7:
        given["cov"] = _symmetric(rng, size, definite=True) * np.outer(scales, scales)
    if rng.random() < 0.6:
        given["mean"] = rng.normal(size=size) * scales * 10 ** rng.uniform(-2, 1.5)
    if not is_ratio and rng.random() < 0.4:
        given["linear"] = rng.normal(size=size) / scales * 10 ** rng.uniform(-2, 1)
    # In one case of three, only some of the arguments are stored so.
    mixed = rng.random() < 1 / 3
    return storage, {k: v if mixed and rng.random() < 0.5 else _stored(rng, v, storage) for k, v in given.items()}


def routed_arguments(index: int, route: str) -> tuple[str, dict[str, Array]]:
    """`arguments` for one of the `ROUTES`."""
    storage, given = arguments(index, route in _OF_RATIOS)
    rng, size = np.random.default_rng([index, ROUTES.index(route)]), len(given["A"])
    scales = np.sqrt(abs(given["cov"].diagonal().astype(float))) if "cov" in given else np.ones(size)
    if route == "spread factors":  # singular values over ten decades, on no axes of the coordinates
        left, right = (np.linalg.qr(rng.normal(size=(size, size)))[0] for _ in range(2))
        factor = left * 10 ** np.append([0, -10], rng.uniform(-10, 0, size - 2)) @ right
        root = rng.normal(size=(size, size + 1 if index % 2 else size - 1))
        given = {"A": root @ root.T, "factor": factor}
    elif route == "large constants":  # a squared distance, multiplied out
        point = rng.normal(size=size) * 10 ** rng.uniform(0, 7)
        given = {"A": np.eye(size), "mean": point, "linear": -2 * point, "const": np.array(point @ point)}
    elif route == "sums of squares":
        rows, decades = int(rng.integers(1, 2 * size)), rng.uniform(0, 10)
        G = (
            rng.normal(size=(rows, size))
            * 10 ** rng.uniform(-decades, 0, size)
            @ np.linalg.qr(rng.normal(size=(size, size)))[0]
        )
        mean = rng.normal(size=size) * scales * 10 ** rng.uniform(-2, 6)
        given = {k: v for k, v in given.items() if k == "cov"} | {"G": G, "mean": mean}
        given["target"] = G @ mean + rng.normal(size=rows) * scales.min() * (index % 2)
    elif "factor" in route:
        columns = rng.integers(1, 2 * size)
        factor = scales[:, None] * rng.normal(size=(size, columns)) * 10 ** rng.uniform(-4, 0, columns)
        given = {k: v for k, v in given.items() if k != "cov"} | {"factor": _stored(rng, factor, storage)}
    elif "precision" in route:
        precision = _symmetric(rng, size, definite=True) + 10 ** rng.uniform(
            -8 * (storage == "float64") - 2, 0
        ) * np.eye(size)
        given = {k: v for k, v in given.items() if k != "cov"} | {"precision": _stored(rng, precision, storage)}
    elif route == "from_matrices":
        given.pop("linear", None)
    elif route == "large means":  # float16 would overflow
        given["mean"] = rng.normal(size=size) * scales * 10 ** rng.uniform(2, 8)
    else:
        turn = np.linalg.qr(rng.normal(size=(size, size)))[0]
        bottom = np.append(1, rng.choice([0, 1, 1, 10 ** rng.uniform(-3, 0)], size - 1))
        top = rng.normal(size=size) * (bottom > 0 if rng.random() < 0.7 else 1)
        given = {name: _stored(rng, turn * values @ turn.T, storage) for name, values in (("A", top), ("B", bottom))}
    return storage, given


def _precise(values: Array) -> mpmath.matrix:
    return mpmath.matrix(
        [[mpmath.mpf(v.numerator) / v.denominator for v in map(Fraction, row)] for row in values.tolist()]
    )


def _repaired(matrix: Semidefinite) -> mpmath.matrix:
    """The numbers given if they are semidefinite, and otherwise qfsym's repair, which must be a small one."""
    given = _precise(matrix.given.floats)
    given = (given + given.T) / 2
    if min(mpmath.eigsy(given, eigvals_only=True)) > -(mpmath.mpf(10) ** (20 - _DIGITS)):
        return given
    repaired = matrix.rationals()
    allowed = 0.01 * np.outer(matrix.scales, matrix.scales) + 1e-4 * abs(matrix.floats).max()
    if (abs(repaired.floats() - matrix.given.floats) > allowed).any():
        raise ArithmeticError("the repair moved an entry too far")
    return _precise(repaired.fractions())


class _Truth:
    def __init__(self, given: dict[str, Array], cov: Covariance | None) -> None:
        size = given["A" if "A" in given else "G"].shape[1]
        self.top, self.const = (
            _precise(given.get("A", np.eye(size)).astype(float)),
            mpmath.mpf(float(given.get("const", 0))),
        )
        self.roundoff = float(np.finfo(given["A"].dtype if "A" in given else float).eps)
        self.by_cov = 0.0
        if isinstance(cov, Semidefinite) and not cov.is_diagonal and "A" in given:
            self.by_cov = max(cov.roundoff, cov.remainder) * float(cov.scales @ abs(given["A"]) @ cov.scales)
        self.mean, self.linear = (
            _precise(given.get(name, np.zeros(size)).astype(float)[:, None]) for name in ("mean", "linear")
        )
        if "G" in given:
            G, target = _precise(given["G"]), _precise(given["target"][:, None])
            self.top, self.linear, self.const = G.T * G, -2 * G.T * target, (target.T * target)[0]
        if "factor" in given:
            matrix = _precise(given["factor"].astype(float)) * _precise(given["factor"].astype(float)).T
        elif "precision" in given:
            matrix = _precise(given["precision"].astype(float))
            matrix = mpmath.inverse((matrix + matrix.T) / 2)
        else:
            matrix = mpmath.eye(size) if cov is None else _repaired(cast(Semidefinite, cov))
        values, vectors = mpmath.eigsy(matrix)
        self.factor = vectors * mpmath.diag([mpmath.sqrt(v) if v > 1e-90 else 0 for v in values])

    def determined_rank(self) -> int:
        """How many weights x'Ax lie far beyond what rounding A, or moving x by the rounding of its factor, can do."""
        matrix, entries = (self.top + self.top.T) / 2, self.top.apply(abs)
        values, vectors = mpmath.eigsy(self.factor.T * matrix * self.factor)
        directions, floor = (self.factor * vectors).apply(abs), 1e-24 * max(map(abs, values))
        floor += 1000 * self.by_cov  # a covariance determines its directions only to its own rounding
        sizes = ((directions[:, j].T * entries * directions[:, j])[0] for j in range(len(values)))
        levels = [1000 * self.roundoff * size + floor for size in sizes]
        # A wrong sign in rows that lie wholly below the rounding of the largest entry is round-off, as in a projection.
        largest, leading = max(entries), max(values, key=abs)
        empty = [i for i in range(entries.rows) if max(entries[i, :]) <= 256 * self.roundoff * largest]
        for j, value in enumerate(values):
            if value * leading < 0:
                levels[j] += 256 * self.roundoff * largest * sum(directions[i, j] ** 2 for i in empty)
        # A weight that the entries do not determine swamps all that are smaller than its own uncertainty.
        noise = max((level for value, level in zip(values, levels, strict=True) if abs(value) <= level), default=0)
        return sum(abs(value) > max(level, noise) for value, level in zip(values, levels, strict=True))

    def form(self, matrix: mpmath.matrix) -> qfsym.QuadForm:
        matrix = (matrix + matrix.T) / 2
        values, vectors = mpmath.eigsy(self.factor.T * matrix * self.factor)
        slopes = vectors.T * self.factor.T * (matrix * self.mean + self.linear / 2)
        terms = [(w, (b / w) ** 2) for w, b in zip(values, slopes, strict=True) if abs(w) > 1e-80]
        sigma = 2 * mpmath.norm(
            [b for w, b in zip(values, slopes, strict=True) if abs(w) <= 1e-80 < abs(b) ** 2] or [0]
        )
        shift = (self.mean.T * (matrix * self.mean + self.linear))[0] + self.const - sum(w * nc for w, nc in terms)
        shift = shift if abs(shift) > 1e-70 else 0
        return qfsym.QuadForm([w for w, _ in terms], 1, [nc for _, nc in terms], sigma, shift)


@dataclass
class Findings:
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)  # by group, and by what is counted
    worst: dict[str, float] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)


class _Case:
    def __init__(self, index: int, route: str) -> None:
        if route in ROUTES:
            self.given = routed_arguments(index, route)[1] if route != "designs" else {}
            self.group, self.name = route, f"routed_arguments({index}, {route!r})"
        else:
            storage, self.given = arguments(index, route == "ratios")
            self.group, self.name = f"{route}, {storage}", f"arguments({index}, {route == 'ratios'})"
        self._batch: qfsym.QuadFormBatch | None = None
        self.is_narrow = any(values.dtype != float for values in self.given.values())
        self.findings, self.events = Findings(), {"cases"}

    def compare(
        self, call: str, found: float, true: float, repaired: bool, next_to_end: bool, warned: Sequence[str]
    ) -> None:
        error = 0.0 if found == true else abs(found - float(true)) / max(1, abs(float(true)))
        tolerance = 1e-5 if repaired and self.is_narrow else 1e-10
        self.findings.counts[self.group, "values"] += 1
        self.events |= {_ROUNDED_END if NEXT_TO_AN_END in message else "warned" for message in warned}
        if any("last bits" not in message for message in warned):  # that warning is of the input, and excuses no error
            return
        if error <= tolerance:
            self.findings.worst[self.group] = max(self.findings.worst.get(self.group, 0), error)
        elif repaired and next_to_end:
            self.findings.counts[self.group, "next to an end"] += 1
        else:
            self.findings.failures.append(f"{self.name}: {call} = {found}, not {true}")

    def _points(self, law: qfsym.QuadForm | qfsym.Ratio, levels: tuple[float, ...]) -> list[tuple[str, float]]:
        with collecting_warnings():
            points = [("logcdf", x) for x in law.ppf(levels)] + [("logsf", x) for x in law.isf(levels)]
        return [(name, float(x)) for name, x in points if math.isfinite(x)]

    def _answers(self, law: qfsym.QuadForm | qfsym.Ratio, name: str, x: float) -> Iterator[tuple[float, list[str]]]:
        """By each engine: the value, and its warnings."""
        for engine in ENGINES:
            start = time.perf_counter()
            with collecting_warnings() as messages, qfsym.use_engine(engine):
                value = float(np.ravel(getattr(self._batch or law, name)(x))[0])
            self.findings.counts[self.group, "slow"] += engine == ENGINES[0] and time.perf_counter() - start > _SLOW
            yield value, messages

    def check_form(self, law: qfsym.QuadForm) -> None:
        form = law._form
        assert isinstance(form, MatrixForm)
        with collecting_warnings():  # the same as the form's
            cov = Semidefinite(Numbers.of(self.given["cov"], "cov"), "cov") if "cov" in self.given else None
        truth = _Truth(self.given, cov)
        true, repaired = truth.form(truth.top), form.reduction.is_repair
        if repaired and (kept := truth.determined_rank()) > np.count_nonzero(form.reduction.weights):
            self.findings.failures.append(
                f"{self.name}: a repair drops some of the {kept} weights that the entries determine"
            )
        if self.group == "from_matrices":
            with collecting_warnings():  # the same as the form's
                means, covs = [self.given.get("mean")], [self.given.get("cov")]
                self._batch = qfsym.QuadFormBatch.from_matrices([self.given["A"]], means, covs)
        for name, x in self._points(true, LEVELS):
            next_to_end = repaired and bool(min(abs(x - end) for end in law.support()) < true.std() / CLOSENESS)
            for function in (name, "logpdf"):
                expected = getattr(true, function)(x)
                for found, warned in self._answers(law, function, x):
                    self.compare(f"{function}({x!r})", found, expected, repaired, next_to_end, warned)
        if true.std():
            size = max(abs(true.mean()), true.std())
            self.compare("mean()", law.mean() / size, true.mean() / size, False, False, [])
            self.compare("std()", law.std() / true.std(), 1, False, False, [])

    def check_ratio(self, law: qfsym.Ratio) -> None:
        pencil = law._forms
        assert isinstance(pencil, Pencil)
        truth, bottom = _Truth(self.given, pencil.normal.cov), _repaired(pencil.bottom)
        spread = float(law._law.centre_and_spread()[1])
        for name, r in self._points(law, LEVELS[1::2]):
            low, high = law.support()
            repaired = next_to_end = not low < r < high  # a ratio is repaired only where its support ends
            expected = getattr(truth.form(truth.top - r * bottom), name)(0)
            for found, warned in self._answers(law, name, r):
                self.compare(f"{name}({r!r})", found, expected, repaired, next_to_end, warned)
            if name == "logsf" and min(r - low, high - r) > 1e-6 * spread and len(self.given["A"]) <= 4:
                step = mpmath.mpf(spread) * 1e-15
                below, above = (truth.form(truth.top - (r + h) * bottom).sf(0, dps=32) for h in (-step, step))
                expected = float(mpmath.log((below - above) / (2 * step)))
                for found, warned in self._answers(law, "logpdf", r):
                    self.compare(f"logpdf({r!r})", found, expected, repaired, False, warned)

    def check_design(self, index: int) -> None:
        """Durbin and Watson's test with a polynomial in a time that starts far from 0."""
        rng = np.random.default_rng([index, len(ROUTES)])
        size, degree, is_whole = int(rng.integers(8, 21)), int(rng.integers(1, 3)), index % 2
        time = 10 ** rng.uniform(0, 9.3 if is_whole else 4) + np.cumsum(rng.uniform(1, 9, size))
        X, y = np.vander(time.astype(int) if is_whole else time, degree + 1), rng.normal(size=size).cumsum()
        axes = mpmath.qr(_precise(X))[0][:, degree + 1 :]
        steps, z = _precise(np.diff(np.eye(size), axis=0)) * axes, axes.T * _precise(y[:, None])
        statistic = (mpmath.norm(steps * z) / mpmath.norm(z)) ** 2
        true = qfsym.QuadForm([w - statistic for w in mpmath.eigsy(steps.T * steps, eigvals_only=True)]).logcdf(0)
        with collecting_warnings() as messages:
            found = qfsym.stats.durbin_watson(y, X).logpvalue
        self.compare("durbin_watson", found, true, False, False, messages)


def check_case(index: int, route: str) -> Findings:
    case, is_ratio = _Case(index, route), "ratios" in route
    if route == "designs":
        with mpmath.workdps(_DIGITS):
            case.check_design(index)
        case.findings.counts.update((case.group, event) for event in case.events)
        return case.findings
    try:
        with collecting_warnings() as messages:
            make = qfsym.QuadForm.from_squares if "G" in case.given else qfsym.QuadForm.from_matrix
            law = qfsym.Ratio(**case.given) if is_ratio else make(**case.given)  # type: ignore[arg-type]
        case.events |= {"repaired" if "repair" in message else "warned" for message in messages}
        with mpmath.workdps(_DIGITS):
            case.check_ratio(law) if isinstance(law, qfsym.Ratio) else case.check_form(law)
    except (ArithmeticError, ValueError) as error:
        if any(cause in str(error) for cause in ("To repair it", "must not be zero", "must be positive definite")):
            case.events.add("refused")
        else:
            case.findings.failures.append(f"{case.name} raised {error!r}")
    case.findings.counts.update((case.group, event) for event in case.events)
    return case.findings


def warns(index: int, route: str) -> bool:
    """Whether a case warns about more than a repair at its own quantiles. That needs no truth, so it is quicker."""
    case = _Case(index, route)
    with collecting_warnings() as messages, qfsym.use_engine("numba"):
        try:
            law = qfsym.Ratio(**case.given) if route == "ratios" else qfsym.QuadForm.from_matrix(**case.given)
        except ValueError:  # `check_case` judges refusals
            return False
        messages[:] = [message for message in messages if "repair" not in message]
        for name, x in case._points(law, LEVELS[1::2] if route == "ratios" else LEVELS):
            for function in (name,) if route == "ratios" else (name, "logpdf"):
                getattr(law, function)(x)
    return any(NEXT_TO_AN_END not in message for message in messages)


def run(forms: int, ratios: int, executor: Executor | None) -> tuple[str, list[str]]:
    """The report's section, and the failures. The share that warns is always that of the whole sweep."""
    counts = {"forms": forms, "ratios": ratios} | dict.fromkeys(ROUTES, ratios // 5)
    cases = [(index, route) for route, count in counts.items() for index in range(count)]
    total = Findings()
    for found in tqdm(starmap(check_case, cases, executor), "matrices", len(cases), disable=None):
        total.counts.update(found.counts)
        total.failures += found.failures
        total.worst |= {group: max(error, total.worst.get(group, 0)) for group, error in found.worst.items()}
    misses = len(total.failures)
    # Some other routes must warn: a batch cannot refine, and beside a large mean the last bits decide.
    warned = sum(count for (group, event), count in total.counts.items() if event == "warned" and group not in ROUTES)
    rest = [(i, "forms") for i in range(forms, FORMS)] + [(i, "ratios") for i in range(ratios, RATIOS)]
    warned += sum(tqdm(starmap(warns, rest, executor), "warnings", len(rest), disable=None))
    if warned > _MOST_WARNED * (FORMS + RATIOS):
        total.failures.append(f"{warned} of {FORMS + RATIOS} matrix forms and ratios warn about more than a repair")
    columns = ["cases", "repaired", "refused", "warned", _ROUNDED_END, "values", "next to an end", "slow"]
    rows = [
        [group, *(f"{total.counts[group, column]:,}" for column in columns), f"{error:.0e}"]
        for group, error in sorted(total.worst.items())
    ]
    section = f"""## Matrices as people hold them

Real matrices are often ill-conditioned or rounded, so this check uses such matrices.
It has {forms:,} forms and {ratios:,} ratios of size 2 to 20, and {ratios // 5} cases for each other way to state one.
In all, {misses} values missed their tolerance without a warning.
Of the full check's {FORMS + RATIOS:,} forms and ratios, {warned} gave a warning of the kind that "warned" counts below.

The matrices have condition numbers up to 1e13, graded scales, low ranks, means and linear terms.
They are stored in the type that the row names, and "rounded" means rounded to between 3 and 8 decimals.
The points are the true quantiles from {LEVELS[0]:g} (for ratios {LEVELS[1]:g}) to {LEVELS[-1]:g} in both tails.
For the true values, mpmath diagonalises the same numbers at {_DIGITS} digits,
with a repaired `cov` or `B` if there is one.
A repair that drops a weight which the entries determine counts as a miss.

{markdown_table(["", *columns, "worst error"], rows)}

The columns count these things:

- **Repaired:** cases whose repair of round-off was large enough for a warning.
- **Refused:** cases that raised an error, because a matrix was zero or too far from definite.
- **{_ROUNDED_END.capitalize()}:** cases that warned about a point next to an end of the support,
  where one more rounding of the input would change the tail.
- **Warned:** cases with any other warning.
- **Values:** the results that were compared. Each point counts once for each engine.
- **Next to an end:** values that [a repair](../../docs/theory/matrices.md#repairs) moved by more than its tolerance,
  within 1/{CLOSENESS} of a standard deviation of the end that it makes.
- **Slow:** values that took the NumPy engine over {_SLOW * 1e3:.0f} ms.
- **Worst error:** the largest error of a value that is not next to such an end, and did not warn of its own accuracy.
  Up to 1e-10 is allowed, or 1e-5 after a repair in float32 or float16.
"""
    return section, total.failures
