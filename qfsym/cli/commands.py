"""The commands."""

import json
import math

import click

import qfsym
from qfsym.cli import research
from qfsym.cli.options import (
    FILE,
    FormCommand,
    GroupedCommand,
    file_options,
    method_arguments,
    method_options,
    named_columns,
    number,
    with_form,
)
from qfsym.cli.scan.run import OPTIONAL, REQUIRED, Source, run_batch
from qfsym.distributions.quadform import QuadForm
from qfsym.files.decoding import Saved
from qfsym.foundation.errors import ConvergenceError, collecting_warnings
from qfsym.foundation.inputs import TINY
from qfsym.foundation.precision import MAX_DPS
from qfsym.foundation.terminal import progress
from qfsym.foundation.text import from_logarithm
from qfsym.foundation.types import Exact

_DOUBLE_DIGITS = 15


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> object:
        """Run a command, and show its errors and warnings as messages instead of tracebacks."""
        with collecting_warnings() as messages:
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise  # click ends quietly, as after `| head`
            except (ValueError, TypeError, ConvergenceError, ImportError, OSError, MemoryError) as error:
                raise click.ClickException(str(error) or "out of memory") from None
            finally:
                for message in dict.fromkeys(messages):
                    click.echo(f"warning: {message}", err=True)


@click.group(cls=_Commands)
@click.version_option(qfsym.__version__, prog_name="qfsym")
def main() -> None:
    """The distribution of Q = sum_j weights[j] chi2(df[j], nc[j]) + sigma N(0, 1) + shift.

    \b
    Example: qfsym sf 1000 --weights 0.6,0.3,0.1 --df 2 --digits 30
    """


def _answer(form: QuadForm, kind: str, value: Exact, log: bool, digits: int | None) -> str:
    quantile = kind in ("isf", "ppf")
    name = {"isf": "ilogsf", "ppf": "ilogcdf"}.get(kind, f"log{kind}") if log else kind
    if digits is not None:
        return str(getattr(form, name)(value, dps=digits))
    result = getattr(form, name)(value)
    if TINY * 1e3 < abs(result) < math.inf or math.isnan(result) or form.method in ("imhof", "davies"):
        return f"{result:.{_DOUBLE_DIGITS}g}"
    # The double may have underflowed or overflowed.
    if form._oracle_is_quick():
        precise = getattr(form, name)(value, dps=_DOUBLE_DIGITS)
        return f"{float(precise):g}" if precise == result else str(precise)
    if quantile or log:
        return f"{result:g}"
    return from_logarithm(getattr(form, f"log{kind}")(value), 10)


def _as_json(text: str) -> str:
    """A JSON number with all its digits; a string where a double would not hold it."""
    if math.isfinite(float(text)) and (abs(float(text)) >= TINY or text in ("0", "0.0")):
        return text.replace(".e", "e").removesuffix(".")
    return json.dumps(text)


def _add_command(kind: str, summary: str) -> None:
    quantile = kind in ("isf", "ppf")

    @main.command(kind, help=summary, cls=FormCommand)
    @click.argument("values", nargs=-1, required=True, metavar="VALUE...")
    @with_form
    @click.option("--digits", type=click.IntRange(1, MAX_DPS), help="Compute this many correct digits.")
    @click.option(
        "--log", is_flag=True, help="Each VALUE is a natural logarithm." if quantile else "Print the natural logarithm."
    )
    @click.option(
        "--certify", is_flag=True, hidden=kind not in ("sf", "cdf"), help="Print a proven lower and upper bound."
    )
    @method_options
    @click.option("--json", "as_json", is_flag=True, help="Print JSON.")
    def command(
        form: QuadForm,
        values: tuple[str, ...],
        digits: int | None,
        log: bool,
        certify: bool,
        as_json: bool,
        method: str,
        options: tuple[str, ...],
    ) -> None:
        if certify and (log or kind not in ("sf", "cdf")):
            raise click.UsageError("--certify bounds a probability, so it goes with sf or cdf, and without --log")
        points = [number(text) for text in values]
        for text, point in zip(values, points, strict=True):
            if quantile and not (point <= 0 if log else 0 <= point <= 1):
                allowed = "the logarithm of a probability, at most 0" if log else "a probability between 0 and 1"
                raise ValueError(f"VALUE must be {allowed}, not {text}")
        form = form.using(method, **method_arguments(options))
        rows = []
        with progress(kind, len(points)) as bar:
            for text, point in zip(values, points, strict=True):
                if certify:
                    bounds = getattr(form, f"{kind}_bounds")(point, digits or 30)
                    fields = dict(zip(("low", "high"), map(str, bounds), strict=True))
                else:
                    fields = {"value": _answer(form, kind, point, log, digits)}
                if as_json:
                    items = [f'"input": {json.dumps(text)}', *(f'"{k}": {_as_json(v)}' for k, v in fields.items())]
                    rows.append(", ".join(items))
                else:
                    with bar.external_write_mode():
                        click.echo(" ".join(fields.values()))
                bar.update()
        if as_json:
            heading = json.dumps({"function": kind, "log": log, "method": form.method, "digits": digits})[:-1]
            click.echo(f'{heading}, "results": [{", ".join(f"{{{row}}}" for row in rows)}]}}')


_add_command("sf", "P(Q > VALUE), the upper tail.")
_add_command("cdf", "P(Q <= VALUE), the lower tail.")
_add_command("pdf", "The density at VALUE.")
_add_command("isf", "The x with P(Q > x) = VALUE.")
_add_command("ppf", "The x with P(Q <= x) = VALUE.")


for _command in (research.compare, research.atlas, research.worst_case, research.audit):
    main.add_command(_command)


@main.command()
@click.argument("topic", default="cgf")
@click.option("--latex", is_flag=True, help="Print LaTeX instead of text.")
def derive(topic: str, latex: bool) -> None:
    """Print a derivation.

    TOPIC is cgf, cumulants, moments, imhof, kotz, saddlepoint, satterthwaite, pearson, liu, wood or
    convolution.
    """
    click.echo(qfsym.symbolic.derive(topic, latex))


@main.command(cls=GroupedCommand)
@click.argument("file", type=FILE)
@click.option("-o", "--output", metavar="OUT", help="Write here, not to standard output: CSV, .gz or .parquet.")
@click.option("--long", "is_long", is_flag=True, help="FILE has a row for each weight, and an id's rows are one form.")
@click.option("--jobs", type=click.IntRange(1, 1024), default=1, metavar="N", help="Work in N processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Work on the Dask cluster at this address.")
@method_options
@file_options
def batch(
    file: str,
    output: str | None,
    jobs: int,
    scheduler: str | None,
    saved: Saved,
    columns: tuple[str, ...],
    is_long: bool,
    method: str,
    options: tuple[str, ...],
) -> None:
    """The p-value P(Q >= x) for every row of a table.

    FILE is text, Parquet, .xlsx or .npz. It has the columns id, x and weights, and may have df, nc and sigma.
    The weights are a list in one cell, or the columns weight1, weight2, ..., or with --long one to a row.
    A bad row is reported and left out, and the exit status is then 1.
    """
    source = Source(file, saved, named_columns(columns, [*REQUIRED, *OPTIONAL]), is_long)
    bad = run_batch(source, output, jobs, scheduler, method, method_arguments(options))
    if bad:
        raise click.ClickException(f"{bad} {'row was' if bad == 1 else 'rows were'} not answered")
