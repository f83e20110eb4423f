"""H0's posterior of every pulsar's own noise and of the common process, to draw realizations from."""

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.likelihood.marginal import MarginalData, MarginalLikelihood
from hpc_cgw.likelihood.noise_bank import Bank
from hpc_cgw.likelihood.noise_fit import Noise
from hpc_cgw.model.source import LOG_F
from hpc_cgw.search.problem import Problem
from hpc_cgw.streams import stream

NEGLIGIBLE = 1e-12  # posterior probability of a cell of the common process


class NoisePosterior:
    """On the grids of `evidence`, under priors uniform over [noise]. Everything here is collective."""

    def __init__(self, problem: Problem) -> None:
        self._likelihood = likelihood = problem.likelihood
        model = MarginalLikelihood(likelihood, None, 10 ** problem.box.high[LOG_F])
        data = MarginalData(model, likelihood.observed)
        shares = np.exp(data.common.log_ratios) / len(data.common.laws)
        self._laws, self._shares = data.common.laws[shares > NEGLIGIBLE], shares[shares > NEGLIGIBLE]
        self._has_common = model.common.present
        self._anchors, self._between = model.common.stencil(self._laws, order=2)
        self._tables: dict[int, list[tuple[Floats, Floats]]] = {}  # by anchor and pulsar: laws, and weights
        for anchor in np.unique(self._anchors).tolist():
            self._tables[anchor] = []
            for pulsar in data.pulsars:
                sheet = pulsar.sheet(anchor)
                weights = np.exp(pulsar.log_posterior(anchor).ravel().astype(float))
                laws = np.full((*sheet.powers.shape, 1 + model.varies, 2), np.nan, np.float32)
                laws[:, :, 0] = sheet.laws[..., :2]
                if isinstance(bank := pulsar.grid, Bank):
                    laws[:, :, 1 : 1 + bank.spectra.shape[1]] = bank.spectra[:, None]
                self._tables[anchor].append((laws.reshape(len(weights), -1), weights))

    def draw(self, realization: int, purpose: str) -> Noise:
        """The common process, then each pulsar's own noise given it."""
        likelihood = self._likelihood
        generator = stream(likelihood.seed, realization, 0, f"{purpose}/posterior")
        cell = _choose(self._shares, generator.random())
        anchor = int(self._anchors[cell, _choose(self._between[cell], generator.random())])
        uniforms = generator.random(likelihood.array.size)[likelihood.array.own]
        pairs = zip(self._tables[anchor], uniforms, strict=True)
        own = [laws[_choose(weights, uniform)] for (laws, weights), uniform in pairs]
        common = tuple(self._laws[cell].tolist()) if self._has_common else None
        varied = likelihood.varied_processes
        laws = likelihood.gather(np.array(own, dtype=float).reshape(-1, 1 + varied, 2))
        return Noise(laws[:, 0], common, laws[:, 1:] if varied else None)


def _choose(weights: Floats, uniform: float) -> int:
    cumulative = np.cumsum(np.maximum(weights, 0))
    return int(np.searchsorted(cumulative, uniform * cumulative[-1], side="right"))
