"""Formatting numbers and users' words as text, and writing that text to a file."""

import math
import os
from collections.abc import Iterable, Sequence
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from pathlib import Path

_MOST_LINKS = 40  # the most symbolic links that Linux follows
_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
    "<": "$<$",
    ">": "$>$",
}


def from_logarithm(log_value: float, digits: int, strip: bool = False) -> str:
    """exp(log_value) to `digits` digits, also where a double would be 0."""
    if not math.isfinite(log_value):
        return "0" if log_value < 0 else str(log_value)
    if log_value < -1e17:
        return f"exp({log_value:.{digits}g})"
    context = Context(prec=digits, Emin=MIN_EMIN, Emax=MAX_EMAX)
    value = context.exp(Decimal(log_value))
    value = context.normalize(value) if strip else value
    return f"{value:f}" if -4 < value.adjusted() < digits else f"{value:e}"


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def latex_text(text: str) -> str:
    return text.translate(str.maketrans(_LATEX))


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, ["---"] * len(header), *rows])


def open_descriptor(path: str | os.PathLike[str]) -> int | None:
    """A copy of the descriptor that a path such as /dev/stdout stands for, or None for an ordinary path.

    Opening such a path again would empty the file that it is redirected to.
    """
    place = Path(path).absolute()
    for _ in range(_MOST_LINKS):
        if place.name.isdecimal() and str(place.parent.resolve()) in ("/dev/fd", f"/proc/{os.getpid()}/fd"):
            return os.dup(int(place.name))
        if not place.is_symlink():
            break
        place = place.parent / place.readlink()
    return None


def delivered(text: str, path: str | os.PathLike[str] | None) -> str:
    """Write the text to the path if there is one, and return it."""
    if path is not None:
        with open(open_descriptor(path) or path, "w", encoding="utf-8") as stream:
            stream.write(text)
    return text
