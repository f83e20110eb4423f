"""The evidence of no common process, an uncorrelated one and a correlated one, with a source and without."""

import math

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.bank_error import null_shares, variance
from hpc_cgw.search.sampler.sampling import Sampling
from hpc_cgw.streams import OBSERVED

KINDS = ("none", "uncorrelated", "hellings-downs")


def compare_models(sampling: Sampling) -> Floats:
    """For each of KINDS: ln evidence without a source, its error, and the same with one. Collective.

    All are over that of the pulsars' own noise alone. There are no rows unless the search is correlated.
    """
    plain, _, gains = sampling.prepared
    if gains is None or not sampling.whole:
        return np.zeros((0, 4))
    alone, uncorrelated = (
        sampling.sampler.uncorrelated(common).sample(plain.residuals, OBSERVED, Monitor(), whole=False)
        for common in (False, True)
    )
    base = alone.prepared.plain.common.log_evidence
    shares = [null_shares(data) for data in (alone.prepared.plain, plain, gains.data)]
    banks = variance(shares[1:] - shares[0]).sum(axis=1)
    nulls = (
        (0.0, 0.0),
        (plain.common.log_evidence - base, math.sqrt(banks[0])),
        (gains.log_evidence - base, math.sqrt(gains.variance + banks[1])),
    )
    return np.array(
        [
            (value, error, value + one.samples.log_total, math.hypot(error, one.error))
            for (value, error), one in zip(nulls, (alone, uncorrelated, sampling), strict=True)
        ]
    )
