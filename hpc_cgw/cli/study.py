"""The commands that fill a study's ledger, and `merge`, which joins its shards."""

from collections.abc import Callable
from pathlib import Path

import click

from hpc_cgw.cli import options
from hpc_cgw.cli.console import Console
from hpc_cgw.cli.study_text import describe_study
from hpc_cgw.config.sections import Config
from hpc_cgw.parallel import world
from hpc_cgw.pipeline.job import Job
from hpc_cgw.pipeline.outputs import require_writable
from hpc_cgw.pipeline.summary import summarize_study, warn_of_failures
from hpc_cgw.results.ledger import Ledger, read_ledger
from hpc_cgw.results.merge import merge_shards
from hpc_cgw.results.shard import Shard


def _study(name: str, purpose: str) -> click.Command:
    """The command that runs the study `name`."""
    again = "Running it again continues the file, on any number of ranks, or extends it to more realizations."

    @click.command(name, help=f"{purpose}\n\n{again}")
    @options.takes_config
    @options.writes(
        f"The result file, which is continued if it exists. [default: NAME.{name}.h5 or "
        f"NAME.{name}.IofN.h5 here, for a CONFIG called NAME.toml]"
    )
    @click.option("--shard", metavar="I/N", help="Do only part I of N, counting from 0.")
    @options.prints_outcome
    def command(
        console: Console,
        path: Path,
        config: Config,
        output: Path | None,
        shard: str | None,
        overwrite: bool,
        background: Path | None = None,
    ) -> options.Outcome:
        part = Shard() if shard is None else Shard.parse(shard)
        job = Job(config, console, path, background, overwrite, part)
        kind, suffix = job.kind(name), f".{part.part}of{part.parts}" if part.parts > 1 else ""
        return outcome(job.study(kind, output or Path(f"{path.stem}.{kind}{suffix}.h5")), console)

    return command


background = _study(
    "background", "Search noise-only realizations, weighted ones for a far tail, or sky scrambles."
)
campaign = options.background_option(_study("campaign", "Search realizations of a list of injected signals."))
limit = _study("limit", "Set upper limits on the strain, by frequency.")
uncertainty = _study("uncertainty", "Find intervals and a sky region for the fitted source.")


@click.command()
@options.files_argument
@options.writes("The merged file.", required=True)
@options.prints_outcome
def merge(console: Console, files: tuple[Path, ...], output: Path, overwrite: bool) -> options.Outcome:
    """Join the shards of a study."""
    world().on_leader(lambda: require_writable(output))
    world().on_leader(lambda: merge_shards(files, output, overwrite))
    return outcome(lambda: read_ledger(output), console)


def outcome(read: Callable[[], Ledger], console: Console) -> options.Outcome:
    """Summarize the ledger that `read` gives on rank 0. Collective."""
    summary = world().on_leader(lambda: summarize_study(read()))
    warn_of_failures(summary["failures"], summary["total"], console)
    return options.Outcome(summary, describe_study(summary))
