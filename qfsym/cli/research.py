"""The commands that measure approximations and check tables."""

from pathlib import Path

import click

import qfsym
from qfsym.auditing import rows
from qfsym.auditing.result import Audit
from qfsym.auditing.rule import DIFFERS
from qfsym.auditing.run import judge
from qfsym.cli.options import (
    FILE,
    FormCommand,
    GroupedCommand,
    engine_option,
    file_options,
    named_columns,
    number,
    with_form,
)
from qfsym.cli.scan.workers import process_pool
from qfsym.comparison.families import FAMILIES
from qfsym.comparison.run import FUNCTIONS
from qfsym.distributions.quadform import QuadForm
from qfsym.files.decoding import Saved, open_bytes
from qfsym.files.header import LIST_ROLES, Roles
from qfsym.files.notation import is_empty
from qfsym.files.tables import open_table
from qfsym.foundation.errors import ConvergenceError, import_extra
from qfsym.foundation.terminal import progress

_plot = click.option(
    "--plot", type=click.Path(dir_okay=False, path_type=Path), help="Also save a plot, such as errors.png."
)

_signed = click.option("--signed", is_flag=True, help="Plot the error with its sign.")


def _names(text: str | None) -> list[str] | None:
    return [name.strip() for name in text.split(",")] if text else None


def _check_plot(path: Path | None) -> None:
    """Check that the plot can be made, so that a long run does not fail at its end."""
    if path is not None:
        import_extra("matplotlib", "plot")
        if not path.parent.is_dir():
            raise ValueError(f"cannot write {path}: its folder does not exist")


@click.command(cls=FormCommand)
@click.argument("values", nargs=-1, metavar="[X]...")
@with_form
@click.option("--methods", metavar="LIST", help="The methods to compare.  [default: all]")
@click.option(
    "--format", "style", type=click.Choice(["summary", "details", "table", "csv", "latex"]), default="summary"
)
@click.option("--function", type=click.Choice(FUNCTIONS), help="What is compared.  [default: the smaller tail]")
@_plot
@_signed
@engine_option
def compare(
    form: QuadForm,
    values: tuple[str, ...],
    methods: str | None,
    style: str,
    function: str | None,
    plot: Path | None,
    signed: bool,
) -> None:
    """Each method's error at X, or from the centre to 1e-100. For a quantile, X is a probability."""
    _check_plot(plot)
    points = [number(text, "X") for text in values] or None
    x, p = (None, points) if function in ("isf", "ppf") else (points, None)
    with progress("compare"):
        result = qfsym.compare(form, x, _names(methods), p=p, function=function)
    shown = {"summary": "__str__", "details": "details", "table": "table", "csv": "to_csv", "latex": "to_latex"}[style]
    click.echo(str(getattr(result, shown)()).rstrip("\n"))
    if plot is not None:
        result.plot(plot, signed=signed)


def _forms_in(path: str, saved: Saved, columns: dict[str, str]) -> list[QuadForm]:
    roles, forms = Roles(["weights"], ["id", "x", "df", "nc", "sigma"], columns, may_be_wide=True), []
    with open_bytes(path) as stream, open_table(stream, path, saved, roles, lists=True) as table:
        table.explain()
        for row in table:
            given = rows.Given(
                "", {role: cell for role, cell in row.cells.items() if not is_empty(cell)}, table.notation
            )
            try:
                if row.problem or "weights" not in given.cells:
                    raise ValueError(row.problem or "weights is empty")
                forms.append(
                    QuadForm(**{role: given.numbers(role) for role in (*LIST_ROLES, "sigma") if role in given.cells})
                )
            except ValueError as error:
                raise ValueError(f"{path}, line {row.line}: {error}") from None
    return forms


