"""The same two genes in every layout and format, and the notes where a reading may not be what was meant."""

import bz2
import gzip
import io

import numpy as np
import pandas as pd
import pytest

from qfsym import QuadForm
from qfsym.cli.scan import parsing

LISTS = [[0.5, 0.3], [2.0, 1.0, 0.25]]
FRAME = pd.DataFrame({"gene": ["A", "B"], "Q": [3.0, 9.0], "eigenvalues": LISTS, "h": 2})
PADDED = pd.DataFrame([[0.5, 0.3, np.nan], LISTS[1]])
# Partial fractions: each term of two df is an exponential variable.
EXPECTED = {
    name: sum(np.exp(-x / (2 * w)) * np.prod([w / (w - v) for v in weights if v != w]) for w in weights)
    for name, x, weights, _ in FRAME.to_numpy()
}
WIDE = pd.concat([FRAME[["gene", "Q", "h"]], PADDED.add_prefix("lambda_")], axis=1)
LONG = FRAME.explode("eigenvalues").reset_index(drop=True)


def p_values(result):
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout), index_col="id")["p"].to_dict()


def saved(save):
    stream = io.BytesIO()
    save(stream)
    return stream.getvalue()


def with_lists(printer, **options):
    return FRAME.assign(eigenvalues=[printer(weights) for weights in LISTS]).to_csv(**options)


TABLES = {
    "python": FRAME.to_csv(),
    "tuple": with_lists(tuple),
    "numpy": with_lists(np.array),
    "numpy's repr": with_lists(lambda w: repr(np.array(w))),
    "numpy's scalars": with_lists(lambda w: list(np.array(w))),
    "json": with_lists(lambda w: str(w).replace(" ", ""), sep="\t"),
    "R": with_lists(lambda w: f"c({str(w)[1:-1]})"),
    "commas": with_lists(lambda w: ",".join(map(str, w))),
    "commas and spaces": with_lists(lambda w: ", ".join(map(str, w)), sep="\t"),
    "semicolons": with_lists(lambda w: ";".join(map(str, w))),
    "semicolons and decimal commas": with_lists(lambda w: ";".join(map(str, w)), sep="\t").replace(".", ","),
    "wide": WIDE.to_csv(),
    "wide with NA": WIDE.to_csv(na_rep="NA", sep=" ", index=False),
    "wide with decimal commas": WIDE.to_csv(sep=";", decimal=","),
    "wide without names": WIDE.rename(columns=lambda name: name.removeprefix("lambda_")).to_csv(index=False),
    "wide with a df each": WIDE.drop(columns="h").assign(df0=2, df1=2, df2=[None, 2]).to_csv(),
    "bz2": bz2.compress(FRAME.to_csv().encode()),
    "parquet": saved(FRAME.set_index("gene").to_parquet),
    "wide parquet": saved(WIDE.to_parquet),
    "xlsx": saved(FRAME.to_excel),
    "wide xlsx": saved(WIDE.to_excel),
    "npz": saved(lambda f: np.savez(f, id=["A", "B"], x=[3, 9], weights=PADDED, df=2)),
}


@pytest.mark.parametrize("name", TABLES)
def test_layouts_and_formats(run, name):
    assert p_values(run("batch f", f=TABLES[name])) == pytest.approx(EXPECTED, rel=1e-11)


@pytest.mark.parametrize("order", [range(5), [0, 2, 3, 1, 4]])
@pytest.mark.parametrize("save", ["to_csv", "to_parquet", "to_excel"])
def test_a_long_table(run, order, save):
    content = saved(getattr(LONG.iloc[list(order)], save))
    assert p_values(run("batch f --long", f=content)) == pytest.approx(EXPECTED, rel=1e-11)
    assert "--long" in run("batch f").stderr


@pytest.mark.parametrize("row", ["A,4,1", "A,3,", "A,3,1 2", "A,3", "A,3,x"])
def test_one_bad_row_of_a_long_table_costs_its_whole_form(run, row):
    result = run("batch f --long", f=f"id,x,weight\nA,3,1\nB,2,1\n{row}\nB,2.0,1\n")
    assert result.exit_code == 1 and "(A)" in result.stderr
    assert result.stdout.splitlines()[1:] == [f"B,{np.exp(-1):.13g},{np.log10(np.e):.15g}"]


