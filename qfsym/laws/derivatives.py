"""The derivatives in a form's terms and in its matrices. See docs/theory/calculus.md."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, partial

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE, PRECISE, Arithmetic, column, larger, to_precise
from qfsym.cgf.saddle import Saddle
from qfsym.cgf.tails import log_outside
from qfsym.cgf.terms import Terms
from qfsym.fast import grid
from qfsym.fast.means import Factors
from qfsym.forms.base import Form, Places
from qfsym.forms.matrix.form import REFINED_DIGITS, MatrixForm
from qfsym.forms.matrix.precise_reduction import DOUBLE_BITS, MAX_PRECISE_SIZE, noncentrality
from qfsym.forms.weighted import ShiftedTerms, WeightedForm
from qfsym.foundation.fallback import LOOSE, Estimate, evaluate, one_by_one, warn_of_misses
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.precision import DOUBLE_DPS, to_float, working
from qfsym.foundation.types import Array, BoolArray, ComplexArray, Doubles, Exact, FloatArray, Kind, RealArray, Values
from qfsym.laws.gradient import (
    TOLERANCE,
    Means,
    gaps_along,
    is_smooth_at_shift,
    means_in_doubles,
    means_over_the_contour,
    rates_in_doubles,
)
from qfsym.laws.ladder import Quantity

# The arguments of a matrix form, with their numbers of axes.
MATRIX_ARGUMENTS = {"A": 2, "mean": 1, "cov": 2, "linear": 1, "const": 0}
# A slope may be this many times smaller than its integrand and still be right to 1e-9, which is 50 times `TOLERANCE`.
_SMALL_SLOPE = 50
_CANCELLED = 256  # a difference within so many roundings of its terms is taken to be 0


def _outside(form: WeightedForm, x: Exact, kind: Kind) -> float | None:
    """The value of every derivative outside the support, or None inside it.

    It is 0 where the probability is 1, and NaN where the logarithm is infinite.
    """
    low, high = form.exact.support()
    if isinstance(x, Fraction) and low < x < high:
        return None
    is_certain = {"sf": x < low or x == -math.inf, "cdf": x > high or x == math.inf, "pdf": False}[kind]
    return 0.0 if is_certain else math.nan


def _with_a_term(form: WeightedForm) -> WeightedForm:
    """The same form with at least one term, which the integrals need. An added term has the weight 0."""
    return form if form.weights.floats.size else WeightedForm([0], sigma=form.sigma, shift=form.shift)


def _of_terms(saddle: Saddle, offsets: Array, ar: Arithmetic) -> tuple[Array, ...]:
    """The arguments of the kernels that differentiate a term, in units of c."""
    weight_t, gaps, log_gaps = gaps_along(saddle, offsets, ar)
    df = saddle.df[:, None]
    return 1 + offsets, weight_t, df, 0 * df if saddle.nc is None else saddle.nc[:, None], gaps, log_gaps


def _first_derivatives(saddle: Saddle, offsets: Array, ar: Arithmetic) -> Factors:
    """The derivatives of K(s) - s x in x, sigma, the weights, df and nc."""
    in_terms = ar.kernels.term_gradient(*_of_terms(saddle, offsets, ar))
    in_the_rest = ar.kernels.normal_gradient(1 + offsets, column(column(saddle.sigma_t)))
    return Factors(np.concatenate([*in_the_rest, *in_terms], axis=-2))


def _units(saddle: Saddle) -> Array:
    """The factors that turn those derivatives, which are of sign * Q and in units of c, into derivatives of Q."""
    point, signed, count = saddle.point, saddle.point * saddle.sign, len(saddle.df)
    return np.repeat(np.array([signed, point, signed, 1 + 0 * point]).T, [1, 1, count, 2 * count], axis=-1)


class TermGradient(Quantity):
    """The derivatives in x, sigma, the weights, df and nc, in one row."""

    def __init__(self, form: WeightedForm, kind: Kind) -> None:
        self.form, self.kind, self.name = _with_a_term(form), kind, f"log{kind}_grad"
        self.shape = (2 + 3 * self.form.weights.floats.size,)

    @np.errstate(all="ignore")
    def in_doubles(self, shifted: ShiftedTerms, offsets: Values) -> Estimate:
        def of_the_near_side(terms: Terms, x: Doubles, _: Kind) -> Estimate:
            found, saddle = means_in_doubles(terms, x, self.kind, _first_derivatives, is_relative=self.kind != "pdf")
            values, error = found.value * _units(saddle), found.error
            if self.kind == "pdf":  # next to an end the slope in x may be far smaller than its integrand, as for 2 df
                error = error * larger(saddle.point / larger(abs(values[..., 0]), 1 / terms.std) / _SMALL_SLOPE, 1.0)
            return Estimate(values, error)

        if np.ndim(offsets):
            found = grid.log_values(shifted.terms, offsets, "pdf", of_the_near_side, self.shape, TOLERANCE)
        else:
            found = of_the_near_side(shifted.terms, offsets, "pdf")
        rate = rates_in_doubles(shifted.terms, offsets, self.kind)
        return Estimate(found.value * column(rate.value) + 0, found.error + rate.error)

    def precisely(self, form: Form, x: Exact, dps: int | None = None) -> Array:
        if (constant := _outside(self.form, x, self.kind)) is not None:
            return np.full(self.shape, constant)
        found = means_over_the_contour(self.form, Fraction(x), self.kind, _first_derivatives, 1, dps or DOUBLE_DPS)
        with working((dps or DOUBLE_DPS) + 10):
            return (found.values * found.rate * _units(found.saddle)).astype(object if dps else float)

    def outside(self, above: BoolArray) -> FloatArray:
        return np.where(log_outside(self.kind, above) == 0, 0, np.nan)[:, None] + np.zeros(self.shape)

    def is_singular_at_shift(self, terms: Terms) -> bool:
        is_inside = terms.highest > 0 and terms.depth > 0
        return not (
            terms.sigma or (is_inside and is_smooth_at_shift(terms.df @ (terms.weights != 0) - 1e-3, self.kind, 1))
        )


def hessian_in_terms(form: WeightedForm, x: Exact, dps: int | None) -> Array:
    """The Hessian (C12) of the log upper tail, in the order of `TermGradient`."""
    length = 2 + 3 * form.weights.floats.size
    if (constant := _outside(form, x, "sf")) is not None:
        return np.full((length, length), constant)

    def integrands(saddle: Saddle, offsets: Array, ar: Arithmetic) -> Factors:
        first, second = (
            _first_derivatives(saddle, offsets, ar).rows,
            ar.kernels.term_hessian(*_of_terms(saddle, offsets, ar)[:-1]),
        )
        centred = first - _first_derivatives(saddle, 0 * offsets[..., :1], ar).rows
        rows = np.concatenate([first, centred, ar.kernels.normal_hessian(1 + offsets), *second], axis=-2)
        return Factors(rows, centred, centred)

    found = means_over_the_contour(_with_a_term(form), Fraction(x), "sf", integrands, 2, dps and dps + 10)
    with working((dps or DOUBLE_DPS) + 20):
        units, count = _units(found.saddle), len(found.saddle.df)
        first, centred, (of_sigma,), second, products = np.split(
            found.values, np.cumsum([len(units), len(units), 1, 3 * count])
        )
        hessian = (
            products.reshape(len(units), -1) - np.outer(centred, centred) + np.outer(first, first) * (1 - found.rate)
        )
        hessian[1, 1] += of_sigma
        weights = 2 + np.arange(count)
        for block, values in enumerate(second.reshape(3, count)):
            hessian[weights, weights + block * count] += values
        hessian = np.triu(hessian * found.rate * units * units[:, None])
        return (hessian + np.triu(hessian, 1).T)[:length, :length]


def _cleared(total: RealArray, sizes: RealArray, ar: Arithmetic) -> Array:
    return np.where(abs(total) > sizes * (_CANCELLED * ar.eps()), total, 0 * total)


class MatrixGradient:
    """The derivatives (C13) in a form's matrices, from its terms w z^2 + 2 slope z and their directions in x."""

    def __init__(self, form: MatrixForm, digits: int | None) -> None:
        """Without `digits`, the reduction in doubles is used."""
        self._form, self._digits = form, digits
        if digits is None:
            spectrum = form.spectrum(with_vectors=True)
            self.reduction = found = form.reduce(spectrum)
            weights, slopes, sigma, shift = found.weights, found.slopes, Fraction(found.sigma), found.shift
            constant, bits = Fraction(form.whitened.constant) + form.const, DOUBLE_BITS
            self._directions = form.normal.project(np.eye(form.normal.size)).T @ np.asarray(spectrum.vectors)
        else:
            self._precise = precise = form.precise_reduction(digits)
            weights, slopes = np.array(precise.weights, object), np.array(precise.slopes, object)
            sigma, shift, constant, bits = (
                precise.parameters.sigma,
                form.structure.shift,
                form.exact.constant,
                4 * digits,
            )
        # Tied weights are not merged, since each has its own direction.
        nc = [noncentrality(Fraction(w), Fraction(b), bits) for w, b in zip(weights, slopes, strict=True)]
        shift = (
            constant - sum(Fraction(w) * size for w, size in zip(weights, nc, strict=True)) if shift is None else shift
        )
        self._weights, self._slopes, self.terms = weights, slopes, WeightedForm(weights, 1, nc, sigma or 0, shift or 0)

    def _arrays(self, ar: Arithmetic) -> tuple[Array, ...]:
        """A, the mean, half of `linear`, and the directions."""
        form = self._form
        if self._digits is None:
            return tuple(
                map(ar.array, (form.matrix, form.normal.mean.floats, form.linear.floats / 2, self._directions))
            )
        exact = form.exact.matrix, form.normal.mean.rationals(), form.linear.rationals() * Fraction(1, 2)
        return tuple(
            to_precise(each) if ar is PRECISE else each.floats() for each in (*exact, self._precise.directions())
        )

    def _is_steep(self, saddle: Saddle) -> Array:
        """Mark the coordinates that the tilt moves most of the way to their term's centre.

        They are measured from there.
        That can happen at the saddlepoint, or further along a path that neither x nor a normal term ends soon.
        """
        reaches = abs(saddle.tilted_t * saddle.gaps) > column(abs(saddle.x_t) + saddle.sigma_t)
        return ((saddle.gaps > 2) | reaches).astype(bool)

    def _integrands(self, in_cov: bool, saddle: Saddle, offsets: Array, ar: Arithmetic) -> Factors:
        """The factors of (C13).

        Those with s^2 need not be integrable, so any that the result does not use is set to 0.
        """
        t, gaps, steep = 1 + offsets, gaps_along(saddle, offsets, ar)[1], self._is_steep(saddle)[..., None]
        weights, slopes = (ar.array(values)[:, None] for values in (self._weights, self._slopes))
        means, variances = ar.kernels.tilted_normal(t * column(column(saddle.sign * saddle.point)), slopes, gaps)
        moved = np.where(steep, slopes / np.where(steep, weights, 1) * variances, means)
        point = np.concatenate([moved[..., self._slopes != 0, :], 1 + 0 * t], axis=-2)
        by_cov, second = np.where(steep, t, t * t) * variances * in_cov, t * point * in_cov
        if self._form.normal.is_nonsingular:  # then A is 0 along a weight of 0, and Gamma is 0 at the form's centre
            by_cov[..., self._weights == 0, :] *= 0
            second[..., -1, :] *= not steep[..., self._slopes != 0, :].all()
        return Factors(np.concatenate([t * variances, by_cov], -2), t * point, np.concatenate([point, second], -2))

    def at(self, x: Exact, kind: Kind, names: Sequence[str], dps: int | None) -> list[Array]:
        size = self._form.normal.size
        if (constant := _outside(self.terms, x, kind)) is not None:
            return [np.full((size,) * MATRIX_ARGUMENTS.get(name, 0), constant)[()] for name in names]
        # A covariance that gains a direction can give the form a normal term, whose variance has the factor s^2.
        order = 2 if self.terms.sigma or ("cov" in names and not self._form.normal.is_nonsingular) else 1
        integrands = partial(self._integrands, "cov" in names)
        found = means_over_the_contour(self.terms, Fraction(x), kind, integrands, order, dps)
        with working(self._digits or DOUBLE_DPS + 5):
            return self._assembled(found, names, found.arithmetic if dps else DOUBLE)

    def _assembled(self, found: Means, names: Sequence[str], ar: Arithmetic) -> list[Array]:
        A, mean, half_linear, directions = self._arrays(ar)
        c, rate = (ar.array(value) for value in (found.saddle.point * found.saddle.sign, found.rate))
        weights, slopes, steep = ar.array(self._weights), ar.array(self._slopes), self._is_steep(found.saddle)
        variances, by_cov, products = np.split(ar.array(found.values), [len(weights), 2 * len(weights)])
        first, second = np.split(products.reshape(np.count_nonzero(self._slopes) + 1, -1), 2, axis=1)
        centres, pushed = slopes[steep] / weights[steep], A @ directions
        origin = _cleared(
            mean - directions[:, steep] @ centres, abs(mean) + abs(directions[:, steep]) @ abs(centres), ar
        )
        sizes = abs(A) @ abs(origin) + abs(half_linear)
        to_x = np.column_stack([directions[:, self._slopes != 0], origin])
        to_gradient = np.column_stack([pushed[:, self._slopes != 0], _cleared(A @ origin + half_linear, sizes, ar)])

        def in_cov() -> FloatArray:
            explained = pushed[:, steep] / weights[steep]
            rest = _cleared(
                A - explained @ pushed[:, steep].T, abs(A).max() + abs(explained) @ abs(pushed[:, steep]).T, ar
            )
            diagonal = by_cov * np.where(steep, 1 / np.where(steep, weights, 1), 2 * c)
            return (
                rest * first[-1, -1] + pushed * diagonal @ pushed.T + (to_gradient * (2 * c)) @ second @ to_gradient.T
            )

        formulas = {
            "x": lambda: -first[-1, -1],
            "const": lambda: first[-1, -1],
            "linear": lambda: to_x @ first[-1],
            "mean": lambda: 2 * to_gradient @ first[-1],
            "A": lambda: to_x @ first @ to_x.T + directions * variances @ directions.T,
            "cov": in_cov,
        }
        return [formulas[name]() * (c * rate) + 0 for name in names]


