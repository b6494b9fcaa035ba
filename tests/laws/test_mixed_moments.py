"""Mixed moments, against closed forms, printed values and integration over the sphere."""

import math

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special

from qfsym import NotApplicableError, QuadForm, Ratio, mixed_moment, symbolic

RNG = np.random.default_rng(0)
TURN = np.linalg.qr(RNG.normal(size=(6, 6)))[0]
BLOCKS = [TURN * np.repeat(row, [1, 2, 3]) @ TURN.T for row in np.eye(3)]  # independent chi-squares of 1, 2 and 3 df


def chi_square_moment(power, df, nc=0):
    return 2**power * special.poch(df / 2, power) * float(mpmath.hyp1f1(-power, df / 2, -nc / 2))


def test_the_values_that_qfratio_prints():
    """In its manual, by J. Watanabe."""
    A, B, one = np.diag([1.0, 2, 3, 4]), np.diag(np.sqrt([4, 3, 2, 1])), np.eye(4)
    found = [
        mixed_moment([A, one], [2, -2]),
        mixed_moment([A, one], [0.5, -0.5]),
        mixed_moment([one, np.linalg.inv(A)], [1, -1]),
        mixed_moment([one, A, np.linalg.inv(A)], [2, -1, -1]),
        mixed_moment([A @ B, A @ A, B @ B], [1, -0.5, -0.5]),
    ]
    printed = [
        "6.666667",
        "1.56722381",
        "2.11677962",
        "0.8416553",
        "0.84622",
    ]  # the last is a truncated series, 0.8462192
    assert [f"{value:.{len(text) - 2}f}" for value, text in zip(found, printed, strict=True)] == printed

    def in_the_axes(v, u):
        gaps = 1 + 2 * u * u * A.diagonal() ** 2 + 2 * v * v * B.diagonal() ** 2
        return 4 / np.pi * np.sum((A @ B).diagonal() / gaps) / np.sqrt(gaps.prod())

    assert found[-1] == pytest.approx(integrate.dblquad(in_the_axes, 0, np.inf, 0, np.inf, epsrel=1e-9)[0], rel=1e-8)


@pytest.mark.parametrize(
    "powers", [(2, 1, 3), (1, 2, -1), (-0.45, 1, 0), (0.999, 0, -0.5), (1, -0.7, 2.5), (-0.2, 0.5, -1)]
)
@pytest.mark.parametrize("mean", [0, 1.5])
def test_independent_singular_forms(powers, mean):
    mean = mean * np.arange(6.0)
    true = math.prod(
        chi_square_moment(p, df, mean @ A @ mean) for p, df, A in zip(powers, (1, 2, 3), BLOCKS, strict=True)
    )
    assert mixed_moment(BLOCKS, powers, mean) == pytest.approx(true, rel=1e-10, abs=0)


@pytest.mark.parametrize("powers", [(1, -1, 0.5, 0), (2, -0.5, -1, -0.5), (3, 1.5, 0, -2)])
def test_integration_over_the_sphere(powers):
    rng = np.random.default_rng(1)
    roots, mean = rng.normal(size=(5, 3, 3)), np.array([0.5, -1, 0.3])
    *definite, cov = (root @ root.T + np.eye(3) for root in roots[1:])
    matrices, precision = [roots[0], *definite], np.linalg.inv(cov)
    directions, weights = integrate.lebedev_rule(131)

    def form(A):
        return np.einsum("ik,ij,jk->k", directions, A, directions)

    # The radial integral is a parabolic cylinder function.
    a, b, k = form(precision), mean @ precision @ directions, 2 * sum(powers) + 3
    radial = special.gamma(k) * a ** (-k / 2) * np.exp(b * b / (4 * a)) * special.pbdv(-k, -b / np.sqrt(a))[0]
    density = np.exp(-mean @ precision @ mean / 2) / np.sqrt(np.linalg.det(2 * np.pi * cov))
    true = weights @ (radial * math.prod(form(A) ** p for A, p in zip(matrices, powers, strict=True))) * density
    assert mixed_moment(matrices, powers, mean, cov) == pytest.approx(true, rel=1e-10)


