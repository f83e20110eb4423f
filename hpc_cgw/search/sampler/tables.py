"""Tables that give the likelihood ratio, averaged over phase, distance and noise, in a few microseconds.

They only steer: they choose where the exact likelihood is evaluated, and propose its distances and phases.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hpc_cgw.constants import KPC, Floats, Ints
from hpc_cgw.errors import InputError
from hpc_cgw.kernels import screen, steering
from hpc_cgw.kernels.lanes import SINGLES, aligned_zeros, padded
from hpc_cgw.kernels.pairs import pair_log_ratios
from hpc_cgw.likelihood.bank import BEND_STEP, Bank, step_of, sweep_of
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.marginal import MarginalData, MarginalLikelihood, MarginalPulsar
from hpc_cgw.likelihood.noise_grid import NoiseGrid
from hpc_cgw.likelihood.signals import Signals
from hpc_cgw.likelihood.tables import UNIT
from hpc_cgw.model.distance_priors import DistancePrior
from hpc_cgw.model.source import COS_THETA, LOG_F, LOG_MC, PHI
from hpc_cgw.model.waveform import polarisation_amplitudes
from hpc_cgw.search.sampler.guide import Lead
from hpc_cgw.search.sampler.noise_models import (
    Anchors,
    Attention,
    Tones,
    choose_models,
    leftover_attention,
    tone_attention,
)
from hpc_cgw.search.scan.grid import Chirps, chirps

OVERLAP_SWEEP = 12.0  # rad: Earth and pulsar terms farther apart count as orthogonal
STEADY_FAMILY = 0.01  # below this a chirp is a sinusoid
CELLS_A_STEP = (0.12, 0.6)  # of a distance prior, at a pulsar term's SNR of 1: to average, and to draw
FOCUSED_CELLS = 0.25  # to average, in tables for a loud source
MOST_BYTES = 12e9  # of the templates at the knots, and of their spectra
TONES = 22
ROUNDING = 1e-4  # of a term's power, charged where two cancel, so that single precision cannot invent a fit
TRIED_DRAWS = 34  # a Fibonacci number, so that these deviates fill the square evenly
_LATTICE = (np.outer(np.arange(TRIED_DRAWS), [1, 21])[None] + 0.5) / TRIED_DRAWS % 1


class _White(NamedTuple):
    red: Floats  # (2 sinusoids, red coordinates)
    from_red: Floats  # (red coordinates, fine knots)
    pairs: Floats  # (pairs, 4): products outside the red coordinates
    tones: Tones
    rules: Floats  # as `steering.log_ratios` takes them, like the next two
    distances: Floats
    prior: Floats


class TableMaker:
    """What the tables of all data sets share. `covered` describes Earth terms all over the box."""

    def __init__(self, model: MarginalLikelihood, covered: Chirps) -> None:
        knots, steps = model.knots, step_of(covered.sweep)
        families = np.where(covered.family > STEADY_FAMILY, covered.family, 0.0)
        self.bank = bank = Bank(np.tile(steps, 2), np.concatenate([np.floor(families), np.ceil(families)]))
        if 4 * len(bank.steps) * (2 * len(knots.fine) + bank.sinusoids) > MOST_BYTES:
            raise InputError(
                f"[source] log10_fgw and log10_mc need {len(bank.steps):,} templates on this array, too many "
                "for `evidence`; search the band in parts, lower the upper end of log10_mc, "
                'or set [search] statistics = ["averaged", "glrt"]'
            )
        points, self.values = (
            knots.fine / knots.half_span,
            np.empty((2 * len(bank.steps), len(knots.fine)), np.float32),
        )
        for part in _parts(0, len(bank.steps)):
            self.values.reshape(-1, 2, len(points))[part] = UNIT * bank.sample(points, part).swapaxes(0, 1)
        sinusoids = UNIT * bank.sample(points, slice(bank.sinusoids)).swapaxes(0, 1)
        rows, sweeps = np.arange(bank.sinusoids), sweep_of(np.arange(bank.sinusoids + 1))
        self.gaps = (np.diff(sweeps) ** 2 / 6).astype(np.float32)
        self.lowest = step_of(np.maximum(sweeps[:-1] - OVERLAP_SWEEP, 0)).astype(np.int64)
        first = self.lowest[np.maximum(rows - 1, 0)]
        sizes = np.minimum(rows + 2, bank.sinusoids) - first
        self.starts: Ints = np.cumsum(sizes) - sizes - first
        owners = np.repeat(rows, sizes)
        self._pairs = owners, np.arange(len(owners)) - self.starts[owners]
        self.spectra = self._spectra(np.diff(sweeps))
        low, high = covered.sweep.min(), covered.sweep.max()
        tones = np.append(np.geomspace(low / 3, low, 4), np.geomspace(low, high, TONES))
        self._tones = np.unique(np.clip(np.rint(step_of(tones)).astype(int), 1, bank.sinusoids - 1))
        priors: Sequence[DistancePrior | None] = model.distances or [None] * len(model.grids)
        self.white = [self._white(sinusoids, *pair) for pair in zip(model.grids, priors, strict=True)]
        # Room for a data set's pairs, products with the residuals, and norms.
        shapes = (len(owners), 4), (len(bank.steps), 2), (len(bank.steps),)
        self.room = [aligned_zeros((len(self.white), *shape, SINGLES), np.float32) for shape in shapes]
        widest = max((white.red.size for white in self.white), default=0)
        self.scratch = aligned_zeros((widest * SINGLES,), np.float32)

    def _spectra(self, gaps: Floats) -> Floats:
        """(chirps, sinusoids): how each chirp's power is spread, so that its norm follows from theirs."""
        bank, count = self.bank, 2 * math.ceil(sweep_of(self.bank.sinusoids)) + 32
        points, first = (2 * np.arange(count) + 1) / count - 1, bank.sinusoids

        def waves(part: slice) -> np.ndarray:
            values = bank.sample(points, part).astype(np.float32)
            return values[0] - 1j * values[1]

        steady, spectra = (
            waves(slice(first)).T.conj() / count,
            np.empty((len(bank.steps) - first, first), np.float32),
        )
        for part in _parts(first, len(bank.steps)):
            power = np.abs((own := waves(part)) @ steady) ** 2 * gaps / math.pi
            power[:, -1] += np.maximum(np.mean(np.abs(own) ** 2, axis=1) - power.sum(axis=1), 0)
            spectra[part.start - first : part.stop - first] = power
        return spectra

    def _white(self, sinusoids: Floats, grid: NoiseGrid, prior: DistancePrior | None) -> _White:
        white = sinusoids.reshape(-1, sinusoids.shape[2]) @ grid.pulsar.templates.T
        red = white @ grid.red_axes
        rest = (white - red @ grid.red_axes.T).astype(np.float32)
        pairs = (rest @ rest.T).reshape(len(sinusoids), 2, -1, 2)[self._pairs[0], :, self._pairs[1]]
        by_tone = white.reshape(len(sinusoids), 2, -1)[self._tones]
        turns = np.linalg.eigh(by_tone @ by_tone.swapaxes(1, 2))[1].swapaxes(1, 2)

        def turned(rows: Floats) -> Floats:
            pairs = turns @ rows.reshape(len(sinusoids), 2, -1)[self._tones]
            return pairs.swapaxes(0, 1).reshape(2 * len(turns), -1)

        sweeps = sweep_of(self._tones)
        tones = Tones(
            turned(sinusoids),
            turned(red).T.astype(np.float32),
            ((turned(rest) ** 2).sum(axis=1) + 1e-9 * (white**2).sum(axis=1).max() + 1e-20).astype(
                np.float32
            ),
            np.searchsorted(sweeps, sweeps - 2.0),
        )
        red, pairs = red.astype(np.float32), pairs.reshape(-1, 4).astype(np.float32)
        return _White(red, grid.red_axes.T @ grid.pulsar.templates, pairs, tones, *distance_rules(prior))


