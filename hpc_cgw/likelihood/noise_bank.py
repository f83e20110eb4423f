"""Average one pulsar's likelihood over its varied processes too, on a bank of drawn noise models.

The red coordinates then also span those processes. A model, which is a spectrum for each and a slope of the
red noise, takes the place of a sheet's slope. Its lens is the upper triangular matrix that whitens by its
processes, so red noise stays in the first n coordinates, where its amplitudes are summed as on any sheet.
"""

import gc
import math
import weakref

import numpy as np
from scipy.linalg.lapack import dtrtri

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.likelihood.bank_draws import draw_models
from hpc_cgw.likelihood.compress import CompressedPulsar, PulsarData
from hpc_cgw.likelihood.factor import triangular_factor
from hpc_cgw.likelihood.noise_grid import (
    EVEN,
    ROWS_AT_ONCE,
    Depths,
    Fit,
    Law,
    NoiseGrid,
    Sheet,
    Shelf,
    diagonalise,
)
from hpc_cgw.streams import stream

MODELS = 32  # up to unit effort
BLOCKS = 8  # equal stretches of Sobol's sequence, each of which fills the cube evenly
MODEL = 2  # the column of a sheet's `laws` that holds the model's number
KEPT_BYTES = 1.2e9  # of the sheets of one data set's banks, on one rank


def bank_size(effort: float) -> int:
    """Its models: a power of two, at which Sobol's points are most even."""
    return MODELS * 2 ** max(round(math.log2(effort)), 0)


class BankSheet(Sheet):
    """It also takes what `Bank.see` makes of coordinates."""

    lenses: "Lenses"

    def project(self, coordinates: Floats) -> Floats:
        seen = (self.lenses(coordinates) if coordinates.ndim == 2 else coordinates).swapaxes(0, 1)
        out, size = np.empty(seen.shape, np.float32), self.axes.shape[1]
        np.matmul(seen[..., :size], self.axes.swapaxes(1, 2), out=out[..., :size])
        out[..., size:] = seen[..., size:]
        return out

    def weigh(self, products: Floats, kept: Floats) -> Floats:
        sums = products[..., : kept.shape[1]] @ kept
        return np.add(sums, products[..., kept.shape[1] :].sum(axis=-1, keepdims=True), out=sums)

    def whitener(self, slope: int, amplitude: int) -> Floats:
        rest, red = self.lenses.rest[slope], super().whitener(slope, amplitude) @ self.lenses.red[slope]
        return np.vstack([red, np.pad(rest, ((0, 0), (len(red), 0)))])


class Lenses:
    """Every model's, in two blocks: `red` has the first n rows, and `rest` what is not zero of the others."""

    def __init__(self, models: int, red: int, size: int) -> None:
        self.red = np.empty((models, red, size), np.float32)
        self.rest = np.empty((models, size - red, size - red), np.float32)

    def __call__(self, coordinates: Floats) -> Floats:
        """(rows, models, red coordinates), from rows of red coordinates."""
        return np.concatenate(self.blocks(coordinates), axis=2)

    def blocks(self, coordinates: Floats) -> list[Floats]:
        """The same, in its two parts."""
        singles, parts = coordinates.astype(np.float32), []
        for block in (self.red, self.rest):
            models, rows, size = block.shape
            seen = singles[:, singles.shape[1] - size :] @ block.reshape(models * rows, size).T
            parts.append(seen.reshape(len(singles), models, rows))
        return parts


class VariedGrid(NoiseGrid):
    """What does not depend on the residuals. Only the banks that it makes have sheets."""

    def __init__(
        self,
        pulsar: CompressedPulsar,
        bounds: Floats,
        highest_mode: int,
        share: float,
        effort: float,
        key: tuple[int, int, int, str],
    ) -> None:
        """Its banks get this `share` of the memory. `key` is that of their random stream."""
        super().__init__(pulsar, bounds, highest_mode, Shelf())
        assert pulsar.varied is not None
        self.varied, self.highest_mode, self.share, self._key = pulsar.varied, highest_mode, share, key
        self.red_axes = np.linalg.qr(np.hstack([pulsar.red, self.varied.columns]))[0]
        self._count = bank_size(effort)
        self._banks = weakref.WeakKeyDictionary[PulsarData, Bank]()

    def suited(self, data: PulsarData) -> "Bank":
        from scipy.stats import qmc  # slow to import

        if data not in self._banks:
            if len(self._banks) > 1:
                gc.collect()  # earlier data sets lie in cycles, and their banks are large
            points = qmc.Sobol(1 + 2 * len(self.varied.spectra), seed=stream(*self._key)).random(self._count)
            uniforms = np.column_stack([points[:, :1], points]).reshape(self._count, -1, 2)
            self._banks[data] = Bank(self, *draw_models(data, self.bounds, self.highest_mode, uniforms))
        return self._banks[data]


