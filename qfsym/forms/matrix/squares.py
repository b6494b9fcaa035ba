"""|G x - target|^2 as a matrix form on the smaller side of G: "Sums of squares" in docs/theory/matrices.md.

The products are exact, so no digit is lost on the way. Only those of an operator or of a large G are in doubles.
"""

import copy
import math
from fractions import Fraction
from itertools import accumulate, pairwise

import numpy as np

from qfsym.forms.matrix.design import MOST_EXACT_ENTRIES, Design, design_of
from qfsym.forms.matrix.factors import Precision
from qfsym.forms.matrix.form import QUICK_SIZE, MatrixForm
from qfsym.forms.matrix.last_bits import TYPICAL, limit, warn_of_last_bits
from qfsym.forms.matrix.normal import Normal
from qfsym.forms.matrix.precise_reduction import MAX_PRECISE_SIZE
from qfsym.forms.matrix.semidefinite import Semidefinite
from qfsym.forms.matrix.whitening import norm
from qfsym.forms.pencil import Pencil
from qfsym.foundation.containers import MAX_DENSE_SIZE, unwrapped
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.integer_matrices import Rationals
from qfsym.foundation.types import Exact, FloatArray, Values

# An entry of G mean - target that cancels to below this share of the target is summed again, in twice the precision.
_CANCELLED = 1e-3


def _numbers(values: Values) -> Numbers:
    if isinstance(values, Rationals):
        return Numbers(values.floats(), values.fractions(), 0.0)
    return Numbers(values.toarray() if hasattr(values, "toarray") else values)


def _rounded_off(values: Numbers) -> FloatArray:
    exact = values.fractions
    return 0 * values.floats if exact is None else (exact - Numbers(values.floats).exact()).astype(float)


def _without_cancelling(matrix: Values, vector: FloatArray, target: FloatArray) -> FloatArray:
    """matrix @ vector - target in twice the precision, by Dekker's product and Rump, Ogita and Oishi's (2008) sum."""
    from scipy import sparse  # slow to import

    entries = sparse.coo_array(matrix)
    factors = np.array([entries.data, vector[entries.col]])
    high = (scaled := factors * (2**27 + 1)) - (scaled - factors)
    low, owners = factors - high, np.concatenate([entries.row] * 4 + [np.arange(len(target))])
    parts = np.concatenate([high[0] * high[1], high[0] * low[1], low[0] * high[1], low[0] * low[1], -target])
    large = 4 * np.exp2(np.frexp(np.bincount(owners, abs(parts)))[1])[owners]
    leading = (parts + large) - large  # these add up without rounding
    return np.add(np.bincount(owners, leading), np.bincount(owners, parts - leading), dtype=float)


class _Squares:
    """The sum of squares of each block of the design's rows.

    It is a form in y if y is shorter than x, and otherwise a form in x - mean.
    """

    def __init__(self, design: Design) -> None:
        self.design, (height, width) = design, design.floats.shape
        if (side := min(height, width)) > MAX_DENSE_SIZE:
            raise ValueError(f"G may have at most {MAX_DENSE_SIZE:,} on its smaller side; use QuadForm.from_factor")
        is_small = (
            isinstance(design.matrix, Numbers) and side <= MAX_PRECISE_SIZE and height * width <= MOST_EXACT_ENTRIES
        )
        # The covariance of y would need the inverse of a precision, which is costly to find exactly. So a precision
        # keeps the form in x, as long as that is small enough to be exact.
        self.is_in_y = height <= width and not (design.name == "precision" and width <= MAX_PRECISE_SIZE)
        self.is_exact = is_small and design.name != "operator" and not (design.name == "precision" and self.is_in_y)
        self.matrix = design.matrix.rationals() if self.is_exact else design.floats
        self.blocks = [slice(*ends) for ends in pairwise([0, *accumulate(design.heights)])]
        self.centre = self._centre()
        self.covariance = {"cov": self._covariance_of_y()} if self.is_in_y else self._covariance_of_x()

    def _lifted(self, values: Numbers) -> Values:
        return values.rationals() if self.is_exact else values.floats

    def _centre(self) -> Values:
        """The mean of y."""
        design, matrix = self.design, self.matrix
        if self.is_exact:
            return matrix @ design.mean.rationals() + design.target.rationals() * Fraction(-1)
        target = design.target.floats
        centre = matrix @ design.mean.floats - target
        if (rows := abs(centre) < _CANCELLED * abs(target)).any():
            centre[rows] = _without_cancelling(matrix[rows], design.mean.floats, target[rows])
            centre += matrix @ _rounded_off(design.mean) - _rounded_off(design.target)
        return centre

    def _covariance_of_y(self) -> Numbers:
        matrix, name, given = self.matrix, self.design.name, self.design.covariance
        if name == "operator":
            found = matrix @ given(_numbers(matrix.T).floats)
        elif name == "variances":
            variances = self._lifted(given)
            found = (matrix.times(variances) if self.is_exact else matrix * variances) @ matrix.T
        elif name == "cov":
            checked = Semidefinite(given, name)
            found = matrix @ (checked.rationals() if self.is_exact else checked.floats) @ matrix.T
        else:
            factor = matrix @ (self._lifted(given) if name == "factor" else Precision(given).factor)
            found = factor @ factor.T
        return _numbers(found)

    def _covariance_of_x(self) -> dict[str, Numbers]:
        name, given = self.design.name, self.design.covariance
        if name == "operator":
            return {"cov": Numbers(given(np.eye(self.design.floats.shape[1])))}
        return {"cov" if name == "variances" else name: given}

    def rows(self, block: slice) -> Values:
        return Rationals(self.matrix.integers[block], self.matrix.unit) if self.is_exact else self.matrix[block]

    def gram(self, block: slice) -> Numbers:
        if not self.is_in_y:
            return _numbers(self.rows(block).T @ self.rows(block))
        chosen = np.zeros(self.blocks[-1].stop)
        chosen[block] = 1
        return Numbers(np.diag(chosen), None, 0.0)

    def stored(self, given: dict[str, Values]) -> dict[str, Values]:
        """The arguments for a pickle. An operator cannot be pickled, so its products stand in for it."""
        if self.design.name != "operator":
            return copy.deepcopy(given)
        design, names = self.design, [name for name in "GH" if name in given]
        whole = np.eye(self.blocks[-1].stop) if self.is_in_y else design.floats
        found = {name: whole[block] for name, block in zip(names, self.blocks, strict=True)}
        if "target" in given:
            found["target"] = 0 if self.is_in_y else design.target.stored()
        mean = self.centre if self.is_in_y else design.mean.stored()
        return found | {"mean": mean, "products": self.covariance["cov"].floats}

    def check_last_bits(self, block: slice, std: float) -> None:
        """Warn if one more rounding would shift the mean of |y|^2 enough to matter in the body of the distribution.

        For a form in x, the matrix form checks the covariance itself.
        """
        design, rows, centre = self.design, self.design.floats[block], _numbers(self.centre).floats[block]

        def by_moving(sizes: FloatArray) -> float:
            return 2 * norm(centre * sizes) + norm(sizes) ** 2

        def by_its_products(u: float) -> float:
            return by_moving(u * np.sqrt(rows**2 @ design.mean.floats**2))

        changes = {
            "target": (design.target, lambda u: by_moving(u * design.target.floats[block])),
            "mean": (design.mean, by_its_products),
        }
        if isinstance(design.matrix, Numbers):
            changes["G"] = design.matrix, by_its_products
            given = design.covariance
            if self.is_in_y and design.name == "cov":
                changes["cov"] = given, lambda u: u * norm(given.floats * (rows.T @ rows))
            if self.is_in_y and design.name == "factor":
                changes["factor"] = given, lambda u: 2 * u * norm(given.floats * (rows.T @ (rows @ given.floats)))
        for name, (given, change) in changes.items() if 0 < std < math.inf else ():
            error = 0.0 if given.is_exact() else change(TYPICAL * given.roundoff) / (2 * std)
            if error > limit(given.roundoff):
                cure = "factor= or precision= in its place" if name == "cov" else "more digits, or move the origin"
                return warn_of_last_bits(name, error, "a probability", cure)
        return None


