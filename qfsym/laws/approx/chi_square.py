"""Fits of one chi-square, scale * chi2(df, nc) + shift: Satterthwaite, Pearson, and Liu et al.

Each fit maps four cumulants to (scale, df, nc), for one form or a row of forms, at either precision.
The shift then follows from the mean.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import TypeAlias

from qfsym.cgf.arithmetic import PRECISE, Arithmetic, larger, where
from qfsym.cgf.parameters import Parameters
from qfsym.forms.base import Form
from qfsym.forms.definite import definite, definite_cumulants
from qfsym.foundation.inputs import one_of
from qfsym.foundation.precision import digits_in, mp, rational_sqrt, to_float, to_fraction, to_mp, working
from qfsym.foundation.types import Mp, Params, Values
from qfsym.generated import rational_kernels
from qfsym.laws.approx.fitted import FittedLaw, Mixture
from qfsym.laws.base import Law

# A fit takes the cumulants, their relative round-off and the arithmetic, and returns (scale, df, nc).
Fit: TypeAlias = Callable[[Sequence[Values], Values, Arithmetic], tuple[Values, Values, Values]]


def fit_satterthwaite(k: Sequence[Values], roundoff: Values, arithmetic: Arithmetic) -> tuple[Values, Values, Values]:
    scale, df = arithmetic.kernels.satterthwaite(*k[:2])
    return scale, df, 0 * df


def fit_pearson(k: Sequence[Values], roundoff: Mp, arithmetic: Arithmetic) -> tuple[Values, Values, Values]:
    scale, df, _ = arithmetic.kernels.pearson(*k[:3])
    return scale, df, 0 * df


def fit_liu(
    k: Sequence[Values], roundoff: Mp, arithmetic: Arithmetic, match: str = "skewness"
) -> tuple[Values, Values, Values]:
    kernels = arithmetic.kernels
    if match == "skewness":
        central_scale, central_df, _ = fit_pearson(k, roundoff, arithmetic)
    else:
        central_df = kernels.kurtosis_df(k[1], k[3])
        central_scale = where(k[2] < 0, -1, 1) * kernels.scale_given_df(k[1], central_df)
    discriminant = kernels.liu_discriminant(*k[1:4])
    # A discriminant that is only round-off counts as 0. Its square root would give a noncentrality of 1e-8.
    noncentral = discriminant > roundoff
    scale = kernels.liu_scale(k[2], k[3], larger(discriminant, 0))
    df, nc, _ = kernels.liu(*k[:3], scale)
    return (where(noncentral, scale, central_scale), where(noncentral, df, central_df), where(noncentral, nc, 0 * nc))


def liu_fit(match: str) -> Fit:
    return partial(fit_liu, match=one_of(match, "match", ("skewness", "kurtosis")))


def fitted_form(scale: Mp, df: Mp, nc: Mp, shift: Fraction) -> tuple[Mixture, Params]:
    form = Parameters.of([(to_fraction(scale), to_fraction(df), to_fraction(nc))], shift=shift)
    shown = {"scale": float(scale), "df": float(df), "nc": float(nc), "shift": to_float(shift)}
    return [(Fraction(1), form)], shown


def _match_skewness(fit: Fit, form: Form, digits: int | None) -> tuple[Mixture, Params]:
    exact = form.cumulants(4, digits)
    roundoff = 0.0 if digits else form.cumulant_roundoff
    mean, variance, third, fourth = exact
    # Round-off in the third cumulant scales with sqrt(k2 k4), which bounds its terms.
    if third**2 <= Fraction(roundoff) ** 2 * variance * fourth:
        sigma = rational_sqrt(variance, mp.dps)
        shown = {"scale": 0.0, "df": float("inf"), "nc": 0.0, "shift": to_float(mean)}
        return [(Fraction(1), Parameters.of([], sigma, mean))], shown | {"sigma": to_float(sigma)}

    resolution = mp.mpf(10) ** (8 - mp.dps) + 4 * roundoff
    with working(mp.dps + 2 * digits_in(to_mp(variance**3 / third**2))):
        scale, df, nc = fit([to_mp(value) for value in exact], resolution, PRECISE)
    shift = mean - rational_kernels.term_mean(*map(to_fraction, (scale, df, nc)))
    # For equal weights the fit is the form itself, so round-off must not move the end of its support.
    for clean in (form.const, Fraction(0)):
        if abs(to_mp(shift - clean)) <= resolution * abs(to_mp(mean - clean)):
            return fitted_form(scale, df, nc, clean)
    return fitted_form(scale, df, nc, shift)


def match_two_cumulants(form: Form, sign: int, digits: int | None) -> tuple[Mixture, Params]:
    cumulants, shift = definite_cumulants(form, sign, 2, digits)
    scale, df, nc = fit_satterthwaite([to_mp(value) for value in cumulants], 0, PRECISE)
    return fitted_form(sign * scale, df, nc, shift)


def satterthwaite(form: Form) -> Law:
    return FittedLaw(partial(match_two_cumulants, *definite(form, "satterthwaite")))


def pearson(form: Form) -> Law:
    return FittedLaw(partial(_match_skewness, fit_pearson, form))


def liu(form: Form, match: str = "skewness") -> Law:
    return FittedLaw(partial(_match_skewness, liu_fit(match), form))
