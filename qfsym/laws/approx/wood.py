"""Wood's approximation: three moments of scale * gamma(shape) / gamma(second_shape), an F variable."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from qfsym.cgf.parameters import Parameters, cumulants_from_moments
from qfsym.cgf.tails import other_side
from qfsym.cgf.terms import Terms
from qfsym.fast import contour
from qfsym.forms.base import Form, Surrogate
from qfsym.forms.definite import definite, definite_cumulants
from qfsym.forms.weighted import ShiftedTerms, WeightedForm
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.fallback import Estimate
from qfsym.foundation.inputs import EPS
from qfsym.foundation.precision import converge, digits_in, mp, to_fraction, to_mp, working
from qfsym.foundation.types import Doubles, Kind, Mp, Params
from qfsym.generated import mpmath_kernels, numpy_kernels
from qfsym.laws.approx.chi_square import satterthwaite
from qfsym.laws.approx.fitted import FIT_DIGITS
from qfsym.laws.base import FormLaw, Law
from qfsym.oracle.contour import log_upper
from qfsym.oracle.sides import log_value


def wood(form: Form) -> Law:
    form, sign = definite(form, "wood")
    cumulants, _ = definite_cumulants(form, sign, 3, None)
    with working(3 * FIT_DIGITS):
        k = [to_mp(value) for value in cumulants]
        below_inverse_gamma, beyond_gamma = mpmath_kernels.wood_conditions(*k)
        roundoff = 4 * form.cumulant_roundoff + mp.mpf(10) ** (-2 * FIT_DIGITS)
        if abs(beyond_gamma) <= roundoff * k[1] ** 2:
            return satterthwaite(form)  # a gamma variable is the limit as the second shape goes to infinity
    if below_inverse_gamma <= 0 or beyond_gamma < 0:
        skewed = "less skewed than a gamma" if beyond_gamma < 0 else "more skewed than an inverse gamma"
        raise NotApplicableError(
            f"wood has no fit to this form, which is {skewed} variable; use method='liu' or 'exact'"
        )
    return WoodLaw(form, sign)


class WoodLaw(FormLaw):
    """Wood's fit. Its tail at x is the tail at 0 of the form chi2(2 shape) - (x / scale) chi2(2 second_shape)."""

    def __init__(self, form: Form, sign: int) -> None:
        super().__init__(form)
        self.sign = sign
        with working(FIT_DIGITS):
            self.scale, self.shape, self.second_shape = map(float, self._fit(form, None)[:3])

    def _fit(self, form: Form, digits: int | None) -> tuple[Mp, Mp, Mp, Fraction]:
        cumulants, shift = definite_cumulants(form, self.sign, 3, digits)
        with working(mp.dps + 2 * FIT_DIGITS):
            return (*mpmath_kernels.wood(*map(to_mp, cumulants)), shift)

    def params(self) -> Params:
        return {"scale": self.sign * self.scale, "shape": self.shape, "second_shape": self.second_shape}

    def surrogates(self) -> Iterator[Surrogate]:
        # The fit was made from this surrogate, and needs only its cumulants.
        yield replace(self.form.principal, cruder=None)

    def estimate(self, shifted: ShiftedTerms, kind: Kind, offsets: Doubles) -> Estimate:
        quotient = self.sign * offsets / self.scale
        with np.errstate(all="ignore"):
            if kind == "pdf":
                value = numpy_kernels.wood_log_density(quotient, self.shape, self.second_shape)
                total = self.shape + self.second_shape
                error = 40 * EPS * total * (1 + abs(np.log(total)))
                value = value - np.log(self.scale)
                return Estimate(value, np.where(np.isfinite(value), error, np.inf))
            weights = np.stack([np.ones_like(quotient), -quotient], axis=-1)
            df = numpy_kernels.gamma_df(np.array([self.shape, self.second_shape]))
            terms = Terms.of(weights, df, None, 0 * quotient)
        return contour.log_values(terms, 0 * quotient, kind if self.sign > 0 else other_side(kind))

    def precise(self, form: Parameters, kind: Kind, x: Fraction, dps: int) -> Mp:
        def compute(digits: int) -> Mp:
            scale, shape, second_shape, shift = self._fit(WeightedForm.of(form), digits)
            quotient = self.sign * (x - shift) / to_fraction(scale)
            if kind != "pdf":
                gammas = [(Fraction(1), to_fraction(shape)), (min(-quotient, Fraction(0)), to_fraction(second_shape))]
                side = kind if self.sign > 0 else other_side(kind)
                return log_value(log_upper, Parameters.of_gammas(gammas), side, Fraction(0), dps + 3)
            if quotient <= 0:
                return mp.inf if quotient == 0 and shape < 1 else mp.ninf
            with working(digits + digits_in(second_shape)):
                return mpmath_kernels.wood_log_density(to_mp(quotient), shape, second_shape) - mp.log(scale)

        return converge(compute, dps)

    def cumulants(self, order: int, dps: int | None) -> list[Fraction]:
        if order >= self.second_shape:
            raise ValueError(f"Wood's fit has moments only of order below {self.second_shape:.6g}, not {order}")
        with working((dps or 0) + FIT_DIGITS + order * (1 + np.log10(1 + self.shape))):
            *fit, shift = self._fit(self.form, dps and mp.dps)
            moments = [mp.one]
            for k in range(order):
                moments.append(moments[-1] * self.sign * mpmath_kernels.wood_moment_step(k, *fit))
            cumulants = [to_fraction(value) for value in cumulants_from_moments(moments)]
        cumulants[0] += shift
        return cumulants
