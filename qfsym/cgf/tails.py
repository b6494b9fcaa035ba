"""The two tails and the density, and how one follows from another."""

import numpy as np

from qfsym.cgf.arithmetic import everywhere, where
from qfsym.foundation.types import Kind, Values

TAILS: tuple[Kind, Kind] = ("sf", "cdf")
ASK = {"sf": 0, "cdf": 1, "pdf": 2, "isf": 3, "ppf": 4}  # as numbers, which compiled code takes faster than strings
UNDERFLOW = 800  # a tail of this depth is 0 as a double
CLEARLY_SMALLER = -0.1  # below this logarithm, 1 - tail loses at most one digit


def other_side(kind: Kind) -> Kind:
    return "cdf" if kind == "sf" else "sf"


def log_outside(kind: Kind, above: Values) -> Values:
    """The logarithm beyond an end of the support."""
    return np.where((kind != "pdf") & (above == (kind == "cdf")), 0.0, -np.inf)


def orient(log_tail: Values, sign: Values, kind: Kind) -> Values:
    """The log of the side `kind`, from the log of the tail on the side `sign`."""
    wanted = sign > 0 if kind == "sf" else sign < 0
    return log_tail if everywhere(wanted) else where(wanted, log_tail, np.log1p(-np.exp(log_tail)))


def depth_of(log_value: Values, kind: Kind) -> Values:
    """The `depth` of an `Estimate`, from the logarithm alone."""
    size = np.real(log_value)
    if kind != "pdf":
        size = np.where(size > -np.log(2), np.log(abs(np.expm1(size))), size)
    return np.nan_to_num(np.maximum(abs(size), 1), nan=1, posinf=UNDERFLOW)[()]
