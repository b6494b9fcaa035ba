"""Many points of a ratio as one batch, with a row of weights for each r."""

import numpy as np

from qfsym.cgf.saddle import Saddle
from qfsym.cgf.terms import Terms
from qfsym.fast import engine
from qfsym.fast.means import Contour, Factors
from qfsym.forms.differences import CommonAxes, Differences
from qfsym.forms.matrix.perturbation import Perturbation, saddlepoint_and_depth
from qfsym.forms.matrix.reduction import SMOOTHING_TERMS
from qfsym.foundation.blocks import in_blocks
from qfsym.foundation.fallback import Estimate
from qfsym.foundation.inputs import EPS, TINY
from qfsym.foundation.types import Array, ComplexArray, FloatArray, Kind
from qfsym.generated import numpy_kernels as kernels

_BLOCK_ELEMENTS = 1 << 13  # rows times terms, so that a block's arrays at all nodes stay in the cache
_MATRIX_ELEMENTS = 1 << 21  # the limit on the entries of a block's matrices, which is 16 MB
_LARGEST = 1e280  # beyond this r, the numerator's weights over r may leave the range of doubles


@np.errstate(all="ignore")
def log_values(differences: Differences, r: FloatArray, kind: Kind, check: bool = True) -> Estimate:
    """The log tail or density at each r. A density needs common axes.

    Without `check`, a tail's error leaves out that of its weights.
    """

    def of_block(r: FloatArray) -> Estimate:
        is_in_range = (abs(r) < _LARGEST) & ((abs(r) > 1 / _LARGEST) | (r == 0))
        r = np.where(is_in_range, r, 0)
        scales = np.ldexp(1.0, -np.maximum(np.frexp(r)[1], 0))  # so that no square overflows
        terms, perturbation = differences.at(scales, r * scales)
        inside = is_in_range & (np.minimum(terms.highest, terms.depth) > TINY / EPS)
        if not inside.any():
            return Estimate.unknown(len(r))
        # A row outside the support borrows another's terms, and its result is not used.
        terms = terms.take(np.where(inside, np.arange(len(r)), inside.argmax()))
        error = zeros = np.zeros(len(r))
        if check:
            point, centres = saddlepoint_and_depth(terms, zeros)[0], np.sqrt(terms.noncentralities())
            error = perturbation.effect(point, terms.weights, terms.weights * centres, centres)
        if kind != "pdf":
            return engine.log_values(terms, zeros, kind).plus(error).only(inside)
        assert differences.common_axes is not None
        value, own = _log_density(terms, point, perturbation, differences.common_axes)
        return Estimate(value + np.log(scales), error + own, np.maximum(abs(value + np.log(scales)), 1)).only(inside)

    size = differences.size
    return in_blocks(of_block, min(_BLOCK_ELEMENTS / size, _MATRIX_ELEMENTS / size**2), r)


def _log_density(
    terms: Terms, point: FloatArray, perturbation: Perturbation, axes: CommonAxes
) -> tuple[FloatArray, FloatArray]:
    """The log density by (M13), and the absolute error that it has in addition to the tail's."""

    def mean_squares(gaps: Array) -> Array:
        return axes.df / gaps if axes.nc is None else (axes.df + axes.nc / gaps) / gaps

    def mean_denominator(saddle: Saddle, offsets: ComplexArray) -> Factors:
        gaps = kernels.term_gap(offsets[..., None], saddle.tilted_t[:, None, None]) * saddle.gaps[:, None, None]
        return Factors(mean_squares(gaps) @ axes.bottom)

    squares = mean_squares(kernels.term_gap(point[:, None], terms.weights))
    value, error, *_ = Contour(terms, 0 * point).log_density(mean_denominator)
    # With few terms, the density is not smooth in a weight next to 0. See (M7).
    smoothing = np.sort(abs(terms.weights))[:, -min(SMOOTHING_TERMS, len(axes.top)), None]
    error += np.max(perturbation.matrix / np.maximum(abs(terms.weights), np.maximum(smoothing, TINY)), axis=1)
    return value, error + axes.bottom_error * np.linalg.norm(squares, axis=1) / abs(squares @ axes.bottom)
