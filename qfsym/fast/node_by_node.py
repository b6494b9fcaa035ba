"""The hyperbola (I7) for a CGF whose values are costly, such as a determinant. See docs/theory/determinants.md."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from qfsym.cgf.protocol import Cgf, Point, find_point
from qfsym.fast.contour import tail_factor, trapezoid
from qfsym.fast.paths import ANGLE, REMAINDER_LENGTH, STEP, hyperbola
from qfsym.foundation.fallback import LOOSE, Tolerance
from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import Array, FloatArray

# A path also serves any x whose saddlepoint is within this many widths, since it then loses under one digit.
_SHARED = 2.0
# A factor on the estimated error. Next to a noncentral term's singularity, the error was ten times its estimate.
_SAFETY = 20
_LARGEST_ERROR = 1e-3  # an integral's error above this is not estimated reliably, and shows that the path is wrong
_GROWTH = 3.0  # an exponent that rises so far above its lowest value shows that the path leans to the wrong side
# The shares of the full angle that are tried, towards the side on which exp(-s x) decays.
_BENDS = (1, -1, 0.25, -0.25, 0)
_FURTHEST = 80  # The path ends at this u. Even an integrand that falls only as s^-1.5 is negligible from about 60 on.
_MOST_HALVINGS = 4  # each halving of the step squares the error, so a path that needs more is the wrong one


@dataclass
class _Saddle:
    """A saddlepoint and the values of K on its paths. K does not depend on x, so nearby points use them again."""

    point: Point
    step: float
    known: dict[tuple[float, float], complex] = field(default_factory=dict)  # K(s) - K(c), by the bend and u


@dataclass
class NodeByNode:
    """Makes a `Cgf` invertible, by evaluating it at one node after another."""

    cgf: Cgf
    tolerance: Tolerance = LOOSE
    on_node: Callable[[], object] | None = None
    saddles: list[_Saddle] = field(default_factory=list)

    @property
    def mean(self) -> float:
        return self.cgf.mean

    def take(self, rows: Array) -> "NodeByNode":
        return self

    def log_integral(self, x: FloatArray, sign: FloatArray, density: bool) -> tuple[FloatArray, FloatArray]:
        values, errors = np.array([self._at(*row, density) for row in zip(x.tolist(), sign.tolist(), strict=True)]).T
        return values, errors

    def _at(self, x: float, sign: float, density: bool) -> tuple[float, float]:
        shared = (each for each in self.saddles if each.point.c * sign > 0 and each.point.serves(x, _SHARED))
        saddle = next(shared, None)
        point = saddle.point if saddle else find_point(self.cgf, x, sign)
        exponent, log_point = point.height - point.c * x, math.log(abs(point.c))
        laplace = exponent + math.log(point.width / math.sqrt(2 * math.pi)) - log_point * (not density)
        if not point.serves(x, _SHARED):  # rounding made the domain seem to end before the saddlepoint
            return laplace, math.inf
        # The tolerance is a share of the logarithm, so a deep tail needs few digits of its integral.
        rounding = point.rounding + EPS * (abs(point.height) + abs(point.c * x))
        goal = min(max(self.tolerance.allowed(max(1, abs(laplace))) / 4, rounding), _LARGEST_ERROR / 10)
        if saddle is None:  # the rule errs by about exp(-2 pi ANGLE / step)
            self.saddles.append(saddle := _Saddle(point, 2 * math.pi * ANGLE / math.log(_SAFETY / goal)))
        best = laplace, math.inf
        for integral, error in self._integrals(saddle, x, density, goal):
            if error < best[1]:
                best = exponent + math.log(integral) + log_point * density, error
            if error <= goal:
                break
        return best[0], best[1] + rounding

    def _integrals(self, saddle: _Saddle, x: float, density: bool, goal: float) -> Iterator[tuple[float, float]]:
        """Yield integrals with their relative errors, on one path after another.

        Many small terms act as a shift of x, so the integrand may decay on either side, and both are tried.
        """
        side = math.copysign(1, x or saddle.point.c)
        for bend in _BENDS:
            for halvings in range(_MOST_HALVINGS + 1):  # a halved step uses the known nodes again
                integral, error = self._along(saddle, x, density, side * bend, saddle.step / 2**halvings, goal)
                if not error < (_LARGEST_ERROR if abs(bend) == 1 or halvings > 2 else math.inf):
                    break
                yield integral, error

    def _along(
        self, saddle: _Saddle, x: float, density: bool, bend: float, step: float, goal: float
    ) -> tuple[float, float]:
        """The integral (D1) up to the first negligible node, in units of exp(K(c) - c x), and its relative error.

        The error is infinite if the integrand grows along this path.
        """
        point = saddle.point
        whole = hyperbola(bend, STEP / step, int(_FURTHEST / step))
        unit = whole.direction * point.width / point.c  # the path's scale, divided by c
        factors = whole.weights * (1 if density else tail_factor(unit * whole.nodes))
        floor = np.log(goal * step / (REMAINDER_LENGTH * 4 * _SAFETY) / abs(factors))
        logarithms, least = [0j], 0.0
        for k in range(1, len(factors)):
            z = complex(whole.direction * point.width * whole.nodes[k])
            if (key := (bend, k * step)) not in saddle.known:
                saddle.known[key] = self.cgf.at(complex(point.c + z.real, abs(z.imag)))[0] - point.height
                if self.on_node:
                    self.on_node()
            # A path that leans to the left lies below the real axis, where K has the conjugate value.
            logarithms.append((saddle.known[key] if z.imag > 0 else saddle.known[key].conjugate()) - z * x)
            if not logarithms[-1].real < least + _GROWTH:
                return math.nan, math.inf
            if (least := min(least, logarithms[-1].real)) == logarithms[-1].real < floor[k]:
                break
        logs, path = np.array(logarithms), hyperbola(bend, STEP / step, len(logarithms))
        integral, error = trapezoid(logs, np.exp(logs) * factors[: len(logs)], path, EPS)
        return integral * abs(unit) / math.pi, _SAFETY * float(error) if integral > 0 else math.inf
