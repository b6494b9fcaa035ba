"""Sums of squares, against closed forms and against the same forms in other terms."""

import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, signal, sparse, stats
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from qfsym import AccuracyWarning, NotApplicableError, QuadForm, Ratio

POINT = np.array([-1283434.1, -4713071.9, 4090105.0])


def same(form, true, rel=1e-10):
    x = [true.ppf(1e-3), true.isf(1e-30)]
    for each in (form, pickle.loads(pickle.dumps(form))):
        assert [each.logcdf(x[0]), each.logsf(x[1])] == pytest.approx(np.log([1e-3, 1e-30]), rel=rel)


def covariances(rng, size, draw):
    factor = draw(rng, size, size + 2)
    cov = factor @ factor.conj().T
    return cov, [{"cov": cov}, {"factor": factor}, {"precision": np.linalg.inv(cov)}, {"cov": aslinearoperator(cov)}]


def real(rng, *shape):
    return rng.normal(size=shape)


def complex_(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("draw", [real, complex_])
@pytest.mark.parametrize("rows", [1, 4, 7])
def test_a_real_vector(rows, draw):
    rng = np.random.default_rng(rows)
    G, target, mean = draw(rng, rows, 4), draw(rng, rows), real(rng, 4)
    cov, ways = covariances(rng, 4, real)
    K, c = np.vstack([G.real, G.imag]), np.append(target.real, target.imag)
    axes, values, _ = np.linalg.svd(K @ np.linalg.cholesky(cov))
    rank, centres = np.sum(values > 1e-10), axes.T @ (K @ mean - c)
    true = QuadForm(values[:rank] ** 2, 1, (centres[:rank] / values[:rank]) ** 2, 0, np.sum(centres[rank:] ** 2))
    for given in ways:
        same(QuadForm.from_squares(G, target, mean, **given), true)


@pytest.mark.parametrize("rows", [2, 5])
def test_a_circular_vector(rows):
    rng = np.random.default_rng(rows)
    G, H, mean = complex_(rng, rows, 4), complex_(rng, 2, 4), complex_(rng, 4)
    cov, ways = covariances(rng, 4, complex_)
    A, B = G.conj().T @ G, H.conj().T @ H
    for given, matrix in [*((way, cov) for way in ways), ({}, None), ({"cov": [1, 2, 3, 4]}, [1, 2, 3, 4])]:
        same(QuadForm.from_squares(G, 0, mean, circular=True, **given), QuadForm.from_hermitian(A, mean, matrix), 1e-9)
        ratio = pickle.loads(pickle.dumps(Ratio.from_squares(G, H, mean, circular=True, **given)))
        assert ratio.sf([0.3, 9]) == pytest.approx(Ratio.from_hermitian(A, B, mean, matrix).sf([0.3, 9]), rel=1e-9)


@pytest.mark.parametrize("copies", [1, 2])
def test_a_distance_in_earth_centred_coordinates(copies):
    form = QuadForm.from_squares(np.tile(np.eye(3), (copies, 1)), np.tile(POINT, copies), POINT, "0.0001")
    true = QuadForm([f"{copies}/10000"], 3)
    same(form, true)
    assert form.support()[0] == 0
    assert mpmath.almosteq(form.sf("0.001", dps=30), true.sf("0.001", dps=30), 1e-29)
    low, high = form.sf_bounds("0.001")
    assert low <= true.sf("0.001", dps=40) <= high


def test_singular_values_over_ten_decades():
    G = (np.eye(4) - 0.5) * [2.0**33, 2.0**10, 1, 1] @ (np.eye(4) - 0.5)
    assert QuadForm.from_squares(G).logcdf(0.5) == pytest.approx(
        QuadForm([2.0**66, 2.0**20, 1, 1]).logcdf(0.5), rel=1e-10
    )


def test_the_time_follows_the_smaller_side():
    groups = sparse.csr_array((np.ones(400_000), (np.arange(400_000), np.arange(400_000) % 5)))
    same(QuadForm.from_squares(groups.T, cov=2.0), QuadForm([160_000], 5))
    same(QuadForm.from_squares(groups, 1e6 + 0.25, 1e6), QuadForm([80_000], 5, 5 / 16))
    with pytest.raises(NotApplicableError, match="no dps"):
        QuadForm.from_squares(groups).sf(1e5, dps=20)


def test_welchs_spectrum_in_red_noise():
    size, window = 4096, signal.get_window("hann", 256)
    G = np.zeros((31, size), complex)
    for k in range(31):
        G[k, 128 * k : 128 * k + 256] = window * np.exp(-2j * np.pi * 10 * np.arange(256) / 256)
    lags = 0.9 ** np.arange(size)
    cov = LinearOperator((size, size), lambda v: linalg.matmul_toeplitz(lags, v), dtype=float)
    K = np.vstack([G.real, G.imag])
    same(QuadForm.from_squares(G, cov=cov), QuadForm(np.linalg.eigvalsh(K @ linalg.toeplitz(lags) @ K.T)))


def test_a_ratio_is_an_f_statistic():
    rows = np.linalg.qr(np.random.default_rng(0).normal(size=(9, 9)))[0]
    ratio = Ratio.from_squares(rows[:2], rows[2:7], mean=rows[0] * 3) * 2.5
    assert ratio.sf([0.1, 50]) == pytest.approx(stats.ncf.sf([0.1, 50], 2, 5, 9), rel=1e-9)


def test_labels_are_aligned():
    G = pd.DataFrame([[1.0, 2], [0, 3]], ["u", "v"], ["a", "b"])
    labelled = QuadForm.from_squares(G, pd.Series({"v": 1, "u": 5}), pd.Series({"b": 2, "a": 1}), {"b": 4, "a": 1})
    same(labelled, QuadForm.from_squares(G.to_numpy(), [5, 1], [1, 2], [1, 4]))


def test_single_precision_is_too_coarse_for_earth_centred_coordinates():
    with pytest.warns(AccuracyWarning, match="last bits of target"):
        QuadForm.from_squares(np.eye(3), np.float32(POINT), POINT, 1e-4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"G": [[1, np.nan]]}, "G must be finite"),
        ({"G": np.ones((2, 2, 2))}, "column for each variable"),
        ({"target": [1, 2, 3]}, "target must have 2 entries"),
        ({"mean": [1j, 0]}, "circular=True"),
        ({"cov": [1, -1]}, "variances"),
        ({"cov": [[1, 2], [2, 1]]}, "cov must be positive semidefinite"),
        ({"cov": aslinearoperator(np.eye(3))}, "cov must be 2 by 2"),
        ({"cov": 1, "factor": np.eye(2)}, "only one"),
    ],
)
def test_bad_input(arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        QuadForm.from_squares(**{"G": np.eye(2)} | arguments)
