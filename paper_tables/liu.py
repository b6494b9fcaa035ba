"""Liu, Tang and Zhang (2009): a chi-square approximation for non-negative definite quadratic forms."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from paper_tables import independent, slips
from paper_tables.cells import Cell, Paper, Second, Slip, carried, printed_values, true_value
from qfsym import QuadForm

SERIES_ACCURACY, LIKELY_REMAINDER = 1e-6, 1e-8
FORMS = {
    "Q1": (QuadForm([0.5, 0.4, 0.1], [1, 2, 1], [1, 0.6, 0.8]), (2, 6, 8)),
    "Q2": (QuadForm([0.7, 0.3], 1, [6, 2]), (1, 6, 15)),
    "Q3": (QuadForm([0.995, 0.005], [1, 2], 1), (2, 8, 12)),
    "Q4": (QuadForm([0.35, 0.15, 0.35, 0.15], [1, 1, 6, 2], [6, 2, 6, 2]), (3.5, 8, 13)),
}
# Each column from (Liu's value, Pearson's value, the exact value).
_COLUMNS: dict[str, Callable[[float, float, float], float]] = {
    "P1": lambda liu, pearson, exact: exact,
    "P2": lambda liu, pearson, exact: liu,
    "E2": lambda liu, pearson, exact: abs(liu - exact),
    "P3": lambda liu, pearson, exact: pearson,
    "E3": lambda liu, pearson, exact: abs(pearson - exact),
    "E3/E2": lambda liu, pearson, exact: abs((pearson - exact) / (liu - exact)) if liu != exact else math.inf,
}


def _by_textbook(column: str, form: QuadForm, t: float) -> float:
    routes = independent.liu_sf, independent.pearson_sf, independent.imhof_sf
    return _COLUMNS[column](*(route((form.weights, form.df, form.nc), t) for route in routes))


def _cells() -> Iterator[Cell]:
    printed = printed_values("liu")
    for name, (form, points) in FORMS.items():
        for t in points:
            liu, pearson, exact = (
                true_value(form, "sf", t, printed["Table 1", f"{name} at {t:g}", column], method)
                for column, method in (("P2", "liu"), ("P3", "pearson"), ("P1", "kotz"))
            )
            stopped = slips.stopped_series_sf((form.weights, form.df, form.nc), t, LIKELY_REMAINDER)
            for column, formula in _COLUMNS.items():
                ours = formula(liu, pearson, exact)
                allowed = carried(partial(formula, liu, pearson), exact, SERIES_ACCURACY, [liu, pearson])
                second = Second("the textbook formulas", partial(_by_textbook, column, form, t), 1e-5 * ours)
                # An error may be a difference of printed columns; the ratio is of the unrounded errors.
                values = (
                    (liu, pearson, stopped) if column == "E3/E2" else (round(v, 6) for v in (liu, pearson, stopped))
                )
                slip = Slip(formula(*values)) if column.startswith("E") else None
                yield Cell(
                    "Table 1",
                    f"{name} at {t:g}",
                    column,
                    ours,
                    second,
                    allowed,
                    slip,
                )


def regenerate() -> Paper:
    first = FORMS["Q1"][0]
    stopped = slips.stopped_series_sf((first.weights, first.df, first.nc), 30, SERIES_ACCURACY)
    return Paper(
        "Liu, Tang and Zhang (2009)",
        "H. Liu, Y. Tang and H. H. Zhang (2009). A new chi-square approximation to the distribution of non-negative "
        "definite quadratic forms in non-central normal variables. Computational Statistics and Data Analysis 53, "
        "853-856.",
        [
            "The approximation is as good as the table says, and better than Pearson's in every row.",
            "The cumulant generating function is printed without the minus sign of its logarithms.",
            "The bound on the series's remainder must sum the coefficients from k = 0, not from k = 1.",
            f"That bound is only absolute. Stopped at 1e-6, the series gives {stopped:.0e} for Q1 at 30, where the "
            f"tail is {first.sf(30):.0e}.",
            "Some of the ratios E3/E2 measure the error of the series as much as that of the approximation.",
        ],
        {
            "Table 1": "P1 is the exact tail, stated to 1e-6. P2 is the paper's approximation and P3 is Pearson's. "
            "E2 and E3 are their errors, which with their ratio carry the 1e-6."
        },
        _cells(),
    )
