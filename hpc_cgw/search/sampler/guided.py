"""Broad draws of circular sources, from cells of frequency, chirp mass and sky where the signal fits."""

import math
from collections.abc import Sequence

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.likelihood.bank import Bank, step_of, sweep_of
from hpc_cgw.likelihood.common_prior import CommonPosterior
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.model.distance_priors import DistancePrior
from hpc_cgw.model.source import LOG_F, LOG_H, LOG_MC
from hpc_cgw.search.sampler.broad import WINDOWS, Broad, choose
from hpc_cgw.search.sampler.cells import Lattice, sky_edges
from hpc_cgw.search.sampler.chart import Chart
from hpc_cgw.search.sampler.earth_fit import AMPLITUDES, EarthFit, Gaussians
from hpc_cgw.search.sampler.prior import Prior
from hpc_cgw.search.sampler.pulsar_terms import TermCells, TermPlaces
from hpc_cgw.search.scan.grid import Chirps, chirps

BY_PULSAR_TERMS = 0.35  # share of the guided draws
_GUIDED = len(WINDOWS) - 1  # the first part that is


class Cells(Lattice):
    """Those that resolve the Earth term. They do not depend on the residuals."""

    def __init__(self, array: CompressedArray, prior: Prior, distances: Sequence[DistancePrior]) -> None:
        """`distances` are all pulsars'; there are none for the Earth term alone."""
        ends = np.array([prior.low, prior.high]).T
        radians = math.tau * array.knots.half_span  # of sweep, at 1 Hz
        steps = step_of(radians * 10 ** ends[LOG_F])
        steps = np.linspace(steps[0], steps[1], math.ceil(1.3 * (steps[1] - steps[0])) + 2)
        frequencies = np.r_[ends[LOG_F, 0], np.log10(sweep_of(steps[1:-1]) / radians), ends[LOG_F, 1]]
        masses = np.linspace(
            ends[LOG_MC, 0],
            ends[LOG_MC, 1],
            math.ceil(prior.width(LOG_MC) / 0.015) + 1 + (not prior.free[LOG_MC]),
        )
        alive = 5 * masses[:-1] + 8 * frequencies[:-1, None] < prior.box.merger_limit
        super().__init__([frequencies, masses, *sky_edges(prior)], *np.nonzero(alive))
        centres = np.tile(prior.box.low, (len(self.mass), 1))
        centres[:, LOG_F], centres[:, LOG_MC] = self.centres
        centres = prior.box.clip(centres)
        self.log10_fgw = centres[:, LOG_F]
        self.chirps: Chirps = chirps(array, centres[:, LOG_MC], self.log10_fgw)
        wider = np.append(frequencies[:-1:2], frequencies[-1])
        self.of_terms = TermCells(array, prior, wider, distances) if distances else None
        if terms := self.of_terms:
            self.under_terms = self.cells_at(*terms.centres), self.pixels_at(*terms.sky)


class CellFit(EarthFit):
    """The fit of each cell's nearest template, given all pulsars' `products` with the bank's."""

    def __init__(self, cells: Cells, bank: Bank, products: Floats, positions: Floats) -> None:
        self.cells = cells
        used, self.templates = np.unique(
            bank.nearest(step_of(cells.chirps.sweep), cells.chirps.family), return_inverse=True
        )
        super().__init__(products[:, :, used], cells.sky, positions)
        if terms := cells.of_terms:
            slots, pixels = cells.under_terms
            self.with_terms = terms.log_evidence(products[:, :, : bank.sinusoids])
            self.with_terms += (self.statistic[self.templates[slots]].T * (slots >= 0))[pixels]


