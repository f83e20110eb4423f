"""Turn points that may lie near peaks into a proposal, by letting the best of them climb."""

import math

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.integrator.mixture import Mixture
from hpc_cgw.integrator.replicate import FAINT
from hpc_cgw.integrator.space import Proposal, Rung
from hpc_cgw.search.sampler.chart import Chart
from hpc_cgw.weights import systematic, temper

KEPT = 40  # seeds
ROUNDS = 10
QUIET = 6.0  # ln of a likelihood ratio below which no peak is narrow
MOVED = 3.0  # coordinates, in a typical step
STRIDES = (0.3, 12.0)  # of a step, in widths of a peak


def sprout(chart: Chart, seeds: Floats, log_ratios: Rung, generator: np.random.Generator) -> list[Proposal]:
    """A mixture about the best seeds and their offspring, unless none stands out. Collective."""
    count, values, snr = len(seeds) // 2, log_ratios(seeds), 0.0
    for done in range(ROUNDS + 1):
        if np.sum(kept := values > (FAINT if done > 1 else -FAINT)) < 2 or not len(chart.periods):
            return []
        seeds, values = seeds[kept], values[kept]
        picks = systematic(temper(values, min(KEPT, len(seeds) / 2))[0], 1.5 * KEPT, generator)[0]
        seeds, values, snr = seeds[picks], values[picks], math.sqrt(2 * values.max() + 20)
        if done == ROUNDS or (done > 2 and values.max() < QUIET):
            break
        parents = seeds[generator.integers(len(seeds), size=count)]
        widths = chart.widths(parents, np.full(count, snr))
        strides = np.exp(generator.uniform(math.log(STRIDES[0]), math.log(STRIDES[1]), widths.shape))
        steps = widths * strides * generator.standard_normal(widths.shape)
        steps *= generator.random(widths.shape) < MOVED / widths.shape[1]
        more = chart.points(chart.coordinates(parents)[0] + steps.T)
        seeds, values = np.vstack([seeds, more]), np.append(values, log_ratios(more))
    return [Mixture.around(chart, seeds, 1.5 * snr)]
