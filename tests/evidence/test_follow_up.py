"""Rivals, dropout factors and each pulsar's samples, against dense algebra on the TOAs."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from arrays import searcher_for, simulated, staggered
from dense import Dense, fixed_covariance, power_law_columns, quadratures
from dense_evidence import DenseArray, midpoints
from scipy.special import logsumexp

from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.model.source import Source
from hpc_cgw.report.headline import bayes_sentence
from hpc_cgw.search.follow import dropout
from hpc_cgw.search.follow.pulsars import draw_joint
from hpc_cgw.search.follow.rivals import RIVALS, Rivals
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.modes import in_heaviest_mode

MODES, SLOPE = 5, 4.0
ARRAY = {
    "pulsars": 3,
    "cadence_days": 120,
    "red_log10_A": [-15, -14.5],
    "red_components": MODES,
    "sky": "random",
}
FIXED = {"log10_A": -14.6, "gamma": SLOPE, "red_components": MODES}
COMMON = {"common_gamma": SLOPE, "common_components": MODES}
QUICK = {
    "evidence": {"samples": 100, "limits": False},
    "search": {"statistics": ["evidence"], "effort": 0.25},
}
BAND = {"log10_fgw": [-8.2, -7.8], "log10_mc": [8, 9]}
POSED = {"cos_gwtheta": 0.3, "gwphi": 1.0, "cos_inc": 1.0, "psi": 0.0, "log10_mc": 8.0}  # quick to sample


def with_tones(pulsars, amplitudes, hertz=1e-8):
    for pulsar, amplitude in zip(pulsars, amplitudes, strict=True):
        pulsar.residuals[:] += amplitude * np.sin(2 * np.pi * hertz * pulsar.toas)
    return pulsars


def sampled(searcher):
    return searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole=True)


def gauss(low, high, count):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return list(zip(low + (high - low) * (nodes + 1) / 2, np.log(weights), strict=True))


def dense_rivals(pulsars, correlated, reds, commons, band, strains):
    """Every amplitude is Gaussian, so each noise model, frequency and strain has a closed form."""
    dense, hertz, count = (
        DenseArray(pulsars, 0.0, MODES, correlated),
        10 ** midpoints(*band, 40),
        len(pulsars),
    )
    phases = [2 * np.pi * np.outer(hertz, one.toas) for one in pulsars]
    own = [np.stack([np.cos(x), np.sin(x)], axis=1) @ w.T for x, w in zip(phases, dense.whites, strict=True)]
    tones = np.array([scipy.linalg.block_diag(*each) for each in zip(*own, strict=True)])
    places, coarse = np.array([one.position for one in pulsars]), 100 ** midpoints(*strains, 2)
    covariances = {
        "tone": [v * np.diag(np.eye(count)[a]) for a in range(count) for v in coarse],
        "clock": [v * np.ones((count, count)) for v in 100 ** midpoints(*strains, 6)],
        "ephemeris": [v * places @ places.T for v in 100 ** midpoints(*strains, 6)],
        "incoherent": [np.diag(each) for each in itertools.product(coarse, repeat=count)],
    }
    covariances = {name: np.kron(each, np.eye(2)) for name, each in covariances.items()}
    residuals, nulls, values = dense.residuals(), [], {name: [] for name in covariances}
    for model in itertools.product(commons, *[reds] * count):
        (common, *red), log_weights = np.transpose(model)
        prior = np.kron(dense.correlations, np.diag(dense.variances(common, SLOPE)))
        prior += np.diag(np.concatenate([dense.variances(one, SLOPE) for one in red]))
        covariance = np.eye(len(residuals)) + dense.basis @ prior @ dense.basis.T
        inverse = np.linalg.inv(covariance)
        nulls.append(
            log_weights.sum() - (residuals @ inverse @ residuals + np.linalg.slogdet(covariance)[1]) / 2
        )
        scaled = tones / (2 * np.pi * hertz[:, None, None])
        norms, pulls = scaled @ inverse @ scaled.swapaxes(1, 2), scaled @ inverse @ residuals
        for name, each in covariances.items():
            inner = np.eye(2 * count) + each[:, None] @ norms
            gains = (pulls * np.linalg.solve(inner, each[:, None] @ pulls[..., None])[..., 0]).sum(axis=-1)
            logs = (gains - np.linalg.slogdet(inner)[1]) / 2
            values[name].append(nulls[-1] + logsumexp(logs) - np.log(logs.size))
    return {name: logsumexp(each) - logsumexp(nulls) for name, each in values.items()}


@pytest.mark.parametrize(("kind", "size"), [("none", 5e-7), ("hellings-downs", 5e-7), ("hellings-downs", 0)])
def test_every_rival_is_that_of_dense_gaussian_integrals(kind, size):
    pulsars = with_tones(staggered(simulated(**ARRAY, gwb_log10_A=-14.3)), [size, size, 0.7 * size])
    noise = (
        FIXED
        | COMMON
        | {"log10_A": [-14.7, -14.4], "common_log10_A": [-14.6, -14], "common_correlations": kind}
    )
    ranges = BAND | {"log10_h": [-14.2, -13.2]}
    searcher = searcher_for(pulsars, noise=noise, source=ranges | POSED, **QUICK)
    rivals = Rivals(searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole=False))
    rivals._scene.size = 2  # as in a search at unit effort
    grids = gauss(-14.7, -14.4, 3), gauss(-14.6, -14, 6)
    for name, value in dense_rivals(
        pulsars, kind != "none", *grids, BAND["log10_fgw"], ranges["log10_h"]
    ).items():
        assert rivals[name].error < 0.2
        assert rivals[name].value == pytest.approx(value, abs=0.12 + 3 * rivals[name].error), name


def test_a_clock_error_that_beats_noise_is_not_called_a_source():
    pulsars, ranges = with_tones(simulated(**ARRAY), [2.5e-7] * 3, 1.3e-8), BAND | POSED
    searcher = searcher_for(pulsars, noise=FIXED, source=ranges, **QUICK)
    found = searcher.posterior(searcher.observed, 0).summary(searcher.array.catalog.names)
    assert found["value"] > 5 and found["rival_frequencies_nhz"]["clock"] == pytest.approx(13, abs=1)
    assert any("a clock error" in warning for warning in found["warnings"])
    assert "best explained by a clock error" in bayes_sentence({"evidence": found})
    for name, words in (RIVALS | {"tone": f"a tone in {found['tone_pulsar']}"}).items():
        sentence = bayes_sentence({"evidence": found | {"rivals": found["rivals"] | {name: 1e3}}})
        assert f"best explained by {words}" in sentence and "favour a source" not in sentence


@pytest.mark.parametrize("few", [0.0, np.inf], ids=["reweighted", "own integrals"])
@pytest.mark.parametrize("kind", ["none", "hellings-downs"])
def test_dropout_factors_are_those_of_a_dense_array(kind, few, monkeypatch):
    monkeypatch.setattr(dropout, "FEW", few)
    monkeypatch.setattr(dropout, "MATTERS", np.inf)
    injection = {"log10_h": -13.4, "log10_fgw": -8.2, "log10_mc": 9.0}
    pulsars, truth = simulated(injection, with_truth=True, **ARRAY | {"pulsars": 5}, gwb_log10_A=-14.2)
    noise = FIXED | COMMON | {"common_log10_A": -14.2, "common_correlations": kind}
    ranges = truth.source._asdict() | {"log10_h": [-14.5, -13], "tref": truth.tref}
    searcher = searcher_for(
        pulsars, noise=noise, source=ranges, evidence={"pulsar_term": False, "limits": False, "samples": 400}
    )
    sampling = sampled(searcher)
    factors, errors = dropout.dropout_factors(sampling, draw_joint(sampling)).T
    dense = DenseArray(pulsars, truth.tref, MODES, kind != "none")
    signal = dense.residuals() - dense.residuals(truth.source._replace(log10_h=0.0), np.ones(5))
    owners, strains = np.repeat(range(5), [len(w) for w in dense.whites]), 10 ** midpoints(-14.5, -13, 300)
    lefts = [dense.residuals() - np.outer(strains, signal * (owners != silent)) for silent in range(-1, 5)]
    whole, *others = (
        logsumexp(dense.log_likelihood(left, [(-14.6, SLOPE)] * 5, (-14.2, SLOPE))) for left in lefts
    )
    assert np.abs(factors).max() > 1 and errors.max() < 0.25
    assert (np.abs(factors - (whole - np.array(others))) < 0.03 + 3 * errors).all()


def test_a_pulsars_samples_follow_its_dense_posterior():
    injection = {"snr": 12, "log10_fgw": -7.9, "log10_mc": 9.5}
    pulsars, truth = simulated(injection, with_truth=True, **ARRAY | {"red_log10_A": [-14.2, -13.8]})
    noise, ranges = (
        FIXED | {"log10_A": [-16, -13], "gamma": [2, 6]},
        truth.source._asdict() | {"tref": truth.tref},
    )
    searcher = searcher_for(pulsars, noise=noise, source=ranges, evidence={"limits": False})
    joint, index = draw_joint(sampled(searcher)), int(truth.snr_post_fit.argmax())
    pulsar, weights = pulsars[index], np.exp(joint.log_weights - logsumexp(joint.log_weights))
    (mean, error), deviates = pulsar.distance_kpc, midpoints(-4, 4, 32)
    axes = midpoints(-16, -13, 24), midpoints(2, 6, 8), mean + error * deviates, midpoints(0, np.pi, 32)
    terms = [quadratures(truth.source, pulsar.toas - truth.tref, pulsar.position, kpc) for kpc in axes[2]]
    turns = np.column_stack([np.cos(2 * axes[3]), np.sin(2 * axes[3]), np.ones(32)])
    dense, lefts, logs = Dense(pulsar, truth.tref, MODES), pulsar.residuals - turns @ np.array(terms), []
    for law in itertools.product(*axes[:2]):
        squares = (dense.use_noise(law).whiten(lefts) ** 2).sum(axis=2)
        logs.append(dense.offset - (squares + deviates[:, None] ** 2) / 2)
    chances = np.exp(logs - logsumexp(logs)).reshape(24, 8, 32, 32)
    for k, values in enumerate(axes):
        theirs = np.cumsum(np.moveaxis(chances, k, 0).reshape(len(values), -1).sum(axis=1))
        ours = weights @ (joint.pulsars[index, :, 1 + k, None] < values + (values[1] - values[0]) / 2)
        assert ours == pytest.approx(theirs, abs=0.05)


@pytest.fixture(scope="module")
def followed():
    injection = {"snr": 14, "log10_fgw": -8.0, "log10_mc": 9.0}
    pulsars = simulated(injection, **ARRAY | {"pulsars": 4})
    searcher = searcher_for(pulsars, noise=FIXED, source=BAND | {"log10_mc": [8, 9.5]}, **QUICK)
    return pulsars, searcher, searcher.posterior(searcher.observed, 0)


def delays(found, row, index, pulsar, tref):
    own, source = found.parameters(index), Source(*found.samples[row])
    x, y, z = quadratures(source, pulsar.toas - tref, pulsar.position, own["distance_kpc"][row])
    return x * np.cos(2 * own["p_phase"][row]) + y * np.sin(2 * own["p_phase"][row]) + z


def test_each_samples_snr_is_that_of_its_distance_and_phase(followed):
    pulsars, searcher, posterior = followed
    for index, pulsar in enumerate(pulsars):
        dense, found = Dense(pulsar, searcher.tref, MODES).use_noise((-14.6, SLOPE)), posterior.follow_up
        snrs = [
            np.linalg.norm(dense.whiten(delays(found, row, index, pulsar, searcher.tref))) for row in range(9)
        ]
        assert found.parameters(index)["snr"][:9] == pytest.approx(snrs, rel=1e-3)


@pytest.mark.parametrize(
    "further", [{"eccentricity": 0.3}, {"spin": 0.7, "cos_tilt": 0.5, "spin_phase": 1.0}]
)
def test_so_it_is_for_other_waveforms(further):
    injection = {"snr": 12, "log10_fgw": -8.0, "log10_mc": 9.0} | further
    pulsars, truth = simulated(injection, with_truth=True, **ARRAY)
    searcher = searcher_for(
        pulsars, noise=FIXED, source=truth.source._asdict() | {"tref": truth.tref}, **QUICK
    )
    posterior = searcher.posterior(searcher.observed, 0)
    found, noise = posterior.follow_up, Noise(np.tile([-14.6, SLOPE], (3, 1)))
    own = found.pulsar_samples[:, 0]
    snrs = searcher.snr(type(truth.source)(*found.samples[0]), noise, own[:, 3], np.squeeze(own[:, 4:]))
    assert own[:, 0] == pytest.approx(snrs, rel=1e-2)
    bases = [one.basis for one in searcher.array.pulsars]
    assert np.isfinite(posterior.in_data(truth.tref, zip(pulsars, bases, strict=True)).follow_up.epochs).all()


def test_cleaned_residuals_are_those_of_a_dense_fit(followed):
    pulsars, searcher, posterior = followed
    pulsar, found, bases = pulsars[0], posterior.follow_up, [one.basis for one in searcher.array.pulsars]
    drifting = replace(pulsar, residuals=pulsar.residuals + 1e-14 * pulsar.toas)  # which the timing model has
    epochs = posterior.in_data(
        searcher.tref, zip([drifting, *pulsars[1:]], bases, strict=True)
    ).follow_up.epochs
    rows = range(min(len(found.samples), 200))
    signal = np.mean([delays(found, row, 0, pulsar, searcher.tref) for row in rows], axis=0)
    dense = Dense(pulsar, searcher.tref, MODES)
    red = dense.white @ power_law_columns(pulsar.toas, dense.span, MODES, -14.6, SLOPE)
    inverse = dense.white.T @ np.linalg.solve(np.eye(len(red)) + red @ red.T, dense.white)
    cleaned = signal + fixed_covariance(pulsar) @ inverse @ (pulsar.residuals - signal)
    times, means, errors = epochs[epochs[:, 0] == 0, 1:].T  # the cadence leaves one TOA in each
    assert times == pytest.approx(pulsar.toas - searcher.tref, abs=1) and means == pytest.approx(
        cleaned, abs=1e-10
    )
    assert errors == pytest.approx(np.sqrt(fixed_covariance(pulsar).diagonal()))


def test_the_heaviest_mode_is_by_frequency_and_then_by_sky():
    places = [(0.5, 1.0, 2.8e-8)] * 3 + [(0.5, 1.0, 4.6e-9)] * 1 + [(-0.5, 3.0, 4.7e-9)] * 2
    points = np.zeros((len(places), 10))
    points[:, [0, 1, 7]] = [(height, phi, np.log10(hertz)) for height, phi, hertz in places]
    shares = np.array([0.15, 0.15, 0.15, 0.2, 0.2, 0.15])
    assert in_heaviest_mode(points, shares, 1e-9).tolist() == [False] * 4 + [True] * 2


def test_a_dropout_factor_counts_the_sources_that_its_pulsar_rules_out():
    """No sample of the posterior visits them, and without them the factor is too high by 0.4."""
    array = {
        "pulsars": 6,
        "cadence_days": 45,
        "red_components": 10,
        "sky": "random",
        "red_log10_A": [-16, -14],
    }
    pulsars = simulated({"snr": 10, "gwphi": 4.0, "log10_fgw": -7.6, "log10_mc": 8.8}, **array, noise_seed=4)
    sections = {
        "noise": {"log10_A": [-17, -13.5], "gamma": [1, 6], "red_components": 10},
        "source": {"log10_fgw": [-8.5, -7.4], "tref": 0.0},
        "evidence": {"limits": False, "samples": 400},
    }
    every, rest = (
        searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole=True)
        for searcher in (searcher_for(some, **sections) for some in (pulsars, pulsars[:3] + pulsars[4:]))
    )
    factor = dropout.dropout_factors(every, draw_joint(every))[3, 0]
    assert factor == pytest.approx(every.samples.log_total - rest.samples.log_total, abs=0.25)
