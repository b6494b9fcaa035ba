"""The reader of whole blocks gives what the reader of single rows gives, or else leaves the block to it."""

import numpy as np
import pytest

from qfsym.cli.scan import numerals, parsing
from qfsym.files.notation import Notation
from qfsym.files.tables import Layout

NUMBERS = ["1", "2", "12", "0.5", "1.5", "2.25", "3e-2", "7"] * 6 + [
    *(
        "0",
        "-1",
        "+2",
        "1.",
        ".5",
        "1.234",
        "1,234",
        "0,5",
        "2,5",
        "012",
        "345",
        "1e5",
        "1E+2",
        "1e-400",
        "1e400",
        "1e",
    ),
    *(
        "1/3",
        "",
        "NA",
        "nan",
        "inf",
        "1_0",
        "1.2.3",
        "--1",
        "1-2",
        "e",
        ".",
        "-",
        "0x10",
        "1L",
        "'1'",
        "1e-320",
        "٣",
        "1...",
    ),
]
SEPARATORS = [" "] * 8 + [", "] * 3 + [",", "  ", ";", "; ", " , ", ",,", "\t", "\xa0", "|", ",  "]
BRACKETS = ["{}"] * 8 + ["[{}]", "[{}]", "c({})", "({})", "[ {} ]", "[{},]", "[{}", "{})", " {} ", "[1] {}", "c({}]"]
NAMES = ["a"] * 12 + ["", "id", "#c", "# c", "a b", '"a"', 'a"b', " a ", "#FORMULA!", "x"]
NOTATIONS = [
    *(Notation(mark, semicolons) for mark in (".", ",", None) for semicolons in (False, True)),
    *(Notation(mark, disputed=True) for mark in ".,"),
    Notation(".", comma_lists=True),
]


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def cell(rng, delimiter, most):
    numbers = [pick(rng, NUMBERS) for _ in range(rng.integers(1, most + 1))]
    text = pick(rng, BRACKETS).format(pick(rng, SEPARATORS).join(numbers))
    return f'"{text}"' if rng.random() < (0.9 if delimiter in text else 0.05) else text


def meaning(parsed):
    rows = {line: cause for line, _, cause in parsed.errors}
    for forms in parsed.forms:
        for index, line in enumerate(forms.lines):
            rows[line] = forms.ids[index], forms.x.exact_at(index), forms.terms.form(index).triples()
    return rows


@pytest.mark.parametrize("with_arrow", [False, True])
@pytest.mark.parametrize("is_wide", [False, True])
def test_on_generated_lines(monkeypatch, is_wide, with_arrow):
    monkeypatch.setattr(numerals, "_WORTH_ARROW", 0 if with_arrow else 10**9)
    rng, quick, disagreements = np.random.default_rng([is_wide, with_arrow]), 0, []
    columns = {"id": [0], "x": [1], "weights": [2, 3] if is_wide else [2]} | ({} if is_wide else {"df": [3]})
    for _ in range(15_000):
        delimiter, notation = pick(rng, ",,;\t| "), pick(rng, NOTATIONS)
        layout = Layout(delimiter, 0, 4, columns, frozenset(["weights"] * is_wide), (1, "x"))
        lengths = (1, 1, 1) if is_wide else (1, 3, 1)
        records = [
            (line, delimiter.join([pick(rng, NAMES), *(cell(rng, delimiter, most) for most in lengths)]) + "\n")
            for line in range(pick(rng, [1, 1, 1, 2]))
        ]
        if found := parsing.parse_at_once(records, layout, notation):
            quick += 1
            rows = [row for record in records if (row := layout.row(*record))]
            if meaning(found) != meaning(parsing.parse_one_by_one(rows, notation)):
                disagreements.append((records, notation))
    assert disagreements == [] and quick > 200
