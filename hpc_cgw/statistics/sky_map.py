"""The posterior's density on the sky, from weighted samples."""

import functools
import math

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.streams import stream

CENTRES = 600
NEIGHBOURS = 12  # whose distance sets the width of each centre's kernel
SQUARE_DEGREES = math.degrees(1) ** 2


def unit_vectors(cos_gwtheta: Floats, gwphi: Floats) -> Floats:
    """(..., 3), equatorial."""
    across = np.sqrt(1 - np.square(cos_gwtheta))
    return np.stack([across * np.cos(gwphi), across * np.sin(gwphi), np.asarray(cos_gwtheta)], axis=-1)


class SkyMap:
    """A sum of von Mises-Fisher kernels about some of the samples.

    A credible region is where the density exceeds a level. The other samples set that level, so the region
    holds its share of the posterior however smooth the kernels are.
    """

    def __init__(self, cos_gwtheta: Floats, gwphi: Floats, weights: Floats) -> None:
        generator, vectors = stream(0, 0, 0, "sky map"), unit_vectors(cos_gwtheta, gwphi)
        order = generator.permutation(len(weights))
        steps = (np.arange(CENTRES) + 0.5) / CENTRES * weights.sum()
        marks = np.searchsorted(np.cumsum(weights[order]), steps)
        chosen, counts = np.unique(order[marks], return_counts=True)
        self._centres, self._shares = vectors[chosen], counts / CENTRES
        gaps = np.sort(1 - self._centres @ self._centres.T, axis=1)[:, min(NEIGHBOURS, len(chosen) - 1)]
        self._sharpness = 1 / np.maximum(gaps, 1e-14)
        rest = np.setdiff1d(np.flatnonzero(weights > 1e-3 * weights.mean()), chosen)
        rest = rest if len(rest) > len(chosen) else np.arange(len(weights))
        self._held_out, self._weights = vectors[rest], weights[rest] / weights[rest].sum()

    def density(self, vectors: Floats) -> Floats:
        """Probability per steradian at unit vectors (any, 3)."""
        heights = self._shares * self._sharpness / (math.tau * -np.expm1(-2 * self._sharpness))
        parts = np.array_split(vectors, len(vectors) // 2000 + 1)
        exponents = ((part @ self._centres.T - 1) * self._sharpness for part in parts)
        return np.concatenate([np.exp(np.maximum(each, -200.0)) @ heights for each in exponents])

    def credibility(self, vectors: Floats) -> Floats:
        """The share of the posterior that is denser than each place: the least region that holds it."""
        return np.interp(self.density(vectors), *self._denser)

    def level(self, credibility: float) -> float:
        """The density (1/sr) at the edge of a credible region."""
        densities, shares = self._denser
        return float(np.interp(credibility, shares[::-1], densities[::-1]))

    def area_deg2(self, credibility: float) -> float:
        """The solid angle of a credible region, in square degrees."""
        generator, owners = stream(0, 0, 0, "sky area"), np.repeat(np.arange(len(self._shares)), 5)
        sharpness, centres = self._sharpness[owners], self._centres[owners]
        drops = -np.log1p(generator.random(len(owners)) * np.expm1(-2 * sharpness)) / sharpness
        sideways = np.cross(centres, generator.standard_normal(centres.shape))
        sideways *= (np.sqrt(drops * (2 - drops)) / np.linalg.norm(sideways, axis=1))[:, None]
        densities = self.density((1 - drops)[:, None] * centres + sideways)
        inside = (densities > self.level(credibility)) / densities
        return min(float(self._shares[owners] @ inside / 5), 2 * math.tau) * SQUARE_DEGREES

    @functools.cached_property
    def _denser(self) -> tuple[Floats, Floats]:
        densities = self.density(self._held_out)
        order = np.argsort(densities, kind="stable")
        return densities[order], 1 - np.cumsum(self._weights[order]) + self._weights[order] / 2
