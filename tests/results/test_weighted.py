"""Weighted tails of a Gaussian vector, whose evidence ratio and tails are known in closed form."""

import numpy as np
import pytest
from scipy import special, stats

from hpc_cgw.studies.background import is_injected, restored, stored
from hpc_cgw.studies.significance import p_value, threshold
from hpc_cgw.studies.weighted import Tail

SNRS = np.sqrt(np.linspace(3, 64, 12))


def log_ratio(x):
    return special.logsumexp(np.multiply.outer(x, SNRS) - SNRS**2 / 2, axis=-1) - np.log(len(SNRS))


def toy(seed, total=2000, unseen=0, failures=0):
    """Sources shift one deviate, and S is ln B; or with `unseen` more deviates, all the squares' sum."""
    generator, injected = np.random.default_rng(seed), is_injected(np.arange(total))
    x = generator.normal(size=total) + injected * generator.choice(SNRS, total)
    log_ratios = log_ratio(x)
    values = x**2 + generator.chisquare(unseen, total) if unseen else log_ratios.copy()
    values[1 : 1 + failures] = log_ratios[1 : 1 + failures] = np.nan
    return Tail(values, log_ratios, injected, follows=not unseen)


@pytest.mark.parametrize("truth", [0.3, 1e-2, 1e-5, 1e-9])
def test_intervals_cover_a_known_tail(truth):
    tails, level = [toy(seed) for seed in range(60)], log_ratio(stats.norm.isf(truth))
    chances, levels = [p_value(one, level) for one in tails], [threshold(one, truth) for one in tails]
    assert not any(one.bound for one in chances)
    assert np.mean([one.value for one in chances]) == pytest.approx(truth, rel=0.06)
    assert np.mean([one.sigma for one in chances]) == pytest.approx(stats.norm.isf(truth), abs=0.03)
    assert 0.55 < np.mean([one.low < truth < one.high for one in chances]) < 0.9
    assert 0.55 < np.mean([one.low < level < one.high for one in levels]) < 0.9


@pytest.mark.parametrize("unseen", [2, 10, 60])
def test_a_statistic_that_the_weights_do_not_follow_is_never_ranked_far_too_low(unseen):
    for seed in range(25):
        tail = toy(seed, unseen=unseen)
        for truth in 10.0 ** -np.arange(1, 10):
            assert p_value(tail, stats.chi2.isf(truth, unseen + 1)).high > truth / 4
            assert stats.chi2.sf(threshold(tail, truth).value, unseen + 1) < 5 * truth


def test_beyond_its_reach_a_tail_gives_a_bound_and_a_remedy():
    chance = p_value(toy(0), 130.0)
    assert chance.bound
    assert chance.low == 0 < chance.value < 1e-12
    assert "faps" in chance.note
    few = toy(0, 60)
    assert p_value(few, log_ratio(5.0)).value > stats.norm.sf(5.0)
    assert threshold(few, 1e-7).value == np.inf
    assert "realizations = 1000" in threshold(few, 1e-7).note


def test_a_failure_counts_as_the_loudest_noise():
    tail = toy(0, failures=1)
    chance = p_value(tail, 5.0)
    assert chance.value > 1 / len(tail.counted)
    assert "failed" in chance.note
    assert threshold(tail, 1e-5).value == np.inf


def test_weights_that_do_not_sum_to_one_are_not_believed():
    tail = toy(0)
    chance = p_value(Tail(tail.values, tail.log_ratios + 2, tail.injected, True), 5.0)
    assert chance.value == 1 / (len(tail.counted) + 1)


def test_every_shard_holds_both_kinds():
    for parts in range(1, 12):
        assert 0.1 < 1 - is_injected(np.arange(1, 200 * parts, parts)).mean() < 0.2


def test_a_record_keeps_plain_values_apart_from_weighted_ones():
    fields = stored({"evidence": (tail := toy(0))})
    assert fields["background"]["evidence"].max() < 8 < tail.values.max()
    assert p_value(restored(**fields)["evidence"], 5.0) == p_value(tail, 5.0)


def test_a_counted_p_value_has_its_sigma():
    chance = p_value(np.arange(999.0), 989.5)
    assert (chance.value, chance.effective, chance.bound) == (0.01, 9, False)
    assert chance.sigma_low < chance.sigma == pytest.approx(2.3263, abs=1e-4)
    assert chance.sigma < chance.sigma_high


@pytest.mark.parametrize(("value", "bound"), [(0.9, False), (4.0, True)])
def test_one_heavy_realization_voids_louder_levels_unless_it_is_in_the_bulk(value, bound):
    tail = toy(0)
    quiet = tail.injected & (tail.values < 3)  # as on a real array, where faint sources are not injected
    values, log_ratios = (np.where(quiet, 30.0, each) for each in (tail.values, tail.log_ratios))
    values[~tail.injected], log_ratios[~tail.injected] = -1.0, -30.0
    values[0] = value
    assert p_value(Tail(values, log_ratios, tail.injected, True), 12.0).bound == bound


def test_realizations_that_a_choice_has_favoured_weigh_back_to_noise():
    generator, found = np.random.default_rng(0), []
    for seed in range(30):
        tail = toy(seed)
        pool = toy(100 + seed, 10 * len(tail))
        louder = pool.values[pool.injected]
        favours = np.where(louder > np.median(louder), 1.7, 0.3)
        chosen = generator.choice(len(louder), tail.injected.sum(), p=favours / favours.sum())
        values, logs = tail.values.copy(), np.zeros(len(tail))
        values[tail.injected], logs[tail.injected] = louder[chosen], np.log(favours[chosen])
        kept = Tail.from_array(Tail(values, values, tail.injected, True, logs).to_array(), True)
        found.append([kept.weights[values >= log_ratio(x)].sum() / stats.norm.sf(x) for x in (1.0, 3.0, 5.0)])
    assert np.mean(found, axis=0) == pytest.approx(1, abs=0.1)
