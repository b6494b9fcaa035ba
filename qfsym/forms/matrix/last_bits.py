"""Whether the last bits of the entries decide a result: (M10) and (M11) of docs/theory/matrices.md."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from qfsym.forms.matrix.perturbation import Perturbation
from qfsym.forms.matrix.whitening import Whitened, norm
from qfsym.foundation.errors import warn
from qfsym.foundation.inputs import EPS, Numbers
from qfsym.foundation.types import FloatArray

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


def last_bits(form: Whitened, matrices: Sequence[tuple[str, float, Numbers]]) -> list[LastBits]:
    """For each argument that has any. The form's matrix is the sum of these multiples of named ones."""
    found, root = [], math.sqrt(max(form.normal.rank, 1))
    for name, coefficient, given in matrices:
        if not given.is_exact():
            entries = given.floats if coefficient == 1 else coefficient * given.floats
            norms, u = form.norms_of(entries), given.roundoff / 2
            change = Perturbation(u * norms.matrix / root, u * norms.mixed / root, u * norms.mean)
            found.append(LastBits(form, name, entries, given.roundoff, change))
    if (cov := form.normal.cov) and not cov.given.is_exact():
        change = cov.perturbation(form.norms, cov.given.roundoff / 2)
        found.append(LastBits(form, cov.name, cov.given.floats, cov.given.roundoff, change))
    return found
