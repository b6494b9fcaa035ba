"""The p-values of SKAT for every rho, and of SKAT-O, from one tridiagonal matrix: docs/theory/skat.md."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy import special
from scipy.linalg import lapack

from qfsym.cgf.terms import Terms
from qfsym.distributions.batch import QuadFormBatch
from qfsym.distributions.quadform import QuadForm
from qfsym.fast import engine
from qfsym.forms.computed import ComputedForm
from qfsym.forms.matrix.spectrum import SOLVER, eigenvalues
from qfsym.forms.matrix.stack import from_eigenvalues
from qfsym.forms.matrix.whitening import norm
from qfsym.forms.roundoff import ARITHMETIC
from qfsym.foundation.errors import ConvergenceError, collecting_warnings, warn
from qfsym.foundation.fallback import LOOSE, Estimate, Rows, Tolerance, evaluate
from qfsym.foundation.inputs import TINY
from qfsym.foundation.types import FloatArray
from qfsym.laws import rows as vectorised
from qfsym.stats.results import SkatResult

_INTEGRAL_ERROR = 1e-8  # The integral's relative tolerance, chosen well inside the promised 1e-6.
# The longest piece of the integral, in standard deviations of the burden. No peak can then fall between the nodes.
_LONGEST_PIECE = 4.0
_MOST_PIECES, _MOST_HALVINGS = 200, 20  # chosen caps on the work. Running out of halvings gives a warning
# A step in the integrand narrower than _STEEP gets breakpoints at these multiples of its width. They lie further out on
# one side, because a chi-square's upper tail is the longer.
_STEP_WIDTHS, _STEEP = np.array([-48, -6, 6]), 0.02
_SURE = -1e-3  # Above this log p-value, p is so close to 1 that the digits of 1 - p do not matter.

# Gauss and Legendre's rule under the map 3 t^2 - 2 t^3, which smooths the roots at a piece's ends.
_POINTS = 24
_T, _WEIGHTS = legendre.leggauss(_POINTS)
_NODES, _STRETCH = (2 + _T * (3 - _T**2)) / 4, 3 * (1 - _T**2) / 4
_TO_LAST_COEFFICIENTS = (legendre.legvander(_T, _POINTS - 1) * _WEIGHTS[:, None] * (np.arange(_POINTS) + 0.5))[:, -3:]


@dataclass(frozen=True)
class _Tridiagonal:
    """The tridiagonal matrix of (S1): F'F in orthonormal axes, the first of which is the burden's direction."""

    diagonal: FloatArray
    beside: FloatArray

    @classmethod
    def of(cls, factor: FloatArray, burden: FloatArray) -> "_Tridiagonal":
        # With the burden as a border, the first of Householder's reflections turns it into the first axis.
        size = len(burden)
        bordered = np.zeros((size + 1, size + 1), order="F")
        bordered[1:, 0], bordered[1:, 1:] = burden, factor.T @ factor
        _, diagonal, beside, _, _ = lapack.dsytrd(bordered, lower=1, lwork=32 * (size + 1), overwrite_a=1)
        return cls(diagonal[1:], beside[1:])

    def eigenvalues(self, rho: float, variance: float) -> FloatArray:
        """The weights of Q_rho, by (S2). `variance` is that of the burden."""
        diagonal = (1 - rho) * self.diagonal
        diagonal[0] += rho * variance
        if len(diagonal) == 1:
            return diagonal
        values, failed = lapack.dsterf(diagonal, (1 - rho) * self.beside)
        if failed:
            raise ConvergenceError("the eigenvalues of the scores' covariance were not found")
        return values

    def given_the_burden(self) -> tuple[FloatArray, FloatArray, float]:
        """The form of (S3), given the burden u: its weights, their noncentralities at u = 1, and the
        multiple of u^2 left over.
        """
        if len(self.diagonal) == 1:
            return np.empty(0), np.empty(0), float(self.diagonal[0])
        weights, axes, failed = lapack.dstevd(
            self.diagonal[1:], np.append(self.beside[1:], [0] * (len(self.beside) == 1))
        )
        if failed:
            raise ConvergenceError("the eigenvectors of the scores' covariance were not found")
        kept = weights > ARITHMETIC * max(weights[-1], self.diagonal[0])
        weights, nc = weights[kept], (self.beside[0] * axes[0, kept] / weights[kept]) ** 2
        return weights, nc, float(self.diagonal[0] - weights @ nc)


def skat_result(z: FloatArray, factor: FloatArray, rhos: FloatArray) -> SkatResult:
    """The test's result for the weighted scores z, whose covariance is factor @ factor.T."""
    statistics, logs = (1 - rhos) * (z @ z) + rhos * z.sum() ** 2, np.zeros(len(rhos))
    log_p = 0.0
    # The test does not depend on the scale, so we divide it out to prevent overflow.
    if unit := abs(factor).max(initial=0):
        logs, log_p = _log_pvalues(statistics / unit / unit, factor / unit, rhos)
    statistic = statistics[0] if len(rhos) == 1 else math.exp(logs.min())
    return SkatResult(float(statistic), math.exp(log_p), log_p, rhos, statistics, np.exp(logs), logs)


