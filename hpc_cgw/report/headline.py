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
from hpc_cgw.statistics.follow_up import SOURCE, explanations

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
    value, limit = f"(ln B = {first['value']:.2f} +- {max(first['error'], 0.01):.2f})", _limit(first)
    if first["value"] < 0:
        return f"{limit}They do not favour a source over noise alone {value}.".replace("They", "The data", 1)
    best, *others = explanations(first)
    if best.name != SOURCE:
        start = f"{best.name} at {best.frequency_nhz:.3g} nHz (ln B = {best.value:.1f} over noise alone)"
        weakly = "" if best.value > STANDS_OUT else f" Neither stands out from noise. {limit}".rstrip()
        return f"The data are best explained by {start}, and not by a source {value}.{weakly}"
    if first["value"] <= STANDS_OUT:
        return f"The data only weakly favour a source over noise alone {value}. {limit}".rstrip()
    sentence = f"The data favour a source at {first['frequency_nhz']:.3g} nHz over noise alone {value}."
    if others:
        narrowly = " only narrowly" * (best.value - others[0].value <= STANDS_OUT)
        sentence += f" It{narrowly} beats the best rival, {others[0].name} (ln B = {others[0].value:.1f})."
    more = [f"{one['frequency_nhz']:.3g} nHz (ln B = {one['value']:.1f})" for one in first["sources"][1:]]
    further = f" Given it, they favour {'others' if more[1:] else 'another'} at {', '.join(more)}."
    return sentence + _orbit(first) + further * bool(more)


def rival_clause(found: Found) -> str:
    """That a rival explains the data, by any statistic that weighs one, unless `bayes_sentence` covers it."""
    if "rivals" in next(iter(found.values())):
        return ""
    for one in found.values():
        if "rivals" in one and (best := explanations(one)[0]).name != SOURCE:
            return f"{best.name} explains the data better than a source"
        if any("tone" in own for own in one.get("pulsars", {}).values()) and one["warnings"]:
            return str(one["warnings"][0])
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
    """A sentence that may call the data "They", and a space; or nothing."""
    if math.isfinite(mass := found["chirp_mass_limit"]):
        return f"They limit the chirp mass to {mass:.2g} solar masses at 95%. "
    by_distance = "log10_dist" in found["priors"]["uniform"]
    if by_distance or not (bands := [band for band in found["bands"] if math.isfinite(band["strain_limit"])]):
        what, key = ("chirp mass", "log10_mc") if by_distance else ("strain", "log10_h")
        return f"The search gives no limit on the {what}. " * is_searched(found["priors"], key)
    best = min(bands, key=lambda band: band["strain_limit"])
    ends = " to ".join(dict.fromkeys(f"{best[end]:.3g}" for end in ("low_nhz", "high_nhz")))
    return f"They set their tightest 95% limit on the strain, {best['strain_limit']:.2g}, at {ends} nHz. "
