"""Further sources, each looked for in what the others leave of the data.

The evidence for one more source, over that without it, is the mean of B over what draws from the others'
posterior leave. Their most probable point would not do: its pulsar terms have absorbed much of any source of
like frequency. That point serves once the sources are told apart, to refit each in turn. A slow source can
hide another from its draws too, so those are also fitted together.
"""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.likelihood.compress import ArrayData, PulsarData
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.model.source import LOG_F, SOURCE_SIZE, folded
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.exact import Exact
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.pair.anneal import SLOW, covered
from hpc_cgw.search.sampler.pair.fit import fit_pair
from hpc_cgw.search.sampler.prior import LAW
from hpc_cgw.search.sampler.sampling import STANDS_OUT, Sampling
from hpc_cgw.streams import OBSERVED, stream
from hpc_cgw.weights import resample

DRAWS = 8  # from the posterior of the sources found
CANDIDATES = 16  # distances and phases in each pulsar, among which a draw chooses
REALIZATIONS, MOST_AS_LOUD = 19, 1  # of noise: a false-alarm probability of 0.1, which B > 10 also ensures
MOST_ROUNDS = 3  # of refitting every source in turn
SETTLED = 2.0  # change of ln B, of the scatter that the choice of the others' samples gives it
FIRST_STREAM = -(10**9)  # below every realization

Signal = list[Floats]  # in each own pulsar's white coordinates


class Found(NamedTuple):
    """One source, given the others."""

    value: float  # ln B
    error: float
    source: Floats
    signal: Signal
    paired: bool = False  # fitted together with another, which a refit in turn could only spoil

    @classmethod
    def of(cls, sampling: Sampling) -> "Found":
        """The best point of a sampling."""
        array, best, (signals, draws) = (
            sampling.sampler.problem.array,
            sampling.exact.best,
            sampling.exact.best_signal(),
        )
        assert best is not None
        level, delays = int(signals.levels[0]), sampling.sampler.model.templates.delays
        signal = [
            pulsar.templates
            @ (array.knots.to_fine(level) @ delays(array.knots, level, rows, draw[None, None])[0])
            for pulsar, rows, draw in zip(array.pulsars, signals.rows, draws, strict=True)
        ]
        source = sampling.prior.sources(best.point[None])[0]
        return cls(sampling.samples.log_total, sampling.error, sampling.prior.waveform.folded(source), signal)


def find_sources(data: ArrayData, first: Sampling) -> Floats:
    """Rows of ln B given the others, its error and the source; that of `first` leads. Collective.

    There are none unless [search] sources asks for more than one, and the first stands out.
    """
    most = first.sampler.problem.analysis.search.sources
    if most == 1 or not first.whole or first.samples.log_total < STANDS_OUT:
        return np.zeros((0, 2 + SOURCE_SIZE))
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
        if not remains.stands_out(min(value, *(one.value for one in trial if not one.paired)), trial):
            break
        found = trial
    rows = [[one.value, one.error, *one.source] for one in found]
    return np.array([rows[0], *sorted(rows[1:], reverse=True)])


class Remains:
    """Searches of one data set with sources taken out. Its methods are collective."""

    def __init__(self, sampler: Sampler, data: ArrayData) -> None:
        self._sampler, self._data, self._streams = sampler, data, iter(range(FIRST_STREAM, OBSERVED))

    def further(self, found: list[Found]) -> tuple[float, float, Found]:
        """ln B for one more source, or a bound that stands out; its part that no pair covers; the best."""
        each = [self._draws(self._search(self._less(_but(found, k)))) for k in range(len(found))]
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
        array = self._sampler.problem.array
        for k, one in enumerate(found):
            if one.paired or 10 ** one.source[LOG_F] * array.catalog.span > 2 * SLOW:
                continue
            pair = fit_pair(self._search(self._less(_but(found, k))), *self._generators())
            if pair is None or pair.value - pair.log_share <= STANDS_OUT:
                continue
            if (value := float(np.logaddexp(pair.value, uncovered))) > 0:
                own = list(zip(array.pulsars, pair.delays, strict=True))
                first, second = (
                    Found(value, pair.error, folded(source), [p.templates @ each[i] for p, each in own], True)
                    for i, source in enumerate(pair.sources)
                )
                return self.refitted([*found[:k], first, *found[k + 1 :], second])
        return None

    def refitted(self, found: list[Found]) -> list[Found]:
        """Each source given the others, once they have settled or the evidence for one has gone."""
        found = found.copy()
        for _ in range(MOST_ROUNDS):
            before = [one.value for one in found]
            for k in (k for k, one in enumerate(found) if not one.paired):
                found[k] = Found.of(self._search(self._less(_but(found, k))))
            values = np.array([one.value for one in found])
            if values.min() <= 0 or np.allclose(values, before, rtol=0.05, atol=SETTLED):
                break
        return found

    def stands_out(self, value: float, found: list[Found]) -> bool:
        """Whether B exceeds 10; or exceeds 1, and is rare in noise like that which these sources leave."""
        if not 0 < value <= STANDS_OUT:
            return value > 0
        likelihood, as_loud = self._sampler.problem.likelihood, 0
        noise, gwb = likelihood.fit_null(self._less([one.signal for one in found])).noise, None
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

    def _search(self, data: ArrayData) -> Sampling:
        return self._sampler.sample(data, next(self._streams), Monitor(), whole=False)

    def _generators(self) -> tuple[np.random.Generator, list[np.random.Generator]]:
        """Fresh ones: for sources, and for each own pulsar."""
        problem = self._sampler.problem
        key = problem.analysis.search.seed, next(self._streams)
        own = [stream(*key, int(index), "drawn pulsar terms") for index in problem.array.own]
        return stream(*key, 0, "drawn sources"), own

    def _draws(self, sampling: Sampling) -> list[Signal]:
        """Signals from the posterior of the latest search, whose tables the next one overwrites."""
        samples, exact, signals = sampling.samples, sampling.exact, []
        generator, generators = self._generators()
        for point in samples.points[resample(samples.shares, DRAWS, generator.random())]:
            sampling.exact = _settled(exact, sampling, point, generators)
            signals.append(Found.of(sampling).signal)
        return signals


def _settled(
    exact: Exact, sampling: Sampling, point: Floats, generators: Sequence[np.random.Generator]
) -> Exact:
    """A copy whose best point is this one, with each pulsar's distance and phase drawn given it."""
    exact, data = copy.copy(exact), exact.prepared.data
    exact.best, exact.draws = None, [CANDIDATES] * len(generators)
    exact(point[None])
    signals, best = exact.best_signal()[0], exact.best
    assert best is not None
    stencil, chosen = data.model.common.stencil(best.point[None, LAW]), []
    for pulsar, rows, draws, generator in zip(
        data.pulsars, signals.rows, best.draws, generators, strict=True
    ):
        values = pulsar.log_ratios(rows, signals.levels, draws[None], *stencil)[0]
        chosen.append(draws[[np.argmax(values + generator.gumbel(size=len(values)))]])
    exact.best = best._replace(draws=chosen)
    return exact


def _but(found: list[Found], index: int) -> list[Signal]:
    return [one.signal for k, one in enumerate(found) if k != index]
