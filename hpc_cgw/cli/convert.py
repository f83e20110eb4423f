"""`convert`: par/tim pairs or pickles to feather."""

from pathlib import Path

import click

from hpc_cgw.cli import options
from hpc_cgw.cli.console import Console
from hpc_cgw.data.convert import convert
from hpc_cgw.parallel import world


@click.command("convert")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=options.PATH)
@options.output_option("The folder for the feather files.", required=True)
@options.overwrite_option
@options.prints_outcome
def command(console: Console, paths: tuple[Path, ...], output: Path, overwrite: bool) -> options.Outcome:
    """Turn par/tim pairs or pickles into feather files.

    Each PATH is a file or a folder. par/tim pairs need PINT, which the `pint` extra installs.
    """
    files = world().on_leader(lambda: convert(paths, output, overwrite, console.warn))
    summary = {"output": str(output), "files": [str(file) for file in files]}
    return options.Outcome(summary, f"Wrote {len(files)} pulsars to {output}")
