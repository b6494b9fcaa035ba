"""Symmetries that hold for every function of every kind of form, so that no expected value has to be written down.

Each function is taken on both sides of the mean, at 0, and at and next to the ends of the support. Its answer must not
change with the precision, the route, the sign, the scale, the type of the point, or the way in which the form is given.
A call that warns or refuses has told its user, so it is counted and not compared.
"""

import math
import signal
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from unittest import mock

import numpy as np

from qfsym import ConvergenceError, QuadForm, QuadFormBatch, Ratio, use_engine
from qfsym.distributions.base import Distribution
from qfsym.fast import paths
from qfsym.foundation.errors import collecting_warnings
from qfsym.foundation.fallback import Estimate
from qfsym.foundation.parallel import starmap
from qfsym.foundation.types import FloatArray, Values
from qfsym.laws.ladder import Ladder
from validation.symmetry_forms import KINDS, Subject

_DPS = 15
_PATIENCE = 30  # seconds of processor time, after which a call counts as hanging
_SCALE = 2.0**-20

# Each function of a point, with the one that gives the same answer for -Q at -x.
_OF_POINTS = {"logsf": "logcdf", "logcdf": "logsf", "logpdf": "logpdf", "sf": "cdf", "cdf": "sf", "pdf": "pdf"}
_OF_POINTS |= {"upper_mean": "lower_mean", "lower_mean": "upper_mean"}
_GRADIENTS = {"logsf_grad": "logcdf_grad", "logcdf_grad": "logsf_grad", "logpdf_grad": "logpdf_grad"}
_OF_LEVELS = {"isf": "ppf", "ppf": "isf", "ilogsf": "ilogcdf", "ilogcdf": "ilogsf"}
_SUMMARIES = {"mean": 1, "var": 2, "std": 1, "median": 1, "mode": 1, "cumulant": 3, "moment": 2}  # and their dimensions
_MIRRORED = _OF_POINTS | _GRADIENTS | _OF_LEVELS
# The power of the scale in each parameter. For -Q the matrix changes its sign, and sigma does not.
_DIMENSIONS = {"x": 1, "weights": 1, "df": 0, "nc": 0, "sigma": 1, "A": 1, "mean": 0, "cov": 0, "linear": 1, "const": 1}
_MATRIX_ARGUMENTS = ["x", "A", "mean", "cov", "linear", "const"]


def without_integrals_in_doubles() -> AbstractContextManager[object]:
    return mock.patch("qfsym.fast.contour.log_values", lambda terms, x, kind: Estimate(np.nan * x, np.inf + abs(x)))


@contextmanager
def _by_the_oracle() -> Iterator[None]:
    # A series that has tried all its lists of weights takes the point to be too deep, and refuses the oracle.
    # So the ladder stops after two steps, which are enough for a first surrogate from both of its origins.
    stand_ins = Ladder.stand_ins
    shortened = mock.patch.object(Ladder, "stand_ins", lambda *args, **named: islice(stand_ins(*args, **named), 2))
    with without_integrals_in_doubles(), shortened:
        yield


# Each makes the first attempt of some layer fail, so that its fall-back answers.
FALLBACKS: dict[str, Callable[[], AbstractContextManager[object]]] = {
    "numba": partial(use_engine, "numba"),
    "other paths": partial(mock.patch, "qfsym.fast.contour.first_path", lambda *_: paths.hyperbola(1, 1, 8)),
    "the oracle": _by_the_oracle,
    "refined eigenvalues": partial(mock.patch, "qfsym.forms.matrix.spectrum.SOLVER", 1e-9),
    "bracketing": partial(mock.patch, "qfsym.fast.quantiles.MAX_STEPS", 0),
}


@dataclass
class Findings:
    compared: Counter[str] = field(default_factory=Counter)  # by symmetry
    told: int = 0  # calls that warned or refused
    failures: list[str] = field(default_factory=list)


