"""A cumulant generating function that is known only by its values, and its saddlepoint: docs/theory/determinants.md."""

import math
from dataclasses import dataclass
from typing import Protocol

from qfsym.cgf.saddle import ROUGHLY

_MOST_STEPS = 200
_NEARBY = 0.1  # of the saddle's width: the complex step that gives both derivatives, to about its square
_FURTHEST = 1e13  # of c times the standard deviation. Beyond it, x is within round-off of an end of the support


class Cgf(Protocol):
    """K(s) = log E exp(s Q), on the one path that every determinant allows, which is vertical."""

    @property
    def mean(self) -> float: ...

    @property
    def std(self) -> float:
        """It only sets a scale, and may be rough."""

    @property
    def most_nodes(self) -> int:
        """That one integral may spend."""

    def at(self, s: complex) -> tuple[complex, float]:
        """K(s) and its rounding error, for Im s >= 0. At a real s outside the domain, K is infinite."""


@dataclass(frozen=True)
class Point:
    """A real c near the root of (D2), with the sign of the tail."""

    c: float
    height: float  # K(c)
    rounding: float
    x: float  # for which c is the root
    width: float  # 1 / sqrt(K''(c) + 1 / c^2)

    def serves(self, x: float, widths: float = ROUGHLY) -> bool:
        return abs(x - self.x) * self.width <= widths


def find_point(cgf: Cgf, x: float, sign: float) -> Point | None:
    """By Newton's method, in a bracket whose upper end may be the domain's. None if x is not inside the support."""
    score = sign * (x - cgf.mean) / cgf.std
    size, width = (score + math.hypot(score, 2)) / (2 * cgf.std), 1 / cgf.std
    low, high = 0.0, math.inf
    for _ in range(_MOST_STEPS):
        if not size * cgf.std < _FURTHEST:
            break
        c, (height, rounding) = sign * size, cgf.at(sign * size)
        if height.real == math.inf:
            high, size = size, (low + size) / 2
            continue
        step = _NEARBY * min(width, size, high - size)
        change = cgf.at(complex(c, step))[0] - height
        width = 1 / math.sqrt(max(-2 * change.real / step**2, 0) + 1 / c**2)
        if step > 3 * _NEARBY * width:  # the step was too long for the derivatives
            continue
        point = Point(c, height.real, rounding, change.imag / step - 1 / c, width)
        if point.serves(x):
            return point
        move = sign * (x - point.x) * width**2
        low, high = (size, high) if move > 0 else (low, size)
        size = size + move if low < size + move < high else (low + high) / 2
    return None
