"""One statistic as the tables give it, with the work spread over the ranks of a search."""

import numpy as np

from hpc_cgw.constants import KPC, Floats
from hpc_cgw.kernels import screen
from hpc_cgw.kernels.lanes import SINGLES, aligned_zeros
from hpc_cgw.likelihood.bank import Bank, step_of
from hpc_cgw.likelihood.tables import MARGIN, UNIT, TableMaker, Tables
from hpc_cgw.model.source import COS_THETA, LOG_F, LOG_H, LOG_MC, PHI, PSI
from hpc_cgw.model.waveform import orientation, polarisation_amplitudes
from hpc_cgw.search.problem import Problem
from hpc_cgw.search.scan.grid import chirps


class Surface:
    """Arrays of cells have the shape (rows of `screen`, groups, cells), with whole vectors in each group."""

    def __init__(
        self, problem: Problem, bank: Bank, maker: TableMaker, tables: Tables, average: bool
    ) -> None:
        self.problem, self.average, self._bank, self._tables = problem, average, bank, tuple(tables)
        array, self._pair_offsets = problem.array, maker.pair_offsets
        self._geometry = np.hstack([array.catalog.positions, array.distance_ranges]).astype(np.float32)

    def cells(self, cos_gwtheta: Floats, gwphi: Floats, log10_mc: Floats, log10_fgw: Floats) -> Floats:
        """Cells with no amplitudes yet; the arguments broadcast to (groups, cells)."""
        chirp, bank = chirps(self.problem.array, log10_mc, log10_fgw), self._bank
        template = bank.nearest(step_of(chirp.sweep), chirp.family)
        sky = cos_gwtheta, np.sqrt(1 - cos_gwtheta**2), np.cos(gwphi), np.sin(gwphi)
        column, shape = MARGIN + template, np.broadcast_shapes(gwphi.shape, log10_mc.shape)
        place = bank.steps[template], column, self._pair_offsets[column], bank.widths[template]
        cells = np.zeros((screen.VALUE + 1, *shape), dtype=np.float32)
        for row, values in enumerate((*sky, *place, chirp.sweep, chirp.excess, KPC / chirp.lifetime)):
            cells[row] = values
        return cells

    def cells_at(self, sources: Floats) -> Floats:
        """Cells with the amplitudes of sources of shape (groups, cells, parameters)."""
        cells = self.cells(*(sources[..., column] for column in (COS_THETA, PHI, LOG_MC, LOG_F)))
        factor = self._factor(sources)
        plus, cross = (amplitude * factor for amplitude in polarisation_amplitudes(sources))
        cells[screen.AMPLITUDES : screen.VALUE] = plus.real, plus.imag, cross.real, cross.imag
        return cells

    def with_amplitudes(self, sources: Floats, amplitudes: Floats) -> Floats:
        """The sources with the strain and orientation of the cells' `amplitudes` (4, ...)."""
        plus, cross = (amplitudes[0::2] + 1j * amplitudes[1::2]) / self._factor(sources)
        fitted = sources.copy()
        fitted[..., LOG_H : PSI + 1] = np.stack(orientation(plus, cross, sources[..., LOG_F]), axis=-1)
        return fitted

    def fit(self, cells: Floats, steps: int, spacing: float, fresh: bool = False) -> tuple[Floats, Floats]:
        """Values (groups, cells) and amplitudes (4, groups, cells) by `fit_amplitudes`. Collective."""
        group, flat = self.problem.layout.realizations.group, cells.reshape(len(cells), -1, SINGLES)
        # Dealt in turn, since a cell's cost rises with its frequency.
        mine = np.ascontiguousarray(flat[:, group.rank :: group.size]).reshape(len(cells), -1)
        kept = aligned_zeros((len(self._geometry), screen.KEPT_VECTORS, SINGLES), np.float32)
        screen.fit_amplitudes(mine, self._tables, self._geometry, self.average, steps, spacing, fresh, kept)
        results = np.zeros((5, *flat.shape[1:]))
        results[:, group.rank :: group.size] = mine[screen.AMPLITUDES :].reshape(5, -1, SINGLES)
        results = group.merge(results).reshape(5, *cells.shape[1:])
        return results[4], results[:4]

    def _factor(self, sources: Floats) -> Floats:
        chirp = chirps(self.problem.array, sources[..., LOG_MC], sources[..., LOG_F])
        return -chirp.advance / UNIT  # the Earth term enters with a minus sign
