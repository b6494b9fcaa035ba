"""Anderson and Darling (1952): the limiting distribution of the Cramer-von Mises statistic."""

from collections.abc import Iterator
from functools import partial

import sympy as sp

from paper_tables import independent
from paper_tables.cells import Cell, Paper, Second, printed_values
from qfsym import QuadForm, audit


def _cells() -> Iterator[Cell]:
    j = sp.Symbol("j")
    form = QuadForm.from_series(1 / (j * sp.pi) ** 2, j)
    printed = printed_values("anderson_darling")
    table = {"function": "ppf", "x": [level for _, level, _ in printed], "printed": list(printed.values())}
    for key, found in zip(printed, audit(table, form=lambda row: form), strict=True):
        by_bessel = partial(independent.cramer_von_mises_quantile, float(found.x))
        yield Cell(*key, float(found.true), Second("the paper's Bessel series", by_bessel, 1e-10))


def regenerate() -> Paper:
    cells, printed = list(_cells()), printed_values("anderson_darling")
    largest = max(abs(cell.ours - float(printed[cell.key])) for cell in cells)
    return Paper(
        "Anderson and Darling (1952)",
        'T. W. Anderson and D. A. Darling (1952). Asymptotic theory of certain "goodness of fit" criteria based on '
        "stochastic processes. Annals of Mathematical Statistics 23, 193-212. We know its table, on page 203, "
        "from William Hanlon's transcription.",
        [f"No printed quantile is further than {largest:.1e} from the true one."],
        {"Table 1": "Each probability, and its quantile z of the series with the weights 1 / (j pi)^2."},
        cells,
    )
