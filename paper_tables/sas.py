"""The simulation-assisted saddlepoint paper."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp
from matplotlib.figure import Figure
from scipy import optimize, special
from scipy.stats import f_oneway

from paper_tables import data, independent, slips
from paper_tables.cells import Cell, Drawing, Paper, Second, Slip, printed_inputs, printed_values
from paper_tables.independent import GammaData
from qfsym import AccuracyWarning, sas, stats
from qfsym.foundation.types import Values

WISHART_DF = 20
THRESHOLD = WISHART_DF / 2 + np.sqrt(WISHART_DF / 2)
SADDLEPOINT_BIAS = 3e-4
_BOOTSTRAP_DRAWS, _FIGURE_DRAWS, _DIRECT_DRAWS = 60_000, 200_000, 1_000_000
_NEWTON_STEPS = 8  # in 1 / shape, in which the mean is nearly linear
_SEARCH = "a direct search of the likelihood"


def _simulated(
    key: tuple[str, str, str], result: sas.Estimate | stats.LikelihoodRatioResult, stated: float, second: Second
) -> Cell:
    """The paper's relative accuracy `stated` applies, and three of our own standard errors."""
    value, error = (result.value if isinstance(result, sas.Estimate) else result.pvalue, 3 * result.stderr)
    second = second._replace(tolerance=second.tolerance + error)
    allowed = (value - error) / (1 + stated), (value + error) / (1 - stated)
    return Cell(
        *key,
        value,
        second,
        allowed,
        remark=f"standard error {result.stderr:.1e} in {result.draws:,} draws",
        draws=result.draws,
    )


def _test_cells(
    table: str,
    row: str,
    result: stats.LikelihoodRatioResult,
    statistic: Callable[[], Values],
    slip: Slip | None = None,
    is_input: bool = False,
) -> Iterator[Cell]:
    second = Second(_SEARCH, lambda: float(statistic()), 1e-6)
    yield Cell(table, row, "statistic", result.statistic, second, slip=slip, is_input=is_input)
    yield Cell(table, row, "df", result.df)
    yield Cell(
        table,
        row,
        "chi-square",
        result.chi2_pvalue,
        Second(_SEARCH, lambda: special.chdtrc(result.df, statistic()), 1e-7),
        slip=Slip(special.chdtrc(result.df, float(printed_values("sas")[table, row, "statistic"]))),
    )


def _bootstrap(observed: GammaData, test: str) -> Second:
    # Four standard errors, and a little for conditioning, which the bootstrap does not do.
    return Second(
        f"a parametric bootstrap of {_BOOTSTRAP_DRAWS:,} samples",
        partial(observed.bootstrap, test, _BOOTSTRAP_DRAWS),
        0.006,
    )


def _aircraft() -> Iterator[Cell]:
    samples = data.aircraft()
    observed, altered = GammaData.of(samples), GammaData.of(slips.with_65_for_56(samples))
    for likelihood in ("conditional", "full"):
        test = partial(stats.gamma_exponentiality, samples, rng=1, likelihood=likelihood)
        result, brute = (
            test(rtol=0.003 if likelihood == "conditional" else 0.01),
            test(rtol=0.01, method="brute-force"),
        )
        slip = Slip(float(altered.exponentiality(likelihood)))
        yield from _test_cells("Table 1", likelihood, result, partial(observed.exponentiality, likelihood), slip)
        for column, ours, other in (("brute force", brute, result), ("SAS", result, brute)):
            route = f"{'brute force' if other is brute else 'the saddlepoint'} in {other.draws:,} draws"
            second = Second(route, partial(float, other.pvalue), 3 * other.stderr + SADDLEPOINT_BIAS)
            yield _simulated(("Table 1", likelihood, column), ours, 0.05, second)
        if likelihood == "conditional":
            eta = sp.symbols(f"eta:{len(samples)}")
            on_log_scale = test(parameterization=(eta, [sp.exp(e) - 1 for e in eta]))
            yield Cell("Text", "exponentiality", "observations", sum(map(len, samples)))
            yield _simulated(("Text", "exponentiality", "SAS, log scale"), on_log_scale, 0.05, second)

    shapes, scales = (test(samples, 0.015, 1) for test in (stats.gamma_equal_shapes, stats.gamma_equal_scales))
    for name, found in (("equal shapes", shapes), ("equal scales", scales)):
        method = name.replace(" ", "_")
        slip = Slip(float(getattr(altered, method)()[0]))
        yield from _test_cells("Text", name, found, partial(float, getattr(observed, method)()[0]), slip)
        yield _simulated(("Text", name, "SAS"), found, 0.05, _bootstrap(observed, method))
    shape, altered_shape = float(observed.common_shape()), float(altered.common_shape())
    yield Cell(
        "Text",
        "equal scales",
        "shape",
        scales.estimates["shape"],
        Second(_SEARCH, partial(float, shape), 1e-6),
        slip=Slip(altered_shape),
    )
    for i, (sample, rate) in enumerate(zip(samples, scales.estimates["rates"], strict=True), start=1):
        yield Cell("Table 2", f"aircraft {i}", "size", len(sample))
        second = Second(_SEARCH, partial(float, shape / sample.mean()), 1e-8)
        yield Cell("Table 2", f"aircraft {i}", "rate", rate, second, slip=Slip(altered_shape / altered.means[i - 1]))


