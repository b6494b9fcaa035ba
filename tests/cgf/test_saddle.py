import numpy as np
import pytest

from qfsym.cgf.saddle import find_saddle
from qfsym.cgf.terms import Terms


@pytest.mark.parametrize("x", [1e-200, 0.1, 7.0, 1e100])
def test_a_chi_squares_saddlepoint_and_gap_have_closed_forms(x):
    sign = 1.0 if x > 3 else -1.0
    with np.errstate(all="ignore"):
        saddle = find_saddle(Terms.of(np.ones(1), np.array([3.0]), None, 0.0), np.float64(x), sign, 0, 1e-14)
    assert (sign * saddle.point, saddle.gaps[0]) == pytest.approx(((1 - 3 / x) / 2, 3 / x), rel=1e-12)
