"""Estimates of operators whose eigenvalues are known by construction."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from qfsym import AccuracyWarning, NotApplicableError, QuadForm

SIZE = 1600
K = np.arange(1.0, SIZE + 1)
LEVELS = [0.5, 1e-3, 1e-30, 1e-100]


def rotated(values):
    """A sparse factor with these singular values."""
    rng = np.random.default_rng(0)
    blocks = sparse.kron(sparse.eye(SIZE // 4), np.linalg.qr(rng.normal(size=(4, 4)))[0]).tocsr()
    turn = blocks[:, rng.permutation(SIZE)] @ blocks
    return turn @ sparse.diags(values) @ turn.T


def assert_covered(form, exact, rtol):
    x = exact.isf(LEVELS)
    errors, bars = abs(form.logsf(x) - np.log(LEVELS)), form.logsf_stderr(x)
    assert (errors <= 4 * bars + 1e-11).all()
    assert bars.max() <= rtol


@pytest.mark.parametrize(
    "values",
    [1 / K, (K <= 500) * 1.0, (K <= 3) * K, np.ones(SIZE), np.where(K <= 40, 5, 1 / K), np.where(K % 2, 1, -0.01) / K],
    ids=["decaying", "projection", "low rank", "identity", "repeated", "indefinite"],
)
def test_spectra(values):
    form, exact = QuadForm.from_operator(rotated(values), rng=0), QuadForm(values)
    assert_covered(form, exact, 1e-3)
    assert form.support() == exact.support()
    assert (form.mean(), form.var()) == pytest.approx((exact.mean(), exact.var()), rel=1e-8)
    if values.min() < 0:
        assert form.logcdf(exact.ppf(1e-50)) == pytest.approx(np.log(1e-50), abs=3e-3)


@pytest.mark.parametrize(
    "held",
    [
        lambda g: g.tocoo(),
        lambda g: sparse.csc_matrix(g.T),
        lambda g: g.toarray().astype(np.float32),
        lambda g: pd.DataFrame(g.toarray()),
    ],
)
def test_factors_as_people_hold_them(held):
    form = QuadForm.from_factor(held(sparse.vstack([rotated(K**-0.5), sparse.csr_array((99, SIZE))])), rtol=1e-4, rng=1)
    x = QuadForm(1 / K).isf(LEVELS)
    assert form.logsf(x) == pytest.approx(np.log(LEVELS), abs=2e-4)


def test_two_standard_errors_cover_the_truth_without_traces():
    operator, x = aslinearoperator(rotated(1 / K)), QuadForm(1 / K).isf(1e-6)
    forms = [QuadForm.from_operator(operator, rtol=0.1, rng=seed) for seed in range(40)]
    scores = np.array([(form.logsf(x) - np.log(1e-6)) / form.logsf_stderr(x) for form in forms])
    assert np.mean(abs(scores) < 2) >= 0.9
    assert 0.6 < scores.std() < 1.4


def test_an_operator_is_diagonalised_where_probing_misses():
    form = QuadForm.from_operator(aslinearoperator(sparse.diags(K)), rtol=1e-6, rng=0)
    assert form.logsf(2e6) == pytest.approx(QuadForm(K).logsf(2e6), rel=1e-10)


def test_warnings_say_what_helps(monkeypatch):
    monkeypatch.setattr("qfsym.forms.operator.refinement.AFFORDABLE", 0)
    operator, exact = aslinearoperator(rotated(K**-0.7)), QuadForm(K**-0.7)
    with pytest.warns(AccuracyWarning, match="pass traces"):
        QuadForm.from_operator(operator, rtol=1e-4, rng=0)
    form = QuadForm.from_operator(operator, (np.sum(K**-0.7), np.sum(K**-1.4)), rtol=1e-4, rng=0)
    assert_covered(form, exact, 1e-4)
    with pytest.warns(AccuracyWarning, match="does not resolve"):
        form.logcdf(1)
    assert form.logcdf_stderr(1) > 1e-4
    assert form.logsf_stderr([-1, np.inf]).tolist() == [0, 0]


def test_a_small_operator_is_diagonalised():
    centring = np.eye(50) - 1 / 50
    for form in (QuadForm.from_operator(aslinearoperator(centring)), QuadForm.from_factor(centring.astype(np.float32))):
        assert form.logsf(200) == pytest.approx(QuadForm([1], 49).logsf(200), rel=1e-6)
        assert form.support()[0] == 0
    assert QuadForm.from_factor(np.eye(4, dtype=bool)).logsf_stderr(9) < 1e-12


def test_a_huge_operator_stays_small_and_pickles():
    values = 1 / np.arange(1.0, 60_001)
    operator = LinearOperator((len(values),) * 2, lambda v: values * v.ravel())
    tracemalloc.start()
    form = QuadForm.from_operator(operator, (values.sum(), values @ values), rng=0)
    assert tracemalloc.get_traced_memory()[1] < 500 * values.nbytes
    tracemalloc.stop()
    assert_covered(form, QuadForm(values), 1e-3)
    again = pickle.loads(pickle.dumps(2 * form + 1))
    assert "estimate" in repr(again)
    assert (again.logsf(61), again.logsf_stderr(61)) == pytest.approx((form.logsf(30), form.logsf_stderr(30)), rel=1e-9)
    with pytest.raises(ValueError, match="from_operator"):
        QuadForm.from_matrix(sparse.diags(values), cov=2)


def test_refusals():
    matrix = rotated(1 / K)
    form = QuadForm.from_operator(matrix, rng=0)
    for call in (
        lambda: form.sf(9, dps=20),
        lambda: form.mean(dps=20),
        lambda: form.using("liu").isf(0.1, dps=9),
        lambda: form.sf_bounds(9),
    ):
        with pytest.raises(NotApplicableError, match="estimate"):
            call()
    for arguments, cause in [
        ((sparse.triu(matrix),), "not symmetric"),
        ((matrix[:9],), "square"),
        ((matrix * np.nan,), "finite"),
        ((matrix, (1, 2)), "traces gives"),
        ((matrix * 1e200,), "scale"),
        ((matrix, 3), "pair"),
        ((matrix, None, 0), "rtol"),
    ]:
        with pytest.raises(ValueError, match=cause):
            QuadForm.from_operator(*arguments)
    with pytest.raises(ValueError, match="rmatvec"):
        QuadForm.from_factor(LinearOperator((3, 3), lambda v: v))


def test_a_few_spikes_on_a_bulk_take_few_eigenpairs():
    values, single_products = np.append([300, 200, 150], np.linspace(0.5, 1, 4000)), []

    def times(vector):
        single_products.append(1)
        return values * vector.ravel()

    A = LinearOperator((len(values),) * 2, times, matmat=lambda vectors: values[:, None] * vectors, dtype=float)
    Q = QuadForm.from_operator(A, (values.sum(), values @ values), rtol=1e-4, rng=0)
    levels = np.array([0.5, 1e-10, 1e-100])
    assert Q.sf(QuadForm(values).isf(levels)) == pytest.approx(levels, rel=2e-4, abs=0)
    assert len(single_products) < 400


def test_more_eigenpairs_are_tried_where_the_first_do_not_all_converge():
    cluster = 1000 - 100 * np.linspace(0, 1, 40) ** 6
    values = np.concatenate([cluster, 300 / np.arange(1, 300), np.linspace(0.5, 1, 3000)])
    assert_covered(QuadForm.from_operator(sparse.diags_array(values), rtol=1e-8, rng=0), QuadForm(values), 1e-8)


def test_a_cluster_wider_than_the_first_eigenpairs():
    values = np.append(np.linspace(1000, 1000.5, 60), np.linspace(0.5, 1, 3000))
    Q = QuadForm.from_operator(sparse.diags_array(values), rtol=1e-4, rng=0)
    levels = np.array([0.5, 1e-10, 1e-100])
    assert Q.sf(QuadForm(values).isf(levels)) == pytest.approx(levels, rel=2e-4, abs=0)
