"""The cumulant generating function (CGF) of a quadratic form, and what differentiation gives.

Every other formula in the project starts from `TERM` and `NORMAL` below.
"""

from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Protocol, runtime_checkable

import numpy as np
import sympy as sp

from qfsym.foundation.containers import Alignment, unwrapped, vector_labels
from qfsym.foundation.docstrings import filled
from qfsym.foundation.formulas import parse
from qfsym.foundation.inputs import exact_number

t = sp.Symbol("t", real=True)
weight = sp.Symbol("weight", real=True)
df = sp.Symbol("df", positive=True)
nc = sp.Symbol("nc", nonnegative=True)
sigma = sp.Symbol("sigma", nonnegative=True)
shift = sp.Symbol("shift", real=True)
order = sp.Symbol("order", positive=True, integer=True)
gap = sp.Symbol("gap", positive=True)


def log_normal_mean(exponent: sp.Expr, z: sp.Symbol) -> sp.Expr:
    """log E exp(exponent) for z ~ N(0, 1) and an exponent quadratic in z: complete the square."""
    total = sp.expand(exponent - z**2 / 2)
    precision, slope, constant = -2 * total.coeff(z, 2), total.coeff(z, 1), total.coeff(z, 0)
    return -sp.log(precision) / 2 + sp.factor(slope**2 / (2 * precision) + constant)


def _derive_term() -> sp.Expr:
    """The CGF of weight * chi2(df, nc): df squared normals, one with mean sqrt(nc)."""
    z = sp.Dummy("z", real=True)
    central = log_normal_mean(t * weight * z**2, z)
    displaced = log_normal_mean(t * weight * (z + sp.sqrt(nc)) ** 2, z)
    (precision,) = (logarithm.args[0] for logarithm in central.atoms(sp.log))
    return df * central + sp.cancel((displaced - central) * precision) / precision


def _derive_normal() -> sp.Expr:
    """The CGF of sigma * N(0, 1) + shift."""
    z = sp.Dummy("z", real=True)
    return sp.expand(log_normal_mean(t * (sigma * z + shift), z))


TERM = _derive_term()
NORMAL = _derive_normal()

# 1 - 2 weight t: the distance from t to the term's singularity, relative to the distance from 0.
(GAP,) = (logarithm.args[0] for logarithm in TERM.atoms(sp.log))


