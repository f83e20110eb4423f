"""A search, or its set-up, as plain values: what `search --json` and `check --json` print."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hpc_cgw.constants import YEAR
from hpc_cgw.likelihood.noise_fit import NullFit
from hpc_cgw.pipeline.run import Run
from hpc_cgw.results.search_file import SearchRecord
from hpc_cgw.simulation.injection import Injection
from hpc_cgw.statistics.base import by_pulsar, summarize_source
from hpc_cgw.statistics.noise import summarize_common
from hpc_cgw.statistics.table import statistic
from hpc_cgw.studies.background import restored, thresholds
from hpc_cgw.studies.significance import p_value


def summarize_search(record: SearchRecord) -> dict[str, Any]:
    """Every statistic with its source and pulsars, the H0 fit, and any injection and significance."""
    result, metadata = record.result, record.metadata
    statistics = {name: fit.summary(result.names) for name, fit in result.statistics.items()}
    correlated = record.identity["noise"]["common_correlations"] != "none"
    for name, summary in statistics.items():
        summary["revision"] = record.identity["revisions"][name]
        summary["ignores_correlations"] = correlated and not statistic(name).uses_correlations
    for name, sample in restored(record.background, record.tail).items():
        chance = p_value(sample, result.statistics[name].value)
        statistics[name] |= {
            "p_value": chance.value,
            "significance": asdict(chance),
            "thresholds": thresholds(sample, tuple(metadata["config"]["background"]["faps"])),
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
    pulsars = {
        name: {
            "toas": int(catalog.toa_counts[index]),
            "span_years": float(np.ptp(catalog.extents[index])) / YEAR,
            "distance_kpc": catalog.distances_kpc[index].tolist(),
            "red_components": basis.components,
            **{part: list(map(asdict, getattr(noise, part))) for part in ("backends", "processes", "dips")},
        }
        for index, (name, noise, basis) in enumerate(
            zip(catalog.names, catalog.noise, run.red_bases, strict=True)
        )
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
