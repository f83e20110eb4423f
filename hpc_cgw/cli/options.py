"""The options that commands share, and the way that each prints its outcome."""

import contextlib
import functools
import json
import math
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from hpc_cgw.cli.console import Console, printable

PATH = click.Path(path_type=Path, readable=False)  # whoever opens it gives the better message

config_argument = click.argument("path", metavar="CONFIG", type=PATH)
set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="SECTION.KEY=VALUE",
    help="Override a key of the configuration with a TOML value; an empty value removes it. Repeatable.",
)
overwrite_option = click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
shard_option = click.option("--shard", metavar="I/N", help="Do only part I of N, counting from 0.")
background_option = click.option(
    "--background", type=PATH, metavar="FILE", help="The result of `background`, for thresholds and p-values."
)


def output_option(description: str, required: bool = False) -> Callable[..., Any]:
    """--output, with this command's description of it."""
    return click.option("--output", "-o", type=PATH, required=required, help=description)


class Outcome(NamedTuple):
    """What a command has to say, for a program and for a person."""

    summary: dict[str, Any]
    text: str


def prints_outcome(body: Callable[..., Outcome]) -> Callable[..., None]:
    """Add --json to a command that takes a `console` and returns an Outcome, and print that."""

    @click.option("--json", "as_json", is_flag=True, help="Print one JSON object, and nothing else.")
    @functools.wraps(body)
    def command(as_json: bool, **options: Any) -> None:
        start = time.perf_counter()
        # Whatever a library prints must not mix with the outcome.
        with contextlib.closing(Console()) as console, contextlib.redirect_stdout(sys.stderr):
            outcome = body(console=console, **options)
        summary = {"seconds": time.perf_counter() - start, "warnings": console.warnings} | outcome.summary
        click.echo(json.dumps(_strict(summary), allow_nan=False) if as_json else printable(outcome.text))

    return command


def _strict(value: Any) -> Any:
    """Plain values; JSON has no NaN or infinity, so those become null."""
    if isinstance(value, np.ndarray | np.generic):
        return _strict(value.tolist())
    if isinstance(value, dict):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
