"""The sampler as a method: what is built once for a problem, and once for each data set."""

import copy
import math
import pkgutil
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.likelihood.compress import ArrayData
from hpc_cgw.likelihood.marginal import MarginalData, MarginalLikelihood
from hpc_cgw.likelihood.noise_fit import Noise, NullFit
from hpc_cgw.likelihood.signals import templates_of
from hpc_cgw.model.source import LOG_F
from hpc_cgw.model.waveforms import CIRCULAR
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.problem import Method, Problem
from hpc_cgw.search.sampler.circular import CircularGuide
from hpc_cgw.search.sampler.correlated import Correlator
from hpc_cgw.search.sampler.exact import Prepared
from hpc_cgw.search.sampler.guide import Guide
from hpc_cgw.search.sampler.integrand import Weighting
from hpc_cgw.search.sampler.prior import Prior
from hpc_cgw.search.sampler.sampling import Sampling
from hpc_cgw.search.settings import SourceRanges
from hpc_cgw.streams import OBSERVED

BANDS_A_DECADE = 6
NULL_DRAWS = (64, 384)  # of correlated noise under H0: in a row of a study, and for a posterior


class Sampler(Method):
    """With `known`, the noise is that one model and is not averaged over. `correlated` overrides [noise]."""

    needs_null = False

    def __init__(self, problem: Problem, known: Noise | None = None, correlated: bool | None = None) -> None:
        super().__init__(problem)
        array, settings = problem.array, problem.analysis.evidence
        waveform = problem.analysis.source.waveform
        guide: type[Guide] = pkgutil.resolve_name(waveform.guide)
        self.model = MarginalLikelihood(
            problem.likelihood,
            [problem.distances[index] for index in array.own] if settings.pulsar_term else None,
            10 ** problem.box.high[LOG_F] * guide.harmonics(problem.analysis.source),
            known,
            waveform,
        )
        self.known = known is not None
        self._correlated = problem.analysis.noise.correlated if correlated is None else correlated
        self._lay_out()
        self.guide = guide(problem, self.model)

    @property
    def problem(self) -> Problem:
        """What it samples."""
        return self._problem

    def moved(self, problem: Problem) -> Self:
        other = copy.copy(self)
        other._problem = problem
        return other

    def narrowed(self, source: SourceRanges) -> Self:
        """For other ranges within this one's. It can sample what this one has prepared."""
        other = self.moved(self._problem.narrowed(source))
        other._lay_out()
        other.guide = self.guide.narrowed(self._problem.array, other.prior)
        return other

    def circular(self) -> "Sampler":
        """For the same ranges with the circular waveform, on the same noise grids."""
        other, problem = copy.copy(self), self._problem.narrowed(self._problem.analysis.source.circular())
        other._problem, other.model = problem, copy.copy(self.model)
        other.model.templates = templates_of(CIRCULAR)
        other._lay_out()
        other.guide = CircularGuide(problem, other.model)
        return other

    def uncorrelated(self, common: bool) -> Self:
        """For the same model, with the `common` process uncorrelated, or else with none."""
        other = copy.copy(self)
        other.model, other._correlated = self.model if common else self.model.without_common(), False
        other._lay_out()
        return other

    def run(
        self, data: ArrayData, null: NullFit, statistics: Sequence[Any], realization: int, monitor: Monitor
    ) -> dict[str, Sampling]:
        sampling = self.sample(data, realization, monitor, whole=realization == OBSERVED)
        return {statistic.name: sampling for statistic in statistics}

    def prepare(self, data: ArrayData, realization: int, whole: bool) -> Prepared:
        """What any range of sources needs of one data set, until another is prepared. Collective."""
        array, analysis = self._problem.array, self._problem.analysis
        plain, gains = MarginalData(self.model, data), None
        if self._correlated:
            draws = 1 if self.known else math.ceil(NULL_DRAWS[whole] * analysis.search.effort)
            key = analysis.search.seed, realization
            gains = Correlator(array, plain, analysis.noise.common_components, draws, key).null()
        return Prepared(plain, self.guide.tables(array, plain if gains is None else gains.data), gains)

    def sample(
        self,
        data: ArrayData | Prepared,
        realization: int,
        monitor: Monitor,
        whole: bool,
        hints: Sequence[Floats] = (),
        weighting: Weighting | None = None,
    ) -> Sampling:
        """One data set's evidence ratio and, if `whole`, samples for a posterior and limits. Collective.

        `hints` are sources near which to look for peaks. They cannot bias the result. A `weighting`
        changes the prior.
        """
        prepared = data if isinstance(data, Prepared) else self.prepare(data, realization, whole)
        return Sampling(self, prepared, realization, monitor, whole, hints, weighting)

    def _lay_out(self) -> None:
        self.prior = Prior(self._problem, self.model.common)
        low, top = self.prior.low[LOG_F], self.prior.top
        self.bands = np.linspace(low, top, max(math.ceil(BANDS_A_DECADE * (top - low) - 1e-6), 1) + 1)
