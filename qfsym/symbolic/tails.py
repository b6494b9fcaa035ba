"""Tails as formulas. Each comes from expanding the inversion integrand at one of its singularities."""

from collections.abc import Callable

import numpy as np
import sympy as sp

from qfsym.foundation import power_series
from qfsym.foundation.inputs import one_of, whole_number
from qfsym.symbolic import form
from qfsym.symbolic.form import GAP, TERM, cgf, cgf_derivative, exact, form_arguments, term_values
from qfsym.symbolic.inversion import AT_INFINITY, GAMMA_SHAPE, u

Term = tuple[sp.Expr, sp.Expr, sp.Expr]  # weight, df, nc

_MOST_TERMS = 200  # a chosen cap, so that a mistyped count is an error and not a long wait
_ROUNDOFF = 1e-13  # An eigenvalue solver separates equal eigenvalues by up to this relative amount.

# One term's K is _CONSTANT + _RESIDUE / gap - GAMMA_SHAPE log(gap).
_IN_THE_GAP = sp.expand(TERM.subs(GAP, form.gap).subs(form.t, sp.solve(GAP - form.gap, form.t)[0]))
_CONSTANT, _RESIDUE = _IN_THE_GAP.as_independent(form.gap)[0], _IN_THE_GAP.coeff(form.gap, -1)


def _terms(weights: object, df: object, nc: object) -> tuple[list[Term], sp.Expr, sp.Expr]:
    """The terms, sigma and the shift of a form. Equal weights are merged, and zero weights are dropped."""
    *columns, sigma, shift = form_arguments(weights, df, nc)
    merged: dict[sp.Expr, tuple[sp.Expr, sp.Expr]] = {}
    for row in term_values(*columns):
        if row[form.weight] != 0:
            before = merged.get(row[form.weight], (sp.S.Zero, sp.S.Zero))
            merged[row[form.weight]] = before[0] + row[form.df], before[1] + row[form.nc]
    if not merged:
        raise ValueError("the form needs a weight that is not zero")
    return [(weight, *sizes) for weight, sizes in merged.items()], exact(sigma), exact(shift)


def _with_ties(terms: list[Term]) -> list[Term]:
    """Merge weights that are doubles and differ only by round-off.

    If they were kept apart, the expansion would hold only from x = 1e16 on.
    """
    doubles = sorted(
        (term for term in terms if term[0].is_Rational and sp.Rational(float(term[0])) == term[0]),
        key=lambda term: term[0],
    )
    merged = doubles[:1]
    for weight, df, nc in doubles[1:]:
        if weight - merged[-1][0] <= _ROUNDOFF * abs(weight):
            merged[-1] = merged[-1][0], merged[-1][1] + df, merged[-1][2] + nc
        else:
            merged.append((weight, df, nc))
    return terms if len(merged) == len(doubles) else [term for term in terms if term not in doubles] + merged


def _negated(terms: list[Term]) -> list[Term]:
    return [(-weight, df, nc) for weight, df, nc in terms]


def _exponential_series(coefficient: Callable[[int], sp.Expr], count: int) -> list[sp.Expr]:
    """The first `count` coefficients, from order 0, of exp(sum of coefficient(k) g^k over k >= 1)."""
    logarithm = np.array([sp.S.Zero, *map(coefficient, range(1, count))])
    return list(map(sp.factor_terms, power_series.exponential(logarithm)))


def _at_a_pole(x: sp.Expr, terms: list[Term], index: int, sigma: sp.Expr, count: int) -> sp.Expr:
    """The tail's expansion at the pole of one term, by (C8).

    In that term's gap g, the integrand is the term's own transform times a power series. We invert it term by term.
    """
    weight, df, nc = terms[index]
    (pole,) = sp.solve(GAP, form.t)
    pole, others = pole.subs(form.weight, weight), [*terms[:index], *terms[index + 1 :]]
    rest = (*([term[k] for term in others] for k in range(3)), sigma)
    series = _exponential_series(
        lambda k: sp.factor_terms(cgf_derivative(k, pole, *rest) * (-pole) ** k) / sp.factorial(k) + sp.Rational(1, k),
        count,
    )
    y, height = x * pole, sp.Mul(*(sp.exp(part) for part in sp.Add.make_args(cgf(pole, *rest))))
    own = {form.df: df, form.nc: nc}
    power, residue, level = (part.xreplace(own) for part in (GAMMA_SHAPE, _RESIDUE, _CONSTANT))
    if nc == 0:
        inverses = (h * y ** (power - 1 - k) / sp.gamma(power - k) for k, h in enumerate(series))
        return height * sp.exp(-y) * sp.Add(*inverses)
    # (C9), collected in powers of the root of y.
    root, scale = sp.sqrt(y), sp.sqrt(residue)
    inverses = (
        sp.Add(*(series[k] * scale**k * _hankel(n - k, power - 1 - k) / (2 * scale) ** (n - k) for k in range(n + 1)))
        / root**n
        for n in range(count)
    )
    leading = sp.exp(level - y + 2 * scale * root) * (root / scale) ** (power - 1) / (2 * sp.sqrt(sp.pi * scale * root))
    return height * leading * sp.Add(*inverses)


