"""A covariance given by a factor or by its inverse."""

import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from click.testing import CliRunner
from scipy import sparse, stats

from qfsym import AccuracyWarning, QuadForm, Ratio
from qfsym.cli import main

RNG = np.random.default_rng(0)
A, MEAN, LINEAR = RNG.integers(-5, 6, (4, 4)), RNG.integers(-3, 4, 4), RNG.integers(-3, 4, 4)
ROOT = np.array([[2, 0, 0, 0], [1, 1, 0, 0], [0, -3, 1, 0], [1, 0, 2, 3]])
WAYS = {
    "square": ({"factor": ROOT}, ROOT @ ROOT.T),
    "tall": ({"factor": ROOT[:, :2]}, ROOT[:, :2] @ ROOT[:, :2].T),
    "wide": ({"factor": np.hstack([ROOT, ROOT[::-1]])}, ROOT @ ROOT.T + ROOT[::-1] @ ROOT[::-1].T),
    "wide and singular": ({"factor": np.tile(ROOT[:, :2], 3) * 1.0}, 3 * ROOT[:, :2] @ ROOT[:, :2].T),
    "square and singular": ({"factor": np.tile(ROOT[:, :2], 2)}, 2 * ROOT[:, :2] @ ROOT[:, :2].T),
    "precision": ({"precision": ROOT @ ROOT.T}, sp.Matrix(ROOT @ ROOT.T).inv()),
    "sparse precision": ({"precision": sparse.csr_array(ROOT @ ROOT.T * 1.0)}, sp.Matrix(ROOT @ ROOT.T).inv()),
    "diagonal precision": ({"precision": [1, 3, 5, 7]}, [Fraction(1, k) for k in (1, 3, 5, 7)]),
}


def autoregression(n, rho):
    """The two forms of the least-squares coefficient, and the L of y = L z from y_0 = 0."""
    lag, lead = np.eye(n)[:-1], np.eye(n)[1:]
    return lag.T @ lead, lag.T @ lag, np.tril(rho ** np.subtract.outer(np.arange(n), np.arange(n)).clip(0))


@pytest.mark.parametrize("way", WAYS)
def test_each_is_its_exact_covariance(way, digits):
    given, cov = WAYS[way]
    form, true = QuadForm.from_matrix(A, MEAN, linear=LINEAR, **given), QuadForm.from_matrix(A, MEAN, cov, LINEAR)
    x = true.isf([0.9, 1e-30])
    assert pickle.loads(pickle.dumps(form)).logsf(x) == pytest.approx(true.logsf(x), rel=1e-10)
    assert form.stats("mvs") == pytest.approx(true.stats("mvs"), rel=1e-10)
    digits(form.sf(x[1], dps=30), true.sf(x[1], dps=30), 30)
    digits(form.cumulant(3, dps=30), true.cumulant(3, dps=30), 30)
    low, high = form.sf_bounds(x[0], 20)
    assert low <= true.sf(x[0], dps=30) <= high
    ratio, true = Ratio(A, np.eye(4) + 1, MEAN, **given), Ratio(A, np.eye(4) + 1, MEAN, cov)
    r = true.median()
    found = [pickle.loads(pickle.dumps(ratio)).sf(r), ratio.pdf(r), ratio.mean(), *ratio.support()]
    assert found == pytest.approx([0.5, true.pdf(r), true.mean(), *true.support()], rel=1e-9)
    digits(ratio.sf(r, dps=20), true.sf(r, dps=20), 20)


def test_an_explosive_autoregression_needs_its_factor():
    """The coefficient's limit is Cauchy's law, on the scale (rho^2 - 1) / rho^n."""
    top, bottom, factor = autoregression(60, 1.5)
    r, inverse = 1.5 - 1.25 / 1.5**60, np.eye(60) - 1.5 * np.eye(60, k=-1)
    assert Ratio(top, bottom, factor=factor).cdf(r) == pytest.approx(0.25, rel=1e-4)
    assert Ratio(top, bottom, precision=inverse.T @ inverse).cdf(r) == pytest.approx(0.25, rel=1e-4)
    with pytest.warns(AccuracyWarning, match="last bits of cov .* factor="):
        Ratio(top, bottom, cov=factor @ factor.T)


def test_a_large_precision_to_many_digits(digits):
    """x'Px is chi2(n) whatever P is."""
    precision = 2.1 * np.eye(40) - np.eye(40, k=1) - np.eye(40, k=-1)
    form = QuadForm.from_matrix(precision, precision=precision)
    digits(form.sf(100, dps=30), mpmath.gammainc(20, 50, regularized=True), 30)
    digits(form.var(dps=30), 80, 30)


def test_labels_and_refusals():
    names = list("abcd")
    form = QuadForm.from_matrix(pd.DataFrame(A, names, names), factor=pd.DataFrame(ROOT, names).iloc[::-1])
    assert form.var() == pytest.approx(QuadForm.from_matrix(A, factor=ROOT).var())
    with pytest.raises(TypeError, match="only one"):
        QuadForm.from_matrix(A, cov=1, factor=ROOT)
    with pytest.raises(ValueError, match="squares as cov"):
        QuadForm.from_matrix(A, factor=[1, 2, 3, 4])
    for singular in (np.eye(4) - 1 / 4, np.eye(4) * 3 / 7 - 3 / 28):
        with pytest.raises(ValueError, match="intrinsic"):
            QuadForm.from_matrix(A, precision=singular)


def test_on_the_command_line(tmp_path):
    for name, matrix in {"A": np.eye(2), "L": [[2, 0, 0], [0, 0, 2]], "P": np.eye(2) / 4}.items():
        np.savetxt(tmp_path / name, matrix)
    for option, name in (("--cov-factor", "L"), ("--cov-inverse", "P")):
        result = CliRunner().invoke(main, ["sf", "8", "--matrix", str(tmp_path / "A"), option, str(tmp_path / name)])
        assert float(result.stdout) == pytest.approx(stats.chi2.sf(2, 2))
