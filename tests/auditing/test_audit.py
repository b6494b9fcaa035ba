import csv
import pickle
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import qfsym
from paper_tables import liu
from qfsym import audit

EXPONENTIAL = {"x": 2, "weights": [1], "df": 2}  # its tail is 0.36787944117144232159552377016146


@pytest.mark.parametrize(
    ("cells", "verdict"),
    [
        ({"printed": ".368"}, "matches"),
        ({"printed": "0.3680"}, "differs"),
        ({"printed": "0.367"}, "differs"),
        ({"printed": "0.367", "tolerance": "4e-4"}, "within"),
        ({"printed": "0.367", "tolerance": "3e-4"}, "differs"),
        ({"printed": "0.35", "tolerance": "5%"}, "within"),
        ({"printed": "0.36787944117144232159552377016"}, "matches"),
        ({"printed": "0.36787944117144232159552377017"}, "differs"),
        ({"printed": "36.8 %"}, "matches"),
        ({"printed": "0,368"}, "matches"),
        ({"printed": "<0.4"}, "matches"),
        ({"printed": "<0.36"}, "differs"),
        ({"printed": "5.08 \N{MULTIPLICATION SIGN} 10⁻⁴³⁵", "x": 2000}, "matches"),
        ({"printed": r"$5.07 \times 10^{-435}$", "x": 2000}, "differs"),
        ({"printed": "0.0000", "x": 1e12}, "matches"),
        ({"printed": "0.632", "function": "CDF"}, "matches"),
        ({"printed": "5.991", "function": "isf", "x": "0.05"}, "matches"),
        ({"printed": "0.12", "weights": [1, -7], "x": 0}, "matches"),  # 1/8 is a tie
        ({"printed": "0.13", "weights": [1, -7], "x": 0}, "matches"),
        ({"printed": np.float32(0.368)}, "matches"),
    ],
)
def test_the_rule(cells, verdict):
    assert audit([EXPONENTIAL | cells])["verdict"] == [verdict]


def liu_table():
    methods = {"P1": "exact", "P2": "liu", "P3": "pearson"}
    with open(Path(liu.__file__).parent / "printed" / "liu.csv", newline="") as stream:
        cells = [cell for cell in csv.DictReader(stream) if cell["column"] in methods]
    return pd.DataFrame(
        {
            "id": f"{cell['row']} {cell['column']}",
            "x": cell["row"].split()[-1],
            "printed": cell["printed"],
            "method": methods[cell["column"]],
        }
        | {name: getattr(liu.FORMS[cell["row"].split()[0]][0], name).tolist() for name in ("weights", "df", "nc")}
        for cell in cells
    )


def test_lius_table_has_one_misprint(tmp_path):
    table = liu_table()
    table.to_csv(tmp_path / "liu.csv", sep=";", index=False)
    for result in (audit(table), audit(tmp_path / "liu.csv"), audit(pd.read_csv(tmp_path / "liu.csv", sep=";"))):
        frame = pd.DataFrame(pickle.loads(pickle.dumps(result)))
        assert len(frame) == 36
        assert frame[frame.verdict != "matches"].id.tolist() == ["Q3 at 8 P3"]


def test_a_wide_table_with_missing_cells():
    table = pd.DataFrame(
        {"Q": [2, 2], "weight1": [1, 1], "weight2": [1, None], "printed": ["0.368", "0.157"], "tolerance": [None, 0.1]}
    )
    assert audit(table)["verdict"] == ["matches", "matches"]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"printed": "about 1"}, "row 0: printed"),
        ({"printed": None}, "empty"),
        ({"function": "mean"}, "function"),
        ({"function": "isf"}, "no value"),
        ({"shift": 1}, "shift"),
        ({"tolerance": -1}, "tolerance"),
    ],
)
def test_refusals(cells, cause):
    with pytest.raises(ValueError, match=cause):
        audit([EXPONENTIAL | {"printed": "0.368"} | cells])


def _workbook(path, *rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([cell[0] if isinstance(cell, tuple) else cell for cell in row])
        for cell, given in zip(book.active[book.active.max_row], row, strict=False):
            cell.number_format = given[1] if isinstance(given, tuple) else "General"
    book.save(path)
    return path


@pytest.mark.parametrize(
    ("value", "style", "printed", "verdict"),
    [
        (0.4, "0.0000", "0.4000", "differs"),
        (0.4071, "0.00", "0.41", "matches"),
        (0.4066, "0.0%", "40.7%", "matches"),
        (40.66, '0.0"%"', "40.7%", "matches"),
        (0.4, "0.00E+00", "4.00e-1", "differs"),
        (0.4, "0.0##", "0.4", "matches"),
        (0.41, '[<0.5]"<0.5";0.000', "<0.5", "matches"),
        (0.406569659740599, "General", "0.40656966", "matches"),
        (0.4066, "#,##0.000_);[Red](0.000)", "0.407", "matches"),
    ],
)
def test_a_cell_means_what_it_shows(tmp_path, value, style, printed, verdict):
    """The truth is exp(-0.9) = 0.4066, and x keeps the digits that its format hides."""
    (found,) = audit(
        _workbook(tmp_path / "t.xlsx", ["x", "weights", "df", "printed"], [(1.8, "0"), 1, 2, (value, style)])
    )
    assert (found.printed, found.verdict) == (printed, verdict)


def test_percent_signs_in_a_format_or_a_heading(tmp_path):
    rows = ["x", "weights", "df", "printed", "tolerance"], [20, 1, 2, "0.0100", (0.05, "0%")]
    assert audit(_workbook(tmp_path / "t.xlsx", *rows))["verdict"] == ["differs"]
    table = {"x": [20, 2], "weights": 1, "df": 2, "printed (%)": ["1.00", "36.0"], "tolerance, %": 5}
    assert audit(table)["verdict"] == ["differs", "within"]
    assert audit([{"x": "5%", "weights": 1, "df": 2, "function": "isf", "printed": "5.991"}])["verdict"] == ["matches"]


def test_counts_of_zeros_and_nines():
    spellings = ["0.0⁴454", ".0₄454", "0.0(4)454", "$0.0^{4}454$", "0.0^4 454", "4.54 x 10⁻⁵"]
    assert set(audit({"x": 20, "weights": 1, "df": 2, "printed": spellings})["verdict"]) == {"matches"}
    assert audit([{"x": 20, "weights": 1, "df": 2, "function": "cdf", "printed": "0.9⁴546"}])["verdict"] == ["matches"]
    with pytest.raises(ValueError, match="printed must be"):
        audit([{"x": 2, "weights": 1, "df": 2, "printed": "0.368²"}])  # a footnote


@pytest.mark.parametrize(
    "column", [{"match": "kurtosis"}, {"options": "match=kurtosis"}, {"options": {"match": "kurtosis"}}]
)
def test_a_methods_options(column):
    value = qfsym.QuadForm([3, 1, 1], nc=[0, 0, 1]).sf(20, method="liu", match="kurtosis")
    row = {"x": 20, "weights": "3 1 1", "nc": "0 0 1", "method": "liu", "printed": f"{value:.6f}", "order": 7}
    assert audit([row | column, row])["verdict"] == ["matches", "differs"]


def test_latex_takes_no_id_for_an_argument():
    text = audit({"id": ["a", "[1]", "*"], "x": 2, "weights": 1, "df": 2, "printed": "0.368"}).to_latex()
    assert "\n{}[1]" in text and "\n{}*" in text
