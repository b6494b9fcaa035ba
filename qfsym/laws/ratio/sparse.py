"""The law of a ratio of sparse matrices: tails by determinants, and all else by the dense law."""

import copy
import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from qfsym.forms.base import Form
from qfsym.forms.determinant import too_large
from qfsym.forms.pencil import Pencil
from qfsym.foundation.containers import MAX_DENSE_SIZE
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.precision import to_float
from qfsym.foundation.types import Array, Exact, FloatArray, Kind, Mp, Options, Values
from qfsym.laws.ratio.base import FractionLaw
from qfsym.laws.ratio.law import RatioLaw

if TYPE_CHECKING:  # SciPy's sparse matrices are slow to import
    from qfsym.forms.sparse import SparseForm, SparseModel


class SparsePencil:
    """The pair of a ratio of sparse matrices. `given` holds the arguments of `Pencil.of`."""

    matrix_size = math.inf

    def __init__(self, model: "SparseModel", given: dict[str, Values]) -> None:
        self.model, self.given = model, given
        self.numerator = self._form(model.matrices[0], lambda: self.dense.numerator)
        self.denominator = self._form(model.matrices[1], lambda: self.dense.denominator)

    @classmethod
    def where_cheaper(cls, A: Values, B: Values, mean: object, precision: Values) -> "SparsePencil | None":
        from qfsym.forms.sparse import SparseModel

        if (model := SparseModel.where_cheaper({"A": A, "B": B}, mean, precision)) is None:
            return None
        given = {"A": A, "B": B, "mean": mean, "cov": None, "precision": precision}
        pencil = cls(model, copy.deepcopy(given))
        if not pencil.denominator.signs[0]:
            return pencil
        if model.size > MAX_DENSE_SIZE:
            raise ValueError("B must be positive semidefinite, but it has a negative eigenvalue")
        return None  # the dense route may be able to repair it

    @cached_property
    def dense(self) -> Pencil:
        if self.model.size > MAX_DENSE_SIZE:
            raise too_large(self.model.size)
        return Pencil.of(**self.given)

    def stored(self) -> dict[str, Values]:
        return self.given

    def source(self) -> str:
        return f"Ratio(<sparse, {self.model.size} by {self.model.size}>)"

    def _form(self, matrix: Values, dense: Callable[[], Form]) -> "SparseForm":
        from qfsym.forms.sparse import SparseForm

        return SparseForm(matrix, self.model, dense, Fraction(0))

    def at(self, ratio: Fraction) -> "SparseForm":
        top, bottom = self.model.matrices
        size = max(Fraction(1), abs(ratio))  # so that nothing overflows
        difference = to_float(1 / size) * top - to_float(ratio / size) * bottom
        return self._form(difference, lambda: self.dense.at(ratio, may_repair=False, in_range=True))


class SparseRatioLaw(FractionLaw):
    oracle_is_affordable = False

    def __init__(self, pencil: SparsePencil, options: Options) -> None:
        self.pencil = pencil
        super().__init__(pencil.numerator, pencil.denominator, "exact", options)

    @property
    def noise(self) -> float:
        return self.tolerance.relative / 10

    @cached_property
    def _dense(self) -> RatioLaw:
        return RatioLaw(self.pencil.dense, "exact", self.options)

    @cached_property
    def _centre(self) -> Fraction:
        return self.top.centre_and_spread()[0] / self.bottom.centre_and_spread()[0]

    @cached_property
    def _spread(self) -> Fraction:
        scale = max(Fraction(1), abs(self._centre))
        return Fraction(self.pencil.at(self._centre).cgf.std) * scale / self.bottom.centre_and_spread()[0]

    def _at(self, ratio: Fraction, like: Form | None = None) -> Form:
        return self.pencil.at(ratio)

    def _difference(self, ratio: Fraction, dps: int | None) -> Form | None:
        return self._at(ratio)  # outside the support this form is definite, which its own law notices

    def _has_pole(self, ratio: Fraction) -> bool:
        return self._dense._has_pole(ratio)

    def range_to_search(self) -> tuple[Exact, Exact]:
        return -math.inf, math.inf

    def log_values(self, kind: Kind, points: Numbers) -> FloatArray:
        return self._dense.log_values(kind, points) if kind == "pdf" else super().log_values(kind, points)

    def log_precise(self, kind: Kind, x: Fraction, dps: int) -> Mp:
        return self._dense.log_precise(kind, x, dps)

    def support(self, dps: int | None) -> tuple[Exact, Exact]:
        return self._dense.support(dps)

    def moment(self, order: int, dps: int | None) -> Fraction:
        return self._dense.moment(order, dps)

    def real_moment(self, order: Fraction, dps: int | None) -> Fraction:
        return self._dense.real_moment(order, dps)

    def cumulants(self, order: int, dps: int | None) -> list[Fraction]:
        return self._dense.cumulants(order, dps)

    def sample(self, count: int, rng: np.random.Generator) -> Array | None:
        return self._dense.sample(count, rng)
