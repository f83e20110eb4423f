"""Upper limits, under a prior flat in the strain; or in the chirp mass, where the distance is given.

A limit is set by the rare loud sources that the data allow: those that hide from the best pulsars, or
explain one's red noise. Rounds of draws on the tables adapt to them, and some of the draws are weighed by the
exact likelihood. Where the data hold a source, the evidence's own samples give the limit.
"""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.pool import Pool
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.integrator.space import Cloud, Rung
from hpc_cgw.model.source import COS_THETA, LOG_F, LOG_H, LOG_MC, PHI
from hpc_cgw.search.monitor import Monitor, offer_state
from hpc_cgw.search.sampler.bank_error import ratio_variances
from hpc_cgw.search.sampler.integrand import Integrand, Ladder
from hpc_cgw.search.sampler.tally import PEAK, Picks, Tally, importance
from hpc_cgw.streams import stream
from hpc_cgw.weights import temper

SOURCE = 16.0  # typical ln R, from which the evidence's own samples may give a part's limit
ENOUGH = 400  # effective ones that they need for it, which leaves 20 beyond a 95% limit
AT_EDGE = 0.1  # dex below the prior's end, within which that sets a limit, and not the data
DRAWING = 0.8  # share of the allowed error that the draws may take
TAIL = 3.0  # allowed error of the share above a limit over the limit's own: few samples understate both
MOST_PARTS = 0.75  # share of the parts that must reach the aim
GROWTH = (0.6, 1.5)  # of a round over all before it; and of the last one, at most
LATEST = 1.2  # what a draw of the next round is worth, in the mean of those so far
SURPRISE = 2.5  # variance of the last round over the aim's, which shows that it has found a new peak
PLAIN_ROUNDS = 3  # with no chart but the first
ELITE, WIDE = 150, 0.4  # effective samples that a fit follows; and the share that has half of their power
FITTED = (600, 3000)  # samples, at least and at most
LEAST_CHANCE = 0.1  # that a broad draw is kept
DEARER = 10  # an exact value than a draw on the tables, at least
LN10 = math.log(10)


class Parts(NamedTuple):
    """Parts of the sky of equal area, of which some are `wanted`."""

    number: int = 1
    of: Callable[[Floats, Floats], Ints] = lambda cos_theta, phi: np.zeros(len(phi), dtype=int)
    wanted: range | None = None  # None is all


class Aim(NamedTuple):
    """What a limit is to reach at unit effort, and what it may spend in each part."""

    error: float  # relative
    draws: int  # of the first round
    most: int  # draws in all
    picks: int  # exact values, at first
    rounds: int = 2  # before the last, at least: no error shows a peak until some draw has found it
    credibility: float = 0.95

    def at(self, effort: float) -> "Aim":
        """For this effort."""
        draws, most, picks = (math.ceil(count * max(effort, 0.25)) for count in self[1:4])
        return self._replace(error=self.error / math.sqrt(effort), draws=draws, most=most, picks=picks)


class Bounds(NamedTuple):
    """A limit in each wanted part. It is NaN where the prior's end sets it."""

    values: Floats
    errors: Floats
    log_peaks: Floats  # ln of the part of B that the limit's own draws have found in peaks


