"""How well each statistic tells a source from noise."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpc_cgw.constants import Floats
from hpc_cgw.report import style
from hpc_cgw.report.campaign.trials import Trials
from hpc_cgw.report.content import Item, Plot, Table, by_column, thinned
from hpc_cgw.studies.significance import detection_fraction, threshold

MOST_ROC_POINTS = 100

Rows = list[dict[str, Any]]
Look = dict[str, Any]  # of a curve, with its label


def detection_items(trials: Trials) -> Iterator[Item]:
    """Histograms, detection fractions, the comparison with Fp, and ROC curves."""
    caption = "Each statistic over the realizations of each injection."
    yield Plot("histograms", "Distributions of the statistics", caption, _draw_histograms, trials)
    curves = [(style.statistic_look(name), trials, name) for name in trials.compared]
    yield from fraction_plot(curves, trials.snr_label)
    yield Table("detections", "Detection fractions", DETECTIONS, detection_rows(trials, trials.statistics))
    yield _fp_table(trials)
    others = [name for name in trials.summary if name not in trials.statistics]
    caption = "Under the true noise, the H0 fit and each H1 fit, with exact 68% binomial intervals."
    yield Table("fp-fe", "Detection fractions of Fp and Fe", caption, detection_rows(trials, others), True)
    if points := roc_rows(trials):
        caption = (
            "The fraction of injections detected as the threshold runs through the values on noise alone. "
            "The grey line is chance. The true noise is not available to a real search."
        )
        yield Plot("roc", "ROC curves", caption, _draw_roc, trials, points)
        yield Table("roc", "Points of the ROC curves", "With exact 68% binomial intervals.", points, True)


DETECTIONS = (
    "Realizations above each threshold. Low and high bound exact 68% binomial intervals; that of the "
    "fraction takes the threshold as exact. Where the threshold comes from snr 0, that row's fraction is the "
    "false-alarm probability by construction."
)


def detection_rows(trials: Trials, columns: Sequence[str]) -> Rows:
    """One row for each statistic, threshold and injection."""
    rows = []
    for name in columns:
        summary = trials.summary[name]
        levels = [(summary["thresholds_from"], level) for level in summary["thresholds"]]
        for origin, level in levels + [("analytic", one) for one in summary.get("analytic_thresholds", ())]:
            for group in trials.groups:
                if (found := level["detected"][group.index]) is not None:
                    row = {"statistic": name, "FAP": level["fap"], **group.cells, "detected": found["count"]}
                    row |= {"of": found["total"], "fraction": found["value"]}
                    row |= {"low": found["low"], "high": found["high"], "threshold": level["value"]}
                    row |= {f"threshold {end}": level.get(end) for end in ("low", "high")}
                    rows.append(row | {"threshold from": origin})
    return rows


def fraction_plot(curves: Sequence[tuple[Look, Trials, str]], snr_label: str) -> Iterator[Plot]:
    """Detection fraction against SNR for each (look, campaign, column), if any has a threshold."""
    levels = [(look, trials, level) for look, trials, name in curves if (level := trials.level(name))]
    if not levels:
        return
    faps = {level["fap"] for _, _, level in levels}
    if len(faps) > 1:
        for look, _, level in levels:
            look["label"] += f", FAP {level['fap']:g}"
    caption = (
        f"At a false-alarm probability of {' or '.join(f'{fap:g}' for fap in sorted(faps))}, with exact 68% "
        "binomial intervals. Every threshold is set by realizations of noise alone. Points are shifted a "
        "little sideways, to keep them apart."
    )
    yield Plot("detection-fractions", "Detection against SNR", caption, _draw_fractions, levels, snr_label)


def roc_rows(trials: Trials) -> Rows:
    """The detection fraction at each false-alarm probability k/n that n noise realizations can give."""
    rows = []
    for name in trials.compared:
        noise = trials.noise(name)
        levels = [threshold(noise, count / len(noise)) for count in thinned(len(noise) - 1, MOST_ROC_POINTS)]
        for group in trials.signals:
            for level in (level for level in levels if math.isfinite(level.value)):
                found = detection_fraction(trials.values(name, group), level.value)
                row = {"statistic": name, **group.cells, "FAP": level.fap, "threshold": level.value}
                rows.append(row | {"fraction": found.value, "low": found.low, "high": found.high})
    return rows


def detection_panels(trials: Trials) -> tuple[Figure, list[Axes]]:
    """A panel for each injection, with the fraction detected upwards."""
    count = len(trials.signals)
    figure, grid = style.panels(count, columns=2 if count == 4 else 3, height=2.5, sharex=True, sharey=True)
    for axes, group in zip(grid, trials.signals, strict=True):
        axes.set(title=group.label, ylim=(-0.03, 1.03))
    figure.supylabel("fraction detected")
    return figure, grid


def _fp_table(trials: Trials) -> Table:
    rows = []
    names = [(name, "analytic_thresholds") for name in trials.summary if name.startswith("fp_")]
    for fap in trials.faps:
        for group in trials.groups:
            row = {"FAP": fap, **group.cells}
            for name, origin in names + [(name, "thresholds") for name in trials.located]:
                levels = (level for level in trials.summary[name][origin] if level["fap"] == fap)
                found = next((level["detected"][group.index] for level in levels), None)
                row[style.statistic_label(name)] = found and f"{found['count']} of {found['total']}"
            rows.append(row)
    analytic = trials.summary["fp_true"]["analytic_thresholds"]
    each = ", ".join(f"{level['value']:.3f} at FAP {level['fap']:g}" for level in analytic)
    caption = (
        "Detections by Fp under each covariance, against its chi-squared threshold for "
        f"{len(trials.arrays['grid_frequencies'])} frequencies ({each}), beside the other statistics with "
        "their Monte Carlo thresholds. The chi-squared threshold holds only for the true noise: the row of "
        "noise alone shows each column's real false-alarm rate."
    )
    return Table("fp-comparison", "Comparison with Fp", caption, rows)


def _shared_bins(samples: list[Floats]) -> list[float]:
    """Bins that suit the typical sample, however far apart the samples lie."""
    values = np.concatenate(samples)
    width = np.median([2 * sample.std() / len(sample) ** (1 / 3) for sample in samples])
    count = np.clip(np.ptp(values) / width, 20, 120) if width else 20
    return np.histogram_bin_edges(values, int(count)).tolist()


def _draw_histograms(trials: Trials) -> Figure:
    figure, grid = style.panels(len(trials.statistics), columns=1, height=2.0, width=style.PAGE_WIDTH)
    for axes, name in zip(grid, trials.statistics, strict=True):
        edges = _shared_bins([group.rows[name] for group in trials.finished])
        for group in trials.finished:
            look = trials.look(group)
            outline = {"edgecolor": look["color"], "linestyle": look["linestyle"], "label": group.label}
            axes.hist(group.rows[name], edges, histtype="stepfilled", fc=(look["color"], 0.25), **outline)
        if level := trials.level(name):
            axes.axvline(level["value"], color=style.GREY, ls="--", label=f"threshold, FAP {level['fap']:g}")
        style.whole_ticks(axes.yaxis)
        axes.set(xlabel=style.statistic_label(name), ylabel="realizations")
    return figure


def _draw_fractions(levels: Sequence[tuple[Look, Trials, dict[str, Any]]], snr_label: str) -> Figure:
    figure, (axes,) = style.panels(1, height=3.0 + 0.05 * len(levels), width=5.0)
    loudest = max((group.snr for _, trials, _ in levels for group in trials.signals), default=1.0)
    for index, (look, trials, level) in enumerate(levels):
        found = [level["detected"][group.index] for group in trials.finished]
        value, low, high = by_column(found, "value", "low", "high")
        shift = 0.006 * loudest * (index - len(levels) / 2 + 0.5)
        snrs = np.array([group.snr for group in trials.finished]) + shift
        axes.errorbar(snrs, value, [value - low, high - value], elinewidth=0.7, **look)
    axes.set(xlabel=snr_label, ylabel="fraction detected", ylim=(-0.03, 1.03))
    return figure


def _draw_roc(trials: Trials, points: Rows) -> Figure:
    figure, grid = detection_panels(trials)
    for axes, group in zip(grid, trials.signals, strict=True):
        _roc_panel(axes, trials.compared, [row for row in points if row["injection"] == group.name])
    figure.supxlabel("false-alarm probability")
    return figure


def _roc_panel(axes: Axes, names: list[str], points: Rows) -> None:
    for index, name in enumerate(names):
        if curve := [(row["FAP"], row["fraction"]) for row in points if row["statistic"] == name]:
            look = style.statistic_look(name, marker="", zorder=9 - index)
            axes.step(*np.transpose([*curve, (1, curve[-1][1])]), where="post", **look)
    chance = np.geomspace(min(row["FAP"] for row in points), 1)
    axes.plot(chance, chance, color=style.GREY, lw=0.6)
    axes.set_xlim(chance[0], 1)
    style.logarithmic(axes, "x")
