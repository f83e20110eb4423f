"""A background of noise, a tail or sky scrambles: each statistic's distribution and thresholds."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtr

from hpc_cgw.constants import Floats
from hpc_cgw.report import style
from hpc_cgw.report.content import Chapter, Item, Plot, Table, by_row, counted, thinned
from hpc_cgw.report.provenance import study_chapter
from hpc_cgw.report.ranking import Background
from hpc_cgw.results.ledger import Ledger
from hpc_cgw.statistics.table import statistic
from hpc_cgw.studies import background
from hpc_cgw.studies.significance import binomial_interval, p_value, sigma_of
from hpc_cgw.studies.weighted import CAVEAT, Tail

MOST_STEPS = 400  # of a drawn survival curve
MOST_POINTS = 300  # of a tail's curve
FARTHEST_SIGMA = 12


def background_chapter(stem: str, ledger: Ledger) -> Chapter:
    """Distributions, thresholds and failures."""
    if not ledger.done.any():
        return study_chapter(stem, ledger, "No realization has finished, so there are no thresholds.")
    faps = tuple(ledger.header.metadata["config"]["background"]["faps"])
    ranking = Background(ledger.header.kind, background.values(ledger), faps)
    items = [*background_items(ranking, {}), *_peaks(ledger, ranking)]
    return study_chapter(stem, ledger, _verdict(ranking), items)


def background_items(ranking: Background, observed: Mapping[str, float]) -> Iterator[Item]:
    """The distributions, with the data's `observed` values if there are any, and the thresholds."""
    if tails := {name: one for name, one in ranking.samples.items() if isinstance(one, Tail)}:
        caption = (
            "The probability that noise alone is at least as loud, from weighted realizations, with its 68% "
            "band and the thresholds. Steps count the plain realizations among them. Where too few effective "
            f"realizations are as loud, a dashed line gives an upper bound. {CAVEAT}"
        )
        yield Plot("tail", "The far tail", caption, _draw_tails, ranking, tails, observed)
        rows = [{"statistic": name} | row for name, tail in tails.items() for row in by_row(_points(tail))]
        yield Table("tail-curve", "The far tail", "The figure's curves.", rows, True)
    else:
        caption = (
            f"Each statistic over the {ranking.noun}s. Right: the fraction at least as loud, with its 68% "
            "binomial band, and the thresholds with their 68% intervals; an unbounded one is drawn to the "
            "last value. Failed ones are not in the histogram, and count as loudest in the fraction."
        )
        if ranking.scrambled:
            caption += (
                " A scramble searches the data with the pulsars at random positions. It keeps any signal's "
                "power, so it asks whether a candidate is coherent across the array."
            )
        title = "Sky scrambles" if ranking.scrambled else "Background"
        yield Plot(ranking.kind, title, caption, _draw_counts, ranking, observed)
    yield _thresholds(ranking)


def _thresholds(ranking: Background) -> Table:
    headings = {"fap": "FAP", "value": "threshold", "total": "realizations"}
    rows = [
        {"statistic": name, **{headings.get(key, key): cell for key, cell in level.items()}}
        for name, sample in ranking.samples.items()
        for level in background.thresholds(sample, ranking.faps)
    ]
    caption = (
        "A value above the threshold is significant at that false-alarm probability (FAP). Low and high "
        f"bound the {'68%' if ranking.weighted else 'exact 68% binomial'} interval; an infinite value is "
        "one that this sample is too small to give."
    )
    name = "scramble-thresholds" if ranking.scrambled else "tail-" * ranking.weighted + "thresholds"
    return Table(name, f"Thresholds from {ranking.noun}s", caption, rows)


def _verdict(ranking: Background) -> str:
    name, sample = next(iter(ranking.samples.items()))
    start = f"From {counted(len(sample), ranking.noun)}, `{name}` has"
    if not (levels := ranking.levels(name)):
        return f"{start} no threshold at a false-alarm probability of {max(ranking.faps):g}: that needs more."
    each = " and ".join(
        f"{one.value:.2f} at a false-alarm probability of {one.fap:g}" for one in levels[::-1]
    )
    return f"{start} a threshold of {each}."


def _peaks(ledger: Ledger, ranking: Background) -> Iterator[Item]:
    rows = ledger.rows[~ledger.missing]
    samples = {name: rows[name] for name in ranking.samples}
    nanohertz = {name: 1e9 * statistic(name).frequencies(rows) for name in samples}
    caption = "The frequency and value of each realization's maximum."
    columns = {"realization": np.array(ledger.header.numbers)[~ledger.missing], **samples}
    if isinstance(tail := next(iter(ranking.samples.values())), Tail):
        columns |= {"sources": tail.injected.astype(int), "weight": tail.weights}
    else:
        yield Plot("peaks", "Where the maxima lie", caption, _draw_peaks, samples, nanohertz)
    columns |= {f"{name} frequency (nHz)": values for name, values in nanohertz.items()}
    yield Table("values", "Realizations", "Each one's maxima; blank where it failed.", by_row(columns), True)


