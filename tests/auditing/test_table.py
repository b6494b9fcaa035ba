"""Tables that are made, against closed forms, and the ways in which they are written."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import stats

import qfsym
from qfsym import QuadForm, Table

EXPONENTIAL = QuadForm([1, 1])


def chi_square(row):
    return QuadForm([1], row["df"]) if row["df"] else None


@pytest.mark.parametrize("function", ["isf", "ppf", "sf", "logcdf", "pdf"])
def test_it_is_scipys_chi_square_and_passes_its_audit(function, tmp_path):
    found = qfsym.table(chi_square, {"df": [0, 1, 7]}, {"x": np.arange(1, 4) * 0.1}, function=function, decimals=5)
    true = [[f"{getattr(stats.chi2, function)(x, df):.5f}" for x in (0.1, 0.2, 0.3)] for df in (1, 7)]
    assert found.cells == [[""] * 3, *true]
    found.to_csv(tmp_path / "t.csv")
    assert qfsym.audit(tmp_path / "t.csv", form=chi_square, across="x")["verdict"] == ["matches"] * 6


@pytest.mark.parametrize(("side", "text"), [(1, "0.13"), (-1, "0.12"), (0, "0.12")])
def test_next_to_a_tie(side, text):
    uniform = qfsym.Ratio(np.diag([1, 1, 0, 0]), np.eye(4))
    x = Fraction(1, 8) + side * Fraction(1, 10**26)
    assert qfsym.table(uniform, {"x": [x]}, function="cdf", decimals=2).cells == [[text]]


def test_twenty_digits_beyond_doubles():
    with mpmath.workdps(40):
        true = [[mpmath.nstr(mpmath.exp(-mpmath.mpf(x) / 2), 20, strip_zeros=False)] for x in ("2000", "0.1")]
    assert qfsym.table(EXPONENTIAL, {"x": [2000, 0.1]}, digits=20).cells == true
    assert qfsym.table(EXPONENTIAL, {"x": [2000, -1]}, decimals=2).cells == [["0.00"], ["1.00"]]


def test_cells_share_their_distribution_unless_it_depends_on_them():
    made = []

    def form(row):
        made.append(row["df"])
        return chi_square(row)

    levels = {"df": [1, 2], "method": ["exact", "liu"]}, {"function": ["sf", "cdf"], "x": [1, 2]}
    found = qfsym.table(form, *levels)
    assert made == [1, 2]
    with ProcessPoolExecutor(1) as pool:
        assert qfsym.table(form, *levels, executor=pool).cells == found.cells
    assert qfsym.table(lambda row: row["x"] * EXPONENTIAL, {"x": [1, 5]}).cells == [["0.6065"]] * 2


def test_every_way_to_write_it():
    found = qfsym.table(
        EXPONENTIAL, {"who": ["=a_b & <c>", "d"], "k": [-1, 2]}, {"function": ["sf", "logsf"], "x": [2, 2000]}, digits=2
    )
    found = pickle.loads(pickle.dumps(found))
    assert str(found).splitlines()[3].split() == ["2", "0.37", "5.1e-435", "-1.0", "-1.0e+3"]
    latex = found.to_latex()
    assert latex.count(r"=a\_b \& $<$c$>$") == 1 and r"$5.1 \times 10^{-435}$ & $-1.0$" in latex
    assert r"\multicolumn{2}{c}{function = logsf}" in latex and r"\cmidrule(lr){5-6}" in latex
    assert "&lt;c&gt;" in found._repr_html_() and "<th colspan=2>" in found._repr_html_()
    assert found.to_csv().splitlines()[1].startswith("'=a_b & <c>,-1,0.37")
    assert found.to_frame().loc[("d", 2), ("sf", 2000)] == "5.1e-435"


def test_a_corrected_table():
    printed = {"x": [2, 4, 2000], "weights": "1 1", "sf": [".368", ".153", "5.07e-435"], "cdf": ["63.3%", "-", ">0.9"]}
    found = pickle.loads(pickle.dumps(qfsym.audit(printed, across={"function": ["sf", "cdf"]}))).table()
    assert found.cells == [[".368", "63.2%"], [".135", ""], ["5.08e-435", ">0.9"]]
    assert (found.marked, found.row_names) == ({(0, 1), (1, 0), (2, 0)}, ("x", "weights"))
    assert r"{\bfseries\boldmath 63.2\%}" in found.to_latex()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: qfsym.table(EXPONENTIAL, {"df": [1]}), "needs x"),
        (lambda: qfsym.table(EXPONENTIAL, {"x": [1]}, x=2), "only once"),
        (lambda: qfsym.table(EXPONENTIAL, {"x": []}), "no values of x"),
        (lambda: qfsym.table(EXPONENTIAL, [1, 2]), "rows must be a dict"),
        (lambda: qfsym.table(EXPONENTIAL, {"x": [1]}, digits=2, decimals=2), "not both"),
        (lambda: qfsym.table(chi_square, {"df": [1, -1]}, x=1), "the cell df=-1, x=1: df must be positive"),
        (lambda: qfsym.table(chi_square, {"x": [1]}), "form asked for 'df'"),
        (lambda: Table([["1"]], [("a",)], [], ["name"]), "a cell for each"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        call()
