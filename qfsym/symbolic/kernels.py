"""The table of generated functions. Each entry names a derived formula and lists its arguments."""

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from qfsym.symbolic import convolution, families, fits, inversion, moments, saddlepoint
from qfsym.symbolic.form import GAP, NORMAL, TERM, df, gap, nc, order, shift, sigma, t, weight
from qfsym.symbolic.inversion import NORMAL_EXPONENT, in_terms_of_gap, real_and_imaginary, x
from qfsym.symbolic.printer import FLINT, MPMATH, NUMBA, NUMPY, RATIONAL, Kernel

CENTRAL = TERM.subs(nc, 0)
NONCENTRAL = TERM.subs(df, 0)
weight_t, log_gap, real, imag = sp.symbols("weight_t log_gap real imag", real=True)
mapped, top = sp.symbols("mapped top", nonnegative=True)


def _dimensionless(expr: sp.Expr) -> sp.Expr:
    """The expression in weight_t = weight * t. A term depends only on this product, which is safe from overflow."""
    expr = in_terms_of_gap(expr).subs(t, 1).subs(weight, weight_t)
    # We take log(gap) as log1p of whichever of gap - 1 and 1 / gap - 1 is positive.
    # Either is found from weight_t without a subtraction.
    distance = 1 - GAP.subs({t: 1, weight: weight_t})
    stable_log = -sp.sign(weight_t) * sp.log(1 + sp.Abs(distance) / sp.Min(1, gap))
    return expr.subs(sp.log(gap), stable_log)


def _saddle_kernels() -> Iterator[Kernel]:
    point = mapped / GAP.subs({t: mapped, weight: -top})
    yield Kernel(
        "unmapped_point",
        "t and dlog(t)/dlog(mapped): mapped in (0, oo) run from 0 to the pole of the top weight.",
        [mapped, top],
        [point, sp.factor(mapped * point.diff(mapped) / point)],
    )
    below_top = sp.Symbol("below_top", nonnegative=True)
    yield Kernel(
        "gap_at_mapped",
        "The gap of the weight top - below_top, without subtraction.",
        [mapped, top, below_top],
        [sp.factor(GAP.subs({t: point, weight: top - below_top}))],
    )
    for name, part, size in (("central", CENTRAL, df), ("noncentral", NONCENTRAL, nc)):
        arguments = [weight_t, gap, size]
        yield Kernel(f"{name}_cgf", f"The {name} part of one term's K(t).", arguments, [_dimensionless(part)])
    yield Kernel(
        "tilted_weight",
        "The weight of the term whose CGF is K(t + z) - K(t).",
        [weight, gap],
        [inversion.TILTED_WEIGHT],
    )
    yield Kernel("tilted_nc", "Its noncentrality.", [nc, gap], [inversion.TILTED_NC])
    slope_t = sp.Symbol("slope_t", real=True)
    sloped = [
        sp.factor(
            inversion.SLOPED.diff(t, k).subs(weight, inversion.WEIGHT_AT_GAP).subs({t: 1, inversion.slope: slope_t})
        )
        for k in range(3)
    ]
    yield Kernel("sloped_cgf", "What the slope of weight z^2 + 2 slope z adds to K(t).", [slope_t, gap], sloped[:1])
    yield Kernel("sloped_derivatives", "What it adds to t K'(t) and t^2 K''(t).", [slope_t, gap], sloped[1:])
    yield Kernel("tilted_slope", "The slope of the tilted term.", [inversion.slope, gap], [inversion.TILTED_SLOPE])
    yield Kernel(
        "normal_slopes",
        "The normal term's parts of t K'(t) and t^2 K''(t), from sigma times t.",
        [sigma],
        [(t**k * NORMAL.diff(t, k)).subs({t: 1, shift: 0}) for k in (1, 2)],
    )


