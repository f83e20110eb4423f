"""The rows of an upper limit: in each frequency bin, searches of noise alone and of noise with a source.

Rows come in blocks that share a bin, and so its tables: row = (round * bins + bin) * BLOCK + place.
Place 0 is noise alone. More realizations only append rounds, and no row depends on another.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.errors import InputError
from hpc_cgw.likelihood.compress import ArrayData
from hpc_cgw.model.source import LOG_F, LOG_MC, SOURCE_SIZE, Source
from hpc_cgw.search.box import Box
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.problem import Problem
from hpc_cgw.search.settings import SourceRanges
from hpc_cgw.statistics.searcher import Searcher
from hpc_cgw.streams import OBSERVED, stream
from hpc_cgw.studies.draws import DrawnNoise
from hpc_cgw.studies.limit_settings import LimitSettings
from hpc_cgw.studies.population import Population

KIND = "limit"
BLOCK = 8
CANDIDATES = 32  # sources measured for each one that is injected
SCALE_SOURCES = 128
LOUDEST_LOG10_H = -8.0
QUIET_STATISTIC = 6.0  # a lower observed value does not make sources easier to find
# Quantiles of log10(strain / scale). The long tail is for bins where the red-noise fit absorbs a signal.
STRAIN_SPREAD = ((0.0, 0.12, 0.68, 0.84, 1.0), (-0.9, -0.45, 0.1, 0.6, 1.3))
EVEN_STEPS = np.array([(math.sqrt(5) - 1) / 2, math.sqrt(2) - 1])  # any run of multiples spreads evenly

COLUMNS = np.dtype(
    [
        ("bin", "i8"),
        ("value", float),
        ("true_source", float, (SOURCE_SIZE,)),
        ("true_snr", float),
        ("log10_snr_per_strain", float, (CANDIDATES,)),
    ]
)


class Bin(NamedTuple):
    """What is searched in one bin, and what is injected."""

    searched: SourceRanges
    injected: Box


def frequency_bands(settings: LimitSettings, source: SourceRanges) -> list[tuple[float, float]]:
    """Each bin's range of log10_fgw."""
    low, high = source.log10_fgw
    if not settings.frequencies_nhz:
        edges = np.linspace(low, high, (settings.bins if high > low else 1) + 1)
        return list(itertools.pairwise(edges.tolist()))
    listed = [math.log10(frequency) - 9 for frequency in settings.frequencies_nhz]
    if min(listed) < low - 1e-9 or max(listed) > high + 1e-9:
        raise InputError(
            f"[limit] frequencies_nhz must lie in the band that is searched, {10 ** (low + 9):.6g} to "
            f"{10 ** (high + 9):.6g} nHz; widen [source] log10_fgw"
        )
    return [(value, value) for value in np.clip(listed, low, high).tolist()]


def chirp_masses(settings: LimitSettings, source: SourceRanges) -> tuple[float, float]:
    """The range of log10_mc that is injected."""
    low, high = source.log10_mc
    masses = settings.masses(source.log10_mc)
    if masses[0] < low or masses[1] > high:
        raise InputError(
            f"[limit] log10_mc must lie in the range that is searched, {low:g} to {high:g}; "
            "widen [source] log10_mc"
        )
    return masses


def size(settings: LimitSettings, source: SourceRanges) -> int:
    """The number of rows."""
    return math.ceil(settings.realizations / BLOCK) * BLOCK * len(frequency_bands(settings, source))


