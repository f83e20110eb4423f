"""The sampler's integral, its proposals and what is made of its samples."""

import numpy as np
import pytest
from arrays import searcher_for, simulated
from dense_evidence import DenseEvidence, midpoints
from scipy.special import logsumexp
from scipy.stats import vonmises_fisher

from hpc_cgw.errors import InputError
from hpc_cgw.model.source import LOG_H, LOG_MC
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler import integrand
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.statistics.sky_map import SQUARE_DEGREES, SkyMap

ARRAY = {
    "pulsars": 4,
    "cadence_days": 90,
    "red_log10_A": [-15.5, -14.5],
    "red_components": 6,
    "sky": "random",
}
NOISE = {"log10_A": [-16, -13.5], "gamma": [2, 6], "red_components": 6}
QUICK = {"evidence": {"samples": 100}, "search": {"statistics": ["evidence"], "effort": 0.25}}
BAND = {"log10_fgw": [-8.2, -7.8]}


@pytest.mark.parametrize(
    "source",
    [
        {"log10_fgw": [-7.8, -7.1]},
        {"log10_fgw": -8, "log10_dist": [0, 4], "tref": 4e8},
        BAND | {"cos_inc": [0.2, 0.9], "gwphi": [-1, 2], "psi": [0, 3.1416]},
        BAND | {"phase0": [1, 5], "psi": [0, 5], "cos_gwtheta": 0.3, "log10_dist": 2},
    ],
)
def test_every_proposal_knows_its_density(source, monkeypatch):
    """With a likelihood ratio whose mean over the prior is known, the samples must sum to that."""
    searcher = searcher_for(
        simulated(**ARRAY), source=source, noise=NOISE, search={"statistics": ["evidence"]}
    )
    sampler, generator = searcher.method(Sampler), np.random.default_rng(0)

    def bump(points):
        sources = searcher.problem.box.sources(points)
        return (
            9
            - 2 * (sources[:, LOG_H] + 14.3) ** 2
            - 4 * (sources[:, LOG_MC] - 9.3) ** 2
            + 2 * np.cos(sources[:, 4] + 2 * sources[:, 5])
            - 3 * (sources[:, 3] - 0.5) ** 2
        )

    box = searcher.problem.box
    points = generator.uniform(box.low, box.high, (400_000, len(box.low)))
    points = points[box.alive(points)]
    monkeypatch.setattr(integrand.Ladder, "_on_tables", lambda self, points: bump(points))
    monkeypatch.setattr(integrand.Ladder, "_exactly", lambda self, points: bump(points))
    sampling = sampler.sample(searcher.observed, 0, Monitor(), whole=False)
    expected = logsumexp(bump(points)) - np.log(len(points))
    assert sampling.samples.log_total == pytest.approx(expected, abs=0.03 + 3 * sampling.error)
    assert sampling.error < 0.15


@pytest.mark.parametrize("snr", [0, 25])
def test_the_evidence_and_its_limit_are_those_of_a_grid(snr):
    pulsars, truth = simulated({"snr": 25}, with_truth=True, **ARRAY)
    pulsars = pulsars if snr else simulated(**ARRAY)
    strains = truth.source.log10_h + np.array([-0.2, 0.2] if snr else [-2.5, -0.2])
    source = truth.source._asdict() | {"tref": 0, "log10_h": strains.tolist()}
    searcher = searcher_for(pulsars, source=source, noise=NOISE, **QUICK)
    found = searcher.run(searcher.observed).statistics["evidence"]
    dense, grid = (
        DenseEvidence(pulsars, searcher, grid=(12, 5), distances=7, phases=96),
        midpoints(*strains, 40),
    )
    values = np.array([dense.log_ratio(np.array(truth.source._replace(log10_h=h))) for h in grid])
    assert found.value == pytest.approx(logsumexp(values) - np.log(len(grid)), abs=0.05 + 3 * found.error)
    flat = np.cumsum(np.exp(values - values.max()) * 10**grid)
    limit = np.interp(0.95, flat / flat[-1], grid + np.diff(grid)[0] / 2)
    assert np.log10(found.bands[0, 4]) == pytest.approx(limit, abs=0.04)


