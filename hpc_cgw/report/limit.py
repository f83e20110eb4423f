"""Upper limits on the strain, and lower limits on the distance, against frequency."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from hpc_cgw.report import style
from hpc_cgw.report.bayesian_limit import bayesian_chapter
from hpc_cgw.report.content import Chapter, Item, Plot, Summary, Table, by_column
from hpc_cgw.report.provenance import study_chapter
from hpc_cgw.results.ledger import Ledger
from hpc_cgw.studies import limit_curve
from hpc_cgw.studies.bayesian_limit import is_bayesian
from hpc_cgw.studies.limit_curve import band_text, notes_by_bin

_STRAIN = ("strain", "strain_low", "strain_high")
_DISTANCE = ("distance_mpc", "distance_low_mpc", "distance_high_mpc")


def limit_chapter(stem: str, ledger: Ledger) -> Chapter:
    """The limits in each bin, and the efficiencies that give them."""
    if is_bayesian(ledger.header):
        return bayesian_chapter(stem, ledger)
    summary = limit_curve.summarize(ledger)
    bins, level = summary["bins"], f"{100 * summary['confidence']:g}%"
    items: list[Item] = []
    verdict = "No frequency bin has a limit."
    if limited := [one for one in bins if not math.isnan(one["strain"])]:
        best = min(limited, key=lambda one: one["strain"])
        verdict = (
            f"The lowest {level} upper limit on the strain is {best['strain']:.2g}, at {band_text(best)} "
            f"nHz, {_population(summary)}; {len(limited)} of {len(bins)} bins have a limit."
        )
        items += _plots(summary, level)
    rows = [{key: value for key, value in one.items() if key != "efficiency"} for one in bins]
    caption = (
        f"`observed` is the data's `{summary['statistic']}` in the bin, and its p-value is not corrected for "
        "the number of bins. Low and high bound 68% Monte Carlo intervals. A blank strain is no limit."
    )
    chapter = study_chapter(stem, ledger, verdict, [*items, Table("limits", "Limits", caption, rows)])
    unlimited = [one for one in bins if math.isnan(one["strain"])]
    chapter.alarms += [f"At {text}" for text in notes_by_bin(unlimited)]
    chapter.notes += [f"At {text}" for text in notes_by_bin(limited)]
    return chapter


def _population(summary: Summary) -> str:
    position, (lightest, heaviest) = summary["position"], summary["log10_mc"]
    masses = f"{lightest:g}" if lightest == heaviest else f"{lightest:g} to {heaviest:g}"
    if position:
        return f"at RA {position['ra_deg']:.2f}°, Dec {position['dec_deg']:.2f}°, for log10_mc = {masses}"
    return f"averaged over the sky that is searched, for log10_mc = {masses}"


def _plots(summary: Summary, level: str) -> Iterator[Item]:
    bars = "Vertical bars are 68% Monte Carlo intervals, and one that runs off the figure is unbounded."
    bins, sources = summary["bins"], _population(summary)
    caption = f"The strain at which {level} of sources would be louder than the data, {sources}. {bars}"
    draw = partial(_draw_limits, bins, _STRAIN, f"{level} upper limit on the strain h", "v")
    yield Plot("strain", "Upper limit on the strain", caption, draw)
    caption = (
        f"The luminosity distance within which the strain limit excludes a binary of log10_mc = "
        f"{summary['log10_mc'][0]:g}, at the lowest frequency of each bin. {bars}"
    )
    draw = partial(_draw_limits, bins, _DISTANCE, f"{level} lower limit on the distance (Mpc)", "^")
    yield Plot("distance", "Lower limit on the distance", caption, draw)
    caption = (
        "In each bin, the fitted share of sources that are louder than the data, or than the median noise if "
        "that is louder. The marker is the limit."
    )
    yield Plot("efficiency", "Efficiency", caption, _draw_efficiency, summary)


def _draw_limits(bins: Sequence[Summary], keys: Sequence[str], label: str, marker: str) -> Figure:
    figure, (axes,) = style.panels(1, height=2.9, width=5.0)
    centre, left, right, value, low, high = by_column(bins, "frequency_nhz", "low_nhz", "high_nhz", *keys)
    ends = np.concatenate([value, low, high])
    bounded = ends[np.isfinite(ends) & (ends > 0)]
    bottom, top = bounded.min() / 1.6, bounded.max() * 1.6
    axes.hlines(value, left, right, style.BLUE, lw=1.0)
    axes.vlines(centre, np.maximum(low, bottom), np.minimum(high, top), style.BLUE, lw=1.0)
    axes.plot(centre, value, marker, color=style.BLUE)
    if (missing := np.isnan(value)).any():
        edge = np.full(missing.sum(), 0.96 if marker == "v" else 0.04)
        along = axes.get_xaxis_transform()
        axes.plot(centre[missing], edge, "x", color=style.VERMILION, transform=along, label="no limit")
    axes.set(ylabel=label, ylim=(bottom, top))
    style.frequency_axis(axes, left.min(), right.max(), margin=1.2)
    style.logarithmic(axes, "y")
    return figure


def _draw_efficiency(summary: Summary) -> Figure:
    bins = [one for one in summary["bins"] if one["efficiency"]["strain"]]
    figure, (axes,) = style.panels(1, height=2.9 + 0.03 * len(bins), width=style.PAGE_WIDTH)
    for index, one in enumerate(bins):
        look, curve = style.look(index, len(bins), marker=""), one["efficiency"]
        axes.plot(curve["strain"], curve["value"], **look, label=f"{band_text(one)} nHz")
        axes.plot(one["strain"], summary["confidence"], "o", color=look["color"])
    axes.axhline(summary["confidence"], color=style.GREY, lw=0.6, zorder=0)
    axes.set(xlabel="strain h", ylabel="fraction louder than the data", ylim=(-0.03, 1.03))
    style.logarithmic(axes, "x")
    return figure
