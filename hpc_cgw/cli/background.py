"""`background`: search noise-only realizations."""

import click

from hpc_cgw.cli import options, study
from hpc_cgw.pipeline.studies import background_study, scrambles_study


@click.command("background")
@study.takes_job("background")
def command(job: study.Job) -> options.Outcome:
    """Search noise-only realizations, or sky scrambles."""
    settings = job.config.background
    scrambled = settings.kind == "scrambles"
    output = job.output("scrambles" if scrambled else "background")
    run = job.start(job.config, settings.realizations)
    job.fill(output, (scrambles_study if scrambled else background_study)(run, job.shard), run)
    return study.outcome(output, job.console, faps=settings.faps)
