"""The difference of two Pearson-type variables, Q = (c1 chi2(nu1) + tau1) - (c2 chi2(nu2) + tau2).

Write Q - (tau1 - tau2) = far_scale G(far) - near_scale G(near) or its negative, with G a gamma
variable, and let `near` name the one on whose side of tau1 - tau2 the point lies, at distance y.
Every formula is derived for one side, and the other follows by exchanging the two.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import mpmath
import numpy as np
import sympy as sp
from numpy.typing import ArrayLike
from sympy.printing.printer import Printer
from sympy.printing.pycode import AbstractPythonCodePrinter

from qfsym.foundation.docstrings import filled
from qfsym.symbolic.form import GAP, exact, weight
from qfsym.symbolic.form import t as T

near, far, near_scale, far_scale, y = sp.symbols("near far near_scale far_scale y", positive=True)
n = sp.Symbol("n", nonnegative=True, integer=True)
r = sp.Symbol("r", positive=True)


_PLAIN = """
    q : number or sympy.Expr
        The point.
    nu1, nu2, c1, c2, tau1, tau2 : number or sympy.Expr
        Those of the variable ``(c1 chi2(nu1) + tau1) - (c2 chi2(nu2) + tau2)``.
"""
_ADJUSTED = """
    q : number or sympy.Expr
        The point.
    first, second : (nu, c, tau, coefficients)
        Each has the density of ``c chi2(nu) + tau`` at x, times the sum of ``coefficients[j] x**j``.
    form : str
        As for the unadjusted difference.
"""
Adjusted: TypeAlias = tuple[object, object, object, Sequence[object]]  # nu, c, tau and a polynomial's coefficients


class TricomiU(sp.Function):
    """Tricomi's confluent hypergeometric function :math:`U(a, b, z)`. ``rewrite(hyper)`` gives it in Kummer's.

    See Also
    --------
    pearson_difference_pdf

    References
    ----------
    NIST Digital Library of Mathematical Functions, chapter 13.

    Examples
    --------
    >>> qfsym.symbolic.TricomiU(1, 2, 4).evalf(5)
    0.25000
    """

    nargs = 3

    @staticmethod
    def _imp_(a: ArrayLike, b: ArrayLike, z: ArrayLike) -> object:
        """The numerical function for `lambdify`.

        It uses mpmath even for doubles, because SciPy's U loses digits in places.
        """
        values = np.frompyfunc(mpmath.hyperu, 3, 1)(a, b, z)
        if any(isinstance(argument, mpmath.mpf) for argument in (a, b, z)):
            return values
        values = np.asarray(values, dtype=complex)
        return np.where(values.imag == 0, values.real, np.nan)[()]

    def _eval_mpmath(self) -> tuple[Callable[..., object], tuple[sp.Expr, ...]]:
        return mpmath.hyperu, self.args

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if not all(argument.is_number for argument in self.args):
            return None
        with mpmath.workprec(prec + 20):
            value = mpmath.hyperu(*(argument._to_mpmath(prec + 20) for argument in self.args))
        return sp.Expr._from_mpmath(value, prec)

    def _eval_rewrite_as_hyper(self, a: sp.Expr, b: sp.Expr, z: sp.Expr, **_: object) -> sp.Expr:
        return sp.Add(*(size * sp.hyper([p], [q], z) for size, p, q in _kummer_parts(a, b, z)))

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        name = "U" if exp is None else f"U^{{{exp}}}"
        return rf"{name}\left({', '.join(map(printer._print, self.args))}\right)"


def _kummer_parts(a: sp.Expr, b: sp.Expr, z: sp.Expr) -> list[tuple[sp.Expr, sp.Expr, sp.Expr]]:
    """U(a, b, z) as the sum of size * 1F1(p; q; z) over (size, p, q): DLMF 13.2.42."""
    return [
        (sp.gamma(1 - b) / sp.gamma(a - b + 1), a, b),
        (sp.gamma(b - 1) / sp.gamma(a) * z ** (1 - b), a - b + 1, 2 - b),
    ]


def gamma_density(x: sp.Expr, shape: sp.Expr, scale: sp.Expr) -> sp.Expr:
    return x ** (shape - 1) * sp.exp(-x / scale) / (sp.gamma(shape) * scale**shape)


# Step 1: the convolution, with the far variable at y r and the near one at y (1 + r).
CONVOLUTION_INTEGRAND = y * gamma_density(y * r, far, far_scale) * gamma_density(y * (1 + r), near, near_scale)


def _derive_density() -> sp.Expr:
    """Step 2: read off Gamma(a) U(a, b, z) = int exp(-z r) r^(a-1) (1+r)^(b-a-1) dr."""
    slope = sp.apart(sp.simplify(CONVOLUTION_INTEGRAND.diff(r) / CONVOLUTION_INTEGRAND), r)
    a = sp.simplify(sp.cancel(slope * r).subs(r, 0) + 1)
    b = sp.simplify(sp.cancel(slope * (1 + r)).subs(r, -1) + a + 1)
    z = sp.factor(-slope + (a - 1) / r + (b - a - 1) / (1 + r))
    kernel = sp.exp(-z * r) * r ** (a - 1) * (1 + r) ** (b - a - 1)
    outside = sp.powsimp(sp.simplify((CONVOLUTION_INTEGRAND / kernel).subs(r, 1)))
    return outside * sp.gamma(a) * TricomiU(a, b, z)


DENSITY = _derive_density()
(_TRICOMI,) = DENSITY.atoms(TricomiU)

# At y = 0 only the second Kummer part survives, if near + far > 1; otherwise the density is infinite.
DENSITY_AT_JOIN = sp.powsimp(sp.expand_power_base(DENSITY.subs(_TRICOMI, _kummer_parts(*_TRICOMI.args)[1][0]))).subs(
    y, 1
) * sp.exp(1 / near_scale)


class betainc_regularized(sp.betainc_regularized):
    """The incomplete beta function, corrected for `lambdify`, which passes SymPy's own to mpmath unnormalised."""

    def _mpmathcode(self, printer: AbstractPythonCodePrinter) -> str:
        arguments = ", ".join(map(printer._print, self.args))
        return f"{printer._module_format('mpmath.betainc')}({arguments}, regularized=True)"


