"""Data sets whose source, distances, phases and noise are all drawn from the priors of `evidence`."""

import numpy as np

from hpc_cgw.likelihood.noise_fit import Noise


def draw_from_prior(searcher, number):
    """The data and the source. The pulsars' distances must have Gaussian priors."""
    box, array, generator = searcher.problem.box, searcher.array, np.random.default_rng([11, number])
    ranges, reach = searcher.problem.analysis.source, array.catalog.times[-1] - array.tref
    low, high = ranges.bounds(ranges.waveform.SOURCE._fields)
    low[:8], high[:8] = box.low, box.high
    while not ranges.waveform.lasts(point := generator.uniform(low, high), reach):
        pass
    source, fitter = ranges.waveform.SOURCE(*box.sources(point).tolist()), searcher.fitter
    common = None if fitter.common_bounds is None else tuple(generator.uniform(*fitter.common_bounds))
    noise = Noise(generator.uniform(*fitter.bounds, (array.size, 2)), common)
    distances = generator.normal(*array.catalog.distances_kpc.T)
    phases = np.column_stack([generator.uniform(0, period, array.size) for period in ranges.waveform.offsets])
    return searcher.inject(searcher.draw(noise, number), source, distances, phases), source
