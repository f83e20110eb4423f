"""Average over each pulsar's red noise, given what a signal leaves; and draw it in the same pass."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.correlated import sum_and_draw
from hpc_cgw.kernels.lanes import SINGLES, padded
from hpc_cgw.likelihood.marginal import MarginalData, MarginalPulsar
from hpc_cgw.likelihood.noise_grid import IGNORED, ROWS_AT_ONCE, Sheet


class Remainder(NamedTuple):
    """Of one pulsar's data, for each signal and each draw of its distance and phase."""

    left: Floats  # (signals, draws, red coordinates)
    log_weights: Floats  # (signals, draws): the lnL gained outside those, less ln of the draw's density


class Drawn(NamedTuple):
    """For each signal."""

    terms: Floats  # ln of the pulsar's factor of the uncorrelated ratio, as in `mean_terms`
    left: Floats  # of one draw, chosen by its weight
    red: Floats  # log10_A and gamma, given that


def mean_terms(data: MarginalData, remainders: Iterable[Remainder], laws: Floats) -> Floats:
    """(pulsars, signals): ln of each factor of the uncorrelated R, at these common processes. Collective."""
    stencil, own = data.model.common.stencil(laws), []
    for pulsar, remainder in zip(data.pulsars, remainders, strict=True):
        peaks = (values := pulsar.average(*remainder, *stencil)).max(axis=1)
        own.append(peaks + np.log(np.exp(values - peaks[:, None]).mean(axis=1)))
    return data.model.gather(np.reshape(own, (-1, len(laws))))


def pick_anchors(anchors: Ints, shares: Floats, uniforms: Floats) -> Ints:
    """The one of each row of a linear stencil that lies at this quantile."""
    return anchors[np.arange(len(anchors)), _quantiles(shares, uniforms)]


def draw_noise(
    pulsar: MarginalPulsar, left: Floats, anchors: Ints, uniforms: Floats
) -> tuple[Floats, Floats]:
    """For each row at its anchor: ln of the mean likelihood, and the noise at these quantiles."""
    means, red = np.empty(len(left)), np.empty((len(left), pulsar.grid.law_size))
    for anchor in np.unique(anchors).tolist():
        rows, sheet = np.flatnonzero(anchors == anchor), pulsar.sheet(anchor)
        bounds = sheet.log_weights.max(axis=0)  # as in `Sheet.log_mean`, most rows need no loud noise
        last = np.flatnonzero(bounds >= pulsar.log_null(anchor) - 2 * IGNORED).max(initial=0)
        for count in (padded(1 + int(last), SINGLES), len(bounds)):
            for some in (rows[at : at + ROWS_AT_ONCE] for at in range(0, len(rows), ROWS_AT_ONCE)):
                means[some], red[some] = _sum_and_draw(sheet, count, left[some], uniforms[some])
            rows = rows[means[rows] < bounds[count:].max(initial=-np.inf) + IGNORED]
    return means, red


def _sum_and_draw(sheet: Sheet, amplitudes: int, left: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
    sums, cells = np.empty(len(left)), np.empty((len(left), 2), dtype=np.int64)
    sum_and_draw(sheet.chi_squared(left, sheet.kept(amplitudes)), sheet.log_weights, uniforms, sums, cells)
    return sums, sheet.laws[cells[:, 0], cells[:, 1]]


def draw_null_noise(pulsar: MarginalPulsar, anchors: Ints, uniforms: Floats) -> Floats:
    """The noise of `draw_noise` where nothing is taken from the data, so that one table serves every row."""
    red = np.empty((len(anchors), pulsar.grid.law_size))
    for anchor in np.unique(anchors).tolist():
        rows, weights = anchors == anchor, np.exp(pulsar.log_posterior(anchor).astype(float))
        slopes = _quantiles(weights.sum(axis=1)[None], uniforms[rows, 0])
        red[rows] = pulsar.sheet(anchor).laws[slopes, _quantiles(weights[slopes], uniforms[rows, 1])]
    return red


def _quantiles(weights: Floats, uniforms: Floats) -> Ints:
    cumulative = np.cumsum(weights, axis=1)
    return (cumulative[:, :-1] < (uniforms * cumulative[:, -1])[:, None]).sum(axis=1)


def weigh_and_draw(
    pulsar: MarginalPulsar,
    remainder: Remainder,
    stencil: tuple[Ints, Floats],
    picked: Ints,
    uniforms: Floats,
    gumbels: Floats,
) -> Drawn:
    """Each signal's noise is drawn at its `picked` anchor. `gumbels` choose among its draws."""
    (count, draws, size), (anchors, weights) = remainder.left.shape, stencil
    left, picked = remainder.left.reshape(-1, size), picked.repeat(draws)
    seen = pulsar.grid.see(left)
    means, red = draw_noise(pulsar, seen, picked, uniforms.repeat(draws, axis=0))
    values: Floats = remainder.log_weights.flatten()
    for anchor in np.unique(anchors).tolist():
        shares, null = (weights * (anchors == anchor)).sum(axis=1).repeat(draws), pulsar.log_null(anchor)
        own, missing = means.copy(), (shares != 0) & (picked != anchor)
        if missing.any():
            own[missing] = pulsar.sheet(anchor).log_mean(seen[missing], null)
        values += shares * (own - null)
    values = values.reshape(count, draws)
    chosen = np.arange(count) * draws + (values + gumbels).argmax(axis=1)
    return Drawn(np.logaddexp.reduce(values, axis=1) - np.log(draws), left[chosen], red[chosen])
