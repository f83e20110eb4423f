"""Upper limits, and a detection's intervals, for a person to read."""

import math

import numpy as np

from hpc_cgw.cli.search_text import Summary
from hpc_cgw.studies.limit_curve import band_text, notes_by_bin, place_text
from hpc_cgw.tabular import bullet, number, table


def describe_limit(summary: Summary) -> str:
    """One line for each bin, and each note with the bins that it concerns."""
    if summary.get("limit_kind") == "bayesian":
        return _describe_bayesian(summary)
    lightest, heaviest = summary["log10_mc"]
    masses = f"{lightest:g}" if lightest == heaviest else f"{lightest:g} to {heaviest:g}"
    rows = [
        [
            band_text(one),
            number(one["observed"]),
            number(one["p_value"], ".2g"),
            one["injections"],
            number(one["strain"], ".2e"),
            "-" if math.isnan(one["strain"]) else f"[{one['strain_low']:.2e}, {one['strain_high']:.2e}]",
            number(one["distance_mpc"], ".4g"),
        ]
        for one in summary["bins"]
    ]
    header = ["nHz", summary["statistic"], "p-value", "injections", "strain below", "68% interval"]
    title = f"{100 * summary['confidence']:g}% limits, {place_text(summary)}, for log10_mc = {masses}"
    notes = map(bullet, notes_by_bin(summary["bins"]))
    return "\n".join([title, table([*header, "Mpc beyond"], rows), *notes])


def _describe_bayesian(summary: Summary) -> str:
    header, rows = ["nHz", "ln B", "strain below", "its error", "Mpc beyond"], []
    for one in summary["bins"]:
        formats = {"value": ".2f", "strain": ".2e", "strain_error": ".1e", "distance_mpc": ".3g"}
        rows.append([band_text(one), *(number(one[key], form) for key, form in formats.items())])
        if summary["nside"]:
            strains = one["pixels"]["strain"]
            rows[-1] += [number(end, ".2e") for end in (np.fmin.reduce(strains), np.max(strains))]
    title = (
        f"{100 * summary['confidence']:g}% Bayesian limits, {place_text(summary)}; "
        f"distances are for log10_mc = {summary['log10_mc'][0]:g}"
    )
    header += ["best pixel", "worst pixel"] * bool(summary["nside"])
    return "\n".join([title, table(header, rows), *map(bullet, notes_by_bin(summary["bins"]))])


def describe_uncertainty(summary: Summary) -> str:
    """Each parameter's interval, and the sky region."""
    rows = [
        [name, *(f"{interval[key]:.5g}" for key in ("value", "low", "high"))]
        for name, interval in summary["intervals"].items()
    ]
    level = f"{100 * summary['confidence']:g}%"
    lines = [
        f"{level} intervals of the source at the maximum of {summary['statistic']}, {summary['value']:.2f}",
        table(["", "fit", "low", "high"], rows),
    ]
    if sky := summary["sky"]:
        lines += [
            f"{level} sky region: {sky['area_deg2']:.5g} square degrees around RA {sky['ra_deg']:.2f}, "
            f"Dec {sky['dec_deg']:.2f} deg",
            f"  semi-axes {sky['major_deg']:.3g} and {sky['minor_deg']:.3g} deg, the longer at "
            f"{sky['position_angle_deg']:.0f} deg east of north",
        ]
    return "\n".join([*lines, *map(bullet, summary["notes"])])
