"""`method = "scan"`: narrow the whole box down to its maximum in four stages.

1. A coarse look at the whole sky from every point of the grid, on the tables.
2. A close look from the best points.
3. A short swarm around each of the best distinct cells.
4. A gradient ascent of the exact statistic from the best distinct results.
"""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.lanes import SINGLES, padded
from hpc_cgw.likelihood.bank import Bank, step_of
from hpc_cgw.likelihood.compress import ArrayData
from hpc_cgw.likelihood.noise_fit import NullFit, with_common
from hpc_cgw.likelihood.tables import TableMaker, Tables
from hpc_cgw.model.source import COS_THETA, LOG_F, LOG_H, LOG_MC, PHI, SOURCE_SIZE
from hpc_cgw.parallel import Group
from hpc_cgw.search.monitor import Monitor, offer_state
from hpc_cgw.search.problem import Maximum, Method, Outcome, Problem
from hpc_cgw.search.scan.grid import STEPS_APART, chirps, lay_grid
from hpc_cgw.search.scan.polish import Polisher
from hpc_cgw.search.scan.refine import Seeds, refine
from hpc_cgw.search.scan.surface import Surface
from hpc_cgw.search.sky import sky_count, sky_lattice
from hpc_cgw.streams import stream

STAGES = 4
MOST_ROUNDS = 12
CONVERGED = 0.01  # lnL gained in a round
TERMS_AT_ONCE = 2_000_000  # cells times pulsars: under a second, which bounds memory and the wait for a stop

T = TypeVar("T")


class Budget(NamedTuple):
    """What each stage spends at an effort of 1."""

    coarse_sky: int  # points on the whole sky
    close_share: float  # of the grid points
    close_sky: int
    swarms: int
    iterations: int
    polished: int
    margin: float  # lnL behind the best, on the tables, beyond which nothing is polished
    finished: int


class Goal(Protocol):
    """What the scan needs to know of a statistic."""

    name: str
    averages: bool  # over pulsar phases and distances, which are otherwise maximised
    budget: Budget


