"""Whether the data prefer a common red process that the model lacks."""

import copy
import dataclasses
from collections.abc import Sequence

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.likelihood.compress import NO_COMMON, PulsarData
from hpc_cgw.likelihood.marginal import MarginalData, MarginalPulsar
from hpc_cgw.likelihood.noise_fit import with_common
from hpc_cgw.likelihood.noise_grid import NoiseGrid, Shelf
from hpc_cgw.likelihood.red import null_log_likelihood
from hpc_cgw.weights import resample

AMPLITUDES, SLOPE, MODES = (-18.0, -13.0), 13 / 3, 14  # of the process that is tried
_TRIED = np.arange(-16.0, AMPLITUDES[1] + 0.01, 0.2)
_MODELS = 64  # of a pulsar's own noise


def log_common_ratio(data: MarginalData, coordinates: Sequence[Floats]) -> float:
    """Roughly, ln of the evidence for such a process, given each own pulsar's red coordinates. Collective.

    The process lies on each pulsar's own modes.
    """
    trials = [_Trial(*pair) for pair in zip(data.pulsars, coordinates, strict=True)]
    values: list[float] = []
    for amplitude in _TRIED:
        values.append(float(data.model.gather(np.array([trial(amplitude) for trial in trials])).sum()))
        if values[-1] < max(values) - 10:
            break
    grid = np.linspace(*AMPLITUDES, 251)
    curve = np.interp(grid, [_TRIED[0] - 0.5, *_TRIED[: len(values)]], [0.0, *values], right=-np.inf)
    return float(np.logaddexp.reduce(curve) - np.log(len(grid)))


class _Trial:
    """One pulsar's ln ratio, summed over models that H0 likes and over the quieter ones that it passes by."""

    def __init__(self, pulsar: MarginalPulsar, coordinates: Floats) -> None:
        compressed = copy.copy(pulsar.grid.pulsar)
        self._data = PulsarData(compressed, pulsar.grid.red_axes @ coordinates)
        if compressed.varied:  # its processes are held
            grid = NoiseGrid(compressed, pulsar.grid.bounds, 1, Shelf())
            sheet, coordinates = grid.sheet(None), self._data.values @ grid.red_axes
        else:
            sheet = pulsar.sheet(0)
        modes = min(MODES, len(compressed.gram) // 2)
        compressed.spectrum = dataclasses.replace(compressed.basis, common_components=modes).spectrum
        terms, prior = sheet.log_terms(coordinates), sheet.shares
        posterior = np.exp(terms - terms.max())
        quieter = (np.arange(terms.shape[1]) <= terms.argmax(axis=1)[:, None]) * np.sqrt(prior)
        chances = (0.5 * posterior / posterior.sum() + 0.5 * quieter / quieter.sum()).ravel()
        picks = resample(chances, _MODELS, 0.5)
        self._laws = sheet.laws.reshape(-1, 2)[picks]
        self._log_weights = np.log(prior.ravel() / chances.clip(1e-30))[picks]
        self._without = self._log_sum(NO_COMMON)

    def __call__(self, log10_A: float) -> float:
        return self._log_sum((log10_A, SLOPE)) - self._without

    def _log_sum(self, common: tuple[float, float]) -> float:
        values = null_log_likelihood(self._data, with_common(self._laws, common))
        return float(np.logaddexp.reduce(values + self._log_weights))
