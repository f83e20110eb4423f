"""Correct the tables where they show a peak that the exact likelihood lacks.

Such a peak would take the mixtures and the exact evaluations from the sources that hold the evidence, and
leave ln B far too low. The tables make them under very quiet noise models, where a chirp's norm or its
overlap with the pulsar term is poorly known. A sample's weight on the tables only decides its chance of being
evaluated, so a correction cannot bias the result.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.search.sampler.adapt import FAINT, PLAIN
from hpc_cgw.search.sampler.pool import HOPELESS, Pool, Samples
from hpc_cgw.weights import resample

TRIED = 12  # samples of a group
OVERRATED = 2.0  # ln of their weight on the tables over the exact one, above which the group is corrected
FIRST_BATCH = 128  # of a group's samples, the likeliest to be evaluated; each later batch is twice as large
DOUBT = 3.0  # added to an exact value: a low draw of the pulsar terms would leave a heavy weight
LOUD_DOUBT = 0.15  # and so much of a large value
FALSE_SHARE = 0.2  # of a batch of the heaviest points, that shows a false peak
LEAST_CHANGE = 0.5  # of ln of a batch's weight, for which another is worth its cost

LogRatios = Callable[[Floats], Floats]


class Checker:
    """Corrects the heaviest points of a pool, so that no mixture is fitted to a false peak. Collective."""

    def __init__(self, make_exact: Callable[[], LogRatios] | None) -> None:
        """Most rows of noise need no check, so the exact likelihood is made at the first."""
        self._exact = None if make_exact is None else functools.cache(make_exact)
        self._trusted = FAINT  # ln B on the tables, up to which they need no check

    def __call__(self, pool: Pool) -> Pool:
        if self._exact is None or (samples := pool.samples).log_total < self._trusted:
            return pool
        self._trusted, size = samples.log_total + DOUBT, TRIED
        while len(rows := _heaviest_unchecked(samples, pool.unchecked, size)):
            exact = np.maximum(self._exact()(samples.points[rows]), HOPELESS)
            changes = np.minimum(exact + DOUBT + LOUD_DOUBT * np.maximum(exact, 0) - samples.values[rows], 0)
            false = np.mean(changes < -OVERRATED) > FALSE_SHARE
            if false or size > TRIED:
                pool, self._trusted = pool.corrected(rows, changes), -np.inf
            if not false:
                break
            samples, size = pool.samples, max(2 * size, FIRST_BATCH)
        return pool


def _heaviest_unchecked(samples: Samples, unchecked: np.ndarray, count: int) -> Ints:
    """None, once the points that a fit would rest on are checked."""
    order = np.argsort(-samples.log_weights, kind="stable")
    order = order[samples.values[order] > FAINT]
    return order[unchecked[order]][: count if unchecked[order[:FIRST_BATCH]].any() else 0]


def vetted(
    rough: Samples, chances_of: Callable[[Samples], Floats], groups: Ints, exact: LogRatios
) -> Samples:
    """The samples, with exact values in place of overrated ones. Collective.

    `chances_of` gives those of an exact evaluation. Each of the numbered `groups` needs a total of its own.
    """
    suspects: list[Ints] = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    unseen = np.ones(len(groups), dtype=bool)
    for size in (FIRST_BATCH << doublings for doublings in itertools.count()):
        chances = chances_of(rough)
        if not (suspects := _overrated(rough, chances, suspects, exact)):
            break
        left = [rows[unseen[rows]] for rows in suspects]
        batches = [rows[np.argsort(-chances[rows], kind="stable")[:size]] for rows in left]
        if not len(batch := np.concatenate(batches)):
            break
        values, unseen[batch] = rough.values.copy(), False
        values[batch] = np.minimum(np.maximum(exact(rough.points[batch]) + DOUBT, HOPELESS), values[batch])
        before, changes = rough, values - rough.values
        rough = rough._replace(values=values, log_weights=rough.log_weights + changes)
        # A peak that is overrated by less than DOUBT stays so, however many of its samples are evaluated.
        suspects = [
            rows
            for rows, own in zip(suspects, batches, strict=True)
            if rough.take(own).log_total < before.take(own).log_total - LEAST_CHANGE
        ]
        if not suspects:
            break
    return rough


def _overrated(rough: Samples, chances: Floats, groups: list[Ints], exact: LogRatios) -> list[Ints]:
    """Those among these groups of rows. A peak that stays plain holds the evidence, at any height."""
    return [
        rows
        for rows, change in zip(groups, corrections(rough, chances, groups, exact), strict=True)
        if change < -OVERRATED and rough.take(rows).log_total + change < PLAIN
    ]


def corrections(rough: Samples, chances: Floats, groups: list[Ints], exact: LogRatios) -> Floats:
    """Roughly ln of each group of rows' exact weight over its weight on the tables. Collective."""
    tried = np.concatenate(
        [rows[resample(chances[rows] / chances[rows].sum(), TRIED, 0.5)] for rows in groups]
    )
    changes = (exact(rough.points[tried]) - rough.values[tried]).reshape(-1, TRIED)
    return np.logaddexp.reduce(changes, axis=1) - np.log(TRIED)
