"""The first proposal must have the density that it states, and must see sources that show by pulsar terms."""

from dataclasses import replace

import numpy as np
import pytest
from arrays import searcher_for, simulated

from hpc_cgw.integrator.space import Cloud
from hpc_cgw.model.source import LOG_F, LOG_MC
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.integrand import Integrand, Ladder
from hpc_cgw.search.sampler.method import Sampler

COLUMNS = ("toas", "residuals", "errors", "radio_mhz", "backend_index", "design")


@pytest.mark.parametrize(
    "ranges",
    [
        {},
        {"log10_mc": [9.2, 9.9], "log10_fgw": [-7.8, -7.3]},
        {"log10_mc": 9.5, "cos_gwtheta": 0.1, "gwphi": 2.0},
        {"log10_fgw": -7.6, "cos_gwtheta": [0.2, 0.9]},
        {"log10_mc": [7, 7.5], "log10_fgw": [-9, -8]},
    ],
)
def test_draws_weighed_by_their_density_are_those_of_the_prior(ranges):
    pulsars = simulated({"snr": 9, "log10_fgw": -7.6, "log10_mc": 9.5}, pulsars=5, cadence_days=40)
    sampler = (searcher := searcher_for(pulsars, source=ranges)).method(Sampler)
    prepared, generator = sampler.prepare(searcher.observed, 0, False), np.random.default_rng(0)
    broad = Integrand(sampler.problem, sampler.guide, sampler.prior, prepared, 0, 1).survey.broad(
        sampler.bands
    )
    points = broad.draw(counts := (60_000 * broad.shares).astype(int), generator)[0]
    weights = 1 / (counts @ broad.densities(Cloud(points)))
    plain = sampler.prior.draw(60_000, sampler.bands[[0, -1]], generator)
    heavy = [(each[:, LOG_F] > -7.9) & (each[:, LOG_MC] > 9) for each in (points, plain)]
    assert weights.sum() == pytest.approx(1, abs=0.03)
    assert weights @ heavy[0] == pytest.approx(heavy[1].mean(), rel=0.1)


def test_the_tables_are_true_where_a_source_explains_the_red_noise():
    """Slow tones overlap. To add up their separate fits would favour noise that is quieter than any."""
    array = {"pulsars": 4, "cadence_days": 30, "red_log10_A": -18, "sky": "random"}
    pulsars, truth = simulated({"snr": 25, "log10_fgw": -8.35, "log10_mc": 8.0}, with_truth=True, **array)
    searcher = searcher_for(pulsars, noise={"common_log10_A": [-18, -13]}, source={"tref": 0})
    sampler = searcher.method(Sampler)
    prepared, points = (
        sampler.prepare(searcher.observed, 0, False),
        np.tile([*truth.source, 0, 13 / 3], (3, 1)),
    )
    points[:, -2] = -17.5, -16.5, -16
    integrand = Integrand(sampler.problem, sampler.guide, sampler.prior, prepared, 0, 1)
    ladder = Ladder(integrand, prepared, sampler.bands[[0, -1]], None, "test")
    ladder.exact_ratio.draws = [64] * len(pulsars)
    assert ladder.rough(points) == pytest.approx(ladder.exact(points), abs=0.4)


def test_every_row_finds_a_peak_that_three_pulsar_terms_make():
    """The Earth term alone hardly shows it, and without it ln B is -0.3."""
    source = {
        "snr": 12,
        "snr_definition": "post-fit",
        "distances": "drawn",
        "log10_fgw": -7.52,
        "log10_mc": 9.5,
    }
    source |= {
        "cos_gwtheta": [-1, 1],
        "gwphi": [0, 6.28],
        "cos_inc": [-1, 1],
        "phase0": [0, 6.28],
        "psi": [0, 3.14],
    }
    array = {"pulsars": 10, "sky": "random", "span_years": 15, "error_us": [0.1, 1], "array_seed": 4}
    pulsars = [
        replace(one, **{name: getattr(one, name)[int(0.088 * k * len(one.toas)) :] for name in COLUMNS})
        for k, one in enumerate(simulated(source, **array, red_log10_A=[-16, -13.5]))
    ]
    sampler = (searcher := searcher_for(pulsars, noise={"red_components": 30})).method(Sampler)
    prepared = sampler.prepare(searcher.observed, 0, False)
    values = [sampler.sample(prepared, seed, Monitor(), False).samples.log_total for seed in range(10, 13)]
    assert values == pytest.approx([1.6] * 3, abs=0.3)
