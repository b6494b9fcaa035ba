"""Kuonen (1999): saddlepoint approximations for distributions of quadratic forms in normal variables."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import cast

import numpy as np
from matplotlib.figure import Figure
from scipy import linalg

from paper_tables import data, davies, independent
from paper_tables.cells import Cell, Drawing, Paper, Second, Slip, around, carried, printed_values, true_value
from qfsym import QuadForm, Ratio, stats
from qfsym.auditing.rule import MATCHES, Printed

BANDWIDTHS = range(3, 18, 2)
SAMPLES, MANY_SAMPLES = 500, 50_000
POWER_CASES = {1: (1, 0.5, 0.25), 5: (2, 1, 0.25), 7: (2, 1, 0.1), 9: (1, 0.5, 0.25), 11: (2, 1, 0.5)}
_COLUMNS = {"(i)": "exact", "(ii)": "pearson", "(iii)": "saddlepoint"}


def _banded(size: int, *bands: float) -> np.ndarray:
    return linalg.toeplitz([*bands, *[0] * (size - len(bands))])


def _forms() -> dict[str, tuple[QuadForm, tuple[float, ...]]]:
    f5, d10 = _banded(5, 2.0, -1), _banded(10, 10.0, -1)
    f5[0, 0] = f5[-1, -1] = 1
    d10[-1, :-1] = d10[:-1, -1] = -1
    weights = [0.6, 0.3, 0.1]
    return {
        "Q1": (QuadForm(weights, 2), (0.2, 3, 6)),
        "Q2": (QuadForm(weights, [6, 4, 2]), (1, 3, 10)),
        "Q3": (QuadForm(weights, [2, 4, 6]), (1, 4, 8)),
        "Q4": (QuadForm([30, 1], [1, 10]), (5, 25, 100)),
        "Q5": (QuadForm([30, 1], [1, 20]), (10, 40, 100)),
        "Q6": (QuadForm([-0.6, 0.3, 0.1], [2, 4, 6]), (-4, 1, 4)),
        "Q7": (QuadForm(weights, [1, 2, 1], [0.1, 0.2, 0.2]), (0.1, 0.4, 3.2)),
        "Q8": (QuadForm.from_matrix(f5), (0.5, 5, 50)),
        "Q9": (QuadForm.from_matrix(-f5), (-25, -5, -0.5)),
        "Q10": (QuadForm.from_matrix(-_banded(7, 7.0, 2, 1)), (-200, -50, -5)),
        "Q11": (QuadForm.from_matrix(-_banded(15, 7.0, 2, 1)), (-200, -100, -50)),
        "Q12": (QuadForm.from_matrix(-d10), (-200, -50, -10)),
    }


def _row(table: str, row: str, form: QuadForm, q: float) -> Iterator[Cell]:
    """The slip of each cell is to take Davies's program for the truth, and not to flip the sign of Pearson's fit."""
    printed, by_davies, terms = printed_values("kuonen"), davies.recorded()[row], (form.weights, form.df, form.nc)
    exact = true_value(form, "sf", q, printed[table, row, "(i)"])
    imhof = Second("Imhof's integral by QUADPACK", lambda: independent.imhof_sf(terms, q), 1e-8)
    yield Cell(table, row, "(i)", exact, imhof, around(exact, davies.ACCURACY), Slip(by_davies))

    def error(value: float, reference: float) -> float:
        return 100 * abs(value / reference - 1)

    def percent(column: str, textbook: Callable[[independent.Form, float], float], unflipped: float | None) -> Cell:
        value = form.sf(q, method=_COLUMNS[column])
        second = Second("the textbook formula", lambda: error(textbook(terms, q), imhof.compute()), 1e-4)
        allowed = carried(partial(error, value), exact, davies.ACCURACY, [value])
        slip = Slip(error(value, by_davies))
        if unflipped is not None:
            slip = Slip(
                error(unflipped, by_davies), carried(partial(error, unflipped), exact, davies.ACCURACY, [unflipped])
            )
        return Cell(table, row, column, error(value, exact), second, allowed, slip)

    yield percent("(ii)", independent.pearson_sf, _unflipped_pearson(form, q))
    yield percent("(iii)", independent.saddlepoint_sf, None)


def _unflipped_pearson(form: QuadForm, q: float) -> float | None:
    """None where no flip is needed."""
    fit = cast("dict[str, float]", form.using("pearson").params)
    shift = form.mean() + fit["scale"] * fit["df"]
    return QuadForm([-fit["scale"]], fit["df"], shift=shift).sf(q) if fit["scale"] < 0 else None


def _test_matrices(depth: np.ndarray, bandwidth: float) -> tuple[np.ndarray, np.ndarray]:
    """B and C in T = y'By / y'Cy."""
    residual = np.eye(len(depth)) - stats.local_linear_smoother(depth, bandwidth)
    return np.eye(len(depth)) - 1 / len(depth) - residual.T @ residual, residual.T @ residual


def cases() -> Iterator[tuple[str, str, QuadForm, float]]:
    """The table, the row, the form and the point of each row of Tables 1 and 2."""
    for name, (form, points) in _forms().items():
        yield from (("Table 1", f"{name} at {q:g}", form, q) for q in points)
    depth, score = data.reef()
    for h in BANDWIDTHS:
        top, bottom = _test_matrices(depth, h)
        yield "Table 2", f"h = {h}", QuadForm.from_matrix(top - stats.no_effect(depth, score, h).statistic * bottom), 0


def _reproduced(cells: list[Cell]) -> tuple[int, int, int]:
    """The cells of Tables 1 and 2; those that Davies's program gives; and those that the true tail gives instead."""
    printed, by_truth = printed_values("kuonen"), 0
    slips = [(cell.slip.value, printed[cell.key]) for cell in cells if cell.slip]
    for table, row, form, q in cases():
        exact, pearson, saddlepoint = (form.sf(q, method=method) for method in _COLUMNS.values())
        errors = 100 * abs(np.array([_unflipped_pearson(form, q) or pearson, saddlepoint]) / exact - 1)
        for column, value in zip(_COLUMNS, (exact, *errors), strict=True):
            by_truth += Printed.of(printed[table, row, column]).verdict(value) == MATCHES
    return len(slips), sum(Printed.of(text).verdict(value) == MATCHES for value, text in slips), by_truth


