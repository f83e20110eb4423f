"""Bayesian upper limits, against integrals with known values and against brute force."""

import numpy as np
import pytest
from arrays import searcher_for, simulated
from dense_evidence import DenseEvidence, midpoints
from dense_limit import SteadyPulsar, brute_limit

from hpc_cgw.integrator.samples import Samples
from hpc_cgw.model.source import LOG_H
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler import limits
from hpc_cgw.search.sampler.bounds import Aim, Parts, upper_limits
from hpc_cgw.search.sampler.integrand import Ladder
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.tally import Picks, Tally
from hpc_cgw.studies import healpix

NOISE = {"log10_A": [-16, -13], "gamma": [2, 6], "red_components": 6}
BAND = np.array([-8.2, -8.1])


def quiet_array(injection=None):
    return simulated(
        injection, pulsars=5, cadence_days=90, red_log10_A=[-16, -15], red_components=6, sky="random"
    )


def sampled(pulsars, **source):
    searcher = searcher_for(pulsars, source=source, noise=NOISE, search={"statistics": ["evidence"]})
    return searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole=False)


def limit_of(found, samples, error=0.05):
    aim = Aim(error, 2000, round(50 / error**2), 60)
    (value,), (error,), _ = upper_limits(found.integrand, samples, BAND, Parts(), aim, Monitor())
    return value, error


def test_one_heavy_sample_of_the_evidence_does_not_move_a_limit():
    found = sampled(quiet_array(), log10_fgw=BAND.tolist())
    value, _ = limit_of(found, found.samples, 0.02)
    point = found.samples.points[:1].copy()
    point[0, LOG_H] = np.log10(3 * value)
    heavy = Samples(point, np.array([10.0]), np.array([found.samples.log_total]))
    again, error = limit_of(found, Samples.join(found.samples, heavy), 0.02)
    assert again / value == pytest.approx(1, abs=0.1) and error < 0.06 * again


def test_a_limit_that_looks_precise_at_once_still_looks_for_rare_loud_sources(monkeypatch):
    """In Dataset B, ones that 1 in 10,000 draws come near can double a limit whose error looked like 4%."""
    found, counts, rough = sampled(quiet_array(), log10_fgw=BAND.tolist()), [], Ladder.rough
    monkeypatch.setattr(
        Ladder, "rough", lambda self, points: counts.append(len(points)) or rough(self, points)
    )
    upper_limits(found.integrand, found.samples, BAND, Parts(), limits.BAND._replace(error=1), Monitor())
    assert sum(counts) > 10_000


def test_a_loud_source_lies_just_under_its_limit():
    injection = {"log10_h": -12.5, "log10_fgw": -8.15, "log10_mc": 8.5, "cos_inc": 0.2}
    found = sampled(quiet_array(injection), log10_fgw=BAND.tolist(), cos_gwtheta=0.12, gwphi=3.2)
    value, error = limit_of(found, found.samples)
    assert 1 < value / 10**-12.5 < 1.5 and error < 0.05 * value


@pytest.mark.parametrize("red_log10_A", [[-16, -15.5], [-14.2, -13.5]])
def test_limits_on_the_sky_and_on_its_halves_are_those_of_brute_force(red_log10_A):
    pulsars = simulated(pulsars=5, cadence_days=90, red_log10_A=red_log10_A, red_components=6, sky="random")
    found = sampled(pulsars, log10_fgw=BAND.tolist(), log10_mc=7)
    dense = [SteadyPulsar(one, 6, NOISE["log10_A"], NOISE["gamma"], (16, 4)) for one in pulsars]
    halves = Parts(2, lambda cos_theta, phi: 1 * (cos_theta > 0), range(1, 2))
    for parts, sky in ((Parts(), None), (halves, [(0, 1), (0, 2 * np.pi)])):
        (value,), (error,), _ = upper_limits(
            found.integrand, found.samples, BAND, parts, Aim(0.03, 3000, 30_000, 150), Monitor()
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
    count = 2000
    rough = Samples(np.log10(np.linspace(0.01, 1, count))[:, None], np.zeros(count), np.zeros(count))
    exact = np.zeros(count)
    exact[-5] = np.log(heavy / (1 - heavy) * count)
    rough.points[-5:] += 0.5
    tally = Tally(rough, 0, 0.95)
    tally.weigh(Picks(np.arange(count), np.ones(count), exact))
    assert 10**tally.limit == pytest.approx(10**0.5, rel=0.05)  # without that sample it is 0.95
    assert (error := tally.error) > 0.2
    for _ in range(7):  # to weigh it again tells nothing new
        tally.weigh(Picks(np.arange(count), np.ones(count), exact))
    assert tally.error == pytest.approx(error)
