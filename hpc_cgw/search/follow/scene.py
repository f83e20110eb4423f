"""What all rivals of one candidate share."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.likelihood.common_prior import CommonPosterior
from hpc_cgw.likelihood.marginal import MarginalData
from hpc_cgw.likelihood.tones import ToneMaker, TonePrior
from hpc_cgw.model.source import LOG_F, LOG_H
from hpc_cgw.search.sampler.correlated import Shifted
from hpc_cgw.search.sampler.noise_draws import Remainder
from hpc_cgw.search.sampler.sampling import Sampling
from hpc_cgw.streams import stream
from hpc_cgw.weights import resample


class Weighed(NamedTuple):
    """A rival under the uncorrelated likelihood."""

    value: float  # ln of its evidence over H0's
    error: float
    hertz: float  # where it peaks
    # For so many draws of its posterior: what they leave in each own pulsar, and their common process.
    draw: Callable[[int], tuple[Sequence[Remainder], Floats]]


class Scene:
    """One data set as a rival meets it, with the frequencies and strains of the source. It is collective."""

    def __init__(self, sampling: Sampling) -> None:
        problem, exact, self._plain = sampling.sampler.problem, sampling.exact, sampling.prepared.plain
        self.array, box, self._key = problem.array, problem.box, sampling.integrand.key
        corners = np.array([box.low, box.high])
        corners[:, LOG_H] = corners[::-1, LOG_H] if box.by_distance else corners[:, LOG_H]
        self.prior = TonePrior(box.bounds(LOG_F), box.sources(corners)[:, LOG_H])
        self.tones = [ToneMaker(pulsar, self.array.knots) for pulsar in self._plain.pulsars]
        pairs = zip(exact.prepared.data.pulsars, exact.leftovers(), strict=True)
        self._source = [pulsar.red - left for pulsar, left in pairs]
        self.size = problem.analysis.search.effort * (2 if sampling.whole else 1)  # scales the draws
        self.gains: Shifted | None = None

    @property
    def data(self) -> MarginalData:
        """Shifted by the `gains`, if there are any."""
        return self._plain if self.gains is None else self.gains.data

    def seed(self, purpose: str, gains: Shifted | None) -> None:
        """Begin one rival, with random numbers that nothing else has used."""
        self.generator = stream(*self._key, 0, purpose)
        self.own_generators = [stream(*self._key, int(at), f"{purpose}, own") for at in self.array.own]
        self.gains = gains and gains.reseeded(self._key, purpose)

    def posterior(self, log_ratio: Callable[[int], float]) -> CommonPosterior:
        """That of the common process, under a hypothesis with this ln ratio to H0 at each anchor."""
        null = self.gains.log_evidence_at if self.gains else self.data.log_null
        return CommonPosterior(self.data.model.common, lambda at: null(at) + log_ratio(at), self.data.common)

    def first_lefts(self) -> list[Floats]:
        """(2, red coordinates) for each own pulsar: what H0 leaves, and what the candidate does."""
        pairs = zip(self.data.pulsars, self._source, strict=True)
        return [np.array([pulsar.red, pulsar.red - source]) for pulsar, source in pairs]

    def noise(self, lefts: Sequence[Floats]) -> tuple[Floats, list[int], list[Floats]]:
        """The noise that each row of `lefts` implies.

        That is the common process's ln posterior in each cell, its likeliest anchor, and a typical
        whitener for each own pulsar.
        """
        data, pairs = self.data, list(zip(self.data.pulsars, lefts, strict=True))
        count = int(data.model.gather(np.array([len(left) for left in lefts], dtype=float))[0])

        @functools.cache
        def ratios(anchor: int) -> Floats:
            own = [
                one.sheet(anchor).log_mean(left, one.log_null(anchor)) - one.log_null(anchor)
                for one, left in pairs
            ]
            return data.model.gather(np.reshape(own, (-1, count))).sum(axis=0)

        def given(row: int) -> Floats:
            return self.posterior(lambda anchor: ratios(anchor)[row]).log_ratios

        cells = np.array([given(row) for row in range(count)])
        anchors = [data.model.common.nearest(law) for law in data.common.laws[cells.argmax(axis=1)]]
        whiteners = [
            [one.sheet(at).whitener(*one.likeliest(row, at)) for row, at in zip(left, anchors, strict=True)]
            for one, left in pairs
        ]
        return cells, anchors, [np.array(each, dtype=float) for each in whiteners]

    def pick(self, log_weights: Floats, count: int) -> Ints:
        """So many rows by weight, in random order."""
        rows = resample(np.exp(normalised(log_weights)), count, self.generator.random())
        return self.generator.permutation(rows)


def normalised(logs: Floats) -> Floats:
    """Logarithms of shares that sum to 1 along the last axis."""
    return logs - log_sum(logs)[..., None]


def log_sum(logs: Floats) -> Floats:
    """ln of the sum of their exponentials, along the last axis."""
    peaks = logs.max(axis=-1, keepdims=True, initial=-1e300)
    return peaks[..., 0] + np.log(np.exp(logs - peaks).sum(axis=-1) + 1e-300)


def choose(log_chances: Floats, generator: np.random.Generator) -> Ints:
    """One column of each row."""
    return (log_chances + generator.gumbel(size=log_chances.shape)).argmax(axis=-1)
