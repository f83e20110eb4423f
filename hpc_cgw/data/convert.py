"""Turn par/tim pairs and pickles into feather files."""

import os
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from hpc_cgw.data.distances import PLACEHOLDER
from hpc_cgw.data.feather import write_columns
from hpc_cgw.data.files import PICKLE_SUFFIXES, find_files, kind_of
from hpc_cgw.data.load import read_records
from hpc_cgw.data.names import listing
from hpc_cgw.data.partim import read_partim, require_pint
from hpc_cgw.data.record import Record
from hpc_cgw.data.tempo2 import ParFile, read_par
from hpc_cgw.data.timing import read_timing
from hpc_cgw.errors import InputError


def convert(
    paths: Iterable[str | Path], output: Path, overwrite: bool, warn: Callable[[str], None]
) -> list[Path]:
    """Write NAME.feather into the folder `output` for each pulsar: all of them, or on an error none."""
    files = find_files(paths, (".par", ".tim", *PICKLE_SUFFIXES))
    pairs = [(read_par(par, warn), tim) for par, tim in _pair(files, warn)]
    others = [file for file in files if kind_of(file) not in (".par", ".tim")]
    targets: dict[Path, str] = {}
    for par, _ in pairs:  # before PINT's slow work
        require_pint(par.path)
        _claim(par.name, str(par.path), output, overwrite, targets)
    with _staging(output) as staging:
        for record in (record for file in others for record in read_records(file)):
            target = _claim(record.name, record.origin, output, overwrite, targets)
            _write(record, Path(staging, target.name), warn)
        for record in _timed(pairs, warn):
            _write(record, Path(staging, f"{record.name}.feather"), warn)
        for target in targets:
            Path(staging, target.name).replace(target)
    return list(targets)


def _timed(pairs: list[tuple[ParFile, Path]], warn: Callable[[str], None]) -> Iterator[Record]:
    for par, tim in pairs:
        yield read_partim(par, tim, warn)
    if noisy := [par.name for par, _ in pairs if par.had_noise]:
        warn(f"{listing(noisy)}: noise lines of par files are not converted; set `noise` or `fit_noise`")


def _staging(output: Path) -> tempfile.TemporaryDirectory[str]:
    try:
        output.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(prefix=".convert-", dir=output)
    except OSError as error:
        raise InputError(f"{output}: cannot be written ({error.strerror}); give a writable folder") from None


def _claim(name: str, origin: str, output: Path, overwrite: bool, targets: dict[Path, str]) -> Path:
    if not re.fullmatch(r"\w[\w+\-. ]{0,100}", name):
        raise InputError(f"{origin}: the pulsar's name {name!r} cannot be a file's name; rename the pulsar")
    target = output / f"{name}.feather"
    if target in targets:
        raise InputError(f"{origin}: {name} is also in {targets[target]}; convert only one of the two")
    if os.path.isdir(target) or (os.path.lexists(target) and not overwrite):
        raise InputError(f"{target}: exists already; give another folder, or replace files with --overwrite")
    targets[target] = origin
    return target


def _pair(files: list[Path], warn: Callable[[str], None]) -> list[tuple[Path, Path]]:
    """Give each par file its tim file. Naming one of the two is enough if the other lies beside it."""
    tims = [file for file in files if kind_of(file) == ".tim"]
    pars = [file for file in files if kind_of(file) == ".par"]
    pars = pars or [tim.with_suffix(".par") for tim in tims]
    pairs = [(par, _tim_of(par, tims, alone=len(pars) == 1)) for par in pars]
    if unused := [tim.name for tim in tims if tim not in dict(pairs).values()]:
        warn(
            f"{listing(unused)}: no par file goes with these, so they count only if another tim includes them"
        )
    return pairs


def _tim_of(par: Path, tims: list[Path], alone: bool) -> Path:
    def pulsar(path: Path) -> str:
        return re.split(r"[_.]", path.name)[0]

    beside = par.with_suffix(".tim")
    for candidates in (
        [tim for tim in tims if tim == beside],
        [tim for tim in tims if tim.stem == par.stem],
        [tim for tim in tims if pulsar(tim) == pulsar(par)],
        tims if alone and len(tims) == 1 else [],
        [beside] if beside.exists() else [],
    ):
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            raise InputError(f"{par}: could go with {listing(map(str, candidates))}; name only one of them")
    raise InputError(f"{par}: has no tim file; put {beside.name} beside it, or name its tim file too")


def _write(record: Record, path: Path, warn: Callable[[str], None]) -> None:
    """Noise keys and distance are copied as they stand, so that [data] can still say how to read them."""
    notes: list[str] = []
    timing = read_timing(record, notes)
    noise, distance = record.stored_noise(), record.get("pdist")
    if record.from_fakepta:  # it draws with tnequad alone, which the feather file could not tell
        noise = {
            key: value
            for key, value in noise.items()
            if not (key.endswith("t2equad") and key.replace("t2equad", "tnequad") in noise)
        }
    metadata: dict[str, Any] = {
        "name": record.name,
        "pdist": PLACEHOLDER if distance is None else distance,
        "noisedict": noise,
    }
    parameters = record.get("fitpars")
    if isinstance(parameters, list) and len(parameters) == timing.design.shape[1]:
        metadata["fitpars"] = parameters
    try:
        write_columns(path, timing, [timing.backend_names[index] for index in timing.backend_index], metadata)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"{record.label}: its noise values or distance are not numbers; correct them"
        ) from None
    for note in notes:
        warn(f"{record.label}: {note}")
