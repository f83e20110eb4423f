"""`background`: search noise-only realizations."""

from pathlib import Path

import click

from hpc_cgw.cli import options, study
from hpc_cgw.cli.console import Console
from hpc_cgw.config.load import load_config
from hpc_cgw.parallel import world
from hpc_cgw.pipeline.outputs import require_writable
from hpc_cgw.pipeline.run import naming
from hpc_cgw.pipeline.studies import background_study, scrambles_study


@click.command("background")
@study.study_options("background")
def command(
    console: Console,
    path: Path,
    overrides: tuple[str, ...],
    output: Path | None,
    shard: str | None,
    overwrite: bool,
) -> options.Outcome:
    """Search noise-only realizations, or sky scrambles.

    Running it again continues the file, on any number of ranks, or extends it to more realizations.
    """
    config, part = load_config(path, overrides), study.parse_shard(shard)
    scrambled = config.background.kind == "scrambles"
    output = output or study.default_output(path, "scrambles" if scrambled else "background", part)
    world().on_leader(lambda: require_writable(output, [path]))
    with naming(path):
        run = study.start(config, len(part.numbers(config.background.realizations)), console)
        study.fill(
            (scrambles_study if scrambled else background_study)(run, part), run, output, overwrite, console
        )
    return study.outcome(output, console, faps=config.background.faps)
