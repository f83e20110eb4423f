"""The Python API. Under MPI, every rank makes the same calls."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hpc_cgw.config.load import load_config, validate_config
from hpc_cgw.config.sections import Config
from hpc_cgw.data.load import adopt_pulsars
from hpc_cgw.data.settings import ReadingOptions
from hpc_cgw.errors import InputError
from hpc_cgw.parallel import limit_threads, world
from hpc_cgw.pipeline.array import Array, open_array, real_array
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.outputs import require_new
from hpc_cgw.pipeline.run import Run
from hpc_cgw.pipeline.search import search
from hpc_cgw.pipeline.studies import summarize_study
from hpc_cgw.pipeline.summary import summarize_search
from hpc_cgw.results.files import read_kind
from hpc_cgw.results.ledger import Ledger, read_ledger
from hpc_cgw.results.search_file import KIND, SearchRecord, read_search

Location = str | os.PathLike[str]
Sections = Mapping[str, Mapping[str, Any]]


def run_search(
    data: Location | Iterable[Any] | None = None,
    settings: Sections | None = None,
    *,
    noise_dictionary: Mapping[str, Any] | Location | None = None,
    output: Location | None = None,
    background: Location | None = None,
    overwrite: bool = False,
) -> SearchRecord:
    """Search one data set, and write the result to `output` if that is given.

    `data` is a configuration file, or live enterprise or fakepta pulsars (which are not modified), or None
    if `settings` has a "data" or "simulation" section. `settings` is {section: {key: value}}, as in a
    configuration file, and overrides one. `noise_dictionary` goes with live pulsars.
    """
    for section, keys in (settings or {}).items():
        if not isinstance(keys, Mapping):
            raise InputError(f"settings: {section!r} is a section; give it a dictionary of its keys")
    limit_threads()
    everyone, listener = world(), Listener()
    path, background_path = (None if given is None else Path(given) for given in (output, background))
    if path is not None:
        inputs = [background_path, Path(data) if isinstance(data, str | os.PathLike) else None]
        everyone.on_leader(lambda: require_new(path, overwrite, inputs))
    if data is None or isinstance(data, str | os.PathLike):
        if noise_dictionary is not None:
            raise InputError("noise_dictionary goes with live pulsars; for files, set `noise` in [data]")
        config = _configuration(data, settings or {})
        array = open_array(config, everyone, listener)
    else:
        config, array = _adopt(data, settings or {}, noise_dictionary, listener)
    record = search(Run(config, array, everyone, listener), path, background_path, overwrite)
    for message in listener.warnings if everyone.rank == 0 else ():
        warnings.warn(message, stacklevel=2)
    return record


def read_result(path: Location) -> SearchRecord | Ledger:
    """Read the result of `search` as a SearchRecord, and that of any study as a Ledger."""
    return read_search(Path(path)) if read_kind(Path(path)) == KIND else read_ledger(Path(path))


def summarize(result: SearchRecord | Ledger) -> dict[str, Any]:
    """The plain values that the command prints with `--json`."""
    return summarize_search(result) if isinstance(result, SearchRecord) else summarize_study(result)


def _configuration(path: Location | None, settings: Sections) -> Config:
    if path is not None:
        return load_config(Path(path), sections=settings)
    config = validate_config(settings, Path.cwd(), "settings")
    if config.data is None and config.simulation is None:
        raise InputError(
            'there are no pulsars; give them, a configuration file, or a "data" or "simulation" section'
        )
    return config


def _adopt(
    objects: Iterable[Any], settings: Sections, noise: Mapping[str, Any] | Location | None, listener: Listener
) -> tuple[Config, Array]:
    options = dict(settings.get("data", {}))
    if "simulation" in settings or "pulsars" in options:
        raise InputError("settings name other pulsars than the live ones; remove simulation and data.pulsars")
    if noise is not None and "noise" in options:
        raise InputError("noise_dictionary and data.noise both give the noise; remove one of them")
    given = options.pop("noise", noise)
    config = validate_config(
        {key: keys for key, keys in settings.items() if key != "data"}, Path.cwd(), "settings"
    )
    pulsars = adopt_pulsars(objects, Path(given) if isinstance(given, os.PathLike) else given, **options)
    return config, real_array(lambda: pulsars, ReadingOptions(**options), world(), listener)
