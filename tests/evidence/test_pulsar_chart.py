"""Peaks that rest on one pulsar, and the charts in which they are flat."""

import numpy as np
import pytest
from arrays import searcher_for, simulated
from scipy.special import logsumexp

from hpc_cgw.integrator.mixture import Mixture
from hpc_cgw.integrator.replicate import Frozen
from hpc_cgw.integrator.space import Cloud
from hpc_cgw.model.source import LOG_F
from hpc_cgw.model.waveform import pulsar_amplitudes
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler import integrand, pulsar_chart, tables
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.polar_chart import PolarChart
from hpc_cgw.search.sampler.pulsar_chart import CircularChart, PulsarChart

BAND = {"log10_fgw": [-8.2, -8.0]}
BOXES = {
    "by strain": BAND | {"log10_h": [-16, -13]},
    "by distance": BAND | {"log10_dist": [0, 3]},
    "targeted": BAND | {"log10_h": [-16, -13], "cos_gwtheta": 0.3, "gwphi": 2.0},
    "merging": {"log10_fgw": [-7.4, -7.1], "log10_h": [-16, -13]},
}


def sampling_of(box):
    array = simulated(pulsars=4, cadence_days=90, red_components=6)
    searcher = searcher_for(array, source=box, search={"statistics": ["evidence"]})
    return searcher.method(Sampler).sample(searcher.observed, 0, Monitor(), whole=False)


def from_prior(sampling, count, seed=0):
    return sampling.prior.draw(count, sampling.bands[[0, -1]], np.random.default_rng(seed))


def amplitudes(chart, points):
    return pulsar_amplitudes(chart.prior.sources(points), chart.array.catalog.positions)[0]


@pytest.mark.parametrize("box", BOXES)
def test_coordinates_lead_back_to_the_same_waveform(box):
    sampling = sampling_of(BOXES[box])
    chart, points = PulsarChart(sampling.integrand.chart, 2), from_prior(sampling, 300)
    back = chart.points(chart.coordinates(points)[0])
    assert amplitudes(chart, back) == pytest.approx(amplitudes(chart, points), rel=1e-7, abs=0)
    assert back[:, LOG_F] == pytest.approx(points[:, LOG_F])


@pytest.mark.parametrize("box", BOXES)
def test_a_blend_has_the_density_of_its_draws(box):
    """Its mean over the prior is the share of its draws that land in the prior."""
    sampling = sampling_of(BOXES[box])
    centres, generator = from_prior(sampling, 20), np.random.default_rng(1)
    mixtures = [Mixture.around(PulsarChart(sampling.integrand.chart, k), centres, 2.0) for k in (0, 3)]
    blend, points = (
        Frozen(list(zip(mixtures, np.array([[0.3], [0.7]]), strict=True))),
        from_prior(sampling, 200_000, 2),
    )
    densities = blend.densities(Cloud(points))[0]
    drawn = blend.draw([50_000], generator)[0]
    assert densities.mean() == pytest.approx(len(drawn) / 50_000, rel=0.05)
    assert np.average(points, 0, densities)[:4] == pytest.approx(drawn.mean(axis=0)[:4], abs=0.1)


def test_a_sheet_of_one_pulsar_is_summed_rightly_with_far_fewer_draws(monkeypatch):
    sampling = sampling_of(BOXES["by strain"] | {"log10_fgw": -8.1, "log10_mc": 8.5})
    usual, drawn = sampling.integrand.chart, []

    def terms(sources, _):
        own = pulsar_amplitudes(sources, usual.array.catalog.positions)[0].T
        return np.logaddexp(0, 12 - np.abs(own / 1e-7 - 1) ** 2 / 0.02) * (np.arange(4) == 1)[:, None]

    def sheet(points):
        drawn.append(len(points))
        return terms(points[:, :-2], None).sum(axis=0)

    def summed(seed):
        return sampling.sampler.sample(sampling.prepared, seed, Monitor(), whole=True).samples

    monkeypatch.setattr(tables.Tables, "terms", lambda _, *arguments: terms(*arguments))
    monkeypatch.setattr(integrand.Ladder, "_on_tables", lambda _, points: sheet(points))
    monkeypatch.setattr(
        integrand.Ladder, "_exactly", lambda _, points: terms(points[:, :-2], None).sum(axis=0)
    )
    expected = logsumexp(sheet(from_prior(sampling, 2_000_000))) - np.log(2_000_000)
    drawn.clear()
    assert [summed(seed).log_total for seed in range(3)] == pytest.approx([expected] * 3, abs=0.08)
    with_chart = sum(drawn)
    monkeypatch.setattr(pulsar_chart, "MOST_CHARTS", 0)
    drawn.clear()
    summed(0)
    assert sum(drawn) > with_chart / 2


def test_a_peak_that_all_pulsars_share_gets_no_chart():
    sampling = sampling_of(BOXES["by strain"])
    usual, points = sampling.integrand.chart, from_prior(sampling, 100)
    chart = CircularChart(usual.array, usual.prior, usual.typical_strain, lambda s, _: np.ones((4, len(s))))
    assert chart.alternatives(points, np.ones(100)) == []


@pytest.mark.parametrize("pole", [1, -1])
def test_a_polar_chart_has_one_place_for_one_waveform_at_the_pole(pole):
    sampling = sampling_of(BOXES["by strain"])
    chart, points = PolarChart(sampling.integrand.chart, pole), from_prior(sampling, 50)
    coordinates = chart.coordinates(points)[0]
    assert amplitudes(sampling.integrand.chart, chart.locate(coordinates)[0]) == pytest.approx(
        amplitudes(sampling.integrand.chart, points), rel=1e-6, abs=0
    )
    near = []
    for place in ([1e-6], [0]), ([-1e-6], [2e-6]):
        coordinates[1:3] = place
        near.append(amplitudes(sampling.integrand.chart, chart.locate(coordinates)[0]))
    assert near[0] == pytest.approx(near[1], rel=1e-3, abs=0)
