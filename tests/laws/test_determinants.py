"""Tails from determinants, against eigenvalues that are known or dense."""

import pickle
import re
from unittest.mock import Mock

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import signal, sparse, stats

import qfsym
from qfsym import NotApplicableError, QuadForm, Ratio
from validation import determinants


def chain(size):
    """Neighbours on a path, and their eigenvalues."""
    neighbours = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(size, size))
    return neighbours, 2 * np.cos(np.pi * np.arange(1, size + 1) / (size + 1))


@pytest.mark.parametrize("columns", [0, 4])
def test_durbin_watson_against_dense_eigenvalues(columns, monkeypatch):
    monkeypatch.setattr("qfsym.stats.autocorrelation._by_eigenvalues", lambda *_: pytest.fail("it fell back"))
    rng, size = np.random.default_rng(0), 1500
    X = np.column_stack([np.ones(size), np.arange(size), rng.normal(size=(size, 2))])[:, :columns]
    steps = np.diff(np.linalg.qr(X, mode="complete")[0][:, columns:], axis=0)
    values = np.linalg.eigvalsh(steps.T @ steps)
    for rho in (0, 0.05, 0.2, 0.5, 0.7, -0.7, 1):
        y = signal.lfilter([1], [1, -rho], rng.normal(size=size))
        found = qfsym.stats.durbin_watson(y, X, "greater" if rho >= 0 else "less")
        true = QuadForm(np.sign(rho + 0.01) * (values - found.statistic)).logcdf(0)
        assert found.logpvalue == pytest.approx(true, abs=1e-10 if rho < 1 else 1e-7)


def test_durbin_watson_beyond_eigenvalues():
    size = 100_000
    y = signal.lfilter([1], [1, -0.05], np.random.default_rng(0).normal(size=size))
    found = qfsym.stats.durbin_watson(y, np.ones(size), "two-sided")
    true = QuadForm(4 * np.sin(np.pi * np.arange(1, size) / (2 * size)) ** 2 - found.statistic).logcdf(0)
    assert found.logpvalue == pytest.approx(np.log(2) + true, rel=1e-10)
    with pytest.raises(NotApplicableError, match="eigenvalues"):
        qfsym.stats.durbin_watson(y, np.ones(size), method="liu")


def test_a_large_sparse_model():
    neighbours, values = chain(21_000)
    precision, true = sparse.eye_array(21_000) - 0.4 * neighbours, QuadForm(values / (1 - 0.4 * values), shift=3)
    form = pickle.loads(pickle.dumps(QuadForm.from_matrix(neighbours, precision=precision, const=3)))
    x = true.isf(1e-40)
    found, right = ([q.logsf(x), q.logpdf(x), q.ppf(0.01), q.mean(), q.var(), q.cgf(0.01)] for q in (form, true))
    assert found == pytest.approx(right, rel=1e-10)
    assert form.cgf(1) == np.inf
    with pytest.raises(NotApplicableError, match="eigenvalues"):
        form.sf(x, dps=20)


def test_a_sparse_ratio_and_a_definite_form():
    neighbours, values = chain(21_000)
    identity = sparse.eye_array(21_000, dtype=np.float32)
    ratio = pickle.loads(pickle.dumps(Ratio(neighbours, identity)))
    assert ratio.logsf([0.1, 2.5, -3]) == pytest.approx([QuadForm(values - 0.1).logsf(0), -np.inf, 0], rel=1e-10)
    assert QuadForm(values - ratio.isf(0.05)).sf(0) == pytest.approx(0.05, rel=1e-9)
    form = QuadForm.from_matrix(identity, mean=0.5)
    assert form.cdf([-1, 26_000]) == pytest.approx([0, stats.ncx2.cdf(26_000, 21_000, 5250)], rel=1e-9, abs=0)
    with pytest.raises(ValueError, match="B must be positive semidefinite"):
        Ratio(identity, neighbours)


def test_too_much_fill_in_is_refused():
    with pytest.raises(ValueError, match="fill in"):
        QuadForm.from_matrix(sparse.random_array((30_000, 30_000), density=2e-4, rng=0))


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_small_models_agree_with_eigenvalues(seed):
    assert all(error < 1e-10 and np.isnan(warning) for error, warning in determinants.errors(seed))


