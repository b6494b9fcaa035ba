"""Newton's method on the saddlepoint equations, safeguarded, for all draws at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import Array, FloatArray, IntArray

SOLVED, NO_WEIGHT, FAILED = 0, 1, 2
_MAX_ITERATIONS = 400  # a chosen cap. A row that reaches it is reported as FAILED
_MAX_HALVINGS = 70  # more than the 53 that shrink a step below the rounding of a double


def cholesky(matrices: Array) -> Array:
    """Lower factors of a stack of matrices, with NaN for those that are not positive definite."""
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:  # NumPy refuses the whole stack if one matrix fails
        factors = np.zeros_like(matrices)
        for j in range(matrices.shape[-1]):
            below = matrices[:, j:, j] - np.vecdot(factors[:, j:, :j], factors[:, None, j, :j])
            factors[:, j:, j] = below / np.sqrt(below[:, :1])
        return factors


def log_determinant(factors: FloatArray) -> FloatArray:
    return 2 * np.log(np.diagonal(factors, axis1=-2, axis2=-1)).sum(-1)


def solve_with(factors: FloatArray, right: FloatArray) -> FloatArray:
    """Solve (factors factors') x = right, for a stack of Cholesky factors and vectors."""
    x = right.copy()
    for j in range(x.shape[1]):
        x[:, j] = (x[:, j] - np.vecdot(factors[:, j, :j], x[:, :j])) / factors[:, j, j]
    for j in reversed(range(x.shape[1])):
        x[:, j] = (x[:, j] - np.vecdot(factors[:, j + 1 :, j], x[:, j + 1 :])) / factors[:, j, j]
    return x


@dataclass
class State:
    """The CGF and its derivatives at each row of theta. The value is NaN outside the domain."""

    theta: FloatArray
    value: FloatArray
    gradient: FloatArray
    hessian: FloatArray

    def take(self, rows: Array) -> "State":
        return State(self.theta[rows], self.value[rows], self.gradient[rows], self.hessian[rows])

    def put(self, rows: IntArray, other: "State") -> None:
        for name in ("theta", "value", "gradient", "hessian"):
            getattr(self, name)[rows] = getattr(other, name)

    def repeated(self, count: int) -> "State":
        return self.take(np.zeros(count, dtype=int))

    def exponent(self) -> FloatArray:
        """K(theta) - theta . K'(theta): the log of the saddlepoint density, but for its determinant."""
        return self.value - np.vecdot(self.theta, self.gradient)

    def block(self, rows: IntArray, columns: IntArray) -> Array:
        return self.hessian[:, rows[:, None], columns]


def solve(
    evaluate: Callable[[Array], State],
    state: State,
    unknown: IntArray,
    targets: FloatArray,
    floor: float = -np.inf,
    tolerance: float = 1e-6,
) -> IntArray:
    """Move the `unknown` coordinates of `state` until those of the gradient equal `targets`. Returns each row's status.

    This minimises the convex function K(theta) - theta . t. If the function falls below `floor`, so does its minimum.
    The point then lies outside the support or has a negligible weight, and its search stops.
    """
    status = np.full(len(state.value), FAILED if len(unknown) else SOLVED)
    targets = np.broadcast_to(targets, (len(status), len(unknown)))
    rows = np.flatnonzero((status == FAILED) & ~np.isnan(state.value))
    fractions = np.ones(len(status))
    for _ in range(_MAX_ITERATIONS):
        if not len(rows):
            break
        here, goal = state.take(rows), targets[rows]
        residual = goal - here.gradient[:, unknown]
        step = solve_with(cholesky(here.block(unknown, unknown)), residual)
        decrement = np.vecdot(step, residual)  # the squared distance to go, in standard deviations
        products = here.theta[:, unknown] * goal
        objective = here.value - products.sum(1)
        noise = 64 * EPS * (1 + abs(here.value) + abs(products).sum(1))
        # The part of that distance which rounding of the targets can explain.
        blur = np.sum((64 * EPS * goal) ** 2 / np.diagonal(here.hessian, axis1=1, axis2=2)[:, unknown], axis=1)
        status[rows[decrement <= tolerance**2 + blur]] = SOLVED
        status[rows[objective < floor]] = NO_WEIGHT

        moved = np.zeros(len(rows), dtype=bool)
        trying = np.flatnonzero((status[rows] == FAILED) & np.isfinite(decrement))
        # A distant draw needs short steps for a while, so we start a little above the fraction that last worked.
        fractions[rows] = np.minimum(1, np.where(decrement < 0.1, 1, 8 * fractions[rows]))
        for _ in range(_MAX_HALVINGS):
            if not len(trying):
                break
            theta, fraction = here.theta[trying], fractions[rows[trying]]
            theta[:, unknown] += fraction[:, None] * step[trying]
            trial = evaluate(theta)
            gain = objective[trying] - (trial.value - np.vecdot(theta[:, unknown], goal[trying]))
            accepted = gain >= 0.1 * fraction * decrement[trying] - noise[trying]
            state.put(rows[trying[accepted]], trial.take(accepted))
            # If a step gains no more than rounding, the row is solved when the step was short, and has
            # stalled otherwise.
            gained = gain >= noise[trying]
            status[rows[trying[accepted & ~gained & (decrement[trying] < 1e4 * noise[trying])]]] = SOLVED
            moved[trying[accepted & gained]] = True
            trying = trying[~accepted]
            fractions[rows[trying]] /= 2
        rows = rows[moved]
    return status
