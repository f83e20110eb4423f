"""A peak that only the tables show must not take the evidence from the rest of the prior."""

import numpy as np
import pytest
from arrays import searcher_for, simulated

import hpc_cgw
from hpc_cgw.model.source import COS_THETA, LOG_F, LOG_H
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler import stages, vet
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.pool import Samples
from hpc_cgw.statistics.evidence import _bands

ARRAY = {"pulsars": 7, "cadence_days": 60, "red_log10_A": [-15.5, -14.5], "red_components": 6}
SETTINGS = {
    "noise": {"log10_A": [-16, -13.5], "gamma": [2, 6], "red_components": 6},
    "source": {"log10_fgw": [-8.2, -7.7]},
    "evidence": {"samples": 300},
    "search": {"statistics": ["evidence"]},
}


def sample(searcher, whole):
    return searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole)


def spoil(monkeypatch, height=25):
    """Add a tall peak to the tables, at strains that the data rule out."""
    honest = stages.Sampling._rough

    def rough(self, points):
        offsets = (points[:, [COS_THETA, LOG_H, LOG_F]] - [0.3, -13.7, -7.75]) / [0.5, 0.15, 0.03]
        squares = (offsets**2).sum(axis=1)
        return np.maximum(honest(self, points), height * (1 - squares / 25))

    monkeypatch.setattr(stages.Sampling, "_rough", rough)


@pytest.mark.parametrize("whole", [False, True])
def test_a_false_peak_in_the_tables_changes_no_result(monkeypatch, whole):
    searcher = searcher_for(simulated(**ARRAY), **SETTINGS)
    honest = sample(searcher, whole)
    spoil(monkeypatch)
    spoilt = sample(searcher, whole)
    assert spoilt.samples.log_total == pytest.approx(honest.samples.log_total, abs=0.15)
    assert spoilt.rough.log_total < honest.samples.log_total + vet.OVERRATED  # the false peak has 18
    if whole:
        found, expected = _bands(spoilt), _bands(honest)
        assert found[:, 2] == pytest.approx(expected[:, 2], abs=0.25)
        assert found[-1, 4] == pytest.approx(expected[-1, 4], rel=0.2, abs=0)  # the limit in the peak's band


def test_no_mixture_is_drawn_to_a_false_peak(monkeypatch):
    searcher = searcher_for(simulated({"snr": 14}, **ARRAY), **SETTINGS)
    honest = sample(searcher, False)
    spoil(monkeypatch, height=200)
    monkeypatch.setattr(stages, "vetted", lambda rough, *_: rough)
    monkeypatch.setattr(stages, "MOST_FOCUSINGS", 0)
    monkeypatch.setattr(stages.Sampling, "_follow", lambda *_: None)
    assert sample(searcher, False).samples.log_total == pytest.approx(honest.samples.log_total, abs=0.5)


def test_an_honest_peak_is_left_alone(monkeypatch):
    searcher = searcher_for(simulated({"snr": 14}, **ARRAY), **SETTINGS)
    found = sample(searcher, False).samples.log_total
    monkeypatch.setattr(stages, "vetted", lambda rough, *_: rough)
    assert 1 < found == sample(searcher, False).samples.log_total


def test_a_slightly_overrated_peak_costs_one_batch():
    count, evaluated = 5000, []
    points, numbers = np.zeros((count, 1)), np.zeros(count, dtype=int)
    rough = Samples(points, np.full(count, 8.0), np.full(count, -5.0), numbers, numbers + count)

    def exact(points):
        evaluated.append(len(points))
        return np.full(len(points), 8 - (vet.OVERRATED + vet.DOUBT) / 2)

    vet.vetted(rough, lambda samples: samples.shares, numbers, exact)
    assert sum(evaluated) == vet.TRIED + vet.FIRST_BATCH


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_noise_in_short_pulsars_keeps_the_evidence_of_faint_sources(test_data, tmp_path):
    """Over half of the prior is too faint to see, so ln B cannot be under ln(1/2)."""
    folder = test_data / "nanograv15"
    settings = {
        "data": {"pulsars": str(folder / "*.feather"), "noise": str(folder / "v1p1_all_dict.json")},
        "search": {"statistics": ["evidence"]},
        "background": {"realizations": 12, "noise": "matched"},
    }
    rows = hpc_cgw.run_background(settings=settings, output=tmp_path / "noise.h5").rows
    assert rows["evidence"].min() > -0.7


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_loud_source_in_short_pulsars_is_not_lost_behind_false_peaks(test_data, tmp_path):
    """A search of chirp masses up to 4e8, which the tables get right, finds ln B of 17 to 34 in these."""
    folder = test_data / "nanograv15"
    anywhere = {"cos_gwtheta": [-1, 1], "gwphi": [0, 6.28], "cos_inc": [-1, 1]}
    settings = {
        "data": {"pulsars": str(folder / "*.feather"), "noise": str(folder / "v1p1_all_dict.json")},
        "search": {"statistics": ["evidence"]},
        "source": {"log10_fgw": [-7.8, -7.2]},
        "injection": {"log10_fgw": -7.42, "log10_mc": 8.3} | anywhere,
        "campaign": {"snr": [20], "realizations": 4},
    }
    assert hpc_cgw.run_campaign(settings=settings, output=tmp_path / "loud.h5").rows["evidence"].min() > 12
