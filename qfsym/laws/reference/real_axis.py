"""What Imhof's and Davies's methods share: the characteristic function on the real axis.

Both find a probability as 1/2 plus an integral, so their error is absolute.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import TypeAlias

import numpy as np

from qfsym.cgf.arithmetic import DOUBLE, PRECISE, Arithmetic
from qfsym.cgf.parameters import Parameters
from qfsym.cgf.tails import depth_of
from qfsym.cgf.terms import Terms
from qfsym.forms.base import Form
from qfsym.forms.weighted import ShiftedTerms
from qfsym.foundation.blocks import in_blocks
from qfsym.foundation.errors import ConvergenceError, warn
from qfsym.foundation.fallback import Estimate
from qfsym.foundation.inputs import EPS, finite_scalar
from qfsym.foundation.precision import digits_in, mp, regaining_digits, to_mp, working
from qfsym.foundation.types import Array, Doubles, Kind, Mp, Params, RealArray, Values
from qfsym.laws.base import FormLaw
from qfsym.oracle.contour import TAIL, prepare
from qfsym.oracle.fields import MPMATH
from qfsym.oracle.sides import log_value

DEFAULT_ATOL = 1e-12  # the exact method's tolerance, which here holds only as an absolute error
MAX_DEPTH_DIGITS = 400  # a limit on the work, since a tail of 1e-400 needs 400 more digits at every node
_BLOCK_ELEMENTS = 1 << 16  # nodes times terms, so that a block's arrays stay in the cache


class Characteristic:
    """The function E exp(i u (Q - x) / 2), in units of the standard deviation, and the integrand made from it."""

    def __init__(self, terms: Terms, x: Mp, density: bool, arithmetic: Arithmetic) -> None:
        self.arithmetic, self.density = arithmetic, density
        self.weights, self.df, self.nc = (terms.weights / terms.std, terms.df, terms.noncentralities())
        self.sigma, self.x = terms.sigma / terms.std, x / terms.std

    def polar(self, u: Array, x: Mp) -> tuple[Array, Array]:
        """The log modulus and the phase."""
        kernels = self.arithmetic.kernels

        def at(block: Array) -> tuple[Array, Array]:
            log_modulus, phase = kernels.imhof_normal(block, self.sigma, x)
            moduli, phases = kernels.imhof_term(block[:, None], self.weights, self.df, self.nc)
            return log_modulus + moduli.sum(-1), phase + phases.sum(-1)

        return in_blocks(at, _BLOCK_ELEMENTS / (1 + len(self.weights)), u)

    def amplitude_and_phase(self, u: RealArray, x: Mp) -> tuple[RealArray, RealArray]:
        """The integrand is amplitude sin(phase); its integral over pi is sf - 1/2, or the density."""
        log_modulus, phase = self.polar(u, x)
        modulus = self.arithmetic.exp(log_modulus)
        return (modulus / 2, phase + self.arithmetic.pi() / 2) if self.density else (modulus / u, phase)

    def __call__(self, u: Array) -> RealArray:
        amplitude, phase = self.amplitude_and_phase(u, self.x)
        return amplitude * self.arithmetic.sin(phase)

    def chernoff_end(self, sign: int, depth: float) -> Values:
        """A point that sign * Q exceeds with probability below exp(-depth)."""
        kernels, weights = self.arithmetic.kernels, self.weights * sign
        top = max(weights.max(initial=0), 0 * self.x)
        mapped = self.arithmetic.array(2.0 ** np.arange(-2, 14))
        points, _ = kernels.unmapped_point(mapped, top)
        gaps = kernels.gap_at_mapped(mapped[:, None], top, top - weights)
        weight_t = points[:, None] * weights
        parts = kernels.central_cgf(weight_t, gaps, self.df) + kernels.noncentral_cgf(weight_t, gaps, self.nc)
        return min((parts.sum(-1) + kernels.normal_exponent(points, self.sigma, 0) + depth) / points)

    def integral(self, rule: "Rule", depth: float) -> tuple[Mp, Mp]:
        """The integral by `rule`, and its error.

        If x is so far out that the tail is below the error, no rule is needed.
        """
        for sign in (1, -1):
            if sign * self.x >= self.chernoff_end(sign, depth):
                return 0 if self.density else -sign * self.arithmetic.pi() / 2, 0
        return rule(self, depth)

    def cutoff(self, depth: float) -> Values:
        """A u beyond which the integral is below exp(-depth), or None if there is none in range.

        The log modulus is concave in log u, so its slope at u bounds all that follows.
        """
        ar, log_u = self.arithmetic, 1.0
        while log_u < (340 if ar is DOUBLE else 40 * depth):
            u = ar.exp(ar.array(np.array([log_u - 0.25, log_u])))
            moduli, _ = ar.kernels.imhof_term(u[:, None], self.weights, self.df, 0 * self.nc)
            central = moduli.sum(-1) + ar.kernels.imhof_normal(u, self.sigma, 0)[0]
            decay = 4 * (central[0] - central[1]) - self.density
            if decay > 0 and self.polar(u, 0)[0][1] + self.density * log_u - ar.log(decay) < -depth:
                return u[1]
            log_u += max(0.25, log_u / 16)
        return None


# A rule takes (function, depth). It returns the integral over u > 0, to about exp(-depth), and its estimated error.
Rule: TypeAlias = Callable[[Characteristic, float], tuple[Values, Values]]


def _precise_route(rule: Rule, name: str, form: Parameters, x: Fraction, density: bool, dps: int) -> Mp:
    """The logarithm to `dps` digits. The rule's error is absolute, so a small answer needs as many more digits."""
    integrand, _ = prepare(form, x, TAIL, 15, MPMATH)
    extra = float(-integrand.height) / math.log(10) + 6  # Chernoff's bound

    def attempt(digits: int) -> tuple[Mp, float]:
        if digits > dps + MAX_DEPTH_DIGITS:
            raise ConvergenceError(
                f"{name} has an absolute error, and stops at 1e-{MAX_DEPTH_DIGITS}; use method='exact'"
            )
        with working(digits + 10 + digits_in(integrand.cancelled)):
            terms = form.terms()
            integral, error = Characteristic(terms, to_mp(x), density, PRECISE).integral(rule, digits * math.log(10))
            if error > mp.mpf(10) ** (2 - digits):
                raise ConvergenceError(f"{name}'s integral did not settle here; use method='exact'")
            if not (value := integral / mp.pi + (0 if density else 0.5)) > 0:
                return mp.nan, digits
            return mp.log(value / terms.std if density else value), float(-mp.log10(value))

    return regaining_digits(attempt, dps + 2, dps + math.ceil(min(max(extra, 0), 2 * MAX_DEPTH_DIGITS)), 10**6, name)


