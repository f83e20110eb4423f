"""The space of two sources. A point holds the first, the second, and the common process that they share."""

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.replicate import Frozen
from hpc_cgw.integrator.space import Cloud, Placed, Proposal
from hpc_cgw.search.sampler.chart import Chart
from hpc_cgw.search.sampler.prior import LAW, SOURCE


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


class Product:
    """A `Proposal` of independent sources, in either order. `any_law` is even over the common process."""

    shares: Floats = np.ones(1)

    def __init__(self, any_law: Proposal, with_law: Proposal) -> None:
        self._factors = [Frozen([(one, one.shares / one.shares.sum())]) for one in (any_law, with_law)]

    def draw(self, counts: Ints, generator: np.random.Generator) -> tuple[Floats, Ints]:
        first, second = (one.draw(counts, generator)[0] for one in self._factors)
        own, its = (generator.permutation(counts[0])[: len(one)] for one in (first, second))
        pairs = _where_both(first, own, second, its)[0]
        pairs = np.where(generator.random((len(pairs), 1)) < 0.5, pairs, swapped(pairs))
        return pairs, np.zeros(len(pairs), dtype=int)

    def densities(self, cloud: Cloud) -> Floats:
        both = Cloud(np.concatenate(split(cloud.points)))
        first, second = (one.densities(both).reshape(2, -1) for one in self._factors)
        return (first * second[::-1]).mean(axis=0)[None]


def _where_both(first: Floats, own: Ints, second: Floats, its: Ints) -> tuple[Floats, Ints]:
    """The pairs of those numbers that both have kept, and the numbers."""
    rows, ours, theirs = np.intersect1d(own, its, return_indices=True)
    return join(first[ours], second[theirs]), rows
