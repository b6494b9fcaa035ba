import numpy as np
import pytest
import sympy as sp
from scipy import stats

from paper_tables.independent import one_factor_probability
from qfsym import AccuracyWarning, QuadForm, sas
from qfsym.sas import newton

a, b, eta = sp.symbols("a b eta")
# (X, X + Y) for gamma variables, so that X given the sum is a beta variable, and the saddlepoint exact.
SUM = sas.Family(-2 * sp.log(1 - a - b) - 3 * sp.log(1 - b), [a, b], [a + b < 1, b < 1])
WISHART = sas.MultivariateGamma(20, 0.4 * np.eye(3) + 0.6)


def agrees(result, expected, bias=0.0):
    assert result.converged
    assert result.failures == 0
    assert abs(result.value - expected) <= 4 * result.stderr + bias


def above_half(u):
    return u[:, 0] > 5


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"proposal": "normal"},
        {"parameterization": "mean"},
        {"parameterization": ([eta], [sp.sinh(eta) / 2])},
        {"parameterization": "canonical", "df": 2},
        {"method": "metropolis"},
    ],
)
def test_conditional_probability_is_the_beta_tail(options):
    result = sas.probability(SUM, above_half, {1: 10}, 0.03, rng=1, **options)
    agrees(result, stats.beta.sf(0.5, 2, 3))
    assert result.interval[1] - result.value <= 0.03 * result.value
    assert result.trace[-1].tolist() == [result.draws, result.value, result.stderr]


@pytest.mark.parametrize("method", ["importance", "metropolis"])
def test_conditional_expectation(method):
    agrees(sas.expectation(SUM, lambda u: 1e9 + u[:, 0], {1: 10}, None, 0.03, rng=1, method=method), 1e9 + 4)


def test_multivariate_gamma_against_the_one_factor_integral():
    result = sas.probability(WISHART, lambda u: (u > 13).all(axis=1), {2: 13}, 0.03, rng=1)
    agrees(result, one_factor_probability(20, 0.6, 2, [13], 13), 3e-4)


def test_one_quadratic_form_against_quadform():
    weights = np.linspace(1, 2, 20)
    result = sas.probability(sas.JointQuadForms([np.diag(weights)]), lambda u: u[:, 0] > 35, rtol=0.04, rng=1)
    agrees(result, QuadForm(weights).sf(35), 1e-3)


@pytest.mark.parametrize(
    "sign, x, tail", [(1, 40, stats.gamma.sf), (1, 500, stats.gamma.sf), (-1, 1e-4, stats.gamma.cdf)]
)
def test_toward_reaches_rare_events(sign, x, tail):
    family = sas.Family(-3 * sp.log(1 - a), a)
    result = sas.probability(family, lambda u: sign * (u[:, 0] - x) > 0, rtol=0.03, rng=1, toward=[x])
    agrees(result, tail(x, 3))
    assert result.draws < 100_000


def test_dimension_20():
    family = sas.MultivariateGamma(30, np.eye(20))
    agrees(sas.probability(family, lambda u: u.sum(axis=1) > 290, {0: 20}, 0.08, rng=1), stats.gamma.sf(290, 285))


def test_a_seed_reproduces_and_progress_shows(capsys):
    first, second = (sas.probability(SUM, above_half, {1: 10}, 0.1, rng=7, progress=shown) for shown in (False, True))
    assert first == second
    assert "draws" in capsys.readouterr().err


def test_warnings_say_what_to_try():
    with pytest.warns(AccuracyWarning, match="toward="):
        nothing = sas.probability(SUM, lambda u: u[:, 0] > 1e9, max_draws=3000, rng=1)
    assert not nothing.converged
    assert nothing.value == 0 < nothing.interval[1]
    with pytest.warns(AccuracyWarning, match="cap of 2500"):
        assert sas.probability(SUM, above_half, {1: 10}, 1e-4, max_draws=2500, rng=1).draws == 2500
    with pytest.warns(AccuracyWarning) as caught:
        sas.probability(
            SUM, lambda u: u[:, 0] < 1, proposal="normal", parameterization="canonical", max_draws=50_000, rng=1
        )
    assert any("heavy weights" in str(warning.message) for warning in caught)


def test_solver_failures_are_counted_not_taken_for_zero_weight(monkeypatch):
    monkeypatch.setattr(newton, "_MAX_ITERATIONS", 5)
    with pytest.warns(AccuracyWarning, match="solver failed"):
        result = sas.probability(SUM, above_half, rtol=0.5, rng=1, parameterization="mean")
    assert result.failures > 0
    assert not result.converged


@pytest.mark.parametrize(
    "arguments, error, message",
    [
        ({"given": {5: 1}}, ValueError, "index in given"),
        ({"given": {1: -1}}, ValueError, "not inside the support"),
        ({"given": {0: 1, 1: 2}}, ValueError, "every coordinate"),
        ({"toward": [-1, 3]}, ValueError, "toward"),
        ({"event": lambda u: u[:, 0]}, TypeError, "booleans"),
        ({"event": lambda u: u > 1}, ValueError, "one value for each"),
        ({"confidence": 95}, ValueError, "confidence"),
        ({"rtol": 0}, ValueError, "rtol"),
    ],
)
def test_bad_input(arguments, error, message):
    with pytest.raises(error, match=message):
        sas.probability(SUM, **{"event": above_half} | arguments)
