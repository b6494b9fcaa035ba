import numpy as np
import pytest
from scipy import stats

from qfsym import AccuracyWarning, ConvergenceError, QuadForm
from qfsym.comparison.families import FAMILIES, Case
from qfsym.fast import contour, integrand, paths
from qfsym.foundation.fallback import Estimate
from qfsym.laws.exact import ExactLaw
from qfsym.laws.ladder import Ladder

WEIGHTED = [name for name in FAMILIES if name != "matrix"]


def close(value, expected, tolerance=1e-12):
    np.testing.assert_allclose(value, expected, rtol=tolerance, atol=tolerance)


def points_of(form):
    return np.concatenate([form.ilogcdf([-25, -3]), [form.mean()], form.ilogsf([-2, -40, -900])])


@pytest.fixture
def no_oracle(monkeypatch):
    monkeypatch.setattr(Ladder, "by_oracle", lambda *_: pytest.fail("handed over to the oracle"))


@pytest.mark.parametrize("family", WEIGHTED)
def test_equals_the_oracle(family):
    case = Case(family, 1000)
    form = case.form()
    for x in points_of(form)[1::2]:
        for name in ("logsf", "logcdf", "logpdf"):
            close(getattr(form, name)(x), float(getattr(form, name)(x, dps=16)), case.tolerance())


@pytest.mark.parametrize("family", WEIGHTED)
@pytest.mark.parametrize("seed", [1001, 1002, 1003])
def test_invariances(family, seed):
    case = Case(family, seed)
    form, rng, tolerance = case.form(), case.rng(1), 2 * case.tolerance()
    w, df, nc, sigma = form.weights, form.df, form.nc, form.sigma
    form = QuadForm(w, df, nc, sigma)
    x = points_of(form)
    expected, order = form.logsf(x), rng.permutation(len(w))
    close(QuadForm(w * 2.0**40, df, nc, sigma * 2.0**40).logsf(x * 2.0**40), expected, tolerance)
    close(QuadForm(-w, df, nc, sigma).logcdf(-x), expected, tolerance)
    close(QuadForm(w[order], df[order], nc[order], sigma).logsf(x), expected, tolerance)
    close(QuadForm([*w, *w, 0], [*df / 2, *df / 2, 1], [*nc, *0 * nc, 3], sigma).logsf(x), expected, tolerance)
    for point, value in zip(x, expected, strict=True):
        close(QuadForm(w, df, nc, sigma, shift=-point).logsf(0), value, tolerance)
    close(form.sf(x) + form.cdf(x), 1, 1e-15)
    assert (np.diff(form.logsf(np.linspace(x[0], x[-1], 60))) <= 0).all()


@pytest.mark.usefixtures("no_oracle")
@pytest.mark.parametrize("df, nc", [(1, 0), (0.3, 0), (40, 0), (3, 25), (2e5, 0)])
def test_one_term_equals_scipy(df, nc):
    law = stats.ncx2(df, nc) if nc else stats.chi2(df)
    x = np.append(law.ppf([1e-20, 0.01, 0.5]), law.isf([1e-3, 1e-60]))
    for name in ("sf", "cdf", "pdf"):
        np.testing.assert_allclose(
            getattr(QuadForm([1], df, nc), name)(x), getattr(law, name)(x), rtol=1e-9 if df > 1e3 else 2e-12
        )


@pytest.mark.usefixtures("no_oracle")
@pytest.mark.parametrize("count", [17, 400, 5000])
def test_many_terms_equal_their_merged_form(count):
    """Long forms take the shortcuts of products and of cumulants. The merged form takes neither."""
    weights, repeats = np.array([1, -0.3, 1e-3, 1e-5]), np.array([2, 5, count, count])
    merged = QuadForm(weights, repeats, repeats * 0.1)
    x = points_of(merged)
    close(QuadForm(np.repeat(weights, repeats), 1, 0.1).logsf(x), merged.logsf(x))


@pytest.mark.parametrize("name", ["logsf", "logcdf", "logpdf"])
@pytest.mark.parametrize("form", [QuadForm([3, 1, 0.2]), QuadForm([1, -2], 0.8, [2, 0])])
def test_a_long_grid_equals_single_calls(form, name):
    x = np.random.default_rng(0).permutation(np.append(np.linspace(-300, 1500, 20_000), np.geomspace(1e-30, 1, 2000)))
    function = getattr(form, name)
    close(function(x)[::97], [function(point) for point in x[::97]])


