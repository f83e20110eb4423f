"""One upper limit and its error, from weighted samples of which one column is log10 of what is limited."""

import math
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.weights import quantiles, systematic

PEAK = 5.0  # ln R that marks a peak
ASTRAY = 4.0  # ln of the tables' total over the exact one, beyond which they have led to a false peak


class Picks(NamedTuple):
    """The exact ln R at some `rows` of the samples."""

    rows: Ints
    stands_for: Floats
    exact: Floats

    def joined(self, later: "Picks") -> "Picks":
        """The mean of two choices, by their sizes."""
        share = len(later.rows) / max(len(self.rows) + len(later.rows), 1)
        stands_for = np.append((1 - share) * self.stands_for, share * later.stands_for)
        return Picks(np.append(self.rows, later.rows), stands_for, np.append(self.exact, later.exact))

    def merged(self) -> "Picks":
        """With each row once. A heavy draw is picked every time, and is no surer for that."""
        rows, places = np.unique(self.rows, return_inverse=True)
        stands_for, sums = np.bincount(places, self.stands_for).astype(float), np.full(len(rows), -np.inf)
        np.logaddexp.at(sums, places, self.exact + np.log(self.stands_for))
        return Picks(rows, stands_for, sums - np.log(stands_for))


def importance(shares: Floats, least: float) -> Floats:
    """Factors on samples in rising order, that even them out in ln of the share above, to the `least`."""
    return 1 / (np.cumsum(shares[::-1])[::-1] + least)


class Tally:
    """`limit` is log10 of the quantile, and `error` the relative one of 10 to that.

    The `rough` samples rise in that `column`. They count as exact until some are weighed.
    """

    def __init__(self, rough: Samples, column: int, credibility: float) -> None:
        self.points, self._room = rough.points, 1 - credibility
        self._rough = rough = rough._replace(points=rough.points[:, column])
        self._picks = Picks(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0))
        self.limit, self.variances = math.nan, np.ones(2)  # of drawing the samples, and of picking from them
        self.astray = False  # whether the samples have followed a peak that the exact likelihood lacks
        self.log_peaks = -math.inf  # ln of the exact total of the peaks, under a prior flat in the column
        self.tail_error = 1.0  # relative, of the share above the limit
        self.stretch = 0.0  # the relative error of the limit, over that
        self._count(rough, rough)

    @property
    def error(self) -> float:
        return math.sqrt(self.variances.sum())

    @property
    def sides(self) -> tuple[Samples, Samples]:
        """The rough samples above the limit, and all of them."""
        samples = self._rough._replace(points=self.points)
        return samples.take(self._rough.points > self.limit), samples

    def choose(self, count: int, generator: np.random.Generator) -> tuple[Ints, Floats]:
        """Rows to weigh, as far as the limit and somewhat beyond; and how many each stands for."""
        attention = (shares := self._rough.shares) * importance(shares, self._room / 2)
        return systematic(attention / attention.sum(), count, generator)

    def weigh(self, picks: Picks) -> None:
        """Correct the samples by these exact values, and by any earlier ones."""
        self._picks = self._picks.joined(picks)
        rows, stands_for, values = self._picks.merged()
        picked = self._rough.take(rows).times(np.log(stands_for))
        exact = picked.times(values - picked.values)._replace(values=values)
        self.astray = bool(picked.log_total - exact.log_total > ASTRAY and values.max(initial=0) < PEAK)
        self.log_peaks = exact.times(-math.log(10) * exact.points).take(values > PEAK).log_total
        self._count(picked, exact)

    def _count(self, picked: Samples, exact: Samples) -> None:
        rough, room, places = self._rough, self._room, picked.points
        scale = max(rough.log_total, exact.log_total)
        before, after, whole = (np.exp(one.log_weights - scale) for one in (picked, exact, rough))
        if not after.any():
            return
        (self.limit,) = quantiles(places, after, np.array([1 - room]))

        def variance(samples: Samples, weights: Floats) -> float:
            """Of ln of the share above the limit."""
            return float(np.sum((weights / after.sum() * ((samples.points > self.limit) / room - 1)) ** 2))

        # Picks are even along the column, so the tables' mean error on each side of the limit adds nothing.
        above = 1 * (places > self.limit)
        gains = np.bincount(above, after, 2) / (np.bincount(above, before, 2) + 1e-300)
        drawing = variance(rough, gains[1 * (rough.points > self.limit)] * whole)
        order = np.argsort(places, kind="stable")
        beside = order[max(np.searchsorted(places[order], self.limit) - 1, 0) :][:2]
        spacing = (after[beside].max() / after.sum() / room) ** 2 / 6
        variances = np.array([drawing, variance(picked, after - gains[above] * before) + spacing])
        self.tail_error = math.sqrt(variances.sum())
        # The slope is taken across all that the share may be, since within one heavy sample it is zero.
        factor = min(1 + max(3 * self.tail_error, 1), (1 + 1 / room) / 2)
        lower, upper = quantiles(places, after, 1 - room * np.array([factor, 1 / factor]))
        self.stretch = math.log(10) * (upper - lower) / math.log(factor**2)
        self.variances = variances * self.stretch**2 + 1e-12
