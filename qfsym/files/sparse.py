"""Sparse matrices as SciPy saves them, and Matrix Market files."""

import io
import re
import zipfile

import numpy as np

from qfsym.foundation.types import Values

MARKET_MARK = "%%matrixmarket"
_WHOLE, _DECIMAL = r"[-+]?\d+", r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_FIELDS = {"pattern": [], "complex": [_DECIMAL] * 2}  # the numbers of one entry
_FIELDS |= {"integer": [_WHOLE], "unsigned-integer": [_WHOLE], "real": [_DECIMAL], "double": [_DECIMAL]}


def from_arrays(arrays: dict[str, Values], path: str) -> Values:
    """The sparse matrix in the arrays of `scipy.sparse.save_npz`, or None for any other arrays."""
    if not {"format", "shape", "data"} <= arrays.keys():
        return None
    from scipy import sparse  # slow to import

    stream = io.BytesIO()
    np.savez(stream, **arrays)
    stream.seek(0)
    try:
        matrix = sparse.load_npz(stream)
        if hasattr(matrix, "check_format"):
            matrix.check_format()  # an index out of range would crash a product
    except (ValueError, KeyError, NotImplementedError, zipfile.BadZipFile) as error:
        raise ValueError(f"{path} is a damaged sparse matrix: {error}") from None
    return matrix


def from_lines(lines: list[str], path: str) -> Values:
    """The matrix in a Matrix Market file, or None for any other file."""
    if not (lines and lines[0].lstrip().lower().startswith(MARKET_MARK)):
        return None
    from scipy.io import mmread

    banner = lines[0].lower().split()
    body = [(n, line.split()) for n, line in enumerate(lines, 1) if line.strip() and not line.lstrip().startswith("%")]
    _check_against_the_header(banner, body, path)
    text = "".join(" ".join(cell.removeprefix("+") for cell in cells) + "\n" for _, cells in body)
    try:
        return mmread(io.BytesIO(f"{lines[0].strip()}\n{text}".encode()))
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path} is a damaged Matrix Market file: {error}") from None


def _check_against_the_header(banner: list[str], body: list[tuple[int, list[str]]], path: str) -> None:
    """SciPy's reader takes what it expects from each line and ignores the rest, so it would read 1,5 as 1."""
    if len(banner) != 5 or not body or banner[2] not in ("array", "coordinate") or banner[3] not in _FIELDS:
        raise ValueError(f"{path} is a damaged Matrix Market file: its header is {' '.join(banner)!r}")
    (_, _, layout, field, symmetry), is_coordinate = banner, banner[2] == "coordinate"
    size_line = re.compile(" ".join([_WHOLE] * (2 + is_coordinate)), re.ASCII)
    entry = re.compile(" ".join([_WHOLE] * 2 * is_coordinate + _FIELDS[field]), re.ASCII)
    for place, (number, cells) in enumerate(body):
        if not (entry if place else size_line).fullmatch(" ".join(cells)):
            raise ValueError(
                f"{path} is not a Matrix Market file of plain numbers in the format that its header names, "
                f"{layout} {field}: line {number} has {' '.join(cells)[:60]!r}"
            )
    rows, columns, *stated = map(int, body[0][1])
    triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    count = stated[0] if stated else rows * columns if symmetry == "general" else triangle
    if len(body) - 1 != count or (symmetry != "general" and rows != columns):
        raise ValueError(
            f"{path} is a damaged Matrix Market file: its header announces {count} entries of a {symmetry} matrix of "
            f"{rows} by {columns}, and it has {len(body) - 1}"
        )
    if is_coordinate and symmetry != "general":
        places = {(int(cells[0]), int(cells[1])) for _, cells in body[1:]}
        lowest = int(symmetry != "skew-symmetric")  # whose diagonal is 0, and not stored
        if twice := [(i, j) for i, j in places if i - j >= lowest and (j, i) in places]:
            raise ValueError(
                f"{path} is called {symmetry}, so each entry stands for its mirror image too, but it has both at "
                f"{min(twice)}; keep one triangle, or call it general"
            )
