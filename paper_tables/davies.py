"""What Davies's own program returns at Kuonen's accuracy. `python -m paper_tables.kuonen` records it.

The record lets the tables regenerate without the package fastlmmclib, which has that program.
"""

import csv
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from qfsym import QuadForm
from qfsym.foundation.errors import import_extra

ACCURACY = 1e-4
_RECORD = Path(__file__).parent / "data" / "davies.csv"


def computed(cases: Iterable[tuple[str, QuadForm, float]]) -> dict[str, float]:
    qf = import_extra("fastlmmclib.quadform", "benchmark").qf
    return {row: qf(q, form.weights, form.df.astype(np.int32), form.nc, acc=ACCURACY)[0] for row, form, q in cases}


def recorded() -> dict[str, float]:
    with open(_RECORD, newline="", encoding="utf-8") as stream:
        return {line["row"]: float(line["sf"]) for line in csv.DictReader(stream)}


def record(cases: Iterable[tuple[str, QuadForm, float]]) -> None:
    lines = ["row,sf", *(f"{row},{value:.12g}" for row, value in computed(cases).items())]
    _RECORD.write_text("\n".join(lines) + "\n", encoding="utf-8")
