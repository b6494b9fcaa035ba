"""The compiled twin of `fast.integrand`, for one saddle and one stretch of the path.

Real and imaginary parts are rows of one array, and the inner loops run over the nodes, so that every loop vectorises.
"""

import math

from qfsym.fast.compiled import elementary
from qfsym.fast.compiled.saddle import Summary, is_repeated
from qfsym.foundation.compiler import compiled, inlined
from qfsym.foundation.types import FloatArray
from qfsym.generated import numba_kernels as kernels

# The rows of the work array. IMAG holds the phase without its whole turns, which TURNS counts.
NODE_REAL, NODE_IMAG, REAL, IMAG, TURNS, PRODUCT_REAL, PRODUCT_IMAG = range(7)
ROWS = 7
WIDTH = 96  # The most nodes in one stretch. An ordinary path has about 64, so it needs only one.

# So many gaps are multiplied before a logarithm is taken. Their product turns by under pi from node to node, so its
# phase can be followed, and its square stays finite up to u = REACH.
_GROUP = 28
REACH = 12  # the longest path in u; a point that needs more goes to NumPy


@inlined
def _times_gap(real: float, imag: float, node_real: float, node_imag: float, weight: float) -> tuple[float, float]:
    gap_real, gap_imag = kernels.gap_parts(node_real, node_imag, weight)
    return real * gap_real - imag * gap_imag, real * gap_imag + imag * gap_real


@compiled
def _add_log_gaps(work: FloatArray, count: int, factors: FloatArray, start: int, stop: int) -> None:
    """Add the CGF of the one-df terms factors[start:stop] to the exponent. Their number is a multiple of 4."""
    for k in range(count):
        work[PRODUCT_REAL * WIDTH + k], work[PRODUCT_IMAG * WIDTH + k] = 1.0, 0.0
    for j in range(start, stop, 4):
        first, second, third, fourth = factors[j], factors[j + 1], factors[j + 2], factors[j + 3]
        for k in range(count):
            a, b = work[NODE_REAL * WIDTH + k], work[NODE_IMAG * WIDTH + k]
            real, imag = _times_gap(work[PRODUCT_REAL * WIDTH + k], work[PRODUCT_IMAG * WIDTH + k], a, b, first)
            real, imag = _times_gap(real, imag, a, b, second)
            real, imag = _times_gap(real, imag, a, b, third)
            work[PRODUCT_REAL * WIDTH + k], work[PRODUCT_IMAG * WIDTH + k] = _times_gap(real, imag, a, b, fourth)
    for k in range(count):
        real, imag = work[PRODUCT_REAL * WIDTH + k], work[PRODUCT_IMAG * WIDTH + k]
        work[REAL * WIDTH + k] += kernels.central_from_log_gap(elementary.log(real * real + imag * imag) / 2, 1.0)
    for k in range(count):
        phase = elementary.atan2(work[PRODUCT_IMAG * WIDTH + k], work[PRODUCT_REAL * WIDTH + k])
        work[IMAG * WIDTH + k] += kernels.central_from_log_gap(phase, 1.0)
        work[PRODUCT_REAL * WIDTH + k] = phase
    for k in range(count - 1):
        jump = work[PRODUCT_REAL * WIDTH + k] - work[PRODUCT_REAL * WIDTH + k + 1]
        work[TURNS * WIDTH + k + 1] += (1.0 if jump > math.pi else 0.0) - (1.0 if jump < -math.pi else 0.0)


@compiled
def _add_central(work: FloatArray, count: int, weight: float, df: float) -> None:
    for k in range(count):
        a, b = work[NODE_REAL * WIDTH + k], work[NODE_IMAG * WIDTH + k]
        real, imag = kernels.gap_parts(a, b, weight)
        log_size = elementary.log1p(kernels.gap_excess(a, b, weight)) / 2
        work[REAL * WIDTH + k] += kernels.central_from_log_gap(log_size, df)
        work[IMAG * WIDTH + k] += kernels.central_from_log_gap(elementary.atan2(imag, real), df)


@compiled
def _add_noncentral(work: FloatArray, count: int, weight: float, nc: float) -> None:
    for k in range(count):
        real, imag = kernels.noncentral_parts(work[NODE_REAL * WIDTH + k], work[NODE_IMAG * WIDTH + k], weight, nc)
        work[REAL * WIDTH + k] += real
        work[IMAG * WIDTH + k] += imag


@compiled
def list_factors(tilted_t: FloatArray, df: FloatArray, form: Summary, unit: float, factors: FloatArray) -> int:
    """List each weight in `factors` once for each of its df, pad with zeros to a multiple of 4, and return the count.

    Terms whose df is large or fractional are left out.
    """
    count = 0
    if form.is_plain:
        count = len(df)
        for j in range(count):
            factors[j] = tilted_t[j] * unit
    else:
        for j in range(len(df)):
            for _ in range(int(df[j]) if is_repeated(df[j]) else 0):
                factors[count], count = tilted_t[j] * unit, count + 1
    while count % 4:
        factors[count], count = 0.0, count + 1
    return count


@compiled
def fill_exponent(
    work: FloatArray,
    count: int,
    factors: FloatArray,
    tilted_t: FloatArray,
    gaps: FloatArray,
    df: FloatArray,
    nc: FloatArray,
    form: Summary,
    unit: float,
    sigma: float,
    decay_rate: float,
) -> None:
    """Compute the exponent at the first `count` nodes of `work`. `sigma` and `decay_rate` are in the path's unit."""
    for k in range(count):
        a, b = work[NODE_REAL * WIDTH + k], work[NODE_IMAG * WIDTH + k]
        work[REAL * WIDTH + k], work[IMAG * WIDTH + k] = kernels.normal_parts(a, b, sigma, decay_rate)
        work[TURNS * WIDTH + k] = 0.0
    for start in range(0, len(factors), _GROUP):
        _add_log_gaps(work, count, factors, start, min(start + _GROUP, len(factors)))
    for j in range(0 if form.is_plain and form.is_central else len(df)):
        if not is_repeated(df[j]):
            _add_central(work, count, tilted_t[j] * unit, df[j])
        if nc[j] != 0:
            _add_noncentral(work, count, tilted_t[j] * unit, kernels.tilted_nc(nc[j], gaps[j]))
