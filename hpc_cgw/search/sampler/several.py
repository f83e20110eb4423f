"""Further sources, each looked for in what the others leave of the data.

The evidence for one more source, over that without it, is the mean of B over what draws from the others'
posterior leave. Their most probable point would not do: its pulsar terms have absorbed much of any source of
like frequency. That point serves once the sources are told apart, to refit each in turn. A slow source can
hide another from its draws too, so those are also fitted together.
"""

import copy
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.integrator.loop import Integral
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.likelihood.compress import ArrayData, PulsarData
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.likelihood.signals import Signals
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.pair.fit import covered, fit_pair
from hpc_cgw.search.sampler.pair.space import split
from hpc_cgw.search.sampler.sampling import STANDS_OUT, Sampling
from hpc_cgw.streams import OBSERVED, stream
from hpc_cgw.weights import resample

DRAWS = 8  # from the posterior of the sources found
REALIZATIONS, MOST_AS_LOUD = 19, 1  # of noise: a false-alarm probability of 0.1, which B > 10 also ensures
MOST_ROUNDS = 3  # of refitting every source in turn
SETTLED = 2.0  # change of ln B, of the scatter that the choice of the others' samples gives it
FIRST_STREAM = -(10**9)  # below every realization

Signal = list[Floats]  # in each own pulsar's white coordinates


class Found(NamedTuple):
    """One source, given the others."""

    value: float  # ln B
    error: float
    best: Floats  # point
    samples: Samples
    integral: Integral  # its own, or its pair's
    signals: list[Signal]  # the best point's; for one of a pair, then those of `DRAWS` from the posterior
    sampling: Sampling | None = None  # None for one of a pair, which a refit in turn could only spoil

    @classmethod
    def of(cls, sampling: Sampling) -> "Found":
        (signals, draws), integral, best = (
            sampling.exact.best_signal(),
            sampling.integral,
            sampling.exact.best,
        )
        assert best is not None
        signal = _in_white(sampling.sampler, signals, [draw[None] for draw in draws])
        return cls(
            integral.samples.log_total,
            sampling.error,
            best.point,
            integral.samples,
            integral,
            signal,
            sampling,
        )


def find_sources(data: ArrayData, first: Sampling) -> list[Found]:
    """That of `first` leads; none unless it stands out and [search] sources is over 1. Collective."""
    most = first.sampler.problem.analysis.search.sources
    if most == 1 or not first.whole or first.samples.log_total < STANDS_OUT:
        return []
    remains, found = Remains(first.sampler, data), [Found.of(first)]
    while len(found) < most:
        value, uncovered, new = remains.further(found)
        if value <= STANDS_OUT and (trial := remains.with_pair(found, uncovered)):
            found = trial
            continue
        if value <= 0:
            break
        trial = remains.refitted([*found, new])
        # What a poor fit had left of another source fades in the refit.
        if not remains.stands_out(min(value, *(one.value for one in trial if one.sampling)), trial):
            break
        found = trial
    found = [
        remains.refit(found, k, True) if one.sampling and found[1:] else one for k, one in enumerate(found)
    ]
    return [found[0], *sorted(found[1:], key=lambda one: -one.value)]


