"""The exact statistics for one source, with each pulsar's phase and distance maximised or averaged.

`FixedNoise` varies the source and gives analytic gradients; `FixedSource` varies one pulsar's noise.
"""

from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import KPC, Floats
from hpc_cgw.kernels import distance
from hpc_cgw.kernels.profile import VALUE, Chirp, by_noise, gradients, white_parts
from hpc_cgw.likelihood.compress import ArrayData, CompressedArray, PulsarData
from hpc_cgw.likelihood.red import in_lanes, red_whitener, workspace
from hpc_cgw.model import waveform


class MidSpan(NamedTuple):
    """Sources as the kernels take them: at the middle of the span, with a last axis over all pulsars."""

    omega: Floats  # rad/s
    lifetime: Floats  # s
    amplitudes: waveform.Complexes  # s
    separations: Floats  # 1 - cos(mu)


def at_mid_span(array: CompressedArray, sources: Floats) -> MidSpan:
    """Move sources of shape (..., 8) from `tref` to the middle of the span."""
    omega, lifetime = waveform.evolution(sources)
    amplitudes, separations = waveform.pulsar_amplitudes(sources, array.catalog.positions)
    q, phase = waveform.chirp_phase(array.tref_to_middle, omega, lifetime)
    advance = np.asarray(q * np.exp(1j * phase))[..., None]
    return MidSpan(omega / q**3, lifetime - array.tref_to_middle, amplitudes * advance, separations)


class _Signal(NamedTuple):
    level: int
    chirp: Chirp
    pulsars: Floats  # (own pulsars, 5): amplitude's real and imaginary parts, least and most delay, weight


def _signal(array: CompressedArray, middle: MidSpan, ranges: Floats) -> _Signal:
    chirp = float(middle.omega), float(middle.lifetime), array.knots.half_span
    delays = ranges * (KPC * middle.separations[:, None])
    table = np.column_stack([middle.amplitudes.real, middle.amplitudes.imag, delays])[array.own]
    return _Signal(array.knots.level_for(*chirp[:2]), chirp, np.column_stack([table, array.weights]))


class FixedNoise:
    """The statistic as a function of the source, for this rank's pulsars."""

    def __init__(
        self, array: CompressedArray, data: ArrayData, variances: list[Floats], average: bool
    ) -> None:
        self._array, self._data, self._average = array, data, average
        self._whiteners, self._red, self._null = list[Floats](), list[Floats](), np.empty(len(data))
        for i, (residuals, phi) in enumerate(zip(data, variances, strict=True)):
            whitener, log_det = red_whitener(residuals.pulsar, phi)
            self._whiteners.append(whitener)
            self._red.append(red := whitener @ residuals.red)
            self._null[i] = (red @ red - log_det) / 2
        self._level, self._metrics, self._duals = -1, np.empty((0, 0, 0)), np.empty((0, 0))

    def evaluate(self, middle: MidSpan, ranges: Floats) -> Floats:
        """(own pulsars, 8), as `kernels.profile` names them; `ranges` bounds each pulsar's distance (kpc)."""
        level, chirp, pulsars = _signal(self._array, middle, ranges)
        if level > self._level:  # never step back: a finer level holds the template too
            self._move_to(level)
        times, out = self._array.knots.at(self._level), np.zeros((len(self._data), 8))
        gradients(times, chirp, pulsars, self._metrics, self._duals, self._average, distance.scratch(), out)
        out[:, VALUE] += self._null
        return out

    def _move_to(self, level: int) -> None:
        self._level, shape = level, (len(self._data), int(self._array.knots.counts[level]))
        self._metrics, self._duals = np.empty((*shape, shape[1])), np.empty(shape)
        for i, residuals in enumerate(self._data):
            products = residuals.pulsar.products(level)
            red = products.red @ self._whiteners[i].T
            np.subtract(products.gram, red @ red.T, out=self._metrics[i])
            self._duals[i] = residuals.fine @ self._array.knots.to_fine(level) - red @ self._red[i]


class FixedSource:
    """One pulsar's term of the statistic as a function of its noise."""

    def __init__(
        self, array: CompressedArray, data: PulsarData, signal: _Signal, index: int, average: bool
    ) -> None:
        self._pulsar, self._average, self._ranges = data.pulsar, average, signal.pulsars[index, 2:4]
        products, dual = data.pulsar.products(signal.level), data.fine @ array.knots.to_fine(signal.level)
        times, own, room = array.knots.at(signal.level), signal.pulsars[index], distance.scratch()[0]
        self._white = white_parts(times, signal.chirp, own, products.gram, dual, products.red, data.red, room)

    @classmethod
    def each(
        cls, array: CompressedArray, data: ArrayData, source: Floats, ranges: Floats, average: bool
    ) -> list["FixedSource"]:
        """One for each of this rank's pulsars; `ranges` bounds every pulsar's distance (kpc)."""
        signal = _signal(array, at_mid_span(array, source), ranges)
        return [cls(array, residuals, signal, i, average) for i, residuals in enumerate(data)]

    def __call__(self, models: Floats) -> Floats:
        """lnL for each row of log10_A, gamma, and the same for the common process."""
        return self._evaluate(models)[0]

    def rule(self, model: Floats) -> tuple[Floats, Floats, float]:
        """The quadrature's points and weights, and the most likely point, as shares of the distance range."""
        _, count, best = self._evaluate(model[None])
        records, (low, high) = distance.scratch()[1][:count], self._ranges
        used = records[:, distance.WEIGHT] > 0
        if high <= low:
            return np.array([0.5]), np.ones(1), 0.5
        shares = np.clip((records[:, distance.DELAY][used] - low) / (high - low), 0, 1)
        return shares, records[:, distance.WEIGHT][used], min(max((best - low) / (high - low), 0), 1)

    def _evaluate(self, models: Floats) -> tuple[Floats, int, float]:
        pulsar, out = self._pulsar, np.empty(len(models))
        work = workspace(len(pulsar.gram), len(self._white[-1]))
        lanes = in_lanes(models)
        used, best = by_noise(
            work, pulsar.gram, pulsar.spectrum, self._white, lanes, self._average, distance.scratch(), out
        )
        return out, used, best
