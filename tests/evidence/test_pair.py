"""Two slow sources, fitted together."""

from dataclasses import replace

import numpy as np
import pytest
from arrays import searcher_for, simulated
from dense import Dense, quadratures
from scipy.special import logsumexp

from hpc_cgw.integrator.space import Cloud
from hpc_cgw.model.source import LOG_F, LOG_H, PHASE, PHI
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.pair.exact import ExactPairs
from hpc_cgw.search.sampler.pair.fit import fit_pair
from hpc_cgw.search.sampler.pair.space import Anywhere, PairChart, join, swapped
from hpc_cgw.search.sampler.several import Found, Remains

RED = (-14.6, 3.0)
ARRAY = {"cadence_days": 60, "red_log10_A": RED[0], "red_gamma": RED[1], "red_components": 6, "sky": "random"}
FIXED = {"cos_gwtheta": 0.2, "cos_inc": 0.7, "psi": 0.4, "log10_mc": 8.0, "log10_fgw": -8.2}
BOX = FIXED | {"log10_h": [-14.55, -14.0]}
NOISE = {"log10_A": RED[0], "gamma": RED[1]}


def with_sources(count, *injections):
    pulsars = simulated(pulsars=count, **ARRAY)
    for injection in injections:
        truth = simulated(injection, with_truth=True, pulsars=count, **ARRAY)[1]
        pulsars = [replace(p, residuals=p.residuals + truth.delays(k, p.toas)) for k, p in enumerate(pulsars)]
    return pulsars


def sampled(pulsars, **sections):
    searcher = searcher_for(pulsars, **{"source": BOX, "noise": NOISE} | sections)
    return searcher, searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole=False)


def generators(count):
    return np.random.default_rng(0).spawn(count + 1)


def dense_ratios(pulsars, tref, source, strains, phases, turns, pulsar_term, steps=12):
    """ln R of sets of sources, whose strains and phases are (sources, any); `turns` are 64ths in gwphi."""
    angles, total = np.exp(2j * np.pi * np.arange(steps) / steps), 0.0
    angles = np.array(np.meshgrid(*[angles] * len(strains))).reshape(len(strains), -1) * pulsar_term
    for pulsar in pulsars:
        dense, waves = Dense(pulsar, tref, components=6).use_noise(RED), []
        for turn in range(64):
            for phase in (0, np.pi / 2):
                unit = source.copy()
                unit[[PHI, LOG_H, PHASE]] = turn * np.pi / 32, 0.0, phase
                x, _, z = quadratures(unit, dense.times, pulsar.position, pulsar.distance_kpc[0])
                waves += [z, x]
        waves = dense.whiten(np.array(waves))
        fits, gram = waves @ dense.whiten(pulsar.residuals), waves @ waves.T
        rows = (4 * turns.T[:, :, None] + np.arange(4)).reshape(turns.shape[1], -1)
        earth = (strains * np.exp(1j * phases)).T[:, None] * np.ones((angles.shape[1], 1))
        delayed = strains.T[:, None] * angles.T
        weights = np.stack([earth.real, delayed.real, earth.imag, delayed.imag], axis=3)
        weights = weights.reshape(*earth.shape[:2], -1)
        pull = fits[rows][:, None] - weights @ gram[rows[:, :, None], rows[:, None]] / 2
        total += logsumexp((pull * weights).sum(axis=2), axis=1) - np.log(angles.shape[1])
    return total


@pytest.fixture(scope="module")
def four_pulsars():
    return with_sources(4, *(FIXED | {"log10_h": -14.35, "gwphi": at, "phase0": at} for at in (1.0, 4.0)))


