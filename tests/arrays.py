"""Small arrays and searchers for the tests of the likelihood and the search."""

import numpy as np

from hpc_cgw.data.catalog import survey
from hpc_cgw.likelihood.batch import BatchLikelihood
from hpc_cgw.likelihood.compress import NO_COMMON
from hpc_cgw.parallel import Layout
from hpc_cgw.search.engine import Searcher
from hpc_cgw.search.settings import Analysis
from hpc_cgw.simulation.dataset import plan_injection, simulate
from hpc_cgw.simulation.settings import InjectionSettings, SimulationSettings


def simulated(injection=None, with_truth=False, **settings):
    array = SimulationSettings(**settings)
    truth = injection and plan_injection(array, InjectionSettings(**injection))
    pulsars = list(simulate(array, truth))
    return (pulsars, truth) if with_truth else pulsars


def searcher_for(pulsars, **sections):
    return Searcher(survey(pulsars), pulsars, Analysis(**sections), Layout.serial())


def batch_terms(searcher, sources, per_pulsar, common=NO_COMMON):
    likelihood = BatchLikelihood(searcher.array)
    return likelihood(searcher.observed, sources, per_pulsar, np.tile(common, (len(sources), 1)))


def random_particles(searcher, generator, count):
    """Sources and (distance, log10_A, gamma) drawn over the whole box."""
    box, size = searcher.problem.box, searcher.array.size
    sources = box.clip(generator.uniform(box.low, box.high, (count, 8)))
    distances = generator.uniform(*searcher.array.distance_ranges.T, (count, size))
    return sources, np.dstack(
        [distances, generator.uniform(*searcher.problem.fitter.bounds, (count, size, 2))]
    )