def test_the_cgf_of_every_kind_of_form(digits):
    j, t = sp.Symbol("j"), np.array([-1e4, -3, 0.5, 4.9])
    series = QuadForm.from_series(1 / (j * sp.pi) ** 2, j, df=2)
    root = np.sqrt(2 * t + 0j)
    assert series.cgf([*t, 5]) == pytest.approx([*np.log(root / np.sin(root)).real, np.inf], rel=1e-10)
    digits(series.cgf(0.5, dps=25), -mpmath.log(mpmath.sin(1)), 25)
    matrix = QuadForm.from_matrix(np.eye(3), mean=[1, 2, 2], const=1) + QuadForm([], sigma=2)
    assert matrix.cgf([0, 0.25]) == pytest.approx([0, 1.5 * np.log(2) + 4.5 + 0.25 + 0.125])
    assert QuadForm(["1/3"]).cgf(1.5 - 2.0**-50) == pytest.approx(-np.log(2.0**-49 / 3) / 2, rel=1e-12)
    assert QuadForm.from_operator(np.eye(4)).cgf(-0.5) == pytest.approx(-2 * np.log(2))
    assert QuadForm([1]).cgf(1, dps=20) == np.inf


@pytest.mark.parametrize("size", [1e2, 1e4, 1e6])
def test_the_cgf_beside_a_mean_that_cancels(size):
    """x1 x2 - x3^2 has the CGF below, in which the large means cancel only at first order."""
    A, mean, t = [[0, 1, 0], [1, 0, 0], [0, 0, -2]], [size + 0.5, size - 0.5, size], 1 / size
    with mpmath.workdps(50):
        s, m = mpmath.mpf(t), mpmath.mpf(size)
        terms = [(1, 2 * m**2), (-1, 0.5), (-2, m**2)]
        true = float(sum(-mpmath.log(1 - 2 * w * s) / 2 + nc * w * s / (1 - 2 * w * s) for w, nc in terms))
    form = QuadForm.from_matrix(A, mean)
    assert [form.cgf(t), (2 * form).cgf(t / 2)] == pytest.approx([true, true], rel=1e-10)


def walk(size):
    steps = sparse.eye_array(size) - sparse.eye_array(size, k=-1)
    weights = 1 / (4 * np.sin((2 * np.arange(1, size + 1) - 1) * np.pi / (4 * size + 2)) ** 2)
    return QuadForm.from_matrix(sparse.eye_array(size), precision=steps.T @ steps), QuadForm(weights)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("bulk", [1, -1])
def test_one_eigenvalue_dominates_with_or_against_the_rest(bulk, sign):
    neighbours, values = chain(6000)
    A = sign * sparse.block_diag([bulk * (2 * sparse.eye_array(6000) + neighbours), [[500.0]]])
    form, true = QuadForm.from_matrix(A), QuadForm(sign * np.append(bulk * (2 + values), 500))
    x = [true.ilogsf(-3), true.ilogcdf(-100)]
    assert form.logsf(x[0]) == pytest.approx(-3, rel=1e-10)
    assert form.logcdf(x[1]) == pytest.approx(-100, rel=1e-10)


def test_rounding_in_a_long_walk_warns_with_its_size_and_no_dense_matrix():
    form, true = walk(20_000)
    x = true.isf(0.05)
    with pytest.warns(qfsym.AccuracyWarning, match="rounding.*rtol") as said:
        error = abs(form.logsf(x) / np.log(0.05) - 1)
    assert error < float(re.search(r"about (\S+):", str(said[0].message))[1]) < 1e-6
    assert "dense" not in vars(form._form)
    assert form.sf(x, method="exact", rtol=1e-6) == pytest.approx(0.05, rel=1e-6)
    with pytest.warns(qfsym.AccuracyWarning, match="variance"):
        assert form.var() == pytest.approx(true.var(), rel=1e-6)


def test_a_dense_row_is_ordered_last():
    size = 20_000
    star = sparse.coo_array((np.ones(size - 1), (np.zeros(size - 1, int), np.arange(1, size))), (size, size))
    form, root = QuadForm.from_matrix(star + star.T), np.sqrt(size - 1)
    assert np.diff(form._form.cgf._matrix.indptr).argmax() == size - 1
    assert form.logsf(20 * root) == pytest.approx(QuadForm([1, -1]).logsf(20), rel=1e-10)


def test_a_lack_of_memory_is_not_taken_for_a_zero_pivot(monkeypatch):
    form = walk(6000)[0]
    monkeypatch.setattr("qfsym.forms.sparse.splu", Mock(side_effect=RuntimeError("SUPERLU_MALLOC fails for buf")))
    with pytest.raises(MemoryError, match="SuperLU"):
        form.cgf(-1)
