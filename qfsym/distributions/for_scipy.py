"""Describing a distribution to SciPy's `make_distribution`."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from qfsym.cgf.parameters import MAX_ORDER, moments_from_cumulants, to_digits
from qfsym.foundation.errors import NoSuchMoment, NotApplicableError
from qfsym.foundation.inputs import whole_number
from qfsym.foundation.isolation import isolated
from qfsym.foundation.precision import DOUBLE_DPS, rational_sqrt, to_float
from qfsym.foundation.types import FloatArray, Values
from qfsym.laws.base import Law

if TYPE_CHECKING:
    from scipy.stats._distribution_infrastructure import ContinuousDistribution

_OUR_NAMES = {"ccdf": "sf", "logccdf": "logsf", "icdf": "ppf", "iccdf": "isf", "ilogccdf": "ilogsf"} | {
    name: name for name in ("pdf", "logpdf", "cdf", "logcdf", "ilogcdf")
}


class _Described:
    """A holder of attributes. SciPy copies them into a class of its own, so the functions among them must be static."""


def _on_real_arrays(function: Callable[[FloatArray], FloatArray]) -> Callable[[FloatArray], FloatArray]:
    # SciPy's logarithmic quadrature passes real numbers in a complex type.
    return staticmethod(lambda x: np.asarray(function(np.real(x))))


def continuous_distribution(law: Law, public: Callable[[str], Callable[..., Values]]) -> "ContinuousDistribution":
    """The law as one of SciPy's distributions. `public` looks up our distribution's methods by their names."""
    low, high = map(float, public("support")())
    if low == high:
        raise NotApplicableError(f"this variable is the constant {low:g}, so it is not one of SciPy's continuous ones")

    @isolated
    def moment(order: float, kind: str) -> float:
        """A raw, central or standardised moment. SciPy would derive the last two from raw moments, which cancel."""
        count = whole_number(int(order), "the order of a moment", 0, MAX_ORDER)
        try:
            if kind == "raw" or not count:
                return float(public("moment")(count))
            _, *higher = law.cumulants(max(count, 1 + (kind != "central")), None)
        except NoSuchMoment:
            return np.nan
        central = to_digits(moments_from_cumulants, [Fraction(0), *higher], DOUBLE_DPS)[count]
        return to_float(central if kind == "central" else central / rational_sqrt(higher[0] ** count, DOUBLE_DPS))

    described = _Described()
    vars(described).update(
        __make_distribution_version__="1.16.0",
        parameters=(),
        support={"endpoints": (low, high), "inclusive": (math.isfinite(low), math.isfinite(high))},
        moment=staticmethod(moment),
        entropy=public("entropy"),
        sample=staticmethod(lambda full_shape, rng: public("rvs")(full_shape, rng)),
        **{theirs: _on_real_arrays(public(ours)) for theirs, ours in _OUR_NAMES.items()},
    )
    return stats.make_distribution(described)()
