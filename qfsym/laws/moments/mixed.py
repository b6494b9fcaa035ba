"""E prod (x'A_i x)^p_i by (C4) of docs/theory/calculus.md: whole powers are derivatives, and the rest integrals."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from operator import add

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE, PRECISE, Arithmetic
from qfsym.forms.pencil import bordered
from qfsym.foundation import power_series
from qfsym.foundation.errors import ConvergenceError, NotApplicableError, warn
from qfsym.foundation.fallback import LOOSE
from qfsym.foundation.precision import DOUBLE_DPS, MAX_DPS, digits_in, mp, regaining_digits, to_fraction, to_mp, working
from qfsym.foundation.types import Array, FloatArray, ObjectArray, RealArray
from qfsym.laws.moments import lattice
from qfsym.laws.moments.product import Product

MOST_INTEGRALS = 3  # each multiplies the time by `_USUAL_NODES`, so a fourth would exceed `_MOST_WORK`
_MOST_COEFFICIENTS = 20_000  # the work at each node grows as the square of their number
_MOST_WORK = 6e11  # the limit on multiplications in doubles, which take about a minute
_USUAL_NODES = 50  # the nodes that each integral usually takes
_PER_NODE = 1e4  # NumPy's overhead for one small matrix, counted as multiplications
_AFFORDABLE_SIZE = 40  # up to this size a moment may fall back on mpmath, which takes up to ten seconds
# The smallest a of (C4). With a smaller one the integrand starts so slowly that one more derivative is cheaper.
_LEAST_POWER = Fraction(1, 4)
_LARGEST_LOG_T = 340  # the largest log t in doubles, which must hold the square of 1 / t
_BLOCK_ELEMENTS = 1 << 17  # nodes times entries, so that a block's arrays stay in the cache


def _split(power: Fraction, is_integrated: bool) -> tuple[int, Fraction]:
    """Split a power into n - a, for (C4)."""
    whole = max(math.ceil(power + _LEAST_POWER * is_integrated), 0)
    return whole, whole - power


def _joint_cgf(
    matrices: RealArray, slopes: RealArray, means: RealArray, shape: tuple[int, ...], ar: Arithmetic
) -> RealArray:
    """The coefficients of (C1) for the forms z' matrices[i] z + 2 slopes[i]' z with these means. Nodes come last."""
    series = np.zeros((*shape, means.shape[1]), dtype=means.dtype) * means[0]
    # The coefficients of S^k, and of S^(k - 1) times the slope, grouped by the sum k of their orders.
    levels: dict[int, dict[tuple[int, ...], tuple[Array, Array]]] = {}
    for order in sorted(np.ndindex(shape), key=sum)[1:]:
        k, below = sum(order), [(i, (*order[:i], n - 1, *order[i + 1 :])) for i, n in enumerate(order) if n]
        level = levels.setdefault(k, {})
        levels.pop(k - 2, None)
        if k == 1:
            series[order], level[order] = means[below[0][0]], (matrices[below[0][0]], slopes[below[0][0]])
            continue
        steps = [(matrices[i], slopes[i], *levels[k - 1][lower]) for i, lower in below]
        trace = sum(np.vecdot(matrix, power).sum(axis=1) for matrix, _, power, _ in steps)
        by_mean = sum((slope * pushed).sum(axis=1) for _, slope, _, pushed in steps)
        series[order] = ar.kernels.series_coefficient(ar.array(k), trace, by_mean)
        if k < sum(shape) - len(shape):
            level[order] = (
                reduce(add, (matrix @ power for matrix, _, power, _ in steps)),
                reduce(add, ((matrix @ pushed[..., None])[..., 0] for matrix, _, _, pushed in steps)),
            )
    return series


def _inverse_transpose(lower: FloatArray) -> FloatArray:
    """The transposed inverse by substitution, which keeps the small rows accurate where a pivoting solver would not."""
    inverse = np.zeros_like(lower)
    for i in range(lower.shape[1]):
        inverse[:, i, :i] = -(lower[:, i, None, :i] @ inverse[:, :i, :i])[:, 0] / lower[:, i, i, None]
        inverse[:, i, i] = 1 / lower[:, i, i]
    return inverse.mT


class _Integrand:
    """The integrand of (C4), for several rows of powers at once. Each form has its own unit, so nothing overflows."""

    def __init__(self, product: Product, rows: Sequence[Sequence[Fraction]], ar: Arithmetic) -> None:
        self.product, self.ar, self._axes = product, ar, dict[tuple[int, ...], tuple[Array, Array]]()
        parts = [[_split(power, i in product.integrated) for i, power in enumerate(row)] for row in rows]
        self.orders = np.array([[n for n, _ in row] for row in parts])
        self.rates = ar.array(np.array([[a for _, a in row] for row in parts], dtype=object)[:, product.integrated])
        self.shape = tuple((self.orders.max(axis=0) + 1).tolist())
        plain = [bordered(form, ar) for form in product.forms]
        self.units = np.array(
            [np.trace(m) if i in product.integrated else abs(m).max() or 1 for i, m in enumerate(plain)]
        )
        self.log_constants = ar.array([self._log_constant(row) for row in parts])
        # How many roundings an entry may be off, since whitening may have cancelled.
        sizes = [form.whitened.sizes.max(initial=0) for form in product.forms]
        self.noise = np.array(sizes) / self.units
        self.constants = np.array([abs(m[-1, -1]) for m in plain]) / self.units

    def _log_constant(self, row: list[tuple[int, Fraction]]) -> Fraction:
        with working(mp.dps if self.ar is PRECISE else DOUBLE_DPS + 5):
            logs = (mp.loggamma(n + 1) - (mp.loggamma(to_mp(a)) if a else 0) for n, a in row)
            return to_fraction(mp.fsum(logs))

    def __call__(self, u: FloatArray) -> RealArray:
        ar, integrated = self.ar, self.product.integrated
        # The substitution (C6).
        rising, falling = ar.exp(ar.array(u - 3)) * (len(integrated) == 1), ar.exp(ar.array(-u / 2 - 1))
        log_t = ar.array(u) - 2 * falling + rising + ar.log(self.rates.max(axis=0))
        if ar is DOUBLE and log_t.max(initial=0) > _LARGEST_LOG_T:
            return np.full((len(u), 3, len(self.orders)), np.nan)
        log_weights = log_t @ self.rates.T + ar.log(1 + falling + rising).sum(axis=1)[:, None] + self.log_constants
        t, found = ar.exp(log_t), np.empty((len(u), 3, len(self.orders)), dtype=log_t.dtype)
        ranking = np.argsort(-u - np.log(self.rates.max(axis=0).astype(float)), axis=1)
        count = max(
            1, _BLOCK_ELEMENTS // ((self.product.normal.rank + 1) ** 2 * len(self.shape) + math.prod(self.shape))
        )
        for places in set(map(tuple, ranking.tolist())):
            order, nodes = tuple(integrated[place] for place in places), np.flatnonzero((ranking == places).all(axis=1))
            if order not in self._axes:
                matrices, mean = self.product.in_adapted_axes(order, ar)
                self._axes[order] = matrices / self.units[:, None, None], mean
            for block in np.array_split(nodes, -(-len(nodes) // count)):
                found[block] = self._at(t[block], log_weights[block], *self._axes[order])
        return found

    def _tilted(self, t: Array, matrices: Array, mean: Array) -> tuple[Array, Array, Array]:
        """The mean of y under the weight exp(-t . q), a factor of its covariance, and the log of that's determinant.

        Under that weight y is normal again.
        With one integral the axes are that form's own, so only the factor's diagonal is returned.
        """
        ar, tilting = self.ar, matrices[self.product.integrated]
        if len(tilting) < 2:
            gaps = ar.kernels.term_gap(-t, tilting[0].diagonal()[:-1]) if len(tilting) else 1 + 0 * mean[None]
            variances = ar.kernels.tilted_normal(0, 0, gaps)[1]
            return mean * variances, ar.sqrt(variances), ar.kernels.central_from_log_gap(ar.log(gaps).sum(axis=1), 1)
        change = (ar.kernels.term_gap(-1, 1) - 1) * np.tensordot(t, tilting, 1)
        root = _inverse_transpose(np.linalg.cholesky(np.eye(len(mean)) + change[:, :-1, :-1]))
        moved = (root @ ((mean - change[:, :-1, -1])[:, None] @ root).mT)[..., 0]
        return moved, root, np.log(root.diagonal(axis1=1, axis2=2)).sum(axis=1)

    def _at(self, t: Array, log_weights: Array, matrices: Array, mean: Array) -> Array:
        ar, integrated = self.ar, self.product.integrated
        moved, root, log_mass = self._tilted(t, matrices, mean)
        point = np.column_stack([moved, 1 + 0 * log_mass])
        gradients = point @ matrices
        at_the_mean = (gradients * point).sum(axis=2)
        log_mass = log_mass - ((moved - mean) ** 2).sum(axis=1) / 2 - (t.T * at_the_mean[integrated]).sum(axis=0)

        used = [i for i, length in enumerate(self.shape) if length > 1] or [0]
        inner, slopes = matrices[used, None, :-1, :-1], gradients[used, :, :-1]
        if root.ndim == 2:
            inner, slopes, variances = inner * (root[:, None] * root[..., None]), slopes * root, root**2
        else:
            inner, slopes, variances = root.mT @ inner @ root, (slopes[:, :, None] @ root)[:, :, 0], (root**2).sum(2)
        means = inner.diagonal(axis1=2, axis2=3).sum(axis=2) + at_the_mean[used]
        spreads = _length(inner.reshape(*means.shape, -1), ar) + _length(slopes, ar)
        # Scale each form by its size under the weight of its own highest power, which keeps the coefficients in range.
        shape, orders = tuple(self.shape[i] for i in used), self.orders[:, used]
        scales = 2 * spreads + abs(means) / np.array(shape)[:, None]
        scales = np.where(scales > 0, scales, 1 + scales)
        logarithm = _joint_cgf(inner / scales[..., None, None], slopes / scales[..., None], means / scales, shape, ar)
        bound = abs(logarithm)
        for i in np.flatnonzero(np.array(shape) > 1):
            bound[tuple(int(j == i) for j in range(len(shape)))] += spreads[i] / scales[i]
        series = power_series.exponential(np.stack([logarithm, bound], axis=-1), len(shape))[tuple(orders.T)]
        factors = ar.exp(log_weights + log_mass[:, None] + ar.log(scales).T @ orders.T)
        values, sizes = series.T * factors

        # The rounding error, by (C7).
        squares = np.column_stack([variances + moved**2, 0 * log_mass + mean @ mean])
        largest = squares.max(axis=1, keepdims=True)
        shares = squares / np.where(largest > 0, largest, 1)
        by_entries = ar.sqrt((shares @ (matrices != 0).astype(int) * shares).sum(axis=2)) * largest.T
        changes = self.noise[:, None] * by_entries + (self.constants * (matrices[:, -1, -1] != 0))[:, None]
        relative = (changes[used] / (abs(means) + scales)).T @ orders.T + (t.T * changes[integrated]).sum(axis=0)[
            :, None
        ]
        return np.stack([values, sizes, sizes * (relative + 4) * ar.eps()], axis=1)


def _length(rows: RealArray, ar: Arithmetic) -> Array:
    return ar.sqrt(np.vecdot(rows, rows) if rows.shape[-1] else ar.array(np.zeros(rows.shape[:-1])))


@np.errstate(all="ignore")
def _integrated(
    product: Product, rows: Sequence[Sequence[Fraction]], ar: Arithmetic
) -> tuple[ObjectArray, ObjectArray, ObjectArray]:
    """The moments, their sizes and their errors, as precise numbers."""
    integrand, dimension, size = _Integrand(product, rows, ar), len(product.integrated), product.normal.rank
    coefficients = math.prod(integrand.shape)
    has_products = dimension > 1 or sum(integrand.shape) - len(integrand.shape) > 2
    work = (size ** (2 + has_products) + _PER_NODE) * (coefficients + 4 * dimension) + coefficients**2
    if coefficients > _MOST_COEFFICIENTS or work * _USUAL_NODES**dimension > _MOST_WORK:
        raise ValueError(f"these powers of forms of size {size} are beyond the limit on work; see the manual's limits")
    # Halving the step squares the error. A single integral is cheap, so it relies on less than a full squaring.
    negligible, settled = (ar.eps() / 10, ar.eps() ** 0.6) if dimension < 2 else (1e-15, 1e-6)
    found = lattice.integrate(integrand, dimension, negligible, settled, max(int(_MOST_WORK / work), 10_000))
    with working(max(mp.dps if ar is PRECISE else 0, DOUBLE_DPS + 5)):
        units = [mp.fprod(mp.mpf(u) ** to_mp(p) for u, p in zip(integrand.units, row, strict=True)) for row in rows]
        values, sizes, errors = PRECISE.array(found) * np.array(units)
    return values, sizes, errors


def mixed_moments(product: Product, rows: Sequence[Sequence[Fraction]], dps: int | None) -> list[Fraction]:
    """The moment for each row of powers, to `dps` digits, or without those to the tolerance of a matrix form."""
    for row in rows:
        product.check_that_it_exists(row)
    is_precise = len(product.integrated) < 2
    if dps is not None and not is_precise:
        raise NotApplicableError("dps allows at most one form whose power is negative or fractional")
    if dps is None:
        values, sizes, errors = _integrated(product, rows, DOUBLE)
        with working(DOUBLE_DPS):
            missed = ~(errors <= abs(values) * LOOSE.relative)
            is_finite = all(map(mp.isfinite, sizes))
            if not (missed.any() and is_precise and (product.normal.size <= _AFFORDABLE_SIZE or not is_finite)):
                if not is_finite:
                    raise ConvergenceError("the moment is too close to not existing for more than one integral")
                if (error := max(errors / np.where(sizes > 0, sizes, 1))) > LOOSE.relative:
                    warn(
                        f"the moment may have a relative error of {float(error):.0e}: its matrices are ill-conditioned"
                    )
                return list(map(to_fraction, np.where(abs(values) > errors, values, mp.zero)))
    wanted = dps or DOUBLE_DPS - 4

    def attempt(digits: int) -> tuple[list[Fraction], float]:
        with working(digits):
            values, sizes, errors = _integrated(product, rows, PRECISE)
            missing = max(digits_in(e * 10**wanted / v) if v else 0 for v, e in zip(values, 100 * errors, strict=True))
            # A moment that is still lost in its rounding at twice the digits is taken as 0, as by symmetry.
            is_zero = digits > 2 * wanted + 20 and (errors <= sizes / 10 ** (2 * wanted)).all()
            lost = 0 if is_zero or not missing else min(digits - wanted + missing, digits)
            return list(map(to_fraction, np.where(abs(values) > errors, values, mp.zero))), lost

    return regaining_digits(attempt, wanted, wanted + 12, 4 * wanted + MAX_DPS, "the moment")
