"""`campaign`: search realizations of a list of injected signals."""

from pathlib import Path

import click

from hpc_cgw.cli import options, study
from hpc_cgw.pipeline.provenance import matching_background
from hpc_cgw.pipeline.studies import campaign_study


@click.command("campaign")
@options.background_option
@study.takes_job("campaign")
def command(job: study.Job, background: Path | None) -> options.Outcome:
    """Search realizations of a list of injected signals."""
    output = job.output("campaign", background)
    run = job.start(job.config, job.config.campaign.size)
    values = matching_background(background, run, scrambles_too=False)[1] if background else None
    job.fill(output, campaign_study(run, job.shard), run)
    return study.outcome(output, job.console, faps=job.config.background.faps, background=values)
