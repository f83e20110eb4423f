"""The guide for spinning sources: the circular tables, looked up as `kernels.spin_steering` does."""

import math
from typing import Any

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.kernels import spin
from hpc_cgw.kernels import spin_steering as kernels
from hpc_cgw.kernels.lanes import DOUBLES, padded
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.spin_templates import spin_columns
from hpc_cgw.likelihood.tables import UNIT
from hpc_cgw.model.source import COS_INC, LOG_F, LOG_H, LOG_MC, PHASE, PSI, SOURCE_SIZE
from hpc_cgw.model.spin import SPIN_PHASE
from hpc_cgw.model.waveform import Complexes, chirp_phase, time_to_merger
from hpc_cgw.search.sampler.circular import CircularGuide
from hpc_cgw.search.sampler.steps import View


class SpinView(View):
    """Its circular sources match the spinning ones at mid-span."""

    def __init__(self, array: CompressedArray, sources: Floats) -> None:
        columns = np.empty((len(sources), kernels.COLUMNS))
        columns[:, : spin.COLUMNS], columns[:, kernels.MIDDLE] = spin_columns(sources), array.tref_to_middle
        columns[:, kernels.SCALE] = np.hypot(columns[:, spin.REAL], columns[:, spin.IMAGINARY]) / UNIT
        kernels.trace(columns, histories := np.empty((len(sources), kernels.FRAMES, spin.FRAME_SIZE)))
        self._spins = columns, histories.reshape(len(sources), -1)
        super().__init__(array, _matched(array, sources, columns, histories[:, 0]))

    def polarisations(self, times: Floats) -> Complexes:
        parts = np.empty((2, 2, len(self.circular), padded(len(times), DOUBLES)))
        kernels.polarisations(np.resize(times, parts.shape[3]), self._spins, parts)
        return (parts[:, 0] + 1j * parts[:, 1])[..., : len(times)]

    def _log_ratios(self, rows: Floats, *arguments: Any) -> None:
        kernels.log_ratios(rows, self._spins, *arguments)

    def _draw(self, rows: Floats, *arguments: Any) -> None:
        kernels.draw_pulsar_terms(rows, self._spins, *arguments)


def _matched(array: CompressedArray, sources: Floats, columns: Floats, frames: Floats) -> Floats:
    """Circular sources with the same amplitudes, frequency and rate of chirp at mid-span."""
    size, seconds, out = 1 + columns[:, kernels.AGE], array.tref_to_middle, sources[:, :SOURCE_SIZE].copy()
    left = columns[:, spin.TIMESCALE] * size**8 * columns[:, kernels.SLOWNESS]
    lifetime = seconds + (left := np.maximum(left, 1.001 * max(array.knots.half_span, -seconds)))
    decades = np.log10((left / lifetime) ** 0.125 / size)
    out[:, LOG_F] += 3 * decades
    out[:, LOG_H] += 2 * decades
    out[:, LOG_MC] = 0.6 * np.log10(time_to_merger(0.0, out[:, LOG_F]) / lifetime)
    a, b = frames[:, 0] + 1j * frames[:, 1], frames[:, 2] + 1j * frames[:, 3]
    out[:, COS_INC], out[:, PSI] = np.abs(a) ** 2 - np.abs(b) ** 2, np.angle(a) - np.angle(b)
    out[:, PHASE] += 2 * (np.angle(a) + np.angle(b) - frames[:, 4] - sources[:, SPIN_PHASE])
    gained = chirp_phase(seconds, math.tau * 10 ** out[:, LOG_F], lifetime)[1]
    out[:, PHASE] += columns[:, kernels.GAINED] - gained
    return out


class SpinGuide(CircularGuide):
    """Its first draws are those of circular sources, with spins from the prior."""

    view = SpinView
