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
from hpc_cgw.errors import InputError

PATH = click.Path(path_type=Path, readable=False)  # whoever opens it gives the better message

files_argument = click.argument("files", metavar="FILE...", nargs=-1, required=True, type=PATH)
background_option = click.option(
    "--background", type=PATH, metavar="FILE", help="The result of `background`, for thresholds and p-values."
)


def takes_config(body: Callable[..., None]) -> Callable[..., None]:
    """Add CONFIG and --set to a command that takes the file's `path` and its `config`."""
    from hpc_cgw.config.load import load_config  # here, so that the other commands start without it

    @click.argument("path", metavar="CONFIG", type=PATH)
    @click.option(
        "--set",
        "overrides",
        multiple=True,
        metavar="SECTION.KEY=VALUE",
        help="Override a key of the configuration with a TOML value; an empty value removes it. Repeatable.",
    )
    @functools.wraps(body)
    def command(path: Path, overrides: tuple[str, ...], **options: Any) -> None:
        config = load_config(path, overrides)
        try:
            body(path=path, config=config, **options)
        except InputError as error:
            if str(error).startswith("["):  # it names a section, but not the file
                raise InputError(f"{path}: {error}") from None
            raise

    return command


def writes(description: str, required: bool = False) -> Callable[..., Any]:
    """Add --output, with this command's description of it, and --overwrite."""
    output = click.option("--output", "-o", type=PATH, required=required, help=description)
    overwrite = click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
    return lambda body: output(overwrite(body))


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
