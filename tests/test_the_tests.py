"""What keeps the tests honest, and easy to find."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def test_a_tiny_number_is_not_zero():
    assert pytest.approx(4e-234, rel=1e-3) != 0
    assert pytest.approx(4e-234) == 4.000001e-234
    assert pytest.approx(4e-234, abs=1e-12) == 0


def test_they_mirror_the_tree():
    layers = {path.parent.name for path in ROOT.glob("qfsym/*/__init__.py")} - {"generated"}
    assert {path.parent.name for path in ROOT.glob("tests/*/test_*.py")} == layers | {"paper_tables", "validation"}
