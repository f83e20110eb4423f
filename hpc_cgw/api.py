"""The Python API. Under MPI, every rank makes the same calls."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hpc_cgw.config.load import load_config, validate_config
from hpc_cgw.config.sections import Config
from hpc_cgw.data.load import adopt_pulsars
from hpc_cgw.data.settings import ReadingOptions
from hpc_cgw.errors import InputError
from hpc_cgw.likelihood.ratio import Likelihood
from hpc_cgw.parallel import Group, ParallelSettings, limit_threads, world
from hpc_cgw.pipeline.array import real_array
from hpc_cgw.pipeline.job import Job
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.report import report
from hpc_cgw.pipeline.run import Run
from hpc_cgw.pipeline.summary import summarize_search, summarize_study, warn_of_failures
from hpc_cgw.results.files import read_kind
from hpc_cgw.results.ledger import Ledger, read_ledger
from hpc_cgw.results.search_file import KIND, SearchRecord, read_search

Location = str | os.PathLike[str]
Sections = Mapping[str, Any]  # each one's keys; "data" may be a list of such dictionaries
Data = Location | Iterable[Any] | None
NoiseDictionary = Mapping[str, Any] | Location | None


def run_search(
    data: Data = None,
    settings: Sections | None = None,
    *,
    noise_dictionary: NoiseDictionary = None,
    output: Location | None = None,
    background: Location | None = None,
    overwrite: bool = False,
) -> SearchRecord | Ledger:
    """Search one data set, and write the result to `output` if that is given.

    `data` is a configuration file, or live enterprise or fakepta pulsars (which are not modified), or None
    if `settings` has a "data" or "simulation" section. `settings` is {section: {key: value}}, as in a
    configuration file, and overrides one. `noise_dictionary` goes with live pulsars. [target] catalog makes
    the result a Ledger.
    """
    with _job(data, settings, noise_dictionary, background, overwrite) as job:
        if job.config.candidates:
            return _study(job, "search", output)
        return job.search(None if output is None else Path(output))


def run_background(
    data: Data = None,
    settings: Sections | None = None,
    *,
    noise_dictionary: NoiseDictionary = None,
    output: Location | None = None,
    overwrite: bool = False,
) -> Ledger:
    """Search noise realizations or sky scrambles. As `run_search`, but an existing `output` is continued."""
    with _job(data, settings, noise_dictionary, None, overwrite) as job:
        return _study(job, "background", output)


def run_campaign(
    data: Data = None,
    settings: Sections | None = None,
    *,
    noise_dictionary: NoiseDictionary = None,
    output: Location | None = None,
    background: Location | None = None,
    overwrite: bool = False,
) -> Ledger:
    """Search the injections of [campaign]. As `run_search`, but an existing `output` is continued."""
    with _job(data, settings, noise_dictionary, background, overwrite) as job:
        return _study(job, "campaign", output)


def run_limit(
    data: Data = None,
    settings: Sections | None = None,
    *,
    noise_dictionary: NoiseDictionary = None,
    output: Location | None = None,
    overwrite: bool = False,
) -> Ledger:
    """Set upper limits on the strain. As `run_search`, but an existing `output` is continued."""
    with _job(data, settings, noise_dictionary, None, overwrite) as job:
        return _study(job, "limit", output)


def open_likelihood(
    data: Data = None, settings: Sections | None = None, *, noise_dictionary: NoiseDictionary = None
) -> Likelihood:
    """The likelihood of the data, for sources within the band of [source]. Each rank gets all of it.

    The background that real data have by default is held at its estimate under H0.
    """
    with _job(data, settings, noise_dictionary) as job:
        config, noise = job.config.model_copy(update={"parallel": ParallelSettings()}), job.config.noise
        ranges = {key: getattr(noise, key) for key in ("common_log10_A", "common_gamma")}
        free = {key for key, ends in ranges.items() if noise.common_log10_A and ends[0] < ends[1]}
        if free & noise.model_fields_set:
            raise InputError(
                "[noise]: log_ratio needs a fixed common process; "
                "give common_log10_A and common_gamma one number each"
            )
        run = Run(config, job.opener(config, Group.alone(), job.listener), Group.alone(), job.listener)
        run.inject(required=False)
        run.warn_of_misfits()
        if free and (common := run.null.noise.common) is not None:
            held = noise.model_copy(update={"common_log10_A": (float(common[0]),) * 2})
            run = Run(config.model_copy(update={"noise": held}), run.array, Group.alone(), job.listener)
        return Likelihood(run.problem.likelihood, run.problem.box.high)


def write_report(
    files: Location | Iterable[Location], output: Location | None = None, *, overwrite: bool = False
) -> Path:
    """Write the report on result files, and return its page. `output` is a folder, or a page's name."""
    paths = [Path(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
    with _listening() as listener:
        return Path(report(paths, None if output is None else Path(output), overwrite, listener)["page"])


def read_result(path: Location) -> SearchRecord | Ledger:
    """Read the result of `search` as a SearchRecord, and that of any study as a Ledger."""
    return read_search(Path(path)) if read_kind(Path(path)) == KIND else read_ledger(Path(path))


def summarize(result: SearchRecord | Ledger) -> dict[str, Any]:
    """The plain values that the command prints with `--json`."""
    return summarize_search(result) if isinstance(result, SearchRecord) else summarize_study(result)


@contextmanager
def _listening(depth: int = 4) -> Iterator[Listener]:
    yield (listener := Listener())
    for message in listener.warnings if world().rank == 0 else ():
        warnings.warn(message, stacklevel=depth)  # at the user's call


@contextmanager
def _job(
    data: Data,
    settings: Sections | None,
    noise: NoiseDictionary,
    background: Location | None = None,
    overwrite: bool = False,
) -> Iterator[Job]:
    for section, keys in (settings := settings or {}).items():
        tables = keys if section == "data" and isinstance(keys, list | tuple) else [keys]
        if not all(isinstance(table, Mapping) for table in tables):
            raise InputError(f"settings: {section!r} is a section; give it a dictionary of its keys")
    limit_threads()
    with _listening(6) as listener:
        if data is None or isinstance(data, str | os.PathLike):
            if noise is not None:
                raise InputError("noise_dictionary goes with live pulsars; for files, set `noise` in [data]")
            job = Job(_configuration(data, settings), listener, None if data is None else Path(data))
        else:
            job = _adopt(data, settings, noise, listener)
        yield replace(job, background=None if background is None else Path(background), overwrite=overwrite)


def _study(job: Job, command: str, output: Location | None) -> Ledger:
    with ExitStack() as stack:
        if output is None:
            beside = "." if world().size > 1 else None  # other nodes do not see this one's temporary folder
            folder = world().on_leader(lambda: stack.enter_context(TemporaryDirectory(dir=beside)))
            output = Path(folder, f"{command}.h5")
        ledger = world().on_leader(job.study(job.kind(command), Path(output)))
    warn_of_failures(ledger.failures, len(ledger.rows), job.listener)
    return ledger


def _configuration(path: Location | None, settings: Sections) -> Config:
    if path is not None:
        return load_config(Path(path), sections=settings)
    config = validate_config(settings, Path.cwd(), "settings")
    if config.data is None and config.simulation is None:
        raise InputError(
            'there are no pulsars; give them, a configuration file, or a "data" or "simulation" section'
        )
    return config


def _adopt(objects: Iterable[Any], settings: Sections, noise: NoiseDictionary, listener: Listener) -> Job:
    if not isinstance(settings.get("data", {}), Mapping):
        raise InputError('settings: live pulsars are one release; give "data" one dictionary, not a list')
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
    reading = [ReadingOptions(**options)]
    return Job(
        config,
        listener,
        opener=lambda own, group, heard: real_array(lambda: pulsars, reading, own.noise, group, heard),
    )
