"""What the coverage studies share: a simulated array, and a ledger with one row for each trial."""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from hpc_cgw.config.load import load_config
from hpc_cgw.parallel import world
from hpc_cgw.pipeline.array import open_array
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.noise import drawn_noise
from hpc_cgw.pipeline.run import Run
from hpc_cgw.pipeline.studies import study_header
from hpc_cgw.results.ledger import read_ledger
from hpc_cgw.results.shard import Shard
from hpc_cgw.studies.runner import Compute, run_study
from hpc_cgw.studies.significance import binomial_interval

CONFIG = Path(__file__).with_name("coverage.toml")


def parser(description: str | None, trials: int) -> argparse.ArgumentParser:
    """The options that every study takes."""
    options = argparse.ArgumentParser(description=description)
    options.add_argument("output", type=Path, help="continued, or extended, if it exists")
    options.add_argument("--trials", type=int, default=trials)
    options.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE")
    options.add_argument("--summary", action="store_true", help="only summarize the trials that are done")
    return options


def start(arguments: argparse.Namespace, overrides: Iterable[str]) -> Run:
    """The array, with the study's overrides and then the user's."""
    config, listener = load_config(CONFIG, [*overrides, *arguments.set]), Listener()
    return Run(config, open_array(config, world(), listener), world(), listener, arguments.trials)


def fill(
    run: Run, arguments: argparse.Namespace, columns: np.dtype, compute: Compute, design: dict[str, Any]
) -> None:
    """Compute the trials that the output lacks."""
    identity = {"injection": run.injection_settings.model_dump(mode="json"), "design": design}
    header = study_header(run, "coverage", columns, arguments.trials, Shard(), drawn_noise(run), identity)
    if not arguments.summary:
        run_study(arguments.output, header, compute, run.layout)


def report(path: Path, describe: Callable[[np.ndarray], None]) -> None:
    """Describe the finished trials, on one rank. Collective."""

    def show() -> None:
        ledger = read_ledger(path)
        print(
            f"{ledger.done.sum()} of {len(ledger.rows)} trials are done; failed: {ledger.failures or 'none'}"
        )
        describe(ledger.rows[ledger.done])

    world().on_leader(show)


def judge(label: str, covered: list[bool], stated: float) -> None:
    """Print a coverage with its 95% interval, and whether that falls short of the stated one."""
    count, total = sum(covered), len(covered)
    low, high = binomial_interval(count, total, 0.95)
    verdict = "ok" if high >= stated else "TOO LOW"
    print(f"{label:<28} {count:4d} of {total} = {count / total:.3f} [{low:.3f}, {high:.3f}]  {verdict}")
