"""Reduce one pulsar's noise grid to a few weighted models, which steer the sampler.

Models matter if H0 likes them, or if they are likely once one or two free tones are taken out: a signal
inflates the noise that H0 sees. They are pooled where their noise levels agree.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.kernels.attention import representatives
from hpc_cgw.kernels.lanes import SINGLES
from hpc_cgw.likelihood.common_prior import CommonPosterior
from hpc_cgw.likelihood.marginal import MarginalPulsar
from hpc_cgw.likelihood.noise_grid import Sheet, allowed_amplitudes

NULL_SHARE = 0.3  # of the attention; the tones share the rest
NEGLIGIBLE = 1e-6  # of the most attention
MOST_ANCHORS = 24  # of the common process, among which a pulsar's noise models are shared
RESCALINGS = 5  # of the chosen models' weights
FAVOURING = 0.5  # power of a tone's likelihood, by which half of the tones' attention is shared out
IMPOSSIBLE = -1e20  # ln weight


class Tones(NamedTuple):
    """Trial sinusoids, two orthogonal phases each: all the first phases, then all the second."""

    values: Floats  # (2 tones, fine knots)
    red: Floats  # (red coordinates, 2 tones)
    rest: Floats  # (2 tones, 2 tones): products outside the red coordinates


class NoiseModels(NamedTuple):
    """Those that were chosen."""

    whiteners: Floats  # (models, n, n)
    log_weights: Floats  # (anchors, models); each row sums to 1


class Attention(NamedTuple):
    """A mixture of one sheet's posteriors: under H0, and with each of some signals taken out."""

    weights: Floats  # of each model
    gains: Floats  # (signals, slopes, the first few amplitudes): lnL that a signal adds
    scales: Floats  # (signals): ln of its share of the mixture, over its evidence ratio
    shares: Floats  # (signals): those shares

    def gains_of(self, slope: int, amplitude: int) -> Floats:
        allowed = amplitude < self.gains.shape[2]
        return self.gains[:, slope, amplitude] if allowed else np.full(len(self.gains), IMPOSSIBLE)


def choose_models(
    pulsar: MarginalPulsar, attend: Callable[[int], Attention], likely: dict[int, float], count: int = SINGLES
) -> NoiseModels:
    """Choose from the sheets at the `likely` anchors, which have these shares of the attention."""
    sheets = {anchor: pulsar.sheet(anchor) for anchor in likely}
    attention = {anchor: attend(anchor) for anchor in likely}
    parts = {anchor: share * attention[anchor].weights for anchor, share in likely.items()}
    floor = NEGLIGIBLE * max(part.max() for part in parts.values())
    places = [(anchor, np.flatnonzero(part > floor)) for anchor, part in parts.items()]
    owners = np.concatenate([np.full(len(kept), anchor) for anchor, kept in places])
    indices = np.concatenate([kept for _, kept in places])
    levels = np.concatenate([_levels(sheets[anchor])[kept] for anchor, kept in places]).astype(float)
    weights = np.concatenate([parts[anchor][kept] for anchor, kept in places]).astype(float)
    chosen = np.zeros(count, dtype=np.int64)
    representatives(levels, weights**0.8, chosen)
    centres = levels[chosen].astype(np.float32)
    picks = [
        (anchor, divmod(index, sheets[anchor].powers.shape[1]))
        for anchor, index in zip(owners[chosen].tolist(), indices[chosen].tolist(), strict=True)
    ]
    gains = np.array([attention[anchor].gains_of(*place) for anchor, place in picks], dtype=float)
    pooled = np.empty((len(likely), count))
    for row, anchor in zip(pooled, likely, strict=True):
        nearness = _levels(sheets[anchor]) @ centres.T
        nearest = np.subtract(0.5 * (centres**2).sum(axis=1), nearness, out=nearness).argmin(axis=1)
        row[:] = np.bincount(nearest, attention[anchor].weights, count)
    whiteners = np.array([sheets[anchor].whitener(*place) for anchor, place in picks])
    return NoiseModels(whiteners, _weigh(pooled, gains, list(attention.values())))


def _weigh(pooled: Floats, gains: Floats, attention: list[Attention]) -> Floats:
    """`NoiseModels.log_weights`, from the models' `pooled` attention and their `gains`, (models, signals).

    A pool's weight starts as its attention, times H0's weight over the attention at its chosen model. Its
    members differ, so the weights are then scaled until each signal has about the whole sheet's evidence.
    """
    shares = np.array([np.append(one.shares, NULL_SHARE) for one in attention])[:, None]
    logs = np.array([np.pad(gains + one.scales, ((0, 0), (0, 1))) for one in attention])
    logs[..., -1] = np.log(NULL_SHARE)
    tops = logs.max(axis=2, keepdims=True)
    terms = np.exp(np.maximum(logs - tops, -60))
    weights = pooled[..., None] / terms.sum(axis=2, keepdims=True)
    for _ in range(RESCALINGS):
        parts = terms * (weights + 1e-30)
        sums = parts.sum(axis=1, keepdims=True)
        parts *= shares / sums
        misses = np.clip(np.log(shares / sums), -2, 2)
        weights *= np.exp((parts * misses).sum(axis=2, keepdims=True) / parts.sum(axis=2, keepdims=True))
    logs = np.where(pooled > 0, np.log(weights[..., 0] + 1e-300) - tops[..., 0], IMPOSSIBLE)
    return logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)


