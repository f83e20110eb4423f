"""Bayesian upper limits, against integrals with known values and against brute force."""

import numpy as np
import pytest
from arrays import searcher_for, simulated
from dense_evidence import DenseEvidence, midpoints
from dense_limit import SteadyPulsar, brute_limit
from scipy.special import erf

from hpc_cgw.integrator.ascent import Slope, ascend
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.bounds import Aim, Parts, upper_limits
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.tally import Batch, Tally
from hpc_cgw.studies import healpix

NOISE = {"log10_A": [-16, -13], "gamma": [2, 6], "red_components": 6}
BAND = np.array([-8.2, -8.1])


def test_an_ascent_follows_a_peak_that_narrows_to_a_millionth_of_the_box():
    def log_ratios(points, _):
        return -np.exp(0.5 * points[:, 0]) * (points[:, 1:] ** 2).sum(axis=1)

    low, high, generator = np.array([0.0, -1, -1, -1]), np.array([20.0, 1, 1, 1]), np.random.default_rng(0)
    slope = Slope(low, high, np.zeros(4, dtype=bool), 0, log_ratios, lambda points: 0.75 * points[:, 0])
    start = generator.uniform(low, np.ones(4), (12, 300, 4))
    trails = ascend(slope, start, np.full((12, 300), -np.log(300)), 1e-3, generator)
    heights = np.linspace(0, 20, 2001)
    expected = 20 * np.mean((np.sqrt(np.pi) / 2 * erf(np.exp(heights / 4))) ** 3)
    assert np.mean([np.exp(one.samples.log_total) for one in trails]) == pytest.approx(expected, rel=0.1)


def test_a_peak_that_the_population_missed_comes_from_the_evidence():
    generator = np.random.default_rng(0)
    bulk = Samples(np.log10(generator.random(4000)), np.zeros(4000), np.full(4000, -np.log(4000)))
    batch = Batch.of(bulk, np.arange(4000), 4000, 300, 0.95, generator)
    peak = Samples(np.log10(generator.uniform(2, 3, 4000)), np.full(4000, 20.0), bulk.log_weights)
    for peaks, expected in ((peak.take(slice(0)), 0.95), (peak, 2.9)):
        tally = Tally(peaks, 0.95)
        tally.add(batch._replace(exact=np.zeros(len(batch.rows))))
        assert 10**tally.limit == pytest.approx(expected, rel=0.01) and 0 < tally.error < 0.01


@pytest.mark.parametrize("red_log10_A", [[-16, -15.5], [-14.2, -13.5]])
def test_limits_on_the_sky_and_on_its_halves_are_those_of_brute_force(red_log10_A):
    pulsars = simulated(pulsars=5, cadence_days=90, red_log10_A=red_log10_A, red_components=6, sky="random")
    source = {"log10_fgw": BAND.tolist(), "log10_mc": 7}
    searcher = searcher_for(pulsars, source=source, noise=NOISE, search={"statistics": ["evidence"]})
    found = searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole=False)
    dense = [SteadyPulsar(one, 6, NOISE["log10_A"], NOISE["gamma"], (16, 4)) for one in pulsars]
    halves = Parts(2, lambda cos_theta, phi: 1 * (cos_theta > 0), range(1, 2))
    for parts, sky in ((Parts(), None), (halves, [(0, 1), (0, 2 * np.pi)])):
        (value,), (error,) = upper_limits(
            found.integrand, found.samples, BAND, parts, Aim(0.03, 1500, 3), Monitor()
        )
        expected = brute_limit(dense, BAND, (-15.5, -12), 4, 10_000, sky)[0]
        assert value / expected == pytest.approx(1, abs=0.1) and 0.005 < error / value < 0.05


def test_the_limit_on_the_chirp_mass_is_that_of_a_grid():
    pulsars = simulated(pulsars=3, cadence_days=90, red_log10_A=[-15, -14], red_components=6, sky="random")
    source = {"cos_gwtheta": 0.2, "gwphi": 1, "cos_inc": 0.4, "phase0": 2, "psi": 1, "log10_fgw": -8}
    ranges = source | {"log10_dist": 2, "log10_mc": [8, 9.8], "tref": 0}
    searcher = searcher_for(pulsars, source=ranges, noise=NOISE, search={"statistics": ["evidence"]})
    limit, error = (
        searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole=True).limits.chirp_mass
    )
    dense, masses = DenseEvidence(pulsars, searcher, None, (12, 4), 7, 32), midpoints(8, 9.8, 45)
    strains = np.log10(2.757e-15) + 5 / 3 * (masses - 9)  # at 100 Mpc and 10 nHz
    values = [
        dense.log_ratio(np.array([0.2, 1, h, 0.4, 2, 1, m, -8])) for h, m in zip(strains, masses, strict=True)
    ]
    flat = np.cumsum(np.exp(values) * 10**masses)
    assert limit == pytest.approx(10 ** np.interp(0.95, flat / flat[-1], masses + 0.02), rel=0.06)
    assert 0 < error < 0.05 * limit


@pytest.mark.parametrize("nside", [1, 2, 4, 16])
def test_pixels_are_those_of_healpy(nside):
    healpy = pytest.importorskip("healpy")
    cos_theta, phi = np.random.default_rng(0).uniform([-1, 0], [1, 2 * np.pi], (20_000, 2)).T
    assert (healpix.pixel_of(nside, cos_theta, phi) == healpy.ang2pix(nside, np.arccos(cos_theta), phi)).all()
    theta, phi = healpy.pix2ang(nside, np.arange(12 * nside**2))
    np.testing.assert_allclose(healpix.centres(nside), [np.cos(theta), phi], atol=1e-12)


@pytest.mark.parametrize("heavy", [0.12, 0.3])
def test_a_limit_that_rests_on_one_heavy_sample_has_a_large_error(heavy):
    count, none = 2000, Samples(*np.zeros((3, 0)))
    rough = Samples(np.log10(np.linspace(0.01, 1, count)), np.zeros(count), np.zeros(count))
    exact = np.zeros(count)
    exact[-5] = np.log(heavy / (1 - heavy) * count)
    rough.points[-5:] += 0.5
    tally = Tally(none, 0.95)
    tally.add(Batch(rough, np.arange(count), count, np.arange(count), np.ones(count), exact))
    assert 10**tally.limit == pytest.approx(10**0.5, rel=0.05)  # without that sample it is 0.95
    assert tally.error > 0.2


def test_so_has_one_that_rests_on_one_sample_of_the_evidence():
    count = 2000
    rough = Samples(np.log10(np.linspace(0.01, 1, count)), np.zeros(count), np.zeros(count))
    tally = Tally(Samples(np.array([0.5, 0.501]), np.full(2, 8.0), np.log([0.6 * count, 1])), 0.95)
    tally.add(Batch(rough, np.arange(count), count, np.arange(count), np.ones(count), np.zeros(count)))
    assert 10**tally.limit == pytest.approx(10**0.5, rel=0.05) and tally.error > 0.2
