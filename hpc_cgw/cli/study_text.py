"""The summary of a study, for a person to read."""

from collections.abc import Callable

import numpy as np

from hpc_cgw.cli.limit_text import describe_limit, describe_uncertainty
from hpc_cgw.cli.search_text import Summary, describe_thresholds
from hpc_cgw.studies.weighted import CAVEAT
from hpc_cgw.tabular import bullet, limit, number, table

MOST_FAILURES_SHOWN = 10


def describe_study(summary: Summary) -> str:
    """The tables of the study's kind, its failures, and where it is."""
    shard = "" if summary["shard"] == "0/1" else f" of shard {summary['shard']} (`merge` joins the shards)"
    unit = "rows" if summary.keys() & {"targets", "nside"} else "realizations"
    blocks = [DESCRIPTIONS[summary["kind"]](summary) if summary["done"] else ""]
    blocks.append(_drawn(summary["drawn"]) if "drawn" in summary else "")
    if failures := list(summary["failures"].items()):
        shown = [bullet(f"row {row}: {message}") for row, message in failures[:MOST_FAILURES_SHOWN]]
        blocks.append("\n".join([f"FAILED: {len(failures)} realizations", *shown]))
    blocks.append(f"{summary['done']} of {summary['total']} {unit}{shard}. Result: {summary['output']}")
    return "\n\n".join(filter(None, blocks))


def _drawn(drawn: Summary) -> str:
    parts = ["each pulsar's own noise"]
    if drawn["common_log10_A"] is None:
        parts.append("no common process or gravitational-wave background")
    else:
        correlated = drawn["common_correlations"] != "none"
        name = "a Hellings-Downs background" if correlated else "an uncorrelated common process"
        parts.append(f"{name} of log10_A {drawn['common_log10_A']:.2f}, gamma {drawn['common_gamma']:.2f}")
    if law := drawn.get("uncorrelated"):
        parts.append(
            f"an uncorrelated common process of log10_A {law['log10_A']:.2f}, gamma {law['gamma']:.2f}"
        )
    varies = " Each draws what was fitted anew, from H0's posterior." * ("from_posterior" in drawn)
    return f"Realizations hold {', and '.join(parts)}.{varies}"


def _background(summary: Summary) -> str:
    statistics = summary["statistics"]
    rows = [
        [name, *map(number, np.nanquantile(statistic["values"], [0, 0.5, 1]))]
        for name, statistic in statistics.items()
    ]
    title = "Sky scrambles of the data" if summary["kind"] == "scrambles" else "Noise alone"
    header = ["statistic", "least", "median", "most"]
    return f"{title}\n{table(header, rows)}\n\n{describe_thresholds(statistics)}"


def _tail(summary: Summary) -> str:
    sources, total = sum(summary["injected"]), len(summary["injected"])
    title = f"Noise alone, from {total - sources} plain realizations and {sources} weighted ones with sources"
    return f"{title}\n{describe_thresholds(summary['statistics'])}\n{bullet(CAVEAT)}"


def _catalog(summary: Summary) -> str:
    rows = [
        [
            one["name"],
            number(one["frequency_nhz"], ".3g"),
            *(number(one[key]) for key in ("value", "error")),
            limit(one["chirp_mass_limit"]) if np.isfinite(one["value"]) else "-",
            *(number(one[key], ".2g") for key in ("strain_limit", "p_value", "p_value_with_trials")),
            one["note"],
        ]
        for one in summary["targets"]
    ]
    header = ["target", "nHz", "ln B", "error", "95% limit on the chirp mass", "on the strain"]
    header += ["p-value", "with trials", ""]
    notes = [f"Not searched: {text}" for text in summary["skipped"]]
    title = f"{len(rows)} targets, against {summary['realizations']} realizations of noise"
    return "\n".join([title, table(header, rows), *map(bullet, notes)])


def _campaign(summary: Summary) -> str:
    injections = summary["injections"]
    labels = [f"SNR {one['snr']:g}" if "snr" in one else f"log10_h {one['log10_h']:g}" for one in injections]
    medians = ("median_log10_h", "median_snr_paper", "median_snr_post_fit")
    rows = [
        [label, one["realizations"], *(number(one[key]) for key in medians)]
        for label, one in zip(labels, injections, strict=True)
    ]
    header = ["injection", "realizations", "log10_h", "SNR, no timing model", "SNR, post-fit"]
    return f"Injections (medians)\n{table(header, rows)}\n\n{_detections(summary['statistics'], labels)}"


def _detections(statistics: Summary, labels: list[str]) -> str:
    rows = []
    notes: dict[str, None] = {}
    for name, statistic in statistics.items():
        levels = [(statistic["thresholds_from"], level) for level in statistic["thresholds"]]
        for origin, level in levels + [("analytic", one) for one in statistic.get("analytic_thresholds", ())]:
            notes[level.get("note", "")] = None
            if np.isfinite(level["value"]):
                counts = [f"{one['count']}/{one['total']}" if one else "-" for one in level["detected"]]
                rows.append(
                    (level["fap"], [name, origin, f"{level['fap']:g}", number(level["value"]), *counts])
                )
    if not any(statistic["thresholds"] for statistic in statistics.values()):
        notes["For thresholds, add 0 to [campaign] snr, or pass --background FILE."] = None
    ordered = [cells for _, cells in sorted(rows, key=lambda row: -row[0])]
    header = ["statistic", "threshold from", "FAP", "threshold", *labels]
    return "\n".join(["Detected", table(header, ordered, left=2), *(bullet(note) for note in notes if note)])


DESCRIPTIONS: dict[str, Callable[[Summary], str]] = {
    "background": _background,
    "scrambles": _background,
    "tail": _tail,
    "campaign": _campaign,
    "catalog": _catalog,
    "limit": describe_limit,
    "uncertainty": describe_uncertainty,
}
