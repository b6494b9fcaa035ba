"""`python -m validation`."""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import click

from validation import (
    atlas,
    determinants,
    expectations,
    genotypes,
    interrupts,
    kernels,
    matrices,
    one_source,
    special_functions,
    sweep,
    symmetry,
)

REPORT = Path(__file__).parent / "report"
PERFORMANCE_PAGE = Path(__file__).parent.parent / "docs" / "performance.md"
FORMS_PER_FAMILY = 105

_jobs = click.option("--jobs", type=click.IntRange(1), default=None, help="Processes to use.  [default: every core]")


@contextmanager
def _pool(jobs: int | None) -> Iterator[Executor | None]:
    if jobs == 1:
        yield None
    else:
        with ProcessPoolExecutor(jobs) as executor:
            yield executor


def _finish(text: str, path: Path, failures: list[str]) -> None:
    path.write_text(text, encoding="utf-8")
    click.echo(f"{text}\nWritten to {path}")
    for failure in failures:
        click.echo(f"FAIL {failure}", err=True)
    sys.exit(1 if failures else 0)


@click.group(invoke_without_command=True)
@click.option("--quick", is_flag=True, help="A few forms of each family, reported in a temporary folder.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), help="The folder of the report.")
@_jobs
@click.pass_context
def main(context: click.Context, quick: bool, out: Path | None, jobs: int | None) -> None:
    """Hold the fast path against the oracle and the kernels against SymPy."""
    if context.invoked_subcommand:
        return
    out = out or (Path(tempfile.mkdtemp(prefix="qfsym-validation-")) if quick else REPORT)
    out.mkdir(parents=True, exist_ok=True)
    kernel_section, failures = kernels.run(3 if quick else 20)
    if failures:  # nothing else can be trusted, and a wrong kernel can make it very slow
        _finish(kernel_section, out / "kernels.md", failures)
    special_section, special_failures = special_functions.run(40 if quick else 1500)
    with _pool(jobs) as executor:
        findings = sweep.run(2 if quick else FORMS_PER_FAMILY, executor)
        matrix_section, failures = matrices.run(*((150, 25) if quick else (matrices.FORMS, matrices.RATIOS)), executor)
    title = f"""# Validation

This report shows how accurate qfsym's results in doubles are, measured against values with many more digits.
`python -m validation{" --quick" * quick}` writes it, and fails on any miss.
Every form is seeded, so a run can be repeated.
"""
    _finish(
        "\n".join([title, sweep.report(findings), matrix_section, kernel_section, special_section]),
        out / "README.md",
        findings.failures + failures + special_failures,
    )


@main.command("atlas")
@click.option("--quick", is_flag=True, help="A few forms of two families, reported in a temporary folder.")
@_jobs
def only_atlas(quick: bool, jobs: int | None) -> None:
    """Map the approximations' errors on every family."""
    out = Path(tempfile.mkdtemp(prefix="qfsym-validation-")) if quick else REPORT
    with _pool(jobs) as executor:
        text = atlas.run(["few terms", "indefinite"] if quick else None, 2 if quick else 100, out, executor)
    _finish(text, out / "atlas.md", [])


@main.command("matrices")
@_jobs
def only_matrices(jobs: int | None) -> None:
    """Only the matrix forms and ratios, to standard output."""
    with _pool(jobs) as executor:
        text, failures = matrices.run(matrices.FORMS, matrices.RATIOS, executor)
    _finish(text, Path(os.devnull), failures)


@main.command("symmetry")
@click.option("--seeds", type=click.IntRange(1), default=5, show_default=True, help="The forms of each kind.")
@_jobs
def only_symmetry(seeds: int, jobs: int | None) -> None:
    """Hold every function of every kind of form to its symmetries."""
    with _pool(jobs) as executor:
        text, failures = symmetry.run(seeds, executor)
    _finish(text, REPORT / "symmetry.md", failures)


@main.command("expectations")
def only_expectations() -> None:
    """Hold `expect` against 200 closed forms."""
    errors = [expectations.error(seed) for seed in range(200)]
    misses = [f"seed {seed}: {error:.1e}" for seed, error in enumerate(errors) if not error <= expectations.TOLERANCE]
    _finish(f"{len(errors)} cases, worst relative error {max(errors):.1e}", Path(os.devnull), misses)


@main.command("determinants")
def only_determinants() -> None:
    """Hold the route by sparse determinants against eigenvalues, on 200 small models."""
    text, failures = determinants.run(200)
    _finish(text, Path(os.devnull), failures)


@main.command("one-source")
def only_one_source() -> None:
    """Alter the CGF in a copy of the package, and see that every result follows."""
    text, failures = one_source.run()
    _finish(text, Path(os.devnull), failures)


@main.command("interrupts")
def only_interrupts() -> None:
    """Interrupt 200 proofs inside their integral."""
    landed, faults = interrupts.run(200)
    _finish(f"{landed} interrupts, {faults} faults", Path(os.devnull), ["a proof was false"] * bool(faults))


@main.command()
@_jobs
def coverage(jobs: int | None) -> None:
    """Check the Monte Carlo intervals over 200 seeds."""
    from validation.coverage import run

    with _pool(jobs) as executor:
        text, failures = run(executor)
    _finish(text, REPORT / "coverage.md", failures)


@main.command()
@_jobs
def operators(jobs: int | None) -> None:
    """Check the standard errors of `from_factor` over 100 seeds."""
    with _pool(jobs) as executor:
        text, failures = genotypes.run(executor)
    _finish(text, REPORT / "operators.md", failures)


@main.command()
@click.option("--write", is_flag=True, help="Also put the results into docs/performance.md.")
def benchmark(write: bool) -> None:
    """Time qfsym beside its peers. Needs the extra `benchmark`."""
    from validation.benchmark import run

    try:
        results = run()
    except ImportError as error:
        raise click.ClickException(str(error)) from None
    click.echo(results)
    if write:
        page = PERFORMANCE_PAGE.read_text(encoding="utf-8")
        between = re.compile(r"(?<=<!-- results -->\n).*(?=<!-- end of results -->)", re.DOTALL)
        PERFORMANCE_PAGE.write_text(between.sub(lambda _: results, page), encoding="utf-8")


if __name__ == "__main__":
    main()
