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
AFFORDABLE = 4000  # up to this size, diagonalising takes only seconds, which is better than missing rtol
_FIRST_PAIRS = 12  # the eigenpairs first sought at each end, which are enough if only a few stand out from the bulk
# The next number of eigenpairs is 1 / sqrt(rtol), kept within this range. After that the number doubles.
_USUAL_PAIRS = 24, 100
_FEWEST_PAIRS = 6  # fewer eigenpairs are not worth a run of Lanczos's method
# With 32 probes the standard error is itself known to about an eighth, and 8 steps give a rule that matches 16
# moments. Both are doubled where that is not enough.
_FIRST_PROBES, _FIRST_STEPS = 32, 8
_MOST_PAIRS, _MOST_PROBES, _MOST_STEPS = 400, 512, 64  # chosen limits on the work, which docs/theory/series.md states
_MOST_VECTOR_ENTRIES = 1 << 27  # the limit on the entries of Lanczos's vectors, which is a gigabyte
# At most one eigenpair is sought for so many rows, or Lanczos's vectors would approach a dense matrix.
_SIZE_OVER_PAIRS = 8
_AIM = 0.5  # aim for this share of rtol, because the standard error is itself estimated
_DEPTHS = np.array([math.log10(2), 1, 3, 10, 30, 100])  # the values of -log10 p at which the error is measured
_NEEDED_DEPTH = 10  # a miss at a smaller probability warns only when such a point is asked for
_IMPOSSIBLE = 12  # a given trace that is so many standard errors from its estimate is refused


def estimate(operator: Operator, rtol: float, rng: np.random.Generator) -> tuple[Estimate, float, Traces]:
    """Return the estimate, its largest standard error down to `_NEEDED_DEPTH`, and the traces that it could use."""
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
        more_pairs(_FIRST_PAIRS)  # even if these lie in a cluster, a longer run may still get the whole cluster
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
    # The first row averages all the probes. Each further row leaves one out, for the jackknife.
    shares = np.vstack([np.full(count, 1 / count), (1 - np.eye(count)) / (count - 1)])
    pooled = (shares[:, :, None] * masses).reshape(count + 1, -1)
    cruder_nodes, cruder_masses = probes.rules(steps // 2)
    while True:
        df = calibrated(nodes.ravel(), pooled, sums)
        cruder_df = calibrated(cruder_nodes.ravel(), cruder_masses.reshape(1, -1) / count, sums)
        if df is not None and cruder_df is not None:
            break
        del sums[max(sums)]  # give up the highest trace; the number of eigenvalues alone can always be matched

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
    """Keep the power sums that are more accurate than the probes' estimate of them.

    A trace that contradicts the probes raises a ValueError.
    """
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
    """The worst systematic and random errors in the tails without an end, and their total down to `_NEEDED_DEPTH`."""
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