def _squares_of(given: dict[str, Values]) -> tuple[_Squares, dict[str, Values]]:
    if "products" in given:  # from a pickle
        from scipy.sparse.linalg import aslinearoperator  # slow to import

        given = {name: values for name, values in given.items() if name != "products"} | {
            "cov": aslinearoperator(given["products"])
        }
    given = {name: unwrapped(v, name) if hasattr(v, "__next__") else v for name, v in given.items()}
    matrices = {name: given[name] for name in "GH" if name in given}
    covariance = {name: given.get(name) for name in ("cov", "factor", "precision")}
    design = design_of(matrices, given.get("target", 0), given["mean"], bool(given.get("circular")), **covariance)
    squares = _Squares(design)
    return squares, squares.stored(given)


class SquaresForm(MatrixForm):
    def __init__(self, **given: Values) -> None:
        squares, self._given = _squares_of(given)
        (block,), centre, self._shape = squares.blocks, _numbers(squares.centre), squares.design.floats.shape
        size, linear, const = self._shape[not squares.is_in_y], None, Fraction(0)
        if not squares.is_in_y and centre.floats.any():
            linear = _numbers(squares.matrix.T @ (squares.centre + squares.centre))
            const = Fraction(squares.centre.dot(squares.centre))
        cov, factor, precision = map(squares.covariance.get, ("cov", "factor", "precision"))
        normal = Normal(size, centre if squares.is_in_y else None, cov, None, factor, precision)
        normal.is_computed = not squares.is_exact
        super().__init__([(Fraction(1), squares.gram(block))], normal, linear, const, may_repair=not squares.is_exact)
        squares.check_last_bits(block, self.whitened.std)
        self.last_bits.in_the_body()

    @property
    def _finds_its_shift(self) -> bool:
        # Its exact entries are as long as several doubles, which makes elimination slower.
        return self.normal.size <= QUICK_SIZE // 2

    def support(self) -> tuple[Exact, Exact]:
        low, high = super().support()
        return max(low, Fraction(0)), high

    def stored(self) -> dict[str, Values]:
        return self._given

    def source(self) -> str:
        return "QuadForm.from_squares(<{} by {}>)".format(*self._shape)


class SquaresPencil(Pencil):
    _given: dict[str, Values]

    @classmethod
    def of_squares(cls, **given: Values) -> "SquaresPencil":
        squares, stored = _squares_of(given)
        if not abs(squares.design.floats[squares.blocks[1]]).max():
            raise ValueError("H must not be zero")
        mean = _numbers(squares.centre) if squares.is_in_y else squares.design.mean
        top, bottom = map(squares.gram, squares.blocks)
        cov, factor, precision = map(squares.covariance.get, ("cov", "factor", "precision"))
        self = cls.of(top, bottom, mean, cov, factor, precision)
        self._given, self.normal.is_computed = stored, not squares.is_exact
        for block, form in zip(squares.blocks, (self.numerator, self.denominator), strict=True):
            squares.check_last_bits(block, form.whitened.std)
        return self

    def stored(self) -> dict[str, Values]:
        return self._given

    def source(self) -> str:
        return f"Ratio.from_squares(<of size {self.normal.size}>)"
