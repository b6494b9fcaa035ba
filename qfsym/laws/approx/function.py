"""What a user's plain function for the upper tail says about either tail, and how finely its numbers can say it."""

import math
from collections.abc import Callable

import numpy as np

from qfsym.foundation.inputs import TINY
from qfsym.foundation.precise_number import PreciseNumber
from qfsym.foundation.precision import DOUBLE_DPS, mp, working
from qfsym.foundation.types import Kind, Mp
from qfsym.laws.base import to_double

_RESOLVED = 1e6  # roundings that a tail must span to count as measured


def _number(result: object) -> tuple[Mp, Mp, Mp]:
    """The value, exactly; its relative spacing; and the least number of its type that has all its digits."""
    value: Mp = np.asarray(result).reshape(())[()]
    if hasattr(value, "evalf"):  # SymPy's
        value = value if value.is_Float else value.evalf(60)
    if not hasattr(value, "_mpf_"):
        limits = np.finfo(value.dtype if isinstance(value, np.floating) else float)
        return mp.mpf(float(value)), mp.mpf(max(float(limits.epsneg), 2.0**-53)), mp.mpf(max(float(limits.tiny), TINY))
    # An mpf does not remember its precision, and a short one may be exact or may have been rounded at mpmath's default.
    bits = value._dps * math.log2(10) if isinstance(value, PreciseNumber) else max(value._mpf_[3], 53)
    return mp.make_mpf(value._mpf_), mp.mpf(2) ** -bits, mp.zero


def log_tail(function: Callable[[float], object], kind: Kind, x: float) -> tuple[complex, float]:
    """The logarithm, complex for a negative tail; and that of the least tail which the function's result resolves."""
    result = function(x)
    with working(DOUBLE_DPS + 5):
        upper, spacing, least = _number(result)
        value, floor = (upper, least) if kind == "sf" else (1 - upper, _RESOLVED * spacing)
        return to_double(mp.log(value)), float(mp.log(min(floor, 1e-3)))
