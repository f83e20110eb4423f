"""Reduce one pulsar's noise grid to a few weighted models, which steer the sampler.

Models matter if H0 likes them, or if they are likely once one or two free tones are taken out: a signal
inflates the noise that H0 sees. They are pooled where their noise levels agree.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.attention import representatives, tone_gains
from hpc_cgw.kernels.lanes import SINGLES
from hpc_cgw.likelihood.common_prior import CommonPosterior
from hpc_cgw.likelihood.marginal import MarginalPulsar
from hpc_cgw.likelihood.noise_grid import Sheet, allowed_amplitudes

NULL_SHARE = 0.3  # of the attention; the tones share the rest
NEGLIGIBLE = 1e-6  # of the most attention
MOST_ANCHORS = 24  # of the common process, among which a pulsar's noise models are shared
APART = 0.7  # ln of the noise in a mode, by which two anchors must differ for a pulsar to need both
IMPOSSIBLE = -1e20  # ln weight


class Tones(NamedTuple):
    """Trial sinusoids, two orthogonal phases each: all the first phases, then all the second."""

    values: Floats  # (2 tones, fine knots)
    red: Floats  # (red coordinates, 2 tones)
    rest: Floats  # squared norm outside the red coordinates
    below: Ints  # for each tone, how many lie well below it


class NoiseModels(NamedTuple):
    """Those that were chosen."""

    whiteners: Floats  # (models, n, n)
    log_weights: Floats  # (anchors, models); each row sums to 1


class Attention(NamedTuple):
    """A mixture of one sheet's posteriors: under H0, and with each of some signals taken out."""

    weights: Floats  # of each model
    gains: Floats  # (signals, slopes, the first few amplitudes): lnL that a signal adds
    scales: Floats  # (signals): ln of its share of the mixture, over its evidence ratio

    def gains_of(self, slope: int, amplitude: int) -> Floats:
        allowed = amplitude < self.gains.shape[2]
        return self.gains[:, slope, amplitude] if allowed else np.full(len(self.gains), IMPOSSIBLE)


def choose_models(
    pulsar: MarginalPulsar, attend: Callable[[int], Attention], likely: dict[int, float], count: int = SINGLES
) -> NoiseModels:
    """Choose from the sheets at the `likely` anchors, which have these shares of the attention."""
    rows, likely = _distinct(pulsar, likely)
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
    log_weights = np.empty((len(likely), count))
    for row, anchor in zip(log_weights, likely, strict=True):
        nearness = _levels(sheets[anchor]) @ centres.T
        nearest = np.subtract(0.5 * (centres**2).sum(axis=1), nearness, out=nearness).argmin(axis=1)
        pooled = np.bincount(nearest, attention[anchor].weights, count)
        # A pool's weight is its attention, times H0's weight over the attention at its chosen model.
        favour = np.logaddexp.reduce(gains + attention[anchor].scales, axis=1, initial=np.log(NULL_SHARE))
        row[:] = np.where(pooled > 0, np.log(pooled + 1e-300) - favour, IMPOSSIBLE)
    return NoiseModels(
        np.array([sheets[anchor].whitener(*place) for anchor, place in picks]),
        (log_weights - np.logaddexp.reduce(log_weights, axis=1, keepdims=True))[rows],
    )


def _distinct(pulsar: MarginalPulsar, likely: dict[int, float]) -> tuple[Ints, dict[int, float]]:
    """Which stands for each anchor; and those that the pulsar can tell apart, with their summed shares."""
    anchors, shares = np.array(list(likely)), np.array(list(likely.values()))
    order = np.argsort(-shares, kind="stable")
    levels = np.rint([pulsar.common_levels(anchor) / APART for anchor in anchors[order].tolist()])
    _, firsts, groups = np.unique(levels, axis=0, return_index=True, return_inverse=True)
    rows = groups[np.argsort(order)]
    return rows, dict(zip(anchors[order[firsts]].tolist(), np.bincount(rows, shares).tolist(), strict=True))


def _levels(sheet: Sheet) -> Floats:
    return sheet.levels.reshape(-1, sheet.levels.shape[2])


def tone_attention(pulsar: MarginalPulsar, tones: Tones, anchor: int) -> Attention:
    """For circular sources: each tone, alone or with a lower one."""
    sheet = pulsar.sheet(anchor)
    count, slopes = len(tones.below), len(sheet.axes)
    whole = pulsar.log_posterior(anchor)
    allowed = allowed_amplitudes(whole)
    kept = sheet.kept(allowed)
    red = sheet.project(np.vstack([tones.red.T, pulsar.red]))
    fits, norms = (sheet.weigh(red[:, :-1] * other, kept) for other in (red[:, -1:], red[:, :-1]))
    gains = np.empty((2 * count, slopes, allowed), dtype=np.float32)
    tone_gains(fits, norms, (tones.values @ pulsar.dual).astype(np.float32), tones.rest, tones.below, gains)
    return _mixture(whole, gains)


def leftover_attention(pulsar: MarginalPulsar, lefts: Floats, anchor: int) -> Attention:
    """For signals that leave these rows in the red coordinates."""
    sheet, whole = pulsar.sheet(anchor), pulsar.log_posterior(anchor)
    gains = (sheet.log_tables(lefts).swapaxes(0, 1) - sheet.log_terms(pulsar.red))[
        ..., : allowed_amplitudes(whole)
    ]
    return _mixture(whole, gains - (gains + whole[:, : gains.shape[2]]).max(axis=(1, 2), keepdims=True))


def _mixture(whole: Floats, gains: Floats) -> Attention:
    count, slopes, allowed = gains.shape
    posteriors = gains.reshape(count, -1) + whole[:, :allowed].ravel()
    peaks = posteriors.max(axis=1)
    posteriors -= peaks[:, None]
    np.exp(np.maximum(posteriors, -40, out=posteriors), out=posteriors)
    favoured = np.exp(0.5 * (peaks - peaks.max()))
    shares = (1 - NULL_SHARE) * (0.5 / len(peaks) + 0.5 * favoured / favoured.sum()) / posteriors.sum(axis=1)
    weights = NULL_SHARE * np.exp(np.maximum(whole, -40))
    weights[:, :allowed] += (shares @ posteriors).reshape(slopes, -1)
    return Attention(weights.ravel(), gains, np.log(shares) - peaks)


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
