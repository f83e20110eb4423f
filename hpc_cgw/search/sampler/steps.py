"""Templates on even steps of frequency, as `kernels.steering` takes them: what all circular tables share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import grey_closing

from hpc_cgw.constants import KPC, Floats, Ints
from hpc_cgw.kernels import screen, steering, table_products
from hpc_cgw.kernels.lanes import SINGLES, aligned_zeros, padded
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.marginal import MarginalPulsar
from hpc_cgw.likelihood.noise_grid import NoiseGrid
from hpc_cgw.likelihood.tables import UNIT
from hpc_cgw.model.distance_priors import DistancePrior
from hpc_cgw.model.source import COS_THETA, PHI, SOURCE_SIZE
from hpc_cgw.model.waveform import Complexes, chirp, evolution, polarisation_amplitudes
from hpc_cgw.search.scan.grid import Chirps

NOTCH = 11  # steps of the bank, two frequency bins, over which a timing model can absorb a tone


class Steps(NamedTuple):
    """One pulsar's products of the templates with one another, whatever its red noise."""

    red: Floats  # (2 steps, red coordinates)
    from_red: Floats  # (red coordinates, fine knots)
    outside: Floats  # (pairs, 4): products outside the red coordinates
    starts: Ints  # where each step's row of pairs would start
    lowest: Ints  # each step's lowest partner; it counts as orthogonal to those below

    @classmethod
    def of(cls, templates: Floats, grid: NoiseGrid, lowest: Ints) -> "Steps":
        """`templates` are (steps, 2, fine knots)."""
        white = templates.reshape(-1, templates.shape[2]) @ grid.pulsar.templates.T
        red, steps = white @ grid.red_axes, np.arange(len(templates))
        rest = (white - red @ grid.red_axes.T).astype(np.float32)
        first, last = lowest[np.maximum(steps - 1, 0)], np.minimum(steps + 2, len(steps))
        rows = [
            (rest[2 * step : 2 * step + 2] @ rest[2 * low : 2 * high].T).reshape(2, -1, 2).swapaxes(0, 1)
            for step, low, high in zip(steps.tolist(), first.tolist(), last.tolist(), strict=True)
        ]
        from_red, outside = grid.red_axes.T @ grid.pulsar.templates, np.concatenate(rows).reshape(-1, 4)
        return cls(red.astype(np.float32), from_red, outside, np.cumsum(last - first) - last, lowest)

    def room(self) -> Floats:
        """For `pose` to fill."""
        return aligned_zeros((len(self.outside), 4, SINGLES), np.float32)

    def pose(self, pulsar: MarginalPulsar, whiteners: Floats, scratch: Floats, pairs: Floats) -> Floats:
        """Fill in the `pairs` under each noise model. Return the residuals' duals, (fine knots, models)."""
        size, rows = whiteners.shape[1], scratch[: self.red.size * SINGLES]
        np.matmul(
            self.red, whiteners.transpose(2, 1, 0).reshape(size, -1), out=rows.reshape(len(self.red), -1)
        )
        table_products.pair_products(
            rows.reshape(-1, 2, size, SINGLES), self.outside, self.starts, self.lowest, pairs
        )
        pull = ((whiteners @ pulsar.red)[:, None] @ whiteners)[:, 0]
        return (pulsar.dual + pull @ self.from_red).T

    def diagonals(self, pairs: Floats) -> Floats:
        """Each step's products with itself."""
        return pairs[self.starts + np.arange(len(self.starts))]


class Distances(NamedTuple):
    """One pulsar's prior, as the kernels take it."""

    rules: Floats
    bounds: Floats
    table: Floats

    @classmethod
    def of(cls, prior: DistancePrior | None) -> "Distances":
        """None is the Earth term alone."""
        rules = np.zeros((3, steering.MOST_CELLS + 1, steering.MOST_CELLS), dtype=np.float32)
        if prior is None:
            return cls(rules, np.zeros(3), np.zeros((2, 2)))
        for count in range(1, steering.MOST_CELLS + 1):
            edges = prior.cells(count)
            rules[:, count, :count] = prior.quantile((edges[1:] + edges[:-1]) / 2), np.diff(edges), edges[:-1]
        bounds = [*prior.quantile(np.array([0.01, 0.99])), steering.MOST_CELLS]
        return cls(rules, np.array(bounds), np.array([prior.distances, prior.cumulative]))


