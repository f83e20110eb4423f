"""The summary of a search, for a person to read."""

import math
from typing import Any

from hpc_cgw.constants import DAY
from hpc_cgw.report.headline import bayes_sentence, common_sentence, ignored_clause, rival_clause
from hpc_cgw.statistics.noise import NULL_HEADER, common_line, null_cells
from hpc_cgw.statistics.table import statistic
from hpc_cgw.studies.background import TAIL
from hpc_cgw.studies.weighted import CAVEAT
from hpc_cgw.tabular import bullet, number, table

Summary = dict[str, Any]

_DERIVED = {
    "frequency_nhz": "GW frequency (nHz)",
    "ra_deg": "right ascension (deg)",
    "dec_deg": "declination (deg)",
    "luminosity_distance_mpc": "luminosity distance (Mpc)",
}
_AGAINST = {
    "scrambles": "sky scrambles, which test coherence across the array and give no false-alarm probability",
    TAIL: "weighted realizations; the first decides significance",
}


def describe_search(summary: Summary) -> str:
    """The long tables come first, so that the verdict is what stays on the screen."""
    found = summary["statistics"]
    blocks = [] if any(statistic(name).fits_pulsars for name in found) else [describe_null(summary)]
    blocks += [block for name in found for block in statistic(name).describe(summary)]
    named = {name: fit for name, fit in found.items() if statistic(name).names_source(fit["value"])}
    sources = {name: fit for name, fit in named.items() if statistic(name).fits_source}
    sources |= {"injected": summary["injection"]} if summary["injection"] else {}
    blind = [name for name, fit in found.items() if fit["ignores_correlations"]]
    resting = {name: fit["rests_on"] for name, fit in found.items() if fit.get("rests_on")}
    blocks += [
        describe_sources(sources, summary["tref"]),
        _statistics(summary),
        f"The background is taken as uncorrelated by {', '.join(blind)}." if blind else "",
        "\n".join(f"ONE PULSAR: {name} rests on {pulsar}." for name, pulsar in resting.items()),
        describe_warnings(summary),
        _verdict(summary),
        f"The search took {summary['seconds']:.1f} s. Result: {summary['output']}",
    ]
    return "\n\n".join(filter(None, blocks))


def describe_null(summary: Summary) -> str:
    """Each pulsar's goodness of fit and red noise under H0."""
    rows = [null_cells(name, summary) for name in summary["null"]]
    return f"Noise under H0\n{table(NULL_HEADER, rows)}{common_line('H0', summary['null_common'])}"


def describe_sources(sources: dict[str, Summary], tref: float) -> str:
    """Fitted and injected sources, side by side."""
    if not sources:
        return ""
    columns = list(sources.values())
    keys = max((column["source"] for column in columns), key=len)  # a circular source lacks the last
    rows = [[key, *(number(column["source"].get(key), ".4f") for column in columns)] for key in keys]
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


def describe_thresholds(statistics: dict[str, Summary]) -> str:
    """Each statistic's thresholds with their intervals, and what limits them."""
    levels = [(name, level) for name, one in statistics.items() for level in one["thresholds"]]
    rows = [[name, f"{level['fap']:g}", *_level(level)] for name, level in levels]
    notes = dict.fromkeys(level["note"] for _, level in levels if level["note"])
    return "\n".join([table(["statistic", "FAP", "threshold", "68% interval"], rows), *map(bullet, notes)])


def _verdict(summary: Summary) -> str:
    found = summary["statistics"]
    doubts = filter(None, [rival_clause(found), ignored_clause(summary["ignored_terms"])])
    sentences = [common_sentence(found), bayes_sentence(found), *(f"Note that {doubt}." for doubt in doubts)]
    return "\n".join(["Verdict", *map(bullet, filter(None, sentences))]) if any(sentences) else ""


def _statistics(summary: Summary) -> str:
    statistics = summary["statistics"]
    header, title = ["statistic", "value", "nHz"], f"Statistics of {len(summary['null'])} pulsars"
    rows = [[name, number(fit["value"]), number(fit["frequency_nhz"])] for name, fit in statistics.items()]
    if not any("significance" in fit for fit in statistics.values()):
        advice = "These say nothing of significance: run `background`, then search with --background FILE."
        return "\n".join([title, table(header, rows), bullet(advice)])
    chances, kind = [fit["significance"] for fit in statistics.values()], summary["background_kind"]
    against = _AGAINST.get(kind, "noise realizations; the first decides significance")
    header += ["p-value", "68% interval", "sigma", "effective" if kind == TAIL else "as loud"]
    notes = [*dict.fromkeys(one["note"] for one in chances if one["note"]), *[CAVEAT] * (kind == TAIL)]
    return "\n".join(
        [
            f"{title}, against {max(one['total'] for one in chances)} {against}",
            table(header, [row + _chance(one) for row, one in zip(rows, chances, strict=True)]),
            *map(bullet, notes),
            "",
            describe_thresholds(statistics),
        ]
    )


def _chance(chance: Summary) -> list[str]:
    below, above = ("< ", "> ") if chance["bound"] else ("", "")
    return [
        f"{below}{chance['value']:.3g}",
        f"[{chance['low']:.2g}, {chance['high']:.2g}]",
        f"{above}{chance['sigma']:.1f}" if chance["sigma"] > 0 else "-",
        f"{chance['effective']:.0f}",
    ]


def _level(level: Summary) -> list[str]:
    if not math.isfinite(level["value"]):
        return ["none", "-"]
    return [f"{level['value']:.2f}", f"[{level['low']:.2f}, {level['high']:.2f}]"]
