"""Figures of a posterior's weighted samples."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpc_cgw.constants import Floats
from hpc_cgw.model.source import log10_distances
from hpc_cgw.model.waveforms import waveform_of
from hpc_cgw.report import style
from hpc_cgw.results.search_file import SearchRecord
from hpc_cgw.statistics.posterior import Posterior
from hpc_cgw.statistics.source_samples import COMMON
from hpc_cgw.weights import quantiles

ROUNDING = 1e-9  # a parameter that varies less is fixed
BINS = 60
TAIL = 1e-3  # of the posterior, which each end of an axis may leave out
_SYMBOLS = style.SYMBOLS | dict(zip(COMMON, ("common log₁₀ A", f"common {style.GAMMA}"), strict=True))


def free(posterior: Posterior) -> list[str]:
    """The parameters that were sampled."""
    named, ranges = posterior.parameters, posterior.priors["uniform"]
    return [name for name in ranges if name in named and np.ptp(named[name]) > ROUNDING]


def injected(record: SearchRecord, posterior: Posterior) -> dict[str, float]:
    """Any injected source, with the equivalent angles that are nearest the samples'."""
    if not record.injection:
        return {}
    source, names = record.injection.source, posterior.source._fields
    waveform = waveform_of(posterior.source)
    true = {waveform.key: 0.0} | source._asdict()
    centre = np.array([posterior.weights @ posterior.unwrapped(name) for name in names])
    truth = waveform.fold(np.array([true.get(name, 0.0) for name in names]), centre)
    named = {name: value for name, value in zip(names, truth.tolist(), strict=True) if name in true}
    return named | {"log10_dist": float(log10_distances(truth))}


def draw_corner(posterior: Posterior, truth: Mapping[str, float]) -> Figure:
    """Every sampled parameter against every other."""
    import corner

    names, weights = free(posterior), posterior.weights
    columns = [posterior.unwrapped(name) for name in names]
    side, margin = max(style.PAGE_WIDTH * len(names) / 8, style.COLUMN_WIDTH), 0.75  # inches
    figure, own = Figure((side, side)), waveform_of(posterior.source).parameters
    symbols = _SYMBOLS | {name: one.symbol for name, one in own.items()}
    corner.corner(
        np.column_stack(columns),
        weights=weights,
        range=[_span(column, weights) for column in columns],
        truths=[truth.get(name) for name in names] if truth else None,
        labels=[symbols[name].replace("common ", "common\n") for name in names],
        labelpad=0.45 * len(names) / (side - margin) - 0.3,  # in panels: 0.45 inches out
        truth_color=style.VERMILION,
        color=style.BLUE,
        bins=BINS,
        smooth=BINS / (10 if posterior.terms is None else 16),  # a flat posterior's finer detail is chance
        smooth1d=BINS / 24,
        levels=(0.5, 0.9),
        fill_contours=True,
        plot_datapoints=False,
        contour_kwargs={"linewidths": 0.6},
        max_n_ticks=3,
        quiet=True,
        fig=figure,
    )
    grid = np.reshape(np.array(figure.axes, dtype=object), (len(names), len(names)))
    for axes in figure.axes:
        for line in axes.lines:
            line.set(linewidth=0.6, markersize=2)
    for index, column in enumerate(columns):
        for end in quantiles(column, weights, np.array([0.05, 0.95])):
            grid[index, index].axvline(end, color=style.BLUE, ls="--", lw=0.6)
    for axes in grid[np.triu_indices(len(names), 1)]:
        axes.remove()
    for axes in figure.axes:  # ticks are most of the time that it takes to draw
        axes.tick_params(labelsize=6.5, length=2)
        axes.xaxis.set_visible(axes in grid[-1])
        axes.yaxis.set_visible(axes in grid[1:, 0])
    figure.subplots_adjust(margin / side, margin / side, 0.98, 0.98, 0.07, 0.07)
    return figure


def draw_chirp_mass(record: SearchRecord, posterior: Posterior) -> Figure:
    """Its posterior under both priors, and the limit."""
    figure, (axes,) = style.panels(1, height=2.8, width=5.0)
    masses, weights = posterior.parameters["log10_mc"], posterior.weights
    flat = weights * 10 ** (masses - masses.max())
    edges = np.linspace(_span(masses, weights)[0], _span(masses, flat)[1], 31)
    _histogram(axes, masses, weights, edges, 0, "prior flat in log₁₀ \N{SCRIPT CAPITAL M}")
    _histogram(axes, masses, flat, edges, 1, "prior flat in \N{SCRIPT CAPITAL M}")
    limit = math.log10(posterior.chirp_mass_limit)
    axes.axvline(limit, color=style.BLACK, label=f"95% limit, {posterior.chirp_mass_limit:.2g} M☉")
    if record.injection and edges[0] < record.injection.source.log10_mc < edges[-1]:
        axes.axvline(record.injection.source.log10_mc, color=style.VERMILION, ls=":", label="injected")
    axes.set(xlabel=f"{_SYMBOLS['log10_mc']} (solar masses)", ylabel="probability density")
    return figure


def draw_common(posterior: Posterior, names: Sequence[str]) -> Figure:
    """The common process under both hypotheses."""
    figure, grid = style.panels(len(names))
    for axes, name in zip(grid, names, strict=True):
        cells, which = np.unique(posterior.null_common[:, COMMON.index(name)], return_inverse=True)
        step, chances = cells[1] - cells[0], np.bincount(which, posterior.null_common[:, 2]).astype(float)
        values = posterior.parameters[name]
        ends = [*_span(cells, chances), *_span(values, posterior.weights)]
        shown = (cells > min(ends) - step) & (cells < max(ends) + step)
        axes.plot(cells[shown], chances[shown] / step, color=style.BLACK, label="H₀, no source")
        edges = np.linspace(*_span(values, posterior.weights), 31)
        _histogram(axes, values, posterior.weights, edges, 0, "H₁, with a source")
        axes.set(xlabel=_SYMBOLS[name], ylabel="probability density", ylim=(0, None))
    return figure


def _histogram(axes: Axes, values: Floats, weights: Floats, edges: Floats, index: int, label: str) -> None:
    density = np.histogram(values, edges, weights=weights)[0] / (weights.sum() * np.diff(edges))
    look = style.look(index)
    axes.stairs(density, edges, color=look["color"], ls=look["linestyle"], lw=1.2, label=label)


def _span(values: Floats, weights: Floats) -> tuple[float, float]:
    """Samples of negligible weight, which serve the limits, lie far out and must not set the scale."""
    order = np.argsort(values, kind="stable")
    ends = np.searchsorted(np.cumsum(weights[order]), np.array([TAIL, 1 - TAIL]) * weights.sum())
    low, high = values[order[ends]]
    return (low, high) if high > low else (low - 1e-3, high + 1e-3)
