"""Fit mixtures to weighted points, and choose how much each part of a proposal draws."""

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.mixture import Mixture
from hpc_cgw.integrator.space import Chart, Cloud, Space

SAMPLES_A_COMPONENT = 40  # effective ones
MOST_COMPONENTS = 60
FEWEST_POINTS = 4  # that a mixture is fitted to
APART = 200.0  # squared distance, in a peak's widths, beyond which points belong to different peaks


def fit_mixtures(
    space: Space,
    cloud: Cloud,
    values: Floats,
    weights: Floats,
    every_chart: bool,
    generator: np.random.Generator,
) -> list[Mixture]:
    """One in the space's chart, and with `every_chart` one in each alternative that suits some points."""
    if len(values) < FEWEST_POINTS or not len(space.chart.periods):
        return []
    charts = [(space.chart, np.ones(len(values), dtype=bool))]
    charts += space.alternatives(cloud.points, weights) if every_chart else []
    return [
        _fit(space, chart, cloud.take(rows), values[rows], weights[rows], generator)
        for chart, suited in charts
        if len(rows := np.flatnonzero(suited)) >= FEWEST_POINTS
    ]


def best_shares(densities: Floats, weights: Floats) -> Floats:
    """Of parts with these densities (parts, points) at weighted points, by expectation-maximisation."""
    densities, shares = densities + 1e-280, np.ones(len(densities))
    for _ in range(10):
        shares *= densities @ (weights / (shares @ densities)) / weights.sum()
    return shares


def _fit(
    space: Space, chart: Chart, cloud: Cloud, values: Floats, weights: Floats, generator: np.random.Generator
) -> Mixture:
    snr = np.sqrt(2 * np.maximum(np.abs(values), 2.0))
    peaks = len(np.unique(space.strata(cloud.points)))
    count = int(
        min(peaks + 1 + weights.sum() ** 2 / (weights @ weights) / SAMPLES_A_COMPONENT, MOST_COMPONENTS)
    )
    coordinates, widths = cloud.placed(chart)[0], chart.widths(cloud.points, snr)
    starts = _far_apart(coordinates, widths, chart.periods, weights, count, generator)
    if space.images is not None and len((found := space.images(cloud.points))[1]):
        images, origins = found
        starts = np.append(starts, len(weights) + np.flatnonzero(np.isin(origins, starts)))
        coordinates = np.hstack([coordinates, chart.coordinates(images)[0]])
        weights, widths = np.append(weights, weights[origins]), np.vstack([widths, widths[origins]])
    offsets = coordinates - np.average(coordinates, 1, weights)[:, None]
    spread = np.sqrt(np.average(offsets**2, 1, weights))
    widths = np.clip(1.5 * spread, 1e-4 * widths[starts], widths[starts])
    return Mixture.fit(chart, coordinates, weights, starts, widths)


def _far_apart(
    coordinates: Floats,
    widths: Floats,
    periods: Floats,
    weights: Floats,
    count: int,
    generator: np.random.Generator,
) -> Ints:
    """The points to start components from, as in k-means++."""
    angles, starts, gaps = np.flatnonzero(periods), [int(weights.argmax())], np.full(len(weights), APART)
    for uniform in generator.random(count - 1):
        offsets = coordinates - coordinates[:, starts[-1], None]
        offsets[angles] -= periods[angles, None] * np.rint(offsets[angles] / periods[angles, None])
        gaps = np.minimum(gaps, widths[starts[-1]] ** -2 @ np.square(offsets, out=offsets))
        cumulative = np.cumsum(weights * gaps)
        starts.append(min(int(np.searchsorted(cumulative, uniform * cumulative[-1])), len(weights) - 1))
    return np.unique(starts)
