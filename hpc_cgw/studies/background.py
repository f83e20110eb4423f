"""The background: the search, repeated on noise alone. Row r is realization r."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.results.ledger import Ledger
from hpc_cgw.search.engine import Searcher
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.result import GridFit, SearchResult
from hpc_cgw.studies.draws import DrawnNoise
from hpc_cgw.studies.significance import threshold

KIND = "background"
GRID_STATISTICS = ("fp", "fe")


def columns(statistics: tuple[str, ...]) -> list[tuple[Any, ...]]:
    """Each statistic's value, and where it peaks."""
    fields: list[tuple[Any, ...]] = []
    for name in statistics:
        peak = (f"{name}_frequency", float) if name in GRID_STATISTICS else (f"{name}_source", float, (8,))
        fields += [(name, float), peak]
    return fields


def peaks(result: SearchResult) -> dict[str, Any]:
    """The values of `columns` for one search."""
    row: dict[str, Any] = {}
    for name, fit in result.statistics.items():
        row[name] = fit.value
        if isinstance(fit, GridFit):
            row[f"{name}_frequency"] = fit.frequency
        else:
            row[f"{name}_source"] = fit.source
    return row


def compute_row(searcher: Searcher, noise: DrawnNoise, number: int, monitor: Monitor) -> dict[str, Any]:
    """Draw and search one realization."""
    return peaks(searcher.run(noise.draw(searcher, number), number, monitor))


def statistic_names(ledger: Ledger) -> list[str]:
    """The statistics that a study searched for; the first decides significance."""
    return list(ledger.header.identity["search"]["statistics"])


def values(ledger: Ledger) -> dict[str, Floats]:
    """Each statistic over the realizations that were attempted; NaN is one that failed."""
    return {name: ledger.rows[name][~ledger.missing] for name in statistic_names(ledger)}


def thresholds(sample: Floats, faps: tuple[float, ...]) -> list[dict[str, Any]]:
    """The threshold at each false-alarm probability, as plain values."""
    return [asdict(threshold(sample, fap)) for fap in faps] if len(sample) else []


def summarize(ledger: Ledger, faps: tuple[float, ...]) -> dict[str, Any]:
    """Values, in realization order, and thresholds."""
    return {
        "realizations": np.array(ledger.header.numbers, dtype=int)[~ledger.missing].tolist(),
        "statistics": {
            name: {"values": sample.tolist(), "thresholds": thresholds(sample, faps)}
            for name, sample in values(ledger).items()
        },
    }
