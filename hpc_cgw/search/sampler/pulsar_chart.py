"""Charts for peaks that rest on one pulsar, as most do in real arrays.

Such a peak fixes that pulsar's response, and hardly the sky or the orientation. In the usual chart it is a
thin sheet that winds through the box, which Gaussians cover poorly. In the pulsar's chart it is flat.
"""

import math
from collections.abc import Callable

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.model.source import COS_THETA, LOG_F, LOG_H, LOG_MC, PHASE, PSI
from hpc_cgw.model.waveform import pulsar_amplitudes
from hpc_cgw.search.sampler.chart import Chart
from hpc_cgw.search.sampler.prior import LAW, SOURCE, Prior
from hpc_cgw.search.scan.grid import chirps
from hpc_cgw.weights import resample

DOMINANT = 0.3  # share of all pulsars' gains in lnL, above which a point rests on one
LEAST_WEIGHT = 0.1  # of the points that rest on a pulsar, for it to get a chart
MOST_CHARTS = 2
GLANCE = 48  # points, that show whether the rest are worth evaluating


class CircularChart(Chart):
    """The usual chart. `terms` gives (pulsars, sources) of ln ratios, from sources and common processes."""

    def __init__(
        self,
        array: CompressedArray,
        prior: Prior,
        typical_strain: Callable[[Floats], Floats],
        terms: Callable[[Floats, Floats], Floats],
    ) -> None:
        super().__init__(array, prior, typical_strain)
        self._terms, self._of_pulsar = terms, dict[int, Chart]()

    def alternatives(self, points: Floats, weights: Floats) -> list[tuple[Chart, np.ndarray]]:
        if not self.prior.circular:
            return []
        shares = weights / weights.sum()
        resting = self._rests_on(points[resample(shares, GLANCE, 0.5)])
        if resting.mean(axis=1).max() < LEAST_WEIGHT:
            return []
        totals = (resting := self._rests_on(points)) @ shares
        chosen = [k for k in np.argsort(-totals, kind="stable").tolist() if totals[k] >= LEAST_WEIGHT]
        return [(self._chart_of(pulsar), resting[pulsar]) for pulsar in chosen[:MOST_CHARTS]]

    def _rests_on(self, points: Floats) -> np.ndarray:
        """(pulsars, points): whether each point rests on each pulsar."""
        gains = np.maximum(
            np.nan_to_num(self._terms(self.prior.sources(points), points[:, LAW]), posinf=0), 0
        )
        return (gains == gains.max(axis=0)) & (gains > DOMINANT * gains.sum(axis=0))

    def _chart_of(self, pulsar: int) -> Chart:
        """The same one each time, so that a pool places its points once."""
        if pulsar not in self._of_pulsar:
            self._of_pulsar[pulsar] = PulsarChart(self, pulsar)
        return self._of_pulsar[pulsar]


class PulsarChart(Chart):
    """log10 of the size of one pulsar's amplitude at mid-span replaces the strain, and its angle the phase.

    Both changes are shears, so the prior stays uniform.
    """

    def __init__(self, usual: Chart, pulsar: int) -> None:
        super().__init__(usual.array, usual.prior, usual.typical_strain)
        self._position = usual.array.catalog.positions[[pulsar]]
        self.periods[self._columns == PHASE], self.periods[self._columns == PSI] = math.tau, math.pi / 2

    def _place_amplitudes(self, points: Floats, placed: Floats) -> Floats:
        placed[:, [LOG_H, PHASE]] = self._polar_amplitudes(self.prior.sources(points))
        return np.full(len(points), math.log(2))  # the prior's range of psi holds each waveform twice

    def _restore_amplitudes(self, points: Floats, middle: Floats) -> None:
        unit = points.copy()
        unit[:, [LOG_H, PHASE]], unit[:, COS_THETA] = 0, unit[:, COS_THETA].clip(-1, 1)
        points[:, [LOG_H, PHASE]] -= self._polar_amplitudes(unit)
        points[:, SOURCE] = self.prior.sources(points)

    def _amplitude_widths(self, snr: Floats) -> Floats:
        return np.outer(1 / snr, [0.7, 0, 1.5, 0]) + np.array([0, 0.4, 0, 0.35])

    def _polar_amplitudes(self, sources: Floats) -> Floats:
        advance = chirps(self.array, sources[:, LOG_MC], sources[:, LOG_F]).advance
        amplitudes = pulsar_amplitudes(sources, self._position)[0][:, 0] * advance
        return np.column_stack([np.log10(np.abs(amplitudes) + 1e-100), np.angle(amplitudes)])
