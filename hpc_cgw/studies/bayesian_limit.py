"""The rows of a Bayesian limit, and their summary.

Each bin has a row for the whole sky, and then one for each run of pixels.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.model.source import distance_mpc
from hpc_cgw.model.waveform import time_to_merger
from hpc_cgw.results.ledger import Header, Ledger
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.bounds import Aim, Parts, upper_limits
from hpc_cgw.search.sampler.exact import Prepared
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.sampling import STANDS_OUT, Sampling
from hpc_cgw.streams import OBSERVED
from hpc_cgw.studies.healpix import pixel_of
from hpc_cgw.studies.limit_curve import band_nhz, position
from hpc_cgw.studies.limit_settings import LimitSettings

RUN = 48  # pixels in a row
SKY, PIXEL = Aim(0.03, 6000, 300_000, 200), Aim(0.06, 300, 4000, 40)
COLUMNS = np.dtype([("value", float), ("strain", float, (RUN,)), ("strain_error", float, (RUN,))])


def is_bayesian(header: Header) -> bool:
    """Whether a limit is of this kind."""
    return header.identity["limit"].get("kind") == "bayesian"


def rows_a_bin(nside: int | None) -> int:
    """Those of the whole sky and of the pixels."""
    return 1 + math.ceil(12 * (nside or 0) ** 2 / RUN)


class BayesianRows:
    """Each of `bins` narrows `sampler`. Methods are collective over the ranks of one search."""

    def __init__(self, sampler: Sampler, bins: Sequence[Sampler], settings: LimitSettings) -> None:
        self._sampler, self._bins, self._settings = sampler, bins, settings
        self._latest: tuple[int, Sampling] | None = None

    @functools.cached_property
    def _prepared(self) -> Prepared:
        return self._sampler.prepare(self._sampler.problem.likelihood.observed, OBSERVED, True)

    def compute_row(self, number: int, monitor: Monitor) -> dict[str, Any]:
        """The bin's ln B, and its limits."""
        nside, (index, place) = self._settings.nside, divmod(number, rows_a_bin(self._settings.nside))
        if self._latest is None or self._latest[0] != index:
            self._latest = index, self._bins[index].sample(self._prepared, OBSERVED, monitor, False)
        found, parts, aim = self._latest[1], Parts(), SKY
        if nside and place:
            wanted = range(12 * nside**2)[(place - 1) * RUN : place * RUN]
            parts, aim = Parts(12 * nside**2, functools.partial(pixel_of, nside), wanted), PIXEL
        aim = aim._replace(credibility=self._settings.confidence)
        bounds = upper_limits(found.integrand, found.samples, found.bands[[0, -1]], parts, aim, monitor)
        strains, errors = (np.append(each, np.full(RUN - len(each), np.nan)) for each in bounds[:2])
        return {"value": found.samples.log_total, "strain": strains, "strain_error": errors}


def summarize(ledger: Ledger) -> dict[str, Any]:
    """The limits in each bin. Those whose rows are not done are NaN."""
    header, design = ledger.header, ledger.header.identity["limit"]
    nside, bands, settings = design["nside"], design["log10_fgw"], header.metadata["config"]["limit"]
    mass = LimitSettings(**settings).masses(header.identity["source"]["log10_mc"])[0]
    reach = float(np.max(header.arrays["extents"])) - header.metadata["tref"]
    rows, done = np.full(header.total, np.nan, COLUMNS), np.zeros(header.total, dtype=bool)
    rows[ledger.numbers], done[ledger.numbers] = ledger.rows, ledger.done  # a shard holds only some
    bins, count = [], 1 + 12 * (nside or 0) ** 2
    by_bin = rows.reshape(len(bands), -1), done.reshape(len(bands), -1)
    for band, own, finished in zip(bands, *by_bin, strict=True):
        # At a given distance the slowest source is the weakest, so its limit holds for the whole bin.
        unit = distance_mpc(0.0, mass, band[0]) if time_to_merger(mass, band[0]) > reach else math.nan
        limits = {key: np.append(own[key][0, 0], own[key][1:])[:count] for key in ("strain", "strain_error")}
        limits["distance_mpc"] = unit / limits["strain"]
        bins.append(
            {
                **band_nhz(band),
                "value": float(own["value"][0]),
                **{key: float(values[0]) for key, values in limits.items()},
                "note": _note(bool(finished.all()), own["value"][0], limits["strain"], unit),
                **({"pixels": {key: values[1:].tolist() for key, values in limits.items()}} if nside else {}),
            }
        )
    return {
        "limit_kind": "bayesian",
        "confidence": design["confidence"],
        "log10_mc": [mass, mass],
        "nside": nside,
        "position": position(header.identity["source"]),
        "bins": bins,
    }


def _note(finished: bool, log_evidence: float, strains: Floats, unit: float) -> str:
    if not finished:
        return "some rows are not done; run the same command again, or `merge` the shards"
    if np.isnan(strains).any():
        where = "" if np.isnan(strains[0]) else f" in {np.isnan(strains).sum()} pixels"
        return f"no limit{where}, since the data allow the loudest sources of [source] log10_h"
    if log_evidence > STANDS_OUT:
        return "the data favour a source, which raises the limit"
    return "no distance, since a binary of that mass merges before the last TOA" if math.isnan(unit) else ""
