"""Every method in another process, next to a probability of 1, and at extreme sizes."""

from concurrent.futures import ProcessPoolExecutor

import mpmath
import numpy as np
import pytest
from scipy import stats

from qfsym import ConvergenceError, QuadForm, QuadFormBatch, Ratio
from qfsym.laws.methods import METHODS

FORMS = {
    "weights": QuadForm([1, 2, 0.5]),
    "trimmed": QuadForm([1, 2, -1e-17]),
    "matrix": QuadForm.from_matrix([[2, 0.5], [0.5, 1.0]], [0.1, 0], [[1, 0.1], [0.1, 1]]),
}
RATIO = Ratio(np.diag([1.0, 2, 3]), np.diag([3.0, 2, 1]))
FOR_RATIOS = ["exact", "imhof", "davies", "saddlepoint", "lugannani-rice", "liu", "pearson", "provost", "moments"]


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1) as executor:
        yield executor


@pytest.mark.parametrize(
    "form, method",
    [*((form, method) for form in FORMS.values() for method in METHODS), *((RATIO, m) for m in FOR_RATIOS)],
)
def test_every_method_and_form_goes_to_another_process(form, method, pool):
    law = form.using(method)
    expected = law.sf(1.2)  # whatever that caches must travel too
    assert float(law.sf([1.2], dps=6, executor=pool)[0]) == pytest.approx(expected)
    assert pool.submit(law.sf, 1.2).result() == expected


@pytest.mark.parametrize("method", METHODS)
def test_a_batch_does_too(method, pool):
    assert QuadFormBatch([[1, 2, 0.5]]).sf(3, method=method, executor=pool) == pytest.approx(
        FORMS["weights"].sf(3, method=method)
    )


@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("imhof", "davies")])
def test_the_precise_logarithm_of_the_larger_tail_is_minus_the_smaller(method):
    law = QuadForm([1, 2, 2.5]).using(method)
    x = law.isf(1e-90)
    assert float(law.logcdf(x, dps=15)) == pytest.approx(-1e-90, rel=1e-8, abs=0)


def test_and_so_for_a_ratio():
    law = Ratio(np.diag([1] * 40 + [0] * 40), np.eye(80)).using("saddlepoint")
    assert float(law.logcdf(0.9999, dps=10)) == pytest.approx(-law.sf(0.9999), rel=1e-8, abs=0)


@pytest.mark.parametrize("method", ["saddlepoint", "lugannani-rice"])
def test_saddlepoint_at_huge_df(method):
    assert QuadForm([1], 1e300).sf(1e300, method=method) == pytest.approx(0.5)


def test_millions_of_equal_weights():
    count = 4 * 10**6
    assert QuadForm(np.ones(count)).sf(count + 6000) == pytest.approx(stats.chi2.sf(count + 6000, count), rel=2e-11)


def test_a_minute_df():
    assert QuadForm([1], 1e-100).sf(1) == pytest.approx(0.5e-100 * float(mpmath.e1(0.5)), rel=1e-12, abs=0)


def test_a_high_moment_of_a_ratio():
    """The ratio is 1 + B for B of Beta(1, 1); the second B sends it through the integral."""
    for bottom in (np.eye(4), np.diag([1, 1, 1, 1 + 1e-14])):
        assert Ratio(np.diag([2, 2, 1, 1]), bottom).moment(172) == pytest.approx((2**173 - 1) / 173, rel=1e-11)


@pytest.mark.parametrize(
    ("form", "logarithm"),
    [
        (QuadForm([1], 2), "-5e99999"),
        (QuadForm([2, -1], nc=3, sigma=1), "-2.5e99999"),
        (QuadForm([], sigma=1), "-5e199999"),
        (QuadForm.from_matrix([[2, 1], [1, 2]]), "-1.6666666666666666666666e99999"),
    ],
)
def test_a_logarithm_too_large_to_exponentiate(form, logarithm, digits):
    digits(form.logsf("1e100000", dps=20), mpmath.mpf(logarithm), 20)
    assert (form.sf("1e100000"), form.cdf("1e100000"), form.cdf("1e100000", dps=20)) == (0, 1, 1)
    for call in (form.sf, form.logcdf, form.sf_bounds):
        with pytest.raises(ConvergenceError, match="limit"):
            call("1e100000", dps=20)


@pytest.mark.parametrize("method", ["exact", "liu", "pearson", "satterthwaite", "lindsay-pilla-basak"])
def test_moments_of_the_highest_order(method, digits):
    form = QuadForm(["0.001"], df="3.3").using(method)
    digits(form.moment(200, dps=20), mpmath.rf("1.65", 200) * mpmath.mpf("0.002") ** 200, 20)
    assert QuadForm([1, -1]).moment(199) == 0


def test_draws_with_a_huge_nc_and_few_df():
    draws = QuadForm([1], df=0.5, nc=2e19).rvs(4000, rng=1)
    assert (draws.mean(), draws.std()) == (pytest.approx(2e19, rel=1e-10), pytest.approx(np.sqrt(8e19), rel=0.05))


def test_the_saddle_is_found_where_newtons_steps_cycle():
    weights = [
        2.30532192e-08,
        1.36291948e-03,
        1.88668696e-03,
        9.63676363e-02,
        6898.6434,
        749585.845,
        34250496.5,
        70931765.9,
    ]
    nc, x = (
        [952231.747, 9.10860952, 60.1542685, 0.224391579, 1.90707644e-05, 2.3317442e-09, 2.5e-10, 2.3e-10],
        6.659e-07,
    )
    # So near the end, the first term's exponent is nearly all of the logarithm.
    leading = -((nc[0] ** 0.5 - (x / weights[0]) ** 0.5) ** 2) / 2
    assert QuadForm(weights, nc=nc).logcdf(x) == pytest.approx(leading, rel=1e-3)
