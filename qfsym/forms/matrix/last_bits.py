"""Whether the last bits of the entries decide a result: (M10) and (M11) of docs/theory/matrices.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from qfsym.cgf.arithmetic import everywhere
from qfsym.forms.base import Places
from qfsym.forms.matrix.perturbation import Perturbation, saddlepoint_and_depth
from qfsym.forms.matrix.reduction import Reduction
from qfsym.forms.matrix.whitening import Whitened, norm
from qfsym.forms.roundoff import CLOSENESS
from qfsym.foundation.errors import warn
from qfsym.foundation.inputs import EPS, Numbers
from qfsym.foundation.types import FloatArray, Values

_LIMITS = (1e-6, 1e-2)  # of the error: for doubles, and for narrower types
# A rounding error has the standard deviation 0.21 u of its number, and in a symmetric matrix it stands twice.
_TYPICAL = 0.3
_EXACT = "exact entries, as integers or strings"
_CURES = {"cov": "factor= or precision= in its place", "factor": _EXACT, "precision": f"factor=, or {_EXACT}"}


def limit(roundoff: float) -> float:
    return _LIMITS[roundoff > EPS]


@dataclass(frozen=True)
class LastBits:
    """One more rounding of one argument of a form."""

    form: Whitened
    name: str
    entries: FloatArray  # as they enter the form
    roundoff: float
    perturbation: Perturbation  # (M10), which is cheap and errs on the high side

    @property
    def limit(self) -> float:
        return limit(self.roundoff)

    def warn_if_they_decide(self, estimate: float, point: float, depth: float, of_what: str) -> bool:
        """`estimate` is the error by `perturbation` at this saddlepoint."""
        if not estimate > self.limit or not (error := min(estimate, self._effect(point) / depth)) > self.limit:
            return False
        size = f"by about {error:.0e} of its logarithm" if error < 0.5 else "entirely"
        cure = _CURES.get(self.name, _EXACT + ", or centre the mean" * self.form.normal.has_mean)
        warn(
            f"the last bits of {self.name} decide the result: one more rounding could change {of_what} {size}; "
            f"give {cure}"
        )
        return True

    def _effect(self, point: float) -> float:
        """(M11), or infinity where doubles cannot form it."""
        form, normal = self.form, self.form.normal
        identity, factor = np.eye(normal.rank), np.eye(normal.size) if normal.factor is None else normal.factor
        try:
            covariance = linalg.cho_solve(linalg.cho_factor(identity - 2 * point * form.matrix), identity)
        except (linalg.LinAlgError, ValueError):
            return math.inf
        mean = 2 * point * covariance @ form.gradient  # of z under the tilt, like that covariance
        x, gradient = normal.mean.floats + factor @ mean, form.gamma + mean @ form.projected
        if self.name == "cov":
            spread = form.projected.T @ covariance @ form.projected
            derivative = point * form.given + 2 * point**2 * (spread + np.outer(gradient, gradient))
        elif self.name == "factor":
            if self.entries.shape != factor.shape:
                return math.inf
            derivative = 2 * point * (form.projected.T @ covariance + np.outer(gradient, mean))
        elif self.name == "precision":
            derivative = factor @ (identity - covariance - np.outer(mean, mean)) @ factor.T / 2
        else:
            derivative = point * (factor @ covariance @ factor.T + np.outer(x, x))
        return _TYPICAL * self.roundoff * norm(self.entries * derivative)


class LastBitsCheck:
    """Of all the arguments of one form. Its matrix is the sum of these multiples of named ones."""

    def __init__(self, form: Whitened, matrices: Sequence[tuple[str, float, Numbers]]) -> None:
        self._form, self._has_warned, root = form, False, math.sqrt(max(form.normal.rank, 1))
        self.arguments: list[LastBits] = []
        for name, coefficient, given in matrices:
            if not given.is_exact():
                entries = given.floats if coefficient == 1 else coefficient * given.floats
                norms, u = form.norms_of(entries), given.roundoff / 2
                change = Perturbation(u * norms.matrix / root, u * norms.mixed / root, u * norms.mean)
                self.arguments.append(LastBits(form, name, entries, given.roundoff, change))
        if (cov := form.normal.cov) and not cov.given.is_exact():
            change = cov.perturbation(form.norms, cov.given.roundoff / 2)
            self.arguments.append(LastBits(form, cov.name, cov.given.floats, cov.given.roundoff, change))

    def in_the_body(self) -> None:
        """Warn if they decide there, which needs no eigenvalues."""
        form = self._form
        for bits in self.arguments if 0 < form.std < math.inf else ():
            point = 1 / (2 * form.std)
            estimate = form.in_the_body(bits.perturbation, point)
            self._has_warned |= bits.warn_if_they_decide(estimate, point, 1.0, "a probability")

    def where_doubles_resolve(self, found: Reduction, at: Places, is_resolved: Values) -> None:
        """`at_points`, but only for narrow types. The rounding of doubles is already in the error of such points."""
        for bits in self.arguments:
            if not everywhere(found.bound(bits.perturbation, at.terms, at.offsets, at.kind) <= bits.limit):
                return self.at_points(found.weights, found.slopes, at, is_resolved)
        return None

    def at_points(self, weights: FloatArray, slopes: FloatArray, at: Places, chosen: Values = True) -> None:
        """Warn if they decide at a point away from the shift."""
        terms = at.terms
        is_away = np.ravel(chosen & (abs(at.from_shift) > terms.std / CLOSENESS))
        if is_away.any() and not self._has_warned:
            points, depths = saddlepoint_and_depth(terms, np.ravel(at.offsets), at_least=False)
            for bits in self.arguments:
                # A narrow type blurs an end into a tail that decays within that distance.
                counts = is_away & (bits.roundoff <= EPS or abs(points) * terms.std < CLOSENESS)
                errors = np.where(counts, np.nan_to_num(bits.perturbation.effect(points, weights, slopes) / depths), 0)
                worst = errors.argmax()
                bits.warn_if_they_decide(errors[worst], points[worst], depths[worst], "so far a tail")
