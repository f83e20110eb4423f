"""Where a tail puts its sources, by band of frequency and cell of the sky.

False alarms come mostly from the side of the sky that a few pulsars with faint red noise see best, so trial
sources can move the aim there. It decides the cost of a tail, and never its value.
"""

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.model.source import COS_THETA, LOG_F, PHI
from hpc_cgw.search.sampler.cells import middles, sky_edges
from hpc_cgw.search.sampler.integrand import band_of
from hpc_cgw.search.sampler.prior import Prior
from hpc_cgw.statistics.sky_map import unit_vectors

ABSORBED_CYCLES, LEAST_SHARE = 2.5, 0.25  # red noise absorbs slower sources, so fewer are drawn; but so many
# Red noise that is too faint to be fitted passes for a source of about so many cycles; so more are drawn.
FALSE_CYCLES, FALSE_WIDTH, FALSE_FAVOUR = 2.0, 0.55, 4.5
BLUR = (0.2, 0.4)  # of a trial source: dex in frequency, and rad on the sky
EVEN_SHARE = 0.25  # of a band's sources, that any cell of the sky may get


class Aim:
    """`bands` are edges in log10_fgw, and `span` is in seconds. It begins even over the sky."""

    def __init__(self, prior: Prior, bands: Floats, span: float, at_false_alarms: bool) -> None:
        self._prior, self._bands, self._edges = prior, bands, sky_edges(prior)
        cycles = 10 ** middles(bands) * span
        shares = np.array([prior.share(bands[k : k + 2]) for k in range(len(bands) - 1)])
        favour = np.clip((cycles / ABSORBED_CYCLES) ** 2, LEAST_SHARE, 1)
        if at_false_alarms:
            favour += FALSE_FAVOUR * np.exp(-((np.log(cycles / FALSE_CYCLES) / FALSE_WIDTH) ** 2) / 2)
        self._band_chances = favour * shares / (favour @ shares)
        self._band_densities = favour * shares.sum() / (favour @ shares)  # over the prior's
        self._sky: Floats | None = None  # (bands, cos_gwtheta, gwphi): likewise

    def favour(self, sources: Floats, promises: Floats) -> None:
        """Within each band, turn towards the trial sources that promise most."""
        centres = np.meshgrid(*map(middles, self._edges), indexing="ij")
        cosines = unit_vectors(*centres) @ unit_vectors(sources[:, COS_THETA], sources[:, PHI]).T
        gaps = (middles(self._bands)[:, None, None, None] - sources[:, LOG_F]) / BLUR[0]
        logs = (cosines - 1) / BLUR[1] ** 2 - gaps**2 / 2
        weights = np.exp(logs - logs.max(axis=3, keepdims=True))
        sizes = np.sqrt(weights @ promises**2 / weights.sum(axis=3)) + 1e-100
        self._sky = EVEN_SHARE + (1 - EVEN_SHARE) * sizes / sizes.mean(axis=(1, 2), keepdims=True)

    def draw(self, generator: np.random.Generator) -> Floats:
        """One source, with a strain from the prior."""
        band = generator.choice(len(self._band_chances), p=self._band_chances)
        point = self._prior.draw(1, self._bands[band : band + 2], generator)
        if self._sky is not None:
            sky = self._sky[band]
            cell = np.unravel_index(generator.choice(sky.size, p=sky.ravel() / sky.sum()), sky.shape)
            for at, edges, index in zip((COS_THETA, PHI), self._edges, cell, strict=True):
                point[0, at] = generator.uniform(edges[index], edges[index + 1])
        return self._prior.sources(point)[0]

    def density(self, sources: Floats) -> Floats:
        """That of `draw`, over the prior's."""
        band = band_of(sources, self._bands)
        if self._sky is None:
            return self._band_densities[band]
        height, turn = (
            np.searchsorted(edges[1:-1], sources[:, at])
            for at, edges in zip((COS_THETA, PHI), self._edges, strict=True)
        )
        return self._band_densities[band] * self._sky[band, height, turn]
