"""The look that all figures share.

Mathtext is off, so that a pulsar's name can never be parsed as markup; symbols are Unicode instead. The
colours are Okabe and Ito's, which colour-blind readers can tell apart, and lines and markers differ as well.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib.style
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from hpc_cgw.model.waveforms import CIRCULAR
from hpc_cgw.statistics.table import STATISTICS, of_column

BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY, BLACK = "#8C8C8C", "#000000"
PAGE_WIDTH, COLUMN_WIDTH = 7.0, 3.6  # inches: two columns of a journal, and one
LONGEST_LABEL = 24

SYMBOLS = {name: parameter.symbol for name, parameter in CIRCULAR.parameters.items()}
SYMBOLS = {"log10_fgw": "", "log10_mc": "", "log10_dist": "log₁₀ D"} | SYMBOLS  # these three come first
GAMMA = "\N{GREEK SMALL LETTER GAMMA}"
FREQUENCY = "GW frequency (nHz)"

_COLOURS = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY)
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv<"
_COVARIANCES = {"true": "true noise", "h0": "H₀ fit", "h1": "H₁ fit"}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titley": 1.0,
    "axes.labelsize": 8.5,
    "figure.labelsize": 8.5,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 200,
}


@contextmanager
def drawing() -> Iterator[None]:
    """Draw and save figures within this, so that no matplotlibrc can change them."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        yield


def panels(count: int, columns: int = 3, height: float = 2.6, **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure of `count` axes in rows `height` inches tall; a lone one is as wide as a journal's column."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width = options.pop("width", COLUMN_WIDTH if count == 1 else PAGE_WIDTH)
    figure = Figure((width, height * rows + 0.3), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for index in range(count, len(grid)):
        grid[index].remove()
        grid[index - columns].tick_params(labelbottom=True)
    if columns == 1:
        figure.align_ylabels()
    return figure, grid[:count]


def legend(figure: Figure) -> None:
    """One legend above the panels, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        fitting = max(1, int(figure.get_figwidth() / (0.55 + 0.058 * max(map(len, entries)))))
        columns = math.ceil(len(entries) / math.ceil(len(entries) / fitting))
        options: dict[str, Any] = {"loc": "outside upper center", "ncols": columns}
        figure.legend(list(entries.values()), list(entries), **options)


def look(index: int, count: int = 1, **changes: Any) -> dict[str, Any]:
    """Colour, dashes and marker of one of `count` series."""
    colour = _COLOURS[index % 6] if count <= 6 else colormaps["viridis"](0.9 * index / (count - 1))
    return {"color": colour, "linestyle": _DASHES[index % 4], "marker": _MARKERS[index % 6]} | changes


def statistic_label(column: str) -> str:
    """The name in a figure of a statistic, or of a column such as fp_h1_glrt."""
    if column in STATISTICS:
        return STATISTICS[column].label
    _, covariance, *fit = column.split("_", 2)
    return f"{of_column(column).label}, {' of '.join([_COVARIANCES[covariance], *fit])}"


def statistic_look(column: str, **changes: Any) -> dict[str, Any]:
    """The label and look that a statistic has in the figures of every campaign."""
    series = [*STATISTICS, "fp_true"]
    changes = ({"color": BLACK} if column == "fp_true" else {}) | changes  # the six colours are taken
    return look(series.index(column.removesuffix("_h0")), label=statistic_label(column), **changes)


def visible(text: object) -> str:
    """The text with control characters and stray bytes spelt out, as no font or encoding has them."""
    text = str(text)
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def name_label(name: str) -> str:
    """A user's name for something, short enough to leave room for the plot."""
    text = visible(name)
    return text if len(text) <= LONGEST_LABEL else text[: LONGEST_LABEL - 1] + "…"


def pulsar_ticks(axes: Axes, names: Sequence[str]) -> None:
    """Name the places 0, 1, ... along x, or every few of them in a large array."""
    places = range(0, len(names), math.ceil(len(names) / 70))
    size = 6.5 if len(places) <= 45 else 5
    axes.set_xticks(places, [name_label(names[place]) for place in places], rotation=90, fontsize=size)
    axes.set_xlim(-0.8, len(names) - 0.2)


def whole_ticks(axis: Axis) -> None:
    """Put the ticks of a count on integers."""
    axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def logarithmic(axes: Axes, which: str) -> None:
    """Make the "x" or "y" axis logarithmic, with labels that need no mathtext. Call it after plotting."""
    axes.set(**{f"{which}scale": "log"})
    axis: Axis = getattr(axes, f"{which}axis")
    low, high = sorted(axis.get_view_interval())
    if high < 4 * low:
        axis.set_major_locator(ticker.MaxNLocator(5))
    elif high < 50 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5) if high < 12 * low else (1, 2, 5)))
    axis.set_major_formatter(power_label if low < 1e-4 or high > 1e5 else lambda value, _: f"{value:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def frequency_axis(axes: Axes, low: float, high: float, margin: float = 1.05) -> None:
    """Let x run logarithmically from `low` to `high` nHz, and on by the factor `margin`."""
    axes.set(xlabel=FREQUENCY, xlim=(low / margin, high * margin))
    logarithmic(axes, "x")


def power_label(value: float, _: object = None) -> str:
    """A number as a power of ten, with no mathtext."""
    mantissa, exponent = f"{value:.3e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}\N{MULTIPLICATION SIGN}"
    return f"{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
