"""One point each of a block of forms, by the methods that can be vectorised across forms."""

from typing import cast

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE
from qfsym.cgf.tails import log_outside
from qfsym.cgf.terms import Terms
from qfsym.fast import engine
from qfsym.foundation.fallback import Estimate
from qfsym.foundation.inputs import EPS, TINY
from qfsym.foundation.types import Array, FloatArray, Kind, Options
from qfsym.generated import numpy_kernels as kernels
from qfsym.laws.approx import chi_square, formula, saddlepoint
from qfsym.laws.approx.trials import Formula
from qfsym.laws.methods import Method


def log_values(terms: Terms, x: Array, kind: Kind, method: Method, options: Options) -> Estimate:
    """Each form's logarithm at its own x. Where it is NaN, that form needs a call of its own."""
    with np.errstate(all="ignore"):
        if isinstance(method, Formula) and not (method._uses_cgf or method._term_parameters):
            return _by_formula(terms, x, kind, method)
        if method in ("liu", "pearson", "satterthwaite"):
            return _by_chi_square(terms, x, kind, method, options)
        if method in ("exact", "saddlepoint", "lugannani-rice"):
            order = None if method == "saddlepoint" else cast(int, options.get("order", 1))
            return _by_saddle(terms, x, kind, method == "exact", order)
    return Estimate.unknown(len(x))


def quantiles_of(terms: Terms, side: Kind, log_p: FloatArray, method: Method) -> Estimate:
    """Each form's quantile, for a log_p of at most log(1/2). Only the exact method has them here."""
    found, usable = Estimate.unknown(len(log_p)), (terms.std > 0) & (terms.std < np.inf) & (log_p > -np.inf)
    if method == "exact" and usable.any():
        found = found.put(usable, engine.solve(terms.take(usable), side, log_p[usable]))
    return found


def _if_possible(found: Estimate, kind: Kind) -> Estimate:
    is_possible = (found.value.imag == 0) & ((found.value.real <= 0) | (kind == "pdf"))
    return found._replace(value=found.value.real).only(is_possible)


def _by_saddle(terms: Terms, x: FloatArray, kind: Kind, exact: bool, order: int | None) -> Estimate:
    low, high = terms.bounds()
    may_be_singular = (abs(x) < TINY) & (kind == "pdf")
    values = np.where(np.isnan(x), np.nan, log_outside(kind, x >= high))
    found = Estimate(values, np.where(may_be_singular, np.inf, 0.0), np.ones(len(x)))
    if (inside := (low < x) & (x < high) & ~may_be_singular).any():
        chosen = terms if inside.all() else terms.take(inside)
        if exact:
            return found.put(inside, engine.log_values(chosen, x[inside], kind))
        return found.put(inside, _if_possible(saddlepoint.double_values(chosen, x[inside], kind, order), kind))
    return found


def _standardised_cumulants(terms: Terms, count: int) -> list[FloatArray]:
    scaled, powers, cumulants = terms.weights / terms.std[:, None], np.ones(1), []
    for order in range(1, count + 1):
        powers = powers * scaled
        sums = np.vecdot(powers, terms.df), np.vecdot(powers, terms.noncentralities())
        cumulants.append(kernels.cumulant_from_sums(order, *sums))
    if count > 1:
        cumulants[1] += kernels.normal_cumulants(terms.sigma / terms.std, 0)[1]
    return cumulants


def _by_formula(terms: Terms, x: FloatArray, kind: Kind, method: Formula) -> Estimate:
    standardised = _standardised_cumulants(terms, method.order)
    cumulants = [value * terms.std**order for order, value in enumerate(standardised, start=1)]
    found = formula.double_values(method, kind, x, cumulants)
    # With weights of both signs an odd cumulant may have cancelled, and a power of a small scale may have underflowed.
    usable = (terms.std > 0) & (terms.std**method.order > TINY / EPS)
    for value in standardised[::2]:
        usable &= (abs(value) > 1e-2) | (np.minimum(terms.highest, terms.depth) == 0)
    return _if_possible(found, kind).only(usable)


def _by_chi_square(terms: Terms, x: FloatArray, kind: Kind, method: str, options: Options) -> Estimate:
    k = _standardised_cumulants(terms, 4)
    fits = {"satterthwaite": chi_square.fit_satterthwaite, "pearson": chi_square.fit_pearson}
    fit = fits.get(method) or chi_square.liu_fit(str(options.get("match", "skewness")))
    scale, df, nc = fit(k, 64 * EPS, DOUBLE)
    shift = 0 * scale if method == "satterthwaite" else k[0] - kernels.term_mean(scale, df, nc)
    offsets = x / terms.std - shift
    # Doubles are not enough for a skewness near 0, or next to the fit's own end, where the rounding of
    # its shift matters.
    usable = df + nc < 1e6
    if method == "satterthwaite":
        usable &= np.isfinite(terms.bounds()).any(axis=0)
    else:
        usable &= abs(offsets) > 1e-2 * (abs(k[0]) + abs(shift))
    fitted = Terms.of(scale[:, None], df[:, None], nc[:, None] if nc.any() else None, 0 * scale)
    found = _by_saddle(fitted, np.where(usable, offsets, np.nan), kind, True, None)
    return found._replace(value=found.value - np.log(terms.std) if kind == "pdf" else found.value).only(usable)
