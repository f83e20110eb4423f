"""Our limits beside NANOGrav's published ones, bin by bin and pixel by pixel.

    python validation/nanograv_limits.py configs/nanograv15_limits.toml 15yr_cw_3d_limits_v4.npz ROWS.json

It computes the rows of `hpc-cgw limit` that ROWS.json lacks, and then draws ROWS.png. NANOGrav's file is in
github.com/nanograv/15yr_cw_analysis.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from scipy.optimize import brentq
from scipy.special import erf

from hpc_cgw.config.load import load_config
from hpc_cgw.parallel import limit_threads, world
from hpc_cgw.pipeline.array import open_array
from hpc_cgw.pipeline.limit import limit_config, limit_study
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.run import Run
from hpc_cgw.report import sky, style
from hpc_cgw.results.shard import Shard
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.studies import healpix
from hpc_cgw.studies.bayesian_limit import rows_a_bin

NSIDE, ROWS = 4, rows_a_bin(4)
MISSING = {  # right ascension and declination, in degrees
    "B1937+21": (294.9, 21.6),
    "J0636+5128": (99.0, 51.5),
    "J1012+5307": (153.1, 53.1),
    "J1600-3053": (240.2, -30.9),
    "J1643-1224": (250.9, -12.4),
    "J1713+0747": (258.5, 7.8),
    "J1909-3744": (287.4, -37.7),
}


def compute(arguments, numbers):
    path = arguments.rows
    rows = json.loads(path.read_text()) if path.exists() else {}
    if lacking := [number for number in numbers if str(number) not in rows]:
        config = limit_config(load_config(arguments.config, arguments.set))
        run = Run(config, open_array(config, world(), Listener()), world(), Listener())
        study = limit_study(run, Shard())
        for number in lacking:
            row = study.compute(number, Monitor())
            rows[str(number)] = {key: np.asarray(value).tolist() for key, value in row.items()}
            path.write_text(json.dumps(rows))
            print(f"row {number} after {time.process_time():.0f} s of CPU", flush=True)
    return rows


def pooled(limits):
    """A rough limit for the whole sky from its pixels': each as a half-Gaussian, of weight as its limit."""
    return brentq(lambda h: limits @ erf(1.386 * h * 1e-15 / limits) / limits.sum() - 0.95, 0.1, 1e4) * 1e-15


def draw(centres, ours, errors, theirs, ratios, path):
    figure, (curve,) = style.panels(1, height=2.9, width=style.PAGE_WIDTH)
    curve.set_subplotspec(figure.add_gridspec(1, 2, width_ratios=[1, 1.25])[0])
    curve.fill_between(
        centres,
        theirs.min(axis=1),
        theirs.max(axis=1),
        color=style.GREY,
        alpha=0.25,
        lw=0,
        label="NANOGrav's pixels",
    )
    curve.plot(centres, list(map(pooled, theirs)), "--", color=style.BLACK, label="pooled")
    curve.errorbar(centres, ours, errors, fmt="o", color=style.BLUE, markersize=2.5, label="here, whole sky")
    curve.set(xlabel=style.FREQUENCY, ylabel="95% limit on the strain h")
    style.logarithmic(curve, "x")
    style.logarithmic(curve, "y")
    axes = figure.add_subplot(curve.get_gridspec()[1], projection="mollweide")
    axes.set(xticks=[], yticks=[], xlabel="right ascension, from 24h to 0h")
    sky.paint(axes, lambda z, phi: ratios[healpix.pixel_of(NSIDE, z, phi)], "viridis", "here over NANOGrav's")
    ra, dec = np.radians(list(MISSING.values())).T
    axes.plot(*sky.place(np.sin(dec), ra), "*", color="white", mec=style.BLACK, ms=8, label="missing pulsar")
    style.legend(figure)
    figure.savefig(path, dpi=150)


def main():
    options = argparse.ArgumentParser(description=__doc__)
    for name in ("config", "published", "rows"):
        options.add_argument(name, type=Path)
    options.add_argument("--set", action="append", default=[], metavar="SECTION.KEY=VALUE")
    arguments = options.parse_args()
    published = np.load(arguments.published)
    theirs, edges = published["UL_skies"], 1e9 * published["F_edges"]
    rows = compute(arguments, range(len(theirs) * ROWS))
    ours, errors = (
        np.array([rows[str(k * ROWS)][key][0] for k in range(len(theirs))])
        for key in ("strain", "strain_error")
    )
    for low, limit, error, own in zip(edges[:-1], ours, errors, theirs, strict=True):
        print(f"from {low:5.2f} nHz: {limit:.3g} +- {error:.1g}, {limit / pooled(own):.2f} of theirs")
    (z, phi), (ra, dec), ratios = healpix.centres(NSIDE), np.radians(list(MISSING.values())[-2:]).T, []
    cosines = np.outer(z, np.sin(dec)) + np.outer(np.sqrt(1 - z**2), np.cos(dec)) * np.cos(phi[:, None] - ra)
    near, far = cosines.max(axis=1) > 0.5, cosines.max(axis=1) < 0
    for k in range(len(theirs)):
        pixels = np.concatenate([rows[str(k * ROWS + place)]["strain"] for place in range(1, ROWS)])
        ratios.append(ratio := pixels / theirs[k])
        print(
            f"pixels from {edges[k]:.2f} nHz: {np.quantile(ratio, [0.05, 0.5, 0.95]).round(2)} of theirs "
            f"at 5, 50, 95%; median {np.median(ratio[near]):.2f} within 60 degrees of J1713+0747 or "
            f"J1909-3744, and {np.median(ratio[far]):.2f} beyond 90; "
            f"logs correlate by {np.corrcoef(np.log([pixels, theirs[k]]))[0, 1]:.2f}"
        )
    with style.drawing():
        centres, ratio = np.sqrt(edges[1:] * edges[:-1]), np.exp(np.log(ratios).mean(axis=0))
        draw(centres, ours, errors, theirs, ratio, arguments.rows.with_suffix(".png"))


if __name__ == "__main__":
    limit_threads()
    main()
