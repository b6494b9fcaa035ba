"""Numbers as people write them in cells. What could be read in two ways is refused."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|\d+/\d+)", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a decimal mark, or a mark of thousands
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}((,\d{3})+\.\d+|('\d{3})+(\.\d+)?)"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.']\d{3})+,\d+"),
}
_SPACED_THOUSANDS = re.compile(r"\d[\u00a0\u202f\u2009]\d{3}(?!\d)|(?<![\d.,])\d{1,3} 0\d\d(?!\d)")
_OTHER = {".": ",", ",": "."}
_NAME = {".": "point", ",": "comma"}


def tokens(cell: str) -> list[str]:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", re.sub("[\u00b2\u00b3\u00b9\u00bc-\u00be\u2070-\u215f]", "?", cell))
        cell = (
            cell.replace("\N{MINUS SIGN}", "-")
            .replace("\N{EN DASH}", "-")
            .replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
        )
    cell = cell.strip().removeprefix("'")  # two ways in which a spreadsheet keeps a number as text
    return (cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell).split()


def _with_point(token: str, mark: str) -> str | None:
    if _GROUPED[mark].fullmatch(token):
        token = token.replace(_OTHER[mark], "").replace("'", "")
    if _OTHER[mark] in token:
        return None
    token = token.replace(mark, ".")
    return token if _PLAIN.fullmatch(token) else None


def looks_numeric(cell: str) -> bool:
    parts = tokens(cell)
    return bool(parts) and all(_with_point(part, ".") or _with_point(part, ",") for part in parts)


@dataclass(frozen=True)
class Notation:
    mark: str | None  # the file's decimal mark; None if it does not show one
    semicolons: bool = False
    disputed: bool = False  # the numbers that stand alone in a cell show the other mark at least as often

    @classmethod
    def detect(cls, cells: Iterable[str], delimiter: str, given: str | None) -> "Notation":
        if given is not None:
            return cls(given)
        # A spreadsheet rewrites a lone number in its own notation, and leaves a list of numbers as it was typed.
        votes, lone_votes = {".": 0, ",": 0}, {".": 0, ",": 0}
        for parts in map(tokens, cells):
            for token in parts:
                readings = [mark for mark in votes if _with_point(token, mark)]
                # Outside a semicolon file, a lone "1,2" could be a list of two numbers.
                listlike = delimiter != ";" and len(parts) == 1 and re.fullmatch(r"-?[1-9]\d*,[1-9]\d*", token)
                if len(readings) == 1 and not _EITHER.fullmatch(token) and not listlike:
                    votes[readings[0]] += 1
                    lone_votes[readings[0]] += len(parts) == 1
        if not any(votes.values()):
            return cls(None, delimiter == ";")
        mark = max(votes, key=votes.__getitem__)
        return cls(mark, delimiter == ";", lone_votes[_OTHER[mark]] >= max(1, lone_votes[mark]))

    def numbers(self, cell: str, name: str) -> list[str]:
        """The numbers of a cell, written with a decimal point."""
        if _SPACED_THOUSANDS.search(cell):
            raise ValueError(
                f"{name} has {cell!r}, where a space could mark thousands or part two numbers; "
                "remove the marks of thousands"
            )
        if self.mark == "." and not self.disputed and all(map(_PLAIN.fullmatch, parts := cell.split())):
            return parts  # nearly every cell of a large file
        return [self._number(token, name) for token in tokens(cell)]

    def number(self, cell: str, name: str) -> str:
        found = self.numbers(cell, name)
        if len(found) != 1:
            raise ValueError(f"{name} must be one number, not {cell!r}" if found else f"{name} is empty")
        return found[0]

    def _number(self, token: str, name: str) -> str:
        mark = self.mark or ("," if self.semicolons and "," in token else ".")
        unsure = self.disputed or (self.mark is None and self.semicolons and mark == ".")
        if unsure and mark in token and _EITHER.fullmatch(token):
            raise ValueError(
                f"{name} has {token}, whose {_NAME[mark]} could mark decimals or thousands; give --decimal"
            )
        number = _with_point(token, mark)
        if number is not None:
            return number
        if _with_point(token, _OTHER[mark]):
            known = (
                f"the file's decimal mark is the {_NAME[mark]}"
                if self.mark
                else "its comma could mark decimals, thousands or a list"
            )
            raise ValueError(f"{name} has {token}, but {known}; correct it, or give --decimal")
        hint = "; separate several numbers by spaces" if re.search("[,;]", token) else ""
        raise ValueError(f"{name} has {token!r}, which is not a number{hint}")