def test_a_product_of_gaps_turns_by_under_pi_and_stays_in_range():
    sizes = np.geomspace(1e-9, 0.75, 2000)  # `path_unit` allows no larger weight
    weights = np.concatenate([-sizes, sizes])[:, None]
    for path in (paths.first_path(0, 1), *paths.retry_paths()):
        if path.reach <= integrand._PRODUCT_REACH:
            gaps = 1 - 2 * weights * path.nodes
            assert integrand._GROUP * abs(np.angle(gaps[:, 1:] / gaps[:, :-1])).max() < np.pi
            assert integrand._GROUP * abs(np.log10(abs(gaps))).max() < 300


@pytest.mark.usefixtures("no_oracle")
@pytest.mark.parametrize("df", [0.5, 1, 4])
@pytest.mark.parametrize("count", [25, 29, 30, 31, 60, 100, 101, 129])
def test_equal_weights_are_a_chi_square_on_either_side_of_each_shortcut(count, df):
    form, reference = QuadForm(np.ones(count), df), stats.chi2(count * df)
    for p in (0.4, 1e-3, 1e-30, 1e-250):
        close(form.logsf(reference.isf(p)), reference.logsf(reference.isf(p)))
        close(form.logcdf(reference.ppf(p)), reference.logcdf(reference.ppf(p)))


def test_doubles_hand_over_where_they_cannot_vouch():
    assert QuadForm([1], 1e-6).sf(1) == pytest.approx(stats.chi2.sf(1, 1e-6), rel=1e-12, abs=0)
    assert QuadForm([1], 2).logsf(1e300) == -5e299
    assert QuadForm(["1e-400"], 2).sf("2e-400") == pytest.approx(np.exp(-1), rel=1e-15)
    assert QuadForm([1], 1, 1e30).sf(2**100) == 0
    assert QuadForm([1], 2, shift="0.1").cdf("0.1000000000000000000002") == pytest.approx(1e-22, rel=1e-12, abs=0)


def test_a_missed_tolerance_is_never_quiet(monkeypatch):
    def fail(*_):
        raise ConvergenceError("no oracle today")

    monkeypatch.setattr(contour, "log_values", lambda terms, x, kind: Estimate(0 * x - 1, 0 * x + 1e-3))
    monkeypatch.setattr(ExactLaw, "precise", fail)
    with pytest.warns(AccuracyWarning, match="may be inaccurate") as caught:
        QuadForm([1, 2]).sf(3)
    assert caught[0].filename == __file__


def test_quantiles_are_not_steered_by_a_path_that_failed():
    """The first path misses this form's tail, and in an array its length changes from step to step."""
    form = QuadForm([1.0, -0.001457195970700267], [1, 63843])
    x = np.array([-91.3, -90.81052920483789, -90.2, -88.0, -80.0, -40.0, 200.0])
    levels = np.array(form.sf(x, dps=17), dtype=float)
    assert form.isf(levels) == pytest.approx(x, rel=1e-13, abs=0)
    for point in x[:3]:
        slope = contour.log_slopes(form._form.uncentred.terms, point, "sf")[1]
        assert slope == pytest.approx(-float(form.pdf(point, dps=17) / form.sf(point, dps=17)), rel=1e-8)


def test_a_call_warns_once_and_says_how_large_the_error_is(monkeypatch):
    def fail(*_):
        raise ConvergenceError("no oracle today")

    monkeypatch.setattr(contour, "log_values", lambda terms, x, kind: Estimate(0 * x - 1, 1e-8 * x))
    monkeypatch.setattr(ExactLaw, "precise", fail)
    with pytest.warns(AccuracyWarning, match=r"sf\(5\) .* about 5.0e-08: no oracle today.* 3 of the 4") as caught:
        QuadForm([1, 2]).sf([3, 5, -1, 4])
    assert len(caught) == 1


@pytest.mark.parametrize("x", [5, np.int32(5), np.float32(5), np.float16(5)])
def test_one_point_of_any_type_takes_the_shortcut(x, monkeypatch):
    monkeypatch.setattr(Ladder, "values", lambda *_: pytest.fail("it went the long way"))
    assert QuadForm.from_matrix(np.eye(2)).logsf(x) == pytest.approx(-2.5)
