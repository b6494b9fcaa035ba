"""The two tails and the density, and how one follows from another."""

import numpy as np

from qfsym.cgf.arithmetic import everywhere, where
from qfsym.foundation.types import Kind, Values

TAILS: tuple[Kind, Kind] = ("sf", "cdf")
# The functions are numbered, because compiled code takes an integer faster than a string.
ASK = {"sf": 0, "cdf": 1, "pdf": 2, "isf": 3, "ppf": 4}
UNDERFLOW = 800  # a tail below exp(-UNDERFLOW) is 0 as a double
CLEARLY_SMALLER = -0.1  # if a log tail is below this, 1 - tail loses at most one digit


def other_side(kind: Kind) -> Kind:
    return "cdf" if kind == "sf" else "sf"


def log_outside(kind: Kind, above: Values) -> Values:
    """The log tail or log density at a point outside the support, which lies `above` it or else below."""
    return np.where((kind != "pdf") & (above == (kind == "cdf")), 0.0, -np.inf)


def orient(log_tail: Values, sign: Values, kind: Kind) -> Values:
    """The log of the tail `kind`, given the log of the upper tail (sign > 0) or of the lower tail (sign < 0)."""
    wanted = sign > 0 if kind == "sf" else sign < 0
    return log_tail if everywhere(wanted) else where(wanted, log_tail, np.log1p(-np.exp(log_tail)))


def depth_of(log_value: Values, kind: Kind) -> Values:
    """The `depth` of an `Estimate`: the size of the log density or of the smaller log tail, and at least 1."""
    size = np.real(log_value)
    if kind != "pdf":
        size = np.where(size > -np.log(2), np.log(abs(np.expm1(size))), size)
    return np.nan_to_num(np.maximum(abs(size), 1), nan=1, posinf=UNDERFLOW)[()]
