"""A form given by matrices: x'Ax + linear'x + const for a normal x. docs/theory/matrices.md is the theory."""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property, reduce
from operator import add

import numpy as np

from qfsym.cgf.parameters import Parameters
from qfsym.forms.base import Form, Places, Surrogate
from qfsym.forms.matrix import stack
from qfsym.forms.matrix.arguments import square_matrix, symmetric_part, vector
from qfsym.forms.matrix.last_bits import LastBitsCheck, limit
from qfsym.forms.matrix.normal import Normal, standard_normal
from qfsym.forms.matrix.precise_reduction import (
    MAX_PRECISE_SIZE,
    ExactForm,
    PreciseReduction,
    Structure,
    exact_structure,
    reduce_precisely,
)
from qfsym.forms.matrix.reduction import Reduction
from qfsym.forms.matrix.repair import repaired
from qfsym.forms.matrix.semidefinite import Semidefinite
from qfsym.forms.matrix.spectrum import Spectrum, eigenvalues, spectrum_of
from qfsym.forms.matrix.traces import double_cumulants, exact_cumulants
from qfsym.forms.matrix.whitening import Whitened
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.containers import Alignment
from qfsym.foundation.errors import ConvergenceError, NotApplicableError, warn
from qfsym.foundation.fallback import LOOSE
from qfsym.foundation.inputs import EPS, Numbers, finite_scalar
from qfsym.foundation.integer_matrices import Rationals
from qfsym.foundation.precision import MAX_DPS, to_float
from qfsym.foundation.types import Doubles, Exact, FloatArray, Kind, Values

QUICK_SIZE = 60  # up to here a precise reduction takes a fraction of a second
REFINED_DIGITS = 20  # the digits of a precise reduction that is then rounded to doubles: 17, and a few to spare
_FEW_TO_ELIMINATE = 12  # up to here, exact elimination on the digits of doubles takes milliseconds
# If the quick bound for each coordinate is below this, the last bits cannot reach their limit up to `QUICK_SIZE`, and
# so they are not checked.
_PLAINLY_RESOLVED = 1e-9
_ZERO, _ONE = Fraction(0), Fraction(1)
_COMPUTED = "the products of an operator, or of so large a G, are known only in double precision, so there is no dps"
_TOO_LARGE = (
    "it depends on eigenvalues that double precision does not resolve, and a matrix larger than "
    f"{MAX_PRECISE_SIZE} is not reduced more precisely"
)


