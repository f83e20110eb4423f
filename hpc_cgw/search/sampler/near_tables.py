"""Tables for sources near a loud one, where the few per cent by which the bank errs are far too much.

Every Earth and pulsar term of one chirp mass is a member of one family, which these tables hold on finer
steps, with all its overlaps, and under the noise that such sources leave. What another chirp mass changes in
the Earth term is added under one noise model, from a few polynomials that multiply the lead's chirp.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.polynomial import legendre

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.lanes import SINGLES, aligned_zeros
from hpc_cgw.likelihood import bank
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.marginal import MarginalData
from hpc_cgw.likelihood.profile import at_mid_span
from hpc_cgw.likelihood.signals import PHASE
from hpc_cgw.likelihood.tables import UNIT
from hpc_cgw.model.source import COS_THETA, LOG_F, LOG_MC, PHI
from hpc_cgw.model.waveform import Complexes, antenna_pattern, chirp, time_to_merger
from hpc_cgw.search.sampler.guide import Join, Lead, Shared, Steering
from hpc_cgw.search.sampler.noise_models import Anchors, choose_models, leftover_attention
from hpc_cgw.search.sampler.steps import Distances, Posed, Steps, View, sharpness, source_rows
from hpc_cgw.search.scan.grid import chirps

REACH = 3.5  # rad of sweep, about a frequency bin, to each side of the leading source
DEGREE = 11  # of the polynomials, which follow so much
BEND = 1.0  # rad from the family's; beyond it a pulsar term can fit what the true Earth term fits again
FINER = (2, 5, 30.0)  # steps for each of the bank's: least, most, and the SNR in one pulsar that needs 2
ROUNDING = 1e-5  # as in `tables`
CELLS = (0.2, 0.6)  # as `tables.CELLS_A_STEP`, for a step of the bank
ABSORBING = 30.0  # loss of lnL in one pulsar, beyond which its noise would rise to meet it
_SHARES = np.geomspace(1e-20, 0.999, 4000)  # of a lifetime, that half the span may be
_NODES, _WEIGHTS = legendre.leggauss(2 * DEGREE + 2)
_TO_POLYNOMIALS = legendre.legvander(_NODES, DEGREE) * _WEIGHTS[:, None] * (np.arange(DEGREE + 1) + 0.5)


class NearTables:
    """`guide.Steering`, which leaves sources of other frequencies or chirps to the `outer` tables."""

    deviates = 2

    def __init__(
        self,
        outer: Steering,
        distances: Sequence[Distances],
        view: Callable[[Floats], View],
        array: CompressedArray,
        data: MarginalData,
        lead: Lead,
    ) -> None:
        self._outer, self._view, self._array, self._data = outer, view, array, data
        self._distances = distances
        source, knots = view(lead.source[None]).circular, array.knots
        middle = at_mid_span(array, source)
        self._sweep = float(chirps(array, source[:, LOG_MC], source[:, LOG_F]).sweep[0])
        hertz = 1e-8 * (time_to_merger(source[0, LOG_MC], -8.0) * _SHARES / knots.half_span) ** 0.375
        self._log_sweeps = np.log(math.tau * hertz * knots.half_span * bank.shape(_SHARES).slope)
        self._lead = partial(chirp, omega=middle.omega[0], lifetime=middle.lifetime[0])
        loudest = self._pose_earth(lead, middle.amplitudes[0])
        self._finer = int(np.clip(math.ceil(FINER[0] * math.sqrt(loudest / FINER[2])), *FINER[:2]))
        ends = bank.step_of(self._finer * np.maximum(self._sweep + np.array([-REACH, REACH]), 0)).astype(int)
        steps = np.arange(ends[1] + 3)
        sweeps = bank.sweep_of(np.arange(len(steps) + 1)) / self._finer
        self._gaps = (np.diff(sweeps) ** 2 / 6).astype(np.float32)
        self._polynomials = self._project(self._family(sweeps[:-1], knots.half_span * _NODES))
        family = UNIT * self._family(sweeps[:-1], knots.fine)
        templates, anchors = np.stack([family.real, -family.imag], axis=1), Anchors(data.common)
        lowest, self._posed = steps * (steps < ends[0] - 5), list[Posed]()
        for pulsar, index, lefts, own in zip(data.pulsars, array.own, lead.lefts, distances, strict=True):
            whiteners, pools = choose_models(
                pulsar, partial(leftover_attention, pulsar, lefts), anchors.likely
            )
            white, products = (
                Steps.of(templates, pulsar.grid, lowest),
                aligned_zeros((len(steps), 2, SINGLES), np.float32),
            )
            scratch = aligned_zeros((white.red.size * SINGLES,), np.float32)
            products[:] = templates @ white.pose(pulsar, whiteners, scratch, pairs := white.room())
            norms = np.ascontiguousarray(white.diagonals(pairs)[:, ::3].mean(axis=1))
            snr = sharpness(norms.max(axis=1)[None], self._finer)[0]
            tables = products, pairs, white.starts, lowest, norms, self._gaps, snr
            self._posed.append(
                Posed(tables, anchors.by_cell(pools.log_weights()), array.catalog.positions[index], own)
            )
        self._all: Shared | None = None  # `_posed` and `_earth` of every pulsar

    def terms(self, sources: Floats, laws: Floats) -> Floats:
        near, terms = self._near(sources), np.empty((self._array.size, len(sources)))
        if not near.all():
            terms[:, ~near] = self._outer.terms(sources[~near], laws[~near])
        if near.any():
            rows, changes = self._rows((view := self._view(sources[near])).circular, laws[near])
            whole = self._all and self._all.needed() and self._all.items
            posed, earth = zip(*whole, strict=True) if whole else (self._posed, self._earth)
            own = view.terms(posed, rows, CELLS[0] / self._finer) + self._earth_gains(earth, view, *changes)
            terms[:, near] = own if whole else self._data.model.gather(own)
        return terms

    def share(self, join: Join) -> bool:
        if self._outer.share(join):
            self._all = self._all or join(list(zip(self._posed, self._earth, strict=True)))
        return self._all is not None

    def draw(self, sources: Floats, laws: Floats, uniforms: Sequence[Floats]) -> Sequence[Floats]:
        near, draws = self._near(sources), [np.empty((*each.shape[:2], 3)) for each in uniforms]
        for rows in (np.flatnonzero(mask) for mask in (near, ~near) if mask.any()):
            own = [each[rows] for each in uniforms]
            found = (self._draw if near[rows[0]] else self._outer.draw)(sources[rows], laws[rows], own)
            for out, some in zip(draws, found, strict=True):
                out[rows] = some
        return draws

    def focused(self, data: MarginalData, lead: Lead) -> Steering:
        return NearTables(self._outer, self._distances, self._view, self._array, data, lead)

    def _draw(self, sources: Floats, laws: Floats, uniforms: Sequence[Floats]) -> Sequence[Floats]:
        rows = self._rows((view := self._view(sources)).circular, laws)[0]
        return view.draws(self._posed, rows, CELLS[1] / self._finer, uniforms)

    def _near(self, sources: Floats) -> np.ndarray:
        seen = self._view(sources).circular
        own = chirps(self._array, seen[:, LOG_MC], seen[:, LOG_F])
        member = bank.shape(self._span_shares(own.sweep))
        bends = bank.BEND_STEP * own.family - own.sweep * member.bend / member.slope
        return (np.abs(own.sweep - self._sweep) < REACH) & (np.abs(bends) < BEND)

    def _span_shares(self, sweeps: Floats) -> Floats:
        """Of the family's chirps with these sweeps: half the span over the lifetime."""
        return np.exp(np.interp(np.log(sweeps + 1e-12), self._log_sweeps, np.log(_SHARES)))

    def _family(self, sweeps: Floats, times: Floats) -> Complexes:
        """(sweeps, times in s): those chirps, which are 1 at mid-span."""
        share, half_span = self._span_shares(sweeps), self._array.knots.half_span
        return chirp(
            times, (sweeps / bank.shape(share).slope)[:, None] / half_span, half_span / share[:, None]
        )

    def _project(self, values: Complexes) -> Complexes:
        """The polynomials' coefficients, from chirps at the nodes."""
        return values / self._lead(self._array.knots.half_span * _NODES) @ _TO_POLYNOMIALS

    def _rows(self, sources: Floats, laws: Floats) -> tuple[list[Floats], tuple[Floats, Complexes]]:
        """The kernels' rows; and each Earth term's step, with the turn that gives it its mean phase."""
        own, half_span = (
            chirps(self._array, sources[:, LOG_MC], sources[:, LOG_F]),
            self._array.knots.half_span,
        )
        (mean, slope, _), its = bank.shape(self._span_shares(own.sweep)), bank.shape(half_span / own.lifetime)
        turns, steps = np.exp(-1j * own.sweep * mean / slope), bank.step_of(self._finer * own.sweep)
        scaled = own._replace(sweep=self._finer * own.sweep, advance=own.advance * turns)
        rows = source_rows(sources, scaled, steps, self._data.common.cells(laws), 1 - ROUNDING)
        return [rows] * self._array.size, (
            steps,
            turns * np.exp(1j * own.sweep * its.mean / its.slope),
        )

    def _pose_earth(self, lead: Lead, amplitudes: Complexes) -> float:
        """Keep each own pulsar's products of the polynomial chirps. Return an Earth term's top SNR.

        The lead's pulsar term counts as noise. Held fixed, it would leave a misfit wherever the two terms
        can stand in for each other, as in a slow source, and the tables' own error would seem to fit that.
        """
        array, model = self._array, self._data.model
        knots, anchor, self._earth, snrs = array.knots, model.common.nearest(lead.law), [], []
        basis = self._lead(knots.fine)[:, None] * legendre.legvander(knots.fine / knots.half_span, DEGREE)
        rows = model.signals(array, lead.source[None]).rows
        own = zip(self._data.pulsars, amplitudes[array.own], rows, lead.draws, lead.lefts, strict=True)
        for pulsar, amplitude, row, draw, lefts in own:
            turned = draw + np.outer(np.arange(4) * math.pi / 2, np.arange(len(draw)) == PHASE)
            delays = model.templates.delays(knots, knots.finest, row, turned[None])[:, : len(basis)]
            white = pulsar.grid.pulsar.templates @ np.hstack([basis, (delays[:2] - delays[2:]).T / 2])
            whitener, axes = (
                pulsar.sheet(anchor).whitener(*pulsar.likeliest(lefts[0], anchor)),
                pulsar.grid.red_axes,
            )
            red = axes.T @ white
            duals = white + axes @ (whitener.T @ (whitener @ red) - red)
            (white, term), (duals, its_duals) = (np.hsplit(each, [-2]) for each in (white, duals))
            duals -= its_duals @ np.linalg.solve(np.eye(2) + term.T @ its_duals, term.T @ duals)
            fits, metric = pulsar.values @ duals, np.hstack([white.T @ duals, white.T @ duals.conj()]) / 4
            norm = abs(amplitude) ** 2 * metric[0, DEGREE + 1].real
            self._earth.append(
                (fits, metric, -(amplitude * (fits[0] + amplitude * metric[0, 0])).real - norm)
            )
            snrs.append(math.sqrt(2 * abs(norm)))
        return float(model.gather(np.array(snrs)).max())

    def _earth_gains(self, earth: Sequence[tuple], view: View, steps: Floats, turns: Complexes) -> Floats:
        """(pulsars, sources): the lnL of the true Earth term, less that of the one in the tables."""
        middle, (along, whole) = at_mid_span(self._array, view.circular), np.modf(steps)
        below: Ints = whole.astype(int)
        gain, members = turns * (1 + along * (1 - along) * self._gaps[below]), self._polynomials
        held = gain[:, None] * (members[below] + along[:, None] * (members[below + 1] - members[below]))
        plus, cross = self._project(view.polarisations(self._array.knots.half_span * _NODES))
        sky = view.circular[:, COS_THETA], view.circular[:, PHI]
        patterns = antenna_pattern(*sky, self._array.catalog.positions)[:2]
        pulsars = slice(None) if len(earth) == self._array.size else self._array.own
        own, gains = (part.T[pulsars, :, None] for part in (*patterns, middle.amplitudes)), []
        for (fits, metric, leading), f_plus, f_cross, amplitude in zip(earth, *own, strict=True):
            both = -np.vstack([f_plus * plus + f_cross * cross, amplitude * held])
            norms = np.einsum("ij,ij->i", both @ metric, np.hstack([both, both.conj()]))
            values = (both @ fits - norms).real - leading
            # Other noise would absorb most of a large misfit.
            values = np.maximum(values, 0) - ABSORBING * np.log1p(np.maximum(-values, 0) / ABSORBING)
            gains.append(values[: len(held)] - values[len(held) :])
        return np.reshape(gains, (-1, len(held)))
