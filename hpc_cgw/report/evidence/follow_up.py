"""A candidate's rivals, and its part in each pulsar."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from hpc_cgw.constants import YEAR
from hpc_cgw.model.source import LOG_F
from hpc_cgw.model.waveforms import waveform_of
from hpc_cgw.report import style
from hpc_cgw.report.content import Item, Plot, Table
from hpc_cgw.report.timing import TIME, smooth_times, spin_down
from hpc_cgw.results.search_file import SearchRecord
from hpc_cgw.statistics.base import Values
from hpc_cgw.statistics.epochs import signals
from hpc_cgw.statistics.follow_up import FollowUp, explanations
from hpc_cgw.statistics.posterior import Posterior

_LABELS = {
    "snr": "SNR",
    "distance_kpc": "distance (kpc)",
    "p_phase": "pulsar phase (rad)",
    "log10_A": "red-noise log₁₀ A",
    "gamma": f"red-noise {style.GAMMA}",
}


def follow_up_items(record: SearchRecord, posterior: Posterior) -> Iterator[Item]:
    """None unless the search followed a candidate up."""
    if (found := posterior.follow_up) is None:
        return
    summary = posterior.summary(record.result.names)
    headings = ("explanation", "ln B", "error", "frequency (nHz)")
    caption = (
        "ln of each one's evidence over noise alone, best first, for the same frequencies and strains. The "
        "difference of any two is ln of their Bayes factor. A real source is also a tone in each pulsar that "
        "hears it, so those rivals rise with it."
    )
    rows = [dict(zip(headings, row, strict=True)) for row in explanations(summary)]
    yield Table("rivals", "A source, or something else?", caption, rows)
    order = np.argsort(-found.dropout[:, 0], kind="stable").tolist()
    caption = (
        "The evidence for the source in all pulsars, over that for the source in all but one, with Monte "
        "Carlo errors. A pulsar above zero supports the candidate. One that alone exceeds the dashed line "
        "carries it: without that pulsar, noise is favoured."
    )
    yield Plot("dropout", "Dropout factors", caption, _draw_dropout, record, posterior, found, order)
    if len(found.epochs):
        caption = (
            "The pulsars with the largest dropout factors, for or against. Points are weighted means with "
            "white-noise errors. The timing model, chromatic noise and red noise are fitted together with "
            "the posterior's mean signal and taken out, so slow structure follows that signal wherever noise "
            "could explain it too. Bands hold 90% of the posterior. A quadratic is removed from all."
        )
        yield Plot("signal", "The signal in the data", caption, _draw_signal, record, posterior, found, order)
    caption = (
        f"Medians and 90% intervals, from {len(found.samples)} samples drawn with the source's. The "
        "SNR is that of the sample's signal in the sample's noise. Phases are about their mean. An interval "
        "that fills the prior says that the data do not constrain it."
    )
    yield Plot("pulsar-posteriors", "Each pulsar's posterior", caption, _draw_pulsars, record, summary, order)
    rows = []
    for name in (record.result.names[index] for index in order):
        row = {"pulsar": name, "ln dropout factor": summary["dropout"][name]}
        row["error"] = summary["dropout_errors"][name]
        for key, ends in summary["pulsar_posteriors"][name].items():
            row |= {key: ends["median"], f"{key} 5%": ends["low"], f"{key} 95%": ends["high"]}
        rows.append(row)
    yield Table("pulsar-posteriors", "Each pulsar in numbers", "With its dropout factor.", rows, True)


def _draw_dropout(record: SearchRecord, posterior: Posterior, found: FollowUp, order: list[int]) -> Figure:
    figure, (axes,) = style.panels(1, height=2.6, width=style.PAGE_WIDTH)
    values, errors = found.dropout[order].T
    colours = np.where(values > 0, style.BLUE, style.VERMILION).tolist()
    axes.bar(range(len(order)), values, yerr=errors, color=colours, error_kw={"lw": 0.8})
    axes.axhline(0, color=style.BLACK, lw=0.6)
    label = f"ln B of all pulsars, {posterior.value:.1f}"
    if posterior.value < 3 * values.max():
        axes.axhline(posterior.value, color=style.BLACK, ls="--", lw=0.8, label=label)
    else:
        axes.plot([], [], color=style.BLACK, ls="--", lw=0.8, label=f"{label}, is off the scale")
    axes.set_ylabel("ln dropout factor")
    style.pulsar_ticks(axes, [record.result.names[index] for index in order])
    return figure


def _draw_signal(record: SearchRecord, posterior: Posterior, found: FollowUp, order: Sequence[int]) -> Figure:
    shown = [index for index in order if index in found.epochs[:, 0]]
    figure, grid = style.panels(len(shown), columns=2, height=1.8, sharex=True)
    for axes, index in zip(grid, shown, strict=True):
        times, means, errors = found.epochs[found.epochs[:, 0] == index, 1:].T
        smooth = smooth_times(times[0], times[-1], float(np.median(found.samples[:, LOG_F])))
        both = np.append(times, smooth)
        whole, earth = signals(found, waveform_of(posterior.source), index, record.positions[index], both)
        means = means - spin_down(times, whole[:, : len(times)].mean(axis=0), errors)(times)
        axes.errorbar(
            times / YEAR, 1e9 * means, 1e9 * errors, fmt=".", color=style.BLACK, ms=2, lw=0.3, label="data"
        )
        truth = [record.injection.delays(index, both + record.result.tref)] if record.injection else []
        split = (np.split(one, [len(times)]) for one in (*whole, *earth, *truth))
        curves = 1e9 * np.array([curve - spin_down(times, points, errors)(smooth) for points, curve in split])
        bands = [np.quantile(part, [0.05, 0.95], axis=0) for part in np.split(curves[: 2 * len(whole)], 2)]
        axes.fill_between(smooth / YEAR, *bands[1], color=style.ORANGE, alpha=0.45, lw=0, label="Earth term")
        axes.fill_between(smooth / YEAR, *bands[0], color=style.BLUE, alpha=0.45, lw=0, label="whole signal")
        if truth:
            axes.plot(smooth / YEAR, curves[-1], color=style.VERMILION, lw=0.8, label="injected")
        reach = max(2.2e9 * np.quantile(np.abs(means), 0.8), 1.3 * np.abs(bands).max())
        name, factor = style.name_label(record.result.names[index]), found.dropout[index, 0]
        axes.set(ylim=(-reach, reach), title=f"{name}, ln dropout factor {factor:.1f}")
    figure.supxlabel(TIME)
    figure.supylabel("timing residual (ns)")
    return figure


def _draw_pulsars(record: SearchRecord, summary: Values, order: Sequence[int]) -> Figure:
    names = [record.result.names[index] for index in order]
    each, truth = [summary["pulsar_posteriors"][name] for name in names], record.injection
    keys = [key for key in _LABELS if any(key in one for one in each)]
    true = {"snr": truth.snr_post_fit, "distance_kpc": truth.distance_kpc} if truth else {}
    figure, grid = style.panels(len(keys), columns=1, height=1.25, width=style.PAGE_WIDTH, sharex=True)
    for axes, key in zip(grid, keys, strict=True):
        ends = [[*one[key].values()] if key in one else [np.nan] * 3 for one in each]
        medians, lows, highs = np.transpose(ends)
        bars = [medians - lows, highs - medians]
        axes.errorbar(range(len(names)), medians, bars, fmt="o", color=style.BLUE, ms=3, lw=0.8)
        if key in true:
            axes.plot(true[key][order], "x", color=style.VERMILION, label="injected")
        axes.set_ylabel(_LABELS[key], fontsize=7)
    style.pulsar_ticks(grid[-1], names)
    return figure
