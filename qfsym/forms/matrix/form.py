"""A form given by matrices: x'Ax + linear'x + const for x ~ N(mean, cov)."""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property, reduce
from operator import add

import numpy as np

from qfsym.cgf.parameters import Parameters
from qfsym.forms.base import Form, View
from qfsym.forms.matrix.arguments import square_matrix, symmetric_part, vector
from qfsym.forms.matrix.normal import Normal
from qfsym.forms.matrix.precise_reduction import (
    MAX_PRECISE_SIZE,
    ExactForm,
    PreciseReduction,
    Structure,
    exact_structure,
    reduce_precisely,
)
from qfsym.forms.matrix.reduction import TOLERANCE, Reduction
from qfsym.forms.matrix.semidefinite import Semidefinite
from qfsym.forms.matrix.spectrum import Spectrum, spectrum_of
from qfsym.forms.matrix.traces import double_cumulants, exact_cumulants
from qfsym.forms.matrix.whitening import Whitened, norm
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.containers import Alignment
from qfsym.foundation.errors import ConvergenceError, warn
from qfsym.foundation.inputs import EPS, Numbers, finite_scalar
from qfsym.foundation.precision import converge, to_float
from qfsym.foundation.types import FloatArray, Mp, Values

QUICK_SIZE = 60  # up to here a precise reduction takes a fraction of a second
_FEW_TO_ELIMINATE = 12  # up to here, exact elimination on the digits of doubles takes milliseconds
_TOO_LARGE = (
    "it depends on eigenvalues that double precision does not resolve, and a matrix larger than "
    f"{MAX_PRECISE_SIZE} is not reduced more precisely"
)
SHARP_DIGITS = 20  # of a precise reduction that is then rounded to doubles


