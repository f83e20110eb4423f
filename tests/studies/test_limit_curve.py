"""The estimate of a limit, for a statistic whose distribution is known: chi-squared, with a lognormal SNR."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from hpc_cgw.studies import limit
from hpc_cgw.studies.limit_curve import bin_limit
from hpc_cgw.studies.significance import binomial_interval

FREEDOM, SPREAD = 10, 0.25
QUANTILES = 14 + SPREAD * stats.norm.ppf((np.arange(500) + 0.5) / 500)


def exact_efficiency(log10_h, observed):
    return stats.ncx2.sf(2 * observed, FREEDOM, 100 ** (log10_h + QUANTILES)).mean()


def exact_limit(observed, confidence=0.95):
    return optimize.brentq(lambda h: exact_efficiency(h, observed) - confidence, -15, -11.5)


def toy_rows(seed, count, scale=-12.9, hidden=0.0):
    """Rows placed as `limit` places them; the share `hidden` of the sources leaves no trace."""
    rng, rows = np.random.default_rng(seed), np.zeros(count, limit.COLUMNS)
    silent = np.arange(count) % limit.BLOCK == 0
    rows["log10_snr_per_strain"] = pool = np.sort(rng.normal(14, SPREAD, (count, limit.CANDIDATES)))
    offsets, ranks = np.array([limit.placement(number) for number in range(count)]).T
    rows["true_source"][:, 2] = np.where(silent, np.nan, scale + offsets)
    rows["true_snr"] = ~silent * 10 ** (scale + offsets + pool[np.arange(count), ranks.astype(int)])
    seen = rows["true_snr"] * (rng.random(count) >= hidden)
    rows["value"] = rng.noncentral_chisquare(FREEDOM, seen**2) / 2
    return rows, silent


@pytest.mark.parametrize(("observed", "confidence"), [(6, 0.95), (15, 0.95), (15, 0.8), (200, 0.95)])
def test_many_injections_give_the_exact_limit(observed, confidence):
    exact = exact_limit(observed, confidence)
    found = bin_limit(*toy_rows(0, 1600, exact + 0.1), observed, confidence)
    assert found.strain == pytest.approx(exact, abs=0.03)
    assert found.low <= found.strain <= found.high < found.low + 0.06


@pytest.mark.parametrize(("count", "misplaced"), [(24, 0.0), (64, -0.4), (64, 0.4)])
def test_few_injections_still_cover(count, misplaced):
    exact = exact_limit(10)
    limits = [bin_limit(*toy_rows(seed, count, exact + misplaced), 10, 0.95) for seed in range(30)]
    given = [one for one in limits if not math.isnan(one.strain)]
    assert len(given) >= 22
    assert 0.945 < np.mean([exact_efficiency(one.strain, 10) for one in given]) < 0.985
    assert binomial_interval(sum(one.low <= exact <= one.high for one in given), len(given), 0.99)[1] > 0.68


@pytest.mark.parametrize("observed", [0.0, 0.5, -3.0])
def test_very_quiet_data_give_the_limit_of_median_noise(observed):
    found = bin_limit(*toy_rows(1, 800, -13.1), observed, 0.95)
    assert found.strain == pytest.approx(exact_limit(stats.chi2.median(FREEDOM) / 2), abs=0.06)
    assert "quieter than the median" in found.note


@pytest.mark.parametrize("flaw", [{"hidden": 0.2}, {"scale": -15}])
def test_an_efficiency_that_stays_low_gives_no_limit(flaw):
    for seed in range(5):
        found = bin_limit(*toy_rows(seed, 240, **flaw), 15, 0.95)
        assert math.isnan(found.strain)
        assert found.note.startswith("no limit")


def test_injections_that_are_all_found_give_no_limit_below_them():
    rows, silent = toy_rows(0, 64, -10)
    assert bin_limit(rows, silent, 10, 0.95).strain >= np.nanmin(rows["true_source"][:, 2])


def test_failed_searches_count_as_missed():
    rows, silent = toy_rows(2, 400)
    limits = []
    for failures in (0, 7, 30):
        rows["value"][np.flatnonzero(~silent)[:failures]] = np.nan
        limits.append(bin_limit(rows, silent, 10, 0.95).strain)
    assert limits[1] > limits[0] + 0.02
    assert math.isnan(limits[2])


@pytest.mark.parametrize("count", [0, 1, 8])
def test_too_few_rows_give_no_limit(count):
    rows, silent = toy_rows(0, 16)
    assert "too few" in bin_limit(rows[:count], silent[:count], 10, 0.95).note
