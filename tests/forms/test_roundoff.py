"""The numbers given are the truth, a repair must be harmless, and rounded is not broken."""

import re
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from qfsym import AccuracyWarning, NotApplicableError, QuadForm, Ratio
from qfsym.cgf.saddle import find_saddle
from qfsym.forms.matrix.form import MatrixForm
from qfsym.forms.matrix.perturbation import Perturbation, outwards
from qfsym.forms.weighted import WeightedForm
from qfsym.laws.ladder import Ladder
from validation import matrices

from_matrix = QuadForm.from_matrix


def rotation(size, seed=0):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(size, size)))[0]


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
@pytest.mark.parametrize("name", ["A", "cov"])
def test_a_narrow_type_keeps_what_its_entries_determine(dtype, name):
    size, r = 400, float(np.array(0.9, dtype))
    matrix = np.where(np.eye(size), 1, r).astype(dtype)
    form = from_matrix(**{"A": np.eye(size), name: matrix}, mean=np.full(size, 1e-30, "f4"))
    x = np.array([50, 400, 9000])
    assert form.logsf(x) == pytest.approx(QuadForm([1 - r, 1 - r + size * r], [size - 1, 1]).logsf(x), rel=1e-10)


@pytest.mark.parametrize("name", ["A", "cov"])
def test_a_long_thin_matrix_in_float32_keeps_its_thin_direction(name):
    matrix = np.array([[36000016, -47999988], [-47999988, 64000008]], "f4")
    with mpmath.workdps(30):
        weights = list(mpmath.eigsy(mpmath.matrix(matrix.tolist()), eigvals_only=True))
    assert from_matrix(**{"A": np.eye(2), name: matrix}).cdf(25) == pytest.approx(QuadForm(weights).cdf(25), rel=1e-9)


@pytest.mark.parametrize("dtype, rel", [("f4", 1e-5), ("f8", 1e-10)])
@pytest.mark.parametrize("size, rank", [(3, 2), (7, 6), (5, 1), (40, 37), (100, 50), (400, 399), (400, 3)])
def test_projections_stay_semidefinite(dtype, rel, size, rank):
    basis = rotation(size)[:, :rank].astype(dtype)
    projection = np.eye(size, dtype=dtype) - np.array(1 / size, dtype) if rank == size - 1 else basis @ basis.T
    for mean in (0, np.random.default_rng(1).normal(size=size)):
        form, nc = from_matrix(projection, mean), np.sum((projection @ np.broadcast_to(mean, size)) ** 2)
        assert form.support() == (0, np.inf) and len(form.weights) == rank
        assert form.logcdf(1e-3) == pytest.approx(QuadForm([1], rank, nc).logcdf(1e-3), rel=rel)
    assert from_matrix(projection).sf(rank, method="kotz") == pytest.approx(stats.chi2.sf(rank, rank), rel=rel)


def test_a_repair_that_would_matter_is_not_made():
    centring = (np.eye(3) - 1 / 3).astype("f2")
    on, off = float(centring[0, 0]), float(centring[0, 1])
    assert from_matrix(centring).cdf(0.01) == pytest.approx(
        QuadForm([on - off, on + 2 * off], [2, 1]).cdf(0.01), rel=1e-10
    )
    centring = np.eye(3) - 1 / 3  # its last eigenvalue is 1e-16, which a mean of 1e6 brings out
    on, off = Fraction(centring[0, 0]), Fraction(centring[0, 1])
    true = QuadForm([on - off, on + 2 * off], [2, 1], [0, 3e12]).sf(3)
    for dps in (None, 15):
        with pytest.warns(AccuracyWarning, match="last bits of A .* centre the mean"):
            assert float(from_matrix(centring, 1e6).sf(3, dps=dps)) == pytest.approx(true, rel=1e-10)
    assert abs(true / stats.chi2.sf(3, 2) - 1) > 1e-6


def test_moments_survive_a_matrix_that_cancels_its_covariance():
    cov = rotation(5) * np.geomspace(1, 1e-13, 5) @ rotation(5).T
    cov += cov.T
    matrix = np.linalg.inv(cov)
    exact = sum(Fraction(a) * Fraction(c) for a, c in zip(matrix.flat, cov.flat, strict=True))
    with pytest.warns(AccuracyWarning, match="last bits"):
        form = from_matrix(matrix, cov=cov)
    assert form.mean() == pytest.approx(float(exact), rel=1e-13)


