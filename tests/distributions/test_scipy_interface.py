import numpy as np
import pytest
from scipy import stats

from qfsym import AccuracyWarning, QuadForm, QuadFormBatch, Ratio

PAIRS = [
    (QuadForm([2], 1, shift=5), stats.chi2(1, 5, 2)),
    (QuadForm([1e-50], 3, 4), stats.ncx2(3, 4, scale=1e-50)),
    (QuadForm([1, -1], 2), stats.laplace(scale=2)),
    (QuadForm([], sigma=3, shift=1e6), stats.norm(1e6, 3)),
    (QuadForm([2, 2]).using("pearson"), stats.expon(scale=4)),
    (Ratio(np.diag([1, 1, 0, 0, 0, 0]), np.eye(6)), stats.beta(1, 2)),
]


@pytest.mark.parametrize("ours, theirs", PAIRS)
def test_against_scipy(ours, theirs):
    scale = theirs.std()
    assert ours.median() == pytest.approx(theirs.median(), abs=1e-10 * scale)
    np.testing.assert_allclose(ours.interval([0.5, 0.99, 1]), theirs.interval([0.5, 0.99, 1]), rtol=1e-9)
    assert ours.stats("skmv") == pytest.approx(theirs.stats("mvsk"), rel=1e-10, abs=1e-12 * min(scale, 1))
    assert ours.stats("v") == ours.var()


@pytest.mark.parametrize("ours, theirs", [*PAIRS[::2], PAIRS[3]])
def test_entropy_and_expect(ours, theirs):
    assert ours.entropy() == pytest.approx(theirs.entropy(), abs=1e-9)
    assert ours.expect(lambda x: (x - theirs.mean()) ** 2) == pytest.approx(theirs.var(), rel=1e-8)


def test_expect_in_a_range():
    form = QuadForm([1], 2)
    assert form.expect(lambda x: np.exp(x / 4)) == pytest.approx(2, rel=1e-9)
    assert form.expect(lambda x: 1, 1, 3) == pytest.approx(np.exp(-0.5) - np.exp(-1.5), rel=1e-10)
    assert form.expect(lb=5000, conditional=True) == pytest.approx(5002, rel=1e-10)
    with pytest.warns(AccuracyWarning, match="may not exist"):
        form.expect(lambda x: np.exp(x / 2))


def test_precise_summaries(digits):
    form = QuadForm([1], 2)
    assert str(form.median(dps=20)) == "1.3862943611198906188" == str(form.interval(0, dps=20)[1])
    digits(QuadForm([1]).stats("s", dps=30) ** 2, 8, 29)


def test_random_state():
    form = QuadForm([2, -1])
    assert form.rvs(3, random_state=1).tolist() == form.rvs(3, 1).tolist()
    first, second = (form.rvs(random_state=np.random.RandomState(0)) for _ in range(2))
    assert first == second
    with pytest.raises(TypeError, match="only one"):
        form.rvs(1, 1, random_state=1)


def test_scipys_keywords():
    form, true = QuadForm([1], df=3), stats.chi2(3)
    found = [form.ppf(q=0.3), form.isf(q=0.3), form.moment(order=2), *QuadFormBatch([[1, 1, 1]]).isf(q=0.3)]
    assert found == pytest.approx([true.ppf(q=0.3), true.isf(q=0.3), true.moment(order=2), true.isf(0.3)], rel=1e-10)
    with pytest.raises(TypeError, match="exactly one"):
        form.ppf(0.1, q=0.2)


def test_to_scipy_serves_scipys_constructions():
    exponential = QuadForm([1], df=2).to_scipy()
    assert stats.truncate(exponential, lb=3000).logccdf(3010) == pytest.approx(-5)
    assert stats.order_statistic(exponential, r=1, n=4).ccdf(3) == pytest.approx(np.exp(-6))
    mixture = stats.Mixture([exponential, QuadForm([1], df=5).to_scipy()], weights=[0.5, 0.5])
    assert [mixture.mean(), mixture.variance()] == pytest.approx([3.5, 7 + 1.5**2])
    assert [exponential.skewness(), exponential.iccdf(1e-200)] == pytest.approx([2, 400 * np.log(10)])
    assert exponential.entropy() == pytest.approx(1 + np.log(2))
    assert stats.kstest(exponential.sample(1000, rng=0), stats.expon(scale=2).cdf).pvalue > 0.01


@pytest.mark.parametrize("count", [5, 5000])
def test_tail_means_on_a_grid(count):
    x, form = np.linspace(0.01, 300, count), QuadForm([2], df=3.5)
    assert form.tail_mean(x) == pytest.approx(7 * stats.chi2.sf(x / 2, 5.5) / stats.chi2.sf(x / 2, 3.5), rel=2e-12)
    lower = 7 * stats.chi2.cdf(x / 2, 5.5) / stats.chi2.cdf(x / 2, 3.5)
    assert form.tail_mean(x, "lower") == pytest.approx(lower, rel=2e-12, abs=0)
    assert form.tail_mean([-1, np.inf, np.nan]) == pytest.approx([7, np.nan, np.nan], nan_ok=True)


def test_central_and_standardised_moments_do_not_cancel():
    df, X = 1e6, QuadForm([1], df=1e6).to_scipy()
    fifth = 32 * df * (5 * df + 12)
    found = [X.moment(5, "central"), X.moment(5, "standardized"), X.moment(1, "central"), X.moment(0, "central")]
    assert found == pytest.approx([fifth, fifth / (2 * df) ** 2.5, 0, 1], rel=1e-12)


def test_the_ends_belong_to_the_support():
    assert [(sign * QuadForm([1], df=2)).to_scipy().pdf(0) for sign in (1, -1)] == pytest.approx([0.5, 0.5])


def test_a_refusal_is_not_a_moment_that_does_not_exist():
    assert np.isnan((QuadForm([1]) / QuadForm([1], df=3)).to_scipy().moment(2, "central"))
    with pytest.raises(ValueError, match="between 0 and 200"):
        QuadForm([1]).to_scipy().moment(201)
