"""Liu, Tang and Zhang (2009): a chi-square approximation for non-negative definite quadratic forms."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from paper_tables import independent
from paper_tables.cells import Cell, Paper, Second, carried
from qfsym import QuadForm

SERIES_ACCURACY = 1e-6
_FORMS = {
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
    for name, (form, points) in _FORMS.items():
        for t in points:
            liu, pearson, exact = (float(form.sf(t, method=method)) for method in ("liu", "pearson", "kotz"))
            for column, formula in _COLUMNS.items():
                ours = formula(liu, pearson, exact)
                allowed = carried(partial(formula, liu, pearson), exact, SERIES_ACCURACY, [liu, pearson])
                second = Second("the textbook formulas", partial(_by_textbook, column, form, t), 1e-5 * ours)
                yield Cell("Table 1", f"{name} at {t:g}", column, ours, second, allowed)


def regenerate() -> Paper:
    return Paper(
        "Liu, Tang and Zhang (2009)",
        {
            "Table 1": "P1 is the exact tail, stated to 1e-6. P2 is the paper's approximation and P3 is Pearson's. "
            "E2 and E3 are their errors, which with their ratio carry the 1e-6."
        },
        _cells(),
    )
