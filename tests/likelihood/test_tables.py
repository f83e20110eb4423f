"""The survey's tables, and the values read from them, against the exact likelihood."""

import numpy as np
import pytest
from arrays import searcher_for, simulated
from dense import Dense

from hpc_cgw.kernels.lanes import SINGLES
from hpc_cgw.kernels.tables import MARGIN, PAIR
from hpc_cgw.likelihood.bank import Bank, step_of
from hpc_cgw.likelihood.noise_fit import Noise, with_common
from hpc_cgw.likelihood.plain import PlainSource
from hpc_cgw.likelihood.tables import FAINT_MODES, UNIT, TableMaker, Tables
from hpc_cgw.search.scan.grid import chirps, lay_grid
from hpc_cgw.search.scan.surface import Surface

ARRAYS = {
    "few TOAs": {"cadence_days": 40},
    "many TOAs": {
        "cadence_days": 14,
        "toas_per_epoch": 2,
        "log10_ecorr": -6.8,
        "dm_log10_A": -13.5,
        "radio_mhz": [800, 1400],
    },
}


def bank_for(searcher):
    grid = lay_grid(searcher.array, searcher.problem.box)
    points = chirps(searcher.array, grid.log10_mc, grid.log10_fgw)
    return Bank(step_of(points.sweep), points.family)


@pytest.mark.parametrize(
    ("name", "faint"), [("few TOAs", 0.0), ("many TOAs", 0.0), ("few TOAs", FAINT_MODES)]
)
def test_every_entry_is_a_dense_inner_product(name, faint, monkeypatch):
    monkeypatch.setattr("hpc_cgw.likelihood.tables.FAINT_MODES", faint)
    (pulsar,) = simulated({"snr": 30}, pulsars=1, red_log10_A=-14.5, **ARRAYS[name])
    searcher, offered = searcher_for([pulsar]), np.array([[-13.0, 4.0], [-14.5, 3.0]])
    bank, knots = bank_for(searcher), searcher.array.knots
    maker = TableMaker(searcher.array, bank)
    tables = maker(searcher.observed[0], with_common(offered, None))
    assert tables.counts[0] == 2  # the signal makes the quiet model worth keeping

    at_toas = UNIT * bank.sample((pulsar.toas - knots.middle) / knots.half_span)
    dense, nulls = Dense(pulsar, searcher.tref), []
    white = np.linalg.norm(dense.whiten(at_toas), axis=(0, 2))
    earth = np.repeat(np.arange(len(bank.steps)), bank.widths)
    below = np.concatenate([np.arange(width) for width in bank.widths])
    for red, singles, pairs in zip(offered, tables.singles, tables.pairs, strict=True):
        nulls.append(dense.use_noise(red).log_likelihood())
        (x, y), r = dense.whiten(at_toas), dense.whiten(pulsar.residuals)
        # The red modes that are left out are felt by at most `faint`; single precision rounds white products.
        sizes, share = np.sqrt((x * x + y * y).sum(1) + 1e-2 * white**2) + 1e-3 * white.max(), faint + 1e-4
        found = singles[:, MARGIN : MARGIN + len(sizes)]
        assert (np.abs(found[:2] - [x @ r, y @ r]) < share * sizes * np.linalg.norm(r)).all()
        assert (np.abs(found[2:5] - np.sum([x * x, x * y, y * y], axis=2)) < share * sizes**2).all()
        for field, (first, second) in enumerate([(x, x), (x, y), (y, x), (y, y)]):
            entries = pairs[maker.pair_offsets[MARGIN + earth] + (below * PAIR + field) * SINGLES]
            wanted = np.einsum("tk,tk->t", first[earth], second[earth - below])
            assert (np.abs(entries - wanted) < share * sizes[earth] * sizes[earth - below]).all()
    assert tables.penalties == pytest.approx(np.array(nulls) - nulls[0], abs=1e-3, rel=1e-6)


@pytest.mark.parametrize(("log10_fgw", "log10_mc"), [(-8.5, 9.5), (-8.0, 9.0), (-7.5, 9.3), (-7.1, 8.8)])
def test_the_surveys_value_is_near_the_exact_one(log10_fgw, log10_mc):
    injection = {"snr": 12, "snr_definition": "post-fit", "log10_fgw": log10_fgw, "log10_mc": log10_mc}
    pulsars, truth = simulated(injection, with_truth=True, pulsars=8, cadence_days=40, red_log10_A=-14.5)
    searcher, red = searcher_for(pulsars), np.array([pulsar.noise.red for pulsar in pulsars])
    source, bank = truth.at(searcher.tref).source, bank_for(searcher)
    maker = TableMaker(searcher.array, bank)
    tables = Tables.join(list(map(maker, searcher.observed, with_common(red, None)[:, None])))
    plain = list(
        zip(searcher.plain(searcher.observed, Noise(red)), searcher.array.distance_ranges, strict=True)
    )
    for average in (True, False):
        surface = Surface(searcher.problem, bank, maker, tables, average)
        for trial in (source, source._replace(phase0=source.phase0 + 1.5), source._replace(log10_h=-18.0)):
            exact = sum(
                PlainSource(pulsar, trial).over_phase_and_distance(*limits, average) - pulsar.log_likelihood()
                for pulsar, limits in plain
            )
            rough = surface.fit(surface.cells_at(np.tile(trial, (1, SINGLES, 1))), steps=1, spacing=1.5)[0]
            assert rough[0, 0] == pytest.approx(exact, abs=0.002 if trial.log10_h == -18 else 4.0)