def pole_coefficients(expr: sp.Expr, base: sp.Expr, variable: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """(A, B) such that expr = A / base + B / base**2, where base is linear in `variable`."""
    (inverse,) = sp.solve(base - gap, variable)
    numerator = sp.Poly(sp.cancel(sp.together(expr.subs(variable, inverse)) * gap**2), gap)
    if numerator.degree() > 1:
        raise ValueError(f"{expr} is not a sum of a simple and a double pole")
    return sp.factor(numerator.coeff_monomial(gap)), sp.factor(numerator.coeff_monomial(1))


def _derive_term_derivative() -> sp.Expr:
    """The derivative of any order: K' is two poles, and a pole differentiates by a known rule."""
    simple, double = pole_coefficients(TERM.diff(t), GAP, t)
    rate = sp.cancel(-GAP.diff(t) / weight)
    size = sp.cancel(simple / weight) + order * sp.cancel(double / weight) / GAP
    return rate ** (order - 1) * sp.factorial(order - 1) * weight**order * size / GAP**order


TERM_DERIVATIVE = _derive_term_derivative()


@runtime_checkable
class HasTerms(Protocol):
    """The part of `QuadForm` that this layer needs. The layer lies below `QuadForm`, so it cannot import the class."""

    def _symbolic_arguments(self) -> tuple[object, object, object, object, object]: ...

    def _exact_cumulant(self, order: int) -> Fraction | sp.Expr | None: ...


def exact(value: object) -> sp.Expr:
    """A SymPy expression for a value; a float means its binary value, a string what it says."""
    if isinstance(value, float | np.floating | complex | np.complexfloating):
        return sp.Rational(exact_number(value, "a number"))
    if isinstance(value, str):
        with suppress(ValueError):
            return sp.sympify(exact_number(value, "a number"))
        return parse(value, "text")
    if isinstance(value, Decimal):
        return exact(str(value))
    if isinstance(value, np.ndarray) and not value.ndim:
        return exact(value.item())
    if isinstance(value, sp.Basic) or not isinstance(value, Iterable):  # SymPy would run any text inside a container
        with suppress(sp.SympifyError):
            return sp.sympify(value, strict=True)
    raise TypeError(f"expected a number, a formula or a SymPy expression, not {type(value).__name__}")


def _as_list(values: object, name: str, alignment: Alignment) -> list[sp.Expr] | None:
    if isinstance(values, sp.MatrixExpr) and not isinstance(values, sp.MatrixBase):
        values = values.as_explicit()
    if not isinstance(values, sp.MatrixBase | Iterable) or isinstance(values, str):
        return None
    listed = np.array(unwrapped(values, name), dtype=object)
    if not listed.shape:
        return None
    if listed.size > max(listed.shape):
        raise ValueError(
            f"{name} must be a list, not a matrix of shape {listed.shape}; for x'Ax pass QuadForm.from_matrix(A), "
            "or use trace_cumulant"
        )
    order = alignment.order(vector_labels(values), name)
    return [exact(value) for value in listed.ravel()[slice(None) if order is None else order]]


def _check_that_it_stands_alone(*others: object) -> None:
    if not all(type(value) is int for value in others) or others != (1, 0, 0, 0):
        raise TypeError("a QuadForm brings its own df, nc, sigma and shift, so give none of them beside it")


def form_arguments(weights: object, df: object, nc: object, sigma: object = 0, shift: object = 0) -> tuple[object, ...]:
    """The five arguments of a form, from themselves or from a QuadForm given as the weights."""
    if not isinstance(weights, HasTerms):
        return weights, df, nc, sigma, shift
    _check_that_it_stands_alone(df, nc, sigma, shift)
    return weights._symbolic_arguments()


def term_values(weights: object, dfs: object, ncs: object) -> list[dict[sp.Symbol, sp.Expr]]:
    """One substitution for each term of a form; a single df or nc serves every term."""
    alignment = Alignment()
    listed = _as_list(weights, "weights", alignment)
    columns = {weight: [exact(weights)] if listed is None else listed}
    count = len(columns[weight])
    for symbol, values in ((df, dfs), (nc, ncs)):
        listed = _as_list(values, symbol.name, alignment)
        columns[symbol] = [exact(values)] * count if listed is None else listed
        if len(columns[symbol]) != count:
            raise ValueError(f"{symbol} has {len(columns[symbol])} values but weights has {count}")
    terms = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    terms = [term for term in terms if not (term[df].is_zero and term[nc].is_zero)] or terms
    if any(term[df].is_positive is False for term in terms):
        raise ValueError("df must be positive")
    if any(value.is_negative for value in columns[nc]):
        raise ValueError("nc must not be negative")
    return terms


def sum_over_form(term: sp.Expr, normal: sp.Expr, form: tuple[object, ...], values: dict[sp.Symbol, object]) -> sp.Expr:
    """Sum `term` over a form (weights, df, nc, sigma, shift) and add its `normal` part."""
    weights, dfs, ncs, scale, location = form_arguments(*form)
    common = {symbol: exact(value) for symbol, value in values.items()}
    terms = [term.xreplace(common | row) for row in term_values(weights, dfs, ncs)]
    return sp.Add(*terms, normal.xreplace(common | {sigma: exact(scale), shift: exact(location)}))


FORM = """
    weights : list or QuadForm
        Numbers or symbols. A QuadForm brings all its parameters.
    df, nc : number, symbol or list
        One for all terms, or one for each.
    sigma, shift : number or symbol
        The standard deviation of the normal term, and the constant.
"""

# The public functions name their arguments as users do, which hides the symbols of the same names.
_T = t


@filled(form=FORM)
def cgf(t: object, weights: object, df: object = 1, nc: object = 0, sigma: object = 0, shift: object = 0) -> sp.Expr:
    r"""The cumulant generating function, :math:`K(t) = \log E e^{tQ}`.

    Parameters
    ----------
    t : number or sympy.Expr
        Its argument.
    {form}

    See Also
    --------
    cgf_derivative, cumulant, matrix_cgf

    Notes
    -----
    It is equation (I1) of :doc:`/docs/theory/inversion`, with the shift.

    References
    ----------
    A. M. Mathai and S. B. Provost (1992). Quadratic Forms in Random Variables. Marcel Dekker.

    Examples
    --------
    >>> import sympy as sp
    >>> t, w, k = sp.symbols("t w k")
    >>> qfsym.symbolic.cgf(t, [w], df=2)
    -log(-2*t*w + 1)
    """
    return sum_over_form(TERM, NORMAL, (weights, df, nc, sigma, shift), {_T: t})


@filled(form=FORM)
def cgf_derivative(
    k: object, t: object, weights: object, df: object = 1, nc: object = 0, sigma: object = 0, shift: object = 0
) -> sp.Expr:
    """The derivative :math:`K^{(k)}(t)`.

    Parameters
    ----------
    k, t : number or sympy.Expr
        The order, for which a symbol is a positive integer, and the argument.
    {form}

    See Also
    --------
    cgf, cumulant

    References
    ----------
    A. M. Mathai and S. B. Provost (1992). Quadratic Forms in Random Variables. Marcel Dekker.

    Examples
    --------
    >>> import sympy as sp
    >>> t, w, k = sp.symbols("t w k")
    >>> qfsym.symbolic.cgf_derivative(2, t, [w])
    2*w**2/(-2*t*w + 1)**2
    """
    if exact(k).is_integer is False or exact(k).is_negative:
        raise ValueError(f"k must be a whole number, 0 or more, not {k}")
    if exact(k) == 0:
        return cgf(t, weights, df, nc, sigma, shift)
    if isinstance(weights, HasTerms) and exact(t) == 0 and exact(k).is_Integer:
        _check_that_it_stands_alone(df, nc, sigma, shift)
        if (without_weights := weights._exact_cumulant(int(exact(k)))) is not None:
            return sp.sympify(without_weights)
    normal = sum(sp.KroneckerDelta(exact(k), j) * NORMAL.diff(_T, j) for j in (1, 2))
    return sum_over_form(TERM_DERIVATIVE, normal, (weights, df, nc, sigma, shift), {_T: t, order: k})


@filled(form=FORM)
def characteristic_function(
    t: object, weights: object, df: object = 1, nc: object = 0, sigma: object = 0, shift: object = 0
) -> sp.Expr:
    """:math:`E e^{itQ}`.

    Parameters
    ----------
    t : number or sympy.Expr
        Its argument.
    {form}

    See Also
    --------
    cgf, imhof_integrand

    References
    ----------
    J. P. Imhof (1961). Biometrika 48, 419-426.

    Examples
    --------
    >>> import sympy as sp
    >>> t, w, k = sp.symbols("t w k")
    >>> qfsym.symbolic.characteristic_function(t, [w], df=2)
    1/(-2*I*t*w + 1)
    """
    return sp.exp(cgf(sp.I * exact(t), weights, df, nc, sigma, shift))
