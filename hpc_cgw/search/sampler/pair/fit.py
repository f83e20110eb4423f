"""The evidence for two slow sources over one, from their joint likelihood.

One slow source, with its pulsar terms and the red noise, can fit much of another. So its posterior says
little of where it lies once the other is in the model, and taking it out hides the other.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.annealing import Annealing
from hpc_cgw.integrator.loop import Integral, integrate
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.integrator.space import Proposal, Rung, Space, in_turn
from hpc_cgw.model.source import LOG_F, LOG_H
from hpc_cgw.search.sampler.goals import pair_goal
from hpc_cgw.search.sampler.pair.exact import ExactPairs
from hpc_cgw.search.sampler.pair.space import Anywhere, PairChart, split
from hpc_cgw.search.sampler.prior import LAW
from hpc_cgw.search.sampler.sampling import STANDS_OUT, Sampling

SLOW = 3.5  # cycles in the span; a faster source has too little in common with red noise to hide another
LOUDNESS = (0.5, 2.0)  # log10 of the typical SNRs of the sources that are fitted
LEAST_SHARE = 0.1  # of a source's posterior that is `covered`, for it to hide another
GLANCE = 60  # members of a population
TRIALS = 20_000  # draws that measure the second source's share of the prior


@runtime_checkable
class PairSteering(Protocol):
    """Tables that can also take two sources at once."""

    def pair_log_ratios(self, first: Floats, second: Floats, laws: Floats) -> Floats:
        """ln R of each of the `first` sources together with one of the `second`, roughly. Collective."""


class Pair(NamedTuple):
    """Two sources, of which one is `covered`."""

    value: float  # ln of what such pairs add to the evidence for one more source
    error: float
    log_share: float  # ln of what they add on average where there is only one: their share of the prior
    integral: Integral  # whose ladder is a `PairLadder`
    points: Floats  # its samples, each in the order that is nearest the best


def covered(sampling: Sampling, points: Floats) -> np.ndarray:
    """Whether each point is slow and loud enough to be the second of a pair."""
    loudness = sampling.integrand.loudness(points)
    return (points[:, LOG_F] <= _band(sampling)[1]) & (loudness > LOUDNESS[0]) & (loudness < LOUDNESS[1])


def fit_pair(sampling: Sampling, generators: Sequence[np.random.Generator]) -> Pair | None:
    """None if this `sampling`'s source hides no other. `generators` are as for `Exact`. Collective."""
    prior, samples, generator = sampling.prior, sampling.samples, generators[-1]
    if not isinstance(sampling.prepared.tables, PairSteering) or not prior.free[: LAW.start].any():
        return None
    if samples.shares @ covered(sampling, samples.points) < LEAST_SHARE:
        return None
    band, effort = _band(sampling), sampling.sampler.problem.analysis.search.effort
    trials, ladder = prior.draw(TRIALS, band, generator), PairLadder(sampling, generators)
    if not len(allowed := trials[covered(sampling, trials)]):
        return None
    log_share = math.log(len(allowed) / TRIALS * prior.share(band) / prior.share(prior.box.bounds(LOG_F)) / 2)

    # The first source's own posterior would be a poor start: it leads to that source beside a faint one.
    anywhere = Anywhere(prior, _band(sampling, 2 * SLOW))

    def start(_: np.random.Generator) -> list[Proposal]:
        return [anywhere]

    chart = PairChart(sampling.integrand.chart)
    space = Space(chart, _one_stratum, LOG_H)
    # A first look, on the tables alone, spares most single sources the rest.
    goal = pair_goal(effort, samples.log_total + log_share + STANDS_OUT)
    glance = Annealing(space, start, goal._replace(replicates=2, draws=GLANCE), generator, lambda: None)
    glance.begin(ladder.rough, 0, in_turn)
    if glance.next(1).samples.log_total < ladder.log_alone() + log_share:
        return None
    integral = integrate(space, start, ladder, goal, generator, drawing=Annealing)
    value, (pairs, values, _) = integral.samples.log_total - samples.log_total, integral.samples
    return Pair(
        value,
        math.hypot(integral.error, sampling.integral.error),
        log_share,
        integral,
        chart.aligned(pairs, int(values.argmax())),
    )


class PairLadder:
    """The two can change places, so each order counts half."""

    def __init__(self, sampling: Sampling, generators: Sequence[np.random.Generator]) -> None:
        array, prepared = sampling.sampler.problem.array, sampling.exact.prepared
        tables = sampling.sampler.guide.tables(array, prepared.data)
        assert isinstance(tables, PairSteering)
        self._sampling, self._tables, self._common = sampling, tables, prepared.data.common
        self.exact_pairs = ExactPairs(array, sampling.prior, prepared, generators)

    def log_alone(self) -> float:
        """ln B of one source on the tables, which is that beside a second of no strain."""
        samples = self._sampling.samples
        first, laws = self._sampling.prior.sources(samples.points), samples.points[:, LAW]
        second = np.where(np.arange(first.shape[1]) == LOG_H, -30, first)
        values = self._tables.pair_log_ratios(first, second, laws) + self._common.log_ratio(laws)
        return samples.times(np.nan_to_num(values - samples.values, posinf=0)).log_total

    def rough(self, points: Floats) -> Floats:
        return self._halved(points, self._on_tables)

    def exact(self, points: Floats) -> Floats:
        return self._halved(points, self.exact_pairs)

    def refined(self, samples: Samples) -> None:
        return None

    def _halved(self, pairs: Floats, log_ratios: Rung) -> Floats:
        """A faint source would only let the other take its place, so both must be loud."""
        integrand, both, values = self._sampling.integrand, split(pairs), np.full(len(pairs), -np.inf)
        loudness = np.array([integrand.loudness(one) for one in both])
        inside = ((loudness > LOUDNESS[0]) & (loudness < integrand.ceiling)).all(axis=0)
        if (inside := inside & np.logical_or(*(covered(self._sampling, one) for one in both))).any():
            values[inside] = log_ratios(pairs[inside]) - math.log(2)
        return np.nan_to_num(values, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    def _on_tables(self, pairs: Floats) -> Floats:
        (first, second), laws = map(self._sampling.prior.sources, split(pairs)), pairs[:, LAW]
        return self._tables.pair_log_ratios(first, second, laws) + self._common.log_ratio(laws)


def _band(sampling: Sampling, cycles: float = SLOW) -> Floats:
    slow = math.log10(cycles / sampling.sampler.problem.array.catalog.span)
    return np.array([sampling.prior.low[LOG_F], min(slow, sampling.prior.top)])


def _one_stratum(points: Floats) -> Ints:
    return np.zeros(len(points), dtype=int)
