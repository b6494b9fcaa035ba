import math

import numpy as np
import pytest
from scipy import special, stats

from qfsym import AccuracyWarning, QuadForm
from validation import expectations

EXPONENTIAL = QuadForm([1], df=2)


@pytest.mark.parametrize("seed", range(24))
def test_random_steps_kinks_and_windows(seed):
    assert expectations.error(seed) < 1e-9


@pytest.mark.parametrize(
    ("form", "function", "expected"),
    [
        (EXPONENTIAL, lambda q: max(q - 1300, 0), 2 * math.exp(-650)),
        (EXPONENTIAL, lambda q: 1 + 1e60 * (q > 270), 1 + 1e60 * math.exp(-135)),
        (EXPONENTIAL, lambda q: math.exp(0.45 * q), 10),
        (EXPONENTIAL, math.floor, 1 / math.expm1(0.5)),
        (EXPONENTIAL, math.log, math.log(2) - np.euler_gamma),
        (EXPONENTIAL, lambda q: 1 / math.sqrt(q), math.sqrt(math.pi / 2)),
        # It overflows beyond 709, where it has long ceased to matter.
        (QuadForm([5], df=2), lambda q: math.exp(-q / 10) * math.exp(q) / math.exp(q), 0.5),
        # The error rate of a link with fading, which lives where the lower tail is 1e-80.
        (QuadForm([1e20], df=8), lambda q: math.exp(-q), (1 + 2e20) ** -4),
        # The privacy profile of the Gaussian mechanism, at epsilon = 20.
        (
            QuadForm([], sigma=1, shift=0.5),
            lambda loss: max(-math.expm1(20 - loss), 0),
            special.ndtr(-19.5) - math.exp(20) * special.ndtr(-20.5),
        ),
        # The density is infinite at 0. This is twice a product of two normal variables.
        (QuadForm([1, -1]), abs, 4 / math.pi),
        (QuadForm([1], df=3, shift=1e3), lambda q: q < 1000.01, stats.chi2.cdf(1000.01 - 1e3, 3)),
        (QuadForm([], shift=2), lambda q: q**2, 4),
    ],
)
def test_closed_forms(form, function, expected):
    assert form.expect(function) == pytest.approx(expected, rel=1e-9, abs=0)


def test_an_error_of_the_function_where_it_matters_is_the_callers():
    with pytest.raises(ValueError, match="domain"):
        EXPONENTIAL.expect(lambda q: math.sqrt(10 - q))


@pytest.mark.parametrize("function", [lambda q: np.exp(q / 2), lambda q: 1 / q, lambda q: np.exp(q)])
def test_a_mean_that_does_not_exist_warns(function):
    with pytest.warns(AccuracyWarning, match="may not exist"):
        EXPONENTIAL.expect(function)