def _hankel(j: int, order: sp.Expr) -> sp.Expr:
    """The coefficient of z^-j in sqrt(2 pi z) exp(-z) I(order, z), by DLMF 10.40.1."""
    return sp.rf(sp.S.Half - order, j) * sp.rf(sp.S.Half + order, j) / (2**j * sp.factorial(j))


def _at_the_end(x: sp.Expr, terms: list[Term], count: int) -> sp.Expr:
    """The lower tail's expansion near 0, for positive weights.

    The Laplace transform is a series in 1 / s, and each s^-(a + 1) inverts to x^a / a!.
    """

    def derivative(k: int) -> sp.Expr:
        at_zero = AT_INFINITY.diff(u, k).subs(u, 0)
        return sp.Add(*(at_zero.xreplace({form.weight: w, form.df: df, form.nc: nc}) for w, df, nc in terms))

    shape = sum(GAMMA_SHAPE.subs(form.df, df) for _, df, _ in terms)
    series = _exponential_series(lambda k: derivative(k) / sp.factorial(k), count)
    height = sp.Mul(*(sp.exp(part) for part in sp.Add.make_args(derivative(0))))
    return height * sp.Add(*(h * x ** (shape + k) / sp.gamma(shape + k + 1) for k, h in enumerate(series)))


def sf(x: object, weights: object, df: object = 1) -> sp.Expr:
    r"""The upper tail in closed form, for central terms of even df: the sum of the integrand's residues.

    Parameters
    ----------
    x : number or sympy.Expr
        The point. Unless its sign is known, the result is piecewise.
    weights : list or QuadForm
        Of either sign. Weights that are written differently are taken to be different.
    df : int or list of int
        Even, once equal weights are merged.

    See Also
    --------
    tail_expansion

    References
    ----------
    A. M. Mathai and S. B. Provost (1992). Quadratic Forms in Random Variables. Marcel Dekker.

    Examples
    --------
    >>> import sympy as sp
    >>> qfsym.symbolic.sf(sp.Symbol("x", positive=True), [2, 1], df=2)
    -exp(-x/2) + 2*exp(-x/4)
    """
    terms, sigma, shift = _terms(weights, df, 0)
    orders = [GAMMA_SHAPE.subs(form.df, count) for _, count, _ in terms]  # the order of each term's pole
    if sigma != 0 or any(nc != 0 for _, _, nc in terms) or not all(order.is_Integer for order in orders):
        raise ValueError(
            "a closed form needs central terms whose df are even numbers, and no normal term; see tail_expansion"
        )

    def residues(y: sp.Expr, signed: list[Term]) -> sp.Expr:
        return sp.Add(
            *(
                sp.Piecewise((_at_a_pole(y, signed, index, sp.S.Zero, int(orders[index])), weight > 0), (0, True))
                for index, (weight, _, _) in enumerate(signed)
                if not weight.is_negative
            )
        )

    offset = exact(x) - shift
    return sp.Piecewise((residues(offset, terms), offset >= 0), (1 - residues(-offset, _negated(terms)), True))


def tail_expansion(
    x: object, weights: object, df: object = 1, nc: object = 0, side: str = "upper", terms: int = 1
) -> sp.Expr:
    r"""The first terms of a tail's expansion, far out or next to the end of the support.

    Far out, the relative error is of order :math:`|x|^{-\text{terms}}`, or :math:`|x|^{-\text{terms}/2}` if the leading
    term is noncentral. The expansion becomes accurate once x is large beside nc, 1 / nc and the square of the largest
    weight over its distance from the next.
    Next to the end of a definite form, the error is of order :math:`|x|^{\text{terms}}`.

    Parameters
    ----------
    x : number or sympy.Expr
        The point.
    weights : list or QuadForm
        Of either sign. Where symbols leave it open, a weight counts as positive, and the first as the largest.
    df, nc : number or list
        One for all terms, or one for each. A symbol for the leading nc counts as positive.
    side : {"upper", "lower"}
        :math:`P(Q > x)` or :math:`P(Q \le x)`.
    terms : int
        How many.

    See Also
    --------
    sf

    Notes
    -----
    :doc:`/docs/theory/calculus` derives it.

    Examples
    --------
    >>> import sympy as sp
    >>> x = sp.Symbol("x", positive=True)
    >>> sp.expand(qfsym.symbolic.tail_expansion(x, [2, 1], df=2, side="lower", terms=2))
    -x**3/64 + x**2/16
    """
    listed, sigma, shift = _terms(weights, df, nc)
    listed = _with_ties(listed)
    count, offset = whole_number(terms, "terms", 1, _MOST_TERMS), exact(x) - shift
    is_upper = one_of(side, "side", ("upper", "lower")) == "upper"
    leading = [
        index
        for index, (weight, _, _) in enumerate(listed)
        if bool(weight.is_negative or (weight.is_positive is None and weight.could_extract_minus_sign())) != is_upper
    ]
    if not is_upper:
        listed, offset = _negated(listed), -offset
    if not leading:
        if sigma != 0:
            raise ValueError(f"the {side} tail is that of the normal term, which has no such expansion")
        return _at_the_end(-offset, _negated(listed), count)
    top = next(i for i in leading if not any((listed[j][0] - listed[i][0]).is_positive for j in leading))
    return _at_a_pole(offset, listed, top, sigma, count)
