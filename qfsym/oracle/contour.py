"""The inversion integral through the saddlepoint, at arbitrary precision.

A coarse scan chooses how far the path bends, where it may stop and a first step. The step is then
halved until two sums agree, and everything is repeated with more digits if the sum cancelled.
"""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from qfsym.cgf.arithmetic import PRECISE
from qfsym.cgf.parameters import Parameters
from qfsym.cgf.saddle import find_saddle
from qfsym.cgf.terms import Terms
from qfsym.foundation.errors import ConvergenceError
from qfsym.foundation.inputs import TINY
from qfsym.foundation.precision import (
    MAX_DPS,
    MAX_LOG_DIGITS,
    digits_in,
    is_only_a_logarithm,
    mp,
    regaining_digits,
    to_mp,
    working,
)
from qfsym.foundation.types import Array, FloatArray, Mp, ObjectArray, Values
from qfsym.oracle.fields import Field, imaginary_part, in_chosen_field, kernels, real_part
from qfsym.oracle.term_sums import TermSums, guard_digits

DENSITY, TAIL, EXCESS = range(3)  # the order of the integrand's pole at 0

_MAX_NODES = 1_000_000  # so many nodes take minutes, and a call that needs more raises an error
# The most digits that the exponent may lose to cancellation; with so many, an integral takes seconds.
_MOST_CANCELLED = 5000
_FEWEST_DF = 0.01  # a term counts as having at least this df when the path is placed
_LOG_10 = math.log(10)
# The angles from the vertical that are tried. The widest comes first, since a path that leans further decays sooner.
# The negative ones are for forms whose many small terms reverse the side of decay.
_ANGLES = [math.pi * turn for turn in (1 / 4, 1 / 8, -1 / 8, 0, 1 / 32, -1 / 32, -1 / 4)]
# The nodes that are computed together. The scan takes few so as to waste few beyond the end, and the sum takes enough
# to be quick while its arrays stay small.
_SCANNED_AT_ONCE, _SUMMED_AT_ONCE = 12, 256
# The scan's stride in u is at least the first of these, and grows so that u doubles in about so many strides.
_SHORTEST_STRIDE, _STRIDES_TO_DOUBLE = 0.25, 24


@dataclass(frozen=True)
class Nodes:
    """Points sin(a) (cosh u - 1) + i cos(a) sinh u of a hyperbola, and the derivative in u at each."""

    z: Array
    derivatives: ObjectArray
    log_radii: FloatArray  # with `angles`, z in polar form, in doubles that cannot overflow
    angles: FloatArray

    @classmethod
    def at(cls, u: Array, angle: float, field: Field) -> "Nodes":
        cos, sin = map(field.real, mp.cos_sin(angle))
        growth = field.exp(u)
        cosh = (growth + 1 / growth) / 2
        sinh, double_u = growth - cosh, np.maximum(u.astype(float), TINY)
        shrunk = math.sin(angle) * np.expm1(-double_u) ** 2 - 1j * math.cos(angle) * np.expm1(
            -2 * double_u
        )  # 2 z exp(-u)
        z, derivatives = field.complex((cosh - 1) * sin, sinh * cos), field.complex(sinh * sin, cosh * cos)
        return cls(z, derivatives, double_u + np.log(abs(shrunk) / 2), np.angle(shrunk))


