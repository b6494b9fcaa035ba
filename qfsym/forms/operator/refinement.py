"""Add eigenpairs, probes and steps to an operator's estimate until it is good enough, or more would cost too much.

The numbered rules are those at the end of docs/theory/series.md.
"""

import math

import numpy as np

from qfsym.cgf.terms import Terms
from qfsym.fast import quantiles
from qfsym.forms.matrix.form import MatrixForm
from qfsym.forms.operator.estimate import Estimate
from qfsym.forms.operator.probing import (
    NEGLIGIBLE,
    Deflated,
    Probes,
    calibrated,
    condensed,
    remaining_sums,
    without_roundoff,
)
from qfsym.forms.operator.products import Operator, Traces
from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import FloatArray

SMALL = 1500  # up to this size, diagonalising is quicker than probing: both take 0.3 s for a neighbour graph
AFFORDABLE = 4000  # and up to this, it takes seconds, which is better than to miss rtol
_FIRST_PAIRS = 12  # at each end. They are enough where a few eigenvalues stand out from a bulk
_USUAL_PAIRS = 24, 100  # the range of the next number tried, which is 1 / sqrt(rtol). After that it doubles
_FEWEST_PAIRS = 6  # that are worth a run of Lanczos's method
_FIRST_PROBES, _FIRST_STEPS = 32, 8
_MOST_PAIRS, _MOST_PROBES, _MOST_STEPS = 400, 512, 64
_MOST_VECTOR_ENTRIES = 1 << 27  # a gigabyte
_SIZE_OVER_PAIRS = 8  # at least, so that Lanczos's vectors stay far from a square array
_AIM = 0.5  # of rtol, because the standard error is itself estimated
_DEPTHS = np.array([math.log10(2), 1, 3, 10, 30, 100])  # -log10 p
_NEEDED_DEPTH = 10  # a miss further out warns only when such a point is asked for
_IMPOSSIBLE = 12  # standard errors between a trace and its estimate


