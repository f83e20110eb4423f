"""Tables that give the likelihood ratio, averaged over phase, distance and noise, in a few microseconds.

They only steer: they choose where the exact likelihood is evaluated, and propose its distances and phases.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels import screen, steering, table_products
from hpc_cgw.kernels.lanes import SINGLES, aligned_zeros
from hpc_cgw.kernels.pairs import pair_log_ratios
from hpc_cgw.likelihood.bank import BEND_STEP, shape, step_of, sweep_of
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.marginal import MarginalData
from hpc_cgw.likelihood.tables import UNIT
from hpc_cgw.model.source import LOG_F, LOG_MC
from hpc_cgw.model.waveform import chirp_phase
from hpc_cgw.search.sampler.bank import STEADY_FAMILY, WINDOWS, TableMaker
from hpc_cgw.search.sampler.guide import Join, Lead, Shared, Steering
from hpc_cgw.search.sampler.near_tables import NearTables
from hpc_cgw.search.sampler.noise_models import Anchors, Pools, ToneAttention, choose_models
from hpc_cgw.search.sampler.steps import Posed, View, sharpness, source_rows
from hpc_cgw.search.scan.grid import Chirps, chirps

CELLS_A_STEP = (0.12, 0.6)  # of a distance prior, at a pulsar term's SNR of 1: to average, and to draw
ROUNDING = 1e-4  # of a term's power, charged where two cancel, so that single precision cannot invent a fit
SHORT = 0.5  # share of the span
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_TO_LEGENDRE = (np.polynomial.legendre.legvander(_NODES, 2) * _WEIGHTS[:, None] * [0.5, 1.5, 2.5]).T

Window = tuple[int, int]  # as `White` has it


class Tables:
    """One data set's, valid until its maker serves another: fresh memory would cost more than the sums.

    Its methods that return a value for the whole array are collective.
    """

    deviates = 2  # uniform ones, for each draw of a pulsar term

    def __init__(
        self, maker: TableMaker, array: CompressedArray, data: MarginalData, view: type[View]
    ) -> None:
        self._view = partial(view, array)
        self._maker, self._array, self._data, anchors = maker, array, data, Anchors(data.common)
        (products, norms), count, pools = maker.room, maker.bank.sinusoids, []
        duals = aligned_zeros((len(norms), maker.values.shape[1], SINGLES), np.float32)
        for k, (pulsar, white) in enumerate(zip(data.pulsars, maker.white, strict=True)):
            attend = ToneAttention(pulsar, white.tones, min(anchors.likely))
            whiteners, own = choose_models(pulsar, attend, anchors.likely)
            duals[k] = white.steps.pose(pulsar, whiteners, maker.scratch, white.pairs)
            pools.append(own)
        stacked = Pools(*map(np.array, zip(*pools, strict=True))).log_weights() if pools else ()
        weights = list(map(anchors.by_cell, stacked))
        table_products.model_products(maker.values, duals, products.reshape(-1, len(maker.values), SINGLES))
        self._posed, favoured = [], np.empty((len(norms), 5, len(maker.bank.steps)), dtype=np.float32)
        for k, white in enumerate(maker.white):
            diagonals = white.steps.diagonals(white.pairs)
            norms[k, :count] = (diagonals[:, 0] + diagonals[:, 3]) / 2
            table_products.chirp_norms(white.tracks, norms[k])
            table_products.favoured_products(
                products[k], diagonals, norms[k], weights[k][anchors.typical], favoured[k]
            )
        snrs = sharpness((favoured[:, 2, :count] + favoured[:, 4, :count]) / 2)
        for k, (white, position) in enumerate(
            zip(maker.white, array.catalog.positions[array.own], strict=True)
        ):
            steps = white.steps
            tables = products[k], white.pairs, steps.starts, steps.lowest, norms[k], maker.gaps, snrs[k]
            self._posed.append(Posed(tables, weights[k], position, white.distances))
        # (pulsars, 5, templates): products with the residuals and norms, under the noise that each favours.
        self.products = data.model.gather(favoured)
        norms = (self.products[:, 2, :count] + self.products[:, 4, :count]).sum(axis=0) / 2
        self._sensitivity = math.log10(UNIT) - 0.5 * np.log10(np.maximum(norms, 1e-30))  # s, at each step
        self._windows = [white.window for white in maker.white]
        self._all: Shared | None = None  # those two, of every pulsar

    def terms(self, sources: Floats, laws: Floats) -> Floats:
        view, whole = self._view(sources), self._all and self._all.needed() and self._all.items
        posed, windows = zip(*whole, strict=True) if whole else (self._posed, self._windows)
        terms = view.terms(posed, self._rows(view.circular, laws, windows), CELLS_A_STEP[0])
        return terms.astype(float) if whole else self._data.model.gather(terms)

    def share(self, join: Join) -> bool:
        self._all = self._all or join(list(zip(self._posed, self._windows, strict=True)))
        return self._all is not None

    def pair_log_ratios(self, first: Floats, second: Floats, laws: Floats) -> Floats:
        """ln R of each of the `first` sources together with one of the `second`."""
        rows = [self._rows(self._view(each).circular, laws, self._windows) for each in (first, second)]
        own = np.empty((len(self._posed), rows[0][0].shape[1]), dtype=np.float32)
        for one, its_first, its_second, out in zip(self._posed, *rows, own, strict=False):
            pair_log_ratios(its_first, its_second, *one.arguments, out)
        return np.nan_to_num(self._data.model.gather(own).sum(axis=0), nan=-np.inf, posinf=-np.inf)[
            : len(first)
        ]

    def draw(self, sources: Floats, laws: Floats, uniforms: Sequence[Floats]) -> Sequence[Floats]:
        view = self._view(sources)
        return view.draws(
            self._posed, self._rows(view.circular, laws, self._windows), CELLS_A_STEP[1], uniforms
        )

    def unit_strain(self, log10_fgw: Floats) -> Floats:
        """log10 of the strain with an SNR of about 1."""
        steps = step_of(math.tau * self._array.knots.half_span * 10**log10_fgw)
        amplitudes = np.interp(steps, np.arange(1, len(self._sensitivity)), self._sensitivity[1:])
        return amplitudes + log10_fgw + math.log10(math.tau)

    def focused(self, data: MarginalData, lead: Lead) -> Steering:
        return NearTables(self, [one.distances for one in self._posed], self._view, self._array, data, lead)

    def _rows(self, sources: Floats, laws: Floats, windows: Sequence[Window]) -> list[Floats]:
        """The kernels' rows for each pulsar's window, or once if there is none."""
        chirp, bank = chirps(self._array, sources[:, LOG_MC], sources[:, LOG_F]), self._maker.bank
        step = np.minimum(step_of(chirp.sweep), bank.sinusoids - 1.001)
        family = np.where(chirp.family > STEADY_FAMILY, chirp.family, 0.0)
        coherence = (1 - ROUNDING) / (1 + 0.2 * family + 0.1 * (BEND_STEP * family) ** 2)
        rows, bent = (
            source_rows(sources, chirp, step, self._data.common.cells(laws), coherence),
            np.flatnonzero(family),
        )
        (across, lower), (along, below) = np.modf(family[bent]), np.modf(step[bent])
        for corner, (up, on) in enumerate(np.ndindex(2, 2)):
            share = (across if up else (1 - across) * (lower > 0)) * (along if on else 1 - along)
            rows[steering.CHIRPS + corner, bent] = bank.nearest(below + on, lower + up)
            rows[steering.CHIRP_WEIGHTS + corner, bent] = share
        rows[steering.STEADY, bent] = np.maximum(1 - family[bent], 0)
        rows[steering.GAIN, bent] += across * (1 - across) * BEND_STEP**2 / 10
        rows[steering.CHIRP_GAIN, bent] = 1 + along * (1 - along) * self._maker.gaps[below.astype(int)]
        seen = {one: self._within(one, rows, chirp, bent) for one in set(windows) - {(0, WINDOWS)}}
        return [seen.get(one, rows) for one in windows] or [rows]

    def _within(self, window: Window, whole: Floats, chirp: Chirps, bent: Ints) -> Floats:
        """The rows for pulsars that cover part of the span, and see a chirp at another frequency and phase.

        The Earth term becomes the sinusoid that fits it there. That is a real template, with all its
        overlaps, so even a poor one cannot make a peak that noise would not. Only in a long pulsar does one
        that bends stay the bank's chirp, which overlaps a pulsar term as far as one sinusoid fits it.
        """
        rows, sweep = aligned_zeros(whole.shape, np.float32), chirp.sweep[bent]
        centre, share = sum(window) / WINDOWS - 1, (window[1] - window[0]) / WINDOWS
        life = chirp.lifetime[bent] / self._array.knots.half_span
        form = shape(1 / life)
        phases = chirp_phase(centre + share * _NODES[:, None], sweep / form.slope, life)[1]
        mean, slope, bend = _TO_LEGENDRE @ (phases - sweep * form.mean / form.slope)
        rows[:], top = whole, sweep_of(self._maker.bank.sinusoids - 1.001)
        fitted = np.minimum(slope / share, top)
        rows[steering.COHERENCE, bent] *= np.exp(
            -((slope - share * sweep) ** 2) / 6 - (mean - sweep * centre) ** 2 / 2
        )
        local = (share <= SHORT) | ((bend < 1.5 * BEND_STEP * (1 - share)) & (fitted < top))
        turns, at = np.exp(1j * (mean - fitted * centre))[local], bent[local]
        for real in (screen.AMPLITUDES, screen.AMPLITUDES + 2):
            turned = (whole[real, at] + 1j * whole[real + 1, at]) * turns
            rows[real, at], rows[real + 1, at] = turned.real, turned.imag
        rows[screen.STEP, at], rows[steering.COHERENCE, at] = step_of(fitted[local]), 1 - ROUNDING
        rows[steering.STEADY, at] = rows[steering.GAIN, at] = 1
        return rows
