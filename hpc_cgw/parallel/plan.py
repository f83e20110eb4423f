"""How many groups each level gets. Pure arithmetic, so a layout can be shown for ranks that do not exist.

The levels nest: realizations > runs > particles > pulsars. Outer levels need no communication, so each takes
as many groups as it can keep busy, and passes the rest of its ranks inwards. Groups may differ in size.
"""

import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import Field

from hpc_cgw.errors import InputError
from hpc_cgw.section import Section

LEVELS = ("realizations", "runs", "particles", "pulsars")
REALIZATIONS, RUNS, PARTICLES, PULSARS = range(4)
MOST_RANKS = 1 << 20

_Count = Annotated[int, Field(ge=1, le=MOST_RANKS)]


class ParallelSettings(Section):
    """[parallel]: ranks along each level. Any that is left out is chosen automatically."""

    realizations: _Count | None = None
    runs: _Count | None = None
    particles: _Count | None = None
    pulsars: _Count | None = None


class Capacity(NamedTuple):
    """How many groups each level can keep busy."""

    realizations: int
    runs: int
    particles: int
    pulsars: int


@dataclass(frozen=True)
class Plan:
    """The (fewest, most) groups at each level; the two differ where ranks do not divide evenly."""

    ranks: int
    groups: dict[str, tuple[int, int]]

    def __str__(self) -> str:
        levels = " x ".join(
            f"{low} {level}" if low == high else f"{low}-{high} {level}"
            for level, (low, high) in self.groups.items()
        )
        return f"{self.ranks} rank{'s' * (self.ranks != 1)}: {levels}"


class Divider:
    """Divides the ranks of a group at one level among the groups of the next."""

    def __init__(self, ranks: int, capacity: Capacity, settings: ParallelSettings) -> None:
        if not 1 <= ranks <= MOST_RANKS:
            raise InputError(f"{ranks} ranks cannot be laid out; give a number from 1 to {MOST_RANKS}")
        self._ranks = ranks
        self._capacity = [max(1, groups) for groups in capacity]
        self._forced: list[int | None] = [getattr(settings, level) for level in LEVELS]
        self._asked = ", ".join(f"{k} = {v}" for k, v in zip(LEVELS, self._forced, strict=True) if v)
        self._check_product()
        # One config serves every command and method, and some have a single realization or run.
        for level in (REALIZATIONS, RUNS):
            if (self._forced[level] or 0) > self._capacity[level]:
                self._forced[level], self._forced[PARTICLES] = self._capacity[level], None

    def sizes(self, level: int, ranks: int) -> list[int]:
        """Return the sizes of the groups that `ranks` ranks form at `level`."""
        count, unit = self._count(level, ranks), self._unit(level + 1)
        each, extra = divmod(ranks // unit, count)
        return [unit * (each + (index < extra)) for index in range(count)]

    def _least(self, level: int) -> int:
        """The fewest ranks that the forced values from `level` inwards need."""
        return math.prod(count or 1 for count in self._forced[level:])

    def _unit(self, level: int) -> int:
        """The product of the innermost forced values, back to `level`: no group may cut such a block."""
        free = [inner for inner in range(level, len(LEVELS)) if self._forced[inner] is None]
        return self._least(free[-1] if free else level)

    def _check_product(self) -> None:
        least, unit = self._least(0), self._unit(0)
        if all(self._forced) and least != self._ranks:
            raise self._misfit(f"needs exactly {least} ranks")
        if least > self._ranks:
            raise self._misfit(f"needs at least {least} ranks")
        if self._ranks % unit:
            raise self._misfit(f"needs a multiple of {unit} ranks")

    def _count(self, level: int, ranks: int) -> int:
        count = self._forced[level] or ranks // self._least(level + 1)
        if self._forced[level] is None and not all(self._forced[level + 1 :]):
            count = min(count, self._capacity[level])
            if level == PARTICLES:  # takes the ranks that the pulsars cannot
                count = max(count, math.ceil(ranks / self._capacity[PULSARS]))
        if level != PARTICLES and count > self._capacity[level]:
            name = LEVELS[level]
            raise self._misfit(f"puts {count} ranks along {name}, which can use {self._capacity[level]}")
        return count

    def _misfit(self, cause: str) -> InputError:
        return InputError(
            f"[parallel] {self._asked} {cause}, and the job has {self._ranks}. "
            "Change the number of ranks, or leave keys out of [parallel] to have them chosen automatically"
        )


def plan_layout(ranks: int, capacity: Capacity, settings: ParallelSettings) -> Plan:
    """Return the layout that `ranks` ranks would take. Raises InputError if forced values cannot fit."""
    divider = Divider(ranks, capacity, settings)
    groups, parents = {}, {ranks}
    for level, name in enumerate(LEVELS):
        divisions = [divider.sizes(level, parent) for parent in sorted(parents)]
        groups[name] = (min(map(len, divisions)), max(map(len, divisions)))
        parents = set().union(*divisions)
    return Plan(ranks, groups)
