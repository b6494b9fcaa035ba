"""`python -m paper_tables`."""

import sys
from pathlib import Path

import click
from tqdm import tqdm

from paper_tables import kuonen, liu, provost, report, sas
from paper_tables.cells import judge, printed_values

PAPERS = {"kuonen": kuonen, "liu": liu, "provost": provost, "sas": sas}


@click.command()
@click.argument("papers", nargs=-1, type=click.Choice(list(PAPERS)))
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), default="build/paper_tables", show_default=True
)
@click.option("--check", is_flag=True, help="Fail on an undeclared difference, or on a declared one that has gone.")
def main(papers: tuple[str, ...], out: Path, check: bool) -> None:
    """Regenerate the tables and figures of the papers named, or of all four."""
    out.mkdir(parents=True, exist_ok=True)
    results, problems = {}, []
    for name in dict.fromkeys(papers or PAPERS):
        paper = PAPERS[name].regenerate()
        cells, found = judge(name, tqdm(paper.cells, name, len(printed_values(name)), unit=" cells", mininterval=1))
        report.write_paper(name, paper, cells, out)
        results[name] = paper, cells
        problems += found
    click.echo(f"{report.write_summary(results, out)}\n\nWritten to {out}")
    for problem in problems:
        click.echo(problem, err=True)
    sys.exit(1 if check and problems else 0)


if __name__ == "__main__":
    main()
