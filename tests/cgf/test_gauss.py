import numpy as np
from scipy import special

from qfsym.cgf.gauss import gauss_rule, golub_welsch
from qfsym.foundation.precision import mp, working


def test_the_moments_and_the_recurrence_of_an_exponential_give_laguerres_rule():
    with working(40):
        from_moments = np.array(gauss_rule([mp.factorial(k) for k in range(12)], 30), dtype=float).T
    from_recurrence = golub_welsch(np.diag(2.0 * np.arange(6) + 1) + np.diag(np.arange(1.0, 6), -1), np.ones(1))
    for rule in (from_moments, from_recurrence):
        np.testing.assert_allclose(rule, special.roots_laguerre(6), rtol=1e-12)


def test_a_measure_on_two_points_is_its_own_rule():
    with working(40):
        rule = gauss_rule([mp.mpf(3 + 5 * 4**k) for k in range(10)], 30)
    np.testing.assert_allclose(np.array(rule, dtype=float), [[1, 3], [4, 5]], rtol=1e-15)
