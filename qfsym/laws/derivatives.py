"""The derivatives in a form's terms and in its matrices. See docs/theory/calculus.md."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache, partial

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE, PRECISE, Arithmetic, to_precise
from qfsym.cgf.saddle import Saddle
from qfsym.forms.base import Places
from qfsym.forms.matrix.form import REFINED_DIGITS, MatrixForm
from qfsym.forms.matrix.precise_reduction import DOUBLE_BITS, MAX_PRECISE_SIZE, noncentrality
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.errors import warn
from qfsym.foundation.fallback import LOOSE, Estimate
from qfsym.foundation.precision import DOUBLE_DPS, to_float, working
from qfsym.foundation.types import Array, ComplexArray, Exact, FloatArray, Kind, RealArray
from qfsym.laws.gradient import Factors, Means, gaps_along, means_over_the_contour

MATRIX_ARGUMENTS = {"A": 2, "mean": 1, "cov": 2, "linear": 1, "const": 0}  # and their numbers of axes
_CANCELLED = 256  # roundings of its terms, within which a difference is taken to be 0


def _outside(form: WeightedForm, x: Exact, kind: Kind) -> float | None:
    """Every derivative outside the support: 0 where the probability is 1, and NaN where there is no logarithm."""
    low, high = form.exact.support()
    if isinstance(x, Fraction) and low < x < high:
        return None
    is_certain = {"sf": x < low or x == -math.inf, "cdf": x > high or x == math.inf, "pdf": False}[kind]
    return 0.0 if is_certain else math.nan


def _with_a_term(form: WeightedForm) -> WeightedForm:
    """The integrals need one, even of weight 0."""
    return form if form.weights.floats.size else WeightedForm([0], sigma=form.sigma, shift=form.shift)


def _of_terms(saddle: Saddle, offsets: Array, ar: Arithmetic) -> tuple[Array, ...]:
    """The arguments of the kernels that differentiate a term, in units of c."""
    weight_t, gaps, log_gaps = gaps_along(saddle, offsets, ar)
    df = saddle.df[:, None]
    return 1 + offsets, weight_t, df, 0 * df if saddle.nc is None else saddle.nc[:, None], gaps, log_gaps


def _first_derivatives(saddle: Saddle, offsets: Array, ar: Arithmetic) -> Factors:
    """Of K(s) - s x: in x, sigma, the weights, df and nc."""
    in_terms = ar.kernels.term_gradient(*_of_terms(saddle, offsets, ar))
    return Factors(np.vstack([*ar.kernels.normal_gradient(1 + offsets, saddle.sigma_t), *in_terms]))


def _units(found: Means) -> Array:
    """Of those derivatives, which are of sign * Q in units of c."""
    point, count = found.saddle.point, len(found.saddle.df)
    return np.array([point * found.saddle.sign, point, *[point * found.saddle.sign] * count, *[1] * (2 * count)])


def gradient_in_terms(form: WeightedForm, x: Exact, kind: Kind, dps: int | None) -> Array:
    """In x, sigma, the weights, df and nc, end to end."""
    length = 2 + 3 * form.weights.floats.size
    if (constant := _outside(form, x, kind)) is not None:
        return np.full(length, constant)
    found = means_over_the_contour(_with_a_term(form), Fraction(x), kind, _first_derivatives, 1, dps, kind != "pdf")
    with working((dps or DOUBLE_DPS) + 10):
        return (found.rows * found.rate * _units(found) + 0)[:length]


def hessian_in_terms(form: WeightedForm, x: Exact, dps: int | None) -> Array:
    """(C12), for the upper tail, in the order of `gradient_in_terms`."""
    length = 2 + 3 * form.weights.floats.size
    if (constant := _outside(form, x, "sf")) is not None:
        return np.full((length, length), constant)

    def integrands(saddle: Saddle, offsets: Array, ar: Arithmetic) -> Factors:
        first, second = (
            _first_derivatives(saddle, offsets, ar).rows,
            ar.kernels.term_hessian(*_of_terms(saddle, offsets, ar)[:-1]),
        )
        centred = first - _first_derivatives(saddle, 0 * offsets[:1], ar).rows
        return Factors(np.vstack([first, centred, ar.kernels.normal_hessian(1 + offsets), *second]), centred, centred)

    found = means_over_the_contour(_with_a_term(form), Fraction(x), "sf", integrands, 2, dps and dps + 10)
    with working((dps or DOUBLE_DPS) + 20):
        units, count = _units(found), len(found.saddle.df)
        first, centred, (of_sigma,), second = np.split(found.rows, np.cumsum([len(units), len(units), 1]))
        hessian = found.products - np.outer(centred, centred) + np.outer(first, first) * (1 - found.rate)
        hessian[1, 1] += of_sigma
        weights = 2 + np.arange(count)
        for block, values in enumerate(second.reshape(3, count)):
            hessian[weights, weights + block * count] += values
        hessian = np.triu(hessian * found.rate * units * units[:, None])
        return (hessian + np.triu(hessian, 1).T)[:length, :length]


def _cleared(total: RealArray, sizes: RealArray, ar: Arithmetic) -> Array:
    return np.where(abs(total) > sizes * (_CANCELLED * ar.eps()), total, 0 * total)


class MatrixGradient:
    """(C13), from the terms w z^2 + 2 slope z and the direction in x that each belongs to."""

    def __init__(self, form: MatrixForm, digits: int | None) -> None:
        """Without `digits` it takes the reduction in doubles."""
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
        """Where the tilt moves a coordinate most of the way to its term's centre, which is then its origin.

        That happens at the saddlepoint already, or further along a path that neither x nor a normal term ends soon.
        """
        reaches = abs(saddle.tilted_t * saddle.gaps) > abs(saddle.x_t) + saddle.sigma_t
        return ((saddle.gaps > 2) | reaches).astype(bool)

    def _integrands(self, in_cov: bool, saddle: Saddle, offsets: Array, ar: Arithmetic) -> Factors:
        """The factors s^2 of the derivative in cov need not be integrable, so those without a part in it are 0."""
        t, gaps, steep = 1 + offsets, gaps_along(saddle, offsets, ar)[1], self._is_steep(saddle)[:, None]
        weights, slopes = (ar.array(values)[:, None] for values in (self._weights, self._slopes))
        means, variances = ar.kernels.tilted_normal(t * (saddle.sign * saddle.point), slopes, gaps)
        moved = np.where(steep, slopes / np.where(steep, weights, 1) * variances, means)
        point = np.vstack([moved[self._slopes != 0], 1 + 0 * t])
        by_cov, second = np.where(steep, t, t * t) * variances * in_cov, t * point * in_cov
        if self._form.normal.is_nonsingular:  # then A is 0 along a weight of 0, and Gamma at the form's centre
            by_cov[self._weights == 0] *= 0
            second[-1] *= not steep[self._slopes != 0].all()
        return Factors(np.vstack([t * variances, by_cov]), t * point, np.vstack([point, second]))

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
        assert found.products is not None
        A, mean, half_linear, directions = self._arrays(ar)
        c, rate = (ar.array(value) for value in (found.saddle.point * found.saddle.sign, found.rate))
        weights, slopes, steep = ar.array(self._weights), ar.array(self._slopes), self._is_steep(found.saddle)
        (variances, by_cov), (first, second) = (
            np.split(ar.array(found.rows), 2),
            np.split(ar.array(found.products), 2, axis=1),
        )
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


class MatrixGradients:
    """For each point, from the cheapest reduction that resolves it."""

    def __init__(self, form: MatrixForm, dps: int | None) -> None:
        self._form, self._dps, self._by = form, dps, cache(partial(MatrixGradient, form))

    def at(self, x: Exact, kind: Kind, names: Sequence[str]) -> list[Array]:
        if self._dps is not None:
            return self._by(2 * self._dps + 20).at(x, kind, names, self._dps + 5)
        plain = self._by(None)
        reduction, weighted = plain.reduction, plain.reduction.weighted
        offset = np.float64(to_float(x - weighted.shift))
        if _outside(weighted, x, kind) is None:
            is_resolved = LOOSE.accepts(Estimate(0, reduction.error(Places(weighted.terms, offset, offset, kind, 0))))
        else:
            is_resolved = not abs(offset) < reduction.margin
        if is_resolved and not reduction.is_coarse:
            return plain.at(x, kind, names, None)
        if self._form.normal.size <= MAX_PRECISE_SIZE:
            return self._by(REFINED_DIGITS).at(x, kind, names, None)
        warn(f"the gradient at {to_float(x):.6g} may be inaccurate: double precision does not resolve the eigenvalues")
        return plain.at(x, kind, names, None)


def log_density_slope(form: WeightedForm, x: float) -> float:
    def integrands(saddle: Saddle, offsets: ComplexArray, ar: Arithmetic) -> Factors:
        return Factors(ar.kernels.normal_gradient(1 + offsets, 0)[0][None])

    found = means_over_the_contour(_with_a_term(form), Fraction(x), "pdf", integrands, 1, None)
    return float(found.rows[0] * found.saddle.point * found.saddle.sign)
