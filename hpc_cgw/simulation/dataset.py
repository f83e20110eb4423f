"""A whole simulated data set: array, noise and source."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hpc_cgw.data.catalog import survey
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.simulation.array import quiet_pulsars
from hpc_cgw.simulation.injection import Injection, draw_injection, set_amplitude
from hpc_cgw.simulation.noise import noisy_pulsars, red_processes
from hpc_cgw.simulation.settings import InjectionSettings, SimulationSettings
from hpc_cgw.simulation.snr import both_snrs
from hpc_cgw.streams import OBSERVED, stream


def plan_injection(settings: SimulationSettings, wanted: InjectionSettings) -> Injection | None:
    """Draw the source and measure its SNRs under the array's true noise; None for `snr = 0`."""
    if wanted.silent:
        return None
    wanted = wanted.with_defaults(None)
    catalog = survey(quiet_pulsars(settings))
    generator = stream(wanted.seed, OBSERVED, 0, "injection")
    injection = draw_injection(wanted, catalog, generator)
    snrs = []
    for index, pulsar in enumerate(quiet_pulsars(settings)):
        red = red_processes(settings, pulsar, catalog.span).values()
        snrs.append(both_snrs(pulsar, red, injection.delays(index, pulsar.toas)))
    paper, post_fit = np.array(snrs).T
    return set_amplitude(injection, wanted, paper, post_fit, generator)


def simulate(
    settings: SimulationSettings, injection: Injection | None = None, realization: int = OBSERVED
) -> Iterator[Pulsar]:
    """The array's pulsars with noise and signal, one at a time, and the same on every call."""
    for index, pulsar in enumerate(noisy_pulsars(settings, realization)):
        if injection is None:
            yield pulsar
        else:
            yield replace(pulsar, residuals=pulsar.residuals + injection.delays(index, pulsar.toas))
