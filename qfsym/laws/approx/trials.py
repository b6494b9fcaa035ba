"""Evaluating a user's formula with its roundings perturbed at random, and the functions that its code calls.

The equations are those of docs/theory/formulas.md.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import Protocol, Self, TypeAlias, runtime_checkable

import numpy as np
from mpmath.libmp import NoConvergence

from qfsym.cgf.arithmetic import DOUBLE, PRECISE, Arithmetic, column, where
from qfsym.cgf.parameters import Parameters
from qfsym.cgf.saddle import find_saddle
from qfsym.cgf.tails import log_outside
from qfsym.cgf.terms import Terms
from qfsym.fast import contour
from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.inputs import EPS, TINY
from qfsym.foundation.precision import mp, to_fraction
from qfsym.foundation.types import Array, BoolArray, FloatArray, Kind, Mp, ObjectArray, RealArray, Values
from qfsym.laws.approx.newton import NoRoot, correction, find_roots
from qfsym.oracle.contour import log_upper
from qfsym.oracle.sides import log_value

TRIALS = 4  # The trials in doubles. The chance that all four are thirty times too small is about one in a million.
ROUNDINGS = 8  # each perturbation is worth so many roundings, since SciPy's functions err by a few
# The ways in which mpmath says that a value is undefined.
UNDEFINED = (ZeroDivisionError, TypeError, ValueError, NoConvergence, ConvergenceError)
_RESOLVED = 1e-6  # if rounding changes Newton's step by less than this share, it is not why the search has stalled
_POWELL = {"maxfev": 200}  # a limit that takes about a tenth of a second
_LARGE_SHAPE = 500  # above this shape mpmath's series may not converge, and the oracle is just as quick


@runtime_checkable
class Formula(Protocol):
    """A `symbolic.Approximation`, recognised without importing SymPy."""

    name: str
    _uses_cgf: bool
    _is_a_quantile: bool  # whether it has the kernel "isf", whose argument is the log odds
    # The names of the unknowns that do not depend on x, by their system and their place in it.
    _constant_unknowns: dict[tuple[int, int], str]
    _term_parameters: tuple[tuple[str, int], ...]  # such as ("df", -1), the df of the smallest weight

    @property
    def order(self) -> int: ...

    def _kernel(self, name: str, precise: bool) -> Values: ...


# Solved unknowns, by the number of their system and the precision.
Fits: TypeAlias = dict[tuple[int, Mp], Array | NoRoot]


class Trial(ABC):
    """One evaluation of a formula, whose rounded values are perturbed by the relative amount `size`.

    The arguments are x and the formula's constants. `form` has the terms and the shift, if the formula needs the CGF.
    """

    arithmetic: Arithmetic

    def __init__(
        self,
        formula: Formula,
        arguments: Sequence[Values],
        form: tuple[Terms, Mp] | None,
        size: Mp,
        fits: Fits | None = None,
    ) -> None:
        """`fits` keeps the roots that do not depend on x, so that all trials on one form share them."""
        self._formula, self._arguments, self._form, self._fits = formula, arguments, form, fits
        self.size = self._full_size = size
        self.epsilon, self._rng = (
            self.arithmetic.eps(),
            np.random.default_rng(0 if self.arithmetic is DOUBLE else mp.dps),
        )
        self._roots: Fits = {}
        self.rootless: list[BoolArray] = []  # in doubles: the points at which a single unknown surely has no root
        self._saddles: dict[Mp, tuple[Mp, Mp, Mp]] = {}

    @abstractmethod
    def _move(self) -> Values:
        """A random relative error."""

    @abstractmethod
    def rounded(self, value: Values) -> Values: ...

    @abstractmethod
    def _rows(self, name: str, *unknowns: Values) -> Array:
        """The results of `run` as one array, with NaN where they are undefined."""

    @abstractmethod
    def _moved_root(self, root: Array, step: Array, moved_step: Array) -> Values: ...

    @abstractmethod
    def _solve(self, number: int) -> Array | NoRoot: ...

    def with_size(self, size: Mp) -> Self:
        other = copy.copy(self)  # the copy shares the roots
        other.size = size
        return other

    def run(self, name: str, *unknowns: Values) -> list[Values]:
        if (kernel := self._formula._kernel(name, self.arithmetic is PRECISE)) is None:
            raise NotImplementedError("it has a function that is not measured in doubles")
        return kernel(self, *self._arguments, *unknowns)

    def _start(self, number: int) -> RealArray:
        return self._rows(f"start {number}")

    def _system(self, number: int, unknowns: RealArray) -> tuple[RealArray, RealArray]:
        count, found = len(unknowns), self._rows(f"system {number}", *unknowns)
        return found[:count], found[count:].reshape(count, count, *found.shape[1:])

    def _steps(self, number: int, root: Array) -> tuple[Array, Array]:
        """Newton's step from the root, first for the plain residuals and then for this trial's perturbed ones."""
        residuals, inverse = self.with_size(0)._system(number, root)
        return correction(inverse, residuals), correction(inverse, self._system(number, root)[0])

    def _newton(self, number: int) -> tuple[Array, BoolArray]:
        plain = self.with_size(0)
        system = partial(plain._system, number)
        return find_roots(system, plain._start(number), self.epsilon, self._formula._is_a_quantile)

    def unknown(self, number: int, place: int) -> Values:
        """The value of an unknown, by (F4). The root is found once, and each trial takes one more step from it."""
        known, solver, key = self._roots, self, (number, self.epsilon)
        if self._fits is not None and (number, place) in self._formula._constant_unknowns:
            known, solver = self._fits, copy.copy(self)
            solver._arguments = [self._arguments[0][:1] if self.arithmetic is DOUBLE else 0, *self._arguments[1:]]
        if key not in known:
            known[key] = solver.with_size(self._full_size)._solve(number)
        if isinstance(root := known[key], NoRoot):
            raise root.with_traceback(None)
        step, moved = self._steps(number, root)
        return self._moved_root(root[place], step[place], moved[place])

    def _cgf_and_size(self, order: int, s: Values) -> tuple[Values, Values]:
        assert self._form is not None
        (terms, shift), kernels = self._form, self.arithmetic.kernels
        gaps, nc = kernels.term_gap(column(s), terms.weights), terms.noncentralities()
        is_complex = np.iscomplexobj(s) or isinstance(s, mp.mpc)  # off the real axis, K is analytic
        is_positive = gaps != 0 if is_complex else gaps > 0
        is_inside, gaps = is_positive.all(axis=-1), np.where(is_positive, gaps, 1)
        if order == 0:
            products = column(s) * terms.weights
            if is_complex:
                parts = kernels.central_from_log_gap(self.arithmetic.log(gaps), terms.df)
            else:
                parts = kernels.central_cgf(products, gaps, terms.df)
            parts = parts + kernels.noncentral_cgf(products, gaps, nc)
            normal = kernels.normal_exponent(s, terms.sigma, -shift)
        else:  # a derivative of K is a cumulant of the tilted form
            tilted = kernels.tilted_weight(terms.weights, gaps) ** order
            parts = kernels.cumulant_from_sums(order, terms.df * tilted, kernels.tilted_nc(nc, gaps) * tilted)
            normal = kernels.normal_derivatives(s, terms.sigma, -shift)[order - 1] if order <= 2 else 0
        outside = self.arithmetic.array(np.nan if order else np.inf)
        size = abs(parts).sum(axis=-1) + abs(normal) + (is_complex and not order) * terms.df.sum()
        return where(is_inside, parts.sum(axis=-1) + normal, outside), size

    def cgf(self, order: int, s: Values) -> Values:
        """A derivative of the CGF. Its terms may cancel, so it is perturbed in proportion to their sizes."""
        if self.arithmetic is PRECISE:
            value, size = self._cgf_and_size(order, mp.convert(s) if mp.im(s) else mp.convert(mp.re(s)))
        else:
            value, size = self._cgf_and_size(order, np.asarray(s) + 0.0)
        return value + self._move() * size

    def _solved(self, x: Values) -> tuple[Values, Values, Values]:
        """The saddlepoint, the total size of the terms of K' - x there, and K'' there."""
        assert self._form is not None
        terms, shift = self._form
        (low, high), offset = terms.bounds(), x - shift
        is_inside, sign = (low < offset) & (offset < high), where(offset >= terms.mean, 1, -1)
        saddle = find_saddle(terms, where(is_inside, offset, terms.mean), sign, 0, self.epsilon, self.arithmetic)
        s = where(is_inside, sign * saddle.point, self.arithmetic.array(np.nan))
        return s, self._cgf_and_size(1, s)[1] + abs(x), self._cgf_and_size(2, s)[0]


