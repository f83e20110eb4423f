"""Spinning sources as `kernels.spin` takes them."""

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.kernels import spin as kernels
from hpc_cgw.kernels.lanes import DOUBLES
from hpc_cgw.kernels.marginal import LAG, PRESENT
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.knots import Knots
from hpc_cgw.likelihood.signals import Signals, WaveTemplates
from hpc_cgw.model import spin
from hpc_cgw.model.source import COS_THETA, PHI
from hpc_cgw.model.waveform import antenna_pattern

_PATTERN, _COLUMNS = slice(-kernels.COLUMNS - 2, -kernels.COLUMNS), slice(-kernels.COLUMNS, None)


def spin_columns(sources: Floats) -> Floats:
    """(sources, the kernels' columns)."""
    (a, b), scale = spin.orientations(sources)
    frame = a.real, a.imag, b.real, b.imag, np.zeros(len(sources))
    return np.column_stack([*spin.inspirals(sources), *frame, 2 * scale.imag, -2 * scale.real])


class SpinTemplates(WaveTemplates):
    """A row ends in F+, Fx and `spin_columns`."""

    further_columns = 2 + kernels.COLUMNS

    def signals(self, array: CompressedArray, sources: Floats, pulsar_term: bool) -> Signals:
        rows, levels = super().signals(array, sources, pulsar_term)
        pattern = antenna_pattern(sources[:, COS_THETA], sources[:, PHI], array.catalog.positions[array.own])
        rows[..., _PATTERN], rows[..., _COLUMNS] = np.array(pattern[:2]).T, spin_columns(sources)
        return Signals(rows, levels)

    def delays(self, knots: Knots, level: int, rows: Floats, draws: Floats) -> Floats:
        times = np.append(knots.at(level), np.zeros(DOUBLES)) + rows[0, self.START]
        values = np.empty((*draws.shape[:2], len(times) - DOUBLES))
        pulsar = np.ascontiguousarray(np.column_stack([rows[:, _PATTERN], rows[:, LAG], rows[:, PRESENT]]))
        kernels.sample_signals(times, rows[:, _COLUMNS].copy(), pulsar, np.ascontiguousarray(draws), values)
        return values.reshape(-1, values.shape[2])
