"""The guide for circular sources, and for any others that resemble them."""

import copy
from typing import Self

import numpy as np

from hpc_cgw.likelihood.common_prior import CommonPosterior
from hpc_cgw.likelihood.compress import CompressedArray
from hpc_cgw.likelihood.marginal import MarginalData, MarginalLikelihood
from hpc_cgw.model.source import LOG_F
from hpc_cgw.search.problem import Problem
from hpc_cgw.search.sampler.bank import TableMaker
from hpc_cgw.search.sampler.guide import Guide, Survey
from hpc_cgw.search.sampler.guided import CellFit, Cells, GuidedBroad
from hpc_cgw.search.sampler.prior import Prior
from hpc_cgw.search.sampler.pulsar_chart import CircularChart
from hpc_cgw.search.sampler.steps import View
from hpc_cgw.search.sampler.tables import Tables


class CircularGuide(Guide):
    """A bank of chirps, whose fits guide the broad draws."""

    view = View

    def __init__(self, problem: Problem, model: MarginalLikelihood) -> None:
        self._distances = problem.distances if problem.analysis.evidence.pulsar_term else []
        self._cells = Cells(problem.array, Prior(problem, model.common), self._distances)
        self._maker = TableMaker(problem.array, model, self._cells.chirps)

    def narrowed(self, array: CompressedArray, prior: Prior) -> Self:
        other = copy.copy(self)
        other._cells = Cells(array, prior, self._distances)
        return other

    def tables(self, array: CompressedArray, data: MarginalData) -> Tables:
        return Tables(self._maker, array, data, self.view)

    def survey(
        self,
        array: CompressedArray,
        prior: Prior,
        tables: Tables,
        common: CommonPosterior,
        size: float,
        generator: np.random.Generator,
    ) -> Survey:
        chart = CircularChart(array, prior, lambda points: tables.unit_strain(points[:, LOG_F]), tables.terms)
        fit = CellFit(self._cells, self._maker.bank, tables.products, array.catalog.positions)
        return Survey(chart, float(fit.statistic.max()), lambda bands: GuidedBroad(chart, fit, common, bands))
