"""mpmath kernels, generated from qfsym/symbolic/kernels.py. Do not edit.

Regenerate with `python -m qfsym.symbolic.generate`.
"""

from qfsym.foundation.precision import mp
from qfsym.foundation.types import Mp


def unmapped_point(mapped: Mp, top: Mp) -> tuple[Mp, Mp]:
    """t and dlog(t)/dlog(mapped): mapped in (0, oo) run from 0 to the pole of the top weight."""
    c0 = 1/(2*mapped*top + 1)
    return c0*mapped, c0


def gap_at_mapped(mapped: Mp, top: Mp, below_top: Mp) -> Mp:
    """The gap of the weight top - below_top, without subtraction."""
    c0 = 2*mapped
    return (below_top*c0 + 1)/(c0*top + 1)


def central_cgf(weight_t: Mp, gap: Mp, df: Mp) -> Mp:
    """The central part of one term's K(t)."""
    return df*mp.log1p(2*abs(weight_t)/min(1, gap))*mp.sign(weight_t)/2


def noncentral_cgf(weight_t: Mp, gap: Mp, nc: Mp) -> Mp:
    """The noncentral part of one term's K(t)."""
    return nc*weight_t/gap


def tilted_weight(weight: Mp, gap: Mp) -> Mp:
    """The weight of the term whose CGF is K(t + z) - K(t)."""
    return weight/gap


def tilted_nc(nc: Mp, gap: Mp) -> Mp:
    """Its noncentrality."""
    return nc/gap


def sloped_cgf(slope_t: Mp, gap: Mp) -> Mp:
    """What the slope of weight z^2 + 2 slope z adds to K(t)."""
    return 2*slope_t**2/gap


def sloped_derivatives(slope_t: Mp, gap: Mp) -> tuple[Mp, Mp]:
    """What it adds to t K'(t) and t^2 K''(t)."""
    c0 = slope_t**2
    return 2*c0*(gap + 1)/gap**2, 4*c0/gap**3


def tilted_slope(slope: Mp, gap: Mp) -> Mp:
    """The slope of the tilted term."""
    return slope/gap**(mp.mpf(3)/2)


def normal_slopes(sigma: Mp) -> tuple[Mp, Mp]:
    """The normal term's parts of t K'(t) and t^2 K''(t), from sigma times t."""
    c0 = sigma**2
    return c0, c0


def term_gap(t: Mp, weight: Mp) -> Mp:
    """The argument of the CGF's logarithm."""
    return -2*t*weight + 1


def normal_derivatives(t: Mp, sigma: Mp, x: Mp) -> tuple[Mp, Mp]:
    """The first two derivatives of the normal term's K(t) - t x."""
    c0 = sigma**2
    return c0*t - x, c0


def central_from_log_gap(log_gap: Mp, df: Mp) -> Mp:
    """The central part of K. It is linear in log(gap), so terms of equal df share a logarithm."""
    return -df*log_gap/2


def central_polar(real: Mp, imag: Mp, weight: Mp, df: Mp) -> tuple[Mp, Mp]:
    """The real and imaginary central parts of K(real + i imag)."""
    c0 = 2*weight
    return (
        -df*mp.log1p(weight*(-4*real + weight*(4*imag**2 + 4*real**2)))/4, -df*mp.atan2(-c0*imag,
        -c0*real + 1)/2
    )


def noncentral_term(t: Mp, weight: Mp, nc: Mp) -> Mp:
    """The noncentral part of K(t), for complex t."""
    c0 = t*weight
    return c0*nc/(1 - 2*c0)


def normal_exponent(t: Mp, sigma: Mp, x: Mp) -> Mp:
    """The normal term's part of K(t), less t x."""
    return t*(sigma**2*t/2 - x)


def excess_factor(t: Mp) -> Mp:
    """What multiplies exp(K(t) - t x) in the integral of E max(Q - x, 0)."""
    return 1/t**2


def term_gradient(t: Mp, weight: Mp, df: Mp, nc: Mp, gap: Mp, log_gap: Mp) -> tuple[Mp, Mp, Mp]:
    """The derivatives of one term's K(t) in weight, df and nc."""
    c0 = t/gap
    return c0*df + nc*t/gap**2, -log_gap/2, c0*weight


def term_hessian(t: Mp, weight: Mp, df: Mp, nc: Mp, gap: Mp) -> tuple[Mp, Mp, Mp]:
    """The derivatives of the first of those, again in weight, df and nc. The other two are linear."""
    c0 = 1/gap**2
    c1 = t**2
    return 2*c0*c1*df + 4*c1*nc/gap**3, t/gap, c0*t


