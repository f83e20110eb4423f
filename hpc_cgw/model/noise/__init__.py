"""The terms of a noise model beside its red noise. A new one is a class, listed in `TERMS`."""

from hpc_cgw.model.noise.ecorr import SharedEcorr
from hpc_cgw.model.noise.events import Annual, Dip, GaussianEvent
from hpc_cgw.model.noise.power_laws import BandNoise, HighFrequencyNoise, PowerLaw, Process, SystemNoise
from hpc_cgw.model.noise.solar_wind import SolarWind, SolarWindProcess
from hpc_cgw.model.noise.term import Term

# A pulsar's terms follow this order into its checksum, so a new one goes last.
TERMS: tuple[type[Term], ...] = (
    Process,
    Dip,
    HighFrequencyNoise,
    BandNoise,
    SystemNoise,
    SolarWindProcess,
    SolarWind,
    Annual,
    GaussianEvent,
    SharedEcorr,
)
FAMILIES = {name: kind for kind in TERMS if issubclass(kind, PowerLaw) for name in kind.FAMILIES}
