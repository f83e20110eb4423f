"""Read and write the feather files of enterprise and discovery: one pulsar a file."""

import json
import math
import os
import re
from collections.abc import Callable
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from hpc_cgw.constants import Ints
from hpc_cgw.data.distances import PLACEHOLDER
from hpc_cgw.data.files import decoding
from hpc_cgw.data.limits import require_size
from hpc_cgw.data.noise_export import noise_dictionary
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.data.record import GEOMETRY, LazyColumns, Record, make_record, strings
from hpc_cgw.data.timing import read_timing
from hpc_cgw.errors import InputError
from hpc_cgw.text import parse_json

MAGIC = b"ARROW1"
_ROW_COLUMNS = ("toas", "stoas", "residuals", "toaerrs", "freqs")
_TEXT_COLUMNS = ("backend_flags", "telescope")


def read_feather(path: Path) -> Record:
    """The file's pulsar. A column is read only when it is asked for."""
    with decoding(path, "feather file"), pa.OSFile(str(path)) as file:
        schema = pa.ipc.open_file(file).schema
        present = set(schema.names)  # damaged names fail only once they are decoded
    metadata = _metadata(path, schema)
    design = sorted((name for name in present if re.fullmatch(r"Mmat_\d+", name)), key=lambda n: int(n[5:]))

    @cache
    def rows() -> int:
        return _read(path, [0]).num_rows

    def columns(names: list[str]) -> Any:
        require_size(str(path), rows(), len(design))
        return _read(path, [schema.get_field_index(name) for name in names])

    def matrix(names: list[str]) -> Any:
        table = columns(names)
        return np.array([_numbers(table[name]) for name in names]).T

    def text(name: str) -> list[Any]:
        return columns([name])[0].to_pylist()

    def get(attribute: str) -> Any:
        if attribute in _ROW_COLUMNS and attribute in present:
            return _numbers(columns([attribute])[attribute])
        if attribute in _TEXT_COLUMNS and attribute in present:
            return text(attribute)
        if attribute == "Mmat" and design:
            return matrix(design)
        if attribute == "flags":
            flags = (name for name in schema.names if name.startswith("flags_"))
            return LazyColumns({name.removeprefix("flags_"): partial(text, name) for name in flags})
        if attribute in GEOMETRY and present.issuperset(names := _geometry_columns(attribute)):
            return matrix(names).reshape(-1, *GEOMETRY[attribute])
        return metadata.get(attribute, metadata.get(f"_{attribute}"))

    if len(present) < len(schema.names):
        raise InputError(f"{path}: two columns have the same name; write the file again")
    return make_record(get, str(path))


def _geometry_columns(attribute: str) -> list[str]:
    return ["_".join([attribute, *map(str, index)]) for index in np.ndindex(GEOMETRY[attribute])]


def _read(path: Path, fields: list[int]) -> Any:
    """The table of these columns."""
    options = pa.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
    with decoding(path, "feather file"), pa.OSFile(str(path)) as file:
        table = pa.ipc.open_file(file, options=options).read_all()
        table.validate(full=True)
    return table


def _numbers(column: Any) -> Any:
    """The column as an array; a missing value becomes NaN."""
    if column.null_count or not pa.types.is_floating(column.type):
        return np.array(column.to_pylist(), dtype=object)
    whole = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return np.from_dlpack(whole)  # to_numpy would import pandas, which is slow to start


def _metadata(path: Path, schema: Any) -> dict[str, Any]:
    text = (schema.metadata or {}).get(b"json", b"null").decode("utf-8", "replace")
    metadata = parse_json(text, f"{path}, metadata")
    if not isinstance(metadata, dict):
        raise InputError(
            f"{path}: the feather file lacks a pulsar's `json` metadata (name, position, distance); "
            "write it with enterprise's `to_feather` or with `convert`"
        )
    return metadata


def write_feather(pulsar: Pulsar, path: Path | str) -> None:
    """Write a file that enterprise reads, and that gives this package the same pulsar and noise back."""
    names = [backend.name for backend in pulsar.noise.backends]
    extra = {"noisedict": noise_dictionary(pulsar.name, pulsar.noise), "hpc_cgw": asdict(pulsar.noise)}
    write_columns(
        Path(path),
        pulsar,
        [names[index] for index in pulsar.backend_index],
        {"name": pulsar.name, "pdist": pulsar.distance_kpc, **extra},
    )


