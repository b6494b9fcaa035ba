"""A distribution in the words of SciPy's `make_distribution`."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.types import FloatArray

if TYPE_CHECKING:
    from scipy.stats._distribution_infrastructure import ContinuousDistribution

    from qfsym.distributions.base import Distribution

_OUR_NAMES = {"ccdf": "sf", "logccdf": "logsf", "icdf": "ppf", "iccdf": "isf", "ilogccdf": "ilogsf"} | {
    name: name for name in ("pdf", "logpdf", "cdf", "logcdf", "ilogcdf")
}


class _Described:
    """Attributes, which SciPy reads by name and puts into a class of its own. So functions must be static."""


def _on_real_arrays(function: Callable[[FloatArray], FloatArray]) -> Callable[[FloatArray], FloatArray]:
    return staticmethod(lambda x: np.asarray(function(np.real(x))))  # its logarithmic quadrature passes complex types


def continuous_distribution(law: "Distribution") -> "ContinuousDistribution":
    low, high = map(float, law.support())
    if low == high:
        raise NotApplicableError(f"this variable is the constant {low:g}, so it is not one of SciPy's continuous ones")

    def moment(order: float, kind: str) -> float | None:
        """None leaves it to SciPy, which derives it from another kind."""
        try:
            if kind == "raw":
                return float(law.moment(int(order)))
            if kind == "central" and order in (2, 3, 4):  # from raw moments they would cancel
                return float(law.cumulant(int(order)) + (3 * law.var() ** 2 if order == 4 else 0))
        except ValueError:  # it does not exist
            return np.nan
        return None

    described = _Described()
    vars(described).update(
        __make_distribution_version__="1.16.0",
        parameters=(),
        support=(low, high),
        moment=staticmethod(moment),
        entropy=law.entropy,
        sample=staticmethod(lambda full_shape, rng: law.rvs(full_shape, rng)),
        **{theirs: _on_real_arrays(getattr(law, ours)) for theirs, ours in _OUR_NAMES.items()},
    )
    return stats.make_distribution(described)()
