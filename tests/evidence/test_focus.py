"""Sources that are too loud for the first tables."""

import numpy as np
import pytest
from arrays import searcher_for, simulated

from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler import plans, stages, weigh
from hpc_cgw.search.sampler.method import Sampler

ARRAY = {"pulsars": 7, "cadence_days": 30, "sky": "random", "red_components": 30}
SETTINGS = {"source": {"log10_fgw": [-8.3, -7.3]}, "search": {"statistics": ["evidence"]}}


def sample(snr, log10_fgw):
    source = {"snr": snr, "log10_fgw": log10_fgw, "log10_mc": 8.6}
    searcher = searcher_for(simulated(source, **ARRAY), **SETTINGS)
    return searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole=False)


def test_focused_tables_give_what_the_exact_likelihood_alone_does(monkeypatch):
    focused = sample(45, -7.45)
    monkeypatch.setattr(stages, "MOST_FOCUSINGS", 0)
    followed = sample(45, -7.45)
    value = followed.samples.log_total
    assert abs(followed.rough.log_total - value) > 10
    assert focused.rough.log_total == pytest.approx(value, rel=0.02)
    assert focused.samples.log_total == pytest.approx(value, abs=3 * np.hypot(focused.error, followed.error))


def test_sampling_on_the_exact_likelihood_has_a_budget(monkeypatch):
    evaluate, counts, generator = weigh.Exact._evaluate, [], np.random.default_rng(0)

    def hopeless(self, points):
        counts.append(len(points) * self._following)
        return evaluate(self, points) + 6 * generator.standard_normal(len(points))

    monkeypatch.setattr(weigh.Exact, "_evaluate", hopeless)
    monkeypatch.setattr(plans, "MOST_FOLLOWED", (1500, 0))
    assert sample(45, -7.9).error > 0.3
    assert 1000 < sum(counts) <= 1500 + 400