class Integrand:
    """The function exp(K(s) - s x) / s^pole at s = c (1 + unit z), divided by its value at z = 0."""

    def __init__(self, form: Parameters, x: Fraction, pole: int, field: Field) -> None:
        terms = form.terms()
        if any(df < _FEWEST_DF for df in form.df):
            # A term of tiny df would draw the saddlepoint to within df of its singularity, and gain nothing by it.
            placed = Terms.of(
                terms.weights, np.maximum(terms.df, mp.mpf(_FEWEST_DF)), terms.nc, terms.sigma, None, PRECISE
            )
            saddle = replace(find_saddle(placed, to_mp(x), 1, arithmetic=PRECISE), df=terms.df)
        else:
            saddle = find_saddle(terms, to_mp(x), 1, arithmetic=PRECISE)
        self.saddle, self.point, self.pole, self.field = saddle, saddle.point, pole, field
        self.height, cancelled = saddle.exponent(PRECISE)
        self.cancelled = cancelled + saddle.df.sum()  # df multiplies the rounding of each logarithm
        self.unit = min(1 / mp.sqrt(saddle.curvature + 1), saddle.radius)
        self.sigma = saddle.sigma_t * self.unit
        self.decay_rate = saddle.decay_rate * self.unit

        weights = saddle.tilted_t * self.unit
        self.noncentral = saddle.nc is not None
        nc = kernels.tilted_nc(saddle.nc, saddle.gaps) if self.noncentral else [0] * len(weights)
        self.terms = list(zip(weights, saddle.df, strict=True))
        with field.active():
            self._sums = TermSums(list(zip(weights, saddle.df, nc, strict=True)), field)
            self._own_unit, self._own_sigma, self._own_decay_rate = map(
                field.real, (self.unit, self.sigma, self.decay_rate)
            )
        # With x = 0 and no normal term, the integrand ends as the power z^-(1 + decay).
        self.decay = None if x or form.sigma else to_mp(sum(form.df) / 2 + pole - 1)

    def exponent(self, nodes: Nodes) -> ObjectArray:
        """K(s) - K(c) - (s - c) x, with a continuous phase."""
        terms = self._sums(nodes.z, nodes.log_radii, nodes.angles)
        if self.sigma:
            return kernels.normal_exponent(nodes.z, self._own_sigma, self._own_decay_rate) + terms
        return nodes.z * -self._own_decay_rate + terms

    def factor(self, nodes: Nodes) -> Array:
        """The factor that multiplies exp(exponent) in an integral over u."""
        if self.pole == DENSITY:
            return nodes.derivatives
        s = nodes.z * self._own_unit + 1
        return nodes.derivatives / s if self.pole == TAIL else nodes.derivatives * kernels.excess_factor(s)

    def __call__(self, nodes: Nodes) -> ObjectArray:
        return self.field.exp(self.exponent(nodes)) * self.factor(nodes)

    def log_last_growth(self) -> Mp:
        """The log of the largest |z| at which |z| times the integrand may still grow after it has been negligible.

        Noncentrality can make a density's integrand tiny at a distance where the terms that matter have under 2 df. It
        then decays for good only once x, the normal term or further terms take effect.
        """
        if not (self.pole == DENSITY and self.noncentral):
            return mp.ninf
        rate, active = max(abs(self.decay_rate), self.sigma), 0
        for weight, df in sorted(self.terms, key=lambda term: -abs(term[0])):
            active += df
            if active > 2:
                rate = max(rate, abs(weight) * min(1, active / 2 - 1))
                break
        return -mp.log(rate)

    def log_prefactor(self) -> Mp:
        return self.height + mp.log(self.unit * self.point ** (1 - self.pole) / mp.pi)


@dataclass(frozen=True)
class Plan:
    angle: float
    reach: float
    step: float
    ends_as_power: bool  # the sum goes on beyond `reach`, as a geometric series


@np.errstate(all="ignore")  # to the scan, a value that overflows a double is as good as infinite
def _profile(integrand: Integrand, angle: float, places: list[float]) -> Iterator[tuple[float, ...]]:
    """Yield for each u: u, log |z|, the exponent's real and imaginary parts, and the log of the integrand's size."""
    field = integrand.field
    nodes = Nodes.at(field.real(np.array(places)), angle, field)
    exponents, log_factors = integrand.exponent(nodes), field.log(abs(integrand.factor(nodes)))
    heights, phases = (part(exponents).astype(float) for part in (real_part, imaginary_part))
    columns = nodes.log_radii, heights, phases, heights + log_factors.astype(float)
    return zip(places, *(column.tolist() for column in columns), strict=True)


