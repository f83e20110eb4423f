"""Recompute the likelihood at the sampler's best point by the plain route."""

import numpy as np

from hpc_cgw.likelihood.array import ArrayLikelihood
from hpc_cgw.likelihood.noise_bank import Bank
from hpc_cgw.likelihood.plain import PlainPulsar
from hpc_cgw.likelihood.signals import DISTANCE
from hpc_cgw.search.sampler.prior import LAW
from hpc_cgw.search.sampler.sampling import Sampling

CHECKED_IN_A_ROW = 2  # the loudest pulsars; a search of the data themselves checks all


def check_best(likelihood: ArrayLikelihood, sampling: Sampling) -> tuple[float, float]:
    """ln of the likelihood ratio by both routes, at one draw and noise model a pulsar. Collective."""
    array, data, best = likelihood.array, sampling.exact.prepared.data, sampling.exact.best
    model = data.model
    assert best is not None
    sources, anchor = sampling.prior.sources(best.point[None]), model.common.nearest(best.point[LAW])
    signals, rows = model.signals(array, sources), []
    loud = np.sort(best.terms)[-CHECKED_IN_A_ROW:].min()
    for own, (index, pulsar) in enumerate(zip(array.own, data.pulsars, strict=True)):
        if not (sampling.whole or best.terms[index] >= loud):
            rows.append((0.0, 0.0))
            continue
        draw, sheet = best.draws[own][0], pulsar.sheet(anchor)
        (left,), (gain,) = (
            part[0] for part in pulsar.subtract(signals.rows[own], signals.levels, draw[None, None])
        )
        place = pulsar.likeliest(left, anchor)
        whitener = sheet.whitener(*place)
        fast = gain + (np.sum((whitener @ pulsar.red) ** 2) - np.sum((whitener @ left) ** 2)) / 2
        variances = pulsar.grid.pulsar.basis.variances(sheet.laws[place].astype(float), sheet.common)
        residuals = data.residuals[own]
        if isinstance(pulsar.grid, Bank):
            residuals = residuals.under(pulsar.grid.spectra[place[0]])
        plain, source = (
            PlainPulsar(array, int(index), residuals, variances),
            sampling.prior.waveform.SOURCE(*sources[0]),
        )
        p_phase = model.templates.p_phase(array, sources[0], signals.rows[own, 0], draw)
        signal = (
            plain.signal(source, draw[DISTANCE], p_phase)
            if model.distances is not None
            else plain.earth_term(source)
        )
        rows.append((fast, plain.log_likelihood(signal) - plain.log_likelihood()))
    fast, slow = likelihood.gather(np.reshape(rows, (-1, 2))).sum(axis=0)
    return float(fast), float(slow)
