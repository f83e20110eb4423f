"""`search`: search one data set."""

from pathlib import Path

import click

from hpc_cgw.cli import options, study
from hpc_cgw.cli.console import Console
from hpc_cgw.cli.search_text import describe_search
from hpc_cgw.config.sections import Config
from hpc_cgw.pipeline.job import Job
from hpc_cgw.pipeline.summary import summarize_search


@click.command("search")
@options.takes_config
@options.writes("The result file. [default: NAME.search.h5 here, for a CONFIG called NAME.toml]")
@options.background_option
@options.prints_outcome
def command(
    console: Console,
    path: Path,
    config: Config,
    output: Path | None,
    background: Path | None,
    overwrite: bool,
) -> options.Outcome:
    """Search one data set.

    A swarm or a catalogue that is stopped continues when the same command is run again.
    """
    job = Job(config, console, path, background, overwrite)
    kind = job.kind("search")
    result = output or Path(f"{path.stem}.{kind}.h5")
    if config.candidates:
        return study.outcome(job.study(kind, result), console)
    summary = summarize_search(job.search(result)) | {"output": str(result)}
    return options.Outcome(summary, describe_search(summary))
