"""The background: the search, repeated on noise alone. Row r is realization r."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpc_cgw.constants import Floats
from hpc_cgw.model.waveforms import Waveform
from hpc_cgw.results.ledger import Header, Ledger
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sky import GOLDEN
from hpc_cgw.statistics.base import Finding, Shapes, row_type, source_columns
from hpc_cgw.statistics.searcher import Searcher
from hpc_cgw.statistics.table import statistic
from hpc_cgw.studies.draws import DrawnNoise
from hpc_cgw.studies.significance import threshold
from hpc_cgw.studies.weighted import Tail

KIND, TAIL = "background", "tail"
NOISE_SHARE = 0.15  # of a tail's realizations

Sample = Floats | Tail  # one statistic over a background's realizations


def columns(statistics: tuple[str, ...], waveform: Waveform, **further: tuple[int, ...]) -> np.dtype:
    """Each statistic's own, which hold its value and where it peaks; then `further` ones of these shapes."""
    shapes: Shapes = {}
    for one in map(statistic, statistics):
        shapes |= one.columns() | (source_columns(f"{one.name}_", waveform) if one.uses_waveform else {})
    return row_type(shapes | further)


def peaks(findings: Mapping[str, Finding]) -> dict[str, Any]:
    """The values of `columns` for one search."""
    parts = (statistic(name).cells(finding) for name, finding in findings.items())
    return {column: cell for part in parts for column, cell in part.items()}


def compute_row(searcher: Searcher, noise: DrawnNoise, number: int, monitor: Monitor) -> dict[str, Any]:
    """Draw and search one realization."""
    return peaks(searcher.findings(noise.draw(searcher.likelihood, number), number, monitor))


def statistic_names(ledger: Ledger) -> list[str]:
    """The statistics that a study searched for; the first decides significance."""
    return list(ledger.header.identity["search"]["statistics"])


def is_injected(numbers: ArrayLike) -> NDArray[np.bool_]:
    """Whether each of a tail's realizations has a source. Any shard, and any first few, hold both kinds."""
    return np.asarray(np.multiply(numbers, GOLDEN) % 1 >= NOISE_SHARE)


def ranking_columns(header: Header) -> list[str]:
    """The columns that `values` needs."""
    weighing = [name for name in ("log_ratio", "log_favour") if name in (header.columns.names or ())]
    return [*header.identity["search"]["statistics"], *weighing]


def values(ledger: Ledger) -> dict[str, Sample]:
    """Each statistic over the realizations that were attempted; NaN is one that failed."""
    rows = ledger.rows[~ledger.missing]
    if ledger.header.kind != TAIL:
        return {name: rows[name].copy() for name in statistic_names(ledger)}
    injected = is_injected(ledger.numbers[~ledger.missing])
    # A file without this column has the factor in its ratios.
    favours = rows["log_favour"] if "log_favour" in (rows.dtype.names or ()) else 0.0
    return {
        name: Tail(rows[name], rows["log_ratio"], injected, statistic(name).follows_evidence, favours)
        for name in statistic_names(ledger)
    }


def counted(sample: Sample) -> Floats:
    """The values that may be counted without weights."""
    return sample.counted if isinstance(sample, Tail) else sample


def stored(samples: Mapping[str, Sample]) -> dict[str, Any]:
    """The fields `background` and `tail` of a search's record."""
    return {
        "background": {name: counted(sample) for name, sample in samples.items()},
        "tail": {name: sample.to_array() for name, sample in samples.items() if isinstance(sample, Tail)},
    }


def restored(background: Mapping[str, Floats], tail: Mapping[str, Floats]) -> dict[str, Sample]:
    """The inverse of `stored`."""
    return {
        name: Tail.from_array(tail[name], statistic(name).follows_evidence) if name in tail else each
        for name, each in background.items()
    }


def thresholds(sample: Sample, faps: tuple[float, ...]) -> list[dict[str, Any]]:
    """The threshold at each false-alarm probability, as plain values."""
    return [asdict(threshold(sample, fap)) for fap in faps] if len(sample) else []


def summarize(ledger: Ledger, faps: tuple[float, ...]) -> dict[str, Any]:
    """Values, in realization order, and thresholds."""
    samples, attempted = values(ledger), ~ledger.missing
    statistics = {
        name: {"values": ledger.rows[name][attempted].tolist(), "thresholds": thresholds(sample, faps)}
        for name, sample in samples.items()
    }
    summary = {"realizations": ledger.numbers[attempted].tolist(), "statistics": statistics}
    if isinstance(first := next(iter(samples.values())), Tail):
        return summary | {"injected": first.injected.tolist(), "weights": first.weights.tolist()}
    return summary
