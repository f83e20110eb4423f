"""`robust`: the source against noise, tones in single pulsars, and errors of the clock and the ephemeris."""

import math
from dataclasses import dataclass

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.data.catalog import Catalog
from hpc_cgw.likelihood.compress import ArrayData
from hpc_cgw.likelihood.noise_fit import NullFit
from hpc_cgw.model.waveforms import AnySource
from hpc_cgw.search.follow.rivals import RIVALS, Rival, Rivals
from hpc_cgw.search.follow.scene import log_sum, normalised
from hpc_cgw.search.problem import Problem
from hpc_cgw.search.sampler.method import Sampler
from hpc_cgw.search.sampler.sampling import Sampling
from hpc_cgw.search.settings import Analysis
from hpc_cgw.statistics.base import Finding, Statistic, Values, by_pulsar
from hpc_cgw.statistics.evidence import EvidenceRatio
from hpc_cgw.statistics.source_samples import best_source

EXPLAINS = 2.0  # ln odds of a rival, above which the user is told


@dataclass(frozen=True, eq=False)
class RobustRatio(Finding):
    """The value, with its error, and the source of `evidence`."""

    value: float
    error: float
    source: AnySource
    tones: Floats  # ln of each pulsar's evidence ratio for a tone of its own
    warnings: tuple[str, ...]

    def summary(self, names: tuple[str, ...]) -> Values:
        own = {"error": self.error, "pulsars": by_pulsar(names, tone=self.tones)}
        return super().summary(names) | own | {"warnings": list(self.warnings)}


class Robust(Statistic):
    """ln B - ln [(< prod_a (1 - p + p B_a) > + B_clock + B_ephemeris) / 3].

    B_a is the evidence ratio of a tone in pulsar a alone, which each of N has with a prior probability
    p = 1 / (N + 1). The mean is over H0's posterior of the common process.
    This follows the line-robust statistic of Keitel et al., arXiv:1311.5738.
    """

    name, label = "robust", "robust ln B"
    meaning = "ln of the Bayes factor of a source against noise, single tones, and clock and ephemeris errors"
    finding, scan_method, swarm_method = RobustRatio, Sampler, Sampler
    follows_evidence = uses_correlations = uses_waveform = True
    revision = EvidenceRatio.revision
    figures = "hpc_cgw.report.evidence.tones:tone_items"

    def finish(self, problem: Problem, data: ArrayData, null: NullFit, outcome: Sampling) -> RobustRatio:
        names, rivals = problem.array.catalog.names, Rivals.of(outcome)
        singles, value, each = rivals.singles, outcome.samples.log_total, rivals.singles.each
        factors = np.logaddexp(math.log(len(names)), singles.log_ratios) - math.log(len(names) + 1)
        tones = Rival(float(log_sum(factors.sum(axis=0) + singles.log_weights)), 0.0, math.nan)
        others = {RIVALS[name]: rivals[name] for name in ("clock", "ephemeris")}
        others[f"a tone in {names[int(each.argmax())]} alone"] = tones
        values, errors, _ = np.transpose(list(others.values()))
        penalty = float(log_sum(values)) - math.log(len(values))
        error = math.hypot(outcome.error, *(errors * np.exp(normalised(values))))
        warnings = []
        if penalty > max(value - EXPLAINS, EXPLAINS):
            strength = each.max() if values.argmax() == len(values) - 1 else values.max()
            warnings.append(
                f"{[*others][values.argmax()]} (ln B = {strength:.1f}) explains the data as well as a source"
            )
        return RobustRatio(value - penalty, error, best_source(outcome), each, tuple(warnings))

    def priors(self, analysis: Analysis, catalog: Catalog) -> Values:
        return EvidenceRatio().priors(analysis, catalog)
