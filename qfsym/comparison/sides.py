"""Which side of the truth a method stays on."""

from collections.abc import Sequence

import numpy as np

from qfsym.foundation.inputs import one_of
from qfsym.foundation.types import FloatArray

TAILS = ("upper", "lower")
CLAIMS = ("above", "below")
# An error below this share of the logarithm may be round-off, so we do not count it as too large or too small.
NOISE = 1e-9
_WORDS = {
    (False, False): "equal to the truth",
    (False, True): "never below the truth",
    (True, False): "never above the truth",
    (True, True): "on both sides of the truth",
}


def violations(claim: str, signed_errors: FloatArray, log_truths: FloatArray) -> FloatArray:
    """The size of each error that contradicts the claim, and NaN for those that do not."""
    wrong = signed_errors * (-1 if one_of(claim, "claim", CLAIMS) == "above" else 1)
    return np.where(wrong > NOISE * np.maximum(abs(np.nan_to_num(log_truths, neginf=0)), 1), wrong, np.nan)


def chosen(tail: str | None, present: Sequence[str], ax: object) -> Sequence[str]:
    """The tails to draw. Axes that the user gave hold only one."""
    return (
        [one_of(tail, "tail", TAILS)] if tail is not None else list(present or TAILS)[: 2 if present and not ax else 1]
    )


def in_words(is_ever_below: bool, is_ever_above: bool) -> str:
    return _WORDS[is_ever_below, is_ever_above]
