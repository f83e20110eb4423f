"""Sky maps: equatorial, in Mollweide's equal-area projection, with right ascension rising leftwards."""

import math
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpc_cgw import __version__
from hpc_cgw.constants import Floats
from hpc_cgw.report import style
from hpc_cgw.report.content import Summary

PULSARS_NAMED = 5
NAME_POINTS = 6.5
MAP_POINTS = (450, 225)  # about the map's size once the figure is laid out
_SIDES = np.array([(0, -1), (0, 1), (1, 0), (-1, 0), (1, -0.6), (-1, -0.6), (1, 0.6), (-1, 0.6)])


def sky_map() -> tuple[Figure, Axes]:
    """An empty map, centred on 12h."""
    figure, (axes,) = style.panels(
        1, height=3.6, width=style.PAGE_WIDTH, subplot_kw={"projection": "mollweide"}
    )
    hours = range(21, 0, -3)
    axes.set_xticks([math.pi - hour * math.pi / 12 for hour in hours], [""] * len(hours))
    for hour in hours:  # not along the equator, where the sources and names crowd
        spot = place(math.sin(math.radians(45)), hour * math.pi / 12)
        axes.annotate(f"{hour}h", spot, ha="center", va="center", color=style.GREY, size=7)
    axes.set_yticks(np.radians([-60, -30, 0, 30, 60]))
    axes.grid(color=style.GREY, alpha=0.4, lw=0.5)
    axes.set(xlabel="right ascension", ylabel="declination")
    return figure, axes


def place(cos_theta: Any, phi: Any) -> tuple[Floats, Floats]:
    """The map's coordinates (rad) of these positions."""
    return math.pi - np.mod(phi, math.tau), np.arcsin(np.clip(cos_theta, -1, 1))


def mark(axes: Axes, cos_theta: float, phi: float, label: str, colour: str, marker: str) -> None:
    """One source."""
    look: dict[str, Any] = {"color": colour, "mfc": "none", "ms": 6, "mew": 1.3, "zorder": 5}
    axes.plot(*place(cos_theta, phi), marker, clip_on=False, label=label, **look)


def mark_pulsars(
    axes: Axes,
    positions: Floats,
    names: Sequence[str],
    terms: Floats | None = None,
    misfits: Container[str] = (),
) -> None:
    """Markers grow with `terms`, and the largest are named."""
    x, y, z = positions.T
    across, up = place(z, np.arctan2(y, x))
    gains = np.zeros(len(names)) if terms is None else np.maximum(terms, 0)
    areas = 10 + 110 * gains / max(gains.max(), 1e-12)
    misfit = np.array([name in misfits for name in names])
    kinds = ((~misfit, "o", style.GREY, "pulsar"), (misfit, "P", style.PURPLE, "ill-fitted pulsar"))
    edge: dict[str, Any] = {"edgecolors": style.BLACK, "linewidths": 0.3, "zorder": 3}
    for mask, marker, colour, label in kinds:
        if mask.any():
            sizes = areas[mask] + 20 * misfit[mask]
            axes.scatter(across[mask], up[mask], sizes, colour, marker=marker, label=label, **edge)
    named = np.argsort(-gains, kind="stable")[: min(PULSARS_NAMED, np.count_nonzero(gains))]
    _write_names(axes, np.c_[across, up], np.sqrt(areas) / 2, {index: names[index] for index in named})


def paint(axes: Axes, values_at: Callable[[Floats, Floats], Floats], colours: str, label: str) -> None:
    """Colour the map by a function of cos(theta) and phi, with a colour bar. NaN stays white."""
    across, up = np.meshgrid(np.linspace(-1, 1, 721) * math.pi, np.linspace(-1, 1, 361) * math.pi / 2)
    middle_across, middle_up = ((grid[1:, 1:] + grid[:-1, :-1]) / 2 for grid in (across, up))
    values = values_at(np.sin(middle_up), math.pi - middle_across)
    mesh = axes.pcolormesh(across, up, values, cmap=colours, rasterized=True, zorder=0)
    axes.figure.colorbar(mesh, ax=axes, shrink=0.7, label=label)
    for text in axes.texts:
        text.set_bbox({"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1})


def mark_pulsars_on_paint(
    axes: Axes, positions: Floats, names: Sequence[str], misfits: Container[str] = ()
) -> None:
    """In white, which shows on any colour."""
    mark_pulsars(axes, positions, names, None, misfits)
    for dots in axes.collections[1:]:
        dots.set(facecolor="white", linewidth=0.6, sizes=[18])


def _write_names(axes: Axes, places: Floats, radii: Floats, names: Mapping[int, str]) -> None:
    """Put each name on the side of its marker where it covers least. Lengths are in points."""
    spots = (axes.transData - axes.transAxes).transform(places) * MAP_POINTS
    centres, halves = list(spots), [np.full(2, radius) for radius in radii]  # of the boxes that are taken
    for index, name in names.items():
        text = style.name_label(name)
        half = np.array([0.32 * len(text), 0.55]) * NAME_POINTS
        offsets = _SIDES * (half + radii[index] + 1.5)
        overlaps = half + np.array(halves) - np.abs(spots[index] + offsets[:, None] - np.array(centres))
        offset = offsets[np.maximum(overlaps, 0).prod(axis=2).sum(axis=1).argmin()]
        look: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
        axes.annotate(text, tuple(places[index]), tuple(offset), size=NAME_POINTS, **look)
        centres.append(spots[index] + offset)
        halves.append(half)


def outline(axes: Axes, summary: Summary, colour: str) -> None:
    """The sky region in the summary of an `uncertainty` study."""
    boundary = summary["sky"]["boundary"]
    ra, dec = (np.radians([*boundary[key], boundary[key][0]]) for key in ("ra_deg", "dec_deg"))
    across, up = place(np.sin(dec), ra)
    breaks = np.flatnonzero(np.abs(np.diff(across)) > math.pi) + 1  # where it leaves one edge for the other
    label = f"{100 * summary['confidence']:g}% region, {three_digits(summary['sky']['area_deg2'])} deg²"
    axes.plot(*np.insert([across, up], breaks, np.nan, axis=1), color=colour, zorder=4, label=label)


def three_digits(area: float) -> str:
    """With no exponent, up to the whole sky's square degrees."""
    return f"{float(f'{area:.3g}'):g}"


def healpix_table(columns: list[Any], ordering: str) -> Any:
    """The FITS extension of astropy's `columns`, which hold every pixel of an equatorial HEALPix map."""
    from astropy.io import fits

    table, pixels = fits.BinTableHDU.from_columns(columns), len(columns[0].array)
    table.header.update(PIXTYPE="HEALPIX", ORDERING=ordering, COORDSYS="C", NSIDE=math.isqrt(pixels // 12))
    table.header.update(FIRSTPIX=0, LASTPIX=pixels - 1, INDXSCHM="IMPLICIT", CREATOR=f"hpc_cgw {__version__}")
    return table
