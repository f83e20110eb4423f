"""Fit mixtures to the samples so far and draw from them, until a fresh draw is good enough."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.model.source import LOG_F
from hpc_cgw.search.sampler.broad import SET, Broad
from hpc_cgw.search.sampler.mixture import Mixture
from hpc_cgw.search.sampler.pool import Pool, Samples

FAINT = 1.5  # ln of a likelihood ratio that the broad proposal covers well enough
BROAD_SHARE = 0.6  # fresh broad draws for each of a mixture's
NEAR, MOST_TOP_UPS = 3.0, 2  # draws needed over draws made; and how often a mixture draws again
PLAIN = 10.0  # ln B above which the peaks are plain to see, and broad draws add nothing to them
MOST_FITTED = 2500  # points
SAMPLES_A_COMPONENT = 30
MOST_COMPONENTS = 40  # in one band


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


def adapt(
    pool: Pool,
    broad: Broad | None,
    bands: Floats,
    plan: Plan,
    generator: np.random.Generator,
    tick: Callable[[], None],
) -> tuple[Pool, Pool]:
    """Return the pool that gives the estimate, and the pool of all draws.

    Fresh `broad` draws go with each mixture's, for the peaks that it lacks.
    """
    estimate, draws, best, left = pool, plan.draws, pool.best, plan.total
    # Where the prior holds no faint source, its least bad ones are the peaks.
    faint = (
        FAINT
        if broad and np.sum(np.abs(pool.samples.values) < FAINT) > 0.02 * len(pool.samples.values)
        else -math.inf
    )
    for done in range(plan.most_rounds):
        mixture, tempered = fit_mixture(pool, faint, bands, plan, generator)
        if mixture is None:
            break
        before, previous, latest = pool.samples.log_total, best, 0
        for more in range(MOST_TOP_UPS + 1):
            if left < 2 * draws:  # the last round gives the estimate, so it must not be a small one
                draws = math.ceil(left)
            pool, latest, left = pool.with_draws(mixture, draws, generator), latest + 1, left - draws
            if broad:
                sets = math.ceil(BROAD_SHARE * (min(draws, plan.draws) if before > PLAIN else draws) / SET)
                pool, latest = pool.with_draws(broad, sets, generator), latest + 1
            estimate = pool.unfitted(latest, faint)
            tick()
            samples, best = estimate.samples, pool.best
            shortfall = max(
                samples.variance / plan.tolerance(samples) ** 2, plan.effective / max(samples.effective, 1)
            )
            change = abs(samples.log_total - before)
            settled = best < previous + 2 and change < (0.5 if tempered < 0.5 else 0.1)
            if left <= 0 or (shortfall <= 1 and (settled or (done and best < previous + 2))):
                return estimate, pool
            # Near the goal, more of the same is cheaper than a new fit, which would void these draws.
            if not settled or shortfall > NEAR or more == MOST_TOP_UPS:
                break
            draws = max(int(draws * (1.2 * shortfall - 1) * (1 + more)), plan.draws // 2)
            draws = min(draws, plan.most_draws)
        # Growing slowly lets each fit gain from the last; a larger draw finds tails that others missed.
        draws = int(np.clip(draws * (min(shortfall, 4) if settled else 1), plan.draws, plan.most_draws))
    return estimate, pool


def fit_mixture(
    pool: Pool, faint: float, bands: Floats, plan: Plan, generator: np.random.Generator
) -> tuple[Mixture | None, float]:
    """The mixture, and the share of it that still rests on tempered weights; None if nothing stands out."""
    samples, chart = pool.samples, pool.chart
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
    chosen: list[Ints] = []
    weights, starts, tempered = [], [], 0.0
    for each, share in zip(members, shares, strict=True):
        if share < 0.004:
            continue
        own, power = temper(samples.log_weights[each], min(6 + 0.07 * share * plan.draws, 0.5 * len(each)))
        picks, inverse_chances = systematic(own, 30 + share * MOST_FITTED, generator)
        own = own[picks] * inverse_chances
        components = int(
            min(2 + own.sum() ** 2 / (own @ own) / SAMPLES_A_COMPONENT, MOST_COMPONENTS, len(picks))
        )
        starts.append(
            sum(len(part) for part in chosen)
            + _far_apart(pool, samples, each[picks], own, components, generator)
        )
        chosen.append(each[picks])
        weights.append(share * own / own.sum())
        tempered += share * (power < 1)
    fitted, first, weight = (
        samples.take(np.concatenate(chosen)),
        np.concatenate(starts),
        np.concatenate(weights),
    )
    points, values = fitted.points, fitted.values
    for image in chart.prior.images(fitted.points):
        inside = chart.prior.admit(image)
        first = np.append(
            first, len(points) + np.flatnonzero(np.isin(np.flatnonzero(inside), np.concatenate(starts)))
        )
        points, values = np.vstack([points, image[inside]]), np.append(values, fitted.values[inside])
        weight = np.append(weight, np.concatenate(weights)[inside])
    coordinates = chart.coordinates(points)[0]
    widths = chart.widths(points[first], _snr(values[first]))
    spread = np.sqrt(np.average((coordinates - np.average(coordinates, 1, weight)[:, None]) ** 2, 1, weight))
    widths = np.minimum(widths, np.maximum(1.5 * spread, 1e-4 * widths))
    return Mixture.fit(chart, coordinates, weight, first, widths), tempered


def band_of(points: Floats, bands: Floats) -> Ints:
    """The band, of those with these edges in log10_fgw, that holds each point."""
    return np.searchsorted(bands[1:-1], points[:, LOG_F])


def temper(log_weights: Floats, effective: float) -> tuple[Floats, float]:
    """The weights, summing to 1, at the highest power to 1 that leaves so many effective; and the power."""
    log_weights, power = log_weights - log_weights.max(), 1.0
    while True:
        weights = np.exp(power * log_weights)
        if weights.sum() ** 2 >= effective * (weights @ weights):
            return weights / weights.sum(), power
        power *= 0.75


def systematic(shares: Floats, count: float, generator: np.random.Generator) -> tuple[Ints, Floats]:
    """Pick each row with a chance of `count` times its share, evenly along the rows; and 1 / that chance."""
    chances = np.minimum(count * shares, 1)
    marks = np.floor(np.cumsum(np.append(generator.random(), chances)))
    picks = np.flatnonzero(np.diff(marks) > 0)
    return picks, 1 / chances[picks]


def resample(shares: Floats, count: int, offset: float) -> Ints:
    """Exactly `count` rows, with repeats, evenly through shares that sum to 1; `offset` is in [0, 1)."""
    return np.searchsorted(np.cumsum(shares)[:-1], (np.arange(count) + offset) / count)


def _snr(values: Floats) -> Floats:
    return np.sqrt(2 * np.maximum(np.abs(values), 2.0))


def _far_apart(
    pool: Pool, samples: Samples, rows: Ints, weights: Floats, count: int, generator: np.random.Generator
) -> Ints:
    """Places among `rows` to start components from, as in k-means++."""
    best = rows[[weights.argmax()]]
    widths, periods = (
        pool.chart.widths(samples.points[best], _snr(samples.values[best])).T,
        pool.chart.periods,
    )
    coordinates, turns = pool.coordinates[:, rows], np.where(periods > 0, periods, np.inf)[:, None]
    starts, gaps = [int(weights.argmax())], np.full(len(rows), 200.0)
    for uniform in generator.random(count - 1):
        offsets = np.abs(coordinates - coordinates[:, starts[-1:]])
        offsets %= turns
        gaps = np.minimum(gaps, ((np.minimum(offsets, turns - offsets) / widths) ** 2).sum(axis=0))
        cumulative = np.cumsum(weights * gaps)
        starts.append(min(int(np.searchsorted(cumulative, uniform * cumulative[-1])), len(rows) - 1))
    return np.unique(starts)
