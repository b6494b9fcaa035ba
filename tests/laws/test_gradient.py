from fractions import Fraction

import mpmath
import numpy as np
import pytest

from qfsym import QuadForm

FORMS = [
    {"weights": [1, 0, -0.5, 1], "df": [1, 2, 0.5, 1], "nc": [0.5, 1, 2, 0.25], "sigma": 0.5},
    {"weights": [0.6, 1e-12], "df": [1, 3], "nc": [1, 1], "sigma": 1e-3},
]


def by_differences(arguments, x):
    step = Fraction(1, 10**22)

    def logsf(name, index, sign):
        moved = {
            key: [Fraction(v) for v in np.atleast_1d(value).tolist()] for key, value in (arguments | {"x": x}).items()
        }
        moved[name][index] += sign * step
        return QuadForm(moved["weights"], moved["df"], moved["nc"], moved["sigma"][0]).logsf(moved["x"][0], dps=52)

    with mpmath.workdps(70):
        return {
            name: [
                float((logsf(name, i, 1) - logsf(name, i, -1)) * step.denominator / 2) for i in range(np.size(value))
            ]
            for name, value in (arguments | {"x": x}).items()
        }


@pytest.mark.parametrize("arguments", FORMS)
@pytest.mark.parametrize("p", [0.9, 0.1, 1e-200])
def test_equals_differences_of_the_oracle(arguments, p):
    form = QuadForm(**arguments)
    x = float(form.isf(p))
    gradient = form.logsf_grad(x)
    for name, expected in by_differences(arguments, x).items():
        np.testing.assert_allclose(np.atleast_1d(gradient[name]), expected, rtol=1e-9, atol=1e-29)


def test_closed_form_at_high_precision(digits):
    gradient = QuadForm([3], 2).logsf_grad(1, dps=30)  # logsf = -x / (2 w)
    digits(gradient["x"], -mpmath.mpf(1) / 6, 30)
    digits(gradient["weights"][0], mpmath.mpf(1) / 18, 30)
    assert gradient["sigma"] == 0


def test_shapes_and_edges():
    gradient = QuadForm([1, 2]).logsf_grad([[-1, 3, np.nan]])
    assert gradient["x"].shape == (1, 3)
    assert gradient["df"].shape == (1, 3, 2)
    assert gradient["x"][0, 0] == 0
    assert np.isnan(gradient["x"][0, 2])
    assert QuadForm([], sigma=1).logsf_grad(0)["x"] == pytest.approx(-np.sqrt(2 / np.pi))
    with pytest.raises(ValueError, match="density is infinite"):
        QuadForm([1, -1]).logsf_grad(0)


def moved(arguments, name, direction, step):
    exact = {key: np.vectorize(Fraction, [object])(np.array(value, object)) for key, value in arguments.items()}
    return exact | {name: exact[name] + step * np.array(direction, object)}


def assert_slopes(make, arguments, function, gradient, names):
    """Along one direction in each argument. Steps are relative to x, which may be 1e-130."""
    for name in names:
        direction = np.random.default_rng(0).integers(1, 9, np.shape(arguments[name])).astype(object)
        direction = direction + direction.T if name == "cov" else direction
        step = Fraction(1, 10**18) * (min(abs(Fraction(arguments["x"])), 1) if name in ("x", "const") else 1)
        with mpmath.workdps(60):
            ends = [moved(arguments, name, direction, sign * step) for sign in (-1, 1)]
            below, above = (
                getattr(make(**{k: v for k, v in e.items() if k != "x"}), function)(e["x"], dps=36) for e in ends
            )
            true = float((above - below) * step.denominator / (2 * step.numerator))
        assert np.sum(gradient[name] * direction) == pytest.approx(true, rel=1e-9, abs=0), name