def _along(integrand: Integrand, angle: float) -> Iterator[tuple[float, ...]]:
    u, sudden_end = 0.0, float(-mp.log(max(abs(integrand.decay_rate), integrand.sigma)))
    while u < _MAX_NODES:
        places = []
        for _ in range(_SCANNED_AT_ONCE):
            # Long strides cross a slow decay, but must not overshoot where x or the normal term ends it.
            u += max(_SHORTEST_STRIDE, min(u / _STRIDES_TO_DOUBLE, sudden_end - u))
            places.append(u)
        yield from _profile(integrand, angle, places)


def _scan(integrand: Integrand, angle: float, depth: float, whole: bool) -> Plan | None:
    """Follow one path until the integrand is below exp(-depth), and plan its rule. Return None if it grows instead."""
    last_u = last_phase = last_size = peak = 0.0
    rate, last_growth, power_from = 1.0, float(integrand.log_last_growth()), math.inf
    if not whole and integrand.decay is not None:
        smallest = min((abs(weight) for weight, _ in integrand.terms if weight), default=mp.one)
        power_from = depth + 10 - float(mp.log(min(smallest, integrand.unit) * min(1, integrand.decay)))
    for u, log_radius, height, phase, size in _along(integrand, angle):
        if not height <= depth / 4:
            return None
        if max(size, last_size) > -depth:
            rate = max(rate, abs(phase - last_phase) / (u - last_u))
        if rate * u > 10 * _MAX_NODES:  # it oscillates instead of decaying
            return None
        last_u, last_phase, last_size, peak = u, phase, size, max(peak, height)
        negligible = size + max(0, last_growth - log_radius) < -depth
        if negligible or log_radius > power_from:
            # The step must respect the singularities on the real axis, and resolve the phase.
            step = 2 * math.pi * min(min(math.pi / 2 - abs(angle), 0.9) / (depth + peak), 0.8 / rate)
            return Plan(angle, u, step, not negligible)
    return None


def plan_path(integrand: Integrand, digits: int, whole: bool = False) -> Plan:
    """The first path that allows a long step, or else the one with the fewest nodes.

    With `whole`, the path must go on until the integrand is negligible, and may not end in a geometric series.
    """
    depth = digits * _LOG_10
    direction = -1 if integrand.decay_rate < 0 else 1
    plans = []
    with integrand.field.active():
        for angle in _ANGLES:
            plan = _scan(integrand, direction * angle, depth, whole)
            if plan is not None:
                plans.append(plan)
                if plan.step * depth > (3 if angle == _ANGLES[0] else 1.5):
                    break
    if not plans:
        raise ConvergenceError("the inversion integrand decays on none of the paths tried")
    return min(plans, key=lambda plan: plan.reach / plan.step)


def trapezoid(
    function: Callable[[Nodes], Array], field: Field, plan: Plan, digits: int, decay: Mp | None = None
) -> tuple[Values, Values]:
    """The imaginary part of the integral of `function` over u, and the integral of that part's absolute value.

    The function returns an array with the nodes on its last axis.
    The error of the first result is 10^-digits times the second.
    """

    def sums(indices: range, step: Mp) -> tuple[Values, Values]:
        total = size = 0
        with field.active():
            for start in range(0, len(indices), _SUMMED_AT_ONCE):
                u = np.array(indices[start : start + _SUMMED_AT_ONCE], dtype=object) * field.real(step)
                values = imaginary_part(function(Nodes.at(u, plan.angle, field)))
                total, size = values.sum(axis=-1) + total, abs(values).sum(axis=-1) + size
            return field.to_mp(total), field.to_mp(size)

    count = math.ceil(plan.reach / plan.step)
    step, start = mp.mpf(plan.reach) / count, sums(range(1), mp.one)
    last = sums(range(count, count + 1), step)[0] if plan.ends_as_power else 0
    total, size, previous, new = start[0] / 2, start[1] / 2, None, range(1, count + 1)
    while count <= _MAX_NODES:
        more, more_size = sums(new, step)
        total, size = total + more, size + more_size
        beyond = last / mp.expm1(decay * step) if plan.ends_as_power else 0
        integral, scale = (total + beyond) * step, (size + abs(beyond)) * step
        if previous is not None and np.all(abs(integral - previous) <= scale / 10**digits):
            return integral, scale
        previous, count, step = integral, 2 * count, step / 2
        new = range(1, count, 2)
    raise ConvergenceError(f"the inversion integral did not settle within {_MAX_NODES} nodes")


