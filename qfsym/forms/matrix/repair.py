"""Repairing a form that is semidefinite but for round-off. See "Repairs" in docs/theory/matrices.md."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from qfsym.forms.matrix.perturbation import Perturbation
from qfsym.forms.matrix.reduction import Reduction
from qfsym.forms.matrix.spectrum import Spectrum
from qfsym.forms.matrix.whitening import Whitened, norm
from qfsym.forms.roundoff import CLOSENESS, EVIDENT, allowed_perturbation, moved_by_dropping
from qfsym.foundation.precision import to_float
from qfsym.generated import numpy_kernels as kernels

# The saddlepoints at which a repair's effect is tried, in units of one over the standard deviation.
_TILTS = 2.0 ** np.arange(0, 40, 0.5)


def repaired(
    form: Whitened, spectrum: Spectrum, const: Fraction, homogeneous: bool, roundoff: float
) -> Reduction | None:
    """The repaired reduction, or None if there is nothing to repair or one of the conditions fails.

    `roundoff` is the spacing of the entries' floating-point type.
    """
    dropped, cov = spectrum.roundoff, form.normal.cov
    if dropped is None or spectrum.determined:
        return None
    loses_a_direction = bool(dropped.any() or (cov and cov.is_truncated))
    if homogeneous and not loses_a_direction:
        return None
    found = Reduction(form, spectrum, const, dropped, roundoff)
    if found.sigma or not _has_evident_rank(found):
        return None
    moved = moved_by_dropping(spectrum.values[dropped]) + norm(spectrum.errors[dropped])
    if not _largest_effect(found, moved) <= allowed_perturbation(roundoff):
        return None
    completed = form.constant - math.fsum(found.slopes * found.centres)
    level = found.share * (form.constant_size + abs(found.centres) @ found.slope_sizes) + found.shift_error
    for shift in (const, Fraction(0)):
        distance = abs(completed + to_float(const - shift))
        if distance <= level and _largest_effect(found, moved + distance + found.shift_error) <= allowed_perturbation(
            roundoff
        ):
            found.shift = shift
            break
    found.keep_an_exact_shift(homogeneous)
    return found if loses_a_direction or found.shift is not None else None


def _has_evident_rank(found: Reduction) -> bool:
    """Whether the dropped eigenvalues stand clearly apart from the others, which is condition 2."""
    values, dropped = found.spectrum.values, found.weights == 0
    if abs(values[dropped]).max(initial=0) <= EVIDENT * abs(values[~dropped]).min(initial=np.inf):
        return True
    return bool(values.min() < 0 < values.max() and found.spectrum.unresolved[dropped].all())


def _largest_effect(found: Reduction, moved: float) -> float:
    """The largest error that the repair causes in a probability, for condition 3.

    It counts a shift of the form by `moved`, the dropped slopes, and the correlations that the factor leaves out.
    """
    cov, normal_term = found.form.normal.cov, 2 * norm(found.all_slopes[found.weights == 0])
    remainder = cov.remainder if cov else 0.0
    if not found.std:
        return math.inf if moved or normal_term or remainder else 0.0
    change = Perturbation.of_covariance(found.form.norms, remainder) if remainder else Perturbation()
    # A normal term acts as the gradient in (M5) does.
    change = replace(change, constant=moved, cov_gradient=change.cov_gradient + normal_term / 2, cov_relative=np.inf)
    weights, nc, points = (
        abs(found.weights[found.weights != 0]),
        found.centres[found.weights != 0] ** 2,
        _TILTS / found.std,
    )
    gaps = kernels.term_gap(-points[:, None], weights)
    # Of the point whose saddlepoint each tilt is, from the end of the support.
    distances = np.sum(weights / gaps * (1 + nc / gaps), axis=1)
    count = 1 + np.sum(distances >= found.std / CLOSENESS)
    points, gaps = points[:count], gaps[:count]
    depths = kernels.legendre_term(-points[:, None] * weights, gaps, 1, nc).sum(axis=1)
    return float(np.max(change.effect(-points, abs(found.weights), found.slopes) / np.maximum(depths, 1)))
