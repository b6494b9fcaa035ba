"""At and next to an end of the support that doubles do not hold."""

import mpmath
import numpy as np
import pytest

import qfsym
from qfsym import QuadForm, Ratio


@pytest.mark.parametrize("seed", range(4))
def test_the_ends_of_a_ratio_are_the_doubles_that_enclose_it(seed):
    rng = np.random.default_rng(seed)
    A, root = rng.normal(size=(2, 2, 2))
    R = Ratio(A, root @ root.T, rng.normal(size=2))
    for tail, end, inward in zip((R.cdf, R.sf), R.support(), (np.inf, -np.inf), strict=True):
        assert tail(end) == tail(end, dps=15) == 0
        inside = np.nextafter(end, inward)
        assert 0 < tail(inside) == pytest.approx(float(tail(inside, dps=15)), rel=1e-9)
    assert (R.ppf(0), R.isf(0)) == R.support()


def test_ends_that_are_doubles_stay():
    assert Ratio(np.diag([1, 1, 0]), np.eye(3)).support() == (0, 1)
    assert QuadForm.from_matrix([[1.0]], linear=[2.0]).support()[0] == -1


def test_a_shift_that_is_no_double():
    Q = QuadForm([1], shift="0.1")
    assert Q.support()[0] == np.nextafter(0.1, 0)
    assert (-Q).support()[1] == np.nextafter(-0.1, 0)


@pytest.mark.parametrize("size", [15, 70])
def test_the_end_of_a_larger_form_and_of_a_sum(size):
    rng = np.random.default_rng(size)
    A, linear = np.diag(rng.uniform(1, 2, size)), rng.normal(size=size)
    with mpmath.workdps(50):
        true = -mpmath.fsum(mpmath.mpf(b) ** 2 / (4 * a) for a, b in zip(A.diagonal(), linear, strict=True))
        Q = QuadForm.from_matrix(A, linear=linear)
        for end in (Q.support()[0], -(-Q - QuadForm([1])).support()[1]):
            assert 0 <= true - end < 1e-13 * abs(true)


def test_a_quantile_does_not_stop_at_a_rounded_end():
    a, m, b = np.random.default_rng(105).normal(size=4)[1:]
    Q = QuadForm.from_matrix([[a * a]], mean=[m], linear=[b])
    assert Q.ppf(1e-12) == pytest.approx(-(b**2) / (4 * a * a), rel=1e-15)


def test_compare_finds_no_fault_with_the_exact_method():
    X = np.column_stack([np.ones(8), np.arange(8)])
    D = np.diff(np.eye(8), axis=0) @ np.linalg.svd(X)[0][:, 2:]
    points = qfsym.compare(Ratio(D.T @ D, np.eye(6)), methods=["exact"]).points
    assert len(points) > 10
    assert max(point.relative_error for point in points) < 1e-8


def test_a_lower_tail_beyond_a_functions_digits_is_refused():
    def normal(Q, x):
        return mpmath.erfc((mpmath.mpf(x) - 100_000) / mpmath.sqrt(400_000)) / 2

    Q = QuadForm([1], df=1e5).using(normal)
    for digits in (None, 15):
        with pytest.raises(qfsym.ConvergenceError, match="lower tail"):
            Q.logcdf(50_000, dps=digits)
    assert (Q.cdf(50_000), Q.sf(50_000), Q.sf(50_000, dps=15)) == (0, 1, 1)
