"""[search] sources."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from arrays import searcher_for, simulated

from hpc_cgw.model.source import LOG_F
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.several import REALIZATIONS, Remains, find_sources
from hpc_cgw.statistics.posterior import Posterior

ARRAY = {"pulsars": 8, "cadence_days": 45, "red_log10_A": [-16, -14.5], "red_components": 8}
SECTIONS = {
    "source": {"log10_fgw": [-8.3, -7.5], "log10_mc": [8.5, 9.5]},
    "search": {"statistics": ["evidence"], "sources": 3, "effort": 0.5},
    "evidence": {"samples": 100},
}
CORRELATED = {"common_log10_A": -14.6, "common_components": 4, "common_correlations": "hellings-downs"}
TWO = {"snr": 22}, {"snr": 14, "log10_fgw": -7.7, "cos_gwtheta": -0.6, "gwphi": 1.0}


def with_sources(*injections, **array):
    pulsars = simulated(**ARRAY | array)
    for injection in injections:
        truth = simulated(injection | {"snr_definition": "post-fit"}, with_truth=True, **ARRAY | array)[1]
        pulsars = [replace(p, residuals=p.residuals + truth.delays(k, p.toas)) for k, p in enumerate(pulsars)]
    return pulsars


def search(*injections):
    searcher = searcher_for(with_sources(*injections), **SECTIONS)
    return searcher.run(searcher.observed).statistics["evidence"]


def test_two_sources_are_both_found_and_no_third():
    found = search(*TWO)
    assert found.sources[:, 2 + LOG_F] == pytest.approx([-8, -7.7], abs=0.02)
    (further,) = found.headline()["further_sources"]
    assert further["frequency_nhz"] == pytest.approx(20, rel=0.03) and further["value"] > 10
    assert further["source"]["cos_gwtheta"] == pytest.approx(-0.6, abs=0.35)
    ends = further["posterior"]["log10_fgw"]
    assert ends["low"] - 0.005 < -7.7 < ends["high"] + 0.005 < ends["low"] + 0.03
    assert further["effective_samples"] > 90 and further["sky_area_deg2"] < 4000
    arrays = {name: np.asarray(one) for name, one in found.to_arrays().items()}
    assert Posterior.from_arrays(arrays).headline() == found.headline()
    del arrays["source_samples"]
    assert Posterior.from_arrays(arrays).headline()["further_sources"][0]["posterior"] is None


@pytest.mark.parametrize(
    ("noise", "orbit", "ranges"),
    [
        (CORRELATED, {}, {}),
        ({}, {"eccentricity": 0.3}, {"eccentricity": [0.25, 0.35]}),
        ({}, {"spin": 0.7}, {"spin": [0.6, 0.8]}),
    ],
    ids=["correlated", "eccentric", "spinning"],
)
def test_what_is_taken_out_leaves_only_the_other_source(noise, orbit, ranges):
    place = {"cos_gwtheta": -0.6, "gwphi": 1.0, "cos_inc": 0.5, "psi": 0.4, "log10_mc": 9.0}
    injections = (place | orbit | {"snr": snr, "log10_fgw": at} for snr, at in ((20, -7.65), (13, -7.8)))
    pulsars = with_sources(*injections, **{"gwb_log10_A": -14.6} if noise else {})
    source, settings = (
        place | ranges | {"log10_fgw": [-7.85, -7.6]},
        SECTIONS["search"] | {"sources": 2, "effort": 0.25},
    )
    searcher = searcher_for(pulsars, **SECTIONS | {"source": source, "noise": noise, "search": settings})
    sampler = searcher.method(Sampler)
    found = find_sources(searcher.observed, sampler.sample(searcher.observed, 0, Monitor(), whole=True))
    means = [one.samples.shares @ one.samples.points[:, LOG_F] for one in found]
    assert sorted(means) == pytest.approx([-7.8, -7.65], abs=0.02)
    remains = Remains(sampler, searcher.observed)
    assert remains._search(remains._less([one.signals[0] for one in found])).samples.log_total < 1


def test_the_noise_beside_sources_has_their_background_once(monkeypatch):
    searcher = searcher_for(with_sources(gwb_log10_A=-14.6), **SECTIONS, noise=CORRELATED)
    remains, draw = Remains(searcher.method(Sampler), searcher.observed), Mock()
    monkeypatch.setattr(searcher.likelihood, "draw", draw)
    monkeypatch.setattr(remains, "_search", lambda _: Mock(samples=Mock(log_total=0.0)))
    assert remains.stands_out(1.0, []) and draw.call_count == REALIZATIONS
    noise, _, background, _ = draw.call_args.args
    assert noise.common is None and background == pytest.approx((-14.6, 13 / 3))


@pytest.mark.parametrize("snr", [15, 200])
def test_one_source_does_not_come_back_as_two(snr):
    found = search({"snr": snr})
    assert len(found.sources) == 1 and found.headline() == {"further_sources": []}


@pytest.mark.parametrize(
    ("value", "as_loud", "kept"), [(-0.1, 0, False), (1, 1, True), (1, 2, False), (2.4, REALIZATIONS, True)]
)
def test_a_marginal_source_must_be_rare_in_noise(monkeypatch, value, as_loud, kept):
    searcher = searcher_for(simulated(**ARRAY), **SECTIONS)
    remains = Remains(searcher.method(Sampler), searcher.observed)
    noise = iter([-1.0] * (REALIZATIONS - as_loud) + [5.0] * as_loud)
    monkeypatch.setattr(remains, "_search", lambda _: Mock(samples=Mock(log_total=next(noise))))
    assert remains.stands_out(value, []) == kept


def test_noise_has_none():
    assert np.size(search().sources) == 0
