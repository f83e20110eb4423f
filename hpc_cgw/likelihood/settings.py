"""The [noise] section."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from hpc_cgw.constants import DEFAULT_MODES
from hpc_cgw.section import AMPLITUDE_LIMITS, SLOPE_LIMITS, Range, Section, require_within

Correlations = Literal["none", "hellings-downs"]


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

    @property
    def correlated(self) -> bool:
        """Whether the common process is a gravitational-wave background."""
        return self.common_correlations != "none"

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
