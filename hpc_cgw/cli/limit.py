"""`limit`: upper limits on the strain, by frequency."""

from pathlib import Path

import click

from hpc_cgw.cli import options, study
from hpc_cgw.cli.console import Console
from hpc_cgw.config.load import load_config
from hpc_cgw.parallel import world
from hpc_cgw.pipeline.limit import limit_config, limit_study
from hpc_cgw.pipeline.outputs import require_writable
from hpc_cgw.pipeline.run import naming
from hpc_cgw.studies.limit import size


@click.command("limit")
@study.study_options("limit")
def command(
    console: Console,
    path: Path,
    overrides: tuple[str, ...],
    output: Path | None,
    shard: str | None,
    overwrite: bool,
) -> options.Outcome:
    """Set upper limits on the strain, by frequency.

    Running it again continues the file, on any number of ranks, or extends it to more realizations.
    """
    config, part = load_config(path, overrides), study.parse_shard(shard)
    output = output or study.default_output(path, "limit", part)
    world().on_leader(lambda: require_writable(output, [path]))
    with naming(path):
        rows = len(part.numbers(size(config.limit, config.analysis.source)))
        run = study.start(limit_config(config), rows, console)
        study.fill(limit_study(run, part), run, output, overwrite, console)
    return study.outcome(output, console, confidence=config.limit.confidence)
