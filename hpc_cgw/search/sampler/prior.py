"""The prior of the sampler's points: a point of the box, then the common process's log10_A and gamma."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from hpc_cgw.constants import Floats
from hpc_cgw.errors import InputError
from hpc_cgw.likelihood.common_prior import CommonPrior
from hpc_cgw.model.source import LOG_F, LOG_H, LOG_MC, PHASE, PHI, PSI, SOURCE_SIZE
from hpc_cgw.search.problem import Problem

WHOLE = 1e-2  # rad by which a range may miss a whole period; users write 6.28
LEAST_DECADES = 1.0  # of strain or distance, for the circular amplitudes to be free
LEAST_SHARE = 2e-3  # of the ranges that must outlive the data; and at a frequency, for it to be searched
SOURCE, LAW = slice(-2), slice(-2, None)  # the two parts of a point


@functools.cache
def _even_points(size: int) -> Floats:
    from scipy.stats import qmc

    return qmc.Sobol(size, seed=0).random(8192)


class Prior:
    """Uniform between `low` and `high`, less the sources whose waveform ends before the last TOA."""

    def __init__(self, problem: Problem, common: CommonPrior) -> None:
        self.box, self.waveform = box, waveform = problem.box, problem.analysis.source.waveform
        self._reach = float(problem.array.catalog.times[-1]) - problem.array.tref
        low, high = problem.analysis.source.bounds(waveform.further)
        self.low, self.high = np.r_[box.low, low, common.low], np.r_[box.high, high, common.high]
        self.periods = np.zeros(len(self.low))
        self.periods[[PHI, PHASE]] = math.tau * box.periodic[[PHI, PHASE]]
        width = self.high[PSI] - self.low[PSI]
        # Whether phase + 2 psi and phase - 2 psi are both uniform.
        self.torus = (
            bool(box.periodic[[PHASE, PSI]].all()) and abs(math.remainder(width, waveform.turn)) < WHOLE
        )
        self.periods[PSI] = math.pi * self.torus
        self._orbit = [LOG_F, LOG_MC]  # the columns that can decide how long a source lasts
        for column, name in enumerate(waveform.further, SOURCE_SIZE):
            period = waveform.parameters[name].period
            self.periods[column] = period * (self.width(column) >= period - WHOLE)
            self._orbit += [] if period else [column]
        self.high = np.where(self.periods > 0, self.low + self.periods, self.high)
        self.free = self.high > self.low
        self.circular = self.torus and box.any_orientation and self.width(LOG_H) >= LEAST_DECADES
        self._lasting = functools.cache(self._lasting_share)
        if waveform.further and self.share(box.bounds(LOG_F)) < LEAST_SHARE:
            raise InputError(
                f"[source]: nearly every source in these ranges {waveform.END} before the last TOA; "
                f"lower log10_mc, log10_fgw or {waveform.key}"
            )

    def width(self, column: int) -> float:
        """Of one parameter's range."""
        return float(self.high[column] - self.low[column])

    def alive(self, points: Floats) -> NDArray[np.bool_]:
        """Whether the source of each point, within the ranges, outlives the data."""
        alive = self.box.alive(points)
        if self.waveform.further:
            alive &= ((points >= self.low) & (points <= self.high))[:, self._orbit].all(axis=1)
            alive[alive] = self.waveform.lasts(points[alive, SOURCE], self._reach)
        return alive

    @functools.cached_property
    def top(self) -> float:
        """The highest log10_fgw at which more than a few do."""
        low = float(self.low[LOG_F])
        high = float(min(self.high[LOG_F], max((self.box.merger_limit - 5 * self.low[LOG_MC]) / 8, low)))
        if self._lasting(*[max(high - 1e-6, low)] * 2) > LEAST_SHARE:
            return high
        while high - low > 1e-3:
            middle = (low + high) / 2
            low, high = (middle, high) if self._lasting(middle, middle) > LEAST_SHARE else (low, middle)
        return low

    def share(self, band: Floats) -> float:
        """The share of all the ranges that lies in `band`, and is alive."""
        if not self.free[LOG_F]:
            band, weight = np.full(2, self.low[LOG_F]), 1.0
        else:
            weight = float(band[1] - band[0]) / self.width(LOG_F)
        limit = min(self.box.merger_limit, 1e6)
        top = min(band[1], max((limit - 5 * self.low[LOG_MC]) / 8, band[0]))
        weight *= (top - band[0]) / (band[1] - band[0]) if band[1] > band[0] else 1.0
        heaviest = (limit - 8 * (band[0] + (top - band[0]) * (np.arange(512) + 0.5) / 512)) / 5
        alive = (
            np.clip((heaviest - self.low[LOG_MC]) / self.width(LOG_MC), 0, 1) if self.free[LOG_MC] else 1.0
        )
        return weight * float(np.mean(alive)) * self._lasting(*band.tolist())

    def _lasting_share(self, lowest: float, highest: float) -> float:
        """Of the sources in a band that would outlive the data at leading order, those that do."""
        if not self.waveform.further:
            return 1.0
        (low, high), even = self.enclosing(np.array([lowest, highest])), _even_points(len(self._orbit))
        points = np.tile(low, (len(even), 1))
        points[:, self._orbit] += (high - low)[self._orbit] * even
        return float(self.alive(points).sum() / max(self.box.alive(points).sum(), 1))

    def enclosing(self, band: Floats) -> tuple[Floats, Floats]:
        """Corners that enclose a band's living sources. At leading order half of what they hold lives."""
        low, high = self.low.copy(), self.high.copy()
        low[LOG_F], high[LOG_F] = band
        room = max(self.box.merger_limit - 5 * low[LOG_MC] - 8 * low[LOG_F], 0)
        for column, weight in ((LOG_MC, 5), (LOG_F, 8)):
            high[column] = min(high[column], low[column] + room / weight)
        return low, high

    def draw(self, count: int, band: Floats, generator: np.random.Generator) -> Floats:
        """Points of the prior within a band of log10_fgw."""
        low, high = self.enclosing(band)
        points = generator.uniform(low, high, (count, len(low)))
        while (dead := np.flatnonzero(~self.alive(points))).size:
            points[dead] = generator.uniform(low, high, (len(dead), len(low)))
        return points

    def admit(self, points: Floats) -> NDArray[np.bool_]:
        """Wrap periodic angles into their ranges, in place, and say which points the prior holds."""
        for column in np.flatnonzero(self.periods):
            points[:, column] = (
                self.low[column] + (points[:, column] - self.low[column]) % self.periods[column]
            )
        return ((points >= self.low) & (points <= self.high)).all(axis=1) & self.alive(points)

    def sources(self, points: Floats) -> Floats:
        """The source of each point."""
        return self.box.sources(points[:, SOURCE])

    def images(self, points: Floats) -> list[Floats]:
        """The points, moved to each other place in the box where the waveform may be the same."""
        if self.torus or not self.free[PSI]:
            return []
        turn, moved = self.waveform.turn, []
        most = int(self.width(PSI) / turn)
        for turns in set(range(-most, most + 1)) - {0}:
            moved.append(image := points.copy())
            image[:, PSI] += turns * turn
            if math.cos(2 * turns * turn) < 0:
                image[:, PHASE] = self.low[PHASE] + (image[:, PHASE] + math.pi - self.low[PHASE]) % math.tau
        return moved
