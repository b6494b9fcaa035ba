"""The reduction of `reduction.py` at arbitrary precision, from the exact entries."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from qfsym.cgf.parameters import Parameters
from qfsym.forms.matrix.normal import Covariance
from qfsym.foundation.decompositions import eigh
from qfsym.foundation.integer_matrices import Rationals, largest_bits, rank
from qfsym.foundation.precision import rational_sqrt, regaining_digits

MAX_PRECISE_SIZE = 300  # at this size a reduction takes about ten seconds, and its time grows as the cube
DOUBLE_BITS = 64  # enough bits for a double, with some to spare
# The extra bits of the first attempt, which cover weights that span twelve decades, and the most that may be added,
# which is about 5000 digits.
_FIRST_GUARD_BITS, _MAX_GUARD_BITS = 48, 17_000


@dataclass(frozen=True)
class ExactForm:
    """The form y' matrix y + 2 gradient' y + constant for y ~ N(0, cov), in rational numbers."""

    matrix: Rationals
    gradient: Rationals
    constant: Fraction
    cov: Covariance | None


@dataclass(frozen=True)
class Structure:
    """The facts that need exact arithmetic, because no precision can show that a number is exactly 0."""

    rank: int
    has_normal_term: bool
    shift: Fraction | None  # None unless it is known exactly
    is_repaired: bool = False


@dataclass(frozen=True)
class PreciseReduction:
    """The weights and slopes of `reduction.py`, and the direction in x that each belongs to."""

    weights: list[Fraction]
    slopes: list[Fraction]
    vectors: Rationals
    factor: Rationals | None
    parameters: Parameters

    def directions(self) -> Rationals:
        return self.vectors if self.factor is None else self.factor @ self.vectors


def exact_structure(form: ExactForm, at_origin: Fraction | None, find_shift: bool) -> Structure:
    """Find the rank, whether there is a normal term, and if possible the exact shift.

    The shift is the form's value where it is stationary, which is where cov (matrix y + gradient) = 0 for y in the
    range of cov. Without a linear term that is `at_origin`, its value at x = 0. Any other shift takes exact
    elimination, which is slow for a large matrix, and so is done only with `find_shift`.
    """
    system, slope = form.matrix, form.gradient
    if form.cov is not None and (span := form.cov.span()) is not None:
        system, slope, at_origin = span.T @ system @ span, span.T @ slope, None
    count = rank(system.integers)
    if not slope.integers.any():
        return Structure(count, False, form.constant)
    if at_origin is not None:
        return Structure(count, False, at_origin)
    augmented = np.column_stack([system.integers, slope.integers])
    if count < len(augmented) and rank(augmented) > count:
        return Structure(count, True, None)
    if not find_shift:
        return Structure(count, False, None)

    from sympy import ZZ  # SymPy is slow to import
    from sympy.polys.matrices import DomainMatrix

    rows = [[ZZ(value) for value in row] for row in augmented.tolist()]
    reduced, denominator, columns = DomainMatrix(rows, augmented.shape, ZZ).rref_den()
    descent = sum(slope.integers[j] * int(row[-1]) for j, row in zip(columns, reduced.to_list(), strict=False))
    return Structure(count, False, form.constant - Fraction(descent, int(denominator)) * slope.unit**2 / system.unit)


def reduce_precisely(
    form: ExactForm, structure: Structure, digits: int, known: Rationals | None = None
) -> PreciseReduction:
    """Reduce the form so that even its smallest weight has `digits` digits. `known` are an earlier call's vectors."""
    wanted = math.ceil(digits * math.log2(10)) + 8  # in bits, as are all the counts here
    first, most = wanted + _FIRST_GUARD_BITS - 8, wanted + _MAX_GUARD_BITS
    found = regaining_digits(
        lambda bits: _reduce(form, structure, bits, known), wanted, first, most, "a small eigenvalue"
    )
    assert found is not None  # an attempt without a result has lost all its bits, and so is never accepted
    return found


