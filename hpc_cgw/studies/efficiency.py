"""The strain at which a given share of sources is found, from injections that were each found or missed.

The limit is set by the few sources to which the array is least sensitive. A search is dear and an SNR is
cheap, so the chance of a miss is fitted against SNR on the injections, and then averaged over a far larger
population. The model is

    miss = chance (lapse + (1 - lapse) exp(-(loudness / turn)^steepness)),  loudness = h sensitivity^power,

where `chance` is the miss rate of noise alone, `lapse` the share that no strain reveals, and `power` is 1 if
only the SNR matters. Weak priors keep small samples finite.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpc_cgw.constants import Floats
from hpc_cgw.streams import stream
from hpc_cgw.studies.significance import ONE_SIGMA
from hpc_cgw.weights import resample

# log10 turn (about the SNR expected), ln steepness, power, logit chance, logit lapse
PRIOR_MEAN = np.array([0.0, math.log(2.2), 1.0, 1.0, -6.5])
PRIOR_WIDTH = np.array([0.3, 0.7, 0.3, 2.0, 1.5])
PROPOSALS = 1000
FEWEST_EFFECTIVE = 100
MOST_ROUNDS = 40
FREEDOM = 6  # of the Student proposal, whose tails must outlast the posterior's
DRAWS = 200
CELLS = 64  # quantiles that stand for the population
REACH = 5.0  # dex either side of the expected turn within which a strain is sought


class Trials(NamedTuple):
    """One bin's searches. A sensitivity is log10 of the SNR at unit strain."""

    log10_h: Floats  # -inf for noise alone
    sensitivity: Floats
    found: NDArray[np.bool_]


class Efficiency:
    """The posterior of the share of a population that is found, against strain.

    Injections may be chosen by strain and sensitivity in any way that is blind to their noise.
    `population` holds the sensitivities of a fair sample of sources, `turning_snr` is a guess at where they
    begin to be found, and the share `lost` counts as missed at every strain.
    """

    def __init__(self, trials: Trials, population: Floats, turning_snr: float, lost: float) -> None:
        generator, injected = stream(0, 0, 0, "efficiency"), np.isfinite(trials.log10_h)
        typical = float(np.median(trials.sensitivity[injected]))
        self._centre, self._lost = math.log10(turning_snr) - typical, lost
        sensitivity = np.where(injected, trials.sensitivity - typical, 0)
        centred = Trials(trials.log10_h - self._centre, sensitivity, trials.found)
        self._models = _sample_posterior(centred, generator)
        # The cells are finer among the weak sources. Their weights vary as in a Bayesian bootstrap.
        edges = np.linspace(0, 1, CELLS + 1) ** 2
        self._cells = np.quantile(population, (edges[1:] + edges[:-1]) / 2) - typical
        self._weights = generator.dirichlet(np.diff(edges) * len(population), DRAWS)

    def __call__(self, log10_h: float) -> float:
        """The chance that one more source is found, which allows for the error of the fit."""
        return float(self._each(np.full(DRAWS, log10_h)).mean())

    def strain(self, confidence: float) -> float:
        """log10 of the strain at which that chance is `confidence`; inf if it never is."""
        return float(self._solve(confidence, together=True)[0])

    def interval(self, confidence: float) -> tuple[float, float]:
        """The 68% interval of log10 of the strain that endless injections would give."""
        tail = (1 - ONE_SIGMA) / 2
        low, high = np.quantile(self._solve(confidence, together=False), [tail, 1 - tail], method="nearest")
        return float(low), float(high)

    def _each(self, log10_h: Floats) -> Floats:
        misses = _miss(self._models, log10_h[:, None] - self._centre, self._cells)
        return (1 - self._lost) * (1 - (misses * self._weights).sum(axis=1))

    def _solve(self, confidence: float, together: bool) -> Floats:
        """Bisect each draw's curve, or their mean."""
        high = np.full(DRAWS, ceiling := self._centre + REACH)
        for halvings in range(14):
            trial = high - REACH / 2**halvings
            found = self._each(trial)
            high = np.where((found.mean() if together else found) >= confidence, trial, high)
        return np.where(high < ceiling, high, np.inf)


def _miss(models: Floats, log10_h: Floats, sensitivity: Floats) -> Floats:
    """(models, sources)."""
    turn, log_steepness, power, chance, lapse = models.T[..., None]
    chance, lapse = ((1 + np.tanh(logit / 2)) / 2 for logit in (chance, lapse))
    exponent = math.log(10) * np.exp(log_steepness) * (log10_h + power * sensitivity - turn)
    return chance * (lapse + (1 - lapse) * np.exp(-np.exp(np.minimum(exponent, 5))))


def _log_posterior(models: Floats, trials: Trials) -> Floats:
    total = -0.5 * (((models - PRIOR_MEAN) / PRIOR_WIDTH) ** 2).sum(axis=1)
    for start in range(0, len(trials.found), 1000):  # in blocks, for the memory
        block = slice(start, start + 1000)
        misses = _miss(models, trials.log10_h[block], trials.sensitivity[block])
        total += np.log(np.where(trials.found[block], 1 - misses, misses) + 1e-300).sum(axis=1)
    return total


def _sample_posterior(trials: Trials, generator: np.random.Generator) -> Floats:
    """Importance sampling, with a proposal that moves from the prior to the posterior in tempered steps."""
    mean, root, settled = PRIOR_MEAN, np.diag(PRIOR_WIDTH), 0
    for _ in range(MOST_ROUNDS):
        steps = generator.standard_normal((PROPOSALS, len(mean)))
        steps /= np.sqrt(generator.chisquare(FREEDOM, (PROPOSALS, 1)) / FREEDOM)
        models = mean + steps @ root.T
        log_proposal = -(FREEDOM + len(mean)) / 2 * np.log1p((steps**2).sum(axis=1) / FREEDOM)
        weights, power = _tempered(_log_posterior(models, trials) - log_proposal)
        if (settled := settled + (power == 1)) == 2:
            break
        mean, root = weights @ models, np.linalg.cholesky(np.cov(models.T, aweights=weights))
    return models[resample(weights, DRAWS, 0.5)]


def _tempered(log_weights: Floats) -> tuple[Floats, float]:
    """Weights raised to the highest power that leaves enough of them effective, and that power."""
    power = 1.0
    while True:
        weights = np.exp(power * (log_weights - log_weights.max()))
        weights /= weights.sum()
        if weights @ weights <= 1 / FEWEST_EFFECTIVE:
            return weights, power
        power *= 0.7
