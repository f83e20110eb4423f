"""Fit white noise, DM and scattering under H0, by maximum likelihood.

A grid over each power law finds its basin, since the likelihood is flat wherever an amplitude is too low to
matter; L-BFGS with analytic gradients then moves everything at once. Nothing is random.
"""

from collections.abc import Collection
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
from hpc_cgw.constants import DAY, REFERENCE_RADIO_MHZ, Floats
from hpc_cgw.data.pulsar import Backend, Process, Pulsar
from hpc_cgw.model.noise.power_laws import CHROMATIC_INDEX, PowerLaw

CHROMATIC_AMPLITUDES = (-20.0, -10.0)  # range of log10_A
MOST_COMPONENTS = 100  # of a process that the dictionary does not have
LEAST_CHROMATIC_SPREAD = 0.05  # relative; with less, a chromatic process is just more red noise
EFAC_RANGE = (0.1, 100.0)
FEW_TOAS = 10  # a backend with fewer keeps EFAC >= 1, or a chance agreement would give it a huge weight
WORTHWHILE = 0.05  # in lnL
_SPECTRUM_STEPS = np.array([0.2, 0.7])  # about one standard deviation in log10_A and gamma


def refit_noise(pulsar: Pulsar, parts: Collection[str]) -> Pulsar:
    """The pulsar with any of "white", "dm" and "scattering" fitted; red noise is fitted along with them."""
    if not parts:
        return pulsar
    processes, free, notes = _choose_processes(pulsar, parts)
    fit = _Fit(pulsar, processes, free, "white" in parts)
    fit.run()
    fitted = [
        replace(process, log10_A=float(log10_A), gamma=float(gamma))
        for process, (log10_A, gamma) in zip(processes, fit.spectra, strict=True)
    ]
    noise = replace(
        pulsar.noise,
        processes=tuple(each for index, each in enumerate(fitted) if index and not fit.is_absent(index)),
        red=(fitted[0].log10_A, fitted[0].gamma),
    )
    if "white" in parts:
        rows = zip(noise.backends, np.sqrt(fit.white).tolist(), strict=True)
        noise = replace(noise, backends=tuple(Backend(backend.name, *row) for backend, row in rows))
    return replace(pulsar, noise=noise, notes=tuple(dict.fromkeys([*pulsar.notes, *notes])))


def has_chromatic_spread(pulsar: Pulsar) -> bool:
    """Whether its radio frequencies can tell a chromatic process from red noise."""
    scaling = (REFERENCE_RADIO_MHZ / pulsar.radio_mhz) ** 2
    return bool(scaling.std() > LEAST_CHROMATIC_SPREAD * scaling.mean())