class MatrixForm(Form):
    """The matrix is a combination sum(coefficient * matrix), which lets a ratio keep A - r B exact.

    Without `may_guess`, the entries are taken as they stand even if they are semidefinite but for round-off.
    """

    def __init__(
        self,
        parts: Sequence[tuple[Fraction, Numbers | Semidefinite]],
        normal: Normal,
        linear: Numbers | None = None,
        const: Fraction = Fraction(0),
        may_guess: bool = True,
    ) -> None:
        self.parts, self.normal, self.const, self.may_guess = parts, normal, const, may_guess
        self.linear = vector(linear, "linear", normal.size)
        self._homogeneous = not self.linear.floats.any()
        self._matrix_roundoff = max(part.roundoff for _, part in parts)
        self.roundoff = max(self._matrix_roundoff, 0.0 if self._homogeneous else self.linear.roundoff)
        self.is_rounded = bool(self.roundoff) or normal.is_rounded
        self._precise: dict[int, PreciseReduction] = {}

    @classmethod
    def of(cls, A: object, mean: object, cov: object, linear: object, const: object) -> "MatrixForm":
        alignment = Alignment()
        parsed = square_matrix(A, "A", None, alignment)
        normal = Normal(parsed.shape[0], mean, cov, alignment)
        linear = vector(linear, "linear", normal.size, alignment)
        return cls([(Fraction(1), parsed)], normal, linear, finite_scalar(const, "const"))

    @property
    def has_exact_entries(self) -> bool:
        matrices = [part for _, part in self.parts] + [self.normal.cov] * bool(self.normal.cov)
        given = [part.given if isinstance(part, Semidefinite) else part for part in matrices if part]
        return all(numbers.is_exact() for numbers in (*given, self.linear, self.normal.mean))

    @cached_property
    def matrix(self) -> FloatArray:
        terms = (part.floats if c == 1 else to_float(c) * part.floats for c, part in self.parts)
        return symmetric_part(reduce(add, terms))

    @cached_property
    def whitened(self) -> Whitened:
        sizes = None
        if len(self.parts) > 1:
            sizes = reduce(add, (abs(to_float(c)) * symmetric_part(_sizes_of(part)) for c, part in self.parts))
        return Whitened(self.matrix, sizes, self.normal, self.linear.floats)

    def spectrum(self, with_vectors: bool) -> Spectrum:
        return spectrum_of(self.whitened, self._matrix_roundoff, with_vectors)

    def reduce(self, spectrum: Spectrum) -> Reduction:
        roundoff = max(self.roundoff, EPS) if self.may_guess else None
        found = Reduction(self.whitened, spectrum, self.const, self._homogeneous, roundoff)
        if found.guess is None or self.is_rounded or self.normal.size > QUICK_SIZE:
            return found
        # Exact entries have no round-off, so a guess about them must be true.
        guess, true = found.guess, self._exact_structure
        if (guess.rank, False) == (true.rank, true.has_normal_term) and guess.shift in (None, true.shift):
            return found
        return Reduction(self.whitened, spectrum, self.const, self._homogeneous, None)

    @cached_property
    def reduction(self) -> Reduction:
        return self.reduce(self.spectrum(with_vectors=not self.whitened.is_central))

    @cached_property
    def _exact_structure(self) -> Structure:
        find_shift = not self.is_rounded or self.normal.size <= _FEW_TO_ELIMINATE
        return exact_structure(self.exact, self.const if self._homogeneous else None, find_shift)

    @cached_property
    def structure(self) -> Structure:
        return (self.is_rounded and self.reduction.guess) or self._exact_structure

    @cached_property
    def _rough(self) -> View:
        return View(self.reduction.weighted(), self.reduction.error, self.reduction.margin)

    @cached_property
    def _sharp(self) -> View:
        return View(WeightedForm.of(self.parameters(SHARP_DIGITS)))

    @cached_property
    def _starts_sharp(self) -> bool:
        if self.normal.size > MAX_PRECISE_SIZE:
            return False
        return self.reduction.is_coarse or (self.normal.size <= QUICK_SIZE and self.reduction.is_doubtful)

    def views(self) -> Iterator[View]:
        """Eigenvalues in doubles, and then, if the matrix is not too large, eigenvalues good to their last digit."""
        if not self._starts_sharp:
            yield self._rough
        if self.normal.size <= MAX_PRECISE_SIZE:
            yield self._sharp

    @cached_property
    def weighted(self) -> WeightedForm:
        if self.normal.size > MAX_PRECISE_SIZE and self.reduction.is_coarse:
            warn(f"the weights of this form may have fewer than 10 correct digits: {_TOO_LARGE}")
        return next(self.views()).weighted

    @cached_property
    def exact(self) -> ExactForm:
        if self.normal.size > MAX_PRECISE_SIZE:
            raise ValueError(
                f"dps needs a matrix of size at most {MAX_PRECISE_SIZE}, not {self.normal.size}; "
                "pass its eigenvalues to QuadForm instead"
            )
        matrix = reduce(add, (part.rationals() * c for c, part in self.parts)).symmetric_part()
        mean, linear = self.normal.mean.rationals(), self.linear.rationals()
        pushed = matrix @ mean
        constant = mean.dot(pushed) + linear.dot(mean) + self.const
        return ExactForm(matrix, pushed + linear * Fraction(1, 2), constant, self.normal.cov)

    def precise_reduction(self, digits: int) -> PreciseReduction:
        digits = -(-digits // 10) * 10
        if digits not in self._precise:
            known = self._precise[max(self._precise)].vectors if self._precise else None
            self._precise[digits] = reduce_precisely(self.exact, self.structure, digits, known)
        return self._precise[digits]

    def parameters(self, digits: int) -> Parameters:
        return self.precise_reduction(digits).parameters

    def precisely(self, compute: Callable[[Parameters], Mp], dps: int) -> Mp:
        return converge(lambda digits: compute(self.parameters(digits)), dps)

    def check_affordable(self) -> None:
        if self.normal.size > MAX_PRECISE_SIZE:
            raise ConvergenceError(_TOO_LARGE)

    @property
    def cumulant_roundoff(self) -> float:
        return 8 * math.sqrt(self.normal.size) * EPS

    def cumulants(self, order: int, digits: int | None) -> list[Fraction]:
        form, exact = self.whitened, digits is not None
        if not exact and form.noise > TOLERANCE / 10 * (norm(form.matrix) + norm(form.gradient)):
            exact = self.normal.size <= MAX_PRECISE_SIZE
            if not exact and form.noise > TOLERANCE * (norm(form.matrix) + norm(form.gradient)):
                warn("the moments of this form may have fewer than 10 correct digits, because its entries cancel")
        return exact_cumulants(self.exact, order) if exact else double_cumulants(form, self.const, order)

    def stored(self) -> dict[str, Values]:
        matrix = self.parts[0][1]
        assert isinstance(matrix, Numbers)
        return {"A": matrix.stored(), "linear": self.linear.stored(), "const": self.const} | self.normal.stored()

    def source(self) -> str:
        return f"QuadForm.from_matrix(<{self.normal.size} by {self.normal.size}>)"


def _sizes_of(part: Numbers | Semidefinite) -> FloatArray:
    """Each entry is off by up to EPS times this."""
    if isinstance(part, Numbers) or part.is_diagonal or len(part.pivots) == len(part.floats) == part.factor.shape[1]:
        return abs(part.floats)
    return abs(part.factor) @ abs(part.factor).T + part.remainder / EPS * np.outer(part.scales, part.scales)
