"""The exact likelihood ratio of many sources, averaged over all that belongs to single pulsars:

    R(source, common) = prod_a <L_a(signal, noise)>_{phase, distance, noise} / <L_a(0, noise)>_noise

Noise is summed on the grid of `noise_grid`. Phase and distance are drawn, and weighted by prior over
proposal, so each factor is an unbiased estimate whatever proposed them.
"""

import copy
import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.likelihood.common_prior import CommonPosterior, CommonPrior, quieter
from hpc_cgw.likelihood.compress import ArrayData, CompressedArray, PulsarData
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.likelihood.noise_grid import Fit, NoiseGrid, Sheet
from hpc_cgw.likelihood.signals import DENSITY, Signals, templates_of
from hpc_cgw.model.distance_priors import DistancePrior
from hpc_cgw.model.waveforms import CIRCULAR, Waveform

if TYPE_CHECKING:
    from hpc_cgw.likelihood.array import ArrayLikelihood


class _Products(NamedTuple):
    red: Floats  # (knots, red coordinates)
    rest: Floats  # (knots, knots): inner products outside them


class MarginalLikelihood:
    """What does not depend on the residuals. `distances` are own pulsars'; None is the Earth term alone."""

    def __init__(
        self,
        likelihood: "ArrayLikelihood",
        distances: Sequence[DistancePrior] | None,
        highest_hz: float,
        known: Noise | None = None,
        waveform: Waveform = CIRCULAR,
    ) -> None:
        """With `known`, the noise is that one model and no average."""
        array, fitter = likelihood.array, likelihood.fitter
        self.knots, self.gather, self.distances = array.knots, likelihood.gather, distances
        self.templates = templates_of(waveform)
        self.grids = likelihood.noise_grids(highest_hz, known)
        self.varies = likelihood.varied_processes if known is None else 0
        bounds = fitter.common_bounds
        if known is not None:
            bounds = None if known.common is None or bounds is None else np.array([known.common] * 2)
        self.common = CommonPrior(bounds, functools.partial(self._onset, array), array.catalog.span)
        self.products = functools.cache(self._products)

    def signals(self, array: CompressedArray, sources: Floats) -> Signals:
        """Sources (any, parameters) that outlive the data, as the pulsars of `array` see them."""
        return self.templates.signals(array, sources, self.distances is not None)

    def without_common(self) -> "MarginalLikelihood":
        """The same model with no common process."""
        other = copy.copy(self)
        other.common = CommonPrior(None, lambda _: 0.0, 2 * self.knots.half_span)
        return other

    def dimmed(self, share: float) -> "MarginalLikelihood":
        """The same model, in which each pulsar has this share of the common process's power."""
        other = copy.copy(self)
        other.common = self.common.dimmed(share)
        return other

    def _onset(self, array: CompressedArray, slope: float) -> float:
        powers = [
            (one.basis.variances(np.array([-200.0, 0.0]), (0.0, slope)) * one.gram.diagonal()).max()
            for one in array.pulsars
        ]
        return -math.log10(max(self.gather(np.array(powers)).max(), 1e-100)) / 2

    def _products(self, own: int, level: int) -> _Products:
        grid = self.grids[own]
        white = grid.pulsar.templates @ self.knots.to_fine(level)
        red = grid.red_axes.T @ white
        rest = white - grid.red_axes @ red
        return _Products(np.ascontiguousarray(red.T), rest.T @ rest)


