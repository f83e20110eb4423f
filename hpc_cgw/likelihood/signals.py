"""Sources as the kernels take them, and their residuals at the knots, for each waveform."""

import functools
import pkgutil
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from hpc_cgw.constants import KPC, Floats, Ints
from hpc_cgw.kernels import marginal as kernels
from hpc_cgw.kernels import orbit as orbits
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.knots import Knots
from hpc_cgw.likelihood.profile import at_mid_span
from hpc_cgw.model import eccentric, orbit, waveform
from hpc_cgw.model.eccentric import ANOMALY
from hpc_cgw.model.waveforms import CIRCULAR, Waveform

LEVELS_APART = 3  # only every third level of knots is used, so that few sets of products are kept
FEW = 64  # sources, which share one level, as fetching another costs more than it saves
# Of a pulsar term's draw: kpc, GW phase at mid-span (rad), proposal over prior, and any mean anomaly there.
DISTANCE, PHASE, DENSITY, MEAN_ANOMALY = range(4)


class Signals(NamedTuple):
    """Sources as the kernels take them."""

    rows: Floats  # (own pulsars, sources, the kernels' columns), with one kiloparsec's delay
    levels: Ints


class Templates(ABC):
    """One waveform's fast route."""

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform

    @abstractmethod
    def signals(self, array: CompressedArray, sources: Floats, pulsar_term: bool) -> Signals:
        """From sources (any, parameters) that outlive the data."""

    @abstractmethod
    def delays(self, knots: Knots, level: int, rows: Floats, draws: Floats) -> Floats:
        """Residuals (s) at a level's times, for each of one pulsar's rows and each of that row's draws."""

    @abstractmethod
    def p_phase(self, array: CompressedArray, source: Floats, row: Floats, draw: Floats) -> Any:
        """A draw's angles as `Waveform.signal` takes them."""

    @abstractmethod
    def draws(
        self, array: CompressedArray, sources: Floats, rows: Floats, distances_kpc: Floats, offsets: Floats
    ) -> Floats:
        """The inverse of `p_phase`, for one pulsar's rows. The distances give an offset that is left out."""


@functools.cache
def templates_of(waveform: Waveform) -> Templates:
    """Those that a waveform names."""
    return pkgutil.resolve_name(waveform.templates)(waveform)


class PhaseTemplates(Templates):
    """For a waveform whose pulsar terms have one free angle, the phase."""

    @abstractmethod
    def phases(self, array: CompressedArray, sources: Floats, rows: Floats, distances_kpc: Floats) -> Floats:
        """The GW phase (rad) at mid-span of each of one pulsar's terms, were its `p_phase` zero."""

    def p_phase(self, array: CompressedArray, source: Floats, row: Floats, draw: Floats) -> float:
        return float(draw[PHASE] - self.phases(array, source[None], row[None], draw[None, DISTANCE])[0]) / 2

    def draws(
        self, array: CompressedArray, sources: Floats, rows: Floats, distances_kpc: Floats, offsets: Floats
    ) -> Floats:
        phases = self.phases(array, sources, rows, distances_kpc) + 2 * offsets[:, 0]
        return np.column_stack([distances_kpc, phases, np.ones_like(phases)])


class CircularTemplates(PhaseTemplates):
    """`Templates` of `kernels.marginal`."""

    def signals(self, array: CompressedArray, sources: Floats, pulsar_term: bool) -> Signals:
        middle = at_mid_span(array, sources)
        rows = np.zeros((len(array.own), len(sources), kernels.ANGLE + 1))
        rows[..., kernels.OMEGA], rows[..., kernels.LIFETIME] = middle.omega, middle.lifetime
        amplitudes = middle.amplitudes.T[array.own]
        rows[..., kernels.REAL], rows[..., kernels.IMAGINARY] = amplitudes.real, amplitudes.imag
        rows[..., kernels.LAG] = KPC * middle.separations.T[array.own]
        rows[..., kernels.PRESENT] = pulsar_term
        return Signals(rows, _levels(array.knots, middle.omega, middle.lifetime))

    def delays(self, knots: Knots, level: int, rows: Floats, draws: Floats) -> Floats:
        signals, times = rows.repeat(draws.shape[1], axis=0), knots.at(level)
        signals[:, kernels.LAG] *= draws[..., DISTANCE].ravel()
        signals[:, kernels.ANGLE] = draws[..., PHASE].ravel()
        kernels.sample_signals(times, signals, values := np.empty((len(signals), len(times))))
        return values

    def phases(self, array: CompressedArray, sources: Floats, rows: Floats, distances_kpc: Floats) -> Floats:
        start = array.tref_to_middle, *waveform.evolution(sources)
        ahead = waveform.delayed_chirp(*start, distances_kpc * rows[:, kernels.LAG]) / waveform.chirp(*start)
        return np.angle((rows[:, kernels.REAL] + 1j * rows[:, kernels.IMAGINARY]) * ahead)


