"""Rounds of draws, each from a proposal that is fitted to all the earlier ones (arXiv:0907.1254)."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.integrator.fit import best_shares, fit_mixtures
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.integrator.space import Cloud, Proposal, Rung, Space
from hpc_cgw.weights import systematic

FLOOR = 0.25  # share of the draws that stay broad, whatever the fit
TRIAL = 500  # broad draws, that show how many it takes for one to fall in the region
AT_ONCE = 100_000  # draws, for the memory


class _Round(NamedTuple):
    cloud: Cloud
    values: Floats
    made: dict[Proposal, Floats]  # the expected draws of each part of each proposal

    def samples(self, made: dict[Proposal, Floats]) -> Samples:
        density = sum(own @ self.cloud.densities(one) for one, own in made.items())
        return Samples(self.cloud.points, self.values, self.values - np.log(density + 1e-300))


class Pool:
    """Of the mean of R over the region that `holds` points."""

    def __init__(
        self,
        space: Space,
        broad: Proposal,
        holds: Callable[[Floats], np.ndarray],
        generator: np.random.Generator,
    ) -> None:
        self._space, self._broad, self._holds, self._generator = space, broad, holds, generator
        self._rarity = (TRIAL + 1) / (len(self._draw(broad, TRIAL * broad.shares)) + 1)
        self._next: Sequence[tuple[Proposal, Floats]] = [(broad, broad.shares)]
        self._rounds: list[_Round] = []

    def draw(self, count: int, rung: Rung) -> Samples:
        """A fresh round of about so many evaluations. Its weights are unbiased."""
        made, drawn = {one: count * self._repeats(one) * shares for one, shares in self._next}, []
        for one, own in made.items():
            lots = math.ceil((own.sum() + 1) / AT_ONCE)
            drawn += [self._draw(one, own / lots) for _ in range(lots)]
        values = rung(points := np.vstack(drawn))
        possible = np.isfinite(values)
        self._rounds.append(latest := _Round(Cloud(points[possible]), values[possible], made))
        return latest.samples(made)

    def pooled(self) -> Samples:
        """All rounds, as if drawn from the sum of their proposals.

        These weights only steer. They are biased low, as a proposal crowds about the draws it was fitted to.
        """
        made: dict[Proposal, Floats] = {}
        for one, own in (each for earlier in self._rounds for each in earlier.made.items()):
            made[one] = made.get(one, 0.0) + own
        return Samples.join(*(one.samples(made) for one in self._rounds))

    def follow(self, samples: Samples, count: int, every_chart: bool) -> None:
        """Fit the next round's proposal to so many of these weighted samples."""
        rows, stands_for = systematic(shares := samples.shares, count, self._generator)
        cloud, weights = Cloud(samples.points[rows]), shares[rows] * stands_for
        mixtures = fit_mixtures(
            self._space, cloud, samples.values[rows], weights, every_chart, self._generator
        )
        densities = [self._repeats(one) * cloud.densities(one) for one in (*mixtures, self._broad)]
        best = (1 - FLOOR) * best_shares(np.vstack(densities), weights)
        self._next = [
            *zip(mixtures, best[: len(mixtures), None], strict=True),
            (self._broad, best[len(mixtures) :] + FLOOR * self._broad.shares),
        ]

    def _draw(self, proposal: Proposal, expected: Floats) -> Floats:
        counts = (expected + self._generator.random(len(expected))).astype(int)
        points = proposal.draw(counts, self._generator)[0]
        return points[self._holds(points)]

    def _repeats(self, proposal: Proposal) -> float:
        return self._rarity if proposal is self._broad else 1