def test_digits_and_whole_powers(digits):
    A, B, mean, cov = [[1, 2], [0, -1]], [[3, 1], [1, 2]], [1, -2], [[4, 2], [2, 10]]
    digits(mixed_moment([A, B], [3, 2], mean, cov, dps=40), int(symbolic.mixed_moment([A, B], [3, 2], mean, cov)), 39)
    third = mpmath.mpf(1) / 3
    true = 2**third * mpmath.rf(1, third) * mpmath.hyp1f1(-third, 1, -2.5)
    digits(mixed_moment([np.eye(2)], ["1/3"], mean, dps=30), true, 29)
    assert mixed_moment([np.diag([1, -1]), np.eye(2)], [3, -1], dps=20) == 0
    with pytest.raises(NotApplicableError, match="at most one"):
        mixed_moment([B, B], [0.5, 0.5], dps=20)


@pytest.mark.parametrize(
    ("arguments", "true"),
    [
        (([np.eye(3)], [-1.499]), chi_square_moment(-1.499, 3)),
        (([np.eye(900)], [-120], None, 1 / 900), math.exp(math.lgamma(330) - math.lgamma(450) + 120 * math.log(450))),
        (([np.eye(2)], [0.5], [3e4, 4e4]), chi_square_moment(0.5, 2, 25e8)),
        (([1e200 * np.eye(4), 1e180 * np.eye(4)], [1.5, -1.5]), 1e30),
        (([np.eye(2)], [-1], [0, 1], [1, 0]), math.sqrt(math.pi / 2) * special.erfcx(math.sqrt(0.5))),  # 1 / (1 + z^2)
        (
            ([np.eye(2), np.eye(2)], [-0.5, -0.5], [0, 1], [1, 0]),
            math.sqrt(math.pi / 2) * special.erfcx(math.sqrt(0.5)),
        ),
        (([np.diag([1, 0]), np.eye(2)], [1, -1], None, [1, 1e-14]), 1 / (1 + 1e-7)),
        (([np.eye(2)], [0.5], [3, 4], [0, 0]), 5),
    ],
)
def test_hard_cases(arguments, true):
    assert mixed_moment(*arguments) == pytest.approx(true, rel=1e-10, abs=0)


def test_data_as_people_hold_it():
    centring = (np.eye(7) - 1 / 7).astype(np.float32)
    assert mixed_moment([centring], [-1]) == pytest.approx(1 / 4, rel=1e-5)
    A = pd.DataFrame(np.diag([1.0, 0]), index=list("ab"), columns=list("ab"))
    assert mixed_moment([A], [1], pd.Series({"b": 0, "a": 3})) == pytest.approx(10)


@pytest.mark.parametrize(
    ("matrices", "powers", "cause"),
    [
        ([np.eye(4)], [-2], "does not exist"),
        ([BLOCKS[2], BLOCKS[1]], [1, -1], "does not exist"),
        ([BLOCKS[1], BLOCKS[1] + BLOCKS[0]], [-0.75, -0.75], "does not exist"),  # each alone would
        ([np.zeros((2, 2))], [-1], "always 0"),
        ([np.diag([1, -1])], [0.5], "semidefinite"),
        ([np.eye(9)] * 4, [0.5] * 4, "at most 3"),
        ([np.eye(2), np.eye(3)], [1, 1], "2 by 2"),
        ([np.eye(400)] * 3, [0.5] * 3, "limit"),
    ],
)
def test_refusals(matrices, powers, cause):
    with pytest.raises(ValueError, match=cause):
        mixed_moment(matrices, powers)


@pytest.mark.parametrize("order", [0.5, -0.25, 2.5])
def test_a_ratios_moment_of_any_order(order):
    beta = Ratio(BLOCKS[2], BLOCKS[2] + BLOCKS[1])
    assert beta.moment(order) == pytest.approx(special.poch(1.5, order) / special.poch(2.5, order), rel=1e-10)
    quotient = QuadForm([1], 3, 2) / QuadForm([1], 7)
    assert quotient.moment(order) == pytest.approx(chi_square_moment(order, 3, 2) * chi_square_moment(-order, 7), 1e-12)
