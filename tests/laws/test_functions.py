"""A plain function as a method."""

import math
import pickle
from functools import partial

import mpmath
import numpy as np
import pytest
from scipy import stats

import qfsym
from qfsym import ConvergenceError, NotApplicableError, QuadForm, QuadFormBatch, Ratio

Q = QuadForm([1], df=2)


def in_floats(Q, x):
    return math.exp(-(math.sqrt(x) ** 2) / Q.mean())


def in_mpmath(Q, x):
    return mpmath.exp(-max(mpmath.mpf(x), 0) / Q.mean())


def by_liu(Q, x):
    return Q.sf(x, method="liu")


@pytest.mark.parametrize("function", [in_floats, in_mpmath])
def test_the_whole_interface(function):
    own, right = pickle.loads(pickle.dumps(Q.using(function))), stats.expon(scale=2)
    for name in ("sf", "cdf", "pdf", "logsf"):
        assert getattr(own, name)([0.01, 2, 900]) == pytest.approx(getattr(right, name)([0.01, 2, 900]), 1e-9, 0)
    assert [own.isf(1e-300), own.ppf(1e-4), *own.isf([0.1, 0.9])] == pytest.approx(
        [right.isf(1e-300), right.ppf(1e-4), *right.isf([0.1, 0.9])], rel=1e-10
    )
    assert (own.method, own.cdf(0), own.sf(np.inf)) == (function.__name__, 0, 0)


@pytest.mark.parametrize(
    "call",
    [
        lambda own: own.sf(2, dps=20),
        lambda own: own.isf(0.1, dps=20),
        lambda own: own.sf(2000),
        lambda own: own.logcdf(1e-14),
        lambda own: own.ilogsf(-2000),
        lambda own: own.ppf(1e-14),
    ],
)
def test_what_a_float_cannot_resolve_is_refused(call):
    with pytest.raises(NotApplicableError, match="return an mpmath number"):
        call(Q.using(in_floats))


def test_mpmath_numbers_go_further(digits):
    own = Q.using(in_mpmath)
    with mpmath.workdps(15):
        found = own.sf("0.1", dps=40), own.cdf("1e-100", dps=20), own.pdf(3, dps=25), own.isf("1e-500", dps=20)
        assert [own.logsf(2e6), own.logcdf(2e-200)] == pytest.approx([-1e6, -200 * math.log(10)], rel=1e-12)
        assert mpmath.mp.dps == 15
    digits(found[0], mpmath.exp(-mpmath.mpf(1) / 20), 39)
    digits(found[1], mpmath.mpf("0.5e-100"), 19)
    digits(found[2], mpmath.exp(-1.5) / 2, 24)
    digits(found[3], 1000 * mpmath.log(10), 19)


@pytest.mark.parametrize("function", [lambda Q, x: mpmath.mpf(math.exp(-x)), lambda Q, x: Q.sf(x, dps=20)])
def test_digits_that_it_does_not_have_are_refused(function):
    with pytest.raises(ConvergenceError, match="enough digits"):
        Q.sf(3, dps=30, method=function)


def test_ratios_batches_tests_and_tables():
    ratio, batch = Ratio(np.diag([9, 2, 1, 1]), np.eye(4)), QuadFormBatch([[2, 1], [5, 1, 1]])
    assert ratio.sf(5, method=by_liu, of="difference") == pytest.approx(ratio.sf(5, method="liu"), rel=1e-12)
    assert batch.sf(40, method=by_liu) == pytest.approx(batch.sf(40, method="liu"), rel=1e-11)
    y, X = np.random.default_rng(0).normal(size=20), np.ones(20)
    own, built_in = (qfsym.stats.durbin_watson(y, X, method=method).pvalue for method in (by_liu, "liu"))
    assert own == pytest.approx(built_in, rel=1e-10)
    with pytest.raises(TypeError, match=r"f\(Q, x\)"):
        Q.using(math.exp)


def test_the_form_that_a_function_gets_survives_a_pickle():
    def copied(Q, x):
        return pickle.loads(pickle.dumps(Q)).sf(x)

    x, y = np.arange(12.0), np.sin(np.arange(12.0) ** 2)
    for test in (partial(qfsym.stats.durbin_watson, y, np.ones(12)), partial(qfsym.stats.no_effect, x, y, 3)):
        assert test(method=copied).pvalue == pytest.approx(test().pvalue, rel=1e-9)
    assert qfsym.Ratio(np.diag([1, 1, 0, 0, 0, 0]), np.eye(6)).sf(0.9, method=copied, of="difference") == pytest.approx(
        0.01, rel=1e-9
    )
