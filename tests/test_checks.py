"""The project's own checks must be able to fail."""

import shutil

import pytest
from click.testing import CliRunner

import paper_tables.__main__
import qfsym
import validation.__main__
from paper_tables import cells
from qfsym.generated import numpy_kernels
from validation import sweep
from validation.families import Case


@pytest.mark.parametrize(
    "old, new, complaint",
    [
        ("0.457461", "0.457461", None),
        ("0.457753", "0.457763", "undeclared difference"),
        ("0.032348", "0.032343", "has gone"),
    ],
)
def test_paper_check(old, new, complaint, tmp_path, monkeypatch):
    printed = shutil.copytree(cells.PRINTED, tmp_path / "printed") / "liu.csv"
    printed.write_text(printed.read_text().replace(old, new))
    monkeypatch.setattr(cells, "PRINTED", printed.parent)
    result = CliRunner().invoke(
        paper_tables.__main__.main, ["liu", "--check", "--out", str(tmp_path)], catch_exceptions=False
    )
    assert result.exit_code == bool(complaint)
    assert complaint is None or complaint in result.stderr
    assert all((tmp_path / f"liu.{ending}").exists() for ending in ("md", "csv", "tex"))


@pytest.fixture
def corrupt_kernel(monkeypatch):
    original = numpy_kernels.normal_exponent
    monkeypatch.setattr(numpy_kernels, "normal_exponent", lambda *arguments: original(*arguments) * (1 + 1e-9))


@pytest.mark.usefixtures("corrupt_kernel")
def test_validation_fails_on_a_corrupt_kernel(tmp_path):
    result = CliRunner().invoke(validation.__main__.main, ["--quick", "--out", str(tmp_path)], catch_exceptions=False)
    assert result.exit_code == 1
    assert "numpy_kernels.normal_exponent" in result.stderr


@pytest.mark.usefixtures("corrupt_kernel")
def test_the_sweep_fails_too_and_prints_python():
    failure = sweep.check_case(Case("few terms", 2)).failures[0]
    assert eval(failure, {"qfsym": qfsym}) < 0
