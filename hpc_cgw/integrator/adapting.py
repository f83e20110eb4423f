"""Rounds of fresh draws from the mixtures that a team of replicates has fitted."""

import math
from collections.abc import Callable

import numpy as np

from hpc_cgw.integrator.estimates import Draws
from hpc_cgw.integrator.goal import SPARE, Goal
from hpc_cgw.integrator.space import Rung, Space, Spread, Start
from hpc_cgw.integrator.team import Team

GROWTH = 2.5  # of a round over the last at most, so that each fit gains from the one before
REFITS = 16  # rounds that the rest of the budget must allow: a new mode needs refits, and not one vast round


class Adapting:
    """`Rounds`, which are averaged as long as that does better than the latest alone."""

    def __init__(
        self, space: Space, start: Start, goal: Goal, generator: np.random.Generator, tick: Callable[[], None]
    ) -> None:
        self._team, self._goal = Team(space, start, goal, generator, tick), goal

    @property
    def left(self) -> float:
        return self._team.left

    @property
    def alone(self) -> float:
        return self._team.alone

    def begin(self, rung: Rung, budget: float, spread: Spread) -> None:
        self._team.begin(rung, budget, spread)
        self._size, self.done = 0.0, False
        self._draws: Draws | None = None

    def next(self, allowed: float) -> Draws:
        team, goal, members = self._team, self._goal, [*self._team.members]
        earlier = self._draws
        team.climb()
        if earlier is None:  # the first round shows whether this rung can rank them
            team.enlist()
        else:
            team.muster()
            if members == team.members and earlier.discordant and goal.shortfall(earlier) > allowed:
                team.pool(math.ceil(self._size / len(members) / GROWTH))
                team.climb()
        if members != team.members:
            earlier, self._size = None, 0
        least = goal.draws * len(team.members)
        if earlier is not None:
            wanted = earlier.count * (SPARE * goal.shortfall(earlier) / allowed - 1)
            self._size = min(wanted, GROWTH * self._size, team.left / REFITS)
        self._size = max(self._size, least)
        draws = team.draw(math.ceil(self._size))
        if earlier is not None and draws.agrees_with(earlier):
            draws = min(earlier.joined(draws), draws, key=goal.shortfall)
        self._draws = draws
        self.done = team.left <= 0 or (goal.shortfall(draws) <= allowed and team.settled)
        return draws
