"""Upper limits from the rows of `limit`: the strain at which sources beat the observed statistic."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpc_cgw.model.source import LOG_H, distance_mpc
from hpc_cgw.results.ledger import Ledger
from hpc_cgw.statistics.base import sky_degrees
from hpc_cgw.studies.efficiency import Efficiency, Trials
from hpc_cgw.studies.limit import BLOCK, locate, turning_snr
from hpc_cgw.studies.significance import p_value

FEWEST_INJECTIONS = 14
FEWEST_LOUDER = 3  # injections above a limit, without which it would be an extrapolation
CURVE_POINTS = 41


class BinLimit(NamedTuple):
    """Strains are log10, and NaN where there is no limit."""

    threshold: float = math.nan
    strain: float = math.nan
    low: float = math.nan
    high: float = math.nan  # inf where the injections cannot bound it
    note: str = ""
    efficiency: Efficiency | None = None


def bin_limit(rows: np.ndarray, silent: np.ndarray, observed: float, confidence: float) -> BinLimit:
    """The limit from one bin's attempted rows, of which `silent` marks the noise alone. NaN is a failure."""
    failed, strains = np.isnan(rows["value"]), rows["true_source"][:, LOG_H]
    injected = np.sort(strains[~silent & ~failed])
    if len(injected) < FEWEST_INJECTIONS or (silent & ~failed).sum() <= (silent & failed).sum():
        return BinLimit(note="too few realizations are done; run the same command again to finish them")
    # Data quieter than most noise would exclude strains that the array cannot see, or even zero.
    floor = float(np.median(np.where(failed, np.inf, rows["value"])[silent]))
    threshold, done = max(observed, floor), rows[~failed]
    log10_h = np.where(silent, -np.inf, strains)[~failed]
    sensitivity = np.log10(np.maximum(done["true_snr"], 1e-300)) - log10_h
    efficiency = Efficiency(
        Trials(log10_h, sensitivity, done["value"] > threshold),
        done["log10_snr_per_strain"].ravel(),
        turning_snr(threshold),
        lost=float(failed[~silent].mean()),
    )
    strain, (low, high) = efficiency.strain(confidence), efficiency.interval(confidence)
    if strain > injected[-FEWEST_LOUDER]:
        note = (
            f"no limit: up to a strain of {10 ** injected[-FEWEST_LOUDER]:.2g}, the injections do not "
            f"show that {100 * confidence:g}% of sources are found"
        )
        return BinLimit(threshold, note=note, efficiency=efficiency)
    note = "the data are quieter than the median noise, which sets the limit" if floor > observed else ""
    if strain < injected[0]:
        strain, note = float(injected[0]), "the limit is the weakest strain injected, and could be lower"
    high = max(high, strain) if high <= injected[-1] else math.inf
    return BinLimit(threshold, strain, min(low, strain), high, note, efficiency)


def summarize(ledger: Ledger) -> dict[str, Any]:
    """The limit in each bin, at the confidence of the study's configuration."""
    header = ledger.header
    confidence = header.metadata["config"]["limit"]["confidence"]
    bands, masses = header.identity["limit"]["log10_fgw"], header.identity["limit"]["log10_mc"]
    bins, realizations = locate(ledger.numbers, len(bands))
    described = []
    for index, (band, observed) in enumerate(zip(bands, header.arrays["observed"].tolist(), strict=True)):
        mine = (bins == index) & ~ledger.missing
        rows, silent = ledger.rows[mine], realizations[mine] % BLOCK == 0
        found = BinLimit(note="this is one shard; `merge` gives the limits")
        if header.shard.parts == 1:  # a shard can hold all of the noise rows, or none
            found = bin_limit(rows, silent, observed, confidence)
        described.append(
            {
                **band_nhz(band),
                "observed": observed,
                "p_value": p_value(rows["value"][silent], observed).value if silent.any() else math.nan,
                "injections": int((~silent).sum()),
                "failed": int(np.isnan(rows["value"]).sum()),
                **_limits(found, masses[0], band[0]),
                "efficiency": _curve(found.efficiency, rows["true_source"][:, LOG_H]),
            }
        )
    return {
        "statistic": header.identity["search"]["statistics"][0],
        "confidence": confidence,
        "log10_mc": masses,
        "position": position(header.identity["source"]),
        "bins": described,
    }


def _limits(found: BinLimit, log10_mc: float, log10_fgw: float) -> dict[str, Any]:
    """At a given distance the lightest and slowest source is the weakest, so its limit holds for all."""
    distance_at_unit_strain = distance_mpc(0.0, log10_mc, log10_fgw)
    return {
        "threshold": found.threshold,
        "strain": 10**found.strain,
        "strain_low": 10**found.low,
        "strain_high": 10**found.high,
        "distance_mpc": distance_at_unit_strain / 10**found.strain,
        "distance_low_mpc": distance_at_unit_strain / 10**found.high,
        "distance_high_mpc": distance_at_unit_strain / 10**found.low,
        "note": found.note,
    }


def _curve(efficiency: Efficiency | None, injected: np.ndarray) -> dict[str, list[float]]:
    if efficiency is None:
        return {"strain": [], "value": []}
    grid = np.linspace(np.nanmin(injected), np.nanmax(injected), CURVE_POINTS)
    return {"strain": (10**grid).tolist(), "value": [efficiency(log10_h) for log10_h in grid]}


def band_nhz(band: Sequence[float]) -> dict[str, float]:
    """The middle and the ends of a range of log10_fgw, as the JSON has them."""
    logs = {"frequency_nhz": sum(band) / 2, "low_nhz": band[0], "high_nhz": band[1]}
    return {key: 10 ** (9 + log10_fgw) for key, log10_fgw in logs.items()}


def position(source: dict[str, Any]) -> dict[str, float] | None:
    """That of these ranges, if they fix one."""
    (south, north), (west, east) = source["cos_gwtheta"], source["gwphi"]
    return None if south < north or west < east else sky_degrees(south, west)


def place_text(summary: Mapping[str, Any]) -> str:
    """Where a limit's sources lie."""
    if place := summary["position"]:
        return f"at RA {place['ra_deg']:.2f}, Dec {place['dec_deg']:.2f} deg"
    return "averaged over the sky that is searched"


def band_text(one: Mapping[str, Any]) -> str:
    """A bin's frequencies, in nHz."""
    low, high = one["low_nhz"], one["high_nhz"]
    return f"{low:.4g}" if low == high else f"{low:.3g} to {high:.3g}"


def notes_by_bin(bins: Sequence[Mapping[str, Any]]) -> list[str]:
    """Each note once, after the bins that it concerns."""
    notes: dict[str, list[str]] = {}
    for one in bins:
        notes.setdefault(one["note"], []).append(band_text(one))
    return [f"{', '.join(bands)} nHz: {note}." for note, bands in notes.items() if note]
