"""The processes of `[noise] vary` in one pulsar's compressed coordinates.

Those coordinates are white when each process has the spectrum at which the pulsar holds it. With F the
processes' columns and W the symmetric matrix that whitens by the held spectra, other variances Phi give the
covariance W W + F Phi F'. Nothing cancels in that sum, however far the two spectra lie apart.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.kernels.red import LN100
from hpc_cgw.model.noise.power_laws import PowerLaw


class Spectrum(NamedTuple):
    """The prior of one power law."""

    bounds: Floats  # (low, high) of log10_A and gamma, where it is uniform
    log_scales: Floats  # ln of each column's variance (s^2) at A = 1 and gamma = 0
    log_f: Floats  # ln(frequency * year) of each column

    @classmethod
    def of(cls, process: PowerLaw, pulsar: Pulsar, bounds: Floats) -> "Spectrum":
        flat, tilted = (np.log(process.variances(pulsar, 0.0, gamma)) for gamma in (0.0, 1.0))
        return cls(bounds, flat, flat - tilted)

    def variances(self, law: Floats | Sequence[float]) -> Floats:
        """Of each column (s^2), given log10_A and gamma."""
        return np.exp(LN100 * law[0] - law[1] * self.log_f + self.log_scales)


class Varied:
    """`laws` have a row of log10_A and gamma for each of the `spectra`, and any further rows are ignored."""

    def __init__(self, spectra: Sequence[Spectrum], held: Floats, columns: Floats) -> None:
        """`columns` are the processes' waves, in coordinates that are white without any of them."""
        self.spectra = spectra
        self._axes, singular, _ = np.linalg.svd(columns * self.deviations(held), full_matrices=False)
        self._stretches = np.hypot(1, singular)
        self.columns = self.whiten(columns)

    def deviations(self, laws: Floats) -> Floats:
        """The standard deviation (s) of each column's amplitude."""
        variances = [one.variances(law) for one, law in zip(self.spectra, laws, strict=False)]
        return np.sqrt(np.concatenate(variances))

    def whiten(self, columns: Floats, power: int = 1) -> Floats:
        """A power of W, times columns of shape (coordinates, any)."""
        return columns + self._axes * (self._stretches**-power - 1) @ (self._axes.T @ columns)

    def colour(self, white: Floats, laws: Floats, generator: np.random.Generator) -> Floats:
        """A draw of noise with these spectra, from one with the held spectra."""
        amplitudes = self.deviations(laws) * generator.standard_normal(self.columns.shape[1])
        return self.whiten(white) + self.columns @ amplitudes
