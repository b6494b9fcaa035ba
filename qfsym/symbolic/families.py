"""Joint CGFs: the derivatives of a user's, and the gamma-shape family of the tests in `stats`."""

from collections import Counter
from collections.abc import Sequence

import sympy as sp
from sympy.codegen.cfunctions import log1p

from qfsym.foundation.types import Values
from qfsym.symbolic import singularities
from qfsym.symbolic.form import exact
from qfsym.symbolic.printer import Compiled, Kernel, compile_kernel

shape, count = sp.symbols("shape count", positive=True)


def _derive_shape_cumulant_function() -> sp.Expr:
    """b(shape) for Z = count log(geometric mean / mean) of a gamma sample.

    The sample over its sum is Dirichlet, so E exp(shape Z) is Dirichlet's integral up to a constant.
    """
    return count * sp.loggamma(shape) - sp.loggamma(count * shape) + count * shape * sp.log(count)


def _derive_profile_cumulant_function() -> sp.Expr:
    """c(shape): shape Z - c(shape) is the log likelihood with the rate at its estimate."""
    rate = sp.Dummy("rate", positive=True)
    log_likelihood = count * (shape * sp.log(rate) - sp.loggamma(shape) - rate)  # for a mean of 1
    return -log_likelihood.subs(rate, sp.solve(log_likelihood.diff(rate), rate)[0])


SHAPE_CONDITIONAL = _derive_shape_cumulant_function()
SHAPE_PROFILE = _derive_profile_cumulant_function()


def _stirling_remainder(x: sp.Expr) -> sp.Expr:
    """What Stirling's series for log Gamma(x) adds to (x - 1/2) log x - x. It is accurate to 1e-16 from x = 30."""
    return sp.log(2 * sp.pi) / 2 + sum(
        sp.bernoulli(2 * k) / (2 * k * (2 * k - 1) * x ** (2 * k - 1)) for k in range(1, 6)
    )


def equal_variances_cgf(s: sp.Symbol, sizes: Sequence[int]) -> sp.Expr:
    """The CGF, up to a constant, of -2 log(likelihood ratio) for equal variances in normal samples of these sizes.

    With m = size (1/2 - s) and c half the number of groups, each sample adds a term in log Gamma(m - c), and the pooled
    sample subtracts one. Their leading parts m log m - m cancel in that sum and would cost digits. So we remove that
    part from each term first, using Stirling's series where m is large.
    """

    def part(size: int, groups: int) -> sp.Expr:
        m, c = size * (sp.S.Half - s), sp.Rational(groups, 2)
        large = (m - c - sp.S.Half) * log1p(-c / m) - (c + sp.S.Half) * sp.log(m) + c + _stirling_remainder(m - c)
        return sp.Piecewise((large, m - c > 30), (sp.loggamma(m - c) - m * sp.log(m) + m, True))

    return sum(times * part(size, 1) for size, times in Counter(sizes).items()) - part(sum(sizes), len(sizes))


def for_large_shape(function: sp.Expr) -> sp.Expr:
    """The function with each log Gamma replaced by Stirling's series, so that the leading terms cancel exactly."""

    def stirling(x: sp.Expr) -> sp.Expr:
        return (x - sp.S.Half) * sp.log(x) - x + _stirling_remainder(x)

    return sp.collect(sp.expand(function.replace(sp.loggamma, stirling)), [sp.log(shape), shape])


def checked_symbols(symbols: Values, name: str) -> list[sp.Symbol]:
    listed = [symbols] if isinstance(symbols, sp.Expr) and not symbols.is_Matrix else list(symbols)
    if not listed or not all(isinstance(symbol, sp.Symbol) for symbol in listed):
        raise TypeError(f"{name} must be one or more SymPy symbols, not {symbols!r}")
    if len(set(listed)) < len(listed):
        raise ValueError(f"{name} lists a symbol twice")
    return listed


def in_own_symbols(expr: Values, symbols: Sequence[sp.Symbol], name: str) -> tuple[sp.Basic, list[sp.Symbol]]:
    """The expression in real symbols whose names are safe in source code, and those symbols."""
    if not isinstance(expr, sp.Basic | bool | int | float):
        raise TypeError(f"{name} must be a SymPy expression, not {type(expr).__name__}")
    expr = sp.sympify(expr)
    stray = expr.free_symbols - set(symbols)
    if stray:
        raise ValueError(f"{name} has symbols without a value: {', '.join(sorted(map(str, stray)))}")
    own = list(sp.symbols(f"theta:{len(symbols)}", real=True))
    return expr.xreplace(dict(zip(symbols, own, strict=True))).doit(), own


def _compile(name: str, symbols: Sequence[sp.Symbol], results: Sequence[sp.Expr]) -> Compiled:
    try:
        # The trailing 0 keeps a single result a tuple.
        return compile_kernel(Kernel(name, "Made at run time.", symbols, [*results, sp.S.Zero]))
    except NotImplementedError as error:
        raise ValueError(f"{name} uses a function that NumPy and SciPy lack: {error}") from None


def compile_cgf(cgf: Values, theta: Sequence[sp.Symbol]) -> tuple[Compiled, list[tuple[int, int]]]:
    """A function that gives K, its gradient and the Hessian's entries at the places listed."""
    cgf, own = in_own_symbols(cgf, theta, "cgf")
    gradient = [cgf.diff(symbol) for symbol in own]
    present = [slope.free_symbols for slope in gradient]
    places = [(i, j) for i in range(len(own)) for j in range(i + 1) if own[j] in present[i]]
    return _compile("cgf", own, [cgf, *gradient, *(gradient[i].diff(own[j]) for i, j in places)]), places


def compile_domain(domain: Values, theta: Sequence[sp.Symbol]) -> Compiled:
    """A function of theta whose results are all positive inside the domain. The last result is only padding."""
    margins, own = [], sp.symbols(f"theta:{len(theta)}", real=True)
    for entry in [domain] if isinstance(domain, sp.Basic) else domain or []:
        for condition in sp.And.make_args(in_own_symbols(entry, theta, "domain")[0]):
            if condition == sp.true:
                continue
            if not isinstance(condition, sp.StrictLessThan | sp.LessThan | sp.StrictGreaterThan | sp.GreaterThan):
                raise ValueError(f"domain must hold inequalities such as theta < 1, not {entry}")
            margins.append(condition.gts - condition.lts)
    return _compile("domain", own, [sp.S.One, *margins])


def compile_barriers(cgf: Values, theta: Sequence[sp.Symbol]) -> tuple[Compiled | None, list[Compiled]]:
    """Compile the barriers of a CGF: the expressions that must not vanish between 0 and theta.

    The first result evaluates all barriers that are not polynomials. The second has a function for each polynomial
    barrier, which gives its coefficients along the ray from 0 to theta, without the constant 1.
    """
    expr, own = in_own_symbols(cgf, theta, "cgf")
    found = singularities.barriers(expr, own)
    others = [barrier for barrier in found if not barrier.is_polynomial(*own)]
    rays = [singularities.along_ray(barrier, own) for barrier in found if barrier not in others]
    return _compile("cgf", own, others) if others else None, [_compile("cgf", own, ray) for ray in rays if ray]


def compile_map(expressions: Values, eta: Sequence[sp.Symbol]) -> Compiled:
    """A function that gives the expressions, and then their Jacobian row by row."""
    values, own = in_own_symbols(
        sp.Tuple(*map(exact, expressions)),
        eta,
        "parameterization",
    )
    return _compile("parameterization", own, [*values, *sp.Matrix(values).jacobian(own)])
