"""The posterior and the limits, on the sky."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpc_cgw.constants import Floats
from hpc_cgw.model.source import COS_THETA, PHI
from hpc_cgw.report import sky, style
from hpc_cgw.results.search_file import SearchRecord
from hpc_cgw.statistics.posterior import Posterior
from hpc_cgw.statistics.sky_map import SkyMap, unit_vectors

REGIONS = {0.9: "#A8D4F0", 0.5: style.BLUE}  # by credibility, the larger first
SMALL_DEG2 = 300.0  # a 90% region below this gets a panel of its own
_ACROSS, _UP = np.meshgrid(np.linspace(-1, 1, 241) * math.pi, np.linspace(-1, 1, 121) * math.pi / 2)


def draw_regions(record: SearchRecord, posterior: Posterior) -> Figure:
    """The credible regions among the pulsars."""
    sky_map = posterior.sky_map
    assert sky_map is not None
    figure, axes = sky.sky_map()
    _fill(axes, _ACROSS, _UP, sky_map, unit_vectors(np.sin(_UP), math.pi - _ACROSS))
    areas = {share: sky_map.area_deg2(share) for share in REGIONS}
    for share, colour in REGIONS.items():
        label = f"{share:.0%} region, {sky.three_digits(areas[share])} deg²"
        axes.plot(np.nan, np.nan, "s", color=colour, ms=7, label=label)  # an empty line fails on a map
    if areas[0.9] < SMALL_DEG2:
        heights, phis = posterior.samples[:, [COS_THETA, PHI]].T
        vectors = unit_vectors(heights, phis)
        shares = sky_map.credibility(vectors)
        for share, colour in REGIONS.items():  # a region may be smaller than a step of the contours' grid
            spots = sky.place(heights[shares < share], phis[shares < share])
            axes.scatter(*spots, 0.6, colour, linewidths=0, rasterized=True)
        _close_up(record, figure, axes, sky_map, vectors[shares < 0.9], areas[0.9])
    sky.mark_pulsars(
        axes, record.positions, record.result.names, posterior.terms, record.metadata["ill_fitted"]
    )
    if record.injection:
        sky.mark(axes, *record.injection.source[:2], "injected", style.VERMILION, "x")
    return figure


def draw_limits(record: SearchRecord, posterior: Posterior) -> Figure:
    """Each pixel's limit on the strain."""
    figure, axes = sky.sky_map()
    heights, phis, limits = posterior.sky_limits.T
    exponent = math.floor(math.log10(np.nanmin(limits)))
    rows, columns = np.unique(heights), np.unique(phis)
    (bottom, top), (first, last) = (posterior.priors["uniform"][name] for name in ("cos_gwtheta", "gwphi"))
    table = np.full((len(rows) + 1, len(columns) + 1), np.nan)  # the last of each is outside the box
    table[np.searchsorted(rows, heights), np.searchsorted(columns, phis)] = limits / 10.0**exponent

    def values_at(cos_theta: Floats, phi: Floats) -> Floats:
        row = np.floor((cos_theta - bottom) / (top - bottom) * len(rows)).astype(int)
        column = ((phi - first) % math.tau / (last - first) * len(columns)).astype(int)
        return table[np.clip(row, -1, len(rows)), np.minimum(column, len(columns))]

    sky.paint(axes, values_at, "YlGnBu_r", f"95% limit on h ({style.power_label(10.0**exponent)})")
    sky.mark_pulsars_on_paint(axes, record.positions, record.result.names, record.metadata["ill_fitted"])
    return figure


def _fill(axes: Axes, x: Floats, y: Floats, sky_map: SkyMap, vectors: Floats) -> None:
    density = sky_map.density(vectors.reshape(-1, 3)).reshape(x.shape)
    for share, colour in REGIONS.items():
        if (level := sky_map.level(share)) < density.max():
            axes.contourf(x, y, density, [level, density.max()], colors=[colour], zorder=0)


def _close_up(
    record: SearchRecord, figure: Figure, whole: Axes, sky_map: SkyMap, inside: Floats, area_deg2: float
) -> None:
    """Beside the whole sky, an orthographic view of the region about its densest sample."""
    centre = inside[sky_map.density(inside).argmax()]
    ra, dec = math.atan2(centre[1], centre[0]) % math.tau, math.asin(np.clip(centre[2], -1, 1))
    east = np.array([-math.sin(ra), math.cos(ra), 0.0])
    plane, radius = np.array([east, np.cross(centre, east)]), math.radians(math.sqrt(area_deg2 / math.pi))
    near = inside[inside @ centre >= math.cos(min(6 * radius, 0.5))]
    reach = 1.3 * max(np.abs(near @ plane.T).max(), radius)
    offsets = np.stack(np.meshgrid(*[np.linspace(-reach, reach, 101)] * 2), axis=-1)
    vectors = offsets @ plane + np.sqrt(1 - np.square(offsets).sum(axis=-1, keepdims=True)) * centre
    cells = figure.add_gridspec(1, 2, width_ratios=(2.7, 1))
    whole.set_subplotspec(cells[0])
    figure.set_figheight(3.0)
    axes = figure.add_subplot(cells[1], aspect="equal")
    _fill(axes, np.degrees(offsets[..., 0]), np.degrees(offsets[..., 1]), sky_map, vectors)
    if record.injection and (truth := unit_vectors(*np.array(record.injection.source[:2]))) @ centre > 0:
        axes.plot(*np.degrees(plane @ truth), "x", color=style.VERMILION, ms=6, mew=1.3)
    ends = math.degrees(reach)
    axes.set(xlim=(ends, -ends), ylim=(-ends, ends), xlabel="east (deg)", ylabel="north (deg)")
    axes.set_title(f"RA {math.degrees(ra):.2f}°, Dec {math.degrees(dec):+.2f}°", size=7.5)
