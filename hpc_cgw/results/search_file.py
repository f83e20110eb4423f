"""The file that `search` writes: the result, and all that is needed to report on it or to repeat it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.errors import InputError
from hpc_cgw.likelihood.noise_fit import NullFit
from hpc_cgw.model.waveforms import read_source, source_arrays
from hpc_cgw.results.files import atomic_hdf5, open_hdf5, read_arrays, to_json, write_arrays
from hpc_cgw.results.migration import read_group, read_provenance
from hpc_cgw.simulation.injection import Injection
from hpc_cgw.statistics.base import SearchResult
from hpc_cgw.statistics.noise import noise_arrays, read_noise
from hpc_cgw.statistics.table import statistic

KIND = "search"
_NULL_ARRAYS = ("log_likelihood", "chi_squared", "degrees_of_freedom")
_INJECTION_ARRAYS = ("distance_kpc", "snr_paper", "snr_post_fit")
_RANKINGS = ("background", "tail")


class Timing(NamedTuple):
    """One pulsar's data as they were searched: with any injection added, and any dips taken out."""

    toas: Floats  # s
    residuals: Floats  # s
    errors: Floats  # s, before EFAC and EQUAD
    radio_mhz: Floats


@dataclass(frozen=True, eq=False)
class SearchRecord:
    """One finished search. Per-pulsar values follow the order of `result.names`."""

    result: SearchResult
    positions: Floats  # (pulsars, 3): equatorial unit vectors
    distances_kpc: Floats  # (pulsars, 2): the catalogue's mean and standard deviation
    timing: tuple[Timing, ...]
    identity: dict[str, Any]  # the settings and data checksums that decide the numbers
    metadata: dict[str, Any]  # config, seed, versions, layout, seconds, warnings, ill_fitted, red_basis
    injection: Injection | None = None  # at the search's tref
    background: dict[str, Floats] = field(default_factory=dict)  # by statistic; NaN is a failed realization
    tail: dict[str, Floats] = field(default_factory=dict)  # a tail's rows, as `Tail.to_array` gives them


def write_search(path: Path, record: SearchRecord) -> None:
    """Write the file whole, or not at all."""
    result = record.result
    with atomic_hdf5(path, KIND) as file:
        file.attrs["tref"] = result.tref
        file["identity"], file["metadata"] = to_json(record.identity), to_json(record.metadata)
        write_arrays(file.create_group("pulsars"), _pulsar_arrays(record))
        null = {name: getattr(result.null, name) for name in _NULL_ARRAYS}
        write_arrays(file.create_group("null"), null | noise_arrays(result.null.noise))
        statistics = file.create_group("statistics", track_order=True)
        for name, fit in result.statistics.items():
            write_arrays(statistics.create_group(name), fit.to_arrays())
        if (truth := record.injection) is not None:
            arrays = {name: getattr(truth, name) for name in ("p_phase", *_INJECTION_ARRAYS)}
            write_arrays(file.create_group("injection"), source_arrays(truth.source) | arrays)
        for name in _RANKINGS:
            if getattr(record, name):
                write_arrays(file.create_group(name), getattr(record, name))


def read_search(path: Path) -> SearchRecord:
    """What `write_search` wrote."""
    with open_hdf5(path) as file:
        if (kind := str(file.attrs["kind"])) != KIND:
            raise InputError(f"{path} is a {kind} file; give the result of `search`")
        pulsars, null = read_arrays(file["pulsars"]), read_arrays(file["null"])
        result = SearchResult(
            names=tuple(pulsars["names"].tolist()),
            tref=float(file.attrs["tref"]),
            null=NullFit(read_noise(null), **{name: null[name] for name in _NULL_ARRAYS}),
            statistics={
                name: statistic(name).finding.from_arrays(read_group(group))
                for name, group in file["statistics"].items()
            },
        )
        columns = (np.split(pulsars[name], np.cumsum(pulsars["toa_counts"])[:-1]) for name in Timing._fields)
        identity, metadata = read_provenance(file)
        injection = None
        if "injection" in file:
            truth = read_group(file["injection"])
            by_pulsar = (truth[name] for name in _INJECTION_ARRAYS)
            injection = Injection(read_source(truth), result.tref, pulsars["positions"], *by_pulsar)
        return SearchRecord(
            result=result,
            positions=pulsars["positions"],
            distances_kpc=pulsars["distances_kpc"],
            timing=tuple(map(Timing, *columns)),
            identity=identity,
            metadata=metadata,
            injection=injection,
            **{name: read_arrays(file[name]) for name in _RANKINGS if name in file},
        )


def _pulsar_arrays(record: SearchRecord) -> dict[str, Any]:
    return {
        "names": record.result.names,
        "positions": record.positions,
        "distances_kpc": record.distances_kpc,
        "toa_counts": [len(timing.toas) for timing in record.timing],
        **dict(zip(Timing._fields, map(np.concatenate, zip(*record.timing, strict=True)), strict=True)),
    }
