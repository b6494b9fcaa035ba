import os

# The tests run in several processes, whose BLAS threads would only fight each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import shlex

import mpmath
import pytest
from click.testing import CliRunner

from qfsym.cli import main


@pytest.fixture(autouse=True)
def approx_is_relative(monkeypatch):
    """By itself `pytest.approx` passes any two numbers below 1e-12. Here an absolute tolerance must be asked for."""
    lenient = pytest.approx

    def approx(expected, rel=None, abs=None, nan_ok=False):
        return lenient(expected, 1e-6 if rel is None and abs is None else rel, abs or 0, nan_ok)

    monkeypatch.setattr(pytest, "approx", approx)


@pytest.fixture
def digits():
    """Assert that two numbers agree to so many digits. The test itself gets 80 working digits."""

    def agree(value, expected, count):
        with mpmath.workdps(count + 30):
            assert abs(value - expected) <= abs(expected) * mpmath.mpf(10) ** -count, (value, expected)

    with mpmath.workdps(80):
        yield agree


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command line in an empty folder, after writing the files given as name=content."""
    monkeypatch.chdir(tmp_path)

    def invoke(command, **files):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)

    return invoke
