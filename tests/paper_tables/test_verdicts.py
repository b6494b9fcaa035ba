"""Every verdict of `python -m paper_tables --check` can fail."""

import shutil
from dataclasses import replace
from functools import cache
from unittest import mock

import pytest
from click.testing import CliRunner

import paper_tables.__main__
from paper_tables import cells, davies, kuonen, liu, slips, verdicts


@cache
def liu_once():
    """In doubles, which decide these cells too. `python -m paper_tables` takes the digits, and ten times as long."""
    with mock.patch.object(liu, "true_value", lambda law, function, x, printed, method: law.sf(x, method=method)):
        paper = liu.regenerate()
        return replace(paper, cells=verdicts.remembering(paper.cells))


@pytest.mark.parametrize(
    "old, new, complaint",
    [
        ("0.457461", "0.457461", None),
        ("0.457753", "0.457763", "undeclared difference"),
        ("0.032348", "0.032343", "has gone"),
        ("0.032348", "0.032349", "undeclared difference"),
        ("2132.3", "999999.9", "undeclared difference"),
    ],
)
def test_paper_check(old, new, complaint, tmp_path, monkeypatch):
    printed = shutil.copytree(cells.PRINTED, tmp_path / "printed") / "liu.csv"
    printed.write_text(printed.read_text().replace(old, new))
    paper = liu_once()
    monkeypatch.setattr(cells, "PRINTED", printed.parent)
    monkeypatch.setattr(liu, "regenerate", lambda: paper)
    (tmp_path / "README.md").write_text("all papers")
    result = CliRunner().invoke(
        paper_tables.__main__.main, ["liu", "--check", "--out", str(tmp_path)], catch_exceptions=False
    )
    assert result.exit_code == bool(complaint)
    assert complaint is None or complaint in result.stderr
    assert all((tmp_path / f"liu.{ending}").exists() for ending in ("md", "csv", "tex"))
    assert (tmp_path / "README.md").read_text() == "all papers"


def test_the_check_notices_a_cell_that_it_could_not_fault(monkeypatch):
    """`python -m paper_tables --check` alters every cell of every paper in this way."""
    judged, _ = verdicts.judge(liu_once().cells, cells.printed_values("liu"), verdicts.declared("liu"))
    assert verdicts.unnoticed_alterations(judged) == []
    monkeypatch.setattr(verdicts, "_objections", lambda *_: [])
    assert len(verdicts.unnoticed_alterations(judged)) >= 3 * len(judged)


def test_the_record_of_davies_is_what_his_program_returns():
    pytest.importorskip("fastlmmclib")
    assert davies.recorded() == pytest.approx(davies.computed(case[1:] for case in kuonen.cases()), rel=1e-9, abs=0)


def test_the_misprinted_formulas_are_wrong_and_their_corrections_right():
    assert slips.ratios_of_3_7()[2] == pytest.approx(1) != slips.ratios_of_3_7()[1]
    assert (slips.mass_of_3_11(3, 2, 2), slips.mass_of_3_11(3, 2, 1)) == pytest.approx((8, 1))
    assert slips.pearson_mean_by_3_3([1, 1]) == 2 < slips.pearson_mean_by_3_3([3, 1]) - 4
