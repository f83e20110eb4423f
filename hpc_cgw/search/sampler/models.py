"""The evidence of no common process, an uncorrelated one and a correlated one, with a source and without."""

import math

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.likelihood.compress import ArrayData
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.adapt import Plan
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.pool import Samples
from hpc_cgw.search.sampler.stages import Prepared, Sampling
from hpc_cgw.streams import OBSERVED

KINDS = ("none", "uncorrelated", "hellings-downs")
OUTCLASSED = 20.0  # ln of the odds against a model whose evidence needs no decimals
UNDERRATED = 1.5  # ln B over a poor estimate of it, at the worst


class _Contender(Sampling):
    """Skips stage 4 if its ln evidence is far below `rival`, and states the larger error.

    A GWB that is not in the model passes for many slow sources, over which that stage can outlast the search.
    """

    def __init__(self, sampler: Sampler, prepared: Prepared, rival: float) -> None:
        self._rival = rival
        super().__init__(sampler, prepared, OBSERVED, Monitor(), whole=False)

    def _follow(self, seen: Samples, first: Plan) -> None:
        values = self.samples.log_total, self.rough.log_total
        if min(values) > 0 and UNDERRATED * max(values) + OUTCLASSED < self._rival:
            self._weigh(first, may_follow=False)
            self.error = max(self.error, (UNDERRATED - 1) / 2 * max(values))
        else:
            super()._follow(seen, first)


def compare_models(data: ArrayData, sampling: Sampling) -> Floats:
    """For each of KINDS: ln evidence without a source, its error, and the same with one. Collective.

    All are over that of the pulsars' own noise alone. There are no rows unless the search is correlated.
    """
    if (null := sampling.null) is None:
        return np.zeros((0, 4))
    sampler = sampling.sampler.without_common()
    prepared = sampler.prepare(data, OBSERVED, whole=False)
    common = sampling.data.common.log_evidence - prepared.data.common.log_evidence
    alone = _Contender(sampler, prepared, rival=common + max(sampling.uncorrelated[0], 0))
    nulls = (0.0, 0.0), (common, 0.0), (common + null.log_gain, math.sqrt(null.variance))
    ratios = alone.uncorrelated, sampling.uncorrelated, (sampling.samples.log_total, sampling.error)
    return np.array(
        [
            (value, error, value + ratio, math.hypot(error, its_error))
            for (value, error), (ratio, its_error) in zip(nulls, ratios, strict=True)
        ]
    )