def _log_pvalues(statistics: FloatArray, factor: FloatArray, rhos: FloatArray) -> tuple[FloatArray, float]:
    """The log p-value of each rho, and the log p-value of the test that takes the smallest of them."""
    burden = factor.sum(axis=0)
    if norm(burden) <= math.sqrt(ARITHMETIC) * norm(factor):  # the scores sum to a constant
        burden = 0 * burden
    variance, size = float(burden @ burden), len(burden)
    if not rhos.any():
        weights = np.tile(eigenvalues(factor.T @ factor), (len(rhos), 1))
    else:
        matrix = _Tridiagonal.of(factor, burden)
        weights = np.array([matrix.eigenvalues(rho, variance) for rho in rhos.tolist()])
    reduced = from_eigenvalues(weights, error=SOLVER * weights[:, -1])  # forming the matrix errs as much again
    terms = reduced.terms()

    def alone(row: int) -> QuadForm:
        kept = reduced.weights[row, reduced.weights[row] != 0]
        return QuadForm._of(ComputedForm.of_eigenvalues(kept, reduced.error[row], size))

    found = vectorised.log_values(terms, statistics, "sf", "exact", {})
    # Only the p-value's own digits count here, not its complement's.
    # So the upper tail's bound serves below the mean too.
    found, logs = found.plus(reduced.bound()._replace(mean=-np.inf).at(statistics, "sf")), found.value
    logs[terms.highest == 0] = 0
    for row in np.flatnonzero(~LOOSE.accepts(found) & (terms.highest > 0)).tolist():
        with collecting_warnings() as messages:
            logs[row] = alone(row).logsf(statistics[row])
        for message in messages if logs[row] < _SURE else ():
            warn(message)
    log_p = float(logs.min())
    if not (np.ptp(rhos) and variance and -math.inf < log_p < 0):
        return logs, log_p

    is_upper = log_p < -math.log(2)
    level = np.full(len(rhos), log_p if is_upper else math.log(-math.expm1(log_p)))
    found = vectorised.quantiles_of(terms, "sf" if is_upper else "cdf", level, "exact")
    thresholds = found.value
    for row in np.flatnonzero(~LOOSE.accepts(found)).tolist():
        with collecting_warnings():  # any warning would concern a p-value next to 1
            thresholds[row] = alone(row).ilogsf(log_p)
    union = _log_union(matrix, variance, rhos, thresholds)
    # The p-value lies between the smallest one and Bonferroni's bound. Only rounding can take it outside.
    return logs, min(max(union, log_p), log_p + math.log(len(rhos)), 0.0)


def _log_union(matrix: _Tridiagonal, variance: float, rhos: FloatArray, thresholds: FloatArray) -> float:
    """The log of P(Q_rho exceeds its threshold for some rho), by (S4)."""
    weights, nc, fixed = matrix.given_the_burden()
    # Each rho rejects where the noncentral form exceeds a line in u^2, and for certain where that line is negative.
    end = math.sqrt(np.min(thresholds / np.maximum(rhos * variance + (1 - rhos) * fixed, math.sqrt(TINY))))
    certain, mixed = math.log(2) + float(special.log_ndtr(-end)), rhos < 1
    if not (weights.size and end):
        return certain
    heights, slopes = thresholds[mixed] / (1 - rhos[mixed]), rhos[mixed] * variance / (1 - rhos[mixed]) + fixed

    def log_integrand(u: FloatArray) -> FloatArray:
        squares = u.reshape(-1, 1) ** 2
        tails = _log_tails(weights, squares * nc, np.min(heights - slopes * squares, axis=1))
        return tails.reshape(u.shape) - u**2 / 2 + math.log(2 / math.pi) / 2

    corners = np.append(_corners(heights, slopes), _about_the_step(heights, slopes, weights, nc))
    breaks = np.unique([0, *corners[corners < end], end])
    breaks = breaks[np.append(np.diff(breaks) > 1e-12 * end, True)]
    longest = max(_LONGEST_PIECE, end / _MOST_PIECES)
    pieces = [np.linspace(a, b, 1 + int((b - a) / longest), endpoint=False) for a, b in pairwise(breaks)]
    return _log_integral(log_integrand, np.concatenate([*pieces, [end]]), certain)