@pytest.mark.parametrize("r, moved", [(0.707107, None), (0.70711, "2.3e-06"), (0.71, "2.0e-03")])
def test_a_rounded_singular_covariance_is_repaired(r, moved, recwarn):
    cov = [[1, r, r], [r, 1, 0], [r, 0, 1]]
    expected = QuadForm([1 + r * np.sqrt(2), 1])
    assert from_matrix(np.eye(3), cov=cov).sf(20) == pytest.approx(expected.sf(20), rel=1e-10)
    assert Ratio(np.eye(3), cov).support()[0] == pytest.approx(1 / expected.weights[0])
    assert [moved in str(caught.message) for caught in recwarn] == ([True, True] if moved else [])


@pytest.mark.parametrize("cov", [[[1, 1.1], [1.1, 1]], [[1, 0], [0.5, 1]], [[1, 0.2], [0.5, 1]]])
def test_a_refusal_gives_code_that_repairs(cov):
    scope = {"np": np, "cov": np.array(cov)}
    with pytest.raises(ValueError, match="To repair it") as refusal:
        from_matrix(np.eye(2), cov=cov)
    exec(str(refusal.value).rpartition(": ")[2], scope)
    assert from_matrix(np.eye(2), cov=scope["cov"]).mean() == pytest.approx(2, abs=0.11)


def test_the_textbook_residual_projection_serves_as_a_denominator():
    X = np.column_stack([np.ones(30), np.arange(1990.0, 2020), np.eye(30)[4]])
    M, D = np.eye(30) - X @ np.linalg.inv(X.T @ X) @ X.T, np.diff(np.eye(30), axis=0)
    basis = np.linalg.svd(X)[0][:, 3:]
    expected = QuadForm(np.linalg.eigvalsh(basis.T @ D.T @ D @ basis) - 1.5).cdf(0)
    assert Ratio(M @ D.T @ D @ M, M).cdf(1.5) == pytest.approx(expected, rel=1e-8)
    assert from_matrix(np.eye(30), cov=M).sf(30) == pytest.approx(stats.chi2.sf(30, 27), rel=1e-8)


@pytest.mark.parametrize("index", range(30))
def test_seeded_matrices_against_their_fractions(index):
    assert matrices.check_case(10_000 + index, "forms" if index % 6 else "ratios").failures == []


@pytest.mark.parametrize("minute", [1e-9, -1e-15, 1e-200])
def test_a_minute_weight_with_a_slope_needs_no_oracle(minute, monkeypatch):
    monkeypatch.setattr(Ladder, "by_oracle", lambda *_: pytest.fail("the oracle was needed"))
    form = from_matrix(np.diag([-50, minute]), linear=[1000, 1000])

    def given_second(z):
        return stats.norm.pdf(z) * stats.ncx2.sf((8400 + 1000 * z + minute * z**2) / 50, 1, 100)

    true = integrate.quad(given_second, -12, 12, epsabs=0, epsrel=1e-12)[0]
    assert form.cdf(-3400) == pytest.approx(true, rel=1e-10)
    assert form.ppf(true) == pytest.approx(-3400, rel=1e-10)
    assert form.mean() == pytest.approx(-50) and stats.kstest(form.rvs(2000, 1), form.cdf).pvalue > 1e-3
    monkeypatch.undo()  # only the exact method is meant
    assert form.cdf(-3400, method="saddlepoint") == pytest.approx(true, rel=1e-3)


def test_attributes_that_doubles_cannot_hold_warn():
    form = from_matrix(np.diag([-50, 1e-15]), linear=[1000, 1000])
    for name in ("nc", "shift"):
        with pytest.warns(AccuracyWarning, match="do not describe"):
            getattr(form, name)
    assert form.weights.tolist() == [-50, 1e-15] and "chi" in form._repr_latex_()


