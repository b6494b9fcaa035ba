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
from qfsym.foundation.errors import warn
from qfsym.foundation.fallback import LOOSE, Estimate
from qfsym.foundation.inputs import EPS, Numbers, finite_scalar
from qfsym.foundation.types import Array, FloatArray, IntArray, Values
from qfsym.generated import numpy_kernels as kernels

# The limit on a factorisation's work, which is the sum of the squared widths of its envelope.
# A lattice of 750 by 750 takes about this much.
MAX_WORK = 2e11
# Seconds, as measured on the benchmark's machine: for each row of a factorisation, for each unit of its work, and for
# each n^3 of a dense matrix's eigenvalues.
_PER_ROW, _PER_WORK, _PER_CUBE = 2e-6, 2e-10, 7e-11
# The factorisations that a few points or a quantile take, all of which one set of eigenvalues would replace.
_FACTORISATIONS = 400
_DENSE_ROW = 10  # a row is dense if it has over this many times sqrt(n) entries, as in Amestoy, Davis and Duff (2004)
# A factorisation is thin if it has fewer entries than this in a row. On a chain, SuperLU's panels doubled the time.
_THIN = 20
_ASYMMETRY = 1e-6  # an asymmetry of over this share of a precision's largest entry is refused
_RANGE = 1e100  # entries within this factor of 1 can be multiplied in threes without overflow
# The step of `_DIFFERENCES`, times the standard deviation; the rule then errs by under 1e-12 even for one term.
_DIFFERENCE_STEP = 0.01
_DIFFERENCES = {1: 4 / 5, 2: -1 / 5, 3: 4 / 105, 4: -1 / 280}  # the central rule of order 8 for a derivative


def _factorised(matrix: sparse.csc_array, ordering: str = "NATURAL", is_thin: bool = False) -> SuperLU | None:
    """The LU factors without pivoting, or None if a pivot is 0. A thin matrix is not taken in panels of columns."""
    panels = {"relax": 1, "panel_size": 1} if is_thin else {}
    try:
        found = splu(matrix, ordering, diag_pivot_thresh=0, options={"SymmetricMode": True}, **panels)
    except (RuntimeError, SystemError) as error:  # SuperLU reports a lack of memory in the same way as a zero pivot
        if "singular" in str(error):
            return None
        raise MemoryError(
            f"SuperLU has too little memory for a sparse matrix of size {matrix.shape[0]:,}, or more workspace than "
            f"it can count in 32 bits: {str(error).strip()}"
        ) from None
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


def _without_dense_rows(pattern: sparse.csc_array) -> tuple[sparse.csc_array, IntArray]:
    """The pattern without its dense rows, and an order that puts those last. They would make any ordering slow."""
    is_dense = np.diff(pattern.indptr) > max(_DENSE_ROW * math.sqrt(pattern.shape[0]), np.diff(pattern.indptr).min())
    order, rest = np.argsort(is_dense, kind="stable"), np.flatnonzero(~is_dense)
    return sparse.csc_array(pattern[rest][:, rest]) if is_dense.any() else pattern, order


def _envelope_work(whole: sparse.csc_array) -> float:
    """The work of elimination in Cuthill and McKee's order.

    That is quick to find, and minimum degree usually beats it.
    """
    pattern = _without_dense_rows(whole)[0]
    order = csgraph.reverse_cuthill_mckee(sparse.csr_array(pattern), symmetric_mode=True)
    rows, size = sparse.csr_array(pattern[order][:, order]), len(order)
    first, dense = np.minimum.reduceat(rows.indices, rows.indptr[:-1]), whole.shape[0] - size
    return (
        float(np.sum((np.cumsum(np.bincount(first, minlength=size)) - np.arange(size) + dense) ** 2.0)) + dense**3 / 3
    )