def _levels(sheet: Sheet) -> Floats:
    return sheet.levels.reshape(-1, sheet.levels.shape[2])


class ToneAttention:
    """For circular sources: each tone, alone or once the best one at the `quietest` anchor is taken out."""

    def __init__(self, pulsar: MarginalPulsar, tones: Tones, quietest: int) -> None:
        self._pulsar, self._tones, pulls = pulsar, tones, tones.values @ pulsar.dual
        fits, norms = self._products(quietest, pulsar.red[None], pulls[None])[:2]
        gains = _gains(fits[0], norms)
        best = (gains + pulsar.log_posterior(quietest)[:, : gains.shape[2]]).argmax()
        tone, slope, amplitude = np.unravel_index(best, gains.shape)
        both = tone + np.array([0, len(gains)])
        sizes = fits[0, slope, both, amplitude] / norms[slope, both, amplitude]
        self._lefts = np.array([pulsar.red, pulsar.red - tones.red[:, both] @ sizes])
        self._pulls = np.array([pulls, pulls - sizes @ tones.rest[both]])
        self._outside = float(sizes @ self._pulls[:, both].mean(axis=0))  # the lnL that it gains there

    def __call__(self, anchor: int) -> Attention:
        (first, second), norms, squares = self._products(anchor, self._lefts, self._pulls)
        taken = self._outside + (squares[:, 0] - squares[:, 1]) / 2
        gains = np.concatenate([_gains(first, norms), _gains(second, norms) + taken])
        return _mixture(self._pulsar.log_posterior(anchor), gains, FAVOURING)

    def _products(self, anchor: int, lefts: Floats, pulls: Floats) -> tuple[Floats, Floats, Floats]:
        """Under each model: of the tones with each of the `lefts` and with themselves; and the lefts' own."""
        sheet, count = self._pulsar.sheet(anchor), len(self._tones.rest)
        kept = sheet.kept(allowed_amplitudes(self._pulsar.log_posterior(anchor)))
        red = sheet.project(np.vstack([self._tones.red.T, lefts]))
        fits = sheet.weigh(red[:, :count] * red[:, count:, None].swapaxes(0, 1), kept)
        fits += pulls[:, None, :, None].astype(np.float32)
        squares = sheet.weigh(np.square(red, out=red), kept)
        return fits, squares[:, :count] + self._tones.rest.diagonal()[:, None], squares[:, count:]


def _gains(fits: Floats, norms: Floats) -> Floats:
    """(tones, slopes, amplitudes): lnL of each, with its two phases fitted."""
    halves = (fits * fits / norms).swapaxes(0, 1)
    return (halves[: len(halves) // 2] + halves[len(halves) // 2 :]) / 2


def leftover_attention(pulsar: MarginalPulsar, lefts: Floats, anchor: int) -> Attention:
    """For signals that leave these rows in the red coordinates."""
    sheet, whole = pulsar.sheet(anchor), pulsar.log_posterior(anchor)
    gains = (sheet.log_tables(lefts).swapaxes(0, 1) - sheet.log_terms(pulsar.red))[
        ..., : allowed_amplitudes(whole)
    ]
    return _mixture(whole, gains, 0.0)


def _mixture(whole: Floats, gains: Floats, favouring: float) -> Attention:
    count, slopes, allowed = gains.shape
    posteriors = gains.reshape(count, -1) + whole[:, :allowed].ravel()
    peaks = posteriors.max(axis=1)
    posteriors -= peaks[:, None]
    np.exp(np.maximum(posteriors, -40, out=posteriors), out=posteriors)
    favoured = np.exp(favouring * (peaks - peaks.max()))
    shares = (1 - NULL_SHARE) * (0.5 / len(peaks) + 0.5 * favoured / favoured.sum())
    scales = shares / posteriors.sum(axis=1)
    weights = NULL_SHARE * np.exp(np.maximum(whole, -40))
    weights[:, :allowed] += (scales @ posteriors).reshape(slopes, -1)
    return Attention(weights.ravel(), gains, np.log(scales) - peaks, shares)


class Anchors:
    """The spectra of the common process from which one data set's models are chosen."""

    def __init__(self, common: CommonPosterior) -> None:
        anchors, self._shares = common.prior.stencil(common.laws, order=2)
        self.likely, self.typical = common.likely_anchors(MOST_ANCHORS), int(common.log_ratios.argmax())
        self._slots = common.prior.closest(anchors, list(self.likely))

    def by_cell(self, log_weights: Floats) -> Floats:
        """The models' ln weights in each cell of the common process, from those at the `likely` anchors."""
        terms = log_weights[self._slots] + np.log(np.maximum(self._shares, 1e-30))[..., None]
        return np.maximum(np.logaddexp.reduce(terms, axis=1), IMPOSSIBLE).astype(np.float32)