def _cells() -> Iterator[Cell]:
    for case in cases():
        yield from _row(*case)

    (depth, score), rng = data.reef(), np.random.default_rng(1999)
    for h, noises in POWER_CASES.items():
        (top, bottom), curve = (_test_matrices(depth, h), stats.local_linear_smoother(depth, h) @ score)
        critical = {method: Ratio(top, bottom).isf(0.05, method=method) for method in _COLUMNS.values()}
        for eta in noises:
            y = rng.normal(curve, eta, (MANY_SAMPLES, len(depth)))
            statistics = np.vecdot(y @ top, y) / np.vecdot(y @ bottom, y)
            for column, method in _COLUMNS.items():
                power = 100 * stats.no_effect_power(depth, curve, eta, h, method=method)
                rejected, spread = (100.0 * (statistics > critical[method]), np.sqrt(power * (100 - power)))
                second = Second(f"{MANY_SAMPLES:,} samples", rejected.mean, 4 * spread / MANY_SAMPLES**0.5 + 0.01)
                allowed = around(power, 2.576 * spread / SAMPLES**0.5)
                remark = f"{rejected[:SAMPLES].mean():.1f} in {SAMPLES} samples"
                yield Cell("Table 3", f"h = {h}, eta = {eta:g}", column, power, second, allowed, remark=remark)


def _figure(figure: Figure) -> None:
    depth, score = data.reef()
    grid, axes = np.linspace(depth.min(), depth.max(), 200), figure.subplots()
    axes.plot(depth, score, "o", color="0.3", markersize=4)
    axes.plot(grid, stats.local_linear_smoother(depth, 5, grid) @ score, "--", label="local linear, h = 5")
    axes.plot(grid[[0, -1]], [score.mean()] * 2, label="no effect")
    axes.set(xlabel="bottom depth (m)", ylabel="catch score")
    axes.legend()


def regenerate() -> Paper:
    cells, (depth, score) = list(_cells()), data.reef()
    too_high = sum(
        stats.no_effect(depth, score, h, "pearson").pvalue > stats.no_effect(depth, score, h).pvalue for h in BANDWIDTHS
    )
    powers = [cell.ours for cell in cells if (cell.table, cell.column) == ("Table 3", "(i)")]
    return Paper(
        "Kuonen (1999)",
        "D. Kuonen (1999). Saddlepoint approximations for distributions of quadratic forms in normal variables. "
        "Biometrika 86, 929-935.",
        [
            "The main conclusion holds: the saddlepoint approximation keeps its relative accuracy where Pearson's "
            "does not.",
            "The noncentral term of the cumulant generating function is printed without its factor zeta.",
            "For the five forms of negative skewness, Table 1 overstates Pearson's error, because the sign was not "
            "flipped.",
            "Tables 1 and 2 carry the error of Davies's program at an accuracy of 1e-4. Without that flip, the program "
            "gives the printed digits of {1} of their {0} cells, and the true tail of {2}.".format(*_reproduced(cells)),
            f"In Table 2, Pearson's method gives too large a p-value for {too_high} of the {len(BANDWIDTHS)} "
            "bandwidths. The text says that it underestimates.",
            f"Table 3 is not the power of the test described, which runs from {min(powers):.0f}% to "
            f"{max(powers):.0f}%. So it does not show that the test is very powerful whatever the noise.",
        ],
        {
            "Table 1": "(i) is P(Q > q), stated to 1e-4. (ii) and (iii) are the errors, in percent, of Pearson's "
            "and the saddlepoint approximation against (i), so they carry its 1e-4.",
            "Table 2": "The same columns, for the test of no effect on the reef data.",
            "Table 3": "Power in percent. Ours is exact, and a simulation as the paper describes stands beside it. The "
            f"paper's accuracy is the 99% interval of {SAMPLES} samples.",
        },
        cells,
        {"Figure 1": Drawing("The reef data, with the smooth that the test holds against a constant.", _figure)},
    )


if __name__ == "__main__":
    davies.record(case[1:] for case in cases())
