"""The figures of one search."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpc_cgw.constants import YEAR, Floats
from hpc_cgw.model.waveforms import AnySource, signal
from hpc_cgw.report import sky, style
from hpc_cgw.report.content import Summary
from hpc_cgw.report.ranking import Background
from hpc_cgw.report.search.tables import Fits
from hpc_cgw.report.timing import TIME, daily_means, smooth_times, spin_down
from hpc_cgw.results.search_file import SearchRecord
from hpc_cgw.statistics.fit import Fit
from hpc_cgw.statistics.table import statistic

PULSARS_SHOWN = 6


def draw_spectrum(record: SearchRecord, noise: Background | None) -> Figure:
    """Each statistic against frequency, with its thresholds if there is a background of noise."""
    statistics = record.result.statistics
    figure, grid = style.panels(len(statistics), columns=1, height=1.9, width=style.PAGE_WIDTH, sharex=True)
    for axes, (name, fit) in zip(grid, statistics.items(), strict=True):
        if len(fit.spectrum):
            look = ("-", style.BLUE) if Fit.of(fit) else (".-", style.GREEN)
            axes.plot(*(fit.spectrum * [1e9, 1]).T, look[0], color=look[1], label=statistic(name).curve)
        candidates = maximum.candidates if (maximum := Fit.of(fit)) else ()
        peaks = [(10**one.source.log10_fgw, one.value) for one in candidates]
        hertz, values = np.transpose(peaks or [(fit.frequency, fit.value)])
        axes.plot(1e9 * hertz, values, "D", color=style.ORANGE, mec=style.BLACK, mew=0.5, label="candidates")
        for index, level in enumerate(noise.levels(name) if noise else ()):
            dashes, label = style.look(index + 1)["linestyle"], f"threshold, FAP {level.fap:g}"
            axes.axhline(level.value, color=style.BLACK, ls=dashes, lw=0.8, label=label)
        if record.injection:
            frequency = 10 ** (record.injection.source.log10_fgw + 9)
            axes.axvline(frequency, color=style.VERMILION, ls=":", label="injected", zorder=0)
        axes.set_ylabel(style.statistic_label(name))
    style.frequency_axis(grid[-1], *10 ** (np.array(record.identity["source"]["log10_fgw"]) + 9))
    return figure


def draw_sky(record: SearchRecord, fits: Fits, regions: Mapping[str, Summary]) -> Figure:
    """The pulsars, each statistic's best position with any region around it, and any injected source."""
    figure, axes = sky.sky_map()
    statistics, names = record.result.statistics, record.result.names
    terms = next((fit.terms for fit in fits.values()), None)
    sky.mark_pulsars(axes, record.positions, names, terms, record.metadata["ill_fitted"])
    for index, (name, fit) in enumerate(statistics.items()):
        colour = style.look(index)["color"]
        if fit.sky and statistic(name).names_source(fit.value):
            sky.mark(axes, *fit.sky, style.statistic_label(name), colour, "Ds^v"[index % 4])
        if name in regions:
            sky.outline(axes, regions[name], colour)
    if record.injection:
        sky.mark(axes, *record.injection.source[:2], "injected", style.VERMILION, "x")
    return figure


def draw_contributions(record: SearchRecord, fits: Fits) -> Figure:
    """Each pulsar's share of each statistic, and its SNR."""
    order = np.argsort(-next(iter(fits.values())).terms, kind="stable")
    figure, (top, bottom) = style.panels(2, columns=1, height=2.0, sharex=True)
    places, width = np.arange(len(order)), 0.8 / len(fits)
    for index, (name, fit) in enumerate(fits.items()):
        shifted, colour = places + (index + 0.5) * width - 0.4, style.look(index)["color"]
        top.bar(shifted, fit.terms[order], width, color=colour, label=style.statistic_label(name))
        bottom.bar(shifted, fit.snr[order], width, color=colour)
    if record.injection:
        bottom.plot(places, record.injection.snr_post_fit[order], "x", color=style.BLACK, label="injected")
    top.axhline(0, color=style.BLACK, lw=0.6)
    top.set_ylabel("share of the statistic")
    bottom.set_ylabel("post-fit SNR")
    _name_pulsars(bottom, record, order)
    return figure


