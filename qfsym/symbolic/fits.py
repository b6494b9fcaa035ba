"""The parameters of the moment fits, each solved from the equations that match its cumulants to the form's."""

from collections.abc import Sequence

import sympy as sp

from qfsym.symbolic.form import cgf, t
from qfsym.symbolic.moments import cumulant, match_cumulants, moments_from_cumulants

k1, k2, k3, k4 = CUMULANTS = sp.symbols("k1:5", real=True)
scale, shift = sp.symbols("scale shift", real=True)
df, nc = sp.symbols("df nc", positive=True)
shape, second_shape, power, spread = sp.symbols("shape second_shape power spread", positive=True)
order = sp.Symbol("order", real=True)


def _only(solutions: list[dict[sp.Symbol, sp.Expr]], unknowns: Sequence[sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
    (solution,) = solutions
    return {unknown: sp.factor(solution[unknown]) for unknown in unknowns}


def _fit(family: sp.Expr, *unknowns: sp.Symbol) -> dict[sp.Symbol, sp.Expr]:
    return _only(match_cumulants(family, t, unknowns, CUMULANTS[: len(unknowns)]), unknowns)


SATTERTHWAITE_FAMILY, PEARSON_FAMILY, LIU_FAMILY = (
    cgf(t, [scale], df, *rest) for rest in ((), (0, 0, shift), (nc, 0, shift))
)
SATTERTHWAITE = _fit(SATTERTHWAITE_FAMILY, scale, df)
# The scale takes the sign of k3, so that a form with negative skewness gets a reflected chi-square.
PEARSON = _fit(PEARSON_FAMILY, scale, df, shift)

# Liu, Tang and Zhang: given the scale, three cumulants fix df, nc and the shift linearly, and the
# fourth leaves a quadratic in the scale. Its smaller root is the one with nc >= 0.
LIU_GIVEN_SCALE = _fit(LIU_FAMILY, df, nc, shift)
LIU_QUADRATIC = sp.Poly(sp.cancel((cumulant(4, [scale], df, nc) - k4).subs(LIU_GIVEN_SCALE)), scale).monic()
LIU_DISCRIMINANT = sp.factor(LIU_QUADRATIC.discriminant() * k2**2 / k3**2)
discriminant = sp.Symbol("discriminant", nonnegative=True)
LIU_SCALE = sp.factor(2 * LIU_QUADRATIC.nth(0) / (-LIU_QUADRATIC.nth(1) + k3 / k2 * sp.sqrt(discriminant)))

# SKAT's variant: where no noncentral fit exists, keep the kurtosis rather than the skewness.
(KURTOSIS_DF,) = sp.solve(cumulant(4, [scale], df) / cumulant(2, [scale], df) ** 2 - k4 / k2**2, df)
SCALE_GIVEN_DF = sp.sqrt(k2 / cumulant(2, [1], df))


# Successive moments of scale * gamma(shape) / gamma(second_shape) have this ratio.
WOOD_MOMENT_STEP = scale * sp.gammasimp(
    sp.gamma(shape + order + 1)
    / sp.gamma(shape + order)
    * sp.gamma(second_shape - order - 1)
    / sp.gamma(second_shape - order)
)


def _derive_wood() -> dict[sp.Symbol, sp.Expr]:
    """The parameters of scale * gamma(shape) / gamma(second_shape) that match three moments."""
    moments = moments_from_cumulants([k1, k2, k3])
    # The equations are linear in scale, scale * shape and second_shape.
    product = sp.Dummy("product")
    unknowns = [scale, product, second_shape]
    above, below = sp.fraction(sp.cancel(WOOD_MOMENT_STEP.subs(shape, product / scale)))
    equations = [(moments[j + 1] * below - moments[j] * above).subs(order, j) for j in range(3)]
    solution = _only(sp.solve(equations, unknowns, dict=True), unknowns)
    return {
        scale: solution[scale],
        shape: sp.factor(solution[product] / solution[scale]),
        second_shape: solution[second_shape],
    }


WOOD = _derive_wood()
# The scale's denominator vanishes for a gamma variable, and its numerator for an inverse gamma.
_NUMERATOR, _DENOMINATOR = sp.fraction(WOOD[scale])
_SIGN = sp.sign(_DENOMINATOR.diff(k3).subs(k1, 1))
WOOD_CONDITIONS = (sp.expand(_SIGN * _NUMERATOR), sp.expand(_SIGN * _DENOMINATOR))

quotient = sp.Symbol("quotient", positive=True)
WOOD_LOG_DENSITY = (
    (shape - 1) * sp.log(quotient)
    - (shape + second_shape) * sp.log(1 + quotient)
    + sp.loggamma(shape + second_shape)
    - sp.loggamma(shape)
    - sp.loggamma(second_shape)
)

# The generalised gamma variable spread * gamma(shape)^(1 / power); power = 1 is the gamma.
log_x = sp.Symbol("log_x", real=True)
GENGAMMA_LOG_MOMENT = order * sp.log(spread) + sp.loggamma(shape + order / power) - sp.loggamma(shape)


def _derive_gengamma_density() -> sp.Expr:
    """The log density at spread = 1, by change of variable from the gamma's."""
    log_gamma_variable = power * log_x
    log_jacobian = sp.log(power) + log_gamma_variable - log_x
    log_gamma_density = (shape - 1) * log_gamma_variable - sp.exp(log_gamma_variable) - sp.loggamma(shape)
    return sp.collect(sp.expand_mul(log_gamma_density + log_jacobian), log_x)


GENGAMMA_LOG_DENSITY = _derive_gengamma_density()
