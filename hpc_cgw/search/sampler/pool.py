"""Samples from several proposals, weighted as if drawn from their sum (Veach and Guibas's balance heuristic).

A proposal that was fitted to earlier samples overrates them, which would bias an estimate low. So an estimate
takes only fresh draws, and those of the first that were too faint to be fitted.
"""

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.search.sampler.chart import Chart, Placed

HOPELESS = -25.0  # ln of a likelihood ratio that is not worth keeping, if any point does so much better


class Proposal(Protocol):
    """Draws in parts, each of a fixed number of independent points."""

    counts: Ints  # in one set of draws

    def draw(self, sets: int, generator: np.random.Generator) -> list[Floats]: ...

    def density(self, points: Floats, place: Callable[[Chart], Placed]) -> Floats:
        """The expected density of one set's draws, over the prior's. `place` puts the points in a chart."""


class Samples(NamedTuple):
    """Weighted points. The weights' sum estimates the evidence ratio."""

    points: Floats
    values: Floats  # ln of the likelihood ratio
    log_weights: Floats
    parts: Ints  # of a proposal, numbered through the pool
    sizes: Ints  # how many points each one's part drew

    def take(self, rows: np.ndarray | slice) -> "Samples":
        """Some of them."""
        columns: list[Any] = [column[rows] for column in self]
        return Samples(*columns)

    @classmethod
    def join(cls, *several: "Samples") -> "Samples":
        """All of several."""
        return cls(*(np.concatenate(columns) for columns in zip(*several, strict=True)))

    @property
    def log_total(self) -> float:
        """ln of the summed weights."""
        peak = self.log_weights.max(initial=-1e300)
        return float(peak + np.log(np.exp(self.log_weights - peak).sum() + 1e-300))

    @property
    def shares(self) -> Floats:
        """The weights, summing to 1."""
        return np.exp(self.log_weights - self.log_total)

    @property
    def effective(self) -> float:
        """Kish's effective number of samples."""
        return 1 / max(float(self.shares @ self.shares), 1e-300) if len(self.values) else 0.0

    @property
    def variance(self) -> float:
        """Of `log_total`."""
        shares = self.shares
        sums = np.bincount(self.parts, shares)
        return max(float(shares @ shares - shares @ (sums[self.parts] / self.sizes)), 0.0)