def lay_bins(settings: LimitSettings, problem: Problem) -> list[Bin]:
    """The bins; refuses one whose sources all merge before the last TOA."""
    source, bins, slowest = problem.analysis.source, [], np.zeros(SOURCE_SIZE)
    masses = chirp_masses(settings, source)
    reach = float(problem.array.catalog.times[-1]) - problem.array.tref
    for band in frequency_bands(settings, source):
        slowest[[LOG_MC, LOG_F]] = masses[0], band[0]
        if not problem.box.alive(slowest):
            raise InputError(
                f"[limit]: from {10 ** (band[0] + 9):.4g} nHz up, a source of log10_mc = {masses[0]:g} "
                "merges before the last TOA; lower [limit] log10_mc, or the upper end of [source] log10_fgw"
            )
        # A known distance would tie the strain that is fitted, and the limit is on every strain.
        searched = source.model_copy(update={"log10_fgw": band, "log10_dist": None})
        bins.append(Bin(searched, Box(searched.model_copy(update={"log10_mc": masses}), reach)))
    return bins


def locate(numbers: Any, bins: int) -> tuple[Ints, Ints]:
    """The bin of each row, and its realization within that bin."""
    block, place = np.divmod(numbers, BLOCK)
    return block % bins, block // bins * BLOCK + place


def turning_snr(threshold: float) -> float:
    """Roughly the SNR at which a source's statistic passes `threshold`.

    It rises faster than the square root, since the red noise of H0 absorbs more of a louder source.
    """
    return math.sqrt(2 * QUIET_STATISTIC) * max(threshold / QUIET_STATISTIC, 1) ** 0.7


def placement(realization: int) -> tuple[float, int]:
    """log10 of the strain over the scale, and the rank of the candidate to inject: mostly a weak one."""
    loudness, rank = (0.5 + (realization - realization // BLOCK) * EVEN_STEPS) % 1
    return float(np.interp(loudness, *STRAIN_SPREAD)), int(CANDIDATES * rank**3)


class Limit:
    """Computes rows. Its methods are collective over the ranks of one search."""

    def __init__(self, problem: Problem, bins: Sequence[Bin], noise: DrawnNoise) -> None:
        self._likelihood, self._bins, self._noise = problem.likelihood, bins, noise
        self._population = Population(problem.likelihood, noise.covariance(problem.array.catalog.span))
        self._narrowed: Callable[[int], Searcher] = functools.lru_cache(maxsize=1)(
            lambda index: Searcher(problem.narrowed(bins[index].searched))
        )

    def statistic(
        self, index: int, data: ArrayData, realization: int = OBSERVED, monitor: Monitor | None = None
    ) -> float:
        """The first statistic, maximised within one bin."""
        findings = self._narrowed(index).findings(data, realization, monitor)
        return float(next(iter(findings.values())).value)

    def scale(self, index: int, observed: float) -> float:
        """log10 of a guess at the limit. It only places the injections."""
        generator = stream(self._likelihood.seed, OBSERVED, index, "limit scale")
        sample = self._population.draw(self._bins[index].injected, SCALE_SOURCES, generator)
        return math.log10(turning_snr(observed) + 1.5) - float(np.quantile(sample.sensitivity, 0.1))

    def compute_row(self, scales: Floats, number: int, monitor: Monitor) -> dict[str, Any]:
        """Draw and search one data set, given each bin's `scale`."""
        likelihood = self._likelihood
        index, realization = map(int, locate(number, len(self._bins)))
        generator = stream(likelihood.seed, realization, index, "limit sources")
        sample = self._population.draw(self._bins[index].injected, CANDIDATES, generator)
        data = self._noise.draw(likelihood, realization, f"noise in limit bin {index}")
        row = {"bin": index, "true_source": np.full(SOURCE_SIZE, np.nan), "true_snr": 0.0}
        if realization % BLOCK:
            offset, rank = placement(realization)
            log10_h = min(float(scales[index]) + offset, LOUDEST_LOG10_H)
            chosen = np.argsort(sample.sensitivity, kind="stable")[rank]
            source = Source(*sample.sources[chosen].tolist())._replace(log10_h=log10_h)
            data = likelihood.inject(data, source, sample.distances_kpc[chosen], None)
            row |= {"true_source": source.folded(), "true_snr": 10 ** (log10_h + sample.sensitivity[chosen])}
        value = self.statistic(index, data, realization, monitor)
        return row | {"value": value, "log10_snr_per_strain": sample.sensitivity}
