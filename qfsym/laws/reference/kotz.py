"""The series of Ruben and of Kotz, Johnson and Boyd, at either precision.

Q / beta is a mixture of chi2(sum(df) + 2k) with probabilities c_k. Every term is positive, and the
sum stops when a bound on what is left is negligible beside the sum itself.
"""

from fractions import Fraction
from functools import partial

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE, PRECISE, Arithmetic
from qfsym.cgf.parameters import Parameters
from qfsym.cgf.tails import CLEARLY_SMALLER, orient, other_side
from qfsym.cgf.terms import Terms
from qfsym.forms.base import Form
from qfsym.forms.definite import definite
from qfsym.forms.weighted import ShiftedTerms, WeightedForm
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.fallback import Estimate
from qfsym.foundation.inputs import EPS, Numbers, finite_scalar
from qfsym.foundation.precision import digits_in, to_fraction, to_mp, working
from qfsym.foundation.types import Doubles, Kind, Mp, Params, RealArray, Values
from qfsym.laws.base import FormLaw, Law
from qfsym.laws.exact import ExactLaw
from qfsym.laws.ladder import Ladder
from qfsym.oracle.contour import log_upper
from qfsym.oracle.sides import log_value

MAX_TERMS = 200_000  # a limit on the work, since each coefficient takes a step in Python


def kotz(form: Form, beta: object = None) -> Law:
    return KotzLaw(form, beta)


class Series:
    """The series of a form with positive weights. It keeps its coefficients between points."""

    def __init__(self, terms: Terms, beta: Values, arithmetic: Arithmetic) -> None:
        used = terms.weights != 0
        self.weights, self.df = abs(terms.weights[used]), terms.df[used]
        self.nc, self.arithmetic = terms.noncentralities()[used], arithmetic
        self.beta = self.weights.min() if beta is None else min(beta, self.weights.min())
        self.shape, self.scale = arithmetic.kernels.as_gamma(self.beta, self.df.sum())
        self._log_coefficients = np.empty(0)

    def _log_generating(self, z: RealArray) -> RealArray:
        kernel = self.arithmetic.kernels.kotz_log_generating
        return kernel(z[:, None], self.beta, self.weights, self.df, self.nc).sum(-1)

    def log_coefficients(self, count: int) -> RealArray:
        """The logs of the first coefficients, from k c_k = sum_r g_(k-r) c_r.

        The g are geometric sequences, so each term of the form needs only two running sums.
        """
        if len(self._log_coefficients) >= count:
            return self._log_coefficients[:count]
        ar = self.arithmetic
        ratios, simple, double = ar.kernels.kotz_term(self.beta, self.weights, self.df, self.nc)
        scale = self._log_generating(ar.array(np.zeros(1)))[0]
        once, twice, latest = 0 * ratios, 0 * ratios, ar.array(1)
        values, scales = [latest], [scale]
        for k in range(1, count):
            once = ratios * once + latest
            twice = ratios * twice + once
            latest = (simple @ once + double @ twice) / k
            if latest and not 1e-100 < latest < 1e100:
                scale = scale + ar.log(latest)
                once, twice, latest = once / latest, twice / latest, latest / latest
            values.append(latest)
            scales.append(scale)
        self._log_coefficients = logs = ar.log(np.array(values)) + np.array(scales)
        return logs

    def _log_mass_from(self, count: int) -> Mp:
        """Markov's bound on sum(c_k for k >= count), at the best of several z."""
        ar = self.arithmetic
        steps = 2.0 ** -np.arange(1, 24)
        z = 1 / (1 - ar.array(np.append(steps, 1 - steps)) * (self.beta / self.weights.max()))
        return min(0, *(self._log_generating(z) - ar.log(z) * count))

    def log_sum(self, kind: Kind, x: Mp, log_first_tail: Values) -> Values:
        """The log of the series at x. Only the upper tail needs `log_first_tail`, log P(chi2(sum(df)) > x / beta)."""
        ar, y = self.arithmetic, x / self.scale
        count = int(min(y * 1.1 - self.shape, 2 * MAX_TERMS)) + 32 if y > self.shape else 32
        while count <= MAX_TERMS:
            # These are gamma densities at y. Each is the difference between two neighbouring chi-square tails.
            steps = ar.kernels.gengamma_log_density(ar.log(y), ar.array(np.arange(count + 2)) + self.shape, 1)
            coefficients = self.log_coefficients(count)
            if kind == "sf":
                terms = coefficients + ar.logaddexp.accumulate(np.append(log_first_tail, steps[1:count]))
                left = self._log_mass_from(count)
            elif kind == "cdf":
                terms = steps[1:-1] + ar.logaddexp.accumulate(coefficients)
                left = steps[-1] - ar.log1p(-y / (self.shape + count + 1))
            else:
                terms, left = coefficients + steps[:-2], steps[-2] + self._log_mass_from(count)
            total = ar.logaddexp.reduce(terms)
            if left < total + ar.log(ar.eps()):
                return total - ar.log(self.scale) if kind == "pdf" else total
            count = MAX_TERMS if count < MAX_TERMS < 2 * count else 2 * count
        raise NotApplicableError(
            f"kotz needs more than {MAX_TERMS} terms here, because x or the largest weight is so many "
            "times the smallest weight; use method='exact'"
        )


