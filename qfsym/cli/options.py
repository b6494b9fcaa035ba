"""The options that describe one form and one method."""

import functools
import os
from collections.abc import Callable, Collection
from itertools import chain, takewhile
from typing import TypeAlias, cast

import click
import numpy as np

from qfsym.distributions.quadform import QuadForm
from qfsym.files.arrays import Reader
from qfsym.files.decoding import Saved
from qfsym.files.grids import LABELS
from qfsym.files.header import column_name
from qfsym.files.notation import looks_numeric
from qfsym.foundation.containers import MAX_DENSE_SIZE
from qfsym.foundation.engines import ENGINES, use_engine
from qfsym.foundation.inputs import exact_number, one_of
from qfsym.foundation.terminal import notice, progress
from qfsym.foundation.types import Exact
from qfsym.laws.methods import METHODS, option_value

Command: TypeAlias = Callable[..., object]

FILE = click.Path(exists=True, dir_okay=False, allow_dash=True)


def _together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: functools.reduce(lambda done, decorator: decorator(done), decorators[::-1], command)


def _gathering_how_saved(command: Command) -> Command:
    @functools.wraps(command)
    def run(encoding: str | None, decimal: str | None, sheet: str | None, **arguments: object) -> object:
        return command(saved=Saved(encoding, decimal, sheet), **arguments)

    return run


file_options = _together(
    click.option("--encoding", help="The files' encoding, if not UTF-8, UTF-16 or Windows-1252."),
    click.option(
        "--decimal", type=click.Choice([".", ","]), help="The files' decimal mark, where they do not show it."
    ),
    click.option(
        "--column", "columns", multiple=True, metavar="ROLE=NAME", help="The column that has a role, such as x=Qstat."
    ),
    click.option(
        "--sheet", metavar="NAME", help="The sheet of a workbook, by name or number.  [default: the first that fits]"
    ),
    _gathering_how_saved,
)

engine_option = click.option(
    "--engine",
    type=click.Choice(ENGINES),
    expose_value=False,
    callback=lambda context, _, name: name and context.with_resource(use_engine(name)),
    help="numba is faster on many forms, and needs the extra `fast`.  [default: QFSYM_ENGINE, or numpy]",
)

method_options = _together(
    click.option(
        "--method",
        type=click.Choice(list(METHODS)),
        default="exact",
        metavar="NAME",
        help=f"One of {', '.join(METHODS)}.",
    ),
    click.option(
        "--option", "options", multiple=True, metavar="NAME=VALUE", help="An option of the method, such as degree=6."
    ),
    engine_option,
)

_form_options = _together(
    click.option("--weights", metavar="LIST", help="The weights, such as 0.6,0.3,0.1 or 1/3,-2."),
    click.option("--df", metavar="LIST", help="Degrees of freedom: one, or one a weight.  [default: 1]"),
    click.option("--nc", metavar="LIST", help="Noncentralities: one, or one a weight.  [default: 0]"),
    click.option("--sigma", metavar="NUMBER", help="Standard deviation of an added normal term."),
    click.option("--shift", metavar="NUMBER", help="An added constant."),
    click.option("--form", type=FILE, help="A table with the columns weight, df, nc, or a column of weights."),
    click.option("--matrix", type=FILE, help="The matrix A of x'Ax + linear'x + const."),
    click.option("--series", metavar="EXPR", help="The weights of an infinite series, such as '1/(j*pi)^2'."),
    click.option("--determinant", metavar="EXPR", help="A Fredholm determinant, such as 'cos(sqrt(z))'."),
    click.option("--start", metavar="N", help="The first index of --series.  [default: 1]"),
    click.option("--operator", type=FILE, help="A symmetric A too large to diagonalise: z'Az is estimated."),
    click.option("--factor", type=FILE, help="A large matrix G: |Gz|^2 is estimated."),
    click.option("--rtol", type=float, help="The relative standard error of such an estimate.  [default: 0.001]"),
    click.option("--seed", type=click.IntRange(0), help="The seed of such an estimate.  [default: 0]"),
    click.option("--mean", metavar="FILE|LIST", help="The mean of x, with --matrix."),
    click.option("--cov", type=FILE, help="The covariance of x, or its variances, with --matrix."),
    click.option("--cov-factor", type=FILE, help="In place of --cov: the L in x = mean + L z."),
    click.option("--cov-inverse", type=FILE, help="In place of --cov: its inverse, the precision."),
    click.option("--linear", metavar="FILE|LIST", help="The coefficients of the linear term, with --matrix."),
    click.option("--const", metavar="NUMBER", help="Another name for --shift."),
    click.option("--symmetric", is_flag=True, help="A triangle in --matrix or --cov is half of a symmetric matrix."),
    click.option(
        "--labels",
        type=click.Choice(LABELS),
        help="Whether a matrix's first row (header) or column (index) holds labels.",
    ),
    file_options,
)