class MarginalPulsar:
    """One pulsar's residuals, split into red coordinates and the rest."""

    def __init__(self, model: MarginalLikelihood, own: int, data: PulsarData, grid: NoiseGrid) -> None:
        self._model, self._own, self.grid = model, own, grid
        self.values, self.red = data.values, data.values @ self.grid.red_axes
        self.dual = (data.values - self.grid.red_axes @ self.red) @ data.pulsar.templates  # at the fine knots
        self._nulls: dict[int, Fit] = {}

    def sheet(self, anchor: int) -> Sheet:
        """The noise grid at one of the common process's anchors."""
        return self.grid.sheet(self._model.common.law(anchor), self._null(anchor).depths)

    def log_posterior(self, anchor: int) -> Floats:
        """H0's, on that sheet."""
        return self._null(anchor).log_posterior

    def log_null(self, anchor: int) -> float:
        """ln of H0's evidence."""
        return self._null(anchor).log_evidence

    def _null(self, anchor: int) -> Fit:
        if anchor not in self._nulls:
            sharp = self._model.common.has_quieter(anchor) and self._null(quieter(anchor)).sharp
            self._nulls[anchor] = self.grid.fit(self._model.common.law(anchor), self.red, sharp)
        return self._nulls[anchor]

    def subtract(self, rows: Floats, levels: Ints, draws: Floats) -> tuple[Floats, Floats]:
        """What each signal and draw leaves in the red coordinates, and the lnL that it gains outside them."""
        left, gains = np.empty((*draws.shape[:2], len(self.red))), np.empty(draws.shape[:2])
        for level in np.unique(levels).tolist():
            chosen = levels == level
            values = self._model.templates.delays(self._model.knots, level, rows[chosen], draws[chosen])
            values = values.reshape(-1, draws.shape[1], values.shape[1])
            left[chosen], gains[chosen] = self.remove(values, level)
        return left, gains

    def remove(self, delays: Floats, level: int) -> tuple[Floats, Floats]:
        """As `subtract`, for residuals (s) of shape (signals, draws, a level's knots)."""
        values, products = delays.reshape(-1, delays.shape[2]), self._model.products(self._own, level)
        pull = self.dual @ self._model.knots.to_fine(level) - 0.5 * values @ products.rest
        left, gains = self.red - values @ products.red, np.einsum("ij,ij->i", pull, values)
        return left.reshape(*delays.shape[:2], -1), gains.reshape(delays.shape[:2])

    def log_ratios(self, rows: Floats, levels: Ints, draws: Floats, anchors: Ints, weights: Floats) -> Floats:
        """(signals, draws): ln of each draw's estimate of this pulsar's factor."""
        left, gains = self.subtract(rows, levels, draws)
        return self.average(left, gains, anchors, weights) - np.log(draws[..., DENSITY])

    def average(self, left: Floats, gains: Floats, anchors: Ints, weights: Floats) -> Floats:
        """(signals, draws): ln of the likelihood ratio averaged over noise, from what `subtract` gives."""
        values, left = gains.copy(), self.grid.see(left)
        for anchor in np.unique(anchors).tolist():
            shares = (weights * (anchors == anchor)).sum(axis=1)
            chosen = np.flatnonzero(shares)
            null = self.log_null(anchor)
            means = self.sheet(anchor).log_mean(left[chosen].reshape(-1, *left.shape[2:]), null) - null
            values[chosen] += shares[chosen, None] * means.reshape(len(chosen), left.shape[1])
        return values

    def likeliest(self, left: Floats, anchor: int) -> tuple[int, int]:
        """The slope and amplitude, on the anchor's sheet, of a typical model given these red coordinates."""
        sheet = self.sheet(anchor)
        terms = sheet.log_terms(left).ravel()
        weights, levels = np.exp(terms - terms.max()), sheet.levels.reshape(len(terms), -1)
        gaps = ((levels - weights @ levels / weights.sum()) ** 2).sum(axis=1)
        return divmod(int(np.where(weights > 0.01, gaps, np.inf).argmin()), sheet.powers.shape[1])


class MarginalData:
    """One data set. Its methods are collective."""

    def __init__(self, model: MarginalLikelihood, data: ArrayData, like: ArrayData | None = None) -> None:
        """It takes the noise grids that suit these data, or others that are `like` them."""
        self.model, self.residuals = model, data
        self.pulsars = [
            MarginalPulsar(model, own, residuals, model.grids[own].suited((like or data)[own]))
            for own, residuals in enumerate(data)
        ]
        self.log_null = functools.cache(self._log_null)  # ln of H0's evidence, at an anchor

    @functools.cached_property
    def common(self) -> CommonPosterior:
        """What H0 makes of the common process."""
        return CommonPosterior(self.model.common, self.log_null)

    def _log_null(self, anchor: int) -> float:
        return float(self.model.gather(np.array([pulsar.log_null(anchor) for pulsar in self.pulsars])).sum())
