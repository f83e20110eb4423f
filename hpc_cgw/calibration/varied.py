"""Fit the spectra of some of a pulsar's processes under H0, whatever its dictionary says that they are."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hpc_cgw.calibration.likelihood import (
    GAMMA_RANGE,
    RED_AMPLITUDES,
    NoiseLikelihood,
    red_process,
    spectrum_table,
    white_table,
)
from hpc_cgw.constants import Floats
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.model.noise.power_laws import PowerLaw

SILENT = -100.0  # log10_A


def refit_spectra(pulsar: Pulsar, ranges: Mapping[PowerLaw, Floats]) -> Pulsar:
    """`ranges` are (low, high) of log10_A and gamma, for each process that is fitted.

    Red noise is fitted along with them. A grid over each finds its basin, and L-BFGS then moves them all.
    """
    if not ranges:
        return pulsar
    from scipy.optimize import Bounds, minimize  # slow to import

    processes = [red_process(pulsar), *pulsar.noise.processes]
    bounds = {processes.index(one): ends for one, ends in ranges.items()}
    bounds[0] = np.transpose([RED_AMPLITUDES, GAMMA_RANGE])
    likelihood, spectra, free = NoiseLikelihood(pulsar, processes), spectrum_table(processes), [*bounds]
    gram, spectra[free] = likelihood.gram(white_table(pulsar)), (SILENT, 0.0)
    for k in free * 2:
        low, high = bounds[k]
        amplitudes, slopes = np.linspace(low[0], high[0], 91), np.linspace(low[1], high[1], 5)
        highest, spectra = likelihood.best_on_grid(gram, spectra, k, amplitudes, slopes)

    def loss(point: Floats) -> tuple[float, Floats]:
        spectra[free] = point.reshape(-1, 2)
        value, gradient, _ = likelihood.evaluate(gram, spectra)
        return highest - value, -gradient[free].ravel()

    box = Bounds(*np.hstack([*bounds.values()]))
    best = minimize(loss, spectra[free].ravel(), (), "L-BFGS-B", True, bounds=box, options={"ftol": 1e-4})
    for k, (log10_A, gamma) in zip(free, best.x.reshape(-1, 2).tolist(), strict=True):
        processes[k] = replace(processes[k], log10_A=log10_A, gamma=gamma)
    return replace(pulsar, noise=replace(pulsar.noise, processes=tuple(processes[1:])))
