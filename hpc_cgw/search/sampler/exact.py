"""The exact likelihood ratio at the sampler's points."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.marginal import MarginalData
from hpc_cgw.likelihood.signals import DENSITY, Signals
from hpc_cgw.search.sampler.correlated import Shifted
from hpc_cgw.search.sampler.guide import Lead, Steering
from hpc_cgw.search.sampler.modes import in_heaviest_mode
from hpc_cgw.search.sampler.noise_draws import Remainder, mean_terms
from hpc_cgw.search.sampler.prior import LAW, Prior

# Sources. More would need fresh memory, which costs as much as the sums; but under a free common process each
# batch may have to lay sheets again.
AT_ONCE = (1024, 4096)
VARIED_AT_ONCE = 512  # with a bank of noise models, each of which has its own view of a source
RIVALS = 16  # of the likeliest samples, that are evaluated again
CANDIDATES = 8  # pulsar terms, among which the likeliest is sought and whose scatter is measured
NOISE = 1.5  # relative variance that the draws of pulsar terms may leave, were they not stratified
MOST_DRAWS = 12  # of one pulsar's term


class Prepared(NamedTuple):
    """One data set, ready for any range of sources."""

    plain: MarginalData
    tables: Steering
    gains: Shifted | None  # None unless the common process is correlated

    @property
    def data(self) -> MarginalData:
        """What the tables are of, and pulsar terms are drawn on."""
        return self.plain if self.gains is None else self.gains.data

    def weigh(
        self, remainders: Iterable[Remainder], laws: Floats, generator: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """(pulsars, signals): ln of each uncorrelated factor; and what ln R adds to them. Collective."""
        if self.gains is not None:
            return self.gains.weigh(remainders, laws, generator)
        return mean_terms(self.plain, remainders, laws), self.plain.common.log_ratio(laws)


class Best(NamedTuple):
    """The likeliest point that has been evaluated."""

    value: float
    point: Floats
    terms: Floats  # each pulsar's ln ratio
    draws: list[Floats]  # (draws, 3) for each own pulsar


def draw_terms(
    tables: Steering,
    prior: Prior,
    points: Floats,
    counts: Sequence[int],
    generators: Sequence[np.random.Generator],
) -> Sequence[Floats]:
    """So many of each own pulsar's term, evenly spaced in the distance's deviate and in the phase's."""
    uniforms = [
        (generator.random((len(points), 1, tables.deviates)) + np.arange(count)[:, None] / count) % 1
        for generator, count in zip(generators, counts, strict=True)
    ]
    return tables.draw(prior.sources(points), points[:, LAW], uniforms)


