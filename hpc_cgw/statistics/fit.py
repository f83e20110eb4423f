"""The result of a statistic that is a maximum over one source and the noise."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.model.source import Source
from hpc_cgw.statistics.base import Finding, Values, by_pulsar, read_fields, summarize_source
from hpc_cgw.statistics.dominance import dominant_pulsar
from hpc_cgw.statistics.noise import noise_arrays, read_noise, summarize_common

PER_PULSAR = ("distance_kpc", "p_phase", "snr", "terms")


class Candidate(NamedTuple):
    """One local maximum of a statistic."""

    value: float
    source: Source


@dataclass(frozen=True, eq=False)
class Fit(Finding):
    """The maximum, and each pulsar's part in it."""

    value: float
    source: Source
    noise: Noise
    terms: Floats  # each pulsar's share of `value`
    distance_kpc: Floats  # the most likely, also where they are averaged over
    p_phase: Floats  # orbital phase in [0, pi), rad; likewise
    snr: Floats  # of the fitted signal, timing model marginalised
    history: Floats  # (runs or candidates, steps): best value so far
    spectrum: Floats  # (n, 2): frequency in Hz, best value found near it; the swarm leaves it empty
    candidates: tuple[Candidate, ...]  # distinct, best first
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, finding: Finding) -> Self | None:
        """The finding, if it has every pulsar's noise, distance and phase under H1."""
        return finding if isinstance(finding, cls) else None

    def to_arrays(self) -> Values:
        arrays = super().to_arrays() | noise_arrays(self.noise)
        del arrays["noise"], arrays["waveform"]  # its sources are always circular
        return arrays | {"candidates": [(found.value, *found.source) for found in self.candidates]}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        read = read_fields(cls, arrays)
        read["source"] = Source(*arrays["source"].tolist())
        read["candidates"] = tuple(Candidate(row[0], Source(*row[1:])) for row in read["candidates"].tolist())
        return cls(**read, noise=read_noise(arrays))

    def summary(self, names: tuple[str, ...]) -> Values:
        log10_A, gamma = self.noise.red.T
        each = {name: getattr(self, name) for name in ("distance_kpc", "p_phase", "snr")}
        return super().summary(names) | {
            "snr": float(np.linalg.norm(self.snr)),
            "common": summarize_common(self.noise),
            "rests_on": (dominant_pulsar(names, self.terms) or [None])[0],
            "pulsars": by_pulsar(names, **each, term=self.terms, log10_A=log10_A, gamma=gamma),
            "candidates": [{"value": float(c.value), **summarize_source(c.source)} for c in self.candidates],
            "warnings": list(self.warnings),
        }
