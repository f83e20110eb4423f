"""Choose among weighted rows."""

import numpy as np

from hpc_cgw.constants import Floats, Ints


def temper(log_weights: Floats, effective: float) -> tuple[Floats, float]:
    """The weights, summing to 1, at the highest power to 1 that leaves so many effective; and the power."""
    log_weights, power = log_weights - log_weights.max(), 1.0
    while True:
        weights = np.exp(power * log_weights)
        if weights.sum() ** 2 >= effective * (weights @ weights):
            return weights / weights.sum(), power
        power *= 0.75


def systematic(shares: Floats, count: float, generator: np.random.Generator) -> tuple[Ints, Floats]:
    """Pick each row with a chance of `count` times its share, evenly along the rows; and 1 / that chance."""
    chances = np.minimum(count * shares, 1)
    marks = np.floor(np.cumsum(np.append(generator.random(), chances)))
    picks = np.flatnonzero(np.diff(marks) > 0)
    return picks, 1 / chances[picks]


def resample(shares: Floats, count: int, offset: float) -> Ints:
    """Exactly `count` rows, with repeats, evenly through shares that sum to 1; `offset` is in [0, 1)."""
    return np.searchsorted(np.cumsum(shares)[:-1], (np.arange(count) + offset) / count)


def quantiles(values: Floats, weights: Floats, shares: Floats | float) -> Floats:
    """Of weighted samples, each taken as spread evenly about its value."""
    order = np.argsort(values, kind="stable")
    cumulative = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(np.multiply(shares, weights.sum()), cumulative, values[order])
