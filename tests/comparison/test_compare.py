import csv
import io

import numpy as np
import pytest
from scipy import stats

from qfsym import QuadForm, Ratio, compare


@pytest.fixture(scope="module")
def result():
    def drifting(x):  # for this form, off by 2% for each decade of the tail
        return np.exp(-x / 2) * (1 + 0.02 * x / 2 / np.log(10) * 0.99)

    return compare(QuadForm([1], 2), methods={"drifting": drifting, "fit": "liu", "=1+1": lambda form, x: form.sf(x)})


def test_depths_and_errors(result):
    drifting, fit, _ = result.verdicts
    assert drifting.within_1_percent["upper"] == pytest.approx(np.log10(2))
    assert drifting.within_10_percent["upper"] == pytest.approx(5)
    assert fit.within_1_percent == pytest.approx({"upper": 100, "lower": 100})
    point = next(p for p in result.points if p.depth == pytest.approx(3))
    assert (point.relative_error, point.absolute_error) == pytest.approx((0.0594, 0.0594e-3))


def test_exports(result, tmp_path):
    assert str(result).splitlines()[5].split()[:6] == ["drifting", "at", "0.5", "0.5", "to", "1e-5"]
    rows = list(csv.DictReader(io.StringIO(result.to_csv(tmp_path / "errors.csv"))))
    assert len(rows) == len(result.points)
    assert rows[-1]["method"] == "'=1+1"
    assert r"upper, 1\%" in result.to_latex()
    assert result._repr_html_().count("<tr>") == 4 + 7  # the summary, and the signs of each tail
    figure = result.plot(tmp_path / "errors.png")
    assert [line.get_label() for line in figure.axes[0].lines][:2] == ["drifting", "fit (only round-off)"]
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")


def test_a_method_that_does_not_apply_gets_a_row_that_says_why():
    found = compare(QuadForm([1, -1], 3), [-4, 9])
    assert "both signs" in next(v.note for v in found.verdicts if v.method == "kotz")
    assert "both signs" in str(found)
    assert "both signs" in found.to_csv()


def test_ratio():
    (point,) = compare(Ratio(np.diag([1, 0, 0]), np.eye(3)), [0.9], [("moments", {"base": "gamma"})]).points
    assert np.exp(point.log_exact) == pytest.approx(stats.beta.sf(0.9, 0.5, 1))


@pytest.mark.parametrize("method", ["pearson", "liu", "satterthwaite", "saddlepoint"])
@pytest.mark.parametrize("weights", [[1, 0.1, 0.1, 0.1, 0.1], [5, 1, 0.02], [3, 1] + [0.05] * 30])
def test_the_worst_absolute_error_is_that_of_a_dense_grid(weights, method):
    form = QuadForm(weights)
    x = form.ppf(np.linspace(1e-4, 0.999, 4000))
    dense = abs(form.cdf(x, method=method) - form.cdf(x)).max()
    assert 0.99 * dense <= compare(form, methods=method).verdicts[0].worst_absolute_error <= 1.02 * dense


def test_a_depth_is_not_claimed_across_a_failure_between_the_points():
    form = QuadForm([1], df=2)
    verdict = compare(form, methods=lambda x: form.sf(x, dps=120) if not 2 < x < 3 else 0.5).verdicts[0]
    assert verdict.within_10_percent == pytest.approx({"upper": np.log10(2), "lower": 100})


def test_a_function_is_not_blamed_for_the_rounding_of_its_floats():
    form = QuadForm([0.6, 0.3, 0.1])
    result = compare(form, [1e-30, 1e-3, 5, 2000], {"float": form.sf, "mpf": lambda x: form.sf(x, dps=60)})
    assert [(p.method, p.x) for p in result.points if p.method == "float"] == [("float", 5), ("float", 1e-3)]
    assert len(result.points) == 6 and max(p.relative_error for p in result.points) < 1e-9
    assert ["mpmath" in verdict.note for verdict in result.verdicts] == [True, False]
    assert compare(form, 1e-30, lambda x: 0.999).points[0].relative_error > 1e40  # its own fault


def test_another_form_is_named():
    form = QuadForm([0.6, 0.3])
    entries = [QuadForm([0.5], df=2), QuadForm([0.6, 0.3]).using("liu"), form]
    assert [p.method for p in compare(form, 5, entries).points] == ["QuadForm([0.5], df=2)", "liu", "exact"]


def test_a_plot_clips_no_error():
    result = compare(QuadForm([1, 0.01]), [1e3, 1e6, 1e12], {"liu": "liu", "zero": QuadForm([-1])})
    own, zero = (line.get_ydata() for line in result.plot().axes[0].lines[:2])
    assert list(own) == [p.log_error for p in result.points[:3]] and 1e5 < max(own) < min(zero) < np.inf


def test_the_legend_says_why_an_exact_method_has_no_curve():
    figure = compare(QuadForm([2, 1]), [5, 50], ["exact", "liu"]).plot()
    assert [line.get_label() for line in figure.axes[0].lines][:2] == ["exact (only round-off)", "liu"]
