"""A search, its set-up or a study as plain values: what `--json` prints."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from hpc_cgw.constants import YEAR
from hpc_cgw.likelihood.noise_fit import NullFit
from hpc_cgw.pipeline.listener import Listener
from hpc_cgw.pipeline.run import Run
from hpc_cgw.results.ledger import Header, Ledger
from hpc_cgw.results.search_file import SearchRecord
from hpc_cgw.simulation.injection import Injection
from hpc_cgw.statistics.base import by_pulsar, summarize_source
from hpc_cgw.statistics.noise import read_pair, summarize_common
from hpc_cgw.statistics.table import statistic
from hpc_cgw.studies import background, bayesian_limit, catalog, detections, limit_curve, uncertainty
from hpc_cgw.studies.significance import p_value


def summarize_search(record: SearchRecord) -> dict[str, Any]:
    """Every statistic with its source and pulsars, the H0 fit, and any injection and significance."""
    result, metadata = record.result, record.metadata
    statistics = {name: fit.summary(result.names) for name, fit in result.statistics.items()}
    correlated = record.identity["noise"]["common_correlations"] != "none"
    for name, summary in statistics.items():
        summary["revision"] = record.identity["revisions"][name]
        summary["ignores_correlations"] = correlated and not statistic(name).uses_correlations
    for name, sample in background.restored(record.background, record.tail).items():
        chance = p_value(sample, result.statistics[name].value)
        statistics[name] |= {
            "p_value": chance.value,
            "significance": asdict(chance),
            "thresholds": background.thresholds(sample, tuple(metadata["config"]["background"]["faps"])),
        }
    return {
        "kind": "search",
        "tref": result.tref,
        "seconds": metadata["seconds"],
        "method": record.identity["search"]["method"],
        "null": summarize_null(result.null, result.names),
        "null_common": summarize_common(result.null.noise),
        "ill_fitted": metadata["ill_fitted"],
        "ignored_terms": metadata.get("ignored_terms", {}),
        "statistics": statistics,
        "further_sources": [],
        **{key: value for fit in result.statistics.values() for key, value in fit.headline().items()},
        "background_kind": metadata.get("background_kind"),
        "injection": record.injection and summarize_injection(record.injection, result.names),
        "warnings": metadata["warnings"],
    }


def summarize_check(run: Run) -> dict[str, Any]:
    """The array, its fixed noise and how well H0 fits it. Collective."""
    catalog, truth, misfits = run.array.catalog, run.array.injection, run.warn_of_misfits()
    parts = ("backends", "processes", "dips", "delays", "ecorrs")
    pulsars = {
        catalog.names[index]: {
            "toas": int(catalog.toa_counts[index]),
            "span_years": float(np.ptp(catalog.extents[index])) / YEAR,
            "distance_kpc": catalog.distances_kpc[index].tolist(),
            "distance_kind": catalog.distance_kinds[index],
            "red_components": basis.components,
            **{part: list(map(asdict, getattr(catalog.noise[index], part))) for part in parts},
            "ignored_terms": list(catalog.ignored_terms[index]),
        }
        for index, basis in enumerate(run.red_bases)
    }
    return {
        "tref": run.problem.array.tref,
        "pulsars": pulsars,
        "null": summarize_null(run.null, catalog.names),
        "null_common": summarize_common(run.null.noise),
        "ill_fitted": misfits,
        "injection": truth and summarize_injection(truth.at(run.problem.array.tref), catalog.names),
        "warnings": run.listener.warnings,
    }


def summarize_null(null: NullFit, names: tuple[str, ...]) -> dict[str, dict[str, float]]:
    """Each pulsar's red noise and goodness of fit under H0."""
    log10_A, gamma = null.noise.red.T
    fit = {"chi_squared": null.chi_squared, "degrees_of_freedom": null.degrees_of_freedom.astype(int)}
    return by_pulsar(names, log10_A=log10_A, gamma=gamma, **fit)


def summarize_injection(truth: Injection, names: tuple[str, ...]) -> dict[str, Any]:
    """The true source, at its `tref`, with both SNRs."""
    snrs = {"snr_paper": truth.snr_paper, "snr_post_fit": truth.snr_post_fit}
    return {
        "tref": truth.tref,
        **summarize_source(truth.source),
        **{key: float(np.linalg.norm(each)) for key, each in snrs.items()},
        "pulsars": by_pulsar(names, distance_kpc=truth.distance_kpc, p_phase=truth.p_phase, **snrs),
    }


def _results(ledger: Ledger) -> dict[str, Any]:
    faps = tuple(ledger.header.metadata["config"]["background"]["faps"])
    match ledger.header.kind:
        case "campaign":
            return detections.summarize(ledger, faps, ledger.background or None)
        case "limit":
            return (bayesian_limit if bayesian_limit.is_bayesian(ledger.header) else limit_curve).summarize(
                ledger
            )
        case "uncertainty":
            return uncertainty.summarize(ledger)
        case "catalog":
            return catalog.summarize(ledger)
    return background.summarize(ledger, faps)


def warn_of_failures(failures: Mapping[Any, str], total: int, listener: Listener) -> None:
    """Say that rows failed, if any did; `failures` holds their messages by row."""
    for row, message in list(failures.items())[:1]:
        listener.warn(
            f"{len(failures)} of {total} realizations failed, and count against a detection; "
            f"running the study again retries them. The first is row {row}: {message}"
        )


def summarize_study(ledger: Ledger) -> dict[str, Any]:
    """The summary of any kind of study, at the probabilities and confidence of its configuration."""
    header = ledger.header
    return {
        "kind": header.kind,
        "output": str(ledger.path),
        "shard": str(header.shard),
        "total": len(header.numbers),
        "done": int(ledger.done.sum()),
        "failures": {str(row): message for row, message in ledger.failures.items()},
        **_drawn(header),
        **_results(ledger),
    }


def _drawn(header: Header) -> dict[str, Any]:
    """The process that the pulsars of a study's realizations share. Scrambles draw nothing."""
    if "drawn_gwb" not in header.arrays:
        return {}
    gwb, common = (read_pair(header.arrays[name]) for name in ("drawn_gwb", "drawn_common"))
    log10_A, gamma = gwb or common or (None, None)
    drawn: dict[str, Any] = {"common_log10_A": log10_A, "common_gamma": gamma}
    drawn["common_correlations"] = "hellings-downs" if gwb else "none"
    if gwb and common:
        drawn["uncorrelated"] = {"log10_A": common[0], "gamma": common[1]}
    if header.identity["draws"]["noise"] == "posterior":
        drawn["from_posterior"] = True
    return {"drawn": drawn}