def _parts(start: int, stop: int) -> list[slice]:
    """Templates a few at a time, for the memory."""
    return [slice(at, min(at + 512, stop)) for at in range(start, stop, 512)]


def _total(terms: Floats) -> Floats:
    return np.nan_to_num(terms.sum(axis=0), nan=-np.inf, posinf=-np.inf)


def _serves_worse(own: Floats, other: Floats) -> bool:
    """Whether a proposal's ln weights fall short of another's, or are much more uneven."""
    weights = np.exp(np.array([own, other]) - max(own.max(), other.max()))
    means, variances = weights.mean(axis=1), weights.var(axis=1)
    return not (means[0] > 0.8 * means[1] and variances[0] < 0.7 * means[0] ** 2 + variances[1])


def distance_rules(prior: DistancePrior | None) -> tuple[Floats, Floats, Floats]:
    """The rules, bounds and table of a prior, as `steering` takes them."""
    rules = np.zeros((3, steering.MOST_CELLS + 1, steering.MOST_CELLS), dtype=np.float32)
    if prior is None:
        return rules, np.zeros(3), np.zeros((2, 2))
    for count in range(1, steering.MOST_CELLS + 1):
        edges = prior.cells(count)
        rules[:, count, :count] = prior.quantile((edges[1:] + edges[:-1]) / 2), np.diff(edges), edges[:-1]
    bounds = [*prior.quantile(np.array([0.01, 0.99])), steering.MOST_CELLS]
    return rules, np.array(bounds), np.array([prior.distances, prior.cumulative])


