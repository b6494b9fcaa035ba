"""Tables and matrices as R, pandas and spreadsheets save them."""

import csv
import io
import math
import subprocess
import sys
import tracemalloc

import numpy as np
import openpyxl
import pandas as pd
import pytest

from qfsym import QuadForm

GENES = {"a": math.exp(-4), "b": math.exp(-3)}
FRAME = pd.DataFrame({"Q": [8.0, 6], "weights": "1 1"}, ["a", "b"])
GENOTYPES = np.random.default_rng(1).integers(0, 3, size=(9, 5))


def answers(result):
    return {row[0]: float(row[1]) for row in list(csv.reader(result.stdout.splitlines()))[1:]}


def saved(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def workbook(*sheets, merged=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"part {number}")
        for row in rows:
            sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    return saved(book.save)


@pytest.mark.parametrize(
    "content",
    [
        FRAME.to_csv(),
        FRAME.to_csv(index_label=False, sep=" ", quoting=csv.QUOTE_NONNUMERIC),  # R's write.table
        FRAME.to_csv(index_label="X"),
        FRAME.to_csv(index_label="Unnamed: 0"),
        '"","X","gene","Q","weights"\n"1",1,"a",8,"1 1"\n"2",5,"b",6,"1 1"\n',
        '"X.1","X","gene","Q","weights"\n1,1,"a",8,"1 1"\n2,2,"b",6,"1 1"\n',
        "X,id,weights\n8,a,1 1\n6,b,1 1\n",
        '"id","Q","X1","X2"\n"a",8,1,1\n"b",6,1,1\n',
        saved(FRAME.to_parquet),
        saved(FRAME.to_excel),
        workbook([["Notes"], ["weights are eigenvalues"]], [["id", "x", "weights"], ["a", 8, "1 1"], ["b", 6, "1 1"]]),
        workbook(
            [["Genes"], ["id", "x", "weights", "df"], ["a", 8, 1, 2], ["b", 6]], merged=["A1:D1", "C3:C4", "D3:D4"]
        ),
    ],
    ids=range(12),
)
def test_ids_and_points(run, content):
    assert answers(run("batch f", f=content)) == pytest.approx(GENES)


@pytest.mark.parametrize("index", [pd.RangeIndex(2), pd.RangeIndex(101, 105, 2, name="gene")])
def test_an_index_that_parquet_keeps_in_its_metadata(run, index):
    found = answers(run("batch f", f=saved(FRAME.set_axis(index).to_parquet)))
    assert found == pytest.approx(dict(zip(map(str, index), GENES.values(), strict=True)))


def test_row_numbers_are_no_ids_of_a_long_table(run):
    assert "no header" in run("batch f --long", f=",x,weight\n0,8,1\n1,8,1\n").stderr
    assert answers(run("batch f --long", f=",x,weight\na,8,1\na,8,1\n")) == pytest.approx({"a": GENES["a"]})


def test_choosing_a_sheet(run):
    content = workbook(*([["id", "x", "weights"], [name, x, "1 1"]] for name, x in (("a", 8), ("b", 6))))
    assert "--sheet" in run("batch f", f=content).stderr
    assert list(answers(run("batch f --sheet 2"))) == list(answers(run("batch f --sheet 'Part 1'"))) == ["b"]
    assert "its sheets are part 0, part 1" in run("batch f --sheet 3").stderr
    matrix = workbook([["The matrix is on the next sheet"]], [[1, 0], [0, 1]])
    assert float(run("sf 8 --matrix f", f=matrix).stdout) == pytest.approx(GENES["a"])


@pytest.mark.parametrize("place", range(4))
def test_a_formula_without_a_stored_value_costs_its_row(run, place):
    row = ["b", 6, 1, 2, "=1"]
    row[place] = "=1+1"
    result = run("batch f", f=workbook([["id", "x", "weights", "df", "remark"], ["a", 8, 1, 2, "=1"], row]))
    assert answers(result) == pytest.approx({"a": GENES["a"]}) and "without a stored value" in result.stderr


@pytest.mark.parametrize("name", ["eigenvalue", "weight", "lambda"])
@pytest.mark.parametrize("options", [{}, {"sep": "\t"}, {"sep": "|"}, {"quoting": csv.QUOTE_NONNUMERIC}])
def test_a_named_series_as_a_form(run, name, options):
    content = pd.Series([0.6, 0.3, 0.1], name=name).to_csv(**options)
    assert float(run("sf 2 --form f", f=content).stdout) == pytest.approx(QuadForm([0.6, 0.3, 0.1]).sf(2))


NAMED = pd.DataFrame(GENOTYPES, pd.Index(range(101, 110), name="IID"), [f"rs{j}" for j in range(5)])
PLINK = NAMED.reset_index().assign(FID=7, PAT=0, MAT=0, SEX=1, PHENOTYPE=-9)
PLINK = PLINK[["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE", *NAMED]]


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        (pd.DataFrame(GENOTYPES).to_csv(index=False), ""),
        (pd.DataFrame(GENOTYPES).to_csv(), ""),
        (NAMED.to_csv(), ""),
        (PLINK.to_csv(sep=" ", index=False), ""),
        (NAMED.to_csv(header=False), "index"),
        (NAMED.rename_axis("eid").to_csv(), "index"),
        (NAMED.set_axis([11, 15, 29, 31, 40], axis=1).to_csv(index=False), "header"),
    ],
    ids=range(7),
)
def test_labels_are_no_genotypes(run, content, labels):
    result = run("sf 90 --factor g", g=content)
    if labels:
        assert f"--labels {labels}" in result.stderr
        result = run(f"sf 90 --factor g --labels {labels}")
    assert float(result.stdout) == pytest.approx(QuadForm.from_matrix(GENOTYPES.T @ GENOTYPES).sf(90))


def test_long_genes_in_full_precision_take_little_memory(run):
    weights = np.random.default_rng(0).exponential(size=10_000)
    row, peaks = f"g,{float(weights.sum())},{' '.join(map(repr, weights.tolist()))}\n", []
    for count in (50, 100):
        with open("f", "w") as table:
            table.writelines(["gene,Q,eigenvalues\n", *[row] * count])
        run("batch f")  # its imports are slow to trace, and no part of the question
        tracemalloc.start()
        found = answers(run("batch f"))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert found == pytest.approx({"g": QuadForm(weights).sf(weights.sum())}) and peaks[1] < 1.2 * peaks[0]


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such paths")
@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1"])
def test_output_that_the_shell_appends(tmp_path, name):
    (tmp_path / "f").write_text(FRAME.to_csv())
    with open(tmp_path / "all", "a") as appended:
        print("earlier", file=appended, flush=True)
        subprocess.run(
            [sys.executable, "-m", "qfsym", "batch", tmp_path / "f", "-o", name], stdout=appended, check=True
        )
    assert (tmp_path / "all").read_text().startswith("earlier\nid,p,")