def normal_hessian(t: Mp) -> Mp:
    """The second derivative of K(t) in sigma."""
    return t**2


def tilted_normal(t: Mp, slope: Mp, gap: Mp) -> tuple[Mp, Mp]:
    """The mean and variance of z ~ N(0, 1) under the tilt exp(t (weight z^2 + 2 slope z))."""
    c0 = 1/gap
    return 2*c0*slope*t, c0


def normal_gradient(t: Mp, sigma: Mp) -> tuple[Mp, Mp]:
    """The derivatives of K(t) - t x in x and sigma."""
    return -t, sigma*t**2


def imhof_term(u: Mp, weight: Mp, df: Mp, nc: Mp) -> tuple[Mp, Mp]:
    """One term's log modulus and phase of the characteristic function at u / 2."""
    c0 = u**2*weight**2
    c1 = nc/(2*(c0 + 1))
    c2 = u*weight
    return -c0*c1 - df*mp.log1p(c0)/4, c1*c2 + df*mp.atan(c2)/2


def imhof_normal(u: Mp, sigma: Mp, x: Mp) -> tuple[Mp, Mp]:
    """The same for the normal term, times exp(-i u x / 2)."""
    return -sigma**2*u**2/8, -u*x/2


def imhof_frequency(u: Mp, weight: Mp, df: Mp, nc: Mp) -> Mp:
    """The derivative in u of one term's phase."""
    c0 = u**2
    c1 = c0*weight**2 + 1
    c2 = weight/(2*c1)
    return -c0*nc*weight**3/c1**2 + c2*df + c2*nc


def as_gamma(weight: Mp, df: Mp) -> tuple[Mp, Mp]:
    """The shape and the scale of a central term, which is a gamma variable."""
    return df/2, 2*weight


def edge_constant(weight: Mp, df: Mp, nc: Mp) -> Mp:
    """The limit of one term's K(-s) + shape log(s) for large s, at a positive weight."""
    return -df*mp.log(2*weight)/2 - nc/2


def kotz_term(beta: Mp, weight: Mp, df: Mp, nc: Mp) -> tuple[Mp, Mp, Mp]:
    """ratio, A and B in one term's share of Kotz's g_k = (A + B k) ratio^(k - 1)."""
    c0 = 1/weight
    c1 = c0*(beta - weight)
    return -c1, -c1*df/2, beta*c0*nc/2


def kotz_log_generating(z: Mp, beta: Mp, weight: Mp, df: Mp, nc: Mp) -> Mp:
    """One term's share of log sum_k c_k z^k."""
    c0 = z - 1
    return -c0*nc/(2*(z*(-beta/weight + 1) - 1)) - df*mp.log1p(c0*(beta - weight)/beta)/2


def cumulant_from_sums(order: Mp, central_sum: Mp, noncentral_sum: Mp) -> Mp:
    """The terms' cumulant, from sum(df weight^order) and sum(nc weight^order) or their traces."""
    c0 = order - 1
    return 2**c0*(central_sum + noncentral_sum*order)*mp.factorial(c0)


def series_coefficient(order: Mp, central_sum: Mp, noncentral_sum: Mp) -> Mp:
    """That cumulant over order!, the coefficient of t^order in K(t)."""
    return 2**(order - 1)*(central_sum + noncentral_sum*order)/order


def term_mean(weight: Mp, df: Mp, nc: Mp) -> Mp:
    """One term's K'(0)."""
    return weight*(df + nc)


def two_cumulants_from_sums(
    central_1: Mp, central_2: Mp, noncentral_1: Mp, noncentral_2: Mp
) -> tuple[Mp, Mp]:
    """The same for orders 1 and 2, without the cost of a factorial."""
    return central_1 + noncentral_1, 2*central_2 + 4*noncentral_2


def normal_cumulants(sigma: Mp, shift: Mp) -> tuple[Mp, Mp]:
    """The two cumulants of sigma N(0, 1) + shift."""
    return shift, sigma**2


def legendre_term(weight_t: Mp, gap: Mp, df: Mp, nc: Mp) -> Mp:
    """One term's t K'(t) - K(t)."""
    return (
        -df*mp.log1p(2*abs(weight_t)/min(1, gap))*mp.sign(weight_t)/2 + df*weight_t/gap
        + 2*nc*weight_t**2/gap**2
    )


def legendre_leading(weight: Mp, df: Mp, nc: Mp) -> Mp:
    """Its expansion to the fourth order, in the tilted weight times t and the tilted nc."""
    return 2*weight**4*(df + 4*nc) - 4*weight**3*(df + 3*nc)/3 + weight**2*(df + 2*nc)


