"""Densities and quantiles in a comparison, its table, its ranges and its figure."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import qfsym
from qfsym import QuadForm

TRUE, OTHER, P = stats.chi2(4), stats.chi2(5), np.array([0.1, 1e-6])
Q = QuadForm([1], 4)


@pytest.mark.parametrize("entry", [QuadForm([1], 5), OTHER.sf])
@pytest.mark.parametrize("function", ["sf", "cdf", "pdf", "isf", "ppf"])
def test_each_function_at_given_probabilities(function, entry):
    found = qfsym.compare(Q, methods={"other": entry}, p=P[:1] if entry == OTHER.sf else P, function=function)
    frame, is_lower = found.to_frame(), function in ("cdf", "ppf")
    p = P[: len(frame)]
    x = TRUE.ppf(p) if is_lower else TRUE.isf(p)
    at = p if function in ("isf", "ppf") else x
    true = np.array([x, p, getattr(TRUE, function)(at), getattr(OTHER, function)(at)])
    assert pytest.approx(true, rel=1e-6, abs=0) == frame[["x", "p", "exact", "value"]].to_numpy().T
    if at is p:
        assert frame["level"].to_numpy() == pytest.approx((TRUE.cdf if is_lower else TRUE.sf)(true[3]), rel=1e-6, abs=0)
    printed = sorted(map(float, found.table(6).to_frame()["other", "value"]))
    assert printed == pytest.approx(sorted(true[3]), rel=1e-5, abs=0)


def test_a_method_that_improves_outward_is_not_said_never_to_hold():
    def improving(x):
        return TRUE.sf(x) * (1 + 0.05 * (x < 15))

    found = qfsym.compare(Q, methods=[improving], function="sf")
    assert found.verdicts[0].within_1_percent == {"upper": None}
    assert "0.001 to 1e-100" in str(found)


def test_a_figure_on_given_axes_leaves_out_round_off():
    for result in (
        qfsym.compare(2 * Q + QuadForm([1]), [20, 90], ["exact", "liu"]),
        qfsym.atlas(["exact", "liu"], [2 * Q + QuadForm([1])], depths=[2, 8]),
    ):
        ax = Figure().subplots()
        assert result.plot(ax=ax, tail="upper") is ax.figure
        exact, liu = ax.lines[:2]
        assert np.isnan(exact.get_ydata()).all() and (liu.get_ydata() > 1e-4).all()
        assert (ax.get_title(), ax.figure.get_suptitle()) == ("upper tail", "")


def test_an_atlas_fits_on_a_screen():
    found = qfsym.atlas(families=["few terms", "indefinite"], count=1)
    lines = str(found).splitlines()
    assert len(lines) <= 36 and max(map(len, lines)) <= 120
    assert found.table().to_frame().loc[("liu", "upper", "worst")].size == len(found.depths)


def test_bad_points():
    with pytest.raises(TypeError, match="not both"):
        qfsym.compare(Q, 1, p=0.5)
    with pytest.raises(ValueError, match="p must be above 0"):
        qfsym.compare(Q, p=[0.5, 1])
    with pytest.raises(ValueError, match="depths must be positive"):
        qfsym.atlas(depths=[0])
