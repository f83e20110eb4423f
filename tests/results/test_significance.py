import math

import numpy as np
import pytest
from scipy import stats

from hpc_cgw.errors import InputError
from hpc_cgw.studies.significance import ONE_SIGMA, binomial_interval, detection_fraction, p_value, threshold


@pytest.mark.parametrize(
    ("total", "fap", "above"), [(50, 0.06, 3), (100, 0.29, 29), (50, 0.05, 2), (10, 0.1, 1)]
)
def test_a_threshold_leaves_its_share_above(total, fap, above):
    values = np.random.default_rng(0).normal(size=total)
    level = threshold(values, fap)
    assert level.above == detection_fraction(values, level.value).count == above
    assert level.value == np.sort(values)[-above - 1]


@pytest.mark.parametrize(("total", "fap"), [(50, 0.06), (1000, 0.01), (20, 0.05), (30, 0.5), (5, 0.9)])
def test_threshold_intervals_are_scipys_quantile_intervals(total, fap):
    values = np.random.default_rng(1).gumbel(size=total)
    reference = stats.quantile_test(values, p=1 - fap).confidence_interval(ONE_SIGMA)
    level = threshold(values, fap)
    assert level.low == np.nan_to_num(reference.low, nan=-np.inf)
    assert level.high == np.nan_to_num(reference.high, nan=np.inf)


def test_a_background_that_is_too_small_says_so():
    level = threshold(np.arange(50.0), 0.001)
    assert level.value == math.inf
    assert "too small" in level.note
    assert "at least 1000" in level.note
    assert threshold(np.arange(50.0), 0.06).note == ""


@pytest.mark.parametrize("count", [0, 1, 33, 50])
def test_binomial_intervals_are_clopper_pearson(count):
    reference = stats.binomtest(count, 50).proportion_ci(0.9, method="exact")
    assert binomial_interval(count, 50, 0.9) == pytest.approx(tuple(reference), abs=1e-9)


def test_p_values_count_ties_and_never_reach_zero():
    assert p_value([1, 2, 3], 2).value == 3 / 4
    assert p_value([1, 2, 3], 9).value == 1 / 4
    assert "smallest p-value" in p_value([1, 2, 3], 9).note


def test_p_values_of_noise_are_uniform():
    draws = np.random.default_rng(2).gumbel(size=(400, 200))
    assert stats.kstest([p_value(draw[1:], draw[0]).value for draw in draws], "uniform").pvalue > 0.05


def test_failures_count_against_a_detection():
    values = [*range(48), math.nan, math.nan]
    assert threshold(values, 0.06).value == 46
    assert threshold(values, 0.02).value == math.inf
    assert p_value(values, 100).value == 3 / 51
    assert detection_fraction(values, -1).value == 48 / 50
    for result in (threshold(values, 0.06), p_value(values, 100), detection_fraction(values, -1)):
        assert "2 of 50 realizations failed" in result.note


@pytest.mark.parametrize(("values", "fap"), [([], 0.1), ([1], 0), ([1], 6), ([1], math.nan)])
def test_bad_requests_are_refused(values, fap):
    with pytest.raises(InputError):
        threshold(values, fap)
