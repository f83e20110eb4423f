"""The whole configuration: one field for each section."""

from typing import Any, Self

from pydantic import Field, model_validator

from hpc_cgw.config.target import TargetSettings
from hpc_cgw.data.settings import DataSettings
from hpc_cgw.parallel import ParallelSettings
from hpc_cgw.search.settings import Analysis, NoiseSettings, SearchSettings, SourceRanges, SwarmSettings
from hpc_cgw.section import Section
from hpc_cgw.simulation.settings import FIXED_BY_DATASET, InjectionSettings, SimulationSettings
from hpc_cgw.studies.limit_settings import LimitSettings, UncertaintySettings
from hpc_cgw.studies.settings import BackgroundSettings, CampaignSettings


class Config(Section):
    """Every section of a configuration file. To add a section, add a field."""

    data: DataSettings | None = None
    simulation: SimulationSettings | None = None
    injection: InjectionSettings | None = None
    source: SourceRanges = Field(default_factory=SourceRanges)
    target: TargetSettings | None = None
    noise: NoiseSettings = Field(default_factory=NoiseSettings)
    search: SearchSettings = Field(default_factory=SearchSettings)
    swarm: SwarmSettings = Field(default_factory=SwarmSettings)
    background: BackgroundSettings = Field(default_factory=BackgroundSettings)
    campaign: CampaignSettings = Field(default_factory=CampaignSettings)
    limit: LimitSettings = Field(default_factory=LimitSettings)
    uncertainty: UncertaintySettings = Field(default_factory=UncertaintySettings)
    parallel: ParallelSettings = Field(default_factory=ParallelSettings)

    @property
    def analysis(self) -> Analysis:
        """The sections that define the search, with [target] applied."""
        source = self.target.narrow(self.source) if self.target else self.source
        return Analysis(source=source, noise=self.noise, search=self.search, swarm=self.swarm)

    def resolved(self) -> dict[str, Any]:
        """Plain values with every default filled in and [target] applied; they validate to the same run."""
        plain = self.model_copy(update={"source": self.analysis.source, "target": None})
        sections = plain.model_dump(mode="json", exclude_none=True)
        sections["search"]["statistics"] = list(self.search.chosen)
        if "log10_dist" in sections["source"]:
            del sections["source"]["log10_h"]
        if self.simulation and self.simulation.dataset:
            for key in FIXED_BY_DATASET:
                del sections["simulation"][key]
        return sections

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.data and self.simulation:
            raise ValueError("[data] and [simulation] both give the pulsars; remove one of them")
        if self.target:
            self.target.narrow(self.source)
        return self
