"""The guide for eccentric sources: their tables, and seeds from the Earth term's fit to random orbits."""

import math

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.integrator.mixture import Mixture
from hpc_cgw.integrator.space import Proposal, Rung
from hpc_cgw.likelihood.common_prior import CommonPosterior
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.marginal import MarginalData, MarginalLikelihood
from hpc_cgw.model.eccentric import harmonics
from hpc_cgw.model.source import COS_THETA, LOG_F, LOG_H, LOG_MC, PHASE, PHI, PSI
from hpc_cgw.search.problem import Problem
from hpc_cgw.search.sampler.broad import Broad, choose
from hpc_cgw.search.sampler.cells import sky_edges, sky_middles
from hpc_cgw.search.sampler.chart import Chart
from hpc_cgw.search.sampler.earth_fit import AMPLITUDES, EarthFit, Gaussians
from hpc_cgw.search.sampler.eccentric.basis import Basis, sinusoids
from hpc_cgw.search.sampler.eccentric.prior import EccentricChart
from hpc_cgw.search.sampler.eccentric.tables import HarmonicTables, distance_tables
from hpc_cgw.search.sampler.guide import Guide, Survey
from hpc_cgw.search.sampler.prior import LAW, Prior
from hpc_cgw.search.settings import SourceRanges
from hpc_cgw.weights import temper

LEAST_CYCLES = 22  # in the span, that the tables of pulsar terms reach
ORBITS = (400, 100)  # that are fitted: in any band, and for each radian of sweep that it covers
MOST_ORBITS = 12_000
SEEDS = 500  # of one replicate
KEPT = 50  # the likeliest of those
PARTS = 6  # of the band, which share half of the seeds alike


class EccentricGuide(Guide):
    """See `kernels.harmonics`."""

    aliased = True
    effort, draws = 1.5, 2

    def __init__(self, problem: Problem, model: MarginalLikelihood) -> None:
        array, e = problem.array, problem.analysis.source.eccentricity[1]
        orbital, least = 10 ** problem.box.high[LOG_F] / 2, LEAST_CYCLES / array.catalog.span
        top = max(min(orbital * min(harmonics(e, 2.5), 20.0), max(8 * orbital, 2.5 * least)), least)
        table, earth = (
            sinusoids(array.knots, top),
            max(orbital * min(1.2 * harmonics(e, 3.0), 16.0), 1.3 * top),
        )
        self._bases = [Basis(grid, array.knots, table, earth) for grid in model.grids]
        self._distances = list(map(distance_tables, model.distances or ()))

    @staticmethod
    def harmonics(ranges: SourceRanges) -> float:
        return float(harmonics(ranges.eccentricity[1], 1.5)) / 2

    def tables(self, array: CompressedArray, data: MarginalData) -> HarmonicTables:
        return HarmonicTables(self._bases, self._distances, array, data)

    def survey(
        self,
        array: CompressedArray,
        prior: Prior,
        tables: HarmonicTables,
        common: CommonPosterior,
        size: float,
        generator: np.random.Generator,
    ) -> Survey:
        chart, sky = EccentricChart(array, prior, tables.unit_strain), sky_edges(prior)
        orbits = _orbits(array, prior, size, generator)
        centres = sky_middles(sky)
        fit = EarthFit(tables.products(prior.sources(orbits)), centres, array.catalog.positions)
        peaks = fit.statistic.max(axis=1).astype(float)

        def seeded(bands: Floats, rung: Rung, generator: np.random.Generator) -> list[Proposal]:
            """Each orbit competes with its best place on the sky, then takes any that fits it well."""
            rows = np.flatnonzero((orbits[:, LOG_F] >= bands[0]) & (orbits[:, LOG_F] <= bands[-1]))
            if len(rows) < 4 * PARTS:
                return []
            chances = temper(peaks[rows], min(SEEDS / 12, len(rows) / 4))[0]
            for part in np.array_split(np.argsort(orbits[rows, LOG_F], kind="stable"), PARTS):
                chances[part] += temper(peaks[rows[part]], min(SEEDS / 6 / PARTS, len(part) / 4))[0] / PARTS
            chosen = rows[choose(chances, SEEDS, generator)]
            pixels = (0.5 * fit.statistic[chosen] + generator.gumbel(size=(SEEDS, len(centres[0])))).argmax(
                axis=1
            )
            seeds = orbits[chosen]
            for at, edges, index in zip(
                (COS_THETA, PHI), sky, np.divmod(pixels, len(sky[1]) - 1), strict=True
            ):
                seeds[:, at] = generator.uniform(edges[index], edges[index + 1])
            seeds[:, LAW] = common.laws[choose(np.exp(common.log_ratios), SEEDS, generator)]
            _orient(
                chart, seeds, Gaussians.of(*fit.at(chosen, pixels), AMPLITUDES[0]).draw(generator), generator
            )
            if not len(seeds := seeds[prior.admit(seeds)]) or not len(chart.periods):
                return []
            best = np.argsort(-(values := rung(seeds)), kind="stable")[:KEPT]
            return [Mixture.around(chart, seeds[best], 2 * math.sqrt(2 * max(values.max(), 0) + 20))]

        return Survey(chart, float(peaks.max()), lambda bands: Broad(chart, common, bands[[0, -1]]), seeded)


def _orbits(array: CompressedArray, prior: Prior, size: float, generator: np.random.Generator) -> Floats:
    """Points of the prior, with more at high frequencies, whose peaks are narrower."""
    edges = np.linspace(prior.low[LOG_F], prior.top, 9)
    wanted = ORBITS[0] / 8 + ORBITS[1] * np.diff(math.tau * array.knots.half_span * 10**edges)
    counts = np.ceil(size * wanted * min(MOST_ORBITS / wanted.sum(), 1)).astype(int)
    return np.concatenate([prior.draw(count, edges[k : k + 2], generator) for k, count in enumerate(counts)])


def _orient(chart: Chart, seeds: Floats, amplitudes: Floats, generator: np.random.Generator) -> None:
    """Give the seeds, in place, as nearly the fitted amplitudes as the prior allows."""
    prior = chart.prior
    amplitudes = amplitudes * generator.uniform(0.3, 1, len(seeds))  # wrong pulsar terms cost less so
    chart.orient(seeds, amplitudes[0] + 1j * amplitudes[1], amplitudes[2] + 1j * amplitudes[3])
    turns = generator.integers(2, size=len(seeds))
    seeds[:, PSI] = prior.low[PSI] + (seeds[:, PSI] + turns * math.pi / 2 - prior.low[PSI]) % math.pi
    seeds[:, PHASE] = prior.low[PHASE] + (seeds[:, PHASE] + turns * math.pi - prior.low[PHASE]) % math.tau
    if prior.box.by_distance:  # the mass makes up for what the distance cannot
        seeds[:, LOG_MC] += 0.6 * (
            np.clip(seeds[:, LOG_H], prior.low[LOG_H], prior.high[LOG_H]) - seeds[:, LOG_H]
        )
    np.clip(seeds, prior.low, prior.high, out=seeds)