class Remains:
    """Searches of one data set with sources taken out. Its methods are collective."""

    def __init__(self, sampler: Sampler, data: ArrayData) -> None:
        self._sampler, self._data, self._streams = sampler, data, iter(range(FIRST_STREAM, OBSERVED))

    def further(self, found: list[Found]) -> tuple[float, float, Found]:
        """ln B for one more source, or a bound that stands out; its part that no pair covers; the best."""
        each = [self._draws(one.sampling) if one.sampling else one.signals[1:] for one in found]
        tries, value, uncovered = [], -math.inf, -math.inf
        for signals in zip(*each, strict=True):
            tries.append(Found.of(sampling := self._search(self._less(signals))))
            rest = sampling.samples.take(~covered(sampling, sampling.samples.points)).log_total
            uncovered = float(np.logaddexp(uncovered, rest - math.log(DRAWS)))
            if (value := float(np.logaddexp(value, tries[-1].value - math.log(DRAWS)))) > STANDS_OUT:
                break
        return value, uncovered, max(tries, key=lambda one: one.value)

    def with_pair(self, found: list[Found], uncovered: float) -> list[Found] | None:
        """The sources, if one of them proves to be two: B must exceed 1, and 10 for such pairs alone."""
        for k, one in enumerate(found):
            pair = one.sampling and fit_pair(one.sampling, generators := self._generators())
            if not pair or pair.value - pair.log_share <= STANDS_OUT:
                continue
            if (value := float(np.logaddexp(pair.value, uncovered))) > 0:
                samples, pulsars = pair.integral.samples, self._sampler.problem.array.pulsars
                rows = np.append(
                    samples.values.argmax(), resample(samples.shares, DRAWS, generators[-1].random())
                )
                delays = zip(pulsars, pair.integral.ladder.exact_pairs.delays(pair.points[rows]), strict=True)
                white = [each @ pulsar.templates.T for pulsar, each in delays]
                first, second = (
                    Found(
                        value,
                        pair.error,
                        own[rows[0]],
                        samples._replace(points=own),
                        pair.integral,
                        [[each[i, n] for each in white] for n in range(len(rows))],
                    )
                    for i, own in enumerate(split(pair.points))
                )
                return self.refitted([*found[:k], first, *found[k + 1 :], second])
        return None

    def refitted(self, found: list[Found]) -> list[Found]:
        """Each source given the others, once they have settled or the evidence for one has gone."""
        found, free, calm = found.copy(), [k for k, one in enumerate(found) if one.sampling], 0
        for done, k in enumerate(free * MOST_ROUNDS, 1):
            before, found[k] = found[k].value, self.refit(found, k)
            calm = calm + 1 if np.isclose(found[k].value, before, rtol=0.05, atol=SETTLED) else 0
            if done >= len(free) and (calm >= len(free) - 1 or min(one.value for one in found) <= 0):
                break
        return found

    def refit(self, found: list[Found], index: int, whole: bool = False) -> Found:
        """One source with the others' best points taken out; if `whole`, with samples for a posterior."""
        data = self._less([one.signals[0] for k, one in enumerate(found) if k != index])
        return Found.of(self._search(data, whole, self._sampler.prior.sources(found[index].best[None])))

    def stands_out(self, value: float, found: list[Found]) -> bool:
        """Whether B exceeds 10; or exceeds 1, and is rare in noise like that which these sources leave."""
        if not 0 < value <= STANDS_OUT:
            return value > 0
        likelihood, as_loud = self._sampler.problem.likelihood, 0
        noise, gwb = likelihood.fit_null(self._less([one.signals[0] for one in found])).noise, None
        if likelihood.correlated_modes:
            noise, gwb = Noise(noise.red), noise.common
        for number in range(REALIZATIONS):
            drawn = likelihood.draw(noise, number, gwb, "noise beside sources")
            if (as_loud := as_loud + (self._search(drawn).samples.log_total >= value)) > MOST_AS_LOUD:
                return False
        return True

    def _less(self, signals: Sequence[Signal]) -> ArrayData:
        return [
            PulsarData(one.pulsar, one.values - sum(signal[k] for signal in signals), one.leftover)
            for k, one in enumerate(self._data)
        ]

    def _search(self, data: ArrayData, whole: bool = False, hints: Iterable[Floats] = ()) -> Sampling:
        return self._sampler.sample(data, next(self._streams), Monitor(), whole, list(hints))

    def _generators(self) -> list[np.random.Generator]:
        """Fresh ones, as `Exact` takes them."""
        problem, number = self._sampler.problem, next(self._streams)
        return [
            stream(problem.analysis.search.seed, number, at, "sources")
            for at in [*problem.array.own.tolist(), -1]
        ]

    def _draws(self, sampling: Sampling) -> list[Signal]:
        """Signals from the posterior. Later searches have overwritten its tables, so they are made again."""
        samples, exact, data = sampling.samples, copy.copy(sampling.exact), sampling.exact.prepared.data
        points = samples.points[resample(samples.shares, DRAWS, self._generators()[-1].random())]
        tables = self._sampler.guide.tables(self._sampler.problem.array, data)
        exact.prepared = exact.prepared._replace(tables=tables)
        exact.prepared = exact.prepared._replace(tables=tables.focused(data, exact.lead(points)))
        return _in_white(self._sampler, *exact.drawn_signals(points))


def _in_white(sampler: Sampler, signals: Signals, draws: Sequence[Floats]) -> list[Signal]:
    """A few signals, which share a level, each with its row of each own pulsar's `draws`."""
    array, level, delays = sampler.problem.array, int(signals.levels[0]), sampler.model.templates.delays
    white = [
        delays(array.knots, level, rows, own[:, None]) @ array.knots.to_fine(level).T @ pulsar.templates.T
        for pulsar, rows, own in zip(array.pulsars, signals.rows, draws, strict=True)
    ]
    return [[each[n] for each in white] for n in range(len(signals.levels))]
