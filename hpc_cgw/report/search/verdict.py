"""What one search means, in words that claim no more than its background supports."""

from collections.abc import Sequence

from hpc_cgw.data.names import listing
from hpc_cgw.report.headline import bayes_sentence, common_sentence, ignored_clause, rival_clause
from hpc_cgw.report.ranking import Background
from hpc_cgw.results.search_file import SearchRecord
from hpc_cgw.statistics.dominance import dominance_warning, dominant_pulsar


def verdict(record: SearchRecord, backgrounds: Sequence[Background]) -> str:
    """The first statistic decides, and only noise can make it a detection."""
    names, statistics = record.result.names, record.result.statistics
    found = {name: finding.summary(names) for name, finding in statistics.items()}
    name, fit = next(iter(statistics.items()))
    clauses = []
    if all(ranking.scrambled for ranking in backgrounds):
        clauses.append(
            "its significance is unknown, because there is no background of noise to rank it against"
        )
    for ranking in backgrounds:
        decision = "" if ranking.scrambled else _decision(ranking, name, fit.value)
        clauses.append(ranking.rank(name, fit.value) + decision)
    start = f"The loudest candidate has `{name}` = {fit.value:.2f} at {1e9 * fit.frequency:.3g} nHz; "
    if plain := bayes_sentence(found):
        start = f"{plain} This is the statistic `{name}`: "
    doubts = ["the data hold an injected source"] if record.injection else []
    if dominant := dominant_pulsar(names, fit.terms):
        doubts.append(f"the candidate rests on one pulsar, {dominant[0]}")
    if misfits := record.metadata["ill_fitted"]:
        doubts.append(f"the noise model does not fit {listing(misfits)}")
    doubts += filter(None, [rival_clause(found), ignored_clause(record.metadata.get("ignored_terms", {}))])
    note = f"Note that {', and that '.join(doubts)}." if doubts else ""
    return " ".join(filter(None, [common_sentence(found), f"{start}{'; '.join(clauses)}.", note]))


def alarms(record: SearchRecord) -> list[str]:
    """Ill-fitted pulsars and candidates that rest on one pulsar, in the words of the search's warnings."""
    sentences = list(record.metadata["ill_fitted"].values())
    for statistic, fit in record.result.statistics.items():
        if dominant := dominant_pulsar(record.result.names, fit.terms):
            sentences.append(dominance_warning(statistic, *dominant))
    return sentences


def _decision(ranking: Background, name: str, value: float) -> str:
    if not (levels := ranking.levels(name)):
        return f", which are too few to decide at a false-alarm probability of {max(ranking.faps):g}"
    if passed := [level.fap for level in levels if value > level.value]:
        return f", and exceeds the threshold at a false-alarm probability of {passed[0]:g}"
    return f", so there is no detection at a false-alarm probability of {levels[-1].fap:g}"
