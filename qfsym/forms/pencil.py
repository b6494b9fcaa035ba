"""The pair of matrices of a ratio: checking them, and finding the ratio's range and which of its moments exist."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE, PRECISE, Arithmetic, to_precise
from qfsym.forms.differences import Differences, OfMatrices
from qfsym.forms.matrix.arguments import square_matrix, symmetric_part
from qfsym.forms.matrix.form import QUICK_SIZE, MatrixForm
from qfsym.forms.matrix.normal import Normal
from qfsym.forms.matrix.precise_reduction import DOUBLE_BITS, whiten_precisely
from qfsym.forms.matrix.semidefinite import Semidefinite
from qfsym.forms.roundoff import ARITHMETIC, WRONG_SIGN_ROUNDINGS, allowed_perturbation
from qfsym.foundation.containers import Alignment
from qfsym.foundation.inputs import EPS, Numbers, exact_number
from qfsym.foundation.precision import DOUBLE_DPS, mp, to_mp, working
from qfsym.foundation.types import Array, Exact, Mp, RealArray, Values

_WELL_CONDITIONED = 1e4  # up to this condition number of B, doubles place the ends of the support to 1e-12
_LARGEST_RATIO_BITS = 200  # 2^200 is 1e60, so even the fourth power of such a ratio is a double


@dataclass(frozen=True)
class Geometry:
    low: Exact
    high: Exact
    moment_limit: float  # moments exist for orders below it
    vanishing_order: int  # the power, 0, 1 or 2, with which the numerator vanishes where the denominator is 0
    rank: int  # the denominator's rank
    condition: float  # the denominator's condition number on its range
    error: Fraction  # the error of an end that is not 0

    @property
    def outer_ends(self) -> tuple[Exact, Exact]:
        if self.low == self.high:
            return self.low, self.high
        return self.low and self.low - self.error, self.high and self.high + self.error


def exact_if_plain(matrix: Numbers) -> Numbers:
    """Mark floats such as 2.0 and 0.25 as exact. Then A - r B can be resolved however close r is to an end."""
    return Numbers(matrix.floats, matrix.fractions, 0.0) if matrix.is_exact() else matrix


def _finite(*ends: Exact) -> list[Fraction]:
    return [end for end in ends if isinstance(end, Fraction)]


def _negligible(roundoff: float) -> float:
    """The largest share of a matrix that may be taken for round-off. It leaves room for several repairs to add up."""
    return allowed_perturbation(roundoff) / 8


def bordered(form: MatrixForm, ar: Arithmetic) -> Array:
    """The form's matrix in the coordinates (z, 1), where x = mean + factor z."""
    constant: Mp
    if ar is DOUBLE:
        matrix, gradient, constant = form.whitened.matrix, form.whitened.gradient, form.whitened.constant
    else:
        whitened = whiten_precisely(form.exact, mp.prec + 64, as_in_doubles=form.normal.is_rounded)
        matrix, gradient, constant = to_precise(whitened[0]), to_precise(whitened[1]), to_mp(form.exact.constant)
    return np.block([[matrix, gradient[:, None]], [gradient[None], np.array([[constant]])]])