@pytest.mark.parametrize("pulsar_term", [True, False])
def test_the_ratio_of_two_sources_is_the_dense_one(four_pulsars, pulsar_term):
    searcher, sampling = sampled(four_pulsars, evidence={"pulsar_term": pulsar_term})
    generator = np.random.default_rng(2)
    points = sampling.prior.draw(40, sampling.bands[[0, -1]], generator).reshape(2, 20, -1)
    points[..., PHI] = (turns := generator.integers(64, size=(2, 20))) * np.pi / 32
    points[..., LOG_H] = generator.uniform(-14.7, -14.4, (2, 20))
    strains, phases = 10 ** points[..., LOG_H], points[..., PHASE]
    dense = dense_ratios(
        four_pulsars, searcher.tref, points[0, 0, :8], strains, phases, turns, pulsar_term, 48
    )
    assert np.ptp(dense) > 10
    exact = ExactPairs(searcher.array, sampling.prior, sampling.prepared, generators(4))
    estimates = exact(join(*points).repeat(40, axis=0)).reshape(20, 40)
    assert logsumexp(estimates, axis=1, b=1 / 40) == pytest.approx(dense, abs=0.1)
    rough = sampling.prepared.tables.pair_log_ratios(*points[..., :8], points[0, :, 8:])
    assert rough == pytest.approx(dense, abs=0.5, rel=0.05)


def brute_force(pulsars, tref, source, seed):
    """ln of the mean R of one source, and of two, over `BOX`."""
    generator, shape = np.random.default_rng(seed), (2, 10_000)
    strains, phases = 10 ** generator.uniform(*BOX["log10_h"], shape), generator.uniform(0, 2 * np.pi, shape)
    draws = strains, phases, generator.integers(64, size=shape)
    each = (dense_ratios(pulsars, tref, source, *(one[:count] for one in draws), True) for count in (1, 2))
    return [logsumexp(values, b=1 / shape[1]) for values in each]


def test_the_evidence_for_two_is_that_of_brute_force(four_pulsars):
    searcher, sampling = sampled(four_pulsars)
    one, two = brute_force(four_pulsars, searcher.tref, sampling.samples.points[0, :8], 3)
    pair = fit_pair(sampling, generators(4))
    assert pair.log_share == pytest.approx(-np.log(2))
    assert pair.value == pytest.approx(two - one - np.log(2), abs=0.4)


def test_pairs_that_share_a_common_process_have_a_prior_of_one(four_pulsars):
    noise = NOISE | {"common_log10_A": [-16, -13.5], "common_components": 4, "common_correlations": "none"}
    sampling = sampled(four_pulsars, noise=noise)[1]
    chart, proposal = PairChart(sampling.integrand.chart), Anywhere(sampling.prior, sampling.bands[[0, -1]])
    pairs = proposal.draw(np.array([20_000]), np.random.default_rng(0))[0]
    assert np.sum(1 / proposal.densities(Cloud(pairs))) / 20_000 == pytest.approx(1, abs=0.1)
    coordinates, log_prior = chart.coordinates(pairs)
    assert chart.locate(coordinates)[0] == pytest.approx(pairs)
    assert log_prior == pytest.approx(-np.log((0.55 * 4 * np.pi**2) ** 2 * 2.5), abs=1e-6)
    assert chart.aligned(np.vstack([pairs[:9], swapped(pairs[:1])]), 0)[-1] == pytest.approx(pairs[0])


def slow_pair(places):
    sources = [FIXED | {"snr": 14, "snr_definition": "post-fit", "gwphi": at} for at in places]
    box = {"log10_fgw": [-8.5, -8.0], "log10_mc": 8.0, "cos_gwtheta": 0.2}
    searcher, sampling = sampled(with_sources(12, *sources), source=box, search={"effort": 0.25})
    remains = Remains(sampling.sampler, searcher.observed)
    return remains.with_pair([Found.of(sampling)], uncovered=-0.6), remains


def test_one_slow_source_is_not_taken_for_a_pair():
    assert slow_pair([1.0])[0] is None


def test_a_close_slow_pair_is_told_from_one_source():
    found, remains = slow_pair(places := np.array([1.0, 4.0]))
    means = [one.samples.shares @ np.exp(1j * one.samples.points[:, PHI]) for one in found]
    assert np.abs(np.angle(np.outer(means, np.exp(-1j * places)))).min(axis=0).max() < 0.5
    assert np.abs(means).min() > 0.7  # so neither posterior holds the other source
    assert [one.best[LOG_F] for one in found] == pytest.approx([-8.2, -8.2], abs=0.15)
    assert found[1].value == pytest.approx(9.5, abs=1)
    for draw in (0, 1):
        left = remains._less([one.signals[draw] for one in found])
        assert remains._search(left).samples.log_total < 1
