"""What the tables of all data sets share: a bank of chirps over the whole box, as each pulsar sees it."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.errors import InputError
from hpc_cgw.kernels.lanes import SINGLES, aligned_zeros
from hpc_cgw.likelihood.bank import Bank, step_of, sweep_of
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.marginal import MarginalLikelihood
from hpc_cgw.likelihood.noise_grid import NoiseGrid
from hpc_cgw.likelihood.tables import UNIT
from hpc_cgw.model.distance_priors import DistancePrior
from hpc_cgw.search.sampler.noise_models import Tones
from hpc_cgw.search.sampler.steps import Distances, Steps
from hpc_cgw.search.scan.grid import Chirps

OVERLAP_SWEEP = (
    12.0  # rad over half of a pulsar's own span: Earth and pulsar terms farther apart are orthogonal
)
ALIASED = 0.3  # overlap of two sinusoids that counts, however far apart they are
STEADY_FAMILY = 0.01  # below this a chirp is a sinusoid
MOST_ALIASES = 90_000  # pairs of sinusoids in one pulsar that are kept for that reason
MOST_BYTES = 12e9  # of the templates at the knots
NODES = 16  # times, over which a chirp's norm is the mean of a sinusoid's (stationary phase)
TONES = 22
WINDOWS = 12  # parts of the span, to which a pulsar's first and last TOA are rounded


class White(NamedTuple):
    """One pulsar's."""

    steps: Steps
    pairs: Floats  # room for a data set's
    window: tuple[int, int]  # where it is observed, in `WINDOWS`
    tracks: Floats  # (2, chirps, nodes): the steps that each passes through there, and its power at each
    tones: Tones
    distances: Distances


class TableMaker:
    """`covered` describes Earth terms all over the box."""

    def __init__(self, array: CompressedArray, model: MarginalLikelihood, covered: Chirps) -> None:
        knots, steps = model.knots, step_of(covered.sweep)
        families = np.where(covered.family > STEADY_FAMILY, covered.family, 0.0)
        self.bank = bank = Bank(np.tile(steps, 2), np.concatenate([np.floor(families), np.ceil(families)]))
        if 4 * len(bank.steps) * 2 * len(knots.fine) > MOST_BYTES:
            raise InputError(
                f"[source] log10_fgw and log10_mc need {len(bank.steps):,} templates on this array, too many "
                "for `evidence`; search the band in parts, lower the upper end of log10_mc, "
                'or set [search] statistics = ["averaged", "glrt"]'
            )
        points = knots.fine / knots.half_span
        self.values = np.empty((2 * len(bank.steps), len(knots.fine)), np.float32)
        for part in _parts(0, len(bank.steps)):
            self.values.reshape(-1, 2, len(points))[part] = UNIT * bank.sample(points, part).swapaxes(0, 1)
        sinusoids = UNIT * bank.sample(points, slice(bank.sinusoids)).swapaxes(0, 1)
        sweeps = sweep_of(np.arange(bank.sinusoids + 1))
        self.gaps = (np.diff(sweeps) ** 2 / 6).astype(np.float32)
        low, high = covered.sweep.min(), covered.sweep.max()
        tones = np.append(np.geomspace(low / 3, low, 4), np.geomspace(low, high, TONES))
        self._tones = np.unique(np.clip(np.rint(step_of(tones)).astype(int), 1, bank.sinusoids - 1))
        priors: Sequence[DistancePrior | None] = model.distances or [None] * len(model.grids)
        self.white, tracks = list[White](), functools.cache(self._tracks)
        for index, grid, prior in zip(array.own, model.grids, priors, strict=True):
            first, last = (array.catalog.extents[index] - knots.middle) / knots.half_span
            own = Steps.of(sinusoids, grid, _lowest_partners(sinusoids, grid, (last - first) / 2))
            start = min(round((first + 1) / 2 * WINDOWS), WINDOWS - 1)
            window = start, max(round((last + 1) / 2 * WINDOWS), start + 1)
            self.white.append(
                White(
                    own,
                    own.room(),
                    window,
                    tracks(*window),
                    self._tones_of(sinusoids, grid),
                    Distances.of(prior),
                )
            )
        # Room for a data set's products with the residuals, and norms.
        shapes = (len(bank.steps), 2), (len(bank.steps),)
        self.room = [aligned_zeros((len(self.white), *shape, SINGLES), np.float32) for shape in shapes]
        widest = max((white.steps.red.size for white in self.white), default=0)
        self.scratch = aligned_zeros((widest * SINGLES,), np.float32)

    def _tracks(self, start: int, stop: int) -> Floats:
        """For a pulsar that is observed in these parts of the span."""
        points = 2 * (start + (stop - start) * (np.arange(NODES) + 0.5) / NODES) / WINDOWS - 1
        sweeps, powers = self.bank.tracks(points, slice(self.bank.sinusoids, None))
        steps = np.minimum(step_of(sweeps), self.bank.sinusoids - 1.001)
        return np.array([steps, powers / NODES], dtype=np.float32)

    def _tones_of(self, sinusoids: Floats, grid: NoiseGrid) -> Tones:
        values = sinusoids[self._tones]
        white = values @ grid.pulsar.templates.T
        turns = np.linalg.eigh(white @ white.swapaxes(1, 2))[1].swapaxes(1, 2)
        values, white = (
            (turns @ each).swapaxes(0, 1).reshape(2 * len(turns), -1) for each in (values, white)
        )
        rest = white - (red := white @ grid.red_axes) @ grid.red_axes.T
        floor = (1e-9 * (white**2).sum(axis=1).max() + 1e-20) * np.eye(len(white))
        return Tones(values, red.T.astype(np.float32), (rest @ rest.T + floor).astype(np.float32))


def _lowest_partners(sinusoids: Floats, grid: NoiseGrid, share: float) -> Ints:
    """For a pulsar that covers this share of the span. Few epochs make far frequencies overlap too."""
    steps = np.arange(len(sinusoids))
    lowest = step_of(np.maximum(sweep_of(steps) - OVERLAP_SWEEP / max(share, 1e-3), 0)).astype(np.int64)
    waves = ((sinusoids[::2, 0] + 1j * sinusoids[::2, 1]) @ grid.pulsar.templates.T).astype(np.complex64)
    waves /= np.linalg.norm(waves, axis=1, keepdims=True) + 1e-30
    first = 2 * (np.abs(waves @ waves.conj().T) > ALIASED).argmax(axis=1)
    aliases = np.maximum(first[steps // 2], steps - MOST_ALIASES // len(steps))
    return np.minimum.accumulate(np.minimum(lowest, aliases)[::-1])[::-1].copy()


def _parts(start: int, stop: int) -> list[slice]:
    """Templates a few at a time, for the memory."""
    return [slice(at, min(at + 512, stop)) for at in range(start, stop, 512)]
