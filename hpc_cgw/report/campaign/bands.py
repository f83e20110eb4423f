"""Detection by the injected frequency, for a campaign whose sources are drawn from a range of them."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpc_cgw.model.source import LOG_F
from hpc_cgw.report import style
from hpc_cgw.report.campaign.detection import detection_panels
from hpc_cgw.report.campaign.trials import Trials
from hpc_cgw.report.content import Item, Plot, Table, by_column
from hpc_cgw.studies.significance import detection_fraction

BANDS = 4

_CAPTION = (
    "Finished realizations above the threshold of the whole search, in equal parts of the injected range of "
    "log10_fgw, with exact 68% binomial intervals. The true noise is not available to a real search."
)


def band_items(trials: Trials) -> Iterator[Item]:
    """A figure and its table, unless the frequency is fixed or there is no threshold."""
    low, high = trials.identity["injection"]["log10_fgw"]
    if low < high and (rows := _rows(trials, np.linspace(low, high, BANDS + 1).tolist())):
        yield Plot("by-frequency", "Detection against frequency", _CAPTION, _draw, trials, rows)
        yield Table("by-frequency", "Detection in each band", _CAPTION, rows, True)


def _rows(trials: Trials, edges: list[float]) -> list[dict[str, Any]]:
    rows = []
    for name, group in itertools.product(trials.compared, trials.signals):
        if (level := trials.level(name)) is None:
            continue
        bands = np.digitize(group.rows["true_source"][:, LOG_F], edges[1:-1])
        for band in np.unique(bands):
            found = detection_fraction(group.rows[name][bands == band], level["value"])
            row = {"statistic": name, "FAP": level["fap"], **group.cells}
            row |= {"from (nHz)": 10 ** (edges[band] + 9), "to (nHz)": 10 ** (edges[band + 1] + 9)}
            row |= {"detected": found.count, "of": found.total, "fraction": found.value}
            rows.append(row | {"low": found.low, "high": found.high})
    return rows


def _draw(trials: Trials, rows: list[dict[str, Any]]) -> Figure:
    figure, grid = detection_panels(trials)
    ends = min(row["from (nHz)"] for row in rows), max(row["to (nHz)"] for row in rows)
    for axes, group in zip(grid, trials.signals, strict=True):
        for index, name in enumerate(trials.compared):
            own = [row for row in rows if (row["statistic"], row["injection"]) == (name, group.name)]
            if not own:
                continue
            start, end, value, low, high = by_column(own, "from (nHz)", "to (nHz)", "fraction", "low", "high")
            place = 0.5 + 0.05 * (index - (len(trials.compared) - 1) / 2)  # keeps the bars apart
            look = style.statistic_look(name, elinewidth=0.7)
            axes.errorbar(start * (end / start) ** place, value, [value - low, high - value], **look)
        axes.set(xlim=ends)
        style.logarithmic(axes, "x")
    figure.supxlabel(f"injected {style.FREQUENCY}")
    return figure