class SparseModel:
    """Symmetric matrices, a precision and a mean, all in an order that keeps the fill-in low."""

    def __init__(self, matrices: list[sparse.csc_array], precision: sparse.csc_array, mean: FloatArray) -> None:
        pattern, order = _without_dense_rows(_pattern(matrices, precision))
        dominant = _factorised(sparse.csc_array(pattern + sparse.diags_array(pattern.sum(axis=0))), "MMD_AT_PLUS_A")
        assert dominant is not None
        order[: pattern.shape[0]] = order[np.argsort(dominant.perm_c)]
        self.is_thin = dominant.nnz < _THIN * len(order)
        self.precision, *self.matrices = (sparse.csc_array(each[order][:, order]) for each in (precision, *matrices))
        self.mean, self.size = mean[order], len(order)
        found = _factorised(self.precision, is_thin=self.is_thin)
        self.pivots = np.zeros(1) if found is None else found.U.diagonal()
        if not (self.pivots > ARITHMETIC * self.precision.diagonal()).all():
            raise ValueError("precision must be positive definite, but it is not, or its last bits decide")

    @classmethod
    def where_cheaper(cls, named: dict[str, Values], mean: object, precision: Values) -> "SparseModel | None":
        """The model of these arguments, or None if it is quicker to make the matrices dense."""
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
        # A diagonal matrix shows its weights at no cost.
        if size <= MAX_DENSE_SIZE and (is_slower or not is_ordinary or work <= size):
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
    def __init__(self, matrix: sparse.csc_array, model: SparseModel) -> None:
        self._matrix, self._model, self._gradient = matrix, model, matrix @ model.mean
        # A complex step this short gives K' to its last digit.
        self._step = 1e-30 * float(model.pivots.min() / (abs(matrix).max() or 1))

    def _factors_at(self, s: complex) -> tuple[SuperLU, Array] | None:
        """The LU factors of P - 2 s A and their pivots, or None at a real s outside the domain."""
        found = _factorised(sparse.csc_array(self._model.precision - 2 * s * self._matrix), is_thin=self._model.is_thin)
        if found is None or (not ((pivots := found.U.diagonal()).real > 0).all() and not s.imag):
            return None
        return found, pivots

    def at(self, s: complex) -> tuple[complex, float]:
        model, s = self._model, s if s.imag else s.real
        if (factors := self._factors_at(s)) is None:
            return math.inf, 0.0
        (found, pivots), pushed = factors, s * self._gradient
        ratios = pivots / model.pivots
        value = kernels.central_from_log_gap(
            np.log(abs(ratios)).sum() + (1j * np.angle(ratios).sum() if s.imag else 0), 1
        )
        solved = found.solve(pushed) if pushed.any() else 0 * model.mean
        value += pushed @ model.mean + kernels.sloped_cgf(1, 1) * (pushed @ solved)
        if s.imag:
            return value, 0.0
        # (D6), with one of Hutchinson's probes for the trace.
        sizes, moved = abs(model.precision) + 2 * abs(s) * abs(self._matrix), kernels.tilted_normal(1, solved, 1)[0]
        probe = _probe(sizes)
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
    def variance(self) -> Fraction:
        """The variance, as the derivative of K' at 0.

        The steps stay in the domain, which reaches at least 0.7 / std.
        """
        h = _DIFFERENCE_STEP / self.std
        return Fraction(
            sum(c * (self._slope(k * h) - self._slope(-k * h)) for k, c in _DIFFERENCES.items())
        ) / Fraction(h)

    @cached_property
    def slope_error(self) -> float:
        """The rounding error of K' next to 0, by (D7)."""
        model, sizes, factors = self._model, abs(self._matrix), self._factors_at(0.0)
        assert factors is not None
        found, pivots = factors
        spread, mean = abs(found.solve(_probe(model.precision))), abs(model.mean)
        trace = max(spread @ (sizes @ spread), np.sum(sizes.sum(axis=0) / pivots))
        moved = abs(found.solve(self._gradient / self.std))
        by_mean = mean @ (sizes @ mean) + _DIFFERENCE_STEP * self.std * moved @ (abs(model.precision) @ moved)
        return float(EPS * (trace + by_mean))


def _probe(matrix: sparse.csc_array) -> FloatArray:
    return np.sqrt(matrix.diagonal()) * np.random.default_rng(0).choice([-1, 1], matrix.shape[0])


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
        if digits or order > 2:
            return self.dense.cumulants(order, digits)
        cgf, mean = self.cgf, Fraction(self.cgf.mean) + self.const
        error = cgf.slope_error / (max(abs(float(mean)), cgf.std) if order == 1 else _DIFFERENCE_STEP * cgf.std)
        if not LOOSE.is_met(Estimate(np.nan, error)):
            if self.falls_back_on_weights:
                return self.dense.cumulants(order, None)
            name = ("mean", "variance")[order - 1]
            warn(f"the {name} may have a relative error of {error:.0e}: rounding limits the determinants of this model")
        return [mean, cgf.variance] if order == 2 else [mean]

    def stored(self) -> dict[str, Values]:
        return self._given

    def source(self) -> str:
        return f"QuadForm.from_matrix(<sparse, {self.size} by {self.size}>)"
