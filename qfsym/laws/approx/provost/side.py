"""One fitted part: a gamma-type base density times a polynomial that matches further moments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from qfsym.cgf.parameters import cumulants_from_moments
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.precision import digits_in, mp, to_fraction, to_mp, working
from qfsym.foundation.types import Mp, Params
from qfsym.generated import mpmath_kernels as kernels

BASES = ("pearson", "gamma", "gengamma")
MAX_DEGREE = 100  # a limit on the work, since the fit's time grows as the cube of the degree


@dataclass(frozen=True)
class Side:
    """The variable location + spread * z, where z has the density of gamma(shape)^(1 / power) times a polynomial.

    The polynomial is held twice. Its powers of z suit the closed forms, but they cancel. Its expansion in the base's
    orthonormal polynomials p_k can be evaluated in doubles.
    """

    shape: Mp
    spread: Mp
    power: Mp
    location: Fraction
    monomials: list[Mp]
    expansion: list[Mp]  # the coefficients of the p_k
    recurrence: list[tuple[Mp, Mp]]  # (a_k, b_k) in b_k p_(k+1) = (z - a_k) p_k - b_(k-1) p_(k-1)
    cancelling_digits: int

    def base_moment(self, order: int) -> Mp:
        return mp.exp(kernels.gengamma_log_moment(order, self.shape, self.power, 1))

    def shares(self) -> list[Mp]:
        """The signed weights with which the density mixes the bases of shape + j / power."""
        return [value * self.base_moment(j) for j, value in enumerate(self.monomials)]

    def cumulants(self, order: int) -> list[Fraction]:
        with working(mp.dps + self.cancelling_digits + order * (1 + digits_in(self.shape))):
            base = [self.base_moment(k) for k in range(order + len(self.monomials))]
            moments = [self.spread**k * mp.fdot(self.monomials, base[k:]) for k in range(order + 1)]
            cumulants = [to_fraction(value) for value in cumulants_from_moments(moments)]
        cumulants[0] += self.location
        return cumulants

    def negative_intervals(self) -> list[tuple[float, float]]:
        """The intervals on which the adjusted density is negative."""
        degree = max(k for k, value in enumerate(self.expansion) if abs(value) > 1e-25)
        if not degree:
            return []
        # The polynomial's roots are the eigenvalues of its comrade matrix, which is the recurrence's Jacobi matrix with
        # the expansion subtracted from its last row.
        comrade = mp.zeros(degree)
        for k, (a, b) in enumerate(self.recurrence[:degree]):
            comrade[k, k] = a
            if k + 1 < degree:
                comrade[k, k + 1] = comrade[k + 1, k] = b
        for k in range(degree):
            comrade[degree - 1, k] -= self.recurrence[degree - 1][1] * self.expansion[k] / self.expansion[degree]
        roots = mp.eig(comrade, right=False) if degree > 1 else [comrade[0, 0]]
        ends = sorted(mp.re(r) for r in roots if mp.re(r) > 0 and abs(mp.im(r)) < 1e-15 * abs(r))
        places = [float(to_mp(self.location) + self.spread * z) for z in (0, *ends, mp.inf)]
        # The sign alternates from root to root, and beyond the last it is the leading coefficient's.
        intervals = list(pairwise(places))[::-1][self.expansion[degree] > 0 :: 2]
        return intervals[::-1]

    def params(self) -> Params:
        with working(30):
            return {
                "alpha": float(self.shape),
                "beta": float(self.spread),
                "gamma": float(self.power),
                "tau": float(self.location),
                "coefficients": [float(value) for value in self.monomials],
                "negative_on": self.negative_intervals(),
            }


def fit_side(moments: Sequence[Fraction], base: str, degree: int) -> Side:
    """Fit a part to its raw moments of order 0 to max(3, degree), at the working precision."""
    k1, k2, k3 = cumulants_from_moments(moments[:4])
    digits, guard = mp.dps, 10 + 3 * digits_in(to_mp(k1**2 / k2))
    while True:
        with working(digits + guard):
            shape, spread, power, location = _fit_base(k1, k2, k3, base)
            standard = [
                to_mp(sum(math.comb(k, i) * moments[i] * (-location) ** (k - i) for i in range(k + 1))) / spread**k
                for k in range(degree + 1)
            ]
            base_moments = [mp.exp(kernels.gengamma_log_moment(k, shape, power, 1)) for k in range(2 * degree + 1)]
            monomials, expansion, recurrence, lost = _adjust(standard, base_moments)
            lost += digits_in(shape)
        if lost + 10 <= guard:
            return Side(shape, spread, power, location, monomials, expansion, recurrence, lost)
        guard = max(2 * guard, lost + 15)


def _fit_base(k1: Fraction, k2: Fraction, k3: Fraction, base: str) -> tuple[Mp, Mp, Mp, Fraction]:
    if base == "pearson":
        scale, df, shift = kernels.pearson(*map(to_mp, (k1, k2, k3)))
        # A part that is one chi-square starts at 0 exactly.
        location = Fraction(0) if abs(shift) <= 1e5 * mp.eps * abs(scale * df) else to_fraction(shift)
        return *kernels.as_gamma(scale, df), mp.one, location
    scale, df = kernels.satterthwaite(to_mp(k1), to_mp(k2))
    if base == "gamma":
        return *kernels.as_gamma(scale, df), mp.one, Fraction(0)
    shape, power = _solve_gengamma(kernels.as_gamma(scale, df)[0], to_mp(k2 / k1**2), to_mp((k3 + 3 * k1 * k2) / k1**3))
    return (shape, to_mp(k1) / mp.exp(kernels.gengamma_log_moment(1, shape, power, 1)), power, Fraction(0))


def _solve_gengamma(gamma_shape: Mp, second: Mp, third: Mp) -> tuple[Mp, Mp]:
    """Match E X^2 / (E X)^2 = 1 + second and E X^3 / (E X)^3 = 1 + third."""

    def features(log_second: Mp, log_third: Mp) -> tuple[Mp, Mp]:
        # The second feature is 0 for a lognormal variable, which is the limit of a small power.
        return log_second, (3 * log_second - log_third) / log_second**2

    target = features(mp.log1p(second), mp.log1p(third))

    def mismatch(log_narrowness: Mp, log_power: Mp) -> list[Mp]:
        power = mp.exp(log_power)
        logs = [kernels.gengamma_log_moment(k, mp.exp(log_narrowness) / power**2, power, 1) for k in (1, 2, 3)]
        found = features(logs[1] - 2 * logs[0], logs[2] - 3 * logs[0])
        return [mp.log(abs(a / b)) for a, b in zip(found, target, strict=True)]

    if target[1] > 0:
        point, accuracy = mp.matrix([mp.log(gamma_shape), 0]), +mp.eps
        with working(2 * mp.dps):
            for _ in range(60):
                step = mp.lu_solve(mp.jacobian(mismatch, point), mp.matrix(mismatch(*point)))
                point -= step / max(1, mp.norm(step))
                if mp.norm(step) < accuracy:
                    return mp.exp(point[0] - 2 * point[1]), mp.exp(point[1])
                if abs(point[1]) > 12:
                    break
    raise NotApplicableError("no generalised gamma density has these three moments; use base='pearson' or 'gamma'")


def _adjust(moments: Sequence[Mp], base: list[Mp]) -> tuple[list[Mp], list[Mp], list[tuple[Mp, Mp]], int]:
    """The polynomial that matches `moments`: its two sets of coefficients, the recurrence, and the digits lost.

    In the base's orthonormal polynomials, each coefficient is that polynomial's mean under `moments`.
    So the Hankel system of the moments need not be solved.
    """
    degree = len(moments) - 1

    def mean_square(polynomial: list[Mp], offset: int) -> Mp:
        return mp.fsum(a * mp.fdot(polynomial, base[i + offset :]) for i, a in enumerate(polynomial))

    previous: list[Mp] = []
    current, b = [mp.one], mp.zero
    monomials, expansion, recurrence = [mp.zero] * (degree + 1), [], []
    for k in range(degree + 1):
        expansion.append(mp.fdot(current, moments))
        for i, value in enumerate(current):
            monomials[i] += expansion[-1] * value
        if k < degree:
            a = mean_square(current, 1)
            shifted = zip([0, *current], [*current, 0], [*previous, 0, 0], strict=True)
            following = [up - a * same - b * down for up, same, down in shifted]
            b = mp.sqrt(abs(mean_square(following, 0)) or mp.eps)
            previous, current = current, [value / b for value in following]
            recurrence.append((a, b))
    return (monomials, expansion, recurrence, digits_in(mean_square([abs(value) for value in current], 0)))
