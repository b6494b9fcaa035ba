"""Saddlepoint approximations: Barndorff-Nielsen's r*, Lugannani and Rice's tail, Daniels's density."""

from fractions import Fraction

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE, PRECISE, Arithmetic, column, larger, where
from qfsym.cgf.parameters import Parameters
from qfsym.cgf.saddle import Saddle, find_saddle
from qfsym.cgf.terms import Terms
from qfsym.forms.base import Form
from qfsym.forms.weighted import ShiftedTerms
from qfsym.foundation.blocks import in_blocks
from qfsym.foundation.fallback import Estimate
from qfsym.foundation.inputs import one_of
from qfsym.foundation.precision import converge, digits_in, to_mp, working
from qfsym.foundation.types import Doubles, Kind, Mp, Params, Values
from qfsym.laws.base import FormLaw, Law
from qfsym.oracle.sides import edge_value

_SAFETY = 5  # the rounding error is only estimated, from the sizes that cancel, so it is multiplied by this
_SERIES_TERMS = 26  # the length of the series in the kernel `legendre_rest`
_BLOCK_ELEMENTS = 1 << 16  # points times terms, so that a block's arrays stay in the cache


def saddlepoint(form: Form) -> Law:
    return SaddlepointLaw(form, None)


def lugannani_rice(form: Form, order: int = 1) -> Law:
    return SaddlepointLaw(form, one_of(order, "order", (1, 2)))


def _expansion(saddle: Saddle, arithmetic: Arithmetic) -> tuple[Values, ...]:
    """The quantities v, w, rho3, rho4 and rest of `symbolic/saddlepoint.py`, each computed without cancellation."""
    kernels, tilted, df = arithmetic.kernels, saddle.tilted_t, saddle.df
    nc = 0 * df if saddle.nc is None else saddle.nc
    if saddle.slopes_t is not None:  # these sums do not cancel, so a slope may be turned back into its huge nc
        nc = nc + np.where(saddle.slopes_t != 0, saddle.slopes_t / (tilted * saddle.gaps), 0) ** 2
    tilted_nc = kernels.tilted_nc(nc, saddle.gaps)
    v = arithmetic.sqrt(saddle.curvature)
    standard = tilted / column(v)
    rho3, rho4 = (np.add.reduce(kernels.cumulant_from_sums(k, df, tilted_nc) * standard**k, -1) for k in (3, 4))
    by_series = abs(kernels.as_gamma(tilted, 1)[1]) < arithmetic.eps() ** (1 / _SERIES_TERMS)
    leading = kernels.legendre_leading(tilted, df, tilted_nc)
    series = kernels.legendre_rest(tilted, df, tilted_nc)
    direct = kernels.legendre_term(tilted * saddle.gaps, saddle.gaps, df, nc)
    half_square = np.add.reduce(np.where(by_series, leading + series * tilted**5, direct), -1)
    half_square = half_square + kernels.normal_exponent(1, saddle.sigma_t, 0)
    rests = np.where(by_series, series * standard**5, (direct - leading) / column(v) ** 5)
    return v, arithmetic.sqrt(2 * half_square), rho3, rho4, 2 * np.add.reduce(rests, -1)


def _deviate_or_correction(expansion: tuple[Values, ...], order: int | None, arithmetic: Arithmetic) -> Values:
    """r* if `order` is None, and otherwise Lugannani and Rice's correction, each in the form that is stable here."""
    kernels = arithmetic.kernels
    v, w, rho3, rho4, rest = expansion
    regular = (v < 1) & (v < 2 * w) & (w < 2 * v)
    excess, root = kernels.root_excess(where(regular, v, 0), rho3, rho4, rest)
    if order is None:
        near = kernels.regular_r_star(v, where(regular, excess, 0))
        return where(regular, near, kernels.r_star(v, w))
    near = kernels.regular_tail_corrections(v, rho3, rho4, rest, excess, root)
    return where(regular, sum(near[:order]), sum(kernels.tail_corrections(v, w, rho3, rho4)[:order]))


def log_values(terms: Terms, x: Values, kind: Kind, order: int | None, arithmetic: Arithmetic = DOUBLE) -> Estimate:
    """The approximation's logarithm, with its rounding error."""
    eps, kernels = arithmetic.eps(), arithmetic.kernels
    sign = where(x >= terms.mean, 1, -1)
    # The formulas are smooth through the mean, so moving x off it by eps changes nothing and avoids 0 / 0.
    x = where(abs(x - terms.mean) < eps * terms.std, terms.mean + sign * eps * terms.std, x)
    saddle = find_saddle(terms, x, sign, 0, eps, arithmetic)
    expansion = _expansion(saddle, arithmetic)
    v, w = expansion[:2]
    error = 4 * eps * (1 + saddle.exponent(arithmetic)[1] * (1 + 1 / v))
    wanted = (sign > 0) == (kind == "sf")
    if kind == "pdf":
        value = size = kernels.daniels_log_density(-w * w / 2, saddle.curvature) + arithmetic.log(saddle.point)
    elif order is None:
        deviate = _deviate_or_correction(expansion, None, arithmetic)
        value, size = arithmetic.log_ndtr(where(wanted, -deviate, deviate)), deviate**2 / 2
    else:
        mills = arithmetic.mills_ratio(w)
        factor = mills + _deviate_or_correction(expansion, order, arithmetic)
        error = error + 8 * eps * mills / abs(factor)
        size = kernels.daniels_log_density(-w * w / 2, 1)  # log phi(w)
        tail = factor * arithmetic.exp(size)
        value = where(wanted, size + _signed_log(factor, arithmetic), _log_one_less(tail, arithmetic))
    return Estimate(value, _SAFETY * error, larger(abs(size), 1))


def _signed_log(values: Values, arithmetic: Arithmetic) -> Values:
    return np.emath.log(values) if arithmetic is DOUBLE else arithmetic.log(values)


def _log_one_less(values: Values, arithmetic: Arithmetic) -> Values:
    if arithmetic is DOUBLE and np.any(values > 1):
        values = values + 0j
    return arithmetic.log1p(-values)


@np.errstate(all="ignore")
def double_values(terms: Terms, x: Doubles, kind: Kind, order: int | None) -> Estimate:
    found = log_values(terms, x, kind, order)
    return found.plus(where(np.isfinite(found.value), 0.0, np.inf))


class SaddlepointLaw(FormLaw):
    takes_slopes = True

    def __init__(self, form: Form, order: int | None) -> None:
        super().__init__(form)
        self.order = order

    def params(self) -> Params:
        return {} if self.order is None else {"order": self.order}

    def estimate(self, shifted: ShiftedTerms, kind: Kind, offsets: Doubles) -> Estimate:
        most = _BLOCK_ELEMENTS / (1 + shifted.terms.weights.size)
        return in_blocks(lambda block: double_values(shifted.terms, block, kind, self.order), most, offsets)

    def precise(self, form: Parameters, kind: Kind, x: Fraction, dps: int) -> Mp:
        low, high = form.support()
        if not low < x < high and (edge := edge_value(form, kind, x, dps)) is not None:
            return edge

        def compute(digits: int) -> Mp:
            # x and the mean cancel down to the standard deviation, which costs these extra digits.
            with working(digits + digits_in(to_mp(sum(form.df) + sum(form.nc)))):
                return log_values(form.terms(), to_mp(x - form.shift), kind, self.order, PRECISE)[0]

        return converge(compute, dps)
