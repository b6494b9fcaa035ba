"""What counts as round-off, and how much a repair may matter: "Repairs" in docs/theory/matrices.md."""

import numpy as np

from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import FloatArray

# Forming a matrix in doubles and finding its eigenvalues leaves errors of up to this share of the entries' size.
ARITHMETIC = 64 * EPS
# An eigenvalue of the wrong sign is itself a sign of round-off, so it may be as large as this many
# roundings of the entries' type.
WRONG_SIGN_ROUNDINGS = 256
# A point counts as next to an end of the support if it is within a standard deviation over this.
# A repair must keep its tolerance at all other points.
CLOSENESS = 32
# The rank is evident if every dropped weight is at most this share of the smallest weight that stays.
EVIDENT = 1e-4


def allowed_perturbation(roundoff: float) -> float:
    """How far a repair may move a probability, for entries whose type has this spacing."""
    return 1e-5 if roundoff > EPS else 1e-10


def moved_by_dropping(weights: FloatArray, df: FloatArray | float = 1.0) -> float:
    """How far a form moves if these central terms are dropped: their mean plus their spread."""
    unit = abs(weights).max(initial=0) or 1.0
    return float(abs(np.sum(df * weights)) + unit * np.sqrt(np.sum(df * (weights / unit) ** 2)))


def main_sign(weights: FloatArray) -> int:
    """The sign of the largest weight."""
    return 1 if weights.max(initial=0) >= -weights.min(initial=0) else -1


def wrong_sign_level(weights: FloatArray, plausible: FloatArray | float) -> float | None:
    """The size up to which weights of either sign count as round-off: twice that of the largest of the wrong sign.

    It is None if a weight of the wrong sign is larger than is `plausible`.
    """
    wrong = -main_sign(weights) * weights
    return None if (wrong > plausible).any() else 2 * float(wrong.max(initial=0))
