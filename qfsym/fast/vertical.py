"""The contour's rule and error estimate on a vertical path, for a CGF whose every node is costly."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from qfsym.cgf.protocol import Cgf, Point, find_point
from qfsym.fast.contour import tail_factor, trapezoid
from qfsym.fast.paths import vertical_path
from qfsym.foundation.fallback import LOOSE
from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import Array, FloatArray

# In widths. For a Gaussian, twice this step errs by exp(-2 (pi / 1.1)^2) = 8e-8, whose square is the estimate.
_STEP = 0.55
_POLE_STEPS = 4.8  # between c and the pole at 0, which costs that rule exp(-4.8 pi) = 3e-7
_SHARED = 2.0  # widths: within this of its own x, a path loses under a digit
_AIM = LOOSE.relative / 8
_SAFETY = 50  # next to a noncentral term's singularity, the error was found to be ten times its estimate
_LARGEST_ERROR = 1e-2  # of an integral: a larger error is not estimated reliably


@dataclass
class VerticalLines:
    """A `Cgf` as an `Invertible`. K at a node does not depend on x, so the paths are kept for the next points."""

    cgf: Cgf
    on_node: Callable[[], object] | None = None
    paths: list[tuple[Point, dict[float, complex]]] = field(default_factory=list)

    @property
    def mean(self) -> float:
        return self.cgf.mean

    def take(self, rows: Array) -> "VerticalLines":
        return self

    def log_integral(self, x: FloatArray, sign: FloatArray, density: bool) -> tuple[FloatArray, FloatArray]:
        values, errors = np.array([self._at(*row, density) for row in zip(x.tolist(), sign.tolist(), strict=True)]).T
        return values, errors

    def _at(self, x: float, sign: float, density: bool) -> tuple[float, float]:
        """(D1). The step is halved, which keeps every node, until the error is small enough."""
        shared = (path for path in self.paths if path[0].c * sign > 0 and path[0].serves(x, _SHARED))
        if (path := next(shared, None)) is None:
            if (found := find_point(self.cgf, x, sign)) is None:
                return math.nan, math.inf
            self.paths.append(path := (found, {0.0: 0j}))
        point, known = path
        size, exponent = abs(point.c), point.height - point.c * x
        # The tolerance is a share of the logarithm, so a deep tail needs few digits of its integral.
        goal = min(_AIM * max(1, -exponent + math.log(size / point.width)), _LARGEST_ERROR / 10)
        step = min(_STEP * point.width, size / _POLE_STEPS)
        best, rounding = (math.nan, math.inf), point.rounding + EPS * (abs(point.height) + abs(point.c * x))
        while True:
            logarithms: list[complex] = []
            while len(logarithms) < self.cgf.most_nodes:
                t = step * len(logarithms)
                if t not in known:
                    known[t] = self.cgf.at(complex(point.c, t))[0] - point.height
                    if self.on_node:
                        self.on_node()
                logarithms.append(known[t] - 1j * t * x)
                # On a vertical path the integrand only falls.
                if known[t].real + math.log(len(logarithms)) < math.log(goal * point.width / step / 8 / _SAFETY):
                    break
            nodes, logs = vertical_path(step / size, len(logarithms)), np.array(logarithms)
            values = np.exp(logs) * nodes.weights * (1 if density else tail_factor(None, sign * nodes.nodes))
            integral, error = trapezoid(logs, values, nodes, EPS)
            error *= _SAFETY
            if integral > 0 and error < best[1]:
                best = exponent + math.log(integral / math.pi * (size if density else 1)), float(error)
            if best[1] <= max(goal, rounding) or 2 * len(logarithms) > self.cgf.most_nodes:
                return best[0], best[1] + rounding if best[1] <= _LARGEST_ERROR else math.inf
            step /= 2