class InDoubles(Trial):
    """All trials at once in doubles, along the first axis. The first trial is not perturbed."""

    arithmetic = DOUBLE

    def _solve(self, number: int) -> Array:
        root, gave_up = self._newton(number)
        if len(root) == 1 and gave_up.any():
            step, moved = self._steps(number, root)
            self.rootless.append(gave_up[0] & (abs(moved - step).max(axis=1) < _RESOLVED * abs(step[:, 0]))[0])
        return root

    def product(self, first: Values, *others: Values) -> Values:
        """The product, perturbed after each factor, since a part may underflow where the whole does not."""
        floor = abs(self._move()) * TINY
        for factor in others:
            first = first * factor + floor
        return first

    def _move(self) -> Values:
        return self.size * np.append(0, self._rng.standard_normal(TRIALS))[:, None] if self.size else 0.0

    def rounded(self, value: Values) -> Values:
        # An overflow becomes NaN here, before a division can hide it. A 0 may have underflowed, so it is perturbed too.
        move = self._move()
        return value + move * abs(value) * (1 + 1j if np.iscomplexobj(value) else 1) + abs(move) * TINY

    def _rows(self, name: str, *unknowns: Values) -> FloatArray:
        shape = (TRIALS + 1 if self.size else 1, len(self._arguments[0]))
        rows = np.array([np.broadcast_to(value, shape) for value in self.run(name, *unknowns)])
        return np.where(rows.imag == 0, rows.real, np.nan)

    def _moved_root(self, root: FloatArray, step: FloatArray, moved_step: FloatArray) -> FloatArray:
        # If the root has not converged, the perturbed trials differ from the first by a whole step, and so show it.
        return root + np.where(np.arange(len(moved_step))[:, None], moved_step, 0)

    def saddlepoint(self, x: FloatArray) -> FloatArray:
        """The root of K'(s) = x, perturbed as in (F4)."""
        x = np.atleast_2d(self.arithmetic.array(x))
        s, size, curvature = self._solved(x[0])
        return s + (x - x[0] + self._move() * size) / curvature

    def ncx2(self, x: FloatArray, df: FloatArray, nc: FloatArray | float, kind: Kind) -> FloatArray:
        """A noncentral chi-square by the exact method, because SciPy's is not accurate in the far tails."""
        x, df, nc = np.broadcast_arrays(*map(np.atleast_2d, map(self.arithmetic.array, (x, df, nc))))
        logs, errors = np.where((df > 0) & (nc >= 0) & (x < 0), log_outside(kind, False), np.nan), np.zeros(x.shape)
        if (rows := (df > 0) & (nc >= 0) & (x > 0) & np.isfinite(x + df + nc)).any():
            terms = Terms.of(np.ones((rows.sum(), 1)), df[rows][:, None], nc[rows][:, None], 0 * x[rows])
            logs[rows], errors[rows], *_ = contour.log_values(terms, x[rows], kind)
        return np.exp(logs) * (1 + self._move() * errors / (ROUNDINGS * EPS))


