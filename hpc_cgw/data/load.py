"""From files or live objects to validated pulsars."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from hpc_cgw.constants import Floats
from hpc_cgw.data.distances import DistanceTable, read_distances, resolve_distance
from hpc_cgw.data.formats import pulsar_files, read_records
from hpc_cgw.data.limits import require_count
from hpc_cgw.data.names import aliases, listing, suggestion
from hpc_cgw.data.noise import resolve_noise
from hpc_cgw.data.noise_export import restore_exact
from hpc_cgw.data.noise_files import NoiseDictionary, flatten, read_noise
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.data.record import Record, live_record
from hpc_cgw.data.settings import DataSettings, ReadingOptions
from hpc_cgw.data.timing import read_timing, require_radio_frequencies
from hpc_cgw.errors import InputError

SAME_POSITION = math.radians(5 / 3600)  # wider than decades of proper motion
_CLUSTER_MEMBER = re.compile(r"([BJ]\d{4}[+-]\d{2,4})([A-Z]|[a-z]{2})")


def load_pulsars(settings: DataSettings) -> Iterator[Pulsar]:
    """Yield the pulsars one at a time, in the order of their files' names.

    Faults of the whole array, such as a misspelt `exclude`, are raised after the last pulsar.
    """
    files = pulsar_files(settings.pulsars)
    noise = read_noise(Path(settings.noise)) if settings.noise else None
    records = (record for file in files for record in read_records(file))
    yield from _interpret(records, listing(settings.pulsars), noise, settings)


def adopt_pulsars(
    objects: Iterable[Any], noise: Mapping[str, Any] | str | Path | None = None, **data_options: Any
) -> list[Pulsar]:
    """Copy live enterprise or fakepta pulsars. `noise` is a dictionary or path; the options are [data]'s."""
    try:
        options = ReadingOptions(**data_options)
    except ValidationError as error:
        fault = error.errors()[0]
        key = str(fault["loc"][0])
        hint = "" if key in ReadingOptions.model_fields else suggestion(key, ReadingOptions.model_fields)
        raise InputError(f"data option {key!r}: {fault['msg']}{hint}") from None
    override: NoiseDictionary | None
    if isinstance(noise, str | Path):
        override = read_noise(Path(noise))
    else:
        override = None if noise is None else flatten({"the `noise` argument": noise}, "the `noise` argument")
    listed = objects if isinstance(objects, Iterable) else [objects]
    records = (live_record(pulsar, f"pulsars[{index}]") for index, pulsar in enumerate(listed))
    return list(_interpret(records, "the pulsars given", override, options))


def _interpret(
    records: Iterable[Record], origin: str, noise: NoiseDictionary | None, options: ReadingOptions
) -> Iterator[Pulsar]:
    distances = read_distances(Path(options.distances)) if options.distances else None
    roster, seen = Roster(), []
    for record in records:
        seen.append(record.name)
        require_count(origin, len(seen))
        if record.name not in options.exclude:
            pulsar = _build(record, noise, distances, options)
            roster.add(record, pulsar.position)
            yield pulsar
    for name in options.exclude:
        if name not in seen:
            raise InputError(
                f"{origin}: `exclude` names {name!r}, which is none of the pulsars{suggestion(name, seen)}; "
                "correct or remove it"
            )
    if not roster.origins:
        raise InputError(f"{origin}: no pulsar is left to search; give some, or shorten `exclude`")
    for key, table in (("noise", noise), ("distances", distances)):
        if table and not any(table.of(name) for name in seen):
            raise InputError(
                f"{table.origin}: names none of the pulsars ({listing(seen)}); check the `{key}` path, "
                "and that each entry starts with a pulsar's name"
            )


def _build(
    record: Record, override: NoiseDictionary | None, distances: DistanceTable | None, options: ReadingOptions
) -> Pulsar:
    notes: list[str] = []
    timing = read_timing(record, notes)
    resolved = resolve_noise(record, timing, override, options, notes)
    noise, backend_index = restore_exact(resolved.model, timing.backend_index, record.get("hpc_cgw"))
    if noise.terms or {"dm", "scattering"} & set(options.fit_noise):
        require_radio_frequencies(record, timing.radio_mhz)
    distance, distance_kind = resolve_distance(record, distances, notes)
    ignored = record.ignored_terms() + resolved.ignored_terms
    return Pulsar(
        name=record.name,
        toas=timing.toas,
        residuals=timing.residuals,
        errors=timing.errors,
        radio_mhz=timing.radio_mhz,
        backend_index=backend_index,
        design=timing.design,
        position=timing.position,
        distance_kpc=distance,
        noise=noise,
        origin=record.origin,
        notes=tuple(dict.fromkeys(notes)),
        distance_kind=distance_kind,
        ignored_terms=tuple(dict.fromkeys(ignored)),
        columns=resolved.columns,
    )


class Roster:
    """The pulsars met so far. One that came twice would count its noise as a coherent signal."""

    def __init__(self) -> None:
        self.origins: dict[str, str] = {}
        self._positions = np.zeros((0, 3))

    def twins(self, name: str, position: Floats) -> list[str]:
        """The names under which this pulsar is there already."""
        names = list(self.origins)
        near = np.flatnonzero(np.linalg.norm(self._positions - position, axis=1) < SAME_POSITION)
        twins = [alias for alias in aliases(name) if alias in self.origins]
        return twins + [names[index] for index in near if not _share_a_cluster(names[index], name)]

    def add(self, record: Record, position: Floats) -> None:
        """Refuse a pulsar that is there already, under any name."""
        if twins := self.twins(record.name, position):
            remedy = "leave one file out" if twins[0] == record.name else "add one name to `exclude`"
            raise InputError(
                f"{record.label} is the same pulsar as {twins[0]} in {self.origins[twins[0]]}, by name or "
                f"position, and must not be counted twice; {remedy}"
            )
        self.enter(record.name, record.origin, position)

    def enter(self, name: str, origin: str, position: Floats) -> None:
        """Add a pulsar that has no twin."""
        self.origins[name] = origin
        self._positions = np.vstack([self._positions, position])


def _share_a_cluster(first: str, second: str) -> bool:
    """Pulsars of one globular cluster are arcseconds apart, and differ in their final letters."""
    one, other = _CLUSTER_MEMBER.fullmatch(first), _CLUSTER_MEMBER.fullmatch(second)
    return bool(one and other and one[2] != other[2])
