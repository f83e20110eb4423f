"""What each adaptation of one sampling may spend."""

import math
from typing import NamedTuple

from hpc_cgw.search.sampler.adapt import Plan
from hpc_cgw.search.sampler.guide import Budget

# Effective samples on the tables, for each one wanted; and where correlations will leave far fewer anyway.
SPARE = (1.8, 0.7)
ROW_SHARE = 0.4  # of a posterior's draws, that a row of a study may take
FOLLOWED_SHARE = 0.3  # of the draws on the tables, that stage 4 may take
MOST_FOLLOWED = (8000, 20)  # draws of stage 4: at an effort of 1, and for each effective sample wanted


class Plans(NamedTuple):
    """`wanted` is the number of effective samples for a posterior, and 0 in a row of a study."""

    budget: Budget
    effort: float
    anywhere: bool  # whether the sky is searched
    wanted: int

    def on_tables(self, uneven: bool) -> Plan:
        """For stage 2; `uneven` if correlations will make the weights so."""
        budget, wanted = self.budget, self.wanted
        effort, total = self.effort * budget.effort, budget.totals[self.anywhere] * self.effort
        if wanted:
            draws, total = (int(4000 * effort), 30 * max(wanted, 1000)), total * max(wanted / 2000, 1)
            return Plan(*draws, budget.rounds[1], 0.03, SPARE[uneven] * wanted, 0.2, total)
        draws, error = (int(1200 * effort), int(8000 * effort)), 0.04 / math.sqrt(self.effort)
        samples = budget.row_samples[self.anywhere]
        return Plan(*draws, budget.rounds[0], error, samples, 0.15, ROW_SHARE * total)

    def persisting(self, first: Plan) -> Plan:
        """For a row whose stage 2 ended while it was still climbing a peak."""
        return first._replace(draws=3 * first.draws, total=self.budget.persistence * self.effort)

    def following(self, first: Plan) -> Plan:
        """For stage 4."""
        effort, wanted = self.effort, self.wanted
        total = min(FOLLOWED_SHARE * first.total, MOST_FOLLOWED[0] * effort + MOST_FOLLOWED[1] * wanted)
        draws = int(400 * effort), int(max(1500 * effort, 8 * wanted))
        return Plan(*draws, 60, first.error, wanted, 0.0, total)
