"""What the inversion integral needs to know of a distribution. See docs/theory/determinants.md.

The contour integral works on any `Invertible`. A list of weights is one kind. A `Cgf` that is known only through its
values, such as the logarithm of a determinant, is the other.
"""

import math
from dataclasses import dataclass
from typing import Protocol, Self

from qfsym.cgf.saddle import SADDLE_TOLERANCE, Balance, solve_balance
from qfsym.foundation.types import Values

# The complex step that gives K' and K'', as a share of the saddle's width. Their relative error is about its square.
_NEARBY = 0.1
# The largest c, in units of one over the standard deviation. It keeps products of such numbers from overflowing.
_FURTHEST = 1e100
# The largest first guess of c, in the same units. The domain may end at 0.7, and each halving costs a value of K.
_FIRST_REACH = 1e3
_LEAST_RISE = 1e-13  # a floor for c (K'(c) - K'(0)), which is positive unless it is lost in rounding


class Invertible(Protocol):
    """A CGF that knows on which paths it can be integrated."""

    @property
    def mean(self) -> Values: ...

    def take(self, rows: Values) -> Self:
        """The CGFs that belong to the points `rows`."""

    def log_integral(self, x: Values, sign: Values, density: bool) -> tuple[Values, Values]:
        """The log of the tail of sign * Q beyond sign * x, or of the density, and its absolute error."""


class Cgf(Protocol):
    """A cumulant generating function K(s) = log E exp(s Q), known only through its values."""

    @property
    def mean(self) -> float: ...

    @property
    def std(self) -> float:
        """The standard deviation. It only sets a scale, so it need not be accurate."""

    def at(self, s: complex) -> tuple[complex, float]:
        """K(s) and its rounding error, for Im s >= 0. At a real s outside the domain, K is infinite."""


@dataclass(frozen=True)
class Point:
    """A real point c in the domain of K. It is positive for an upper tail and negative for a lower one."""

    c: float
    height: float  # K(c)
    rounding: float
    x: float  # the x for which c solves (D2)
    width: float  # 1 / sqrt(K''(c) + 1 / c^2)

    @classmethod
    def of(cls, cgf: Cgf, c: float, width: float) -> "Point | None":
        """Evaluate the CGF at c, or return None if c is outside its domain. `width` is a first estimate."""
        height, rounding = cgf.at(c)
        if height.real == math.inf:
            return None
        while True:
            step = _NEARBY * min(width, abs(c))
            change = cgf.at(complex(c, step))[0] - height
            width = abs(c) / math.sqrt(max(-2 * change.real * (c / step) ** 2, 0) + 1)
            if not step > 3 * _NEARBY * width:  # otherwise the step was too long to give the derivatives
                return cls(c, height.real, rounding, change.imag / step - 1 / c, width)

    def serves(self, x: float, widths: float = SADDLE_TOLERANCE) -> bool:
        return abs(x - self.x) * self.width <= widths


def find_point(cgf: Cgf, x: float, sign: float) -> Point:
    """Solve (D2) for c, starting from the solution for a normal variable.

    If rounding hides the root, the result is the last point that lay in the domain.
    """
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
