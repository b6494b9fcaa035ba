"""Cumulants and moments, from the weights or from traces."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import sympy as sp

from qfsym.foundation.containers import unwrapped
from qfsym.foundation.docstrings import filled
from qfsym.symbolic import form
from qfsym.symbolic.form import FORM, cgf_derivative, exact

# A cumulant is linear in sum(df weight^order) and sum(nc weight^order), which traces also give.
central_sum, noncentral_sum = sp.symbols("central_sum noncentral_sum", real=True)
CUMULANT_FROM_SUMS = form.TERM_DERIVATIVE.xreplace(
    {form.t: 0, form.weight: 1, form.df: central_sum, form.nc: noncentral_sum}
)

# Leibniz's rule on M' = K' M: moment(order) is the sum over index < order of these terms.
index = sp.Symbol("index", nonnegative=True, integer=True)
lower_moment, matching_cumulant = sp.symbols("lower_moment matching_cumulant", real=True)
MOMENT_TERM = sp.binomial(form.order - 1, index) * matching_cumulant * lower_moment


Matrix: TypeAlias = sp.MatrixBase | sp.MatrixExpr | Iterable[object]


@filled(form=FORM)
def cumulant(
    k: object, weights: object, df: object = 1, nc: object = 0, sigma: object = 0, shift: object = 0
) -> sp.Expr:
    r"""The cumulant :math:`\kappa_k = K^{(k)}(0)`.

    Parameters
    ----------
    k : number or sympy.Expr
        The order.
    {form}

    See Also
    --------
    moment, trace_cumulant

    References
    ----------
    A. M. Mathai and S. B. Provost (1992). Quadratic Forms in Random Variables. Marcel Dekker.

    Examples
    --------
    >>> import sympy as sp
    >>> t, w, k = sp.symbols("t w k")
    >>> qfsym.symbolic.cumulant(k, [w])
    2**(k - 1)*w**k*factorial(k - 1)
    """
    return cgf_derivative(k, 0, weights, df, nc, sigma, shift)


def moments_from_cumulants(cumulants: Sequence[object]) -> list[sp.Expr]:
    """The moments about 0 of order 0 to n.

    Parameters
    ----------
    cumulants : list
        Those of order 1 to n.

    See Also
    --------
    moment, cumulant

    Examples
    --------
    >>> import sympy as sp
    >>> t, w, k = sp.symbols("t w k")
    >>> qfsym.symbolic.moments_from_cumulants([0, w, 0, 0])
    [1, 0, w, 0, 3*w**2]
    """
    moments = [sp.S.One]
    for order in range(1, len(cumulants) + 1):
        terms = (
            MOMENT_TERM.subs({form.order: order, index: i}).xreplace(
                {matching_cumulant: exact(cumulants[order - i - 1]), lower_moment: moments[i]}
            )
            for i in range(order)
        )
        moments.append(sp.expand(sp.Add(*terms)))
    return moments


@filled(form=FORM)
def moment(
    k: int | sp.Expr, weights: object, df: object = 1, nc: object = 0, sigma: object = 0, shift: object = 0
) -> sp.Expr:
    """The moment :math:`E Q^k`.

    Parameters
    ----------
    k : number or sympy.Expr
        The order. For a symbol, the derivative of the generating function is left unevaluated.
    {form}

    See Also
    --------
    cumulant, mixed_moment

    References
    ----------
    A. M. Mathai and S. B. Provost (1992). Quadratic Forms in Random Variables. Marcel Dekker.

    Examples
    --------
    >>> import sympy as sp
    >>> t, w, k = sp.symbols("t w k")
    >>> qfsym.symbolic.moment(3, [w])
    15*w**3
    """
    k = exact(k)
    if not k.is_number:
        t = sp.Dummy("t")
        generating = sp.exp(form.cgf(t, weights, df, nc, sigma, shift))
        return sp.Subs(sp.Derivative(generating, (t, k)), t, 0)
    if not k.is_integer or k < 0:
        raise ValueError(f"k must be a whole number, 0 or more, not {k}")
    cumulants = [cumulant(j, weights, df, nc, sigma, shift) for j in range(1, k + 1)]
    return moments_from_cumulants(cumulants)[-1]


def trace_cumulant(k: int | sp.Expr, A: Matrix, mean: Matrix | None = None, cov: object = None) -> sp.Expr:
    """A cumulant of :math:`x^T A x` for a normal :math:`x`, from traces instead of eigenvalues.

    Parameters
    ----------
    k : number or sympy.Expr
        The order.
    A, mean, cov : matrix
        Lists, arrays, SymPy's matrices or its matrix symbols. `A` may also be a QuadForm.

    See Also
    --------
    cumulant, mixed_moment

    References
    ----------
    A. M. Mathai and S. B. Provost (1992). Quadratic Forms in Random Variables. Marcel Dekker.

    Examples
    --------
    >>> import sympy as sp
    >>> t, w, k = sp.symbols("t w k")
    >>> qfsym.symbolic.trace_cumulant(2, [[1, w], [w, 1]])
    4*w**2 + 4
    """
    if isinstance(A, form.HasTerms):
        if mean is not None or cov is not None:
            raise TypeError("a QuadForm brings its own mean and cov, so give neither beside it")
        return cumulant(k, A)
    k = exact(k)
    square = as_matrix(A)
    symmetric = (square + square.T) / 2
    product = symmetric if cov is None else symmetric * as_matrix(cov)
    sums = {form.order: k, central_sum: sp.trace(product**k), noncentral_sum: sp.S.Zero}
    if mean is not None:
        centre = as_matrix(mean)
        sums[noncentral_sum] = sp.trace(centre.T * product ** (k - 1) * symmetric * centre)
    return CUMULANT_FROM_SUMS.xreplace(sums)


def as_matrix(values: object) -> sp.MatrixBase:
    if isinstance(values, sp.MatrixExpr):
        return values
    return sp.Matrix(np.frompyfunc(exact, 1, 1)(np.array(unwrapped(values, "a matrix"), dtype=object)).tolist())


def cumulant_equations(cgf: sp.Expr, t: sp.Symbol, cumulants: Sequence[object]) -> list[sp.Eq]:
    """The family's cumulants on the left, and the given ones on the right."""
    if not isinstance(t, sp.Symbol) or not (derivative := exact(cgf)).has(t):
        raise ValueError(f"cgf must be an expression in the symbol t, but it does not depend on {t}")
    equations = []
    for target in cumulants:
        derivative = derivative.diff(t)
        if target is not None:
            value = derivative.subs(t, 0)
            value = sp.limit(derivative, t, 0) if value.has(sp.nan, sp.zoo) else value
            equations.append(sp.Eq(value, exact(target), evaluate=False))
    return equations


