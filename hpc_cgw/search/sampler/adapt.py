"""Fit mixtures to the samples so far and draw from them, until a fresh draw is good enough."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.model.source import LOG_F
from hpc_cgw.search.sampler.broad import SET, Broad
from hpc_cgw.search.sampler.chart import Chart
from hpc_cgw.search.sampler.estimate import Estimate
from hpc_cgw.search.sampler.fit import Band, fit_in_all_charts, fit_in_chart
from hpc_cgw.search.sampler.pool import Pool, Proposal, Samples
from hpc_cgw.weights import systematic, temper

FAINT = 1.5  # ln of a likelihood ratio that the broad proposal covers well enough
BROAD_SHARE = 0.6  # fresh broad draws for each of a mixture's
NEAR, MOST_TOP_UPS = 3.0, 2  # draws needed over draws made; and how often a mixture draws again
PLAIN = 10.0  # ln B above which the peaks are plain to see, and broad draws add nothing to them
MOST_FITTED, MOST_KEPT = 2500, 8000  # points: in one fit; and of one round, for later fits


class Plan(NamedTuple):
    """What to spend, and when to stop."""

    draws: int  # in a round of adaptation
    most_draws: int  # in any round
    most_rounds: int
    error: float  # of ln B
    effective: float  # samples wanted
    even_share: float  # of the attention that goes to all bands alike, and not to those with the evidence
    total: float = math.inf  # draws from mixtures, in all rounds

    def tolerance(self, samples: Samples) -> float:
        """The error to aim at: a large ln B needs fewer digits than one that may be near a threshold."""
        return self.error * min(1 + abs(samples.log_total) / 4, 3)

    def shortfall(self, estimate: Estimate) -> float:
        """The draws that are needed, over those that the estimate has."""
        samples = estimate.samples
        return max(
            samples.variance / self.tolerance(samples) ** 2, self.effective / max(samples.effective, 1)
        )


def adapt(
    pool: Pool,
    broad: Broad | None,
    bands: Floats,
    plan: Plan,
    generator: np.random.Generator,
    tick: Callable[[], None],
    check: Callable[[Pool], Pool] = lambda pool: pool,
) -> tuple[Estimate, Pool]:
    """Return the estimate, and the pool of all draws.

    Fresh `broad` draws go with each mixture's, for the peaks that it lacks. `check` may correct the values.
    """
    pool = check(pool)
    estimate, draws, best, left = Estimate([(pool, 1)]), plan.draws, pool.best, plan.total
    # Where the prior holds no faint source, its least bad ones are the peaks.
    faint = (
        FAINT
        if broad and np.sum(np.abs(pool.samples.values) < FAINT) > 0.02 * len(pool.samples.values)
        else -math.inf
    )
    for done in range(plan.most_rounds):
        seen = pool.samples  # a first round in the usual chart is enough for most data
        mixture, tempered = fit_mixture(pool.chart, seen, faint, bands, plan, generator, thorough=done > 0)
        if mixture is None:
            break
        before, previous, earlier, latest, made = seen.log_total, best, estimate, 0, 0
        for more in range(MOST_TOP_UPS + 1):
            if left < 2 * draws:  # the last round may give the estimate alone, so it must not be a small one
                draws = math.ceil(left)
            pool, latest, left = pool.with_draws(mixture, draws, generator), latest + 1, left - draws
            if broad:
                sets = math.ceil(BROAD_SHARE * (min(draws, plan.draws) if before > PLAIN else draws) / SET)
                pool, latest = pool.with_draws(broad, sets, generator), latest + 1
            pool, made = check(pool), made + draws
            estimate = Estimate([(pool.unfitted(latest, faint), made)])
            if done:
                estimate = min(estimate, earlier.joined(estimate), key=plan.shortfall)
            tick()
            samples, best, shortfall = estimate.samples, pool.best, plan.shortfall(estimate)
            change = abs(samples.log_total - before)
            settled = best < previous + 2 and change < (0.5 if tempered < 0.5 else 0.1)
            if left <= 0 or (shortfall <= 1 and (settled or (done and best < previous + 2))):
                return estimate, pool
            # Near the goal, more of the same is cheaper than a new fit.
            if not settled or shortfall > NEAR or more == MOST_TOP_UPS:
                break
            draws = max(int(estimate.draws * (1.2 * shortfall - 1)), plan.draws // 2)
            draws = min(draws, plan.most_draws)
        pool = _thinned(pool, latest, bands, generator)
        # Growing slowly lets each fit gain from the last; a larger draw finds tails that others missed.
        draws = int(np.clip(draws * (min(shortfall, 4) if settled else 1), plan.draws, plan.most_draws))
    return estimate, pool


def _thinned(pool: Pool, latest: int, bands: Floats, generator: np.random.Generator) -> Pool:
    """Every later mixture must be evaluated at every point, and most of a large round weigh nothing."""
    if pool.count(latest) <= MOST_KEPT:
        return pool
    samples = pool.unfitted(latest, -math.inf).samples
    band, roots = band_of(samples.points, bands), np.sqrt(samples.shares + 1e-300)
    shares = roots / np.bincount(band, roots)[band]
    return pool.thinned(latest, *systematic(shares / shares.sum(), MOST_KEPT, generator))


def fit_mixture(
    chart: Chart,
    samples: Samples,
    faint: float,
    bands: Floats,
    plan: Plan,
    generator: np.random.Generator,
    thorough: bool = True,
) -> tuple[Proposal | None, float]:
    """The mixture, and the share of it that still rests on tempered weights; None if nothing stands out.

    A `thorough` fit also tries the chart's alternatives. Collective.
    """
    if not len(chart.periods) or not len(samples.values):
        return None, 0.0
    rows = np.flatnonzero(samples.values > faint)
    if len(rows) < 3:
        return None, 0.0
    band = band_of(samples.points[rows], bands)
    members = [rows[band == number] for number in np.unique(band)]
    totals = np.array([samples.take(each).log_total for each in members])
    # A peak that has only been glimpsed may hold far more than its samples do.
    promise = np.exp((totals - totals.max()) * min(0.7, 10 / max(totals.max(), 1)))
    shares = plan.even_share / len(members) + (1 - plan.even_share) * promise / promise.sum()
    chosen, tempered = list[Band](), 0.0
    for each, share in zip(members, shares, strict=True):
        if share < 0.004:
            continue
        own, power = temper(samples.log_weights[each], min(6 + 0.07 * share * plan.draws, 0.5 * len(each)))
        picks, inverse_chances = systematic(own, 30 + share * MOST_FITTED, generator)
        own = own[picks] * inverse_chances
        chosen.append(Band(samples.take(each[picks]), share * own / own.sum()))
        tempered += share * (power < 1)
    return (fit_in_all_charts if thorough else fit_in_chart)(chart, chosen, generator), tempered


def band_of(points: Floats, bands: Floats) -> Ints:
    """The band, of those with these edges in log10_fgw, that holds each point."""
    return np.searchsorted(bands[1:-1], points[:, LOG_F])
