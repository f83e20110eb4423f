"""The averaged likelihood, against quadrature on the TOAs."""

import numpy as np
import pytest
from arrays import searcher_for, simulated
from dense import Dense
from dense_evidence import DenseEvidence, DensePulsar, distance_rule, midpoints
from scipy.special import logsumexp

from hpc_cgw.likelihood import noise_grid
from hpc_cgw.likelihood.marginal import MarginalData
from hpc_cgw.likelihood.tones import ToneMaker, TonePrior
from hpc_cgw.model.distance_priors import SHAPES, DistancePrior
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.method import Sampler

ARRAY = {
    "pulsars": 3,
    "cadence_days": 90,
    "red_log10_A": [-14.6, -14.0],
    "red_components": 6,
    "sky": "random",
}
NOISE = {"log10_A": [-16, -13.2], "gamma": [2, 6], "red_components": 6}
CHIRP = {"log10_fgw": -7.45, "log10_mc": 10.0}


def at_the_truth(injection, **sections):
    """A search whose box is the injected source alone."""
    pulsars, truth = simulated(injection, with_truth=True, **ARRAY)
    sections = {"noise": NOISE, "search": {"statistics": ["evidence"], "effort": 1}} | sections
    return (
        pulsars,
        truth.source,
        searcher_for(pulsars, source=truth.source._asdict() | {"tref": 0}, **sections),
    )


@pytest.mark.parametrize("kind", SHAPES)
def test_a_distance_prior_has_the_moments_of_its_formula(kind):
    distances, weights = distance_rule(kind, 1.5, 0.2, 4000)
    ours = DistancePrior(kind, 1.5, 0.2).quantile(midpoints(0, 1, 20_000))
    assert [np.mean(ours**power) for power in (1, 2, 4)] == pytest.approx(
        [weights @ distances**power for power in (1, 2, 4)], rel=1e-3
    )


@pytest.mark.parametrize("kind", SHAPES)
@pytest.mark.parametrize("sigma", [0.0, 1e-4, 0.9, 30.0])
def test_any_catalogue_error_gives_positive_distances_and_cells(kind, sigma):
    prior = DistancePrior(kind, 1.0, sigma)
    assert (
        prior.distances[0] > 0
        and (np.diff(prior.cumulative) > 0).all()
        and (np.diff(prior.cells(64)) > 0).all()
    )


@pytest.mark.parametrize(
    ("injection", "evidence", "distances", "phases"),
    [
        ({"snr": 6, "log10_fgw": -8.6}, {}, 6, 48),
        ({"snr": 12, "log10_fgw": -7.4}, {"distance_prior": "parallax"}, 80, 64),
        ({"snr": 12} | CHIRP, {"distance_prior": "dm"}, 40, 64),
        ({"snr": 12}, {"distance_prior": "uniform"}, 8, 64),
        ({"snr": 6}, {"pulsar_term": False}, 1, 16),
        ({"snr": 300}, {}, 100, 1024),
    ],
)
def test_one_source_has_the_ratio_of_dense_quadrature(injection, evidence, distances, phases):
    pulsars, source, searcher = at_the_truth(injection, evidence=evidence)
    found = searcher.findings(searcher.observed, 0)["evidence"]
    dense = DenseEvidence(pulsars, searcher, None, (24, 8), distances, phases, null_grid=(80, 24))
    assert found.error < 0.15
    assert found.value == pytest.approx(dense.log_ratio(np.array(source)), abs=0.04 + 3 * found.error)


@pytest.mark.parametrize("gamma", [13 / 3, [3, 5]])
def test_a_common_process_is_averaged_over_under_both_hypotheses(gamma):
    common = {
        "common_log10_A": [-15.6, -13.6],
        "common_gamma": gamma,
        "common_components": 6,
        "red_span": "array",
    }
    pulsars, source, searcher = at_the_truth({"snr": 8}, noise=NOISE | common)
    found = searcher.findings(searcher.observed, 0)["evidence"]
    laws = [(a, g) for a in midpoints(-15.6, -13.6, 10) for g in midpoints(*np.broadcast_to(gamma, 2), 3)]
    dense = [DenseEvidence(pulsars, searcher, law, grid=(12, 4), distances=4, phases=32) for law in laws]
    null = np.array([one.log_null for one in dense])
    signal = null + [one.log_ratio(np.array(source)) for one in dense]
    assert found.value == pytest.approx(logsumexp(signal) - logsumexp(null), abs=0.05 + 3 * found.error)
    mean = np.exp(null - logsumexp(null)) @ np.array(laws)
    assert found.null_common[:, 2] @ found.null_common[:, :2] == pytest.approx(mean, abs=0.04)


@pytest.mark.parametrize(
    ("snr", "ranges"), [(1000, {}), (300, {"log10_A": [-16, -11]}), (0, {"log10_A": [-13, -12]})]
)
def test_h0_is_summed_where_it_presses_against_an_edge_of_its_prior(snr, ranges):
    pulsars = simulated({"snr": snr}, **ARRAY)
    searcher = searcher_for(pulsars, source={"log10_fgw": -8}, noise=NOISE | ranges)
    data = MarginalData(searcher.method(Sampler).model, searcher.observed)
    dense = DenseEvidence(pulsars, searcher, grid=(160, 40)).pulsars
    without = [-0.5 * one.residuals @ one.residuals for one in dense]
    ours = [one.log_null(0) + 0.5 * one.red @ one.red for one in data.pulsars]
    assert ours == pytest.approx(np.subtract([one.log_null for one in dense], without), abs=0.06)


