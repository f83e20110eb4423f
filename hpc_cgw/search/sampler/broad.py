"""The first proposal, which covers the whole prior.

Most of a prior that is flat in ln h is too weak to matter, and most of the rest is ruled out. So each part
draws from one window of strains, and most draws go to those near the noise. `guided` adds more parts.
"""

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.space import Cloud
from hpc_cgw.likelihood.common_prior import CommonPosterior
from hpc_cgw.model.source import LOG_F, LOG_H
from hpc_cgw.search.sampler.chart import Chart
from hpc_cgw.search.sampler.prior import LAW, SOURCE

WINDOWS = np.array([(-50, -0.7), (-0.7, 0.6), (0.2, 1.6), (1.6, 50), (0.0, 1.2)])  # log10 of typical SNRs


class Broad:
    """A `Proposal` within a `band`, the ends of a range of log10_fgw."""

    shares = np.array([0.06, 0.13, 0.08, 0.03, 0.7])

    def __init__(self, chart: Chart, common: CommonPosterior, band: Floats) -> None:
        self._chart, self._common, self._band, prior = chart, common, band, chart.prior
        self._whole, self._within = prior.share(prior.box.bounds(LOG_F)), prior.share(band)
        posterior, possible = np.exp(common.log_ratios), np.isfinite(common.log_ratios)
        self._laws = 0.8 * posterior + 0.2 * possible / possible.mean()

    def draw(self, counts: Ints, generator: np.random.Generator) -> tuple[Floats, Ints]:
        prior = self._chart.prior
        parts: Ints = np.repeat(np.arange(len(counts)), counts)
        points = prior.draw(len(parts), self._band, generator)
        cells = np.divmod(choose(self._laws, len(parts), generator), len(self._common.edges[1]) - 1)
        for at, (edges, index) in enumerate(zip(self._common.edges, cells, strict=True)):
            points[:, LAW.start + at] = generator.uniform(edges[index], edges[index + 1])
        points, parts = self._guide(points, parts, generator)
        rows = np.flatnonzero(parts < len(WINDOWS))
        low, high = self._windows(points[rows])[:, parts[rows], np.arange(len(rows))]
        points[rows, LOG_H] = generator.uniform(low, high)
        inside = prior.admit(points)
        return points[inside], parts[inside]

    def densities(self, cloud: Cloud) -> Floats:
        prior, points = self._chart.prior, cloud.points
        parts = np.ones((len(self.shares), len(points)))
        if prior.free[LOG_H]:
            (low, high), strains = self._windows(points), points[:, LOG_H]
            parts[: len(WINDOWS)] = ((strains >= low) & (strains <= high)) * prior.width(LOG_H) / (high - low)
        inside = (points[:, LOG_F] >= self._band[0]) & (points[:, LOG_F] <= self._band[1])
        self._place(points, parts, inside / self._within)
        return parts * (self._whole * self._laws[self._common.cells(points[:, LAW])])

    def _guide(self, points: Floats, parts: Ints, generator: np.random.Generator) -> tuple[Floats, Ints]:
        """Move the later parts' draws to where they are likelier to count. Some may be lost."""
        return points, parts

    def _place(self, points: Floats, parts: Floats, unguided: Floats) -> None:
        """Multiply the parts by the density that `_guide` gives, which is `unguided` if it does nothing."""
        parts *= unguided

    def _windows(self, points: Floats) -> Floats:
        """(2, parts, points): the ends of the box's amplitude; all of its range, if a window misses that."""
        prior, probe = self._chart.prior, points[:, SOURCE].copy()
        probe[:, LOG_H] = self._chart.typical_strain(points)
        offsets = -WINDOWS[:, ::-1] if prior.box.by_distance else WINDOWS
        whole = np.array([prior.low[LOG_H], prior.high[LOG_H]])[:, None, None]
        ends = np.clip(prior.box.sources(probe)[:, LOG_H] + offsets.T[..., None], *whole)
        return np.where(ends[1] - ends[0] > 0.05, ends, whole)


def choose(weights: Floats, count: int, generator: np.random.Generator) -> Ints:
    """Draw so many indices by weight."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, generator.random(count) * cumulative[-1], side="right")
