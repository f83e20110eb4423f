"""The mean of R at every height of one column, by populations that ascend it (Del Moral et al. 2006).

At the foot R is nearly even, and draws of the prior serve. At each step every member rises by one, is
reweighted, copied or dropped, and then moves by Metropolis steps. So a population follows the few narrow
places where R survives at a great height, which no fitted proposal would cover.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.samples import Samples

MOVES = 3.5  # of each member after a step, over the root of the share of the weight that the step wasted
POWER = 0.45  # of R, that populations follow: a low R may rise steeply at the next step
MOVED = 2.5  # coordinates, in a typical move
ACCEPTED = 0.35  # share of the moves, to which their strides adapt
STRIDES = 12.0  # the longest over the shortest


class Slope(NamedTuple):
    """A box whose `column` is a height, counted in steps from 0."""

    low: Floats
    high: Floats
    periodic: np.ndarray
    column: int
    log_ratios: Callable[[Floats, Ints], Floats]  # ln R at points, in these populations; -inf outside theirs
    log_measure: Callable[[Floats], Floats]  # ln of the weight of one step, at points


class Trail(NamedTuple):
    """One population at all its steps. Members of one family share an ancestor, and so their errors."""

    samples: Samples
    families: Ints


def ascend(
    slope: Slope, points: Floats, log_weights: Floats, negligible: float, generator: np.random.Generator
) -> list[Trail]:
    """From weighted `points` (populations, members, columns) within the first step.

    A population stops at the top, or where a step adds a `negligible` share to its integral.
    """
    count, size, columns = points.shape
    steps: list[list[tuple[Floats, Floats, Floats, Ints]]] = [[] for _ in range(count)]
    going, totals, families = np.arange(count), np.full(count, -np.inf), np.tile(np.arange(size), (count, 1))
    values: Floats = np.zeros((count, size))
    points, mover = points.copy(), _Mover(slope, generator)
    for step in range(int(np.ceil(slope.high[slope.column]))):
        points[..., slope.column] += step > 0
        before, values = values, mover.evaluate(points, going)
        log_weights = log_weights + POWER * (values - before)
        measured = (
            log_weights
            + (1 - POWER) * values
            + slope.log_measure(points.reshape(-1, columns)).reshape(-1, size)
        )
        for row, population in enumerate(going):
            steps[population].append((points[row], values[row], measured[row], families[row]))
        masses = _log_sums(measured)
        totals = np.logaddexp(totals, masses)
        if not len(rows := np.flatnonzero(masses > totals + np.log(negligible))):
            break
        going, totals, sums = going[rows], totals[rows], _log_sums(log_weights[rows])[:, None]
        shares = np.exp(log_weights[rows] - sums)
        chosen = rows[:, None], _resample(shares, generator)
        points, values, families = points[chosen], values[chosen], families[chosen]
        log_weights = sums - np.full(size, np.log(size))
        wasted = 1 - np.mean(1 / (size * (shares**2).sum(axis=1)))
        for _ in range(int(MOVES * np.sqrt(max(wasted, 0)) + 0.5)):
            mover.move(points, values, going, step)
    joined = [list(map(np.concatenate, zip(*own, strict=True))) for own in steps]
    return [Trail(Samples(*own[:3]), own[3]) for own in joined]


class _Mover:
    """Metropolis steps in a few coordinates at once, of many lengths."""

    def __init__(self, slope: Slope, generator: np.random.Generator) -> None:
        self._slope, self._generator, self._stride = slope, generator, 4.0
        self._free = np.flatnonzero(slope.high > slope.low)

    def evaluate(self, points: Floats, populations: Ints) -> Floats:
        flat = points.reshape(-1, points.shape[2])
        return self._slope.log_ratios(flat, np.repeat(populations, points.shape[1])).reshape(points.shape[:2])

    def move(self, points: Floats, values: Floats, populations: Ints, step: int) -> None:
        """In place."""
        slope, random, trial = self._slope, self._generator.random, points.copy()
        strides = self._stride * STRIDES ** -random(values.size)
        chosen = random((len(self._free), values.size), np.float32) < MOVED / len(self._free)
        chosen[self._generator.integers(len(self._free)), ~chosen.any(axis=0)] = True
        for column, mask in zip(self._free, chosen, strict=True):
            low, high = (
                (step, step + 1) if column == slope.column else (slope.low[column], slope.high[column])
            )
            own, rows = trial.reshape(values.size, -1)[:, column], np.flatnonzero(mask)
            spreads = points[:, :: max(values.shape[1] // 100, 1), column].std(axis=1) + 1e-3 * (high - low)
            lengths = 2 * spreads[rows // values.shape[1]] * strides[rows]
            moved = (own[rows] + lengths * (2 * random(len(rows)) - 1) - low) / (high - low)
            moved = (
                moved - np.floor(moved) if slope.periodic[column] else np.abs(moved - 2 * np.rint(moved / 2))
            )
            own[rows] = low + (high - low) * moved
        found = self.evaluate(trial, populations)
        accepted = POWER * (found - values) > np.log(random(values.shape))
        points[accepted], values[accepted] = trial[accepted], found[accepted]
        self._stride = min(self._stride * np.exp(2 * (accepted.mean() - ACCEPTED)), 4.0)


def _log_sums(logs: Floats) -> Floats:
    peaks = logs.max(axis=1, initial=-1e300)
    with np.errstate(divide="ignore"):
        return peaks + np.log(np.exp(logs - peaks[:, None]).sum(axis=1))


def _resample(shares: Floats, generator: np.random.Generator) -> Ints:
    """Evenly through each row's shares."""
    count, size = shares.shape
    cumulative = np.cumsum(shares, axis=1)
    marks = np.floor(size * cumulative / cumulative[:, -1:] + generator.random((count, 1))).astype(int)
    return np.repeat(np.tile(np.arange(size), count), np.diff(marks, prepend=0).ravel()).reshape(count, size)
