"""Choose a source, and set its amplitude."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpc_cgw.constants import YEAR, Floats
from hpc_cgw.data.catalog import Catalog
from hpc_cgw.errors import InputError
from hpc_cgw.model.source import LOG_H
from hpc_cgw.model.waveforms import CIRCULAR, AnySource, signal, waveform_of
from hpc_cgw.simulation.settings import InjectionSettings

TRIAL_LOG10_H = -15.0  # the strain at which an SNR is measured before it is scaled
MOST_DRAWS = 10_000
NEAREST_SHARE = 0.01  # a drawn distance is at least this share of the catalogue's


@dataclass(frozen=True, eq=False)
class Injection:
    """A source in an array. Each pulsar term has the phase that the pulsar's distance gives."""

    source: AnySource
    tref: float  # s, on the scale of the TOAs
    positions: Floats  # (pulsars, 3)
    distance_kpc: Floats
    snr_paper: Floats  # per pulsar, with no timing model in the inner product; NaN until measured
    snr_post_fit: Floats  # per pulsar, timing model marginalised; likewise

    @property
    def p_phase(self) -> Floats:
        """Each pulsar term's orbital phase offset (rad) at `tref`."""
        pulsars = zip(self.positions, self.distance_kpc, strict=True)
        return np.array(
            [waveform_of(self.source).physical_pulsar_phase(self.source, *pulsar) for pulsar in pulsars]
        )

    def at(self, tref: float) -> "Injection":
        """The same signal, with its parameters given at `tref` (s) and its angles folded as a fit's are."""
        source = waveform_of(self.source).shift_tref(self.source, tref - self.tref)
        return replace(self, source=source.folded(), tref=tref)

    def delays(self, index: int, toas: Floats) -> Floats:
        """The signal (s) in one pulsar at `toas` (s)."""
        return signal(self.source, toas - self.tref, self.positions[index], self.distance_kpc[index])


def draw_injection(
    settings: InjectionSettings, catalog: Catalog, generator: np.random.Generator
) -> Injection:
    """Draw a source that outlives the data, and the true distances. `set_amplitude` completes it."""
    if settings.log10_h is None and settings.snr is None:
        raise InputError("[injection] has no amplitude; set log10_h or snr")
    tref = settings.tref or 0.0
    source = _draw_source(settings, float(catalog.times[-1]) - tref, generator)
    mean, error = catalog.distances_kpc.T
    drawn = generator.uniform(np.maximum(mean - error, NEAREST_SHARE * mean), mean + error)
    unknown = np.full(len(mean), np.nan)
    distances = drawn if settings.distances == "drawn" else mean.copy()
    return Injection(source, tref, catalog.positions, distances, unknown, unknown)


def set_amplitude(
    injection: Injection,
    settings: InjectionSettings,
    snr_paper: Floats,
    snr_post_fit: Floats,
    generator: np.random.Generator,
) -> Injection:
    """Record each pulsar's SNRs, measured at the drawn strain, and scale to the SNR asked for, if any."""
    factor = 1.0
    if settings.snr is not None:
        measured = float(np.linalg.norm(snr_post_fit if settings.snr_definition == "post-fit" else snr_paper))
        if not measured > 0:
            raise InputError("[injection] snr: the array has no response to this source; move it on the sky")
        factor = generator.uniform(*settings.snr) / measured
    source = injection.source._replace(log10_h=injection.source.log10_h + math.log10(factor))
    return replace(injection, source=source, snr_paper=factor * snr_paper, snr_post_fit=factor * snr_post_fit)


def _draw_source(settings: InjectionSettings, duration: float, generator: np.random.Generator) -> AnySource:
    waveform = settings.waveform
    low, high = settings.bounds(waveform.SOURCE._fields)
    if settings.log10_h is None:
        low[LOG_H] = high[LOG_H] = TRIAL_LOG10_H
    for _ in range(MOST_DRAWS if CIRCULAR.lasts(low, duration) else 0):
        if waveform.lasts(source := low + (high - low) * generator.random(len(low)), duration):
            return waveform.SOURCE(*source.tolist())
    longest = float(waveform.lifetime(low))
    raise InputError(
        f"[injection]: the source {waveform.END} within {longest / YEAR:.3g} years of tref, and the last TOA "
        f"is {duration / YEAR:.3g} years after it; lower log10_mc or log10_fgw"
    )
