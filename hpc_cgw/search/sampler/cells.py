"""Cells of frequency, chirp mass and sky, in which the guided first draws are placed."""

import math

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.model.source import COS_THETA, LOG_F, LOG_MC, PHI
from hpc_cgw.search.sampler.prior import Prior

INTRINSIC = [LOG_F, LOG_MC, COS_THETA, PHI]
SKY_CELLS = (8, 12)  # of the whole sky, in cos_gwtheta and gwphi


def sky_edges(prior: Prior, cells: tuple[int, int] = SKY_CELLS) -> list[Floats]:
    """Of the cells, in cos_gwtheta and in gwphi."""
    counts = np.ceil(np.multiply(cells, [prior.width(COS_THETA) / 2, prior.width(PHI) / math.tau]) - 1e-3)
    return [
        np.linspace(prior.low[at], prior.high[at], max(int(n), 1) + 1)
        for at, n in zip((COS_THETA, PHI), counts, strict=True)
    ]


def middles(edges: Floats) -> Floats:
    """Of the cells with these edges."""
    return (edges[1:] + edges[:-1]) / 2


def sky_middles(edges: list[Floats]) -> list[Floats]:
    """cos_gwtheta and gwphi of each pixel between `sky_edges`."""
    return [part.ravel() for part in np.meshgrid(*map(middles, edges), indexing="ij")]


class Lattice:
    """Pixels of the sky, times the cells that have these indices along `frequency` and `mass`.

    `edges` are those of the `INTRINSIC` parameters, and `shares` each cell's of the box.
    """

    def __init__(self, edges: list[Floats], frequency: Ints, mass: Ints) -> None:
        self.edges, self.frequency, self.mass, self.sky = edges, frequency, mass, sky_middles(edges[2:])
        self._slots = np.full([len(each) - 1 for each in edges[:2]], -1)
        self._slots[frequency, mass] = np.arange(len(mass))
        widths = [np.diff(each) / np.ptp(each) if np.ptp(each) else np.ones(1) for each in edges[:2]]
        self.shares = widths[0][frequency] * widths[1][mass]
        self.centres = middles(edges[0])[frequency], middles(edges[1])[mass]

    def locate(self, points: Floats) -> tuple[Ints, Ints]:
        """Each point's cell, or -1, and its pixel."""
        return self.cells_at(*points.T[INTRINSIC[:2]]), self.pixels_at(*points.T[INTRINSIC[2:]])

    def cells_at(self, log10_fgw: Floats, log10_mc: Floats) -> Ints:
        return self._slots[self._index(0, log10_fgw), self._index(1, log10_mc)]

    def pixels_at(self, cos_theta: Floats, phi: Floats) -> Ints:
        return self._index(2, cos_theta) * (len(self.edges[3]) - 1) + self._index(3, phi)

    def scatter(self, points: Floats, cells: Ints, pixels: Ints, generator: np.random.Generator) -> None:
        """Move the points, in place, to anywhere in these cells and pixels."""
        indices = self.frequency[cells], self.mass[cells], *np.divmod(pixels, len(self.edges[3]) - 1)
        for edges, at, index in zip(self.edges, INTRINSIC, indices, strict=True):
            points[:, at] = generator.uniform(edges[index], edges[index + 1])

    def _index(self, axis: int, values: Floats) -> Ints:
        return np.searchsorted(self.edges[axis][1:-1], values)
