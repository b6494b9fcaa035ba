"""The method "moments": a density fitted to the ratio's own moments."""

from fractions import Fraction
from functools import partial

from qfsym.cgf.parameters import cumulants_from_moments
from qfsym.forms.matrix.form import QUICK_SIZE
from qfsym.forms.pencil import Pencil
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.precision import DOUBLE_DPS
from qfsym.laws.approx.provost.law import Difference, DifferenceLaw, checked_options
from qfsym.laws.approx.provost.side import fit_side
from qfsym.laws.base import Law
from qfsym.laws.ratio.law import RatioLaw
from qfsym.laws.ratio.moments import ratio_moments


def fit_own_moments(pencil: Pencil, base: str, degree: int, digits: int | None) -> Difference:
    order = max(2 if base == "gamma" else 3, degree)
    if digits is None and degree > 3 and pencil.matrix_size <= QUICK_SIZE:
        digits = DOUBLE_DPS  # the polynomial magnifies the moments' errors about tenfold with each order
    moments = [*ratio_moments(pencil, order, digits and digits + 2 * degree), Fraction(0)]
    mean, variance, third = cumulants_from_moments(moments[:4])
    if base == "pearson":
        if third**2 <= variance**3 / 10**20:
            raise NotApplicableError("the pearson base needs skewness, and this ratio has none; use base='gengamma'")
        sign = 1 if third > 0 else -1
    else:
        sign = 1 if mean > 0 else -1
        if pencil.geometry.low < 0 < pencil.geometry.high:
            raise NotApplicableError(f"the {base} base needs a ratio of one sign; use base='pearson'")
    side = fit_side([moment * sign**k for k, moment in enumerate(moments)], base, degree)
    return Difference(side, None, Fraction(0)) if sign > 0 else Difference(None, side, Fraction(0))


def moments_law(pencil: Pencil, base: str | None = None, degree: int = 0) -> Law:
    """The bases of `provost`, fitted to the ratio's own moments."""
    if base is None:
        base = "pearson" if pencil.geometry.low < 0 < pencil.geometry.high else "gengamma"
    if pencil.geometry.low == pencil.geometry.high:
        return RatioLaw(pencil, "exact", {})
    return DifferenceLaw(partial(fit_own_moments, pencil, *checked_options(base, degree)))
