"""Replicates that draw together, until enough of them have found the same."""

from collections.abc import Callable, Sequence

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.estimates import Draws
from hpc_cgw.integrator.goal import Goal
from hpc_cgw.integrator.replicate import Frozen, Replicate
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.integrator.space import Cloud, Proposal, Rung, Space

QUORUM = 3  # replicates that must each have climbed a peak on their own
BEHIND = 1.2  # ln of the total, by which one has plainly missed a peak

Start = Callable[[np.random.Generator], Sequence[Proposal]]
"""The first proposals of one replicate."""


class Team:
    """`left` is the budget of draws on its rung. Half of that may go to finding the peaks."""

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
        self.alone, self._recruiting = False, True

    def begin(self, rung: Rung, budget: float) -> None:
        """Explore a rung from the start. Each member also draws where it had found most on the last."""
        starts = [one.proposals for one in self.members] or self._starts(self._goal.replicates)
        self._rung, self.left, self._reserve, self.members = rung, budget, budget / 2, []
        self.alone, self._recruiting = False, True
        self._add(starts, self._goal.scouts)

    @property
    def settled(self) -> bool:
        """Whether a quorum has stopped climbing, at one height."""
        if self.left <= self._reserve:
            return len(self._level()) >= 2
        return len(self._level()) >= self._quorum and not any(one.climbing for one in self.members)

    def climb(self) -> None:
        """Let each member draw until it has reached a top."""
        while (climbers := [one for one in self.members if one.climbing]) and self.left > self._reserve:
            self._round(climbers, self._goal.draws)

    def enlist(self) -> None:
        """Make up the number of a quorum, whatever each has found."""
        if self._recruiting and (missing := self._quorum - len(self.members)) > 0:
            self._add(self._starts(missing), self._goal.scouts)
            self.climb()

    def muster(self) -> None:
        """Replace those that are behind, until a quorum is level."""
        while len(level := self._level()) < self._quorum and self._recruiting and self.left > self._reserve:
            self.members = level
            self._add(self._starts(self._quorum - len(level)), self._goal.scouts)
            self.climb()
        self.members = level
        if len(level) == 1:
            self.alone |= self._recruiting
            self._add([[level[0].frozen()]], self._goal.draws)
            self._recruiting = False

    def pool(self, draws: int) -> None:
        """Let all draw from what any has found; and since one found more than others, look for yet more."""
        found = Frozen.of([one.frozen() for one in self.members])
        count, self.members, recruits = (
            len(self.members),
            [],
            2 * (self._recruiting and self.left > self._reserve),
        )
        self._add([[found]] * min(count, self._goal.replicates), draws)
        if recruits:
            self._add(self._starts(recruits), self._goal.scouts)

    def draw(self, count: int) -> Draws:
        """A round of so many draws in all, as an estimate."""
        each = -(-count // len(self.members))
        cloud, values, owners, parts, sizes = self._round(self.members, each, shared=True)
        densities = each * np.array([one.density(cloud) for one in self.members]) + 1e-300
        sums, others = densities.sum(axis=0), (1 - np.eye(len(densities))) @ densities
        without = (owners != np.arange(len(densities))[:, None]) * sums / np.maximum(others, 1e-100 * sums)
        return Draws(Samples(cloud.points, values, values - np.log(sums)), parts, sizes, without)

    @property
    def _quorum(self) -> int:
        return QUORUM if self._recruiting and any(one.peaked for one in self.members) else 2

    def _level(self) -> list[Replicate]:
        top = max(one.log_total for one in self.members)
        return [one for one in self.members if one.log_total >= top - BEHIND]

    def _starts(self, count: int) -> list[Sequence[Proposal]]:
        return [self._start(one) for one in self._generator.spawn(count)]

    def _add(self, starts: Sequence[Sequence[Proposal]], draws: int) -> None:
        goal, pairs = self._goal, zip(starts, self._generator.spawn(len(starts)), strict=True)
        new = [Replicate(self._space, own, goal, generator) for own, generator in pairs]
        self.members = [*self.members, *new]
        self._round(new, draws)

    def _round(
        self, members: Sequence[Replicate], count: int, shared: bool = False
    ) -> tuple[Cloud, Floats, Ints, Ints, Floats]:
        """So many draws of each: those where R is not zero, ln R, whose each is, and as `Draws` has them."""
        drawn, own_parts, sizes = zip(*(one.draw(count) for one in members), strict=True)
        points, owners = np.vstack(drawn), np.repeat(np.arange(len(drawn)), list(map(len, drawn)))
        parts = np.concatenate(own_parts) + np.cumsum([0, *map(len, sizes)])[owners]
        values = self._rung(points) if len(points) else np.zeros(0)
        kept = np.isfinite(values)
        cloud, values, owners = Cloud(points[kept]), values[kept], owners[kept]
        for one in members if shared else ():
            one.density(cloud)  # which the cloud keeps
        for k, one in enumerate(members):
            rows = np.flatnonzero(owners == k)
            one.observe(cloud.take(rows, one.proposals), values[rows], count)
        self.left -= count * len(members)
        self._tick()
        return cloud, values, owners, parts[kept], np.concatenate(sizes)
