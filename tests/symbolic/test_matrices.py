"""Forms in matrices of symbols, against printed trace formulas and direct expansion."""

import itertools

import pytest
import sympy as sp
from sympy import Trace as tr

from qfsym import QuadForm, symbolic

A, B, C, D, S = (sp.MatrixSymbol(name, 2, 2) for name in "ABCDS")
MU = sp.MatrixSymbol("mu", 2, 1)
VALUES = dict(
    zip(
        (A, B, C, D),
        map(sp.Matrix, ([[1, 2], [0, -1]], [[3, 1], [1, 0]], [[0, 1], [4, 2]], [[2, -1], [3, 1]])),
        strict=True,
    )
)
MEAN, FACTOR = sp.Matrix([1, -2]), sp.Matrix([[2, 0], [1, 3]])


def test_the_printed_trace_formulas():
    """Magnus (1978)."""
    three = tr(A) * tr(B) * tr(C) + 2 * (tr(A) * tr(B * C) + tr(B) * tr(A * C) + tr(C) * tr(A * B)) + 8 * tr(A * B * C)
    four = tr(A) * tr(B) * tr(C) * tr(D) + 16 * (tr(A * B * C * D) + tr(A * B * D * C) + tr(A * C * B * D))
    for pair in itertools.combinations((A, B, C, D), 2):
        first, second = (M for M in (A, B, C, D) if M not in pair)
        four += 2 * tr(sp.MatMul(*pair)) * (tr(first) * tr(second) + tr(first * second))
    for M in (A, B, C, D):
        four += 8 * tr(M) * tr(sp.MatMul(*(other for other in (A, B, C, D) if other != M)))
    with sp.assuming(*map(sp.Q.symmetric, (A, B, C, D))):
        found = [symbolic.mixed_moment([A, B, C, D][:count], [1] * count) for count in (2, 3, 4)]
    assert found == [sp.expand(known, deep=True) for known in (tr(A) * tr(B) + 2 * tr(A * B), three, four)]


@pytest.mark.parametrize("powers", [(1, 1), (1, 1, 1), (1, 1, 1, 1), (3, 0, 2), (0,)])
def test_direct_expansion(powers):
    z = sp.symbols("z:2")
    x, symbols = MEAN + FACTOR * sp.Matrix(z), (A, B, C, D)[: len(powers)]
    product = sp.Poly(sp.prod((x.T * VALUES[M] * x)[0] ** p for M, p in zip(symbols, powers, strict=True)), *z)
    true = sum(c * sp.prod(0 if k % 2 else sp.factorial2(k - 1) for k in ks) for ks, c in product.terms())
    assert symbolic.mixed_moment([VALUES[M].tolist() for M in symbols], powers, [1, -2], FACTOR * FACTOR.T) == true
    in_traces = symbolic.mixed_moment(symbols, powers, MU, S)
    assert in_traces.subs(VALUES | {MU: MEAN, S: FACTOR * FACTOR.T}).doit() == true


@pytest.mark.parametrize("cov", [FACTOR * FACTOR.T, sp.ones(2, 2)])
def test_the_cgf_is_that_of_the_eigenvalues(cov):
    t, a = sp.symbols("t a")
    true = QuadForm.from_matrix(VALUES[A], MEAN, cov).cgf("1/100", dps=30)
    explicit = symbolic.matrix_cgf(t, [[a, 2], [0, -1]], MEAN, cov).subs(a, 1)
    general = symbolic.matrix_cgf(t, A, MU, S).subs({A: VALUES[A], MU: MEAN, S: cov})
    for formula in (explicit, general):
        value = formula.subs(t, sp.Rational(1, 100)).replace(sp.Identity, sp.eye).doit()
        assert abs(value.evalf(40) - sp.Float(str(true), 40)) < 1e-28


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([A], [-1]), "whole"),
        (([A, B], [1]), "one power"),
        (([A, B, C], [9] * 3), "too long"),
        (([A], [1], [1, 2, 3]), "mean"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        symbolic.mixed_moment(*arguments)