def draw_waveforms(record: SearchRecord, name: str, fit: Fit) -> Figure:
    """Residuals and waveform of the pulsars that contribute most."""
    shown = np.argsort(-fit.terms, kind="stable")[:PULSARS_SHOWN]
    figure, grid = style.panels(len(shown), columns=2, height=1.7, sharex=True)
    for axes, index in zip(grid, shown, strict=True):
        toas, residuals, errors, _ = record.timing[index]
        times = toas - record.result.tref
        days, means, bars = daily_means(times, residuals - spin_down(times, residuals, errors)(times), errors)
        axes.errorbar(
            days / YEAR, 1e6 * means, 1e6 * bars, fmt=".", color=style.GREY, ms=2, lw=0.3, label="data"
        )
        if truth := record.injection:
            curve = _waveform(record, index, truth.source, truth.distance_kpc[index], None)
            axes.plot(*curve, color=style.VERMILION, label="injected", zorder=3)
        curve = _waveform(record, index, fit.source, fit.distance_kpc[index], fit.p_phase[index])
        axes.plot(*curve, "--" if truth else "-", color=style.BLUE, label=f"fit of {name}", zorder=4)
        reach = max(3.3e6 * np.quantile(np.abs(means), 0.68), 1.2 * np.abs(curve[1]).max(), 1e-6)
        axes.set_ylim(-reach, reach)
        axes.set_title(f"{style.name_label(record.result.names[index])}, SNR {fit.snr[index]:.1f}")
    figure.supxlabel(TIME)
    figure.supylabel("timing residual (µs)")
    return figure


def draw_noise(record: SearchRecord, fits: Fits) -> Figure:
    """Each pulsar's red noise under both hypotheses, and its goodness of fit."""
    null = record.result.null
    order = np.argsort(-null.noise.red[:, 0], kind="stable")
    figure, (amplitude, slope, goodness) = style.panels(3, columns=1, height=1.7, sharex=True)
    for axes, column in ((amplitude, 0), (slope, 1)):
        axes.plot(
            null.noise.red[order, column], "o", color=style.BLACK, mfc="none", ms=6, mew=0.7, label="H₀"
        )
        for index, (name, fit) in enumerate(fits.items()):
            look = style.look(index, linestyle="none", markersize=max(4.5 - 2 * index, 1.5))
            axes.plot(fit.noise.red[order, column], **look, label=f"H₁ of {name}")
    freedom = np.maximum(null.degrees_of_freedom, 1)[order]
    ratios, places = null.chi_squared[order] / freedom, np.arange(len(order))
    goodness.errorbar(places, ratios, np.sqrt(2 / freedom), fmt=".", color=style.BLACK, lw=0.7)
    goodness.axhline(1, color=style.GREY, lw=0.6)
    if ratios.min() > 0 and ratios.max() > 5:
        style.logarithmic(goodness, "y")
    amplitude.set_ylabel("red-noise log₁₀ A")
    slope.set_ylabel(f"red-noise {style.GAMMA}")
    goodness.set_ylabel("χ² / dof under H₀")
    _name_pulsars(goodness, record, order)
    return figure


def draw_convergence(fits: Fits, swarm: bool) -> Figure:
    """The best value so far of each run of the swarm, or of each candidate that the scan polished."""
    figure, grid = style.panels(len(fits), columns=2, height=2.3)
    for axes, (name, fit) in zip(grid, fits.items(), strict=True):
        history = np.where(np.isfinite(fit.history), fit.history, np.nan)
        for index, values in enumerate(history):
            axes.plot(values, **style.look(index, markersize=0 if swarm else 3))
        axes.axhline(fit.value, color=style.BLACK, lw=0.6, label="reported value", zorder=0)
        if swarm:  # the first iterations lie thousands below
            late = np.nanmin(history[:, history.shape[1] // 4 :], initial=fit.value - 1)
            axes.set_ylim(late - 0.1 * (fit.value - late), fit.value + 0.1 * (fit.value - late))
        style.whole_ticks(axes.xaxis)
        axes.set(xlabel="iteration" if swarm else "round of polish", ylabel=style.statistic_label(name))
    return figure


def _waveform(
    record: SearchRecord, index: int, source: AnySource, distance_kpc: float, p_phase: float | None
) -> tuple[Floats, Floats]:
    """Years since tref, and the signal (µs) less the quadratic that fits it at the TOAs."""
    times, errors = record.timing[index].toas - record.result.tref, record.timing[index].errors
    smooth = smooth_times(times[0], times[-1], source.log10_fgw)
    at_toas, curve = (
        signal(source, t, record.positions[index], distance_kpc, p_phase) for t in (times, smooth)
    )
    return smooth / YEAR, 1e6 * (curve - spin_down(times, at_toas, errors)(smooth))


def _name_pulsars(axes: Axes, record: SearchRecord, order: np.ndarray) -> None:
    names = [record.result.names[index] for index in order]
    style.pulsar_ticks(axes, names)
    for place, label in zip(axes.get_xticks(), axes.get_xticklabels(), strict=True):
        if names[int(place)] in record.metadata["ill_fitted"]:
            label.set(color=style.VERMILION, fontweight="bold")
