import os

# The tests run in several processes, whose BLAS threads would only fight each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import mpmath
import pytest


@pytest.fixture
def digits():
    """Assert that two numbers agree to so many digits. The test itself gets 80 working digits."""

    def agree(value, expected, count):
        with mpmath.workdps(count + 30):
            assert abs(value - expected) <= abs(expected) * mpmath.mpf(10) ** -count, (value, expected)

    with mpmath.workdps(80):
        yield agree
