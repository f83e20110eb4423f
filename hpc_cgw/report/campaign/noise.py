"""How nearly a campaign's fits find the red noise that was drawn, and whether the signal leaks into it."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpc_cgw.constants import YEAR, Floats
from hpc_cgw.model.source import LOG_F
from hpc_cgw.report import style
from hpc_cgw.report.campaign.trials import Group, Trials
from hpc_cgw.report.content import Item, Plot, Table

STRONG_LOG10_A = -14.5  # the paper's division between weak and strong red noise
NULL = "null"  # begins the columns of the H0 fit
QUANTILES = {"5%": 0.05, "25%": 0.25, "median": 0.5, "75%": 0.75, "95%": 0.95}

_BOXES = "Boxes hold the middle half, with the median, and whiskers the middle 90%."

Measure = Callable[[str, Group], Floats]  # of one fit on one injection, shape (realizations, some pulsars)


def noise_items(trials: Trials) -> Iterator[Item]:
    """Box plots of the errors, recovered against true values, and the leakage."""
    truth = trials.arrays["drawn_red"]
    drawn = np.isfinite(truth[:, 0])
    if not drawn.any():
        return
    errors = {name: partial(_error, truth, drawn, column) for name, column in (("gamma", 1), ("log10_A", 0))}
    if trials.fits:
        caption = f"Fitted under H1 less true, over all pulsars and realizations. {_BOXES}"
        yield Plot("red-errors", "Red-noise recovery", caption, _draw_errors, trials, errors)
        caption = (
            f"Each pulsar's median fit under H1 at {trials.finished[-1].label}, with the central 68% of its "
            "realizations. Red noise below the white noise cannot be measured, and its fit scatters widely. "
            "Two statistics are shifted a little sideways, to keep them apart."
        )
        yield Plot("red-scatter", "Recovered against true red noise", caption, _draw_scatter, trials)
    caption = "Quantiles of fitted less true, over all pulsars and realizations."
    yield Table("red-errors", "Errors of the red noise", caption, _rows(trials, "parameter", errors), True)
    strong = truth[:, 0] > STRONG_LOG10_A
    subsets = {"weak": drawn & ~strong, "strong": strong}
    leaks = {name: partial(_leakage, trials, mask) for name, mask in subsets.items() if mask.any()}
    caption = (
        "The error of the fitted red-noise power S at the injected frequency; for noise alone, at the middle "
        "of the range that sources are drawn from. A rise with SNR is signal that leaks into the noise. "
        f"{_BOXES}"
    )
    yield Plot("leakage", "Leakage at the signal's frequency", caption, _draw_leakage, trials, leaks)
    caption = f"Quantiles of the error in log10 S. Strong red noise has log10_A above {STRONG_LOG10_A:g}."
    yield Table("leakage", "Leakage in numbers", caption, _rows(trials, "red noise", leaks), True)


def _error(truth: Floats, pulsars: np.ndarray, column: int, fit: str, group: Group) -> Floats:
    return (group.rows[f"{fit}_red"] - truth)[:, pulsars, column]


def _leakage(trials: Trials, pulsars: np.ndarray, fit: str, group: Group) -> Floats:
    amplitude, slope = (_error(trials.arrays["drawn_red"], pulsars, column, fit, group) for column in (0, 1))
    middle = np.mean(trials.identity["injection"]["log10_fgw"])
    log10_fgw = group.rows["true_source"][:, LOG_F, None] if group.snr else middle
    return 2 * amplitude - slope * (log10_fgw + np.log10(YEAR))


def _rows(trials: Trials, heading: str, measures: Mapping[str, Measure]) -> list[dict[str, Any]]:
    return [
        {heading: name, "fit": "H0" if fit == NULL else f"H1 of {fit}", **group.cells}
        | dict(zip(QUANTILES, np.quantile(measure(fit, group), [*QUANTILES.values()]), strict=True))
        for name, measure in measures.items()
        for fit in (NULL, *trials.fits)
        for group in trials.finished
    ]


def _boxes(axes: Axes, trials: Trials, fits: list[str], measure: Measure) -> None:
    places, width = np.arange(len(trials.finished)), 0.75 / len(fits)
    for index, fit in enumerate(fits):
        colour = style.GREY if fit == NULL else style.look(trials.fits.index(fit))["color"]
        boxes = axes.boxplot(
            [measure(fit, group).ravel() for group in trials.finished],
            positions=places + (index + 0.5) * width - 0.375,
            widths=0.8 * width,
            whis=(5, 95),
            showfliers=False,
            patch_artist=True,
            manage_ticks=False,
            boxprops={"facecolor": (colour, 0.7), "linewidth": 0.6},
            whiskerprops={"linewidth": 0.6},
            capprops={"linewidth": 0.6},
            medianprops={"color": style.BLACK},
        )
        boxes["boxes"][0].set_label("H₀" if fit == NULL else f"H₁ of {fit}")
    axes.axhline(0, color=style.GREY, ls="--", lw=0.6, zorder=0)
    axes.set_xticks(places, [f"{group.snr:.3g}" for group in trials.finished])
    axes.set(xlabel=trials.snr_label, xlim=(-0.6, len(places) - 0.4))


def _draw_errors(trials: Trials, measures: Mapping[str, Measure]) -> Figure:
    figure, grid = style.panels(2)
    for axes, measure, symbol in zip(grid, measures.values(), (style.GAMMA, "log₁₀ A"), strict=True):
        _boxes(axes, trials, trials.fits, measure)
        axes.set_ylabel(f"red-noise Δ {symbol}")
    return figure


def _draw_leakage(trials: Trials, measures: Mapping[str, Measure]) -> Figure:
    figure, grid = style.panels(len(measures))
    for axes, (name, measure) in zip(grid, measures.items(), strict=True):
        _boxes(axes, trials, [NULL, *trials.fits], measure)
        bound = f"{'>' if name == 'strong' else '≤'} \N{MINUS SIGN}{-STRONG_LOG10_A:g}"
        axes.set(title=f"{name} red noise: log₁₀ A {bound}", ylabel="Δ log₁₀ S at the GW frequency")
    return figure


def _draw_scatter(trials: Trials) -> Figure:
    figure, grid = style.panels(2, height=2.9)
    for axes, column, symbol in zip(grid, (1, 0), (style.GAMMA, "log₁₀ A"), strict=True):
        truth = trials.arrays["drawn_red"][:, column]
        for index, fit in enumerate(trials.fits):
            found = trials.finished[-1].rows[f"{fit}_red"][..., column]
            low, median, high = np.quantile(found, [0.16, 0.5, 0.84], axis=0)
            shift = 0.01 * (np.nanmax(truth) - np.nanmin(truth)) * (index - (len(trials.fits) - 1) / 2)
            look = style.look(index, linestyle="none", ms=3, elinewidth=0.6, label=f"H₁ of {fit}")
            axes.errorbar(truth + shift, median, [median - low, high - median], **look)
        ends = np.nanmin(truth) - 0.3, np.nanmax(truth) + 0.3
        axes.plot(ends, ends, "--", color=style.BLACK, lw=0.8, zorder=0)
        axes.set(xlim=ends, xlabel=f"true {symbol}", ylabel=f"recovered {symbol}")
    return figure