class Tables:
    """One data set's, valid until its maker serves another: fresh memory would cost more than the sums.

    Its methods that return a value for the whole array are collective.
    """

    deviates = 2  # uniform ones, for each draw of a pulsar term

    def __init__(
        self,
        maker: TableMaker,
        array: CompressedArray,
        data: MarginalData,
        lefts: Sequence[Floats] | None = None,
    ) -> None:
        """With `lefts`, as `focused` takes them, these tables have memory of their own."""
        self._maker, self._array, self._data = maker, array, data
        self._anchors = Anchors(data.common)
        room = maker.room if lefts is None else [aligned_zeros(one.shape, np.float32) for one in maker.room]
        (pairs, products, norms), count = room, maker.bank.sinusoids
        self._fineness = CELLS_A_STEP[0] if lefts is None else FOCUSED_CELLS
        duals = aligned_zeros((len(pairs), maker.values.shape[1], SINGLES), np.float32)
        attend = [
            partial(tone_attention, pulsar, white.tones)
            if lefts is None
            else partial(leftover_attention, pulsar, lefts[k])
            for k, (pulsar, white) in enumerate(zip(data.pulsars, maker.white, strict=True))
        ]
        weights = [
            self._pose(*own) for own in zip(data.pulsars, attend, maker.white, pairs, duals, strict=True)
        ]
        steering.model_products(maker.values, duals, products.reshape(-1, len(maker.values), SINGLES), 0)
        diagonals = pairs.take(maker.starts + np.arange(count), axis=1)
        norms[:, :count] = (diagonals[:, :, 0] + diagonals[:, :, 3]) / 2
        steering.model_products(maker.spectra, norms, norms, count)
        self._arguments, favoured = [], np.empty((len(pairs), 5, len(maker.bank.steps)), dtype=np.float32)
        for k, (white, index) in enumerate(zip(maker.white, array.own, strict=True)):
            steering.favoured_products(
                products[k], diagonals[k], norms[k], weights[k][self._anchors.typical], favoured[k]
            )
            snr = np.sqrt((favoured[k, 2, :count] + favoured[k, 4, :count]) / 2)
            tables = products[k], pairs[k], maker.starts, maker.lowest, norms[k], maker.gaps, snr
            geometry = np.append(array.catalog.positions[index], white.distances).astype(np.float32)
            self._arguments.append((tables, weights[k], geometry, white.rules))
        # (pulsars, 5, templates): products with the residuals and norms, under the noise that each favours.
        self.products = data.model.gather(favoured)
        norms = (self.products[:, 2, :count] + self.products[:, 4, :count]).sum(axis=0) / 2
        self._sensitivity = math.log10(UNIT) - 0.5 * np.log10(np.maximum(norms, 1e-30))  # s, at each step

    def log_ratios(self, sources: Floats, laws: Floats) -> Floats:
        """ln R of `likelihood.marginal`, approximately."""
        return _total(self.terms(sources, laws))

    def terms(self, sources: Floats, laws: Floats) -> Floats:
        """(pulsars, sources): each pulsar's part of that."""
        rows = self._rows(sources, laws)
        own = np.empty((len(self._arguments), rows.shape[1]), dtype=np.float32)
        for arguments, out in zip(self._arguments, own, strict=True):
            steering.log_ratios(rows, *arguments, self._fineness, out)
        return self._data.model.gather(own)[:, : len(sources)]

    def pair_log_ratios(self, first: Floats, second: Floats, laws: Floats) -> Floats:
        """The same for each of the `first` sources together with one of the `second`."""
        rows = self._rows(first, laws), self._rows(second, laws)
        own = np.empty((len(self._arguments), rows[0].shape[1]), dtype=np.float32)
        for arguments, out in zip(self._arguments, own, strict=True):
            pair_log_ratios(*rows, *arguments, out)
        return _total(self._data.model.gather(own))[: len(first)]

    def draw(self, sources: Floats, laws: Floats, uniforms: Sequence[Floats]) -> Sequence[Floats]:
        """Each own pulsar's distances and phases, as `MarginalData.terms` takes them."""
        rows, draws = self._rows(sources, laws), [np.ones((*each.shape[:2], 3)) for each in uniforms]
        if self._data.model.distances is not None:
            for arguments, white, each, out in zip(
                self._arguments, self._maker.white, uniforms, draws, strict=True
            ):
                steering.draw_pulsar_terms(rows, *arguments, CELLS_A_STEP[1], white.prior, each, out)
        return draws

    def unit_strain(self, log10_fgw: Floats) -> Floats:
        """log10 of the strain with an SNR of about 1."""
        steps = step_of(math.tau * self._array.knots.half_span * 10**log10_fgw)
        amplitudes = np.interp(steps, np.arange(1, len(self._sensitivity)), self._sensitivity[1:])
        return amplitudes + log10_fgw + math.log10(math.tau)

    def focused(self, lefts: Sequence[Floats]) -> "Tables":
        """As `guide.Focusing`."""
        return Tables(self._maker, self._array, self._data, lefts)

    def follow(
        self, sources: Floats, laws: Floats, signals: Signals, lead: Lead, uniforms: Sequence[Floats]
    ) -> Sequence[Floats]:
        """As `draw`; but with exact templates, which cost far more, in pulsars where they serve better."""
        common, draws = self._data.model.common, list(self.draw(sources, laws, uniforms))
        anchor, stencil, levels = (
            common.nearest(lead.law),
            common.stencil(lead.law[None]),
            lead.signals.levels,
        )
        tried = self.draw(lead.source[None], lead.law[None], [_LATTICE] * len(draws))
        for k, (pulsar, rows) in enumerate(zip(self._data.pulsars, lead.signals.rows, strict=True)):
            whitener = pulsar.sheet(anchor).whitener(*pulsar.likeliest(lead.lefts[k], anchor))
            both = np.hstack([tried[k], pulsar.draw(rows, levels, whitener, _LATTICE)])
            own, finer = pulsar.log_ratios(rows, levels, both, *stencil).reshape(2, -1)
            if _serves_worse(own, finer):
                draws[k] = pulsar.draw(signals.rows[k], signals.levels, whitener, uniforms[k])
        return draws

    def _rows(self, sources: Floats, laws: Floats) -> Floats:
        chirp, bank = chirps(self._array, sources[:, LOG_MC], sources[:, LOG_F]), self._maker.bank
        plus, cross = (-amplitude * chirp.advance / UNIT for amplitude in polarisation_amplitudes(sources))
        step, cos_theta = np.minimum(step_of(chirp.sweep), bank.sinusoids - 1.001), sources[:, COS_THETA]
        family = np.where(chirp.family > STEADY_FAMILY, chirp.family, 0.0)
        whole = aligned_zeros((steering.ROWS, padded(len(sources), SINGLES)), np.float32)
        rows, phi = whole[:, : len(sources)], sources[:, PHI]
        rows[screen.SKY : screen.STEP] = cos_theta, np.sqrt(1 - cos_theta**2), np.cos(phi), np.sin(phi)
        rows[screen.STEP], rows[screen.SWEEP], rows[screen.EXCESS] = step, chirp.sweep, chirp.excess
        rows[screen.PER_KPC], rows[steering.COMMON] = KPC / chirp.lifetime, self._data.common.cells(laws)
        rows[screen.AMPLITUDES : steering.CHIRPS] = plus.real, plus.imag, cross.real, cross.imag
        rows[steering.STEADY] = np.maximum(1 - family, 0)
        rows[steering.COHERENCE] = (1 - ROUNDING) / (1 + 0.2 * family + 0.1 * (BEND_STEP * family) ** 2)
        bent = np.flatnonzero(family)
        (across, lower), (along, below) = np.modf(family[bent]), np.modf(step[bent])
        for corner, (up, on) in enumerate(np.ndindex(2, 2)):
            share = (across if up else (1 - across) * (lower > 0)) * (along if on else 1 - along)
            rows[steering.CHIRPS + corner, bent] = bank.nearest(below + on, lower + up)
            rows[steering.CHIRP_WEIGHTS + corner, bent] = share
        rows[steering.GAIN] = 1
        rows[steering.GAIN, bent] += across * (1 - across) * BEND_STEP**2 / 10
        rows[steering.CHIRP_GAIN, bent] = 1 + along * (1 - along) * self._maker.gaps[below.astype(int)]
        whole[:, len(sources) :] = whole[:, :1]
        return whole

    def _pose(
        self,
        pulsar: MarginalPulsar,
        attend: Callable[[int], Attention],
        white: _White,
        pairs: Floats,
        duals: Floats,
    ) -> Floats:
        """Choose the noise models and fill in `pairs` and `duals`. Return ln weights (cells, models)."""
        maker, count = self._maker, self._maker.bank.sinusoids
        whiteners, by_anchor = choose_models(pulsar, attend, self._anchors.likely)
        size, rows = whiteners.shape[1], maker.scratch[: white.red.size * SINGLES]
        np.matmul(white.red, whiteners.transpose(2, 1, 0).reshape(size, -1), out=rows.reshape(2 * count, -1))
        steering.pair_products(
            rows.reshape(count, 2, size, SINGLES), white.pairs, maker.starts, maker.lowest, pairs
        )
        pull = ((whiteners @ pulsar.red)[:, None] @ whiteners)[:, 0]
        duals[:] = (pulsar.dual + pull @ white.from_red).T
        return self._anchors.by_cell(by_anchor)
