"""What every rank knows about the whole array, without holding any pulsar's design matrix."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.data.names import listing
from hpc_cgw.data.pulsar import NoiseModel, Pulsar


@dataclass(frozen=True, eq=False)
class Catalog:
    """Per-pulsar facts, in the order in which the pulsars were read."""

    names: tuple[str, ...]
    positions: Floats  # (pulsars, 3)
    distances_kpc: Floats  # (pulsars, 2): mean, standard deviation
    toa_counts: Ints
    extents: Floats  # (pulsars, 2): first and last TOA, s
    times: Floats  # the array's distinct TOAs, sorted, s
    noise: tuple[NoiseModel, ...]
    array_checksums: tuple[str, ...]  # of all but the residuals: equal for data that can share a background
    residual_checksums: tuple[str, ...]
    notes: tuple[str, ...]
    # These three hold each `Pulsar`'s own.
    distance_kinds: tuple[str | None, ...]
    ignored_terms: tuple[tuple[str, ...], ...]
    red_modes: tuple[int, ...] | None = None  # what each pulsar's noise needs, once that is measured

    @property
    def span(self) -> float:
        """Seconds from the array's first TOA to its last."""
        return float(self.times[-1] - self.times[0])


def survey(pulsars: Iterable[Pulsar]) -> Catalog:
    """Pass over the pulsars once, holding one at a time."""
    light, array_checksums, residual_checksums = [], [], []
    for pulsar in pulsars:
        fixed = (pulsar.toas, pulsar.errors, pulsar.radio_mhz, pulsar.backend_index, pulsar.design)
        array_checksums.append(
            _checksum(*fixed, pulsar.position, pulsar.distance_kpc, *_noise_numbers(pulsar))
        )
        residual_checksums.append(_checksum(pulsar.residuals))
        light.append(replace(pulsar, design=np.zeros((0, 0))))
    return Catalog(
        names=tuple(pulsar.name for pulsar in light),
        positions=np.array([pulsar.position for pulsar in light], dtype=float),
        distances_kpc=np.array([pulsar.distance_kpc for pulsar in light], dtype=float),
        toa_counts=np.array([len(pulsar.toas) for pulsar in light]),
        extents=np.array([(pulsar.toas[0], pulsar.toas[-1]) for pulsar in light]),
        times=np.unique(np.concatenate([pulsar.toas for pulsar in light])),
        noise=tuple(pulsar.noise for pulsar in light),
        array_checksums=tuple(array_checksums),
        residual_checksums=tuple(residual_checksums),
        notes=_grouped_notes(light),
        distance_kinds=tuple(pulsar.distance_kind for pulsar in light),
        ignored_terms=tuple(pulsar.ignored_terms for pulsar in light),
    )


def _grouped_notes(pulsars: list[Pulsar]) -> tuple[str, ...]:
    concerned: dict[str, list[str]] = {}
    for pulsar in pulsars:
        for note in pulsar.notes:
            concerned.setdefault(note, []).append(pulsar.name)
    return tuple(f"{listing(names)}: {note}" for note, names in concerned.items())


def _noise_numbers(pulsar: Pulsar) -> list[object]:
    white = [(b.efac, b.equad, b.ecorr) for b in pulsar.noise.backends]
    return [white, *(numbers for term in pulsar.noise.terms for numbers in term.checksummed(pulsar))]


def _checksum(*arrays: object) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f8").reshape(-1).data)
    return digest.hexdigest()
