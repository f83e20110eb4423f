"""The errors of a fitted source, from injecting it into fresh noise and searching again.

A fit overstates a source's loudness, so its copies are recovered a little too well. Each error is therefore
scaled by the root of its own statistic over the observed one, as in a studentized bootstrap. A weak
source also tends to be fitted too nearly edge-on, where its copies would understate the errors of
inclination, psi, strain and distance. Those four come from one region of `polarisation` instead.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.model.source import (
    COS_INC,
    COS_THETA,
    LOG_F,
    LOG_H,
    PHASE,
    PHI,
    PSI,
    SOURCE_SIZE,
    Source,
    log10_distances,
    offsets,
)
from hpc_cgw.results.ledger import Ledger
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.statistics.base import row_type, sky_degrees
from hpc_cgw.statistics.searcher import Searcher
from hpc_cgw.streams import stream
from hpc_cgw.studies import polarisation
from hpc_cgw.studies.draws import DrawnNoise
from hpc_cgw.studies.regions import SkyRegion, bound, project

KIND = "uncertainty"
COLUMNS = row_type({"value": (), "source": (SOURCE_SIZE,), "true_source": (SOURCE_SIZE,)})
NAMES, LOG_DIST = (*Source._fields, "log10_dist"), SOURCE_SIZE
ANGLES = ("gwphi", "phase0", "psi")
MOST_STRAYS = 0.05  # share of re-injections found at another frequency, above which a candidate is too weak


class Interval(NamedTuple):
    value: float
    low: float
    high: float


def compute_row(
    searcher: Searcher, noise: DrawnNoise, source: Source, number: int, monitor: Monitor
) -> dict[str, Any]:
    """Search one copy of the source. Fitted pulsar distances and phases are mostly noise: they are drawn."""
    likelihood = searcher.likelihood
    nearest, farthest = likelihood.array.distance_ranges.T
    distances = stream(likelihood.seed, number, 0, "re-injection").uniform(nearest, farthest, len(nearest))
    data = likelihood.inject(noise.draw(likelihood, number, "noise under a fit"), source, distances, None)
    fit = next(iter(searcher.findings(data, number, monitor).values()))
    return {"value": fit.value, "source": fit.source, "true_source": source}


class Errors:
    """What the attempted `rows` say of the fit that they copy; `ranges` is the [source] section."""

    def __init__(self, rows: np.ndarray, fitted: Floats, value: float, ranges: dict[str, Any]) -> None:
        self._rows, self._fitted, self._ranges = rows, fitted, ranges
        self._scales = np.sqrt(np.maximum(rows["value"], 1) / max(value, 1))

    def intervals(self, confidence: float) -> dict[str, Interval]:
        """Each parameter's, and that of log10_dist (Mpc), cut to the range that was searched."""
        found, true, fitted = self._rows["source"], self._rows["true_source"], self._fitted
        errors = np.column_stack([offsets(found, true), log10_distances(found) - log10_distances(true)])
        # The data measure the strain times a gain that depends on the inclination.
        gained = polarisation.log10_gain(found[:, COS_INC]) - polarisation.log10_gain(true[:, COS_INC])
        errors[:, [LOG_H, LOG_DIST]] += np.outer(gained, [1, -1])
        halves = np.array([bound(np.abs(column) * self._scales, confidence) for column in errors.T])
        halves[[PHI, PHASE]] = np.minimum(halves[[PHI, PHASE]], math.pi)
        radius = bound(polarisation.separation(found, true) * self._scales, confidence)
        *inclinations, halves[PSI] = polarisation.extent(fitted[COS_INC], radius)
        values = np.append(fitted, log10_distances(fitted))
        ends = values[:, None] + np.outer(halves, [-1, 1])
        ends[COS_INC] = np.clip(inclinations, *self._range("cos_inc"))
        gains = polarisation.log10_gain(np.append(ends[COS_INC], np.clip(0, *ends[COS_INC])))
        widening = np.array([gains.min(), gains.max()]) - polarisation.log10_gain(fitted[COS_INC])
        ends[LOG_H] -= widening[::-1]
        ends[LOG_DIST] += widening
        return {name: self._cut(name, *one) for name, *one in zip(NAMES, values.tolist(), ends, strict=True)}

    def unbounded(self, intervals: dict[str, Interval]) -> list[str]:
        """The free parameters whose intervals reach an end of their range that is not a physical limit."""
        names = []
        for name, (_, low, high) in intervals.items():
            least, most = self._range(name)
            physical = (-math.inf, math.inf, *((-1, 1) if name.startswith("cos_") else ()))
            ends = [end for end in (least, most) if end not in physical]
            if least < most and any(low - 1e-9 <= end <= high + 1e-9 for end in ends):
                names.append(name)
        return names

    def sky(self, confidence: float) -> SkyRegion | None:
        """The sky region; None unless both coordinates were searched."""
        if any(np.ptp(self._ranges[name]) == 0 for name in ("cos_gwtheta", "gwphi")):
            return None
        errors = project(self._rows["source"], self._rows["true_source"]) * self._scales[:, None]
        return SkyRegion.holding(self._fitted, errors, confidence)

    def strays(self, span: float) -> int:
        """How many copies were found over 1 / `span` (s) from their frequency."""
        found, true = (10 ** self._rows[name][:, LOG_F] for name in ("source", "true_source"))
        return int((np.abs(found - true) * span > 1).sum())

    def _cut(self, name: str, value: float, ends: Floats) -> Interval:
        if name in ANGLES and np.ptp(self._ranges[name]) == 0:
            return Interval(value, value, value)
        low, high = np.clip(ends, *self._range(name)).tolist()
        return Interval(value, min(low, value), max(high, value))

    def _range(self, name: str) -> tuple[float, float]:
        open_ended = name in ANGLES or (name == "log10_h" and "log10_dist" in self._ranges)
        return (None if open_ended else self._ranges.get(name)) or (-math.inf, math.inf)


