"""A family with some coordinates of T held fixed."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.inputs import finite_scalar, whole_number
from qfsym.foundation.types import BoolArray, FloatArray, IntArray, RealLike
from qfsym.sas import newton
from qfsym.sas.family import Family
from qfsym.sas.newton import State

Given: TypeAlias = Mapping[int, RealLike]  # the values of some coordinates, by their indices


class Conditional:
    """T = (U, V) given V = v. The tilts of U are called psi, and those of V are solved for."""

    def __init__(self, family: Family, given: Given | None) -> None:
        if not isinstance(family, Family):
            raise TypeError(f"family must be a qfsym.sas.Family, not {type(family).__name__}")
        given = {} if given is None else given
        if hasattr(given, "to_dict"):  # a pandas Series
            given = given.to_dict()
        if not isinstance(given, Mapping):
            raise TypeError(f"given must map a coordinate's index to its value, not be a {type(given).__name__}")
        size = family.dimension
        indices = [whole_number(index, "an index in given", -size, size - 1) % size for index in given]
        if len(set(indices)) < len(indices):
            raise ValueError("given names a coordinate twice")
        if len(indices) == size:
            raise ValueError("given fixes every coordinate, so nothing is left to be random")
        self.evaluate = family._state
        self.fixed, self.free = np.array(indices, dtype=int), np.setdiff1d(np.arange(size), indices)
        self.values = np.array([float(finite_scalar(v, f"given[{i}]")) for i, v in given.items()])

        self.mode = family._origin()
        with np.errstate(all="ignore"):
            status = newton.solve(self.evaluate, self.mode, self.fixed, self.values, -1e12, 1e-12)[0]
        if status != newton.SOLVED or (len(indices) and self._at_edge()):
            raise ValueError(f"given = {dict(given)} has no saddlepoint: it is not inside the support of T")
        self.height = float(self.mode.exponent()[0])
        self.centre = self.mode.gradient[0, self.free]

    def _at_edge(self) -> bool:
        """Whether v lies on the edge of the support. The solver then runs off until the variance underflows."""
        return not np.diag(self.mode.hessian[0]).min() > 1e-290

    def covariance(self, state: State) -> FloatArray:
        """The covariance of U given V under each tilt, in the normal approximation."""
        cross = state.block(self.fixed, self.free)
        return state.block(self.free, self.free) - cross.mT @ np.linalg.solve(
            state.block(self.fixed, self.fixed), cross
        )

    def at_means(self, u: FloatArray, depth: float, tolerance: float = 1e-4) -> tuple[State, IntArray]:
        """The saddlepoint and a status for each row of u.

        A point whose exponent is `depth` below the mode's gets no weight.
        """
        targets = np.empty((len(u), len(self.free) + len(self.fixed)))
        targets[:, self.free], targets[:, self.fixed] = u, self.values
        state, everything = self.mode.repeated(len(u)), np.arange(targets.shape[1])
        return state, newton.solve(self.evaluate, state, everything, targets, self.height - depth, tolerance)

    def at_point(self, u: FloatArray, name: str) -> State:
        with np.errstate(all="ignore"):
            state, status = self.at_means(u[None], 1e9, 1e-12)
        if status[0] == newton.NO_WEIGHT:
            raise ValueError(f"{name} = {u.tolist()} is not inside the support")
        if status[0] == newton.FAILED:
            raise ConvergenceError(f"no saddlepoint was found for {name} = {u.tolist()}")
        return state

    def advance(self, state: State, change: FloatArray) -> tuple[State, BoolArray, BoolArray]:
        """Move psi by `change` while keeping V = v.

        Returns the new state, and which rows are in the domain and solved.
        """
        theta = state.theta.copy()
        theta[:, self.free] += change
        residual = np.vecdot(state.block(self.fixed, self.free), change[:, None])
        theta[:, self.fixed] -= newton.solve_with(newton.cholesky(state.block(self.fixed, self.fixed)), residual)
        moved = self.evaluate(theta)
        inside = ~np.isnan(moved.value)
        return (moved, inside, inside & (newton.solve(self.evaluate, moved, self.fixed, self.values) == newton.SOLVED))

    def at_tilts(self, psi: FloatArray, depth: float) -> tuple[State, IntArray]:
        """The states with these psi, each reached from the mode in steps that stay in the domain."""
        if not len(self.fixed):
            state = self.evaluate(psi)
            return state, np.where(np.isnan(state.value), newton.NO_WEIGHT, newton.SOLVED)
        state = self.mode.repeated(len(psi))
        status = np.where(np.isfinite(psi).all(1), newton.FAILED, newton.NO_WEIGHT)
        done, stride = np.zeros(len(psi)), np.ones(len(psi))
        rows = np.flatnonzero(status == newton.FAILED)
        for _ in range(400):
            if not len(rows):
                break
            step = np.minimum(stride[rows], 1 - done[rows])
            moved, inside, solved = self.advance(state.take(rows), step[:, None] * psi[rows])
            state.put(rows[solved], moved.take(solved))
            done[rows[solved]] += step[solved]
            stride[rows] = np.where(solved, 1.5 * step, step / 2)
            # The exponent only falls along the path, so a row that is too deep stays so. A row that cannot advance has
            # met the edge of the domain. Neither has weight.
            walled = ~inside & (step < 1e-12 * done[rows])
            status[rows[walled | (solved & (moved.exponent() < self.height - depth))]] = newton.NO_WEIGHT
            status[rows[done[rows] >= 1 - 1e-15]] = newton.SOLVED
            rows = rows[status[rows] == newton.FAILED]
        return state, status