# Each way to give a form, with the options that go with it beside --shift.
_SOURCES = {
    "weights": ("df", "nc", "sigma"),
    "form": ("df", "nc", "sigma"),
    "matrix": ("mean", "cov", "cov_factor", "cov_inverse", "linear"),
    "series": ("df", "nc", "sigma", "start"),
    "determinant": ("df", "sigma"),
    "operator": ("rtol", "seed"),
    "factor": ("rtol", "seed"),
}
_COVARIANCES = {"cov": "cov", "cov_factor": "factor", "cov_inverse": "precision"}
_FORM_ARGUMENTS = dict.fromkeys([*_SOURCES, *chain(*_SOURCES.values()), "shift", "const"])
_LIST_OPTIONS = ("--weights", "--df", "--nc")


# The headings of --help, each with the options under it. Any other option is under the last.
_HEADINGS = {
    "A form by its terms": "weights df nc sigma shift form series start determinant",
    "A form by its matrix": "matrix mean cov cov_factor cov_inverse linear const",
    "An estimate, for a huge matrix": "operator factor rtol seed",
    "How files are read": "symmetric labels encoding decimal columns sheet is_long across fill_down",
    "How it is computed": "method options methods function digits certify engine jobs scheduler",
    "Other options": "",
}


class GroupedCommand(click.Command):
    """A command whose help groups the options by purpose."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        heading_of = {name: heading for heading, names in _HEADINGS.items() for name in names.split()}
        records = [
            (param.name or "", param.get_help_record(ctx))
            for param in self.get_params(ctx)
            if isinstance(param, click.Option)
        ]
        for heading in _HEADINGS:
            if rows := [row for name, row in records if row and heading_of.get(name, "Other options") == heading]:
                with formatter.section(heading):
                    formatter.write_dl(rows)


class FormCommand(GroupedCommand):
    """A command that takes values and a form."""

    ignore_unknown_options = True  # lets a value such as -3 through, which click would take for an option

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words = [part for word in args for part in (word.split("=", 1) if word.startswith("--") else [word])]
        rest = super().parse_args(ctx, args)
        values = ctx.params.get("values") or ()
        for index, option in enumerate(words):
            listed = list(takewhile(looks_numeric, words[index + 1 :])) if option in _LIST_OPTIONS else []
            if len(listed) > len(values) and self.name != "compare":
                listed.pop()  # one of them must be the value
            if len(listed) > 1 and "," not in listed[0]:
                notice(
                    f"{option} takes only {listed[0]}, and what follows is read as more values. "
                    f"For a list, write {option} {','.join(listed)}"
                )
        return rest


def with_form(command: Command) -> Command:
    """Give a command the options of a form, and pass it the form as its first argument."""

    @functools.wraps(command)
    def run(saved: Saved, symmetric: bool, labels: str | None, columns: tuple[str, ...], **arguments: object) -> object:
        given = {name: str(value) for name in _FORM_ARGUMENTS if (value := arguments.pop(name)) is not None}
        with progress("reading"):
            form = _build(given, Reader(saved, symmetric, named_columns(columns, ["weights", "df", "nc"]), labels))
        return command(form, **arguments)

    return _form_options(run)


def _listed(text: str) -> str | list[str]:
    parts = text.split(",") if "," in text else text.split() or [text]
    return parts[0] if len(parts) == 1 else parts


def _build(given: dict[str, str], reader: Reader) -> QuadForm:
    sources = [name for name in _SOURCES if name in given]
    if len(sources) != 1:
        raise click.UsageError(
            "give exactly one of --weights, --form, --matrix, --series, --determinant, --operator and --factor"
        )
    for name in given:
        if name not in (*sources, *_SOURCES[sources[0]], "shift", "const"):
            raise click.UsageError(f"--{name.replace('_', '-')} does not go with --{sources[0]}")
    if "const" in given:
        if "shift" in given:
            raise click.UsageError("--const and --shift are two names for one number; give only one")
        given["shift"] = given.pop("const")
    if "matrix" in given:
        return _from_matrix(given, reader)
    if sources[0] in ("series", "determinant", "operator", "factor"):
        added = QuadForm([], sigma=given.pop("sigma", 0), shift=given.pop("shift", 0))
        form = (
            _from_formula(sources[0], given)
            if sources[0] in ("series", "determinant")
            else _estimated(sources[0], given, reader)
        )
        return form + added if added.sigma or added.shift else form
    arguments = reader.form(given.pop("form")) if "form" in given else {}
    for name, text in given.items():
        if name in arguments:
            raise click.UsageError(f"--{name} is also a column of the --form file")
        arguments[name] = _listed(text)
    return QuadForm(**cast("dict[str, str]", arguments))


def _from_formula(source: str, given: dict[str, str]) -> QuadForm:
    from qfsym.foundation.formulas import CONSTANTS, parse  # SymPy is slow to import

    start = given.pop("start", "1")
    if not start.removeprefix("-").isdecimal():
        raise click.UsageError(f"--start must be a whole number, not {start}")
    constants = {"pi": CONSTANTS["pi"], "e": CONSTANTS["E"], "E": CONSTANTS["E"]}
    found = {name: parse(text, f"--{name}", constants) for name, text in given.items()}
    letters = sorted({symbol for formula in found.values() for symbol in formula.free_symbols}, key=str)
    if len(letters) != 1:
        wanted = "index, such as j" if source == "series" else "variable, such as z"
        raise ValueError(f"--{source} needs one {wanted}, but it has {', '.join(map(str, letters)) or 'none'}")
    if source == "determinant":
        return QuadForm.from_determinant(found.pop(source), letters[0], **found)
    return QuadForm.from_series(found.pop("series"), letters[0], **found, start=int(start))


def _estimated(source: str, given: dict[str, str], reader: Reader) -> QuadForm:
    build = QuadForm.from_operator if source == "operator" else QuadForm.from_factor
    form = build(reader.matrix(given[source], source), None, float(given.get("rtol", 1e-3)), int(given.get("seed", 0)))
    notice(repr(form))
    return form


def _from_matrix(given: dict[str, str], reader: Reader) -> QuadForm:
    arrays: dict[str, object] = {"A": reader.matrix(given["matrix"], "matrix")}
    if len(given.keys() & _COVARIANCES.keys()) > 1:
        raise click.UsageError("give only one of --cov, --cov-factor and --cov-inverse")
    for option in given.keys() & _COVARIANCES.keys():
        arrays[_COVARIANCES[option]] = reader.matrix(given[option], _COVARIANCES[option], of_variables=True)
    needs_eigenvalues = given.keys() & {"cov", "cov_factor", "linear"}
    if needs_eigenvalues and np.prod(getattr(arrays["A"], "shape", ()), dtype=float) > MAX_DENSE_SIZE**2:
        raise ValueError(f"{given['matrix']} is too large to diagonalise; give it as --operator, for an estimate")
    for name in given.keys() & {"mean", "linear"}:
        text = given[name]
        is_list = not os.path.exists(text) and all(map(looks_numeric, text.split(",")))
        if not (is_list or text == "-" or os.path.exists(text)):
            raise click.UsageError(f"--{name} {text} is neither a file nor a list of numbers")
        arrays[name] = _listed(text) if is_list else reader.vector(text, name)
    return QuadForm.from_matrix(**cast("dict[str, str]", arrays), const=given.get("shift", 0))


def _pairs(option: str, texts: tuple[str, ...], form: str) -> dict[str, str]:
    for text in texts:
        if "=" not in text:
            raise click.UsageError(f"{option} must be {form}, not {text!r}")
    return dict(text.split("=", 1) for text in texts)


def named_columns(columns: tuple[str, ...], roles: Collection[str]) -> dict[str, str]:
    named = _pairs("--column", columns, "ROLE=NAME")
    return {one_of(column_name(role), "the ROLE of --column", roles): name for role, name in named.items()}


def method_arguments(options: tuple[str, ...]) -> dict[str, object]:
    """Keywords for `using`."""
    return {name: option_value(value) for name, value in _pairs("--option", options, "NAME=VALUE").items()}


def number(text: str, name: str = "VALUE") -> Exact:
    if text.startswith("--"):
        raise click.NoSuchOption(text.partition("=")[0])
    value = exact_number(text, name)
    if value != value:
        raise ValueError(f"{name} must be a number, not {text}")
    return value