def estimate(operator: Operator, rtol: float, rng: np.random.Generator) -> tuple[Estimate, float, Traces]:
    """The estimate, its largest standard error at the depths that every user needs, and the traces it had."""
    if operator.size <= SMALL:
        return _diagonalised(operator), 0.0, (0.0, 0.0)
    deflated, traces, steps = Deflated(operator, rng), operator.traces(), _FIRST_STEPS
    ends = deflated.probe(2, 3 * _FIRST_STEPS).rules()[0]
    deflated.scale = max(deflated.scale, abs(ends).max())
    signs = [
        sign for sign in (1, -1) if (sign * ends).max() > deflated.floor and (sign > 0 or not operator.is_semidefinite)
    ]
    most_pairs = min(_MOST_PAIRS, operator.size // _SIZE_OVER_PAIRS, _MOST_VECTOR_ENTRIES // (3 * operator.size))
    usual_pairs = round(np.clip(rtol**-0.5, *_USUAL_PAIRS))

    def more_pairs(wanted: int) -> bool:
        count = min(wanted, (most_pairs - len(deflated.values)) // len(signs))
        return count >= _FEWEST_PAIRS and max(deflated.deflate(count, sign) for sign in signs) == count

    if may_deflate := bool(signs):
        more_pairs(_FIRST_PAIRS)  # if these lie in a cluster, a longer run may still take all of it
    probes = deflated.probe(_FIRST_PROBES, steps)
    while True:
        found = _from_probes(deflated, probes, traces)
        systematic, random, needed = _worst_errors(found)
        count = len(probes.masses)
        wanted = count * (random / (_AIM * rtol)) ** 2
        if math.hypot(systematic, random) <= _AIM * rtol:
            break
        if systematic > random and steps < _MOST_STEPS:  # rule 1
            steps *= 2
        elif may_deflate and (wanted > 2 * count or systematic > random):  # rule 2
            at_each_end = len(deflated.values) // len(signs)
            may_deflate = more_pairs(max(usual_pairs - at_each_end, at_each_end))
        elif random > systematic and count < _MOST_PROBES and count * (needed / rtol) ** 2 < 4 * _MOST_PROBES:  # rule 3
            probes += deflated.probe(min(count, _MOST_PROBES - count), steps)
            continue
        else:
            break
        probes = deflated.probe(count, steps)
    if needed > rtol and operator.size <= AFFORDABLE:
        return _diagonalised(operator), 0.0, (0.0, 0.0)
    return found, needed, traces


def _diagonalised(operator: Operator) -> Estimate:
    matrix = operator.times(np.eye(operator.size))
    values = MatrixForm.of(matrix, None, None, None, 0).reduction.weights
    noise = operator.noise * abs(values).max(initial=0)
    nothing = np.empty(0)
    return Estimate(
        values[without_roundoff(values, NEGLIGIBLE * noise, operator.is_semidefinite)],
        nothing,
        nothing,
        np.empty((0, 0)),
        nothing,
        nothing,
        noise,
    )


def _from_probes(deflated: Deflated, probes: Probes, traces: Traces) -> Estimate:
    nodes, masses = probes.rules()
    count, steps = nodes.shape
    sums = _usable(remaining_sums(deflated, traces), nodes, masses, deflated, traces)
    # The mean over all probes, and over all but each one.
    shares = np.vstack([np.full(count, 1 / count), (1 - np.eye(count)) / (count - 1)])
    pooled = (shares[:, :, None] * masses).reshape(count + 1, -1)
    cruder_nodes, cruder_masses = probes.rules(steps // 2)
    while True:
        df = calibrated(nodes.ravel(), pooled, sums)
        cruder_df = calibrated(cruder_nodes.ravel(), cruder_masses.reshape(1, -1) / count, sums)
        if df is not None and cruder_df is not None:
            break
        del sums[max(sums)]  # the count alone can always be met

    def rule(values: FloatArray, amounts: FloatArray) -> tuple[FloatArray, FloatArray]:
        present = amounts[0] > EPS
        values, amounts = values.ravel()[present], amounts[:, present]
        kept = without_roundoff(values, deflated.floor, deflated.operator.is_semidefinite)
        values, amounts = condensed(values[kept], amounts[:, kept], 2 * steps)
        return values[amounts[0] > 0], amounts[:, amounts[0] > 0]

    (nodes, df), (cruder_nodes, cruder_df) = rule(nodes, df), rule(cruder_nodes, cruder_df)
    jackknife = (df[1:] - df[1:].mean(axis=0)) * math.sqrt(1 - 1 / count)
    noise = deflated.operator.noise * deflated.scale
    return Estimate(deflated.values, nodes, df[0], jackknife, cruder_nodes, cruder_df[0], noise)


def _usable(
    sums: dict[int, float], nodes: FloatArray, masses: FloatArray, deflated: Deflated, traces: Traces
) -> dict[int, float]:
    """Those that the trace's own rounding leaves more exact than the probes. One that contradicts them is an error."""
    usable = {0: sums[0]}
    for order, trace in enumerate(traces, start=1):
        if trace is not None:
            each = np.sum(masses * nodes**order, axis=1)
            size = np.sum(abs(deflated.values) ** order) + np.sum(masses * abs(nodes) ** order) / len(each)
            if abs(each.mean() - sums[order]) > _IMPOSSIBLE * each.std() / math.sqrt(len(each) - 1) + 1e-3 * size:
                raise ValueError(
                    f"traces gives {trace:.6g} for tr A{'^2' * (order - 1)}, but products with A show about "
                    f"{trace + each.mean() - sums[order]:.3g}"
                )
            if each.std() > NEGLIGIBLE * deflated.operator.noise * size:
                usable[order] = sums[order]
    return usable


def _worst_errors(found: Estimate) -> tuple[float, float, float]:
    """The systematic and the random error in the tails that have no end, and the two together at moderate depths."""
    weights, df = found.terms
    if not weights.size:
        return 0.0, 0.0, 0.0
    terms = Terms.of(weights, df, None, 0.0)
    ends = [(1, terms.highest), (-1, terms.depth)]
    levels = -math.log(10) * _DEPTHS
    x = np.concatenate(
        [sign * quantiles.starts(sign * terms.mean, terms.std, top, levels)[0] for sign, top in ends if top]
    )
    systematic, random = found.errors(terms, x)
    needed = np.resize(_DEPTHS <= _NEEDED_DEPTH, len(x))
    return float(systematic.max()), float(random.max()), float(np.hypot(systematic, random)[needed].max())
