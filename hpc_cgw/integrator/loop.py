"""The loop: adapt proposals, freeze them, draw afresh, and weigh by the next rung.

Where the next rung's weights are too uneven, the ladder is refined; once it cannot be, the proposals are
adapted on the exact rung itself, as they are if a later rough rung loses a peak that was found. The loop ends
when the goal is met and a quorum of independent replicates agree, or else at the budget, and says which.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from hpc_cgw.integrator.adapting import Adapting
from hpc_cgw.integrator.estimates import Draws, Estimate, Picks, shares_within
from hpc_cgw.integrator.goal import SPARE, Goal
from hpc_cgw.integrator.mixture import Mixture
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.integrator.space import Ladder, Proposal, Rung, Space, Spread, Start, in_turn, peak_snr
from hpc_cgw.weights import resample

TRIAL_PICKS = 48
UNEVEN = (2.0, 10.0)  # relative variance of the exact weights that calls for refining, and for the exact rung
ASTRAY = 5.0  # ln of the exact total over the rough one, beyond which the rough rung may misrank the peaks
DRAWING = 0.6  # share of the goal's variance that the draws may take; picking takes the rest
SHORT = 1.1  # shortfall, beyond which an integral is not converged


class Rounds(Protocol):
    """A way to draw on one rung: `Adapting`, or `Annealing`."""

    done: bool  # whether the draws suffice, or the budget is spent

    @property
    def left(self) -> float:
        """Of the budget."""

    @property
    def alone(self) -> float:
        """As in `Integral`."""

    def begin(self, rung: Rung, budget: float, spread: Spread) -> None: ...

    def next(self, allowed: float) -> Draws:
        """The estimate after one more round, of which the shortfall should be `allowed`."""


class Integral(NamedTuple):
    estimate: Estimate
    rough: Samples  # what its samples were picked from
    ladder: Any  # the last
    shortfall: float  # 1 or less if the goal was met
    alone: float  # the share that only one replicate found, if that is most: a higher peak may well be missed

    @property
    def samples(self) -> Samples:
        return self.estimate.samples

    @property
    def error(self) -> float:
        """Of ln of the total. What one replicate alone has found is known to no better than itself."""
        return math.hypot(self.estimate.errors()[0], self.alone)

    @property
    def converged(self) -> bool:
        return not self.alone and self.shortfall <= SHORT


def integrate(
    space: Space,
    start: Start,
    ladder: Ladder,
    goal: Goal,
    generator: np.random.Generator,
    tick: Callable[[], None] = lambda: None,
    spread: Spread = in_turn,
    drawing: Callable[..., Rounds] = Adapting,
) -> Integral:
    """The mean of R over the prior, as weighted samples. `tick` is called after every round.

    The replicates' work is `spread`, which changes no number.
    """
    rounds, picks, unevenness = drawing(space, start, goal, generator, tick), None, 0.0
    rounds.begin(ladder.rough, goal.budgets[0], spread)
    finest = False  # whether the ladder has proved that it cannot be refined
    best: Samples | None = None  # the exact ones of the highest total so far
    while True:
        draws = rounds.next(DRAWING / (1 + unevenness))
        if picks is not None and not rounds.done:
            continue
        picks, misled = _weigh(space, draws, ladder, goal, picks, generator, not rounds.done, finest)
        rough, exact = draws.samples.log_total, picks.samples.log_total
        best = picks.samples if best is None or exact > best.log_total else best
        unevenness, gap = picks.unevenness, abs(rough - exact)
        lost = exact < best.log_total - ASTRAY and (rounds.done or exact < rough - ASTRAY)
        if not lost and goal.shortfall(picks) <= 1 and rounds.done and not misled and gap < ASTRAY:
            break
        if not lost and (unevenness > UNEVEN[0] or gap > ASTRAY) and (finer := ladder.refined(picks.samples)):
            rounds.begin((ladder := finer).rough, goal.budgets[0], spread)
            picks, unevenness, finest = None, 0.0, False
        elif lost or (misled and finest):
            if lost:
                rounds = drawing(space, partial(_with_summits, start, space, best), goal, generator, tick)
            rounds.begin(ladder.exact, goal.budgets[1], in_turn)
            while not rounds.done:
                draws = rounds.next(1.0)
            return Integral(draws, draws.samples, ladder, goal.shortfall(draws), rounds.alone)
        elif misled:
            finest = True
        elif rounds.done and (
            goal.shortfall(picks) <= 1 or rounds.left <= 0 or len(picks.rows) >= goal.budgets[1]
        ):
            break
        elif rounds.done:
            unevenness = max(unevenness, DRAWING * SPARE / goal.shortfall(draws) - 1)
    return Integral(picks, draws.samples, ladder, goal.shortfall(picks), rounds.alone)


def _with_summits(
    start: Start, space: Space, samples: Samples, generator: np.random.Generator
) -> list[Proposal]:
    some = samples.take(resample(samples.shares, TRIAL_PICKS, 0.5))
    return [*start(generator), Mixture.around(space.chart, some.points, peak_snr(some.values))]


def _weigh(
    space: Space,
    draws: Draws,
    ladder: Ladder,
    goal: Goal,
    earlier: Picks | None,
    generator: np.random.Generator,
    trial: bool,
    finest: bool,
) -> tuple[Picks, bool]:
    """Pick more and more of the draws, until the goal is met or the rough rung proves to have misled."""

    def misled() -> bool:
        """Noise in the exact values may yield to refining, but not to adapting on them."""
        return picks.unevenness > UNEVEN[1] and (
            not finest or picks.misfit(ladder.exact, TRIAL_PICKS) > UNEVEN[1]
        )

    samples, strata = draws.samples, space.strata(draws.samples.points)
    order = np.lexsort((samples.points[:, space.along], strata))
    within = shares_within(samples.log_weights, strata) / len(np.unique(strata))
    shares = (1 - goal.even) * samples.shares + goal.even * within
    earlier = earlier if earlier is not None and draws.begins_with(earlier.draws) else None
    picks = Picks.of(draws, TRIAL_PICKS * shares, order, ladder.exact, generator, earlier)
    count, drawing = float(TRIAL_PICKS), goal.shortfall(draws)
    while not (astray := misled()) and not trial and max(len(picks.rows), count / 2) < goal.budgets[1]:
        shortfall, floor = goal.shortfall(picks), min(drawing * (1 + picks.unevenness), 0.9)
        if shortfall <= 1 or picks.chances @ shares > 0.95:
            break
        if picks.settled > max(0.5, 0.9 / shortfall):  # only more draws can help
            break
        count *= float(np.clip(1.05 * (shortfall - floor) / (1 - floor), 1.1, 8))
        chances = min(count, 2 * goal.budgets[1]) * shares
        picks = Picks.of(draws, chances, order, ladder.exact, generator, picks)
    return picks, astray
