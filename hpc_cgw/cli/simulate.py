"""`simulate`: write a simulated array as feather files."""

from pathlib import Path

import click

from hpc_cgw.cli import options
from hpc_cgw.cli.console import Console
from hpc_cgw.cli.search_text import describe_sources
from hpc_cgw.config.sections import Config
from hpc_cgw.data.feather import write_feather
from hpc_cgw.data.names import listing
from hpc_cgw.errors import InputError
from hpc_cgw.parallel import world
from hpc_cgw.pipeline.summary import summarize_injection
from hpc_cgw.results.files import write_error
from hpc_cgw.simulation.array import quiet_pulsars
from hpc_cgw.simulation.dataset import plan_injection, simulate


@click.command("simulate")
@options.takes_config
@options.writes("The folder to write. [default: NAME.pulsars here, for a CONFIG called NAME.toml]")
@options.prints_outcome
def command(
    console: Console, path: Path, config: Config, output: Path | None, overwrite: bool
) -> options.Outcome:
    """Write a simulated array as feather files that enterprise also reads."""
    folder = output or Path(f"{path.stem}.pulsars")
    return world().on_leader(lambda: _write(config, folder, overwrite, console))


def _write(config: Config, folder: Path, overwrite: bool, console: Console) -> options.Outcome:
    if config.simulation is None:
        raise InputError("[data] is not simulated; give `simulate` a configuration with [simulation]")
    injection = plan_injection(config.simulation, config.injection) if config.injection else None
    names = tuple(pulsar.name for pulsar in quiet_pulsars(config.simulation))
    files = [folder / f"{name}.feather" for name in names]
    _prepare(folder, files, overwrite)
    for index, pulsar in enumerate(simulate(config.simulation, injection)):
        console.progress("simulate", index, len(files))
        write_feather(pulsar, files[index])
    truth, text = None, f"Wrote {len(files)} pulsars to {folder}"
    if injection is not None:
        # A search of these files reports its source at their first TOA.
        first_toa = min(float(pulsar.toas[0]) for pulsar in quiet_pulsars(config.simulation))
        tref = first_toa if config.source.tref is None else config.source.tref
        truth = summarize_injection(injection.at(tref), names)
        text = f"{describe_sources({'injected': truth}, tref)}\n\n{text}"
    return options.Outcome({"output": str(folder), "files": list(map(str, files)), "injection": truth}, text)


def _prepare(folder: Path, files: list[Path], overwrite: bool) -> None:
    """Make the folder. Other pulsars in it would be searched along with these, so they are refused."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; give --output a folder")
    if not folder.absolute().parent.is_dir():
        raise InputError(
            f"there is no folder {folder.absolute().parent}; create it, or give another --output"
        )
    present = set(folder.glob("*.feather"))
    if others := sorted(file.name for file in present - set(files)):
        raise InputError(
            f"{folder} holds other pulsars ({listing(others)}); move them, or give another --output"
        )
    if present and not overwrite:
        raise InputError(
            f"{folder} already holds pulsars; pass --overwrite to replace them, or give another --output"
        )
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise write_error(folder, error) from None
