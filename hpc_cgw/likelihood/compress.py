"""Reduce each pulsar to a problem whose size does not depend on its number of TOAs.

The QR factorisation of the whitened [red-noise basis, template interpolation, residuals] gives coordinates
in which the fixed noise is white with unit variance and the timing model is gone. Nothing is approximated
but the templates (see `knots`).
"""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import YEAR, Floats, Ints
from hpc_cgw.data.catalog import Catalog
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.kernels.lanes import padded
from hpc_cgw.kernels.red import ABSENT, LN100, TILE
from hpc_cgw.likelihood.factor import factorise_by_panel
from hpc_cgw.likelihood.knots import Knots
from hpc_cgw.likelihood.settings import NoiseSettings
from hpc_cgw.likelihood.varied import Spectrum, Varied
from hpc_cgw.model.spectra import fourier_basis, mode_variances
from hpc_cgw.model.whitening import Marginaliser, dip_delays

NO_COMMON = (-100.0, 0.0)  # log10_A and gamma of a common process that is not there
NEAREST_SHARE = 0.01  # a distance range that reaches zero starts at this share of the mean instead


@dataclass(frozen=True)
class RedBasis:
    """Fourier modes at multiples of 1 / span (s), for a pulsar's own red noise and the common process."""

    components: int
    span: float
    common_components: int = 0

    @property
    def size(self) -> int:
        """Columns, padding included."""
        return padded(2 * max(self.components, self.common_components, 1), TILE)

    def variances(self, red: Floats, common: tuple[float, float] | None = None) -> Floats:
        """Variance (s^2) of each column, given log10_A and gamma."""
        log_f, own, shared = self.spectrum.T
        variances = np.exp(LN100 * red[0] - red[1] * log_f + own)
        if common is not None:
            variances += np.exp(LN100 * common[0] - common[1] * log_f + shared)
        return np.where(variances > 1e-100, variances, 0.0).repeat(2)

    @functools.cached_property
    def spectrum(self) -> Floats:
        """By mode: ln(frequency * year), and ln(variance) at A = 1, gamma = 0 of own and common."""
        modes = np.arange(1, self.size // 2 + 1)
        scale = math.log(mode_variances(0.0, 0.0, self.span, 1)[0])
        own, common = (np.where(modes <= n, scale, ABSENT) for n in (self.components, self.common_components))
        return np.stack([np.log(modes * YEAR / self.span), own, common], axis=1)


class LevelProducts(NamedTuple):
    """White-noise inner products of one level's knot values."""

    gram: Floats  # (knots, knots)
    red: Floats  # (knots, red columns)


class CompressedPulsar:
    """One pulsar's templates, red noise and any `varied` processes in white coordinates."""

    def __init__(
        self, factor: Floats, basis: RedBasis, knots: Knots, freedom: int, varied: Varied | None = None
    ) -> None:
        self.basis, self.knots, self.degrees_of_freedom, self.varied = basis, knots, freedom, varied
        self.red = np.ascontiguousarray(factor[:, : basis.size])
        self.templates = np.ascontiguousarray(factor[:, basis.size :])  # acts on values at the finest level
        self.gram = self.red.T @ self.red
        self.spectrum = basis.spectrum
        self._levels: dict[int, LevelProducts] = {}

    def products(self, level: int) -> LevelProducts:
        """The level's inner products, computed on first use."""
        if level not in self._levels:
            white = self.templates @ self.knots.to_fine(level)
            self._levels[level] = LevelProducts(white.T @ white, white.T @ self.red)
        return self._levels[level]

    @functools.cached_property
    def noise_map(self) -> tuple[Floats, int]:
        """A matrix that takes unit deviates to white noise, and its rank.

        It is the polar factor, so a draw does not depend on the arbitrary axes that the QR chose.
        """
        both = np.hstack([self.red, self.templates, *([self.varied.columns] if self.varied else [])])
        left, singular, right = np.linalg.svd(both, full_matrices=False)
        kept = singular > 1e-9 * singular[0]
        return left[:, kept] @ right[kept], int(kept.sum())


class PulsarData:
    """One pulsar's residuals in white coordinates."""

    def __init__(self, pulsar: CompressedPulsar, values: Floats, leftover: float = 0.0) -> None:
        self.pulsar, self.values = pulsar, values
        self.leftover = leftover  # chi-squared outside the coordinates, which no model here can change
        self.red = values @ pulsar.red  # white inner products with the red basis
        self.fine = values @ pulsar.templates  # and with each fine knot

    def under(self, laws: Floats) -> "PulsarData":
        """The same data, with the pulsar's varied processes fixed at these rows of log10_A and gamma."""
        pulsar, varied = self.pulsar, self.pulsar.varied
        if varied is None:
            return self
        processes = varied.whiten(varied.columns * varied.deviations(laws), -1)
        columns = varied.whiten(np.column_stack([pulsar.red, pulsar.templates, self.values]), -1)
        factor = Marginaliser(processes[:, :0], processes)(columns)
        fixed = CompressedPulsar(factor[:, :-1], pulsar.basis, pulsar.knots, pulsar.degrees_of_freedom)
        return PulsarData(fixed, factor[:, -1], self.leftover)


ArrayData = list[PulsarData]
"""The residuals of this rank's pulsars."""


@dataclass(frozen=True, eq=False)
class CompressedArray:
    """This rank's pulsars, and the geometry of all."""

    catalog: Catalog
    knots: Knots
    tref: float  # s, on the scale of the TOAs
    own: Ints  # indices into the catalogue, rising
    pulsars: list[CompressedPulsar]

    @property
    def size(self) -> int:
        """Pulsars in the whole array."""
        return len(self.catalog.names)

    @property
    def tref_to_middle(self) -> float:
        """Seconds from `tref` to the middle of the span."""
        return self.knots.middle - self.tref

    @functools.cached_property
    def weights(self) -> Floats:
        """Roughly the summed inverse variance (s^-2) of each own pulsar's TOAs."""
        return np.array([np.sum(pulsar.templates**2) for pulsar in self.pulsars])

    @functools.cached_property
    def distance_ranges(self) -> Floats:
        """(pulsars, 2) in kpc: the catalogue's mean less and plus one sigma, kept positive."""
        mean, sigma = self.catalog.distances_kpc.T
        return np.stack([np.maximum(mean - sigma, NEAREST_SHARE * mean), mean + sigma], axis=1)


def compress(pulsar: Pulsar, basis: RedBasis, knots: Knots, noise: NoiseSettings | None = None) -> PulsarData:
    """Compress one pulsar and its residuals, keeping the columns of any processes that `noise` varies."""
    modes = fourier_basis(pulsar.toas - pulsar.toas[0], basis.span, basis.size // 2)
    processes = pulsar.noise.processes
    free = noise.varied(processes) if noise else {}
    fixed = replace(pulsar.noise, processes=tuple(one for one in processes if one not in free))
    waves = [one.waves(pulsar) * one.scaling(pulsar)[:, None] for one in free]
    rough = np.column_stack([*waves, pulsar.residuals - dip_delays(pulsar)])
    factor, freedom = factorise_by_panel(replace(pulsar, noise=fixed), knots, modes, rough)
    smooth, varied = basis.size + len(knots.fine), None
    if free:
        spectra = [Spectrum.of(one, pulsar, ends) for one, ends in free.items()]
        varied = Varied(spectra, np.array([(one.log10_A, one.gamma) for one in free]), factor[:, smooth:-1])
        factor = varied.whiten(factor)
    compressed = CompressedPulsar(factor[:, :smooth], basis, knots, freedom, varied)
    return PulsarData(compressed, factor[:, -1].copy())


def compress_array(
    catalog: Catalog,
    pulsars: Iterable[Pulsar],
    own: list[int],
    bases: list[RedBasis],
    knots: Knots,
    tref: float,
    noise: NoiseSettings | None = None,
) -> tuple[CompressedArray, ArrayData]:
    """Compress the pulsars at the indices `own`, holding one at a time."""
    data = [compress(pulsar, bases[i], knots, noise) for i, pulsar in enumerate(pulsars) if i in own]
    indices = np.array(sorted(own), dtype=np.int64)
    return CompressedArray(catalog, knots, tref, indices, [residuals.pulsar for residuals in data]), data
