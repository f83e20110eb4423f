"""What `robust` weighs a source against: a tone in each pulsar alone."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from hpc_cgw.constants import Floats
from hpc_cgw.report import style
from hpc_cgw.report.content import Item, Plot, Table, by_row
from hpc_cgw.results.search_file import SearchRecord
from hpc_cgw.statistics.robust import RobustRatio


def tone_items(record: SearchRecord, name: str) -> Iterator[Item]:
    """A figure and its table, loudest first."""
    found = record.result.statistics[name]
    assert isinstance(found, RobustRatio)
    order = np.argsort(-found.tones, kind="stable")
    names, tones = [record.result.names[index] for index in order], found.tones[order]
    caption = (
        "ln B of a tone in each pulsar alone, against its noise. Above the dashed line a tone is more likely "
        f"than not, and lowers `{name}`. A real source shows here too, in each pulsar that hears it well; "
        f"`{name}` stays high if one source explains those tones better than chance."
    )
    yield Plot("tones", "Each pulsar's own tone", caption, _draw, names, tones)
    rows = by_row({"pulsar": names, "ln B of a tone": tones})
    yield Table("tones", "Tones in numbers", "The values of the figure above.", rows, True)


def _draw(names: list[str], tones: Floats) -> Figure:
    figure, (axes,) = style.panels(1, height=2.4, width=style.PAGE_WIDTH)
    axes.bar(range(len(names)), tones, color=style.BLUE)
    axes.axhline(0, color=style.BLACK, lw=0.6)
    axes.axhline(math.log(len(names)), color=style.BLACK, ls="--", lw=0.8, label="even odds of a tone")
    axes.set_ylabel("ln B of a tone")
    style.pulsar_ticks(axes, names)
    return figure
