"""A table's header: where it is, and which column plays which role."""

import csv
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from qfsym.files.notation import looks_numeric, tokens

DELIMITERS = (";", "\t", ",", "|", " ")
HEADER_WITHIN = 100
LIST_ROLES = ("weights", "df", "nc")
_PARAMETERS = ("df", "nc", "sigma", "shift")
_SYNONYMS = {
    "weight": "weights", "lambda": "weights", "dof": "df", "degreesoffreedom": "df",
    "ncp": "nc", "noncentrality": "nc", "delta": "nc",
}  # fmt: skip
# These count only where no column has the role's own name or a synonym.
_USUAL = {
    "id": [
        "gene",
        "geneid",
        "genename",
        "genesymbol",
        "symbol",
        "set",
        "setid",
        "region",
        "group",
        "name",
        "label",
        "test",
    ],
    "x": ["q", "statistic", "stat", "teststatistic", "qstat", "qstatistic"],
    "weights": ["eigenvalues", "eigenvalue", "lambdas", "evals", "eigvals", "eig"],
    "df": ["h"],
}
_NUMBERED = re.compile(r"(\D*)(\d{1,9})")

csv.field_size_limit(2**31 - 1)  # a cell may hold a hundred thousand weights


def split(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line.rstrip("\n")
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def folded(name: str) -> str:
    """A name without what may differ between its spellings: case, punctuation and Unicode's equivalent forms."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def column_name(cell: str) -> str:
    name = folded(cell)
    return _SYNONYMS.get(name, name)


def role_of(cell: str) -> str:
    name = column_name(cell)
    return next((role for role, names in _USUAL.items() if name in names), name)


@dataclass(frozen=True)
class Roles:
    """The columns that a command needs and that it can use, and those that the user has named."""

    required: Sequence[str]
    optional: Sequence[str]
    named: Mapping[str, str] = field(default_factory=dict)
    may_be_wide: bool = False
    across: str | None = None  # of a two-way table: what its numeric headings are values of. Their cells are printed
    reads_all: bool = False  # whether the columns without a role are read too
    words: Sequence[str] = ()  # the values of `across`, where its headings are no numbers


def heading_value(cell: str, across: str, words: Sequence[str] = ()) -> str | None:
    """The number in a heading such as 3, 5% or k = 3, or else that one of the words which it is."""
    name, _, value = cell.rpartition("=")
    if words:
        same = [word for word in words if word == value.strip()] + [
            w for w in words if folded(w) == folded(value) != ""
        ]
        return same[0] if same and folded(name) in ("", folded(across)) else None
    is_one = len(tokens(number := value.strip().removesuffix("%"))) == 1 and looks_numeric(number)
    return value.strip() if is_one and folded(name) in ("", folded(across)) else None


@dataclass
class Header:
    index: int  # of its line
    delimiter: str
    cells: list[str]
    columns: dict[str, list[int]]  # by role; a list in wide layout has several
    wide: set[str]
    problem: str | None = None

    def names(self, role: str) -> str:
        return ", ".join(self.cells[index].strip() for index in self.columns[role])

    def others(self) -> list[int]:
        """The named columns that hold no list."""
        lists = {index for role in LIST_ROLES for index in self.columns.get(role, ())}
        return [index for index, cell in enumerate(self.cells) if index not in lists and column_name(cell)]

    def ignored(self) -> list[str]:
        used = {index for indices in self.columns.values() for index in indices}
        return [self.cells[index].strip() for index in self.others() if index not in used]


def find_header(lines: Sequence[str], roles: Roles) -> Header | None:
    """The first line that names the required columns. One that does so by their own names comes first."""
    candidates = []
    for index, line in enumerate(lines[:HEADER_WITHIN]):
        text = re.sub(r"^# +", "", line[:100_000])  # NumPy's savetxt writes "# weight df"
        # Punctuation does not count in a name, so unsplit, ",weight" would pass for one column.
        for delimiter in sorted(DELIMITERS, key=lambda mark: mark == " " or mark not in text):
            cells = split(text, delimiter)
            if len(cells) > 20 and not re.search(r"[^\W\deE]", line):
                continue
            header = assign(Header(index, delimiter, cells, {}, set()), roles)
            # Split at spaces, a title such as "Gene weights" would pass for a header.
            titled = bool(
                delimiter == " "
                and len(roles.required) == 1
                and set(map(column_name, header.ignored())) - {*_PARAMETERS}
            )
            if roles.across or roles.reads_all:  # any name may then be a column's, so the next line must fit
                below = next((split(later, delimiter) for later in lines[index + 1 :] if later.strip()), cells)
                titled = len(cells) < 2 or len(below) - len(cells) not in (0, 1)
            if set(roles.required) <= set(header.columns) and not titled:
                if roles.named or set(roles.required) <= set(map(column_name, cells)):
                    return header
                candidates.append(header)
    return next(iter(candidates), None)


def assign(header: Header, roles: Roles) -> Header:
    names = [column_name(cell) for cell in header.cells]
    known = [*roles.required, *roles.optional]
    for role, wanted in roles.named.items():
        exact = [i for i, cell in enumerate(header.cells) if cell.strip() == wanted]
        for index in exact or [i for i, name in enumerate(names) if name and name == column_name(wanted)]:
            header.columns.setdefault(role, []).append(index)
    if roles.across and (
        found := [i for i, cell in enumerate(header.cells) if heading_value(cell, roles.across, roles.words)]
    ):
        header.columns["printed"] = found
    for indices in header.columns.values():
        for index in indices:
            names[index] = ""
    for role in known:
        found = header.columns.get(role) or [
            i for i, name in enumerate(names) if name == role and role not in roles.named
        ]
        if roles.across and role == "printed":
            continue
        if len(found) > 1:
            header.problem = f"has the column {role} more than once"
        if not found and role not in roles.named:
            found = [i for usual in _USUAL.get(role, ()) for i, name in enumerate(names) if name == usual]
            if len(found) > 1 and role != "id":
                choices = " or ".join(header.cells[index] for index in found)
                header.problem = f"could have {role} in the column {choices}; choose with --column {role}=NAME"
        if found:
            header.columns[role] = found[:1]
    if roles.may_be_wide:
        _add_numbered(header, names, roles)
    for name in set(() if roles.reads_all else _PARAMETERS).intersection(names).difference(known):
        header.problem = f"has a column {name}, which would change the result but is not read from this file"
    for role in set(roles.named).difference(header.columns):
        header.problem = f"has no column {roles.named[role]}, which --column names as {role}"
    return header


def _add_numbered(header: Header, names: list[str], roles: Roles) -> None:
    """weight1, weight2, ... hold one list. Without a better name, so do pandas's 0, 1, ... and R's V1 or X1."""
    stems: dict[str, list[tuple[int, int]]] = {}
    for index, name in enumerate(names):
        if numbered := _NUMBERED.fullmatch(name):
            stems.setdefault(role_of(numbered[1]), []).append((int(numbered[2]), index))
    for role in LIST_ROLES:
        found = stems.get(role_of(roles.named.get(role, role)), [])
        if role == "weights" and not found and role not in header.columns and role not in roles.named:
            found = stems.get("w") or stems.get("") or stems.get("v") or stems.get("x") or []
        if found and (role == "weights" or "weights" in header.wide):
            header.columns[role] = header.columns.get(role, []) + [index for _, index in sorted(found)]
            header.wide.add(role)
            if len(header.columns[role]) != len(header.columns["weights"]):
                header.problem = f"has the columns {header.names('weights')}, but not one of {role} for each"
