"""What the commands that fill a ledger share: their options, their set-up, and their progress."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from hpc_cgw.cli import options
from hpc_cgw.cli.console import Console
from hpc_cgw.cli.study_text import describe_study
from hpc_cgw.config.sections import Config
from hpc_cgw.parallel import world
from hpc_cgw.pipeline.array import open_array
from hpc_cgw.pipeline.run import Run
from hpc_cgw.pipeline.studies import Study, summarize_study
from hpc_cgw.results.ledger import read_ledger
from hpc_cgw.results.shard import Shard
from hpc_cgw.studies.runner import Progress, run_study


def study_options(kind: str) -> Callable[..., Any]:
    """CONFIG, --set, --output, --shard, --overwrite and --json."""
    output = options.output_option(
        f"The result file, which is continued if it exists. [default: NAME.{kind}.h5 or NAME.{kind}.IofN.h5 "
        "here, for a CONFIG called NAME.toml]"
    )
    shared = (
        options.config_argument,
        options.set_option,
        output,
        options.shard_option,
        options.overwrite_option,
    )

    def decorate(body: Callable[..., options.Outcome]) -> Callable[..., None]:
        command = options.prints_outcome(body)
        for option in reversed(shared):
            command = option(command)
        return command

    return decorate


def parse_shard(text: str | None) -> Shard:
    """The value of --shard."""
    return Shard() if text is None else Shard.parse(text)


def default_output(config_path: Path, kind: str, shard: Shard) -> Path:
    """A file in the working directory, named after the configuration."""
    part = f".{shard.part}of{shard.parts}" if shard.parts > 1 else ""
    return Path(f"{config_path.stem}.{kind}{part}.h5")


def start(config: Config, rows: int, console: Console) -> Run:
    """Open the array, and lay the ranks out for so many rows."""
    return Run(config, open_array(config, world(), console), world(), console, max(rows, 1))


def fill(study: Study, run: Run, output: Path, overwrite: bool, console: Console) -> None:
    """Compute the rows that `output` lacks."""
    announced = False

    def progress(state: Progress) -> None:
        nonlocal announced
        if not announced:
            console.say(f"{run.layout.plan}; {state.writer}")
            if state.resumed:
                console.say(f"{output} already holds {state.resumed} of {state.total} realizations")
            announced = True
        console.progress(study.header.kind, state.done + state.failed, state.total)

    run_study(output, study.header, study.compute, run.layout, overwrite, progress)


def outcome(output: Path, console: Console, **choices: Any) -> options.Outcome:
    """Summarize a ledger; `choices` are those of `summarize_study`. Collective."""
    summary = world().on_leader(lambda: summarize_study(read_ledger(output), **choices))
    if failures := summary["failures"]:
        row, message = next(iter(failures.items()))
        console.warn(
            f"{len(failures)} of {summary['total']} realizations failed, and count against a detection; "
            f"running the study again retries them. The first is row {row}: {message}"
        )
    return options.Outcome(summary, describe_study(summary))
