"""Sources that are too loud for the first tables, and pulsars that are too short for a common overlap."""

from dataclasses import replace

import numpy as np
import pytest
from arrays import searcher_for, simulated

from hpc_cgw.model.source import LOG_F, LOG_H, LOG_MC
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler import integrand
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.near_tables import NearTables
from hpc_cgw.weights import resample

ARRAY = {"pulsars": 7, "cadence_days": 30, "sky": "random", "red_components": 30}
COLUMNS = ("toas", "residuals", "errors", "radio_mhz", "backend_index", "design")
SETTINGS = {"source": {"log10_fgw": [-7.7, -7.3]}, "search": {"statistics": ["evidence"]}}


def sample(pulsars):
    searcher = searcher_for(pulsars, **SETTINGS)
    return searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole=False)


@pytest.mark.parametrize("log10_mc", [8.6, 9.8])
def test_near_tables_give_what_the_exact_likelihood_alone_does(monkeypatch, log10_mc):
    pulsars = simulated(
        {"snr": 50, "snr_definition": "post-fit", "log10_fgw": -7.45, "log10_mc": log10_mc}, **ARRAY
    )
    near = sample(pulsars)
    assert isinstance(near.exact.prepared.tables, NearTables)
    assert near.integral.rough.log_total == pytest.approx(near.samples.log_total, abs=1.5)
    monkeypatch.setattr(integrand, "IDLE_REFINEMENTS", 0)
    plain = sample(pulsars)
    assert near.samples.log_total == pytest.approx(
        plain.samples.log_total, abs=4 * np.hypot(near.error, plain.error)
    )


def test_the_tables_do_not_overrate_a_short_pulsar():
    pulsars = simulated(**ARRAY | {"pulsars": 2, "red_log10_A": -17, "cadence_days": 14, "span_years": 16})
    pulsars[1] = replace(pulsars[1], **{name: getattr(pulsars[1], name)[-60:] for name in COLUMNS})
    found = sample(pulsars)
    points = found.prior.draw(400, found.bands[[0, -1]], np.random.default_rng(0))
    points[:, 2] += 0.7 - found.integrand.loudness(points)
    rough = found.prepared.tables.terms(found.prior.sources(points), points[:, -2:])[1]
    candidates = np.hstack([[*found.exact._candidates(points)][1][2] for _ in range(4)])
    exact = np.logaddexp.reduce(candidates, axis=1) - np.log(candidates.shape[1])
    assert np.ptp(exact) > 5 and np.quantile((rough - exact)[exact > -5], 0.98) < 0.7


def test_a_slight_chirp_near_one_cycle_a_year_has_its_norm():
    """The timing model takes nearly all of such a source, so its bend is most of what is left."""
    source = {"log10_fgw": [-7.54, -7.5], "log10_mc": [9.7, 10]}
    searcher = searcher_for(simulated(pulsars=8), source=source, evidence={"pulsar_term": False})
    found = searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole=False)
    points = found.prior.draw(200, found.bands[[0, -1]], np.random.default_rng(0))
    points[:, LOG_H] = -14
    assert found.integral.ladder.rough(points).mean() == pytest.approx(found.exact(points).mean(), rel=0.1)


@pytest.mark.parametrize(
    ("log10_fgw", "log10_mc", "snr"), [(-8.9, 9.0, 150), (-7.43, 8.6, 150)], ids=["slow", "lagging to 1/yr"]
)
def test_near_tables_follow_each_pulsar_of_a_loud_source(log10_fgw, log10_mc, snr):
    injection = {"snr": snr, "snr_definition": "post-fit", "log10_fgw": log10_fgw, "log10_mc": log10_mc}
    searcher = searcher_for(
        simulated(injection, pulsars=12, cadence_days=30, sky="random", span_years=10),
        source={"log10_fgw": [log10_fgw - 0.1, log10_fgw + 0.1], "log10_h": [-15, -11]},
    )
    found = searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole=False)
    ladder = found.integral.ladder.refined(found.samples) or found.integral.ladder
    points = found.samples.points[resample(found.samples.shares, 30, 0.5)]
    points[:, LOG_H] += np.linspace(-0.02, 0.02, 30)
    draws = [np.array([each[2] for each in ladder.exact_ratio._candidates(points)]) for _ in range(8)]
    exact = np.logaddexp.reduce(values := np.dstack(draws), axis=2) - np.log(values.shape[2])
    rough = ladder.prepared.tables.terms(found.prior.sources(points), points[:, -2:])
    assert np.sqrt(np.mean((rough - exact) ** 2)) < 0.3


def test_near_tables_leave_far_heavier_sources_to_the_first_ones():
    """Beside a light source in NANOGrav's short pulsars, they would overrate those by 40."""
    injection = {"snr": 50, "snr_definition": "post-fit", "log10_fgw": -7.45, "log10_mc": 8.6}
    found = sample(simulated(injection, **ARRAY, span_years=18))
    points = np.tile(found.exact.best.point, (20, 1))
    points[1:, LOG_MC], points[1:, LOG_F] = 9.9, np.linspace(-7.52, -7.45, 19)
    near, first = (
        one.tables.terms(found.prior.sources(points), points[:, -2:])
        for one in (found.exact.prepared, found.prepared)
    )
    assert np.isclose(near, first, rtol=1e-3).all(axis=0).tolist() == [False] + [True] * 19
