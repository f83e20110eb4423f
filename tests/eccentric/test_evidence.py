"""The kernels, the sampler's densities and ln B of eccentric sources, against plain and dense routes."""

import dense_orbit
import numpy as np
import pytest
from arrays import searcher_for, simulated
from dense import Dense, power_law_columns
from dense_evidence import DenseArray
from scipy.special import logsumexp

from hpc_cgw.errors import InputError
from hpc_cgw.likelihood.ratio import Likelihood
from hpc_cgw.likelihood.signals import templates_of
from hpc_cgw.model import eccentric
from hpc_cgw.model.source import LOG_F
from hpc_cgw.model.waveforms import ECCENTRIC
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler import integrand
from hpc_cgw.search.sampler.method import Sampler

ARRAY = {
    "pulsars": 3,
    "cadence_days": 60,
    "red_log10_A": -14.5,
    "red_gamma": 3,
    "red_components": 6,
    "sky": "random",
}
NOISE = {"log10_A": [-16, -13.5], "gamma": [2, 6], "red_components": 6}
SEARCH = {"statistics": ["evidence"]}
TRUE = {
    "cos_gwtheta": 0.3,
    "gwphi": 1.0,
    "cos_inc": 0.2,
    "phase0": 2.0,
    "psi": 0.4,
    "log10_mc": 9.3,
    "log10_fgw": -7.8,
    "eccentricity": 0.55,
    "mass_ratio": 0.5,
    "mean_anomaly": 1.0,
}


def sampler_for(source, pulsars=None, noise=NOISE, **sections):
    searcher = searcher_for(
        pulsars or simulated(**ARRAY), source=source, noise=noise, search=SEARCH, **sections
    )
    return searcher, searcher.method(Sampler)


def test_the_kernel_gives_the_plain_waveform_all_over_the_box():
    searcher, sampler = sampler_for({"eccentricity": [0, 0.9], "log10_mc": [7, 10.3], "tref": 1e8})
    array, generator = searcher.array, np.random.default_rng(1)
    points = sampler.prior.draw(3000, sampler.bands[[0, -1]], generator)
    shortest = np.argsort(eccentric.orbits(points).lifetime)[:15]
    sources, knots = sampler.prior.sources(np.vstack([points[:40], points[shortest]])), array.knots
    rows = templates_of(ECCENTRIC).signals(array, sources, True).rows[0]
    draws = generator.uniform([0.01, 0, 1, 0], [3, 7, 1, 7], (len(sources), 1, 4))
    fast = templates_of(ECCENTRIC).delays(knots, knots.finest, rows, draws)[:, : len(knots.fine)]
    for source, row, (draw,), found in zip(sources, rows, draws, fast, strict=True):
        angles = templates_of(ECCENTRIC).p_phase(array, source, row, draw)
        wanted = eccentric.signal(
            ECCENTRIC.SOURCE(*source),
            knots.fine + array.tref_to_middle,
            array.catalog.positions[0],
            draw[0],
            angles,
        )
        assert np.abs(found - wanted).max() < 1e-4 * np.abs(wanted).max()


@pytest.mark.parametrize("e", [0.3, 0.7])
def test_the_compression_holds_the_harmonics_of_closely_spaced_toas(e):
    pulsars = simulated(**ARRAY | {"pulsars": 1, "cadence_days": 3})
    searcher, _ = sampler_for(
        {"eccentricity": [0, e], "log10_fgw": [-8, -7.8], "log10_mc": [9, 9.3]}, pulsars
    )
    source, (pulsar,) = ECCENTRIC.SOURCE(**TRUE | {"eccentricity": e}, log10_h=-14), pulsars
    assert len(searcher.array.knots.fine) < len(pulsar.toas) / 1.5
    delays = dense_orbit.residuals(source, pulsar.toas - searcher.tref, pulsar.position, 1.0)
    added = searcher.inject(searcher.observed, source, [1.0], None)[0].values - searcher.observed[0].values
    dense = Dense(pulsar, searcher.tref).white
    assert np.linalg.norm(added) == pytest.approx(np.linalg.norm(dense @ delays), rel=1e-3)
    assert added @ searcher.observed[0].values == pytest.approx(
        (dense @ delays) @ (dense @ pulsar.residuals), abs=0.02
    )