def _log_tails(weights: FloatArray, nc: FloatArray, x: FloatArray) -> FloatArray:
    """The log upper tail at each x, for forms that share positive weights and have a row of noncentralities each."""
    rows_of_weights = np.broadcast_to(weights, nc.shape)

    def at_once(_: Rows) -> Estimate:
        terms = Terms.of(rows_of_weights, np.ones(len(weights)), nc, np.zeros(len(x)), 1.0)
        values, errors, *_rest = engine.log_values(terms, np.maximum(x, TINY), "sf")
        return Estimate(np.where(x > 0, values, 0.0), np.where(x > 0, errors, 0.0))

    def in_a_batch(rows: Rows) -> Estimate:
        return Estimate.exact(QuadFormBatch(rows_of_weights[rows], nc=nc[rows]).logsf(x[rows]))

    return evaluate([at_once, in_a_batch], len(x), Tolerance(_INTEGRAL_ERROR)).value


def _log_integral(log_integrand: Callable[[FloatArray], FloatArray], breaks: FloatArray, log_known: float) -> float:
    """The log of exp(log_known) plus the integral.

    A piece is halved while its error is too large a share of that sum.
    """
    starts, widths = breaks[:-1], np.diff(breaks)
    for _ in range(_MOST_HALVINGS):
        logs = log_integrand(starts[:, None] + widths[:, None] * _NODES)
        scale = max(log_known, logs.max())
        values = np.exp(logs - scale) * _STRETCH * widths[:, None]
        sums, known = values @ _WEIGHTS, math.exp(log_known - scale)
        # The rule is exact to twice the degree of the last Legendre coefficients, so its relative error is about their
        # square. For safety we take the power 1.5.
        last = abs(values @ _TO_LAST_COEFFICIENTS).sum(axis=1)
        split = last * np.sqrt(last / np.maximum(sums, TINY)) > _INTEGRAL_ERROR * (known + sums.sum())
        if not split.any():
            break
        settled = known + sums[~split].sum()
        log_known = scale + math.log(settled) if settled else -math.inf
        starts, widths = np.append(starts[split], (starts + widths / 2)[split]), np.tile(widths[split] / 2, 2)
    else:
        warn("the integral of SKAT-O did not settle, so the p-value may have fewer than 6 correct digits")
    return scale + math.log(known + sums.sum())


def _corners(heights: FloatArray, slopes: FloatArray) -> FloatArray:
    """The u at which the lowest line changes."""
    first, second = np.nonzero(slopes[:, None] < slopes)
    squares = (heights[first] - heights[second]) / (slopes[first] - slopes[second])
    lines = heights - slopes * squares[:, None]
    on_the_envelope = heights[first] - slopes[first] * squares - lines.min(axis=1) <= 1e-9 * heights.max()
    return np.sqrt(squares[on_the_envelope & (squares > 0)])


def _about_the_step(heights: FloatArray, slopes: FloatArray, weights: FloatArray, nc: FloatArray) -> FloatArray:
    """Breakpoints for the step in the integrand, at the u where the lowest line passes the centre of the form.

    If the step is steep, its two ends are breakpoints too.
    """
    rates = slopes + weights @ nc
    line = np.argmin(heights / rates)
    centre = math.sqrt(heights[line] / rates[line])
    spread = weights.sum() + math.sqrt(2 * weights**2 @ (1 + 2 * centre**2 * nc))
    width = spread / (2 * centre * rates[line])
    points = np.append(centre, centre + width * _STEP_WIDTHS if width < _STEEP else [])
    return points[points > 0]