def test_the_bands_add_up_to_the_whole_and_the_truth_is_in_the_posterior():
    pulsars, truth = simulated({"snr": 14}, with_truth=True, **ARRAY)
    searcher = searcher_for(pulsars, source={"log10_fgw": [-8.25, -7.75], "tref": 0}, noise=NOISE, **QUICK)
    found = searcher.run(searcher.observed).statistics["evidence"]
    summary = found.summary(searcher.array.catalog.names)
    assert logsumexp(found.bands[:, 2]) - np.log(3) == pytest.approx(found.value, abs=0.3)
    assert found.bands[:, 2].argmax() == 1 and found.effective_samples >= 100
    frequency = summary["posterior"]["log10_fgw"]
    assert (
        frequency["low"] - 0.02 < truth.source.log10_fgw < frequency["high"] + 0.02 < frequency["low"] + 0.15
    )
    assert summary["priors"]["uniform"]["log10_fgw"] == [-8.25, -7.75]
    assert len(summary["sky_limits"]["pixels"]) == 48


def test_a_band_beside_a_loud_source_has_the_value_of_a_search_confined_to_it():
    """Such searches give 8.14 and 47.55, and the second takes a minute."""
    pulsars = simulated({"snr": 60, "log10_fgw": -7.75, "log10_mc": 9.3}, **ARRAY | {"pulsars": 10})
    ranges, evidence = {"log10_fgw": [-8, -7.5], "tref": 0}, {"samples": 200}
    searcher = searcher_for(pulsars, source=ranges, noise=NOISE, evidence=evidence)
    found = searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole=True)
    low, middle, high = (one.samples.log_total + np.log(3) for one in found.by_band)
    assert middle > 200 and low == pytest.approx(8.14, abs=0.5) and high == pytest.approx(47.55, abs=2.5)


def test_a_tone_in_one_pulsar_fools_evidence_but_not_robust():
    pulsars = simulated(**ARRAY)
    pulsars[1].residuals[:] += 4e-7 * np.sin(2 * np.pi * 1.3e-8 * pulsars[1].toas)
    for pulsar in (pulsars[0], *pulsars[2:]):
        pulsar.errors[:] *= 8
    searcher = searcher_for(
        pulsars, source=BAND, noise=NOISE, search={"statistics": ["evidence", "robust"], "effort": 0.25}
    )
    evidence, robust = searcher.findings(searcher.observed, 0).values()
    assert evidence.value > 8 and robust.value < 3
    assert robust.tones.argmax() == 1 and pulsars[1].name in robust.warnings[0]


@pytest.mark.parametrize(("injection", "common", "told"), [(None, -14.0, True), ({"snr": 25}, None, False)])
def test_a_missing_common_process_is_named_but_a_source_is_not_taken_for_one(injection, common, told):
    pulsars = simulated(injection, **ARRAY | {"pulsars": 8, "red_log10_A": -17, "common_log10_A": common})
    searcher = searcher_for(
        pulsars, source=BAND | {"cos_gwtheta": 0.12, "gwphi": 3.2}, noise={"red_components": 8}, **QUICK
    )
    found = searcher.run(searcher.observed).statistics["evidence"]
    assert any("common_log10_A = [-18, -13]" in warning for warning in found.warnings) == told


def test_no_red_noise_must_name_pulsars():
    with pytest.raises(InputError, match=r"\[noise\] no_red_noise names J0000, not among"):
        searcher_for(simulated(**ARRAY), noise={"no_red_noise": ["J0000"]})


@pytest.mark.parametrize("sharpness", [3.0, 1e6])
def test_a_sky_region_has_the_area_of_a_known_distribution(sharpness):
    x, y, z = vonmises_fisher([0.6, 0.0, 0.8], sharpness, seed=1).rvs(4000).T
    area = -2 * np.pi * np.log1p(0.9 * np.expm1(-2 * sharpness)) / sharpness * SQUARE_DEGREES
    assert SkyMap(z, np.arctan2(y, x), np.full(4000, 1 / 4000)).area_deg2(0.9) == pytest.approx(
        area, rel=0.15
    )