@pytest.mark.parametrize(
    "source",
    [
        {"eccentricity": [0, 0.8], "log10_fgw": [-7.8, -7.1]},
        {"eccentricity": [0.2, 0.6], "log10_fgw": -8, "log10_dist": [0, 4], "tref": 4e8},
        {
            "eccentricity": 0.4,
            "log10_fgw": [-8.2, -7.8],
            "psi": [0, 5],
            "mean_anomaly": [1, 3],
            "log10_dist": 2,
        },
        {"eccentricity": [0, 0.9], "log10_fgw": [-8, -7.5], "cos_inc": [0.2, 0.9], "psi": [0, 1.5708]},
    ],
)
def test_every_proposal_knows_its_density(source, monkeypatch):
    """With a likelihood ratio whose mean over the prior is known, the samples must sum to that."""
    searcher, sampler = sampler_for(source)

    def bump(points):
        _, _, h, cos_inc, phase, psi, mass, _, e, _, anomaly = sampler.prior.sources(points).T
        angles = 1.5 * np.cos(phase + 2 * psi) + np.cos(2 * psi) + np.sin(anomaly)
        return (
            9
            - 2 * (h + 14.3) ** 2
            - 4 * (mass - 9.7) ** 2
            - 3 * (cos_inc - 0.5) ** 2
            - 9 * (e - 0.6) ** 2
            + angles
        )

    prior = sampler.prior
    points = np.random.default_rng(0).uniform(prior.low, prior.high, (200_000, len(prior.low)))
    points = points[ECCENTRIC.lasts(points, searcher.array.catalog.times[-1] - searcher.tref)]
    monkeypatch.setattr(integrand.Ladder, "_on_tables", lambda self, points: bump(points))
    monkeypatch.setattr(integrand.Ladder, "_exactly", lambda self, points: bump(points))
    found = sampler.sample(searcher.observed, 0, Monitor(), whole=True).samples
    assert found.log_total == pytest.approx(logsumexp(bump(points)) - np.log(len(points)), abs=0.08)


def dense_log_ratios(pulsar, source, strains, span):
    """With known noise, by quadrature over the pulsar's distance and both of its term's angles."""
    white = Dense(pulsar, 0.0).white
    red = white @ power_law_columns(pulsar.toas, span, 6, -14.5, 3)
    white = np.linalg.solve(np.linalg.cholesky(np.eye(len(red)) + red @ red.T), white)
    earth, separation = dense_orbit.term(source, pulsar.toas, pulsar.position)
    mean, error = pulsar.distance_kpc
    phases, values = np.arange(32) * 2 * np.pi / 32, []
    for distance in mean + error * (np.arange(10) - 4.5) / 5:
        times = pulsar.toas - distance * dense_orbit.KPC * separation
        orbit = dense_orbit.elements(source, times)
        for anomaly in np.arange(24) * 2 * np.pi / 24:
            first, second, third = (
                dense_orbit.response(source, orbit + np.array([[0], [0], [turn], [anomaly]]), pulsar.position)
                for turn in (0, np.pi / 4, np.pi / 2)
            )
            still = (first + third) / 2
            terms = white @ (
                np.outer(first - still, np.cos(phases))
                + np.outer(second - still, np.sin(phases))
                + (still - earth)[:, None]
            )
            values.append(
                np.outer(strains, white @ pulsar.residuals @ terms)
                - np.outer(strains**2, (terms**2).sum(axis=0)) / 2
            )
    return logsumexp(np.hstack(values), axis=1) - np.log(10 * 24 * 32)


def test_ln_b_is_that_of_a_dense_quadrature():
    pulsars, truth = simulated(TRUE | {"snr": 7}, with_truth=True, **ARRAY)
    source, noise = truth.source, {"log10_A": -14.5, "gamma": 3, "red_components": 6}
    box = TRUE | {"log10_h": [source.log10_h - 1, source.log10_h + 0.5], "tref": 0.0}
    searcher, _ = sampler_for(box, pulsars, noise, evidence={"distance_prior": "uniform", "samples": 1000})
    strains = 10 ** (-1 + 1.5 * (np.arange(60) + 0.5) / 60)
    wanted = sum(dense_log_ratios(one, source, strains, np.ptp(one.toas)) for one in pulsars)
    found = searcher.findings(searcher.observed, -1)["evidence"]
    assert wanted.max() > 5
    assert found.value == pytest.approx(logsumexp(wanted) - np.log(60), abs=0.08)


