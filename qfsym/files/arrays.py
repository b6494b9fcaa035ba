"""The files of the single-form commands: a form's terms, a vector or a matrix."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from qfsym.files import sparse
from qfsym.files.decoding import Saved, lines_of, open_bytes
from qfsym.files.formats import NPY_MARK, ZIP_MARK, load_arrays, narrow_type
from qfsym.files.grids import Grid, GridReader
from qfsym.files.header import Roles, column_name, find_header, role_of
from qfsym.files.notation import is_empty, looks_numeric
from qfsym.files.tables import Table
from qfsym.forms.matrix.precise_reduction import MAX_PRECISE_SIZE
from qfsym.forms.weighted import WeightedForm
from qfsym.foundation.containers import Labelled
from qfsym.foundation.inputs import Numbers
from qfsym.foundation.terminal import notice
from qfsym.foundation.types import Array, FloatArray, ObjectArray, RealArray, Values

_DOUBLE_DIGITS = 15
_TERM_DEFAULTS = {"weights": "", "df": "1", "nc": "0"}


@dataclass
class Reader:
    saved: Saved
    symmetric: bool = False
    columns: dict[str, str] = field(default_factory=dict)
    labels: str | None = None
    _labels: frozenset[str] = frozenset()
    _narrow: type[np.floating] | None = None  # the type of the numbers in the file that was loaded last

    def _load(self, path: str) -> list[str] | dict[str, Array]:
        with open_bytes(path, seekable=True) as stream:
            start, self._narrow = stream.peek(200), None
            if start.startswith(NPY_MARK) or (start.startswith(ZIP_MARK) and b".npy" in start[:200]):
                return load_arrays(stream, path)
            with lines_of(stream, path, self.saved, _has_numbers) as lines:
                content = list(lines)
            stream.seek(0)
            self._narrow = narrow_type(stream)
            return content

    def _in_its_type(self, numbers: Array) -> Array:
        if self._narrow is None:
            return numbers
        doubles = numbers.astype(float)
        narrow = doubles.astype(self._narrow)
        return narrow if np.array_equal(narrow, doubles) else numbers  # a column of integers may need more

    def form(self, path: str) -> dict[str, object]:
        """Weights, df and nc from named columns or arrays, or weights from a bare column."""
        content = self._load(path)
        if isinstance(content, dict):
            named = {role_of(name): array for name, array in content.items()}
            if "weights" in named:
                return {role: named[role] for role in (*_TERM_DEFAULTS, "sigma", "shift") if role in named}
            return {"weights": _flat(_array_named(content, ["weights"], path), path, "")}
        roles = Roles(["weights"], ["df", "nc"], self.columns)
        if find_header(content, roles) is None and not self.columns:
            grid = GridReader(path, self.saved.decimal, square=False).read(content)
            return {"weights": self._in_its_type(_flat(grid.numbers, path, "; name its columns weight, df, nc"))}
        table = Table(iter(content), path, roles, self.saved.decimal, lists=False)
        table.explain()
        _notice_several_forms(table, content)
        terms: dict[str, list[str]] = {}
        for row in (rows := list(table)):
            try:
                if row.problem:
                    raise ValueError(row.problem)
                cells = {role: _TERM_DEFAULTS[role] if is_empty(cell) else cell for role, cell in row.cells.items()}
                term = {role: table.notation.number(cell, role) for role, cell in cells.items()}
                WeightedForm(**term, sigma=int(len(rows) > 1))  # a term of no df is valid beside another
            except ValueError as error:
                raise ValueError(f"{path}, line {row.line}: {error}") from None
            for role, value in term.items():
                terms.setdefault(role, []).append(value)
        if not terms:
            raise ValueError(f"{path} has a header but no rows")
        return {**terms, "weights": self._in_its_type(np.array(terms["weights"], dtype=object))}

    def vector(self, path: str, role: str) -> Array | Labelled:
        content = self._load(path)
        if isinstance(content, dict):
            return _flat(_array_named(content, [role], path), path, "")
        grid = GridReader(path, self.saved.decimal, square=False, known=self._labels).read(content)
        values = _as_saved(self._in_its_type(_flat(grid.numbers, path, "")))
        labels = grid.rows if len(grid.numbers) > 1 else grid.columns
        return values if labels is None or len(values) == 1 else Labelled(values, [_comparable(labels)])

    def matrix(self, path: str, role: str, of_variables: bool = False) -> Values:
        """An array, which may be labelled, or a sparse matrix. A factor's rows have labels only `of_variables`."""
        content = self._load(path)
        held = sparse.from_arrays(content, path) if isinstance(content, dict) else sparse.from_lines(content, path)
        if held is not None:
            return held if role == "factor" else self._completed_sparse(held, path, role)
        if isinstance(content, dict):
            grid = Grid(_array_named(content, [role, "a"] if role == "matrix" else [role], path), None, None)
        else:
            is_square = role != "factor"
            reader = GridReader(
                path, self.saved.decimal, is_square, self.symmetric, self._labels, self.labels, not is_square
            )
            grid = reader.read(content)
        values = _as_saved(self._in_its_type(grid.numbers))
        if role == "factor":
            return Labelled(values, [_comparable(grid.rows)]) if of_variables and grid.rows else values
        if values.ndim != 2 or values.shape[0] != values.shape[1]:
            return values if grid.rows is None else Labelled(values, [_comparable(grid.rows)])
        values = self._completed(values, path, role)
        rows, columns = grid.rows or grid.columns, grid.columns or grid.rows
        if rows is None or columns is None:
            return values
        self._labels = self._labels or frozenset(rows)
        return Labelled(values, [_comparable(rows), _comparable(columns)])

    def _completed(self, values: RealArray, path: str, role: str) -> RealArray:
        present = Numbers.of(values, role).floats != 0 if values.dtype != float else values != 0
        below, above = np.tril(present, -1), np.triu(present, 1)
        if below.any() == above.any():
            return values
        if self.symmetric:
            return np.where((below | above).T, values.T, values)
        _notice_a_triangle(path, role)
        return values

    def _completed_sparse(self, matrix: Values, path: str, role: str) -> Values:
        from scipy.sparse import tril, triu

        below, above = tril(matrix, -1), triu(matrix, 1)
        if matrix.shape[0] != matrix.shape[1] or bool(below.count_nonzero()) == bool(above.count_nonzero()):
            return matrix
        if self.symmetric:
            return matrix + below.T + above.T
        _notice_a_triangle(path, role)
        return matrix


