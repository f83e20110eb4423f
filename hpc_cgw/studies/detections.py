"""How often each statistic of a campaign detects each injection."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.model.source import LOG_H
from hpc_cgw.results.ledger import Ledger
from hpc_cgw.statistics.table import of_column
from hpc_cgw.studies.background import Sample, statistic_names, thresholds
from hpc_cgw.studies.campaign import RIVALS
from hpc_cgw.studies.significance import detection_fraction


def injection_masks(ledger: Ledger) -> list[np.ndarray]:
    """For each injection, the mask of its rows that were attempted. A failed row holds no numbers to ask."""
    count = len(ledger.header.identity["campaign"]["injections"])
    return [(ledger.numbers % count == index) & ~ledger.missing for index in range(count)]


def summarize(
    ledger: Ledger, faps: tuple[float, ...], background: Mapping[str, Sample] | None = None
) -> dict[str, Any]:
    """Values and detection fractions of every statistic, Fp and Fe under each covariance included.

    Thresholds come from `background` where it has the statistic, and else from the rows of noise alone.
    """
    injections, masks = ledger.header.identity["campaign"]["injections"], injection_masks(ledger)
    silent = np.zeros(len(ledger.rows), bool)
    for injection, mask in zip(injections, masks, strict=True):
        silent |= mask & (injection.get("snr") == 0)
    shape = len(ledger.header.identity["pulsars"]), len(ledger.header.arrays["grid_frequencies"])
    starts = [(f"{one.name}_true", f"{one.name}_h") for one in RIVALS]
    grids = [name for start in starts for name in ledger.rows.dtype.names or () if name.startswith(start)]
    statistics = {}
    for name in [*statistic_names(ledger), *grids]:
        column, given = ledger.rows[name], (background or {}).get(name)
        levels = thresholds(column[silent] if given is None else given, faps)
        statistics[name] = {
            "values": column[~ledger.missing].tolist(),
            "thresholds_from": "snr 0" if given is None else "background",
            "thresholds": [one | {"detected": _detected(column, masks, one["value"])} for one in levels],
        }
        analytic = [
            {"fap": fap, "value": level, "detected": _detected(column, masks, level)}
            for fap in faps
            if (level := of_column(name).analytic_threshold(*shape, fap)) is not None
        ]
        statistics[name] |= {"analytic_thresholds": analytic} if analytic else {}
    return {
        "rows": ledger.numbers[~ledger.missing].tolist(),
        "injections": [_describe(ledger, *pair) for pair in zip(injections, masks, strict=True)],
        "statistics": statistics,
    }


def _detected(column: Floats, masks: list[np.ndarray], level: float) -> list[dict[str, Any] | None]:
    """One fraction for each injection; None where there are no rows, or no threshold."""
    usable = math.isfinite(level)
    return [asdict(detection_fraction(column[m], level)) if usable and m.any() else None for m in masks]


def _describe(ledger: Ledger, injection: dict[str, float], mask: np.ndarray) -> dict[str, Any]:
    rows = ledger.rows[mask & ledger.done]
    truths = {
        "median_log10_h": rows["true_source"][:, LOG_H],
        "median_snr_paper": rows["true_snr_paper"],
        "median_snr_post_fit": rows["true_snr_post_fit"],
    }
    medians = {key: float(np.median(column)) if len(rows) else math.nan for key, column in truths.items()}
    return {**injection, "realizations": int(mask.sum()), **medians}