# Step 3: the near side's mass. G(far) / (G(far) + G(near)) is a beta variable.
SIDE_MASS = betainc_regularized(far, near, 0, near_scale / (near_scale + far_scale))


def _derive_series_term() -> sp.Expr:
    """Step 4: the n-th term of the density's integral from 0 to y, by Kummer's series."""
    z = _TRICOMI.args[2]
    total = sp.S.Zero
    for size, p, q in _kummer_parts(*_TRICOMI.args):
        term = DENSITY.subs(_TRICOMI, size * sp.rf(p, n) / sp.rf(q, n) * z**n / sp.factorial(n))
        monomial = sp.powsimp(term * sp.exp(y / near_scale))
        degree = sp.simplify(y * monomial.diff(y) / monomial)
        # int_0^y u^degree exp(-u / near_scale) du is a lower incomplete gamma function.
        integral = near_scale ** (degree + 1) * sp.lowergamma(degree + 1, y / near_scale, evaluate=False)
        total += monomial.subs(y, 1) * integral
    return total


SERIES_TERM = _derive_series_term()


class Series(sp.Sum):
    """An infinite sum that `lambdify` can give to mpmath."""

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return sp.Sum(*self.args)._evalf(prec) if self.is_number else None

    def _mpmathcode(self, printer: AbstractPythonCodePrinter) -> str:
        nsum, (index, first, last) = printer._module_format("mpmath.nsum"), map(printer._print, self.limits[0])
        return f"{nsum}(lambda {index}: {printer._print(self.function)}, [{first}, {last}], method='direct')"


TAIL = SIDE_MASS - Series(SERIES_TERM, (n, 0, sp.oo))

# The same tail as a mean of positive terms, which does not cancel.
TAIL_INTEGRAL = sp.Integral(
    gamma_density(r, far, far_scale) * sp.uppergamma(near, (r + y) / near_scale) / sp.gamma(near), (r, 0, sp.oo)
)

fewer_near, fewer_far = sp.symbols("fewer_near fewer_far", positive=True)