class GuidedBroad(Broad):
    """Its last part is guided. Where amplitudes are free, three more take those near the fit."""

    def __init__(self, chart: Chart, fit: CellFit, common: CommonPosterior, bands: Floats) -> None:
        """`bands` are edges in log10_fgw."""
        super().__init__(chart, common, bands[[0, -1]])
        self._fit, cells = fit, fit.cells
        if chart.prior.circular:
            self.shares = np.append(self.shares[:-1], self.shares[-1] * np.array([0.1, 0.3, 0.3, 0.3]))
        # Every band gets its share of the guided draws, however loud another is.
        margin = np.diff(cells.edges[0]).max()
        inside = (cells.log10_fgw >= bands[0] - margin) & (cells.log10_fgw <= bands[-1] + margin)
        band, peaks = np.searchsorted(bands[1:-1], cells.log10_fgw), fit.statistic.max(axis=1)
        tops = np.zeros(len(bands) - 1)
        np.maximum.at(tops, band, (peaks[fit.templates] * inside).astype(float))
        powers = np.ones(len(peaks))
        np.minimum.at(powers, fit.templates, np.minimum(0.7, 12 / np.maximum(tops, 1))[band])
        sky = np.exp(powers[:, None] * (fit.statistic - peaks[:, None]))
        weights = (
            inside * cells.shares * (np.exp(np.minimum(powers * peaks, 12)) * sky.mean(axis=1))[fit.templates]
        )
        totals = np.bincount(band, weights, len(tops)) + 1e-300
        weights *= (0.6 / len(tops) + 0.4 * totals / totals.sum())[band] / totals[band]
        self._cells, self._sky = weights / weights.sum(), sky / sky.sum(axis=1, keepdims=True)
        self._sky_sums = np.cumsum(self._sky)  # each template's row adds 1
        self._terms = cells.of_terms and TermPlaces(cells.of_terms, fit.with_terms, bands)

    def _place(self, points: Floats, parts: Floats, unguided: Floats) -> None:
        prior, fit = self._chart.prior, self._fit
        cells, pixels = fit.cells.locate(points)
        if prior.circular:
            *amplitudes, size = self._chart.circular(points)
            x, (metric, pull) = (
                np.array([p for a in amplitudes for p in (a.real, a.imag)]),
                fit.at(fit.templates[cells], pixels),
            )
            right, left = np.abs(amplitudes)
            scale = 32 * math.pi**2 * math.log(10) * prior.width(LOG_H) * size
            parts[_GUIDED + 1 :] = [Gaussians.of(metric, pull, rows).density(x[rows]) for rows in AMPLITUDES]
            parts[_GUIDED + 1 :] *= scale * np.array(
                [(right * left) ** 1.5, (left <= right) * right, (right < left) * left]
            )
            parts[_GUIDED + 2 :] /= 4 * math.pi
        parts[:_GUIDED] *= unguided
        densities = self._cells[cells] / fit.cells.shares[cells] * self._sky[fit.templates[cells], pixels]
        densities *= self._sky.shape[1]
        if self._terms:
            densities += BY_PULSAR_TERMS * (self._terms.densities(points) - densities)
        parts[_GUIDED:] *= densities

    def _guide(self, points: Floats, parts: Ints, generator: np.random.Generator) -> tuple[Floats, Ints]:
        fit, first = self._fit, int(np.searchsorted(parts, _GUIDED))
        cells = choose(self._cells, len(parts) - first, generator)
        marks = np.searchsorted(self._sky_sums[:-1], fit.templates[cells] + generator.random(len(cells)))
        pixels = marks % self._sky.shape[1]
        fit.cells.scatter(points[first:], cells, pixels, generator)
        if self._terms:
            moved = points[rows := first + np.flatnonzero(generator.random(len(cells)) < BY_PULSAR_TERMS)]
            self._terms.scatter(moved, generator)
            points[rows], (cells[rows - first], pixels[rows - first]) = moved, fit.cells.locate(moved)
        alive = self._chart.prior.box.alive(points)
        rows = np.flatnonzero(alive & (parts > _GUIDED))
        if len(rows):
            oriented, (metric, pull) = (
                points[rows],
                fit.at(fit.templates[cells[rows - first]], pixels[rows - first]),
            )
            both = np.empty((2, len(rows)), dtype=complex)
            for k, chosen in enumerate(AMPLITUDES):
                own = parts[rows] == _GUIDED + 1 + k
                x = Gaussians.of(metric[:, own], pull[:, own], chosen).draw(generator)
                fitted = x[::2] + 1j * x[1::2]
                # Half of all sources have one circular amplitude under a ninth of the other.
                share, turn = generator.random((2, x.shape[1]))
                both[:, own] = fitted[0] * share**2 * np.exp(1j * math.tau * turn)
                both[np.ix_(np.array(chosen[::2]) // 2, own)] = fitted
            self._chart.orient(oriented, *both)
            points[rows] = oriented
        return points[alive], parts[alive]