class RealAxisLaw(FormLaw):
    def __init__(self, form: Form, rule: Rule, name: str, atol: object) -> None:
        super().__init__(form)
        self.rule, self.name, self.atol = rule, name, float(finite_scalar(atol, "atol"))
        if not 0 < self.atol < 1:
            raise ValueError(f"atol must be between 0 and 1, not {atol}")

    def params(self) -> Params:
        return {"atol": self.atol}

    def precise(self, form: Parameters, kind: Kind, x: Fraction, dps: int) -> Mp:
        return log_value(partial(_precise_route, self.rule, self.name), form, kind, x, dps)

    def estimate(self, shifted: ShiftedTerms, kind: Kind, offsets: Doubles) -> Estimate:
        """The logarithm by this rule alone.

        Its error is absolute, so it warns of that itself, and nothing falls back.
        """
        terms, depth = shifted.terms, -math.log(max(self.atol / 100, EPS / 10))
        with np.errstate(all="ignore"):
            functions = [Characteristic(terms, x, kind == "pdf", DOUBLE) for x in offsets.flat]
            integrals, errors = np.array([function.integral(self.rule, depth) for function in functions]).T / np.pi
            errors = errors + EPS * (1 + abs(terms.mean) / terms.std / 4)
            values = {"sf": 0.5 + integrals, "cdf": 0.5 - integrals, "pdf": integrals}[kind]
            if not (errors <= self.atol * np.maximum(1, values)).all():
                warn(
                    f"{self.name} reached an absolute error of {errors.max():.1e}, not atol={self.atol:.1e}; "
                    "use method='exact'"
                )
            elif (values < self.atol).any():
                warn(
                    f"{self.name}'s answer is smaller than its own error, atol={self.atol:.1e}, so none "
                    "of its digits can be trusted; use method='exact'"
                )
            values = np.maximum(values, 0) / terms.std if kind == "pdf" else np.clip(values, 0, 1)
            logs = np.log(values).reshape(offsets.shape)[()]
            return Estimate(logs, np.zeros(offsets.shape)[()], depth_of(logs, kind))
