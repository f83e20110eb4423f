"""The sizes that decide what a search costs, and the fitted cost of a unit of each."""

import functools
import tomllib
from importlib.resources import files
from types import SimpleNamespace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpc_cgw.errors import InputError
from hpc_cgw.likelihood.bank import Bank, step_of
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.noise_grid import slope_count
from hpc_cgw.model.source import COS_THETA, LOG_F, LOG_MC, PHI
from hpc_cgw.search.box import Box
from hpc_cgw.search.scan.grid import MOST_POINTS, chirps, lay_grid
from hpc_cgw.search.settings import Analysis, SourceRanges

if TYPE_CHECKING:
    from hpc_cgw.search.problem import Problem

USUAL_COLUMNS, USUAL_SLOPES, USUAL_KNOTS, USUAL_SINUSOIDS = 60, 16, 250, 250  # as in the paper's arrays
BYTES_AN_ENTRY = 16.0  # of a compressed pulsar


@functools.cache
def fitted_costs() -> SimpleNamespace:
    """Seconds of the reference core, megabytes and ratios, by table and name."""
    tables = tomllib.loads(files(__package__).joinpath("costs.toml").read_text())
    return SimpleNamespace(**{name: SimpleNamespace(**table) for name, table in tables.items()})


class Pulsars(NamedTuple):
    """The sizes of an array. A usual pulsar adds about 1 to each of the first four."""

    number: int
    area: float  # squared numbers of red columns
    sheets: float  # squared numbers of red coordinates, times the slopes of the noise grid
    volume: float  # likewise, cubed
    knots: float  # the fine ones, over the usual number
    effective: float  # how many equal pulsars would have as uneven weights
    absent: float  # share of the span that the pulsars lack, by weight
    megabytes: float  # compressed

    @classmethod
    def of(cls, problem: "Problem") -> "Pulsars":
        """Collective."""
        array, gamma = problem.array, problem.analysis.noise.gamma
        own = [
            (*pulsar.red.shape, slope_count(gamma, pulsar.basis.components), weight)
            for pulsar, weight in zip(array.pulsars, array.weights, strict=True)
        ]
        rows, columns, slopes, weights = problem.likelihood.gather(np.reshape(own, (-1, 4))).T
        width, depth = np.minimum(rows, columns) / USUAL_COLUMNS, slopes / USUAL_SLOPES
        return cls(
            number=array.size,
            area=float(columns @ columns) / USUAL_COLUMNS**2,
            sheets=float(depth @ width**2),
            volume=float(depth @ width**3),
            knots=len(array.knots.fine) / USUAL_KNOTS,
            effective=float(weights.sum() ** 2 / (weights @ weights)),
            absent=1
            - float(np.average(np.ptp(array.catalog.extents, axis=1), weights=weights)) / array.catalog.span,
            megabytes=BYTES_AN_ENTRY * float(rows @ (columns + len(array.knots.fine))) / 1e6,
        )


class Sources(NamedTuple):
    """The sizes of a box. The first three are of order 1 for the paper's."""

    points: float  # thousands, in the scan's grid
    templates: float  # thousands
    sinusoids: float  # over the usual number
    decades: float  # of frequency
    anywhere: bool  # whether the sky is searched

    @classmethod
    def of(cls, ranges: SourceRanges, array: CompressedArray) -> "Sources":
        """Only the array's geometry is used. A box that its command will refuse is not refused here."""
        try:
            box = Box(ranges, float(array.catalog.times[-1]) - array.tref)
        except InputError:
            return cls(0.0, 0.0, 0.0, 0.0, False)
        axes = (np.linspace(box.low[at], box.high[at], 40) for at in (LOG_MC, LOG_F))
        lattice = np.tile(box.low, (40 * 40, 1))
        lattice[:, [LOG_MC, LOG_F]] = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        covered = chirps(array, *box.clip(lattice)[:, [LOG_MC, LOG_F]].T)
        bank = Bank(step_of(covered.sweep), covered.family)
        try:
            points = len(lay_grid(array, box).log10_mc)
        except InputError:
            points = MOST_POINTS
        anywhere, decades = bool(box.free[[COS_THETA, PHI]].any()), float(np.ptp(box.bounds(LOG_F)))
        return cls(points / 1e3, len(bank.steps) / 1e3, bank.sinusoids / USUAL_SINUSOIDS, decades, anywhere)


class Workload(NamedTuple):
    """One search, for the statistics and methods to work their costs out from."""

    analysis: Analysis
    pulsars: Pulsars
    sources: Sources
    common_axes: int  # free parameters of the common process
    costs: SimpleNamespace  # as `fitted_costs`
    fit_seconds: float  # of the H0 fit, on the reference core
    share: float  # of the pulsars, that the busiest rank holds
    snr: float = 0.0  # of the source in the data
    whole: bool = False  # whether it is a search of the data themselves, and not a row of a study

    def loud(self, snr: float) -> float:
        """From 0 to 1, as the source's SNR rises past this one."""
        return 1 - 1 / (1 + (self.snr / snr) ** 3)
