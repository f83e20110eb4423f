"""Climb the exact statistic from one source, by gradients, with the noise refitted between rounds."""

import math

import numpy as np

from hpc_cgw.constants import KPC, Floats, Ints
from hpc_cgw.kernels import profile
from hpc_cgw.likelihood.compress import ArrayData, CompressedArray
from hpc_cgw.likelihood.profile import FixedNoise, FixedSource, MidSpan, at_mid_span
from hpc_cgw.model import waveform
from hpc_cgw.model.source import COS_INC, COS_THETA, LOG_F, LOG_H, LOG_MC, PHASE, PSI, SOURCE_SIZE
from hpc_cgw.search.box import MERGER_MARGIN, Box
from hpc_cgw.search.problem import Maximum, Problem

MOST_ITERATIONS = 60
_AMPLITUDES = slice(LOG_H, PSI + 1)  # strain and orientation, or the four linear ones in their place
_DIFFERENCE = 1e-7
_TIMES = np.array([-0.86, -0.34, 0.34, 0.86])  # of half the span; where the phase's derivatives are sampled
_STRIDES = np.array([0.5, 0.5, 0.5, 0.5, 1.0, 0.5, 0.4, 0.1])  # no first step is much longer than these


class Chart:
    """Coordinates in which a peak is nearly a paraboloid.

    They are a box point's, but with gwtheta for its cosine and the phase taken at mid-span. Where nothing
    restricts the amplitudes, four linear ones replace strain and orientation, which are singular face-on.
    """

    def __init__(self, array: CompressedArray, box: Box, source: Floats, linear: bool) -> None:
        self._array, self._box, self._linear = array, box, linear
        self._scale = 10 ** (source[LOG_H] - source[LOG_F]) / math.tau
        self.low = np.where(box.periodic, -np.inf, box.low)
        self.high = np.where(box.periodic, np.inf, box.high)
        self.low[COS_THETA], self.high[COS_THETA] = np.arccos([box.high[COS_THETA], box.low[COS_THETA]])
        self.start = box.sources(source)
        self.start[COS_THETA] = math.acos(source[COS_THETA])
        if linear:
            turn = np.exp(1j * self._advance(source))
            plus, cross = np.array(waveform.polarisation_amplitudes(source)) * turn
            self.start[_AMPLITUDES] = np.array([plus.real, plus.imag, cross.real, cross.imag]) / self._scale
            self.low[_AMPLITUDES], self.high[_AMPLITUDES] = -np.inf, np.inf
        elif box.periodic[PHASE]:
            self.start[PHASE] += self._advance(source)

    def sources(self, points: Floats) -> Floats:
        """Sources at points that outlive the data."""
        sources = points.copy() if self._linear else self._box.sources(points)
        sources[..., COS_THETA] = np.cos(points[..., COS_THETA])
        if self._linear:
            plus, cross = (self._scale * (points[..., k] + 1j * points[..., k + 1]) for k in (LOG_H, PHASE))
            sources[..., _AMPLITUDES] = np.stack(waveform.orientation(plus, cross, points[..., LOG_F]), -1)
        if self._linear or self._box.periodic[PHASE]:
            sources[..., PHASE] -= self._advance(sources)
        return sources

    def confine(self, point: Floats) -> Floats:
        """A nearby point of the domain, with room for finite differences."""
        point = np.clip(point, self.low, self.high)
        overshoot = 5 * (point[LOG_MC] + MERGER_MARGIN) + 8 * point[LOG_F] - self._box.merger_limit
        if overshoot > 0:
            lighter = min(overshoot / 5, point[LOG_MC] - self.low[LOG_MC])
            point[LOG_MC] -= lighter
            point[LOG_F] -= (overshoot - 5 * lighter) / 8
        return point

    def _advance(self, sources: Floats) -> Floats:
        return waveform.chirp_phase(self._array.tref_to_middle, *waveform.evolution(sources))[1]