class Pool:
    """`log_ratios` gives ln of the likelihood ratio at points. A pool is never changed."""

    def __init__(self, chart: Chart, log_ratios: Callable[[Floats], Floats]) -> None:
        self.chart, self._log_ratios = chart, log_ratios
        self._points, self._values = np.empty((0, len(chart.prior.low))), np.empty(0)
        self._log_counts = np.empty(0)  # ln of the number of draws that each point stands for
        self._corrections = np.empty(0)  # to the values; NaN where none has been sought
        self._parts, self._sizes = np.empty(0, dtype=int), np.empty(0, dtype=int)
        # These two hold the first so many points, and are extended when they are asked for.
        self._densities: dict[Proposal, Floats] = {}
        self._placed: dict[Chart, Placed] = {}
        # Each proposal's sets of draws, the first of their parts, and the value up to which they count.
        self._draws: list[tuple[Proposal, int, int, float]] = []
        self.faint_count = 0  # of the first draws, that `unfitted` kept

    def with_draws(self, proposal: Proposal, sets: int, generator: np.random.Generator) -> "Pool":
        """A pool with so many sets of the proposal's draws added."""
        pool, parts = self._copy(), proposal.draw(sets, generator)
        numbers = np.repeat(np.arange(len(parts)) + len(self._sizes), [len(part) for part in parts])
        points = np.concatenate(parts)
        values = self._log_ratios(points) if len(points) else np.empty(0)
        kept = values > HOPELESS + min(values.max(initial=-np.inf), 0.0)
        pool._draws = [*self._draws, (proposal, sets, len(self._sizes), np.inf)]
        pool._sizes, pool._parts = (
            np.append(self._sizes, sets * proposal.counts),
            np.append(self._parts, numbers[kept]),
        )
        pool._points = np.vstack([self._points, points[kept]])
        pool._values = np.append(self._values, values[kept])
        pool._log_counts = np.append(self._log_counts, np.zeros(kept.sum()))
        pool._corrections = np.append(self._corrections, np.full(kept.sum(), np.nan))
        return pool

    @property
    def best(self) -> float:
        """The largest ln ratio."""
        return float((self._values + np.nan_to_num(self._corrections)).max(initial=-np.inf))

    @property
    def unchecked(self) -> np.ndarray:
        """Whether each point is yet to be `corrected`."""
        return np.isnan(self._corrections)

    def corrected(self, rows: Ints, changes: Floats) -> "Pool":
        """With these added to some values. Which draws count as faint does not change."""
        pool = self._copy()
        pool._corrections = self._corrections.copy()
        pool._corrections[rows] = changes
        return pool

    def _density(self, proposal: Proposal) -> Floats:
        """At every point. It is found only when asked for, as the last draws are never fitted."""
        known = self._densities.get(proposal, np.empty(0))
        if (start := len(known)) < len(self._values):
            new = proposal.density(self._points[start:], functools.partial(self._place, start))
            known = self._densities[proposal] = np.append(known, new)
        return known

    def _place(self, start: int, chart: Chart) -> Placed:
        """The points from `start` on."""
        coordinates, log_prior = self._placed.get(chart, (np.empty((len(chart.periods), 0)), np.empty(0)))
        if len(log_prior) < len(self._values):
            new = chart.coordinates(self._points[len(log_prior) :])
            coordinates, log_prior = np.hstack([coordinates, new[0]]), np.append(log_prior, new[1])
            self._placed[chart] = coordinates, log_prior
        return coordinates[:, start:], log_prior[start:]

    def count(self, latest: int) -> int:
        """How many points the `latest` few calls added."""
        return len(self._parts) - int(np.searchsorted(self._parts, self._draws[-latest][2]))

    def unfitted(self, latest: int, faint: float) -> "Pool":
        """The draws of the `latest` few calls, and those of the first whose values are at most `faint`."""
        (first, second, *_), size = self._draws, len(self._parts)
        early = np.flatnonzero((self._parts < second[2]) & (self._values <= faint))
        draws = [(*first[:3], faint), *self._draws[-latest:]]
        rows = np.append(early, np.arange(size - self.count(latest), size))
        pool = self._take(rows, {proposal: self._density(proposal) for proposal, *_ in draws})
        pool._draws, pool.faint_count = draws, len(early)
        return pool

    def thinned(self, latest: int, picks: Ints, inverse_chances: Floats) -> "Pool":
        """With only these of the points that the `latest` few calls added, weighted to stand for all."""
        start = len(self._parts) - self.count(latest)
        pool = self._take(np.append(np.arange(start), start + picks), self._densities)
        pool._log_counts[start:] = np.log(inverse_chances)
        return pool

    def _copy(self) -> "Pool":
        pool = copy.copy(self)
        pool._densities, pool._placed = dict(self._densities), dict(self._placed)
        return pool

    def _take(self, rows: Ints, densities: dict[Proposal, Floats]) -> "Pool":
        """The rows must rise."""
        pool = copy.copy(self)
        pool._densities = {one: known[rows[rows < len(known)]] for one, known in densities.items()}
        pool._placed = {}
        for chart, (coordinates, log_prior) in self._placed.items():
            known = rows[rows < len(log_prior)]
            pool._placed[chart] = coordinates[:, known], log_prior[known]
        pool._points, pool._values = self._points[rows], self._values[rows]
        pool._parts, pool._log_counts = self._parts[rows], self._log_counts[rows]
        pool._corrections = self._corrections[rows]
        return pool

    @property
    def samples(self) -> Samples:
        """All of them."""
        densities = sum(
            sets * self._density(one) * (self._values <= most) for one, sets, _, most in self._draws
        )
        values = self._values + np.nan_to_num(self._corrections)
        log_weights = values + self._log_counts - np.log(np.maximum(densities, 1e-300))
        return Samples(self._points, values, log_weights, self._parts, self._sizes[self._parts])