def _derive_neighbours() -> tuple[sp.Expr, list[sp.Expr]]:
    """Lowering a shape by one multiplies the moment generating function by a linear factor."""
    t, p, q = sp.symbols("t p q")
    factors = [GAP.subs({T: t, weight: scale / 2}) for scale in (near_scale, -far_scale)]
    shares = sp.solve(sp.Poly(p * factors[0] + q * factors[1] - 1, t).coeffs(), [p, q])
    # A tail transforms to MGF / t, so two neighbouring tails differ by a multiple of a density.
    steps = [sp.cancel((1 - factor) / t) for factor in factors]
    return sp.factor(shares[p] * fewer_near + shares[q] * fewer_far), steps


CONTIGUOUS_DENSITY, TAIL_STEPS = _derive_neighbours()


def _sides(
    q: object, first: Sequence[object], second: Sequence[object]
) -> tuple[sp.Basic, dict[sp.Symbol, sp.Expr], dict[sp.Symbol, sp.Expr]]:
    """The condition q < tau1 - tau2, and the substitutions below and above that point."""
    (nu1, c1, tau1), (nu2, c2, tau2) = ([exact(value) for value in side] for side in (first, second))
    offset = exact(q) - (tau1 - tau2)
    below = {near: nu2 / 2, near_scale: 2 * c2, far: nu1 / 2, far_scale: 2 * c1, y: -offset}
    above = {near: nu1 / 2, near_scale: 2 * c1, far: nu2 / 2, far_scale: 2 * c2, y: offset}
    return offset < 0, below, above


def _join(
    is_below: sp.Basic, offset: sp.Expr, at_join: sp.Expr, below: Callable[[], sp.Expr], above: Callable[[], sp.Expr]
) -> sp.Expr:
    """Piece together the formulas below, at and above tau1 - tau2.

    That point needs a formula of its own, because both of the others are 0 times infinity there.
    """
    pieces = []
    for piece, condition in ((lambda: at_join, sp.Eq(offset, 0)), (below, is_below), (above, sp.true)):
        if condition != sp.false:
            pieces.append((piece(), condition))
        if condition == sp.true:
            break
    return sp.Piecewise(*pieces, evaluate=False) if len(pieces) > 1 else pieces[0][0]


def _where_whole(side: dict[sp.Symbol, sp.Expr], regular: sp.Expr, kummer: sp.Expr) -> sp.Expr:
    """The formula in Kummer's functions, except where the shapes sum to a whole number.

    Kummer's functions have poles there, so the `regular` formula is used.
    """
    total = side[near] + side[far]
    if total.is_number or total.is_integer is not None:
        return regular if total == sp.floor(total) or (total.is_Float and total % 1 == 0) else kummer
    return sp.Piecewise((regular, sp.Eq(sp.sin(sp.pi * (near + far)), 0)), (kummer, True), evaluate=False)


def _pick(form: str, forms: dict[str, sp.Expr]) -> sp.Expr:
    if form not in forms:
        raise ValueError(f"form must be one of {', '.join(forms)}, not {form!r}")
    return forms[form]


@filled(plain=_PLAIN)
def pearson_difference_pdf(
    q: object, nu1: object, nu2: object, c1: object, c2: object, tau1: object = 0, tau2: object = 0, form: str = "U"
) -> sp.Expr:
    """The density of a difference of two Pearson-type variables.

    Parameters
    ----------
    {plain}
    form : {"U", "1F1"}
        In Tricomi's function, or in Kummer's. That has poles at whole (nu1 + nu2) / 2, where Tricomi's is given.

    See Also
    --------
    pearson_difference_cdf, adjusted_difference_pdf

    References
    ----------
    A. Mohsenipour and S. B. Provost. On approximating the distributions of ratios and differences of noncentral
    quadratic forms in normal vectors.

    Examples
    --------
    >>> qfsym.symbolic.pearson_difference_pdf(2, 2, 2, 1, 1).evalf(6)    # Laplace's exp(-1) / 4
    0.0919699
    """
    density = _pick(form, {"U": DENSITY, "1F1": DENSITY.rewrite(sp.hyper)})
    condition, below, above = _sides(q, (nu1, c1, tau1), (nu2, c2, tau2))
    at_join = sp.Piecewise((DENSITY_AT_JOIN, near + far > 1), (sp.oo, True)).xreplace(above)
    if form != "U":
        density = _where_whole(above, DENSITY, density)
    return _join(condition, above[y], at_join, lambda: density.xreplace(below), lambda: density.xreplace(above))