def _contour_kernels() -> Iterator[Kernel]:
    everywhere = (NUMPY, MPMATH, FLINT)
    yield Kernel("term_gap", "The argument of the CGF's logarithm.", [t, weight], [GAP], (*everywhere, RATIONAL))
    for k, name in enumerate(("term_cgf", "term_cgf_slope", "term_cgf_curvature")):
        summary = f"One term's K{chr(39) * k}(t), for complex t."
        yield Kernel(name, summary, [t, weight, df, nc], [TERM.diff(t, k)], (FLINT,))
    yield Kernel(
        "normal_derivatives",
        "The first two derivatives of the normal term's K(t) - t x.",
        [t, sigma, x],
        [NORMAL_EXPONENT.diff(t, k) for k in (1, 2)],
        everywhere,
    )
    yield Kernel(
        "central_from_log_gap",
        "The central part of K. It is linear in log(gap), so terms of equal df share a logarithm.",
        [log_gap, df],
        [in_terms_of_gap(CENTRAL).subs(sp.log(gap), log_gap)],
    )
    squared_gap = sp.expand(sp.Abs(GAP.subs(t, real + sp.I * imag)) ** 2)
    yield Kernel(
        "central_polar",
        "The real and imaginary central parts of K(real + i imag).",
        [real, imag, weight, df],
        [
            part.subs(squared_gap, 1 + sp.horner(squared_gap - 1, weight))
            for part in real_and_imaginary(CENTRAL.subs(t, real + sp.I * imag))
        ],
    )
    yield Kernel(
        "noncentral_term", "The noncentral part of K(t), for complex t.", [t, weight, nc], [NONCENTRAL], everywhere
    )
    yield Kernel(
        "normal_exponent",
        "The normal term's part of K(t), less t x.",
        [t, sigma, x],
        [sp.horner(NORMAL_EXPONENT, t)],
        everywhere,
    )
    yield Kernel(
        "excess_factor",
        "What multiplies exp(K(t) - t x) in the integral of E max(Q - x, 0).",
        [t],
        [inversion.payoff_transform(1)],
    )
    yield Kernel(
        "term_gradient",
        "The derivatives of one term's K(t) in weight, df and nc.",
        [t, weight, df, nc, gap, log_gap],
        [
            in_terms_of_gap(sum(sp.factor(part.diff(parameter)) for part in (CENTRAL, NONCENTRAL))).subs(
                sp.log(gap), log_gap
            )
            for parameter in (weight, df, nc)
        ],
    )
    yield Kernel(
        "term_hessian",
        "The derivatives of the first of those, again in weight, df and nc. The other two are linear.",
        [t, weight, df, nc, gap],
        [
            in_terms_of_gap(sum(sp.factor(part.diff(weight, parameter)) for part in (CENTRAL, NONCENTRAL)))
            for parameter in (weight, df, nc)
        ],
    )
    yield Kernel("normal_hessian", "The second derivative of K(t) in sigma.", [t], [NORMAL.diff(sigma, 2)])
    yield Kernel(
        "tilted_normal",
        "The mean and variance of z ~ N(0, 1) under the tilt exp(t (weight z^2 + 2 slope z)).",
        [t, inversion.slope, gap],
        inversion.TILTED_NORMAL,
    )
    yield Kernel(
        "normal_gradient",
        "The derivatives of K(t) - t x in x and sigma.",
        [t, sigma],
        [NORMAL_EXPONENT.diff(x), NORMAL_EXPONENT.diff(sigma)],
    )


