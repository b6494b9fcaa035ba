"""Derivatives of a log tail or density, as means over the inversion integral: (C10) of docs/theory/calculus.md."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE, PRECISE, Arithmetic
from qfsym.cgf.parameters import Parameters
from qfsym.cgf.saddle import Saddle, find_saddle
from qfsym.cgf.tails import other_side
from qfsym.fast import contour
from qfsym.fast.paths import retry_paths
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.inputs import EPS, TINY
from qfsym.foundation.precision import DOUBLE_DPS, digits_in, mp, to_float, to_mp, working
from qfsym.foundation.types import Array, Kind, ObjectArray, Values
from qfsym.oracle import contour as precise_contour
from qfsym.oracle.fields import MPMATH
from qfsym.oracle.sides import log_value

_TOLERANCE = 1e-11
_MOST_ELEMENTS = 3e7  # of rows times nodes
_MOST_PRECISE_PRODUCTS = 20_000  # which take about a minute
_NEAR_NODES = 12  # that span the saddle's width
_DIGITS_A_POWER = 4  # that a factor s grows by along an ordinary path


class Factors(NamedTuple):
    """Functions of s, with the nodes on the last axis. The products are of each row of `left` and each of `right`."""

    rows: Array
    left: Array | None = None
    right: Array | None = None


# From the saddle of sign * Q, s / c - 1 at the nodes, and their arithmetic.
Integrands: TypeAlias = Callable[[Saddle, Array, Arithmetic], Factors]


@dataclass(frozen=True)
class Means:
    """Under the integrand of the density, or of the smaller tail, which is the upper one of sign * Q."""

    rows: Array
    products: Array | None
    saddle: Saddle
    rate: Values  # the derivative of the logarithm that was asked for in that of the integral: (C11)
    arithmetic: Arithmetic


def _is_the_larger_tail(kind: Kind, sign: int) -> bool:
    return kind != "pdf" and (kind == "sf") != (sign > 0)


def _in_doubles(form: WeightedForm, offset: float, kind: Kind, integrands: Integrands, relative: bool) -> Means | None:
    terms = form.terms
    sign = 1 if offset >= terms.mean else -1
    saddle = find_saddle(terms, np.float64(offset), sign)
    if saddle.nc is not None and contour.may_hide_a_spike(saddle):
        return None
    unit, (height, cancelled), count = contour.path_unit(saddle), saddle.exponent(), 0
    is_larger = _is_the_larger_tail(kind, sign)
    for path in retry_paths():
        if count * len(path.nodes) > _MOST_ELEMENTS:
            break
        offsets, logarithms, weights = contour.weights_along(saddle, unit, path, terms.common_df)
        weights = weights if kind == "pdf" else weights * contour.tail_factor(saddle, offsets)
        rows, left, right = integrands(saddle, offsets, DOUBLE)
        # The squares of the factors decay no faster than their other products, so they show the error of all.
        factors = np.vstack([rows, *(each**2 for each in (left, right) if each is not None)])
        # A factor may be 0 at the saddlepoint. With its own size added, its error is measured against that size.
        added = 0 if relative else np.copysign(abs(factors[:, :_NEAR_NODES]).max(axis=1), factors[:, 0].real)
        values = np.vstack([(factors.T + added).T * weights, weights])
        count, sizes = len(values), abs(values[:, 0])
        sums, errors = contour.trapezoid(logarithms, values, path, contour.rounding_error(saddle, unit))
        if not relative:
            errors[:-1] *= abs(sums[:-1]) / abs(values[:-1]).sum(axis=1)
            sums[:-1] -= added * sums[-1]
        log_tail = height + np.log(sums[-1] * abs(unit) / np.pi)
        if errors[sizes != 0].max(initial=0) + EPS / 2 * cancelled * is_larger / max(1, -height) <= _TOLERANCE:
            if is_larger and log_tail > -0.01:
                break
            products, used = None, values.any(axis=0)
            if left is not None and right is not None:
                products = (left[:, used] * weights[used] @ right[:, used].T).imag / sums[-1]
            rate = -1 / np.expm1(-log_tail) if is_larger else 1
            return Means(sums[: len(rows)] / sums[-1], products, saddle, rate, DOUBLE)
    return None


def _growth_digits(form: Parameters, offset: Fraction, power: int, digits: int) -> int:
    """By which a factor s^power grows before the integrand ends. At the shift, only the df end it."""
    with working(20):
        if distance := abs(offset) + form.sigma:
            return power * (_DIGITS_A_POWER + digits_in(to_mp(max(map(abs, form.weights)) / distance)))
    return int(digits * power / (sum(form.df) / 2 - 1 - power))


def _precisely(form: WeightedForm, x: Fraction, kind: Kind, integrands: Integrands, power: int, dps: int) -> Means:
    sign = 1 if x >= form.exact.cumulants(1)[0] else -1
    # Not merged: the derivatives belong to the terms as they were given.
    weights, df, nc = zip(*form.triples(), strict=True)
    signed = Parameters(tuple(sign * w for w in weights), df, nc, form.sigma)
    shapes: list[tuple[int, ...]] = []

    def at(nodes: precise_contour.Nodes) -> ObjectArray:
        offsets = nodes.z * integrand.unit
        rows, left, right = integrands(saddle, offsets, PRECISE)
        if left is not None and right is not None and len(left) * len(right) > _MOST_PRECISE_PRODUCTS:
            raise ConvergenceError("these derivatives need more than doubles, and the form has too many terms for that")
        products = rows[:0] if left is None or right is None else left[:, None] * right
        shapes[:] = rows.shape[:-1], products.shape[:-1]
        factors = np.vstack([rows, products.reshape(-1, len(offsets)), 1 + 0 * offsets])
        return factors * (integrand(nodes) if kind == "pdf" else integrand(nodes) / (1 + offsets))

    digits = dps + 5
    while digits < 3 * dps + 200:
        depth = digits + 5 + max(0, precise_contour.slow_decay_digits(signed))
        depth += _growth_digits(form.exact, x - form.shift, power, depth) if power and form.exact.weights else 0
        integrand, working_digits = precise_contour.prepare(
            signed, sign * (x - form.shift), precise_contour.DENSITY, depth, MPMATH
        )
        saddle = replace(integrand.saddle, sign=sign)  # the oracle's form is signed already, so its own sign is 1
        with working(working_digits):
            plan = precise_contour.plan_path(integrand, depth, whole=True)
            integrals, sizes = precise_contour.trapezoid(at, MPMATH, plan, digits)
            lost = max(digits_in(size / value) for value, size in zip(integrals, sizes, strict=True) if value)
            # A derivative that stays below the rounding of its integrand is 0, as by symmetry.
            if digits - lost >= dps + 2 or digits > 2 * dps + 40:
                integrals[abs(integrals) < sizes * mp.mpf(10) ** -digits] = mp.zero
                rows, products = np.split(integrals[:-1] / integrals[-1], shapes[0])
                rate = mp.one
                if _is_the_larger_tail(kind, sign):
                    rate = -1 / mp.expm1(-log_value(precise_contour.log_upper, form.exact, other_side(kind), x, digits))
                return Means(rows, products.reshape(shapes[1]), saddle, rate, PRECISE)
        digits = min(dps + lost + 8, 2 * dps + 41)
    raise ConvergenceError("the derivatives' integrals cancel beyond the working precision")


def means_over_the_contour(
    form: WeightedForm,
    x: Fraction,
    kind: Kind,
    integrands: Integrands,
    order: int,
    dps: int | None,
    relative: bool = False,
) -> Means:
    """For derivatives of this order, at a point inside the support.

    In doubles an error is measured against the size of its integrand, or if `relative` against its own mean.
    """
    power = order - (kind != "pdf")  # of s, by which the integrands may exceed the density's
    if x == form.shift and not form.sigma and sum(form.exact.df) <= 2 * (1 + power):
        cause = "infinite" if sum(form.exact.df) <= 2 else "not smooth"
        raise ValueError(f"log{kind} has no such derivative at x = {to_float(x)}, where the density is {cause}")
    offset = to_float(x - form.shift)
    if dps is None and form.in_range and (abs(offset) > TINY or x == form.shift):
        with np.errstate(all="ignore"):
            if found := _in_doubles(form, offset, kind, integrands, relative):
                return found
    return _precisely(form, x, kind, integrands, power, dps or DOUBLE_DPS)


def gaps_along(saddle: Saddle, offsets: Array, ar: Arithmetic) -> tuple[Array, Array, Array]:
    """For each term: weight times c, and its gap and the gap's logarithm at each node."""
    gaps = saddle.gaps[:, None]
    weight_t = saddle.tilted_t[:, None] * gaps
    # gap(s) = gap(c) (1 + step), and neither logarithm may lose a tiny weight.
    change = weight_t * (ar.kernels.term_gap(1, 1) - 1)
    step = offsets * (change / gaps)
    log_gaps = np.where(gaps > 0.5, ar.log1p(np.maximum(change, -0.5)), ar.log(gaps)) + ar.log1p(step)
    return weight_t, gaps * (1 + step), log_gaps
