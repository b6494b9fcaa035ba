"""Numba kernels, generated from qfsym/symbolic/kernels.py. Do not edit.

Regenerate with `python -m qfsym.symbolic.generate`.
"""

import math

from qfsym.foundation.compiler import inlined


@inlined
def unmapped_point(mapped: float, top: float) -> tuple[float, float]:
    """t and dlog(t)/dlog(mapped): mapped in (0, oo) run from 0 to the pole of the top weight."""
    c0 = 1/(2*mapped*top + 1)
    return c0*mapped, c0


@inlined
def gap_at_mapped(mapped: float, top: float, below_top: float) -> float:
    """The gap of the weight top - below_top, without subtraction."""
    c0 = 2*mapped
    return (below_top*c0 + 1)/(c0*top + 1)


@inlined
def central_cgf(weight_t: float, gap: float, df: float) -> float:
    """The central part of one term's K(t)."""
    return df*math.log1p(2*abs(weight_t)/min(1, gap))*math.copysign(1.0, weight_t)/2


@inlined
def noncentral_cgf(weight_t: float, gap: float, nc: float) -> float:
    """The noncentral part of one term's K(t)."""
    return nc*weight_t/gap


@inlined
def tilted_weight(weight: float, gap: float) -> float:
    """The weight of the term whose CGF is K(t + z) - K(t)."""
    return weight/gap


@inlined
def tilted_nc(nc: float, gap: float) -> float:
    """Its noncentrality."""
    return nc/gap


@inlined
def normal_slopes(sigma: float) -> tuple[float, float]:
    """The normal term's parts of t K'(t) and t^2 K''(t), from sigma times t."""
    c0 = sigma**2
    return c0, c0


@inlined
def central_from_log_gap(log_gap: float, df: float) -> float:
    """The central part of K. It is linear in log(gap), so terms of equal df share a logarithm."""
    return -df*log_gap/2


@inlined
def normal_exponent(t: float, sigma: float, x: float) -> float:
    """The normal term's part of K(t), less t x."""
    return t*(sigma**2*t/2 - x)


@inlined
def two_cumulants_from_sums(
    central_1: float, central_2: float, noncentral_1: float, noncentral_2: float
) -> tuple[float, float]:
    """The same for orders 1 and 2, without the cost of a factorial."""
    return central_1 + noncentral_1, 2*central_2 + 4*noncentral_2


@inlined
def gap_parts(real: float, imag: float, weight: float) -> tuple[float, float]:
    """The real and imaginary parts of the gap."""
    c0 = 2*weight
    return -c0*real + 1, -c0*imag


@inlined
def gap_excess(real: float, imag: float, weight: float) -> float:
    """|gap|^2 - 1."""
    return weight*(-4*real + weight*(4*imag**2 + 4*real**2))


@inlined
def noncentral_parts(real: float, imag: float, weight: float, nc: float) -> tuple[float, float]:
    """Those of the noncentral part of K."""
    c0 = imag**2
    c1 = 2*weight
    c2 = nc*weight/(4*c0*weight**2 + (-c1*real + 1)**2)
    return -c2*(c0*c1 + c1*real**2 - real), c2*imag


@inlined
def normal_parts(real: float, imag: float, sigma: float, x: float) -> tuple[float, float]:
    """Those of the normal term's K, less t x."""
    c0 = sigma**2
    return c0*(-imag**2 + real**2)/2 - real*x, c0*imag*real - imag*x


@inlined
def exp_series(x: float) -> float:
    """Taylor's series, exact in doubles for |x| <= 0.3466."""
    return (
        x*(x*(x*(x*(x*(x*(x*(x*(x*(x*(x*(x*(x/6227020800 + 1/479001600) + 1/39916800)
        + 1/3628800) + 1/362880) + 1/40320) + 1/5040) + 1/720) + 1/120) + 1/24) + 1/6) + 1/2) + 1)
        + 1
    )


@inlined
def sin_series(x: float) -> float:
    """Taylor's series, exact in doubles for |x| <= 0.7854."""
    c0 = x**2
    return (
        x*(c0*(c0*(c0*(c0*(c0*(c0*(c0*(c0/355687428096000 - 1/1307674368000) + 1/6227020800)
        - 1/39916800) + 1/362880) - 1/5040) + 1/120) - 1/6) + 1)
    )


@inlined
def cos_series(x: float) -> float:
    """Taylor's series, exact in doubles for |x| <= 0.7854."""
    c0 = x**2
    return (
        c0*(c0*(c0*(c0*(c0*(c0*(c0*(c0/20922789888000 - 1/87178291200) + 1/479001600)
        - 1/3628800) + 1/40320) - 1/720) + 1/24) - 1/2) + 1
    )


@inlined
def atan_series(x: float) -> float:
    """Taylor's series, exact in doubles for |x| <= 0.1989."""
    c0 = x**2
    return (
        x*(c0*(c0*(c0*(c0*(c0*(c0*(c0*(c0*(c0*(c0*(1/21 - c0/23) - 1/19) + 1/17) - 1/15)
        + 1/13) - 1/11) + 1/9) - 1/7) + 1/5) - 1/3) + 1)
    )


@inlined
def atanh_series(x: float) -> float:
    """Taylor's series, exact in doubles for |x| <= 0.1716."""
    c0 = x**2
    return (
        x*(c0*(c0*(c0*(c0*(c0*(c0*(c0*(c0*(c0*(c0/21 + 1/19) + 1/17) + 1/15) + 1/13)
        + 1/11) + 1/9) + 1/7) + 1/5) + 1/3) + 1)
    )
