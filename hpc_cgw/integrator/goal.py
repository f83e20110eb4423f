"""When an integral is done, and what it may spend."""

from collections.abc import Callable
from typing import NamedTuple

from hpc_cgw.integrator.estimates import Estimate

SPARE = 1.2  # what is drawn or picked, over what seems to be needed


class Goal(NamedTuple):
    miss: Callable[[Estimate], float]  # an estimate's error, over that which is wanted
    effective: float  # samples wanted
    replicates: int  # at first
    scouts: int  # the first draws of each
    draws: int  # of one replicate in a round, at least
    budgets: tuple[float, float]  # evaluations of the rough rung, and of the exact one
    even: float = 0.15  # share of the attention that all strata get alike, whatever they hold
    chains: tuple[int, int] = (20, 2)  # that a new replicate sends, and their steps without a rise

    def shortfall(self, estimate: Estimate) -> float:
        """The samples that are needed, over those that the estimate has."""
        return max(self.miss(estimate) ** 2, self.effective / max(estimate.samples.effective, 1))
