"""Particle swarms on the tables, each in a small box around one promising source."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpc_cgw.constants import Floats
from hpc_cgw.kernels import screen
from hpc_cgw.kernels.lanes import SINGLES
from hpc_cgw.likelihood.bank import step_of, sweep_of
from hpc_cgw.model.source import COS_INC, COS_THETA, LOG_F, LOG_H, LOG_MC, PHI, PSI
from hpc_cgw.search.particles import Swarms
from hpc_cgw.search.scan.grid import chirps, frequency_for
from hpc_cgw.search.scan.surface import Surface

SKY_REACH = 0.45  # rad
STEP_REACH = 2.5  # bank steps
STRAIN_REACH = 0.8  # dex
DISTANCE_SPACING = 1.5  # bank steps
AMPLITUDE_STEPS = 2


class Seeds(NamedTuple):
    """Promising sources."""

    values: Floats
    sources: Floats  # (seeds, parameters)
    mass_reach: Floats  # dex that a swarm may stray in chirp mass

    def take(self, rows: NDArray[np.integer] | list[int]) -> "Seeds":
        """Some of them."""
        return Seeds(*(column[rows] for column in self))

    @classmethod
    def join(cls, *parts: "Seeds") -> "Seeds":
        """All of several."""
        return cls(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def refine(
    surface: Surface, seeds: Seeds, generator: np.random.Generator, iterations: int, restricted: bool
) -> Seeds:
    """The best point of each seed's swarm. Collective.

    The swarm moves in sky, frequency and chirp mass, and the amplitudes are fitted at every point. Where the
    box restricts them, they are four more dimensions of the swarm instead.
    """
    box, rows = surface.problem.box, np.arange(len(seeds.values))
    swarms = Swarms([generator] * len(rows), SINGLES, 4 + 4 * restricted, iterations)
    swarms.positions[:, 0] = swarms.best_positions[:, 0] = 0.5
    values, sources = np.full(len(rows), -np.inf), seeds.sources.copy()
    amplitudes = surface.cells_at(sources[:, None])[screen.AMPLITUDES : screen.VALUE].astype(float)
    steps = step_of(chirps(surface.problem.array, sources[:, LOG_MC], sources[:, LOG_F]).sweep)

    def fitness(positions: Floats, _: NDArray[np.bool_]) -> Floats:
        trials = box.clip(_around(surface, seeds, steps, 2 * positions - 1))
        if restricted:
            cells = surface.cells_at(trials)
        else:
            cells = surface.cells(*(trials[..., column] for column in (COS_THETA, PHI, LOG_MC, LOG_F)))
            cells[screen.AMPLITUDES : screen.VALUE] = amplitudes
        found, fitted = surface.fit(cells, 1 if restricted else AMPLITUDE_STEPS, DISTANCE_SPACING)
        leaders = found.argmax(axis=1)
        better = found[rows, leaders] > values
        at = rows[better], leaders[better]
        values[better], sources[better] = found[at], trials[at]
        amplitudes[:, better, 0] = fitted[:, at[0], at[1]]
        return found

    for _ in range(iterations):
        swarms.step(fitness)
    if not restricted:
        sources = box.clip(surface.with_amplitudes(sources, amplitudes[..., 0]))
    return Seeds(values, sources, seeds.mass_reach)


def _around(surface: Surface, seeds: Seeds, steps: Floats, offsets: Floats) -> Floats:
    """Sources at `offsets` (seeds, particles, dimensions) in [-1, 1] from the seeds."""
    array, box = surface.problem.array, surface.problem.box
    trials = np.repeat(seeds.sources[:, None], offsets.shape[1], axis=1)
    cos_theta = seeds.sources[:, COS_THETA, None]
    south, east = SKY_REACH * offsets[..., 0], SKY_REACH * offsets[..., 1]
    if not box.periodic[PHI]:
        east = east * min(1.0, (box.high - box.low)[PHI] / SKY_REACH)
    south = south * min(1.0, np.ptp(np.arccos([box.low[COS_THETA], box.high[COS_THETA]])) / SKY_REACH)
    sin_theta = np.sqrt(1 - cos_theta**2)
    trials[..., COS_THETA] = (cos_theta - south * sin_theta) / np.sqrt(1 + south**2 + east**2)
    trials[..., PHI] += np.arctan2(east, sin_theta + south * cos_theta)
    masses = trials[..., LOG_MC] + seeds.mass_reach[:, None] * offsets[..., 2]
    trials[..., LOG_MC] = np.clip(masses, box.low[LOG_MC], box.high[LOG_MC])
    sweeps = sweep_of(np.maximum(steps[:, None] + STEP_REACH * offsets[..., 3], 0.1))
    trials[..., LOG_F] = frequency_for(array, trials[..., LOG_MC], sweeps)
    if offsets.shape[-1] > 4:
        reach = np.minimum((box.high - box.low)[LOG_H : PSI + 1], [STRAIN_REACH, 2, np.pi, np.pi / 2])
        trials[..., LOG_H : PSI + 1] += reach * offsets[..., 4:]
        trials[..., COS_INC] = np.clip(trials[..., COS_INC], -1, 1)
    return trials
