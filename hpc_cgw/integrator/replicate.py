"""One exploration of the space, which shares no draw with any other.

It keeps its draws, weights them as if all came from the sum of its proposals so far (Cornuet et al.,
arXiv:0907.1254), and fits the next proposal to them. Those weights only steer, since they are biased low.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.chains import climb
from hpc_cgw.integrator.curvature import newton_step
from hpc_cgw.integrator.fit import best_shares, fit_mixtures
from hpc_cgw.integrator.goal import Goal
from hpc_cgw.integrator.mixture import Mixture
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.integrator.space import Cloud, Proposal, Rung, Space, peak_snr
from hpc_cgw.weights import resample, systematic

FAINT = 1.5  # ln R that the first proposals cover well enough
RISE = 1.5  # of the largest ln R or of ln of the total in one round, that shows a peak still to be climbed
FEW, PATIENCE = 30, 3  # effective samples, with which a peak counts as climbed only after so many calm rounds
PEAKED = 0.8  # share of the total
ELITE = 0.07  # share of a round's draws that stay effective when their weights are tempered
WIDE = 0.4  # share of the attention that takes the weights at half of that power, for the sake of the tails
FLOORS = (0.3, 0.12)  # share of the draws that all parts get, fit or not: while it explores, and afterwards
LEAD = 0.35  # share of the draws for what no weight shows yet: the chains' summits, or a Newton step
SUMMITS = 0.15  # share of the chains
MOST_FITTED = 4000  # points; as many are kept of each round


class Frozen:
    """A `Proposal` of one part: several, each with the shares of its own parts."""

    shares: Floats = np.ones(1)

    def __init__(self, parts: Sequence[tuple[Proposal, Floats]]) -> None:
        self._parts, self._shares = parts, np.concatenate([own for _, own in parts])

    @classmethod
    def of(cls, several: Sequence["Frozen"]) -> "Frozen":
        """The mean of several."""
        parts: dict[Proposal, Floats] = {}
        for one, shares in (part for each in several for part in each._parts):
            parts[one] = parts.get(one, 0.0) + shares / len(several)
        return cls(list(parts.items()))

    def draw(self, counts: Ints, generator: np.random.Generator) -> tuple[Floats, Ints]:
        points, parts = self.draw_parts(generator.multinomial(counts[0], self._shares), generator)
        return points, 0 * parts

    def draw_parts(self, counts: Ints, generator: np.random.Generator) -> tuple[Floats, Ints]:
        points, parts, first = [], [], 0
        for one, shares in self._parts:
            own, its_parts = one.draw(counts[first : first + len(shares)], generator)
            points.append(own)
            parts.append(first + its_parts)
            first += len(shares)
        return np.vstack(points), np.concatenate(parts)

    def densities(self, cloud: Cloud) -> Floats:
        return np.sum([own @ cloud.densities(one) for one, own in self._parts], axis=0)[None]


class Replicate:
    """`starts` cover the whole prior between them. `home` numbers its tasks for a `Spread`."""

    def __init__(
        self, space: Space, starts: Sequence[Proposal], goal: Goal, generator: np.random.Generator, home: int
    ) -> None:
        self.home = home
        self._space, self._starts, self._least, self._even = space, starts, goal.draws, goal.even
        self._generator, self.mixtures = generator, list[Mixture]()
        self._first_shares = self._shares = np.concatenate([one.shares for one in starts]) / len(starts)
        self._made: dict[Proposal, Floats] = {}  # the expected draws so far, of each part of each proposal
        self._cloud: Cloud | None = None
        self._values = self._log_counts = self._sums = np.zeros(0)  # the last is the density of all draws
        self._climbed = self.peaked = False  # whether it had to climb to a peak, that holds nearly all
        self._summits: list[Mixture] = []
        self._latest: tuple[Cloud, Samples, int] | None = None
        self.best, self.log_total, self.rounds, self._calm, self._few = -math.inf, -math.inf, 0, 0, True

    @property
    def news(self) -> tuple[Any, ...]:
        """What its copies in other processes need: its proposal, and how far it has come."""
        return self.mixtures, self._shares, self.log_total, self.peaked, self._calm, self._few

    @news.setter
    def news(self, news: tuple[Any, ...]) -> None:
        self.mixtures, self._shares, self.log_total, self.peaked, self._calm, self._few = news

    @property
    def climbing(self) -> bool:
        """Whether it may yet find far more."""
        return self._calm < (PATIENCE if self._few else 1)

    @property
    def proposals(self) -> list[Proposal]:
        """Those that it draws from."""
        return [*self._starts, *self.mixtures]

    def draw(self, count: int) -> tuple[Floats, Ints, Floats]:
        """Refit, and draw afresh: points, the part that drew each, and the number of draws of each part."""
        if self._latest is not None:
            self._keep(*self._latest)
            self._refit(count)
        counts = np.bincount(
            resample(self._shares, count, self._generator.random()), minlength=len(self._shares)
        )
        return *self.frozen().draw_parts(counts, self._generator), count * self._shares

    def frozen(self) -> Frozen:
        """All that it drew from last, as one."""
        return Frozen(self._split(self._shares))

    def density(self, cloud: Cloud) -> Floats:
        """That of its latest proposal, over the prior's."""
        return self.frozen().densities(cloud)[0]

    def observe(self, cloud: Cloud, values: Floats, count: int) -> None:
        """Learn ln R at the points that `count` draws gave."""
        samples = Samples(cloud.points, values, values - np.log(count * self.density(cloud) + 1e-300))
        best, total = float(values.max(initial=-np.inf)), samples.log_total
        risen = self.rounds > 0 and (
            best > self.best + RISE * (2 - self._few) or total > self.log_total + RISE
        )
        self._climbed |= samples.effective < FEW or risen
        self.peaked = self._climbed and bool(samples.shares @ (values > FAINT + min(total, 0)) > PEAKED)
        self._calm, self._few = 0 if risen else self._calm + 1, samples.effective < FEW
        # A round of few effective samples mostly falls short; the kept draws then know better.
        self.best, self.log_total = max(best, self.best), max(total, self.log_total) if self._few else total
        self._latest, self.rounds = (cloud, samples, count), self.rounds + 1

    def send_chains(self, rung: Rung, count: int, patience: int) -> int:
        """From the best of its latest draws; it next draws about their summits. Return the evaluations."""
        assert self._latest is not None
        chart, samples = self._space.chart, self._latest[1]
        best = samples.take(np.argsort(-samples.values, kind="stable")[:count])
        if not len(chart.periods) or not self._loud(best.values).any():
            return 0
        points, values, made = climb(chart, rung, best.points, best.values, patience, self._generator)
        rows = np.argsort(-values, kind="stable")[: math.ceil(SUMMITS * count)]
        self._summits = [Mixture.around(chart, points[rows], 1.5 * peak_snr(values[rows]))]
        self._calm *= bool(values.max() < self.best + 3 * RISE)
        self.best = float(max(values.max(), self.best))
        return made

    def _split(self, parts: np.ndarray) -> list[tuple[Proposal, np.ndarray]]:
        proposals = self.proposals
        ends = np.cumsum([len(one.shares) for one in proposals]).tolist()
        return [(one, parts[end - len(one.shares) : end]) for one, end in zip(proposals, ends, strict=True)]

    def _keep(self, cloud: Cloud, samples: Samples, count: int) -> None:
        """Add a round to the kept draws; of a large one, a choice that stands for all."""
        rows = np.flatnonzero(np.isfinite(samples.values))
        stands_for: Floats = np.ones(len(rows))
        if len(rows) > MOST_FITTED:
            attention = self._attention(samples.take(rows), np.zeros(len(rows)))
            picks, stands_for = systematic(attention, MOST_FITTED, self._generator)
            rows = rows[picks]
        new, sums = cloud.take(rows, self.proposals), np.zeros(len(rows))
        for one, own in self._split(count * self._shares):
            self._made[one] = self._made.get(one, 0.0) + own
            if self._cloud is not None:
                self._sums = self._sums + own @ self._cloud.densities(one)
        for one, own in self._made.items():
            sums += own @ new.densities(one)
        if self._cloud is not None:
            new = self._cloud.take(np.arange(len(self._sums)), self._starts).joined(new)
        self._cloud, self._sums = new, np.append(self._sums, sums)
        self._values = np.append(self._values, samples.values[rows])
        self._log_counts = np.append(self._log_counts, np.log(stands_for))

    def _refit(self, count: int) -> None:
        assert self._cloud is not None
        if not len(self._values):
            return
        kept = Samples(self._cloud.points, self._values, self._values - np.log(self._sums + 1e-300))
        self.log_total = kept.times(self._log_counts).log_total
        attention, exploring = self._attention(kept, self._log_counts), self._calm < PATIENCE
        picks, stands_for = systematic(attention, min(count, MOST_FITTED), self._generator)
        cloud, values = self._cloud.take(picks, self._starts), self._values[picks]
        weights, loud = attention[picks] * stands_for, np.flatnonzero(self._loud(values))
        self.mixtures = fit_mixtures(
            self._space, cloud.take(loud), values[loud], weights[loud], self.rounds > 1, self._generator
        )
        densities = np.vstack([cloud.densities(one) for one in self.proposals])
        floor = np.append(self._first_shares, np.ones(len(self.mixtures)) / max(len(self.mixtures), 1))
        self._shares = best_shares(densities, weights)
        self._shares += FLOORS[not exploring] * (floor / floor.sum() - self._shares)
        fitted = zip(self._shares[len(self._first_shares) :], self.mixtures, strict=True)
        chart = max(fitted, key=lambda pair: pair[0])[1].chart if self.mixtures else self._space.chart
        leads, self._summits = self._summits, []
        if not leads and self.climbing and kept.times(self._log_counts).effective < FEW:
            leads = newton_step(chart, self._cloud, self._values)
        if leads:
            self.mixtures, self._shares = self.mixtures + leads, np.append((1 - LEAD) * self._shares, LEAD)

    def _loud(self, values: Floats) -> np.ndarray:
        """Where the prior holds nothing that the data allow, its least bad points are the peaks."""
        return values > FAINT + min(self.log_total, 0)

    def _attention(self, samples: Samples, log_counts: Floats) -> Floats:
        """Weights to fit, summing to 1. They are flatter than the true ones, the more so the fewer those are.

        A peak that has only been glimpsed may hold far more than its samples do.
        """
        numbers = (1 + self._space.strata(samples.points)) * self._loud(samples.values)
        strata: Ints = np.cumsum(np.bincount(numbers) > 0)[numbers] - 1
        peaks = np.full(strata.max() + 1, -np.inf)
        np.maximum.at(peaks, strata, samples.log_weights)
        logs, counts = samples.log_weights - peaks[strata], np.exp(log_counts)

        def tempered(powers: Floats) -> tuple[Floats, Floats]:
            weights = counts * np.exp(np.maximum(powers[strata] * logs, -100))
            sums = np.bincount(strata, weights).astype(float)
            return weights / sums[strata], sums

        totals = peaks + np.log(tempered(np.ones(len(peaks)))[1])
        promise = np.exp((totals - totals.max()) * min(0.7, 10 / max(totals.max(), 1)))
        shares = self._even / len(totals) + (1 - self._even) * promise / promise.sum()
        wanted = np.minimum(6 + ELITE * self._least * shares, 0.5 * np.bincount(strata))
        log_powers = np.zeros(len(peaks))
        for step in 0.5 ** np.arange(-2.0, 4.0):  # the largest power to 1 that leaves so many effective
            lower = np.minimum(log_powers - step + 0.125, 0)
            log_powers -= step * (np.bincount(strata, tempered(np.exp(lower))[0] ** 2) * wanted > 1)
        near, wide = (tempered(part * np.exp(log_powers))[0] for part in (1, 0.5))
        return shares[strata] * ((1 - WIDE) * near + WIDE * wide)