class Bank(NoiseGrid):
    """One data set's. `spectra` are (models, processes, 2): log10_A and gamma."""

    law_size = MODEL + 1

    def __init__(self, grid: VariedGrid, models: Floats, weights: Floats) -> None:
        super().__init__(grid.pulsar, grid.bounds, grid.highest_mode, Shelf(grid.share * KEPT_BYTES))
        # Draws of noise at one quantile are alike if the models are in order.
        order = np.lexsort((models[:, 1, 0], models[:, 0, 1]))
        self.blocks = order * BLOCKS // len(order)
        self._red_slopes, self.spectra = models[order, 0, 1], models[order, 1:]
        self._shares, self.red_axes = weights[order] / len(models), grid.red_axes
        axes, size = grid.red_axes, len(self._red)
        self._red, columns = axes[:, :size].T @ grid.pulsar.red, grid.varied.columns.T @ axes
        white = grid.varied.whiten(axes).T @ axes
        self.lenses, self._log_dets = Lenses(len(models), size, len(white)), np.empty(len(models))
        for k, laws in enumerate(self.spectra):
            roots = np.vstack([white, grid.varied.deviations(laws)[:, None] * columns])
            upper = triangular_factor(roots[:, ::-1]).T[::-1, ::-1]  # times its transpose, the covariance
            lens, self._log_dets[k] = dtrtri(upper)[0], 2 * np.log(np.abs(upper.diagonal())).sum()
            self.lenses.red[k], self.lenses.rest[k] = lens[:size], lens[size:, size:]
        self._reds = self.lenses.red[..., :size] @ self._red  # the red basis, through each lens
        gram = np.einsum("mij,mij->mj", self._reds, self._reds)
        ours, held = self._by_mode(gram), self._by_mode(grid.pulsar.gram.diagonal())
        self._levels = (held / ours).astype(np.float32)[:, None]

    def see(self, coordinates: Floats) -> Floats:
        """Each model's first n coordinates, and the length of its others, which every anchor shares."""
        models, size, _ = self.lenses.red.shape
        rows = coordinates.reshape(-1, coordinates.shape[-1])
        seen = np.empty((len(rows), models, size + 1), np.float32)
        for part in (slice(at, at + ROWS_AT_ONCE) for at in range(0, len(rows), ROWS_AT_ONCE)):
            seen[part, :, :size], rest = self.lenses.blocks(rows[part])
            seen[part, :, size] = np.sqrt(np.einsum("rmi,rmi->rm", rest, rest))
        return seen.reshape(*coordinates.shape[:-1], models, size + 1)

    def grams(self, columns: Floats) -> Floats:
        """(models, any, any): the inner products of columns that the red basis spans, under each model."""
        red = self.red_axes[:, : len(self._red)].T @ columns
        return np.array([(seen := lens[:, : len(red)] @ red).T @ seen for lens in self.lenses.red])

    def duals(self, coordinates: Floats, models: Ints) -> Floats:
        """Rows whose products with the red basis are inner products under each one's model."""
        size = len(self._red)
        duals = np.empty((len(models), size))
        for model in np.unique(models).tolist():
            lens, rows = self.lenses.red[model], models == model
            duals[rows] = (coordinates[rows].astype(np.float32) @ lens.T).astype(float) @ lens[:, :size]
        return duals

    def sheet(self, common: Law, depths: Depths = EVEN) -> Sheet:
        return super().sheet(common, (0, 0, *depths[2:]))

    def fit(self, common: Law, coordinates: Floats, sharp: bool) -> Fit:
        return super().fit(common, coordinates, sharp=True)

    def _slopes(self, depths: Depths) -> tuple[Floats, Floats]:
        return self._red_slopes, self._shares

    def _diagonalise(self, shared: Floats, shapes: Floats) -> tuple[Floats, Floats, Floats]:
        each = [diagonalise(red, shared, one[None]) for red, one in zip(self._reds, shapes, strict=True)]
        axes, strengths, log_dets = zip(*each, strict=True)
        return np.concatenate(axes), np.concatenate(strengths), (self._log_dets + log_dets)[:, None]

    def _lay(self, common: Law, depths: Depths) -> Sheet:
        plain = super()._lay(common, depths)
        numbers = np.indices(plain.powers.shape, dtype=np.float32)[0]
        laws, levels = np.dstack([plain.laws, numbers]), np.log(np.expm1(plain.levels) + self._levels)
        sheet = BankSheet(*plain._replace(laws=laws, levels=levels))
        sheet.lenses = self.lenses
        return sheet