@pytest.mark.parametrize("other", ["G\u00c9NE", "g\u00e9ne.", "ge\u0301ne", "\uff47\u00e9ne"])
def test_a_long_table_notes_an_id_that_is_spelled_two_ways(run, other):
    result = run("batch f --long", f=f"id,x,weight,df\ng\u00e9ne,2,1,2\nB,2,1,2\n{other},2,0.5,2\n")
    assert result.stderr.count("spell its id one way") == 1 and "line 4" in result.stderr
    assert p_values(result) == pytest.approx({"g\u00e9ne": np.exp(-1), "B": np.exp(-1), other: np.exp(-2)})
    assert not run("batch f --long", f=f"id,x,weight\ng\u00e9ne,2,1\n{other},3,1\n").stderr


def test_numpys_printout_may_wrap_but_not_be_cut_short(run):
    rows = [("wraps", 999, np.full(1000, 1.0)), ("cut", 9, np.ones(1001)), ("after", 2, np.ones(2))]
    result = run("batch f", f=pd.DataFrame(rows, columns=["id", "x", "weights"]).to_csv())
    assert "(cut): weights has '...'" in result.stderr
    found = pd.read_csv(io.StringIO(result.stdout), index_col="id")["p"].to_dict()
    assert found == pytest.approx({"wraps": QuadForm([1], 1000).sf(999), "after": np.exp(-1)})


def test_columns_can_be_named_and_own_names_come_first(run):
    content = FRAME.rename(columns={"gene": "Locus", "Q": "T"}).assign(x=0).to_csv(index=False)
    assert "--column ROLE=NAME" in run("batch f", f=content).stderr
    assert p_values(run("batch f --column id=Locus --column x=T")) == pytest.approx(EXPECTED)
    assert p_values(run("batch f", f=FRAME.assign(x=0, id=["a", "b"]).to_csv())) == {"a": 1, "b": 1}
    assert "--column x=NAME" in run("batch f", f=FRAME.assign(statistic=1).to_csv()).stderr


@pytest.mark.parametrize(
    "content, note, p",
    [
        ("id,x,weights\nflat,0,0 0\n", "", 1),
        ("id,x,weights\nflat,2,0 0\n", "all zero", 0),
        ("id,x,weights\nTotal,2,1 1\n", "spreadsheet's sum", np.exp(-1)),
        ("id\tx\tweights\tdf\nA\t1\t0,5\t2\n", "--decimal", np.exp(-1)),
        ("id,x,weights,weights2\nA,2,1 1,3 3\n", "ignoring the columns weights2", np.exp(-1)),
    ],
)
def test_notes(run, content, note, p):
    result = run("batch f", f=content)
    assert list(p_values(result).values()) == pytest.approx([p])
    assert note in result.stderr if note else not result.stderr


@pytest.mark.parametrize("cell", ["(0.5)", "1,234,567", "[[1], [2]]", "1;;2", "[1, NA]", "1:3", "2,1"])
def test_a_list_with_two_readings_or_none_is_refused(run, cell):
    result = run("batch f", f=f"id\tx\tweights\nA\t2.5\t{cell}\n")
    assert result.exit_code == 1 and "line 2" in result.stderr


@pytest.mark.parametrize("content", [np.arange(99.0).tobytes(), bytes(range(1, 256)), b"\x89HDF\r\n", b"PAR1\x15 cut"])
def test_a_binary_file_is_named(run, content):
    result = run("batch f", f=content)
    assert result.exit_code == 1 and any(word in result.stderr for word in ("binary", "HDF5", "damaged"))


def test_the_output_has_the_format_of_its_name(run, tmp_path):
    plain = run("batch f", f=FRAME.to_csv()).stdout
    assert run("batch f -o p.csv.gz").exit_code == run("batch f -o p.parquet").exit_code == 0
    assert gzip.decompress((tmp_path / "p.csv.gz").read_bytes()).decode() == plain
    pd.testing.assert_frame_equal(pd.read_parquet("p.parquet"), pd.read_csv(io.StringIO(plain)), rtol=1e-12)