def test_a_pulsar_without_red_noise_of_its_own_has_none():
    names = [pulsar.name for pulsar in simulated(**ARRAY)]
    pulsars, source, searcher = at_the_truth(
        {"snr": 5}, noise=NOISE | {"no_red_noise": names}, evidence={"pulsar_term": False}
    )
    basis = searcher_for(pulsars, noise=NOISE).array.pulsars[0].basis
    dense = sum(
        DensePulsar(one, 0.0, [(-40, 0, 1)], basis, None).log_ratio(np.array(source)) for one in pulsars
    )
    sampling = searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole=False)
    assert sampling.exact.best.value == pytest.approx(dense, abs=1e-3)
    assert searcher.null.log_likelihood == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("size", [0.0, 3e-6])
def test_a_tones_evidence_is_that_of_dense_gaussian_integrals(size):
    (pulsar, *others) = simulated(**ARRAY)
    pulsar.residuals[:] += size * np.sin(2 * np.pi * 1.3e-8 * pulsar.toas)
    noise = {"log10_A": -14.2, "gamma": 4, "red_components": 6}
    searcher = searcher_for([pulsar, *others], noise=noise, source={"log10_fgw": [-8.2, -7.7]})
    data = MarginalData(searcher.method(Sampler).model, searcher.observed)
    prior, knots = TonePrior(np.array([-8.2, -7.7]), np.array([-17.0, -11.0])), searcher.array.knots
    make = ToneMaker(data.pulsars[0], knots)
    rule = prior.rule(knots, lambda at: make(at).log_ratios(data.pulsars[0], 0, prior.variances(at))[None])
    ours = np.logaddexp.reduce(rule.curves[0] + rule.log_weights)
    dense, frequencies = (
        Dense(pulsar, 0.0, components=6).use_noise((-14.2, 4)),
        10 ** midpoints(-8.2, -7.7, 3000),
    )
    phases = 2 * np.pi * np.outer(frequencies, pulsar.toas)
    tones = dense.whiten(np.stack([np.cos(phases), np.sin(phases)], axis=1))
    norms, axes = np.linalg.eigh(tones @ tones.swapaxes(1, 2))
    squares = ((tones @ dense.whiten(pulsar.residuals))[:, None] @ axes)[:, 0] ** 2
    variances = (10 ** midpoints(-17, -11, 60)[:, None, None] / (2 * np.pi * frequencies[:, None])) ** 2
    values = 0.5 * (squares / (norms + 1 / variances) - np.log1p(variances * norms)).sum(axis=2)
    assert ours == pytest.approx(logsumexp(values) - np.log(values.size), abs=0.1)


def test_a_sharp_posterior_of_the_common_slope_is_that_between_its_anchors():
    pulsars = simulated(**ARRAY | {"pulsars": 8, "red_log10_A": -17, "common_log10_A": -14.0})
    noise = {"log10_A": [-17, -14], "gamma": 3, "red_components": 12, "common_components": 12}
    searcher = searcher_for(
        pulsars,
        source={"log10_fgw": -8},
        noise=noise | {"common_log10_A": [-15, -13], "common_gamma": [2, 6]},
    )
    data = MarginalData(searcher.method(Sampler).model, searcher.observed)
    laws = data.common.laws[np.argsort(-data.common.log_ratios)[:24:2]]
    exact = [sum(p.grid.sheet(tuple(law)).log_mean(p.red[None])[0] for p in data.pulsars) for law in laws]
    assert data.common.interpolate(laws) == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize(("log10_A", "few"), [(-17, (4, 5, 6)), (-13.3, (0,))])
def test_few_slopes_serve_only_data_that_leave_the_slope_open(log10_A, few):
    pulsars = simulated(pulsars=6, cadence_days=30, red_log10_A=log10_A, red_gamma=2.5)
    searcher = searcher_for(pulsars, source={"log10_fgw": -8})
    generator = np.random.default_rng(0)
    data = MarginalData(searcher.method(Sampler).model, searcher.observed)
    assert sum(len(pulsar.sheet(0).axes) == 6 for pulsar in data.pulsars) in few
    for pulsar in data.pulsars:
        tones = (pulsar.grid.red_axes.T @ pulsar.grid.pulsar.red).T[generator.integers(2, 60, 30)]
        lefts = pulsar.red - 2 * tones / np.linalg.norm(tones, axis=1, keepdims=True)
        even = pulsar.grid.sheet(None).log_mean(np.vstack([pulsar.red, lefts]))
        assert pulsar.log_null(0) == pytest.approx(even[0], abs=0.01)
        assert pulsar.sheet(0).log_mean(lefts) == pytest.approx(even[1:], abs=0.02)


def test_a_full_shelf_still_serves_pulsars_that_take_turns():
    sheet, laid = (None, np.zeros(100)), []
    shelf = noise_grid.Shelf(40 * sheet[1].nbytes)
    for key in [*range(50)] * 10:
        assert shelf.get(key, lambda key=key: laid.append(key) or sheet) is sheet
    assert 50 + 9 * 10 <= len(laid) < 300
