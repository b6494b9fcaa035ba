"""Parameterisations: the coordinates eta in which the sampler draws.

Any one-to-one map gives the same limit. A good one makes the saddlepoint density nearly normal.
The equations are those of docs/theory/simulation.md.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, optimize

from qfsym.foundation.inputs import one_of
from qfsym.foundation.types import Array, FloatArray, IntArray, Values
from qfsym.sas import newton
from qfsym.sas.conditional import Conditional
from qfsym.sas.family import Parameterization, SymbolicMap
from qfsym.sas.newton import State

_ROOT_STEP = 0.5  # between the knots of the spline, in standard deviations. It affects only efficiency


@dataclass
class Draws:
    u: FloatArray
    # The log density of eta, up to a constant. It is -inf for a draw without weight, and NaN where the solver failed.
    log_density: FloatArray
    deviance: FloatArray  # twice the fall of the exponent from the mode: the likelihood ratio statistic


class Chart(ABC):
    def __init__(self, conditional: Conditional, depth: float) -> None:
        self.conditional, self.depth = conditional, depth

    @abstractmethod
    def draws(self, eta: Array) -> Draws: ...

    @abstractmethod
    def normal_approximation(self, state: State) -> tuple[Array, Array]:
        """The coordinates eta of one state, and the covariance of eta under that state's tilt."""

    def _finish(self, u: FloatArray, state: State, status: IntArray, log_factor: FloatArray) -> Draws:
        fall = self.conditional.height - state.exponent()
        log_density = np.where((status == newton.NO_WEIGHT) | (fall > self.depth), -np.inf, log_factor - fall)
        return Draws(u, np.where((status == newton.FAILED) | (log_density == np.inf), np.nan, log_density), 2 * fall)


