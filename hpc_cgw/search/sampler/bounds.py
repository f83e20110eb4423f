"""Upper limits, under a prior flat in the strain; or in the chirp mass, where the distance is given.

A limit is set by the rare loud sources that the data allow: those that hide from the best pulsars, or
explain one's red noise. Populations find them by ascending the strain on the tables, and some of their
members are weighed by the exact likelihood. Narrow peaks come from the evidence's own samples.
"""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.ascent import Slope, Trail, ascend
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.model.source import COS_THETA, LOG_F, LOG_H, LOG_MC, PHASE, PHI
from hpc_cgw.search.monitor import Monitor, offer_state
from hpc_cgw.search.sampler.broad import choose
from hpc_cgw.search.sampler.integrand import Integrand, Ladder
from hpc_cgw.search.sampler.prior import LAW
from hpc_cgw.search.sampler.tally import Batch, Tally
from hpc_cgw.streams import stream

STEP = 0.22  # in asinh of the strain, over one of SNR 2
NEGLIGIBLE = 0.008  # of the share above the limit, that one step adds where the ascent ends
AT_EDGE = 0.1  # dex below the prior's end, within which that sets a limit, and not the data
FAVOUR = 1.5  # power of the strain of SNR 1
RELAXING = 0.25  # power of what a limit has cost, by which its allowed error grows
GROWTH = 3.0  # of a batch over all before it, at most
FEWEST_PICKS = 60
AT_ONCE = 24_000  # members, for the memory
LN10 = math.log(10)


class Parts(NamedTuple):
    """Parts of the sky of equal area, of which some are `wanted`."""

    number: int = 1
    of: Callable[[Floats, Floats], Ints] = lambda cos_theta, phi: np.zeros(len(phi), dtype=int)
    wanted: range | None = None  # None is all


class Aim(NamedTuple):
    """What a limit is to reach at unit effort, and what it may spend."""

    error: float  # relative, after the first population
    members: int  # of the first population; it gets an eighth as many exact values
    most: float  # all members, over those
    credibility: float = 0.95


class Bounds(NamedTuple):
    """A limit in each wanted part. It is NaN where the prior's end sets it."""

    values: Floats
    errors: Floats


