"""The [background] and [campaign] sections."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from hpc_cgw.section import AMPLITUDE_LIMITS, Section, require_within, within

Realizations = Annotated[int, Field(ge=1, le=10_000_000)]
Strain = Annotated[float, within(-25.0, -8.0, "log10 of the strain; for noise alone use snr = [0]")]
NOISE_CHOICES = ("fit", "matched", "posterior", "true")
TAIL_DEFAULTS = {"realizations": 2000, "faps": (0.01, 1.35e-3, 2.87e-7, 1e-9)}  # with 3 and 5 sigma


class BackgroundSettings(Section):
    """The noise that every study draws, and how many noise-only realizations `background` searches."""

    realizations: Realizations = 100
    kind: Literal["noise", "scrambles", "tail"] = "noise"  # of `background`; other studies draw noise
    max_match: float = Field(0.2, ge=0.01, le=1)  # of a scramble with the true sky
    noise: str | None = None  # one of NOISE_CHOICES, or a file; None: "true" for a simulation, else "fit"
    gwb_log10_A: float | Literal["common"] | None = None  # "common": that of the common process
    gwb_gamma: float = Field(13 / 3, ge=0, le=10)
    faps: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field((0.06, 0.01), min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _defaults(cls, keys: Any) -> Any:
        return TAIL_DEFAULTS | keys if isinstance(keys, dict) and keys.get("kind") == "tail" else keys

    @field_validator("gwb_log10_A")
    @classmethod
    def _amplitude(cls, value: float | str | None) -> float | str | None:
        if isinstance(value, float):
            require_within((value, value), *AMPLITUDE_LIMITS)
        return value


class CampaignSettings(Section):
    """The amplitudes at which `campaign` injects the source of [injection]: first by SNR, then by strain."""

    realizations: Realizations = 50  # of each injection
    snr: tuple[Annotated[float, Field(ge=0, le=1e6)], ...] = ()  # 0 is noise alone
    log10_h: tuple[Strain, ...] = ()
    maximize_at_truth: bool = False  # also evaluate the true source with noise and distances maximised

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.realizations * (len(self.snr) + len(self.log10_h))

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len({*self.snr, *self.log10_h}) < len(self.snr) + len(self.log10_h):
            raise ValueError("an amplitude is listed twice; list it once and raise realizations")
        return self
