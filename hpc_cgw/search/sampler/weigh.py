"""Give samples the weights of the exact likelihood."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.marginal import MarginalData
from hpc_cgw.likelihood.signals import DENSITY, Signals
from hpc_cgw.model.source import LOG_F
from hpc_cgw.search.sampler.adapt import band_of
from hpc_cgw.search.sampler.correlated import Gains
from hpc_cgw.search.sampler.guide import Lead, Steering
from hpc_cgw.search.sampler.noise_draws import Remainder
from hpc_cgw.search.sampler.pool import Samples
from hpc_cgw.search.sampler.prior import LAW, Prior
from hpc_cgw.weights import systematic

# Sources. More would need fresh memory, which costs as much as the sums; but under a free common process each
# batch may have to lay sheets again.
AT_ONCE = (1024, 4096)
THIN = 0.5  # of the weight near the most probable frequency
CANDIDATES = 8  # pulsar terms, among which the likeliest is sought
RIVALS = 16  # of the likeliest samples, that are evaluated again


class Weighed(NamedTuple):
    """Samples with exact weights."""

    samples: Samples
    rough: Samples  # all that they were chosen from, with the tables' weights
    corrections: Floats  # ln of each one's exact weight over its rough one
    rows: Ints  # of `rough`, that were picked
    chances: Floats  # that each of `rough` had

    def scatter(self, rows: np.ndarray | slice = slice(None)) -> float:
        """The variance that the corrections add to ln of these rows' summed weights."""
        part = self.samples.take(rows)
        before = part._replace(log_weights=part.log_weights - self.corrections[rows])
        return float(((part.shares - before.shares) ** 2).sum())

    def variance(self) -> float:
        """Of ln of the summed weights."""
        return self.rough.variance + self.scatter()

    def band_variances(self, bands: Floats) -> list[float]:
        """The same in each of the bands with these edges in log10_fgw."""
        own, rough = (band_of(each.points, bands) for each in (self.samples, self.rough))
        return [
            self.rough.take(np.flatnonzero(rough == k)).variance
            + self.scatter(own == k)
            + 1 / (6 * max((own == k).sum(), 1) ** 2)
            for k in range(len(bands) - 1)
        ]


class Best(NamedTuple):
    """The likeliest point that has been evaluated."""

    value: float
    point: Floats
    terms: Floats  # each pulsar's ln ratio
    draws: list[Floats]  # (draws, 3) for each own pulsar


