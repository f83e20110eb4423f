"""`method = "swarm"`: the paper's particle swarm, over the source and every pulsar's parameters."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpc_cgw.constants import Floats
from hpc_cgw.errors import InputError
from hpc_cgw.likelihood.batch import BatchLikelihood
from hpc_cgw.likelihood.compress import NO_COMMON, ArrayData
from hpc_cgw.likelihood.noise_fit import Noise, NullFit
from hpc_cgw.model.source import SOURCE_SIZE
from hpc_cgw.search.monitor import Monitor, State, offer_state
from hpc_cgw.search.particles import Swarms
from hpc_cgw.search.problem import Maximum, Method, Outcome, Problem
from hpc_cgw.streams import stream

ITERATIONS_PER_REPORT = 20


class PaperSearch(Method):
    """A particle is a source, and each pulsar's distance, log10_A and gamma. A common process is H0's."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._likelihood = problem, BatchLikelihood(problem.array)
        array, fitter = problem.array, problem.fitter
        pulsars = np.empty((2, array.size, 3))
        pulsars[..., 0], pulsars[..., 1:] = array.distance_ranges.T, fitter.bounds[:, None]
        self._low, self._high = np.hstack([[problem.box.low, problem.box.high], pulsars.reshape(2, -1)])
        self._free = np.flatnonzero(self._high > self._low)

    def run(
        self, data: ArrayData, null: NullFit, statistics: Sequence[Any], realization: int, monitor: Monitor
    ) -> dict[str, Outcome]:
        """Each run's best point, for the one statistic that maximises over everything. Collective."""
        problem, settings = self._problem, self._problem.analysis.swarm
        runs = problem.layout.runs.share(settings.runs)
        generators = [stream(problem.analysis.search.seed, realization, run, "swarm") for run in runs]
        swarms = Swarms(generators, settings.particles, len(self._free), settings.iterations)
        if saved := monitor.resume():
            own = {name: saved[name][runs.start : runs.stop] for name in Swarms.STATE}
            swarms.restore(own, int(saved["iteration"]))
        with monitor.saving(state := partial(self._whole_state, swarms)):
            while swarms.iteration < settings.iterations:
                swarms.step(lambda positions, inside: self._fitness(data, null, positions, inside))
                if swarms.iteration % ITERATIONS_PER_REPORT == 0:
                    monitor.progress("swarm", swarms.iteration, settings.iterations)
                offer_state(monitor, problem.layout.realizations.group, state)
        monitor.progress("swarm", settings.iterations, settings.iterations)
        swarms.restore(state(), 0)
        found = [self._maximum(null, *best) for best in zip(*swarms.best(), strict=True)]
        if not (found := [maximum for maximum in found if np.isfinite(maximum.log_likelihood)]):
            raise InputError(
                "[source]: no particle found a source that outlives the data; "
                "lower the ranges of log10_mc or log10_fgw"
            )
        return {statistics[0].name: Outcome(found, swarms.history, np.zeros((0, 2)))}

    def _whole_state(self, swarms: Swarms) -> State:
        layout = self._problem.layout
        parts = layout.realizations.group.allgather(swarms.state() if layout.runs.group.rank == 0 else None)
        state = {name: np.concatenate([part[name] for part in parts if part]) for name in Swarms.STATE}
        return {**state, "iteration": np.array(swarms.iteration)}

    def _unpack(self, positions: Floats) -> tuple[Floats, Floats]:
        points = np.tile(self._low, (len(positions), 1))
        points[:, self._free] += positions * (self._high - self._low)[self._free]
        pulsars = points[:, SOURCE_SIZE:].reshape(len(points), self._problem.array.size, 3)
        return self._problem.box.sources(points[:, :SOURCE_SIZE]), pulsars

    def _fitness(
        self, data: ArrayData, null: NullFit, positions: Floats, inside: NDArray[np.bool_]
    ) -> Floats:
        array, layout = self._problem.array, self._problem.layout
        sources, pulsars = self._unpack(positions[inside])
        alive = np.flatnonzero(self._problem.box.alive(sources))
        mine = alive[layout.particles.share(len(alive))]
        common = np.tile(null.noise.common or NO_COMMON, (len(mine), 1))
        terms = np.zeros((len(sources), array.size))
        terms[np.ix_(mine, array.own)] = self._likelihood(
            data, sources[mine], pulsars[mine][:, array.own], common
        )
        totals = np.full(len(sources), -np.inf)
        totals[alive] = np.cumsum(layout.runs.group.merge(terms), axis=1)[alive, -1]  # always in pulsar order
        values = np.full(inside.shape, -np.inf)
        values[inside] = totals
        return values

    def _maximum(self, null: NullFit, value: float, position: Floats) -> Maximum:
        (source,), (pulsars,) = self._unpack(position[None])
        noise = Noise(pulsars[:, 1:].copy(), null.noise.common)
        return Maximum(float(value), source, noise, pulsars[:, 0].copy())
