"""The [limit] and [uncertainty] sections."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from hpc_cgw.model.waveforms import CIRCULAR
from hpc_cgw.section import Range, Section, within

MOST_BINS = 1000
USUAL_LOG10_MC = 9.0
_MASS = CIRCULAR.parameters["log10_mc"]
Masses = Annotated[Range, within(*_MASS.limits, _MASS.meaning)]


class LimitSettings(Section):
    """The bins of `limit`. Its sources take their sky position and orientation from [source] or [target]."""

    kind: Literal["frequentist", "bayesian"] = "frequentist"
    nside: Literal[1, 2, 4, 8, 16] | None = None  # of a HEALPix map
    realizations: int = Field(128, ge=16, le=100_000)  # in each bin
    bins: int = Field(12, ge=1, le=MOST_BINS)  # even in log10_fgw
    frequencies_nhz: tuple[Annotated[float, Field(gt=0)], ...] = Field((), max_length=MOST_BINS)
    log10_mc: Masses | None = None  # None: 9, or the nearest that [source] allows
    confidence: float = Field(0.95, ge=0.6, le=0.99)

    @field_validator("frequencies_nhz")
    @classmethod
    def _rising(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(values)))

    @model_validator(mode="after")
    def _one_grid(self) -> Self:
        if self.frequencies_nhz and self.bins != LimitSettings.model_fields["bins"].default:
            raise ValueError("bins and frequencies_nhz both choose the frequencies; remove one of them")
        if self.nside and self.kind != "bayesian":
            raise ValueError('only a Bayesian limit maps the sky; add kind = "bayesian", or remove nside')
        return self

    def masses(self, searched: Range) -> Range:
        """`log10_mc`, or its default for this range of [source]."""
        return self.log10_mc or (min(max(USUAL_LOG10_MC, searched[0]), searched[1]),) * 2


class UncertaintySettings(Section):
    """How many copies of the fitted source `uncertainty` searches."""

    realizations: int = Field(200, ge=1, le=10_000_000)
    confidence: float = Field(0.9, ge=0.5, le=0.999)