class MeanChart(Chart):
    """Draws u itself, so eta = u, with the density (A1)."""

    def _to_u(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The point u for each eta, and the derivative of each coordinate of u in its own eta."""
        return eta, np.ones_like(eta)

    def _from_u(self, u: FloatArray) -> FloatArray:
        return u

    def draws(self, eta: FloatArray) -> Draws:
        u, slopes = self._to_u(eta)
        state, status = self.conditional.at_means(u, self.depth)
        determinant = newton.log_determinant(newton.cholesky(state.hessian))
        return self._finish(u, state, status, np.log(slopes).sum(1) - determinant / 2)

    def normal_approximation(self, state: State) -> tuple[FloatArray, FloatArray]:
        eta = self._from_u(state.gradient[0, self.conditional.free])
        slopes = self._to_u(eta[None])[1][0]
        return eta, self.conditional.covariance(state)[0] / slopes / slopes[:, None]


class RootChart(MeanChart):
    """Each eta is the signed root of its own coordinate's deviance, which is nearly standard normal.

    The map is a monotone spline through a few solved points, continued by straight lines. It need
    not be exact: the weights use the spline's own derivative.
    """

    def __init__(self, conditional: Conditional, depth: float, reach: float) -> None:
        super().__init__(conditional, depth)
        self.splines = [_monotone_spline(*np.array(sorted(table)).T) for table in self._tabulate(reach)]

    def _tabulate(self, reach: float) -> list[list[tuple[float, float, float]]]:
        """For each coordinate, a table of (root, u, du / droot), found by moving its own tilt both ways from
        the mode.
        """
        conditional, size = self.conditional, len(self.conditional.free)
        coordinate, side = np.tile(np.arange(size), 2), np.repeat([1.0, -1.0], size)
        state, rows = conditional.mode.repeated(2 * size), np.arange(2 * size)
        spread = np.sqrt(np.diag(conditional.covariance(conditional.mode)[0]))
        tables = [[(0.0, u, slope)] for u, slope in zip(conditional.centre, spread, strict=True)]
        root, u, stride = (np.zeros(2 * size), conditional.centre[coordinate], _ROOT_STEP / spread[coordinate])
        for _ in range(400):
            own = np.arange(len(rows)), conditional.free[coordinate[rows]]
            change = np.eye(size)[coordinate[rows]] * (side * stride)[rows, None]
            moved, _, solved = conditional.advance(state.take(rows), change)
            new_root = np.sqrt(2 * (conditional.height - moved.exponent()))
            new_u, tilt, gain = moved.gradient[own], abs(moved.theta[own]), new_root - root[rows]
            good = solved & (gain > 1e-3) & (gain < 2 * _ROOT_STEP) & (side[rows] * (new_u - u[rows]) > 0)
            for row, r, value, psi in zip(rows[good], new_root[good], new_u[good], tilt[good], strict=True):
                tables[coordinate[row]].append((side[row] * r, value, r / psi))
            state.put(rows[good], moved.take(good))
            root[rows[good]], u[rows[good]] = new_root[good], new_u[good]
            stride[rows] *= np.where(good, np.minimum(_ROOT_STEP / gain, 4), 0.4)
            # Stop where doubles can no longer tell u from the end of its range.
            resolved = tilt * (abs(new_u) + 1e-6 * spread[coordinate[rows]]) < 1e4 * (
                1 + abs(new_u) / spread[coordinate[rows]]
            )
            rows = rows[(root[rows] < reach) & (stride[rows] > 1e-9 * tilt) & (resolved | ~good)]
            if not len(rows):
                break
        return tables

    def _to_u(self, eta: FloatArray) -> tuple[FloatArray, FloatArray]:
        u, slopes = np.empty((2, *eta.shape))
        for j, spline in enumerate(self.splines):
            within = np.clip(eta[:, j], spline.x[0], spline.x[-1])
            slopes[:, j] = spline(within, 1)
            u[:, j] = spline(within) + slopes[:, j] * (eta[:, j] - within)
        return u, slopes

    def normal_approximation(self, state: State) -> tuple[FloatArray, FloatArray]:
        eta, covariance = super().normal_approximation(state)
        spread = np.sqrt(np.diag(covariance))  # a signed root has variance 1 wherever it is
        return eta, covariance / spread / spread[:, None]

    def _from_u(self, u: FloatArray) -> FloatArray:
        eta = np.array(
            [np.interp(value, spline(spline.x), spline.x) for value, spline in zip(u, self.splines, strict=True)]
        )
        reached, slopes = self._to_u(eta[None])
        return eta + (u - reached[0]) / slopes[0]  # one Newton step, which is exact on the straight ends


def _monotone_spline(roots: FloatArray, values: FloatArray, slopes: FloatArray) -> Values:
    if len(roots) < 2:
        roots, values, slopes = (np.append(roots, 1), np.append(values, values + slopes), np.repeat(slopes, 2))
    secants = np.diff(values) / np.diff(roots)
    limits = 2.5 * np.minimum(np.append(secants, np.inf), np.append(np.inf, secants))  # Fritsch and Carlson
    return interpolate.CubicHermiteSpline(roots, values, np.minimum(slopes, limits))


TiltMap = Callable[[Array], tuple[Array, Array]]  # eta -> (psi, its Jacobian)


def _identity(eta: FloatArray) -> tuple[FloatArray, FloatArray]:
    return eta, np.eye(eta.shape[1])[None]


class TiltChart(Chart):
    """Draws an eta that determines psi, the estimate of U's tilt, as in (A2).

    If nothing is conditioned on, no equation has to be solved for a draw.
    """

    def __init__(self, conditional: Conditional, depth: float, to_psi: TiltMap) -> None:
        super().__init__(conditional, depth)
        self.to_psi = to_psi

    def draws(self, eta: FloatArray) -> Draws:
        conditional = self.conditional
        psi, jacobians = self.to_psi(eta)
        state, status = conditional.at_tilts(psi, self.depth)
        whole, fixed = (
            newton.log_determinant(newton.cholesky(matrices))
            for matrices in (state.hessian, state.block(conditional.fixed, conditional.fixed))
        )
        log_factor = whole / 2 - fixed + np.linalg.slogdet(jacobians)[1]
        return self._finish(state.gradient[:, conditional.free], state, status, log_factor)

    def normal_approximation(self, state: State) -> tuple[FloatArray, FloatArray]:
        psi = state.theta[0, self.conditional.free]

        def mismatch(eta: FloatArray) -> tuple[FloatArray, FloatArray]:
            values, jacobians = self.to_psi(eta[None])
            return values[0] - psi, jacobians[0]

        information = self.conditional.covariance(state)[0]
        for start in (0.0, 1.0):
            eta = optimize.root(mismatch, np.full(len(psi), start), jac=True).x
            residual, jacobian = mismatch(eta)
            if residual @ information @ residual < 1e-8 and np.linalg.det(jacobian):
                return eta, np.linalg.inv(jacobian.T @ information @ jacobian)
        raise ValueError(f"parameterization must be one-to-one and reach theta = {psi.tolist()}")


def make_chart(conditional: Conditional, parameterization: Parameterization, deviance: float) -> Chart:
    """The chart for this parameterization. `deviance` says how far from the mode the event of interest lies."""
    depth = 120 + deviance
    if callable(parameterization):
        return TiltChart(conditional, depth, parameterization)
    if not isinstance(parameterization, str):
        return TiltChart(conditional, depth, SymbolicMap(parameterization, len(conditional.free)))
    if one_of(parameterization, "parameterization", ("root", "mean", "canonical")) == "root":
        return RootChart(conditional, depth, 6.5 + np.sqrt(deviance))
    return MeanChart(conditional, depth) if parameterization == "mean" else TiltChart(conditional, depth, _identity)
