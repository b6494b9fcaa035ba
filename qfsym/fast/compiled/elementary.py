"""exp, log, sine, cosine and arctangent without calls or branches, so that loops over them vectorise.

The C library's versions take most of the engine's time, and Numba has no vector versions on most machines.
Each reduces its argument to the range of a generated series, and is right to about two units in the last place.
"""

import math

import numpy as np

from qfsym.foundation.compiler import inlined
from qfsym.foundation.precision import mp, working
from qfsym.foundation.types import Mp
from qfsym.generated import numba_kernels as kernels

_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which then stands in the lowest bits
_MANTISSA_BITS, _BIAS = 52, 1023  # the layout of a double, by IEEE 754
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_LARGEST_EXPONENT = 700.0  # exp(708) is about the last that a double holds in both directions
_TAN_1, _TAN_2, _TAN_3 = (math.tan(k * math.pi / 16) for k in (1, 2, 3))


def _split(constant: Mp) -> tuple[float, float]:
    """Split a constant into its first 26 bits and the rest, as Cody and Waite do.

    The product of the first part with a moderate integer is exact.
    """
    head = round(float(constant) * 2**25) / 2**25
    return head, float(constant - head)


with working(40):
    (_LOG_2, _LOG_2_REST), (_QUARTER_TURN, _QUARTER_TURN_REST) = _split(+mp.ln2), _split(mp.pi / 2)


@inlined
def _bits(value: float) -> int:
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@inlined
def _from_bits(bits: int) -> float:
    return np.int64(bits).view(np.float64)


@inlined
def exp(x: float) -> float:
    """The exponential, with x clipped to the range from -700 to 700."""
    x = -_LARGEST_EXPONENT if x < -_LARGEST_EXPONENT else x
    x = _LARGEST_EXPONENT if x > _LARGEST_EXPONENT else x
    rounded = x * (1 / math.log(2)) + _ROUNDER
    count = rounded - _ROUNDER
    power = _from_bits((_bits(rounded) + _BIAS) << _MANTISSA_BITS)
    return power * kernels.exp_series((x - count * _LOG_2) - count * _LOG_2_REST)


@inlined
def log(x: float) -> float:
    """The logarithm of an x that is positive, finite and not subnormal."""
    exponent = (_bits(x) - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = _from_bits(_bits(x) - (exponent << _MANTISSA_BITS))
    count = _from_bits(_ROUNDER_BITS + exponent) - _ROUNDER
    return count * _LOG_2 + (count * _LOG_2_REST + 2 * kernels.atanh_series((mantissa - 1) / (mantissa + 1)))


@inlined
def log1p(x: float) -> float:
    rounded = 1 + x
    return log(rounded) + (x - (rounded - 1)) / rounded


@inlined
def cos_sin(x: float) -> tuple[float, float]:
    rounded = x * (2 / math.pi) + _ROUNDER
    count, quadrant = rounded - _ROUNDER, _bits(rounded)
    rest = (x - count * _QUARTER_TURN) - count * _QUARTER_TURN_REST
    cos, sin = kernels.cos_series(rest), kernels.sin_series(rest)
    cos, sin = (-sin if quadrant & 1 else cos), (cos if quadrant & 1 else sin)
    return (-cos if quadrant & 2 else cos), (-sin if quadrant & 2 else sin)


@inlined
def atan2(y: float, x: float) -> float:
    steep = abs(y) > abs(x)
    low, high = (abs(x) if steep else abs(y)), (abs(y) if steep else abs(x))
    # Rotate by the nearest multiple of pi / 8, which brings the angle within the range of the series.
    sixteenths = (2.0 if low > _TAN_1 * high else 0.0) + (2.0 if low > _TAN_3 * high else 0.0)
    tangent = 1.0 if low > _TAN_3 * high else (_TAN_2 if low > _TAN_1 * high else 0.0)
    angle = sixteenths * (math.pi / 16) + kernels.atan_series((low - tangent * high) / (high + tangent * low))
    angle = math.pi / 2 - angle if steep else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)
