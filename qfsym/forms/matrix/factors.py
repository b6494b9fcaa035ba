"""A covariance that is given by a factor or by its inverse, as time series and spatial models are written."""

from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import linalg

from qfsym.forms.matrix.perturbation import Norms, Perturbation
from qfsym.forms.matrix.semidefinite import Semidefinite
from qfsym.foundation import decompositions
from qfsym.foundation.inputs import EPS, Numbers
from qfsym.foundation.integer_matrices import Rationals, rank
from qfsym.foundation.types import FloatArray

# Below this condition number of the covariance, doubles still resolve the smallest singular value of its factor.
_SURELY_NONSINGULAR = 1e24
_EXACT_INVERSE = 20  # the size up to which an exact inverse takes no longer than a precise one
_CHECKED_EXACTLY = 300  # the size up to which exact entries decide whether a precision is definite


class Factor:
    """The covariance of x = mean + given z, for a standard normal z."""

    name, is_diagonal, is_truncated, remainder = "factor", False, False, 0.0

    def __init__(self, given: Numbers) -> None:
        self.given, self.scales = given, np.hypot.reduce(given.floats, axis=1, initial=0)
        # Columns beyond the number of rows would only add weights of 0.
        # So a wide factor is replaced by a triangular one with the same covariance.
        self._is_wide = given.shape[1] > given.shape[0]
        self.factor = linalg.qr(given.floats.T, mode="r")[0][: given.shape[0]].T if self._is_wide else given.floats
        self.backward_error = 2 * EPS * self._is_wide

    @cached_property
    def condition(self) -> float:
        sizes = linalg.svdvals(self.factor[self.scales > 0] / self.scales[self.scales > 0, None])
        return float(sizes[-1] ** -2) if sizes.size else 1.0

    @cached_property
    def is_nonsingular(self) -> bool:
        if self.factor.shape[1] < len(self.factor) or not self.scales.all():
            return False
        if not self._is_wide and 0 in linalg.bandwidth(self.factor):
            return bool(self.factor.diagonal().all())
        return self.condition < _SURELY_NONSINGULAR

    def perturbation(self, norms: Norms, eta: float) -> Perturbation:
        return Perturbation(2 * eta * np.asarray(norms.slope)[..., None], eta * np.asarray(norms.gradient)[..., None])

    @cached_property
    def _exact(self) -> Rationals:
        return self.given.rationals()

    def rationals(self, digits: int | None = None) -> Rationals:
        return self._exact @ self._exact.T

    def span(self) -> Rationals | None:
        return None if rank(self._exact.integers) == len(self.factor) else self._exact

    def precise_factor(self, bits: int, as_in_doubles: bool = False) -> Rationals:
        if not self._is_wide:
            return self._exact
        cov = self.rationals()
        return decompositions.cholesky(cov, decompositions.spanning_rows(cov) or (), bits)


class Precision:
    """A covariance that is the inverse of the given matrix."""

    name, is_diagonal, is_truncated, remainder, is_nonsingular = "precision", False, False, 0.0, True

    def __init__(self, given: Numbers) -> None:
        self.given, checked, size = given, Semidefinite(given, self.name), len(given.floats)
        if checked.is_nonsingular and not checked.repaired:
            root = linalg.cholesky(checked.floats, lower=True, check_finite=False)
            self.factor: FloatArray = linalg.lapack.dtrtri(root, lower=1)[0].T
            self.backward_error = 2 * EPS
        elif (
            size <= _CHECKED_EXACTLY
            and given.is_exact()
            and len(decompositions.spanning_rows(self._exact) or ()) == size
        ):
            root, self.factor, self.backward_error = checked.factor, self.precise_factor(64).floats(), 0.0
        else:
            raise ValueError(
                "precision must be positive definite, but it is singular, or so nearly that its last bits decide. "
                "For an intrinsic model give its pseudoinverse as cov, and for an explosive one give factor"
            )
        self.scales = np.hypot.reduce(self.factor, axis=1)
        self.condition = float(np.linalg.norm((abs(root) @ abs(root).T) * (self.factor @ self.factor.T)))

    def perturbation(self, norms: Norms, eta: float) -> Perturbation:
        return Perturbation.of_relative_covariance(eta * self.condition)

    @cached_property
    def _exact(self) -> Rationals:
        return self.given.rationals().symmetric_part()

    def rationals(self, digits: int | None = None) -> Rationals:
        if digits is not None and len(self.factor) > _EXACT_INVERSE:
            factor = self.precise_factor(4 * digits + 200)  # with many spare bits, because a moment may cancel
            return factor @ factor.T
        from sympy import ZZ  # SymPy is slow to import
        from sympy.polys.matrices import DomainMatrix

        inverse, denominator = DomainMatrix.from_list(self._exact.integers.tolist(), ZZ).inv_den()
        integers = np.array([list(map(int, row)) for row in inverse.to_list()], dtype=object)
        return Rationals(integers) * (1 / (Fraction(int(denominator)) * self._exact.unit))

    def span(self) -> None:
        return None

    def precise_factor(self, bits: int, as_in_doubles: bool = False) -> Rationals:
        return decompositions.inverse_factor(self._exact, bits)
