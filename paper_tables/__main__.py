"""`python -m paper_tables`."""

import sys
from pathlib import Path

import click
from tqdm import tqdm

from paper_tables import anderson_darling, kuonen, liu, provost, report, sas
from paper_tables.cells import printed_values
from paper_tables.verdicts import declared, judge, remembering, unnoticed_alterations

PAPERS = {"anderson_darling": anderson_darling, "kuonen": kuonen, "liu": liu, "provost": provost, "sas": sas}


@click.command()
@click.argument("papers", nargs=-1, type=click.Choice(list(PAPERS)))
@click.option(
    "--out", type=click.Path(file_okay=False, path_type=Path), default="build/paper_tables", show_default=True
)
@click.option("--check", is_flag=True, help="Fail on an undeclared difference, or on a declaration that does not hold.")
def main(papers: tuple[str, ...], out: Path, check: bool) -> None:
    """Regenerate the tables and figures of the papers named, or of all."""
    out.mkdir(parents=True, exist_ok=True)
    results, problems = {}, []
    for name in dict.fromkeys(papers or PAPERS):
        paper, printed = PAPERS[name].regenerate(), printed_values(name)
        cells = remembering(tqdm(paper.cells, name, len(printed), unit=" cells", disable=None))
        judged, found = judge(cells, printed, declared(name))
        found += unnoticed_alterations(judged) if check else []
        report.write_paper(name, paper, judged, out)
        results[name] = paper, judged
        problems += [f"{name}, {problem}" for problem in found]
    if results.keys() == PAPERS.keys():
        report.write_summary({name: results[name] for name in PAPERS}, out)
    click.echo(f"{report.summary(results)}\n\nWritten to {out}")
    for problem in problems:
        click.echo(problem, err=True)
    sys.exit(1 if check and problems else 0)


if __name__ == "__main__":
    main()
