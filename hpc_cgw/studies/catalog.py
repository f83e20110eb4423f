"""A targeted search for each of many candidates, and the same searches of noise.

The first rows are the targets', on the data. Each later one is a realization of noise, searched for them all.
A data set's tables serve every target of one epoch.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpc_cgw.likelihood.array import require_agreement
from hpc_cgw.likelihood.compress import ArrayData
from hpc_cgw.model.source import LOG_F, LOG_MC
from hpc_cgw.model.waveforms import Waveform, selected
from hpc_cgw.results.ledger import Ledger
from hpc_cgw.results.records import blank_row
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.bounds import Parts, upper_limits
from hpc_cgw.search.sampler.check import check_best
from hpc_cgw.search.sampler.exact import Prepared
from hpc_cgw.search.sampler.limits import BAND
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.sampling import Sampling
from hpc_cgw.statistics.base import row_type, source_cells, source_columns, stored_source
from hpc_cgw.statistics.source_samples import best_source
from hpc_cgw.streams import OBSERVED
from hpc_cgw.studies.draws import DrawnNoise
from hpc_cgw.studies.significance import p_value

KIND = "catalog"
LIMITS = ("chirp_mass_limit", "chirp_mass_limit_error", "strain_limit", "strain_limit_error")
AT_EDGE = 0.1  # dex below the heaviest source of the prior


def columns(targets: int, waveform: Waveform) -> np.dtype:
    """A target's row leaves `noise` NaN, and a realization's has only that: ln B of each target."""
    own = dict.fromkeys(("value", "error", *LIMITS), ())
    return row_type({**own, **source_columns("", waveform), "noise": (targets,)})


def heaviest(target: Sampler) -> float:
    """log10 of the largest chirp mass in a target's prior that outlives the data."""
    box = target.problem.box
    return float(min(box.high[LOG_MC], (box.merger_limit - 8 * box.low[LOG_F]) / 5))


class CatalogRows:
    """`targets` narrow `sampler`, each at its own `tref`. Methods are collective over one search's ranks."""

    def __init__(
        self, sampler: Sampler, targets: Sequence[Sampler], undated: Sequence[bool], noise: DrawnNoise
    ) -> None:
        """A target is `undated` if its band was widened for want of an epoch; that leaves it no limit."""
        self._sampler, self._targets, self._undated, self._noise = sampler, targets, undated, noise
        self._prepared: tuple[tuple[int, float], Prepared] | None = None  # the last, which alone is valid

    def compute_row(self, number: int, monitor: Monitor) -> dict[str, Any]:
        """Search the data for one target, or one realization for all."""
        problem, count = self._sampler.problem, len(self._targets)
        row = blank_row(columns(count, problem.analysis.source.waveform))
        if (realization := number - count) >= 0:
            data = self._noise.draw(problem.likelihood, realization)
            for index, one in sorted(enumerate(self._targets), key=lambda pair: pair[1].problem.array.tref):
                prepared = self._prepare(one, data, realization)
                row["noise"][index] = one.sample(prepared, realization, monitor, False).samples.log_total
            return row
        target = self._targets[number]
        likelihood = target.problem.likelihood
        found = target.sample(self._prepare(target, likelihood.observed, OBSERVED), OBSERVED, monitor, True)
        require_agreement("the likelihood of evidence", *check_best(likelihood, found))
        row |= {"value": found.samples.log_total, "error": found.error}
        if not self._undated[number]:
            row |= dict(zip(LIMITS, _limits(found, monitor), strict=True))
        return row | source_cells("", best_source(found))

    def _prepare(self, target: Sampler, data: ArrayData, realization: int) -> Prepared:
        key = realization, target.problem.array.tref
        if self._prepared is None or self._prepared[0] != key:
            self._prepared = None  # to free it first
            self._prepared = key, target.prepare(data, realization, realization == OBSERVED)
        return self._prepared[1]


def _limits(found: Sampling, monitor: Monitor) -> list[float]:
    """As in LIMITS. That on the strain is for any distance."""
    ranges = found.sampler.problem.analysis.source.model_copy(update={"log10_dist": None})
    strain = [math.nan] * 2
    if found.sampler.problem.analysis.evidence.limits and ranges.log10_h[0] < ranges.log10_h[1]:
        free = found.sampler.narrowed(ranges).sample(found.prepared, OBSERVED, monitor, False)
        bounds = upper_limits(free.integrand, free.samples, free.bands[[0, -1]], Parts(), BAND, monitor)
        strain = [float(bounds.values[0]), float(bounds.errors[0])]
    return [*(found.limits.chirp_mass if found.prior.box.by_distance else [math.nan] * 2), *strain]


def summarize(ledger: Ledger) -> dict[str, Any]:
    """Each target's results. With trials, its ln B is ranked among each realization's loudest target."""
    arrays, count, targets = ledger.header.arrays, len(ledger.header.arrays["targets"]), []
    noise = ledger.rows["noise"][count:][~ledger.missing[count:]]
    epochs, undated = arrays.get("epoch_mjd", [math.nan] * count), arrays.get("needs_epoch", [False] * count)
    for index, row in enumerate(ledger.rows[:count]):
        value, limit, ends = float(row["value"]), float(row["chirp_mass_limit"]), arrays["log10_fgw"][index]
        samples = (noise[:, index], noise.max(axis=1)) if len(noise) and ledger.done[index] else ()
        alone, with_trials = [p_value(each, value).value for each in samples] or [math.nan] * 2
        note = "the prior sets this limit" if limit > 10 ** (arrays["heaviest"][index] - AT_EDGE) else ""
        if math.isfinite(value) and math.isnan(limit):
            note = "a limit needs its epoch_mjd" if undated[index] else "the data allow the heaviest sources"
        targets.append(
            {
                "name": str(arrays["targets"][index]),
                **{key: float(arrays[key][index]) for key in ("ra_deg", "dec_deg", "distance_mpc")},
                "frequency_nhz": float(10 ** (ends.mean() + 9)),
                "epoch_mjd": float(epochs[index]),
                "value": value,
                "error": float(row["error"]),
                **{key: float(row[key]) if key in (row.dtype.names or ()) else math.nan for key in LIMITS},
                "p_value": alone,
                "p_value_with_trials": with_trials,
                "source": stored_source("", row, selected(ledger.header.identity["source"]))._asdict(),
                "note": note,
            }
        )
    return {"targets": targets, "realizations": len(noise), "skipped": ledger.header.metadata["skipped"]}
