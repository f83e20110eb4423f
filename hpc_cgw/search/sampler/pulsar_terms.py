"""Where heavy sources show mostly by their pulsar terms, so that a fit of the Earth term does not find them.

A pulsar term is a tone at f (1 + delay / lifetime)^(-3/8). The logarithm of that ratio is a sum: of one part
from the chirp mass, one from the sky and one from the pulsar's distance. So a single table of the evidence
for a tone in each pulsar, shifted by rows, serves every chirp mass and place on the sky.
"""

import math
from collections.abc import Sequence

import numpy as np

from hpc_cgw.constants import KPC, Floats, Ints
from hpc_cgw.kernels.lagged import add_shifted
from hpc_cgw.likelihood.bank import step_of
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.model.distance_priors import DistancePrior
from hpc_cgw.model.source import LOG_MC
from hpc_cgw.model.waveform import antenna_pattern, time_to_merger
from hpc_cgw.search.sampler.cells import Lattice, middles, sky_edges, sky_middles
from hpc_cgw.search.sampler.prior import Prior

ROW = 0.075  # dex of delay over lifetime; about what a 20% error in distance blurs
SKY_CELLS = (12, 18)
NEAREST = 0.02  # 1 - cos of the angle from a pulsar to the source
APART = 2.5  # rad of sweep, by which a pulsar term must lag to be told from the Earth term
POWER = 90.0  # squared SNR of all pulsar terms, in the sources that are at stake
GROWTH = 2.5  # of a pulsar term's power over the Earth term's, at most
DEPTH = 10.0  # ln of a band's best density, over the least that it draws from
EVEN = 0.3  # share of the draws that all bands get alike
SURE = 25.0  # ln of the evidence, beyond which more adds nothing to a guess


class TermCells(Lattice):
    """Cells of frequency, chirp mass and sky, in which pulsar terms lag. They do not depend on the residuals.

    `frequencies` are edges in log10_fgw, and `distances` the priors of all pulsars.
    """

    def __init__(
        self, array: CompressedArray, prior: Prior, frequencies: Floats, distances: Sequence[DistancePrior]
    ) -> None:
        low, count = prior.low[LOG_MC], max(math.ceil(prior.width(LOG_MC) / (0.6 * ROW)), 1)
        masses = np.minimum(low + 0.6 * ROW * np.arange(count + 1), prior.high[LOG_MC])
        sky = sky_middles(pixels := sky_edges(prior, SKY_CELLS))
        separations = np.maximum(antenna_pattern(sky[0], sky[1], array.catalog.positions)[2], NEAREST)
        self.shifts: Ints = np.rint(np.log10(separations / NEAREST) / ROW).astype(int)
        rows = np.log10([one.quantile((np.arange(64) + 0.5) / 64) for one in distances]) / ROW
        first, hertz = math.floor(rows.min()), middles(frequencies)
        self._blurs = _blurs(rows - first, count + self.shifts.max())
        delays = KPC * NEAREST * 10 ** (ROW * (first - 0.5 + np.arange(self._blurs.shape[2] + 1)))
        sweeps = math.tau * array.knots.half_span * 10**hertz
        lagging = sweeps * (1 + delays[:, None] / time_to_merger(masses[:2].mean(), hertz)) ** -0.375
        self._places, self._apart = step_of(lagging), lagging[:-1] < sweeps - APART
        # For each chirp mass, the frequencies at which a typical pulsar term lags and sources live.
        typical = self._apart[np.arange(count) + round(np.median(rows) - first + np.median(self.shifts))]
        alive = 5 * masses[:-1, None] + 8 * frequencies[:-1] < prior.box.merger_limit
        self._stops = alive.sum(axis=1)
        self._starts = np.minimum((~typical).sum(axis=1), self._stops)
        mass, frequency = np.nonzero(alive & (np.arange(len(hertz)) >= self._starts[:, None]))
        super().__init__([frequencies, masses, *pixels], frequency, mass)

    def log_evidence(self, products: Floats) -> Floats:
        """(places, cells): for the pulsar terms alone, from all pulsars' (5, steps) products of sinusoids."""
        norms = (products[:, 2] + products[:, 4]).astype(float) / 2
        variances = POWER / 2 / np.maximum(total := norms.sum(axis=0), total.max() / GROWTH + 1e-30)
        felt = 1 + variances * np.maximum(norms, 0)
        tones = np.exp(np.minimum(variances * (products[:, :2] ** 2).sum(axis=1) / felt / 2, SURE)) / felt
        along, steps = np.modf(np.minimum(self._places, norms.shape[1] - 1) + 0.5)
        steps, widths = steps.astype(int), np.maximum(-np.diff(along + steps, axis=0), 1e-6)
        tables = np.empty((len(tones), self._blurs.shape[1], along.shape[1]), dtype=np.float32)
        for own, below, blur, table in zip(
            tones, tones.cumsum(axis=1) - tones, self._blurs, tables, strict=True
        ):
            sums = below[steps] + along * own[steps]
            means = np.where(self._apart, (sums[:-1] - sums[1:]) / widths, 1).astype(np.float32)
            np.log(blur @ means + 0.05, out=table)
        out = np.zeros((len(self.shifts), len(self.mass)), dtype=np.float32)
        add_shifted(tables, self.shifts, self._starts, self._stops, out)
        return out