def test_the_fast_route_gives_what_the_careful_one_does(run, monkeypatch):
    rng = np.random.default_rng(0)
    odd = [
        "1e-400",
        "1e400",
        "1/3",
        "0",
        "1 050",
        "1  2",
        "-",
        "1e",
        "nan",
        "1_0",
        "0x1",
        "",
        "1-2",
        "[1",
        "+.5",
        "1,5",
    ]
    rows = []
    for index in range(1600):
        weights = rng.exponential(size=rng.integers(1, 5)).round(4).astype(str)
        cells = [f"g{index}", "2.5", " ".join(weights), rng.choice(["", "NA", "2", " ".join(weights)]), "0.5"]
        if index % 100 == 50:
            cells[1 + index // 100 % 4] = odd[index // 100]
        rows.append("\t".join(cells))
    content = "\n".join(["id\tx\tweights\tdf\tsigma", *rows])
    careful_rows, one_by_one = [], parsing.parse_one_by_one
    monkeypatch.setattr(parsing, "parse_one_by_one", lambda r, n: careful_rows.extend(r) or one_by_one(r, n))
    fast = run("batch f --method saddlepoint", f=content)
    assert len(careful_rows) < 500
    monkeypatch.setattr(parsing, "_clean_forms", lambda *_: None)
    careful = run("batch f --method saddlepoint")
    assert fast.stderr == careful.stderr
    pd.testing.assert_frame_equal(*(pd.read_csv(io.StringIO(r.stdout)) for r in (fast, careful)), rtol=1e-11)


@pytest.mark.parametrize(
    "content",
    [
        saved(lambda f: np.savetxt(f, [[0.5, 2], [0.3, 2]], header="weight df")),
        saved(lambda f: np.savetxt(f, [[0.5, 2], [0.3, 2]], header="weight df", delimiter=",")),
        saved(lambda f: np.savez(f, weights=LISTS[0], df=2)),
        saved(pd.DataFrame({"lambda": LISTS[0], "h": 2}).to_excel),
        "lambda,h,delta\n0.5,2,NA\n0.3,2,0\n",
    ],
    ids=["savetxt", "savetxt with commas", "npz", "xlsx", "NA"],
)
def test_one_form(run, content):
    assert float(run("sf 3 --form f", f=content).stdout) == pytest.approx(EXPECTED["A"])


def test_several_forms_in_one_get_a_note(run):
    assert "qfsym batch --long" in run("sf 3 --form f", f=LONG.to_csv()).stderr


MATRIX = np.array([[1, 0.5, 0.2], [0.5, 2, 0.3], [0.2, 0.3, 3]])


@pytest.mark.parametrize("names", [[1001, 1002, 1003], ["1:100:A:G", "1:200:C:T", "X:3:G:A"], ["rs1", "rs2", "rs3"]])
@pytest.mark.parametrize("options", [{}, {"index": False}, {"index_label": False, "sep": " "}, {"index_label": "snp"}])
def test_labels_are_aligned(run, names, options):
    frame, order = pd.DataFrame(MATRIX, names, names), [2, 0, 1]
    files = {
        "A": frame.to_csv(**options),
        "C": frame.iloc[order, order].to_csv(**options),
        "m": pd.Series([1.5, 0, -1], names).iloc[order].to_csv(header=False),
    }
    result = run("sf 9 --matrix A --cov C --mean m --linear 1,0,2 --const 1", **files)
    assert float(result.stdout) == pytest.approx(QuadForm.from_matrix(MATRIX, [1.5, 0, -1], MATRIX, [1, 0, 2], 1).sf(9))
    assert not result.stderr


@pytest.mark.parametrize(
    "content",
    [
        "1 0 0\n0.5 2 0\n0.2 0.3 3\n",
        "1\n0.5\t2\n0.2\t0.3\t3\n",
        "1 0.5 0.2\n2 0.3\n3\n",
        ",a,b,c\na,1,0.5,0.2\nb,NA,2,0.3\nc,NA,NA,3\n",
        "1,,\n0.5,2,\n0.2,0.3,3\n",
        saved(lambda f: np.save(f, np.triu(MATRIX))),
    ],
)
def test_triangles(run, content):
    assert "--symmetric" in run("sf 9 --matrix A", A=content).stderr
    printed = run("sf 9 --matrix A --cov A --symmetric").stdout
    assert float(printed) == pytest.approx(QuadForm(np.linalg.eigvalsh(MATRIX) ** 2).sf(9))


def test_a_rounded_covariance_is_repaired(run):
    result = run("sf 20 --matrix A --cov C", A="1,0,0\n0,1,0\n0,0,1\n", C="1,0.708,0.708\n0.708,1,0\n0.708,0,1\n")
    assert float(result.stdout) == pytest.approx(QuadForm([1 + 0.708 * np.sqrt(2), 1]).sf(20))
    assert "repair" in result.stderr


def test_weights_with_spaces_get_a_note(run):
    assert "--weights 0.6,0.3" in run("sf 3 --weights 0.6 0.3").stderr
    assert not run("sf --weights 0.6 3").stderr