class Exact:
    """ln of the likelihood ratio at points, each an unbiased estimate of the ratio. Collective.

    The tables propose each own pulsar's distance and phase, `draws` times.
    """

    silent: int | None = None  # as `Integrand.silent`

    def __init__(
        self,
        array: CompressedArray,
        prior: Prior,
        prepared: Prepared,
        generators: Sequence[np.random.Generator],
        draws: int,
    ) -> None:
        """The `generators` are each own pulsar's, and last one that all ranks share."""
        self.array, self._prior, self.prepared, self._data = array, prior, prepared, prepared.data
        *self._generators, self._shared = generators
        self.best: Best | None = None
        self.draws = [draws if self._data.model.distances is not None else 1] * len(array.own)

    def __call__(self, points: Floats) -> Floats:
        size = AT_ONCE[bool(self._prior.free[LAW].any())]
        size = VARIED_AT_ONCE if self._data.model.varies else size
        return np.concatenate([self._evaluate(points[at : at + size]) for at in range(0, len(points), size)])

    def steady(self, points: Floats) -> None:
        """From now on draw each pulsar's term so often that values near these points scatter little."""
        if self._data.model.distances is not None:
            scatters = self._scatters(points)
            counts = np.ceil(scatters * scatters.sum() / NOISE)  # the fewest in all, by Cauchy and Schwarz
            self.draws = np.clip(counts[self.array.own], self.draws, MOST_DRAWS).astype(int).tolist()

    def lead(self, points: Floats) -> Lead:
        """The best point, with what it and these others leave for the likeliest of many pulsar terms."""
        assert self.best is not None
        points, lefts, draws = np.vstack([self.best.point, points]), [], []
        for own, left, values in self._candidates(points):
            likeliest = np.arange(len(left)), (values + np.log(own[..., DENSITY])).argmax(axis=1)
            lefts.append(left[likeliest])
            draws.append(own[likeliest][0])
        return Lead(self._prior.sources(points)[0], points[0, LAW], draws, lefts)

    def at_anchors(self, point: Floats) -> dict[int, float]:
        """ln of the product of one point's uncorrelated factors, at each anchor of the common process."""
        anchors, own = np.array([[*self._data.common.at_anchors]]).T, []
        draws = self._draw(point[None], [CANDIDATES] * len(self.draws))
        for pulsar, one in zip(
            self._data.pulsars, self._remainders(self._signals(point[None]), draws), strict=True
        ):
            left, logs = (part.repeat(len(anchors), axis=0) for part in one)
            own.append(
                np.logaddexp.reduce(pulsar.average(left, logs, anchors, np.ones(anchors.shape)), axis=1)
            )
        sums = (self._data.model.gather(np.reshape(own, (-1, len(anchors)))) - math.log(CANDIDATES)).sum(
            axis=0
        )
        return dict(zip(self._data.common.at_anchors, sums.tolist(), strict=True))

    def prefer_bulk(self, samples: Samples, reach: float) -> None:
        """Move the best point into the posterior's heaviest mode, whose frequencies `reach` (Hz) so far."""
        if self.best is None or not len(samples.values):
            return
        inside = in_heaviest_mode(
            np.vstack([samples.points, self.best.point]), np.append(samples.shares, 0), reach
        )
        if not inside[-1]:
            bulk, self.best = samples.take(inside[:-1]), None
            self(bulk.points[np.argsort(-bulk.values)[:RIVALS]])

    def leftovers(self) -> list[Floats]:
        """What the best point's signal leaves in each own pulsar's red coordinates."""
        signals, draws = self.best_signal()
        return [
            pulsar.subtract(rows, signals.levels, draw[None, None])[0][0, 0]
            for pulsar, rows, draw in zip(self._data.pulsars, signals.rows, draws, strict=True)
        ]

    def best_signal(self) -> tuple[Signals, list[Floats]]:
        """The best point, and the likeliest of each own pulsar's draws for it."""
        assert self.best is not None
        point = self.best.point[None]
        signals, stencil = self._signals(point), self._data.model.common.stencil(point[:, LAW])
        return signals, [
            draws[0]
            if len(draws) == 1
            else draws[
                np.argmax(
                    one.log_ratios(rows, signals.levels, draws[None], *stencil) + np.log(draws[:, DENSITY])
                )
            ]
            for one, rows, draws in zip(self._data.pulsars, signals.rows, self.best.draws, strict=True)
        ]

    def drawn_signals(self, points: Floats) -> tuple[Signals, list[Floats]]:
        """The points, and in each own pulsar a draw for each from the posterior of its pulsar term."""
        return self._signals(points), [
            own[np.arange(len(own)), (values + generator.gumbel(size=values.shape)).argmax(axis=1)]
            for (own, _, values), generator in zip(self._candidates(points), self._generators, strict=True)
        ]

    def remainders(self, points: Floats) -> Iterator[Remainder]:
        """What each point's signal leaves in each own pulsar, for fresh pulsar terms."""
        signals = self._signals(points)
        return self._remainders(signals, self._draw(points, self.draws))

    def _candidates(self, points: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each own pulsar: many draws of its term, what they leave, and ln of its factor by each."""
        signals, stencil = self._signals(points), self._data.model.common.stencil(points[:, LAW])
        draws = self._draw(points, [CANDIDATES] * len(self.draws))
        for pulsar, own, remainder in zip(
            self._data.pulsars, draws, self._remainders(signals, draws), strict=True
        ):
            yield own, remainder.left, pulsar.average(*remainder, *stencil)

    def _scatters(self, points: Floats) -> Floats:
        """The relative standard deviation of one draw's estimate of each pulsar's factor."""
        weights = [
            np.exp(values - values.max(axis=1, keepdims=True)) for *_, values in self._candidates(points)
        ]
        own = [math.sqrt(np.mean(each.var(axis=1, ddof=1) / each.mean(axis=1) ** 2)) for each in weights]
        return self._data.model.gather(np.array(own))

    def _remainders(self, signals: Signals, draws: Sequence[Floats]) -> Iterator[Remainder]:
        for at, pulsar, rows, own in zip(
            self.array.own, self._data.pulsars, signals.rows, draws, strict=True
        ):
            if at == self.silent:
                yield Remainder(np.tile(pulsar.red, (*own.shape[:2], 1)), np.zeros(own.shape[:2]))
                continue
            left, gains = pulsar.subtract(rows, signals.levels, own)
            yield Remainder(left, gains - np.log(own[..., DENSITY]))

    def _signals(self, points: Floats) -> Signals:
        return self._data.model.signals(self.array, self._prior.sources(points))

    def _draw(self, points: Floats, counts: Sequence[int]) -> Sequence[Floats]:
        return draw_terms(self.prepared.tables, self._prior, points, counts, self._generators)

    def _evaluate(self, points: Floats) -> Floats:
        draws = self._draw(points, self.draws)
        remainders = self._remainders(self._signals(points), draws)
        terms, rest = self.prepared.weigh(remainders, points[:, LAW], self._shared)
        values = np.nan_to_num(terms.sum(axis=0) + rest, nan=-np.inf, neginf=-np.inf)
        top = int(values.argmax())
        if self.best is None or values[top] > self.best.value:
            own = [each[top].copy() for each in draws]
            self.best = Best(float(values[top]), points[top].copy(), terms[:, top].copy(), own)
        return values