def match_cumulants(
    cgf: sp.Expr, t: sp.Symbol, parameters: Sequence[sp.Symbol], cumulants: Sequence[object]
) -> list[dict[sp.Symbol, sp.Expr]]:
    """The parameters for which a family has the given cumulants.

    Parameters
    ----------
    cgf : sympy.Expr
        The family's cumulant generating function.
    t : sympy.Symbol
        Its variable.
    parameters : list of sympy.Symbol
        The unknowns.
    cumulants : list
        Those of order 1, 2, ..., as symbols or numbers. None leaves one unmatched.

    Returns
    -------
    list of dict
        Every solution, as ``sympy.solve`` gives them with ``dict=True``.

    See Also
    --------
    cumulant, Approximation

    Examples
    --------
    >>> import sympy as sp
    >>> t, shape, scale, k1, k2 = sp.symbols("t shape scale k1 k2")
    >>> qfsym.symbolic.match_cumulants(-shape * sp.log(1 - scale * t), t, [shape, scale], [k1, k2])
    [{scale: k2/k1, shape: k1**2/k2}]
    """
    parameters = [exact(unknown) for unknown in parameters]
    differences = [equation.lhs - equation.rhs for equation in cumulant_equations(cgf, t, cumulants)]
    if absent := [str(unknown) for unknown in parameters if not sp.Tuple(*differences).has(unknown)]:
        raise ValueError(f"the cumulants that are matched do not depend on {', '.join(absent)}")
    return sp.solve(differences, list(parameters), dict=True)
