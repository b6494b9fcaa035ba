from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import stats

from qfsym import AccuracyWarning, QuadForm

from_matrix = QuadForm.from_matrix


def test_rational_input_is_right_to_50_digits(digits):
    """A cov has the eigenvalues (5 +- sqrt(5)) / 6, twice each, which gives two exponentials."""
    matrix = sp.diag(*[sp.Matrix([[2, 3], [-1, 3]])] * 2)
    weights = [(5 + sign * mpmath.sqrt(5)) / 6 for sign in (1, -1)]
    expected = sum(w / (w - v) * mpmath.exp(-7 / (2 * w)) for w, v in (weights, weights[::-1]))
    digits(from_matrix(matrix, cov=sp.eye(4) / 3).sf(7, dps=50), expected, 50)


def test_mean_and_linear_term_to_50_digits(digits):
    """With s = x1 + x2 ~ N(4/3, 3), the form is (s + 1)^2 + 1."""
    form = from_matrix([[1, 1], [1, 1]], ["1/3", 1], [[1, "1/2"], ["1/2", 1]], [2, 2], 2)
    mean, std = mpmath.mpf(7) / 3, mpmath.sqrt(3)
    digits(form.sf(10, dps=50), mpmath.ncdf(-3, mean, std) + mpmath.ncdf(-3, -mean, std), 50)
    assert form.support(dps=50)[0] == 1


@pytest.mark.parametrize("rank", [2, 4])
def test_general_form_against_simulation(rank):
    rng = np.random.default_rng(rank)
    matrix, factor, mean, linear = (rng.normal(size=(4, 4)), rng.normal(size=(4, rank)), *rng.normal(size=(2, 4)))
    x = mean + rng.normal(size=(20_000, rank)) @ factor.T
    form = from_matrix(matrix, mean, factor @ factor.T, linear, 2)
    assert stats.kstest(np.vecdot(x @ matrix + linear, x) + 2, form.cdf).pvalue > 1e-3
    assert stats.kstest(form.rvs(5000, rng), form.cdf).pvalue > 1e-3
    by_weights = QuadForm(form.weights, form.df, form.nc, form.sigma, form.shift)
    for k in range(1, 7):
        assert form.cumulant(k) == pytest.approx(by_weights.cumulant(k), rel=1e-11)
        assert form.cumulant(k) == pytest.approx(float(form.cumulant(k, dps=20)), rel=1e-12)


def test_null_directions():
    form = from_matrix([[1, 0], [0, 0]], linear=[2, 3], const=1)
    assert (form.weights, form.nc, form.sigma, form.shift) == (1, 1, 3, 0)
    outside_range = from_matrix([[0, 1], [0, 0]], [0, 2], [[1, 0], [0, 0]])
    assert outside_range.sf(1) == pytest.approx(stats.norm.sf(0.5))
    assert from_matrix(np.eye(2), [1, 2], np.zeros((2, 2))).support() == (5, 5)


@pytest.mark.parametrize("seed", range(8))
def test_round_off_leaves_a_projection_semidefinite(seed):
    rng = np.random.default_rng(seed)
    design = np.column_stack([rng.normal(size=(30, 3)), np.eye(30)[0]])
    projection, mean = (np.eye(30) - design @ np.linalg.inv(design.T @ design) @ design.T, rng.normal(size=30))
    form = from_matrix(projection, mean)
    assert form.support() == (0, np.inf)
    assert form.cdf(0.01) == pytest.approx(stats.ncx2.cdf(0.01, 26, mean @ projection @ mean), rel=1e-10, abs=0)


