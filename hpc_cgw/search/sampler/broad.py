"""The first proposal, which covers the whole prior.

Most of a prior that is flat in ln h is too weak to matter, and most of the rest is ruled out. So one part
draws from the prior itself, and the others only from strains near the noise. `guided` adds more parts.
"""

import math

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.likelihood.common_prior import CommonPosterior
from hpc_cgw.model.source import LOG_F, LOG_H
from hpc_cgw.search.sampler.chart import Chart
from hpc_cgw.search.sampler.prior import LAW, SOURCE

WINDOWS = ((-math.inf, math.inf), (-0.7, 0.6), (0.2, 1.6), (0.0, 1.2))  # log10 of typical SNRs, by part
COUNTS: tuple[int, ...] = (6, 7, 4, 3, 10, 10, 10)  # of each part in a set; the last four may be guided
LIMIT_COUNTS = (1, 9, 25, 3, 4, 4, 4)  # for the strains that the data just rule out
QUIET_COUNTS = (30, 6, 3, 2, 3, 3, 3)  # for a posterior that is mostly too faint to see
SET = sum(COUNTS)


class Broad:
    """Draws between the ends of `bands`, which are edges in log10_fgw."""

    def __init__(self, chart: Chart, common: CommonPosterior, bands: Floats, counts: tuple[int, ...]) -> None:
        self._chart, self._common, self._range = chart, common, bands[[0, -1]]
        prior, self.counts = chart.prior, np.array((*counts[:3], sum(counts[3:])))
        self._whole, self._within = prior.share(prior.box.bounds(LOG_F)), prior.share(self._range)
        posterior, possible = np.exp(common.log_ratios), np.isfinite(common.log_ratios)
        self._laws = 0.8 * posterior + 0.2 * possible / possible.mean()

    def draw(self, sets: int, generator: np.random.Generator) -> list[Floats]:
        """Each part's points that lie in the prior."""
        prior, parts = self._chart.prior, []
        for part, count in enumerate((sets * self.counts).tolist()):
            points = prior.draw(count, self._range, generator)
            cells = choose(self._laws, count, generator)
            for at, (edges, index) in enumerate(
                zip(self._common.edges, np.divmod(cells, len(self._common.edges[1]) - 1), strict=True)
            ):
                points[:, LAW.start + at] = generator.uniform(edges[index], edges[index + 1])
            if part >= 3:
                points = self._guide(points, part, generator)
            if 0 < part < len(WINDOWS):
                points[:, LOG_H] = generator.uniform(*self._window(points, part))
            parts.append(points[prior.admit(points)])
        return parts

    def density(self, points: Floats, place: object = None) -> Floats:
        """The expected density of one set's draws at the points, over the prior's."""
        prior = self._chart.prior
        parts = np.ones((len(self.counts), len(points)))
        for part in range(1, len(WINDOWS) if prior.free[LOG_H] else 0):
            low, high = self._window(points, part)
            parts[part] = (
                (points[:, LOG_H] >= low) * (points[:, LOG_H] <= high) * prior.width(LOG_H) / (high - low)
            )
        inside = (points[:, LOG_F] >= self._range[0]) & (points[:, LOG_F] <= self._range[1])
        guided = self._guided(points, parts, inside / self._within)
        mixed = self.counts[:3] @ parts[:3] * inside / self._within + self.counts[3:] @ parts[3:] * guided
        return mixed * self._whole * self._laws[self._common.cells(points[:, LAW])]

    def _guide(self, points: Floats, part: int, generator: np.random.Generator) -> Floats:
        """Move one of the later parts' draws to where they are likelier to count."""
        return points

    def _guided(self, points: Floats, parts: Floats, unguided: Floats) -> Floats:
        """The density of `_guide`, given that without it. What differs between parts goes into `parts`."""
        return unguided

    def _window(self, points: Floats, part: int) -> Floats:
        """The ends of one part's range of the box's amplitude: all of it, if the window misses it."""
        prior, probe = self._chart.prior, points[:, SOURCE].copy()
        probe[:, LOG_H] = self._chart.typical_strain(points) + np.mean(WINDOWS[part])
        ends = prior.box.sources(probe)[:, LOG_H] + np.ptp(WINDOWS[part]) * np.array([[-0.5], [0.5]])
        whole = np.array([[prior.low[LOG_H]], [prior.high[LOG_H]]])
        ends = np.clip(ends, *whole)
        return np.where(ends[1] - ends[0] > 0.05, ends, whole)


def choose(weights: Floats, count: int, generator: np.random.Generator) -> Ints:
    """Draw so many indices by weight."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, generator.random(count) * cumulative[-1], side="right")
