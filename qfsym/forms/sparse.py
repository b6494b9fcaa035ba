"""A form in sparse matrices, whose CGF is a sparse determinant: (D5) of docs/theory/determinants.md."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import SuperLU, splu

from qfsym.forms.base import Form
from qfsym.forms.determinant import DeterminantForm
from qfsym.forms.matrix.arguments import mean_vector
from qfsym.forms.matrix.form import MatrixForm
from qfsym.forms.roundoff import ARITHMETIC
from qfsym.foundation.containers import MAX_DENSE_SIZE, unwrapped
from qfsym.foundation.inputs import EPS, Numbers, finite_scalar
from qfsym.foundation.types import FloatArray, Values
from qfsym.generated import numpy_kernels as kernels

MAX_WORK = 2e11  # the sum of the squared widths of the envelope; a lattice of 750 by 750 has about this
# Seconds, on the benchmark's machine: a factorisation's for each row and each unit of work, and eigenvalues' for n^3.
_PER_ROW, _PER_WORK, _PER_CUBE = 2e-6, 2e-10, 7e-11
_FACTORISATIONS = 400  # for a few points or a quantile, all of which one set of eigenvalues would serve
_ASYMMETRY = 1e-6  # of a precision's largest entry
_RANGE = 1e100
_DIFFERENCES = {1: 4 / 5, 2: -1 / 5, 3: 4 / 105, 4: -1 / 280}  # the central rule of order 8 for a derivative


def _factorised(matrix: sparse.csc_array, ordering: str = "NATURAL") -> SuperLU | None:
    """Without pivoting. None where a pivot is 0."""
    try:
        found = splu(matrix, ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    return found if (found.perm_r == found.perm_c).all() else None


def _checked(values: Values, name: str, size: int) -> sparse.csc_array:
    if values.shape != (size, size):
        raise ValueError(f"{name} must be {size} by {size} like the form, not of shape {values.shape}")
    matrix = sparse.csc_array(values, copy=True)
    matrix.sum_duplicates()
    entries = Numbers.of(matrix.data, f"the stored entries of {name}", booleans=True)
    matrix = sparse.csc_array((entries.finite(name).floats, matrix.indices, matrix.indptr), matrix.shape)
    if name == "precision" and abs(matrix - matrix.T).max() > _ASYMMETRY * abs(matrix).max():
        raise ValueError("precision must be symmetric. To repair it: precision = (precision + precision.T) / 2")
    return sparse.csc_array(matrix / 2 + matrix.T / 2)


def _envelope_work(pattern: sparse.csc_array) -> float:
    """Of elimination after Cuthill and McKee's ordering, which is found at once. Minimum degree usually needs less."""
    order = csgraph.reverse_cuthill_mckee(sparse.csr_array(pattern), symmetric_mode=True)
    rows, size = sparse.csr_array(pattern[order][:, order]), len(order)
    first = np.minimum.reduceat(rows.indices, rows.indptr[:-1])
    return float(np.sum((np.cumsum(np.bincount(first, minlength=size)) - np.arange(size)) ** 2.0))


class SparseModel:
    """Symmetric matrices, a precision and a mean, all in an order that keeps the fill-in low."""

    def __init__(self, matrices: list[sparse.csc_array], precision: sparse.csc_array, mean: FloatArray) -> None:
        pattern = _pattern(matrices, precision)
        dominant = _factorised(sparse.csc_array(pattern + sparse.diags_array(pattern.sum(axis=0))), "MMD_AT_PLUS_A")
        assert dominant is not None
        order = np.argsort(dominant.perm_c)
        self.precision, *self.matrices = (sparse.csc_array(each[order][:, order]) for each in (precision, *matrices))
        self.mean, self.size = mean[order], len(order)
        found = _factorised(self.precision)
        self.pivots = np.zeros(1) if found is None else found.U.diagonal()
        if not (self.pivots > ARITHMETIC * self.precision.diagonal()).all():
            raise ValueError("precision must be positive definite, but it is not, or its last bits decide")

    @classmethod
    def where_cheaper(cls, named: dict[str, Values], mean: object, precision: Values) -> "SparseModel | None":
        """None if the matrices are better made dense."""
        given = list(named.values()) + ([] if precision is None else [precision])
        if not all(map(sparse.issparse, given)) or len(shape := given[0].shape) != 2 or shape[0] != shape[1]:
            return None
        size = shape[0]
        dense_time = _PER_CUBE * size**3 * (1 if mean is None and precision is None else 4)
        if _FACTORISATIONS * _PER_ROW * size > dense_time:
            return None
        matrices = [_checked(values, name, size) for name, values in named.items()]
        inverse = sparse.eye_array(size, format="csc") if precision is None else _checked(precision, "precision", size)
        work = _envelope_work(_pattern(matrices, inverse))
        is_ordinary = all(1 / _RANGE < abs(each).max() < _RANGE for each in (*matrices, inverse))
        is_slower = _FACTORISATIONS * (_PER_ROW * size + _PER_WORK * work) > dense_time
        if size <= MAX_DENSE_SIZE and (is_slower or not is_ordinary or work <= size):  # a diagonal is its weights
            return None
        if not is_ordinary:
            raise ValueError(f"each sparse matrix must have a largest entry between {1 / _RANGE:g} and {_RANGE:g}")
        if work > MAX_WORK:
            raise ValueError(
                f"a determinant of these sparse matrices would fill in too far: {work:.0e} operations, where the limit "
                f"is {MAX_WORK:.0e}. QuadForm.from_operator gives an estimate"
            )
        return cls(matrices, inverse, mean_vector(mean, size).floats)


