from dataclasses import replace

import numpy as np
import pytest
from arrays import searcher_for, simulated
from dense import Dense
from scipy.special import logsumexp

from hpc_cgw.kernels.profile import VALUE
from hpc_cgw.likelihood.noise_fit import with_common
from hpc_cgw.likelihood.plain import PlainPulsar, PlainSource
from hpc_cgw.likelihood.profile import FixedNoise, FixedSource, at_mid_span
from hpc_cgw.likelihood.reported import reported_term
from hpc_cgw.model.source import Source

SOURCES = {
    "1 nHz": {"log10_fgw": -9.0, "log10_mc": 9.9},
    "3 nHz, cancelling": {"log10_fgw": -8.5, "log10_mc": 8.3},
    "10 nHz": {},
    "40 nHz": {"log10_fgw": -7.4, "log10_mc": 8.8},
    "100 nHz": {"log10_fgw": -7.0, "log10_mc": 8.2},
    "merging": {"log10_fgw": -7.0, "log10_mc": 9.58},
}


def brute_force(dense, source, low, high):
    """The mean and the maximum over phase and distance, on grids that close in on where the weight is."""
    width = high - low
    for _ in range(6):
        distances = low + (high - low) * (np.arange(60) + 0.5) / 60
        peaks = np.array([dense.by_phase(source, d)(ANGLES[::4]).max() for d in distances])
        kept = np.flatnonzero(peaks > peaks.max() - 30)
        if np.ptp(kept) > 15:
            break
        step = (high - low) / 60
        low, high = max(low, distances[kept[0]] - 1.5 * step), min(high, distances[kept[-1]] + 1.5 * step)
    points, weights = np.polynomial.legendre.leggauss(120)
    values = np.array([dense.by_phase(source, low + (high - low) * (x + 1) / 2)(ANGLES) for x in points])
    mean = logsumexp(values, b=weights[:, None] / 2 * (high - low) / width / len(ANGLES))
    return mean, values.max()


ANGLES = np.arange(1 << 13) * (2 * np.pi / (1 << 13))


@pytest.mark.parametrize("snr", [1e-3, 4, 30, 1000])
@pytest.mark.parametrize("name", SOURCES)
def test_means_and_maxima_match_brute_force(name, snr):
    injection = {"snr": snr, "snr_definition": "post-fit", "distances": "drawn", **SOURCES[name]}
    pulsars, truth = simulated(injection, with_truth=True, pulsars=1, cadence_days=25, red_log10_A=-14.5)
    searcher = searcher_for(pulsars)
    array, source, red = searcher.array, np.array(truth.at(searcher.tref).source), pulsars[0].noise.red
    dense = Dense(pulsars[0], searcher.tref).use_noise(red)
    plain = PlainPulsar(array, 0, searcher.observed[0], array.pulsars[0].basis.variances(red))
    for average, wanted in zip(
        (True, False), brute_force(dense, source, *array.distance_ranges[0]), strict=True
    ):
        (by_noise,) = FixedSource.each(array, searcher.observed, source, array.distance_ranges, average)
        by_source = FixedNoise(array, searcher.observed, [array.pulsars[0].basis.variances(red)], average)
        values = [
            by_noise(with_common(np.array([red]), None))[0],
            by_source.evaluate(at_mid_span(array, source), array.distance_ranges)[0, VALUE],
            PlainSource(plain, Source(*source)).over_phase_and_distance(*array.distance_ranges[0], average),
        ]
        assert np.ptp(values) < 1e-3
        if average:
            assert values == pytest.approx([wanted] * 3, abs=0.01)
        else:  # the grid can only fall short of a maximum
            assert wanted - 0.01 < min(values) <= max(values) < wanted + (0.1 if snr > 100 else 0.02)


@pytest.mark.parametrize("distance", [(1.0, 0.0), (0.3, 0.6), (3.0, 2.7)])
def test_exact_and_very_uncertain_distances(distance):
    pulsars = [replace(p, distance_kpc=distance) for p in simulated({"snr": 6}, pulsars=1, cadence_days=25)]
    searcher, source = searcher_for(pulsars), Source(0.3, 1.0, -14.0, 0.2, 1.0, 0.4, 9.3, -7.3)
    array, red = searcher.array, (-14.5, 3.0)
    dense, (low, high) = Dense(pulsars[0], searcher.tref).use_noise(red), array.distance_ranges[0]
    distances = low + (high - low) * ((np.arange(400) + 0.5) / 400) ** 2
    weights = (np.arange(400) + 0.5) / 400**2 * 2
    wanted = logsumexp([dense.by_phase(source, d)(ANGLES[::32]) for d in distances], b=weights[:, None] / 256)
    (fast,) = FixedSource.each(array, searcher.observed, np.array(source), array.distance_ranges, True)
    assert low > 0
    assert fast(with_common(np.array([red]), None))[0] == pytest.approx(wanted, abs=0.01)
    model = with_common(np.array([red]), None)[0]
    plain = PlainPulsar(array, 0, searcher.observed[0], array.pulsars[0].basis.variances(red))
    value, *_, check = reported_term(plain, source, array.distance_ranges[0], fast.rule(model), True)
    assert [value, check] == pytest.approx([wanted] * 2, abs=0.01)


def test_the_check_takes_nothing_from_the_kernels_rules(monkeypatch):
    pulsars, truth = simulated({"snr": 10}, with_truth=True, pulsars=1, cadence_days=25)
    searcher, red = searcher_for(pulsars), np.array([-15.0, 3.0])
    array, source = searcher.array, truth.at(searcher.tref).source
    plain = PlainPulsar(array, 0, searcher.observed[0], array.pulsars[0].basis.variances(red))
    (fast,) = FixedSource.each(array, searcher.observed, np.array(source), array.distance_ranges, True)
    shares, weights, best = fast.rule(with_common(red[None], None)[0])
    right, *_, check = reported_term(plain, source, array.distance_ranges[0], (shares, weights, best), True)
    monkeypatch.setattr(
        "hpc_cgw.likelihood.reported.eliminate_each", lambda *arguments: arguments[-1].fill(1)
    )
    wrong, *_, same = reported_term(
        plain, source, array.distance_ranges[0], (shares, weights / 2, best), True
    )
    assert check == same == pytest.approx(right, abs=1e-3)
    assert abs(wrong - check) > 0.5