@pytest.mark.parametrize("p", [0.1, 1e-200])
@pytest.mark.parametrize(
    ("function", "quantile"), [("logcdf", "ppf"), ("logcdf", "isf"), ("logpdf", "ppf"), ("logpdf", "isf")]
)
def test_the_lower_tail_and_the_density(function, quantile, p):
    if (function, quantile, p) == ("logcdf", "isf", 1e-200):  # its logarithm is -1e-200, which no difference resolves
        form, x = QuadForm([1], 2), 921.0
        assert form.logcdf_grad(x)["x"] == pytest.approx(np.exp(-x / 2) / 2, rel=1e-9, abs=0)
        return
    form = QuadForm(**FORMS[0])
    x = float(getattr(form, quantile)(p))
    gradient = getattr(form, f"{function}_grad")(x)
    assert_slopes(QuadForm, FORMS[0] | {"x": x}, function, gradient, gradient)


TIED = {"A": np.diag([2, 2, -1]), "mean": [1, 0.5, -1], "cov": np.eye(3), "linear": [0, 1, 0.5], "const": 1}
GENERAL = {"A": [[2, 1, 0], [0, 1, 3], [1, 0, 1]], "mean": [1, 0, 2], "cov": [[4, 1, 0], [1, 2, 1], [0, 1, 3]]}
NORMAL_TERM = GENERAL | {"A": np.diag([1, 0, 0]), "linear": [0, 1, 2], "const": 0}
DEFINITE = GENERAL | {"A": [[3, 1, 0], [1, 2, 0], [0, 0, 1]], "const": 0}


@pytest.mark.parametrize("p", [0.1, 1e-200])
@pytest.mark.parametrize(
    ("arguments", "function", "quantile"),
    [
        (TIED, "logsf", "isf"),
        (TIED, "logpdf", "ppf"),
        (GENERAL | {"linear": [1, 0, 0], "const": 0}, "logsf", "isf"),
        (NORMAL_TERM, "logcdf", "ppf"),
        (DEFINITE, "logcdf", "ppf"),
        (DEFINITE, "logpdf", "ppf"),
    ],
)
def test_in_the_matrices(arguments, function, quantile, p):
    form = QuadForm.from_matrix(**arguments)
    given = {key: np.array(value).tolist() for key, value in arguments.items()} | {
        "x": float(getattr(form, quantile)(p))
    }
    gradient = getattr(form, f"{function}_grad")(given["x"], wrt=list(given))
    assert_slopes(QuadForm.from_matrix, given, function, gradient, given)


def test_matrix_shapes_digits_and_refusals(digits):
    form = QuadForm.from_matrix(3 * np.eye(2, dtype=int))  # logsf = -x / 6
    found = form.logsf_grad([[1, -1]], wrt=["cov", "mean"])
    assert found["cov"][0] == pytest.approx(np.array([np.eye(2) / 12, np.zeros((2, 2))])) and not found["mean"].any()
    digits(form.logsf_grad(1, wrt="A", dps=30)["A"][0, 0], mpmath.mpf(1) / 36, 29)
    with pytest.raises(ValueError, match="from_matrix"):
        QuadForm([1, 2]).logsf_grad(1, wrt="A")
    with pytest.raises(ValueError, match="wrt must be"):
        form.logsf_grad(1, wrt="B")


@pytest.mark.parametrize("p", [0.9, 0.1, 1e-200])
def test_the_hessian_equals_differences_of_the_oracles_gradient(p):
    arguments = {"weights": [1, -0.5], "df": [1, 3], "nc": [0.5, 2], "sigma": 0.5}
    arguments["x"] = float(QuadForm(**arguments).isf(p))
    hessian = QuadForm(*list(arguments.values())[:4]).logsf_hess(arguments["x"])
    for name in arguments:
        direction = np.arange(1, 3) if np.ndim(arguments[name]) else 1
        ends = [moved(arguments, name, direction, Fraction(sign, 10**9)) for sign in (-1, 1)]
        below, above = (QuadForm(*list(end.values())[:4]).logsf_grad(end["x"], dps=25) for end in ends)
        for other in arguments:
            with mpmath.workdps(30):
                true = np.array((above[other] - below[other]) * 5 * 10**8, dtype=float)
            assert np.dot(hessian[other, name], direction) == pytest.approx(true, rel=1e-8, abs=0), (other, name)


