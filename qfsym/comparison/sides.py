"""Which side of the truth a method stays on."""

import numpy as np

from qfsym.foundation.inputs import one_of
from qfsym.foundation.types import FloatArray

TAILS = ("upper", "lower")
CLAIMS = ("above", "below")
_NOISE = 1e-9  # of a logarithm: a smaller error may be the reference's own, and shows no side
_WORDS = {
    (False, False): "equal to the truth",
    (False, True): "never below the truth",
    (True, False): "never above the truth",
    (True, True): "on both sides of the truth",
}


def violations(claim: str, signed_errors: FloatArray, log_truths: FloatArray) -> FloatArray:
    """By how much each answer is on the other side than the claimed one, and NaN where it is not."""
    wrong = signed_errors * (-1 if one_of(claim, "claim", CLAIMS) == "above" else 1)
    return np.where(wrong > _NOISE * np.maximum(abs(np.nan_to_num(log_truths, neginf=0)), 1), wrong, np.nan)


def in_words(is_ever_below: bool, is_ever_above: bool) -> str:
    return _WORDS[is_ever_below, is_ever_above]