class Exact:
    """ln of the likelihood ratio at points, each an unbiased estimate of the ratio. Collective.

    The tables propose distances and phases. For a source too loud for them, `follow` switches to finer
    proposals under the noise that the best point leaves.
    """

    def __init__(
        self,
        array: CompressedArray,
        prior: Prior,
        data: MarginalData,
        tables: Steering,
        generators: list[np.random.Generator],
        draws: int,
    ) -> None:
        """`draws` are made of each pulsar's term."""
        self._array, self._prior, self._data, self.tables = array, prior, data, tables
        self._generators, self._following = generators, False
        self.best: Best | None = None
        self.draws = draws if data.model.distances is not None else 1
        self._correlated: Callable[[Iterator[Remainder], Floats], tuple[Floats, Floats]] | None = None

    def follow(self, draws: int) -> None:
        """From now on, propose for a loud source, so many times for each pulsar."""
        self._following, self.draws = True, draws if self._data.model.distances is not None else 1

    def correlate(self, gains: Gains, generator: np.random.Generator) -> None:
        """From now on, give the common process its correlations."""
        self._correlated = functools.partial(gains.weigh, generator=generator)
        self.best = self.best and self.best._replace(value=-np.inf)

    def __call__(self, points: Floats) -> Floats:
        size = AT_ONCE[bool(self._prior.free[LAW].any())]
        return np.concatenate([self._evaluate(points[at : at + size]) for at in range(0, len(points), size)])

    def weigh(
        self,
        rough: Samples,
        chances: Floats,
        order: Ints,
        generator: np.random.Generator,
        earlier: Weighed | None = None,
    ) -> Weighed:
        """Evaluate each sample with its chance, picking evenly along `order`, and keep the total weight.

        What was picked `earlier`, with chances no higher, is kept and not evaluated again.
        """
        further = chances = np.minimum(chances, 1)
        rows: Ints = np.zeros(0, dtype=int)
        values: Floats = np.zeros(0)
        if earlier is not None:
            rows, values = earlier.rows, earlier.samples.values
            further = (chances - earlier.chances) / np.maximum(1 - earlier.chances, 1e-300)
            further[rows] = 0
        if len(picks := order[systematic(further[order], 1.0, generator)[0]]):
            rows, values = np.append(rows, picks), np.append(values, self(rough.points[picks]))
        chosen = rough.take(rows)
        chosen = chosen._replace(log_weights=chosen.log_weights + np.log(1 / chances[rows]))
        corrections = values - chosen.values
        log_weights = chosen.log_weights + corrections + rough.log_total - chosen.log_total
        return Weighed(
            chosen._replace(values=values, log_weights=log_weights), rough, corrections, rows, chances
        )

    def prefer_bulk(self, samples: Samples, reach: float) -> None:
        """Move the best point from a thin peak to the frequencies, within `reach` (Hz), that weigh most."""
        if self.best is None or not len(samples.values):
            return
        samples = samples.take(np.argsort(samples.points[:, LOG_F], kind="stable"))
        hertz, sums = 10 ** samples.points[:, LOG_F], np.append(0, np.cumsum(samples.shares))
        centres = np.append(hertz, 10 ** self.best.point[LOG_F])
        starts, stops = np.searchsorted(hertz, centres - reach), np.searchsorted(hertz, centres + reach)
        masses = sums[stops] - sums[starts]
        if masses[-1] < THIN * masses.max():
            bulk = samples.take(masses[:-1] >= THIN * masses.max())
            self.best = self.best._replace(value=-np.inf)
            self(bulk.points[np.argsort(-bulk.values)[:RIVALS]])

    def leftovers(self) -> list[Floats]:
        """What the best point's signal leaves in each own pulsar's red coordinates."""
        signals, draws = self.best_signal()
        return [
            pulsar.subtract(rows, signals.levels, draw[None, None])[0][0, 0]
            for pulsar, rows, draw in zip(self._data.pulsars, signals.rows, draws, strict=True)
        ]

    def likely_leftovers(self, points: Floats) -> list[Floats]:
        """For each own pulsar, rows as `leftovers`: the best point's, then those of these points."""
        signals, stencil = self._signals(points), self._data.model.common.stencil(points[:, LAW])
        remainders = self._remainders(signals, self._draw(points, signals, CANDIDATES))
        return [
            np.vstack(
                [best, left[np.arange(len(left)), pulsar.average(left, gains, *stencil).argmax(axis=1)]]
            )
            for pulsar, best, (left, gains) in zip(
                self._data.pulsars, self.leftovers(), remainders, strict=True
            )
        ]

    def best_signal(self) -> tuple[Signals, list[Floats]]:
        """The best point, and the likeliest of each own pulsar's draws for it."""
        assert self.best is not None
        point = self.best.point[None]
        signals, stencil = self._signals(point), self._data.model.common.stencil(point[:, LAW])
        return signals, [
            draws[
                np.argmax(
                    pulsar.log_ratios(rows, signals.levels, draws[None], *stencil)[0]
                    + np.log(draws[:, DENSITY])
                )
            ]
            for pulsar, rows, draws in zip(self._data.pulsars, signals.rows, self.best.draws, strict=True)
        ]

    def remainders(self, points: Floats) -> Iterator[Remainder]:
        """What each point's signal leaves in each own pulsar, for fresh pulsar terms."""
        signals = self._signals(points)
        return self._remainders(signals, self._draw(points, signals, self.draws))

    def _remainders(self, signals: Signals, draws: Sequence[Floats]) -> Iterator[Remainder]:
        for pulsar, rows, own in zip(self._data.pulsars, signals.rows, draws, strict=True):
            left, gains = pulsar.subtract(rows, signals.levels, own)
            yield Remainder(left, gains - np.log(own[..., DENSITY]))

    def _signals(self, points: Floats) -> Signals:
        return self._data.model.signals(self._array, self._prior.sources(points))

    def _draw(self, points: Floats, signals: Signals, count: int) -> Sequence[Floats]:
        # A pulsar's draws are stratified: evenly spaced in the distance's deviate, and in the phase's.
        steps, shape = np.arange(count)[:, None] / count, (len(points), 1, self.tables.deviates)
        uniforms = [(generator.random(shape) + steps) % 1 for generator in self._generators]
        sources, laws = self._prior.sources(points), points[:, LAW]
        if not self._following or self.best is None:
            return self.tables.draw(sources, laws, uniforms)
        point = self.best.point[None]
        lead = Lead(self._prior.sources(point)[0], point[0, LAW], self._signals(point), self.leftovers())
        return self.tables.follow(sources, laws, signals, lead, uniforms)

    def _evaluate(self, points: Floats) -> Floats:
        data, signals, laws = self._data, self._signals(points), points[:, LAW]
        draws = self._draw(points, signals, self.draws)
        gains: Floats | float = 0.0
        if self._correlated is None:
            terms = data.terms(signals, laws, draws)
        else:
            terms, gains = self._correlated(self._remainders(signals, draws), laws)
        values = terms.sum(axis=0) + data.common.log_ratio(laws) + gains
        values = np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)
        top = int(values.argmax())
        if self.best is None or values[top] > self.best.value:
            self.best = Best(
                float(values[top]),
                points[top].copy(),
                terms[:, top].copy(),
                [each[top].copy() for each in draws],
            )
        return values
