"""The summary of a search, for a person to read."""

import math
import textwrap
from typing import Any

from hpc_cgw.cli.table import number, table
from hpc_cgw.constants import DAY

Summary = dict[str, Any]

_DERIVED = {
    "frequency_nhz": "GW frequency (nHz)",
    "ra_deg": "right ascension (deg)",
    "dec_deg": "declination (deg)",
    "luminosity_distance_mpc": "luminosity distance (Mpc)",
}


def describe_search(summary: Summary) -> str:
    """The long tables come first, so that the verdict is what stays on the screen."""
    fits = {name: fit for name, fit in summary["statistics"].items() if "pulsars" in fit}
    blocks = [_pulsars(name, fit, summary) for name, fit in fits.items()] or [describe_null(summary)]
    blocks += [
        _candidates(name, fit["candidates"]) for name, fit in fits.items() if len(fit["candidates"]) > 1
    ]
    sources = fits | ({"injected": summary["injection"]} if summary["injection"] else {})
    blocks += [
        describe_sources(sources, summary["tref"]),
        _statistics(summary),
        "\n".join(
            f"ONE PULSAR: {name} rests on {fit['rests_on']}." for name, fit in fits.items() if fit["rests_on"]
        ),
        describe_warnings(summary),
        f"The search took {summary['seconds']:.1f} s. Result: {summary['output']}",
    ]
    return "\n\n".join(filter(None, blocks))


def describe_null(summary: Summary) -> str:
    """Each pulsar's goodness of fit and red noise under H0."""
    rows = [[name, *_null_cells(name, summary)] for name in summary["null"]]
    lines = ["Noise under H0", table(["pulsar", "chi2/dof", "H0 log10_A", "H0 gamma"], rows)]
    return "\n".join(lines + _common_line("H0", summary["null_common"]))


def describe_sources(sources: dict[str, Summary], tref: float) -> str:
    """Fitted and injected sources, side by side."""
    if not sources:
        return ""
    columns = list(sources.values())
    rows = [[key, *(f"{column['source'][key]:.4f}" for column in columns)] for key in columns[0]["source"]]
    rows += [[label, *(f"{column[key]:.5g}" for column in columns)] for key, label in _DERIVED.items()]
    rows.append(["SNR, post-fit", *(number(c.get("snr", c.get("snr_post_fit"))) for c in columns)])
    if "injected" in sources:
        rows.append(["SNR, no timing model", *(number(column.get("snr_paper")) for column in columns)])
    return f"Source at tref = {tref:.1f} s (MJD {tref / DAY:.3f})\n" + table(["", *sources], rows)


def describe_warnings(summary: Summary) -> str:
    """Ill-fitted pulsars under a heading of their own, then the other warnings."""
    misfits = summary["ill_fitted"]
    others = [warning for warning in summary["warnings"] if warning not in misfits.values()]
    blocks = []
    if misfits:
        heading = (
            f"ILL-FITTED: {', '.join(misfits)}. A pulsar that its noise model does not fit can fake a source."
        )
        blocks.append("\n".join([heading, *map(bullet, misfits.values())]))
    if others:
        blocks.append("\n".join(["Warnings", *map(bullet, others)]))
    return "\n\n".join(blocks)


def describe_thresholds(thresholds: dict[str, list[Summary]]) -> str:
    """Each statistic's thresholds with their intervals, and what limits them."""
    rows = [
        [name, f"{level['fap']:g}", _level(level["value"]), _interval(level)]
        for name, levels in thresholds.items()
        for level in levels
    ]
    notes = dict.fromkeys(
        level["note"] for levels in thresholds.values() for level in levels if level["note"]
    )
    return "\n".join([table(["statistic", "FAP", "threshold", "68% interval"], rows), *map(bullet, notes)])


def bullet(text: str) -> str:
    """One wrapped item of a list."""
    return textwrap.fill(
        text,
        110,
        initial_indent="  - ",
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _level(value: float) -> str:
    return f"{value:.2f}" if math.isfinite(value) else "none"


def _interval(level: Summary) -> str:
    return f"[{level['low']:.2f}, {level['high']:.2f}]" if math.isfinite(level["value"]) else "-"


def _null_cells(name: str, summary: Summary) -> list[str]:
    null = summary["null"][name]
    reduced = f"{null['chi_squared'] / max(null['degrees_of_freedom'], 1):.2f}"
    return [
        ("!! " if name in summary["ill_fitted"] else "") + reduced,
        number(null["log10_A"]),
        number(null["gamma"]),
    ]


def _common_line(hypothesis: str, common: Summary | None) -> list[str]:
    if common is None:
        return []
    return [
        f"  common process under {hypothesis}: log10_A {common['log10_A']:.2f}, gamma {common['gamma']:.2f}"
    ]


def _pulsars(statistic: str, fit: Summary, summary: Summary) -> str:
    keys = ("log10_A", "gamma", "distance_kpc", "p_phase", "snr", "term")
    header = ["pulsar", "chi2/dof", "H0 log10_A", "H0 gamma", "H1 log10_A", "H1 gamma"]
    rows = [
        [name, *_null_cells(name, summary), *(number(pulsar[key]) for key in keys)]
        for name, pulsar in fit["pulsars"].items()
    ]
    lines = [f"Pulsars at the maximum of {statistic}", table([*header, "kpc", "phase", "SNR", "share"], rows)]
    return "\n".join(lines + _common_line("H0", summary["null_common"]) + _common_line("H1", fit["common"]))


def _candidates(statistic: str, candidates: list[Summary]) -> str:
    rows = [
        [
            *(number(found[key]) for key in ("value", "frequency_nhz", "ra_deg", "dec_deg")),
            *(number(found["source"][key]) for key in ("log10_h", "log10_mc")),
        ]
        for found in candidates
    ]
    header = ["value", "nHz", "RA (deg)", "Dec (deg)", "log10_h", "log10_mc"]
    return f"Candidates of {statistic}\n" + table(header, rows, left=0)


def _statistics(summary: Summary) -> str:
    statistics = summary["statistics"]
    header, title = ["statistic", "value", "nHz"], f"Statistics of {len(summary['null'])} pulsars"
    rows = [[name, number(fit["value"]), number(fit["frequency_nhz"])] for name, fit in statistics.items()]
    chances = [fit["significance"] for fit in statistics.values() if "significance" in fit]
    if not chances:
        advice = "These say nothing of significance: run `background`, then search with --background FILE."
        return "\n".join([title, table(header, rows), bullet(advice)])
    for row, chance in zip(rows, chances, strict=True):
        row += [
            f"{chance['value']:.3g}",
            f"[{chance['low']:.2g}, {chance['high']:.2g}]",
            str(chance["count"]),
        ]
    against = "noise realizations; the first decides significance"
    if summary["background_kind"] == "scrambles":
        against = "sky scrambles, which test coherence across the array and give no false-alarm probability"
    return "\n".join(
        [
            f"{title}, against {chances[0]['total']} {against}",
            table([*header, "p-value", "68% interval", "as loud"], rows),
            *map(bullet, dict.fromkeys(chance["note"] for chance in chances if chance["note"])),
            "",
            describe_thresholds({name: fit["thresholds"] for name, fit in statistics.items()}),
        ]
    )