def legendre_rest(weight: Mp, df: Mp, nc: Mp) -> Mp:
    """The next 26 orders of that expansion, over weight^5."""
    return (
        df*(weight*(weight*(weight*(weight*(weight*(weight*(weight*(weight*(weight*(
        weight*(weight*(weight*(weight*(weight*(weight*(weight*(weight*(weight*(weight*(
        weight*(weight*(weight*(weight*(weight*(268435456*weight/15 + mp.mpf(-268435456)/29)
        + mp.mpf(33554432)/7) + mp.mpf(-67108864)/27) + mp.mpf(16777216)/13) + mp.mpf(-16777216)/25)
        + mp.mpf(1048576)/3) + mp.mpf(-4194304)/23) + mp.mpf(1048576)/11) + mp.mpf(-1048576)/21)
        + mp.mpf(131072)/5) + mp.mpf(-262144)/19) + mp.mpf(65536)/9) + mp.mpf(-65536)/17) + 2048)
        + mp.mpf(-16384)/15) + mp.mpf(4096)/7) + mp.mpf(-4096)/13) + mp.mpf(512)/3)
        + mp.mpf(-1024)/11) + mp.mpf(256)/5) + mp.mpf(-256)/9) + 16) + mp.mpf(-64)/7)
        + mp.mpf(16)/3) + mp.mpf(-16)/5) + nc*(weight*(weight*(weight*(weight*(weight*(
        weight*(weight*(weight*(weight*(weight*(weight*(weight*(weight*(weight*(weight*(
        weight*(weight*(weight*(weight*(weight*(weight*(weight*(weight*(weight*(
        536870912*weight - 268435456) + 134217728) - 67108864) + 33554432) - 16777216) + 8388608)
        - 4194304) + 2097152) - 1048576) + 524288) - 262144) + 131072) - 65536) + 32768) - 16384)
        + 8192) - 4096) + 2048) - 1024) + 512) - 256) + 128) - 64) + 32) - 16)
    )


def root_excess(v: Mp, rho3: Mp, rho4: Mp, rest: Mp) -> tuple[Mp, Mp]:
    """e in w^2 = v^2 (1 + v e), and w / v."""
    c0 = rest*v**2 - rho3/3 + rho4*v/12
    return c0, mp.sqrt(c0*v + 1)


def r_star(v: Mp, w: Mp) -> Mp:
    """Barndorff-Nielsen's r*."""
    c0 = 1/w
    return c0*mp.log(c0*v) + w


def regular_r_star(v: Mp, excess: Mp) -> Mp:
    """r* near the mean."""
    c0 = excess*v
    c1 = mp.sqrt(c0 + 1)
    return c1*v - mp.log1p(c0)/(2*c1*v)


def tail_corrections(v: Mp, w: Mp, rho3: Mp, rho4: Mp) -> tuple[Mp, Mp]:
    """Lugannani and Rice's first and second corrections, to be multiplied by phi(w)."""
    c0 = 1/v
    return c0 - 1/w, c0*(-5*rho3**2/24 + rho4/8) - rho3/(2*v**2) + 1/w**3 - 1/v**3


def regular_tail_corrections(
    v: Mp, rho3: Mp, rho4: Mp, rest: Mp, excess: Mp, root: Mp
) -> tuple[Mp, Mp]:
    """The same near and at the mean."""
    c0 = root + 1
    c1 = root**3
    return (
        excess/(c0*root), -3*rest/2 - 5*rho3*rho4/48 + v*(-5*rest*rho3/4 + 5*rho4**2/384 + v*(
        15*rest**2*v/8 + 5*rest*rho4/16)) - excess**3*(45*c1 + 15*root**4 + 48*root**2 + 24*root
        + 8)/(8*c0**3*c1)
    )


def daniels_log_density(exponent: Mp, curvature: Mp) -> Mp:
    """Daniels's density, from K(s) - s x and K''(s)."""
    return exponent - mp.log(2*mp.pi*curvature)/2


def satterthwaite(k1: Mp, k2: Mp) -> tuple[Mp, Mp]:
    """scale, df: two cumulants."""
    return k2/(2*k1), 2*k1**2/k2


def pearson(k1: Mp, k2: Mp, k3: Mp) -> tuple[Mp, Mp, Mp]:
    """scale, df, shift: three cumulants."""
    return k3/(4*k2), 8*k2**3/k3**2, (k1*k3 - 2*k2**2)/k3


