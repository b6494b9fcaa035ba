"""Matrices of Python's integers: exact products and ranks, and rational matrices built on them."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from mpmath.libmp import isprime

from qfsym.foundation.types import Array, FloatArray, IntArray, ObjectArray

_LIMB = 16  # the bits of one limb, or digit; doubles can add two million products of such limbs without rounding
_WORTH_SPLITTING = 16**3  # with fewer multiplications than this, Python's integers are quicker than limbs
_LARGEST_PRIME = 2_147_483_647  # the largest prime whose square fits in 62 bits

_as_integers = np.frompyfunc(int, 1, 1)


def largest_bits(integers: ObjectArray) -> int:
    """The length in bits of the largest entry."""
    return int(abs(integers).max(initial=0)).bit_length()


def shifted(integers: ObjectArray, bits: int | Array) -> Array:
    """integers * 2^bits, rounded down."""
    up, down = (np.asarray(np.maximum(sign * bits, 0)).astype(object) for sign in (1, -1))
    return (integers << up) >> down


def to_floats(integers: ObjectArray, bits: int) -> FloatArray:
    """integers / 2^bits, as doubles."""
    return (integers / (1 << bits)).astype(float)


def _limbs(integers: ObjectArray) -> FloatArray:
    """The digits in base 2^_LIMB along a new first axis. Only the last digit has a sign."""
    count = largest_bits(integers) // _LIMB + 1
    data = b"".join([value.to_bytes(2 * count, "little", signed=True) for value in integers.ravel().tolist()])
    digits = np.frombuffer(data, "<u2").reshape(-1, count).T
    limbs = digits.astype(float, order="C")
    limbs[-1] = digits[-1].astype(np.int16)
    return limbs.reshape(count, *integers.shape)


def product(left: ObjectArray, right: ObjectArray, drop: int = 0) -> ObjectArray:
    """left @ right / 2^drop, by BLAS on the limbs. It is exact without `drop`, and otherwise within two units."""
    if right.ndim == 1 or left.ndim == 1 or left.size * right.shape[1] <= _WORTH_SPLITTING:
        return left.dot(right) >> drop
    first, second = _limbs(left), _limbs(right)
    rows, columns = len(left), right.shape[1]
    # These limbs are too low to carry into the result.
    skipped = min(max(0, drop // _LIMB - 4), len(first) + len(second))
    sums = np.zeros((len(first) + len(second) + 2 - skipped, rows, columns))
    for place, limb in enumerate(second):
        start = min(max(0, skipped - place), len(first))
        part = first[start:].reshape(-1, left.shape[1]) @ limb
        sums[max(0, place - skipped) :][: len(first) - start] += part.reshape(-1, rows, columns)
    digits = sums.astype(np.int64)
    for place in range(len(digits) - 1):
        digits[place + 1] += digits[place] >> _LIMB
    data, width = np.moveaxis(digits, 0, -1).astype("<u2", order="C").tobytes(), 2 * len(digits)
    drop -= _LIMB * skipped
    entries = [int.from_bytes(data[i : i + width], "little", signed=True) >> drop for i in range(0, len(data), width)]
    return np.array(entries, dtype=object).reshape(rows, columns)


def rank(integers: ObjectArray) -> int:
    """The exact rank, by elimination modulo primes.

    The rank modulo a prime is too low only if that prime divides every larger minor. By Hadamard's inequality, no minor
    exceeds the product of its rows' lengths. So primes are tried until their product is larger than that. A full rank
    needs only one prime.
    """
    found = _rank_modulo(integers, _LARGEST_PRIME)
    if found == min(integers.shape):
        return found
    if max(integers.shape) > 2 * min(integers.shape):  # the smaller Gram matrix has the same rank
        integers = product(integers.T, integers) if len(integers) > integers.shape[1] else product(integers, integers.T)
    integers = _distinct_rows(_distinct_rows(integers).T)
    lengths = sorted((math.log2(row.dot(row)) / 2 for row in integers), reverse=True)
    primes, bits = filter(isprime, range(_LARGEST_PRIME, 0, -2)), 0.0
    while found < min(integers.shape) and bits <= sum(lengths[: found + 1]) + 1:
        prime = next(primes)
        found, bits = max(found, _rank_modulo(integers, prime)), bits + math.log2(prime)
    return found


def _distinct_rows(integers: ObjectArray) -> ObjectArray:
    """Divide each row by its common factor, and drop zero and repeated rows. This shrinks Hadamard's bound only."""
    rows = {tuple(row // divisor): None for row in integers if (divisor := math.gcd(*row))}
    return np.array(list(rows), dtype=object).reshape(len(rows), integers.shape[1])


def _rank_modulo(integers: ObjectArray, prime: int) -> int:
    rest, count = (integers % prime).astype(np.int64), 0
    while rest.any():
        row, column = np.unravel_index(rest.argmax(), rest.shape)
        pivot_row = rest[row] * pow(int(rest[row, column]), -1, prime) % prime
        rest = (rest - np.outer(rest[:, column], pivot_row)) % prime
        rest, count = np.delete(np.delete(rest, row, 0), column, 1), count + 1
    return count


@dataclass(frozen=True)
class Rationals:
    """An array of rational numbers, held as integers * unit.

    That is quicker than Fractions, which each reduce themselves.
    """

    integers: ObjectArray
    unit: Fraction = Fraction(1)

    @classmethod
    def of(cls, values: Array) -> "Rationals":
        """Convert doubles or Fractions exactly."""
        if values.dtype == object:
            denominator = math.lcm(*(value.denominator for value in values.flat))
            return cls(_as_integers(values * denominator), Fraction(1, denominator))
        mantissas, exponents = np.frexp(values)
        digits = np.ldexp(mantissas, 53).astype(np.int64)
        trailing_zeros = np.frexp(digits & -digits)[1] - 1
        lowest = int((exponents - 53 + trailing_zeros)[digits != 0].min(initial=1024))
        return cls(shifted(digits.astype(object), exponents - 53 - lowest), Fraction(2) ** lowest)

    @property
    def T(self) -> "Rationals":
        return Rationals(self.integers.T, self.unit)

    def __mul__(self, factor: Fraction) -> "Rationals":
        return Rationals(self.integers * ((factor > 0) - (factor < 0)), self.unit * (abs(factor) or 1))

    def __add__(self, other: "Rationals") -> "Rationals":
        quotient = self.unit / other.unit
        total = self.integers * quotient.numerator + other.integers * quotient.denominator
        return Rationals(total, other.unit / quotient.denominator)

    def __matmul__(self, other: "Rationals") -> "Rationals":
        return Rationals(product(self.integers, other.integers), self.unit * other.unit)

    def times(self, other: "Rationals") -> "Rationals":
        """The product entry by entry."""
        return Rationals(self.integers * other.integers, self.unit * other.unit)

    def dot(self, other: "Rationals") -> Fraction:
        """The sum of the products of corresponding entries."""
        return int(np.sum(self.integers * other.integers)) * self.unit * other.unit

    def symmetric_part(self) -> "Rationals":
        return Rationals(self.integers + self.integers.T, self.unit / 2)

    def fractions(self) -> Array:
        return self.integers * self.unit

    def rounded(self, bits: int) -> "Rationals":
        """The same numbers, rounded so that the largest integer is `bits` long."""
        spare = bits - largest_bits(self.integers)
        return Rationals(shifted(self.integers, spare), self.unit / Fraction(2) ** spare)

    def scaled(self, exponents: IntArray) -> "Rationals":
        """Multiply each entry by 2 to the power of its own exponent."""
        lowest = int(exponents.min(initial=0))
        return Rationals(shifted(self.integers, exponents - lowest), self.unit * Fraction(2) ** lowest)

    def floats(self) -> FloatArray:
        return (self.integers * self.unit.numerator / self.unit.denominator).astype(float)
