"""The exact likelihood ratio of two sources, with each pulsar's distance, phases and noise averaged over."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.search.sampler.noise_draws import Remainder
from hpc_cgw.search.sampler.prior import LAW
from hpc_cgw.search.sampler.sampling import Sampling

LATTICE, STRIDES = 89, (23, 1, 55)  # over a pulsar's distance and its two terms' phases


class ExactPairs:
    """`values` are ln of unbiased estimates at the `points` (2, pairs, any), as `weigh.Exact` gives."""

    def __init__(
        self,
        sampling: Sampling,
        points: Floats,
        generator: np.random.Generator,
        generators: Sequence[np.random.Generator],
    ) -> None:
        self._data, self._array, laws = (
            sampling.prepared.data,
            sampling.sampler.problem.array,
            points[0, :, LAW],
        )
        self._sources = np.array(list(map(sampling.prior.sources, points)))
        self._signals = [self._data.model.signals(self._array, each) for each in self._sources]
        self._level = max(int(each.levels.max()) for each in self._signals)
        self._shifts = [own.random((len(laws), 1, len(STRIDES))) for own in generators]
        self._stencil = self._data.model.common.stencil(laws)
        rest = self._data.common.log_ratio(laws)
        if sampling.prepared.gains is None:
            own = [
                np.logaddexp.reduce(pulsar.average(*remainder, *self._stencil), axis=1)
                - math.log(remainder.left.shape[1])
                for pulsar, remainder in zip(self._data.pulsars, self._remainders(), strict=True)
            ]
            terms = self._data.model.gather(np.reshape(own, (-1, len(laws))))
        else:
            terms, rest = sampling.prepared.gains.weigh(self._remainders(), laws, generator)
        self.values = terms.sum(axis=0) + rest

    def best(self) -> tuple[Floats, list[Floats]]:
        """The likeliest pair, and its residuals in each own pulsar for the likeliest of the pulsar terms."""
        at, (anchors, weights) = int(self.values.argmax()), self._stencil
        top, delays = slice(at, at + 1), list[Floats]()
        for own, pulsar in enumerate(self._data.pulsars):
            both = self._delays(own, top)
            remainder = pulsar.remove(both.sum(axis=0), self._level)
            likeliest = pulsar.average(*remainder, anchors[top], weights[top]).argmax()
            delays.append(both[:, 0, likeliest] @ self._array.knots.to_fine(self._level).T)
        return self._sources[:, at], delays

    def _remainders(self) -> Iterator[Remainder]:
        for own, pulsar in enumerate(self._data.pulsars):
            yield Remainder(*pulsar.remove(self._delays(own, slice(None)).sum(axis=0), self._level))

    def _delays(self, own: int, pairs: slice) -> Floats:
        """(2 sources, pairs, draws, knots)."""
        model = self._data.model
        nodes = np.outer(np.arange(1 if model.distances is None else LATTICE), STRIDES) / LATTICE
        quantiles, *turns = np.moveaxis((self._shifts[own][pairs] + nodes) % 1, 2, 0)
        distances = quantiles if model.distances is None else model.distances[own].quantile(quantiles)
        delays = [
            model.templates.delays(
                model.knots, self._level, signals.rows[own, pairs], np.stack([distances, math.tau * turn], 2)
            )
            for signals, turn in zip(self._signals, turns, strict=True)
        ]
        return np.reshape(delays, (2, *distances.shape, -1))
