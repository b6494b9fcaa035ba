"""One method on many forms: in blocks where it can be vectorised, and form by form for the rest."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from qfsym.cgf.terms import Terms
from qfsym.fast import engine
from qfsym.forms.base import Form
from qfsym.forms.ragged import Block, Ragged
from qfsym.foundation.errors import ConvergenceError, collecting_warnings
from qfsym.foundation.fallback import LOOSE, Estimate, Rows, Tolerance, evaluate, one_by_one
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.parallel import starmap
from qfsym.foundation.types import Array, BoolArray, FloatArray, IntArray, Kind, Options
from qfsym.laws import rows as vectorised
from qfsym.laws.evaluation import from_logarithms, quantiles_at, smaller_tails
from qfsym.laws.exact import asked_tolerance
from qfsym.laws.methods import Method, make_law

_COMPILED_FORMS = 8192  # the forms in one task of the compiled engine, which then takes about 20 ms
_FORMS_ALONE = 256  # the forms in one task, if each has a law of its own


@dataclass
class Outcome:
    """A batch's results, and its warnings and errors by the index of their form."""

    values: FloatArray
    warnings: dict[int, str] = field(default_factory=dict)
    errors: dict[int, Exception] = field(default_factory=dict)


def _asked(method: Method, options: Options) -> Tolerance | None:
    return asked_tolerance(**options) if method == "exact" else None


def batch_values(
    forms: Ragged, x: Numbers, kind: Kind, log: bool, method: Method, options: Options, executor: Executor | None = None
) -> Outcome:
    """Each form's tail or density at its own point of x."""
    outcome = Outcome(np.full(forms.count, np.nan))

    def compiled(rows: Rows) -> Estimate | None:
        if method != "exact" or engine.compiled_entries() is None:
            return None
        pieces = ((*arrays, x.floats[part], engine.ASK[kind]) for part, arrays in forms.pieces(_COMPILED_FORMS))
        logs, errors, depths = np.concatenate(list(starmap(engine.end_to_end, pieces, executor)), axis=1)
        logs[forms.bad | x.beyond_doubles()] = errors[forms.bad | x.beyond_doubles()] = np.nan
        errors[[index for index, form in forms.exact.items() if not form.in_range]] = np.inf
        return Estimate(logs if log else np.exp(logs), errors, depths)

    def in_blocks(rows: Rows) -> Estimate:
        chosen = np.zeros(forms.count, dtype=bool)
        chosen[rows] = ~forms.bad[rows]
        tasks = ((block, x.take(block.indices), kind, log, method, options) for block in forms.blocks(chosen))
        _gather(outcome, starmap(_block_values, tasks, executor))
        return Estimate.exact(outcome.values[rows])

    with np.errstate(all="ignore"):
        outcome.values = evaluate(
            [compiled, in_blocks], forms.count, _asked(method, options) or forms.tolerance()
        ).value
    return outcome


def batch_quantiles(
    forms: Ragged, p: Numbers, side: Kind, method: Method, options: Options, executor: Executor | None = None
) -> Outcome:
    tasks = ((block, p.take(block.indices), side, method, options) for block in forms.blocks(~forms.bad))
    return _gather(Outcome(np.full(forms.count, np.nan)), starmap(_block_quantiles, tasks, executor))


def each_alone(
    outcome: Outcome,
    forms: Mapping[int, Form],
    points: Numbers,
    kind: Kind,
    log: bool | None,
    method: Method,
    options: Options,
    executor: Executor | None,
) -> None:
    """Compute these forms again, each by a law of its own. A `log` of None asks for quantiles."""
    indices = np.array(list(forms), dtype=np.intp)
    parts = (indices[start : start + _FORMS_ALONE] for start in range(0, len(indices), _FORMS_ALONE))
    tasks = ((part, [forms[i] for i in part], points.take(part), kind, log, method, options) for part in parts)
    for index in forms:
        outcome.warnings.pop(index, None)
        outcome.errors.pop(index, None)
    _gather(outcome, starmap(_by_their_laws, tasks, executor))


def _by_its_law(
    form_of: Callable[[int], Form],
    points: Numbers,
    kind: Kind,
    log: bool | None,
    method: Method,
    options: Options,
    row: int,
) -> float:
    law, point = make_law(form_of(row), method, options), points.take(row)
    if log is None:
        return quantiles_at(law, kind, False, point, None, None)
    return from_logarithms(np.asarray(law.log_values(kind, point)), kind, log)


def _by_their_laws(
    indices: IntArray,
    forms: list[Form],
    points: Numbers,
    kind: Kind,
    log: bool | None,
    method: Method,
    options: Options,
) -> tuple[IntArray, Outcome]:
    alone = partial(_by_its_law, forms.__getitem__, points, kind, log, method, options)
    return _completed(indices, Estimate.unknown(len(forms)), LOOSE, alone)


def _gather(total: Outcome, parts: Iterable[tuple[Array, Outcome]]) -> Outcome:
    for indices, found in parts:
        total.values[indices] = found.values
        total.warnings |= found.warnings
        total.errors |= found.errors
    return total


@np.errstate(all="ignore")
def _terms_of(block: Block) -> Terms:
    common_df = float(block.df.flat[0]) if block.df.size and block.df.min() == block.df.max() else None
    return Terms.of(block.weights, block.df, block.nc, block.sigma, common_df)


def _block_values(
    block: Block, x: Numbers, kind: Kind, log: bool, method: Method, options: Options
) -> tuple[IntArray, Outcome]:
    alone = partial(_by_its_law, block.form, x, kind, log, method, options)
    terms = _terms_of(block)
    with np.errstate(all="ignore"):
        found = vectorised.log_values(terms, x.floats, kind, method, options)
        found = found._replace(value=found.value if log else np.exp(found.value))
    tolerance = _asked(method, options) or (terms.tolerance() if method == "exact" else LOOSE)
    return _completed(block.indices, found.only(~x.beyond_doubles() & _in_range(block)), tolerance, alone)


def _block_quantiles(
    block: Block, p: Numbers, side: Kind, method: Method, options: Options
) -> tuple[IntArray, Outcome]:
    alone = partial(_by_its_law, block.form, p, side, None, method, options)
    terms, found = _terms_of(block), Estimate.unknown(len(block.indices))
    for kind, log_p, chosen in smaller_tails(p, side, False):
        found = found.put(chosen, vectorised.quantiles_of(terms.take(chosen), kind, log_p[chosen], method))
    return _completed(block.indices, found.only(_in_range(block)), _asked(method, options) or terms.tolerance(), alone)


def _in_range(block: Block) -> BoolArray:
    in_range = np.ones(len(block.indices), dtype=bool)
    in_range[[row for row, form in block.exact.items() if not form.in_range]] = False
    return in_range


def _completed(
    indices: Array, first: Estimate, tolerance: Tolerance, alone: Callable[[int], float]
) -> tuple[Array, Outcome]:
    """Complete a block's results: a form that misses the tolerance falls back on a law of its own.

    That law's warnings and errors are kept in the outcome.
    """
    found = Outcome(first.value)

    def by_its_own_law(row: int) -> float:
        with collecting_warnings() as messages:
            try:
                value = alone(row)
            except (ValueError, ConvergenceError) as error:
                value, found.errors[int(indices[row])] = np.nan, error
        if messages:
            found.warnings[int(indices[row])] = "; ".join(dict.fromkeys(messages))
        return value

    found.values = evaluate([lambda _: first, one_by_one(by_its_own_law, len(indices))], len(indices), tolerance).value
    return indices, found
