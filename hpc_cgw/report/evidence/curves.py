"""The evidence and the limit on the strain, against frequency."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpc_cgw.constants import Floats
from hpc_cgw.report import style
from hpc_cgw.results.search_file import SearchRecord
from hpc_cgw.statistics.posterior import Posterior

LINEAR_REACH = 10.0  # of ln B; beyond it a logarithmic axis keeps the quiet bands legible


def draw_evidence(record: SearchRecord, posterior: Posterior) -> Figure:
    """ln B in each band."""
    figure, (axes,) = style.panels(1, height=2.8, width=5.0)
    low, high, values, errors, _ = posterior.bands.T
    if (np.abs(values) > LINEAR_REACH).any():
        axes.set_yscale("symlog", linthresh=1.0)
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}".replace("-", "\N{MINUS SIGN}"))
    _points(axes, low, high, values, errors, "o", "each band")
    axes.axhline(posterior.value, color=style.BLACK, ls="--", lw=0.8, label="whole band")
    axes.axhline(0, color=style.GREY, lw=0.6, zorder=0)
    if record.injection:
        frequency = 10 ** (record.injection.source.log10_fgw + 9)
        axes.axvline(frequency, color=style.VERMILION, ls=":", label="injected", zorder=0)
    axes.set_ylabel("ln B")
    style.frequency_axis(axes, low[0], high[-1])
    return figure


def draw_strain_limit(record: SearchRecord, posterior: Posterior) -> Figure:
    """The 95% limit in each band."""
    figure, (axes,) = style.panels(1, height=2.8, width=5.0)
    low, high, _, _, limits = posterior.bands.T
    axes.plot(np.sqrt(low * high), limits, color=style.BLUE, lw=0.6)
    _points(axes, low, high, limits, None, "v", "95% limit")
    if source := record.injection and record.injection.source:
        truth = 10 ** (source.log10_fgw + 9), 10**source.log10_h
        axes.plot(*truth, "x", color=style.VERMILION, label="injected")
    bottom, top = axes.dataLim.intervaly
    axes.set(ylabel="strain h", ylim=(bottom / 1.5, top * 1.5))
    style.logarithmic(axes, "y")
    style.frequency_axis(axes, low[0], high[-1])
    return figure


def _points(
    axes: Axes, low: Floats, high: Floats, values: Floats, errors: Floats | None, marker: str, label: str
) -> None:
    centres = np.sqrt(low * high)
    widths = np.abs([centres - low, high - centres])
    axes.errorbar(centres, values, errors, widths, marker, color=style.BLUE, elinewidth=0.9, label=label)
