"""`convert`: par/tim pairs, or pulsar files of other formats, to feather."""

from pathlib import Path

import click

from hpc_cgw.cli import options
from hpc_cgw.cli.console import Console
from hpc_cgw.data.convert import convert
from hpc_cgw.parallel import world


@click.command("convert")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=options.PATH)
@options.writes("The folder for the feather files.", required=True)
@click.option(
    "--ephemeris",
    type=options.PATH,
    metavar="FILE",
    help="A JPL kernel such as de440.bsp, which stands in for the ephemeris that a par file names.",
)
@click.option(
    "--clocks",
    type=options.PATH,
    metavar="DIR",
    multiple=True,
    help="A folder of tempo2 clock files. Repeatable; an earlier folder takes precedence.",
)
@click.option("--skip-failures", is_flag=True, help="List what cannot be converted, and write the rest.")
@options.prints_outcome
def command(
    console: Console,
    paths: tuple[Path, ...],
    output: Path,
    ephemeris: Path | None,
    clocks: tuple[Path, ...],
    skip_failures: bool,
    overwrite: bool,
) -> options.Outcome:
    """Turn par/tim pairs, pickles or HDF5 pulsars into feather files.

    Each PATH is a file or a folder. par/tim pairs need PINT, which the `pint` extra installs, and a network
    unless both --ephemeris and --clocks are given.
    """
    skipped: list[str] = []

    def skip(failure: str) -> None:
        skipped.append(failure)
        console.warn(f"skipped {failure}")

    files = convert(
        paths,
        output,
        overwrite,
        console.warn,
        ephemeris=ephemeris,
        clocks=clocks,
        skip=skip if skip_failures else None,
        ranks=world(),
        progress=console.progress,
    )
    summary = {"output": str(output), "files": [str(file) for file in files], "skipped": skipped}
    rest = f", and skipped {len(skipped)}" if skipped else ""
    return options.Outcome(summary, f"Wrote {len(files)} pulsars to {output}{rest}")