class MatrixForm(Form):
    """The form of a matrix that is held as sum(coefficient * matrix), so that a ratio's A - r B stays exact.

    Without `may_repair`, the entries are taken as they stand, even if they are semidefinite but for round-off.
    """

    _given_const = Numbers(np.zeros(1), None, 0.0)
    _known_eigenvalues: FloatArray | None = None

    def __init__(
        self,
        parts: Sequence[tuple[Fraction, Numbers | Semidefinite]],
        normal: Normal,
        linear: Numbers | None = None,
        const: Fraction = _ZERO,
        may_repair: bool = True,
    ) -> None:
        self.parts, self.normal, self.const, self.may_repair = parts, normal, const, may_repair
        self._homogeneous = linear is None or not linear.floats.any()
        self.linear = standard_normal(normal.size).mean if linear is None else linear
        self._matrix_roundoff = parts[0][1].roundoff if len(parts) == 1 else max(part.roundoff for _, part in parts)
        self.roundoff = self._matrix_roundoff if self._homogeneous else max(self._matrix_roundoff, self.linear.roundoff)

    @classmethod
    def of(
        cls,
        A: object,
        mean: object,
        cov: object,
        linear: object,
        const: object,
        factor: object = None,
        precision: object = None,
    ) -> "MatrixForm":
        constant = _ZERO if type(const) is int and not const else finite_scalar(const, "const")
        if mean is cov is linear is factor is precision is None and not constant:
            parsed = square_matrix(A, "A")
            return cls([(_ONE, parsed)], standard_normal(len(parsed.floats)), None, constant)
        alignment = Alignment()
        parsed = square_matrix(A, "A", None, alignment)
        normal = Normal(parsed.shape[0], mean, cov, alignment, factor, precision, checks_later=True)
        form = cls(
            [(_ONE, parsed)],
            normal,
            None if linear is None else vector(linear, "linear", normal.size, alignment),
            constant,
        )
        if constant:
            form._given_const = Numbers.of(const, "const").reshaped(1)
        if not (normal.size <= QUICK_SIZE and form.at_hand and form._bound.for_each_coordinate <= _PLAINLY_RESOLVED):
            form.last_bits.in_the_body()
        return form

    @property
    def matrix_size(self) -> float:  # type: ignore[override]
        return math.inf if self.normal.is_computed else self.normal.size

    @property
    def is_rounded(self) -> bool:
        return bool(self.roundoff) or self.normal.is_rounded

    @property
    def has_exact_entries(self) -> bool:
        given = [_given(part) for _, part in self.parts] + ([self.normal.cov.given] if self.normal.cov else [])
        return all(numbers.is_exact() for numbers in (*given, self.linear, self.normal.mean))

    @property
    def is_repaired(self) -> bool:
        return self.structure.is_repaired

    @cached_property
    def matrix(self) -> FloatArray:
        terms = (part.floats if c == 1 else to_float(c) * part.floats for c, part in self.parts)
        return symmetric_part(reduce(add, terms))

    # Step 1: plain eigenvalues with a quick bound, for one tail at one point.

    @property
    def at_hand(self) -> WeightedForm | None:
        if "_first" not in self.__dict__:  # `cached_property` takes a lock, which costs as much as a tail
            self._first = self._first_attempt()
        return self._first

    def _first_attempt(self) -> WeightedForm | None:
        normal, (_, given), *others = self.normal, *self.parts
        if others or self.const or normal.has_factor or not self._homogeneous:
            return None
        matrix, cov = symmetric_part(given.floats), normal.given_cov
        if cov is None and not normal.has_mean:
            self._known_eigenvalues = values = eigenvalues(matrix)
            found = stack.from_eigenvalues(values, roundoff=self.roundoff)
        # A large form would gain nothing here, and might be diagonalised twice.
        elif normal.size <= QUICK_SIZE and not self._is_narrow:
            mean = normal.mean.floats if normal.has_mean else None
            found = stack.reduced(matrix, mean, None if cov is None else cov.floats)
        else:
            return None
        self._bound = bound = found.bound()
        if not (0 < (largest := max(bound.highest, bound.depth)) < math.inf and bound.error + bound.nc < math.inf):
            return None
        # The bound holds one error. So the rounding of the entries is scaled from its own limit to the tolerance, and
        # the larger of the two errors is kept.
        if (by_last_bits := self.roundoff / 2 * largest / limit(self.roundoff) * LOOSE.relative) > bound.error:
            self._bound = bound._replace(error=by_last_bits)
        if found.centres is None:
            return WeightedForm.of_doubles(found.weights[found.weights != 0], None)
        return WeightedForm.of_doubles(found.weights, found.centres**2)

    def error_at_hand(self, kind: Kind, x: float) -> float:
        return float(self._bound.at(float(x), kind))

    # Step 2: the reduction, with its error at each point's saddlepoint.

    @cached_property
    def whitened(self) -> Whitened:
        sizes = None
        if len(self.parts) > 1 or isinstance(self.parts[0][1], Semidefinite):
            sizes = reduce(add, (abs(to_float(c)) * _sizes_of(part) for c, part in self.parts))
        return Whitened(self.matrix, sizes, self.normal, self.linear.floats)

    def spectrum(self, with_vectors: bool) -> Spectrum:
        return spectrum_of(self.whitened, self._matrix_roundoff, with_vectors, self._known_eigenvalues)

    def reduce(self, spectrum: Spectrum) -> Reduction:
        arguments = self.whitened, spectrum, self.const, self._homogeneous
        found = repaired(*arguments, max(self.roundoff, EPS)) if self.may_repair else None
        if found and not self.is_rounded and self.normal.size <= QUICK_SIZE:  # exact entries have no round-off
            true, rank = self._exact_structure, np.count_nonzero(found.weights)
            if true.rank != rank or true.has_normal_term or found.shift not in (None, true.shift):
                found = None
        return found or Reduction.as_it_stands(*arguments)

    @cached_property
    def reduction(self) -> Reduction:
        return self.reduce(self.spectrum(with_vectors=not self.whitened.is_central))

    def _error_in_doubles(self, at: Places) -> Doubles:
        error = self.reduction.error(at)
        if self._is_narrow or self.const:
            self.last_bits.where_doubles_resolve(self.reduction, at, error <= at.allowed / 2)
        return error

    @cached_property
    def _in_doubles(self) -> Surrogate:
        found = self.reduction
        return Surrogate(found.weighted, self._error_in_doubles, found.margin, cgf_error=found.cgf_error)

    # Step 3: eigenvalues refined from the exact entries.

    @cached_property
    def _refined(self) -> Surrogate:
        found = self.precise_reduction(REFINED_DIGITS)
        weights, slopes = (np.array(list(map(to_float, values))) for values in (found.weights, found.slopes))

        def no_error(at: Places) -> Doubles:
            self.last_bits.at_points(weights, slopes, at, self.structure.is_repaired)
            return 0 * at.offsets

        return Surrogate(WeightedForm.of(found.parameters), no_error if self.last_bits.arguments else None)

    def surrogates(self) -> Iterator[Surrogate]:
        yield self._in_doubles
        if self.normal.size <= MAX_PRECISE_SIZE:
            yield self._refined

    @cached_property
    def principal(self) -> Surrogate:
        size, found = self.normal.size, self.reduction
        if size > MAX_PRECISE_SIZE:
            if found.is_coarse:
                warn(f"the weights of this form may have fewer than 10 correct digits: {_TOO_LARGE}")
            return self._in_doubles
        return self._refined if found.is_coarse or (size <= QUICK_SIZE and found.is_doubtful) else self._in_doubles

    def support(self) -> tuple[Exact, Exact]:
        low, high = self.weighted.support()
        if low == -high or self.reduction.shift is not None:
            return low, high
        if self.normal.size > QUICK_SIZE:
            margin = Fraction(self.reduction.shift_error)
        else:
            low, high = self._refined.weighted.support()
            end = Fraction(high if low == -math.inf else low)
            margin = _ZERO if self.structure.shift is not None else abs(end) / 10**REFINED_DIGITS
        return (low, high) if low == high else (low - margin, high + margin)

    @property
    def _exact_matrix(self) -> Rationals:
        return reduce(add, (part.rationals() * c for c, part in self.parts)).symmetric_part()

    @cached_property
    def exact(self) -> ExactForm:
        if self.normal.size > MAX_PRECISE_SIZE:
            raise ValueError(
                f"dps needs a matrix of size at most {MAX_PRECISE_SIZE}, not {self.normal.size}; "
                "pass its eigenvalues to QuadForm instead"
            )
        matrix, mean, linear = self._exact_matrix, self.normal.mean.rationals(), self.linear.rationals()
        pushed = matrix @ mean
        constant = mean.dot(pushed) + linear.dot(mean) + self.const
        return ExactForm(matrix, pushed + linear * Fraction(1, 2), constant, self.normal.cov)

    @property
    def _finds_its_shift(self) -> bool:
        return not self.is_rounded or self.normal.size <= _FEW_TO_ELIMINATE

    @cached_property
    def _exact_structure(self) -> Structure:
        return exact_structure(self.exact, self.const if self._homogeneous else None, self._finds_its_shift)

    @cached_property
    def structure(self) -> Structure:
        if self.is_rounded and (found := self.reduction).is_repair:
            return Structure(int(np.count_nonzero(found.weights)), False, found.shift, is_repaired=True)
        return self._exact_structure

    @cached_property
    def _precise(self) -> dict[int, PreciseReduction]:
        return {}

    def precise_reduction(self, digits: int) -> PreciseReduction:
        digits = -(-digits // 10) * 10
        if digits not in self._precise:
            known = self._precise[max(self._precise)].vectors if self._precise else None
            self._precise[digits] = reduce_precisely(self.exact, self.structure, digits, known)
        return self._precise[digits]

    def parameters(self, digits: int) -> Parameters:
        if self.normal.is_computed:
            raise NotApplicableError(_COMPUTED)
        return self.precise_reduction(digits).parameters

    def check_affordable(self) -> None:
        if self.normal.is_computed:
            raise ConvergenceError("it depends on digits that the products of G in double precision do not have")
        if self.normal.size > MAX_PRECISE_SIZE:
            raise ConvergenceError(_TOO_LARGE)

    @property
    def _is_narrow(self) -> bool:
        return max(self.roundoff, self.normal.roundoff) > EPS

    @cached_property
    def last_bits(self) -> LastBitsCheck:
        named = [(name, to_float(c), _given(part)) for name, (c, part) in zip("AB", self.parts, strict=False)]
        return LastBitsCheck(self.whitened, named, self.linear, self._given_const)

    @property
    def cumulant_roundoff(self) -> float:
        return 8 * math.sqrt(self.normal.size) * EPS

    def cumulants(self, order: int, digits: int | None) -> list[Fraction]:
        form = self.whitened
        if digits and self.normal.is_computed:
            raise NotApplicableError(_COMPUTED)
        if digits is None and form.error > LOOSE.relative / 20 * form.std:
            if self.normal.size <= MAX_PRECISE_SIZE:
                digits = 2 * REFINED_DIGITS
            elif form.error > LOOSE.relative * form.std:
                warn("the moments of this form may have fewer than 10 correct digits, because its entries cancel")
        if digits:
            return exact_cumulants(self.exact, self.const, order, digits)
        return double_cumulants(form, self.const, order)

    def exact_cumulant(self, order: int) -> Fraction | None:
        """The cumulant from traces, which are rational although the weights are not."""
        return self.cumulants(order, MAX_DPS)[-1] if self.matrix_size <= MAX_PRECISE_SIZE else None

    def stored(self) -> dict[str, Values]:
        (coefficient, first), *others = self.parts
        is_as_given = coefficient == 1 and not others  # and otherwise it is a ratio's A - r B
        matrix = _given(first).stored() if is_as_given else self._exact_matrix.fractions()
        return {"A": matrix, "linear": self.linear.stored(), "const": self.const} | self.normal.stored()

    def source(self) -> str:
        return f"QuadForm.from_matrix(<{self.normal.size} by {self.normal.size}>)"


def _given(part: Numbers | Semidefinite) -> Numbers:
    return part.given if isinstance(part, Semidefinite) else part


def _sizes_of(part: Numbers | Semidefinite) -> FloatArray:
    """Sizes such that each entry's rounding error is at most EPS times its own."""
    return part.sizes if isinstance(part, Semidefinite) else symmetric_part(abs(part.floats))
