"""A file is held to what its own format says: its header, its types and its missing values."""

import bz2
import io
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest

from qfsym import QuadForm
from qfsym.files.decoding import open_bytes

A = np.array([[4.5, 1.5, 0.5], [1.5, 3.5, 1.5], [0.5, 1.5, 6.5]])
ENTRIES = "".join(f"{i + 1} {j + 1} {A[i, j]:+}\n" for i in range(3) for j in range(3))
MARKET = "%%MatrixMarket matrix "


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("array real symmetric\n3 3\n4.5\n1.5\n.5\n3.5\n", "announces 6 entries"),
        ("array real symmetric\n3 3\n4.5 1.5 .5\n3.5 1.5\n6.5\n", "line 3"),
        ("coordinate integer general\n3 3 9\n" + ENTRIES, "line 3"),
        ("coordinate pattern general\n3 3 9\n" + ENTRIES, "line 3"),
        ("coordinate real general\n3 3 8\n" + ENTRIES, "announces 8 entries"),
        ("coordinate real general\n1 1 1\n1 1 1-2\n", "line 3"),
        ("coordinate real symmetric\n3 3 9\n" + ENTRIES, "keep one triangle"),
    ],
)
def test_a_matrix_market_file_that_differs_from_its_header(run, text, cause):
    result = run("sf 100 --matrix a", a=MARKET + text)
    assert (result.exit_code, cause in result.stderr) == (1, True)


def test_a_matrix_market_file_with_plus_signs(run):
    result = run("sf 100 --matrix a", a=MARKET + "coordinate real general\n3 3 9\n" + ENTRIES)
    assert float(result.stdout) == pytest.approx(QuadForm(np.linalg.eigvalsh(A)).sf(100), rel=1e-10)


@pytest.mark.parametrize("header", ["a,b,c\n", "0,1,2\n", ""])
@pytest.mark.parametrize("missing", ["NaN", "NA", ""])
def test_a_missing_first_entry_is_no_corner_of_labels(run, header, missing):
    result = run("sf 9 --matrix a", a=f"{header}{missing},0.5,0\n0.5,1,0.25\n0,0.25,3\n")
    assert (result.exit_code, f"line {1 + bool(header)}" in result.stderr) == (1, True)


@pytest.mark.parametrize("name", ["w.csv", "w.parquet", "w.xlsx"])
def test_a_missing_weight_is_no_empty_row(run, name):
    frame = pd.DataFrame({"weight": [0.6, np.nan, 0.1]})
    {"w.csv": frame.to_csv, "w.parquet": frame.to_parquet, "w.xlsx": frame.to_excel}[name](name, index=False)
    result = run(f"sf 3 --form {name}")
    assert (result.exit_code, "line 3" in result.stderr) == (1, True)


def test_parquet_keeps_its_type(run):
    X = np.random.default_rng(0).standard_normal((6, 4))
    pd.DataFrame((np.eye(6) - X @ np.linalg.pinv(X)).astype(np.float32)).to_parquet("a")
    assert float(run("cdf 1e-7 --matrix a").stdout) == pytest.approx(5e-8, rel=1e-5)  # of a chi-square with 2 df


def test_a_negative_cell_has_the_second_format(run):
    book = openpyxl.Workbook()
    book.active.append(["x", "weights", "function", "printed"])
    book.active.append([10, 1, "logsf", -6.4612])  # it is -6.4596
    book.active["D2"].number_format = "0.0;-0.0000"
    book.save("t.xlsx")
    assert "differs: 1" in run("audit t.xlsx").stdout


@pytest.mark.parametrize("level", [1, 5, 9])
def test_every_level_of_bzip2(run, level):
    result = run("sf 8 --log --form w", w=bz2.compress(b"weight,df\n1,2\n3,0\n", level))
    assert float(result.stdout) == pytest.approx(-4)


def test_a_pipe_that_claims_it_can_seek(monkeypatch):
    class AsOnWindows(io.BufferedReader):
        def seekable(self):
            return True

    reading, writing = os.pipe()
    os.write(writing, b"twice")
    os.close(writing)
    with AsOnWindows(io.FileIO(reading)) as pipe:
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(pipe))
        with open_bytes("-", seekable=True) as stream:
            assert (stream.read(), stream.seek(0), stream.read()) == (b"twice", 0, b"twice")
