"""A search, or its set-up, as plain values: what `search --json` and `check --json` print."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from hpc_cgw.constants import YEAR
from hpc_cgw.model.source import Source
from hpc_cgw.pipeline.run import Run
from hpc_cgw.results.search_file import SearchRecord
from hpc_cgw.search.result import Fit, GridFit, Noise, NullFit
from hpc_cgw.simulation.injection import Injection
from hpc_cgw.studies.background import thresholds
from hpc_cgw.studies.dominance import dominant_pulsar
from hpc_cgw.studies.significance import p_value


def summarize_search(record: SearchRecord) -> dict[str, Any]:
    """Every statistic with its source and pulsars, the H0 fit, and any injection and significance."""
    result, metadata = record.result, record.metadata
    statistics = {name: _statistic(fit, result.names) for name, fit in result.statistics.items()}
    for name, sample in record.background.items():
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
        "null_common": _common(result.null.noise),
        "ill_fitted": metadata["ill_fitted"],
        "statistics": statistics,
        "background_kind": metadata.get("background_kind"),
        "injection": record.injection and summarize_injection(record.injection, result.names),
        "warnings": metadata["warnings"],
    }


def summarize_check(run: Run) -> dict[str, Any]:
    """The array, its fixed noise and how well H0 fits it. Collective."""
    catalog, truth, misfits = run.array.catalog, run.array.injection, run.judge_noise()
    pulsars = {
        name: {
            "toas": int(catalog.toa_counts[index]),
            "span_years": float(np.ptp(catalog.extents[index])) / YEAR,
            "distance_kpc": catalog.distances_kpc[index].tolist(),
            "red_components": run.searcher.red_basis[index][0],
            **{part: list(map(asdict, getattr(noise, part))) for part in ("backends", "processes", "dips")},
        }
        for index, (name, noise) in enumerate(zip(catalog.names, catalog.noise, strict=True))
    }
    return {
        "tref": run.searcher.tref,
        "pulsars": pulsars,
        "null": summarize_null(run.null, catalog.names),
        "null_common": _common(run.null.noise),
        "ill_fitted": misfits,
        "injection": truth and summarize_injection(truth.at(run.searcher.tref), catalog.names),
        "warnings": run.listener.warnings,
    }


def summarize_null(null: NullFit, names: tuple[str, ...]) -> dict[str, dict[str, float]]:
    """Each pulsar's red noise and goodness of fit under H0."""
    log10_A, gamma = null.noise.red.T
    fit = {"chi_squared": null.chi_squared, "degrees_of_freedom": null.degrees_of_freedom.astype(int)}
    return _by_pulsar(names, log10_A=log10_A, gamma=gamma, **fit)


def summarize_injection(truth: Injection, names: tuple[str, ...]) -> dict[str, Any]:
    """The true source, at its `tref`, with both SNRs."""
    snrs = {"snr_paper": truth.snr_paper, "snr_post_fit": truth.snr_post_fit}
    return {
        "tref": truth.tref,
        **_source(truth.source),
        **{key: float(np.linalg.norm(each)) for key, each in snrs.items()},
        "pulsars": _by_pulsar(names, distance_kpc=truth.distance_kpc, p_phase=truth.p_phase, **snrs),
    }


def _statistic(fit: Fit | GridFit, names: tuple[str, ...]) -> dict[str, Any]:
    if isinstance(fit, GridFit):
        source = {"log10_fgw": math.log10(fit.frequency)}
        if fit.sky is not None:
            source |= {"cos_gwtheta": float(fit.sky[0]), "gwphi": float(fit.sky[1])}
        return {"value": float(fit.value), "source": source, "frequency_nhz": 1e9 * fit.frequency}
    log10_A, gamma = fit.noise.red.T
    each = {"distance_kpc": fit.distance_kpc, "p_phase": fit.p_phase, "snr": fit.snr, "term": fit.terms}
    return {
        "value": float(fit.value),
        **_source(fit.source),
        "snr": float(np.linalg.norm(fit.snr)),
        "common": _common(fit.noise),
        "rests_on": (dominant_pulsar(names, fit.terms) or [None])[0],
        "pulsars": _by_pulsar(names, **each, log10_A=log10_A, gamma=gamma),
        "candidates": [{"value": float(found.value), **_source(found.source)} for found in fit.candidates],
        "warnings": list(fit.warnings),
    }


def _source(source: Source) -> dict[str, Any]:
    return {
        "source": {name: float(value) for name, value in source._asdict().items()},
        "frequency_nhz": float(10 ** (source.log10_fgw + 9)),
        "ra_deg": math.degrees(source.gwphi) % 360,
        "dec_deg": math.degrees(math.asin(source.cos_gwtheta)),
        "luminosity_distance_mpc": float(source.luminosity_distance_mpc),
    }


def _common(noise: Noise) -> dict[str, float] | None:
    return noise.common and {"log10_A": float(noise.common[0]), "gamma": float(noise.common[1])}


def _by_pulsar(names: tuple[str, ...], **columns: np.ndarray) -> dict[str, dict[str, float]]:
    return {name: {key: column[i].item() for key, column in columns.items()} for i, name in enumerate(names)}