def liu_discriminant(k2: Mp, k3: Mp, k4: Mp) -> Mp:
    """Positive where Liu's fit is noncentral."""
    c0 = k3**2
    return -(-3*c0 + 2*k2*k4)/(12*c0)


def liu_scale(k3: Mp, k4: Mp, discriminant: Mp) -> Mp:
    """The scale of that fit."""
    return k4/(6*k3*(2*mp.sqrt(discriminant) + 1))


def liu(k1: Mp, k2: Mp, k3: Mp, scale: Mp) -> tuple[Mp, Mp, Mp]:
    """Its df, nc and shift."""
    c0 = 1/scale**3
    c1 = -k3
    c2 = k2*scale
    c3 = scale**2
    return c0*(c1 + 6*c2)/4, -c0*(c1 + 4*c2)/8, (-8*c2 + 8*c3*k1 + k3)/(8*c3)


def kurtosis_df(k2: Mp, k4: Mp) -> Mp:
    """The df of the chi-square with this kurtosis."""
    return 12*k2**2/k4


def scale_given_df(k2: Mp, df: Mp) -> Mp:
    """The scale that matches the variance."""
    return mp.sqrt(2)*mp.sqrt(k2)/(2*mp.sqrt(df))


def wood(k1: Mp, k2: Mp, k3: Mp) -> tuple[Mp, Mp, Mp]:
    """scale and two shapes of Wood's ratio of gammas."""
    c0 = k1*k3
    c1 = k2**2
    c2 = 1/(c0 - 2*c1)
    c3 = 4*c1
    c4 = k1**2
    c5 = -c3*k1 + c4*k3 - k2*k3
    c6 = c4*k2
    return -c2*c5, -2*k1*(c0 - c1 + c6)/c5, c2*(3*c0 - c3 + 2*c6)


def wood_conditions(k1: Mp, k2: Mp, k3: Mp) -> tuple[Mp, Mp]:
    """Both are positive where Wood's fit exists."""
    c0 = k2**2
    return 4*c0*k1 - k1**2*k3 + k2*k3, -2*c0 + k1*k3


def wood_log_density(quotient: Mp, shape: Mp, second_shape: Mp) -> Mp:
    """The log density of gamma(shape) / gamma(second_shape)."""
    c0 = second_shape + shape
    return (
        -c0*mp.log1p(quotient) + (shape - 1)*mp.log(quotient) + mp.loggamma(c0)
        - mp.loggamma(second_shape) - mp.loggamma(shape)
    )


def wood_moment_step(order: Mp, scale: Mp, shape: Mp, second_shape: Mp) -> Mp:
    """The moment of Wood's law of the next order, over the one of this order."""
    return -scale*(order + shape)/(order - second_shape + 1)


def gengamma_log_moment(order: Mp, shape: Mp, power: Mp, spread: Mp) -> Mp:
    """log E X^order for X = spread gamma(shape)^(1 / power)."""
    return order*mp.log(spread) - mp.loggamma(shape) + mp.loggamma(order/power + shape)


def gengamma_log_density(log_x: Mp, shape: Mp, power: Mp) -> Mp:
    """The log density of X at spread = 1."""
    return log_x*(power*shape - 1) - mp.exp(log_x*power) + mp.log(power) - mp.loggamma(shape)


def difference_density(y: Mp, near: Mp, near_scale: Mp, far: Mp, far_scale: Mp) -> Mp:
    """The density of a difference of gammas at y > 0."""
    c0 = far + near
    c1 = y/near_scale
    return (
        y**(c0 - 1)*mp.exp(-c1)*mp.hyperu(far, c0, c1*(far_scale
        + near_scale)/far_scale)/(far_scale**far*near_scale**near*mp.gamma(near))
    )


def difference_density_at_join(near: Mp, near_scale: Mp, far: Mp, far_scale: Mp) -> Mp:
    """Its limit at y = 0, if near + far > 1."""
    c0 = near - 1
    c1 = c0 + far
    return (
        far_scale**c0*near_scale**(far - 1)*mp.gamma(c1)/((far_scale
        + near_scale)**c1*mp.gamma(far)*mp.gamma(near))
    )


def difference_side_mass(near: Mp, near_scale: Mp, far: Mp, far_scale: Mp) -> Mp:
    """The probability of y > 0."""
    return mp.betainc(far, near, 0, near_scale/(far_scale + near_scale), regularized=True)