def gradients_in_matrices(
    form: MatrixForm, points: Numbers, kind: Kind, names: Sequence[str], dps: int | None
) -> Array:
    """The derivatives `names` in one row for each point, each from the cheapest reduction that resolves it."""
    exact, by = points.exact(), cache(partial(MatrixGradient, form))

    def at(digits: int | None, index: int) -> Array:
        return np.concatenate([np.ravel(part) for part in by(digits).at(exact[index], kind, names, dps and dps + 5)])

    def plainly(index: int) -> Estimate:
        reduction, x = by(None).reduction, exact[index]
        offset = np.float64(to_float(x - reduction.weighted.shift))
        if _outside(reduction.weighted, x, kind) is None:
            error = reduction.error(Places(reduction.weighted.terms, offset, offset, kind, 0))
        else:
            error = math.inf if abs(offset) < reduction.margin else 0.0
        found = Estimate(
            np.nan, math.inf if reduction.is_coarse else error, 1.0, "doubles do not resolve the eigenvalues"
        )
        return found._replace(value=at(None, index)) if LOOSE.accepts(found) or not may_refine else found

    shape = (sum(form.normal.size ** MATRIX_ARGUMENTS.get(name, 0) for name in names),)
    if dps is not None:
        return np.array([at(2 * dps + 20, index) for index in range(len(exact))], object).reshape(-1, *shape)
    may_refine = form.normal.size <= MAX_PRECISE_SIZE
    attempts: list[Callable[[int], Values]] = [plainly, partial(at, REFINED_DIGITS)] if may_refine else [plainly]
    found = evaluate((one_by_one(attempt, len(exact), shape) for attempt in attempts), len(exact), LOOSE, shape)
    warn_of_misses(f"log{kind}_grad", points.floats, found, LOOSE)
    return found.value


def log_density_slope(form: WeightedForm, x: float) -> float:
    def integrands(saddle: Saddle, offsets: ComplexArray, ar: Arithmetic) -> Factors:
        return Factors(ar.kernels.normal_gradient(1 + offsets, 0)[0])

    found = means_over_the_contour(_with_a_term(form), Fraction(x), "pdf", integrands, 1, None)
    return float(found.values[0] * found.saddle.point * found.saddle.sign)
