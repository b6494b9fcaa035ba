"""How far into each tail each approximation can be trusted, on each family."""

import math
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

import qfsym
from qfsym.comparison.entries import Entry
from qfsym.foundation.text import markdown_table

METHODS: dict[str, Entry] = {
    **{name: name for name in ("saddlepoint", "lugannani-rice")},
    "lugannani-rice, order 2": ("lugannani-rice", {"order": 2}),
    "liu": "liu",
    "liu, kurtosis": ("liu", {"match": "kurtosis"}),
    **{name: name for name in ("pearson", "satterthwaite", "wood", "lindsay-pilla-basak")},
}
_TEN_PERCENT = math.log(1.1)
_LEVELS = (2, 8, 300)


def run(families: list[str] | None, count: int, directory: Path, executor: Executor | None) -> str:
    found = qfsym.atlas(METHODS, families=families, count=count, executor=executor)
    found.plot(directory / "atlas.png")
    names, rows = list(dict.fromkeys(found.families)), []
    for method in METHODS:
        summaries = {name: np.array(found.summary(method, name))[:, 0] for name in names}
        answered = {name: errors for name, errors in summaries.items() if not np.isnan(errors[0, 0])}
        held = [
            " / ".join(
                str(
                    sum(np.nanmax(e[which, : found.depths.index(level) + 1]) <= _TEN_PERCENT for e in answered.values())
                )
                for which in (0, 1)
            )
            for level in _LEVELS
        ]
        at_one_percent = found.errors[:, found.methods.index(method), 0, found.depths.index(2)]
        share = np.mean(~np.isnan(at_one_percent))
        rows.append([method, f"{share:.0%}", *held, found.families[np.nanargmax(at_one_percent)]])
    header = ["method", "forms answered", *(f"to 1e-{level}" for level in _LEVELS), "worst answer at 0.01"]
    return f"""# An atlas of the approximations

This page shows how far into a tail each approximation can be trusted, and on which kinds of form.
`python -m validation atlas` writes it, by running `qfsym.atlas`
on {count} seeded forms of each of {len(names)} families.

The table counts the families in which a method's upper tail stays within 10% of the truth, all the way from the median
to the probability in the heading. The first number counts a family if that holds for its median form, and the second
if it holds even for its worst form. A form on which a method has no answer counts against it. The last three methods
need weights of one sign, which is one reason for their low counts.

{markdown_table(header, rows)}

The figure has a row for each family, with the median and the worst error in each tail.
The error is |log(answer / truth)|, so ten times too small counts as much as ten times too large.

![The median and the worst error of each method against tail depth, for each family and tail](atlas.png)
"""
