"""`campaign`: search realizations of a list of injected signals."""

from pathlib import Path

import click

from hpc_cgw.cli import options, study
from hpc_cgw.cli.console import Console
from hpc_cgw.config.load import load_config
from hpc_cgw.parallel import world
from hpc_cgw.pipeline.outputs import require_writable
from hpc_cgw.pipeline.provenance import matching_background
from hpc_cgw.pipeline.run import naming
from hpc_cgw.pipeline.studies import campaign_study


@click.command("campaign")
@options.background_option
@study.study_options("campaign")
def command(
    console: Console,
    path: Path,
    overrides: tuple[str, ...],
    output: Path | None,
    shard: str | None,
    overwrite: bool,
    background: Path | None,
) -> options.Outcome:
    """Search realizations of a list of injected signals.

    Running it again continues the file, on any number of ranks, or extends it to more realizations.
    """
    config, part = load_config(path, overrides), study.parse_shard(shard)
    output = output or study.default_output(path, "campaign", part)
    world().on_leader(lambda: require_writable(output, [path, background]))
    with naming(path):
        run = study.start(config, len(part.numbers(config.campaign.size)), console)
        values = matching_background(background, run, scrambles_too=False)[1] if background else None
        study.fill(campaign_study(run, part), run, output, overwrite, console)
    return study.outcome(output, console, faps=config.background.faps, background=values)
