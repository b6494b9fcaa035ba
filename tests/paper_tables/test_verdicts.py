"""Every verdict of `python -m paper_tables --check` can fail."""

import shutil
from dataclasses import replace
from decimal import Decimal

import pytest
from click.testing import CliRunner

import paper_tables.__main__
from paper_tables import cells, davies, kuonen, slips, verdicts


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
    monkeypatch.setattr(cells, "PRINTED", printed.parent)
    (tmp_path / "README.md").write_text("all papers")
    result = CliRunner().invoke(
        paper_tables.__main__.main, ["liu", "--check", "--out", str(tmp_path)], catch_exceptions=False
    )
    assert result.exit_code == bool(complaint)
    assert complaint is None or complaint in result.stderr
    assert all((tmp_path / f"liu.{ending}").exists() for ending in ("md", "csv", "tex"))
    assert (tmp_path / "README.md").read_text() == "all papers"


def alterations(found):
    """The nearest values on each side that the cell's verdict does not cover, and an absurd one."""
    printed = Decimal(found.printed)
    unit = Decimal(1).scaleb(printed.as_tuple().exponent)
    low = high = printed
    if found.cause is None and found.cell.allowed:
        low, high = (Decimal(min(max(end, -1e7), 1e7)).quantize(unit) for end in found.cell.allowed)
    return [f"{value:f}" for value in (min(low, printed) - unit, max(high, printed) + unit, Decimal("999999.9"))]


@pytest.mark.parametrize("name", paper_tables.__main__.PAPERS)
def test_every_altered_cell_is_noticed(name):
    run = verdicts.remembering(paper_tables.__main__.PAPERS[name].regenerate().cells)
    declarations = verdicts.declared(name)
    judged, problems = verdicts.judge(run, cells.printed_values(name), declarations)
    assert problems == []
    for found in judged:
        key = found.cell.key
        own = {key: declarations[key]} if key in declarations else {}
        for text in alterations(found):
            assert verdicts.judge([found.cell], {key: text}, own)[1], (key, text)
        if found.cause:
            status = "suspected" if found.cause.status == "demonstrated" else "demonstrated"
            relabelled = {key: (found.printed, replace(found.cause, status=status))}
            assert verdicts.judge([found.cell], {key: found.printed}, relabelled)[1], key


def test_the_record_of_davies_is_what_his_program_returns():
    pytest.importorskip("fastlmmclib")
    assert davies.recorded() == pytest.approx(davies.computed(case[1:] for case in kuonen.cases()), rel=1e-9, abs=0)


def test_the_misprinted_formulas_are_wrong_and_their_corrections_right():
    assert slips.ratios_of_3_7()[2] == pytest.approx(1) != slips.ratios_of_3_7()[1]
    assert (slips.mass_of_3_11(3, 2, 2), slips.mass_of_3_11(3, 2, 1)) == pytest.approx((8, 1))
    assert slips.pearson_mean_by_3_3([1, 1]) == 2 < slips.pearson_mean_by_3_3([3, 1]) - 4
