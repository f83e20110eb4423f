"""The plain sentences of a verdict, which the console and the report share.

They read the JSON of a search's statistics, and are empty where they have nothing to say.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from hpc_cgw.data.names import listing
from hpc_cgw.model.waveforms import WAVEFORMS
from hpc_cgw.search.sampler.sampling import STANDS_OUT
from hpc_cgw.statistics.evidence import COMMON_LINE

Found = Mapping[str, Mapping[str, Any]]  # by statistic; the first decides


def common_sentence(found: Found) -> str:
    """That the model lacks a common process. It comes first, since nothing after it can then be trusted."""
    for one in found.values():
        if math.isfinite(odds := one.get("missing_common", math.nan)):
            return (
                f"The data prefer a common red process (ln B = {odds:.1f}), which the model lacks and which "
                f"can pass for a source: add the line {COMMON_LINE} to [noise], and search again."
            )
    return ""


def bayes_sentence(found: Found) -> str:
    """What the first statistic says, if it is a Bayes factor with a posterior."""
    if "posterior" not in (first := next(iter(found.values()))):
        return ""
    value = f"(ln B = {first['value']:.2f} +- {max(first['error'], 0.01):.2f})"
    if first["value"] > STANDS_OUT:
        others = [
            f"{one['frequency_nhz']:.3g} nHz (ln B = {one['value']:.1f})" for one in first["sources"][1:]
        ]
        more = f" Given it, they favour {'others' if others[1:] else 'another'} at {', '.join(others)}."
        start = f"The data favour a source at {first['frequency_nhz']:.3g} nHz over noise alone {value}."
        return start + _orbit(first) + more * bool(others)
    leaning = "only weakly favour" if first["value"] > 0 else "do not favour"
    return f"The data {leaning} a source over noise alone {value}{_limit(first)}."


def tone_clause(found: Found) -> str:
    """That a tone in one pulsar rivals the source, where a statistic that weighs tones warns of it."""
    for one in found.values():
        tones = {name: own["tone"] for name, own in one.get("pulsars", {}).items() if "tone" in own}
        if tones and one["warnings"]:
            return f"a tone in {max(tones, key=tones.__getitem__)} alone explains the data as well"
    return ""


def ignored_clause(ignored_terms: Mapping[str, Sequence[str]]) -> str:
    """Every noise term that the model lacks, with the pulsars that have it."""
    pulsars: dict[str, list[str]] = {}
    for name, terms in ignored_terms.items():
        for term in terms:
            pulsars.setdefault(term, []).append(name)
    each = ", ".join(f"{term} ({listing(names, 2)})" for term, names in pulsars.items())
    return each and f"the model ignores these terms of the noise dictionary: {each}"


def _orbit(found: Mapping[str, Any]) -> str:
    if not (circular := found.get("circular")):
        return ""
    against, waveform = circular["against"], WAVEFORMS[found["waveform"]]
    key, over = waveform.key, f"over a {waveform.plain_kind} orbit"
    if against <= STANDS_OUT:
        return f" They do not need any {key} (ln B = {against:.1f} {over})."
    ends, named = found["posterior"][key], f"{'an' if key[0] in 'aeiou' else 'a'} {key}"
    return f" They favour {named} of {ends['low']:.2f} to {ends['high']:.2f} {over} (ln B = {against:.1f})."


def is_searched(priors: Mapping[str, Any], name: str) -> bool:
    """Whether a posterior's priors leave this parameter free."""
    return len(set(priors["uniform"].get(name, ()))) > 1


def _limit(found: Mapping[str, Any]) -> str:
    if math.isfinite(mass := found["chirp_mass_limit"]):
        return f", and limit the chirp mass to {mass:.2g} solar masses at 95%"
    if "log10_dist" in found["priors"]["uniform"] and is_searched(found["priors"], "log10_mc"):
        return ", and set no limit on the chirp mass within its prior"
    if not (bands := [band for band in found["bands"] if math.isfinite(band["strain_limit"])]):
        return ", and set no limit on the strain within its prior" * is_searched(found["priors"], "log10_h")
    best = min(bands, key=lambda band: band["strain_limit"])
    ends = " to ".join(dict.fromkeys(f"{best[end]:.3g}" for end in ("low_nhz", "high_nhz")))
    return f"; their tightest 95% limit on the strain is {best['strain_limit']:.2g}, at {ends} nHz"
