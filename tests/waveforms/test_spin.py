"""Spinning sources against lalsuite, a direct integration, and a dense quadrature of ln B."""

import dense_spin
import numpy as np
import pytest
from arrays import searcher_for, simulated
from dense import Dense, power_law_columns
from scipy.special import logsumexp
from scipy.stats import qmc

from hpc_cgw.constants import YEAR
from hpc_cgw.model.inspiral import Inspiral
from hpc_cgw.model.source import LOG_F, LOG_MC
from hpc_cgw.model.waveforms import CIRCULAR, SPINNING
from hpc_cgw.search.sampler.exact import Exact
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.near_tables import REACH
from hpc_cgw.search.sampler.prior import LAW, SOURCE
from hpc_cgw.search.sampler.spinning import SpinView
from hpc_cgw.search.scan.grid import chirps

# log10_mc, log10_fgw, the mass ratio, the spin and cos_tilt; and 5,000 years earlier the frequency (Hz), the
# orbital phase and L, by `evolve` of validation/spin_orbit.py with lalsuite 8.0.2. In the last, L turns over.
LALSUITE = [
    ((9.0, -8.0, 1.0, 0.9, 0.3), 9.60964673e-09, -4857.9560, (0.10506, 0.03708, 0.99377)),
    ((9.3, -7.5, 0.3, 0.98, -0.5), 1.40996900e-08, -9358.4079, (0.66354, 0.22557, 0.71332)),
    ((8.5, -7.3, 0.05, 0.7, 0.6), 3.72777648e-08, -21093.6166, (0.90926, 0.00557, 0.41620)),
    ((9.3, -7.5, 0.1, 0.7, -0.99), 1.40374659e-08, -9318.9230, (0.94027, -0.01031, -0.34026)),
]
TRUE = SPINNING.SOURCE(0.3, 1.0, -14.0, 0.2, 2.0, 0.4, 9.3, -7.8, 0.9, 0.2, 0.3, 1.0)
TIMES, POSITION = np.linspace(0, 10 * YEAR, 40), np.array([0.0, 0.6, -0.8])


@pytest.mark.parametrize(("binary", "hertz", "phase", "normal"), LALSUITE)
def test_the_orbit_is_that_of_lalsuite(binary, hertz, phase, normal):
    inspiral = Inspiral.of(*np.array([binary]).T)
    (a,), (b,) = inspiral.precession(age := inspiral.age(np.array([-5000 * YEAR])))[0]
    assert 10 ** binary[1] / (1 + age[0]) ** 3 == pytest.approx(hertz, rel=1e-7, abs=0)
    assert inspiral.phase(age)[0] / 2 == pytest.approx(phase, abs=1e-3)
    tilt = 2 * a * b.conjugate()
    assert [tilt.real, tilt.imag, abs(a) ** 2 - abs(b) ** 2] == pytest.approx(normal, abs=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"cos_inc": -0.8, "psi": 2.5, "spin_phase": 4.0, "mass_ratio": 1.0, "cos_tilt": -0.4},
        {"log10_mc": 9.9, "log10_fgw": -7.4},  # which ends soon after the last time
        {"log10_fgw": -7.5, "mass_ratio": 0.1, "spin": 0.7, "cos_tilt": -0.995},  # L + S passes near zero
        {"log10_fgw": -7.5, "mass_ratio": 0.1, "spin": 0.7, "cos_tilt": -1.0},  # and through it
    ],
)
def test_the_residuals_are_those_of_a_direct_integration(changes):
    source = TRUE._replace(**changes)
    assert SPINNING.lasts(np.array(source), TIMES[-1])
    wanted = dense_spin.residuals(source, TIMES, POSITION, 1.2)
    assert np.abs(SPINNING.signal(source, TIMES, POSITION, 1.2) - wanted).max() < 2e-3 * np.abs(wanted).max()


def test_a_slow_orbit_has_the_leading_order_waveform():
    source = TRUE._replace(log10_mc=5.0, log10_fgw=-8.5)
    wanted = CIRCULAR.signal(CIRCULAR.SOURCE(*source[:8]), TIMES, POSITION, 0.1)
    assert np.abs(SPINNING.signal(source, TIMES, POSITION, 0.1) - wanted).max() < 1e-4 * np.abs(wanted).max()


def test_a_source_ends_at_a_third_of_the_speed_of_light():
    source = TRUE._replace(log10_mc=9.9, log10_fgw=-7.4)
    hertz = dense_spin.orbit(source, 0, source.time_to_merger)(np.array([source.time_to_merger]))[0][0]
    mass = 10**9.9 * dense_spin.SUN * (1.2**2 / 0.2) ** 0.6
    assert np.cbrt(np.pi * mass * hertz) == pytest.approx(1 / 3, rel=1e-6)
    assert not SPINNING.lasts(np.array(source._replace(log10_fgw=-7.0)), -YEAR)


