"""Guess what a command costs, from the sizes of its searches and the times of its set-up."""

import functools
import math
from collections.abc import Callable, Mapping
from statistics import fmean
from types import SimpleNamespace

import numpy as np

from hpc_cgw.config.sections import Config
from hpc_cgw.data.catalog import Catalog
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.pipeline.preparation import Preparation
from hpc_cgw.pipeline.trial import Trial
from hpc_cgw.search.problem import Method
from hpc_cgw.search.sampler import cost as sampler
from hpc_cgw.search.sizing import dimension
from hpc_cgw.search.workload import Sources, Workload
from hpc_cgw.statistics.searcher import by_method
from hpc_cgw.statistics.table import statistic
from hpc_cgw.studies import limit

WEAK_SNR, TAIL_SNR, LIMIT_SNR = 4.0, 8.0, 8.0  # typical of a fit to noise; and of what those studies inject
TARGET_DEX = 0.1  # of frequency, that a catalogue's candidate is taken to span

Work = tuple[float, float]  # seconds of the reference core: what every group does first, and all the rows


class CostModel:
    """`config` is the command's own, and covers any `targets` of a catalogue."""

    def __init__(self, config: Config, catalog: Catalog, prepared: Preparation, targets: int = 0) -> None:
        self._config, self._prepared, self._targets = config, prepared, targets
        analysis, self._tasks = config.analysis, by_method(config.search)
        self._analysis = analysis
        tref, _, knots, _ = dimension(analysis, catalog, config.injection)
        self._geometry = CompressedArray(catalog, knots, tref, np.zeros(0, dtype=int), [])
        self._sources = functools.cache(self._narrowed)
        noise = analysis.noise
        common = (noise.common_log10_A, noise.common_gamma) if noise.common_log10_A else ()
        self._common_axes = sum(high > low for low, high in common)

    def cost(
        self, command: str, searches: int, costs: SimpleNamespace, share: float = 1.0, groups: int = 1
    ) -> Trial:
        """Only the memory is that of a rank, which holds this share of the pulsars."""
        prepared, slowness = self._prepared, self._prepared.slowness
        load, kind = self._load(costs, share), self._kind(command)
        work: dict[str, Callable[[Workload, int], Work]] = {
            "search": self._observed,
            "noise": self._background,
            "scrambles": self._scrambles,
            "tail": self._tail,
            "campaign": self._campaign,
            "limit": functools.partial(self._limit, groups=groups),
            "uncertainty": self._uncertainty,
            "catalog": self._catalog,
        }
        once, rows = work[kind](load, searches)
        setup = prepared.compressing + prepared.fitting + prepared.judging * (command == "search")
        setup += costs.study.injector * prepared.compressing if kind == "campaign" else prepared.injecting
        loading = costs.study.loading + sum(method.loading_seconds(load) for method in self._tasks)
        start = prepared.starting + prepared.reading + loading * slowness
        return Trial(start, setup + once * slowness, rows * slowness, self._megabytes(kind, load))

    def adapts(self, command: str) -> bool:
        """Whether the data decide its cost. Every tail is weighed by the sampler."""
        return self._kind(command) == "tail" or any(method.adaptive for method in self._tasks)

    def divided(self, costs: SimpleNamespace, shares: Mapping[str, float]) -> float:
        """One search's time over that on one rank, given the busiest rank's share at each level."""
        load, alone, together = self._load(costs, 1.0), 0.0, 0.0
        for method in self._tasks:
            whole, pulsars = self._by_method(method, load), method.repeated_pulsars(load)
            # What a free common process adds is all done pulsar by pulsar.
            plain = self._by_method(method, load._replace(common_axes=0))
            repeated = min(plain, whole) * pulsars / (pulsars + load.pulsars.number)
            alone += whole
            together += repeated + (whole - repeated) * math.prod(shares[level] for level in method.levels)
        return together / alone if alone else 1.0

    def _load(self, costs: SimpleNamespace, share: float) -> Workload:
        prepared = self._prepared
        sizes = prepared.pulsars, self._sources(), self._common_axes
        return Workload(self._analysis, *sizes, costs, prepared.fitting / prepared.slowness, share)

    def _kind(self, command: str) -> str:
        if self._targets:
            return "catalog"
        return self._config.background.kind if command == "background" else command

    def _observed(self, load: Workload, _: int) -> Work:
        return self._setup(load), self._search_data(load)

    def _background(self, load: Workload, searches: int) -> Work:
        return self._setup(load), searches * (self._draw(load) + self._search(load))

    def _scrambles(self, load: Workload, searches: int) -> Work:
        return self._setup(load), searches * self._search(load._replace(snr=self._prepared.snr))

    def _tail(self, load: Workload, searches: int) -> Work:
        cost, pulsars, load = load.costs.study, load.pulsars, load._replace(snr=TAIL_SNR)
        known, leading = load._replace(common_axes=0), statistic(load.analysis.search.chosen[0])
        rivals = cost.candidates * pulsars.sheets + cost.candidate_knots * pulsars.number * pulsars.knots
        rivals *= leading.follows_evidence and not load.analysis.noise.correlated
        weighing = cost.known_tables * sampler.tables_seconds(known)
        weighing += cost.known * sampler.sampling_seconds(known)
        once, rows = self._background(load, searches)
        once += sampler.setup_seconds(known) + cost.rehearsal * rivals + cost.tail_loading
        return once, rows + searches * (weighing + rivals)

    def _campaign(self, load: Workload, searches: int) -> Work:
        cost, snrs = load.costs.study, self._prepared.campaign_snrs or (0.0,)
        each = self._draw(load) + fmean(self._search(load._replace(snr=snr)) for snr in snrs)
        each += load.pulsars.area * (cost.rivals + cost.rival_tones * load.sources.sinusoids)
        return self._setup(load), searches * (each + load.fit_seconds * (not self._fits_null()))

    def _limit(self, load: Workload, searches: int, groups: int) -> Work:
        bins, offsets = self._bins(load), np.interp([0.1, 0.3, 0.5, 0.7, 0.9], *limit.STRAIN_SPREAD)
        each = fmean(self._search(one._replace(snr=snr)) for one in bins for snr in LIMIT_SNR * 10**offsets)
        each += self._draw(load) + load.costs.study.population * load.pulsars.number * load.pulsars.knots
        tables = sum(map(self._setup, bins))
        # A group builds a bin's tables for as many rows of a block as it takes, unless it has them still.
        again = tables / len(bins) * min(groups / limit.BLOCK, 1) * (len(bins) > 1)
        return tables + sum(map(self._search_data, bins)), searches * (each + again)

    def _uncertainty(self, load: Workload, searches: int) -> Work:
        once, rows = self._background(load._replace(snr=max(self._prepared.snr, WEAK_SNR)), searches)
        return once + self._search_data(load), rows

    def _catalog(self, load: Workload, searches: int) -> Work:
        cost, top = load.costs.study, load.analysis.source.log10_fgw[1]
        one = load._replace(sources=self._sources(log10_fgw=(top - TARGET_DEX, top))._replace(anywhere=False))
        on_data = cost.target * sampler.sampling_seconds(one._replace(whole=True))
        on_noise, tables = cost.target_row * sampler.sampling_seconds(one), sampler.tables_seconds(load)
        rows = (searches - self._targets) * (self._draw(load) + tables + self._targets * on_noise)
        return self._setup(load) + tables, self._targets * on_data + rows

    def _search_data(self, load: Workload) -> float:
        """Their H0 fit is part of the set-up."""
        whole = self._search(load._replace(snr=self._prepared.snr, whole=True))
        return whole - load.fit_seconds * self._fits_null()

    def _setup(self, load: Workload) -> float:
        return sum(method.setup_seconds(load) for method in self._tasks)

    def _search(self, load: Workload) -> float:
        methods = sum(self._by_method(method, load) for method in self._tasks)
        return methods + load.fit_seconds * self._fits_null()

    def _by_method(self, method: type[Method], load: Workload) -> float:
        return method.shared_seconds(load) + sum(one.seconds(load) for one in self._tasks[method])

    def _fits_null(self) -> bool:
        return any(method.needs_null for method in self._tasks)

    def _draw(self, load: Workload) -> float:
        cost, choice = load.costs.study, self._config.background.noise
        chosen = {"matched": cost.matched, "posterior": cost.posterior}.get(choice or "", 0.0)
        return cost.draw * load.pulsars.number + chosen * load.pulsars.sheets

    def _megabytes(self, kind: str, load: Workload) -> float:
        stored, share = load.pulsars.megabytes, load.share
        searched = load._replace(whole=kind in ("search", "uncertainty", "limit"))
        if kind == "limit":
            searched = self._bins(searched)[-1]
        tables = sum(method.megabytes(searched) for method in self._tasks)
        if kind == "tail":
            tables += load.costs.memory.weighing * sampler.megabytes(load._replace(common_axes=0))
        kept = load.costs.memory.kept * self._prepared.megabytes
        return load.costs.memory.start + max(
            stored * share + tables + kept, self._prepared.megabytes - stored * (1 - share)
        )

    def _narrowed(self, **ranges: tuple[float, float]) -> Sources:
        return Sources.of(self._analysis.source.model_copy(update=ranges), self._geometry)

    def _bins(self, load: Workload) -> list[Workload]:
        bands = limit.frequency_bands(self._config.limit, load.analysis.source)
        return [load._replace(sources=self._sources(log10_fgw=band)) for band in bands]
