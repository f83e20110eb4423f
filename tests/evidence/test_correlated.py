"""Hellings-Downs correlations, against the dense likelihood of the whole array."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from arrays import searcher_for, simulated, staggered
from dense_evidence import DenseArray, midpoints
from scipy.linalg import block_diag
from scipy.special import logsumexp

from hpc_cgw.integrator import loop
from hpc_cgw.likelihood.correlations import Correlations
from hpc_cgw.likelihood.coupling import Coupling
from hpc_cgw.likelihood.marginal import DENSITY, MarginalData
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.model.source import LOG_H, SOURCE_SIZE
from hpc_cgw.model.spectra import hellings_downs
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.correlated import Correlator
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.noise_draws import (
    Remainder,
    draw_noise,
    draw_null_noise,
    pick_anchors,
    weigh_and_draw,
)
from hpc_cgw.search.sampler.prior import LAW
from hpc_cgw.weights import resample

MODES = 6
ARRAY = {"pulsars": 3, "cadence_days": 90, "red_log10_A": -14.3, "red_gamma": 3, "red_components": MODES}
NOISE = {
    "log10_A": [-15, -13.8],
    "gamma": 3,
    "red_components": MODES,
    "red_span": "array",
    "common_components": MODES,
    "common_correlations": "hellings-downs",
}


def huddled():
    """Three pulsars so close that their correlations are 0.4, and a loud GWB that they share whole."""
    truth = simulated({"snr": 5, "log10_fgw": -8.2}, with_truth=True, **ARRAY)[1]
    pulsars, generator = simulated(**ARRAY), np.random.default_rng(5)
    amplitudes = 2e-6 * generator.standard_normal((MODES, 2)) * np.arange(1, MODES + 1)[:, None] ** -2.2
    for k, one in enumerate(pulsars):
        phases = np.outer(one.toas, np.arange(1, MODES + 1)) * 2e-8
        gwb = np.sin(phases) @ amplitudes[:, 0] + np.cos(phases) @ amplitudes[:, 1]
        position = np.array([np.cos(0.2 * k), np.sin(0.2 * k), 0.0])
        pulsars[k] = replace(one, position=position, residuals=one.residuals + gwb)
    return staggered(pulsars), truth.source


def test_the_gain_is_that_of_the_dense_covariance():
    pulsars = staggered(simulated(pulsars=7, sky="random", cadence_days=60, gwb_log10_A=-14, red_log10_A=-15))
    searcher = searcher_for(pulsars, noise=NOISE | {"common_log10_A": -14})
    ours, generator = Correlations(searcher.array, searcher.gather), np.random.default_rng(0)
    red, common = (
        generator.uniform([-16, 2], [-13.5, 5], (7, 8, 2)),
        generator.uniform([-15, 3], [-13, 5], (8, 2)),
    )
    pulls = [
        np.tile(one.values @ columns, (8, 1))
        for one, columns in zip(searcher.observed, ours.columns, strict=True)
    ]
    parts = ours.parts(pulls, list(red), common, MODES)
    exact = np.array([ours.log_determinant(parts, lane) for lane in range(8)])
    theirs = [
        [dense.log_likelihood(dense.residuals(), red[:, k], common[k]) for k in range(8)]
        for dense in (DenseArray(pulsars, 0.0, MODES, correlated) for correlated in (True, False))
    ]
    quadratic = ours.solve(parts, 1e-10)[1]
    assert quadratic - exact / 2 == pytest.approx(np.subtract(*theirs), abs=1e-5)
    assert ours.solve(parts, 0.02)[1] == pytest.approx(quadratic, abs=0.01)
    assert ours.rough_log_determinant(parts).sum(axis=0) == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("count", [1, 2, 33, 150])
def test_the_coupling_of_any_number_of_pulsars_is_that_of_dense_algebra(count):
    generator, size = np.random.default_rng(count), 4
    positions = generator.standard_normal((count, 3))
    cross = hellings_downs(positions / np.linalg.norm(positions, axis=1, keepdims=True)) / 0.8 - np.eye(count)
    turns = np.linalg.qr(np.eye(size) + 0.1 * generator.standard_normal((8, count, size, size)))[0]
    blocks = (turns * generator.uniform(0, 0.9, (8, count, 1, size))) @ turns.swapaxes(2, 3)
    data, shift = generator.standard_normal((2, 8, count, size))
    parts = np.ascontiguousarray(np.moveaxis(np.concatenate([blocks, data[:, :, None]], axis=2), 0, -1))
    ours, mixing = Coupling(cross), np.kron(cross, np.eye(size))
    solution, gains = ours.solve(parts, 1e-8, np.ascontiguousarray(np.moveaxis(shift, 0, -1)))
    for lane in range(0, 8, 3):
        x, y, powers = data[lane].ravel(), shift[lane].ravel(), block_diag(*blocks[lane])
        matrix = np.eye(len(x)) + mixing @ powers
        wanted, determinant = np.linalg.solve(matrix, mixing @ x), np.linalg.slogdet(matrix)[1]
        assert solution[..., lane].ravel() == pytest.approx(wanted, abs=0.01)
        assert gains[lane] == pytest.approx(x @ wanted / 2 - x @ y + y @ powers @ y / 2, abs=1e-6)
        assert ours.log_determinant(parts, lane) == pytest.approx(determinant, abs=1e-9 + 0.1 * (count > 33))
        assert ours.rough_log_determinant(parts)[:, lane].sum() == pytest.approx(determinant, rel=0.03)


@pytest.mark.parametrize(("amplitudes", "log10_h"), [([-14.6, -13.6], -13.9), (-14.1, -13.5)])
def test_the_table_of_models_is_that_of_brute_force(amplitudes, log10_h):
    pulsars, source = huddled()
    box = source._replace(log10_h=log10_h)._asdict() | {"tref": 0, "phase0": [0, 2 * np.pi]}
    searcher = searcher_for(
        pulsars,
        source=box,
        noise=NOISE | {"common_log10_A": amplitudes},
        search={"statistics": ["evidence"], "effort": 2},
        evidence={"pulsar_term": False, "samples": 500},
    )
    found = searcher.run(searcher.observed).statistics["evidence"]
    commons, table = midpoints(*np.broadcast_to(amplitudes, 2), 8), []
    for correlated, levels in ((False, [-30]), (False, commons), (True, commons)):
        dense = DenseArray(pulsars, 0.0, MODES, correlated)
        sources = [source._replace(log10_h=log10_h, phase0=phase) for phase in midpoints(0, 2 * np.pi, 64)]
        rows = np.array([dense.residuals(), *(dense.residuals(one, np.ones(3)) for one in sources)])
        values = [
            dense.log_likelihood(rows, [(each, 3) for each in own], (level, 13 / 3))
            for level in levels
            for own in itertools.product(midpoints(-15, -13.8, 7 if len(levels) > 1 else 16), repeat=3)
        ]
        values = logsumexp(values, axis=0, b=1 / len(values))
        table.append([values[0], logsumexp(values[1:], b=1 / 64)])
    table = np.array(table) - table[0][0]
    assert abs(table[2, 0] - table[1, 0]) > 0.7
    assert found.models[1:, [0, 2]] - found.models[1, 0] == pytest.approx(table[1:] - table[1, 0], abs=0.15)
    assert found.value == pytest.approx(table[2, 1] - table[2, 0], abs=0.1)
    assert found.models[0, 2] == pytest.approx(table[0, 1], abs=0.3)


@pytest.mark.parametrize("amplitudes", [-14.1, [-14.6, -13.6]])
def test_drawing_the_noise_leaves_each_term_as_it_was_and_follows_the_posterior(amplitudes):
    noise = NOISE | {"common_log10_A": amplitudes, "gamma": [1, 6]}
    searcher = searcher_for(huddled()[0], noise=noise, search={"statistics": ["evidence"]})
    sampler, generator = searcher.method(Sampler), np.random.default_rng(1)
    data = MarginalData(sampler.model, searcher.observed)
    pulsar, points = data.pulsars[0], sampler.prior.draw(300, sampler.bands[[0, -1]], generator)
    points[:, LOG_H] = generator.uniform(-16, -12.5, len(points))
    signals, laws = data.model.signals(searcher.array, points[:, :SOURCE_SIZE]), points[:, SOURCE_SIZE:]
    draws, uniforms = generator.uniform(0.5, 2, (len(points), 3, 3)), generator.random((len(points), 3))
    stencil, (left, gains) = (
        data.model.common.stencil(laws),
        pulsar.subtract(signals.rows[0], signals.levels, draws),
    )
    picked = pick_anchors(*data.model.common.stencil(laws, order=2), uniforms[:, 0])
    remainder = Remainder(left, gains - np.log(draws[..., DENSITY]))
    drawn = weigh_and_draw(pulsar, remainder, stencil, picked, uniforms[:, 1:], np.zeros(gains.shape))
    values = pulsar.log_ratios(signals.rows[0], signals.levels, draws, *stencil)
    assert drawn.terms == pytest.approx(logsumexp(values, axis=1, b=1 / 3), rel=1e-4, abs=1e-3)
    assert np.array_equal(drawn.left[0], left[0, values[0].argmax()])

    anchors, uniforms = np.full(4000, picked[0]), generator.random((4000, 2))
    sheet, red = (
        pulsar.sheet(picked[0]),
        draw_noise(pulsar, np.tile(pulsar.red, (4000, 1)), anchors, uniforms)[1],
    )
    mean = np.tensordot(np.exp(pulsar.log_posterior(picked[0])), sheet.laws)
    assert red.mean(axis=0) == pytest.approx(mean, abs=0.08)
    # A source too faint to matter must draw what H0 drew, or their gains would not cancel.
    assert np.mean(red == draw_null_noise(pulsar, anchors, uniforms)) > 0.995


def test_a_shift_that_suits_a_peak_leaves_its_value_as_it_was(monkeypatch):
    pulsars = simulated(
        {"snr": 14, "snr_definition": "post-fit"}, **ARRAY | {"pulsars": 8, "gwb_log10_A": -14.4}
    )
    sections = {"search": {"statistics": ["evidence"]}, "source": {"log10_fgw": [-8.2, -7.4]}}
    searcher = searcher_for(
        pulsars, noise=NOISE | {"common_log10_A": -14.4}, evidence={"samples": 1000}, **sections
    )
    sampler = searcher.method(Sampler)
    monkeypatch.setattr(loop, "UNEVEN", (np.inf, np.inf))
    once = sampler.sample(searcher.observed, 0, Monitor(), whole=True)
    finer = once.integral.ladder.refined(once.samples)
    assert finer.prepared.gains is not once.prepared.gains and once.samples.log_total > 5
    corrections = finer.exact(once.samples.points) - once.integral.ladder.rough(once.samples.points)
    rough = once.samples.log_weights + once.integral.ladder.rough(once.samples.points) - once.samples.values
    assert logsumexp(rough + corrections) == pytest.approx(once.samples.log_total, abs=0.15 + 3 * once.error)


def test_realizations_have_the_covariance_of_the_likelihood():
    """Then the uncorrelated likelihood over the correlated has a mean of 1."""
    searcher = searcher_for(huddled()[0], noise=NOISE | {"common_log10_A": -14.5})
    ours, red, law = (
        Correlations(searcher.array, searcher.gather),
        np.tile([-14.5, 3.0], (3, 1)),
        (-14.5, 13 / 3),
    )
    gains = []
    for first in range(0, 1200, 8):
        drawn = [searcher.draw(Noise(red), number, law) for number in range(first, first + 8)]
        pulls = [np.array([data[k].values for data in drawn]) @ ours.columns[k] for k in range(3)]
        parts = ours.parts(pulls, list(red[:, None]), np.array([law]), MODES)
        gains += list(ours.solve(parts, 1e-6)[1] - ours.log_determinant(parts, 0) / 2)
    assert np.mean(gains) > 0.08
    assert np.mean(np.exp(-np.array(gains))) == pytest.approx(1, abs=0.06)


def test_a_source_has_its_value_at_a_process_that_is_too_faint_for_h0(monkeypatch):
    pulsars, source = huddled()
    searcher = searcher_for(
        pulsars, noise=NOISE | {"common_log10_A": [-14.6, -13.6]}, search={"statistics": ["evidence"]}
    )
    found = searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole=False)
    gains, laws = found.prepared.gains, np.tile([-14.5, 13 / 3], (256, 1))
    points = np.column_stack([np.tile(source, (len(laws), 1)), laws])
    gains.log_evidence  # noqa: B018  # H0's draws are made once
    values = []
    for skipped in (False, True):
        monkeypatch.setattr(Correlator, "too_faint", lambda self, anchor, skipped=skipped: skipped)
        terms, rest = gains.weigh(found.exact.remainders(points), laws, np.random.default_rng(0))
        values.append(logsumexp(terms.sum(axis=0) + rest))
    assert values[1] == pytest.approx(values[0], abs=0.5)


def test_a_shift_that_suits_a_source_keeps_the_background_and_steers_to_the_exact_value():
    array = {"pulsars": 14, "sky": "random", "span_years": 15, "cadence_days": 60, "red_components": 10}
    injection = {"snr": 25, "snr_definition": "post-fit", "log10_fgw": -7.7}
    pulsars = simulated(injection, **array, red_log10_A=[-17, -14.5], gwb_log10_A=-14.6)
    noise = {"common_log10_A": [-18, -13], "common_components": 8, "common_correlations": "hellings-downs"}
    searcher = searcher_for(
        pulsars, source={"log10_fgw": [-7.75, -7.65]}, noise=noise | {"red_components": 10}
    )
    found = searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole=False)
    points = found.samples.points[resample(found.samples.shares, 200, 0.5)]
    for _ in range(6):
        gains = found.exact.prepared.gains.under(found.exact.remainders(points[::25]), points[::25, LAW])
        common = gains.data.common
        assert common.laws[common.log_ratios.argmax(), 0] == pytest.approx(-14.6, abs=0.3)
    finer = found.integral.ladder.refined(found.samples) or found.integral.ladder
    assert np.mean(finer.exact(points) - finer.rough(points)) == pytest.approx(0, abs=1.5)