def _pattern(matrices: list[sparse.csc_array], precision: sparse.csc_array) -> sparse.csc_array:
    entries = sum((abs(matrix) for matrix in (*matrices, precision)), sparse.eye_array(precision.shape[0]))
    return sparse.csc_array((entries != 0).astype(float))


class SparseCgf:
    most_nodes = 1500

    def __init__(self, matrix: sparse.csc_array, model: SparseModel) -> None:
        self._matrix, self._model, self._gradient = matrix, model, matrix @ model.mean
        # A complex step this short gives K' to its last digit.
        self._step = 1e-30 * float(model.pivots.min() / (abs(matrix).max() or 1))

    def at(self, s: complex) -> tuple[complex, float]:
        model, s = self._model, s if s.imag else s.real
        system = sparse.csc_array(model.precision - 2 * s * self._matrix)
        found = _factorised(system)
        if found is None or not ((pivots := found.U.diagonal()).real > 0).all():
            return math.inf, 0.0
        value = kernels.central_from_log_gap(np.log(pivots / model.pivots).sum(), 1)
        solved = found.solve(self._gradient.astype(system.dtype)) if self._gradient.any() else 0 * model.mean
        value += s * (self._gradient @ model.mean) + kernels.sloped_cgf(s, 1) * (self._gradient @ solved)
        if s.imag:
            return value, 0.0
        # (D6), with one of Hutchinson's probes for the trace.
        sizes, moved = abs(model.precision) + 2 * abs(s) * abs(self._matrix), kernels.tilted_normal(s, solved, 1)[0]
        probe = np.sqrt(sizes.diagonal()) * np.random.default_rng(0).choice([-1, 1], model.size)
        trace = max(probe @ found.solve(probe), np.sum(sizes.diagonal() / pivots))
        by_mean = abs(moved) @ (sizes @ abs(moved)) + abs(s) * abs(model.mean) @ (abs(self._matrix) @ abs(model.mean))
        return value, float(EPS * (trace / 2 + by_mean))

    def _slope(self, c: float) -> float:
        return self.at(complex(c, self._step))[0].imag / self._step

    @cached_property
    def mean(self) -> float:
        return self._slope(0.0)

    @cached_property
    def std(self) -> float:
        """An estimate from |M(i t)| = exp(-variance t^2 / 2), with t shortened until that holds."""
        t = 1e30 * self._step
        for _ in range(100):
            fall = -self.at(complex(0, t))[0].real
            if 1e-4 < fall < 0.05:
                break
            t *= math.sqrt(0.01 / max(fall, 1e-8))
        return math.sqrt(2 * max(fall, 0)) / t

    @cached_property
    def variance(self) -> float:
        """The derivative of K' at 0. The domain reaches at least 0.7 / std."""
        h = 0.01 / self.std
        return sum(c * (self._slope(k * h) - self._slope(-k * h)) for k, c in _DIFFERENCES.items()) / h


class SparseForm(DeterminantForm):
    cgf: SparseCgf

    def __init__(
        self, matrix: sparse.csc_array, model: SparseModel, dense: Callable[[], Form], const: Fraction
    ) -> None:
        super().__init__(SparseCgf(matrix, model), model.size, dense, const)
        self._given: dict[str, Values] = {}

    @classmethod
    def where_cheaper(cls, A: Values, mean: object, const: object, precision: Values) -> "SparseForm | None":
        mean = mean if mean is None or np.isscalar(mean) else np.array(unwrapped(mean, "mean"))
        if (model := SparseModel.where_cheaper({"A": A}, mean, precision)) is None:
            return None
        given = {"A": A.copy(), "mean": mean, "cov": None, "linear": None, "const": finite_scalar(const, "const")}
        given["precision"] = None if precision is None else precision.copy()
        form = cls(model.matrices[0], model, lambda: MatrixForm.of(**given), given["const"])
        form._given = given
        return form

    def cumulants(self, order: int, digits: int | None) -> list[Fraction]:
        found = super().cumulants(order, digits)
        return [found[0], Fraction(self.cgf.variance)] if order == 2 and not digits else found

    def stored(self) -> dict[str, Values]:
        return self._given

    def source(self) -> str:
        return f"QuadForm.from_matrix(<sparse, {self.size} by {self.size}>)"
