"""Maximise over the pulsars' own red noise, under H0 or for a given source, with the common process held.

Pulsars are independent two-parameter problems: a grid, then a local ascent.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.likelihood.climb import climb
from hpc_cgw.likelihood.compress import NO_COMMON, ArrayData, CompressedArray, CompressedPulsar
from hpc_cgw.likelihood.noise_grid import Law
from hpc_cgw.likelihood.red import null_log_likelihood
from hpc_cgw.likelihood.settings import NoiseSettings

Objective = Callable[[Floats], Floats]
"""One pulsar's lnL for rows of log10_A, gamma, and the same two for the common process."""
Gather = Callable[[Floats], Floats]
"""Joins every rank's rows, one for each of its own pulsars, in the array's order."""

NULL_TOLERANCE = 1e-6
GRID_STEP = 0.3  # dex
QUIETER_BY = np.array([0.0, 0.3, 0.7, 1.3, 2.0, 2.8, 3.7])  # dex below an H0 amplitude


@dataclass(frozen=True, eq=False)
class Noise:
    """The fitted noise parameters of one hypothesis."""

    red: Floats  # (pulsars, 2): log10_A, gamma
    common: tuple[float, float] | None = None  # log10_A, gamma
    varied: Floats | None = None  # (pulsars, processes of [noise] vary, 2), to draw; None is as they are held


@dataclass(frozen=True, eq=False)
class NullFit:
    """H0's noise: the common process from its posterior, and the likeliest red noise given that."""

    noise: Noise
    log_likelihood: Floats  # per pulsar, relative to a model without red noise
    chi_squared: Floats  # per pulsar, r C^-1 r
    degrees_of_freedom: Floats  # per pulsar, TOAs less timing parameters


class NoiseFit(NamedTuple):
    """A maximum over the noise, for the whole array."""

    noise: Noise
    terms: Floats  # each pulsar's lnL

    @property
    def value(self) -> float:
        """The array's lnL."""
        return float(self.terms.sum())


def with_common(red: Floats, common: Sequence[float] | Floats | None) -> Floats:
    """Rows of log10_A and gamma as an objective takes them."""
    models = np.empty((len(red), 4))
    models[:, :2], models[:, 2:] = red, NO_COMMON if common is None else common
    return models


class NoiseFitter:
    """Its methods are collective over the ranks that hold every pulsar once."""

    def __init__(self, array: CompressedArray, settings: NoiseSettings, gather: Gather) -> None:
        self._array, self._gather = array, gather
        self.bounds = np.array([settings.log10_A, settings.gamma]).T.copy()
        self.common_bounds = None
        if settings.common_log10_A is not None:
            self.common_bounds = np.array([settings.common_log10_A, settings.common_gamma]).T.copy()
        self._slopes = _even(settings.gamma[0], settings.gamma[1], 1.0)
        self._onsets = [_onsets(pulsar, self._slopes) for pulsar in array.pulsars]
        self._grids = [self._grid(onsets) for onsets in self._onsets]

    def variances(self, noise: Noise) -> list[Floats]:
        """The red basis's variances (s^2) for each own pulsar."""
        pairs = zip(self._array.pulsars, noise.red[self._array.own], strict=True)
        return [pulsar.basis.variances(red, noise.common) for pulsar, red in pairs]

    def anew(self, objectives: Sequence[Objective], common: Law) -> NoiseFit:
        """The maximum under this common process, from the whole grid."""
        return self._each(objectives, self._grids, common, NULL_TOLERANCE, starts=3)

    def refit(
        self, objectives: Sequence[Objective], start: Noise, alternatives: list[Floats], tolerance: float
    ) -> NoiseFit:
        """A maximum no lower than at `start`, with a fresh look at each pulsar's alternatives."""
        looks = [np.vstack(pair) for pair in zip(start.red[self._array.own], alternatives, strict=True)]
        return self._each(objectives, looks, start.common, tolerance, starts=1)

    def alternatives(self, data: ArrayData, null: Noise) -> list[Floats]:
        """For each own pulsar, the H0 fit and then the models that a signal may have hidden in it."""
        alternatives = []
        for residuals, red, grid, onsets in zip(
            data, null.red[self._array.own], self._grids, self._onsets, strict=True
        ):
            values = null_log_likelihood(residuals, with_common(grid, null.common))
            tops = [(red[0], red[1], np.interp(red[1], self._slopes, onsets))]
            for column in np.unique(np.rint(np.linspace(0, len(onsets) - 1, 4)).astype(int)):
                best = np.argmax(np.where(grid[:, 1] == self._slopes[column], values, -np.inf))
                tops.append((max(grid[best, 0], onsets[column]), self._slopes[column], onsets[column]))
            noise_models = [
                (top - drop, slope)
                for top, slope, onset in tops
                for drop in QUIETER_BY
                if top - drop > onset - 0.1
            ]
            alternatives.append(np.clip(np.array([red, self.bounds[0], *noise_models]), *self.bounds))
        return alternatives

    def _grid(self, onsets: Floats) -> Floats:
        (least, _), (most, _) = self.bounds
        columns = [_even(min(max(onset - 0.9, least), most), most, GRID_STEP) for onset in onsets]
        pairs = zip(self._slopes, columns, strict=True)
        rows = [(amplitude, slope) for slope, column in pairs for amplitude in column]
        return np.array([self.bounds[0], *rows])

    def _each(
        self, objectives: Sequence[Objective], looks: list[Floats], common: Law, tolerance: float, starts: int
    ) -> NoiseFit:
        rows = [self._one(*pair, common, tolerance, starts) for pair in zip(objectives, looks, strict=True)]
        table = self._gather(np.array(rows).reshape(-1, 3))
        return NoiseFit(Noise(table[:, :2], common), table[:, 2])

    def _one(
        self, objective: Objective, look: Floats, common: Law, tolerance: float, starts: int
    ) -> tuple[float, float, float]:
        """Climb from the best models looked at, of well-separated slopes."""

        def of_red(red: Floats) -> Floats:
            return objective(with_common(red, common))

        values = of_red(look)
        best, top = look[values.argmax()], float(values.max())
        # No ascent starts from the plateau of no red noise, which is flat.
        open_ = (look != self.bounds[0]).any(axis=1)
        for _ in range(starts):
            if not open_.any() or values[start := np.flatnonzero(open_)[values[open_].argmax()]] < top - 1.5:
                break
            point, value = climb(of_red, look[start], self.bounds, tolerance)
            if value > top:
                best, top = point, value
            open_ &= np.abs(look[:, 1] - look[start, 1]) > 2.1
        return best[0], best[1], top


def _even(low: float, high: float, step: float) -> Floats:
    """Points from low to high, at most `step` apart."""
    return np.linspace(low, high, int(np.ceil((high - low) / step - 1e-9)) + 1)


def _onsets(pulsar: CompressedPulsar, slopes: Floats) -> Floats:
    """The log10_A at which red noise of each slope starts to show above the fixed noise."""
    powers = [pulsar.basis.variances(np.array([0.0, slope])) @ pulsar.gram.diagonal() for slope in slopes]
    return -0.5 * np.log10(np.maximum(powers, 1e-100))