class Pencil:
    def __init__(self, top: Numbers, bottom: Semidefinite, normal: Normal) -> None:
        self.top, self.bottom, self.normal = top, bottom, normal
        self.numerator = MatrixForm([(Fraction(1), top)], normal)
        self.denominator = MatrixForm([(Fraction(1), bottom)], normal)

    @property
    def matrix_size(self) -> float:
        return self.numerator.matrix_size

    def stored(self) -> dict[str, Values]:
        return {"A": self.top.stored(), "B": self.bottom.given.stored()} | self.normal.stored()

    def source(self) -> str:
        return f"Ratio(<{self.normal.size} by {self.normal.size}>)"

    @classmethod
    def of(
        cls, A: object, B: object, mean: object, cov: object, factor: object = None, precision: object = None
    ) -> Self:
        alignment = Alignment()
        top = exact_if_plain(square_matrix(A, "A", None, alignment))
        bottom = exact_if_plain(square_matrix(B, "B", top.shape[0], alignment))
        normal = Normal(top.shape[0], mean, cov, alignment, factor, precision)
        pencil = cls(top, Semidefinite(bottom, "B", symmetric=False), normal)
        if not pencil.denominator.matrix.any():
            raise ValueError("B must not be zero")
        form = pencil.denominator.whitened
        if not np.trace(form.matrix) + form.constant > ARITHMETIC * (form.norms.matrix + form.constant_size):
            raise ValueError("B must not be zero on the values that mean and cov allow")
        centre = np.trace(pencil.numerator.whitened.matrix) + pencil.numerator.whitened.constant
        roundoff = max(top.roundoff, bottom.roundoff)
        if normal.rank + normal.has_mean > 1 and (normal.cov or normal.has_mean or roundoff > EPS):
            ratio = centre / (np.trace(form.matrix) + form.constant)
            difference = pencil.at(Fraction(ratio))
            # A constant ratio lies wholly at an end of its support, where the last bits are not judged.
            if difference.whitened.std > max(roundoff, ARITHMETIC) * abs(ratio) * form.std:
                difference.last_bits.in_the_body()
        return pencil

    def at(self, ratio: Fraction, may_repair: bool = True, in_range: bool = False) -> MatrixForm:
        """The form x'(A - ratio B)x, which is at most 0 exactly when the ratio is at most `ratio`.

        With `in_range`, the form of a huge ratio is divided by a power of two, so that its squares do not overflow.
        """
        scale = Fraction(1, 1 << in_range * max(0, int(ratio).bit_length() - _LARGEST_RATIO_BITS))
        parts: list[tuple[Fraction, Numbers | Semidefinite]] = [(scale, self.top), (-ratio * scale, self.bottom)]
        return MatrixForm(parts if ratio else parts[:1], self.normal, may_repair=may_repair)

    @cached_property
    def differences(self) -> Differences | None:
        """The forms A - r B for many r at once, or None if each must be reduced by itself.

        That is so for narrow types, whose last bits are judged at each point, and for a mean with a
        singular covariance.
        """
        normal = self.normal
        if max(self.top.roundoff, self.bottom.roundoff, normal.roundoff) > EPS:
            return None
        if normal.has_mean and not normal.is_nonsingular:
            return None
        return OfMatrices(self.numerator.whitened, self.denominator.whitened)

    @cached_property
    def geometry(self) -> Geometry:
        found = self._geometry(DOUBLE)
        if found.condition <= _WELL_CONDITIONED or self.normal.size > QUICK_SIZE:
            return found
        return self._precise_geometry

    @cached_property
    def _precise_geometry(self) -> Geometry:
        with working(2 * DOUBLE_DPS + 10):
            found = self._geometry(PRECISE)

        def recognised(end: Exact) -> Exact:
            """Replace an end by a double that agrees with it to all its digits, as 1 may.

            That does not happen by chance.
            """
            if not (isinstance(end, Fraction) and abs(end) < 1e308):
                return end
            double = Fraction(float(end))
            return double if abs(double - end) <= found.error else end

        return replace(found, low=recognised(found.low), high=recognised(found.high), error=Fraction(0))

    @property
    def is_ill_conditioned(self) -> bool:
        """Whether rounding in the whitened matrices may show in the ratio."""
        cov = self.normal.cov
        return self.geometry.condition * (1 if cov is None else cov.condition) > _WELL_CONDITIONED

    def support(self, dps: int | None) -> tuple[Exact, Exact]:
        if dps is None:
            return (self._precise_geometry if self.normal.size <= QUICK_SIZE else self.geometry).outer_ends
        with working(2 * dps + 30):
            geometry = self._geometry(PRECISE)
        return geometry.low, geometry.high

    def contains(self, ratio: Fraction, dps: int | None) -> bool:
        """Whether the ratio is strictly inside the support. Doubles can decide that, except next to an end."""
        low, high = self.geometry.low, self.geometry.high
        if dps is not None or any(abs(ratio - end) <= self.geometry.error for end in _finite(low, high)):
            low, high = self.support(dps)
        return low < ratio < high

    def _equilibrated(self, ar: Arithmetic, noise: Mp) -> tuple[RealArray, RealArray]:
        """Both matrices on the space that x ranges over, scaled so that all of B's entries have the same round-off."""
        own = self.bottom.scales**2
        # A row that is all round-off, like a dummy variable's in a projection, has no scale of its own.
        empty = abs(self.bottom.floats).max(axis=1) <= (0 if self.bottom.is_diagonal else float(noise) * own.max())
        sizes = np.where(empty, own.max(), own)
        if self.normal.is_nonsingular:  # then neither the mean nor cov restricts x
            forms = self.numerator, self.denominator
            top, bottom = (form.matrix if ar is DOUBLE else to_precise(form.exact.matrix) for form in forms)
        else:
            top, bottom = bordered(self.numerator, ar), bordered(self.denominator, ar)
            cov = self.normal.cov
            assert cov is not None
            factor = cov.factor if ar is DOUBLE else cov.precise_factor(DOUBLE_BITS, self.normal.is_rounded).floats()
            sizes = sizes @ np.column_stack([factor, self.normal.mean.floats]) ** 2
        scales = ar.array(np.sqrt(np.where(sizes > 0, sizes, 1)))
        return symmetric_part(top / scales / scales[:, None]), symmetric_part(bottom / scales / scales[:, None])

    def _noise(self, roundoff: float, ar: Arithmetic) -> Mp:
        """The share of a matrix's size that is round-off. Exact entries have only that of the arithmetic."""
        if not roundoff and not self.normal.is_rounded:
            return WRONG_SIGN_ROUNDINGS * ar.eps()
        return ARITHMETIC if roundoff <= EPS else min(4 * roundoff, _negligible(roundoff))

    def _geometry(self, ar: Arithmetic) -> Geometry:
        """Find the ends of the support, and which moments exist.

        The space is split into B's range and its null space.
        What A does on the null space decides on which sides the ratio is unbounded.
        """
        own_roundoff = max(self.bottom.roundoff, EPS if self.bottom.repaired else 0)
        roundoff, noise = max(self.top.roundoff, own_roundoff), self._noise(own_roundoff, ar)
        top, bottom = self._equilibrated(ar, WRONG_SIGN_ROUNDINGS * noise)
        values, vectors = ar.eigh(bottom)
        # What a repair removed shows how large B's round-off is.
        shown = min(-2 * min(self.bottom.removed, values[0]), _negligible(self.bottom.roundoff))
        used = (values > max(noise * values[-1], min(shown, values[-1] / 2))).astype(bool)
        span, null = vectors[:, used] / ar.sqrt(values[used]), vectors[:, ~used]
        condition = values[-1] / values[used][0]
        # The error of B's null vectors is its round-off times its condition number, and A passes that error on.
        share = WRONG_SIGN_ROUNDINGS * self._noise(roundoff, ar) * (condition if null.size else 1)
        negligible = min(share, _negligible(roundoff)) * abs(top).max()

        inner, turn = ar.eigh(null.T @ top @ null)
        curved = (abs(inner) > negligible).astype(bool)
        cross = top @ null @ turn
        sloped = bool((abs(vectors[:, used].T @ cross[:, ~curved]) > negligible).any())
        coupling = span.T @ cross[:, curved]
        reduced = span.T @ top @ span - (coupling / inner[curved]) @ coupling.T
        extremes, directions = (part[..., [0, -1]] for part in ar.eigh(reduced))
        # An end is 0 if the numerator, in the direction that attains it, is only round-off.
        attained = span @ directions
        sizes = np.sum(abs(attained) * (abs(top) @ abs(attained)), axis=0)
        plausible = 4 * self._noise(self.top.roundoff, ar) * sizes + 16 * ar.eps() * abs(extremes).max()
        level = np.minimum(plausible, _negligible(roundoff) * abs(extremes).max())
        ends = [exact_number(end, "end") for end in np.where(abs(extremes) > level, extremes, 0 * extremes)]
        low = -math.inf if sloped or (inner[curved] < 0).any() else ends[0]
        high = math.inf if sloped or (inner[curved] > 0).any() else ends[1]

        # These are Magnus's conditions for a moment to exist. They apply only if the denominator can reach 0.
        rank = int(used.sum())
        order = 0 if curved.any() else 1 if sloped else 2
        reaches_zero = self.normal.is_nonsingular or self.denominator.weighted.shift == 0
        limit = rank / (2 - order) if order < 2 and reaches_zero else math.inf
        # Both eigenvalue problems, and the products between them, each err by a few roundings of the whole.
        error = exact_number(
            4 * math.sqrt(len(top)) * ar.eps() * (condition * abs(extremes).max() + sizes.max()), "error"
        )
        return Geometry(low, high, limit, order, rank, float(condition), Fraction(error))
