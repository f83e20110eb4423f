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


class Pools(NamedTuple):
    """The models that each chosen one stands for. Several pulsars' may be stacked."""

    attention: Floats  # (anchors, models): that of each pool
    logs: Floats  # (anchors, models, signals): ln of each signal's part of that at the chosen model
    shares: Floats  # (anchors, signals): of all the attention

    def log_weights(self) -> Floats:
        """(anchors, models); each row sums to 1.

        A pool's weight starts as its attention, times H0's weight over the attention at its chosen model. Its
        members differ, so the weights are then scaled until each signal has about the whole sheet's evidence.
        """
        shares = np.insert(self.shares, 0, NULL_SHARE, axis=-1)[..., None, :]
        logs = np.insert(self.logs, 0, np.log(NULL_SHARE), axis=-1)
        tops = logs.max(axis=-1, keepdims=True)
        terms = np.exp(np.maximum(logs - tops, -60))
        weights = self.attention[..., None] / terms.sum(axis=-1, keepdims=True)
        for _ in range(RESCALINGS):
            parts = terms * (weights + 1e-30)
            sums = parts.sum(axis=-2, keepdims=True)
            parts *= shares / sums
            misses = np.clip(np.log(shares / sums), -2, 2)
            weights *= np.exp(
                (parts * misses).sum(axis=-1, keepdims=True) / parts.sum(axis=-1, keepdims=True)
            )
        logs = np.where(self.attention > 0, np.log(weights[..., 0] + 1e-300) - tops[..., 0], IMPOSSIBLE)
        return logs - np.logaddexp.reduce(logs, axis=-1, keepdims=True)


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
) -> tuple[Floats, Pools]:
    """Whiteners (models, n, n), from the `likely` anchors, which have these shares of the attention."""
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
    logs = np.array([gains + one.scales for one in attention.values()])
    return whiteners, Pools(pooled, logs, np.array([one.shares for one in attention.values()]))


def _levels(sheet: Sheet) -> Floats:
    return sheet.levels.reshape(-1, sheet.levels.shape[2])


class _FirstTone(NamedTuple):
    """Each tone alone, under the models of one sheet."""

    kept: Floats  # as `Sheet.weigh` takes it
    red: Floats  # the tones' projections
    fits: Floats  # their products with the residuals
    norms: Floats
    gains: Floats


class ToneAttention:
    """For circular sources: each tone, alone or once the best one at the `quietest` anchor is taken out."""

    def __init__(self, pulsar: MarginalPulsar, tones: Tones, quietest: int) -> None:
        self._pulsar, self._tones, self._pulls = pulsar, tones, tones.values @ pulsar.dual
        self._quietest, self._alone = quietest, (alone := self._first_tone(quietest))
        best = (alone.gains + pulsar.log_posterior(quietest)[:, : alone.gains.shape[2]]).argmax()
        tone, slope, amplitude = np.unravel_index(best, alone.gains.shape)
        both = tone + np.array([0, len(alone.gains)])
        sizes = alone.fits[slope, both, amplitude] / alone.norms[slope, both, amplitude]
        self._lefts = np.array([pulsar.red, pulsar.red - tones.red[:, both] @ sizes])
        self._later_pulls = self._pulls - sizes @ tones.rest[both]
        self._outside = float(sizes @ (self._pulls + self._later_pulls)[both]) / 2  # the lnL gained there

    def __call__(self, anchor: int) -> Attention:
        sheet, alone = self._pulsar.sheet(anchor), self._alone
        alone = alone if anchor == self._quietest else self._first_tone(anchor)
        lefts = sheet.project(self._lefts)
        fits = sheet.weigh(alone.red * lefts[:, 1:], alone.kept) + np.float32(self._later_pulls[:, None])
        squares = sheet.weigh(lefts**2, alone.kept)
        second = _gains(fits, alone.norms) + (self._outside + (squares[:, 0] - squares[:, 1]) / 2)
        return _mixture(self._pulsar.log_posterior(anchor), np.concatenate([alone.gains, second]), FAVOURING)

    def _first_tone(self, anchor: int) -> _FirstTone:
        sheet = self._pulsar.sheet(anchor)
        kept = sheet.kept(allowed_amplitudes(self._pulsar.log_posterior(anchor)))
        red, data = np.split(sheet.project(np.vstack([self._tones.red.T, self._pulsar.red])), [-1], axis=1)
        fits = sheet.weigh(red * data, kept) + np.float32(self._pulls[:, None])
        norms = sheet.weigh(red**2, kept) + self._tones.rest.diagonal()[:, None]
        return _FirstTone(kept, red, fits, norms, _gains(fits, norms))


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