def _choose_processes(pulsar: Pulsar, parts: Collection[str]) -> tuple[list[PowerLaw], list[int], list[str]]:
    """Red noise and then the others, which of them are free, and notes for the user."""
    processes, free, notes = [red_process(pulsar), *pulsar.noise.processes], [0], []
    days = len(np.unique(pulsar.toas // DAY))
    for name, chromatic_index in CHROMATIC_INDEX.items():
        if name not in parts:
            continue
        if not has_chromatic_spread(pulsar):
            notes.append("DM and scattering are not fitted: at one radio frequency they look like red noise")
            continue
        kinds = ["dm" if each.is_dm else each.name for each in processes]
        free.append(kinds.index(name) if name in kinds else len(processes))
        if name not in kinds:
            components = max(1, min(MOST_COMPONENTS, days // 2))
            processes.append(Process(name, CHROMATIC_AMPLITUDES[0], 0.0, components, chromatic_index))
    return processes, free, notes


class _Fit:
    """The state of one maximisation.

    The optimiser moves log EFAC^2 and, for EQUAD and ECORR, log(1 + variance / typical variance), which can
    reach zero and leave it again. Each is in units of about its own standard deviation.
    """

    def __init__(self, pulsar: Pulsar, processes: list[PowerLaw], free: list[int], fit_white: bool) -> None:
        self._likelihood = NoiseLikelihood(pulsar, processes)
        self._free, self._fit_white = free, fit_white
        self.white, self.spectra = white_table(pulsar), spectrum_table(processes)
        count = len(self.white)
        self._toa_counts = np.bincount(pulsar.backend_index, minlength=count)
        epoch_counts = np.bincount(self._likelihood.epoch_backends, minlength=count)
        typical = (self._toa_counts + 1e-9) / (
            np.bincount(pulsar.backend_index, pulsar.errors**-2, count) + 1
        )
        per_epoch = typical * np.maximum(epoch_counts, 1) / np.maximum(self._toa_counts, 1)
        self._units = np.column_stack([np.ones(count), typical, per_epoch])
        self._steps = np.sqrt(2 / (np.column_stack([self._toa_counts, self._toa_counts, epoch_counts]) + 1))
        self._has_epochs = epoch_counts > 0
        if fit_white:  # the dictionary may be poor, and a result that ignores it is easier to reproduce
            self.white = self._units * [1, 0.1, 0.1]
            self.white[~self._has_epochs, 2] = 0
        self._gram = self._likelihood.gram(self.white)

    def run(self) -> None:
        """Alternate grids and local steps until the grids find nothing better."""
        for _ in range(2):
            self._scan()
        for _ in range(4):
            self._polish()
            if not self._scan():
                break

    def is_absent(self, index: int) -> bool:
        """Whether a fitted process adds nothing, so that a search need not carry it."""
        silenced = self.spectra.copy()
        silenced[index, 0] = -100
        return index in self._free and self._value(self.spectra) - self._value(silenced) < WORTHWHILE

    def _value(self, spectra: Floats) -> float:
        return self._likelihood.evaluate(self._gram, spectra)[0]

    def _scan(self) -> bool:
        improved = False
        for index in self._free:
            amplitudes = np.linspace(*(CHROMATIC_AMPLITUDES if index else RED_AMPLITUDES), 201)
            _, trial = self._likelihood.best_on_grid(self._gram, self.spectra, index, amplitudes)
            if self._value(trial) > self._value(self.spectra) + WORTHWHILE:
                self.spectra, improved = trial, True
        return improved

    def _polish(self) -> None:
        from scipy.optimize import Bounds, minimize  # slow to import, and most runs fit nothing

        box = Bounds(*self._bounds())
        start = np.clip(self._encode(self.white, self.spectra[self._free]), box.lb, box.ub)
        offset = self._objective(start, 0.0)[0]  # so that the relative tolerance is one on lnL itself
        options = {"maxiter": 300, "maxcor": 40, "ftol": 1e-8, "gtol": 3e-3}
        best = minimize(self._objective, start, (offset,), "L-BFGS-B", jac=True, bounds=box, options=options)
        self._decode(best.x)

    def _bounds(self) -> tuple[Floats, Floats]:
        lowest = self._units * [EFAC_RANGE[0] ** 2, 0, 0]
        highest = self._units * [EFAC_RANGE[1] ** 2, 1e8, 1e8]
        lowest[self._toa_counts < FEW_TOAS, 0] = 1
        highest[~self._has_epochs, 2] = 0
        ranges = np.array([(CHROMATIC_AMPLITUDES if i else RED_AMPLITUDES, GAMMA_RANGE) for i in self._free])
        return self._encode(lowest, ranges[:, :, 0]), self._encode(highest, ranges[:, :, 1])

    def _encode(self, white: Floats, spectra: Floats) -> Floats:
        moved = np.log(white / self._units + [0, 1, 1]) / self._steps if self._fit_white else []
        return np.append(spectra / _SPECTRUM_STEPS, moved)

    def _decode(self, point: Floats) -> None:
        spectra, white = np.split(point, [2 * len(self._free)])
        self.spectra[self._free] = spectra.reshape(-1, 2) * _SPECTRUM_STEPS
        if self._fit_white:
            self.white = (np.exp(white.reshape(-1, 3) * self._steps) - [0, 1, 1]) * self._units
            self._gram = self._likelihood.gram(self.white)

    def _objective(self, point: Floats, offset: float) -> tuple[float, Floats]:
        self._decode(point)
        value, by_spectra, by_white = self._likelihood.evaluate(self._gram, self.spectra, self._fit_white)
        if self._fit_white:
            by_white = by_white * (self.white + self._units * [0, 1, 1]) * self._steps
        return -value - offset, -np.append(by_spectra[self._free] * _SPECTRUM_STEPS, by_white)
