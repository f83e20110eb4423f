"""The mean of several rounds' estimates, so that a new fit need not void the draws of the last.

Each round's is unbiased, given the rounds before it. They count as their numbers of draws, which were fixed
before they were made.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hpc_cgw.search.sampler.pool import Pool, Proposal, Samples

AGREEMENT = 2.0  # standard errors


class Estimate:
    """Each round is a pool of `Pool.unfitted`, and its number of draws. All begin with the same points."""

    def __init__(self, rounds: Sequence[tuple[Pool, int]]) -> None:
        self._rounds, self.draws = rounds, sum(draws for _, draws in rounds)

    def joined(self, later: "Estimate") -> "Estimate":
        """Both together; or the later alone, if it has found what this one missed."""
        old, new = self.samples, later.samples
        if abs(old.log_total - new.log_total) > AGREEMENT * math.sqrt(old.variance + new.variance):
            return later
        return Estimate([*self._rounds, *later._rounds])

    def with_draws(self, proposal: Proposal, sets: int, generator: np.random.Generator) -> "Estimate":
        """With about so many sets of the proposal's draws, shared among the rounds."""
        return Estimate(
            [
                (pool.with_draws(proposal, math.ceil(sets * draws / self.draws), generator), draws)
                for pool, draws in self._rounds
            ]
        )

    @cached_property
    def samples(self) -> Samples:
        """Every point once."""
        if len(self._rounds) == 1:
            return self._rounds[0][0].samples
        common, own, first_part = [], [], 0
        for pool, draws in self._rounds:
            samples = pool.samples
            samples = samples._replace(log_weights=samples.log_weights + math.log(draws / self.draws))
            common.append(samples.take(slice(pool.faint_count)))
            own.append(samples._replace(parts=samples.parts + first_part).take(slice(pool.faint_count, None)))
            first_part += int(samples.parts.max(initial=0)) + 1
        log_weights = np.logaddexp.reduce([each.log_weights for each in common])
        return Samples.join(common[0]._replace(log_weights=log_weights), *own)
