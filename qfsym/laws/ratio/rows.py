"""A grid of a central ratio as one batch, with a row of weights for each r."""

from collections.abc import Callable

import numpy as np

from qfsym.cgf.saddle import Saddle
from qfsym.cgf.terms import Terms
from qfsym.fast import engine
from qfsym.fast.means import Contour, Factors
from qfsym.forms.differences import CommonAxes
from qfsym.forms.matrix.perturbation import Perturbation, saddlepoint_and_depth
from qfsym.forms.matrix.reduction import SMOOTHING_TERMS
from qfsym.foundation.blocks import in_blocks
from qfsym.foundation.fallback import Estimate
from qfsym.foundation.types import ComplexArray, FloatArray, Kind
from qfsym.generated import numpy_kernels as kernels

_BLOCK_ELEMENTS = 1 << 13  # rows times terms, so that a block's arrays at all nodes stay in the cache
_SAFE = 1e100  # no square of a larger r, or of the weights it gives, is sure to be a double


@np.errstate(all="ignore")
def log_values(
    weights_at: Callable[[FloatArray], tuple[FloatArray, Perturbation]],
    size: int,
    r: FloatArray,
    kind: Kind,
    axes: CommonAxes | None = None,
    check: bool = True,
) -> Estimate:
    """A density needs the `axes`. Without `check`, a tail's error leaves out that of its weights."""

    def of_block(r: FloatArray) -> Estimate:
        weights, perturbation = weights_at(np.where(abs(r) < _SAFE, r, 0))
        inside = (abs(r) < _SAFE) & (weights.min(axis=1) < 0) & (weights.max(axis=1) > 0) & (size > 1)
        if not inside.any():
            return Estimate.unknown(len(r))
        weights[~inside] = weights[inside.argmax()]  # a stand-in, whose result is not used
        terms, zeros = Terms.of(weights, np.ones(size), None, np.zeros(len(r)), 1.0), np.zeros(len(r))
        point = saddlepoint_and_depth(terms, zeros)[0] if check else zeros
        error = perturbation.effect(point, weights, 0 * weights) if check else zeros
        if axes is not None and kind == "pdf":
            value, own = _log_density(terms, point, perturbation, axes)
            return Estimate(value, error + own, np.maximum(abs(value), 1)).only(inside)
        return engine.log_values(terms, zeros, kind).plus(error).only(inside)

    return in_blocks(of_block, _BLOCK_ELEMENTS / size, r)


def _log_density(
    terms: Terms, point: FloatArray, perturbation: Perturbation, axes: CommonAxes
) -> tuple[FloatArray, FloatArray]:
    """(M13), and its absolute error beyond that of the tail."""

    def mean_denominator(saddle: Saddle, offsets: ComplexArray) -> Factors:
        gaps = kernels.term_gap(offsets, saddle.tilted_t[..., None])  # as shares of those at the saddle
        return Factors((axes.bottom / saddle.gaps)[:, None] @ (1 / gaps))

    variances = 1 / kernels.term_gap(point[:, None], terms.weights)
    value, error, *_ = Contour(terms, 0 * point).log_density(mean_denominator)
    # (M7): with few terms, the density is not smooth in a weight next to 0.
    smoothing = np.sort(abs(terms.weights))[:, -min(SMOOTHING_TERMS, len(axes.top))]
    error += perturbation.matrix.max(axis=1) / smoothing
    return value, error + axes.bottom_error * np.linalg.norm(variances, axis=1) / abs(variances @ axes.bottom)
