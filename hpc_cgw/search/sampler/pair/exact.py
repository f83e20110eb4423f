"""The exact likelihood ratio of two sources, with each pulsar's distance, phases and noise averaged over."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.search.sampler.exact import Prepared
from hpc_cgw.search.sampler.noise_draws import Remainder
from hpc_cgw.search.sampler.pair.space import split
from hpc_cgw.search.sampler.prior import LAW, Prior

LATTICE, STRIDES = 89, (23, 1, 55)  # over a pulsar's distance and its two terms' phases
AT_ONCE = 128  # pairs


class ExactPairs:
    """As `exact.Exact`, whose `generators` it takes too, at points of `space`."""

    def __init__(
        self,
        array: CompressedArray,
        prior: Prior,
        prepared: Prepared,
        generators: Sequence[np.random.Generator],
    ) -> None:
        self._array, self._prior, self._prepared, self._data = array, prior, prepared, prepared.data
        *self._generators, self._shared = generators

    def __call__(self, pairs: Floats) -> Floats:
        return np.concatenate(
            [self._evaluate(pairs[at : at + AT_ONCE]) for at in range(0, len(pairs), AT_ONCE)]
        )

    def delays(self, pairs: Floats) -> Iterator[Floats]:
        """(2 sources, pairs, fine knots) in each own pulsar: residuals (s).

        The first pair has its likeliest pulsar terms, and the others have draws from their posterior.
        """
        stencil, rows = self._data.model.common.stencil(pairs[:, LAW]), np.arange(len(pairs))
        own = zip(self._data.pulsars, self._generators, self._lattices(pairs), strict=True)
        for pulsar, generator, (both, level, remainder) in own:
            values = pulsar.average(*remainder, *stencil)
            values[1:] += generator.gumbel(size=values[1:].shape)
            yield both[:, rows, values.argmax(axis=1)] @ self._array.knots.to_fine(level).T

    def _evaluate(self, pairs: Floats) -> Floats:
        remainders = (each[2] for each in self._lattices(pairs))
        terms, rest = self._prepared.weigh(remainders, pairs[:, LAW], self._shared)
        return terms.sum(axis=0) + rest

    def _lattices(self, pairs: Floats) -> Iterator[tuple[Floats, int, Remainder]]:
        """In each own pulsar: residuals (2, pairs, draws, knots), their level, and what both leave."""
        model = self._data.model
        signals = [model.signals(self._array, each) for each in map(self._prior.sources, split(pairs))]
        level = max(int(each.levels.max()) for each in signals)
        nodes = np.outer(np.arange(1 if model.distances is None else LATTICE), STRIDES) / LATTICE
        for own, (pulsar, generator) in enumerate(zip(self._data.pulsars, self._generators, strict=True)):
            quantiles, *turns = np.moveaxis(
                (generator.random((len(pairs), 1, len(STRIDES))) + nodes) % 1, 2, 0
            )
            distances = quantiles if model.distances is None else model.distances[own].quantile(quantiles)
            delays = [
                model.templates.delays(
                    model.knots, level, one.rows[own], np.stack([distances, math.tau * turn], 2)
                )
                for one, turn in zip(signals, turns, strict=True)
            ]
            both = np.reshape(delays, (2, *distances.shape, -1))
            yield both, level, Remainder(*pulsar.remove(both.sum(axis=0), level))