class InMpmath(Trial):
    """Trials at one point and at the working precision. Each call of `run` is a new trial."""

    arithmetic = PRECISE

    def _move(self) -> Mp:
        return self.size and self.size * self._rng.standard_normal()

    def rounded(self, value: Mp) -> Mp:
        return mp.convert(value) * (1 + self._move())

    @staticmethod
    def product(*factors: Mp) -> Mp:
        return mp.fprod(factors)

    def _solve(self, number: int) -> Array | NoRoot:
        root = self._newton(number)[0]
        step, moved = self._steps(number, root)
        # A step that is not small, and that rounding does not explain, shows that there is no root here.
        if all(
            abs(a) <= mp.sqrt(mp.eps) * abs(u) or abs(a) <= 100 * abs(b - a)
            for a, b, u in zip(*map(np.ravel, (step, moved, root)), strict=True)
        ):
            return root
        return NoRoot(root, abs(moved - step).sum() < _RESOLVED * abs(step).sum(), self._formula._is_a_quantile)

    def _rows(self, name: str, *unknowns: Array) -> ObjectArray:
        try:
            found = list(map(mp.convert, self.run(name, *(value.item() for value in unknowns))))
        except UNDEFINED:
            if not unknowns:
                raise
            found = [mp.nan] * (len(unknowns) * (len(unknowns) + 1))
        return np.array([[mp.nan if mp.im(value) else mp.re(value)] for value in found], dtype=object)

    def _start(self, number: int) -> Array:
        """A starting point.

        Newton's method on several unknowns stalls at a singular Jacobian, so Powell's goes first.
        """
        from scipy import optimize  # slow to import

        def residuals(unknowns: FloatArray) -> FloatArray:
            return self._system(number, self.arithmetic.array(unknowns[:, None]))[0].ravel().astype(float)

        for (own, _), root in (self._fits or {}).items():
            # A root that was found with fewer digits.
            if own == number and not isinstance(root, NoRoot) and root.dtype == object:
                return root
        start = super()._start(number)
        if len(start) > 1 and (found := optimize.root(residuals, start.ravel().astype(float), options=_POWELL)).success:
            return self.arithmetic.array(found.x[:, None])
        return start

    def _moved_root(self, root: ObjectArray, step: ObjectArray, moved_step: ObjectArray) -> Mp:
        return root[0] + (moved_step[0] if self.size else 0)

    def saddlepoint(self, x: Mp) -> Mp:
        """The root of K'(s) = x, perturbed as in (F4)."""
        x = mp.convert(x)
        near = next((known for known in self._saddles if abs(x - known) <= 100 * self.size * abs(x)), x)
        if near not in self._saddles:
            self._saddles[near] = self._solved(near)
        s, size, curvature = self._saddles[near]
        if mp.isnan(s):
            raise ConvergenceError("there is no saddlepoint outside the support")
        return s + (x - near + self._move() * size) / curvature

    @staticmethod
    def ncx2(x: Mp, df: Mp, nc: Mp, kind: Kind) -> Mp:
        x, df, nc = map(mp.convert, (x, df, nc))
        if any(map(mp.im, (x, df, nc))) or not (df > 0 and nc >= 0 and mp.isfinite(x + df + nc)):
            return mp.nan
        if not nc and kind != "pdf" and df < 2 * _LARGE_SHAPE:
            limits = (max(x, 0) / 2, mp.inf) if kind == "sf" else (0, max(x, 0) / 2)
            return mp.gammainc(df / 2, *limits, regularized=True)
        form = Parameters.of([(1, to_fraction(df), to_fraction(nc))])
        return mp.exp(log_value(log_upper, form, kind, to_fraction(x), mp.dps))

    def gamma_tail(self, shape: Mp, z: Mp, kind: Kind) -> Mp:
        return self.ncx2(2 * mp.convert(z), 2 * mp.convert(shape), 0, kind)

    @staticmethod
    def beta_tail(a: Mp, b: Mp, z: Mp) -> Mp:
        a, b, z = map(mp.convert, (a, b, z))
        if any(map(mp.im, (a, b, z))) or not (a > 0 and b > 0):
            return mp.nan
        if not 0 < z < 1:
            return mp.mpf(z > 0)
        if a + b < _LARGE_SHAPE:
            return mp.betainc(a, b, 0, z, regularized=True)
        form = Parameters.of_gammas([(1 - to_fraction(z), to_fraction(a)), (-to_fraction(z), to_fraction(b))])
        return mp.exp(log_value(log_upper, form, "cdf", Fraction(0), mp.dps))

    def erfc(self, u: Mp) -> Mp:
        # mpmath's erfc converts its argument to a float, which may overflow.
        if mp.im(u) or not abs(u) >= 1e6:
            return mp.erfc(u)
        return self.gamma_tail(0.5, u * u, "sf") if u > 0 else mp.mpf(2)

    def erfcinv(self, z: Mp) -> Mp:
        """The inverse of erfc.

        Since log erfc is concave, Newton's method converges from the upper bound sqrt(-log z).
        """
        if not 0 < z < 2:
            return mp.nan
        if z > 0.5:
            return mp.erfinv(1 - z) if z < 1.5 else -self.erfcinv(2 - z)
        u, step = mp.sqrt(-mp.log(z)), mp.inf
        while abs(step) > mp.eps**0.75 * u:
            tail = self.erfc(u)
            step = mp.log(tail / z) * tail * mp.sqrt(mp.pi) / 2 * mp.exp(u * u)
            u += step
        return u
