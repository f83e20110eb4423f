"""Draw many data sets with sources, and find those that add most to the tail of `evidence`, without a search.

One adds in proportion to its Bayes factor with the red noise averaged over, divided by that with the noise
known. The quotient is large where a source explains away the faint red noise of several pulsars at once. That
is rare, and yet it makes most false alarms. It is nearly the quotient of the two likelihood ratios at the
source itself, which is a product over pulsars. So each pulsar chooses among its own draws. A GWB
ties the pulsars together, so it is drawn once for each source, and is chosen with it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.likelihood.array import ArrayLikelihood
from hpc_cgw.likelihood.compress import ArrayData
from hpc_cgw.likelihood.marginal import MarginalLikelihood
from hpc_cgw.likelihood.noise_grid import Law, Sheet
from hpc_cgw.streams import stream
from hpc_cgw.studies.draws import DrawnNoise, colouring

DRAWS, DRAW_RANGE = 16, (4, 80)  # of a pulsar for each source: on average, and the least and most
NODES, NODE_STRIDE = 8, 3  # of a lattice over a pulsar term's distance and phase
TRUST = 0.8  # power of the quotient, which overstates that of the Bayes factors
LEAST_QUOTIENT = -3.0  # ln; other statistics may find what `evidence` takes for noise
RISE, FALL = 0.15, 0.4  # of ln promise with ln B: loud data are scarcer, and too loud ones add nothing


class Rivals(NamedTuple):
    """A data set for each of several sources."""

    values: list[Floats]  # (sources, coordinates) for each own pulsar
    averaged: Floats  # ln of the source's likelihood ratio, with the noise averaged over
    known: Floats  # and with it known
    log_factors: Floats  # by which the pulsars' choices have raised the data's probability
    unevenness: Floats  # (pulsars, sources): relative variance of the weights that a pulsar chose by

    @property
    def log_quotients(self) -> Floats:
        """ln of the quotient that each source may be expected to give."""
        return TRUST * np.maximum(self.averaged - self.known, LEAST_QUOTIENT) - self.log_factors

    def log_promises(self, log_trials: Floats, farthest: float) -> Floats:
        """What each would add, given how far its ratio exceeds B, and the largest ln B that is wanted."""
        guess = self.averaged - log_trials
        loudness = RISE * np.clip(guess, 0, farthest) - FALL * np.clip(guess - farthest, 0, 12)
        return loudness + self.log_quotients


def share_draws(unevenness: Floats) -> Ints:
    """Each pulsar's number of draws. Most pulsars have nothing to choose between."""
    needs = unevenness**2 + 1e-100
    return np.clip(np.rint(DRAWS * needs / needs.mean()), *DRAW_RANGE).astype(int)


def draw_rivals(
    likelihood: ArrayLikelihood,
    noise: DrawnNoise,
    models: Sequence[tuple[MarginalLikelihood, Law]],
    sources: Floats,
    number: int,
    counts: Ints,
    first: ArrayData | None,
) -> Rivals:
    """For circular sources. `models` are the averaged and the known one, with common processes. Collective.

    `counts` are each pulsar's draws. `first` are data for the first source, in the noise of realization
    `number`, which its pulsars then take as if they had chosen them.
    """
    array, model, values, terms = likelihood.array, models[0][0], [], []
    rows, places = model.signals(array, sources).rows, np.arange(len(sources))
    gwbs = [likelihood.draw_gwb(noise.gwb, number, f"tail rival {k}" if k else "noise") for k in places]
    for own, (index, pulsar) in enumerate(zip(array.own, array.pulsars, strict=True)):
        generator, count = stream(likelihood.seed, number, int(index), "tail rivals"), int(counts[index])
        uniforms = np.empty((2, len(sources), count + NODES))  # of the distance and the phase
        uniforms[:, :, :count] = generator.random((2, len(sources), count))
        uniforms[0, :, count:] = (np.arange(NODES) + 0.5) / NODES
        uniforms[1, :, count:] = np.arange(NODES) * NODE_STRIDE / NODES
        quantiles, turns = uniforms.reshape(2, -1)
        distances = model.distances[own].quantile(quantiles) if model.distances else quantiles
        draws = np.column_stack([distances, math.tau * turns]).reshape(len(sources), -1, 2)
        delays = model.templates.delays(array.knots, array.knots.finest, rows[own], draws)
        signals = delays[:, : len(array.knots.fine)] @ pulsar.templates.T
        signals = signals.reshape(len(sources), count + NODES, -1)
        colour = colouring(pulsar, noise.noise.red[index], noise.noise.common)
        drawn = generator.standard_normal((len(sources) * count, colour.shape[1])) @ colour.T
        data = signals[:, :count] + drawn.reshape(len(sources), count, -1)
        data += np.array([gwb[own] for gwb in gwbs])[:, None]
        if first is not None:
            data[0, 0] = first[own].values
        sheets = [one.grids[own].sheet(common) for one, common in models]
        averaged, known = _log_ratios(sheets, model.grids[own].red_axes, data, signals[:, count:])
        logs = TRUST * np.maximum(averaged - known, LEAST_QUOTIENT)
        logs -= np.logaddexp.reduce(logs, axis=1, keepdims=True) - math.log(count)
        chosen = (logs + generator.gumbel(size=logs.shape)).argmax(axis=1)
        chosen[0] *= first is None
        values.append(data[places, chosen])
        terms.append([*(each[places, chosen] for each in (averaged, known, logs)), np.exp(logs).var(axis=1)])
    every = likelihood.gather(np.reshape(terms, (-1, 4, len(sources))))
    return Rivals._make((values, *every[:, :3].sum(axis=0), every[:, 3]))


def _log_ratios(sheets: Sequence[Sheet], axes: Floats, data: Floats, nodes: Floats) -> list[Floats]:
    """(sources, draws) for each sheet, from data (sources, draws, any) and signals (sources, nodes, any)."""

    def gains(residuals: Floats, signals: Floats) -> Floats:
        return residuals @ signals.swapaxes(1, 2) - (signals**2).sum(axis=2)[:, None] / 2

    red, red_nodes = data @ axes, nodes @ axes
    outside = gains(data, nodes) - gains(red, red_nodes) - math.log(NODES)
    left = np.concatenate([red[:, :, None], red[:, :, None] - red_nodes[:, None]], axis=2)
    rows = left.reshape(-1, axes.shape[1])
    means = [
        sheet.log_mean(rows, float(sheet.log_terms(rows[0]).max())).reshape(left.shape[:3])
        for sheet in sheets
    ]
    return [np.logaddexp.reduce(one[..., 1:] + outside, axis=2) - one[..., 0] for one in means]
