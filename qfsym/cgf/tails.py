"""The two tails and the density, and how one follows from another."""

import numpy as np

from qfsym.cgf.arithmetic import everywhere, where
from qfsym.foundation.types import Kind, Values

TAILS: tuple[Kind, Kind] = ("sf", "cdf")
ASK = {"sf": 0, "cdf": 1, "pdf": 2, "isf": 3, "ppf": 4}  # as numbers, which compiled code takes faster than strings
CLEARLY_SMALLER = -0.1  # below this logarithm, 1 - tail loses at most one digit


def other_side(kind: Kind) -> Kind:
    return "cdf" if kind == "sf" else "sf"


def log_outside(kind: Kind, above: Values) -> Values:
    """The logarithm beyond an end of the support."""
    return np.where(kind != "pdf" and above == (kind == "cdf"), 0.0, -np.inf)


def orient(log_tail: Values, sign: Values, kind: Kind) -> Values:
    """The log of the side `kind`, from the log of the tail on the side `sign`."""
    wanted = sign > 0 if kind == "sf" else sign < 0
    return log_tail if everywhere(wanted) else where(wanted, log_tail, np.log1p(-np.exp(log_tail)))
