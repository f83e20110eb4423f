"""A targeted search for each of many candidates, and the same searches of noise.

The first rows are the targets', on the data. Each later one is a realization of noise, searched for them all.
A data set's tables serve every target.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpc_cgw.likelihood.array import require_agreement
from hpc_cgw.model.source import LOG_F, LOG_MC, SOURCE_SIZE
from hpc_cgw.model.waveforms import CIRCULAR, Waveform, selected
from hpc_cgw.results.ledger import Ledger
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.check import check_best
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.stages import Prepared
from hpc_cgw.statistics.base import orbit_column, source_cells, stored_source
from hpc_cgw.streams import OBSERVED
from hpc_cgw.studies.draws import DrawnNoise
from hpc_cgw.studies.significance import p_value

KIND = "catalog"
AT_EDGE = 0.1  # dex below the heaviest source of the prior


def columns(targets: int, waveform: Waveform = CIRCULAR) -> np.dtype:
    """A target's row leaves `noise` NaN, and a realization's has only that: ln B of each target."""
    own = [(name, float) for name in ("value", "error", "chirp_mass_limit")]
    shapes = {"source": (SOURCE_SIZE,), **orbit_column("", waveform), "noise": (targets,)}
    return np.dtype([*own, *((name, float, shape) for name, shape in shapes.items())])


def heaviest(target: Sampler) -> float:
    """log10 of the largest chirp mass in a target's prior that outlives the data."""
    box = target.problem.box
    return float(min(box.high[LOG_MC], (box.merger_limit - 8 * box.low[LOG_F]) / 5))


class CatalogRows:
    """`targets` are narrowings of `sampler`. Its methods are collective over the ranks of one search."""

    def __init__(self, sampler: Sampler, targets: Sequence[Sampler], noise: DrawnNoise) -> None:
        self._sampler, self._targets, self._noise = sampler, targets, noise
        self._observed: Prepared | None = None

    def compute_row(self, number: int, monitor: Monitor) -> dict[str, Any]:
        """Search the data for one target, or one realization for all."""
        likelihood, waveform = (
            self._sampler.problem.likelihood,
            self._sampler.problem.analysis.source.waveform,
        )
        if (realization := number - len(self._targets)) >= 0:
            self._observed = None  # its tables are overwritten
            prepared = self._sampler.prepare(self._noise.draw(likelihood, realization), realization, False)
            values = [
                one.sample(prepared, realization, monitor, False).samples.log_total for one in self._targets
            ]
            blank = dict.fromkeys(columns(1).names or (), math.nan)
            return (
                blank
                | source_cells("", waveform.SOURCE(*[math.nan] * len(waveform.parameters)))
                | {"noise": values}
            )
        self._observed = self._observed or self._sampler.prepare(likelihood.observed, OBSERVED, True)
        found = self._targets[number].sample(self._observed, OBSERVED, monitor, True)
        require_agreement("the likelihood of evidence", *check_best(likelihood, likelihood.observed, found))
        assert found.limits is not None and found.exact.best is not None
        return {
            "value": found.samples.log_total,
            "error": found.error,
            "chirp_mass_limit": found.limits.chirp_mass(found.samples),
            **source_cells(
                "", waveform.SOURCE(*found.prior.sources(found.exact.best.point[None])[0]).folded()
            ),
            "noise": np.full(len(self._targets), np.nan),
        }


def summarize(ledger: Ledger, faps: tuple[float, ...] = ()) -> dict[str, Any]:
    """Each target's results. With trials, its ln B is ranked among each realization's loudest target."""
    arrays, count, targets = ledger.header.arrays, len(ledger.header.arrays["targets"]), []
    noise = ledger.rows["noise"][count:][~ledger.missing[count:]]
    for index, row in enumerate(ledger.rows[:count]):
        value, limit, ends = float(row["value"]), float(row["chirp_mass_limit"]), arrays["log10_fgw"][index]
        samples = (noise[:, index], noise.max(axis=1)) if len(noise) and ledger.done[index] else ()
        alone, with_trials = [p_value(each, value).value for each in samples] or [math.nan] * 2
        at_edge = limit > 10 ** (arrays["heaviest"][index] - AT_EDGE)
        targets.append(
            {
                "name": str(arrays["targets"][index]),
                **{key: float(arrays[key][index]) for key in ("ra_deg", "dec_deg", "distance_mpc")},
                "frequency_nhz": float(10 ** (ends.mean() + 9)),
                "value": value,
                "error": float(row["error"]),
                "chirp_mass_limit": limit,
                "p_value": alone,
                "p_value_with_trials": with_trials,
                "source": stored_source("", row, selected(ledger.header.identity["source"]))._asdict(),
                "note": "the prior sets this limit" if at_edge else "",
            }
        )
    return {"targets": targets, "realizations": len(noise), "skipped": ledger.header.metadata["skipped"]}
