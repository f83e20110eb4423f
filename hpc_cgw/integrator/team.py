"""Replicates that draw together, until enough of them have found the same."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.estimates import Draws
from hpc_cgw.integrator.goal import Goal
from hpc_cgw.integrator.replicate import Frozen, Replicate
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.integrator.space import Cloud, Proposal, Rung, Space, Spread, Start

QUORUM = 3  # replicates that must each have climbed a peak on their own
BEHIND = (1.0, 5.0)  # ln of the total by which one has missed a peak: and may yet find it, and will not


class Team:
    """`left` is the budget of draws on its rung. Half of that may go to finding the peaks.

    `alone` is the share of the total that only one replicate had found when they had to pool.
    """

    def __init__(
        self, space: Space, start: Start, goal: Goal, generator: np.random.Generator, tick: Callable[[], None]
    ) -> None:
        self._space, self._start, self._goal, self._generator, self._tick = (
            space,
            start,
            goal,
            generator,
            tick,
        )
        self.members: list[Replicate] = []
        self.alone, self._recruiting = 0.0, True

    def begin(self, rung: Rung, budget: float, spread: Spread) -> None:
        """Explore a rung from the start. Each member also draws where it had found most on the last."""
        known = [one.proposals for one in self.members]
        self._rung, self.left, self._reserve, self.members = rung, budget, budget / 2, []
        self.alone, self._recruiting, self._spread = 0.0, True, spread
        new = self._add(known or self._starts(self._goal.replicates), self._goal.scouts)
        self._send_chains(() if known else new)

    @property
    def settled(self) -> bool:
        """Whether a quorum has stopped climbing, or no more can be spent on that."""
        waiting = self.left > self._reserve and any(one.climbing for one in self.members)
        return not (waiting or self._missing)

    def climb(self) -> None:
        """Let each member draw until it has reached a top."""
        while (climbers := [one for one in self.members if one.climbing]) and self.left > self._reserve:
            self._round(climbers, self._goal.draws)

    def enlist(self) -> None:
        """Make up the number of a quorum, whatever each has found."""
        if self._missing and (count := self._quorum - len(self.members)) > 0:
            self._recruit(count)

    def muster(self) -> None:
        """Replace those that are behind, until there is a quorum. Short of one, let all share the best."""
        while (count := self._missing) and self.left > self._reserve:
            ranked = sorted(self._within(BEHIND[1]), key=lambda one: -one.log_total)
            self.members = ranked[: max(self._quorum - count, 1)]
            self._recruit(count)
        totals = sorted([-math.inf, *(one.log_total for one in self.members)])
        self.members = self._within(BEHIND[1])
        if self._missing or len(self.members) == 1:
            lead = totals[-1] - totals[-2]
            self.alone = max(self.alone, -math.expm1(-lead) * (self._recruiting and lead > BEHIND[0]))
            self.pool(self._goal.draws)

    def pool(self, draws: int) -> None:
        """Let all draw from what any has found. They are no longer independent."""
        found, self.members = Frozen.of([one.frozen() for one in self.members]), []
        self._recruiting = False
        self._add([[found]] * self._goal.replicates, draws)

    def draw(self, count: int) -> Draws:
        """A round of so many draws in all, as an estimate."""
        each = -(-count // len(self.members))
        points, values, owners, parts, sizes, densities = self._round(self.members, each, shared=True)
        densities = each * densities + 1e-300
        sums, others = densities.sum(axis=0), (1 - np.eye(len(densities))) @ densities
        without = (owners != np.arange(len(densities))[:, None]) * sums / np.maximum(others, 1e-100 * sums)
        return Draws(Samples(points, values, values - np.log(sums)), parts, sizes, without)

    @property
    def _quorum(self) -> int:
        return QUORUM if self._recruiting and any(one.peaked for one in self.members) else 2

    @property
    def _missing(self) -> int:
        """From a quorum near the top, of which two are level."""
        level, near = (len(self._within(behind)) for behind in BEHIND)
        return max(2 - level, self._quorum - near, 0) * self._recruiting

    def _recruit(self, count: int) -> None:
        self._send_chains(self._add(self._starts(count), self._goal.scouts))
        self.climb()

    def _send_chains(self, members: Sequence[Replicate]) -> None:
        self.left -= sum(self._each(members, lambda one: one.send_chains(self._rung, *self._goal.chains)))

    def _within(self, behind: float) -> list[Replicate]:
        top = max(one.log_total for one in self.members)
        return [one for one in self.members if one.log_total >= top - behind]

    def _starts(self, count: int) -> list[Sequence[Proposal]]:
        return [self._start(one) for one in self._generator.spawn(count)]

    def _add(self, starts: Sequence[Sequence[Proposal]], draws: int) -> list[Replicate]:
        goal, pairs = self._goal, zip(starts, self._generator.spawn(len(starts)), strict=True)
        taken = {one.home for one in self.members}
        homes = (home for home in itertools.count() if home not in taken)
        new = [Replicate(self._space, own, goal, generator, next(homes)) for own, generator in pairs]
        self.members = [*self.members, *new]
        self._round(new, draws)
        return new

    def _each(self, members: Sequence[Replicate], step: Callable[[Replicate], Any]) -> list[Any]:
        """The result of a step of each member, which only its own process takes."""

        def task(one: Replicate) -> tuple[Any, tuple[Any, ...]]:
            return step(one), one.news

        found = self._spread({one.home: partial(task, one) for one in members}) if members else []
        for one, (_, news) in zip(members, found, strict=True):
            one.news = news
        return [result for result, _ in found]

    def _round(
        self, members: Sequence[Replicate], count: int, shared: bool = False
    ) -> tuple[Floats, Floats, Ints, Ints, Floats, Floats]:
        """So many draws of each: those where R is not zero, ln R, whose each is, and as `Draws` has them.

        Last comes, if they are `shared`, each member's density at all of them.
        """
        drawn, own_parts, sizes = zip(*self._each(members, lambda one: one.draw(count)), strict=True)
        points, owners = np.vstack(drawn), np.repeat(np.arange(len(drawn)), list(map(len, drawn)))
        parts = np.concatenate(own_parts) + np.cumsum([0, *map(len, sizes)])[owners]
        values = self._rung(points) if len(points) else np.zeros(0)
        kept = np.isfinite(values)
        points, values, owners = points[kept], values[kept], owners[kept]

        def observe(one: Replicate) -> Floats:
            own = slice(*np.searchsorted(owners, members.index(one) + np.arange(2)))
            one.observe(cloud := Cloud(points[own]), values[own], count)
            return np.array([other.density(cloud) for other in members if shared])

        densities = np.hstack(self._each(members, observe))
        self.left -= count * len(members)
        self._tick()
        return points, values, owners, parts[kept], np.concatenate(sizes), densities
