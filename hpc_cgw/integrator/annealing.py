"""Rounds of draws for a peak that winds through too many dimensions for a mixture to follow.

Each replicate carries a population from the first proposals q to the posterior, through the densities
q^(1 - power) R^power (Del Moral, Doucet and Jasra 2006). Its total owes nothing to any other.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.integrator.estimates import Draws
from hpc_cgw.integrator.goal import Goal
from hpc_cgw.integrator.replicate import Frozen
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.integrator.space import Chart, Cloud, Rung, Space, Spread, Start
from hpc_cgw.weights import resample, temper

KEPT = 0.7  # share of a population that stays effective from one power to the next
STEPS = 4  # of Metropolis at each power, for each coordinate
MOVED = (0.1, 0.25, 1.0)  # shares of the coordinates, of which a step moves any one
SHORTEST = 0.1  # step, as a share of the gap between two members


class Annealing:
    """`Rounds` of the goal's number of replicates, each with a population of its `draws`."""

    alone = 0.0

    def __init__(
        self, space: Space, start: Start, goal: Goal, generator: np.random.Generator, tick: Callable[[], None]
    ) -> None:
        self._chart, self._start, self._goal = space.chart, start, goal
        self._generator, self._tick = generator, tick

    def begin(self, rung: Rung, budget: float, spread: Spread) -> None:
        self._rung, self.left, self._spread, self.done = rung, budget, spread, False
        self._found: list[Samples] = []

    def next(self, allowed: float) -> Draws:
        count = max(self._goal.replicates - len(self._found), math.ceil(len(self._found) / 2))
        tasks = {k: partial(self._anneal, own) for k, own in enumerate(self._generator.spawn(count))}
        for samples, made in self._spread(tasks):
            self._found.append(samples)
            self.left -= made
        self._tick()
        count, sizes = len(self._found), np.array([len(one.values) for one in self._found])
        owners = np.repeat(np.arange(count), sizes)
        without = (owners != np.arange(count)[:, None]) * count / (count - 1)
        draws = Draws(Samples.join(*self._found).times(-math.log(count)), owners, 1.0 * sizes, without)
        self.done = self.left <= 0 or self._goal.shortfall(draws) <= allowed
        return draws

    def _anneal(self, generator: np.random.Generator) -> tuple[Samples, int]:
        """One replicate's samples, and the evaluations that it made."""
        first = Frozen.of([Frozen([(one, one.shares / one.shares.sum())]) for one in self._start(generator)])
        population = _Population(self._chart, self._rung, first, self._goal.scouts, generator)
        power, log_total, count = 0.0, 0.0, self._goal.scouts
        while power < 1 and len(ratios := population.ratios):
            shares, step = temper((1 - power) * ratios, KEPT * len(ratios))
            log_total += np.logaddexp.reduce(step * (1 - power) * ratios) - math.log(count)
            power, count = 1 - (1 - step) * (1 - power), self._goal.draws
            population.keep(resample(shares, count, generator.random()))
            for _ in range(STEPS * len(self._chart.periods)):
                population.step(power, generator)
        log_weights = np.full(len(population.values), log_total - math.log(count))
        return Samples(population.points, population.values, log_weights), population.made


class _Population:
    """`values` are ln R, and `ratios` ln of R over q."""

    def __init__(
        self, chart: Chart, rung: Rung, first: Frozen, count: int, generator: np.random.Generator
    ) -> None:
        self._chart, self._rung, self._first, self.made = chart, rung, first, 0
        self._state = self._at(first.draw(np.array([count]), generator)[0])
        self.keep(np.flatnonzero(np.isfinite(self.ratios)))

    @property
    def points(self) -> Floats:
        return self._state[0]

    @property
    def values(self) -> Floats:
        return self._state[1]

    @property
    def ratios(self) -> Floats:
        return self._state[2]

    def keep(self, rows: np.ndarray) -> None:
        self._state = [part[rows] for part in self._state]

    def step(self, power: float, generator: np.random.Generator) -> None:
        """By differential evolution (ter Braak 2006), which needs no scale."""
        (*_, ratios, bases, coordinates), periods = self._state, self._chart.periods
        count = len(ratios)
        # Kin lie side by side. A step that depended on them would crowd the population, and raise the total.
        partners = np.arange(count) + generator.integers(count // 4, count - count // 4, (2, count))
        moves = np.subtract(*coordinates[partners % count])
        moves -= periods * np.rint(moves / np.where(periods > 0, periods, np.inf))
        moves *= generator.random(moves.shape) < generator.choice(MOVED, (count, 1))
        rows = np.flatnonzero(moves.any(axis=1))
        moves = moves[rows] * SHORTEST ** generator.random((len(rows), 1))
        points, inside = self._chart.locate((coordinates[rows] + moves).T)
        if len(rows := rows[inside]):
            tried = self._at(points)
            rises = power * (tried[2] - ratios[rows]) + tried[3] - bases[rows]
            taken = rises > -generator.exponential(size=len(rows))
            for part, new in zip(self._state, tried, strict=True):
                part[rows[taken]] = new[taken]

    def _at(self, points: Floats) -> list[Floats]:
        """The points, their values and ratios, ln of q's density in the chart, and their coordinates."""
        values, cloud = self._rung(points), Cloud(points)
        coordinates, log_prior = cloud.placed(self._chart)
        logs = np.log(self._first.densities(cloud)[0] + 1e-300)
        self.made += len(points)
        return [points, values, values - logs, logs + log_prior, coordinates.T]