def test_the_hessian_to_any_digits(digits):
    digits(QuadForm([3], 2).logsf_hess(1, dps=25)["weights", "weights"][0, 0], -mpmath.mpf(1) / 27, 24)


@pytest.mark.parametrize(
    ("form", "true"),
    [
        (QuadForm([2], 7, shift=1), 11),
        (QuadForm([1], "2.001"), 0.001),
        (QuadForm([-1], 1e6), -999_998),
        (QuadForm([2, 1], 2), 4 * np.log(2)),
        (QuadForm([1], 2), 0),
        (QuadForm([1], 1, 50, shift=3), 3),  # a pole beside the bulk
        (QuadForm([2, -1], 2), 0),  # a cusp
        (QuadForm([1, -1], 5), 0),
        (QuadForm([], sigma=2, shift=1), 1),
        (QuadForm([1, 1], 3).using("satterthwaite"), 4),
    ],
)
def test_the_mode(form, true):
    assert form.mode() == pytest.approx(true, abs=form.std() * (1e-10 if form.method == "exact" else 1e-7))


@pytest.mark.parametrize("sigma", [1e-2, 1e-6])
def test_the_higher_of_two_peaks(sigma):
    form = QuadForm([1], 1, 12, sigma)
    x = np.append(np.linspace(-3, 3, 200) * sigma, np.linspace(1, 20, 200))
    assert form.pdf(form.mode()) >= form.pdf(x).max() and (form.mode() < 1) == (sigma < 1e-3)


@pytest.mark.parametrize("x", [8, 11])
@pytest.mark.parametrize("dps", [None, 20])
def test_a_matrix_gradient_on_both_sides_of_the_mean(x, dps):
    def log_cdf(v):  # of z^2, for z ~ N(3, v)
        return mpmath.log(mpmath.ncdf((x**0.5 - 3) / mpmath.sqrt(v)) - mpmath.ncdf((-(x**0.5) - 3) / mpmath.sqrt(v)))

    found = QuadForm.from_matrix([[1]], mean=[3], cov=[[1]]).logcdf_grad(x, wrt="cov", dps=dps)["cov"]
    assert float(found[0, 0]) == pytest.approx(float(mpmath.diff(log_cdf, 1)), rel=1e-9)


@pytest.mark.parametrize("x", [0.0, 1e-25, -1e-9])
@pytest.mark.parametrize("weights", [[2, -2, -2, 2], [2, -1, 1], [2, -1, 1, 0]])
def test_the_gradient_at_and_next_to_the_shift(weights, x):
    mean, axes = np.array([1.5, 1, 0.5, 2])[: len(weights)], np.eye(len(weights))

    def log_sf(mean, variances):
        return QuadForm(weights * variances, nc=mean**2 / variances).logsf(x)

    found = QuadForm.from_matrix(np.diag(weights), mean).logsf_grad(x, wrt=["mean", "cov"])
    ones = np.ones(len(weights))
    in_mean = [(log_sf(mean + step, ones) - log_sf(mean - step, ones)) / 2e-5 for step in 1e-5 * axes]
    in_cov = [(log_sf(mean, ones + step) - log_sf(mean, ones - step)) / 2e-5 for step in 1e-5 * axes]
    assert [*found["mean"], *found["cov"].diagonal()] == pytest.approx(in_mean + in_cov, abs=1e-8)


def test_a_gradient_with_digits_outside_the_support():
    found = QuadForm.from_matrix(np.eye(2)).logsf_grad(-1, wrt=["x", "A"], dps=20)
    assert found["x"] == 0 == found["A"].sum()


def test_the_slope_of_a_density_that_is_finite_at_its_end():
    assert QuadForm([3], 2).logpdf_grad([1e-40, 1e-9, 1])["x"] == pytest.approx(-1 / 6, rel=1e-9)
