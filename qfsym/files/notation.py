"""Numbers as people write them in cells. The rules are those of docs/cli.md, under "Numbers":

1. A number is a decimal as Python writes it, or a fraction. Typographic signs and digits count as the plain ones.
2. The file has one decimal mark: the one that most of its unambiguous numbers show, unless `--decimal` names it.
3. Marks of thousands are read only where they can be nothing else, as in 1,234.5 and 1'234.
4. Spaces, semicolons, bars and a comma before a space part a list. So do bare commas that cannot be decimal marks.
5. A list in brackets was printed by a program, and has decimal points unless the file shows that it has not.
6. What still has two readings is refused.
"""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from qfsym.files.lists import printed_list

_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|\d+/\d+)", re.ASCII)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a decimal mark, or a mark of thousands
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}((,\d{3})+\.\d+|('\d{3})+(\.\d+)?)"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.']\d{3})+,\d+"),
}
_SPACED_THOUSANDS = re.compile(r"\d[\u00a0\u202f\u2009]\d{3}(?!\d)|(?<![\d.,])\d{1,3} 0\d\d(?!\d)")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+")
_EMPTY = {"", "NA", "N/A", "n/a", "<NA>", "#N/A", "NULL", "NA_real_", "NA_integer_"}
JOIN = "\x1f"  # between the numbers of a list that stood in cells of their own
UNSTORED = "#FORMULA!"  # stands for a spreadsheet's formula that has no stored value
NOT_STORED = "is a formula without a stored value; open the workbook in a spreadsheet, and save it"
_OTHER = {".": ",", ",": "."}
_NAME = {".": "point", ",": "comma"}


def tokens(cell: str) -> list[str]:
    """A cell's tokens, with typographic signs and digits made plain by rule 1."""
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
    """The number with a decimal point, by rules 1 and 3, or None if it is not a number with this decimal mark."""
    if _GROUPED[mark].fullmatch(token):
        token = token.replace(_OTHER[mark], "").replace("'", "")
    if _OTHER[mark] in token:
        return None
    token = token.replace(mark, ".")
    return token if _PLAIN.fullmatch(token) else None


def looks_numeric(cell: str) -> bool:
    parts = tokens(cell)
    return bool(parts) and all(_with_point(part, ".") or _with_point(part, ",") for part in parts)


def is_empty(cell: str) -> bool:
    return cell.strip() in _EMPTY


def _is_comma_list(token: str) -> bool:
    """Whether its commas can only part numbers."""
    parts = token.split(",")
    one_number = _with_point(token, ".") or _with_point(token, ",") or _THOUSANDS.fullmatch(token)
    return len(parts) > 1 and not one_number and all(map(_PLAIN.fullmatch, parts))


def _list_tokens(cell: str) -> list[str]:
    """Split a list into its numbers, by rule 4. An empty token is a missing number."""
    return [token for part in re.split(r"[;|]|,\s", cell) for token in tokens(part) or [""]]