class Scan(Method):
    """Holds the grid, and the parts of the tables that do not depend on the residuals."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._grid = problem, lay_grid(problem.array, problem.box)
        points = chirps(problem.array, self._grid.log10_mc, self._grid.log10_fgw)
        self._bank = Bank(step_of(points.sweep), points.family)
        self._make_tables = TableMaker(problem.array, self._bank)

    def moved(self, problem: Problem) -> "Scan":
        other = copy.copy(self)
        other._problem = problem
        return other

    def run(
        self, data: ArrayData, null: NullFit, statistics: Sequence[Goal], realization: int, monitor: Monitor
    ) -> dict[str, Outcome]:
        """Maximise each statistic; the maxima of one seed the next. Collective."""
        problem, done = self._problem, 0

        def stage_done() -> None:
            nonlocal done
            monitor.progress("scan", done := done + 1, STAGES * len(statistics))
            offer_state(monitor, problem.layout.realizations.group)

        alternatives = problem.fitter.alternatives(data, null.noise)
        tables = self._tables(data, [with_common(one, null.noise.common) for one in alternatives], monitor)
        outcomes: dict[str, Outcome] = {}
        for goal in statistics:
            budget = self._budget(goal.budget)
            surface = Surface(problem, self._bank, self._make_tables, tables, goal.averages)
            generator = stream(problem.analysis.search.seed, realization, 0, f"scan for {goal.name}")
            hints = [maximum.source for outcome in outcomes.values() for maximum in outcome.maxima]
            seeds, surveyed = self._explore(surface, budget, generator, hints, monitor, stage_done)
            polisher = Polisher(problem, data, alternatives, surface.average)
            maxima, history = self._polish(polisher, budget, seeds, hints[:1], null, monitor)
            outcomes[goal.name] = Outcome(maxima, history, self._spectrum(surveyed, maxima, null))
            stage_done()
        return outcomes

    def _tables(self, data: ArrayData, offered: list[Floats], monitor: Monitor) -> Tables:
        """Every pulsar's, each made by the rank that holds it."""
        problem, pairs = self._problem, list(zip(data, offered, strict=True))
        own = self._each(lambda pair: self._make_tables(*pair), pairs, monitor, Group.alone())
        parts = problem.layout.particles.group.allgather(dict(zip(problem.array.own, own, strict=True)))
        own.clear()  # `join` frees what nothing else holds
        holders = {index: part for part in parts for index in part}
        return Tables.join([holders[index].pop(index) for index in range(problem.array.size)])

    def _each(self, work: Callable[[Any], T], items: list, monitor: Monitor, together: Group) -> list[T]:
        """Work through the items of the ranks `together`. They meet the others only to heed the monitor."""
        everyone, results = self._problem.layout.realizations.group, list[T]()
        while any(everyone.allgather(len(results) < len(items))):
            for item in items[len(results) :]:
                results.append(work(item))
                if any(together.allgather(monitor.wants_state())):
                    break
            offer_state(monitor, everyone)
        return results

    def _budget(self, base: Budget) -> Budget:
        effort = self._problem.analysis.search.effort
        root = math.sqrt(effort)
        return Budget(
            math.ceil(base.coarse_sky * effort),
            min(1.0, base.close_share * root),
            math.ceil(base.close_sky * root),
            math.ceil(base.swarms * root),
            math.ceil(base.iterations * root),
            math.ceil(base.polished * effort),
            base.margin * root,
            math.ceil(base.finished * root),
        )

    def _explore(
        self,
        surface: Surface,
        budget: Budget,
        generator: np.random.Generator,
        hints: list[Floats],
        monitor: Monitor,
        stage_done: Callable[[], None],
    ) -> tuple[Seeds, Seeds]:
        """Stages 1 to 3: the swarms' results, and every seed on the way."""
        box, everything = self._problem.box, np.arange(len(self._grid.log10_mc))
        coarse = self._survey(surface, everything, budget.coarse_sky, generator, monitor, steps=3)
        stage_done()
        count = max(math.ceil(budget.close_share * len(everything)), budget.swarms)
        best_points = np.sort(np.argsort(-coarse.values, kind="stable")[:count])
        close = self._survey(surface, best_points, budget.close_sky, generator, monitor, steps=4, keep=3)
        stage_done()
        surveyed = Seeds.join(coarse, close)
        seeds = self._distinct(surveyed, budget.swarms)
        inside = box.clip(seeds.sources)
        restricted = not box.any_orientation or bool(np.abs(inside - seeds.sources)[:4, LOG_H].max() > 0.02)
        if restricted:  # the survey's free amplitudes rank the cells only roughly
            seeds = self._distinct(surveyed, 3 * budget.swarms)
        if hints:
            seeds = Seeds.join(seeds, Seeds(np.zeros(len(hints)), np.array(hints), np.full(len(hints), 0.2)))
        seeds = seeds._replace(sources=box.clip(seeds.sources))
        refined = refine(surface, seeds, generator, budget.iterations * (1 + 2 * restricted), restricted)
        stage_done()
        return refined, refined if restricted else Seeds.join(surveyed, refined)

    def _survey(
        self,
        surface: Surface,
        points: Ints,
        sky: int,
        generator: np.random.Generator,
        monitor: Monitor,
        steps: int,
        keep: int = 1,
    ) -> Seeds:
        """The best cells of each grid point. Each has its own lattice, to fill its neighbours' gaps."""
        box, size = self._problem.box, self._problem.array.size
        count = sky_count(box, sky)
        # A vector holds the whole sky of several grid points where the box leaves only a few points.
        count = padded(count, SINGLES) if count > SINGLES // 2 else 1 << (count - 1).bit_length()

        def survey(part: Ints) -> Seeds:
            masses, frequencies, spacing = (column[part] for column in self._grid)
            rows = np.minimum(np.arange(padded(len(part) * count, SINGLES) // count), len(part) - 1)
            cos_theta, phi = sky_lattice(box, count, generator.random((len(rows), 2)))
            cells = surface.cells(cos_theta, phi, masses[rows, None], frequencies[rows, None])
            values, amplitudes = surface.fit(cells, steps, spacing=3.0, fresh=True)
            offer_state(monitor, self._problem.layout.realizations.group)
            best = np.argsort(-values[: len(part)], axis=1, kind="stable")[:, :keep]
            at = np.repeat(np.arange(len(part)), best.shape[1]), best.ravel()
            sources = np.zeros((best.size, SOURCE_SIZE))
            sources[:, COS_THETA], sources[:, PHI] = cos_theta[at], phi[at]
            sources[:, LOG_MC], sources[:, LOG_F] = masses[at[0]], frequencies[at[0]]
            fitted = surface.with_amplitudes(sources, amplitudes[:, at[0], at[1]])
            return Seeds(values[at], fitted, 1.2 * spacing[at[0]])

        stride = padded(math.ceil(TERMS_AT_ONCE / (size * count)), SINGLES)
        return Seeds.join(*(survey(points[at : at + stride]) for at in range(0, len(points), stride)))

    def _distinct(self, seeds: Seeds, count: int, separation: float = 1.0) -> Seeds:
        """The best seeds, without those within `separation` times a swarm's half reach of a better one."""
        seeds = seeds.take(np.argsort(-seeds.values, kind="stable")[: 40 * count])
        cos_theta, phi, masses, frequencies = seeds.sources[:, [COS_THETA, PHI, LOG_MC, LOG_F]].T
        sin_theta = np.sqrt(1 - cos_theta**2)
        steps = step_of(chirps(self._problem.array, masses, frequencies).sweep)
        places = np.column_stack([sin_theta * np.cos(phi), sin_theta * np.sin(phi), cos_theta]) / 0.35
        places = np.column_stack([places, steps / 2.8])
        kept: list[int] = []
        open_ = np.ones(len(places), dtype=bool)
        while len(kept) < count and open_.any():
            kept.append(best := int(open_.argmax()))
            gaps = ((places - places[best]) ** 2).sum(axis=1)
            open_ &= gaps + ((masses - masses[best]) / (seeds.mass_reach[best] + 1e-6)) ** 2 > separation**2
        return seeds.take(kept)

    def _polish(
        self,
        polisher: Polisher,
        budget: Budget,
        seeds: Seeds,
        hints: list[Floats],
        null: NullFit,
        monitor: Monitor,
    ) -> tuple[list[Maximum], Floats]:
        """Stage 4: one round for every candidate, and as many as they need for the best."""
        seeds = self._distinct(seeds, budget.polished)
        close = seeds.values >= seeds.values[0] - max(budget.margin, 0.1 * seeds.values[0])
        close[:3] = True  # so that a loud source has runners-up to be compared with

        def begin(source: Floats) -> list[Maximum]:
            start = polisher.fit_noise(Maximum(-math.inf, source, null.noise), 2e-2)
            return [start, polisher.fit_source(start, 1e-2)]

        def finish(path: list[Maximum]) -> list[Maximum]:
            for _ in range(MOST_ROUNDS):
                path = [*path, polisher.fit_source(polisher.fit_noise(path[-1], 2e-4), 2e-4)]
                if path[-1].log_likelihood - path[-2].log_likelihood < CONVERGED:
                    break
            return path

        paths = self._shared(begin, [*seeds.sources[close], *hints], monitor)
        paths.sort(key=lambda path: -path[-1].log_likelihood)
        best = paths[0][-1].log_likelihood
        reach = max(1.0, 0.05 * (best - float(null.log_likelihood.sum())))
        leading = sum(path[-1].log_likelihood > best - reach for path in paths[: budget.finished])
        paths[:leading] = self._shared(finish, paths[:leading], monitor)
        paths.sort(key=lambda path: -path[-1].log_likelihood)
        rounds = range(max(map(len, paths)))
        history = np.array([[path[min(k, len(path) - 1)].log_likelihood for k in rounds] for path in paths])
        return [path[-1] for path in paths], history

    def _shared(
        self, work: Callable[..., list[Maximum]], items: list, monitor: Monitor
    ) -> list[list[Maximum]]:
        """Deal the items to the groups that each hold every pulsar, and gather the results in order."""
        layout = self._problem.layout
        mine = [items[index] for index in layout.particles.share(len(items))]
        results = self._each(work, mine, monitor, layout.particles.group)
        parts = layout.runs.group.allgather(results if layout.particles.group.rank == 0 else [])
        return [result for part in parts for result in part]

    def _spectrum(self, surveyed: Seeds, maxima: list[Maximum], null: NullFit) -> Floats:
        """The best value in each band of frequency: exact where one was polished, else from the tables."""
        half_span = self._problem.array.knots.half_span
        exact = np.array([(maximum.source[LOG_F], maximum.log_likelihood) for maximum in maxima])
        rough = np.column_stack([surveyed.sources[:, LOG_F], surveyed.values + null.log_likelihood.sum()])
        points = np.vstack([part[np.argsort(-part[:, 1], kind="stable")] for part in (exact, rough)])
        points[:, 0] = 10 ** points[:, 0]
        bands = np.rint(step_of(math.tau * half_span * points[:, 0]) / STEPS_APART + 0.01)
        return points[np.unique(bands, return_index=True)[1]]
