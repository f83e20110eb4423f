"""The whole configuration: one field for each section."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from hpc_cgw.config.target import TargetSettings
from hpc_cgw.data.settings import DataSettings
from hpc_cgw.errors import InputError
from hpc_cgw.likelihood.settings import NoiseSettings, RealNoiseSettings
from hpc_cgw.parallel import ParallelSettings
from hpc_cgw.search.evidence_settings import EvidenceSettings
from hpc_cgw.search.settings import (
    DEFAULT_SINGLE_STATISTIC,
    Analysis,
    SearchSettings,
    SourceRanges,
    SwarmSettings,
)
from hpc_cgw.section import Section
from hpc_cgw.simulation.settings import FIXED_BY_DATASET, InjectionSettings, SimulationSettings
from hpc_cgw.statistics.table import STATISTICS, statistic
from hpc_cgw.studies.limit_settings import LimitSettings, UncertaintySettings
from hpc_cgw.studies.settings import BackgroundSettings, CampaignSettings


class KnownSearch(SearchSettings):
    """[search], checked against the table of statistics."""

    @field_validator("statistics")
    @classmethod
    def _computable(cls, names: tuple[str, ...] | None, info: ValidationInfo) -> tuple[str, ...] | None:
        for name in names or ():
            statistic(name).method(SearchSettings(method=info.data.get("method", "scan")))
        return names


def _as_releases(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


Releases = Annotated[tuple[DataSettings, ...], Field(min_length=1), BeforeValidator(_as_releases)]
"""[data], or each [[data]]."""


class Config(Section):
    """Every section of a configuration file. To add a section, add a field."""

    data: Releases | None = None
    simulation: SimulationSettings | None = None
    injection: InjectionSettings | None = None
    source: SourceRanges = Field(default_factory=SourceRanges)
    target: TargetSettings | None = None
    noise: NoiseSettings = Field({}, validate_default=True)  # type: ignore[assignment]
    search: KnownSearch = Field(default_factory=KnownSearch)
    swarm: SwarmSettings = Field(default_factory=SwarmSettings)
    evidence: EvidenceSettings = Field(default_factory=EvidenceSettings)
    background: BackgroundSettings = Field(default_factory=BackgroundSettings)
    campaign: CampaignSettings = Field(default_factory=CampaignSettings)
    limit: LimitSettings = Field(default_factory=LimitSettings)
    uncertainty: UncertaintySettings = Field(default_factory=UncertaintySettings)
    parallel: ParallelSettings = Field(default_factory=ParallelSettings)

    @property
    def analysis(self) -> Analysis:
        """The sections that define the search, with [target] applied."""
        source = self.target.narrow(self.source) if self.target else self.source
        return Analysis(
            source=source, noise=self.noise, search=self.search, swarm=self.swarm, evidence=self.evidence
        )

    @property
    def candidates(self) -> Path | None:
        """The table of [target] catalog, if there is one."""
        return Path(self.target.catalog) if self.target and self.target.catalog else None

    def with_statistics(self, *names: str) -> Self:
        """The configuration with these statistics in place of its own."""
        return self.model_copy(update={"search": self.search.model_copy(update={"statistics": names})})

    def with_one_statistic(self, fitting: bool = False) -> Self:
        """The configuration with only its first statistic of all, or of those `fitting` a whole source."""
        asked = self.search.statistics or (DEFAULT_SINGLE_STATISTIC[self.search.method],)
        able = [name for name, one in STATISTICS.items() if one.fits_source or not fitting]
        if (first := next((name for name in asked if name in able), None)) is None:
            raise InputError(f"[search] statistics: these fit no whole source; add one of {', '.join(able)}")
        if (waveform := self.source.waveform).key and statistic(first).uses_waveform:
            raise InputError(
                f"[source] {waveform.key}: this study injects only {waveform.plain_kind} sources; remove the "
                f"key, or take the limits and intervals that `search` gives for {waveform.kind} ones"
            )
        return self.with_statistics(first)

    def resolved(self) -> dict[str, Any]:
        """Plain values with every default filled in and [target] applied; they validate to the same run."""
        plain = self.model_copy(update={"source": self.analysis.source, "target": None})
        sections = plain.model_dump(mode="json", exclude_none=True)
        sections["search"]["statistics"] = list(self.search.chosen)
        sections["noise"].setdefault("common_log10_A", "none")
        if self.data and len(self.data) == 1:
            (sections["data"],) = sections["data"]
        if "log10_dist" in sections["source"]:
            del sections["source"]["log10_h"]
        if self.simulation and self.simulation.dataset:
            for key in FIXED_BY_DATASET:
                del sections["simulation"][key]
        return sections

    @field_validator("noise", mode="before")
    @classmethod
    def _defaults_of_the_data(cls, given: Any, info: ValidationInfo) -> Any:
        """Pulsars that are not simulated are real, be they files or live objects."""
        is_real = info.data.get("simulation") is None and not isinstance(given, NoiseSettings)
        return RealNoiseSettings.model_validate(given) if is_real else given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.data and self.simulation:
            raise ValueError("[data] and [simulation] both give the pulsars; remove one of them")
        if self.target:
            self.target.narrow(self.source)
        return self