def prepare(form: Parameters, x: Fraction, pole: int, digits: int, field: Field) -> tuple[Integrand, int]:
    """The integrand, and the working digits that it needs so that `digits` remain after K(c) - c x has cancelled."""
    digits += guard_digits(len(form.weights))
    with working(20):
        spare = digits_in(to_mp(sum(form.df) + sum(form.nc))) + 5

    def attempt(all_digits: int) -> tuple[tuple[Integrand, int], float]:
        with working(all_digits):
            integrand = Integrand(form, x, pole, field)
            lost = digits_in(integrand.cancelled) + 3
        if lost > _MOST_CANCELLED:
            raise ConvergenceError(f"the integrand's exponent has {lost} digits, beyond the limit of {_MOST_CANCELLED}")
        return (integrand, all_digits), lost

    return regaining_digits(attempt, digits, digits + spare, 4 * (digits + spare + _MOST_CANCELLED), "the exponent")


def slow_decay_digits(form: Parameters) -> int:
    """The extra digits that a term of few df needs.

    It decays so slowly that the integral beyond a node is 2 / df times the integrand there.
    """
    with working(20):
        return digits_in(to_mp(1 / min(filter(None, form.df), default=Fraction(1)))) - 1 if form.df else 0


def log_upper(form: Parameters, x: Fraction, density: bool, dps: int) -> Mp:
    """log P(Q - shift > x), or the log density, for x inside the support."""
    return in_chosen_field(functools.partial(log_integral, form, x, DENSITY if density else TAIL, dps))


def log_excess(form: Parameters, x: Fraction, dps: int) -> Mp:
    """log E max(Q - shift - x, 0)."""
    return in_chosen_field(functools.partial(log_integral, form, x, EXCESS, dps))


def _overwhelming_height(form: Parameters, x: Fraction) -> Mp | None:
    """K(c) - c x if that is so large that the integral cannot change the logarithm's digits, and otherwise None."""
    numbers = (x, form.sigma, *form.weights, *form.df, *form.nc)
    if (
        max(abs(n.numerator.bit_length() - n.denominator.bit_length()) for n in map(Fraction, numbers))
        < MAX_LOG_DIGITS // 2
    ):
        return None
    with working(MAX_DPS + 50):
        height, cancelled = find_saddle(form.terms(), to_mp(x), 1, tolerance=mp.eps**0.5, arithmetic=PRECISE).exponent(
            PRECISE
        )
        return height if is_only_a_logarithm(height) and cancelled < abs(height) * 10**20 else None


@functools.lru_cache(maxsize=64)
def log_integral(form: Parameters, x: Fraction, pole: int, dps: int, field: Field) -> Mp:
    if (height := _overwhelming_height(form, x)) is not None:
        return height

    def attempt(digits: int) -> tuple[Mp, float]:
        depth = digits + 2 + max(0, slow_decay_digits(form))
        integrand, working_digits = prepare(form, x, pole, depth, field)
        with working(working_digits):
            integral, scale = trapezoid(integrand, field, plan_path(integrand, depth), digits, integrand.decay)
            if not integral > 0:
                return mp.nan, digits
            # The path was cut off relative to the integrand's first value, which is 1, so the scale
            # counts as at least 1.
            return integrand.log_prefactor() + mp.log(integral), float(mp.log10(max(scale, 1) / integral))

    return regaining_digits(attempt, dps + 1, dps + 2, 10 * dps + 2000, "the inversion integral")