def _ovarian() -> Iterator[Cell]:
    inputs, row = printed_inputs("sas"), "ovarian cancer"
    treated = np.array(inputs["ovarian_treated"], dtype=float)
    control_mean, statistic = inputs["ovarian_control_mean"], inputs["ovarian_statistic"]

    def with_controls(mean_log: float) -> GammaData:
        means, mean_logs = np.array([[treated.mean(), control_mean], [np.log(treated).mean(), mean_log]])
        return GammaData(np.array([6, 6]), means, mean_logs, np.array([1, 10]))

    top = np.log(control_mean)
    mean_log = optimize.brentq(lambda value: with_controls(value).equal_scales()[0] - statistic, top - 2, top - 1e-6)
    controls, observed = (stats.GammaSummary(6, 6 * control_mean, 6 * mean_log), with_controls(mean_log))
    result = stats.gamma_equal_scales([treated, controls], 0.015, 1, averages_of=[1, 10])
    yield Cell(
        "Text",
        row,
        "treated mean",
        result.estimates["means"][0],
        Second("the sum over six", lambda: sum(treated) / 6, 1e-9),
    )
    yield Cell("Text", row, "control mean", result.estimates["means"][1], is_input=True)
    yield from _test_cells("Text", row, result, lambda: observed.equal_scales()[0], is_input=True)
    yield _simulated(("Text", row, "SAS"), result, 0.05, _bootstrap(observed, "equal_scales"))


def _multivariate_gamma() -> Iterator[Cell]:
    cases = [("Table 3", 1, rho, v) for v in ([13], [10, 13], [10, 12, 14]) for rho in (0.3, 0.6, 0.9)]
    cases += [("Table 4", free, rho, v) for v in ([13], [10, 13]) for free in (2, 4) for rho in (0.6, 0.9)]
    for seed, (table, free, rho, v) in enumerate(cases):
        family = sas.MultivariateGamma(WISHART_DF, (1 - rho) * np.eye(free + len(v)) + rho)
        given, row = (dict(enumerate(v, start=free)), f"l = {free}, rho = {rho}, v = {' '.join(map(str, v))}")
        result = sas.probability(
            family, lambda u: (u > THRESHOLD).all(axis=1), given, rng=seed, toward=[THRESHOLD] * free
        )
        exact = partial(independent.one_factor_probability, WISHART_DF, rho, free, v, THRESHOLD)
        second = Second("the one-factor integral", exact, SADDLEPOINT_BIAS)
        cell = _simulated((table, row, "SAS"), result, 0.01, second)
        if free <= 2:
            slipped = slips.orthant_with_the_whole_jacobian(WISHART_DF, rho, free, v, THRESHOLD)
            cell = replace(cell, slip=Slip(slipped, (slipped / 1.01, slipped / 0.99)))
        yield cell
        if free == 1:
            yield Cell(table, row, "Skovgaard", float(sas.skovgaard(family, THRESHOLD, given)), second)


def _anova() -> str:
    """Section 4.4 prints no number, so its claims are tried on the logarithms of the aircraft data."""
    samples = [np.log(sample) for sample in data.aircraft()]
    means, variances = (test(samples, 0.01, 1) for test in (stats.equal_means, stats.equal_variances))
    sizes, rng = np.array(list(map(len, samples))), np.random.default_rng(1)

    def statistic(squares: np.ndarray) -> np.ndarray:
        return sizes.sum() * np.log(squares.sum(-1) / sizes.sum()) - np.log(squares / sizes) @ sizes

    observed = statistic(sizes * np.array([sample.var() for sample in samples]))
    direct = np.mean(statistic(rng.chisquare(sizes - 1, (_DIRECT_DRAWS, len(sizes)))) >= observed)
    return (
        "Section 4.4 claims that the method is exact for the F test, and very accurate for equal variances. It prints "
        f"no number. On the logarithms of the aircraft data, equal means have the p-value {means.pvalue:.4f} "
        f"(standard error {means.stderr:.4f} in {means.draws:,} draws), and by the F distribution "
        f"{f_oneway(*samples).pvalue:.5f}. Equal variances have {variances.pvalue:.5f} ({variances.stderr:.5f} in "
        f"{variances.draws:,} draws), by Lugannani and Rice's formula "
        f"{stats.equal_variances(samples, method='lugannani-rice').pvalue:.5f}, and in {_DIRECT_DRAWS:,} direct "
        f"simulations {direct:.5f}."
    )


