"""Sequential Monte Carlo on the tables, from one source's posterior to that of two.

    density(first, second) = prior R(first)^(1 - power) R(first, second)^power,   power from 0 to 1.

A narrow peak that no particle finds is missed, so the evidence errs on the low side.
"""

import math
from typing import Protocol, runtime_checkable

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.model.source import LOG_F
from hpc_cgw.search.sampler.prior import LAW
from hpc_cgw.search.sampler.sampling import Sampling
from hpc_cgw.weights import resample

SLOW = 3.5  # cycles in the span; a faster source has too little in common with red noise to hide another
LOUDNESS = (0.5, 2.0)  # log10 of the typical SNRs of the sources that are fitted
PARTICLES = 400
LONGEST_STEP, KEPT_SHARE = 0.1, 0.6  # of the power; and of the particles, that a step leaves effective
MOST_STEPS = 40
TRIALS = 20_000  # draws that measure the second source's share of the prior
UNDERSTATED = 2.5  # variance of ln B between runs, over that which the particles' ancestry gives


@runtime_checkable
class PairSteering(Protocol):
    """Tables that can also take two sources at once."""

    def pair_log_ratios(self, first: Floats, second: Floats, laws: Floats) -> Floats:
        """ln R of each of the `first` sources together with one of the `second`, roughly. Collective."""


def covered(sampling: Sampling, points: Floats) -> np.ndarray:
    """Whether each point is slow and loud enough to be the second of a pair."""
    loudness = sampling.integrand.loudness(points)
    return (points[:, LOG_F] <= _top(sampling)) & (loudness > LOUDNESS[0]) & (loudness < LOUDNESS[1])


def _top(sampling: Sampling) -> float:
    return min(math.log10(SLOW / sampling.sampler.problem.array.catalog.span), sampling.prior.top)


class Annealing:
    """Its methods are collective."""

    points: Floats  # (2 sources, particles, any)
    values: Floats  # (2, particles): ln R on the tables, of the first source and of both
    log_evidence: float
    variance: float  # of that
    log_alone: float  # ln evidence for the first alone
    log_share: float  # of the prior, that is `covered`

    def __init__(self, sampling: Sampling, tables: PairSteering, generator: np.random.Generator) -> None:
        self._sampling, self._tables, self._generator = sampling, tables, generator
        self._count = math.ceil(PARTICLES * sampling.sampler.problem.analysis.search.effort)

    def run(self, moves: int) -> bool:
        """Start afresh, with so many moves at each power. Return whether it reached the joint posterior."""
        if not self._start():
            return False
        power, ancestors = 0.0, np.arange(self._count)
        for _ in range(MOST_STEPS):
            step = min(LONGEST_STEP, 1 - power)
            while True:
                gains = step * (self.values[1] - self.values[0])
                shares = np.exp(gains - (total := float(np.logaddexp.reduce(gains))))
                if shares @ shares * KEPT_SHARE * self._count < 1 or step < 1e-4:
                    break
                step *= 0.8
            self.log_evidence += total - math.log(self._count)
            power, picks = power + step, self._resample(shares)
            self.points, self.values = self.points[:, picks], self.values[:, picks]
            ancestors = ancestors[picks]
            self._move(power, moves)
            if power > 1 - 1e-9:  # the scatter of the first particles' descendants is that of the estimate
                shares = np.bincount(ancestors) / self._count
                self.variance = UNDERSTATED * (float(shares @ shares) - 1 / self._count)
                return True
        return False

    def _start(self) -> bool:
        sampling, prior, rough = self._sampling, self._sampling.prior, self._sampling.integral.rough
        band, rough = np.array([prior.low[LOG_F], _top(sampling)]), rough.take(self._loud(rough.points))
        trials = prior.draw(TRIALS, band, self._generator)
        if not len(allowed := trials[covered(sampling, trials)]) or not len(rough.values):
            return False
        first = rough.take(self._resample(rough.shares))
        second = allowed[self._generator.integers(len(allowed), size=self._count)]
        second[:, LAW] = first.points[:, LAW]
        values = self._evaluate(points := np.array([first.points, second]))
        logs = values[0] - first.values  # not zero where the exact likelihood weighted the samples
        picks = self._resample(np.exp(logs - np.logaddexp.reduce(logs)))
        self.points, self.values = points[:, picks], values[:, picks]
        self.log_alone = rough.log_total + float(np.logaddexp.reduce(logs)) - math.log(self._count)
        self.log_share = math.log(
            len(allowed) / TRIALS * prior.share(band) / prior.share(prior.box.bounds(LOG_F))
        )
        self.log_evidence = self.log_alone + self.log_share
        return True

    def _resample(self, shares: Floats) -> Ints:
        return resample(shares, self._count, self._generator.random())

    def _loud(self, first: Floats) -> np.ndarray:
        """A faint first source would only let the second take its place."""
        return self._sampling.integrand.loudness(first) > LOUDNESS[0]

    def _evaluate(self, points: Floats) -> Floats:
        sampling, laws = self._sampling, points[0, :, LAW]
        first, second = map(sampling.prior.sources, points)
        values = (
            sampling.prepared.tables.terms(first, laws).sum(axis=0),
            self._tables.pair_log_ratios(first, second, laws),
        )
        return np.maximum(np.array(values) + sampling.prepared.data.common.log_ratio(laws), -1e30)

    def _move(self, power: float, moves: int) -> None:
        """Metropolis steps of one source or both, along some coordinates of two particles' difference."""
        chart, generator, count = self._sampling.integrand.chart, self._generator, self._count
        coordinates, log_priors = map(np.array, zip(*map(chart.coordinates, self.points), strict=True))
        periods, laws = chart.periods[:, None], int(chart.prior.free[LAW].sum())
        for _ in range(moves):
            steps = np.subtract(*(coordinates[..., generator.permutation(count)] for _ in range(2)))
            steps -= periods * np.rint(steps / np.where(periods > 0, periods, np.inf))
            moved = generator.random(steps.shape) < generator.choice([0.25, 0.6], count)
            moved &= np.array([[1, 0, 1], [0, 1, 1]], bool)[:, None, generator.integers(3, size=count)]
            steps *= (
                moved * generator.uniform(0.3, 1.5, count) / np.sqrt(np.maximum(moved.sum(axis=(0, 1)), 1))
            )
            steps[1, len(periods) - laws :] = steps[0, len(periods) - laws :]
            (first, own), (second, its) = map(chart.locate, tried := coordinates + steps)
            if not len(rows := np.intersect1d(own[self._loud(first)], its[covered(self._sampling, second)])):
                continue
            points = np.array([first[np.isin(own, rows)], second[np.isin(its, rows)]])
            values, logs = self._evaluate(points), np.array([chart.coordinates(each)[1] for each in points])
            gains = [1 - power, power] @ (values - self.values[:, rows]) + (logs - log_priors[:, rows]).sum(0)
            taken = gains > -generator.exponential(size=len(rows))
            rows = rows[taken]
            self.points[:, rows], self.values[:, rows] = points[:, taken], values[:, taken]
            coordinates[..., rows], log_priors[:, rows] = tried[..., rows], logs[:, taken]