class Posed:
    """One pulsar's tables for one data set. `log_weights` are (cells of the common process, models)."""

    def __init__(
        self, tables: steering.Tables, log_weights: Floats, position: Floats, distances: Distances
    ) -> None:
        self.distances, geometry = distances, np.append(position, distances.bounds).astype(np.float32)
        self.arguments = tables, log_weights, geometry, distances.rules  # as the kernels take them


class View:
    """Sources as the tables see them: as the `circular` ones of their first parameters."""

    def __init__(self, array: CompressedArray, sources: Floats) -> None:
        self._array, self.circular = array, sources[:, :SOURCE_SIZE]

    def polarisations(self, times: Floats) -> Complexes:
        """(plus and cross, sources, times): the waves (s) at the Earth, at seconds from mid-span."""
        omega, lifetime = (part[:, None] for part in evolution(self.circular))
        chirps = chirp(times + self._array.tref_to_middle, omega, lifetime)
        return np.array(polarisation_amplitudes(self.circular))[..., None] * chirps

    def terms(self, posed: Sequence[Posed], rows: Sequence[Floats], fine: float) -> Floats:
        """(own pulsars, sources): ln of each factor of R. A step gets `fine` distances at SNR 1."""
        own = np.empty((len(posed), rows[0].shape[1]), dtype=np.float32)
        for one, its_rows, out in zip(posed, rows, own, strict=False):
            self._log_ratios(its_rows, *one.arguments, fine, out)
        return own[:, : len(self.circular)]

    def draws(
        self, posed: Sequence[Posed], rows: Sequence[Floats], fine: float, uniforms: Sequence[Floats]
    ) -> Sequence[Floats]:
        """Each own pulsar's distances and phases, as `MarginalPulsar.subtract` takes them."""
        draws = [np.ones((*each.shape[:2], 3)) for each in uniforms]
        for one, its_rows, each, out in zip(posed, rows, uniforms, draws, strict=False):
            if one.distances.bounds[2]:
                self._draw(its_rows, *one.arguments, fine, one.distances.table, each, out)
        return draws

    def _log_ratios(self, rows: Floats, *arguments: Any) -> None:
        steering.log_ratios(rows, *arguments)

    def _draw(self, rows: Floats, *arguments: Any) -> None:
        steering.draw_pulsar_terms(rows, *arguments)


def sharpness(norms: Floats, finer: int = 1) -> Floats:
    """The SNR that sets the width of a pulsar term's peak at each step, from (any, steps) of `norms`.

    There are `finer` for each of the bank's. In a notch, as at 1/yr, a tone is faint but changes as fast as
    beside it.
    """
    return grey_closing(np.sqrt(np.abs(norms)), (1, NOTCH * finer)).astype(np.float32)


def source_rows(
    sources: Floats, chirp: Chirps, steps: Floats, cells: Ints, coherence: Floats | float
) -> Floats:
    """The kernels' rows, for Earth terms that lie on these `steps`. Padding repeats the first source."""
    plus, cross = (-amplitude * chirp.advance / UNIT for amplitude in polarisation_amplitudes(sources))
    whole = aligned_zeros((steering.ROWS, padded(len(sources), SINGLES)), np.float32)
    rows, cos_theta, phi = whole[:, : len(sources)], sources[:, COS_THETA], sources[:, PHI]
    rows[screen.SKY : screen.STEP] = cos_theta, np.sqrt(1 - cos_theta**2), np.cos(phi), np.sin(phi)
    rows[screen.STEP], rows[screen.SWEEP], rows[screen.EXCESS] = steps, chirp.sweep, chirp.excess
    rows[screen.PER_KPC], rows[steering.COMMON] = KPC / chirp.lifetime, cells
    rows[screen.AMPLITUDES : steering.CHIRPS] = plus.real, plus.imag, cross.real, cross.imag
    rows[steering.STEADY], rows[steering.GAIN], rows[steering.COHERENCE] = 1, 1, coherence
    whole[:, len(sources) :] = whole[:, :1]
    return whole
