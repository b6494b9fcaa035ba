"""The law of a quotient of independent forms."""

import math
from fractions import Fraction
from functools import partial

import numpy as np

from qfsym.cgf.parameters import Parameters, cumulants_from_moments, moments_from_cumulants
from qfsym.forms.base import Form
from qfsym.forms.differences import Differences
from qfsym.forms.quotient import Quotient, support_of
from qfsym.foundation.errors import ConvergenceError, NoSuchMoment, NotApplicableError
from qfsym.foundation.precision import DOUBLE_DPS, digits_in, mp, to_float, to_fraction, to_mp, working
from qfsym.foundation.types import Exact, FloatArray, Mp, ObjectArray, Options
from qfsym.generated import mpmath_kernels as kernels
from qfsym.laws.methods import Method
from qfsym.laws.moments import lattice
from qfsym.laws.ratio.base import ORIGIN, FractionLaw

# Enough for 1000 digits, even with weights that are hundreds of decades apart.
_MOST_NODES, _MOST_HALVINGS = 200_000, 16


class QuotientLaw(FractionLaw):
    def __init__(self, quotient: Quotient, method: Method, options: Options) -> None:
        if method == "moments":
            raise NotApplicableError("the method 'moments' needs a Ratio of matrices")
        self.quotient = quotient
        super().__init__(quotient.numerator, quotient.denominator, method, options)

    def _at(self, ratio: Fraction, like: Form | None = None) -> Form:
        return self.quotient.at(ratio)

    def _difference(self, ratio: Fraction, dps: int | None) -> Form | None:
        low, high = self.support(dps)
        return self._at(ratio) if low < ratio < high else None

    def _has_pole(self, ratio: Fraction) -> bool:
        """Whether the density is infinite here. That needs a denominator that does not vanish with the difference."""
        stays_positive = not ratio or support_of(self.bottom)[0] > 0
        return stays_positive and self._law_of(self._at(ratio)).log_values("pdf", ORIGIN) == math.inf

    @property
    def oracle_is_affordable(self) -> bool:
        try:
            self._at(Fraction(1)).check_affordable()
        except ConvergenceError:
            return False
        return True

    @property
    def _differences(self) -> Differences | None:
        return self.quotient.differences if self.method == "exact" else None

    def support(self, dps: int | None) -> tuple[Exact, Exact]:
        return self.quotient.support(dps)

    def sample(self, count: int, rng: np.random.Generator) -> FloatArray | None:
        return self.top.sample(count, rng) / self.bottom.sample(count, rng) if self.method == "exact" else None

    def moment(self, order: int, dps: int | None) -> Fraction:
        return self.real_moment(Fraction(order), dps)

    def real_moment(self, order: Fraction, dps: int | None) -> Fraction:
        """The moment of order k, which by independence is E top^k times E bottom^-k."""
        digits = (dps or DOUBLE_DPS) + 5
        return _real_moment(self.top, order, "numerator", digits) * _real_moment(
            self.bottom, -order, "denominator", digits
        )

    def cumulants(self, order: int, dps: int | None) -> list[Fraction]:
        # Turning moments into cumulants cancels a factor of mean / std with each order.
        centre, spread = self.centre_and_spread()
        lost = math.ceil(order * math.log10(1 + to_float(abs(centre) / spread))) if spread and order > 1 else 0
        moments = [self.moment(k, (dps or DOUBLE_DPS) + lost) for k in range(1, order + 1)]
        return cumulants_from_moments([Fraction(1), *moments])


def _real_moment(form: Form, power: Fraction, name: str, dps: int) -> Fraction:
    if power >= 0 and power.denominator == 1:
        return moments_from_cumulants(form.cumulants(int(power), dps))[-1]
    if (low := support_of(form)[0]) < 0:
        raise ValueError(f"a moment of fractional or negative order needs a {name} that cannot be negative")
    if low == 0 and not form.is_series and -power >= (limit := sum(form.weighted.exact.df) / 2):
        raise NoSuchMoment(
            f"the moment of order {abs(float(power)):g} does not exist: the {name}'s {float(2 * limit):g} df "
            f"allow only orders below {float(limit):g}"
        )
    logarithm = form.precisely(partial(_log_moment, power=power, dps=dps), dps)
    with working(dps + 10):
        return to_fraction(mp.exp(logarithm))


def _log_moment(form: Parameters, power: Fraction, dps: int) -> Mp:
    """The log of a real moment of one form, by (C4). The trapezoid rule is applied in u, where log t = sinh u."""
    whole = math.floor(power) + 2 if power > 0 else 0
    with working(dps + 10 + digits_in(to_mp(power))):
        order, mean, shift = to_mp(whole - power), to_mp(form.cumulants(1)[0]), to_mp(form.shift)
        triples = [tuple(map(to_mp, triple)) for triple in form.triples()]
        # Beyond this log t, a shift has made the integrand negligible, and its exponential would take very long.
        last = mp.log(10 * (mp.prec + order**2) * mean / shift) if shift else mp.inf

        def at(u: float) -> Mp:
            if (log_t := mp.sinh(u)) > last:
                return mp.zero
            t = -mp.exp(log_t) / mean
            exponent, tilted = order * log_t + t * shift, []
            for weight, df, nc in triples:
                gap = kernels.term_gap(t, weight)
                exponent += kernels.central_from_log_gap(mp.log(gap), df) + kernels.noncentral_cgf(weight * t, gap, nc)
                tilted.append((kernels.tilted_weight(weight, gap), df, kernels.tilted_nc(nc, gap)))
            cumulants = [
                sum(kernels.cumulant_from_sums(k, df, nc) * w**k for w, df, nc in tilted) + shift * (k == 1)
                for k in range(1, whole + 1)
            ]
            return mp.exp(exponent) * moments_from_cumulants(cumulants)[-1] * mp.cosh(u)

        def integrand(nodes: FloatArray) -> ObjectArray:
            return np.outer([at(u) for u in nodes[:, 0].tolist()], [1, 1, 0])[..., None]  # values, sizes and errors

        accuracy = mp.mpf(10) ** -(dps + 2)
        total = lattice.integrate(integrand, 1, accuracy / 100, accuracy**0.6, _MOST_NODES, _MOST_HALVINGS)[0, 0]
        return mp.log(total) - mp.loggamma(order) - order * mp.log(mean)
