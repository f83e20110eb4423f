"""A proposal that follows the peaks: a mixture of heavy-tailed Gaussians in the chart."""

import math

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.space import Chart, Cloud
from hpc_cgw.kernels import mixture as kernels
from hpc_cgw.kernels.lanes import DOUBLES, padded

TAILS = np.array([0.8, 0.17, 0.03])  # shares of `kernels.VARIANCES`
REFITS = 6
DOUBT = 4.0  # samples' worth of belief in a peak's natural widths


class Mixture:
    """A `Proposal` of one part."""

    shares: Floats = np.ones(1)

    def __init__(self, chart: Chart, shares: Floats, means: Floats, covariances: Floats) -> None:
        self.chart, self._weights, self.means = chart, shares / shares.sum(), means
        self._roots = np.linalg.cholesky(covariances)
        scales = (math.tau * np.array(kernels.VARIANCES)) ** (-means.shape[1] / 2) * TAILS
        heights = np.outer(self._weights / np.prod(np.diagonal(self._roots, 0, 1, 2), axis=1), scales)
        self._components = means, np.linalg.inv(self._roots), chart.periods, heights

    @classmethod
    def around(cls, chart: Chart, points: Floats, snr: Floats | float) -> "Mixture":
        """With a component at each point, as wide as a peak of this SNR."""
        widths = chart.widths(points, snr * np.ones(len(points)))
        means = np.ascontiguousarray(chart.coordinates(points)[0].T)
        return cls(chart, np.ones(len(points)), means, widths[:, :, None] ** 2 * np.eye(widths.shape[1]))

    @classmethod
    def fit(
        cls, chart: Chart, coordinates: Floats, weights: Floats, starts: np.ndarray, widths: Floats
    ) -> "Mixture":
        """By expectation-maximisation, from components of these `widths` at the points `starts`."""
        size, weights = len(coordinates), weights / weights.sum()
        natural = widths[:, :, None] ** 2 * np.eye(size)
        mixture = cls(chart, np.ones(len(starts)), np.ascontiguousarray(coordinates.T[starts]), natural)
        points, weights = _in_vectors(coordinates), _in_vectors(weights[None])[0]
        for _ in range(REFITS):
            sums = kernels.moments(points, *mixture._components, weights / (mixture._at(points) + 1e-280))
            kept = sums[:, size, size] > 1e-5
            shares, natural = sums[kept, size, size], natural[kept]
            sums = sums[kept] / shares[:, None, None]
            shifts, samples = sums[:, size, :size], (shares / sums[:, size, size + 1])[:, None, None]
            scatter = sums[:, :size, :size] - shifts[:, :, None] * shifts[:, None]
            doubt = DOUBT / (1 + samples / 16)
            covariances = (samples * scatter + doubt * natural) / (np.maximum(samples - 1, 0) + doubt)
            mixture = cls(chart, shares, mixture.means[kept] + shifts, covariances)
        return mixture

    def draw(self, counts: Ints, generator: np.random.Generator) -> tuple[Floats, Ints]:
        count, periods = int(counts[0]), self.chart.periods
        owners = np.repeat(np.arange(len(self._weights)), generator.multinomial(count, self._weights))
        steps = generator.standard_normal((count, len(periods)))
        steps *= np.sqrt(generator.choice(kernels.VARIANCES, (count, 1), p=TAILS))
        steps = np.einsum("nij,nj->ni", self._roots[owners], steps)
        nearest = ((np.abs(steps) < periods / 2) | (periods == 0)).all(axis=1)  # as the density counts them
        points = self.chart.locate((self.means[owners] + steps)[nearest].T)[0]
        return points, np.zeros(len(points), dtype=int)

    def densities(self, cloud: Cloud) -> Floats:
        coordinates, log_prior = cloud.placed(self.chart)
        return self._at(_in_vectors(coordinates))[None, : len(log_prior)] * np.exp(-log_prior)

    def _at(self, points: Floats) -> Floats:
        out = np.empty(points.shape[1])
        kernels.densities(points, *self._components, out)
        return out


def _in_vectors(coordinates: Floats) -> Floats:
    out = np.zeros((len(coordinates), padded(coordinates.shape[1], DOUBLES)))
    out[:, : coordinates.shape[1]] = coordinates
    return out
