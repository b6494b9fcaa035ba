"""What the inversion integral needs of a distribution: docs/theory/determinants.md.

`Invertible` is all that the contour asks for. A list of weights is one case of it. A `Cgf` that is known only by its
values is another.
"""

import math
from dataclasses import dataclass
from typing import Protocol, Self

from qfsym.cgf.saddle import SADDLE_TOLERANCE, Balance, solve_balance
from qfsym.foundation.types import Values

_NEARBY = 0.1  # of the saddle's width: the complex step that gives both derivatives, to about its square
_FURTHEST = 1e100  # of c times the standard deviation, so that no product overflows
_FIRST_REACH = 1e3  # of the same product. The domain may end at 0.7, and each halving costs a value of K
_LEAST_RISE = 1e-13  # of a difference that is positive but for rounding


class Invertible(Protocol):
    """A CGF together with the paths on which it may be integrated."""

    @property
    def mean(self) -> Values: ...

    def take(self, rows: Values) -> Self:
        """The CGFs of some of the points."""

    def log_integral(self, x: Values, sign: Values, density: bool) -> tuple[Values, Values]:
        """The log of the tail of sign * Q beyond sign * x, or of the density, and its absolute error."""


class Cgf(Protocol):
    """K(s) = log E exp(s Q)."""

    @property
    def mean(self) -> float: ...

    @property
    def std(self) -> float:
        """It only sets a scale, and need not be accurate."""

    def at(self, s: complex) -> tuple[complex, float]:
        """K(s) and its rounding error, for Im s >= 0. At a real s outside the domain, K is infinite."""


@dataclass(frozen=True)
class Point:
    """A real c in the domain, with the sign of the tail."""

    c: float
    height: float  # K(c)
    rounding: float
    x: float  # for which c is the root of (D2)
    width: float  # 1 / sqrt(K''(c) + 1 / c^2)

    @classmethod
    def of(cls, cgf: Cgf, c: float, width: float) -> "Point | None":
        """None outside the domain. `width` is a first estimate."""
        height, rounding = cgf.at(c)
        if height.real == math.inf:
            return None
        while True:
            step = _NEARBY * min(width, abs(c))
            change = cgf.at(complex(c, step))[0] - height
            width = abs(c) / math.sqrt(max(-2 * change.real * (c / step) ** 2, 0) + 1)
            if not step > 3 * _NEARBY * width:  # or else the step was too long for the derivatives
                return cls(c, height.real, rounding, change.imag / step - 1 / c, width)

    def serves(self, x: float, widths: float = SADDLE_TOLERANCE) -> bool:
        return abs(x - self.x) * self.width <= widths


def find_point(cgf: Cgf, x: float, sign: float) -> Point:
    """The root of (D2), from that of a normal variable. If rounding hides it, the last point that was in the domain."""
    excess, points = sign * (x - cgf.mean), list[Point]()

    def balance(size: float) -> Balance:
        if not size * cgf.std < _FURTHEST:
            return Balance(math.nan, 1.0, 1.0, 1.0, 1.0)
        if (point := Point.of(cgf, sign * size, points[-1].width if points else 1 / cgf.std)) is None:
            return Balance(math.inf, 1.0, 1.0, 1.0, 1.0)
        points.append(point)
        rise = max(point.c * (point.x - cgf.mean) + 1, _LEAST_RISE)  # c (K'(c) - K'(0))
        up, down = rise + size * max(-excess, 0), 1 + size * max(excess, 0)
        return Balance(up, down, (size / point.width) ** 2 - 1, 1.0, 1.0)

    score = excess / cgf.std
    solve_balance(balance, min((score + math.hypot(score, 2)) / 2, _FIRST_REACH) / cgf.std)
    return points[-1]