@dataclass(frozen=True)
class Notation:
    mark: str | None  # the file's decimal mark; None if it does not show one
    semicolons: bool = False
    disputed: bool = False  # the numbers that stand alone in a cell show the other mark at least as often
    comma_lists: bool = False  # the file parts numbers by bare commas, so "2,1" in a list's cell is two
    doubt: str | None = None  # a cell that is read as one number, and may be a list

    @classmethod
    def detect(cls, cells: Iterable[str], lists: Iterable[str], delimiter: str, given: str | None) -> "Notation":
        """Rule 2, from a sample of the cells that hold one number, and of those that may hold several."""
        if given is not None:
            return cls(given, comma_lists=given == ".")
        listed = [_list_tokens(cell) for cell in lists if cell[-1:] not in ")]}"]  # a program's list has points
        alone = [parts[0] for parts in listed if len(parts) == 1]
        comma_lists = any(map(_is_comma_list, alone))
        certain = [*map(tokens, cells), *(parts for parts in listed if len(parts) > 1)]
        # A spreadsheet rewrites a lone number in its own notation, and leaves a list of numbers as it was typed.
        votes, lone_votes = {".": 0, ",": 0}, {".": 0, ",": 0}
        for parts in [*certain, *([token] for token in alone if not (comma_lists and "," in token))]:
            for token in parts:
                readings = [mark for mark in votes if _with_point(token, mark)]
                # Outside a semicolon file, a lone "1,2" could be a list of two numbers.
                listlike = delimiter != ";" and len(parts) == 1 and re.fullmatch(r"-?[1-9]\d*,[1-9]\d*", token)
                if len(readings) == 1 and not _EITHER.fullmatch(token) and not listlike:
                    votes[readings[0]] += 1
                    lone_votes[readings[0]] += len(parts) == 1
        mark = max(votes, key=votes.__getitem__) if any(votes.values()) else "." if comma_lists else None
        shown = any("," in token for parts in certain for token in parts)
        as_decimals = not shown and (mark == "," or (mark is None and delimiter == ";"))
        doubtful = (t for t in alone if "," in t and (as_decimals or (mark != "," and _with_point(t, "."))))
        disputed = mark is not None and lone_votes[_OTHER[mark]] >= max(1, lone_votes[mark])
        return cls(mark, delimiter == ";", disputed, comma_lists and mark == ".", next(doubtful, None))

    @property
    def is_plain(self) -> bool:
        """Whether a number with a point means what it does to Python."""
        return not self.disputed and (self.mark == "." or (self.mark is None and not self.semicolons))

    def spaced(self, cells: list[str]) -> list[str] | None:
        """The commonest cells, as numbers with a point between single spaces. It is how both readers see those.

        The result counts only if each part is a plain decimal, which the caller checks. None leaves all to `numbers`.
        """
        if cells[0].endswith(JOIN):
            if any(" " in cell for cell in cells):
                return None
            cells = [cell[:-1].replace(JOIN, " ") for cell in cells]
        elif cells[0].endswith(("]", ")")):  # rule 5
            start, end = ("c(", ")") if cells[0].startswith("c(") else ("[", "]")
            if not all(cell.startswith(start) and cell.endswith(end) for cell in cells):
                return None
            inner = (cell[len(start) : -1] for cell in cells)
            return [text.replace(", ", " ") if "," in text else " ".join(text.split()) for text in inner]
        if self.is_plain:
            return cells
        if self.disputed or any("." in cell for cell in cells):  # rule 6 may apply
            return None
        if self.mark == "," and not any(", " in cell or cell.endswith(",") for cell in cells):
            return [cell.replace(",", ".") for cell in cells]
        return cells

    def numbers(self, cell: str, name: str) -> list[str]:
        """The numbers of a cell that may hold a list, written with a decimal point."""
        if not cell.endswith(("]", ")", "}", JOIN)) and not cell.startswith("[1]"):
            _refuse_spaced_thousands(cell, name)
        if (spaced := self.spaced([cell])) and all(map(_PLAIN.fullmatch, parts := spaced[0].split(" "))):
            return parts
        if JOIN in cell:
            return [self.number(part, name) for part in cell.split(JOIN)[:-1]]
        if is_empty(cell):
            return []
        if (printed := printed_list(cell, name)) is not None:
            return self._printed(printed, name)
        parts = _list_tokens(cell)
        listed = _is_comma_list(parts[0]) or (self.comma_lists and not _with_point(parts[0], "."))
        if len(parts) == 1 and listed and (self.mark != "," or "." in cell):
            return [Notation(".")._number(part, name) for part in parts[0].split(",")]
        return [self._number(token, name) for token in parts]

    def _printed(self, text: str, name: str) -> list[str]:
        """The numbers of a list in brackets, by rule 5."""
        parts = _list_tokens(text) if text else []
        if self.mark == "," and "." not in text and any("," in part for part in parts):
            if len(parts) == 1:
                raise ValueError(f"{name} has [{text}], whose commas could mark decimals or part numbers; add spaces")
            return [self._number(part, name) for part in parts]
        return [Notation(".")._number(part, name) for part in (parts[0].split(",") if len(parts) == 1 else parts)]

    def number(self, cell: str, name: str) -> str:
        _refuse_spaced_thousands(cell, name)
        is_list = cell.endswith((")", "]", JOIN))
        found = self.numbers(cell, name) if is_list or is_empty(cell) else [self._number(t, name) for t in tokens(cell)]
        if len(found) != 1:
            raise ValueError(f"{name} must be one number, not {cell!r}" if found else f"{name} is empty")
        return found[0]

    def _number(self, token: str, name: str) -> str:
        """One number with a decimal point, by rules 2 and 6."""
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
        if token == UNSTORED:
            raise ValueError(f"{name} {NOT_STORED}")
        if not token:
            raise ValueError(f"{name} has a separator without a number beside it")
        hint = "; separate several numbers by spaces" if re.search("[,;]", token) else ""
        raise ValueError(f"{name} has {token!r}, which is not a number{hint}")


def _refuse_spaced_thousands(cell: str, name: str) -> None:
    """Refuse a cell whose spaces could separate either numbers or thousands, by rule 6."""
    if _SPACED_THOUSANDS.search(cell):
        raise ValueError(
            f"{name} has {cell!r}, where a space could mark thousands or part two numbers; "
            "remove the marks of thousands"
        )
