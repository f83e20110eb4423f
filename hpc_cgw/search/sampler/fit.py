"""Fit a proposal to weighted samples of the peaks, in each chart that may suit them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.search.sampler.chart import Chart
from hpc_cgw.search.sampler.mixture import Blend, Mixture
from hpc_cgw.search.sampler.pool import Samples

SAMPLES_A_COMPONENT = 30
MOST_COMPONENTS = 40  # in one band
FEWEST_POINTS, LEAST_SHARE = 5, 0.02  # and weight, of a band's points that an alternative chart is fitted to


class Band(NamedTuple):
    """The samples of one band of frequency that are to be fitted, and the attention that each gets."""

    samples: Samples
    weights: Floats


def fit_in_chart(chart: Chart, bands: Sequence[Band], generator: np.random.Generator) -> Mixture:
    """A mixture with components in every band."""
    fitted = Samples.join(*(band.samples for band in bands))
    points, origins = fitted.points, np.arange(len(fitted.values))
    for image in chart.prior.images(fitted.points):
        inside = chart.prior.admit(image)
        points, origins = np.vstack([points, image[inside]]), np.append(origins, np.flatnonzero(inside))
    coordinates, ends = chart.coordinates(points)[0], np.cumsum([0, *(len(band.weights) for band in bands)])
    starts = [
        start + _far_apart(chart, band, coordinates[:, start:end], generator)
        for start, end, band in zip(ends[:-1], ends[1:], bands, strict=True)
    ]
    first = np.flatnonzero(np.isin(origins, np.concatenate(starts)))
    values, weight = fitted.values[origins], np.concatenate([band.weights for band in bands])[origins]
    widths = chart.widths(points[first], _snr(values[first]))
    spread = np.sqrt(np.average((coordinates - np.average(coordinates, 1, weight)[:, None]) ** 2, 1, weight))
    widths = np.minimum(widths, np.maximum(1.5 * spread, 1e-4 * widths))
    return Mixture.fit(chart, coordinates, weight, first, widths)


def fit_in_all_charts(chart: Chart, bands: Sequence[Band], generator: np.random.Generator) -> Mixture | Blend:
    """That mixture, and one in each of the chart's alternatives. Collective."""
    mixtures = [fit_in_chart(chart, bands, generator)]
    points = np.vstack([band.samples.points for band in bands])
    weights = np.concatenate([band.weights for band in bands])
    ends = np.cumsum([len(band.weights) for band in bands])
    for other, suited in chart.alternatives(points, weights):
        own = [
            Band(band.samples.take(rows), band.weights[rows])
            for band, rows in zip(bands, np.split(suited, ends[:-1]), strict=True)
            if rows.sum() >= FEWEST_POINTS and band.weights[rows].sum() >= LEAST_SHARE * weights.sum()
        ]
        if own:
            mixtures.append(fit_in_chart(other, own, generator))
    return Blend.fit(mixtures, points, weights) if mixtures[1:] else mixtures[0]


def _snr(values: Floats) -> Floats:
    return np.sqrt(2 * np.maximum(np.abs(values), 2.0))


def _far_apart(chart: Chart, band: Band, coordinates: Floats, generator: np.random.Generator) -> Ints:
    """The samples to start components from, as in k-means++."""
    samples, weights = band
    effective, best = weights.sum() ** 2 / (weights @ weights), [weights.argmax()]
    count = int(min(2 + effective / SAMPLES_A_COMPONENT, MOST_COMPONENTS, len(weights)))
    widths = chart.widths(samples.points[best], _snr(samples.values[best])).T
    turns = np.where(chart.periods > 0, chart.periods, np.inf)[:, None]
    starts, gaps = [int(weights.argmax())], np.full(len(weights), 200.0)
    for uniform in generator.random(count - 1):
        offsets = np.abs(coordinates - coordinates[:, starts[-1:]])
        offsets %= turns
        gaps = np.minimum(gaps, ((np.minimum(offsets, turns - offsets) / widths) ** 2).sum(axis=0))
        cumulative = np.cumsum(weights * gaps)
        starts.append(min(int(np.searchsorted(cumulative, uniform * cumulative[-1])), len(weights) - 1))
    return np.unique(starts)