def _real_axis_kernels() -> Iterator[Kernel]:
    u, z, ratio = inversion.u, inversion.z, inversion.ratio
    yield Kernel(
        "imhof_term",
        "One term's log modulus and phase of the characteristic function at u / 2.",
        [u, weight, df, nc],
        inversion.IMHOF_TERM,
    )
    yield Kernel(
        "imhof_normal",
        "The same for the normal term, times exp(-i u x / 2).",
        [u, sigma, x],
        [part.subs(shift, 0) for part in inversion.IMHOF_NORMAL],
    )
    yield Kernel(
        "imhof_frequency",
        "The derivative in u of one term's phase.",
        [u, weight, df, nc],
        [inversion.IMHOF_TERM[1].diff(u)],
    )
    yield Kernel(
        "as_gamma",
        "The shape and the scale of a central term, which is a gamma variable.",
        [weight, df],
        [inversion.GAMMA_SHAPE, inversion.GAMMA_SCALE],
        (NUMPY, MPMATH, RATIONAL),
    )
    df_of_shape = sp.solve(inversion.GAMMA_SHAPE - fits.shape, df)
    yield Kernel("gamma_df", "The df of a central term of this shape.", [fits.shape], df_of_shape, (NUMPY, RATIONAL))
    yield Kernel(
        "edge_constant",
        "The limit of one term's K(-s) + shape log(s) for large s, at a positive weight.",
        [weight, df, nc],
        [inversion.AT_INFINITY.subs(u, 0)],
        (MPMATH,),
    )
    yield Kernel(
        "kotz_term",
        "ratio, A and B in one term's share of Kotz's g_k = (A + B k) ratio^(k - 1).",
        [inversion.beta, weight, df, nc],
        [sp.factor(part.subs(ratio, inversion.KOTZ_RATIO)) for part in (ratio, *inversion.KOTZ_POLES)],
    )
    yield Kernel(
        "kotz_log_generating",
        "One term's share of log sum_k c_k z^k.",
        [z, inversion.beta, weight, df, nc],
        [
            inversion.KOTZ_LOG_GENERATING.subs(ratio, inversion.KOTZ_RATIO).replace(
                sp.log, lambda argument: sp.log(1 + sp.factor(argument - 1))
            )
        ],
    )


def _moment_kernels() -> Iterator[Kernel]:
    both = (NUMPY, MPMATH, RATIONAL)
    yield Kernel(
        "cumulant_from_sums",
        "The terms' cumulant, from sum(df weight^order) and sum(nc weight^order) or their traces.",
        [order, moments.central_sum, moments.noncentral_sum],
        [moments.CUMULANT_FROM_SUMS],
        both,
    )
    yield Kernel(
        "series_coefficient",
        "That cumulant over order!, the coefficient of t^order in K(t).",
        [order, moments.central_sum, moments.noncentral_sum],
        [sp.combsimp(moments.CUMULANT_FROM_SUMS / sp.factorial(order))],
    )
    yield Kernel("term_mean", "One term's K'(0).", [weight, df, nc], [sp.factor(TERM.diff(t).subs(t, 0))], both)
    central, noncentral = sp.symbols("central_1:3", real=True), sp.symbols("noncentral_1:3", real=True)
    yield Kernel(
        "two_cumulants_from_sums",
        "The same for orders 1 and 2, without the cost of a factorial.",
        [*central, *noncentral],
        [
            moments.CUMULANT_FROM_SUMS.subs(
                {order: k, moments.central_sum: central[k - 1], moments.noncentral_sum: noncentral[k - 1]}
            )
            for k in (1, 2)
        ],
    )
    yield Kernel(
        "normal_cumulants",
        "The two cumulants of sigma N(0, 1) + shift.",
        [sigma, shift],
        [NORMAL.diff(t, k).subs(t, 0) for k in (1, 2)],
        both,
    )
    yield Kernel(
        "moment_term",
        "A term of moment(order): moment(index) and cumulant(order - index), for index < order.",
        [order, moments.index, moments.lower_moment, moments.matching_cumulant],
        [moments.MOMENT_TERM],
        (RATIONAL,),
    )


