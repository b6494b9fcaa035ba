"""Batches of matrices, and scans of genes."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qfsym
from qfsym import AccuracyWarning, QuadForm, QuadFormBatch
from qfsym.stats import skat, skat_scan

RNG = np.random.default_rng(0)
LD = [np.corrcoef(RNG.normal(size=(size, 20)).cumsum(axis=0)) for size in (2, 5, 30, 70)]
SCORES = [matrix @ RNG.normal(size=len(matrix)) / len(matrix) ** 0.5 for matrix in LD]
INDEFINITE = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])


@pytest.mark.parametrize("dtype", [float, np.float32])
def test_matrices_agree_with_their_precise_values(dtype):
    matrices = [matrix.astype(dtype) for matrix in LD[:3]]
    batch, x = pickle.loads(pickle.dumps(QuadFormBatch.from_matrices(iter(matrices)))), [90, 2, 3000]
    true = [float(QuadForm.from_matrix(matrix).logsf(point, dps=15)) for matrix, point in zip(matrices, x, strict=True)]
    assert batch.logsf(x) == pytest.approx(true, rel=1e-10 if dtype is float else 1e-6)
    assert batch.sf(batch.isf(1e-8)) == pytest.approx(np.full(3, 1e-8), rel=1e-9, abs=0)


def test_means_and_covs_follow_their_labels():
    matrices = {"a": np.eye(3), "b": np.eye(2), "c": np.zeros((2, 2))}
    batch = QuadFormBatch.from_matrices(matrices, {"c": None, "b": None, "a": [1, 2, 2]}, [None, 4, None])
    x, true = pd.Series({"b": 8, "a": 40, "c": 1}), [stats.ncx2.sf(40, 3, 9), np.exp(-1), 0]
    assert pickle.loads(pickle.dumps(batch)).sf(x) == pytest.approx(true, rel=1e-10, abs=0)
    assert batch.isf(0.1)[:2] == pytest.approx([stats.ncx2.isf(0.1, 3, 9), 8 * np.log(10)])
    with pytest.raises(ValueError, match="means ends after 1"):
        QuadFormBatch.from_matrices(np.ones((2, 3, 3)), [0])
    with pytest.raises(ValueError, match="covs has more"):
        QuadFormBatch.from_matrices([np.eye(2)], covs=[1, 1])


def test_a_point_beyond_the_bound_names_its_form():
    turn = np.linalg.qr(RNG.normal(size=(3, 3)))[0]
    batch = QuadFormBatch.from_matrices([np.eye(3), turn * [1, 1, 1e-11] @ turn.T])
    assert batch.sf(30) == pytest.approx([stats.chi2.sf(30, 3), np.exp(-15)], rel=1e-9, abs=0)
    with pytest.warns(AccuracyWarning, match="form 1: cdf"):
        batch.cdf(1e-12)


def test_nan_policy():
    matrices = [np.eye(2), [[np.nan]], [1, 2]]
    assert QuadFormBatch.from_matrices(matrices, nan_policy="propagate").sf(2) == pytest.approx(
        [np.exp(-1), np.nan, np.nan], nan_ok=True
    )
    with pytest.raises(ValueError, match="form 1: A"):
        QuadFormBatch.from_matrices(matrices)
    with pytest.raises(ValueError, match=r"gene 'TTN': cov must be positive semidefinite.*clip=True"):
        skat_scan({"TTN": [1, 1, 1]}, {"TTN": INDEFINITE})
    assert np.isnan(skat_scan([[1, 1, 1]], [INDEFINITE], nan_policy="propagate").pvalue).all()
    assert len(skat_scan([], []).pvalue) == len(QuadFormBatch.from_matrices([]).sf(1)) == 0


def test_clipping_leaves_the_positive_eigenvalues():
    assert skat([1, 2, 1], INDEFINITE, clip=True).pvalue == pytest.approx(np.exp(-6 / 3.8))


def test_a_scan_is_its_genes_on_any_executor(capsys):
    true = [skat(score, cov, rho=[0, 0.5, 1]).logpvalue for score, cov in zip(SCORES, LD, strict=True)] * 10
    with ThreadPoolExecutor(2) as pool:
        found = skat_scan(iter(SCORES * 10), LD * 10, rho=[0, 0.5, 1], executor=pool, progress=True)
    assert found.logpvalue.tolist() == true
    assert "genes" in capsys.readouterr().err


def test_matrices_are_not_kept():
    def read():
        return (np.eye(200) for _ in range(60))  # 19 MB in all

    skat(np.ones(200), np.eye(200))
    tracemalloc.start()
    QuadFormBatch.from_matrices(read())
    skat_scan(np.ones((60, 200)), read())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6


def navigation(count=6):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(count, 3, 6))
    return rng.normal(size=(count, 3)), factors @ factors.swapaxes(1, 2)


@pytest.mark.parametrize("A", [np.diag([1.0, 1, 0]), np.eye(3) - 1 / 3, [[1, 2, 0], [0, -1, 0], [0, 0, 3]]])
@pytest.mark.parametrize("held", [np.array, list, lambda rows: dict(zip("abcdef", rows, strict=True)), iter])
def test_one_matrix_for_every_covariance_at_every_point(A, held):
    means, covs = navigation()
    batch = pickle.loads(pickle.dumps(QuadFormBatch.from_matrices(A, held(means), held(covs))))
    forms, x = [QuadForm.from_matrix(A, *pair) for pair in zip(means, covs, strict=True)], [1e-12, 3, 400]
    true = np.array([form.logcdf(x, dps=16) for form in forms], float)
    assert not batch._bounds.apart
    assert batch.logcdf(x, outer=True) == pytest.approx(true, rel=1e-10, abs=0)
    assert batch[-1].logcdf(x) == pytest.approx(true[-1], rel=1e-10, abs=0)
    assert batch.isf([0.9, 1e-9], outer=True)[2] == pytest.approx(forms[2].isf([0.9, 1e-9]), rel=1e-9)


def test_what_the_first_attempt_cannot_take_goes_on_alone():
    means, covs = navigation()
    covs[1], covs[2], covs[3], covs[4, 0, 1] = np.ones((3, 3)), np.diag([1, 1e-9, 1e-12]), np.nan, 50
    batch = QuadFormBatch.from_matrices(np.eye(3), 0 * means, covs, nan_policy="propagate")
    true = [QuadForm(weights).logcdf(1e-13) for weights in ([3], [1, 1e-9, 1e-12])]
    assert batch.logcdf(1e-13)[1:5] == pytest.approx([*true, np.nan, np.nan], rel=1e-10, nan_ok=True)
    with pytest.raises(ValueError, match="form 3 is not valid"):
        batch[3]
    with pytest.raises(ValueError, match="form 3: cov must be finite"):
        QuadFormBatch.from_matrices(np.eye(3), covs=covs)


def test_a_form_from_a_batch_keeps_its_error_bound():
    A = (np.eye(4) - 0.5) * [1, 1, 1, 2.0**-40] @ (np.eye(4) - 0.5)
    form = pickle.loads(pickle.dumps(QuadFormBatch.from_matrices([A])[0]))
    with pytest.warns(qfsym.AccuracyWarning, match="may be inaccurate"):
        form.cdf(1e-15)


def test_indexing_and_outer_for_lists(monkeypatch):
    monkeypatch.setattr("qfsym.distributions.batch._OUTER_TERMS", 20)
    batch = QuadFormBatch([[1, 1], ["1/3"] * 2, []], sigma=[0, 0, 1])
    true = np.array([np.exp(-np.arange(1, 6) / 2), np.exp(-1.5 * np.arange(1, 6)), stats.norm.sf(np.arange(1, 6))])
    assert batch.sf(range(1, 6), outer=True) == pytest.approx(true, rel=1e-12, abs=0)
    assert [form.method for form in batch.using("liu")] == ["liu"] * 3
    with pytest.raises(TypeError, match="one whole number"):
        batch["a"]
    with pytest.raises(ValueError, match="needs means or covs"):
        QuadFormBatch.from_matrices(np.eye(2))
