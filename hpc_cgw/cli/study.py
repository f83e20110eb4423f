"""What the commands that fill a ledger share: their options, their set-up, and their progress."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpc_cgw.cli import options
from hpc_cgw.cli.console import Console
from hpc_cgw.cli.study_text import describe_study
from hpc_cgw.config.load import load_config
from hpc_cgw.config.sections import Config
from hpc_cgw.parallel import world
from hpc_cgw.pipeline.array import open_array
from hpc_cgw.pipeline.outputs import require_writable
from hpc_cgw.pipeline.run import Run, naming
from hpc_cgw.pipeline.studies import Study, summarize_study
from hpc_cgw.results.ledger import read_ledger
from hpc_cgw.results.shard import Shard
from hpc_cgw.studies.runner import Progress, run_study


@dataclass(frozen=True)
class Job:
    """What the command line asks of a study. Its methods are collective."""

    console: Console
    path: Path
    config: Config
    shard: Shard
    chosen_output: Path | None
    overwrite: bool

    def output(self, kind: str, *inputs: Path | None) -> Path:
        """The file to fill, which can be written and is none of `inputs`."""
        part = f".{self.shard.part}of{self.shard.parts}" if self.shard.parts > 1 else ""
        output = self.chosen_output or Path(f"{self.path.stem}.{kind}{part}.h5")
        world().on_leader(lambda: require_writable(output, [self.path, *inputs]))
        return output

    def start(self, config: Config, rows: int) -> Run:
        """Open the array, and lay the ranks out for this shard's part of so many rows."""
        own = max(len(self.shard.numbers(rows)), 1)
        return Run(config, open_array(config, world(), self.console), world(), self.console, own)

    def fill(self, output: Path, study: Study, run: Run) -> None:
        """Compute the rows that `output` lacks."""
        announced = False

        def progress(state: Progress) -> None:
            nonlocal announced
            if not announced:
                self.console.say(f"{run.layout.plan}; {state.writer}")
                if state.resumed:
                    self.console.say(f"{output} already holds {state.resumed} of {state.total} realizations")
                announced = True
            self.console.progress(study.header.kind, state.done + state.failed, state.total)

        run_study(output, study.header, study.compute, run.layout, self.overwrite, progress)


def takes_job(kind: str) -> Callable[..., Any]:
    """Give a command CONFIG, --set, --output, --shard, --overwrite and --json, and pass it a Job."""
    shared = (
        options.config_argument,
        options.set_option,
        options.output_option(
            f"The result file, which is continued if it exists. [default: NAME.{kind}.h5 or "
            f"NAME.{kind}.IofN.h5 here, for a CONFIG called NAME.toml]"
        ),
        options.shard_option,
        options.overwrite_option,
    )

    def decorate(body: Callable[..., options.Outcome]) -> Callable[..., None]:
        @options.prints_outcome
        @functools.wraps(body)
        def command(
            console: Console,
            path: Path,
            overrides: tuple[str, ...],
            output: Path | None,
            shard: str | None,
            overwrite: bool,
            **others: Any,
        ) -> options.Outcome:
            config, part = load_config(path, overrides), Shard() if shard is None else Shard.parse(shard)
            with naming(path):
                return body(Job(console, path, config, part, output, overwrite), **others)

        command.__doc__ = (
            f"{body.__doc__}\n\nRunning it again continues the file, on any number of ranks, or extends it "
            "to more realizations."
        )
        for option in reversed(shared):
            command = option(command)
        return command

    return decorate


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
