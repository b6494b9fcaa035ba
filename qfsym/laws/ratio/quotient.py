"""The law of a quotient of independent forms."""

import math
from fractions import Fraction
from functools import partial

import numpy as np

from qfsym.cgf.parameters import Parameters, cumulants_from_moments, moments_from_cumulants
from qfsym.forms.base import Form
from qfsym.forms.quotient import Quotient, support_of
from qfsym.foundation.errors import ConvergenceError, NoSuchMoment
from qfsym.foundation.precision import DOUBLE_DPS, converge, mp, to_float, to_fraction, to_mp, working
from qfsym.foundation.types import Exact, FloatArray, Mp, Options
from qfsym.generated import mpmath_kernels as kernels
from qfsym.laws.methods import Method
from qfsym.laws.ratio.base import ORIGIN, FractionLaw


class QuotientLaw(FractionLaw):
    def __init__(self, quotient: Quotient, method: Method, options: Options) -> None:
        self.quotient = quotient
        super().__init__(quotient.numerator, quotient.denominator, method, options)

    def _at(self, ratio: Fraction, like: Form | None = None) -> Form:
        return self.quotient.at(ratio)

    def _difference(self, ratio: Fraction, dps: int | None) -> Form | None:
        low, high = self.support(dps)
        return self._at(ratio) if low < ratio < high else None

    def _has_pole(self, ratio: Fraction) -> bool:
        """Only where the denominator does not vanish with the difference's squares."""
        stays_positive = not ratio or support_of(self.bottom)[0] > 0
        return stays_positive and self._law_of(self._at(ratio)).log_values("pdf", ORIGIN) == math.inf

    @property
    def oracle_is_affordable(self) -> bool:
        try:
            self._at(Fraction(1)).check_affordable()
        except ConvergenceError:
            return False
        return True

    def support(self, dps: int | None) -> tuple[Exact, Exact]:
        return self.quotient.support(dps)

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray | None:
        return self.top.sample(count, rng) / self.bottom.sample(count, rng) if self.method == "exact" else None

    def moment(self, order: int | Fraction, dps: int | None) -> Fraction:
        """By independence, E top^k times E bottom^-k."""
        digits = (dps or DOUBLE_DPS) + 5
        return _real_moment(self.top, order, "numerator", digits) * _real_moment(
            self.bottom, -order, "denominator", digits
        )

    def cumulants(self, order: int, dps: int | None) -> list[Fraction]:
        # Cumulants cancel in the moments, by a factor of mean / std for each order.
        centre, spread = self.centre_and_spread()
        lost = math.ceil(order * math.log10(1 + to_float(abs(centre) / spread))) if spread and order > 1 else 0
        moments = [self.moment(k, (dps or DOUBLE_DPS) + lost) for k in range(1, order + 1)]
        return cumulants_from_moments([Fraction(1), *moments])


def _real_moment(form: Form, power: int | Fraction, name: str, dps: int) -> Fraction:
    if power >= 0 and power.denominator == 1:
        return moments_from_cumulants(form.cumulants(int(power), dps))[-1]
    if (low := support_of(form)[0]) < 0:
        raise ValueError(f"a moment of fractional or negative order needs a {name} that cannot be negative")
    if low == 0 and not form.is_series and -power >= (limit := sum(form.weighted.exact.df) / 2):
        raise NoSuchMoment(
            f"the moment of order {abs(float(power)):g} does not exist: the {name}'s {float(2 * limit):g} df "
            f"allow only orders below {float(limit):g}"
        )
    logarithm = form.precisely(partial(_log_moment, power=Fraction(power), dps=dps), dps)
    with working(dps + 10):
        return to_fraction(mp.exp(logarithm))


def _log_moment(form: Parameters, power: Fraction, dps: int) -> Mp:
    """(C4) for one form, over u = log t."""
    whole = math.floor(power) + 2 if power > 0 else 0

    def compute(_: int) -> Mp:
        order = to_mp(whole - power)
        triples, mean = [tuple(map(to_mp, triple)) for triple in form.triples()], to_mp(form.cumulants(1)[0])
        # Beyond this, a shift has ended the integrand, and its exponential would take for ever.
        last = mp.log(10 * (mp.prec + order**2) * mean / to_mp(form.shift)) if form.shift else mp.inf

        def integrand(u: Mp) -> Mp:
            t = -mp.exp(u) / mean
            exponent, tilted = order * u + t * to_mp(form.shift), []
            for weight, df, nc in triples:
                gap = kernels.term_gap(t, weight)
                exponent += kernels.central_from_log_gap(mp.log(gap), df) + kernels.noncentral_cgf(weight * t, gap, nc)
                tilted.append((kernels.tilted_weight(weight, gap), df, kernels.tilted_nc(nc, gap)))
            cumulants = [
                sum(kernels.cumulant_from_sums(k, df, nc) * w**k for w, df, nc in tilted) + to_mp(form.shift) * (k == 1)
                for k in range(1, whole + 1)
            ]
            return mp.exp(exponent) * moments_from_cumulants(cumulants)[-1]

        # The integrand bends where each weight comes into play.
        reach = max((mp.log(mean / weight) for weight, _, _ in triples), default=0) + mp.log(order + 1) + 4
        corners = [u for u in range(-2, int(reach) + 4, 2) if u < last]
        return mp.log(mp.quad(integrand, [-mp.inf, *corners, last])) - mp.loggamma(order) - order * mp.log(mean)

    return converge(compute, dps)