def _saddlepoint_kernels() -> Iterator[Kernel]:
    s = saddlepoint
    yield Kernel(
        "legendre_term",
        "One term's t K'(t) - K(t).",
        [weight_t, gap, df, nc],
        [_dimensionless(s.LEGENDRE_TERM.subs(nc, 0) + sp.factor(s.LEGENDRE_TERM.subs(df, 0)))],
    )
    yield Kernel(
        "legendre_leading",
        "Its expansion to the fourth order, in the tilted weight times t and the tilted nc.",
        [weight, df, nc],
        [s.LEADING_TERMS],
    )
    yield Kernel(
        "legendre_rest",
        f"The next {s.SERIES_TERMS} orders of that expansion, over weight^5.",
        [weight, df, nc],
        [s.REST_SERIES],
    )
    regular = [s.v, s.rho3, s.rho4, s.rest]
    yield Kernel(
        "root_excess", "e in w^2 = v^2 (1 + v e), and w / v.", regular, [s.EXCESS, s.ROOT.subs(s.excess, s.EXCESS)]
    )
    yield Kernel("r_star", "Barndorff-Nielsen's r*.", [s.v, s.w], [s.R_STAR])
    yield Kernel("regular_r_star", "r* near the mean.", [s.v, s.excess], [s.REGULAR_R_STAR])
    yield Kernel(
        "tail_corrections",
        "Lugannani and Rice's first and second corrections, to be multiplied by phi(w).",
        [s.v, s.w, s.rho3, s.rho4],
        [s.FIRST_CORRECTION, s.SECOND_CORRECTION],
    )
    yield Kernel(
        "regular_tail_corrections",
        "The same near and at the mean.",
        [*regular, s.excess, s.root],
        [s.REGULAR_FIRST_CORRECTION, s.REGULAR_SECOND_CORRECTION],
    )
    yield Kernel(
        "daniels_log_density",
        "Daniels's density, from K(s) - s x and K''(s).",
        [s.exponent, s.curvature],
        [s.LOG_DENSITY],
    )


def _fit_kernels() -> Iterator[Kernel]:
    k = list(fits.CUMULANTS)
    for name, summary, arguments, results in (
        ("satterthwaite", "scale, df: two cumulants.", k[:2], fits.SATTERTHWAITE.values()),
        ("pearson", "scale, df, shift: three cumulants.", k[:3], fits.PEARSON.values()),
        ("liu_discriminant", "Positive where Liu's fit is noncentral.", k[1:], [fits.LIU_DISCRIMINANT]),
        ("liu_scale", "The scale of that fit.", [*k[2:], fits.discriminant], [fits.LIU_SCALE]),
        ("liu", "Its df, nc and shift.", [*k[:3], fits.scale], fits.LIU_GIVEN_SCALE.values()),
        ("kurtosis_df", "The df of the chi-square with this kurtosis.", k[1::2], [fits.KURTOSIS_DF]),
        ("scale_given_df", "The scale that matches the variance.", [k[1], fits.df], [fits.SCALE_GIVEN_DF]),
        ("wood", "scale and two shapes of Wood's ratio of gammas.", k[:3], fits.WOOD.values()),
        ("wood_conditions", "Both are positive where Wood's fit exists.", k[:3], fits.WOOD_CONDITIONS),
        (
            "wood_log_density",
            "The log density of gamma(shape) / gamma(second_shape).",
            [fits.quotient, fits.shape, fits.second_shape],
            [fits.WOOD_LOG_DENSITY],
        ),
        (
            "wood_moment_step",
            "The moment of Wood's law of the next order, over the one of this order.",
            [fits.order, fits.scale, fits.shape, fits.second_shape],
            [fits.WOOD_MOMENT_STEP],
        ),
        (
            "gengamma_log_moment",
            "log E X^order for X = spread gamma(shape)^(1 / power).",
            [fits.order, fits.shape, fits.power, fits.spread],
            [fits.GENGAMMA_LOG_MOMENT],
        ),
        (
            "gengamma_log_density",
            "The log density of X at spread = 1.",
            [fits.log_x, fits.shape, fits.power],
            [fits.GENGAMMA_LOG_DENSITY],
        ),
    ):
        yield Kernel(name, summary, arguments, list(results))


