"""Bayesian limits on the strain and the distance, against frequency and over the sky."""

import importlib.util
import math
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hpc_cgw.constants import YEAR, Floats
from hpc_cgw.report import sky, style
from hpc_cgw.report.content import Chapter, DataFile, Item, Plot, Summary, Table, by_column, by_row
from hpc_cgw.report.provenance import study_chapter
from hpc_cgw.results.ledger import Ledger
from hpc_cgw.studies import bayesian_limit, healpix
from hpc_cgw.studies.limit_curve import band_text, notes_by_bin, place_text

_KEYS = ("strain", "strain_error", "distance_mpc")


class Quantity(NamedTuple):
    """What is drawn."""

    key: str
    name: str
    limit: str
    unit: str  # or its symbol
    colours: str  # the most sensitive places are brightest


STRAIN = Quantity("strain", "strain", "upper limit on the strain", "h", "viridis_r")
DISTANCE = Quantity("distance_mpc", "distance", "lower limit on the distance", "(Mpc)", "viridis")


def bayesian_chapter(stem: str, ledger: Ledger) -> Chapter:
    """The curves, the maps of the most sensitive bin, and every number."""
    summary = bayesian_limit.summarize(ledger)
    bins, level = summary["bins"], f"{100 * summary['confidence']:g}%"
    items: list[Item] = []
    verdict = "No frequency bin has a limit."
    if limited := [one for one in bins if math.isfinite(one["strain"])]:
        best = min(limited, key=lambda one: one["strain"])
        verdict = (
            f"The lowest {level} Bayesian upper limit on the strain is {best['strain']:.3g} ± "
            f"{best['strain_error']:.1g}, at {band_text(best)} nHz, {place_text(summary)}."
        )
        items += _plots(summary, level, best, ledger.header.arrays)
    rows = [{key: value for key, value in one.items() if key != "pixels"} for one in bins]
    caption = "`value` is ln B in the bin, and errors are Monte Carlo standard errors. A blank is no limit."
    items += [Table("limits", "Limits", caption, rows), *_pixel_files(summary)]
    chapter = study_chapter(stem, ledger, verdict, items)
    chapter.notes += [f"At {sentence}" for sentence in notes_by_bin(bins)]
    return chapter


def _plots(summary: Summary, level: str, best: Summary, arrays: Summary) -> Iterator[Item]:
    captions = {
        STRAIN: f"The strain is below this with a posterior probability of {level}, for a prior flat in it.",
        DISTANCE: f"The luminosity distance within which a binary of log10_mc = {summary['log10_mc'][0]:g} "
        "would exceed the strain limit, at the bin's lowest frequency.",
    }
    for quantity, caption in captions.items():
        label, title = f"{level} {quantity.limit} {quantity.unit}", quantity.limit.capitalize()
        if np.isfinite([one[quantity.key] for one in summary["bins"]]).any():
            draw = partial(_draw_curve, summary["bins"], quantity, label)
            yield Plot(quantity.name, title, f"{caption} Bars are Monte Carlo errors.", draw)
        if summary["nside"] and np.isfinite(values := np.array(best["pixels"][quantity.key])).any():
            draw = partial(_draw_map, summary["nside"], values, quantity, label, arrays)
            caption += f" It is for {band_text(best)} nHz, the most sensitive bin."
            yield Plot(f"{quantity.name}-sky", f"{title}, over the sky", caption, draw)


