"""`limit`: upper limits on the strain, by frequency."""

import click

from hpc_cgw.cli import options, study
from hpc_cgw.pipeline.limit import limit_config, limit_study
from hpc_cgw.studies.limit import size


@click.command("limit")
@study.takes_job("limit")
def command(job: study.Job) -> options.Outcome:
    """Set upper limits on the strain, by frequency."""
    output, rows = job.output("limit"), size(job.config.limit, job.config.analysis.source)
    run = job.start(limit_config(job.config), rows)
    job.fill(output, limit_study(run, job.shard), run)
    return study.outcome(output, job.console, confidence=job.config.limit.confidence)
