"""The highest point of a form's density."""

import math
from functools import partial

import numpy as np

from qfsym.forms.base import Form
from qfsym.foundation.errors import ConvergenceError, collecting_warnings
from qfsym.foundation.inputs import EPS, TINY, Numbers
from qfsym.foundation.precision import to_float
from qfsym.foundation.types import FloatArray
from qfsym.laws.base import Law
from qfsym.laws.derivatives import log_density_slope

# The points tried, in standard deviations from the mean; the mode of a density with one peak lies among them.
_BULK = np.linspace(-4, 4, 65)
# A second, narrow peak can only be next to the shift, so these distances from it are tried too, in the same unit.
_NEAR_THE_SHIFT = 2.0 ** -np.arange(0, 100)
_PEAKS = 2  # the highest peaks that are refined: that of the bulk, and that next to the shift
_LEVEL = 1e-11  # points whose log densities differ by less than this are equally high, to within their errors


def mode(law: Law, form: Form) -> float:
    from scipy import optimize  # slow to import

    centre, spread = map(to_float, law.centre_and_spread())
    if not spread:
        return centre
    weighted, (low, high) = form.weighted, map(to_float, law.support(None))
    shift = low if math.isfinite(low) else high if math.isfinite(high) else to_float(weighted.shift)

    def height(x: FloatArray | float) -> FloatArray:
        values = np.asarray(law.log_values("pdf", Numbers(np.asarray(x))))
        return np.where((values.imag == 0) & ~np.isnan(values), values.real, -np.inf)

    def refined(left: float, right: float) -> float:
        """Find a peak as the root of the slope.

        Where there is no slope, compare heights, which gives half the digits.
        """
        slope = partial(log_density_slope, weighted)
        is_smooth = terms.sigma or not left <= shift <= right or (sum(terms.df) > 4 and low < left and right < high)
        if is_exact and is_smooth and slope(left) > 0 > slope(right):
            return float(optimize.brentq(slope, left, right, xtol=max(EPS * (right - left), TINY), rtol=4 * EPS))
        return left + (right - left) * optimize.fminbound(
            lambda u: -height(left + u * (right - left)), 0, 1, xtol=1e-10
        )

    is_exact, terms = law.is_exact, weighted.exact
    if is_exact and not terms.sigma and (sum(terms.df) < 2 or (sum(terms.df) == 2 and low == -high)):
        return shift  # the density is infinite there
    near = _NEAR_THE_SHIFT * spread if terms.sigma or sum(terms.df) < 6 or not is_exact else np.empty(0)
    near = near[near > to_float(terms.sigma) / 16]
    x = np.unique(np.clip(np.concatenate([centre + _BULK * spread, shift + near, shift - near, [shift]]), low, high))
    with collecting_warnings():
        heights = height(x)
        if is_exact and heights[abs(x - centre).argmin()] == -math.inf:  # the search would pass over the peak
            raise ConvergenceError("the mode was not found, because the density has no value at the mean")
        if heights.max() == math.inf:
            return float(x[heights.argmax()])
        padded = np.pad(heights, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((heights >= padded[:-2]) & (heights >= padded[2:]))
        tops = peaks[np.argsort(-heights[peaks])[:_PEAKS]]
        found = [shift, *(refined(x[max(peak - 1, 0)], x[min(peak + 1, len(x) - 1)]) for peak in tops)]
        heights = height(np.array(found))
    return float(found[np.argmax(heights >= heights.max() - _LEVEL)])