@contextmanager
def _limited() -> Iterator[None]:
    def give_up(*_: object) -> None:
        raise TimeoutError("it does not end")

    if not hasattr(signal, "setitimer"):
        yield
        return
    before = signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, _PATIENCE)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def _value(Q: Values, name: str, at: Values, subject: Subject, scale: float = 1, **options: int) -> FloatArray:
    """A function of Q = scale * (the subject), at the point that corresponds to `at`, in the subject's own units."""
    name = _MIRRORED.get(name, name) if scale < 0 else name
    if name in _SUMMARIES:
        orders = (_SUMMARIES[name],) * (name in ("cumulant", "moment"))
        unit = abs(scale) if name == "std" else scale ** _SUMMARIES[name]
        return np.asarray(getattr(Q, name)(*orders, **options), float) / unit
    if name in _OF_LEVELS:
        return np.asarray(getattr(Q, name)(at, **options), float) / scale
    x = at if scale == 1 else at / scale if name == "cgf" else at * scale
    if name.endswith("_mean"):
        return np.asarray(Q.tail_mean(x, name.removesuffix("_mean"), **options), float) / scale
    if name == "logsf_hess":
        blocks = Q.logsf_hess(x, **options).items()
        units = {key: scale ** (_DIMENSIONS[key[0]] + _DIMENSIONS[key[1]]) for key, _ in blocks}
        return np.concatenate([np.ravel(block).astype(float) * units[key] for key, block in blocks])
    if name in _GRADIENTS:
        found = getattr(Q, name)(x, _MATRIX_ARGUMENTS if subject.has_matrix_gradients else None, **options)
        units = {key: abs(scale) if key == "sigma" else scale ** _DIMENSIONS[key] for key in found}
        return np.concatenate([np.ravel(part).astype(float) * units[key] for key, part in found.items()])
    value = np.asarray(getattr(Q, name)(x, **options), float)
    return value + math.log(abs(scale)) if name == "logpdf" else value * abs(scale) if name == "pdf" else value


def _allowed(Q: Distribution, name: str, at: float, value: FloatArray, tolerance: float) -> FloatArray:
    """How far two answers may be apart: twice the tolerance of docs/accuracy.md, since each may use all of it."""
    size = abs(value)
    if name in ("logsf", "logcdf"):  # the larger tail's error is that of the smaller one, through its exponential
        return 2 * tolerance * np.where(size < 0.5, size * np.maximum(-np.log(size), 1), np.maximum(size, 1)) + 1e-300
    if name in ("sf", "cdf", "pdf"):
        return 2 * tolerance * size * np.maximum(abs(np.log(size)), 1) + 1e-300
    if name in _OF_LEVELS:
        log_p = at if name.startswith("ilog") else math.log(at)
        with collecting_warnings():
            per_unit_of_log_p = np.nan_to_num(np.exp(log_p - Q.logpdf(value)), posinf=0)
        return 2e-10 * max(1, -log_p) * per_unit_of_log_p + 4 * np.spacing(size)
    if name in _GRADIENTS or name == "logsf_hess":
        return 2e-9 * size.max() + 1e-300
    return 2 * {"mode": 1e-7, "cgf": 1e-10, "logpdf": tolerance}.get(name, 1e-9) * np.maximum(size, 1)


def _cases(subject: Subject, Q: Distribution, rng: np.random.Generator) -> Iterator[tuple[str, float]]:
    depths = 10 ** -rng.uniform([0.5, 3], [2, subject.depth])
    with collecting_warnings():
        # With few bits, a point is also a float32, and scales exactly.
        points = [*np.concatenate([Q.isf(depths), Q.ppf(depths)]).astype(np.float32).tolist(), 0.0]
        points.append(float(round(points[rng.integers(4)])))
        for end, inward in zip(map(float, Q.support()), (math.inf, -math.inf), strict=True):
            if math.isfinite(end):
                points += [end, end + math.copysign(4 * math.ulp(end or 1e-30), inward)]
    is_a_form = isinstance(Q, QuadForm)
    names = [name for name in _OF_POINTS if is_a_form or not name.endswith("_mean")]
    names += [*_GRADIENTS, *["logsf_hess"] * (not subject.has_matrix_gradients)] * is_a_form
    yield from ((name, x) for x in dict.fromkeys(points) for name in names)
    yield from ((name, math.log(p) if "log" in name else p) for p in depths.tolist() for name in _OF_LEVELS)
    yield from ((name, math.nan) for name in _SUMMARIES if is_a_form or name != "mode")
    yield from (("cgf", sign * 0.3 / float(Q.std())) for sign in (-1, 1) if is_a_form)