def upper_limits(
    integrand: Integrand, posterior: Samples, band: Floats, parts: Parts, aim: Aim, monitor: Monitor
) -> Bounds:
    """Within a `band` of log10_fgw. The `posterior`'s weights sum to the `integrand`'s B. Collective."""
    aim = aim.at(integrand.problem.analysis.search.effort)
    tail = _Tail(integrand, posterior, band, parts, aim, monitor)
    own = tail.weighed(tail.drawn(tail.ladder.rough, aim.most)) if tail.open else {}
    if any(one.astray for one in own.values()):  # as in the loop, once the tables have misled
        own = tail.drawn(tail.ladder.exact, aim.most // DEARER)
    tallies = (tail.known | own).values()
    logs, errors, stretches = np.array([(one.limit, one.error, one.stretch) for one in tallies]).T
    if integrand.prepared.data.model.varies:
        banks = ratio_variances(tail.ladder.exact_ratio, [one.sides for one in tallies])
        errors = np.sqrt(errors**2 + stretches**2 * banks)
    limits = np.where(logs < integrand.prior.high[tail.column] - AT_EDGE, 10**logs, np.nan)
    return Bounds(limits, limits * errors, np.array([one.log_peaks for one in tallies]))


class _Leaning:
    """The broad draws of a `band`, thinned so that they lean to where the array is deaf, as it is at 1/yr.

    They end at the `integrand`'s ceiling, beyond which blind draws are dear and only fitted ones count.
    """

    def __init__(self, integrand: Integrand, band: Floats, generator: np.random.Generator) -> None:
        self._broad, self._integrand = integrand.survey.broad(band), integrand
        self.shares = self._broad.shares
        self._deafest = integrand.chart.typical_strain(integrand.prior.draw(256, band, generator)).max()

    def draw(self, counts: Ints, generator: np.random.Generator) -> tuple[Floats, Ints]:
        points, parts = self._broad.draw(counts, generator)
        return points[kept := generator.random(len(points)) < self._chances(points)], parts[kept]

    def densities(self, cloud: Cloud) -> Floats:
        return self._broad.densities(cloud) * self._chances(cloud.points)

    def _chances(self, points: Floats) -> Floats:
        integrand = self._integrand
        chances = np.clip(100 ** (integrand.chart.typical_strain(points) - self._deafest), LEAST_CHANCE, 1)
        return chances * (integrand.loudness(points) < integrand.ceiling)


class _Tail:
    """The posterior in a band's wanted parts. The evidence's limits stand but in `open` parts."""

    def __init__(
        self, integrand: Integrand, posterior: Samples, band: Floats, parts: Parts, aim: Aim, monitor: Monitor
    ) -> None:
        self._band, self._parts, self._aim, self._monitor = band, parts, aim, monitor
        self.column = LOG_MC if integrand.prior.box.by_distance else LOG_H
        wanted = parts.wanted or range(parts.number)
        purpose = f"limits {band[0]:.6f} {band[1]:.6f} {parts.number} {wanted}"
        self._generator = stream(*integrand.key, 0, purpose)
        self._broad = _Leaning(integrand, band, self._generator)
        self._integrand = integrand = copy.copy(integrand)
        integrand.ceiling = math.inf  # a loud source that hides is what sets a limit
        self.ladder = Ladder(integrand, integrand.prepared, band, None, purpose)
        self.open = list(wanted)
        found = self._by_part(posterior.take(self._holds(posterior.points)))
        self.known = self._tallies(found)
        self.open = [
            part for part, one in found.items() if one.effective < ENOUGH or one.shares @ one.values < SOURCE
        ]
        self._peaks = posterior.take(self._holds(posterior.points) & (posterior.values > PEAK))

    def drawn(self, rung: Rung, most: int) -> dict[int, Tally]:
        """Each open part's limit on this rung, from about so many draws at most."""
        aim, count = self._aim, len(self.open)
        pool = Pool(self._integrand.space(self._part), self._broad, self._holds, self._generator)
        own, sizes, last = self._by_part(self._peaks), [count * aim.draws], False
        while True:
            if followed := [self._attention(one) for one in own.values() if len(one.values)]:
                fitted = int(np.clip(sizes[-1] / 4, *FITTED))
                pool.follow(Samples.join(*followed), fitted, len(sizes) > PLAIN_ROUNDS)
            offer_state(self._monitor, self._integrand.problem.layout.realizations.group)
            fresh, spent = pool.draw(sizes[-1], rung), sum(sizes)
            # A round is named the last beforehand. To stop at the first that looks good would shun the tail.
            if last:
                tallies = self._tallies(self._by_part(fresh))
                if self._shortfall(tallies) < SURPRISE or spent >= count * most:
                    return tallies
            own = self._by_part(pool.pooled())
            needed = self._shortfall(self._tallies(own)) / LATEST
            last = len(sizes) >= aim.rounds and (
                needed <= GROWTH[1] or (1 + GROWTH[1]) * spent >= count * most
            )
            sizes.append(math.ceil(spent * (np.clip(needed, *GROWTH) if last else GROWTH[0])))

    def weighed(self, tallies: dict[int, Tally]) -> dict[int, Tally]:
        """The same limits, corrected by exact values until those add little to their errors."""
        aim, spent = self._aim, dict.fromkeys(tallies, 0)
        counts = {part: aim.picks for part, one in tallies.items() if len(one.points)}
        while counts:
            chosen = {part: tallies[part].choose(count, self._generator) for part, count in counts.items()}
            points = [tallies[part].points[rows] for part, (rows, _) in chosen.items()]
            values = np.split(self.ladder.exact(np.vstack(points)), np.cumsum(list(map(len, points)))[:-1])
            for (part, choice), exact in zip(chosen.items(), values, strict=True):
                (tally := tallies[part]).weigh(Picks(*choice, exact))
                (drawing, picking), spent[part] = tally.variances, spent[part] + counts.pop(part)
                excess = picking / max(aim.error**2 - drawing, drawing / 2)
                if excess > 1 and (left := aim.most // DEARER - spent[part]) > 0 and not tally.astray:
                    counts[part] = min(math.ceil(spent[part] * np.clip(excess - 1, 1, 3)), left)
        return tallies

    def _tallies(self, own: dict[int, Samples]) -> dict[int, Tally]:
        return {part: Tally(one, self.column, self._aim.credibility) for part, one in own.items()}

    def _shortfall(self, tallies: dict[int, Tally]) -> float:
        """Their variance over what the draws may have."""
        errors = [max(one.error, one.tail_error / TAIL) for one in tallies.values()]
        return float(np.quantile(errors, MOST_PARTS) / (DRAWING * self._aim.error)) ** 2

    def _attention(self, samples: Samples) -> Samples:
        """With the weights to fit. They lean to loud sources, and are flatter the fewer the samples count."""
        logs = samples.log_weights + LN10 * samples.points[:, self.column]
        logs += np.log(importance(samples.shares, (1 - self._aim.credibility) / 5))
        near, power = temper(logs, min(ELITE / math.sqrt(len(self.open)), len(logs) / 2))
        wide = temper(power / 2 * logs, 0)[0]
        return samples._replace(log_weights=np.log((1 - WIDE) * near + WIDE * wide + 1e-300))

    def _by_part(self, samples: Samples) -> dict[int, Samples]:
        """Each open part's, in rising order, and weighted for the flat prior."""
        heights, homes = samples.points[:, self.column], self._part(samples.points)
        order, flat = np.lexsort((heights, homes)), samples.times(LN10 * heights)
        own = np.split(order, np.searchsorted(homes[order], self.open[1:]))
        return {part: flat.take(rows) for part, rows in zip(self.open, own, strict=True)}

    def _part(self, points: Floats) -> Ints:
        return self._parts.of(points[:, COS_THETA], points[:, PHI])

    def _holds(self, points: Floats) -> np.ndarray:
        hertz = points[:, LOG_F]
        return (hertz >= self._band[0]) & (hertz <= self._band[1]) & np.isin(self._part(points), self.open)
