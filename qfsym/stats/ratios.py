"""The null law of a test whose statistic is a ratio, for a method that asks for the ratio itself."""

import numpy as np

from qfsym.distributions.ratio import Ratio
from qfsym.foundation.inputs import one_of
from qfsym.foundation.types import FloatArray
from qfsym.laws.methods import Method


def takes_the_ratio(options: dict[str, object]) -> bool:
    """Whether the option `of` asks for the ratio itself. The option is removed from `options`."""
    return one_of(options.pop("of", "difference"), "of", ("difference", "ratio")) == "ratio"


def diagonal_ratio(top: FloatArray, bottom: FloatArray, method: Method, options: dict[str, object]) -> Ratio:
    return Ratio(np.diag(top), np.diag(bottom)).using(method, of="ratio", **options)