@pytest.mark.parametrize("method", ["kotz", "satterthwaite", "wood", "lindsay-pilla-basak"])
@pytest.mark.parametrize("sign", [1, -1])
def test_definite_methods_ignore_round_off_of_the_other_sign(method, sign):
    clean = QuadForm(sign * np.array([3, 1, 0.5])).using(method)
    for weights in (np.array([3, 1, 0.5, -2e-16, 1e-16]), np.array([3, 1, 0.5, -1e-7], "f4")):
        form = QuadForm(sign * weights).using(method)
        assert form.sf(20 * sign) == pytest.approx(clean.sf(20 * sign), rel=1e-12)
        assert form.sf(20 * sign, dps=20) == clean.sf(20 * sign, dps=20)
    with pytest.raises(NotApplicableError):
        QuadForm([3, 1, -1e-7]).using(method)


@pytest.mark.parametrize("distance", [0, 1e-8, 1e-6, 1e-4])
def test_a_direction_too_thin_for_doubles_blurs_a_singular_density(distance):
    # Doubles take this covariance for singular. Its third direction adds a normal term of about 1e-8.
    cov = np.array([[1, 0, 1], [0, 1, 1], [1, 1, 2 + 2.0**-51]])
    form = QuadForm.from_matrix(np.diag([1.0, -1, 0]), cov=cov, linear=[-1, -1, 1])
    true = QuadForm([1, -1], sigma=2**-25.5)
    assert form.sf(distance) == pytest.approx(true.sf(distance), rel=1e-10)
    assert form.pdf(distance) == pytest.approx(true.pdf(distance), rel=1e-10)


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [2, 0, 3, 1]])
def test_one_triangle_of_weak_correlations_is_refused_with_its_cure(order):
    full = np.full((4, 4), 0.001) + 0.999 * np.eye(4)
    cov = np.triu(full)[np.ix_(order, order)]
    with pytest.raises(ValueError, match="only one triangle") as refusal:
        QuadForm.from_matrix(np.eye(4), cov=cov)
    assert np.allclose(eval(str(refusal.value).rpartition("cov = ")[2]), full, rtol=1e-15, atol=0)


@pytest.mark.parametrize("cov", [[[1, 0.5 + 0.6j], [0.55 - 0.6j, 1]], [[1, 0.01j], [0, 1]], [[1, 1.2j], [-1.2j, 1]]])
def test_the_cure_of_a_complex_covariance_keeps_its_imaginary_part(cov):
    names = {"np": np, "cov": np.array(cov)}
    with pytest.raises(ValueError, match="conj") as refusal:
        QuadForm.from_hermitian(np.eye(2), cov=cov)
    exec(str(refusal.value).rpartition(": ")[2], names)
    assert names["cov"][0, 1].imag > 0.009 and QuadForm.from_hermitian(np.eye(2), cov=names["cov"]).mean() > 1.99


def test_an_ordinary_tail_needs_neither_vectors_nor_a_reduction(monkeypatch):
    monkeypatch.setattr(MatrixForm, "reduce", lambda *_: pytest.fail("it was reduced"))
    for size in (3, 70, 300):
        panel = np.random.default_rng(size).normal(size=(size, 100))  # so that the largest is singular
        centred = panel - panel.mean(axis=1, keepdims=True)
        weights = np.linalg.svd(centred / np.linalg.norm(centred, axis=1, keepdims=True), compute_uv=False) ** 2
        for x in (0.5 * size, 9.0 * size):
            assert from_matrix(np.corrcoef(panel)).logsf(x) == pytest.approx(
                QuadForm(weights).logsf(x), rel=1e-10, abs=0
            )


def test_the_quick_bound_is_never_below_the_one_at_the_saddlepoint():
    rng = np.random.default_rng(0)
    for _ in range(200):
        weights = rng.normal(rng.choice([0, 3]), size=rng.integers(1, 30))
        terms, change = WeightedForm(weights).terms, Perturbation(1e-16)
        x = QuadForm(weights).ppf(10 ** -rng.uniform(0, 20)) if rng.random() < 0.5 else QuadForm(weights).isf(1e-9)
        point = find_saddle(terms, x, sign := 1.0 if x >= terms.mean else -1.0, tolerance=1e-12).point
        bound = change.bound(*outwards(terms.mean, terms.highest, terms.depth, x), len(weights), "sf")
        assert change.effect(sign * point, weights, 0 * weights) <= bound * (1 + 1e-9)


