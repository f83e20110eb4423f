"""The slow, stable route that checks the kernels, in numpy and scipy alone.

It shares the compression with the kernels and nothing else of their arithmetic: templates come from
`model.waveform` at the finest level, phase and distance are eliminated by the rules of `quadrature`, and
a signal is subtracted before anything is squared. Equation numbers are the paper's.
"""

import math
from typing import Any

import numpy as np
import scipy.linalg

from hpc_cgw.constants import KPC, Floats
from hpc_cgw.likelihood.compress import CompressedArray, PulsarData
from hpc_cgw.likelihood.quadrature import log_mean_or_maximum, phase_log_mean, phase_maximum
from hpc_cgw.likelihood.red import red_factor
from hpc_cgw.model import waveform
from hpc_cgw.model.source import Source
from hpc_cgw.model.waveforms import AnySource, waveform_of

PANEL_PHASE = 4.0  # rad that the pulsar term may lose over the span, from one end of a panel to the other
_CROWDED_NEARBY = np.concatenate([[0.0], np.geomspace(1e-4, 1, 48)])  # shares of a range of distances


class PlainPulsar:
    """One pulsar's likelihood under one noise model, relative to a model with no signal or red noise."""

    def __init__(self, array: CompressedArray, index: int, data: PulsarData, variances: Floats) -> None:
        self._data, self.position = data, array.catalog.positions[index]
        self.times = array.knots.fine + array.tref_to_middle  # s after tref
        self._basis = data.pulsar.red * np.sqrt(variances)
        self._upper = red_factor(data.pulsar, variances).T
        self._offset = data.values @ data.values / 2 - float(np.log(np.abs(self._upper.diagonal())).sum())
        self.residuals = self.whiten(data.values)

    def whiten(self, columns: Floats) -> Floats:
        """What the red noise leaves, stacked on its coefficients: dot products are inner products."""
        products = self._basis.T @ columns
        coefficients = scipy.linalg.cho_solve((self._upper, False), products, check_finite=False)
        return np.concatenate([columns - self._basis @ coefficients, coefficients])

    def template(self, values: Floats) -> Floats:
        """Whiten delays (s) given at the finest knots."""
        return self.whiten(self._data.pulsar.templates @ values)

    def signal(self, source: AnySource, distance_kpc: float, p_phase: Any) -> Floats:
        """The whitened signal."""
        delays = waveform_of(source).signal(source, self.times, self.position, distance_kpc, p_phase)
        return self.template(delays)

    def earth_term(self, source: AnySource) -> Floats:
        """The same, without its pulsar term."""
        return self.template(waveform_of(source).earth_term(source, self.times, self.position))

    def log_likelihood(self, signal: Floats | float = 0.0) -> float:
        """lnL (Eq. 21) of a whitened signal."""
        rest = self.residuals - signal
        return float(self._offset - rest @ rest / 2)


class PlainSource:
    """One pulsar's likelihood for one source, as a function of the pulsar's phase and distance."""

    def __init__(self, pulsar: PlainPulsar, source: Source) -> None:
        self._pulsar, parameters = pulsar, np.array(source)
        amplitudes, separations = waveform.pulsar_amplitudes(parameters, pulsar.position[None])
        self._amplitude, self._separation = amplitudes[0], separations[0]
        self._omega, self._lifetime = waveform.evolution(parameters)

    def phase_forms(self, distances_kpc: Floats) -> tuple[float, Floats]:
        """Eq. 26 as lnL = constant + b.u - u.A.u / 2, with u = (cos, sin) of twice the phase.

        Returns the constant, and (b1, b2, A11, A12, A22) for each distance.
        """
        pulsar, delays = self._pulsar, np.concatenate([[0.0], distances_kpc * KPC * self._separation])
        chirps = waveform.delayed_chirp(pulsar.times[:, None], self._omega, self._lifetime, delays)
        terms = self._amplitude * chirps
        x, y = np.hsplit(pulsar.template(np.hstack([terms.real, -terms.imag])), 2)
        earth, x, y = -x[:, 0], x[:, 1:], y[:, 1:]
        rest = pulsar.residuals - earth
        forms = np.column_stack([rest @ x, rest @ y, (x * x).sum(0), (x * y).sum(0), (y * y).sum(0)])
        return pulsar.log_likelihood(earth), forms

    def over_phase(self, distances_kpc: Floats, average: bool) -> Floats:
        """lnL at each distance, with the phase averaged or maximised."""
        constant, forms = self.phase_forms(distances_kpc)
        return constant + (phase_log_mean if average else phase_maximum)(forms)

    def over_phase_and_distance(self, low_kpc: float, high_kpc: float, average: bool) -> float:
        """lnL with the phase and a distance uniform in this range both averaged, or both maximised."""
        if high_kpc <= low_kpc:
            return float(self.over_phase(np.array([low_kpc]), average)[0])
        edges = self._panel_edges(low_kpc, high_kpc)
        return log_mean_or_maximum(lambda distances: self.over_phase(distances, average), edges, average)

    def _panel_edges(self, low_kpc: float, high_kpc: float) -> Floats:
        """Distances (kpc) close enough that no match of the pulsar term with the data hides between them."""
        distances = low_kpc + (high_kpc - low_kpc) * _CROWDED_NEARBY
        lifetimes = self._lifetime + distances * KPC * self._separation
        ends = np.array([[self._pulsar.times.min()], [self._pulsar.times.max()]])
        omegas = self._omega * (self._lifetime / lifetimes) ** 0.375
        first, last = waveform.chirp_phase(ends, omegas, lifetimes)[1]
        # Panels are counted by the phase that the term loses, and by the time that is left to its merger.
        count = (first - last) / PANEL_PHASE + np.log(lifetimes - ends[1] + 1.0)
        count += 1e-3 * _CROWDED_NEARBY - count[0]
        return np.interp(np.linspace(0, count[-1], math.ceil(count[-1]) + 1), count, distances)
