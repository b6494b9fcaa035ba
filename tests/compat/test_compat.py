import numpy as np
import pytest
from scipy import stats

from qfsym import QuadForm, compat


def test_compquadform_against_liu_tang_and_zhangs_table():
    arguments = 6, [0.5, 0.4, 0.1], [1, 2, 1], [1, 0.6, 0.8]
    for result in (
        compat.davies(*arguments, 0, 10_000, 1e-4),
        compat.imhof(*arguments),
        compat.farebrother(*arguments),
    ):
        assert result.Qq == result["Qq"] == pytest.approx(0.031109, abs=5e-7)
    assert compat.liu(*arguments) == pytest.approx(0.031079, abs=5e-7)
    assert compat.davies(*arguments).ifault == 0
    assert 0 < compat.imhof(*arguments).abserr < 1e-12
    assert compat.farebrother(3, [1], 4).dnsty == pytest.approx(stats.chi2.pdf(3, 4))
    assert compat.davies(1, [0], sigma=2).Qq == pytest.approx(stats.norm.sf(0.5))
    with pytest.raises(ValueError, match="h has 2 values but lambda_ has 1"):
        compat.davies(1, [1], [1, 2])


@pytest.mark.parametrize("method", ["satterthwaite", "integration"])
def test_survey_is_exact_for_equal_weights(method):
    x = np.array([0.5, 9])
    assert compat.pchisqsum(x, [1, 2], [2, 2], method=method) == pytest.approx(stats.chi2.cdf(x / 2, 3))
    assert compat.pFsum(x, [1, 2], [2, 2], 7, False, method) == pytest.approx(stats.f.sf(x / 6, 3, 7))


def test_survey_against_values_from_r():
    """From survey 4.1, whose saddlepoint is solved to about 1e-9."""
    arguments = [2, 9, 40], [1, 2, 3], [3, 1.2, 0.4]
    assert compat.pchisqsum(*arguments) == pytest.approx(
        [0.1462441132531, 0.752160187443493, 0.999837638296422], rel=1e-12
    )
    assert compat.pchisqsum(*arguments, method="saddlepoint") == pytest.approx(
        [0.109562672334754, 0.780738761449868, 0.999385711494409], rel=1e-8
    )
    assert compat.pFsum(*arguments, ddf=7) == pytest.approx(
        [0.125643162827397, 0.686294490142109, 0.979912492371423], rel=1e-8
    )


def test_momentchi2_against_its_own_values():
    found = [function([1.5, 1.5, 0.5, 0.3, 2], 10) for function in (compat.hbe, compat.sw, compat.wf, compat.lpb4)]
    assert found == pytest.approx([0.85765005722958, 0.85514728910773, 0.85938237035583, 0.8588661907006], rel=1e-11)


def test_arguments_as_r_takes_them():
    assert compat.pchisqsum(3, [2, 0], [1, 5], method="int") == pytest.approx(stats.chi2.cdf(3, 2))
    assert compat.pFsum(3, [2, 0], [1, 5], 7, method="i") == pytest.approx(stats.f.cdf(1.5, 2, 7))
    assert compat.davies(3, [1, 5], [2, 0]).Qq == pytest.approx(stats.chi2.sf(3, 2))
    assert len(compat.davies(3, [1])["trace"]) == 7
    assert compat.lpb4([3, 1], 4, p=1) == pytest.approx(stats.gamma.cdf(4, 0.8, scale=5))
    assert compat.sw([1, 1, -1e-17], 3) == pytest.approx(stats.chi2.cdf(3, 2))
    with pytest.raises(ValueError, match="could be 'satterthwaite' or 'saddlepoint'"):
        compat.pchisqsum(3, 1, [1], method="sa")


@pytest.mark.parametrize("q", [0.01, 4, 300])
def test_a_term_without_df_and_a_negative_sigma(q):
    assert compat.davies(q, [1, 1], h=[0, 3], delta=[2, 0]).Qq == pytest.approx(
        stats.ncx2.sf(q, 3, 2), rel=1e-10, abs=0
    )
    # With a weight of its own it is a Poisson mixture of chi-squares of even df.
    mixture = sum(
        stats.poisson.pmf(k, 1) * (QuadForm([2, 1], [2 * k, 3]) if k else QuadForm([1], 3)).sf(q) for k in range(60)
    )
    assert compat.imhof(q, [2, 1], h=[0, 3], delta=[2, 0]).Qq == pytest.approx(mixture, rel=1e-10, abs=0)
    assert compat.davies(q, [1], sigma=-2).Qq == compat.davies(q, [1], sigma=2).Qq
