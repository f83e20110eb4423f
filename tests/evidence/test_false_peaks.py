"""A peak that only the tables show must not take the evidence from the rest of the prior."""

import numpy as np
import pytest
from arrays import searcher_for, simulated

import hpc_cgw
from hpc_cgw.model.source import COS_THETA, LOG_F, LOG_H
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler import integrand, limits
from hpc_cgw.search.sampler.method import Sampler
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
    honest = integrand.Ladder._on_tables

    def rough(self, points):
        offsets = (points[:, [COS_THETA, LOG_H, LOG_F]] - [0.3, -13.7, -7.75]) / [0.5, 0.15, 0.03]
        squares = (offsets**2).sum(axis=1)
        return np.maximum(honest(self, points), height * (1 - squares / 25))

    monkeypatch.setattr(integrand.Ladder, "_on_tables", rough)


@pytest.mark.parametrize("whole", [False, True])
def test_a_false_peak_in_the_tables_changes_no_result(monkeypatch, whole):
    monkeypatch.setattr(limits, "BAND", limits.BAND._replace(error=0.04))  # two limits are compared, to 20%
    searcher = searcher_for(simulated(**ARRAY), **SETTINGS)
    honest = sample(searcher, whole)
    expected = _bands(honest)
    spoil(monkeypatch)
    spoilt = sample(searcher, whole)
    assert spoilt.samples.log_total == pytest.approx(honest.samples.log_total, abs=0.15)
    if whole:
        found = _bands(spoilt)
        assert found[:, 2] == pytest.approx(expected[:, 2], abs=0.25)
        assert found[-1, 4] == pytest.approx(expected[-1, 4], rel=0.2, abs=0)  # the limit in the peak's band


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_noise_in_short_pulsars_keeps_the_evidence_of_faint_sources(test_data, tmp_path):
    """Over half of the prior is too faint to see, so ln B cannot be under ln(1/2)."""
    folder = test_data / "nanograv15"
    settings = {
        "data": {"pulsars": str(folder / "*.feather"), "noise": str(folder / "v1p1_all_dict.json")},
        "noise": {"common_log10_A": "none"},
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
        "noise": {"common_log10_A": "none"},
        "search": {"statistics": ["evidence"]},
        "source": {"log10_fgw": [-7.8, -7.2]},
        "injection": {"log10_fgw": -7.42, "log10_mc": 8.3} | anywhere,
        "campaign": {"snr": [20], "realizations": 4},
    }
    assert hpc_cgw.run_campaign(settings=settings, output=tmp_path / "loud.h5").rows["evidence"].min() > 12
