"""Imhof's integral along the real axis, at either precision."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE, Arithmetic
from qfsym.forms.base import Form
from qfsym.foundation.types import Mp, Values
from qfsym.laws.base import Law
from qfsym.laws.reference.real_axis import DEFAULT_ATOL, Characteristic, RealAxisLaw

_OOURA_RATE = 6  # the constant of Ooura and Mori's (1991) map


def imhof(form: Form, atol: float = DEFAULT_ATOL) -> Law:
    return RealAxisLaw(form, integrate, "imhof", atol)


def integrate(function: Characteristic, depth: float) -> tuple[Values, Values]:
    """Stop at a cutoff if few oscillations come before it; otherwise sum them all."""
    ar = function.arithmetic
    cutoff = function.cutoff(depth)
    budget = 1 << 21 if ar is DOUBLE else 1 << 17
    if cutoff is not None:
        turned = abs(function.polar(np.array([cutoff]), function.x)[1][0])
        # Ooura's rule relies on the oscillation that x causes, and many small terms cancel part of that.
        if function.x == 0 or turned < 10 * depth or 3 * turned < abs(function.x) * cutoff / 2:
            reach = float(ar.log(2 * cutoff + 1))
            return _refine(partial(_truncated, function, reach), 2 * reach + turned, budget, depth, ar)
    if function.x == 0:
        return 0, math.inf
    return _refine(partial(_oscillatory, function, depth), 4 * depth, budget, depth, ar)


def _refine(rule: Callable[[int], Values], start: Values, budget: int, depth: float, ar: Arithmetic) -> tuple[Mp, Mp]:
    count = min(max(32, int(start)), budget // 2)
    value, error = rule(count), math.inf
    goal = max(ar.exp(ar.array(-depth)), 8 * ar.eps())
    while count < budget and not error <= goal * max(1, abs(value)):
        count *= 2
        previous, value = value, rule(count)
        error, last_error = abs(value - previous), error
        if last_error < ar.sqrt(ar.eps()) / 1e3 * max(1, abs(value)) and error > last_error / 4:
            break  # only rounding is left
    return value, error


def _truncated(function: Characteristic, reach: float, count: int) -> Mp:
    """The midpoint rule in t, with u = sinh t. The integrand is even, so it converges geometrically."""
    ar = function.arithmetic
    step = ar.array(reach) / count
    t = ar.array(np.arange(count) + 0.5) * step
    sinh = (ar.expm1(t) - ar.expm1(-t)) / 2
    return np.sum(function(sinh) * (sinh + ar.exp(-t))) * step


def _oscillatory(function: Characteristic, depth: float, count: int) -> Mp:
    """Ooura and Mori's rule, whose nodes close in on the zeros of the sine or cosine of u x / 2.

    The map is phi(t) = t / (1 - exp(-6 sinh t)), with phi(0) = 1/6 and phi'(0) = 1/2.
    """
    ar = function.arithmetic
    frequency = abs(function.x) / 2
    reach = math.asinh((depth + 12 + abs(float(ar.log(frequency)))) / _OOURA_RATE)
    step, total = ar.array(2 * reach) / count, 0
    for offset, wave in ((0.5, ar.cos), (0.0, ar.sin)):
        index = np.arange(-(count // 2), count // 2) + offset
        centre = index == 0
        t = ar.array(np.where(centre, 1, index)) * step
        sinh = (ar.expm1(t) - ar.expm1(-t)) / 2
        below = -ar.expm1(-sinh * _OOURA_RATE)
        slope = (1 - t * (sinh + ar.exp(-t)) * _OOURA_RATE * (1 - below) / below) / below
        angle = np.where(centre, ar.array(1) / _OOURA_RATE, t / below) * (ar.pi() / step)
        amplitude, phase = function.amplitude_and_phase(angle / frequency, 0)
        # sin(phase - u x / 2), split into a cosine wave and a sine wave.
        part = ar.sin(phase) if offset else ar.cos(phase) * (-1 if function.x > 0 else 1)
        total = total + np.sum(amplitude * part * wave(angle) * np.where(centre, 0.5, slope))
    return total * ar.pi() / frequency
