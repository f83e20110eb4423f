"""`example`: write an example configuration."""

import shlex
from importlib import resources
from pathlib import Path

import click

from hpc_cgw.cli import options
from hpc_cgw.cli.console import Console
from hpc_cgw.parallel import world
from hpc_cgw.pipeline.outputs import require_new


@click.command("example")
@options.writes("The file to write. [default: example.toml]")
@options.prints_outcome
def command(console: Console, output: Path | None, overwrite: bool) -> options.Outcome:
    """Write an example configuration, ready to search."""
    path = output or Path("example.toml")

    def write() -> None:
        require_new(path, overwrite)
        path.write_bytes(resources.files("hpc_cgw.config").joinpath("example.toml").read_bytes())

    world().on_leader(write)
    return options.Outcome(
        {"output": str(path)}, f"Wrote {path}. Next: hpc-cgw search {shlex.quote(str(path))}"
    )
