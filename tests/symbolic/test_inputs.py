"""Text, matrices and ties, as arguments of the formulas."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import stats

from qfsym import QuadForm, sas, symbolic

t, x = sp.Symbol("t"), sp.Symbol("x", positive=True)
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]
TIED = TURN * [8, 8, 8, 8, 8, 8, 8, 0] @ TURN.T


@pytest.mark.parametrize(
    "call",
    [
        lambda text: symbolic.cgf(t, [text]),
        lambda text: symbolic.cgf(text, [1]),
        lambda text: symbolic.cgf(t, [1], shift=(text,)),
        lambda text: symbolic.trace_cumulant(2, [[text]]),
        lambda text: symbolic.match_cumulants(t, t, [text], [1]),
        lambda text: symbolic.pearson_difference_pdf(text, 2, 2, 1, 1),
        lambda text: sas.Family(t**2, t).pstar(0, parameterization=([t], [text])),
    ],
)
def test_text_is_never_run(call, tmp_path):
    with pytest.raises((ValueError, TypeError)):
        call(f"open({str(tmp_path / 'ran')!r}, 'w').close() or 1")
    assert not list(tmp_path.iterdir())


def test_text_is_parsed():
    a, w = sp.symbols("a w_1")
    expected = a + sp.sqrt(2) + sp.Rational(1, 10) + w**2 * sp.pi + sp.Rational(1, 3) + sp.E
    assert symbolic.cumulant(1, ["a", "sqrt(2)", "0.1", "pi*w_1^2", "Rational(1, 3)", "E"]) == expected


@pytest.mark.parametrize(
    "matrix", [sp.Matrix([[2, 1], [1, 2]]), np.eye(2), [[2, 1], [1, 2]], sp.MatrixSymbol("A", 2, 2)]
)
def test_a_matrix_is_no_list_of_weights(matrix):
    with pytest.raises(ValueError, match="from_matrix"):
        symbolic.cumulant(1, matrix)
    assert symbolic.cumulant(1, sp.Matrix([2, 1])) == 3


@pytest.mark.parametrize(
    "form",
    [
        QuadForm.from_matrix(8 * np.eye(8) - 1),
        QuadForm.from_matrix(TIED),
        QuadForm.from_matrix(TIED.astype(np.float32)),
        QuadForm.from_matrix(TIED, mean=TURN[:, -1]),
        QuadForm(np.linalg.eigvalsh(TIED)[1:]),
        QuadForm.from_matrix(4 * np.eye(4) - 1) * 2 + QuadForm([8], df=4),
    ],
)
def test_tied_eigenvalues_are_one_weight(form):
    value = symbolic.tail_expansion(x, form, terms=2).subs(x, 4000)
    assert float(value) == pytest.approx(stats.chi2.sf(500, 7), rel=1e-3, abs=0)


def test_an_integer_matrix_gives_exact_results():
    form = QuadForm.from_matrix([[2, 1], [1, 3]], mean=[1, 0])
    assert symbolic.moment(2, form) is sp.Integer(7**2 + 2 * 15 + 4 * 5)
    assert sp.simplify(symbolic.sf(x, QuadForm.from_matrix(3 * np.eye(3) - 1)) - sp.exp(-x / 6)) == 0
    assert symbolic.cgf(t, form).has(sp.Float)  # irrational weights do not pass for fractions


@pytest.mark.parametrize("shapes", [("3.3", "2.4"), (2, 2), (6, 2)])
@pytest.mark.parametrize(("kind", "form"), [("pdf", "U"), ("pdf", "1F1"), ("cdf", "series"), ("cdf", "integral")])
def test_the_convolution_at_its_join_with_whole_shapes_and_lambdified(shapes, kind, form):
    q, nu = sp.Symbol("q", real=True), sp.Symbol("nu", positive=True)
    function, true = getattr(symbolic, f"pearson_difference_{kind}"), getattr(QuadForm(["1.5", "-0.7"], shapes), kind)
    formula = function(q, *shapes, "1.5", "0.7", form=form)
    compiled = sp.lambdify(q, formula, "mpmath")
    with mpmath.workdps(20):
        found = [float(compiled(mpmath.mpf(point))) for point in (-1, 0, 2)]
    found.append(float(formula.subs(q, 0)))
    found.append(float(function(2, nu, shapes[1], "1.5", "0.7", form=form).subs(nu, sp.Rational(shapes[0])).evalf(12)))
    assert found == pytest.approx(true([-1, 0, 2, 0, 2]), rel=1e-10, abs=0)
    if form == "U":
        with np.errstate(all="ignore"):
            found = sp.lambdify(q, formula)(np.array([-1.0, 0, 2]))
        assert found.dtype == float and found == pytest.approx(true([-1, 0, 2]), rel=1e-10, abs=0)
