"""Parquet, Excel and .npz files, as the lines of a text table. One reader then serves them all."""

import io
import itertools
import math
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import IO

import numpy as np

from qfsym.files.header import role_of
from qfsym.files.workbooks import workbook_rows
from qfsym.foundation.errors import import_extra
from qfsym.foundation.types import Array

PARQUET_MARK, ZIP_MARK, NPY_MARK = b"PAR1", b"PK\x03\x04", b"\x93NUMPY"
_BATCH_ROWS, _BATCH_NUMBERS = 2000, 200_000


def _text(value: object) -> str:
    """A value as text, with every digit of a double, so that nothing is lost."""
    if isinstance(value, list):
        return f"[{' '.join(map(str, value))}]"
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    text = " ".join((value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _line(cells: Iterable[object]) -> str:
    return "\t".join(map(_text, cells)) + "\n"


def _record(cells: Iterable[object]) -> str:
    """Unlike a row of a spreadsheet, a record whose values are all missing is not an empty row."""
    line = _line(cells)
    return line if line.strip() else "NA\t" * line.count("\t") + "NA\n"


def binary_lines(
    stream: IO[bytes], path: str, is_parquet: bool, sheet: str | None, fits: Callable[[list[str]], bool], as_shown: bool
) -> Iterator[str]:
    try:
        if is_parquet:
            yield from _parquet_lines(stream)
            return
        members = zipfile.ZipFile(stream).namelist()
        stream.seek(0)
        if "xl/workbook.xml" in members:
            yield from map(_line, workbook_rows(stream, path, sheet, lambda top: fits([*map(_line, top)]), as_shown))
        elif all(name.endswith(".npy") for name in members):
            yield from _array_lines(load_arrays(stream, path), path)
        else:
            raise ValueError(
                f"{path} is a zip archive, but neither .xlsx nor .npz; unpack it, or save the sheet as CSV"
            )
    except (zipfile.BadZipFile, OSError, KeyError, SyntaxError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None


def _parquet_lines(stream: IO[bytes]) -> Iterator[str]:
    parquet, arrow = import_extra("pyarrow.parquet", "files"), import_extra("pyarrow", "files")
    try:
        table = parquet.ParquetFile(stream, pre_buffer=False, buffer_size=1 << 20)
        schema = table.schema_arrow
        indices = (schema.pandas_metadata or {}).get("index_columns", [])
        index = [name for name in indices if isinstance(name, str)]
        names = [*index, *(name for name in schema.names if name not in index)]
        # pandas keeps an index that counts up in the metadata alone. Its default one says nothing in a matrix.
        is_table = "x" in map(role_of, names)
        counted = [
            i for i in indices if isinstance(i, dict) and (is_table or i["name"] or i["start"] or i["step"] != 1)
        ]
        counters = [itertools.count(each["start"], each["step"]) for each in counted]
        shown = ("" if name.startswith("__index_level_") else name for name in names)
        yield _line([*(each["name"] for each in counted), *shown])
        groups = map(table.metadata.row_group, range(table.num_row_groups))
        widths = (sum(g.column(j).num_values for j in range(g.num_columns)) // max(g.num_rows, 1) for g in groups)
        for batch in table.iter_batches(min(_BATCH_ROWS, 1 + _BATCH_NUMBERS // max([1, *widths]))):
            columns = [list(itertools.islice(counter, len(batch))) for counter in counters]
            yield from map(_record, zip(*columns, *(batch[name].to_pylist() for name in names), strict=True))
    except arrow.ArrowException as error:
        raise OSError(error) from None


def narrow_type(stream: io.BufferedReader) -> type[np.floating] | None:
    """The type of a Parquet file's floats, if all are float32 or float16.

    As text they would not show their rounding.
    """
    if not stream.peek(8).startswith(PARQUET_MARK + b"\x15"):
        return None
    types = set(map(str, import_extra("pyarrow.parquet", "files").read_schema(stream).types))
    widest = next((name for name in ("double", "float", "halffloat") if name in types), "double")
    return np.float32 if widest == "float" else np.float16 if widest == "halffloat" else None


def load_arrays(stream: IO[bytes], path: str) -> dict[str, Array]:
    """The arrays of a .npz file by name, or that of a .npy file under the name ""."""
    try:
        loaded = np.load(stream, allow_pickle=False)
        return {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (ValueError, EOFError, zipfile.BadZipFile) as error:
        if "pickle" not in str(error):
            raise ValueError(f"{path} is damaged: {error}") from None
        raise ValueError(
            f"{path} holds Python objects, a pickle, which can run code and is never read; "
            "save names with dtype=str, and pad lists of different lengths with NaN"
        ) from None


def _array_lines(arrays: dict[str, Array], path: str) -> Iterator[str]:
    """An array is a column. A matrix is a column of lists, which NaN may pad, and one number serves every row."""
    count = max((len(array) for array in arrays.values() if array.ndim), default=1)
    for name, array in arrays.items():
        if array.ndim > 2 or (array.ndim and len(array) != count):
            raise ValueError(f"{path}: {name} has shape {array.shape}, but the longest array has {count} rows")
    # A padded weight takes its df and nc along.
    weights = next((array for name, array in arrays.items() if role_of(name) == "weights"), np.zeros(0))
    yield _line(arrays)
    for row in range(count):
        cells = []
        for array in arrays.values():
            cell = array[row] if array.ndim else array
            if array.ndim == 2 and array.shape == weights.shape and weights.dtype.kind == "f":
                cell = cell[~np.isnan(weights[row])]
            cells.append(cell.tolist())
        yield _record(cells)
