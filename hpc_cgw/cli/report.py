"""`report`: figures and tables from result files."""

from pathlib import Path

import click

from hpc_cgw.cli import options
from hpc_cgw.cli.console import Console
from hpc_cgw.pipeline.report import report


@click.command("report")
@options.files_argument
@options.writes(
    "The folder to write, or the page itself if it ends in .html. [default: NAME.report here, for a first "
    "FILE called NAME.h5]"
)
@options.prints_outcome
def command(
    console: Console, files: tuple[Path, ...], output: Path | None, overwrite: bool
) -> options.Outcome:
    """Write an HTML page of figures and tables, each also as PDF, PNG or CSV.

    A background among the files gives significance to the searches and campaigns that it matches.
    """
    summary = report(files, output, overwrite, console)
    blocks = [f"{title}\n  {verdict}" for title, verdict in summary["verdicts"].items()]
    return options.Outcome(summary, "\n\n".join([*blocks, f"Report: {summary['page']}"]))