def dense_log_ratios(pulsars, source, strains):
    """With known noise, at each of these multiples of the strain, by quadrature over distances and phases."""
    at = dense_spin.orbit(source, -3 * dense_spin.KPC, max(one.toas[-1] for one in pulsars))
    angles, total = np.arange(24) * 2 * np.pi / 24, 0.0
    for pulsar in pulsars:
        white, (mean, error) = Dense(pulsar, 0.0).white, pulsar.distance_kpc
        red = white @ power_law_columns(pulsar.toas, np.ptp(pulsar.toas), 6, -14.5, 3)
        white = np.linalg.solve(np.linalg.cholesky(np.eye(len(red)) + red @ red.T), white)
        lags = dense_spin.lag(source, pulsar.position, mean + error * (np.arange(24) - 11.5) / 12)
        hertz, phases, *axes = at((pulsar.toas - np.append(0, lags)[:, None]).ravel())
        first, second = (
            dense_spin.term(source, pulsar.position, hertz, phases + turn, *axes).reshape(25, -1) @ white.T
            for turn in (0, np.pi / 4)
        )
        signals = np.multiply.outer(np.cos(angles), first[1:]) + np.multiply.outer(np.sin(angles), second[1:])
        signals = (signals - first[0]).reshape(-1, len(white))
        fits, norms = signals @ white @ pulsar.residuals, (signals**2).sum(axis=1)
        total += logsumexp(np.outer(strains, fits) - np.outer(strains**2, norms) / 2, 1) - np.log(len(fits))
    return total


def test_ln_b_is_that_of_a_dense_quadrature():
    array = {"cadence_days": 90, "red_log10_A": -14.5, "red_gamma": 3, "red_components": 6, "sky": "random"}
    known = {name: value for name, value in TRUE._asdict().items() if name != "log10_h"}
    pulsars, truth = simulated(known | {"snr": 9}, with_truth=True, pulsars=3, **array)
    source, free = truth.source, {"spin": [0.5, 0.98], "cos_tilt": [0, 0.6]}
    searcher = searcher_for(
        pulsars,
        source=known | free | {"log10_h": [source.log10_h - 1, source.log10_h + 0.5], "tref": 0.0},
        noise={"log10_A": -14.5, "gamma": 3, "red_components": 6},
        search={"statistics": ["evidence"]},
        evidence={"distance_prior": "uniform", "samples": 1000, "limits": False},
    )
    strains = 10 ** (-1 + 1.5 * (np.arange(40) + 0.5) / 40)
    spins = qmc.scale(qmc.Sobol(2, seed=0).random(16), *np.transpose(list(free.values())))
    wanted = [dense_log_ratios(pulsars, source._replace(spin=a, cos_tilt=b), strains) for a, b in spins]
    found = searcher.findings(searcher.observed, -1)["evidence"]
    assert found.value > 5
    assert found.value == pytest.approx(logsumexp(wanted) - np.log(np.size(wanted)), abs=0.1)


def test_the_tables_follow_the_exact_likelihood_and_stay_within_their_steps(monkeypatch):
    monkeypatch.setattr("hpc_cgw.search.sampler.near_tables.BEND", np.inf)
    known = {name: value for name, value in TRUE._asdict().items() if name != "log10_h"}
    array = {"pulsars": 4, "cadence_days": 30, "red_components": 4, "red_log10_A": -15, "sky": "random"}
    pulsars, truth = simulated(known | {"snr": 25, "log10_fgw": -7.3}, with_truth=True, **array)
    ranges = {"spin": [0, 0.98], "log10_fgw": [-7.5, -7.2], "log10_mc": [9, 10], "tref": 0.0}
    searcher = searcher_for(pulsars, source=ranges, noise={"red_components": 4})
    sampler, generators = searcher.method(Sampler), np.random.default_rng(0).spawn(5)
    prior, prepared = sampler.prior, sampler.prepare(searcher.observed, 0, False)
    point = np.append(truth.source, prior.low[LAW])[None]
    exact = Exact(searcher.array, prior, prepared, generators, 200)
    wanted, near = (
        exact(point)[0],
        prepared.tables.focused(prepared.data, exact.lead(point.repeat(8, axis=0))),
    )
    assert wanted > 50 and near.terms(point[:, SOURCE], point[:, LAW]).sum() == pytest.approx(wanted, abs=1.5)

    # Just before its end, a source sweeps far more or less than the circular one of its first parameters.
    points = prior.draw(20_000, sampler.bands[[0, -1]], generators[0])
    points = points[np.argsort(SPINNING.lifetime(points[:, SOURCE]))[:1000]]
    own, matched = (
        np.abs(chirps(searcher.array, each[:, LOG_MC], each[:, LOG_F]).sweep - near._sweep) < REACH
        for each in (points, SpinView(searcher.array, points[:, SOURCE]).circular)
    )
    assert (own != matched).any() and np.array_equal(near._near(points[:, SOURCE]), matched)
    assert np.isfinite(near.terms(points[:, SOURCE], points[:, LAW])).all()