def _log_shapes(samples: list[np.ndarray]) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """The paper's transformation: the logarithms of all shapes but the last, which the conditioning then fixes."""
    sizes = np.array(list(map(len, samples)))
    total = sum(np.log(sample / sample.mean()).sum() for sample in samples)

    def mean_and_variance(shapes: np.ndarray, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = n * (special.digamma(shapes) - special.digamma(n * shapes) + np.log(n))
        return mean, n * special.zeta(2, shapes) - n**2 * special.zeta(2, n * shapes)

    def tilts_and_jacobian(eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shapes = np.exp(eta)
        means, variances = mean_and_variance(shapes, sizes[:-1])
        rest = total - means.sum(axis=1, keepdims=True)
        last = np.where(rest < 0, (1 - sizes[-1]) / (2 * rest), np.nan)  # a draw without a solution has no weight
        for _ in range(_NEWTON_STEPS):
            mean, variance = mean_and_variance(last, sizes[-1])
            last = last / (1 - (rest - mean) / (variance * last))
        return shapes - last, (np.eye(eta.shape[1]) + (variances / variance)[:, None]) * shapes[:, None]

    return tilts_and_jacobian


def _figure(figure: Figure) -> None:
    axes, samples = figure.subplots(), data.aircraft()[::-1]  # the paper solves for the first aircraft's shape
    runs: dict[str, dict[str, Values]] = {
        "canonical parameters, normal proposal": {"parameterization": "canonical", "proposal": "normal"},
        "log transformation, t proposal": {"parameterization": _log_shapes(samples)},
        "signed roots, t proposal": {},
    }
    for (label, options), style in zip(runs.items(), ("--", "-", ":"), strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # all are meant to run to the cap
            draws, values, errors = stats.gamma_equal_shapes(
                samples, 1e-4, 1, max_draws=_FIGURE_DRAWS, **options
            ).trace.T
        axes.plot(draws / 1000, values, style, label=label)
        axes.fill_between(draws / 1000, values - 2 * errors, values + 2 * errors, alpha=0.15)
    axes.set(xlabel="thousands of draws", ylabel="p-value for equal shapes, with two standard errors")
    axes.legend()


def regenerate() -> Paper:
    cells, printed = [*_aircraft(), *_ovarian(), *_multivariate_gamma()], printed_values("sas")
    ours = {cell.key: cell.ours for cell in cells}
    worst = max(float(printed[key]) / value for key, value in ours.items() if key[0] == "Table 4")
    draws = [cell.draws for cell in cells if cell.draws]
    ovarian, shapes = ("Text", "ovarian cancer", "SAS"), ("Text", "equal shapes", "SAS")
    return Paper(
        "The simulation-assisted saddlepoint paper",
        "A manuscript on the simulation-assisted saddlepoint (SAS) approximation of conditional multivariate "
        "probabilities. Our copy has no title page, so we cannot name its authors.",
        [
            "The method is sound: brute force and exact integrals agree with it wherever they are available.",
            f"The ovarian cancer p-value is {ours[ovarian]:.3f}, not {printed[ovarian]}. "
            "The effect is not significant at 5%. The six controls are not published, so their sufficient statistics "
            "are reconstructed from the printed mean and the printed statistic.",
            f"The p-value for equal shapes is {ours[shapes]:.3f}, not {printed[shapes]}.",
            f"The SAS columns of Tables 3 and 4 are too high, by a factor of up to {worst:.0f}. For one and two "
            "free coordinates, that is because equation 23's Jacobian was applied to the conditioned ones too.",
            "In Table 4, three values for four coordinates exceed those for two, which cannot be.",
            "The paper's copy of the aircraft data has a 65 where the published data have 56.",
            _anova(),
            f"Our simulations stop at a stated accuracy. Their sizes run from {min(draws):,} to {max(draws):,} draws, "
            "and each stands in its cell's remark, here or in the CSV.",
        ],
        {
            "Table 1": "Exponentiality of the aircraft data. Simulated p-values are stated to 5%, and three of our own "
            "standard errors are allowed as well.",
            "Text": "The ovarian controls are not published with the paper. Their printed mean and the printed "
            "statistic are inputs here, because together they fix the sufficient statistics.",
            "Table 3": "A multivariate gamma variable, one standard deviation above its mean. SAS is stated to 1%.",
            "Table 4": "The same for l coordinates at once.",
        },
        cells,
        {
            "Figure 1": Drawing(
                f"The running estimate for equal shapes, over {_FIGURE_DRAWS:,} draws each. The paper has the first "
                "two curves, over 5 million and 1.6 million draws.",
                _figure,
            )
        },
    )
