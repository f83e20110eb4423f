"""One upper limit and its error, from weighted samples whose `points` are log10 of what is limited."""

import math
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.weights import quantiles, systematic

PEAK = 5.0  # ln R above which the evidence's samples may know better than a population
ASTRAY = 4.0  # ln of the tables' total over the exact one, beyond which they have led to a false peak


class Batch(NamedTuple):
    """One population's trail on the tables, in rising order, and the exact ln R at some of its `rows`."""

    rough: Samples
    families: Ints
    members: int
    rows: Ints
    stands_for: Floats
    exact: Floats

    @classmethod
    def of(
        cls,
        rough: Samples,
        families: Ints,
        members: int,
        picks: int,
        credibility: float,
        generator: np.random.Generator,
    ) -> "Batch":
        """Pick evenly in ln of the share above, as far as the limit and somewhat beyond."""
        order = np.argsort(rough.points, kind="stable")
        shares = rough.shares[order]
        attention = shares / (np.cumsum(shares[::-1])[::-1] + (1 - credibility) / 2)
        rows, stands_for = systematic(attention / attention.sum(), picks, generator)
        return cls(rough, families, members, order[rows], stands_for, np.zeros(0))

    @property
    def astray(self) -> bool:
        """Whether the population has followed a peak that the exact likelihood lacks."""
        picked = self.rough.take(self.rows).times(np.log(self.stands_for))
        excess = picked.log_total - picked.times(self.exact - picked.values).log_total
        return bool(excess > ASTRAY and self.exact.max(initial=-np.inf) < PEAK)


class Tally:
    """`limit` is log10 of the quantile, and `error` the relative one of 10 to that."""

    def __init__(self, posterior: Samples, credibility: float) -> None:
        self._peaks, self._credibility = posterior.take(posterior.values > PEAK), credibility
        self._batches: list[Batch] = []
        self.limit, self.variances = math.nan, np.ones(2)  # of the populations, and of picking from them

    @property
    def error(self) -> float:
        return math.sqrt(self.variances.sum())

    def add(self, batch: Batch) -> None:
        """Average one more population in."""
        self._batches.append(batch)
        members = np.cumsum([0, *(one.members for one in self._batches)])
        trails = [one.rough.times(math.log(one.members / members[-1])) for one in self._batches]
        rough = Samples.join(*trails)
        families = np.concatenate(
            [one.families + first for one, first in zip(self._batches, members, strict=False)]
        )
        picked = Samples.join(
            *(
                t.take(one.rows).times(np.log(one.stands_for))
                for t, one in zip(trails, self._batches, strict=True)
            )
        )
        values = np.concatenate([one.exact for one in self._batches])
        exact = Samples(picked.points, values, picked.log_weights + values - picked.values)
        scale = max(one.log_total for one in (rough, exact, self._peaks))
        before, after, whole, peaks = (
            np.exp(one.log_weights - scale) for one in (picked, exact, rough, self._peaks)
        )

        trust = _trust(np.bincount(families, whole * (rough.values > PEAK)), after @ (values > PEAK), peaks)
        before, after = (one * (1 - trust * (values > PEAK)) for one in (before, after))
        whole, peaks = whole * (1 - trust * (rough.values > PEAK)), trust * peaks
        places, weights, room = (
            np.append(picked.points, self._peaks.points),
            np.append(after, peaks),
            1 - self._credibility,
        )
        (self.limit,) = quantiles(places, weights, np.array([1 - room]))

        def influence(samples: Samples, weights: Floats) -> Floats:
            """On ln of the share above the limit."""
            return weights * ((samples.points > self.limit) / room - 1)

        # Picks are even along the column, so the tables' mean error on each side of the limit adds nothing.
        above = 1 * (picked.points > self.limit)
        gains = np.bincount(above, after, 2) / (np.bincount(above, before, 2) + 1e-100)
        by_family = np.bincount(families, influence(rough, gains[1 * (rough.points > self.limit)] * whole))
        climbing = by_family.var() * len(by_family) + np.sum(influence(self._peaks, peaks) ** 2)
        picking = np.sum(influence(picked, after - gains[above] * before) ** 2)
        order = np.argsort(places, kind="stable")
        beside = order[max(np.searchsorted(places[order], self.limit) - 1, 0) :][:2]
        picking += (weights[beside].max() / room) ** 2 / 6  # the samples' spacing
        variances = np.array([climbing, picking]) / weights.sum() ** 2
        # The slope is taken across all that the share may be, since within one heavy sample it is zero.
        factor = min(1 + max(3 * math.sqrt(variances.sum()), 1), (1 + 1 / room) / 2)
        lower, upper = quantiles(places, weights, 1 - room * np.array([factor, 1 / factor]))
        self.variances = variances * (math.log(10) * (upper - lower) / math.log(factor**2)) ** 2 + 1e-12


def _trust(by_family: np.ndarray, found: float, peaks: Floats) -> float:
    """The weight of the evidence's `peaks`, against the population's, which has `found` so much in them.

    It is by their variances. Either can only miss a peak, so a shortfall counts as an error.
    """
    gap, known = peaks.sum() - found, peaks @ peaks
    theirs = known + min(gap, 0) ** 2
    own = np.sum((found * by_family / (by_family.sum() + 1e-300)) ** 2) + max(gap, 0) ** 2
    return float(own / (own + theirs)) if known > 0 else 0.0