def _draw_curve(bins: Sequence[Summary], quantity: Quantity, label: str) -> Figure:
    figure, (axes,) = style.panels(1, height=3.2, width=5.0)
    centre, left, right = by_column(bins, "frequency_nhz", "low_nhz", "high_nhz")
    values, strains, errors = by_column(bins, quantity.key, "strain", "strain_error")
    look: dict[str, Any] = {"color": style.BLUE, "markersize": 2.5, "elinewidth": 0.9, "zorder": 3}
    mapped = "pixels" in bins[0]
    axes.errorbar(centre, values, values * errors / strains, fmt="o-", label="whole sky" * mapped, **look)
    if mapped:
        pixels = np.array([one["pixels"][quantity.key] for one in bins])
        least, most = np.fmin.reduce(pixels, axis=1), np.fmax.reduce(pixels, axis=1)
        best, worst = (least, most) if quantity is STRAIN else (most, least)
        worst = np.where(np.isnan(pixels).any(axis=1), np.nan, worst)  # it has no limit
        axes.fill_between(centre, best, worst, color=style.BLUE, alpha=0.1, lw=0)
        axes.plot(centre, best, ".--", color=style.GREEN, ms=2, label="best pixel")
        axes.plot(centre, worst, ".-.", color=style.VERMILION, ms=2, label="worst pixel")
    if (missing := np.isnan(values)).any():
        edge, along = np.full(missing.sum(), 0.96 if quantity is STRAIN else 0.04), axes.get_xaxis_transform()
        axes.plot(centre[missing], edge, "x", color=style.BLACK, transform=along, label="no limit")
    if left.min() < 1e9 / YEAR < right.max():
        axes.axvline(1e9 / YEAR, color=style.GREY, ls=":", lw=0.8, label="1/yr")
    axes.set_ylabel(label)
    style.frequency_axis(axes, left.min(), right.max())
    style.logarithmic(axes, "y")
    return figure


def _draw_map(nside: int, values: Floats, quantity: Quantity, label: str, arrays: Summary) -> Figure:
    if quantity is STRAIN:
        unit = 10.0 ** math.floor(math.log10(np.nanmin(values)))
        values, label = values / unit, f"{label} ({style.power_label(unit)})"
    figure, axes = sky.sky_map()
    sky.paint(axes, lambda *place: values[healpix.pixel_of(nside, *place)], quantity.colours, label)
    sky.mark_pulsars_on_paint(axes, arrays["positions"], list(arrays["names"]))
    return figure


def _pixel_files(summary: Summary) -> Iterator[Item]:
    if not summary["nside"]:
        return
    (cos_theta, phi), rows = healpix.centres(summary["nside"]), []
    ra, dec = np.degrees(phi), np.degrees(np.arcsin(cos_theta))
    places = {"pixel": range(len(phi)), "ra_deg": ra, "dec_deg": dec}
    for one in summary["bins"]:
        band = {key: one[key] for key in ("low_nhz", "high_nhz")}
        rows += [band | row for row in by_row(places | one["pixels"])]
    caption = f"HEALPix pixels of nside {summary['nside']}, in ring order and equatorial coordinates."
    yield Table("pixels", "Limits in each pixel", caption, rows, folded=True)
    if importlib.util.find_spec("astropy") is None:
        yield DataFile(
            "healpix", "The maps as HEALPix", "To get this file, pip install astropy", None, "fits"
        )
    else:
        caption += " Extension k + 1 holds bin k: healpy.read_map(file, field=(0, 1, 2), hdu=k + 1)."
        yield DataFile("healpix", "The maps as HEALPix", caption, partial(_write_maps, summary), "fits")


def _write_maps(summary: Summary, path: Path) -> None:
    from astropy.io import fits

    tables = [fits.PrimaryHDU()]
    for one in summary["bins"]:
        columns = [
            fits.Column(key.upper(), "D", unit, array=one["pixels"][key])
            for key, unit in zip(_KEYS, (None, None, "Mpc"), strict=True)
        ]
        tables.append(table := sky.healpix_table(columns, "RING"))
        table.header.update(
            LOW_NHZ=one["low_nhz"],
            HIGH_NHZ=one["high_nhz"],
            CREDIBLE=(summary["confidence"], "posterior probability below the limit"),
            LOG10_MC=(summary["log10_mc"][0], "chirp mass that the distance is for"),
        )
    with path.open("wb") as file:
        fits.HDUList(tables).writeto(file)
