"""Derivatives of a log tail or density, as means over the inversion integral: (C10) of docs/theory/calculus.md."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Protocol

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE, PRECISE, Arithmetic, anywhere, where
from qfsym.cgf.parameters import Parameters
from qfsym.cgf.saddle import Saddle
from qfsym.cgf.tails import other_side
from qfsym.cgf.terms import Terms
from qfsym.fast import engine, grid
from qfsym.fast.means import Contour, Factors
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.fallback import Estimate, Tolerance
from qfsym.foundation.inputs import TINY
from qfsym.foundation.precision import DOUBLE_DPS, digits_in, mp, regaining_digits, to_float, to_mp, working
from qfsym.foundation.types import Array, Doubles, Kind, ObjectArray, Values
from qfsym.oracle import contour as precise_contour
from qfsym.oracle.fields import MPMATH
from qfsym.oracle.sides import log_value

# This is far below the 1e-9 that docs/accuracy.md promises, since the means are combined further and may cancel.
TOLERANCE = Tolerance(2e-11)
_MOST_PRECISE_PRODUCTS = 20_000  # the oracle takes about a minute for so many products
_DIGITS_A_POWER = 4  # the digits by which a factor s grows along an ordinary path


class Integrands(Protocol):
    def __call__(self, saddle: Saddle, offsets: Array, ar: Arithmetic) -> Factors:
        """As `FactorsAt`, in either arithmetic."""


@dataclass(frozen=True)
class Means:
    """Means under the integrand of the density, or of the smaller tail, which is the upper tail of sign * Q."""

    values: Array  # first those of the rows, then those of the products
    saddle: Saddle
    rate: Values  # r of (C11), which turns a derivative of the smaller tail into one of the tail that was asked for
    arithmetic: Arithmetic


def rates_in_doubles(terms: Terms, offsets: Doubles, kind: Kind) -> Estimate:
    """The factor r of (C11), with its relative error."""
    is_larger = (offsets >= terms.mean) != (kind == "sf")
    if kind == "pdf" or not anywhere(is_larger):
        return Estimate(1.0, 0.0)
    tail = (grid if np.ndim(offsets) else engine).log_values(terms, offsets, kind)
    odds = np.expm1(-tail.value)
    return Estimate(where(is_larger, -odds, 1.0), where(is_larger, tail.error * (1 + odds) / tail.depth, 0.0))


def means_in_doubles(
    terms: Terms, offsets: Doubles, kind: Kind, integrands: Integrands, is_relative: bool = False
) -> tuple[Estimate, Saddle]:
    contour = Contour(terms, offsets)
    at = partial(integrands, ar=DOUBLE)
    return contour.means(at, kind == "pdf", is_relative, TOLERANCE.relative / 10), contour.saddle


def is_smooth_at_shift(total_df: float | Fraction, kind: Kind, order: int) -> bool:
    """Whether a form without a normal term has derivatives of this order at its shift."""
    return total_df > 2 * (order + (kind == "pdf"))


def _growth_digits(form: Parameters, offset: Fraction, power: int, digits: int) -> int:
    """The digits by which a factor s^power grows before the integrand ends. At the shift, only the df end it."""
    with working(20):
        if distance := abs(offset) + form.sigma:
            return power * (_DIGITS_A_POWER + digits_in(to_mp(max(map(abs, form.weights)) / distance)))
    return int(digits * power / (sum(form.df) / 2 - 1 - power))


def _precisely(form: WeightedForm, x: Fraction, kind: Kind, integrands: Integrands, power: int, dps: int) -> Means:
    sign = 1 if x >= form.exact.cumulants(1)[0] else -1
    # Equal weights are not merged, because the derivatives belong to the terms as they were given.
    weights, df, nc = zip(*form.triples(), strict=True)
    signed = Parameters(tuple(sign * w for w in weights), df, nc, form.sigma)

    def attempt(digits: int) -> tuple[Means, float]:
        depth = digits + 5 + max(0, precise_contour.slow_decay_digits(signed))
        depth += _growth_digits(form.exact, x - form.shift, power, depth) if power and form.exact.weights else 0
        integrand, working_digits = precise_contour.prepare(
            signed, sign * (x - form.shift), precise_contour.DENSITY, depth, MPMATH
        )
        saddle = replace(integrand.saddle, sign=sign)  # the oracle's form is signed already, so its own sign is 1

        def at(nodes: precise_contour.Nodes) -> ObjectArray:
            offsets = nodes.z * integrand.unit
            rows, left, right = integrands(saddle, offsets[None], PRECISE)
            if left is not None and right is not None:
                if len(left) * len(right) > _MOST_PRECISE_PRODUCTS:
                    raise ConvergenceError("these derivatives need more than doubles, and the form has too many terms")
                rows = np.vstack([rows, (left[:, None] * right).reshape(-1, len(offsets))])
            weights = integrand(nodes) if kind == "pdf" else integrand(nodes) / (1 + offsets)
            return np.vstack([rows, 1 + 0 * offsets]) * weights

        with working(working_digits):
            plan = precise_contour.plan_path(integrand, depth, whole=True)
            integrals, sizes = precise_contour.trapezoid(at, MPMATH, plan, digits)
            lost = max(digits_in(size / value) for value, size in zip(integrals, sizes, strict=True) if value)
            # A derivative that is still lost in its integrand's rounding at twice the digits is taken
            # as 0, as by symmetry.
            integrals[abs(integrals) < sizes * mp.mpf(10) ** -digits] = mp.zero
            rate = mp.one
            if kind != "pdf" and (kind == "sf") != (sign > 0):
                rate = -1 / mp.expm1(-log_value(precise_contour.log_upper, form.exact, other_side(kind), x, digits))
            return Means(integrals[:-1] / integrals[-1], saddle, rate, PRECISE), min(lost, dps + 38)

    return regaining_digits(attempt, dps + 2, dps + 5, 5 * dps + 200, "a derivative's integral")


def means_over_the_contour(
    form: WeightedForm, x: Fraction, kind: Kind, integrands: Integrands, order: int, dps: int | None
) -> Means:
    """The means that derivatives of this order need, at one point inside the support."""
    if x == form.shift and not form.sigma and not is_smooth_at_shift(sum(form.exact.df), kind, order):
        cause = "infinite" if sum(form.exact.df) <= 2 else "not smooth"
        raise ValueError(f"log{kind} has no such derivative at x = {to_float(x)}, where the density is {cause}")
    offset = np.float64(to_float(x - form.shift))
    if dps is None and form.in_range and (abs(offset) > TINY or x == form.shift):
        with np.errstate(all="ignore"):
            found, saddle = means_in_doubles(form.terms, offset, kind, integrands)
            rate = rates_in_doubles(form.terms, offset, kind)
        if TOLERANCE.accepts(found.plus(rate.error)):
            return Means(found.value, saddle, rate.value, DOUBLE)
    power = order - (kind != "pdf")  # the power of s by which the integrands may exceed the density's
    return _precisely(form, x, kind, integrands, power, dps or DOUBLE_DPS)


def gaps_along(saddle: Saddle, offsets: Array, ar: Arithmetic) -> tuple[Array, Array, Array]:
    """For each term: weight times c, and its gap and the gap's logarithm at each node."""
    gaps = saddle.gaps[..., None]
    weight_t = saddle.tilted_t[..., None] * gaps
    # gap(s) = gap(c) (1 + step), and neither logarithm may lose a tiny weight.
    change = weight_t * (ar.kernels.term_gap(1, 1) - 1)
    step = offsets * (change / gaps)
    log_gaps = np.where(gaps > 0.5, ar.log1p(np.maximum(change, -0.5)), ar.log(gaps)) + ar.log1p(step)
    return weight_t, gaps * (1 + step), log_gaps
