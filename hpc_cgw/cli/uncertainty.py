"""`uncertainty`: intervals and a sky region for a detection."""

import click

from hpc_cgw.cli import options, study
from hpc_cgw.pipeline.uncertainty import uncertainty_config, uncertainty_study


@click.command("uncertainty")
@study.takes_job("uncertainty")
def command(job: study.Job) -> options.Outcome:
    """Find intervals and a sky region for the fitted source."""
    output, settings = job.output("uncertainty"), job.config.uncertainty
    run = job.start(uncertainty_config(job.config), settings.realizations)
    job.fill(output, uncertainty_study(run, job.shard), run)
    return study.outcome(output, job.console, confidence=settings.confidence)