@pytest.mark.parametrize("pulsar_term", [True, False])
def test_a_tiny_eccentricity_has_the_circular_evidence(pulsar_term):
    known = {name: TRUE[name] for name in ("cos_gwtheta", "gwphi", "log10_fgw")}
    pulsars = simulated(known | {"snr": 9}, **ARRAY)
    evidence = {"samples": 300, "pulsar_term": pulsar_term}
    searcher, _ = sampler_for(
        known | {"eccentricity": [0, 1e-4], "log10_mc": [8, 9.5]}, pulsars, evidence=evidence
    )
    found = searcher.findings(searcher.observed, -1)["evidence"]
    assert found.value == pytest.approx(found.circular[0], abs=3 * np.hypot(found.error, found.circular[1]))
    assert found.circular[1] < 0.2


def test_the_tables_see_no_source_in_a_pulsar_of_loud_red_noise():
    """A quiet noise model must not gain from the approximation, where a huge signal fits that noise."""
    pulsars = simulated(
        **ARRAY | {"red_log10_A": -13, "red_gamma": 4, "red_components": 30, "cadence_days": 20}
    )
    box = {"eccentricity": [0.3, 0.8], "log10_fgw": [-9, -8.3], "log10_h": [-14.5, -12.5]}
    searcher, sampler = sampler_for(box, pulsars, {})
    found = sampler.sample(searcher.observed, 0, Monitor(), whole=False)
    assert found.integral.rough.log_total == pytest.approx(found.samples.log_total, abs=1.5)


def test_ranges_in_which_nothing_outlives_the_data_are_refused():
    with pytest.raises(InputError, match="last stable orbit"):
        sampler_for({"eccentricity": [0.85, 0.9], "log10_fgw": -7.5, "log10_mc": [9.6, 9.7]})


@pytest.mark.parametrize("correlations", ["none", "hellings-downs"])
def test_log_ratio_is_that_of_the_dense_likelihood(correlations):
    pulsars, truth = simulated(TRUE | {"snr": 12}, with_truth=True, **ARRAY)
    noise = {
        "red_components": 6,
        "common_components": 6,
        "common_log10_A": -14.6,
        "common_correlations": correlations,
    }
    box = {"eccentricity": [0, 0.6], "log10_fgw": [-8, -7.7], "tref": 0.0}
    searcher = searcher_for(pulsars, source=box, noise=noise)
    likelihood, red = (
        Likelihood(searcher.likelihood, searcher.problem.box.high),
        np.array([[-14.5, 3], [-15, 4], [-14, 2]]),
    )
    dense, source = DenseArray(pulsars, 0.0, 6, correlations != "none"), truth.source
    signal = np.concatenate(
        [
            white @ dense_orbit.residuals(source, one.toas, one.position, d)
            for white, one, d in zip(dense.whites, pulsars, truth.distance_kpc, strict=True)
        ]
    )
    wanted = np.subtract(
        *dense.log_likelihood(dense.residuals() - [signal, 0 * signal], red, (-14.6, 13 / 3))
    )
    batch = source._asdict() | {"log10_mc": [source.log10_mc, 11.0]}
    assert likelihood.log_ratio(batch, truth.distance_kpc, truth.p_phase, red) == pytest.approx(
        [wanted, -np.inf], abs=0.01
    )
    anomalies = np.array(
        [
            eccentric.physical_offsets(source, one.position, d)[1]
            for one, d in zip(pulsars, truth.distance_kpc, strict=True)
        ]
    )
    right, wrong = likelihood.log_ratio(
        source._asdict(), truth.distance_kpc, truth.p_phase, red, [anomalies, anomalies + 2]
    )
    assert right == pytest.approx(wanted, abs=0.01) and wrong < right - 3
    with pytest.raises(InputError, match="eccentricity must lie in"):
        likelihood.log_ratio(
            source._asdict() | {"eccentricity": 0.95}, truth.distance_kpc, truth.p_phase, red
        )


def test_the_source_that_is_reported_lies_in_the_bulk_of_the_posterior():
    box = TRUE | {"log10_fgw": [-8.3, -7.6], "log10_h": [-16, -14]}
    searcher, sampler = sampler_for(box, simulated(TRUE | {"log10_h": -14.2}, **ARRAY))
    sampling = sampler.sample(searcher.observed, 0, Monitor(), whole=False)
    exact, reach, best = sampling.exact, 0.5 / searcher.array.catalog.span, sampling.exact.best
    exact.prefer_bulk(sampling.samples, reach)
    assert exact.best is best
    elsewhere = sampling.samples._replace(points=sampling.samples.points.copy())
    elsewhere.points[1:, LOG_F] = -8.29 if best.point[LOG_F] > -8 else -7.61
    exact.prefer_bulk(elsewhere, reach)
    assert exact.best.point[LOG_F] == elsewhere.points[1, LOG_F]
