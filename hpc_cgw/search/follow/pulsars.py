"""Samples of the posterior that keep what the evidence averages over: each pulsar's term and red noise.

Each is drawn afresh for some of the sampler's points, with the weight that makes the whole a sample of the
joint posterior. A pulsar's factor can then be taken out of that weight again, which gives its dropout factor.
"""

import math
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.likelihood.compress import PulsarData
from hpc_cgw.likelihood.marginal import MarginalPulsar
from hpc_cgw.likelihood.noise_bank import MODEL, Bank
from hpc_cgw.likelihood.signals import DISTANCE, MEAN_ANOMALY, PHASE
from hpc_cgw.model.source import LOG_F
from hpc_cgw.search.follow.scene import choose, log_sum, normalised
from hpc_cgw.search.sampler.exact import VARIED_AT_ONCE, draw_terms
from hpc_cgw.search.sampler.noise_draws import draw_noise, pick_anchors
from hpc_cgw.search.sampler.prior import LAW
from hpc_cgw.search.sampler.sampling import Sampling
from hpc_cgw.streams import stream
from hpc_cgw.weights import systematic

# Of one pulsar in one sample. `p_anomaly` is there only for a waveform with two `offsets`.
COLUMNS = ("snr", "log10_A", "gamma", "distance_kpc", "p_phase", "p_anomaly")
LOOKED_AT, FEWEST, AT_ONCE = 8, 400, 1024  # points on the tables for each that is picked; and picks


class Joint(NamedTuple):
    points: Floats
    log_weights: Floats
    without: Floats  # (pulsars, samples): what leaving the source out of each adds to those
    pulsars: Floats  # (pulsars, samples, COLUMNS)
    varied: Floats  # (pulsars, samples, the most that any has, 2): log10_A and gamma of the varied processes


def draw_joint(sampling: Sampling) -> Joint:
    """Valid until the sampler prepares other data. Collective."""
    points, log_weights = _pick(sampling, stream(*sampling.integrand.key, 0, "joint picks"))
    size = VARIED_AT_ONCE if sampling.sampler.model.varies else AT_ONCE
    parts = [_complete(sampling, points[at : at + size], at) for at in range(0, len(points), size)]
    values, without, pulsars, varied = zip(*parts, strict=True)
    values = np.nan_to_num(log_weights + np.concatenate(values), nan=-np.inf, neginf=-np.inf)
    return Joint(points, values, np.nan_to_num(np.hstack(without)), np.hstack(pulsars), np.hstack(varied))


