"""With `rtol`, a point that is good enough neither falls back nor warns."""

import pickle

import numpy as np
import pytest

import qfsym
from qfsym import QuadForm, QuadFormBatch, Ratio
from qfsym.forms.matrix.form import MatrixForm

AXES = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
WEIGHTS = np.array([1, 1e-3, 1e-7, 1e-7])
A = AXES * WEIGHTS @ AXES.T


def test_it_spares_the_refinement(monkeypatch):
    monkeypatch.setattr(MatrixForm, "precise_reduction", lambda *_: pytest.fail("it was refined"))
    Q, true = pickle.loads(pickle.dumps(QuadForm.from_matrix(A).using("exact", rtol=1e-6))), QuadForm(WEIGHTS)
    assert [Q.cdf(1e-8), Q.ppf(1e-12), Q.sf(9)] == pytest.approx([true.cdf(1e-8), true.ppf(1e-12), true.sf(9)], 1e-6)
    assert (Q.params, repr(Q)) == ({"rtol": 1e-6}, "QuadForm.from_matrix(<4 by 4>).using('exact', rtol=1e-06)")
    r = 1.5e-7
    assert Ratio(A, np.eye(4)).cdf(r, method="exact", rtol=1e-6) == pytest.approx(QuadForm(WEIGHTS - r).cdf(0), 1e-6)
    with pytest.raises(pytest.fail.Exception):
        Q.using("exact").cdf(1e-8)


def test_a_small_miss_names_an_rtol_that_serves():
    batch = QuadFormBatch.from_matrices([A])
    with pytest.warns(qfsym.AccuracyWarning, match="rtol=") as caught:
        batch.cdf(1e-8)
    rtol = str(caught[0].message).rpartition("rtol=")[2]
    assert batch.cdf(1e-8, method="exact", rtol=rtol) == pytest.approx([QuadForm(WEIGHTS).cdf(1e-8)], rel=1e-6)


@pytest.mark.parametrize("rtol", [1e-13, 0, 1])
def test_a_tolerance_that_it_cannot_keep_is_refused(rtol):
    for Q in (QuadForm([1]), Ratio(A, np.eye(4)), QuadFormBatch([[1]])):
        with pytest.raises(ValueError, match="rtol must be"):
            Q.using("exact", rtol=rtol)


def test_on_the_command_line(run):
    assert float(run("sf 8 --log --weights 1,1 --option rtol=1e-6").stdout) == pytest.approx(-4)
