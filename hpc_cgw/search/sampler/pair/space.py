"""The space of two sources. A point holds the first, the second, and the common process that they share."""

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.space import Cloud, Placed
from hpc_cgw.model.source import LOG_F
from hpc_cgw.search.sampler.chart import Chart
from hpc_cgw.search.sampler.prior import LAW, SOURCE, Prior


def split(pairs: Floats) -> Floats:
    """(2, pairs, any): each source, as a point of the `Prior`."""
    return np.array([np.hstack([one, pairs[:, LAW]]) for one in np.hsplit(pairs[:, SOURCE], 2)])


def join(first: Floats, second: Floats) -> Floats:
    """The inverse, with the common process of the second."""
    return np.hstack([first[:, SOURCE], second])


def swapped(pairs: Floats) -> Floats:
    """The same pairs, in the other order."""
    return join(*split(pairs)[::-1])


class PairChart:
    """The product of one source's chart with itself."""

    def __init__(self, chart: Chart) -> None:
        self._chart, free = chart, chart.prior.free[LAW]
        self._own = len(chart.periods) - int(free.sum())  # coordinates of one source
        self._log_laws = np.log((chart.prior.high - chart.prior.low)[LAW][free]).sum()
        self.periods = np.append(chart.periods[: self._own], chart.periods)

    def coordinates(self, points: Floats) -> Placed:
        (first, own), (second, its) = map(self._chart.coordinates, split(points))
        return np.vstack([first[: self._own], second]), own + its + self._log_laws

    def locate(self, coordinates: Floats) -> tuple[Floats, Ints]:
        first = np.vstack([coordinates[: self._own], coordinates[2 * self._own :]])
        return _where_both(*self._chart.locate(first), *self._chart.locate(coordinates[self._own :]))

    def aligned(self, pairs: Floats, row: int) -> Floats:
        """Each in the order that is nearer to that of one row."""
        both = np.array([pairs, swapped(pairs)])
        offsets = np.array([self.coordinates(each)[0].T for each in both])
        offsets -= offsets[0, row].copy()
        offsets -= self.periods * np.rint(offsets / np.where(self.periods > 0, self.periods, np.inf))
        gaps = np.square(offsets / offsets.std(axis=(0, 1))).sum(axis=2)
        return both[gaps.argmin(axis=0), np.arange(len(pairs))]

    def widths(self, points: Floats, snr: Floats) -> Floats:
        first, second = (self._chart.widths(one, snr / 2) for one in split(points))
        return np.hstack([first[:, : self._own], second])


class Anywhere:
    """A `Proposal`: the prior of two sources, within a `band` of log10_fgw."""

    shares: Floats = np.ones(1)

    def __init__(self, prior: Prior, band: Floats) -> None:
        self._prior, self._band = prior, band
        self._density = (prior.share(prior.box.bounds(LOG_F)) / prior.share(band)) ** 2

    def draw(self, counts: Ints, generator: np.random.Generator) -> tuple[Floats, Ints]:
        first, second = (self._prior.draw(counts[0], self._band, generator) for _ in range(2))
        return join(first, second), np.zeros(counts[0], dtype=int)

    def densities(self, cloud: Cloud) -> Floats:
        return self._density * (split(cloud.points)[..., LOG_F] <= self._band[1]).all(axis=0)[None]


def _where_both(first: Floats, own: Ints, second: Floats, its: Ints) -> tuple[Floats, Ints]:
    """The pairs of those numbers that both have kept, and the numbers."""
    rows, ours, theirs = np.intersect1d(own, its, return_indices=True)
    return join(first[ours], second[theirs]), rows