def summarize(ledger: Ledger) -> dict[str, Any]:
    """Intervals and sky region, at the confidence of the study's configuration."""
    header, rows = ledger.header, ledger.rows[~ledger.missing]
    confidence = header.metadata["config"]["uncertainty"]["confidence"]
    fitted, value = header.arrays["fitted_source"], float(header.arrays["fitted_value"])
    errors = Errors(rows, fitted, value, header.identity["source"])
    intervals, region, notes = errors.intervals(confidence), errors.sky(confidence), []
    if math.isinf(bound(0 * rows["value"], confidence)):
        notes.append(
            f"Too few realizations are done to bound {100 * confidence:g}% of the errors: that needs "
            f"at least {math.ceil(confidence / (1 - confidence) - 1e-9)}, with few failures."
        )
    elif names := errors.unbounded(intervals):
        notes.append(f"The search's range, and not the data, ends the interval of {', '.join(names)}.")
    if (strays := errors.strays(float(np.ptp(header.arrays["extents"])))) > MOST_STRAYS * len(rows):
        notes.append(
            f"{strays} of {len(rows)} copies were found at another frequency. The candidate is weak, "
            "and these intervals assume that it is real."
        )
    intervals["frequency_nhz"] = Interval(*(10 ** (end + 9) for end in intervals["log10_fgw"]))
    intervals["luminosity_distance_mpc"] = Interval(*(10**end for end in intervals.pop("log10_dist")))
    return {
        "statistic": header.identity["search"]["statistics"][0],
        "value": value,
        "tref": header.metadata["tref"],
        "confidence": confidence,
        "injections": len(rows),
        "intervals": {name: interval._asdict() for name, interval in intervals.items()},
        "sky": region and _describe(region),
        "notes": notes,
    }


def _describe(region: SkyRegion) -> dict[str, Any]:
    ra, dec = region.boundary()
    return {
        **sky_degrees(region.centre[COS_THETA], region.centre[PHI]),
        "area_deg2": region.area_deg2,
        **dict(zip(("major_deg", "minor_deg", "position_angle_deg"), region.axes_deg, strict=True)),
        "boundary": {"ra_deg": ra.tolist(), "dec_deg": dec.tolist()},
    }
