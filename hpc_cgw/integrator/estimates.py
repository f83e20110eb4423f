"""Estimates and their errors: fresh draws on one rung, and a choice of those that is weighed by the next.

An error is that of sum(share * influence) over each group of samples. The default influence makes that the
relative error of the group's total.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.integrator.samples import Samples
from hpc_cgw.integrator.space import Rung
from hpc_cgw.weights import systematic

AGREEMENT = 2.5  # standard errors


class Groups(NamedTuple):
    """Parts of a space, each with a number whose error is wanted."""

    number: int = 1
    of: Callable[[Floats], Ints] = lambda points: np.zeros(len(points), dtype=int)
    influence: Callable[[Samples, Ints], Floats] | None = None  # of each sample, given its group

    def terms(self, samples: Samples) -> tuple[Ints, Floats]:
        """Each sample's group, and its share of that times its influence."""
        groups = self.of(samples.points)
        terms = shares_within(samples.log_weights, groups)
        return groups, terms if self.influence is None else terms * self.influence(samples, groups)

    def sums(self, groups: Ints, terms: Floats) -> Floats:
        return np.bincount(groups, terms, self.number).astype(float)


WHOLE = Groups()


class Estimate(Protocol):
    @property
    def samples(self) -> Samples: ...

    def errors(self, groups: Groups = WHOLE) -> Floats:
        """The standard error in each group."""


def shares_within(log_weights: Floats, groups: Ints) -> Floats:
    """Each weight's share of its own group's."""
    peaks = np.full(groups.max(initial=0) + 1, -1e300)
    np.maximum.at(peaks, groups, log_weights)
    weights = np.exp(log_weights - peaks[groups])
    return weights / np.maximum(np.bincount(groups, weights), 1e-300)[groups]


@dataclass(frozen=True, eq=False)
class Draws:
    """Fresh draws of several replicates, weighted as if all came from the sum of their proposals.

    That is the balance heuristic of Veach and Guibas (1995). No proposal was fitted to these draws, so their
    sum is unbiased.
    """

    samples: Samples
    parts: Ints  # of the proposals, one of which drew each sample
    sizes: Floats  # the draws that each part made, with those of no weight
    without: Floats  # (replicates, samples): the factor on each weight, had that replicate not taken part

    @property
    def count(self) -> float:
        return float(self.sizes.sum())

    def agrees_with(self, other: "Draws") -> bool:
        gap = abs(self.samples.log_total - other.samples.log_total)
        return gap < AGREEMENT * math.hypot(self.errors()[0], other.errors()[0]) and gap < 1

    def joined(self, later: "Draws") -> "Draws":
        """The mean of two rounds, by their numbers of draws. These samples stay first."""
        count = self.count + later.count
        both = (one.samples.times(math.log(one.count / count)) for one in (self, later))
        parts, sizes = (
            np.append(self.parts, later.parts + len(self.sizes)),
            np.append(self.sizes, later.sizes),
        )
        return Draws(Samples.join(*both), parts, sizes, np.hstack([self.without, later.without]))

    def begins_with(self, other: "Draws") -> bool:
        """Whether it is the other, with or without later rounds."""
        return np.array_equal(self.samples.points[: len(other.samples.values)], other.samples.points)

    def errors(self, groups: Groups = WHOLE) -> Floats:
        """The larger of the weights' own error and the jackknife's over the replicates.

        Only the second sees a peak that one replicate alone has found.
        """
        return np.sqrt(np.maximum(*self._variances(groups)))

    @property
    def discordant(self) -> bool:
        """Whether the replicates differ by far more than their weights allow."""
        own, between = self._variances(WHOLE)
        return bool(between[0] > AGREEMENT**2 * own[0])

    def _variances(self, groups: Groups) -> tuple[Floats, Floats]:
        which, terms = groups.terms(self.samples)
        sums = np.bincount(which * len(self.sizes) + self.parts, terms, groups.number * len(self.sizes))
        own = groups.sums(which, terms**2) - sums.reshape(groups.number, -1) ** 2 @ (
            1 / np.maximum(self.sizes, 2)
        )
        others = np.array([groups.sums(which, terms * factors) for factors in self.without])
        return own, (len(others) - 1) * others.var(axis=0)


