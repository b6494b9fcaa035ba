"""Moments of a ratio of quadratic forms."""

from fractions import Fraction

from qfsym.cgf.parameters import Parameters, moments_from_cumulants
from qfsym.forms.matrix.semidefinite import Semidefinite
from qfsym.forms.pencil import Pencil
from qfsym.foundation.errors import NoSuchMoment
from qfsym.foundation.precision import MAX_DPS
from qfsym.laws.moments.mixed import mixed_moments
from qfsym.laws.moments.product import Product


def ratio_moments(pencil: Pencil, order: int, digits: int | None) -> list[Fraction]:
    """The raw moments of order 0 to `order`, right to `digits`, or without those to about a double's."""
    limit = pencil.geometry.moment_limit
    if order >= limit:
        raise NoSuchMoment(
            f"the moment of order {order} does not exist: this ratio has moments only of order below {limit:g}"
        )
    denominator = pencil.denominator.parameters(digits + 10) if digits else pencil.denominator.weighted.exact
    if pencil.geometry.vanishing_order == 2 and _is_scaled_chi_square(
        denominator, digits, pencil.denominator.cumulant_roundoff
    ):
        # The ratio is then independent of its denominator (Hannan), so its moments are quotients of theirs.
        total_df = sum(denominator.df)
        chi_square = Parameters.of([(denominator.cumulants(1)[0] / total_df, total_df, 0)])
        top = (pencil.numerator if digits else pencil.numerator.weighted).cumulants(order, MAX_DPS)
        pairs = zip(moments_from_cumulants(top), moments_from_cumulants(chi_square.cumulants(order)), strict=True)
        return [Fraction(above) / below for above, below in pairs]
    product = Product([pencil.top, pencil.bottom], pencil.normal, "AB", pencil)
    rows = [(Fraction(k), Fraction(-k)) for k in range(1, order + 1)]
    return [Fraction(1), *mixed_moments(product, rows, digits)]


def real_moment(pencil: Pencil, order: Fraction, dps: int | None) -> Fraction:
    """A moment of fractional or negative order. It needs a semidefinite numerator."""
    top = Semidefinite(pencil.top, "A", symmetric=False)
    return mixed_moments(Product([top, pencil.bottom], pencil.normal, "AB"), [(order, -order)], dps)[0]


def _is_scaled_chi_square(form: Parameters, digits: int | None, roundoff: float) -> bool:
    if any(form.nc) or form.shift:
        return False
    spread = 1 - min(form.weights) / max(form.weights)
    return spread <= (Fraction(1, 10**digits) if digits else 4 * roundoff)
