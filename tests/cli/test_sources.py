"""Forms from a series, and from sparse files."""

import math

import numpy as np
import pytest
from scipy import io, sparse

from qfsym import QuadForm


@pytest.mark.parametrize(
    ("options", "x"),
    [("--series 1/(2*j*pi)^2 --df 2", 3), ("--series 0.25/((k+1)*pi)**2 --df 2 --start 0 --shift 1", 4)],
)
def test_a_series(run, options, x):
    assert float(run(f"sf {x} {options}").stdout) == pytest.approx(2 * math.exp(-6 * math.pi**2), rel=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "open('made','w')",
        "j.__class__",
        "(lambda:1)()",
        "[j][0]",
        "2j",
        "9^9^9^9/j",
        "(10^999)^999/j",
        "factorial(10^9)/j",
        "1/(j*k)",
        "2",
    ],
)
def test_a_series_is_only_mathematics(run, tmp_path, text):
    result = run(f'sf 1 --series "{text}"')
    assert result.exit_code == 1
    assert "--series" in result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a.npz", "a.mtx"])
def test_sparse_files(run, tmp_path, name):
    def save(matrix):
        (sparse.save_npz if name.endswith("npz") else io.mmwrite)(tmp_path / name, sparse.csr_array(matrix))

    true = QuadForm([3, 1]).sf(9)
    for matrix, options in [
        ([[2, 1], [1, 2]], "--matrix"),
        ([[2, 0], [1, 2]], "--symmetric --matrix"),
        ([[1, 0], [1, 1], [0, 1]], "--factor"),
    ]:
        save(np.array(matrix, float))
        assert float(run(f"sf 9 {options} {name}").stdout) == pytest.approx(true, rel=1e-10)
    values = 1 / np.arange(1, 20_002)
    save(sparse.diags(values))
    assert float(run(f"sf 50 --matrix {name}").stdout) == pytest.approx(QuadForm(values).sf(50), rel=1e-9)
    result = run(f"sf 50 --operator {name}")
    assert float(result.stdout) == pytest.approx(QuadForm(values).sf(50), rel=2e-3)
    assert "estimate" in result.stderr


def test_a_market_file_with_decimal_commas_is_refused(run):
    result = run("sf 1 --matrix f", f="%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 1,5\n")
    assert result.exit_code == 1
    assert "1,5" in result.stderr
