"""The Hellings-Downs correlations of the common process, as a factor on the uncorrelated likelihood.

Let F hold one pulsar's common modes, scaled to unit variance, and C its whole uncorrelated covariance. With
S = F' C^-1 F and x = F' C^-1 r for each pulsar, and G the correlations less their diagonal,

    ln L_correlated - ln L_uncorrelated = x' (1 + G S)^-1 G x / 2 - ln det(1 + G S) / 2.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.kernels import correlated as kernels
from hpc_cgw.kernels.lanes import DOUBLES
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.coupling import Coupling
from hpc_cgw.likelihood.noise_bank import Bank
from hpc_cgw.likelihood.noise_fit import Gather
from hpc_cgw.likelihood.noise_grid import NoiseGrid
from hpc_cgw.model.spectra import hellings_downs


def shared_columns(array: CompressedArray) -> list[Floats]:
    """Each own pulsar's Fourier modes in its white coordinates, turned to the array's origin of time."""
    catalog, columns = array.catalog, []
    for index, pulsar in zip(array.own, array.pulsars, strict=True):
        lag = (catalog.extents[index, 0] - catalog.times[0]) / pulsar.basis.span
        turns = np.exp(-1j * math.tau * lag * np.arange(1, len(pulsar.gram) // 2 + 1))
        columns.append((pulsar.red.view(complex) * turns).view(float))  # sine + i cosine
    return columns


def _aligned(shape: tuple[int, ...]) -> Floats:
    """As `lanes.aligned_zeros`, without the cost of the zeros."""
    raw = np.empty(math.prod(shape) + DOUBLES)
    return raw[-raw.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


class Correlations(Coupling):
    """Of one array. Its methods are collective."""

    def __init__(
        self, array: CompressedArray, gather: Gather, share: float = 1.0, grids: Sequence[NoiseGrid] = ()
    ) -> None:
        """The uncorrelated model has this `share` of the common process's power; G holds the rest too.

        `grids` are the own pulsars', for any banks of noise models among them.
        """
        self._gather, self._spectra = gather, [pulsar.spectrum[::-1].copy() for pulsar in array.pulsars]
        # Slowest last, so that the last block of a Cholesky factor is that of the correlated modes.
        self.columns = [np.ascontiguousarray(each[:, ::-1]) for each in shared_columns(array)]
        self._grams = [
            grid.grams(each) if isinstance(grid, Bank) else (each.T @ each)[None]
            for each, grid in itertools.zip_longest(self.columns, grids)
        ]
        # Gathering would cost half as much again, and a rank with all of several pulsars has no partner.
        self._alone = len(array.own) == array.size > 1
        self._rooms = {n: _aligned((2 * n + 5, n, DOUBLES)) for n in {len(each[0]) for each in self._grams}}
        super().__init__(hellings_downs(array.catalog.positions) / share - np.eye(array.size))

    def parts(self, pulls: Sequence[Floats], red: Sequence[Floats], common: Floats, modes: int) -> Floats:
        """S and x of every pulsar, as the kernels take them, for at most one vector of models.

        Each own pulsar has rows of `pulls`, the residuals times its `columns`, and of `red`. Those and the
        rows of `common` are log10_A and gamma; with a bank, a row of `red` ends in its model's number.
        """
        shape = (len(pulls), 2 * modes + 1, 2 * modes, DOUBLES)
        own = _aligned(shape) if self._alone else np.zeros(shape)
        common = np.ascontiguousarray(common, dtype=float)
        for out, gram, spectrum, pull, law in zip(own, self._grams, self._spectra, pulls, red, strict=True):
            rows = np.ascontiguousarray(pull), np.ascontiguousarray(law, dtype=float)
            kernels.pulsar_parts(gram, spectrum, *rows, common, self._rooms[len(gram[0])], out)
        return own if self._alone else self._gather(own)

    def unexplained(self, parts: Floats) -> float:
        """The share of the process's power in a pulsar that the others' data leave unknown, where it matters.

        It is the variance of a mode's amplitude given those data, averaged with weights S^2.
        """
        powers = np.einsum("aiil->ia", parts[:, :-1]).clip(0, 0.999 * DOUBLES) / DOUBLES
        own = powers[::2] / (1 - powers[::2])
        inverse = np.linalg.inv(self.cross + np.eye(len(self.cross)))
        variances = [1 / (1 / np.linalg.inv(inverse + np.diag(one)).diagonal() - one) for one in own]
        return float(np.average(variances, weights=powers[::2] ** 2 + 1e-30))

    def modes_needed(self, parts: Floats, tolerance: float) -> int:
        """How many of the slowest modes leave out less than `tolerance` in lnL, for any of these models."""
        pulls, powers = parts[:, -1], np.einsum("aiil->ail", parts[:, :-1])
        seen = np.einsum("ail,ab,bil->il", pulls, self.cross, pulls) / 2
        variance = np.einsum("ail,ab,bil->il", powers, self.cross**2, powers) / 2
        lost = np.maximum(np.abs(np.cumsum(seen, axis=0)), np.sqrt(np.cumsum(variance, axis=0))).max(axis=1)
        return max((len(lost) - int(np.sum(np.maximum.accumulate(lost) < tolerance)) + 1) // 2, 1)
