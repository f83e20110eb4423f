"""Gaussian amplitudes of tones, integrated in closed form under a few fixed noise models.

For products z with the residuals and N with themselves, and a prior variance v, the evidence ratio is
exp[z (N + 1 / v)^-1 z / 2] / sqrt(det(1 + v N)). That only proposes amplitudes; the exact likelihood weighs.
"""

import math

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.search.follow.scene import choose, log_sum, normalised

FREEDOM = 5  # of Student's t: noise that is averaged over gives longer tails than any one model
FLATTER, WARY = 0.25, 0.2  # a power of the evidence, and the share of draws that follow it


def wary(log_ratios: Floats, log_prior: Floats | float = 0.0) -> Floats:
    """ln chances along the last axis, that also reach what a fixed noise model underrates."""
    sharp, flat = (normalised(log_prior + power * log_ratios) for power in (1, FLATTER))
    return np.logaddexp(sharp + math.log(1 - WARY), flat + math.log(WARY))


class Amplitudes:
    """`products` are (models, tones, d, d + 1): N, then z. `variances` are (tones, strains)."""

    def __init__(self, products: Floats, variances: Floats) -> None:
        strengths, self._axes = np.linalg.eigh(products[..., :-1])
        pulls, self._variances = np.einsum("mfij,mfi->mfj", self._axes, products[..., -1]), variances
        shrinks = 1 / (1 + variances[..., None] * np.maximum(strengths, 0)[:, :, None])
        self._spreads = variances[..., None] * shrinks  # (models, tones, strains, d), along the axes
        self._means = self._spreads * pulls[:, :, None]
        self._ratios = (self._means * pulls[:, :, None] + np.log(shrinks)).sum(axis=3) / 2

    @property
    def log_ratios(self) -> Floats:
        """(models, tones), averaged over the strains."""
        return log_sum(self._ratios) - math.log(self._ratios.shape[2])

    def draw(self, models: Ints, tones: Ints, generator: np.random.Generator) -> tuple[Floats, Floats]:
        """Amplitudes for each pair, and (models, pairs): ln of their density under each, over the prior's."""
        chances, size = wary(self._ratios)[:, tones], self._means.shape[3]
        pairs = np.arange(len(tones))
        strains = choose(chances[models, pairs], generator)
        means, spreads, axes = self._means[:, tones, strains], self._spreads[:, tones, strains], self._axes
        steps = generator.standard_normal((len(tones), size))
        steps *= np.sqrt(FREEDOM / generator.chisquare(FREEDOM, (len(tones), 1)))
        along = means[models, pairs] + np.sqrt(spreads[models, pairs]) * steps
        amplitudes = np.einsum("nij,nj->ni", axes[models, tones], along)
        gaps = ((np.einsum("mnij,ni->mnj", axes[:, tones], amplitudes) - means) ** 2 / spreads).sum(axis=2)
        variances, power = self._variances[tones, strains], (FREEDOM + size) / 2
        scale = math.lgamma(power) - math.lgamma(FREEDOM / 2) - size / 2 * math.log(FREEDOM / 2)
        densities = scale - power * np.log1p(gaps / FREEDOM) - np.log(spreads).sum(axis=2) / 2
        prior = -((amplitudes**2).sum(axis=1) / variances + size * np.log(variances)) / 2
        return amplitudes, densities - prior + chances[:, pairs, strains] + math.log(chances.shape[2])
