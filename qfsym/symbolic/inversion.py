"""What the exact methods integrate or sum: the tilted CGF, Imhof's integrand, the Kotz series."""

import numpy as np
import sympy as sp

from qfsym.foundation import power_series
from qfsym.foundation.docstrings import filled
from qfsym.symbolic.form import (
    FORM,
    GAP,
    NORMAL,
    TERM,
    df,
    exact,
    form_arguments,
    gap,
    log_normal_mean,
    nc,
    order,
    pole_coefficients,
    shift,
    sum_over_form,
    t,
    term_values,
    weight,
)

u = sp.Symbol("u", real=True)
x = sp.Symbol("x", real=True)
z = sp.Symbol("z", positive=True)
beta = sp.Symbol("beta", positive=True)
ratio = sp.Symbol("ratio", nonnegative=True)


def real_and_imaginary(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Both parts of an expression in real symbols, with logarithms in polar form."""

    def polar(argument: sp.Expr) -> sp.Expr:
        real, imaginary = argument.as_real_imag()
        return sp.log(sp.expand(real**2 + imaginary**2)) / 2 + sp.I * sp.atan2(imaginary, real)

    real_part = imaginary_part = sp.S.Zero
    for summand in sp.Add.make_args(expr):
        if summand.has(sp.log):
            expanded = sp.expand_mul(summand.replace(sp.log, polar))
            real, imaginary = expanded.coeff(sp.I, 0), expanded.coeff(sp.I, 1)
        else:
            real, imaginary = map(sp.factor, summand.as_real_imag())
        real_part, imaginary_part = real_part + real, imaginary_part + imaginary
    return real_part, imaginary_part


def in_terms_of_gap(expr: sp.Expr) -> sp.Expr:
    """Name 1 - 2 weight t, so that callers can supply it without the subtraction."""
    return expr.subs(GAP, gap).subs(-GAP, -gap)


def _derive_tilt() -> tuple[sp.Expr, sp.Expr]:
    """K(t + z) - K(t) is again the CGF of a term: match slopes to find its weight and nc."""
    mean, untilted = TERM.diff(t), TERM.diff(t).subs(t, 0)
    tilted_weight = sp.cancel(weight * mean.diff(df) / untilted.diff(df))
    tilted_nc = sp.cancel(nc * mean.diff(nc) / untilted.diff(nc).subs(weight, tilted_weight))
    return in_terms_of_gap(tilted_weight), in_terms_of_gap(tilted_nc)


TILTED_WEIGHT, TILTED_NC = _derive_tilt()

slope = sp.Symbol("slope", real=True)
(WEIGHT_AT_GAP,) = sp.solve(GAP - gap, weight)


def _derive_tilted_normal() -> tuple[sp.Expr, ...]:
    """The first two cumulants of a coordinate under the tilt of its own term."""
    coordinate, probe = sp.symbols("coordinate probe", real=True)
    tilt = t * (weight * coordinate**2 + 2 * slope * coordinate)
    joint = log_normal_mean(tilt + probe * coordinate, coordinate)
    return tuple(sp.factor(joint.diff(probe, k).subs({probe: 0, weight: WEIGHT_AT_GAP})) for k in (1, 2))


TILTED_NORMAL = _derive_tilted_normal()

# Up to a constant, weight z^2 + 2 slope z is a term with nc = (slope / weight)^2.
# SLOPED is what the slope adds to the CGF of weight z^2.
SLOPED = sp.factor((TERM - t * TERM.diff(t).subs(t, 0)).subs({df: 0, nc: (slope / weight) ** 2}))
# A tilted term has the same shape as the original, so its slope can be read from its variance.
TILTED_SLOPE = sp.sqrt(in_terms_of_gap(sp.factor(SLOPED.diff(t, 2) / SLOPED.diff(t, 2).subs(t, 0)))) * slope

# Imhof writes the characteristic function at u / 2, times exp(-i u x / 2), in polar form.
IMHOF_TERM = real_and_imaginary(TERM.subs(t, sp.I * u / 2))
IMHOF_NORMAL = real_and_imaginary(sp.expand((NORMAL - t * x).subs(t, sp.I * u / 2)))


def _derive_kotz() -> sp.Expr:
    """log sum_k c_k z^k for one term, where z^(df/2 + k) is the MGF of beta chi2(df + 2k)."""
    (t_of_z,) = sp.solve(GAP.subs(weight, beta) - 1 / z, t)
    scaled_gap = sp.cancel(z * GAP.subs({t: t_of_z, weight: beta / (1 - ratio)}))
    # Writing gap = scaled_gap / z, the log z that splits off is the mixture's common factor.
    central = TERM.subs(nc, 0).subs(GAP, scaled_gap)
    return central + sp.factor((nc * TERM.diff(nc)).subs({t: t_of_z, weight: beta / (1 - ratio)}))


# A central term is a gamma variable: its K is -shape log(1 - scale t).
GAMMA_SHAPE, GAMMA_SCALE = -sp.expand(TERM.subs(GAP, gap)).coeff(sp.log(gap)), -GAP.diff(t)

KOTZ_RATIO = 1 - beta / weight
KOTZ_LOG_GENERATING = _derive_kotz()
KOTZ_POLES = pole_coefficients(KOTZ_LOG_GENERATING.diff(z), 1 - ratio * z, z)
# The coefficient of z^(order - 1) in the derivative of the logarithm: Kotz's g.
KOTZ_G = (KOTZ_POLES[0] + order * KOTZ_POLES[1]) * ratio ** (order - 1)

# One term's K(-1 / u), less the shape * log u that splits off. What remains is analytic at u = 0.
AT_INFINITY = TERM.subs(nc, 0).subs(GAP, sp.expand(u * GAP.subs(t, -1 / u))) + sp.cancel(TERM.subs({df: 0, t: -1 / u}))

_U, _X, _BETA = u, x, beta


@filled(form=FORM)
def imhof_integrand(
    u: object, x: object, weights: object, df: object = 1, nc: object = 0, sigma: object = 0, shift: object = 0
) -> sp.Expr:
    r"""The function of :math:`u` whose integral over :math:`u > 0` is :math:`\pi (P(Q > x) - 1/2)`.

    Parameters
    ----------
    u, x : number or sympy.Expr
        The variable of the integral, and the point.
    {form}

    See Also
    --------
    characteristic_function

    References
    ----------
    J. P. Imhof (1961). Biometrika 48, 419-426.

    Examples
    --------
    >>> import sympy as sp
    >>> t, w, k = sp.symbols("t w k")
    >>> qfsym.symbolic.imhof_integrand(t, 0, [w], df=2)
    w/(t**2*w**2 + 1)
    """
    log_modulus, phase = (
        sum_over_form(term, normal, (weights, df, nc, sigma, shift), {_U: u, _X: x})
        for term, normal in zip(IMHOF_TERM, IMHOF_NORMAL, strict=True)
    )
    return sp.exp(log_modulus) * sp.sin(phase) / exact(u)


def kotz_coefficients(count: int, beta: object, weights: object, df: object = 1, nc: object = 0) -> list[sp.Expr]:
    r"""The first :math:`c_k` in :math:`P(Q > x) = \sum_k c_k P(\chi^2_{\nu + 2k} > x / \beta)`.

    Parameters
    ----------
    count : int
        How many.
    beta : number or sympy.Expr
        Positive, and at most the smallest weight.
    weights, df, nc : list
        As in `cgf`, with positive weights. The df sum to nu.

    See Also
    --------
    derive

    References
    ----------
    S. Kotz, N. L. Johnson and D. W. Boyd (1967). Annals of Mathematical Statistics 38, 823-848.

    Examples
    --------
    >>> import sympy as sp
    >>> t, w, k = sp.symbols("t w k")
    >>> qfsym.symbolic.kotz_coefficients(3, 1, [2], df=2)
    [1/2, 1/4, 1/8]
    """
    *terms, scale, location = form_arguments(weights, df, nc)
    if scale or location:
        raise ValueError("the Kotz series is that of a form without a normal term or a shift")
    rows = [row | {_BETA: exact(beta)} for row in term_values(*terms)]

    def total(expr: sp.Expr) -> sp.Expr:
        return sp.Add(*(expr.subs(ratio, KOTZ_RATIO).xreplace(row) for row in rows))

    logarithm = np.array([sp.S.Zero, *(total(KOTZ_G.subs(order, k)) / k for k in range(1, count))])
    first = sp.exp(total(sp.simplify(KOTZ_LOG_GENERATING.subs(z, 0))))
    return [first * coefficient for coefficient in power_series.exponential(logarithm)[:count]]


# The normal part of K(t) - t x. The shift is always taken out of x first, exactly.
NORMAL_EXPONENT = NORMAL.subs(shift, -x)


def payoff_transform(power: int) -> sp.Expr:
    """The Laplace transform of max(y, 0)^power, which multiplies exp(K(t) - t x) in the integral of its mean."""
    y, rate = sp.symbols("y rate", positive=True)
    return sp.integrate(y**power * sp.exp(-rate * y), (y, 0, sp.oo)).subs(rate, t)
