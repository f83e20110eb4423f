"""Draw one pulsar's bank of noise models: a slope of its red noise, and a spectrum of each varied process.

The models are weighted by prior over proposal, so the proposal sets the bank's error but cannot bias it. It
mixes each power law's posteriors given the likeliest values of the others, under H0 and beside a source:
red noise, a chromatic process and a source can each explain what another does.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.red import LN100
from hpc_cgw.likelihood.compress import PulsarData
from hpc_cgw.likelihood.varied import Spectrum

SLOPES, AMPLITUDES = 15, 240  # of a posterior's table: nodes from edge to edge, and cells
POWERS, SHARES = (0.7, 0.2, 0.0), (0.86, 0.135, 0.005)  # of the likelihood, and of the proposal with each
OCCAM = 5.0  # ln of the prior volume by which two explanations of the same power typically differ
SLOW_MODES, TONES = 3, 2  # what stands for a source or a common process: free slow modes, and free tones
FREE = 1e9  # a free amplitude's variance, over that of white noise
JITTER = 1e-13  # relative; keeps a factorisation alive where loud columns mimic each other


class _Posterior(NamedTuple):
    """Of one power law, with all other variances held."""

    log_likelihoods: Floats  # (SLOPES, AMPLITUDES), up to a constant that all share
    likeliest: Floats  # the variances of its columns


def draw_models(
    data: PulsarData, red_bounds: Floats, highest_mode: int, uniforms: Floats
) -> tuple[Floats, Floats]:
    """Models (rows, 1 + processes, 2) at these points of the unit cube, and their weights, which average 1.

    A model has log10_A and gamma of the red noise, and then of each process. The first is left to a sheet.
    """
    fit = _Fit(data, red_bounds, highest_mode)
    blocks = np.arange(len(fit.spectra))
    # Each power law in turn comes first, and explains all that it can.
    sweeps = [fit.sweep(np.roll(blocks, -first), np.zeros(fit.size)) for first in blocks]
    best = max(sweeps, key=lambda sweep: sweep[2])[1]
    polished, variances, _ = fit.sweep(np.roll(blocks, -1), best)
    groups = [[*(sweep[0] for sweep in sweeps), polished], [fit.beside_source(variances)]]
    models, weights = np.empty(uniforms.shape), np.ones(len(uniforms))
    for k, spectrum in enumerate(fit.spectra):
        density = np.sum([_mixture([found[k] for found in group]) for group in groups], axis=0)
        places, factors = _draw(density if k else density.mean(axis=1, keepdims=True), uniforms[:, k])
        models[:, k] = spectrum.bounds[0] + places * np.ptp(spectrum.bounds, axis=0)
        weights *= factors
    return models, weights


class _Fit:
    """Its columns are the red noise's, the processes', pairs that stand for a source, and the residuals."""

    def __init__(self, data: PulsarData, red_bounds: Floats, highest_mode: int) -> None:
        pulsar, varied = data.pulsar, data.pulsar.varied
        assert varied is not None
        modes = max(pulsar.basis.components, 1)
        log_f, log_scales, _ = pulsar.spectrum[:modes].repeat(2, axis=0).T
        self.spectra = [Spectrum(red_bounds, log_scales, log_f), *varied.spectra]
        cycles = np.r_[1 : SLOW_MODES + 1, SLOW_MODES + 0.5 : highest_mode + 1 : 0.5]
        waves = np.exp(1j * math.tau / pulsar.basis.span * np.outer(pulsar.knots.fine, cycles)).view(float)
        parts = pulsar.red[:, : 2 * modes], varied.columns, pulsar.templates @ waves, data.values
        columns = varied.whiten(np.column_stack(parts), -1)
        self._products, self.size = columns.T @ columns, columns.shape[1] - 1
        edges = np.cumsum([0, *(len(one.log_f) for one in self.spectra)])
        *self._blocks, self._tones = np.split(np.arange(self.size), edges[1:])

    def sweep(
        self, order: Sequence[int] | Ints, variances: Floats
    ) -> tuple[dict[int, _Posterior], Floats, float]:
        """Fit these power laws in turn: their posteriors, and the variances and lnL that they end at."""
        variances, found = variances.copy(), {}
        for k in map(int, order):
            found[k] = self._posterior(k, variances)
            variances[self._blocks[k]] = found[k].likeliest
        return found, variances, float(found[k].log_likelihoods.max())

    def beside_source(self, variances: Floats) -> dict[int, _Posterior]:
        """The posteriors once the slowest modes and the loudest tones are free."""
        variances, pairs = variances.copy(), self._tones.reshape(-1, 2)
        free = FREE / self._products.diagonal()[pairs].sum(axis=1).max()
        variances[pairs[:SLOW_MODES]] = free
        for _ in range(TONES):
            left = self._left(self._tones[variances[self._tones] == 0], variances)[0]
            alone = left[:-1, -1] ** 2 / (np.abs(left.diagonal()[:-1]) + 1 / free)
            gains = alone.reshape(-1, 2).sum(axis=1)
            variances[pairs[variances[pairs[:, 0]] == 0][np.argsort(gains)[-1:]]] = free
        return self.sweep([0, *range(1, len(self.spectra)), 0], variances)[0]

    def _left(self, block: Ints, variances: Floats) -> tuple[Floats, float]:
        """The products of some columns and the residuals under all the other noise, and lnL of that alone."""
        held, block = np.setdiff1d(np.flatnonzero(variances), block), np.append(block, -1)
        scales = np.sqrt(variances[held])
        matrix = self._products[np.ix_(held, held)] * np.outer(scales, scales)
        lower = np.linalg.cholesky(matrix + np.diag(1 + JITTER * matrix.diagonal()))
        cross = self._products[np.ix_(held, block)] * scales[:, None]
        cross = scipy.linalg.solve_triangular(lower, cross, lower=True) if len(held) else cross
        left = self._products[np.ix_(block, block)] - cross.T @ cross
        return left, -left[-1, -1] / 2 - np.log(lower.diagonal()).sum()

    def _posterior(self, index: int, variances: Floats) -> _Posterior:
        spectrum, (left, without) = self.spectra[index], self._left(self._blocks[index], variances)
        low, high = spectrum.bounds
        amplitudes = np.linspace(low[0], high[0], 2 * AMPLITUDES + 1)[1::2]
        slopes, powers = np.linspace(low[1], high[1], SLOPES), np.exp(LN100 * amplitudes)[:, None]

        @functools.cache
        def gains(slope: float) -> Floats:
            roots = np.sqrt(spectrum.variances((0.0, slope)))
            strengths, axes = np.linalg.eigh(left[:-1, :-1] * np.outer(roots, roots))
            loudness = 1 + powers * np.maximum(strengths, JITTER * np.abs(strengths).max())
            fits = powers / loudness @ (roots * left[:-1, -1] @ axes) ** 2
            return (fits - np.log(loudness).sum(axis=1)) / 2

        table = without + np.array([gains(slope) for slope in slopes.tolist()])
        row, column = np.unravel_index(table.argmax(), table.shape)
        return _Posterior(table, spectrum.variances((amplitudes[column], slopes[row])))


def _mixture(posteriors: Sequence[_Posterior]) -> Floats:
    """A table that sums to 1, in which a posterior counts unless the data reject what it holds fixed."""
    tables = np.array([one.log_likelihoods for one in posteriors])
    peaks = tables.max(axis=(1, 2), keepdims=True)
    weights = np.exp((peaks - peaks.max()) / OCCAM)
    tempered = np.exp(np.multiply.outer(POWERS, np.maximum(tables - peaks, -700)))
    tempered /= tempered.sum(axis=(2, 3), keepdims=True)
    return (np.tensordot(SHARES, tempered, 1) * weights).sum(axis=0) / weights.sum()


def _draw(table: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
    """Amplitudes and slopes, as shares of their ranges, that follow a table; and 1 over their density.

    Between two slopes of the table each quantile of the amplitude moves linearly, as a ridge does.
    """
    nodes, fine = np.linspace(0, 1, len(table)), np.linspace(0, 1, 16 * len(table) + 1)[1::2]
    slopes, factors = _quantiles(np.exp(np.interp(fine, nodes, np.log(table.sum(axis=1)))), uniforms[:, 1])
    at_nodes = np.array([_quantiles(row, uniforms[:, 0]) for row in table])
    nearness = np.maximum(1 - np.abs(slopes - nodes[:, None]) / nodes[1], 0)
    amplitudes, stretches = (at_nodes * nearness[:, None]).sum(axis=0)
    return np.column_stack([amplitudes, slopes]), factors * stretches


def _quantiles(weights: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
    """Of even cells of the unit interval with these weights; and the inverse of the density there."""
    cumulative = np.append(0.0, np.cumsum(weights)) / weights.sum()
    cells = np.searchsorted(cumulative[1:-1], uniforms)
    places = np.interp(uniforms, cumulative, np.linspace(0, 1, len(cumulative)))
    return places, weights.mean() / weights[cells]
