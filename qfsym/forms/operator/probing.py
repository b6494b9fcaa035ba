"""The spectrum of an operator: its ends by Lanczos's method, and the rest by Gauss rules from random vectors (G8)."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigsh

from qfsym.cgf.gauss import golub_welsch
from qfsym.forms.operator.products import Operator, Traces
from qfsym.foundation.types import Array, BoolArray, FloatArray

_RESIDUAL = 1e-7  # the residual asked of an eigenpair; its eigenvalue then errs by about the square of this
_RESTARTS = 8  # eigenvalues that need more restarts lie in a cluster, which the probes estimate just as well
_PROBES_AT_ONCE = 32  # as many as the first round has, so that later rounds need no more memory
_NEWTON_STEPS = 30  # each changes a log mass by at most 1, so a calibration that needs more has failed
# If the next orthogonal polynomial is below this share of the largest node, the measure has no more points.
_EXHAUSTED = 1e-12
NEGLIGIBLE = 64  # an eigenvalue below this many times the rounding of a product counts as 0


class Deflated:
    """An operator, less the eigenpairs found so far."""

    def __init__(self, operator: Operator, rng: np.random.Generator) -> None:
        self.operator, self._rng = operator, rng
        self.values, self._vectors, self.scale = np.empty(0), np.empty((operator.size, 0)), 0.0

    def _projected(self, vectors: FloatArray) -> FloatArray:
        return vectors - self._vectors @ (self._vectors.T @ vectors) if len(self.values) else vectors

    def _times(self, vectors: FloatArray) -> FloatArray:
        return self._projected(self.operator.times(vectors))

    @property
    def floor(self) -> float:
        return NEGLIGIBLE * self.operator.noise * self.scale

    def deflate(self, count: int, sign: int) -> int:
        """Remove up to `count` eigenpairs from the end of this sign, and return how many converged."""
        size, unit = self.operator.size, sign * self.scale
        # ARPACK's test of convergence is relative to each eigenvalue, and fails near 0. So it gets 1 + A / unit.
        moved = LinearOperator((size, size), lambda v: v + self._times(self._projected(v)) / unit, dtype=float)
        try:
            start = self._projected(self._rng.standard_normal(size))
            values, vectors = eigsh(
                moved, count, which="LA", v0=start, ncv=2 * count + 20, maxiter=_RESTARTS, tol=_RESIDUAL
            )
        except ArpackNoConvergence as partial:
            values, vectors = partial.eigenvalues, partial.eigenvectors
        except ArpackError:
            return 0
        vectors = vectors[:, values - 1 > np.sqrt(_RESIDUAL)]  # a smaller eigenvalue is not known well enough
        vectors = np.linalg.qr(self._projected(vectors))[0]
        if vectors.size:
            self.values = np.append(self.values, np.linalg.eigvalsh(vectors.T @ self.operator.times(vectors)))
            self._vectors = np.hstack([self._vectors, vectors])
        return vectors.shape[1]

    def probe(self, count: int, steps: int) -> "Probes":
        parts = [self._lanczos(min(_PROBES_AT_ONCE, count - done), steps) for done in range(0, count, _PROBES_AT_ONCE)]
        return Probes(*map(np.concatenate, zip(*parts, strict=True)))

    def _lanczos(self, count: int, steps: int) -> tuple[FloatArray, FloatArray]:
        vectors = self._projected(self._rng.choice([-1.0, 1.0], (self.operator.size, count)))
        masses = np.vecdot(vectors.T, vectors.T)
        vectors, before, beside = vectors / np.sqrt(masses), np.zeros_like(vectors), np.zeros(count)
        jacobi = np.zeros((count, steps + 1, steps + 1))
        for k in range(steps):
            products = self._times(vectors) - before * beside
            jacobi[:, k, k] = np.einsum("ij,ij->j", vectors, products)
            products -= vectors * jacobi[:, k, k]
            beside = np.sqrt(np.einsum("ij,ij->j", products, products))
            self.scale = max(self.scale, abs(jacobi[:, k, k]).max(), beside.max())
            beside[beside <= self.floor] = 0  # the rule is already exact
            jacobi[:, k + 1, k] = beside
            vectors, before = products / np.where(beside > 0, beside, np.inf), vectors
        return jacobi[:, :steps, :steps], masses


@dataclass(frozen=True)
class Probes:
    jacobi: FloatArray  # the tridiagonal matrix of each probe, of which only the lower triangle is filled
    masses: FloatArray  # the probes' squared lengths

    def __add__(self, other: "Probes") -> "Probes":
        return Probes(np.concatenate([self.jacobi, other.jacobi]), np.append(self.masses, other.masses))

    def rules(self, steps: int | None = None) -> tuple[FloatArray, FloatArray]:
        """The nodes and masses of each probe's Gauss rule, a row for each."""
        return golub_welsch(self.jacobi[:, :steps, :steps], self.masses[:, None])


def remaining_sums(deflated: Deflated, traces: Traces) -> dict[int, float]:
    """The power sums of the remaining eigenvalues, by their order, as far as the size and the traces give them."""
    sums = {0: float(deflated.operator.size - len(deflated.values))}
    for order, trace in enumerate(traces, start=1):
        if trace is not None:
            sums[order] = trace - float(np.sum(deflated.values**order))
    return sums


def calibrated(nodes: FloatArray, masses: FloatArray, sums: dict[int, float]) -> FloatArray | None:
    """Adjust each row of masses by (G9) so that it has these power sums. Return None if that is not possible."""
    unit = np.sqrt(np.average(nodes**2, weights=masses.mean(axis=0))) or 1.0
    powers = np.array([(nodes / unit) ** order for order in sums])
    targets = np.array([total / unit**order for order, total in sums.items()])
    pairs: Array = (powers[:, None] * powers).reshape(-1, len(nodes))
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            misses = targets - masses @ powers.T
            hessians = (masses @ pairs.T).reshape(-1, len(sums), len(sums))
            steps = (np.linalg.pinv(hessians, 1e-11, hermitian=True) @ misses[..., None])[..., 0] @ powers
            masses = masses * np.exp(np.clip(steps, -1, 1))
            if abs(steps * (masses > 1e-12)).max() < 1e-7:
                return masses
    return None


def condensed(nodes: FloatArray, masses: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """Gauss's rule of at most `count` nodes for the first row of masses, with every row moved onto its nodes."""
    if len(nodes) <= count:
        return nodes, masses
    roots = np.sqrt(masses[0] / masses[0].sum())
    basis = roots[:, None]  # the orthonormal polynomials at the nodes, times these roots
    while basis.shape[1] < count:
        following = nodes * basis[:, -1]
        for _ in range(2):
            following -= basis @ (following @ basis)
        if (length := np.linalg.norm(following)) <= _EXHAUSTED * abs(nodes).max():
            break
        basis = np.column_stack([basis, following / length])
    points, vectors = np.linalg.eigh(basis.T @ (nodes[:, None] * basis))
    # Each mass is shared out by Lagrange's polynomials.
    return points, masses @ (basis / roots[:, None]) @ vectors * vectors[0]


def without_roundoff(values: FloatArray, floor: float, is_semidefinite: bool) -> BoolArray:
    """Mark the values to keep. Round-off around 0 has both signs, and would give a definite form a second tail."""
    lesser_end = min(values.max(initial=0), -values.min(initial=0))
    return abs(values) > (lesser_end if is_semidefinite or lesser_end <= floor else 0.0)
