"""Proven bounds on a tail, in ball arithmetic. docs/theory/proofs.md has the proof.

The oracle only suggests the path. Any path would do, so nothing rests on the suggestion.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import pairwise
from types import ModuleType

import numpy as np

from qfsym.cgf.parameters import Parameters
from qfsym.foundation.errors import ConvergenceError, import_extra
from qfsym.foundation.precision import digits_in, mp, to_fraction, working
from qfsym.foundation.types import Ball, ComplexBall, Kind, Mp
from qfsym.generated import flint_kernels as kernels
from qfsym.oracle.contour import TAIL, Nodes, plan_path, prepare, slow_decay_digits
from qfsym.oracle.fields import MPMATH, Field, flint_precision, in_chosen_field, midpoint
from qfsym.oracle.quadrature import enclosed_integral
from qfsym.oracle.sides import edge_value

_MAX_SEGMENTS = 20_000  # a limit on the work, so that a hopeless proof raises an error and does not hang
Corners = list[tuple[Fraction, Fraction]]


@dataclass(frozen=True)
class Enclosed:
    """A form whose parameters may be irrational, and so are known only within balls."""

    near: Parameters  # a rational form close to it, with exactly the same shift and support
    # Gives the terms and sigma at python-flint's current precision.
    balls: Callable[[], tuple[list[tuple[Ball, Ball, Ball]], Ball]]

    @classmethod
    def of(cls, form: Parameters) -> "Enclosed":
        return cls(form, lambda: ([(ball(w), ball(df), ball(nc)) for w, df, nc in form.triples()], ball(form.sigma)))


def ball(value: Fraction) -> Ball:
    flint = import_extra("flint", "certify")
    return flint.arb(flint.fmpq(value.numerator, value.denominator))


def tail_bounds(enclosed: Enclosed, kind: Kind, x: Fraction, dps: int) -> tuple[Mp, Mp]:
    """Bounds with low <= tail <= high and high - low <= low / 10^dps."""
    flint, form = import_extra("flint", "certify"), enclosed.near
    edge = edge_value(form, kind, x, dps)
    if edge is not None:
        return (mp.one, mp.one) if edge == 0 else (mp.zero, mp.zero)
    sign = 1 if x >= form.cumulants(1)[0] else -1
    offset = sign * (x - form.shift)
    for extra in (3, 15, 60):
        signed = form if sign > 0 else form.negated()
        point, corners, digits = in_chosen_field(partial(_suggest_path, signed, offset, dps + extra))
        with working(digits + 10), flint_precision(flint):
            terms, sigma = enclosed.balls()
            proof = _Proof(flint, [(sign * w, df, nc) for w, df, nc in terms], sigma, offset, point)
            low, high = _ends(proof.tail(corners, dps + extra), mp.prec)
            if (sign > 0) != (kind == "sf"):
                low, high = mp.fsub(1, high, rounding="f"), mp.fsub(1, low, rounding="c")
            if (high - low) * 2 * 10**dps < low:
                return low, min(high, mp.one)
    raise ConvergenceError(f"no enclosure of relative width 1e-{dps} could be proven")


def _ends(value: Ball, bits: int) -> tuple[Mp, Mp]:
    """The ends of a ball, rounded outwards. That is done in mpmath, whose precision no other thread can change."""
    centre, radius = midpoint(value, exact=True), midpoint(value.rad(), exact=True)
    return mp.fsub(centre, radius, prec=bits, rounding="f"), mp.fadd(centre, radius, prec=bits, rounding="c")


def _suggest_path(form: Parameters, x: Fraction, digits: int, field: Field) -> tuple[Fraction, Corners, int]:
    """The saddlepoint c, the corners of a polyline as offsets from c, and the working digits that the proof needs."""
    depth = digits + 6 + max(0, slow_decay_digits(form))
    integrand, working_digits = prepare(form, x, TAIL, depth, field)
    with working(working_digits):
        plan = plan_path(integrand, depth, whole=True)
    count = math.ceil(plan.reach / 0.5)
    if count > _MAX_SEGMENTS:
        raise ConvergenceError("no proof: the integrand decays too slowly, with so few df at this x")
    with working(20):
        places = MPMATH.real(np.linspace(0, plan.reach, count + 1))
        corners = Nodes.at(places, plan.angle, MPMATH).z * (integrand.point * integrand.unit)
        working_digits += digits_in(1 / integrand.unit)
    exact = [(to_fraction(corner.real), to_fraction(corner.imag)) for corner in corners]
    return to_fraction(integrand.point), exact, working_digits


class _Proof:
    def __init__(
        self, flint: ModuleType, terms: list[tuple[Ball, Ball, Ball]], sigma: Ball, x: Fraction, point: Fraction
    ) -> None:
        self.flint, self.terms, self.sigma, self.x, self.point = flint, terms, sigma, ball(x), ball(point)
        if not (point > 0 and all(kernels.term_gap(flint.acb(self.point), weight).real > 0 for weight, _, _ in terms)):
            raise ConvergenceError("no proof: the path does not start inside the CGF's domain")
        self.height = self.exponent(flint.acb(self.point)).real

    def exponent(self, s: ComplexBall) -> ComplexBall:
        """K(s) - s x. It is not finite if the ball touches a branch cut."""
        return sum((kernels.term_cgf(s, *term) for term in self.terms), kernels.normal_exponent(s, self.sigma, self.x))

    def integrand(self, s: ComplexBall) -> ComplexBall:
        exponent = self.exponent(s)
        if exponent.is_finite() and exponent.rad() > 1:
            # K(s) and s x nearly cancel, but on a wide ball their radii add up. Taylor's theorem gives a tighter ball.
            middle, step = s.mid(), s - s.mid()
            slope = sum(kernels.term_cgf_slope(middle, *term) for term in self.terms)
            curvature = sum(kernels.term_cgf_curvature(s, *term) for term in self.terms)
            normal_slope, normal_curvature = kernels.normal_derivatives(middle, self.sigma, self.x)
            centred = self.exponent(middle) + step * (slope + normal_slope + step * (curvature + normal_curvature) / 2)
            exponent = centred if centred.rad() < exponent.rad() else exponent
        return (exponent - self.height).exp() / s

    def remainder(self, s: ComplexBall) -> Ball:
        """The bound (P2) on the integral of |integrand| along the vertical line from s upwards."""
        arb, y = self.flint.arb, s.imag
        log_size = self.exponent(s).real - self.height
        bounds = [1 / (self.sigma * y) ** 2] if self.sigma > 0 else []
        for weight, df, nc in self.terms:
            # The noncentral part moves monotonically from its value at s to its limit, -nc / 2.
            log_size += (-nc / 2 - kernels.noncentral_term(s, weight, nc).real).max(arb(0))
            gap, decay = kernels.term_gap(s, weight), (df / 2).min(arb(0.5))
            bounds.append((abs(gap) / abs(gap.imag)) ** decay / decay)
        return log_size.exp() * min(bound.upper() for bound in bounds)

    def tail(self, corners: Corners, digits: int) -> Ball:
        acb, arb = self.flint.acb, self.flint.arb
        points = [acb(self.point + ball(real), ball(imag)) for real, imag in corners]
        # The integral is about the integrand at c, which is 1 / c, times the length of the first side.
        tolerance = (arb(10) ** -(digits + 2) * abs(points[1] - points[0]) / self.point / len(points)).mid()
        sides = [enclosed_integral(self.flint, self.integrand, *side, tolerance) for side in pairwise(points)]
        self.flint.ctx.prec = mp.prec
        total = sum(sides, acb(0))
        return (total.imag + arb(0, self.remainder(points[-1]).upper())) * self.height.exp() / arb.pi()
