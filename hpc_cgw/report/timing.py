"""Residuals and waveforms against time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from hpc_cgw.constants import DAY, YEAR, Floats
from hpc_cgw.report import style
from hpc_cgw.report.content import Plot
from hpc_cgw.simulation.injection import Injection

TIME = "time since tref (years)"
MOST_VECTOR_POINTS = 20_000  # beyond this, a PDF holds the points as an image


def spin_down(times: Floats, values: Floats, errors: Floats | None = None) -> np.polynomial.Polynomial:
    """The best-fitting quadratic, which every timing model absorbs and so no search can measure."""
    degree = min(2, len(np.unique(times)) - 1)
    return np.polynomial.Polynomial.fit(times, values, degree, w=None if errors is None else 1 / errors)


def daily_means(times: Floats, values: Floats, errors: Floats) -> tuple[Floats, Floats, Floats]:
    """Weighted mean time (s), value and error of the TOAs in each day."""
    _, day = np.unique(np.floor(times / DAY), return_inverse=True)
    weights = errors**-2.0
    total = np.bincount(day, weights)
    return np.bincount(day, weights * times) / total, np.bincount(day, weights * values) / total, total**-0.5


def smooth_times(first: float, last: float, log10_fgw: float) -> Floats:
    """Enough times (s) to draw a waveform of this frequency smoothly."""
    return np.linspace(first, last, int(np.clip(40 * (last - first) * 10**log10_fgw, 400, 6000)))


def array_plot(caption: str, data: Sequence[tuple[Floats, Floats]], truth: Injection) -> Plot:
    """Every pulsar's (TOAs, residuals), in seconds, above the injected signal alone."""

    def draw() -> Figure:
        figure, (top, bottom) = style.panels(2, columns=1, height=1.9, sharex=True)
        many = sum(len(toas) for toas, _ in data) > MOST_VECTOR_POINTS
        for index, (toas, residuals) in enumerate(data):
            colour = style.look(index)["color"]
            smooth = smooth_times(toas[0], toas[-1], truth.source.log10_fgw)
            years = (toas - truth.tref) / YEAR
            top.plot(years, 1e6 * residuals, ".", color=colour, markersize=1.5, rasterized=many)
            bottom.plot((smooth - truth.tref) / YEAR, 1e6 * truth.delays(index, smooth), color=colour, lw=0.7)
        top.set_ylabel("timing residual (µs)")
        bottom.set(xlabel=TIME, ylabel="injected signal (µs)")
        return figure

    return Plot("residuals", "Residuals and the injected signal", caption, draw)
