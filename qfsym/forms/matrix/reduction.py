"""From eigenvalues to independent squares, with the error of a log probability, as in docs/theory/matrices.md."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from qfsym.cgf.arithmetic import everywhere, where
from qfsym.cgf.terms import Terms
from qfsym.forms.base import Places
from qfsym.forms.matrix.perturbation import Perturbation, outwards, saddlepoint_and_depth
from qfsym.forms.matrix.precise_reduction import DOUBLE_BITS, complete_squares
from qfsym.forms.matrix.spectrum import Spectrum
from qfsym.forms.matrix.whitening import Whitened, norm
from qfsym.forms.roundoff import ARITHMETIC, CLOSENESS, WRONG_SIGN_ROUNDINGS
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.fallback import LOOSE
from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import BoolArray, Doubles, FloatArray, Kind, Values

UNDERFLOW = 1500  # a chi-square of one df exceeds this with a probability below the smallest double
SMOOTHING_TERMS = 5  # with fewer terms than this, the density is not smooth at the shift


@dataclass(frozen=True)
class Uncertainty:
    """All that is needed to estimate the error at a point, once the matrix is gone."""

    perturbation: Perturbation
    weights: FloatArray
    slopes: FloatArray
    centres: FloatArray | None  # None unless the shift is exact
    # The total size of the dropped weights, whose errors add up and do not cancel as independent ones would.
    unresolved: float
    moved: float  # this and the next two are h, s and the smallest d of (M7)
    normal_term: float
    smoothing: float
    std: float

    def error(self, at: Places) -> Values:
        point = saddlepoint_and_depth(at.terms, at.offsets)[0]
        near = where(abs(at.from_shift) < self.std, self._near_the_shift(abs(point), at.from_shift, at.kind), 0.0)
        return self.cgf_error(point) + near + self._by_blurring()

    def cgf_error(self, t: Values) -> Values:
        """The absolute error of K(t), by (M4) to (M6)."""
        return self.perturbation.effect(t, self.weights, self.slopes, self.centres) + abs(t) * self.unresolved

    def _by_blurring(self) -> float:
        """The error at any point from the unseen normal term of (M7).

        That term blurs the singularity of the largest term's density, which only the second largest term smooths.
        """
        if not self.normal_term or len(self.weights) < 2:
            return 0.0
        second = np.sort(np.hypot(self.weights, self.slopes))[-2]
        return float(self.normal_term / max(second, self.std / CLOSENESS, self.normal_term)) ** 2

    def _near_the_shift(self, rate: Values, from_shift: Values, kind: Kind) -> FloatArray | float:
        """The further error next to the shift, by (M7)."""
        distance = np.maximum(abs(from_shift), self.smoothing)
        share = np.minimum(self.normal_term / distance, 1) if self.normal_term else 0.0
        if kind != "pdf":
            return rate * self.normal_term * share
        return share**2 + (self.moved / distance if self.moved else 0.0)


class Reduction:
    """The reduction (M2) of the whitened form plus `const`, with the `dropped` weights set to 0.

    If `roundoff` is given, this is a repair. The dropped weights are then the round-off of entries with that spacing,
    and the form is defined without them. Otherwise doubles cannot resolve them, and dropping them counts as an error.
    """

    def __init__(
        self, form: Whitened, spectrum: Spectrum, const: Fraction, dropped: BoolArray, roundoff: float | None = None
    ) -> None:
        self.form, self.spectrum, self.const, self.is_repair = form, spectrum, const, roundoff is not None
        self.shift: Fraction | None = None  # None unless it is known exactly
        vectors, cov = spectrum.vectors, form.normal.cov
        self.all_slopes = form.gradient if vectors is None else vectors.T @ form.gradient
        self.slope_sizes = form.gradient_sizes if vectors is None else abs(vectors).T @ form.gradient_sizes
        self.weights = np.where(dropped, 0.0, spectrum.values)
        self.centres = np.divide(self.all_slopes, self.weights, out=np.zeros(len(dropped)), where=~dropped)
        # This share of a slope's sum may be round-off. A computed null vector also leans towards the other
        # eigenvectors, and so takes on some of their slopes.
        self.share = WRONG_SIGN_ROUNDINGS * roundoff if roundoff and roundoff > EPS else ARITHMETIC
        level = self.share * (self.slope_sizes + spectrum.errors / EPS * norm(self.centres))
        self.slopes = np.where(dropped & (abs(self.all_slopes) <= level), 0.0, self.all_slopes)
        self.sigma = 2 * norm(self.slopes[dropped])
        self.std = math.hypot(math.sqrt(2) * norm(self.weights), 2 * norm(self.slopes))
        # The largest correlation that the factor may have left out. After a repair it is not part of the form.
        self._lost = max(cov.remainder, EPS) if cov and cov.is_truncated and not self.is_repair else 0.0

    @classmethod
    def as_it_stands(cls, form: Whitened, spectrum: Spectrum, const: Fraction, homogeneous: bool) -> "Reduction":
        """The reduction without a repair. `homogeneous` says that the form has no linear term."""
        self = cls(form, spectrum, const, spectrum.unresolved)
        self.keep_an_exact_shift(homogeneous)
        return self

    def keep_an_exact_shift(self, homogeneous: bool) -> None:
        """Use `const` as the exact shift where it is one: x'Ax is stationary at x = 0, if x can take that value."""
        normal = self.form.normal
        stationary = homogeneous and (self.form.is_central or (normal.is_nonsingular and self.weights.all()))
        if stationary and self.shift is None and self.shift_error <= LOOSE.relative / 8 * self.std:
            self.shift = self.const

    @cached_property
    def weighted(self) -> WeightedForm:
        order = np.argsort(self.weights, kind="stable")
        kept = order[self.weights[order] != 0]
        if self.shift is not None:
            nc = 0 if self.form.is_central else self.centres[kept] ** 2
            return WeightedForm(self.weights[kept], 1, nc, self.sigma or 0, self.shift or 0)
        pairs = [(Fraction(w), Fraction(b)) for w, b in zip(self.weights[kept], self.slopes[kept], strict=True)]
        constant = Fraction(self.form.constant) + self.const
        return WeightedForm.of(complete_squares(pairs, Fraction(self.sigma), constant, None, DOUBLE_BITS))

    @cached_property
    def _errors(self) -> tuple[FloatArray, FloatArray]:
        """The rounding errors of the weights, and those of the slopes."""
        of_weights, of_slopes = self.spectrum.errors, 2 * EPS * self.slope_sizes
        if self.is_repair:
            return of_weights * (self.weights != 0), of_slopes * (self.weights != 0)
        return of_weights + abs(self.spectrum.values - self.weights), of_slopes + abs(self.all_slopes - self.slopes)

    @cached_property
    def perturbation(self) -> Perturbation:
        """All the round-off of the computation."""
        form = self.form
        by_factor = Perturbation.of_covariance(form.norms, 2 * EPS + self._lost) if self._lost else form.by_factorising
        return by_factor.plus(*self._errors, form.constant_error)

    @cached_property
    def shift_error(self) -> float:
        """The error of the shift that completing the squares gives."""
        form, centres, cov = self.form, abs(self.centres), self.form.normal.cov
        error = centres @ (centres * self.spectrum.errors) + 4 * EPS * norm(centres * self.slope_sizes)
        if cov and cov.is_truncated:  # rounding also turns the range of a singular covariance
            error += cov.backward_error * math.sqrt(cov.condition) * norm(centres) * self._gradient_at_the_centre()
        return float(error + form.constant_error)

    def _gradient_at_the_centre(self) -> float:
        """The inner bracket of (M5) at the centre, with the slope of an average coordinate."""
        norms = self.form.norms
        return norms.slope / math.sqrt(max(len(self.weights), 1)) * norm(self.centres) + norms.gradient

    @cached_property
    def margin(self) -> float:
        """How far beyond an end of these weights' support the true form may reach."""
        lost = float(sum(errors[self.weights == 0].sum() for errors in self._errors))
        lost += self._lost and self._lost * self.form.norms.matrix
        return UNDERFLOW * lost + (0.0 if self.shift is not None else self.shift_error)

    @property
    def is_coarse(self) -> bool:
        """Whether rounding matters even in the body of the distribution."""
        return not self.form.error + norm(self._errors[0]) <= LOOSE.relative * self.std / 4

    @property
    def is_doubtful(self) -> bool:
        """Whether doubles may have missed a term, or misplaced an end of the support."""
        if self.spectrum.determined:
            return True
        has_an_end = not self.sigma and not (self.weights.min(initial=0) < 0 < self.weights.max(initial=0))
        has_lost_terms = self._lost or any(errors[self.weights == 0].any() for errors in self._errors)
        return has_an_end and bool(has_lost_terms or self.margin > LOOSE.relative * self.std)

    def bound(self, perturbation: Perturbation, terms: Terms, offsets: Doubles, kind: Kind) -> FloatArray | float:
        """The quick bound (M8), or infinity where it does not apply."""
        if not self.form.is_central or terms is not self.weighted.terms:
            return np.inf
        top, x = outwards(terms.mean, terms.highest, terms.depth, offsets)
        largest = replace(perturbation, matrix=np.max(perturbation.matrix, initial=0))
        return largest.bound(top, x, len(self.weights), kind)

    def error(self, at: Places) -> Values:
        """The error at these points: the quick bound if that is small enough, or else the estimate at each."""
        bound = self.bound(self.perturbation, at.terms, at.offsets, at.kind)
        return bound if everywhere(bound <= at.allowed / 4) else self.uncertainty.error(at)

    def cgf_error(self, t: FloatArray) -> FloatArray:
        return self.uncertainty.cgf_error(t)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        sizes, is_exact = np.sort(abs(self.weights)), self.shift is not None
        normal_term = 2 * norm(self._errors[1][self.weights == 0])
        return Uncertainty(
            self.perturbation,
            self.weights,
            self.slopes,
            self.centres if is_exact else None,
            0.0 if self.is_repair else float(abs(self.spectrum.values - self.weights).sum()),
            self.margin / UNDERFLOW + (0.0 if is_exact else self.shift_error),
            normal_term + (self._lost and 2 * math.sqrt(self._lost) * self._gradient_at_the_centre()),
            max(self.sigma, sizes[-SMOOTHING_TERMS] if len(sizes) >= SMOOTHING_TERMS else 0),
            self.std,
        )