def test_genuinely_small_eigenvalues_are_kept():
    assert from_matrix(np.diag([1, 1e-20, -1e-40])).weights.tolist() == [-1e-40, 1e-20, 1]
    assert from_matrix([[1, 0.5e-10], [0.5e-10, 1e-20]]).weights == pytest.approx([0.75e-20, 1], rel=1e-12, abs=0)
    assert from_matrix(np.eye(2), cov=np.diag([1, 1e-30])).weights == pytest.approx([1e-30, 1], rel=1e-12, abs=0)
    hidden = from_matrix([[1, 1], [1, 1 + Fraction(1, 10**30)]])
    assert hidden.cdf(1e-50) == pytest.approx(1e-50 / 2e-15, rel=1e-12, abs=0)  # x / (2 sqrt(det))


def test_a_tiny_eigenvalue_with_a_linear_term_is_nearly_a_normal_term():
    assert from_matrix(np.diag([1, 1e-14]), linear=[0, 1]).sf(3) == pytest.approx(
        QuadForm([1], sigma=1).sf(3), rel=1e-12
    )


def test_unresolved_eigenvalues_go_to_the_oracle_or_warn():
    hilbert = 1 / (1.0 + np.add.outer(np.arange(8), np.arange(8)))
    determinant = float(sp.Matrix(hilbert).applyfunc(sp.Rational).det())
    assert from_matrix(hilbert).cdf(1e-25) == pytest.approx(0.5e-25**4 / 24 / determinant**0.5, rel=1e-10, abs=0)
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(310, 310)))[0]
    with pytest.warns(AccuracyWarning, match="eigenvalues"):
        from_matrix(rotation * np.geomspace(1, 1e-11, 310) @ rotation.T).logcdf(1e-12)


def test_a_density_next_to_its_singular_point():
    """2 z1 z2 + a (z1 + z2) has a logarithmic spike at -a^2 / 2, which the eigenvectors' rounding moves."""
    a = Fraction(1 / 3)
    expected = QuadForm([1, -1], 1, [a**2 / 2, 0], shift=-(a**2) / 2).pdf(-1 / 18)
    assert from_matrix([[0, 1], [1, 0]], linear=[1 / 3, 1 / 3]).pdf(-1 / 18) == pytest.approx(expected, rel=1e-10)


def test_cumulants_and_liu_need_no_eigenvalues(monkeypatch):
    for name in ("eigh", "eigvalsh"):
        monkeypatch.setattr(np.linalg, name, lambda *_: pytest.fail("eigenvalues were computed"))
    form = from_matrix(np.eye(3) * 2, [1, 0, 1], np.eye(3))
    assert form.var() == pytest.approx(4 * stats.ncx2.var(3, 2))
    assert form.sf(5, method="liu") == pytest.approx(stats.ncx2.sf(2.5, 3, 2), rel=1e-12)


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"A": [1, 2]}, "A must be a square"),
        ({"A": [[1, np.nan], [0, 1]]}, r"A\[0, 1\] is nan"),
        ({"mean": [1, 2, 3]}, "mean must have 2"),
        ({"linear": [1]}, "linear must have 2"),
        ({"cov": [[1, 0.5], [0.4, 1]]}, "cov must be symmetric"),
        ({"cov": [[1, 2], [2, 1]]}, "cov must be positive semidefinite"),
        ({"cov": [[1, 0], [0, -1e-6]]}, "cov must be positive semidefinite"),
        ({"cov": [[0, 1], [1, 0]]}, "cov must be positive semidefinite"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        from_matrix(**{"A": np.eye(2)} | arguments)


def test_a_large_matrix_is_refused_at_high_precision():
    with pytest.raises(ValueError, match="at most 300"):
        from_matrix(np.eye(301)).sf(1, dps=20)


def test_a_centre_that_is_no_binary_fraction_has_all_its_digits(digits):
    pairs = [
        (QuadForm.from_matrix([[1]], mean="1/3"), QuadForm([1], 1, "1/9")),
        (QuadForm.from_matrix(np.diag([3, 1]), linear=[1, 0]), QuadForm([3, 1], 1, ["1/36", 0], shift="-1/12")),
    ]
    for matrix, listed in pairs:
        digits(matrix.sf(2, dps=60), listed.sf(2, dps=65), 59)