def _draw_counts(ranking: Background, observed: Mapping[str, float]) -> Figure:
    figure, grid = style.panels(2 * len(ranking.samples), columns=2, height=2.1)
    for name, left, right in zip(ranking.samples, grid[::2], grid[1::2], strict=True):
        sample = background.counted(ranking.samples[name])
        finite = sample[np.isfinite(sample)].round(8)  # Fp is the same in every scramble, but for rounding
        left.hist(finite, int(np.clip(math.sqrt(len(finite)), 8, 60)), color=style.GREY)
        style.whole_ticks(left.yaxis)
        _survival(right, sample, f"{ranking.noun}s")
        _mark_values(right, ranking, name, observed, finite, style.BLUE)
        left.set(xlabel=style.statistic_label(name), ylabel="realizations")
        right.set_ylim(0.3 / len(sample), 1.2)
        style.logarithmic(right, "y")
    return figure


def _points(tail: Tail) -> dict[str, np.ndarray]:
    """The stated p-value at some of the realizations' values, quietest first."""
    curve = tail.curve
    finite = np.flatnonzero(np.isfinite(curve.values))
    last = max(int(curve.sound.argmax()) - 1, 0)  # the bound is the same for all that are louder
    finite = finite[finite >= last]
    values = curve.values[finite[np.unique(np.linspace(0, len(finite) - 1, MOST_POINTS).astype(int))]][::-1]
    chances = [p_value(tail, value) for value in values]
    fields = {"p-value": "value", "low": "low", "high": "high", "effective": "effective", "bound": "bound"}
    return {"value": values} | {k: np.array([getattr(c, f) for c in chances]) for k, f in fields.items()}


def _draw_tails(ranking: Background, tails: Mapping[str, Tail], observed: Mapping[str, float]) -> Figure:
    figure, grid = style.panels(len(tails), columns=2, height=3.0)
    for axes, (name, tail) in zip(grid, tails.items(), strict=True):
        points = _points(tail)
        values, chances, bound = points["value"], points["p-value"], points["bound"]
        band = values, points["low"], points["high"]
        axes.fill_between(*band, where=~bound, color=style.BLUE, alpha=0.25, linewidth=0)
        axes.plot(values, np.where(bound, np.nan, chances), color=style.BLUE, label="weighted")
        farthest = max(observed.get(name, -np.inf), values[-1] + 0.08 * np.ptp(values))
        bounds = np.append(np.where(bound, chances, np.nan), p_value(tail, farthest).value)
        axes.plot(np.append(values, farthest), bounds, "--", color=style.BLUE, label="upper bound")
        if np.isfinite(tail.counted).any():
            _survival(axes, tail.counted, "counted")
        _mark_values(axes, ranking, name, observed, np.append(values, farthest), style.ORANGE)
        axes.set_ylim(0.1 * min(chances.min(), *ranking.faps), 1.5)
        style.logarithmic(axes, "y")
        _mark_sigmas(axes)
    return figure


def _mark_values(
    axes: Axes, ranking: Background, name: str, observed: Mapping[str, float], drawn: Floats, colour: str
) -> None:
    """A statistic's thresholds, with their intervals cut to the `drawn` values, and its observed value."""
    for level in ranking.levels(name):
        axes.plot(np.clip([level.low, level.high], drawn.min(), drawn.max()), [level.fap] * 2, color=colour)
        axes.plot(level.value, level.fap, "o", color=colour, label="threshold")
    if name in observed:
        axes.axvline(observed[name], color=style.VERMILION, label="the data")
    axes.set(xlabel=style.statistic_label(name), ylabel="false-alarm probability")


def _mark_sigmas(axes: Axes) -> None:
    sigmas = np.arange(1, min(sigma_of(axes.get_ylim()[0]), FARTHEST_SIGMA), dtype=int)
    right = axes.secondary_yaxis("right")
    right.set_ticks(ndtr(-sigmas), [f"{sigma}\N{GREEK SMALL LETTER SIGMA}" for sigma in sigmas])
    right.minorticks_off()


def _survival(axes: Axes, sample: Floats, label: str) -> None:
    total, loudest = len(sample), np.sort(sample)[::-1]  # failures first
    ranks = thinned(total, MOST_STEPS)
    values = loudest[ranks - 1]
    low, high = np.transpose([binomial_interval(int(rank), total) for rank in ranks])
    axes.fill_between(values, low, high, step="post", color=style.GREY, alpha=0.3, linewidth=0)
    axes.step(values, ranks / total, where="post", color=style.BLACK, label=label)


def _draw_peaks(samples: Mapping[str, Floats], nanohertz: Mapping[str, Floats]) -> Figure:
    figure, grid = style.panels(len(samples), columns=2, height=2.3)
    for axes, (name, sample) in zip(grid, samples.items(), strict=True):
        many = len(sample) > 1000
        axes.plot(
            nanohertz[name], sample, ".", color=style.BLUE, markersize=1.5 if many else 5, rasterized=many
        )
        axes.set(xlabel=style.FREQUENCY, ylabel=style.statistic_label(name))
        style.logarithmic(axes, "x")
    return figure