def _has_numbers(lines: list[str]) -> bool:
    return sum(any(map(looks_numeric, line.split("\t"))) for line in lines) > sum(map(bool, map(str.strip, lines))) / 3


def _notice_a_triangle(path: str, role: str) -> None:
    effect = "so each pair of variables counts once, not twice" if role == "matrix" else "and so not symmetric"
    notice(f"{path} is triangular, {effect}. If it is half of a symmetric matrix, give --symmetric")


def _notice_several_forms(table: Table, lines: list[str]) -> None:
    for name in table.header.ignored():
        if role_of(name) in ("id", "x"):
            roles = Roles(["weights"], ["df", "nc", "id"], {"weights": table.header.names("weights"), "id": name})
            values = {row.cells.get("id") for row in Table(iter(lines), table.path, roles, ".", lists=False)}
            if len(values) > 1:
                notice(
                    f"{table.path} has {len(values)} values of {name}, and all its rows are taken as one form. "
                    "For a p-value of each, use qfsym batch --long"
                )
                return


def _array_named(arrays: dict[str, FloatArray], names: list[str], path: str) -> FloatArray:
    found = [array for name, array in arrays.items() if column_name(name) in names or len(arrays) == 1]
    if len(found) != 1:
        raise ValueError(f"{path} holds the arrays {', '.join(arrays)}, and needs just one, or one named {names[0]}")
    return found[0]


def _flat(grid: Array, path: str, hint: str) -> ObjectArray:
    if grid.ndim > 1 and grid.size != max(grid.shape):
        commas = "; if its commas are decimal marks, give --decimal ," if grid.shape[1] == 2 else ""
        raise ValueError(f"{path} must be one column of numbers, but it has {grid.shape[1]} columns{hint}{commas}")
    return grid.ravel()


def _comparable(labels: list[str]) -> list[Hashable]:
    """The labels that pandas and R make up become the default 0, 1, 2."""
    numbers = [int(found[1]) for label in labels if (found := re.fullmatch(r"[V\[,]*(\d{1,9})[,\]]*", label))]
    start = min(numbers, default=0)
    is_default = start <= 1 and sorted(numbers) == list(range(start, start + len(labels)))
    return [number - start for number in numbers] if is_default else list(labels)


def _as_saved(numbers: Array) -> Array:
    """Decimals of full length were printed from doubles, and carry their round-off."""
    if numbers.dtype != object or any("/" in text for text in numbers.flat):
        return numbers
    if len(numbers) > MAX_PRECISE_SIZE:  # it will be reduced in doubles anyway
        return numbers.astype(float)
    longest = max(len(re.sub(r"[eE].*|\D", "", text).lstrip("0")) for text in numbers.flat)
    return numbers.astype(float) if _DOUBLE_DIGITS <= longest <= _DOUBLE_DIGITS + 5 else numbers
