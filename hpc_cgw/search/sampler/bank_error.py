"""The Monte Carlo error that the pulsars' banks of noise models leave in a ratio of two evidences.

A bank is drawn in blocks, each of which is a bank in itself. A block moves ln of the ratio by its share of
the first posterior less its share of the second, so the scatter of that difference gives the variance.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.likelihood.marginal import MarginalData, MarginalPulsar
from hpc_cgw.likelihood.noise_bank import BLOCKS, Bank
from hpc_cgw.search.sampler.exact import VARIED_AT_ONCE, Exact
from hpc_cgw.search.sampler.noise_draws import Remainder
from hpc_cgw.search.sampler.prior import LAW
from hpc_cgw.weights import resample

PICKS = (96, 16)  # of the samples: in all, and of each part at least


def bank_variances(exact: Exact, parts: Sequence[Samples]) -> Floats:
    """(parts, pulsars): what each bank adds to the variance of ln of each part's total. Collective."""
    if not exact.prepared.data.model.varies:
        return np.zeros((len(parts), exact.array.size))
    return np.nan_to_num(variance(block_shares(exact, parts) - null_shares(exact.prepared.data)))


def ratio_variances(exact: Exact, pairs: Sequence[tuple[Samples, Samples]]) -> Floats:
    """What all banks add to the variance of ln of each pair's ratio of totals. Collective."""
    shares = block_shares(exact, [one for pair in pairs for one in pair])
    return np.nan_to_num(variance(shares[::2] - shares[1::2])).sum(axis=1)


def variance(differences: Floats) -> Floats:
    """From differences of shares, along the last axis."""
    return BLOCKS * differences.var(axis=-1, ddof=1)


def null_shares(data: MarginalData) -> Floats:
    """(pulsars, BLOCKS): of H0's posterior; zeros for a pulsar without a bank. Collective."""
    common, own = data.common, np.zeros((len(data.pulsars), BLOCKS))
    laws = common.laws[resample(np.exp(common.log_ratios) / len(common.laws), PICKS[0], 0.5)]
    anchors, weights = common.prior.stencil(laws, order=2)
    masses = np.bincount(anchors.ravel(), weights.ravel() / len(laws))
    for out, pulsar in zip(own, data.pulsars, strict=True):
        if isinstance(bank := pulsar.grid, Bank):
            shares = [masses[at] * np.exp(pulsar.log_posterior(at)) for at in np.flatnonzero(masses).tolist()]
            out[:] = np.bincount(bank.blocks, np.hstack(shares).sum(axis=1))
    return data.model.gather(own)


def block_shares(exact: Exact, parts: Sequence[Samples]) -> Floats:
    """(parts, pulsars, BLOCKS): the same of each part's posterior, or NaN if it is empty. Collective."""
    data, found = exact.prepared.data, np.full((len(parts), exact.array.size, BLOCKS), np.nan)
    if not (held := [k for k, one in enumerate(parts) if np.isfinite(one.log_weights).any()]):
        return found
    count = max(PICKS[0] // len(held), PICKS[1])
    if len(held) > (most := VARIED_AT_ONCE // count):
        return np.concatenate(
            [block_shares(exact, parts[at : at + most]) for at in range(0, len(parts), most)]
        )
    points = np.vstack([parts[k].points[resample(parts[k].shares, count, 0.5)] for k in held])
    found[held] = drawn_shares(data, exact.remainders(points), points[:, LAW], len(held))
    return found


def drawn_shares(data: MarginalData, remainders: Iterable[Remainder], laws: Floats, parts: int = 1) -> Floats:
    """The same, from what equally many draws of each part leave in each own pulsar. Collective."""
    stencil, own = data.model.common.stencil(laws, order=2), np.zeros((len(data.pulsars), parts, BLOCKS))
    for out, pulsar, remainder in zip(own, data.pulsars, remainders, strict=True):
        if isinstance(bank := pulsar.grid, Bank):
            shares = _shares(pulsar, remainder, *stencil).reshape(parts, -1, len(bank.blocks)).mean(axis=1)
            out[:] = shares @ np.eye(BLOCKS)[bank.blocks]
    return data.model.gather(own).swapaxes(0, 1)


def _shares(pulsar: MarginalPulsar, remainder: Remainder, anchors: Ints, weights: Floats) -> Floats:
    """(signals, models): the posterior of a bank's models."""
    seen = pulsar.grid.see(remainder.left)
    shares, log_weights = np.zeros(seen.shape[:3:2]), remainder.log_weights
    for anchor in np.unique(anchors).tolist():
        rows = np.flatnonzero(own := (weights * (anchors == anchor)).sum(axis=1))
        terms = pulsar.sheet(anchor).log_tables(seen[rows].reshape(-1, *seen.shape[2:]))
        terms += (log_weights[rows] - log_weights[rows, :1]).reshape(-1, 1)
        terms = terms.reshape(len(terms), len(rows), seen.shape[1] * terms.shape[2])
        chances = np.exp(np.maximum(terms - terms.max(axis=(0, 2), keepdims=True), -60)).sum(axis=2)
        shares[rows] += (chances / chances.sum(axis=0) * own[rows]).T
    return shares
