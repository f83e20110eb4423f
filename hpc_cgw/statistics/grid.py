"""What Fp and Fe share: sinusoids on the 1/T frequency grid, under one fixed covariance."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.likelihood import fstatistics
from hpc_cgw.likelihood.compress import ArrayData
from hpc_cgw.likelihood.noise_fit import Noise, NullFit
from hpc_cgw.model.source import LOG_F
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.problem import Method, Problem
from hpc_cgw.statistics.base import Finding, Shapes, Statistic, Values
from hpc_cgw.statistics.noise import ABSENT_PAIR, read_pair


@dataclass(frozen=True, eq=False)
class GridFit(Finding):
    """A statistic over the grid."""

    value: float  # the largest on the grid
    frequency: float  # Hz, where it lies
    spectrum: Floats  # (n, 2): frequency in Hz, value
    sky: tuple[float, float] | None = None  # cos_gwtheta, gwphi; Fe only

    def to_arrays(self) -> Values:
        return super().to_arrays() | {"sky": self.sky or ABSENT_PAIR}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        return replace(super().from_arrays(arrays), sky=read_pair(arrays["sky"]))

    def summary(self, names: tuple[str, ...]) -> Values:
        position = dict(zip(("cos_gwtheta", "gwphi"), self.sky or (), strict=False))
        source = {"log10_fgw": math.log10(self.frequency), **position}
        return {"value": self.value, "source": source, "frequency_nhz": 1e9 * self.frequency}


class FrequencyGrid(Method):
    """Evaluates every multiple of 1/T in the band, by the plain route."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        low, high = 10 ** problem.box.low[LOG_F], 10 ** problem.box.high[LOG_F]
        self.frequencies = fstatistics.frequency_grid(low, high, problem.array.catalog.span)
        self._sinusoids = fstatistics.sinusoids(problem.array.knots.fine, self.frequencies)

    def run(
        self, data: ArrayData, null: NullFit, statistics: Sequence[Any], realization: int, monitor: Monitor
    ) -> dict[str, GridFit]:
        return self.under(null.noise, data, statistics)

    def under(self, noise: Noise, data: ArrayData, statistics: Sequence["OnGrid"]) -> dict[str, GridFit]:
        """Each statistic under the covariance that `noise` gives. Collective."""
        likelihood, frequencies, fits = self._problem.likelihood, self.frequencies, {}
        pairs = zip(likelihood.plain(data, noise), likelihood.array.weights, strict=True)
        own = [fstatistics.products(*pair, self._sinusoids) for pair in pairs]
        products = likelihood.gather(np.array(own).reshape(-1, len(frequencies), 3, 2))
        for statistic in statistics:
            values, sky = statistic.evaluate(self._problem, products)
            peak = float(values.max()), float(frequencies[values.argmax()])
            fits[statistic.name] = GridFit(*peak, np.c_[frequencies, values], sky)
        return fits


class OnGrid(Statistic):
    """The largest value on the grid, under the noise fitted under H0."""

    finding, fits_source, curve = GridFit, False, "1/T grid, under the noise of H₀"
    scan_method = swarm_method = FrequencyGrid

    @abstractmethod
    def evaluate(self, problem: Problem, products: Floats) -> tuple[Floats, tuple[float, float] | None]:
        """The value at each frequency and the best position, from every pulsar's `fstatistics.products`."""

    def finish(self, problem: Problem, data: ArrayData, null: NullFit, outcome: GridFit) -> GridFit:
        return outcome

    def columns(self) -> Shapes:
        return {self.name: (), f"{self.name}_frequency": ()}

    def cells(self, finding: Finding) -> Values:
        return {self.name: finding.value, f"{self.name}_frequency": finding.frequency}

    def frequencies(self, rows: np.ndarray) -> Floats:
        return rows[f"{self.name}_frequency"]
