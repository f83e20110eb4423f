"""The [simulation] and [injection] sections. The defaults are the paper's recipe and the paper's source."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hpc_cgw.constants import DAY, DEFAULT_MODES, YEAR
from hpc_cgw.model.blocks import Ends, Parameter
from hpc_cgw.model.ranges import Ranges
from hpc_cgw.model.waveforms import parameters
from hpc_cgw.section import AMPLITUDE_LIMITS, SLOPE_LIMITS, Range, Section, within
from hpc_cgw.simulation.paper import RED_NOISE

MOST_TOAS = 200_000  # a pulsar
MOST_TOAS_IN_ALL = 10_000_000
FEWEST_EPOCHS = 20  # so that the eight timing parameters leave something to search
FIXED_BY_DATASET = ("pulsars", "sky", "red_log10_A", "red_gamma")

Seed = Annotated[int, Field(ge=0, lt=2**63)]
Components = Annotated[int, Field(ge=1, le=200)]
Amplitude = Annotated[float, within(*AMPLITUDE_LIMITS)]
Slope = Annotated[float, within(*SLOPE_LIMITS)]
Amplitudes = Annotated[Range, within(*AMPLITUDE_LIMITS)]
Slopes = Annotated[Range, within(*SLOPE_LIMITS)]
LogSeconds = Annotated[Range, within(-12, -3, "log10 of a time in seconds, such as -7")]
Snrs = Annotated[Range, within(0, 1e6, "the signal-to-noise ratio of the whole array, such as 20")]

_INJECTED: dict[str, Any] = {name: (one.injected,) * 2 for name, one in parameters().items()}


class SimulationSettings(Section):
    """An array and its noise. Each pulsar draws its own value from any range."""

    dataset: Literal["A", "B"] | None = None
    pulsars: int = Field(30, ge=1, le=1000)
    sky: Literal["lattice", "random"] = "lattice"
    span_years: float = Field(10.0, ge=0.5, le=100)
    cadence_days: float = Field(10 * YEAR / 260 / DAY, ge=0.1, le=366)
    gap_fraction: float = Field(0.25, ge=0, le=0.9)
    radio_mhz: tuple[Annotated[float, Field(ge=100, le=20_000)], ...] = Field((1400.0,), min_length=1)
    toas_per_epoch: int = Field(1, ge=1, le=1000)  # in each band
    error_us: Annotated[Range, within(1e-4, 1e3, "the TOA error in microseconds, such as 0.1")] = (0.1, 0.1)
    distance_kpc: Annotated[Range, within(0.01, 100, "a distance in kpc")] = (1.2, 1.2)
    distance_error: float = Field(0.2, ge=0, lt=1)  # as a share of the distance
    efac: Annotated[Range, within(0.01, 100, "a factor near 1")] = (1.0, 1.0)
    log10_equad: LogSeconds = (-8.0, -8.0)
    log10_ecorr: LogSeconds | None = None
    red_log10_A: Amplitudes = (-17.0, -13.0)
    red_gamma: Slopes = (1.0, 5.0)
    red_components: Components = DEFAULT_MODES
    dm_log10_A: Amplitudes | None = None
    dm_gamma: Slopes = (1.0, 5.0)
    dm_components: Components = DEFAULT_MODES
    common_log10_A: Amplitude | None = None
    common_gamma: Slope = 13 / 3
    gwb_log10_A: Amplitude | None = None
    gwb_gamma: Slope = 13 / 3
    array_seed: Seed = 0
    noise_seed: Seed = 0

    @property
    def size(self) -> int:
        """The number of pulsars."""
        return len(RED_NOISE[self.dataset]) if self.dataset else self.pulsars

    @property
    def epochs(self) -> int:
        """Scheduled observations of each pulsar, before gaps."""
        return math.floor(self.span_years * YEAR / (self.cadence_days * DAY) + 1e-9) + 1

    @property
    def common(self) -> tuple[float, float] | None:
        """(log10_A, gamma) of the uncorrelated common process."""
        return None if self.common_log10_A is None else (self.common_log10_A, self.common_gamma)

    @property
    def gwb(self) -> tuple[float, float] | None:
        """(log10_A, gamma) of the Hellings-Downs background."""
        return None if self.gwb_log10_A is None else (self.gwb_log10_A, self.gwb_gamma)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in FIXED_BY_DATASET:
            if self.dataset and key in self.model_fields_set:
                raise ValueError(f'dataset = "{self.dataset}" fixes {key}; remove one of the two keys')
        if len(set(self.radio_mhz)) < len(self.radio_mhz):
            raise ValueError("radio_mhz names a band twice; use toas_per_epoch for more TOAs in a band")
        if self.log10_ecorr is not None and self.toas_per_epoch == 1:
            raise ValueError("ECORR needs epochs of several TOAs; set toas_per_epoch to 2 or more")
        if self.epochs * (1 - self.gap_fraction) < FEWEST_EPOCHS:
            raise ValueError(
                f"a pulsar would have fewer than {FEWEST_EPOCHS} epochs; "
                "raise span_years, or lower cadence_days or gap_fraction"
            )
        toas = self.epochs * len(self.radio_mhz) * self.toas_per_epoch
        if toas > MOST_TOAS:
            raise ValueError(
                f"a pulsar would have over {MOST_TOAS:,} TOAs; raise cadence_days or lower toas_per_epoch"
            )
        if toas * self.size > MOST_TOAS_IN_ALL:
            raise ValueError(
                f"the array would have {toas * self.size:,} TOAs before gaps, over the limit of "
                f"{MOST_TOAS_IN_ALL:,}; raise cadence_days, or lower pulsars or toas_per_epoch"
            )
        return self


class InjectionSettings(Ranges):
    """A source to add to the data. A parameter given as a range is drawn uniformly from it."""

    log10_h: Range | None = None
    snr: Snrs | None = None
    snr_definition: Literal["paper", "post-fit"] | None = None  # None: "paper", or "post-fit" for real data
    cos_gwtheta: Range = _INJECTED["cos_gwtheta"]
    gwphi: Range = _INJECTED["gwphi"]
    cos_inc: Range = _INJECTED["cos_inc"]
    phase0: Range = _INJECTED["phase0"]
    psi: Range = _INJECTED["psi"]
    log10_mc: Range = _INJECTED["log10_mc"]
    log10_fgw: Range = _INJECTED["log10_fgw"]
    eccentricity: Range = _INJECTED["eccentricity"]
    mass_ratio: Range = _INJECTED["mass_ratio"]
    mean_anomaly: Range = _INJECTED["mean_anomaly"]
    tref: float | None = None  # s, on the scale of the TOAs; None: 0, or the first TOA for real data
    distances: Literal["catalog", "drawn"] = "catalog"
    seed: Seed = 0

    @staticmethod
    def default(parameter: Parameter) -> Ends | None:
        return None if parameter.injected is None else (parameter.injected, parameter.injected)

    @property
    def silent(self) -> bool:
        """Whether this stands for noise alone."""
        return self.snr == (0.0, 0.0)

    def with_defaults(self, first_toa: float | None) -> Self:
        """Fill in `tref` and `snr_definition`, given real data's first TOA (s), or None if simulated."""
        tref = (first_toa or 0.0) if self.tref is None else self.tref
        definition = self.snr_definition or ("paper" if first_toa is None else "post-fit")
        return self.model_copy(update={"tref": tref, "snr_definition": definition})

    @model_validator(mode="after")
    def _one_amplitude(self) -> Self:
        if self.log10_h is not None and self.snr is not None:
            raise ValueError("log10_h and snr both set the amplitude; remove one of them")
        return self
