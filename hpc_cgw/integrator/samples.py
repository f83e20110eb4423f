"""Weighted points."""

from typing import Any, NamedTuple

import numpy as np

from hpc_cgw.constants import Floats


class Samples(NamedTuple):
    """The weights' sum estimates the integral."""

    points: Floats
    values: Floats  # ln R
    log_weights: Floats

    def take(self, rows: np.ndarray | slice) -> "Samples":
        """Some of them."""
        columns: list[Any] = [column[rows] for column in self]
        return Samples(*columns)

    @classmethod
    def join(cls, *several: "Samples") -> "Samples":
        """All of several."""
        return cls(*(np.concatenate(columns) for columns in zip(*several, strict=True)))

    def times(self, log_factors: Floats | float) -> "Samples":
        """With each weight multiplied by a factor."""
        return self._replace(log_weights=self.log_weights + log_factors)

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
        shares = self.shares
        return float(shares.sum() ** 2 / (shares @ shares + 1e-300))