class Polisher:
    """Collective over the ranks that hold every pulsar once."""

    def __init__(self, problem: Problem, data: ArrayData, alternatives: list[Floats], average: bool) -> None:
        self._problem, self._data, self._alternatives, self._average = problem, data, alternatives, average

    def fit_noise(self, start: Maximum, tolerance: float) -> Maximum:
        """Maximise over the noise, to about `tolerance` for each pulsar."""
        array = self._problem.array
        objectives = FixedSource.each(array, self._data, start.source, array.distance_ranges, self._average)
        fit = self._problem.fitter.refit(objectives, start.noise, self._alternatives, tolerance)
        return Maximum(fit.value, start.source, fit.noise)

    def fit_source(self, start: Maximum, tolerance: float) -> Maximum:
        """Maximise over the source."""
        array, box = self._problem.array, self._problem.box
        likelihood = FixedNoise(array, self._data, self._problem.fitter.variances(start.noise), self._average)
        if box.any_orientation and box.free[LOG_H]:
            value, source = self._ascend(likelihood, Chart(array, box, start.source, linear=True), tolerance)
            if box.low[LOG_H] <= box.sources(source)[LOG_H] <= box.high[LOG_H]:
                return Maximum(value, box.clip(source), start.noise)
        value, source = self._ascend(likelihood, Chart(array, box, start.source, linear=False), tolerance)
        return Maximum(value, box.clip(source), start.noise)

    def _ascend(self, likelihood: FixedNoise, chart: Chart, tolerance: float) -> tuple[float, Floats]:
        """SLSQP, in coordinates whitened by the Fisher matrix at the start."""
        from scipy.optimize import minimize

        free = np.flatnonzero(chart.high > chart.low)
        value, gradient, fisher = self.evaluate(likelihood, chart, chart.start, True)
        best, axes = (value, chart.start), np.zeros((SOURCE_SIZE, len(free)))
        if len(free):
            axes[free] = np.linalg.inv(np.linalg.cholesky(fisher[np.ix_(free, free)])).T

            def loss(step: Floats) -> tuple[float, Floats]:
                nonlocal best
                if not step.any():
                    return 0.0, -gradient @ axes
                point = chart.confine(chart.start + axes @ np.nan_to_num(np.clip(step, -1e4, 1e4)))
                its_value, its_gradient, _ = self.evaluate(likelihood, chart, point, False)
                if its_value > best[0]:
                    best = its_value, point
                return value - its_value, -its_gradient @ axes

            rows, room = self._constraints(chart, axes, free)
            limit = {"type": "ineq", "fun": lambda step: room + rows @ step, "jac": lambda _: rows}
            limits = [limit] if len(room) else []
            options = {"maxiter": MOST_ITERATIONS, "ftol": tolerance}
            minimize(loss, np.zeros(len(free)), jac=True, method="SLSQP", constraints=limits, options=options)
        return best[0], chart.sources(best[1])

    def _constraints(self, chart: Chart, axes: Floats, free: Ints) -> tuple[Floats, Floats]:
        """Rows and room such that a step is allowed where room + rows . step >= 0."""
        start, merger_limit = chart.start, self._problem.box.merger_limit
        to_merger = merger_limit - 5 * (start[LOG_MC] + MERGER_MARGIN) - 8 * start[LOG_F]
        rows = np.vstack([axes[free], -axes[free], -5 * axes[LOG_MC] - 8 * axes[LOG_F]])
        room = np.concatenate([(start - chart.low)[free], (chart.high - start)[free], [to_merger]])
        norms = np.linalg.norm(rows, axis=1)
        used = np.isfinite(room) & (norms > 0)
        return rows[used] / norms[used, None], np.maximum(room[used], 0) / norms[used]

    def evaluate(
        self, likelihood: FixedNoise, chart: Chart, point: Floats, with_fisher: bool
    ) -> tuple[float, Floats, Floats]:
        """The value and gradient; the kernel's derivatives are chained to the chart by finite differences."""
        array = self._problem.array
        # Towards lighter and slower sources, which never merge sooner, and away from the poles.
        steps = np.full(SOURCE_SIZE, -_DIFFERENCE)
        steps[[COS_THETA, COS_INC]] *= np.sign(point[COS_THETA] - 1.5), np.sign(point[COS_INC]) or 1
        near = at_mid_span(array, chart.sources(np.vstack([point, point + np.diag(steps)])))
        own = likelihood.evaluate(MidSpan(*(part[0] for part in near)), array.distance_ranges)
        terms = self._problem.likelihood.gather(own)
        amplitude, delay = (_relative(part) / steps[:, None] for part in (near.amplitudes, near.separations))
        omega, lifetime = _relative(near.omega) / steps, _relative(near.lifetime) / steps
        gradient = amplitude.real @ terms[:, profile.BY_SIZE] + amplitude.imag @ terms[:, profile.BY_PHASE]
        gradient += omega * terms[:, profile.BY_OMEGA].sum() + lifetime * terms[:, profile.BY_LIFETIME].sum()
        gradient += delay @ terms[:, profile.BY_DELAY]
        fisher = _fisher(array, near, steps, terms) if with_fisher else np.empty(0)
        return float(terms[:, profile.VALUE].sum()), gradient, fisher


def _relative(values: np.ndarray) -> np.ndarray:
    """Relative changes of the later rows from the first."""
    return np.divide(values[1:] - values[0], values[0], out=np.zeros_like(values[1:]), where=values[0] != 0)


def _fisher(array: CompressedArray, near: MidSpan, steps: Floats, terms: Floats) -> Floats:
    """Roughly the curvature: the Earth term's, and what a free phase and distance leave of the other's."""
    half_span = array.knots.half_span
    amplitude = _relative(near.amplitudes) / steps[:, None]
    phases = waveform.chirp_phase(half_span * _TIMES, near.omega[:, None], near.lifetime[:, None])[1]
    gained = (phases[1:] - phases[0]) / steps[:, None]
    turning = (amplitude.imag[..., None] + gained[:, None]).reshape(SOURCE_SIZE, -1)
    delays = array.distance_ranges.T[:, None] * KPC * near.separations
    sweeps = half_span * near.omega[:, None] * (1 + delays / near.lifetime[:, None]) ** -0.375
    drift = (sweeps.mean(axis=0)[1:] - sweeps.mean(axis=0)[0]) / steps[:, None]
    earth, pulsar = (np.maximum(terms[:, at], 0) for at in (profile.EARTH_POWER, profile.PULSAR_POWER))
    felt = pulsar**2 / (pulsar + 2)
    fisher = (amplitude.real * (earth + felt)) @ amplitude.real.T + np.diag(_STRIDES**-2)
    fisher += (turning * np.repeat(earth / len(_TIMES), len(_TIMES))) @ turning.T
    return fisher + (drift * felt / (3 + felt * (sweeps[0, 0] - sweeps[1, 0]) ** 2 / 4)) @ drift.T
