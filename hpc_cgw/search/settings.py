"""The [source], [noise], [search], [swarm] and [evidence] sections: everything that defines a search."""

import math
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from hpc_cgw.constants import Floats
from hpc_cgw.likelihood.settings import NoiseSettings
from hpc_cgw.model.source import SOURCE_LIMITS, Source
from hpc_cgw.model.waveforms import CIRCULAR, ECCENTRIC, Waveform
from hpc_cgw.search.evidence_settings import EvidenceSettings
from hpc_cgw.section import Range, Section, require_within

# By method, for a configuration with no `statistics` key: what a search computes, and what studies of one
# statistic (`limit`, `uncertainty`) do.
DEFAULT_STATISTICS = {"scan": ("evidence", "averaged", "glrt"), "swarm": ("glrt",)}
DEFAULT_SINGLE_STATISTIC = {"scan": "averaged", "swarm": "glrt"}


class SourceRanges(Section):
    """The search box; the defaults are the paper's."""

    cos_gwtheta: Range = (-1.0, 1.0)
    gwphi: Range = (0.0, math.tau)
    log10_h: Range = (-20.0, -10.0)
    cos_inc: Range = (-1.0, 1.0)
    phase0: Range = (0.0, math.tau)
    psi: Range = (0.0, math.tau)
    log10_mc: Range = (8.0, 10.0)
    log10_fgw: Range = (-9.0, -7.0)
    eccentricity: Range = (0.0, 0.0)
    mass_ratio: Range = (0.1, 1.0)  # this and the next matter only to eccentric sources
    mean_anomaly: Range = (0.0, math.tau)
    log10_dist: Range | None = None  # log10 of the luminosity distance in Mpc; searched in place of log10_h
    tref: float | None = None  # s, on the scale of the TOAs; None is the array's first TOA

    @field_validator(*SOURCE_LIMITS)
    @classmethod
    def _physical(cls, value: tuple[float, float], info: ValidationInfo) -> tuple[float, float]:
        require_within(value, *SOURCE_LIMITS[str(info.field_name)])
        return value

    @field_validator("log10_dist")
    @classmethod
    def _distance(cls, value: tuple[float, float] | None) -> tuple[float, float] | None:
        if value is not None:
            require_within(value, -2.0, 6.0, "log10 of the luminosity distance in Mpc, such as 2")
        return value

    @model_validator(mode="after")
    def _one_amplitude(self) -> Self:
        if self.log10_dist is not None and self.log10_h != SourceRanges.model_fields["log10_h"].default:
            raise ValueError("log10_dist and log10_h both set the amplitude; remove one of them")
        return self

    @property
    def waveform(self) -> Waveform:
        """That of its sources."""
        return ECCENTRIC if self.eccentricity[1] else CIRCULAR

    def bounds(self, names: Sequence[str] = Source._fields) -> Floats:
        """Lower and upper ends, shape (2, parameters)."""
        return np.array([getattr(self, name) for name in names]).T.copy()

    def circular(self) -> Self:
        """The same ranges, for sources without eccentricity."""
        return self.model_copy(update={"eccentricity": (0.0, 0.0)})


class SearchSettings(Section):
    """Which statistics are computed, and how."""

    method: Literal["scan", "swarm"] = "scan"
    statistics: tuple[str, ...] | None = None  # None: the method's default
    seed: int = Field(0, ge=0, lt=2**63)
    effort: float = Field(1.0, ge=0.25, le=64)
    sources: int = Field(1, ge=1, le=20)  # the most that `evidence` looks for

    @property
    def chosen(self) -> tuple[str, ...]:
        """The statistics to compute; the first decides significance."""
        return self.statistics or DEFAULT_STATISTICS[self.method]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.statistics is not None and not 0 < len(self.statistics) == len(set(self.statistics)):
            raise ValueError("statistics must name at least one statistic, and each only once")
        if self.sources > 1 and "evidence" not in self.chosen:
            raise ValueError('sources are looked for by the statistic "evidence"; add it to statistics')
        return self


class SwarmSettings(Section):
    """The paper's particle swarm."""

    particles: int = Field(40, ge=3, le=10_000)
    iterations: int = Field(2000, ge=2, le=1_000_000)
    runs: int = Field(4, ge=1, le=1000)


class Analysis(Section):
    """All five sections. Two searches of one array are comparable when these agree, the seed aside."""

    source: SourceRanges = Field(default_factory=SourceRanges)
    noise: NoiseSettings = Field(default_factory=NoiseSettings)
    search: SearchSettings = Field(default_factory=SearchSettings)
    swarm: SwarmSettings = Field(default_factory=SwarmSettings)
    evidence: EvidenceSettings = Field(default_factory=EvidenceSettings)
