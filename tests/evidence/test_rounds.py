"""Rounds of draws add up, and a large one is thinned, without bias."""

import functools

import numpy as np
import pytest
from arrays import searcher_for, simulated
from scipy.special import logsumexp

from hpc_cgw.model.source import COS_THETA, LOG_H, LOG_MC, PHI
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler import adapt
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.pool import Pool
from hpc_cgw.search.sampler.weigh import Exact

ROUND = 400


def ridge(points):
    """A curved peak, on a floor that is as faint as most sources are."""
    bend = points[:, COS_THETA] - 0.6 * np.sin(points[:, PHI])
    squares = (bend / 0.1) ** 2 + ((points[:, LOG_H] + 14.5) / 0.3) ** 2 + (points[:, LOG_MC] - 9) ** 2
    return np.logaddexp(0, 6 - squares / 2)


@functools.cache
def problem():
    """A sampling, for its chart and proposals; and ln of the ridge's mean over the prior."""
    array = simulated(pulsars=4, cadence_days=90, red_components=6)
    searcher = searcher_for(array, source={"log10_fgw": [-8.2, -8.0]}, search={"statistics": ["evidence"]})
    box = searcher.problem.box
    points = np.random.default_rng(0).uniform(box.low, box.high, (1_000_000, len(box.low)))
    values = ridge(points[box.alive(points)])
    sampling = searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole=False)
    return sampling, logsumexp(values) - np.log(len(values))


def adapted(seed, draws, effective):
    sampling, generator = problem()[0], np.random.default_rng(seed)
    pool = Pool(sampling.chart, ridge).with_draws(sampling._broad, 100, generator)
    plan = adapt.Plan(draws, draws, 40, 1.0, effective, 0.1)
    return adapt.adapt(pool, sampling._broad, sampling.bands, plan, generator, lambda: None)


def test_rounds_add_up_to_more_samples_than_any_has():
    pulls = []
    for seed in range(12):
        estimate = adapted(seed, ROUND, 500)[0]
        samples = estimate.samples
        assert estimate.draws > (1 + adapt.MOST_TOP_UPS) * ROUND
        assert len(np.unique(samples.points, axis=0)) == len(samples.points)
        pulls.append((samples.log_total - problem()[1]) / np.sqrt(samples.variance))
    assert abs(np.mean(pulls)) < 1
    assert np.std(pulls) < 1.6


def test_draws_that_are_added_later_keep_the_total():
    sampling, expected = problem()
    estimate = adapted(0, ROUND, 500)[0]
    more = estimate.with_draws(sampling._broad, 300, np.random.default_rng(1)).samples
    assert more.effective > estimate.samples.effective
    assert more.log_total == pytest.approx(expected, abs=3 * np.sqrt(more.variance))


def test_a_thinned_pool_keeps_its_total(monkeypatch):
    pool = adapted(0, 6000, 0)[1]
    monkeypatch.setattr(adapt, "MOST_KEPT", 1000)
    thin = adapt._thinned(pool, 2, problem()[0].bands, np.random.default_rng(2))
    assert thin.count(2) <= 1001 < pool.count(2) / 4
    assert thin.samples.log_total == pytest.approx(pool.samples.log_total, abs=0.04)


def test_more_picks_keep_the_earlier_ones_and_have_their_stated_chances(monkeypatch):
    exact, rough = problem()[0].exact, problem()[0].rough.take(slice(40))
    evaluated, generator, counts = [], np.random.default_rng(3), np.zeros(40)
    monkeypatch.setattr(Exact, "__call__", lambda _, points: evaluated.append(len(points)) or ridge(points))
    chances, order = np.linspace(0.05, 1.2, 40), np.arange(40)
    for _ in range(1000):
        evaluated.clear()
        first = exact.weigh(rough, chances, order, generator)
        more = exact.weigh(rough, 1.5 * chances, order, generator, first)
        assert sum(evaluated) == len(set(more.rows)) == len(more.rows)
        counts[more.rows] += 1
    assert counts / 1000 == pytest.approx(np.minimum(1.5 * chances, 1), abs=0.06)