def upper_limits(
    integrand: Integrand, posterior: Samples, band: Floats, parts: Parts, aim: Aim, monitor: Monitor
) -> Bounds:
    """Within a `band` of log10_fgw. The `posterior`'s weights sum to the `integrand`'s B. Collective."""
    effort, wanted = integrand.problem.analysis.search.effort, parts.wanted or range(parts.number)
    climb = _Climb(
        integrand, band, parts, f"limits {band[0]:.6f} {band[1]:.6f} {parts.number} {wanted}", monitor
    )
    tallies = {part: Tally(climb.peaks(posterior, part), aim.credibility) for part in wanted}
    first, goal = math.ceil(aim.members * max(effort, 0.1)), aim.error / math.sqrt(effort)
    short, members, picks, spent = list(wanted), first, max(first // 8, FEWEST_PICKS), 0
    while short:
        for some in np.array_split(short, math.ceil(len(short) / max(AT_ONCE // members, 1))):
            for part, batch in zip(some, climb.batches(some, members, picks, aim.credibility), strict=True):
                tallies[part].add(batch)
        spent += members
        allowed = goal * (spent / first) ** RELAXING
        short = [part for part in short if tallies[part].error > allowed and spent < aim.most * first]
        if short:
            climbing, picking = np.median([tallies[part].variances for part in short], axis=0) / allowed**2
            growth = np.clip((climbing + picking) ** (1 / (1 + 2 * RELAXING)) - 1, 0.5, GROWTH)
            more = math.ceil(min(growth * spent, aim.most * first - spent + first / 2, AT_ONCE))
            picks = math.ceil(picks * more / members * np.clip(math.sqrt(3 * picking / climbing), 0.5, 2))
            members, picks = more, max(picks, FEWEST_PICKS)
    logs, errors = np.array([(one.limit, one.error) for one in tallies.values()]).T
    limits = np.where(logs < climb.top - AT_EDGE, 10**logs, np.nan)
    return Bounds(limits, limits * errors)


class _Climb:
    """Members are points, with a height in place of the limited parameter, and the phase at mid-span."""

    def __init__(
        self, integrand: Integrand, band: Floats, parts: Parts, purpose: str, monitor: Monitor
    ) -> None:
        self._integrand = integrand = copy.copy(integrand)
        integrand.ceiling = math.inf  # the ascent ends by itself
        self._prior, self._parts, self._monitor = prior, _, _ = integrand.prior, parts, monitor
        self._ladder = Ladder(integrand, integrand.prepared, band, None, purpose)
        self._generator, self._rung = stream(*integrand.key, 0, purpose), self._ladder.rough
        self._low, self._high = prior.enclosing(band)
        self._column, power = (LOG_MC, 0.6) if prior.box.by_distance else (LOG_H, 1.0)
        self.top, self._step = float(self._high[self._column]), STEP * power
        trial = prior.draw(256, band, self._generator)
        self._foot, room = 10 ** prior.low[self._column], 10**self.top - 10 ** prior.low[self._column]
        visible = np.quantile(trial[:, self._column] - power * (integrand.loudness(trial) - 0.3), 0.2)
        self._unit = min(10**visible, room / 3)
        self._low[self._column], self._high[self._column] = 0, math.asinh(room / self._unit) / self._step
        trial = np.tile(trial[0], (512, 1))
        trial[:, LOG_F] = np.linspace(band[0], band[1], len(trial))
        strains = integrand.chart.typical_strain(trial)
        self._deafness = trial[:, LOG_F], FAVOUR * LN10 * (strains - strains.min())
        # The share of all living sources, in each part and for each unit of log10 of the limited parameter.
        others = prior.free & (np.arange(len(prior.low)) != self._column)
        share = np.prod((self._high - self._low)[others] / (prior.high - prior.low)[others]) / parts.number
        self._log_share = math.log(
            share / prior.share(prior.box.bounds(LOG_F)) / prior.width(self._column) / LN10
        )

    def peaks(self, posterior: Samples, part: int) -> Samples:
        """The posterior's samples in one part, as a `Tally` takes them."""
        points, low, high = posterior.points, self._low[LOG_F], self._high[LOG_F]
        own = posterior.take(
            (points[:, LOG_F] >= low) & (points[:, LOG_F] <= high) & (self._part(points) == part)
        )
        logs = own.points[:, self._column]
        return Samples(logs, own.values, own.log_weights + LN10 * logs)

    def batches(self, parts: Ints, members: int, picks: int, credibility: float) -> list[Batch]:
        """One fresh population in each of these parts, and so many exact values of each."""

        def log_ratios(members: Floats, populations: Ints) -> Floats:
            offer_state(self._monitor, self._integrand.problem.layout.realizations.group)
            values = np.full(len(members), -np.inf)
            rows = np.flatnonzero(self._holds(members) & (self._part(members) == parts[populations]))
            values[rows] = self._rung(self._points(inside := members[rows])) + self._favour(inside)
            return values

        def log_measure(members: Floats) -> Floats:
            rise = self._unit * self._step * np.cosh(self._step * members[:, self._column])
            return np.log(rise) + self._log_share - self._favour(members)

        slope = Slope(self._low, self._high, self._prior.periods > 0, self._column, log_ratios, log_measure)
        trails = ascend(slope, *self._start(parts, members), NEGLIGIBLE * (1 - credibility), self._generator)
        batches = [self._batch(trail, members, picks, credibility) for trail in trails]
        chosen = [trail.samples.points[batch.rows] for trail, batch in zip(trails, batches, strict=True)]
        exact = self._ladder.exact(self._points(np.vstack(chosen)))
        ends = np.cumsum(list(map(len, chosen)))[:-1]
        batches = [one._replace(exact=own) for one, own in zip(batches, np.split(exact, ends), strict=True)]
        if self._rung is self._ladder.rough and any(one.astray for one in batches):
            self._rung = self._ladder.exact  # as in the loop, once the tables have misled
            return self.batches(parts, members, picks, credibility)
        return batches

    def _batch(self, trail: Trail, members: int, picks: int, credibility: float) -> Batch:
        points, values, log_weights = trail.samples
        rough = Samples(self._logs(points[:, self._column]), values - self._favour(points), log_weights)
        return Batch.of(rough, trail.families, members, picks, credibility, self._generator)

    def _start(self, parts: Ints, count: int) -> tuple[Floats, Floats]:
        """Members in the first step, with the common process as H0 has it; and ln of their weights."""
        generator, common, high = self._generator, self._integrand.prepared.data.common, self._high.copy()
        high[self._column], found, drawn, living = 1, [np.zeros((0, len(high)))] * len(parts), 0, 0
        while min(map(len, found)) < count:
            members = generator.uniform(
                self._low, high, (min(2 * count * self._parts.number, 100_000), len(high))
            )
            members = members[self._holds(members)]
            drawn, living = drawn + min(2 * count * self._parts.number, 100_000), living + len(members)
            homes = self._part(members)
            found = [
                np.vstack([own, members[homes == part]])[:count]
                for own, part in zip(found, parts, strict=True)
            ]
        members, posterior = np.array(found), np.exp(common.log_ratios)
        cells = choose(posterior, len(parts) * count, generator).reshape(-1, count)
        for at, (edges, index) in enumerate(
            zip(common.edges, np.divmod(cells, len(common.edges[1]) - 1), strict=True)
        ):
            members[..., LAW.start + at] = generator.uniform(edges[index], edges[index + 1])
        return members, np.log(living / drawn / count * posterior.mean() / posterior[cells])

    def _favour(self, members: Floats) -> Floats:
        """ln of a factor on R that draws members to where the array is deaf, as it is at 1/yr."""
        return np.interp(members[:, LOG_F], *self._deafness)

    def _logs(self, heights: Floats) -> Floats:
        return np.log10(self._foot + self._unit * np.sinh(self._step * heights))

    def _part(self, points: Floats) -> Ints:
        return self._parts.of(points[:, COS_THETA], points[:, PHI])

    def _holds(self, members: Floats) -> np.ndarray:
        points = members.copy()
        points[:, self._column] = self._logs(members[:, self._column])
        return (points[:, self._column] <= self.top) & self._prior.alive(points)

    def _points(self, members: Floats) -> Floats:
        points = members.copy()
        points[:, self._column] = self._logs(members[:, self._column])
        if self._prior.periods[PHASE]:
            turned = points[:, PHASE] - np.angle(self._integrand.chart.factor(points)) - self._low[PHASE]
            points[:, PHASE] = self._low[PHASE] + turned - math.tau * np.floor(turned / math.tau)
        return points
