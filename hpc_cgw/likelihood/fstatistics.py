"""Fp and Fe for monochromatic sources under a fixed covariance.

On noise of that covariance, 2 Fp is chi-squared with two degrees of freedom a pulsar, and 2 Fe at one
frequency and position with four.
"""

import math

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.likelihood.plain import PlainPulsar
from hpc_cgw.model.waveform import antenna_pattern

ABSORBED = 1e-17  # share of its power below which a template is gone
UNSEEN = 1e-12  # share of the largest eigenvalue below which a direction carries rounding only


def frequency_grid(low: float, high: float, span: float) -> Floats:
    """The multiples of 1 / span (s) from `low` to `high` (Hz), or the range's middle if there is none."""
    bins = np.arange(max(math.ceil(low * span - 1e-9), 1), math.floor(high * span + 1e-9) + 1)
    return bins / span if len(bins) else np.array([(low + high) / 2])


def sinusoids(times: Floats, frequencies: Floats) -> Floats:
    """Columns of cosine and sine, interleaved, at times (s) and frequencies (Hz)."""
    phases = math.tau * np.outer(times, frequencies)
    return np.stack([np.cos(phases), np.sin(phases)], axis=-1).reshape(len(times), -1)


def products(pulsar: PlainPulsar, weight: float, columns: Floats) -> Floats:
    """(frequencies, 3, 2): the `sinusoids` against each other, then against the residuals.

    `weight` is the TOAs' summed inverse variance (s^-2). A sinusoid that the timing model absorbs whole, such
    as the annual one, leaves only rounding, which must not be fitted.
    """
    pairs = pulsar.template(columns).T.reshape(-1, 2, len(pulsar.residuals))
    gram = pairs @ pairs.swapaxes(1, 2) + ABSORBED * weight * np.eye(2)
    return np.concatenate([gram, (pairs @ pulsar.residuals)[:, None]], axis=1)


def fp_statistic(products: Floats) -> Floats:
    """Fp at each frequency, from every pulsar's `products`."""
    return _best_fit(products[..., :2, :], products[..., 2, :]).sum(axis=0)


def fe_statistic(products: Floats, positions: Floats, cos_gwtheta: Floats, gwphi: Floats) -> Floats:
    """Fe of shape (frequencies, sky points), from every pulsar's `products`."""
    patterns = np.stack(antenna_pattern(cos_gwtheta, gwphi, positions)[:2], axis=-1)
    pairs = patterns[..., :, None] * patterns[..., None, :]
    gram = np.einsum("spij,pfab->fsiajb", pairs, products[..., :2, :], optimize=True)
    data = np.einsum("spi,pfa->fsia", patterns, products[..., 2, :], optimize=True)
    return _best_fit(gram.reshape(*gram.shape[:2], 4, 4), data.reshape(*data.shape[:2], 4))


def _best_fit(gram: Floats, data: Floats) -> Floats:
    """data . gram^-1 . data / 2. The ridge silences directions that the array cannot see."""
    ridge = UNSEEN * np.trace(gram, axis1=-2, axis2=-1)[..., None, None] + 1e-200
    solved = np.linalg.solve(gram + ridge * np.eye(data.shape[-1]), data[..., None])[..., 0]
    return (solved * data).sum(axis=-1) / 2
