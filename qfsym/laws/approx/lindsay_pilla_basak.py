"""Lindsay, Pilla and Basak: a mixture of p gammas of one shape, matched to 2p moments.

Write the variable as M G, with G a gamma variable of mean 1 and M on p points. The moments of M are
the form's over G's, and M has only p points when their Hankel matrix of size p + 1 is singular.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial

from qfsym.cgf.gauss import gauss_rule
from qfsym.cgf.parameters import Parameters, moments_from_cumulants
from qfsym.forms.base import Form
from qfsym.forms.definite import definite, definite_cumulants
from qfsym.foundation.errors import NotApplicableError
from qfsym.foundation.inputs import whole_number
from qfsym.foundation.precision import digits_in, mp, to_fraction, to_mp, working
from qfsym.foundation.types import Mp, Mpf, Params
from qfsym.generated import mpmath_kernels
from qfsym.laws.approx.fitted import FittedLaw, Mixture
from qfsym.laws.base import Law

MAX_COMPONENTS = 12  # a limit on the work, since the digits of the fit grow as the square of this number


def lindsay_pilla_basak(form: Form, p: int = 4) -> Law:
    count = whole_number(p, "p", 1, MAX_COMPONENTS)
    return FittedLaw(partial(_fit, *definite(form, "lindsay-pilla-basak"), count))


def _mixing_moments(moments: Sequence[Mp], dispersion: Mp) -> list[Mp]:
    """The moments of M, if G has the variance `dispersion`."""
    return [moment / mp.fprod(1 + j * dispersion for j in range(k)) for k, moment in enumerate(moments)]


def _last_pivot(moments: Sequence[Mp], points: int, dispersion: Mp) -> Mp:
    """The Hankel determinant that vanishes when M has `points` points, divided by the product of its diagonal."""
    mixing = _mixing_moments(moments, dispersion)
    hankel = mp.matrix([mixing[row : row + points + 1] for row in range(points + 1)])
    return mp.det(hankel) / mp.fprod(mixing[: 2 * points + 1 : 2])


def _fit(form: Form, sign: int, count: int, digits: int | None) -> tuple[Mixture, Params]:
    # The determinants are too ill-conditioned for cumulants that were summed in doubles.
    source = form if digits else form.weighted
    cumulants, shift = definite_cumulants(source, sign, 2 * count, digits or mp.dps)
    mean, target = cumulants[0], mp.dps
    narrowness = 2 + digits_in(to_mp(mean**2 / cumulants[1]))
    with working(2 * target + count * (count + 1) * narrowness):
        moments = [to_mp(Fraction(m) / mean**k) for k, m in enumerate(moments_from_cumulants(cumulants))]
        dispersion, points = moments[2] - 1, 1
        while points < count:
            determinant = partial(_last_pivot, moments, points + 1)
            at_zero, at_previous = determinant(mp.zero), determinant(dispersion)
            if abs(at_previous) <= abs(at_zero) * mp.mpf(10) ** -(target + 10):
                break  # fewer gammas already match every moment
            dispersion = _root(determinant, mp.zero, dispersion, at_zero, at_previous)
            points += 1

        # A measure on so few points is its own Gauss rule.
        means, shares = zip(*gauss_rule(_mixing_moments(moments, dispersion)[: 2 * points], mp.dps), strict=True)
        if len(means) < points:
            raise NotApplicableError(
                f"lindsay-pilla-basak has no fit with p={count} to this form: a gamma would need a "
                "negative mean; use a smaller p, or method='exact'"
            )
        fits = [mpmath_kernels.satterthwaite(m, m * m * dispersion) for m in means]
    exact_shares = [to_fraction(+share) for share in shares]
    mixture = [
        (
            share / sum(exact_shares),
            Parameters.of([(sign * mean * to_fraction(+scale), to_fraction(+df), 0)], shift=shift),
        )
        for share, (scale, df) in zip(exact_shares, fits, strict=True)
    ]
    return mixture, {
        "shape": float(1 / dispersion),
        "means": [float(sign * m * to_mp(mean)) for m in means],
        "probabilities": [float(share) for share in shares],
    }


def _root(function: Callable[[Mp], Mp], low: Mp, high: Mp, at_low: Mp, at_high: Mp) -> Mpf:
    """Find the root by bisection and then by secants. For nearly equal weights it lies very close to `high`."""
    if not at_low > 0 > at_high:
        raise NotApplicableError("lindsay-pilla-basak has no fit to this form; use method='exact'")
    top = high
    while high - low > 1e-6 * min(top - high, low):
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) > 0 else (low, middle)
    return mp.findroot(function, (low, high), solver="secant", verify=False, maxsteps=60)