def write_record(record: Record, path: Path, warn: Callable[[str], None]) -> None:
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
        **{key: record.get(key) for key in ("dm", "distance_kind", "ignored_terms")},
    }
    parameters = record.get("fitpars")
    if isinstance(parameters, list) and len(parameters) == timing.design.shape[1]:
        metadata["fitpars"] = parameters
    backends = [timing.backend_names[index] for index in timing.backend_index]
    try:
        write_columns(
            path, timing, backends, metadata, _carried_columns(record, timing.order, timing.stored_rows)
        )
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"{record.label}: its noise values or distance are not numbers; correct them"
        ) from None
    for note in notes:
        warn(f"{record.label}: {note}")


def _carried_columns(record: Record, order: Ints, rows: int) -> dict[str, Any]:
    """The record's flags and geometry as feather columns, with its `rows` taken in this `order`."""
    columns: dict[str, Any] = {
        f"flags_{flag}": record.flag(flag, rows)[order].tolist() for flag in record.flags()
    }
    if isinstance(stoas := record.get("stoas"), np.ndarray) and stoas.shape == (rows,):
        columns["stoas"] = stoas[order].astype(float)
    if len(sites := strings(record.get("telescope"))) == rows:
        columns["telescope"] = [sites[row] for row in order]
    for attribute in GEOMETRY:
        if (values := record.geometry(attribute, rows)) is not None:
            flat = np.ascontiguousarray(values[order].reshape(len(order), -1).T)
            columns |= dict(zip(_geometry_columns(attribute), flat, strict=True))
    return columns


def write_columns(
    path: Path,
    timing: Any,
    backends: list[str],
    metadata: dict[str, Any],
    carried: dict[str, Any] | None = None,
) -> None:
    """Write the arrays of a `Pulsar` or `Timing` atomically, with any further columns.

    `metadata` has at least name and pdist.
    """
    rows = len(timing.toas)
    design = timing.design if timing.design.shape[1] else np.zeros((rows, 1))
    unknown = np.full(rows, np.nan)  # enterprise requires ephemeris columns, and marks absent ones so too
    numbers = {
        "toas": timing.toas,
        "stoas": timing.toas,
        "toaerrs": timing.errors,
        "residuals": timing.residuals,
        "freqs": timing.radio_mhz,
        **{f"Mmat_{index}": column for index, column in enumerate(design.T)},
        **{f"sunssb_{index}": unknown for index in range(6)},
        **{f"pos_t_{index}": np.full(rows, value) for index, value in enumerate(timing.position)},
        **{f"planetssb_{planet}_{index}": unknown for planet in range(9) for index in range(6)},
    }
    columns = {name: np.ascontiguousarray(column, dtype=float) for name, column in numbers.items()}
    x, y, z = timing.position
    defaults = {
        "pos": timing.position,
        "theta": math.atan2(math.hypot(x, y), z),
        "phi": math.atan2(y, x) % math.tau,
        "_pdist": metadata["pdist"],
        "dm": None,
        "dmx": None,
        "fitpars": [f"column_{index}" for index in range(design.shape[1])],
        "setpars": [],
    }
    text = json.dumps(defaults | metadata, default=lambda value: np.asarray(value, dtype=float).tolist())
    flags = {"backend_flags": backends, "telescope": [""] * rows}
    if not any(name.startswith("flags_") for name in carried or {}):
        flags["flags_f"] = backends  # enterprise needs some flag
    _write(pa.table(columns | flags | (carried or {}), metadata={"json": text}), path)


def _write(table: Any, path: Path) -> None:
    unfinished = path.with_name(f".{path.name}.{os.getpid()}.partial")
    options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
    try:
        with open(unfinished, "wb") as file, pa.ipc.new_file(file, table.schema, options=options) as writer:
            writer.write_table(table)
        unfinished.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}); "
            "check that its folder exists, is writable and has room"
        ) from None
    finally:
        if os.path.exists(unfinished):
            unfinished.unlink()
