"""Each band's part of the evidence.

The loop aims at the whole, so it leaves unclimbed the peaks of a band that holds little of that. A source
lends such peaks to other bands, whose Earth or pulsar terms can mimic its own.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.integrator.estimates import Groups
from hpc_cgw.integrator.goal import Goal
from hpc_cgw.integrator.loop import Integral
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.bank_error import bank_variances
from hpc_cgw.search.sampler.integrand import Integrand, band_of

FEW = 100  # effective samples, under which a band is integrated on its own
HINTS = 8


class Band(NamedTuple):
    samples: Samples  # whose weights sum to its part of B
    error: float  # of ln of that
    converged: bool = True


def by_band(
    integrand: Integrand, whole: Integral, edges: Floats, goal: Goal | None, monitor: Monitor
) -> list[Band]:
    """Between these `edges` of log10_fgw. Without a `goal`, all are parts of the `whole`. Collective."""
    groups = Groups(len(edges) - 1, lambda points: band_of(points, edges))
    homes, errors = groups.of(whole.samples.points), whole.estimate.errors(groups).tolist()
    bands = [Band(whole.samples.take(homes == k), error) for k, error in enumerate(errors)]
    if goal is None:
        return bands

    def integrated(k: int) -> Band:
        monitor.progress("bands", k, len(bands))
        own = whole.rough.take(groups.of(whole.rough.points) == k)
        hints = own.points[np.argsort(-own.values, kind="stable")[:HINTS]]
        found = integrand.integrate(edges[k : k + 2], goal, f"band {k}", monitor, hints=hints)
        return Band(found.samples, found.error, found.converged)

    rows = [k for k, one in enumerate(bands) if one.samples.effective < FEW and len(bands) > 1]
    for k, one in zip(rows, integrand.deal([partial(integrated, k) for k in rows]), strict=True):
        bands[k] = one
    monitor.progress("bands", len(bands), len(bands))
    banks = bank_variances(whole.ladder.exact_ratio, [one.samples for one in bands]).sum(axis=1)
    return [
        one._replace(error=float(np.sqrt(one.error**2 + own))) for one, own in zip(bands, banks, strict=True)
    ]