@dataclass(frozen=True, eq=False)
class Picks:
    """Some of the draws, each picked with a known chance and given its value on the next rung.

    Weights are those of Horvitz and Thompson (1952), scaled so that the rough ones keep their known total.
    """

    draws: Draws
    chances: Floats  # of every draw
    rows: Ints  # that were picked, in the order along which they are spread
    values: Floats

    @classmethod
    def of(
        cls,
        draws: Draws,
        chances: Floats,
        order: Ints,
        rung: Rung,
        generator: np.random.Generator,
        earlier: "Picks | None" = None,
    ) -> "Picks":
        """Pick evenly along `order`. What was picked `earlier`, from the first of these draws, is kept."""
        values, had = np.full(len(chances), np.nan), np.zeros(len(chances))
        if earlier is not None:
            values[earlier.rows], had[: len(earlier.chances)] = earlier.values, earlier.chances
        chances = np.clip(chances, had, 1)
        further = np.isnan(values) * (chances - had) / np.maximum(1 - had, 1e-300)
        if len(new := order[systematic(further[order], 1.0, generator)[0]]):
            values[new] = rung(draws.samples.points[new])
        rows = order[~np.isnan(values[order])]
        return cls(draws, chances, rows, values[rows])

    @cached_property
    def _rough(self) -> Samples:
        picked = self.draws.samples.take(self.rows).times(-np.log(self.chances[self.rows]))
        return picked.times(self.draws.samples.log_total - picked.log_total)

    @cached_property
    def samples(self) -> Samples:
        return self._rough.times(self.values - self._rough.values)._replace(values=self.values)

    @property
    def unevenness(self) -> float:
        """The relative variance of the exact weights about the rough ones."""
        before, after = self._rough.shares, self.samples.shares
        return float(np.sum((after - before) ** 2) / (before @ before + 1e-300))

    @property
    def settled(self) -> float:
        """The share of the weights' variance that would stay if every draw were picked."""
        squares = self.samples.shares**2
        return float(squares @ self.chances[self.rows] / (squares.sum() + 1e-300))

    def misfit(self, rung: Rung, count: int) -> float:
        """The `unevenness` that is no noise of the `rung`, which so many of the oddest picks meet again."""
        before, after = self._rough.shares, self.samples.shares
        again, rows = after.copy(), np.argsort(-np.abs(after - before), kind="stable")[:count]
        rows = rows[np.isfinite(self.values[rows])]
        again[rows] *= np.exp(np.minimum(rung(self.samples.points[rows]) - self.values[rows], 0))
        return float((after - before) @ (again - before) / (before @ before + 1e-300))

    def errors(self, groups: Groups = WHOLE) -> Floats:
        """That of the draws, had all been evaluated, together with that of picking."""
        (which, terms), chances = groups.terms(self.samples), self.chances[self.rows]
        totals = groups.sums(which, terms)
        drawing = groups.sums(which, chances * (terms - groups.terms(self._rough)[1]) ** 2)
        misses = (terms - totals[which] * shares_within(self._rough.log_weights, which)) * np.sqrt(
            1 - chances
        )
        # Even picks cancel any trend along their order, which leaves the differences between neighbours.
        order = np.argsort(which, kind="stable")
        steps = np.diff(misses[order], append=0.0)
        picking = groups.sums(which[order], steps**2) / 2
        ends = (totals / np.maximum(np.bincount(which, minlength=groups.number), 1)) ** 2 / 6
        return np.sqrt(self.draws.errors(groups) ** 2 + drawing + picking + ends)