def _precise_route(beta: Fraction | None, form: Parameters, x: Fraction, density: bool, dps: int) -> Mp:
    kind: Kind = "pdf" if density else "sf" if x > 0 else "cdf"
    with working(20):
        spare = digits_in(to_mp(abs(x) / min(beta or abs(x), *map(abs, form.weights)) + sum(form.df)))
    with working(dps + spare + 8):
        series = Series(form.terms(), beta and to_mp(beta), PRECISE)
        first = None
        if kind == "sf":
            chi_square = Parameters.of([(to_fraction(series.beta), sum(form.df), 0)])
            first = log_value(log_upper, chi_square, "sf", x, dps + 3)
        return series.log_sum(kind, to_mp(abs(x)), first)


class KotzLaw(FormLaw):
    def __init__(self, form: Form, beta: object) -> None:
        if form.is_series:
            raise NotApplicableError("kotz needs a finite list of weights, not an infinite series; use method='exact'")
        form, self.sign = definite(form, "kotz")
        super().__init__(form)
        self.beta = None if beta is None else finite_scalar(beta, "beta")
        self.series = Series(form.weighted.terms, self.beta and float(self.beta), DOUBLE)
        smallest = self.series.weights.min()
        if self.beta is not None and not 0 < float(self.beta) <= smallest * (1 + 8 * EPS):
            raise ValueError(f"beta must be positive and at most the smallest weight, {smallest}, not {beta}")
        self.first_term = ExactLaw(WeightedForm([self.series.beta], self.series.df.sum()))

    def params(self) -> Params:
        return {"beta": float(self.series.beta)}

    def precise(self, form: Parameters, kind: Kind, x: Fraction, dps: int) -> Mp:
        return log_value(partial(_precise_route, self.beta), form, kind, x, dps)

    @property
    def ladder(self) -> Ladder:
        return Ladder(self.form, self.tolerance, [self.form.principal])  # the series was built from this surrogate

    def estimate(self, shifted: ShiftedTerms, kind: Kind, offsets: Doubles) -> Estimate:
        side = kind if kind == "pdf" or self.sign > 0 else other_side(kind)
        with np.errstate(all="ignore"):
            columns = np.array([self._one(side, abs(x)) for x in offsets.flat]).T
        return Estimate(*columns.reshape(3, *offsets.shape))

    def _one(self, kind: Kind, x: float) -> tuple[float, float, float]:
        def log_sum(side: Kind) -> float:
            first = self.first_term.log_values("sf", Numbers(np.array(x))) if side == "sf" else None
            return self.series.log_sum(side, x, first)

        near: Kind = "pdf" if kind == "pdf" else "sf" if x >= abs(self.form.weighted.terms.mean) else "cdf"
        value = log_sum(near)
        if kind != "pdf" and value > CLEARLY_SMALLER:
            near = other_side(near)
            value = log_sum(near)
        size = 2 + max(x / self.series.scale, self.series.shape)
        error, depth = EPS * size * np.log(size), max(1, abs(value))
        if kind != "pdf":
            value = orient(value, 1 if near == "sf" else -1, kind)
        return value, error if np.isfinite(value) else np.inf, depth
