"""`report`: figures and tables from result files."""

from pathlib import Path

import click

from hpc_cgw.cli import options
from hpc_cgw.cli.console import Console
from hpc_cgw.parallel import world


@click.command("report")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.PATH)
@options.output_option(
    "The folder to write, or the page itself if it ends in .html. [default: NAME.report here, for a first "
    "FILE called NAME.h5]"
)
@options.overwrite_option
@options.prints_outcome
def command(
    console: Console, files: tuple[Path, ...], output: Path | None, overwrite: bool
) -> options.Outcome:
    """Write an HTML page of figures and tables, each also as PDF, PNG or CSV.

    A background among the files gives significance to the searches and campaigns that it matches.
    """
    target = output or Path(f"{files[0].stem}.report")
    return world().on_leader(lambda: _write(files, target, overwrite, console))


def _write(files: tuple[Path, ...], output: Path, overwrite: bool, console: Console) -> options.Outcome:
    # Here, so that neither --help nor the other ranks wait for matplotlib.
    from hpc_cgw.report.chapters import read_chapters
    from hpc_cgw.report.folder import write_report

    chapters = read_chapters(files)
    page, *others = write_report(chapters, output, overwrite, console.progress)
    for alarm in (alarm for chapter in chapters for alarm in chapter.alarms):
        console.warn(alarm)
    summary = {
        "output": str(page.parent),
        "page": str(page),
        "files": [str(path) for path in others],
        "verdicts": {chapter.title: chapter.verdict for chapter in chapters},
    }
    blocks = [f"{chapter.title}\n  {chapter.verdict}" for chapter in chapters]
    return options.Outcome(summary, "\n\n".join([*blocks, f"Report: {page}"]))
