"""`uncertainty`: intervals and a sky region for a detection."""

from pathlib import Path

import click

from hpc_cgw.cli import options, study
from hpc_cgw.cli.console import Console
from hpc_cgw.config.load import load_config
from hpc_cgw.parallel import world
from hpc_cgw.pipeline.outputs import require_writable
from hpc_cgw.pipeline.run import naming
from hpc_cgw.pipeline.uncertainty import uncertainty_config, uncertainty_study


@click.command("uncertainty")
@study.study_options("uncertainty")
def command(
    console: Console,
    path: Path,
    overrides: tuple[str, ...],
    output: Path | None,
    shard: str | None,
    overwrite: bool,
) -> options.Outcome:
    """Find intervals and a sky region for the fitted source.

    Running it again continues the file, on any number of ranks, or extends it to more realizations.
    """
    config, part = load_config(path, overrides), study.parse_shard(shard)
    output = output or study.default_output(path, "uncertainty", part)
    world().on_leader(lambda: require_writable(output, [path]))
    with naming(path):
        rows = len(part.numbers(config.uncertainty.realizations))
        run = study.start(uncertainty_config(config), rows, console)
        study.fill(uncertainty_study(run, part), run, output, overwrite, console)
    return study.outcome(output, console, confidence=config.uncertainty.confidence)
