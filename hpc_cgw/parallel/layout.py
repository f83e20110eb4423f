"""This rank's place in the four nested levels, and its share of the work at each."""

import bisect
import heapq
import itertools
from collections.abc import Iterable
from dataclasses import dataclass

from hpc_cgw.parallel.group import Group
from hpc_cgw.parallel.plan import LEVELS, Capacity, Divider, ParallelSettings, Plan, plan_layout
from hpc_cgw.parallel.tasks import Tasks


@dataclass(frozen=True)
class Level:
    """This rank is in group `index` of the `count` that divide the enclosing level's group."""

    index: int
    count: int
    group: Group

    def share(self, items: int) -> range:
        """Return this group's contiguous part of `items` items. It is empty if there are too few."""
        each, extra = divmod(items, self.count)
        start = self.index * each + min(self.index, extra)
        return range(start, start + each + (self.index < extra))


@dataclass(frozen=True)
class Layout:
    """`realizations.group` makes one search; `particles.group` holds every pulsar exactly once."""

    world: Group
    realizations: Level
    runs: Level
    particles: Level
    pulsars: Level
    plan: Plan
    tasks: Tasks  # of one search, whose crews are the groups of `particles`

    @classmethod
    def serial(cls) -> "Layout":
        """Return the layout of one rank on its own."""
        return make_layout(Group.alone(), Capacity(1, 1, 1, 1), ParallelSettings())


def make_layout(world: Group, capacity: Capacity, settings: ParallelSettings) -> Layout:
    """Split `world` into the four levels. Collective."""
    plan = plan_layout(world.size, capacity, settings)  # so that a misfit in any group is raised in all
    divider = Divider(world.size, capacity, settings)
    levels, group = [], world
    for level in range(len(LEVELS)):
        ends = list(itertools.accumulate(divider.sizes(level, group.size)))
        index = bisect.bisect_right(ends, group.rank)
        group = group.split(index, len(ends))
        levels.append(Level(index, len(ends), group))
    realizations, runs, particles, pulsars = levels
    tasks = Tasks(realizations.group, particles.group)
    return Layout(world, realizations, runs, particles, pulsars, plan, tasks)


def balance(costs: Iterable[float], count: int) -> list[list[int]]:
    """Deal items to `count` ranks, costliest first, each to the least loaded. Returns sorted indices."""
    shares: list[list[int]] = [[] for _ in range(count)]
    loads = [(0.0, 0, rank) for rank in range(count)]
    for index, cost in sorted(enumerate(costs), key=lambda item: -item[1]):
        load, held, rank = loads[0]
        heapq.heapreplace(loads, (load + cost, held + 1, rank))
        shares[rank].append(index)
    return [sorted(share) for share in shares]
