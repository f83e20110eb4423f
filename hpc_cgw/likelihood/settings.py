"""The [noise] section."""

from collections.abc import Iterable
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from hpc_cgw.constants import DEFAULT_MODES, Floats
from hpc_cgw.model.noise import FAMILIES
from hpc_cgw.model.noise.power_laws import PowerLaw
from hpc_cgw.section import AMPLITUDE_LIMITS, SLOPE_LIMITS, Range, Section, require_within

Correlations = Literal["none", "hellings-downs"]
BEYOND = np.array([[-5.0, 0.0], [2.0, 3.0]])  # how far a varied process's ranges may pass their defaults


class NoiseSettings(Section):
    """The noise that is fitted under both hypotheses, with the defaults of a simulation."""

    log10_A: Range = (-20.0, -11.0)
    gamma: Range = (0.0, 7.0)
    red_components: int | None = Field(None, ge=1, le=200)  # None: the noise dictionary's, or DEFAULT_MODES
    red_span: Literal["pulsar", "array"] | None = None  # None: "array" with a common process, else "pulsar"
    no_red_noise: tuple[str, ...] = ()  # pulsars that have none of their own
    common_log10_A: Range | None = None  # a number fixes a common red process, a pair fits it; or "none"
    common_gamma: Range = (13 / 3, 13 / 3)
    common_components: int = Field(DEFAULT_MODES, ge=1, le=200)
    common_correlations: Correlations = "none"
    vary: tuple[str, ...] = ()  # FAMILIES of power laws whose spectra `evidence` averages over
    vary_log10_A: dict[str, Range] = Field(default_factory=dict)  # by family; else `PowerLaw.PRIOR`
    vary_gamma: dict[str, Range] = Field(default_factory=dict)

    @property
    def correlated(self) -> bool:
        """Whether the common process is a gravitational-wave background."""
        return self.common_correlations != "none"

    @property
    def free_slope(self) -> bool:
        """Whether there is a common process whose slope is averaged over."""
        return self.common_log10_A is not None and self.common_gamma[1] > self.common_gamma[0]

    @property
    def varied_ranges(self) -> dict[str, Floats]:
        """(low, high) of log10_A and gamma, for each family of `vary`."""
        given = self.vary_log10_A, self.vary_gamma
        return {
            name: np.transpose(
                [own.get(name, usual) for own, usual in zip(given, FAMILIES[name].PRIOR, strict=True)]
            )
            for name in self.vary
        }

    def varied(self, processes: Iterable[PowerLaw]) -> dict[PowerLaw, Floats]:
        """Those that `vary` names, with their ranges."""
        return {one: self.varied_ranges[one.family] for one in processes if one.family in self.vary}

    @field_validator("vary")
    @classmethod
    def _families(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if unknown := [name for name in names if name not in FAMILIES]:
            raise ValueError(f"{unknown[0]!r} is no kind of process; give any of {', '.join(FAMILIES)}")
        return tuple(name for name in FAMILIES if name in names)

    @field_validator("vary_log10_A", "vary_gamma")
    @classmethod
    def _varied(cls, ranges: dict[str, Range], info: ValidationInfo) -> dict[str, Range]:
        at = int(info.field_name == "vary_gamma")
        for name, ends in ranges.items():
            if name not in info.data.get("vary", ()):
                raise ValueError(f"{name!r} is not in `vary`; add it there, or remove its range")
            usual = FAMILIES[name].PRIOR[at]
            low, high = usual + BEYOND[:, at]
            require_within(ends, low, high, f"{name} a range such as {list(usual)}")
        return ranges

    @field_validator("common_log10_A", mode="before")
    @classmethod
    def _none_in_words(cls, value: Any) -> Any:
        if isinstance(value, str) and value != "none":
            raise ValueError(f'{value!r} is not allowed; give a number, [low, high], or "none"')
        return None if value == "none" else value

    @field_validator("log10_A", "common_log10_A")
    @classmethod
    def _amplitude(cls, value: tuple[float, float] | None) -> tuple[float, float] | None:
        if value is not None:
            require_within(value, *AMPLITUDE_LIMITS)
        return value

    @field_validator("gamma", "common_gamma")
    @classmethod
    def _slope(cls, value: tuple[float, float]) -> tuple[float, float]:
        require_within(value, *SLOPE_LIMITS)
        return value

    @model_validator(mode="after")
    def _shared_basis(self) -> Self:
        if self.common_log10_A is not None and self.red_span == "pulsar":
            whose = "" if "common_log10_A" in self.model_fields_set else ", which real data have by default,"
            raise ValueError(
                f'a common process{whose} needs modes on the array\'s span; remove red_span = "pulsar", '
                'or set common_log10_A = "none" to search without one'
            )
        if self.correlated and self.common_log10_A is None:
            raise ValueError("common_correlations needs a common process; set common_log10_A = [-18, -13]")
        return self


class RealNoiseSettings(NoiseSettings):
    """The defaults of real data. Their gravitational-wave background would otherwise pass for a source."""

    common_log10_A: Range | None = (-18.0, -13.0)
    common_correlations: Correlations = "hellings-downs"

    @model_validator(mode="before")
    @classmethod
    def _no_process_has_no_correlations(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("common_log10_A", 0) in ("none", None):
            return {"common_correlations": "none", **given}
        return given