def _convolution_kernels() -> Iterator[Kernel]:
    c = convolution
    sides = [c.near, c.near_scale, c.far, c.far_scale]
    for name, summary, arguments, result in (
        ("density", "The density of a difference of gammas at y > 0.", [c.y], c.DENSITY),
        ("density_at_join", "Its limit at y = 0, if near + far > 1.", [], c.DENSITY_AT_JOIN),
        ("side_mass", "The probability of y > 0.", [], c.SIDE_MASS),
        ("series_term", "The n-th term of the probability of (0, y).", [c.n, c.y], c.SERIES_TERM),
    ):
        yield Kernel(f"difference_{name}", summary, arguments + sides, [result], (MPMATH,))
    yield Kernel(
        "difference_contiguous",
        "The density, from those with near and with far smaller by one.",
        [c.fewer_near, c.fewer_far, c.near_scale, c.far_scale],
        [c.CONTIGUOUS_DENSITY],
        (MPMATH,),
    )
    yield Kernel(
        "difference_tail_steps",
        "What the tail gains when near or far grows by one, over the new density.",
        [c.near_scale, c.far_scale],
        c.TAIL_STEPS,
        (MPMATH,),
    )


def _family_kernels() -> Iterator[Kernel]:
    for name, function in (("conditional", families.SHAPE_CONDITIONAL), ("profile", families.SHAPE_PROFILE)):
        for suffix, summary, expr in (
            ("", f"The cumulant function of a gamma sample's {name} likelihood, and two derivatives.", function),
            ("_large", "The same for a large shape, where that one cancels.", families.for_large_shape(function)),
        ):
            derivatives = [expr.diff(families.shape, k) for k in range(3)]
            yield Kernel(f"{name}_shape_function{suffix}", summary, [families.shape, families.count], derivatives)


def _compiled_kernels() -> Iterator[Kernel]:
    """The kernels for Numba. Only real arithmetic vectorises there, so elementary functions become polynomials."""
    node = {t: real + sp.I * imag}
    gap_real, gap_imag = GAP.subs(node).as_real_imag()
    # The noncentral part is a rational function of the gap, so over |gap|^2 it is a polynomial.
    numerator = sp.expand(sp.cancel(NONCENTRAL * GAP).subs(node) * sp.conjugate(GAP.subs(node)))
    excess = sp.horner(sp.expand(gap_real**2 + gap_imag**2 - 1), weight)
    for name, summary, arguments, results in (
        ("gap_parts", "The real and imaginary parts of the gap.", [weight], [gap_real, gap_imag]),
        ("gap_excess", "|gap|^2 - 1.", [weight], [excess]),
        (
            "noncentral_parts",
            "Those of the noncentral part of K.",
            [weight, nc],
            [sp.factor(part) * (1 / (gap_real**2 + gap_imag**2)) for part in numerator.as_real_imag()],
        ),
        (
            "normal_parts",
            "Those of the normal term's K, less t x.",
            [sigma, x],
            NORMAL_EXPONENT.subs(node).as_real_imag(),
        ),
    ):
        yield Kernel(name, summary, [real, imag, *arguments], list(results), (NUMBA,))
    for function, radius in (
        (sp.exp, sp.log(2) / 2),
        (sp.sin, sp.pi / 4),
        (sp.cos, sp.pi / 4),
        (sp.atan, sp.tan(sp.pi / 16)),
        (sp.atanh, 3 - 2 * sp.sqrt(2)),
    ):
        terms = (function.taylor_term(k, x) for k in range(30))
        kept = sum(term for term in terms if abs(term.subs(x, radius)) > function(radius) / 2**57)
        summary = f"Taylor's series, exact in doubles for |x| <= {float(radius):.4f}."
        yield Kernel(f"{function.__name__}_series", summary, [x], [sp.horner(kept)], (NUMBA,))


_ALSO_COMPILED = {
    *("unmapped_point", "gap_at_mapped", "tilted_weight", "tilted_nc", "normal_slopes", "two_cumulants_from_sums"),
    *("central_cgf", "noncentral_cgf", "central_from_log_gap", "normal_exponent"),
}


def all_kernels() -> list[Kernel]:
    kernels = [
        *_saddle_kernels(),
        *_contour_kernels(),
        *_real_axis_kernels(),
        *_moment_kernels(),
        *_saddlepoint_kernels(),
        *_fit_kernels(),
        *_convolution_kernels(),
        *_family_kernels(),
        *_compiled_kernels(),
    ]
    return [replace(k, backends=(*k.backends, NUMBA)) if k.name in _ALSO_COMPILED else k for k in kernels]