def test_the_warning_gives_the_size_by_which_rounding_moves_a_result():
    centring, rng = np.eye(10) - 1 / 10, np.random.default_rng(0)
    with pytest.warns(AccuracyWarning, match="last bits of A") as caught:
        from_matrix(centring, 1e6)
    said = float(re.search(r"about (\S+) of", str(caught[0].message))[1])
    noises = (rng.uniform(-0.5, 0.5, (10, 10)) * np.spacing(abs(centring)) for _ in range(200))
    # A move of the form changes a tail of chi2(9) by about its hazard times that move.
    moved = np.std([1e12 * np.sum(np.triu(noise) + np.triu(noise, 1).T) for noise in noises]) * 0.12
    assert said / 3 < moved < 3 * said


def test_last_bits_that_decide_only_a_far_tail_and_ordinary_input_that_has_none():
    lopsided = from_matrix(rotation(3) * [1, 0.5, -1e-12] @ rotation(3).T)
    assert lopsided.sf(30) > 0 < lopsided.cdf(1e-3)
    with pytest.warns(AccuracyWarning, match="so far a tail"):
        lopsided.logcdf(-1)
    correlations = np.corrcoef(np.random.default_rng(0).normal(size=(50, 30))).astype("f4")
    for form in (
        from_matrix(correlations),
        from_matrix(np.eye(50), 1, correlations),
        from_matrix(np.eye(9) - 1 / 9, 100),
    ):
        assert np.isfinite(form.logsf(form.isf([0.999, 0.5, 1e-300]))).all()


def test_bounds_warn_where_the_repair_shows():
    form = from_matrix(np.eye(3) - 1 / 3)
    low, high = form.sf_bounds(3, dps=10)
    assert low <= mpmath.exp(-1.5) <= high
    with pytest.warns(AccuracyWarning, match="as they stand"):
        form.cdf_bounds(1e-18, dps=10)


def test_a_dropped_slope_counts_far_from_the_shift():
    assert matrices.check_case(2477, "forms").failures == []


@pytest.mark.parametrize("dps", [None, 15])
@pytest.mark.parametrize("name", ["factor", "precision"])
def test_no_repair_drops_what_a_factor_determines(name, dps):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    given = (axes * [1e8, 1, 1, 1]) @ axes.T if name == "factor" else np.diag([1e-16, 1, 1, 1])
    form = QuadForm.from_matrix(np.eye(4) if name == "factor" else axes @ axes.T, **{name: given})
    assert float(form.cdf(1, dps=dps)) == pytest.approx(QuadForm([1e16, 1, 1, 1]).cdf(1), rel=1e-7, abs=0)


def test_a_projection_is_still_repaired_beside_a_factor():
    form = QuadForm.from_matrix(np.eye(30) - 1 / 30, factor=np.tril(np.ones((30, 30))) / 3)
    weights = 1 / (36 * np.sin(np.pi * np.arange(1, 30) / 60) ** 2)
    assert form.support()[0] == 0
    assert form.logcdf(1e-9) == pytest.approx(QuadForm(weights).logcdf(1e-9), rel=1e-10)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("const", {"const": 1e13 + 0.1}),
        ("linear", {"mean": [2.0**40, 0], "linear": [-(2.0**41) + 0.001, 0], "const": 2**80}),
        ("mean", {"mean": np.float32([1e7 / 3, 0])}),
    ],
)
def test_the_last_bits_of_every_argument(name, arguments):
    with pytest.warns(AccuracyWarning, match=f"last bits of {name} decide.*(from_squares|origin)"):
        QuadForm.from_matrix(np.eye(2), **arguments)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_end_whose_weights_are_an_accident_of_rounding_is_not_exempt(sign):
    v = np.random.default_rng(1).normal(size=2)
    across = np.array([-v[1], v[0]]) / np.linalg.norm(v)
    form = QuadForm.from_matrix(
        sign * np.outer(v, v).astype(np.float32), cov=np.eye(2) + 1e5 * np.outer(across, across)
    )
    with pytest.warns(AccuracyWarning, match="last bits of A"):
        form.cdf(sign * 1e-4 * v @ v)
    assert QuadForm.from_matrix(np.float32([[2.1, 0.3], [0.3, 1.1]])).cdf(1e-9) > 0  # a sound end stays silent


@pytest.mark.parametrize(("index", "route"), [(2136, "forms"), (27, "precision"), (95, "spread factors")])
def test_a_repair_keeps_small_weights_that_graded_entries_determine(index, route):
    found = matrices.check_case(index, route)
    assert found.counts.total() > 30 and not found.failures