@filled(plain=_PLAIN)
def pearson_difference_cdf(
    q: object,
    nu1: object,
    nu2: object,
    c1: object,
    c2: object,
    tau1: object = 0,
    tau2: object = 0,
    form: str = "series",
) -> sp.Expr:
    """The distribution function of a difference of two Pearson-type variables.

    Parameters
    ----------
    {plain}
    form : {"series", "integral"}
        The series has incomplete beta and gamma functions, and poles at whole (nu1 + nu2) / 2. There the
        integral is given.

    See Also
    --------
    pearson_difference_pdf

    References
    ----------
    A. Mohsenipour and S. B. Provost. On approximating the distributions of ratios and differences of noncentral
    quadratic forms in normal vectors.

    Examples
    --------
    >>> qfsym.symbolic.pearson_difference_cdf(2, 2, 2, 1, 1, form="integral").evalf(6)
    0.816060
    """
    tail = _pick(form, {"series": TAIL, "integral": TAIL_INTEGRAL})
    condition, below, above = _sides(q, (nu1, c1, tau1), (nu2, c2, tau2))
    if form != "integral":
        tail = _where_whole(above, TAIL_INTEGRAL, tail)
    at_join = SIDE_MASS.xreplace(below)
    return _join(condition, above[y], at_join, lambda: tail.xreplace(below), lambda: 1 - tail.xreplace(above))


def _mixture(nu: object, c: object, tau: object, coefficients: Sequence[object]) -> list[sp.Expr]:
    """Weights m_i with base(x) sum_j coefficients[j] x^j = sum_i m_i base(x; nu + 2i)."""
    polynomial = sum(exact(value) * (r + exact(tau)) ** j for j, value in enumerate(coefficients))
    powers = reversed(sp.Poly(polynomial, r).all_coeffs())
    return [size * (2 * exact(c)) ** i * sp.rf(exact(nu) / 2, i) for i, size in enumerate(powers)]


def _adjusted(function: Callable[..., sp.Expr], q: object, first: Adjusted, second: Adjusted, form: str) -> sp.Expr:
    (nu1, c1, tau1, _), (nu2, c2, tau2, _) = first, second
    return sp.Add(
        *(
            m1 * m2 * function(q, exact(nu1) + 2 * i, exact(nu2) + 2 * j, c1, c2, tau1, tau2, form)
            for i, m1 in enumerate(_mixture(*first))
            for j, m2 in enumerate(_mixture(*second))
        )
    )


@filled(adjusted=_ADJUSTED)
def adjusted_difference_pdf(q: object, first: Adjusted, second: Adjusted, form: str = "U") -> sp.Expr:
    """The density of a difference of two polynomially adjusted Pearson-type variables.

    Parameters
    ----------
    {adjusted}

    See Also
    --------
    adjusted_difference_cdf, pearson_difference_pdf

    References
    ----------
    A. Mohsenipour and S. B. Provost. On approximating the distributions of ratios and differences of noncentral
    quadratic forms in normal vectors.

    Examples
    --------
    >>> qfsym.symbolic.adjusted_difference_pdf(2, (2, 1, 0, [0, "1/2"]), (2, 1, 0, [1])).evalf(6)
    0.137955
    """
    return _adjusted(pearson_difference_pdf, q, first, second, form)


@filled(adjusted=_ADJUSTED)
def adjusted_difference_cdf(q: object, first: Adjusted, second: Adjusted, form: str = "series") -> sp.Expr:
    """The distribution function that belongs to `adjusted_difference_pdf`.

    Parameters
    ----------
    {adjusted}

    See Also
    --------
    adjusted_difference_pdf

    References
    ----------
    A. Mohsenipour and S. B. Provost. On approximating the distributions of ratios and differences of noncentral
    quadratic forms in normal vectors.

    Examples
    --------
    >>> qfsym.symbolic.adjusted_difference_cdf(2, (2, 1, 0, [0, "1/2"]), (2, 1, 0, [1]), "integral").evalf(6)
    0.540151
    """
    return _adjusted(pearson_difference_cdf, q, first, second, form)
