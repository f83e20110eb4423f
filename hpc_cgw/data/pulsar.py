"""One validated pulsar, with its noise model resolved into plain numbers."""

from dataclasses import dataclass, field, replace
from typing import Any

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.model.noise.ecorr import SharedEcorr
from hpc_cgw.model.noise.events import Dip
from hpc_cgw.model.noise.power_laws import PowerLaw, Process
from hpc_cgw.model.noise.term import Delay, Term

__all__ = ["Backend", "Dip", "NoiseModel", "Process", "Pulsar"]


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
class NoiseModel:
    """Everything that a search holds fixed, and what the noise dictionary says about the red noise."""

    backends: tuple[Backend, ...]
    processes: tuple[PowerLaw, ...] = ()
    dips: tuple[Dip, ...] = ()
    red: tuple[float, float] | None = None  # (log10_A, gamma); searches refit it, simulations draw from it
    red_components: int | None = None
    delays: tuple[Delay, ...] = ()  # the deterministic terms other than dips
    ecorrs: tuple[SharedEcorr, ...] = ()  # those that are not one backend's

    @property
    def terms(self) -> tuple[Term, ...]:
        """All but the backends' white noise and the red noise."""
        return *self.processes, *self.dips, *self.delays, *self.ecorrs


@dataclass(frozen=True, eq=False)
class Pulsar:
    """Timing data of one pulsar, sorted by TOA."""

    name: str
    toas: Floats  # s
    residuals: Floats  # s; dips and other fixed delays are still in them
    errors: Floats  # s
    radio_mhz: Floats
    backend_index: Ints  # into noise.backends
    design: Floats  # (TOAs, timing parameters); columns may be empty or dependent
    position: Floats  # equatorial unit vector
    distance_kpc: tuple[float, float]  # mean, standard deviation
    noise: NoiseModel
    origin: str = ""  # the file it came from, for messages
    release: int = 0  # which [[data]] it is from, counting from 0
    notes: tuple[str, ...] = ()  # what the reader assumed; each is shown to the user as a warning
    distance_kind: str | None = None  # "parallax" or "dm" by its measurement; "unknown" without any
    ignored_terms: tuple[str, ...] = ()  # of its noise dictionary, which the model lacks
    columns: dict[str, Any] = field(default_factory=dict)  # a value for each TOA, for the terms that need one

    def part(self, rows: slice) -> "Pulsar":
        """The same pulsar with only these TOAs."""
        by_toa = ("toas", "residuals", "errors", "radio_mhz", "backend_index", "design")
        columns = {name: column[rows] for name, column in self.columns.items()}
        return replace(self, columns=columns, **{name: getattr(self, name)[rows] for name in by_toa})
