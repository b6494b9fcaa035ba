"""The contour's rule and error estimate on a vertical path, for a CGF whose every node is costly."""

import math
from collections.abc import Callable

import numpy as np

from qfsym.cgf.protocol import Cgf, Point, find_point
from qfsym.cgf.tails import CLEARLY_SMALLER, orient
from qfsym.cgf.terms import LOOSE_TOLERANCE
from qfsym.fast.contour import trapezoid
from qfsym.fast.paths import vertical_path
from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import Kind

# In widths. For a Gaussian, twice this step errs by exp(-2 (pi / 1.1)^2) = 8e-8, whose square is the estimate.
_STEP = 0.55
_POLE_STEPS = 4.8  # between c and the pole at 0, which costs that rule exp(-4.8 pi) = 3e-7
_SHARED = 2.0  # widths: within this of its own x, a path loses under a digit
_AIM = LOOSE_TOLERANCE / 8
_SAFETY = 50  # next to a noncentral term's singularity, the error was found to be ten times its estimate
_ROUGHEST = 1e-2  # of an integral: a larger error is not estimated reliably


class Inversion:
    """K at a node does not depend on x, so the paths are kept for the next points."""

    def __init__(self, cgf: Cgf) -> None:
        self._cgf = cgf
        self._paths: list[tuple[Point, dict[float, complex]]] = []

    def log_value(self, x: float, kind: Kind, on_node: Callable[[], object]) -> tuple[float, float]:
        """A logarithm, and its error in tolerances."""
        sign = 1.0 if x >= self._cgf.mean else -1.0
        value, error = self._log_integral(x, sign, kind == "pdf", on_node)
        if kind != "pdf" and value > CLEARLY_SMALLER:
            sign = -sign
            value, error = self._log_integral(x, sign, False, on_node)
        error /= max(1, abs(value)) * LOOSE_TOLERANCE
        return float(value if kind == "pdf" else orient(value, sign, kind)), error

    def _log_integral(self, x: float, sign: float, density: bool, on_node: Callable[[], object]) -> tuple[float, float]:
        """(D1). The step is halved, which keeps every node, until the error is small enough."""
        shared = (path for path in self._paths if path[0].c * sign > 0 and path[0].serves(x, _SHARED))
        if (path := next(shared, None)) is None:
            if (found := find_point(self._cgf, x, sign)) is None:
                return math.nan, math.inf
            self._paths.append(path := (found, {0.0: 0j}))
        point, known = path
        size, exponent = abs(point.c), point.height - point.c * x
        # The tolerance is a share of the logarithm, so a deep tail needs few digits of its integral.
        goal = min(_AIM * max(1, -exponent + math.log(size / point.width)), _ROUGHEST / 10)
        step = min(_STEP * point.width, size / _POLE_STEPS)
        best, rounding = (math.nan, math.inf), point.rounding + EPS * (abs(point.height) + abs(point.c * x))
        while True:
            logarithms: list[complex] = []
            while len(logarithms) < self._cgf.most_nodes:
                t = step * len(logarithms)
                if t not in known:
                    known[t] = self._cgf.at(complex(point.c, t))[0] - point.height
                    on_node()
                logarithms.append(known[t] - 1j * t * x)
                # On a vertical path the integrand only falls.
                if known[t].real + math.log(len(logarithms)) < math.log(goal * point.width / step / 8 / _SAFETY):
                    break
            nodes, logs = vertical_path(step / size, len(logarithms)), np.array(logarithms)
            values = np.exp(logs) * nodes.weights / (1 if density else 1 + sign * nodes.nodes)
            integral, error = trapezoid(logs, values, nodes, EPS)
            error *= _SAFETY
            if integral > 0 and error < best[1]:
                best = exponent + math.log(integral / math.pi * (size if density else 1)), float(error)
            if best[1] <= max(goal, rounding) or 2 * len(logarithms) > self._cgf.most_nodes:
                return best[0], best[1] + rounding if best[1] <= _ROUGHEST else math.inf
            step /= 2