def _blurs(rows: Floats, count: int) -> Floats:
    """(pulsars, so many rows, more): the means over distances that lie in these `rows`, (pulsars, draws)."""
    offsets = np.arange(count + math.ceil(rows.max()) + 1) - np.arange(count)[:, None]
    shares = np.maximum(1 - np.abs(rows[..., None] - np.arange(offsets.shape[1])), 0).mean(axis=1)
    return (shares[:, np.maximum(offsets, 0)] * (offsets >= 0)).astype(np.float32)


class TermPlaces:
    """A density over those cells, given their `log_evidence` (places, cells) and `bands` of log10_fgw."""

    def __init__(self, cells: TermCells, log_evidence: Floats, bands: Floats) -> None:
        self._cells, self._logs, edges = cells, log_evidence, cells.edges[0]
        inside = (edges[cells.frequency + 1] >= bands[0]) & (edges[cells.frequency] <= bands[-1])
        band, tops = np.searchsorted(bands[1:-1], cells.centres[0]), np.full(len(bands) - 1, -1e3)
        np.maximum.at(tops, band[inside], log_evidence.max(axis=0)[inside])
        self._tops, self._powers = tops[band], SURE / np.maximum(tops, SURE)[band]
        self._floors = np.where(inside, self._tops - DEPTH / self._powers, np.inf).astype(np.float32)
        self._kept = np.divmod(np.flatnonzero(log_evidence > self._floors), max(len(band), 1))
        weights = self._heights(*self._kept) * cells.shares[self._kept[1]] / len(log_evidence)
        totals = np.bincount(band[self._kept[1]], weights, len(tops)) + 1e-300
        promise = np.sqrt(totals * np.exp(np.minimum(tops, SURE)))
        shares = EVEN / len(tops) + (1 - EVEN) * promise / (promise.sum() + 1e-300)
        self._scales = (shares / totals)[band]
        self._sums = np.cumsum(weights * self._scales[self._kept[1]])

    def __bool__(self) -> bool:
        return bool(len(self._sums))

    def densities(self, points: Floats) -> Floats:
        """Over that of the box."""
        slots, places = self._cells.locate(points)
        kept = (slots >= 0) & (self._logs[places, slots] > self._floors[slots])
        return np.where(kept, self._heights(places, slots) * self._scales[slots] / self._sums[-1], 0.0)

    def scatter(self, points: Floats, generator: np.random.Generator) -> None:
        """Move the points there, in place."""
        marks = generator.random(len(points)) * self._sums[-1]
        places, slots = (each[np.searchsorted(self._sums[:-1], marks, side="right")] for each in self._kept)
        self._cells.scatter(points, slots, places, generator)

    def _heights(self, places: Ints, slots: Ints) -> Floats:
        return np.exp(np.minimum(self._logs[places, slots] - self._tops[slots], 0) * self._powers[slots])
