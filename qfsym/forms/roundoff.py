"""What counts as round-off, and how much a repair may matter: "Repairs" in docs/theory/matrices.md."""

import numpy as np

from qfsym.foundation.inputs import EPS
from qfsym.foundation.types import FloatArray

# Forming a matrix in doubles, and finding its eigenvalues, leaves this much of the size of the entries.
ARITHMETIC = 64 * EPS
# A wrong sign is evidence of round-off in itself, so it may be this many roundings of the entries' type.
WRONG_SIGN_ROUNDINGS = 256
# A repair must stay within its tolerance until this many times closer to the end than a standard deviation.
CLOSENESS = 32
# A rank is evident where what is dropped is at most this share of the smallest weight that stays.
EVIDENT = 1e-4


def allowed_perturbation(roundoff: float) -> float:
    """How far a repair may move a probability, where it is of entries that have this round-off."""
    return 1e-5 if roundoff > EPS else 1e-10


def moved_by_dropping(weights: FloatArray, df: FloatArray | float = 1.0) -> float:
    """How far a form moves without these central terms: by their mean, and by their spread."""
    unit = abs(weights).max(initial=0) or 1.0
    return float(abs(np.sum(df * weights)) + unit * np.sqrt(np.sum(df * (weights / unit) ** 2)))


def main_sign(weights: FloatArray) -> int:
    """The sign of the largest weight."""
    return 1 if weights.max(initial=0) >= -weights.min(initial=0) else -1


def wrong_sign_level(weights: FloatArray, plausible: FloatArray | float) -> float | None:
    """The size up to which weights of either sign are round-off, if all those of the wrong sign plausibly are."""
    wrong = -main_sign(weights) * weights
    return None if (wrong > plausible).any() else 2 * float(wrong.max(initial=0))