@click.command(cls=GroupedCommand)
@click.option("--methods", metavar="LIST", help="The methods.  [default: the saddlepoint methods and the simple fits]")
@click.option("--families", metavar="LIST", help=f"Only these of: {', '.join(FAMILIES)}.")
@click.option("--count", type=click.IntRange(1), default=100, show_default=True, help="The forms of each family.")
@click.option("--forms", type=FILE, help="Your own forms instead, one to a row, as for `batch`.")
@click.option("--format", "style", type=click.Choice(["summary", "details", "csv"]), default="summary")
@_plot
@_signed
@click.option("--jobs", type=click.IntRange(1, 1024), default=1, metavar="N", help="Work in N processes.")
@engine_option
@file_options
def atlas(
    methods: str | None,
    families: str | None,
    count: int,
    forms: str | None,
    style: str,
    plot: Path | None,
    signed: bool,
    jobs: int,
    saved: Saved,
    columns: tuple[str, ...],
) -> None:
    """The median and the worst error of each method at each depth, over many forms."""
    _check_plot(plot)
    own = _forms_in(forms, saved, named_columns(columns, [*LIST_ROLES, "sigma"])) if forms else None
    with process_pool(jobs) as executor:
        result = qfsym.atlas(_names(methods), own, families=_names(families), count=count, executor=executor)
    click.echo(
        (result.to_csv() if style == "csv" else result.details() if style == "details" else str(result)).rstrip("\n")
    )
    if plot is not None:
        result.plot(plot, signed=signed)


@click.command("worst-case")
@click.argument("method")
@click.argument("depth")
@click.option("--tail", type=click.Choice(["upper", "lower"]), default="upper", show_default=True)
@click.option("--terms", type=int, default=3, show_default=True, help="The number of terms.")
@click.option("--negative", type=int, default=0, show_default=True, help="How many of their weights are below 0.")
@click.option("--df", metavar="LOW,HIGH", default="1,100", show_default=True, help="The range of each term's df.")
@click.option("--nc", metavar="LOW,HIGH", default="0,0", show_default=True, help="The range of each term's nc.")
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="The seed of the search.")
@engine_option
def worst_case(method: str, depth: str, tail: str, terms: int, negative: int, df: str, nc: str, seed: int) -> None:
    """Search for the form on which METHOD does worst at the probability 10^-DEPTH."""
    found = qfsym.worst_case(
        method,
        number(depth, "DEPTH"),
        tail,
        terms=terms,
        df=df.split(","),
        nc=nc.split(","),
        negative=negative,
        rng=seed,
    )
    click.echo(found)


@click.command(cls=GroupedCommand)
@click.argument("file", type=FILE)
@click.option("--format", "style", type=click.Choice(["text", "csv", "latex", "corrected"]), default="text")
@click.option("--check", is_flag=True, help="Exit with status 1 if a value differs.")
@click.option(
    "--across", metavar="ROLE", help="For a two-way table: what its headings are, such as x, or method=liu,pearson."
)
@click.option("--fill-down", is_flag=True, help='An empty cell means "as above".')
@file_options
def audit(
    file: str, style: str, check: bool, across: str | None, fill_down: bool, saved: Saved, columns: tuple[str, ...]
) -> None:
    """The true value and a verdict for each printed value of a table.

    FILE has the columns of `batch` and printed. It may have function (sf), method (exact) and tolerance.
    A bad row is reported and left out, and the exit status is then 1.
    """
    named = named_columns(columns, [*rows.REQUIRED, *rows.OPTIONAL])
    name, _, words = (across or "").partition("=")
    given = list(
        rows.from_file(
            file, rows.Arrangement.of(False, {name: _names(words)} if words else across, fill_down), saved, named
        )
    )
    if not given:
        raise ValueError(f"{file} has a header but no rows")
    findings = []
    with progress("audit", len(given)) as bar:
        for row in given:
            try:
                findings.append(judge(row))
            except (ValueError, TypeError, ConvergenceError) as error:
                with bar.external_write_mode():
                    click.echo(f"error: {error}", err=True)
            bar.update()
    result = Audit._of(findings)
    shown = {"text": "__str__", "csv": "to_csv", "latex": "to_latex", "corrected": "table"}[style]
    click.echo(str(getattr(result, shown)()).rstrip("\n"))
    if bad := len(given) - len(result):
        raise click.ClickException(f"{bad} {'row was' if bad == 1 else 'rows were'} not audited")
    if check and (count := result["verdict"].count(DIFFERS)):
        raise click.ClickException(f"{count} printed {'value differs' if count == 1 else 'values differ'}")