def _bits_in(value: Fraction) -> int:
    return max(0, value.numerator.bit_length() - value.denominator.bit_length() + 1)


def whiten_precisely(form: ExactForm, bits: int, as_in_doubles: bool) -> tuple[Rationals, Rationals, Rationals | None]:
    """The matrix and the gradient in standard normal coordinates, and the factor that leads there."""
    if form.cov is None:
        return form.matrix, form.gradient, None
    factor = form.cov.precise_factor(bits, as_in_doubles)
    # The rows' scales are moved into the matrix, so that rounding to `bits` does not wipe out a small row.
    exponents = np.array([largest_bits(row) for row in factor.integers])
    matrix = form.matrix.scaled(exponents + exponents[:, None]).rounded(bits)
    scaled = factor.scaled(-exponents[:, None]).rounded(bits)
    return scaled.T @ (matrix @ scaled), factor.T @ form.gradient, factor


def _reduce(
    form: ExactForm, structure: Structure, bits: int, known: Rationals | None
) -> tuple[PreciseReduction | None, int]:
    """Reduce the form with errors of 2^-bits of its largest entries. Also return how many bits the results lose."""
    matrix, gradient, factor = whiten_precisely(form, bits, structure.is_repaired)
    if not gradient.integers.size:
        return PreciseReduction([], [], matrix, factor, Parameters.of([], shift=form.constant)), 0
    values, vectors = eigh(matrix, bits, known)
    weights, slopes = values.fractions().tolist(), (vectors.T @ gradient).fractions().tolist()
    null = sorted(range(len(weights)), key=lambda j: abs(weights[j]))[: len(weights) - structure.rank]
    for j in null:
        weights[j] = Fraction(0)
        slopes[j] *= structure.has_normal_term
    pairs = [(weight, slope) for weight, slope in zip(weights, slopes, strict=True) if weight]
    sigma = 2 * rational_sqrt(sum((slopes[j] ** 2 for j in null), Fraction(0)), bits // 3)
    if len(pairs) < structure.rank or (structure.has_normal_term and not sigma):
        return None, bits

    size = (1 << (largest_bits(matrix.integers) if factor is None else 3 * bits)) * matrix.unit
    lost = _bits_in(size / min(abs(weight) for weight, _ in pairs)) if pairs else 0
    # An error of the matrix moves the shift by that times the square of the distance to the centre.
    lost += 2 * _bits_in(max((abs(slope / weight) for weight, slope in pairs), default=Fraction(0)))
    lost += _bits_in(max(map(abs, slopes)) / sigma) if sigma else 0
    if lost >= bits:
        return None, lost
    parameters = complete_squares(pairs, sigma, form.constant, structure.shift, bits)
    return PreciseReduction(weights, slopes, vectors, factor, parameters), lost


def noncentrality(weight: Fraction, slope: Fraction, bits: int) -> Fraction:
    """The square of the centre slope / weight, which is first rounded to `bits` both relatively and absolutely."""
    centre = slope / weight if weight else Fraction(0)
    place = 1 << (bits + _bits_in(1 / abs(centre or Fraction(1))))
    return Fraction(round(centre * place), place) ** 2


def complete_squares(
    pairs: list[tuple[Fraction, Fraction]], sigma: Fraction, constant: Fraction, shift: Fraction | None, bits: int
) -> Parameters:
    """Complete each square: w z^2 + 2 b z = w (z + b / w)^2 - b^2 / w for each pair (w, b).

    For a small w both parts are huge.
    Both are computed from one rounded centre, so they still cancel, and the denominator of their sum stays small.
    """
    terms = [(weight, 1, noncentrality(weight, slope, bits)) for weight, slope in pairs]
    return Parameters.of(terms, sigma, constant - sum(w * nc for w, _, nc in terms) if shift is None else shift)
