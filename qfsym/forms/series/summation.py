"""The infinite sum of a smooth function with many components, as an integral plus Gregory's correction (G4)."""

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import count

import numpy as np

from qfsym.foundation.precision import mp, to_mp
from qfsym.foundation.types import Array, Mp, ObjectArray

_FIRST_STEP, _HALVINGS = 0.25, 7  # each halving about doubles the digits, so a sum that needs more is not yet smooth
_FAR = 1e25  # a series whose terms do not fall faster than 1 / n at this multiple of its start is taken to diverge
# Two substitutions for the integral. Each maps v in (0, oo) to the index over its start and to the derivative of that,
# and comes with the decades of v to try for each digit. The second is for terms that fall faster than 1 / n only by a
# logarithm.
_STRETCHES = ((lambda v: (1 + v, 1), 2000), (lambda v: (mp.exp(v), mp.exp(v)), 8))


class Diverges(ArithmeticError):
    """Some component of the sum diverges."""


class NotYetSmooth(ArithmeticError):
    """The terms are not yet smooth enough for the integral, which must start further out."""


@functools.cache
def _gregory_weights(points: int) -> list[Fraction]:
    """The weights of f(a), f(a + 1), ... in Gregory's correction 1 / log(1 + D) - 1 / D, for so many points."""
    series = [Fraction(1)]
    for n in range(1, points + 1):
        series.append(-sum((series[n - k] * Fraction((-1) ** k, k + 1) for k in range(1, n + 1)), Fraction(0)))
    return [
        sum((series[n + 1] * (-1) ** (n - i) * math.comb(n, i) for n in range(i, points)), Fraction(0))
        for i in range(points)
    ]


def guard_digits(digits: int) -> int:
    """The extra digits for Gregory's correction, whose differences of order n lose n bits."""
    return 8 + digits // 3


def _weighted_sum(values: Sequence[Array], weights: Sequence[Mp]) -> ObjectArray:
    """The weighted sum of each component. `fdot` rounds only once, so it is much quicker than products and sums."""
    columns = np.reshape(values, (len(values), -1)).T
    return np.array([mp.fdot(column, weights) for column in columns], dtype=object).reshape(values[0].shape)


def sum_from(function: Callable[[Mp], Array], start: int, digits: int, beside: ObjectArray) -> ObjectArray:
    """The sum of function(n) for n >= start. Each component has `digits`, relative to its size plus `beside`."""
    values = [function(mp.mpf(start + i)) for i in range(digits + 4)]
    correction, cruder = (
        _weighted_sum(values[:points], list(map(to_mp, _gregory_weights(points)))) for points in (digits + 4, digits)
    )
    floor = (beside + sum(map(abs, values))) / mp.mpf(10) ** digits
    integral = _integral(function, start, digits, floor)
    if np.any(abs(correction - cruder) > floor + abs(integral) / mp.mpf(10) ** digits):
        raise NotYetSmooth
    return integral + correction


def _integral(function: Callable[[Mp], Array], start: int, digits: int, floor: ObjectArray) -> ObjectArray:
    """The integral from `start` to infinity, by the trapezoid rule in u, where v = exp(sinh u)."""
    for stretch, decades in _STRETCHES:

        def sample(u: Mp, stretch: Callable[[Mp], tuple[Mp, Mp]] = stretch) -> tuple[Mp, ObjectArray, Mp]:
            v = mp.exp(mp.sinh(u))
            ratio, slope = stretch(v)
            return ratio, function(start * ratio), start * slope * v * mp.cosh(u)

        last = math.asinh(math.log(10) * decades * digits)
        total, reach = _outwards(sample, last, floor)
        if reach is not None:
            break
    else:
        raise Diverges
    step, indices = (
        mp.mpf(_FIRST_STEP),
        range(-math.ceil(math.asinh(2.31 * (digits + 5) + math.log(start)) / _FIRST_STEP), 0),
    )
    low, high, estimate = indices.start, reach, None
    for _ in range(_HALVINGS + 1):
        _, values, weights = zip(*(sample(k * step) for k in indices), strict=True)
        total = total + _weighted_sum(values, weights)
        if estimate is not None and np.all(
            abs(total * step - estimate) <= floor + abs(estimate) / mp.mpf(10) ** digits
        ):
            return total * step
        estimate, step, low, high = total * step, step / 2, 2 * low, 2 * high
        indices = range(low + 1, high, 2)
    raise NotYetSmooth


def _outwards(
    sample: Callable[[Mp], tuple[Mp, ObjectArray, Mp]], last: float, floor: ObjectArray
) -> tuple[ObjectArray, int | None]:
    """The rule's sum for u >= 0, and the number of steps after which it is negligible, or None if it never is."""
    total = before = 0 * floor
    for k in count():
        ratio, values, weight = sample(mp.mpf(k * _FIRST_STEP))
        total, sizes = total + values * weight, abs(values) * ratio
        matters = abs(values) * weight > floor
        if k and not matters.any() and np.all(sizes <= before):
            return total, k
        if ratio > _FAR and (matters & (sizes * (1 + 1e-9) >= before)).any():
            raise Diverges
        if k * _FIRST_STEP > last:
            break
        before = sizes
    return total, None