def _variants(subject: Subject, name: str, at: float) -> Iterator[tuple[str, Callable[[], FloatArray]]]:
    """Each other way to the same answer, with the name of its symmetry. Each makes the form anew."""

    def value(scale: float = 1, at: Values = at, **options: int) -> FloatArray:
        return _value(subject.make(scale), name, at, subject, scale, **options)

    def forced(fallback: str) -> FloatArray:
        with FALLBACKS[fallback]():
            return value()

    if name != "mode":
        yield "dps", partial(value, dps=_DPS)
    yield from ((f"forced: {fallback}", partial(forced, fallback)) for fallback in FALLBACKS)
    if name != "logsf_hess":
        yield "mirror", partial(value, -1)
    yield "scale", partial(value, _SCALE)
    if name in _SUMMARIES:
        return
    yield "type of point", lambda: value(at=np.array([at])).ravel()
    if at == float(np.float32(at)):
        yield "type of point", partial(value, at=int(at) if at.is_integer() else np.float32(at))
    for label, make in subject.twins.items() if name not in (*_GRADIENTS, "logsf_hess") else ():
        if hasattr(twin := make(), "tail_mean" if name.endswith("_mean") else name):
            first = np.s_[0] if isinstance(twin, QuadFormBatch) else ...
            yield f"given as {label}", lambda twin=twin, first=first: _value(twin, name, at, subject)[first]  # type: ignore[misc]


@np.errstate(all="ignore")
def check(kind: str, seed: int, share: float = 1.0) -> Findings:
    """Of one form. Each comparison is made with the probability `share`."""
    rng, found = np.random.default_rng([seed, *kind.encode()]), Findings()
    subject = KINDS[kind](rng)
    Q = subject.make(1)

    def answer(call: Callable[[], FloatArray], place: str) -> FloatArray | None:
        try:
            with collecting_warnings() as messages, _limited():
                value = call()
        except (ValueError, ConvergenceError):
            messages = ["refused"]
        except Exception as error:  # a crash or a hang is a finding, and the other comparisons go on
            found.failures.append(f"{place} raises {error!r:.100}")
            return None
        found.told += bool(messages)
        return None if messages else value

    for name, at in _cases(subject, Q, rng):
        place = f"{kind}, seed {seed}: {name}({at!r})"
        chosen = [variant for variant in _variants(subject, name, at) if rng.random() < share]
        if not chosen or (first := answer(partial(_value, Q, name, at, subject), place)) is None:
            continue
        for symmetry, call in chosen:
            if (other := answer(call, f"{place} by {symmetry}")) is not None:
                tolerance = 1e-10 if symmetry.startswith("given") else subject.tolerance
                same = (first == other) | (np.isnan(first) & np.isnan(other))
                found.compared[symmetry.partition(" as ")[0]] += 1
                if not np.all(same | (abs(first - other) <= _allowed(Q, name, at, first, tolerance))):
                    worst = np.argmax(np.where(same, 0, np.nan_to_num(abs(first - other), nan=np.inf)))
                    found.failures.append(f"{place} is {first.flat[worst]}, but by {symmetry} {other.flat[worst]}")
    if isinstance(Q, QuadForm | Ratio):
        ends = zip((Q.cdf, Q.sf), Q.support(), strict=True)
        for tail, end in ends:
            beyond = answer(partial(lambda tail, end: np.asarray(tail(end, dps=_DPS) != 0), tail, end), kind)
            found.compared["nothing beyond an end"] += beyond is not None
            if beyond:
                found.failures.append(f"{kind}, seed {seed}: the tail beyond the end {end!r} is not 0")
    return found


def run(seeds: int, executor: Executor | None) -> tuple[str, list[str]]:
    results = list(starmap(check, ((kind, seed) for seed in range(seeds) for kind in KINDS), executor))
    compared = sum((found.compared for found in results), Counter[str]())
    failures = [failure for found in results for failure in found.failures]
    rows = "\n".join(f"| {symmetry} | {count:,} |" for symmetry, count in sorted(compared.items()))
    text = (
        "# Symmetries\n\nWritten by `python -m validation symmetry`. Each function of each kind of form must give the "
        "same answer by every route.\n\n"
        f"{seeds} seeded forms of each of {len(KINDS)} kinds gave {compared.total():,} comparisons, of which "
        f"{len(failures)} failed.\nAnother {sum(found.told for found in results):,} calls warned or were refused, "
        "as the gradients of a series are.\n\n"
        f"| symmetry | comparisons |\n| --- | --- |\n{rows}\n"
    )
    return text, failures
