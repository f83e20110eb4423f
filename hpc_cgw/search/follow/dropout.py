"""Each pulsar's dropout factor: the evidence for a source in all pulsars, over that in all but this one.

The pulsar's noise stays in both models. The factor is the inverse of the posterior mean of 1 / R_a, with R_a
the pulsar's part of the likelihood ratio. That mean fails where the posterior without the pulsar is another
one: if few samples carry it, or if sources that the pulsar rules out, and no sample visits, could rival the
candidate. The pulsar then gets an integral of its own.
"""

import copy
import math
from functools import partial

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.search.follow.pulsars import Joint
from hpc_cgw.search.follow.scene import log_sum, normalised
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.goals import row_goal
from hpc_cgw.search.sampler.sampling import Sampling
from hpc_cgw.weights import resample

FEW = 0.1  # effective samples without a pulsar, over those with it, below which the mean is not trusted
MATTERS, DOMINANT = 1.0, 8.0  # ln of a factor; and ln B without the pulsar, above which the candidate is all
HINTS = 8


def dropout_factors(sampling: Sampling, joint: Joint) -> Floats:
    """(pulsars, 2): ln of each, and its error. Valid until the sampler prepares other data. Collective."""
    logs = joint.log_weights + joint.without
    shares, others = np.exp(normalised(joint.log_weights)), np.exp(normalised(logs))
    factors = np.column_stack(
        [log_sum(joint.log_weights) - log_sum(logs), np.linalg.norm(others - shares, axis=1)]
    )
    if len(factors) == 1:
        return np.array([[sampling.samples.log_total, sampling.error]])
    effort = sampling.sampler.problem.analysis.search.effort
    goal = row_goal(effort, sampling.integrand.guide.effort, len(sampling.bands))

    def integrated(index: int) -> tuple[float, float]:
        integrand = copy.copy(sampling.integrand)
        integrand.silent, hints = index, joint.points[resample((others[index] + shares) / 2, HINTS, 0.5)]
        found = integrand.integrate(sampling.bands, goal, f"dropout {index}", Monitor(), hints=hints)
        return (
            sampling.samples.log_total - found.samples.log_total,
            math.hypot(sampling.integral.error, found.error),
        )

    rivalled = factors[:, 0] > max(MATTERS, sampling.samples.log_total - DOMINANT)
    rows = np.flatnonzero(rivalled | (FEW * (others**2).sum(axis=1) > shares @ shares)).tolist()
    factors[rows] = np.reshape(sampling.integrand.deal([partial(integrated, k) for k in rows]), (-1, 2))
    factors[:, 1] = np.sqrt(factors[:, 1] ** 2 + sampling.bank_variances)
    return factors
