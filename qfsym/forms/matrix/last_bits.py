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

# The errors at which a call warns, as docs/accuracy.md promises: for doubles, and for narrower types.
_LIMITS = (1e-6, 1e-2)
# The typical effect of one rounding, in units of the spacing u. Its standard deviation is 0.21 u, and a symmetric
# matrix holds each error twice, which multiplies that by the root of 2.
TYPICAL = 0.3
NEXT_TO_AN_END = "the smallest weights, and with them this tail,"
_EXACT = "exact entries, as integers or strings"
_SQUARES = f"a sum of squares to from_squares, or {_EXACT}"
_CURES = {
    "cov": "factor= or precision= in its place",
    "factor": _EXACT,
    "precision": f"factor=, or {_EXACT}",
    "mean": f"{_EXACT}, or move the origin",
}
_SURVIVES = 4  # a weight that is this many times its change by one more rounding keeps its sign and roughly its size


def limit(roundoff: float) -> float:
    return _LIMITS[roundoff > EPS]


def warn_of_last_bits(name: str, error: float, of_what: str, cure: str) -> None:
    size = f"by about {error:.0e} of its logarithm" if error < 0.5 else "entirely"
    warn(f"the last bits of {name} decide the result: one more rounding could change {of_what} {size}; give {cure}")


@dataclass(frozen=True)
class LastBits:
    """The effect of rounding one argument of a form once more."""

    form: Whitened
    name: str
    entries: FloatArray  # the argument's entries, times the coefficient with which they enter the form
    roundoff: float
    perturbation: Perturbation  # by (M10), which is cheap but overstates the effect

    @property
    def limit(self) -> float:
        return limit(self.roundoff)

    def warn_if_they_decide(self, estimate: float, point: float, depth: float, of_what: str) -> bool:
        """Warn if the effect at this saddlepoint exceeds the limit, and return whether it did.

        `estimate` is the quick effect, from `perturbation`. Only if that is too large is (M11) computed.
        """
        if not estimate > self.limit or not (error := min(estimate, self._effect(point) / depth)) > self.limit:
            return False
        cure = _CURES.get(self.name, _SQUARES + ", or centre the mean" * self.form.normal.has_mean)
        warn_of_last_bits(self.name, error, of_what, cure)
        return True

    def spares(self, weight: float) -> bool:
        """Whether a weight of this size would survive one more rounding."""
        change = self.perturbation
        return bool(_SURVIVES * (np.max(change.matrix) + min(change.cov_matrix, change.cov_relative * weight)) < weight)

    def _effect(self, point: float) -> float:
        """The effect entry by entry, from (M11), or infinity if doubles cannot compute it."""
        form, normal = self.form, self.form.normal
        identity, factor = np.eye(normal.rank), np.eye(normal.size) if normal.factor is None else normal.factor
        try:
            covariance = linalg.cho_solve(linalg.cho_factor(identity - 2 * point * form.matrix), identity)
        except (linalg.LinAlgError, ValueError):
            return math.inf
        # The mean of z under the tilt; `covariance` is its covariance there.
        mean = 2 * point * covariance @ form.gradient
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
        elif self.name in ("mean", "linear", "const"):
            derivative = point * {"mean": 2 * gradient, "linear": x, "const": np.ones(1)}[self.name]
        else:
            derivative = point * (factor @ covariance @ factor.T + np.outer(x, x))
        # A vector holds each error only once.
        typical = TYPICAL / math.sqrt(2) if self.name in ("mean", "linear") else TYPICAL
        return typical * self.roundoff * norm(self.entries * derivative)


class LastBitsCheck:
    """Checks the last bits of all arguments of one form. `matrices` lists its parts as (name, coefficient, entries)."""

    def __init__(
        self, form: Whitened, matrices: Sequence[tuple[str, float, Numbers]], linear: Numbers, const: Numbers
    ) -> None:
        self._is_ratio = len(matrices) > 1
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
        mean, scales = form.normal.mean, 1.0 if cov is None else cov.scales
        vectors = {  # for each vector, what a relative change of 1 does to the gradient and to the constant
            "mean": (mean, form.norms.mixed, 2 * norm(form.gamma * mean.floats)),
            "linear": (linear, norm(linear.floats * scales) / 2, norm(linear.floats * mean.floats)),
            "const": (const, 0.0, norm(const.floats)),
        }
        for name, (given, gradient, constant) in vectors.items():
            if given.floats.any() and not given.is_exact():
                change = Perturbation(0.0, given.roundoff / 2 * gradient / root, given.roundoff / 2 * constant)
                self.arguments.append(LastBits(form, name, given.floats, given.roundoff, change))

    def in_the_body(self) -> None:
        """Warn if the last bits decide in the body of the distribution. This needs no eigenvalues."""
        form = self._form
        for bits in self.arguments if 0 < form.std < math.inf else ():
            point = 1 / (2 * form.std)
            estimate = form.in_the_body(bits.perturbation, point)
            self._has_warned = self._has_warned or bits.warn_if_they_decide(estimate, point, 1.0, "a probability")

    def where_doubles_resolve(self, found: Reduction, at: Places, is_resolved: Values) -> None:
        """Run `at_points` on the points that doubles resolve, if an argument is rounded more coarsely than doubles are.

        For any other argument, one more rounding is already within the error of those points.
        """
        for bits in self.arguments:
            is_coarser = bits.roundoff > EPS or (
                bits.name == "const" and bits.perturbation.constant * CLOSENESS**2 > bits.limit * found.std
            )
            if is_coarser and not everywhere(
                found.bound(bits.perturbation, at.terms, at.offsets, at.kind) <= bits.limit
            ):
                return self.at_points(found.weights, found.slopes, at, found.is_repair, is_resolved)
        return None

    def at_points(
        self, weights: FloatArray, slopes: FloatArray, at: Places, is_repair: bool, chosen: Values = True
    ) -> None:
        """Warn if the last bits decide at one of the points.

        Next to an end of the support they always do. Such a point is exempt if a repair made that end, or if the
        smallest weight would survive one more rounding.
        """
        if self._has_warned:
            return
        terms, least = at.terms, abs(weights[weights != 0]).min(initial=np.inf)
        is_sound = is_repair or self._is_ratio or all(bits.spares(least) for bits in self.arguments)
        is_away = np.ravel(abs(at.from_shift) > terms.std / CLOSENESS)
        if not (chosen := np.ravel(chosen) & (is_away | (not is_sound))).any():
            return
        points, depths = saddlepoint_and_depth(terms, np.ravel(at.offsets), at_least=False)
        for bits in self.arguments:
            # Rounding to a narrow type can turn an end into a steep tail.
            # A point in such a tail counts as next to the end.
            is_clear = is_away & (bits.roundoff <= EPS or abs(points) * terms.std < CLOSENESS)
            counts = chosen & (is_clear | (not is_sound))
            errors = np.where(counts, np.nan_to_num(bits.perturbation.effect(points, weights, slopes) / depths), 0)
            worst = errors.argmax()
            place = "so far a tail" if is_clear[worst] else NEXT_TO_AN_END
            if bits.warn_if_they_decide(errors[worst], points[worst], depths[worst], place):
                return
