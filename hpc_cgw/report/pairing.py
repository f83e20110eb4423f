"""Which of the files given belong together. One that does not fit is named with the reason, and not used."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hpc_cgw.errors import InputError
from hpc_cgw.report.content import Summary
from hpc_cgw.report.provenance import incompleteness
from hpc_cgw.results.identity import ARRAY, Identity, differences, other_residuals
from hpc_cgw.results.ledger import Ledger
from hpc_cgw.results.search_file import SearchRecord
from hpc_cgw.studies import uncertainty
from hpc_cgw.studies.matching import fault

SAME_SOURCE = 1e-3  # in every parameter; two machines may round one fit differently


def pair_background(
    path: Path, identity: Identity, ledgers: Sequence[Ledger]
) -> tuple[Ledger | None, list[str]]:
    """The one background made with the same search settings and array, and any warnings."""
    faults = {ledger.path: fault(ledger, identity, "this file") for ledger in ledgers}
    matches = [ledger for ledger in ledgers if not faults[ledger.path]]
    if len(matches) > 1:
        raise InputError(
            f"{matches[0].path} and {matches[1].path} are both backgrounds of {path}; give only one, "
            "and if they are shards, `merge` them first"
        )
    if not matches:
        return None, [f"{other} is not used for {path}: {why}." for other, why in faults.items()]
    match, alarms = matches[0], incompleteness(matches[0])
    if "draws" in identity:
        if found := differences(match.header.identity, identity, "it", "the campaign", ["draws"]):
            alarms.append(f"{match.path} draws other noise than {path}: {found}.")
    elif other_residuals(match.header.identity, identity):
        alarms.append(f"{match.path} draws its noise from a fit to other residuals than those of {path}.")
    return match, alarms


def pair_regions(
    path: Path, record: SearchRecord, ledgers: Sequence[Ledger]
) -> tuple[dict[str, Summary], list[str]]:
    """By statistic, the summaries that give this search's fits a sky region; and any warnings."""
    matches = [ledger for ledger in ledgers if _copies_a_fit(ledger, record)]
    if not matches:
        return {}, [
            f"{one.path} is not used for {path}: it copies another fit, or other data." for one in ledgers
        ]
    summaries = [uncertainty.summarize(ledger) for ledger in matches if ledger.done.any()]
    return {summary["statistic"]: summary for summary in summaries if summary["sky"]}, []


def _copies_a_fit(ledger: Ledger, record: SearchRecord) -> bool:
    header = ledger.header
    fit = record.result.statistics.get(header.identity["search"]["statistics"][0])
    return (
        fit is not None
        and fit.source is not None
        and not differences(header.identity, record.identity, "", "", ["pulsars", ARRAY])
        and not other_residuals(header.identity, record.identity)
        and np.allclose(header.arrays["fitted_source"], fit.source, rtol=0, atol=SAME_SOURCE)
    )