class WaveTemplates(PhaseTemplates):
    """`Templates` of any `Waveform.wave`. A row begins with a circular source's, on which guides draw."""

    # Then come the seconds from tref to mid-span, the pulsar's position, the source, and a subclass's own.
    START, POSITION, further_columns = kernels.ANGLE + 1, slice(kernels.ANGLE + 2, kernels.ANGLE + 5), 0

    def __init__(self, waveform: Waveform) -> None:
        super().__init__(waveform)
        self._source = slice(self.POSITION.stop, self.POSITION.stop + len(waveform.parameters))

    def signals(self, array: CompressedArray, sources: Floats, pulsar_term: bool) -> Signals:
        circular = templates_of(CIRCULAR).signals(array, sources, pulsar_term).rows
        rows = np.empty((*circular.shape[:2], self._source.stop + self.further_columns))
        rows[..., : self.START], rows[..., self.START] = circular, array.tref_to_middle
        rows[..., self._source], rows[..., self.POSITION] = sources, array.catalog.positions[array.own, None]
        return Signals(rows, levels_for(self.waveform, array, sources))

    def delays(self, knots: Knots, level: int, rows: Floats, draws: Floats) -> Floats:
        times, rows = np.append(knots.at(level), 0.0), rows[:, None]
        waves = self._waves(rows, times, draws[..., DISTANCE])
        turns = rows[..., kernels.PRESENT] * np.exp(1j * (draws[..., PHASE] - np.angle(waves[..., -1])))
        values = (turns[..., None] * waves - self._waves(rows, times, np.zeros(1))).real
        return values[..., :-1].reshape(-1, len(times) - 1)

    def phases(self, array: CompressedArray, sources: Floats, rows: Floats, distances_kpc: Floats) -> Floats:
        return np.angle(self._waves(rows, np.zeros(1), distances_kpc)[:, 0])

    def _waves(self, rows: Floats, times: Floats, distances_kpc: Floats) -> waveform.Complexes:
        first, lags = rows.reshape(-1, rows.shape[-1])[0], distances_kpc * rows[..., kernels.LAG]
        after_tref = times + first[self.START]
        return self.waveform.wave(rows[..., self._source], after_tref, first[self.POSITION], lags)


@functools.cache
def curve_table() -> Floats:
    """`orbit.curve`, as the kernels take it."""
    return np.ascontiguousarray(orbit.curve()[1].c.T)


class EccentricTemplates(Templates):
    """`Templates` of `kernels.orbit`."""

    def signals(self, array: CompressedArray, sources: Floats, pulsar_term: bool) -> Signals:
        start, seconds = eccentric.orbits(sources), array.tref_to_middle
        middle, (phase, anomaly) = start.after(seconds), start.angles(seconds)
        rows = np.empty((len(array.own), len(sources), orbits.COLUMNS))
        growth = np.cbrt(start.omega / middle.omega)
        rows[..., orbits.PACE] = np.log(middle.omega) - orbit.log_pace(orbit.curve()[1](middle.clock))
        rows[..., orbits.ROOT], rows[..., orbits.CLOCK] = np.cbrt(middle.omega), middle.clock
        rows[..., orbits.LIFETIME], rows[..., orbits.MASS] = middle.lifetime, middle.mass ** (2 / 3)
        rows[..., orbits.ETA], rows[..., orbits.ANOMALY] = middle.eta, sources[:, ANOMALY] + anomaly
        amplitudes = eccentric.pulsar_amplitudes(sources, array.catalog.positions)
        c, b, separations = (each.T[array.own] for each in amplitudes)
        c = c * (growth * np.exp(2j * phase))
        rows[..., orbits.REAL], rows[..., orbits.IMAGINARY] = c.real, c.imag
        rows[..., orbits.BREATHING] = b * growth
        rows[..., orbits.LAG], rows[..., orbits.PRESENT] = KPC * separations, pulsar_term
        top = middle.omega * eccentric.harmonics(middle.eccentricity)
        return Signals(rows, _levels(array.knots, top, middle.lifetime))

    def delays(self, knots: Knots, level: int, rows: Floats, draws: Floats) -> Floats:
        times, rows, draws = knots.at(level), np.ascontiguousarray(rows), np.ascontiguousarray(draws)
        values = np.empty((*draws.shape[:2], len(times)))
        orbits.sample_signals(times, knots.half_span, rows, draws, curve_table(), values)
        return values.reshape(-1, len(times))

    def p_phase(self, array: CompressedArray, source: Floats, row: Floats, draw: Floats) -> Floats:
        earth, delay = eccentric.orbits(source), draw[DISTANCE] * row[orbits.LAG]
        ours, theirs = (one.angles(array.tref_to_middle) for one in (earth, earth.after(-delay)))
        phase = (draw[PHASE] - np.angle(complex(*row[[orbits.REAL, orbits.IMAGINARY]]))) / 2
        return np.array([phase + ours[0] - theirs[0], draw[MEAN_ANOMALY] - theirs[1] - source[ANOMALY]])

    def draws(
        self, array: CompressedArray, sources: Floats, rows: Floats, distances_kpc: Floats, offsets: Floats
    ) -> Floats:
        earth, delays = eccentric.orbits(sources), distances_kpc * rows[:, orbits.LAG]
        ours, theirs = (one.angles(array.tref_to_middle) for one in (earth, earth.after(-delays)))
        anomalies = offsets[:, 1] if offsets.shape[1] > 1 else earth.angles(-delays)[1]
        phases = np.arctan2(rows[:, orbits.IMAGINARY], rows[:, orbits.REAL])
        phases += 2 * (offsets[:, 0] + theirs[0] - ours[0])
        anomalies = anomalies + theirs[1] + sources[:, ANOMALY]
        return np.column_stack([distances_kpc, phases, np.ones_like(phases), anomalies])


def levels_for(waveform: Waveform, array: CompressedArray, sources: Floats) -> Ints:
    """The levels of knots that hold these sources."""
    omega, lifetime = waveform.fastest(sources)
    left = lifetime - array.tref_to_middle
    return _levels(array.knots, omega * (left / lifetime) ** -0.375, left)


def _levels(knots: Knots, omega: Floats, lifetime: Floats) -> Ints:
    needed = np.array(list(map(knots.level_for, omega.tolist(), lifetime.tolist())))
    if len(needed) <= FEW:
        needed[:] = needed.max()
    return np.minimum(needed + (LEVELS_APART - 1 - needed) % LEVELS_APART, knots.finest)
