"""Closed forms and expansions, against the oracle."""

import math

import mpmath
import pytest
import sympy as sp

from qfsym import QuadForm, symbolic

x = sp.Symbol("x", real=True)


def value(formula, point):
    return mpmath.mpf(str(formula.subs(x, point).evalf(70)))


@pytest.mark.parametrize(
    ("weights", "df"),
    [(["0.6", "0.3", "0.1"], 2), ([2, -1, "1/3"], [4, 6, 2]), ([-1, -2], [2, 8]), ([1, 1, 3, 0], [1, 3, 2, 1])],
)
def test_the_closed_form(weights, df, digits):
    form = QuadForm(weights, df) - 1
    for point in (-9, -1, sp.Rational(-1, 3), 500):
        digits(value(symbolic.sf(x, form), point), form.sf(point, dps=50), 49)


def test_symbols_of_either_sign():
    a, b = sp.symbols("a b", real=True)
    for point in (-2, 3):
        found = symbolic.sf(x, [a, b], 2).subs({a: 2, b: -1, x: point})
        assert float(found) == pytest.approx(QuadForm([2, -1], 2).sf(point), rel=1e-12)


@pytest.mark.parametrize("terms", [1, 2, 5])
@pytest.mark.parametrize(
    ("form", "side", "near", "nearer"),
    [
        (QuadForm([1, 2, -3], [3, 1, 2], [2, 0, 1], sigma=1), "upper", 10**5, 10**6),
        (QuadForm([-1, "1/2"], ["0.7", 1]), "lower", -(10**4), -(10**5)),
        (QuadForm([2, 1, "1/5"], [1, 2, "1/2"], [1, 0, 3]), "lower", sp.Rational(1, 10**4), sp.Rational(1, 10**5)),
        (QuadForm([-2, -1]), "upper", sp.Rational(-1, 10**4), sp.Rational(-1, 10**5)),
    ],
)
def test_the_order_of_the_error(form, side, near, nearer, terms, digits):
    expansion, tail = symbolic.tail_expansion(x, form, side=side, terms=terms), form.sf if side == "upper" else form.cdf
    first, second = (abs(value(expansion, point) / tail(point, dps=50) - 1) for point in (near, nearer))
    assert math.log10(first / second) == pytest.approx(terms, abs=0.02)


@pytest.mark.parametrize("terms", [1, 2, 3, 6])
@pytest.mark.parametrize(
    ("form", "side", "sign"),
    [
        (QuadForm([2, 1, -3], [3, 1, 2], [5, 2, 1], sigma=1, shift=4), "upper", 1),
        (QuadForm([-1, "1/2"], ["0.7", 1], ["1/2", 0]), "lower", -1),
    ],
)
def test_the_order_of_the_error_with_a_noncentral_leader(form, side, sign, terms, digits):
    expansion, tail = symbolic.tail_expansion(x, form, side=side, terms=terms), form.sf if side == "upper" else form.cdf
    first, second = (abs(value(expansion, sign * 10**k) / tail(sign * 10**k, dps=50) - 1) for k in (8, 10))
    assert math.log10(first / second) == pytest.approx(terms, abs=0.02)


def test_a_symbol_for_the_leading_noncentrality():
    general = symbolic.tail_expansion(900, [2, 1], nc=["d", 1], terms=3)
    particular = symbolic.tail_expansion(900, [2, 1], nc=[3, 1], terms=3)
    assert float(general.subs("d", 3) / particular) == pytest.approx(1)


def test_symbolic_weights_and_df():
    a, b, nu = sp.symbols("a b nu", positive=True)
    for side in ("upper", "lower"):
        general = symbolic.tail_expansion(7, [a, b], [nu, 1], [0, b], side, 3).subs({a: 3, b: 2, nu: 5})
        assert float(general) == pytest.approx(float(symbolic.tail_expansion(7, [2, 3], [1, 5], [2, 0], side, 3)))


def test_refusals():
    with pytest.raises(ValueError, match="even"):
        symbolic.sf(x, [2, 1], [2, 1])
    with pytest.raises(ValueError, match="normal term"):
        symbolic.tail_expansion(x, QuadForm([1], sigma=1), side="lower")
