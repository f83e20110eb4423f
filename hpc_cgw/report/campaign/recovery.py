"""How nearly a campaign's fits find the source that was injected."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpc_cgw.constants import Floats
from hpc_cgw.model.source import Source, log10_distances, offsets
from hpc_cgw.report import style
from hpc_cgw.report.campaign.trials import Trials
from hpc_cgw.report.content import Item, Plot, Table

SHORTFALL = 0.5  # a maximum this far below the value at the truth has certainly missed the real one
MOST_RUG_MARKS = 500

ACCURACY = (
    "An error is the value found less the true one. Over all finished realizations, detected or not, the "
    "bias is their median and the uncertainty half their central 68% interval. log10_dist is the luminosity "
    "distance. Angles are in radians and folded: (psi + pi/2, phase0 + pi) is the same source as (psi, "
    "phase0), so an error in psi is within pi/4."
)


def errors(found: Floats, true: Floats) -> dict[str, Floats]:
    """Found less true, by parameter, for rows of sources, with the angles' degeneracies folded."""
    error = dict(zip(Source._fields, offsets(found, true).T, strict=True))
    error["log10_dist"] = log10_distances(found) - log10_distances(true)
    return {name: error[name] for name in style.SYMBOLS}


def accuracy_rows(trials: Trials) -> list[dict[str, Any]]:
    """A row of each parameter's bias, and one of its uncertainty, for every statistic and injection."""
    rows = []
    for name in trials.located:
        for group in trials.signals:
            error = errors(group.rows[f"{name}_source"], group.rows["true_source"])
            low, median, high = np.quantile(list(error.values()), [0.16, 0.5, 0.84], axis=1)
            measures = {"bias": median} | ({"uncertainty": (high - low) / 2} if len(group.rows) > 1 else {})
            for measure, values in measures.items():
                row = {"statistic": name, **group.cells, "measure": measure}
                rows.append(row | dict(zip(error, values, strict=True)))
    return rows


def recovery_items(trials: Trials) -> Iterator[Item]:
    """The value found against that at the truth, and the errors of the parameters."""
    if not trials.signals:
        return
    caption = (
        "The maximum that the search found against the same statistic at the true source and noise (and for "
        "`glrt` the true distances); both are log-likelihoods less that of H0. A point below the line has "
        "missed the maximum. One above it need not have reached it."
    )
    if trials.fits:
        yield Plot("found-against-true", "Found against true likelihood", caption, _draw_found, trials)
    yield _found_table(trials)
    yield Table("accuracy", "Bias and uncertainty", ACCURACY, accuracy_rows(trials))
    for name in trials.located:
        caption = (
            "Errors in units of their own standard deviation at each SNR, with the angles folded as in the "
            "table: Gaussian kernel densities, over a rug of the realizations. A few wild fits widen the "
            "unit, and so narrow the peak. f is the GW frequency, \N{SCRIPT CAPITAL M} the chirp mass and D "
            "the luminosity distance."
        )
        yield Plot(f"errors-{name}", f"Parameter errors of {name}", caption, _draw_errors, trials, name)


def _found_table(trials: Trials) -> Table:
    rows = []
    for name in trials.fits:
        for group in trials.signals:
            row = {"statistic": name, **group.cells, "realizations": len(group.rows)}
            for column, truth in (("at_truth", "truth"), ("at_truth_maximized", "maximized truth")):
                if np.isfinite(excess := group.rows[name] - group.rows[f"{name}_{column}"]).all():
                    row[f"median over {truth}"], row[f"least over {truth}"] = np.median(excess), excess.min()
                    row[f"short of {truth}"] = int((excess < -SHORTFALL).sum())
            rows.append(row)
    caption = f"The maximum less the value at the truth, and how many fall short by more than {SHORTFALL:g}."
    if trials.identity["campaign"]["maximize_at_truth"]:
        caption += " The maximized truth is the true source with noise and distances fitted."
    return Table("found-against-true", "Excess over the truth", caption, rows)


def _draw_found(trials: Trials) -> Figure:
    figure, grid = style.panels(len(trials.fits), height=2.9)
    for axes, name in zip(grid, trials.fits, strict=True):
        for group in trials.signals:
            look = trials.look(group, linestyle="none", mfc="none", mew=0.8, label=group.label)
            axes.plot(group.rows[f"{name}_at_truth"], group.rows[name], **look)
        ends = min(axes.get_xlim()[0], axes.get_ylim()[0]), max(axes.get_xlim()[1], axes.get_ylim()[1])
        axes.plot(ends, ends, "--", color=style.GREY, lw=0.8, zorder=0)
        label = style.statistic_label(name)
        axes.set(xlim=ends, ylim=ends, xlabel=f"{label} at the truth", ylabel=f"{label} found")
    return figure


def _draw_errors(trials: Trials, name: str) -> Figure:
    figure, grid = style.panels(len(style.SYMBOLS), height=1.75)
    each = [errors(group.rows[f"{name}_source"], group.rows["true_source"]) for group in trials.signals]
    for axes, (parameter, symbol) in zip(grid, style.SYMBOLS.items(), strict=True):
        _densities(axes, trials, [error[parameter] for error in each])
        axes.set_xlabel(f"Δ {symbol} / \N{GREEK SMALL LETTER SIGMA}")
    figure.supylabel("probability density")
    return figure


def _densities(axes: Axes, trials: Trials, samples: list[Floats]) -> None:
    from scipy.stats import gaussian_kde

    varied = [pair for pair in zip(trials.signals, samples, strict=True) if np.ptp(pair[1]) > 1e-9]
    if not varied:
        axes.text(0.5, 0.5, "no spread", ha="center", va="center", transform=axes.transAxes)
        return
    scaled = [sample / sample.std(ddof=1) for _, sample in varied]
    every = np.concatenate(scaled)
    places = np.linspace(min(-3, every.min() - 1.5), max(3, every.max() + 1.5), 300)
    curves = [gaussian_kde(sample)(places) for sample in scaled]
    step = 0.06 * float(np.max(curves))
    for row, ((group, _), sample, curve) in enumerate(zip(varied, scaled, curves, strict=True)):
        look = trials.look(group, marker="")
        axes.plot(places, curve, **look, label=group.label)
        axes.vlines(sample[:MOST_RUG_MARKS], -(row + 1.1) * step, -(row + 0.3) * step, look["color"], lw=0.5)
    axes.axvline(0, color=style.GREY, lw=0.6, zorder=0)
    axes.set_xlim(places[0], places[-1])
