"""A proposal that follows the posterior's peaks: a mixture of heavy-tailed Gaussians in the chart."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.kernels import mixture as kernels
from hpc_cgw.kernels.lanes import DOUBLES
from hpc_cgw.search.sampler.chart import Chart, Placed

TAILS = np.array([0.8, 0.17, 0.03])  # shares of `kernels.VARIANCES`
REFITS = 4
DOUBT = 4.0  # samples' worth of belief in a peak's natural widths
BLEND_REFITS, EVEN_BLEND = 10, 0.1  # the second is the share of draws that a blend's mixtures get alike


class Mixture:
    """A set is one draw."""

    def __init__(self, chart: Chart, shares: Floats, means: Floats, covariances: Floats) -> None:
        self._chart, self.shares, self.means = chart, shares / shares.sum(), means
        self._roots, self.counts = np.linalg.cholesky(covariances), np.ones(1, dtype=int)
        scales = (math.tau * np.array(kernels.VARIANCES)) ** (-means.shape[1] / 2) * TAILS
        heights = np.outer(self.shares / np.prod(np.diagonal(self._roots, 0, 1, 2), axis=1), scales)
        self._components = means, np.linalg.inv(self._roots), chart.periods, heights

    @classmethod
    def around(cls, chart: Chart, points: Floats, snr: float) -> "Mixture":
        """With a component at each point, as wide as a peak of this SNR."""
        widths = chart.widths(points, np.full(len(points), snr))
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
        points, weights = _in_vectors(coordinates), np.pad(weights, (0, -len(weights) % DOUBLES))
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

    def draw(self, sets: int, generator: np.random.Generator) -> list[Floats]:
        """The points that lie in the prior, as one part."""
        count, periods = sets, self._chart.periods
        owners = np.repeat(np.arange(len(self.shares)), generator.multinomial(count, self.shares))
        steps = generator.standard_normal((count, len(periods)))
        steps *= np.sqrt(generator.choice(kernels.VARIANCES, (count, 1), p=TAILS))
        steps = np.einsum("nij,nj->ni", self._roots[owners], steps)
        nearest = ((np.abs(steps) < periods / 2) | (periods == 0)).all(axis=1)  # as the density counts them
        return [self._chart.points((self.means[owners] + steps)[nearest].T)]

    def density(self, points: Floats, place: Callable[[Chart], Placed]) -> Floats:
        """The expected density of a draw at the points, over the prior's."""
        coordinates, log_prior = place(self._chart)
        return self._at(_in_vectors(coordinates))[: len(points)] * np.exp(-log_prior)

    def _at(self, points: Floats) -> Floats:
        out = np.empty(points.shape[1])
        kernels.densities(points, *self._components, out)
        return out


class Blend:
    """Mixtures in different charts, as one proposal. A set is one draw."""

    def __init__(self, mixtures: Sequence[Mixture], shares: Floats) -> None:
        self._mixtures, self._shares, self.counts = mixtures, shares, np.ones(1, dtype=int)

    @classmethod
    def fit(cls, mixtures: Sequence[Mixture], points: Floats, weights: Floats) -> "Blend":
        """With the shares that suit these weighted points, by expectation-maximisation."""
        densities = np.array(
            [one.density(points, lambda chart: chart.coordinates(points)) for one in mixtures]
        )
        densities, shares = densities + 1e-280, np.ones(len(mixtures))
        for _ in range(BLEND_REFITS):
            shares *= (densities / (shares @ densities)) @ weights / weights.sum()
        return cls(mixtures, (1 - EVEN_BLEND) * shares + EVEN_BLEND / len(shares))

    def draw(self, sets: int, generator: np.random.Generator) -> list[Floats]:
        """The points that lie in the prior, as one part."""
        counts = zip(self._mixtures, generator.multinomial(sets, self._shares).tolist(), strict=True)
        return [np.vstack([one.draw(count, generator)[0] for one, count in counts])]

    def density(self, points: Floats, place: Callable[[Chart], Placed]) -> Floats:
        """The expected density of a draw at the points, over the prior's."""
        return self._shares @ np.array([one.density(points, place) for one in self._mixtures])


def _in_vectors(coordinates: Floats) -> Floats:
    return np.ascontiguousarray(
        np.pad(coordinates, ((0, 0), (0, -coordinates.shape[1] % DOUBLES)), mode="edge")
    )
