"""The [source], [noise], [search], [swarm] and [evidence] sections: everything that defines a search."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hpc_cgw.likelihood.settings import NoiseSettings
from hpc_cgw.model.blocks import Ends, Parameter
from hpc_cgw.model.ranges import Ranges
from hpc_cgw.model.waveforms import parameters
from hpc_cgw.search.evidence_settings import EvidenceSettings
from hpc_cgw.section import Range, Section, within

# By method, for a configuration with no `statistics` key: what a search computes, and what studies of one
# statistic (`limit`, `uncertainty`) do.
DEFAULT_STATISTICS = {"scan": ("evidence", "averaged", "glrt"), "swarm": ("glrt",)}
DEFAULT_SINGLE_STATISTIC = {"scan": "averaged", "swarm": "glrt"}

_SEARCHED: dict[str, Any] = {name: one.searched for name, one in parameters().items()}
Distances = Annotated[Range, within(-2.0, 6.0, "log10 of the luminosity distance in Mpc, such as 2")]


class SourceRanges(Ranges):
    """The search box; the defaults are the paper's."""

    cos_gwtheta: Range = _SEARCHED["cos_gwtheta"]
    gwphi: Range = _SEARCHED["gwphi"]
    log10_h: Range = _SEARCHED["log10_h"]
    cos_inc: Range = _SEARCHED["cos_inc"]
    phase0: Range = _SEARCHED["phase0"]
    psi: Range = _SEARCHED["psi"]
    log10_mc: Range = _SEARCHED["log10_mc"]
    log10_fgw: Range = _SEARCHED["log10_fgw"]
    eccentricity: Range = _SEARCHED["eccentricity"]
    mass_ratio: Range = _SEARCHED["mass_ratio"]
    mean_anomaly: Range = _SEARCHED["mean_anomaly"]
    log10_dist: Distances | None = None  # searched in place of log10_h
    tref: float | None = None  # s, on the scale of the TOAs; None is the array's first TOA

    @staticmethod
    def default(parameter: Parameter) -> Ends | None:
        return parameter.searched

    @model_validator(mode="after")
    def _one_amplitude(self) -> Self:
        if self.log10_dist is not None and self.log10_h != SourceRanges.model_fields["log10_h"].default:
            raise ValueError("log10_dist and log10_h both set the amplitude; remove one of them")
        return self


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
