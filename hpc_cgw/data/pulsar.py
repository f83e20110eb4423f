"""One validated pulsar, with its noise model resolved into plain numbers."""

from dataclasses import dataclass, replace

from hpc_cgw.constants import Floats, Ints


@dataclass(frozen=True)
class Backend:
    """White noise of one observing system: variance (efac * error)^2 + equad^2, plus ecorr^2 per epoch.

    `equad` and `ecorr` are in seconds. A t2equad is stored multiplied by its EFAC.
    """

    name: str
    efac: float = 1.0
    equad: float = 0.0
    ecorr: float = 0.0


@dataclass(frozen=True)
class Process:
    """A power-law Gaussian process on the pulsar's span, in enterprise's normalisation.

    Its delay scales as (1400 MHz / radio frequency)^chromatic_index: 2 for DM, 4 for scattering.
    """

    name: str
    log10_A: float
    gamma: float
    components: int
    chromatic_index: float


@dataclass(frozen=True)
class Dip:
    """A delay -amplitude exp(-(t - start) / decay) (1400 MHz / radio)^chromatic_index after `start` (s)."""

    amplitude: float
    start: float
    decay: float
    chromatic_index: float


@dataclass(frozen=True)
class NoiseModel:
    """Everything that a search holds fixed, and what the noise dictionary says about the red noise."""

    backends: tuple[Backend, ...]
    processes: tuple[Process, ...] = ()
    dips: tuple[Dip, ...] = ()
    red: tuple[float, float] | None = None  # (log10_A, gamma); searches refit it, simulations draw from it
    red_components: int | None = None


@dataclass(frozen=True, eq=False)
class Pulsar:
    """Timing data of one pulsar, sorted by TOA."""

    name: str
    toas: Floats  # s
    residuals: Floats  # s; dips are still in them
    errors: Floats  # s
    radio_mhz: Floats
    backend_index: Ints  # into noise.backends
    design: Floats  # (TOAs, timing parameters); columns may be empty or dependent
    position: Floats  # equatorial unit vector
    distance_kpc: tuple[float, float]  # mean, standard deviation
    noise: NoiseModel
    origin: str = ""  # the file it came from, for messages
    notes: tuple[str, ...] = ()  # what the reader assumed; each is shown to the user as a warning

    def part(self, rows: slice) -> "Pulsar":
        """The same pulsar with only these TOAs."""
        by_toa = ("toas", "residuals", "errors", "radio_mhz", "backend_index", "design")
        return replace(self, **{name: getattr(self, name)[rows] for name in by_toa})
