"""The cells of an Excel workbook. A merged cell fills its range, and a formula must have a stored value."""

import re
import zipfile
from collections.abc import Callable, Iterator
from decimal import ROUND_HALF_UP, Context, Decimal
from itertools import islice, repeat
from typing import IO, TYPE_CHECKING, TypeAlias

from qfsym.files.header import HEADER_WITHIN
from qfsym.files.notation import UNSTORED
from qfsym.foundation.errors import import_extra
from qfsym.foundation.terminal import notice

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

Cells: TypeAlias = list[object]

_MERGED, _FORMULA = re.compile(rb'<(?:\w+:)?mergeCell\s+ref="([A-Z0-9:]+)"'), re.compile(rb"<(?:\w+:)?f[\s>/]")
_CHUNK = 1 << 20
_CONDITION = re.compile(r"\[([<>]=?|=)\s*([-+.\deE]+)\]")
_PLACEHOLDERS = re.compile(r"(?=\.?[0#?])([0#?,]*)(?:\.([0#?]*))?(E[-+][0#]+)?", re.IGNORECASE)
_LITERAL = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]|[_*].')


def workbook_rows(
    stream: IO[bytes], path: str, wanted: str | None, fits: Callable[[list[Cells]], bool], as_shown: bool
) -> Iterator[Cells]:
    """The rows of the sheet with this name or number, or else of the first sheet whose top rows `fits` accepts."""
    openpyxl, archive = import_extra("openpyxl", "files"), zipfile.ZipFile(stream)
    book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a wrong size
    sheet = _chosen(book.worksheets, path, wanted, fits, quietly=as_shown)
    if sheet is None:
        return
    ranges, has_formulas = _scan(archive.open(sheet._worksheet_path))
    merged = sorted((openpyxl.utils.range_boundaries(text) for text in ranges), key=lambda bounds: -bounds[1])
    formulas: Iterator[tuple[object, ...]] = repeat(())
    if has_formulas:
        twin = openpyxl.load_workbook(stream, read_only=True)[sheet.title]
        twin.reset_dimensions()
        formulas = ([cell.data_type == "f" for cell in row] for row in twin.rows)  # type: ignore[misc]
    # A program that cannot calculate asks Excel to do so on opening, and stores nothing or 0 meanwhile.
    unstored = (None, 0) if re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")) else (None,)
    open_ranges: list[tuple[int, int, int, object]] = []
    width = 0
    for number, (row, is_formula) in enumerate(zip(sheet.rows, formulas, strict=False), start=1):
        cells = [_shown(cell.value, cell.number_format) if as_shown else cell.value for cell in row]
        for place, (cell, has_formula) in enumerate(zip(row, is_formula, strict=False)):
            if has_formula and cell.value in unstored and (cell.data_type == "n" or len(unstored) > 1):
                cells[place] = UNSTORED
        if all(cell is None for cell in cells):  # pandas writes a missing value as empty text, which no empty row has
            cells = ["NA" if cell.data_type == "inlineStr" else None for cell in row]
        while merged and merged[-1][1] <= number:
            left, _, right, bottom = merged.pop()
            open_ranges.append((left, right, bottom, cells[left - 1] if left <= len(cells) else None))
        open_ranges = [found for found in open_ranges if found[2] >= number]
        width = max(width, len(cells), *(right for _, right, _, _ in open_ranges))
        cells += [None] * (width - len(cells))
        # A merged title, alone in its row, stays one cell.
        is_title = (
            len(open_ranges) == 1 and isinstance(open_ranges[0][3], str) and sum(c is not None for c in cells) <= 1
        )
        for left, right, _, value in () if is_title else open_ranges:
            cells[left - 1 : right] = [value] * (right - left + 1)
        yield cells


def _chosen(
    sheets: list["Worksheet"], path: str, wanted: str | None, fits: Callable[[list[Cells]], bool], quietly: bool
) -> "Worksheet | None":
    if wanted is not None:
        by_name = {str(number): sheet for number, sheet in enumerate(sheets, start=1)}
        by_name |= {sheet.title.casefold(): sheet for sheet in sheets}
        if wanted.casefold() not in by_name:
            raise ValueError(f"{path} has no sheet {wanted}; its sheets are {', '.join(s.title for s in sheets)}")
        return by_name[wanted.casefold()]
    visible = (sheet for sheet in sheets if sheet.sheet_state == "visible")
    filled = [sheet for sheet in visible if any(any(v is not None for v in row) for row in sheet.values)]
    if len(filled) < 2:
        return filled[0] if filled else None
    sheet = next((s for s in filled if fits(list(map(list, islice(s.values, HEADER_WITHIN))))), filled[0])
    if not quietly:
        others = ", ".join(other.title for other in filled if other is not sheet)
        notice(f"{path}: reading the sheet {sheet.title}, and not {others}; --sheet chooses")
    return sheet


def _scan(xml: IO[bytes]) -> tuple[set[str], bool]:
    """The merged ranges, and whether there are formulas. openpyxl tells the first only of a sheet in memory."""
    ranges, has_formulas, text = set[str](), False, b""
    while chunk := xml.read(_CHUNK):
        text = text[-100:] + chunk
        ranges |= {found.decode() for found in _MERGED.findall(text)}
        has_formulas = has_formulas or bool(_FORMULA.search(text))
    return ranges, has_formulas


def _section(value: float, style: str) -> str:
    """The part of a format that serves this number: the first whose condition it meets, or the one for its sign."""
    sections = style.split(";")
    if not _CONDITION.search(style):
        place = 0 if value > 0 else 1 if value < 0 else 2
        return sections[place if place < len(sections) else 0]
    for section in sections:
        test = _CONDITION.search(section)
        if test is None or {-1: "<", 0: "=", 1: ">"}[(value > float(test[2])) - (value < float(test[2]))] in test[1]:
            return section
    return "General"


def _shown(value: object, style: str | None) -> object:
    """A number with the digits and the percent sign that its format shows. Anything else stays as it is."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value
    section = _section(value, style or "General")
    bare, number = _LITERAL.sub("", section), Decimal(f"{value:.15g}")
    found, sign = _PLACEHOLDERS.search(bare), "%" * ("%" in section)
    if found is None and (bound := re.search(r"[<>]\s*[.\d]+", re.sub(r'\[[^\]]*\]|["\\]', "", section))):
        return bound[0] + sign
    if found is None or "/" in bare:  # General has room for eleven characters
        return f"{value:.6g}" if abs(value) < 1e-4 else f"{round(value, 9):.10g}" + sign
    number, decimals = number.scaleb(2 * ("%" in bare)), found[2] or ""
    if found[3]:
        return f"{Context(len(decimals) + 1, ROUND_HALF_UP).plus(number):.{len(decimals)}e}{sign}"
    text = f"{number.quantize(Decimal(1).scaleb(-len(decimals)), context=Context(400, ROUND_HALF_UP)):f}"
    optional = len(decimals) - len(decimals.rstrip("#?"))
    return (re.sub(f"0{{0,{optional}}}$", "", text, count=1) if optional else text) + sign
