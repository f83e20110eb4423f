"""The evidence for two slow sources over one, from their joint likelihood.

One slow source, with its pulsar terms and the red noise, can fit much of another. So its posterior says
little of where it lies once the other is in the model, and taking it out hides the other.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.search.sampler.pair.anneal import Annealing, PairSteering, covered
from hpc_cgw.search.sampler.pair.exact import ExactPairs
from hpc_cgw.search.sampler.sampling import Sampling

LEAST_SHARE = 0.1  # of a source's posterior that is `covered`, for it to hide another
MOVES = (6, 40)  # at each power: for a first look, and for the value
HOPELESS = -3.0  # ln B on the tables, that needs no closer look
PICKS = 128  # exact evaluations


class Pair(NamedTuple):
    """Two sources, of which the second is one that is `covered`."""

    value: float  # ln of what such pairs add to the evidence for one more source
    error: float
    log_share: float  # ln of what they add on average where there is only one: their share of the prior
    sources: Floats  # (2, parameters): the most probable
    delays: list[Floats]  # (2, fine knots) for each own pulsar: their residuals (s)


def fit_pair(
    sampling: Sampling, generator: np.random.Generator, generators: Sequence[np.random.Generator]
) -> Pair | None:
    """For the latest `sampling`; None if its source can hide no other, or plainly does not. Collective.

    `generators` are the own pulsars'.
    """
    samples = sampling.samples
    if not isinstance(sampling.prepared.tables, PairSteering) or not len(sampling.integrand.chart.periods):
        return None
    if samples.shares @ covered(sampling, samples.points) < LEAST_SHARE:
        return None
    annealing = Annealing(sampling, sampling.prepared.tables, generator)
    for moves in MOVES:
        if not annealing.run(moves) or annealing.log_evidence - annealing.log_alone < HOPELESS:
            return None
    picks = np.linspace(0, annealing.points.shape[1] - 1, PICKS).astype(int)
    exact = ExactPairs(sampling, annealing.points[:, picks], generator, generators)
    corrections = exact.values - annealing.values[1, picks]
    shares = np.exp(corrections - (total := float(np.logaddexp.reduce(corrections))))
    # The two can change places, so each pair has been counted twice.
    value = annealing.log_evidence + total - math.log(2 * PICKS) - samples.log_total
    error = math.sqrt(annealing.variance + shares @ shares - 1 / PICKS + sampling.error**2)
    return Pair(value, error, annealing.log_share - math.log(2), *exact.best())