def difference_series_term(n: Mp, y: Mp, near: Mp, near_scale: Mp, far: Mp, far_scale: Mp) -> Mp:
    """The n-th term of the probability of (0, y)."""
    c0 = far + near
    c1 = c0 + n
    c2 = 1/near_scale
    c3 = c2*(far_scale + near_scale)/far_scale
    c4 = near - 1
    c5 = -c4
    c6 = c4 + far
    c7 = c2*y
    c8 = 1/(far_scale**far*near_scale**near*mp.factorial(n)*mp.gamma(near))
    c9 = n + 1
    return (
        c3**n*c8*near_scale**c1*mp.rf(far, n)*mp.gamma(-c6)*mp.gammainc(c1, 0, c7)/(mp.rf(c0,
        n)*mp.gamma(c5)) + c3**(-c6 + n)*c8*near_scale**c9*mp.rf(c5,
        n)*mp.gamma(c6)*mp.gammainc(c9, 0, c7)/(mp.rf(2 - c0, n)*mp.gamma(far))
    )


def difference_contiguous(fewer_near: Mp, fewer_far: Mp, near_scale: Mp, far_scale: Mp) -> Mp:
    """The density, from those with near and with far smaller by one."""
    return (far_scale*fewer_near + fewer_far*near_scale)/(far_scale + near_scale)


def difference_tail_steps(near_scale: Mp, far_scale: Mp) -> tuple[Mp, Mp]:
    """What the tail gains when near or far grows by one, over the new density."""
    return near_scale, -far_scale


def conditional_shape_function(shape: Mp, count: Mp) -> tuple[Mp, Mp, Mp]:
    """The cumulant function of a gamma sample's conditional likelihood, and two derivatives."""
    c0 = mp.log(count)
    c1 = count*shape
    return (
        c0*c1 + count*mp.loggamma(shape) - mp.loggamma(c1), c0*count - count*mp.psi(0, c1)
        + count*mp.psi(0, shape), count*(-count*mp.psi(1, c1) + mp.psi(1, shape))
    )


def conditional_shape_function_large(shape: Mp, count: Mp) -> tuple[Mp, Mp, Mp]:
    """The same for a large shape, where that one cancels."""
    c0 = mp.log(2)/2
    c1 = mp.log(mp.pi)/2
    c2 = mp.mpf(1)/2 - count/2
    c3 = 1/shape**9
    c4 = 1/count**9
    c5 = -c4/1188 + count/1188
    c6 = 1/shape**7
    c7 = 1/count**7
    c8 = c7/1680 - count/1680
    c9 = 1/shape**5
    c10 = 1/count**5
    c11 = -c10/1260 + count/1260
    c12 = 1/shape**3
    c13 = 1/count**3
    c14 = c13/360 - count/360
    c15 = 1/shape
    c16 = 1/count
    c17 = -c16/12 + count/12
    c18 = 1/shape**2
    return (
        c0*count - c0 + c1*count - c1 + c11*c9 + c12*c14 + c15*c17 + c2*mp.log(shape) + c3*c5
        + c6*c8 + mp.log(count)/2, -5*c11/shape**6 - 3*c14/shape**4 + c15*c2 - c17*c18
        - 9*c5/shape**10 - 7*c8/shape**8, c18*(-77*c12*(-c13 + count) + 385*c15*(-c16 + count)
        + 175*c3*(-c4 + count) - 77*c6*(-c7 + count) + 55*c9*(-c10 + count) + 1155*count
        - 1155)/2310
    )


def profile_shape_function(shape: Mp, count: Mp) -> tuple[Mp, Mp, Mp]:
    """The cumulant function of a gamma sample's profile likelihood, and two derivatives."""
    c0 = mp.log(shape)
    return (
        -count*(c0*shape - shape - mp.loggamma(shape)), -count*(c0 - mp.psi(0, shape)), count*(
        mp.psi(1, shape) - 1/shape)
    )


def profile_shape_function_large(shape: Mp, count: Mp) -> tuple[Mp, Mp, Mp]:
    """The same for a large shape, where that one cancels."""
    c0 = count/2
    c1 = 1/shape**9
    c2 = 1/shape**7
    c3 = 1/shape**5
    c4 = 1/shape**3
    c5 = 1/shape
    c6 = count/12
    c7 = 1/shape**2
    return (
        -c0*mp.log(shape) + c0*mp.log(2) + c0*mp.log(mp.pi) + c1*count/1188 - c2*count/1680
        + c3*count/1260 - c4*count/360 + c5*c6, -c0*c5 - c6*c7 + count/(120*shape**4)
        - count/(252*shape**6) + count/(240*shape**8) - count/(132*shape**10), c7*count*(175*c1
        - 77*c2 + 55*c3 - 77*c4 + 385*c5 + 1155)/2310
    )
