"""Any number of searches of one problem, each by the methods that its statistics name."""

from dataclasses import replace
from typing import Any, TypeVar

from hpc_cgw.constants import Floats
from hpc_cgw.data.catalog import survey
from hpc_cgw.likelihood.compress import ArrayData
from hpc_cgw.likelihood.noise_fit import NullFit
from hpc_cgw.model.waveforms import CIRCULAR, Waveform
from hpc_cgw.parallel import Layout
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.problem import Method, Problem
from hpc_cgw.search.settings import SearchSettings
from hpc_cgw.search.warmup import toy_problem
from hpc_cgw.statistics.base import Finding, SearchResult, Statistic
from hpc_cgw.statistics.table import STATISTICS
from hpc_cgw.streams import OBSERVED

M = TypeVar("M", bound=Method)


class Searcher:
    """Builds each method when it is first needed, and keeps it."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.likelihood = problem, problem.likelihood
        self._tasks = by_method(problem.analysis.search)
        self._methods: dict[type[Method], Any] = {}

    def method(self, kind: type[M]) -> M:
        """This problem's instance of a method."""
        if kind not in self._methods:
            self._methods[kind] = kind(self.problem)
        return self._methods[kind]

    def moved(self, positions: Floats) -> "Searcher":
        """A searcher of the same data with the pulsars at other unit vectors (pulsars, 3)."""
        other = Searcher(replace(self.problem, likelihood=self.likelihood.moved(positions)))
        other._methods = {kind: self.method(kind).moved(other.problem) for kind in self._tasks}
        return other

    def run(
        self, data: ArrayData, realization: int = OBSERVED, monitor: Monitor | None = None
    ) -> SearchResult:
        """Compute every statistic asked for. Collective over `layout.realizations.group`."""
        array, null = self.problem.array, self.likelihood.fit_null(data)
        findings = self.findings(data, realization, monitor, null)
        return SearchResult(array.catalog.names, array.tref, null, findings)

    def findings(
        self, data: ArrayData, realization: int, monitor: Monitor | None = None, null: NullFit | None = None
    ) -> dict[str, Finding]:
        """The statistics of `run` alone, which spares the H0 fit if no method needs it."""
        problem, found = self.problem, dict[str, Finding]()
        fitted: Any = null or (
            self.likelihood.fit_null(data) if any(kind.needs_null for kind in self._tasks) else None
        )
        for kind, statistics in self._tasks.items():
            outcomes = self.method(kind).run(data, fitted, statistics, realization, monitor or Monitor())
            found |= {one.name: one.finish(problem, data, fitted, outcomes[one.name]) for one in statistics}
        return {name: found[name] for name in problem.analysis.search.chosen}


def by_method(search: SearchSettings) -> dict[type[Method], list[Statistic]]:
    """The statistics asked for, in the table's order, under the methods that compute them."""
    tasks: dict[type[Method], list[Statistic]] = {}
    for one in STATISTICS.values():
        if one.name in search.chosen:
            tasks.setdefault(one.method(search), []).append(one)
    return tasks


def compile_kernels(search: SearchSettings, correlated: bool = False, waveform: Waveform = CIRCULAR) -> None:
    """Fill the kernel cache, from which the node's other ranks then load."""
    pulsars, toy = toy_problem(search, correlated, waveform)
    searcher = Searcher(Problem.pose(survey(pulsars), pulsars, toy, Layout.serial()))
    searcher.run(searcher.likelihood.observed)