def _pick(sampling: Sampling, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """Points, and ln of their prior weights. Half follow the posterior, and half those without a pulsar."""
    rough, count = sampling.integral.rough, max(sampling.sampler.problem.analysis.evidence.samples, FEWEST)
    rough = rough.take(np.argsort(rough.points[:, LOG_F], kind="stable"))
    rows, factors = systematic((rough.shares + 1 / len(rough.values)) / 2, LOOKED_AT * count, generator)
    rough = rough.take(rows).times(np.log(factors))
    terms = sampling.exact.prepared.tables.terms(sampling.prior.sources(rough.points), rough.points[:, LAW])
    others = np.exp(normalised(rough.log_weights - np.nan_to_num(terms.astype(float)))).mean(axis=0)
    rows, factors = systematic((rough.shares + others) / 2, count, generator)
    return rough.points[rows], (rough.log_weights - rough.values)[rows] + np.log(factors)


def _complete(sampling: Sampling, points: Floats, batch: int) -> tuple[Floats, Floats, Floats, Floats]:
    """ln R up to a constant, and `Joint`'s last three."""
    prepared, array, prior = sampling.exact.prepared, sampling.sampler.problem.array, sampling.prior
    data, model, sources, laws = prepared.data, prepared.data.model, prior.sources(points), points[:, LAW]
    generators = [stream(*sampling.integrand.key, int(at), f"joint samples from {batch}") for at in array.own]
    counts = [max(count, 1 + (model.distances is not None)) for count in sampling.exact.draws]
    cubic, linear = model.common.stencil(laws), model.common.stencil(laws, 2)
    signals, every, periods = model.signals(array, sources), np.arange(len(points)), prior.waveform.offsets
    terms, lefts, reds, deviates, columns = [], [], [], [], []
    varied = np.full((len(data.pulsars), len(points), model.varies, 2), np.nan)
    drawn = draw_terms(prepared.tables, prior, points, counts, generators)
    for own, (pulsar, draws) in enumerate(zip(data.pulsars, drawn, strict=True)):
        rows, generator = signals.rows[own], generators[own]
        values = pulsar.log_ratios(rows, signals.levels, draws, *cubic)
        terms.append(log_sum(values) - math.log(counts[own]))
        draw = draws[every, choose(values, generator)]
        empty = MarginalPulsar(
            model, own, PulsarData(pulsar.grid.pulsar, np.zeros_like(pulsar.values)), pulsar.grid
        )
        less, loss = (part[:, 0] for part in empty.subtract(rows, signals.levels, draw[:, None]))
        lefts.append(pulsar.red + less)
        deviates.append(generator.random((len(points), 3)))
        anchors = pick_anchors(*linear, deviates[-1][:, 0])
        reds.append(draw_noise(pulsar, lefts[-1], anchors, deviates[-1][:, 1:])[1])
        power, red = _in_cells(pulsar, anchors, reds[-1], less, generator)
        if isinstance(bank := pulsar.grid, Bank):
            varied[own, :, : bank.spectra.shape[1]] = bank.spectra[reds[-1][:, MODEL].astype(int)]
        plain = model.templates.draws(
            array, sources, rows, draw[:, DISTANCE], np.zeros((len(points), len(periods)))
        )
        offsets = (
            (draw - plain)[:, [PHASE, MEAN_ANOMALY][: len(periods)]] / [2, 1][: len(periods)]
        ) % periods
        term = np.column_stack([draw[:, DISTANCE], offsets]) + (np.nan if model.distances is None else 0.0)
        columns.append(np.column_stack([np.sqrt(np.maximum(power - 2 * loss, 0)), red, term]))
    factors = model.gather(np.reshape(terms, (-1, len(points))))
    values, without = factors.sum(axis=0) + data.common.log_ratio(laws), -factors
    if prepared.gains is not None:
        whole, others = prepared.gains.gains_without(lefts, reds, laws, deviates)
        values, without = values + whole, without + others - whole
    return (
        values,
        without,
        model.gather(np.reshape(columns, (-1, len(points), 4 + len(periods)))),
        model.gather(varied) if model.varies else np.zeros((array.size, *varied.shape[1:])),
    )


def _in_cells(
    pulsar: MarginalPulsar, anchors: Ints, red: Floats, signals: Floats, generator: np.random.Generator
) -> tuple[Floats, Floats]:
    """The power of signals' red coordinates under models of the grid; and those, spread over their cells."""
    power, spread, (low, high) = np.empty(len(red)), red[:, :2].copy(), pulsar.grid.bounds
    for anchor in np.unique(anchors).tolist():
        sheet, rows = pulsar.sheet(anchor), np.flatnonzero(anchors == anchor)
        slopes = np.abs(red[rows, -1, None] - sheet.laws[:, 0, -1]).argmin(
            axis=1
        )  # a bank's, by their numbers
        cells, each = (
            np.abs(red[rows, 0, None] - sheet.laws[slopes, :, 0]).argmin(axis=1),
            np.arange(len(rows)),
        )
        power[rows] = sheet.chi_squared(signals[rows], sheet.kept())[slopes, each, cells]
        axes = [(sheet.shares[slopes], cells), (np.tile(sheet.shares.sum(axis=1), (len(rows), 1)), slopes)]
        for column, (widths, at) in enumerate(axes[: 1 if isinstance(pulsar.grid, Bank) else 2]):
            places = np.cumsum(widths, axis=1)[each, at] - widths[each, at] * generator.random(len(rows))
            spread[rows, column] = low[column] + (high - low)[column] * places / widths.sum(axis=1)
    return power, spread if pulsar.grid.pulsar.basis.components else spread + np.nan
