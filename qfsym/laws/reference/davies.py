"""Davies's inversion by the midpoint rule on the real axis, at either precision.

A step of 4 pi / span cannot tell Q from Q +- span. So the step's error is the probability further than span from x,
which Chernoff's bound limits. `Characteristic.cutoff` limits the error of ending the sum. If that would take too many
terms, a convergence factor ends the sum early. The part that the factor removes has only high frequencies, so its
transform is narrow, and a far coarser step can sum it.
"""

import math

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE
from qfsym.forms.base import Form
from qfsym.foundation.types import Array, Mp, Values
from qfsym.laws.base import Law
from qfsym.laws.reference.real_axis import DEFAULT_ATOL, Characteristic, RealAxisLaw

_MAX_TERMS = 1 << 22  # a limit on the work and the memory of one sum, whose nodes then take 32 MB
_BAND = 4  # the ratio between successive convergence factors


def davies(form: Form, atol: float = DEFAULT_ATOL) -> Law:
    return RealAxisLaw(form, integrate, "davies", atol)


def _factor(function: Characteristic, u: Array, middle: Values, depth: float) -> Array:
    """An even function that is 1 near 0, 1/2 at `middle` and 0 from twice that, all to exp(-depth)."""
    erfc, steepness = function.arithmetic.erfc, math.sqrt(depth)
    return (erfc((u / middle - 1) * steepness) - erfc((u / middle + 1) * steepness)) / 2


def _midpoints(function: Characteristic, end: Mp, frequency: Mp) -> tuple[Array, Values]:
    """Nodes on (0, end) that integrate every frequency up to `frequency`, and their step."""
    step = 2 * function.arithmetic.pi() / frequency / 1.2
    count = min(int(end / step) + 1, _MAX_TERMS)
    return function.arithmetic.array(np.arange(count) + 0.5) * step, step


def integrate(function: Characteristic, depth: float) -> tuple[Values, Values]:
    ar, x = function.arithmetic, function.x
    error = 4 * ar.exp(ar.array(-depth))
    half_span = max(function.chernoff_end(sign, depth) - sign * x for sign in (1, -1)) / 2
    cutoff = function.cutoff(depth)
    if cutoff is not None and cutoff * half_span < (600 if ar is DOUBLE else 30) * depth:
        u, step = _midpoints(function, cutoff, half_span)
        return np.sum(function(u)) * step, error

    depth += 5
    middle = 4 * depth / half_span
    u, step = _midpoints(function, 2 * middle, half_span + 2 * depth / middle)
    total = np.sum(function(u) * _factor(function, u, middle, depth)) * step
    while cutoff is None or middle < 4 * cutoff:
        if middle > 1e140 and (ar is DOUBLE or ar.log(middle) > 40 * depth):
            return total, math.inf
        probes = ar.array(2.0 ** np.arange(-4, 4)) * middle
        shares = ar.kernels.imhof_frequency(probes[:, None], function.weights, function.df, function.nc)
        frequencies, blur = shares.sum(-1) - x / 2, 2 * depth / middle
        if min(frequencies) > 2 * blur or max(frequencies) < -2 * blur:  # the band sums to nothing
            if max(abs(shares).sum(-1)) < abs(x) / 4 and abs(x) / 4 > 2 * blur:
                break  # and so do all that follow
        else:
            u, step = _midpoints(function, 2 * _BAND * middle, max(abs(frequencies)) + blur)
            if len(u) == _MAX_TERMS:
                return total, math.inf
            band = _factor(function, u, _BAND * middle, depth) - _factor(function, u, middle, depth)
            total = total + np.sum(function(u) * band) * step
        middle = middle * _BAND
    return total, error
