"""Adjusted densities and their convolution at arbitrary precision, from the closed forms.

They cancel, so the caller repeats them with more digits until they agree.
"""

import math
from fractions import Fraction
from itertools import count

import numpy as np
from mpmath.libmp import NoConvergence

from qfsym.cgf.arithmetic import PRECISE
from qfsym.cgf.parameters import Parameters
from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.precision import mp, to_fraction, to_mp, working
from qfsym.foundation.types import Mp, ObjectArray
from qfsym.generated import mpmath_kernels as kernels
from qfsym.laws.approx.provost.double import DoubleSide, Part, locate_convolution
from qfsym.laws.approx.provost.quadrature import integrate
from qfsym.laws.approx.provost.side import Side
from qfsym.oracle.contour import log_upper
from qfsym.oracle.sides import log_value

# Above this argument or this total shape, the hypergeometric series need thousands of terms or digits. The same value
# is then taken from the contour integral, as the distribution of a form of two terms.
_SERIES_ARGUMENT = 50
_SERIES_SHAPE = 100


def value(near: Side, far: Side | None, y: Fraction, part: Part) -> Mp:
    """The density or a tail at distance y >= 0 from the join."""
    with working(mp.dps + near.cancelling_digits + (far.cancelling_digits if far else 0)):
        if far is None:
            result = _one_side(near, near.shares(), to_mp(y) / near.spread, part)
            return result / near.spread if part == "density" else result
        if near.power == far.power == 1:
            return _gamma_difference(near, far, y, part)
    return _quadrature(near, far, y, part)


def _gamma_tail(shape: Mp, z: Mp, upper: bool) -> Mp:
    try:
        return mp.gammainc(shape, *((z, mp.inf) if upper else (0, z)), regularized=True)
    except (NoConvergence, ValueError):
        form = Parameters.of_gammas([(Fraction(1), to_fraction(shape))])
        return mp.exp(log_value(log_upper, form, "sf" if upper else "cdf", to_fraction(z), mp.dps))


def _one_side(side: Side, shares: list[Mp], z: Mp, part: Part) -> Mp:
    if part == "density":
        if z == 0:
            growth = side.shape * side.power - 1
            # A z this close to 0 gives the finite limit to the working precision.
            z = mp.eps**4 if abs(growth) < 1e5 * mp.eps else z
            if z == 0:
                return mp.zero if growth > 0 else mp.inf * side.monomials[0]
        base = mp.exp(kernels.gengamma_log_density(mp.log(z), side.shape, side.power))
        return base * mp.polyval(side.monomials[::-1], z)
    tails = (_gamma_tail(side.shape + j / side.power, z**side.power, part == "away") for j in count())
    return mp.fdot(shares, tails)


def _two_terms(near: Mp, near_scale: Mp, far: Mp, far_scale: Mp) -> Parameters:
    return Parameters.of_gammas(
        (to_fraction(scale), to_fraction(shape)) for scale, shape in ((near_scale, near), (-far_scale, far))
    )


def _density(y: Fraction, *sides: Mp) -> Mp:
    near, _, far, _ = sides
    if y == 0:
        return kernels.difference_density_at_join(*sides) if near + far > 1 else mp.inf
    if near + far < _SERIES_SHAPE:
        try:
            return kernels.difference_density(to_mp(y), *sides)
        except (NoConvergence, ValueError):
            pass
    return mp.exp(log_value(log_upper, _two_terms(*sides), "pdf", y, mp.dps))


def _tail(y: Fraction, part: Part, *sides: Mp) -> Mp:
    near, near_scale, far, far_scale = sides
    argument = to_mp(y) * (1 / near_scale + 1 / far_scale)
    if argument > _SERIES_ARGUMENT or near + far > _SERIES_SHAPE:
        return mp.exp(log_value(log_upper, _two_terms(*sides), "sf" if part == "away" else "cdf", y, mp.dps))
    # At integer shapes the series has poles that cancel in pairs. So the shapes are moved by less than the precision,
    # and extra digits make up for that cancellation and for the growth exp(argument).
    small = mp.eps / 1000
    with working(2 * mp.dps + 20 + argument):
        sides = (near + small, near_scale, far + small, far_scale)
        tail = kernels.difference_side_mass(*sides)
        for n in count() if y else ():
            term = kernels.difference_series_term(n, to_mp(y), *sides)
            tail -= term
            if n > argument + near + far and abs(term) < small * abs(tail):
                break
        return tail if part == "away" else 1 - tail


def _gamma_difference(near: Side, far: Side, y: Fraction, part: Part) -> Mp:
    """The value for gamma bases, as a finite sum over the shapes near.shape + i and far.shape + j.

    The terms come from a recurrence.
    """
    rows, columns, scales = near.shares(), far.shares(), (near.spread, far.spread)
    densities: dict[tuple[int, int], Mp] = {}
    tails: dict[tuple[int, int], Mp] = {}
    near_step, far_step = (step if part == "away" else -step for step in kernels.difference_tail_steps(*scales))
    for i, j in np.ndindex(len(rows), len(columns)):
        sides = (near.shape + i, near.spread, far.shape + j, far.spread)
        if i and j:
            densities[i, j] = kernels.difference_contiguous(densities[i - 1, j], densities[i, j - 1], *scales)
        elif i or j or part == "density":
            densities[i, j] = _density(y, *sides)
        if part != "density":
            if j:
                tails[i, j] = tails[i, j - 1] + far_step * densities[i, j]
            else:
                tails[i, 0] = tails[i - 1, 0] + near_step * densities[i, 0] if i else _tail(y, part, *sides)
    table = densities if part == "density" else tails
    return mp.fsum(rows[i] * columns[j] * entry for (i, j), entry in table.items())


def _quadrature(near: Side, far: Side, y: Fraction, part: Part) -> Mp:
    """The value by quadrature, for generalised gamma bases, which have no closed form."""
    if y == 0 and part == "density" and near.shape * near.power + far.shape * far.power <= 1:
        return mp.inf
    with np.errstate(all="ignore"):
        hump = locate_convolution(DoubleSide(near), DoubleSide(far), float(y), part, mp.dps * math.log(10))
    digits = mp.dps + near.cancelling_digits + far.cancelling_digits
    with working(digits):
        shares = near.shares()

    def factor(t: Mp) -> Mp:
        with working(digits):
            z = mp.exp(t)
            inner = _one_side(near, shares, (to_mp(y) + far.spread * z) / near.spread, part)
            return z * _one_side(far, [], z, "density") * inner

    def integrand(t: ObjectArray) -> tuple[ObjectArray, ObjectArray]:
        return 0 * t, np.asarray(np.frompyfunc(factor, 1, 1)(t))

    total = integrate(integrand, hump, PRECISE)[1][0]
    if mp.isnan(total):
        raise ConvergenceError("the convolution integral did not settle")
    return total / near.spread if part == "density" else total
