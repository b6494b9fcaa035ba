"""Tables as journals set them out."""

import numpy as np
import pandas as pd
import pytest
import sympy as sp

from qfsym import QuadForm, Ratio, audit

# The 5% lower bounds of Savin and White (1977), with 1.284 misprinted.
LOWER = [
    ["n", "1", "2", "3"],
    ["15", "1.077", "0.946", "0.814"],
    ["30", "1.352", "1.248", "1.214"],
    ["6", "0.610", "", "-"],
]


def lower_bound(row):
    n, k = row["n"], row["k"]
    return Ratio(np.diag(4 * np.sin(np.pi * np.arange(1, n - k) / (2 * n)) ** 2), np.eye(n - k - 1))


@pytest.mark.parametrize("saved", ["frame", "index", "csv", "german", "xlsx"])
def test_only_the_misprint_differs(saved, tmp_path):
    table = pd.DataFrame(LOWER[1:], columns=LOWER[0]).assign(x="0.05", function="ppf")
    if saved == "index":
        table = table.astype({"n": int}).set_index("n").rename(columns={"1": 1, "2": 2, "3": 3})
    elif saved == "xlsx":
        table.to_excel(tmp_path / "t.xlsx", index=False)
        table = tmp_path / "t.xlsx"
    elif saved != "frame":
        text = table.to_csv(index=False)
        text = text.replace(",", ";").replace(".", ",") if saved == "german" else text
        (table := tmp_path / "t.csv").write_text(f"Table 4 of 1977\n\n{text}")
    result = audit(table, form=lower_bound, across="k")
    assert len(result) == 7
    assert [(found.id, str(found.true)[:5]) for found in result if found.verdict != "matches"] == [
        ("n=30, k=2", "1.283")
    ]


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
@pytest.mark.parametrize("mark", ['"', '""""', "do.", "\N{DITTO MARK}"])
def test_chi_square_points_with_ditto_marks(delimiter, mark, tmp_path):
    rows = [["weights", "function", "df", "5%", "0.01"], ["1", "isf", "1", "3.841", "6.635"]]
    rows += [[mark, mark, "2", "5.991", "9.201"], [mark, mark, "3", "7.815", "11.345"]]
    (path := tmp_path / "t.txt").write_text("".join(delimiter.join(row) + "\n" for row in rows))
    assert audit(path, across="x")["verdict"] == ["matches"] * 3 + ["differs"] + ["matches"] * 2


def test_an_empty_cell_is_the_default_unless_it_is_filled_down():
    table = {"x": [2, 2], "weights": 1, "df": [2, None], "printed": "0.368"}
    assert [audit(table, fill_down=fill)[1].verdict for fill in (False, True)] == ["differs", "matches"]


def test_a_series_and_a_method_of_its_own():
    j = sp.Symbol("j")
    series = QuadForm.from_series(1 / (j * sp.pi) ** 2, j)
    table = [{"function": "ppf", 0.95: "0.46136", 0.99: "0.74364"}]
    assert audit(table, form=lambda row: series, across="x")["verdict"] == ["matches", "differs"]
    (found,) = audit(
        [{"x": 9, "shift": 7, "printed": "0.368"}], form=lambda r: QuadForm(1, 2, shift=r["shift"]).using("liu")
    )
    assert (found.method, found.verdict) == ("liu", "matches")


@pytest.mark.parametrize(
    ("table", "arguments", "cause"),
    [
        ([{"x": 2, "weights": '"', "printed": "0.1"}], {}, "no cell above"),
        ([{"x": 2, "weights": 1, 3: "0.1"}], {"across": "k"}, "go with form"),
        ([{"weights": 1, "a": "0.1"}], {"across": "x"}, "no heading that is a number"),
        ([{"x": 2, "m": 1, "printed": "0.1"}], {"form": lower_bound}, "asked for 'n'"),
    ],
)
def test_refusals(table, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        audit(table, **arguments)
